"""A whole history with its listings and gaps, and what could be known of it at each date."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxport import checks
from jaxport.arrays import AssetMask
from jaxport.market.estimates import Estimate, Origin, estimate
from jaxport.market.kinds import KINDS, kind_of
from jaxport.market.market import Market, market_of
from jaxport.market.periods import Periods, calendar_of, periods_ending
from jaxport.market.returns import History, as_returns, cleaned, note_holes, note_jumps
from jaxport.market.stale_prices import stale_runs_in
from jaxport.tables.calendars import on_one_calendar
from jaxport.tables.dates import day_of
from jaxport.tables.frequencies import frequency_of
from jaxport.tables.panel import Panel
from jaxport.tables.vocabulary import mentions, terms

# An asset may lack a price in this share of a window's periods.
_MOST_GAPS = 0.1
_NOT_ANNUAL = "Figures are for one period. --periods-per-year annualises them."


class Timeline(NamedTuple):
    """T periods of N assets. A `moment` is the end of that many periods, and knows of no later one."""

    names: tuple[str, ...]
    returns: Float[np.ndarray, "T N"]  # with no price, an asset stands still, and then catches up
    is_quoted: Bool[np.ndarray, "T N"]  # whether it has a price at the period's end
    is_listed: Bool[np.ndarray, "T N"]  # whether it had any by the period's start
    periods: Periods | None
    periods_per_year: float | None
    notes: list[str]
    index_returns: np.ndarray | None = None  # if the data came with an index

    def when(self, moment: int) -> str:
        return f"after period {moment}" if self.periods is None else f"on {day_of(self.periods.ends[moment - 1])}"

    def available(self, moment: int, window: int) -> AssetMask:
        """Return the assets that trade now, and have a history for the window. A price that was filled in is none."""
        past = slice(moment - window, moment)
        returns = self.returns[past]
        is_quoted = self.is_quoted[past]
        padding = stale_runs_in(np.where(is_quoted, returns, np.nan), self.periods_per_year)
        gaps = (~is_quoted).sum(0) + padding.inner
        is_alive = returns.any(0) & (padding.leading + padding.trailing == 0)
        for still in np.flatnonzero(~returns.any(0)):
            is_alive[still] = mentions(self.names[still], terms("holdings", "cash"))
        return self.is_listed[past.start] & is_quoted[-1] & (gaps <= _MOST_GAPS * window) & is_alive

    def market(self, moment: int, window: int, available: AssetMask, estimator: str) -> Market:
        """Every date's market has all the names, so that one compiled kernel serves. The others' figures are zero."""
        assets = np.flatnonzero(available)
        size = len(self.names)
        past = self.returns[moment - window : moment, assets]
        returns = Panel("the window", [self.names[i] for i in assets], past, None, None)
        own = estimate(History(returns, self.periods_per_year, {}, None), "common", estimator)
        mean = np.zeros(size)
        covariance = np.zeros((size, size))
        scenarios = np.zeros((window, size))
        mean[assets] = own.mean
        covariance[assets[:, None], assets] = own.covariance
        scenarios[:, assets] = past
        return market_of(own._replace(names=self.names, mean=mean, covariance=covariance, scenarios=scenarios), Market)

    def blank_market(self) -> Market:
        """Return a market with the names alone, to check limits against."""
        size = len(self.names)
        origin = Origin(index_returns=self.index_returns)
        figures = np.zeros(size), np.zeros((size, size)), np.zeros((2, size))
        return market_of(Estimate(self.names, *figures, self.periods_per_year, origin=origin), Market)


def timeline_of(source: Panel, kind: str | None, periods_per_year: float | None) -> Timeline:
    """No asset is left out for what becomes of it, since that would be hindsight."""
    if periods_per_year is not None:
        periods_per_year = checks.positive("periods_per_year", periods_per_year)
    panel, calendar_notes = on_one_calendar(cleaned(source))
    frequency = frequency_of(panel.dates)
    periods_per_year = periods_per_year or frequency.periods_per_year
    kind = kind_of(panel, kind, periods_per_year)
    returns = as_returns(panel, kind)
    is_given = ~np.isnan(panel.values)
    is_listed = np.logical_or.accumulate(is_given)
    if kind == "prices":
        latest = np.maximum.accumulate(is_given * np.arange(len(is_given))[:, None])
        prices = np.take_along_axis(panel.values, latest, 0)
        returns.values = prices[1:] / prices[:-1] - 1
        is_given = is_given[1:]
        is_listed = is_listed[:-1]
        if panel.dates is not None:
            note_holes(panel.dates, panel.notes)
    note_jumps(returns)
    unit = f"Annual figures are at {periods_per_year:g} periods a year." if periods_per_year else _NOT_ANNUAL
    notes = [f"Read {panel.name} as {frequency.name} {KINDS[kind]}.", *panel.notes, *calendar_notes, unit]

    def with_empty_columns(values: np.ndarray) -> np.ndarray:
        every = np.zeros((len(values), len(source.assets)), values.dtype)
        every[:, np.isin(source.assets, panel.assets)] = values
        return every

    values, is_given, is_listed = map(with_empty_columns, (np.nan_to_num(returns.values), is_given, is_listed))
    periods = periods_ending(returns.dates, calendar_of(panel.dates, kind == "prices"))
    return Timeline(tuple(source.assets), values, is_given, is_listed, periods, periods_per_year, notes)
