"""A whole history with its listings and gaps, and what could be known of it at each date."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from datetime import tzinfo
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxport import checks
from jaxport.arrays import AssetMask, Indices
from jaxport.market import gaps
from jaxport.market.estimates import Estimate, Origin
from jaxport.market.factor_covariance import FactorCovariance
from jaxport.market.market import Market, market_of
from jaxport.market.periods import Periods, calendar_of, periods_ending
from jaxport.market.returns import note_holes, note_jumps, observations_of
from jaxport.market.stale_prices import StaleRuns, stale_runs_in
from jaxport.tables.dates import day_of
from jaxport.tables.panel import Panel, latest_rows
from jaxport.tables.vocabulary import mentions, terms

if TYPE_CHECKING:
    import pandas as pd

_NOT_ANNUAL = "Figures are for one period. --periods-per-year annualises them."


class Window(NamedTuple):
    """What one moment can estimate from."""

    available: AssetMask  # the wanted assets that have a history to estimate from
    is_live: AssetMask  # those, and any others that trade now but have too little history
    starts: Indices  # the moment at which each available asset's history starts
    closes: Indices  # the moments between which its returns run
    is_known: np.ndarray  # for each of those returns, whether it touches no isolated missing price
    periods_per_year: float | None  # of those returns

    @property
    def ends(self) -> Indices:
        """The moment at which each of its returns ends."""
        return self.closes[1:][self.is_known]

    def compounded(self, returns: np.ndarray) -> np.ndarray:
        """Return, of returns for every period of the history, those from each close to the next."""
        past = returns[self.closes[0] : self.closes[-1]]
        if len(past) >= len(self.closes):
            past = np.multiply.reduceat(1 + past, self.closes[:-1] - self.closes[0]) - 1
        return past[self.is_known]


class OwnLabels(NamedTuple):
    """What the user's table said of its rows and columns, beyond the local dates and the text that were read."""

    period: str | None = None  # the pandas frequency, if each date names a whole period
    zone: tzinfo | None = None
    columns: Mapping[str, Hashable] = MappingProxyType({})  # by the assets' names


class Timeline(NamedTuple):
    """T periods of N assets. A `moment` is the end of that many periods, and knows of no later one."""

    names: tuple[str, ...]
    returns: Float[np.ndarray, "T N"]  # with no price, an asset stands still, and then catches up
    is_quoted: Bool[np.ndarray, "T+1 N"]  # whether it has a price at each moment, from 0
    latest_quotes: np.ndarray  # (T + 1, N): the last moment so far at which it had one, or -1
    days: np.ndarray | None  # from the start to each moment
    periods: Periods | None
    periods_per_year: float | None
    notes: list[str]
    index_returns: np.ndarray | None = None  # if the data came with an index
    own_labels: OwnLabels = OwnLabels()

    def when(self, moment: int) -> str:
        return f"after period {moment}" if self.periods is None else f"on {day_of(self.periods.ends[moment - 1])}"

    def is_trading(self, moment: int) -> AssetMask:
        """Tell which assets have a price at this moment, or are only on holiday."""
        latest = self.latest_quotes[moment]
        is_trading = latest >= 0
        is_trading[latest >= 0] = ~gaps.have_stopped(latest[latest >= 0], moment, self.days)
        return is_trading

    def labels(self, moments: Indices) -> "pd.Index":
        """Return the moments' dates, or without any, the number of periods gone by."""
        import pandas as pd

        if self.periods is None:
            return pd.Index(moments, name="period")
        return pd.DatetimeIndex(self.periods.ends[moments - 1], name="date")

    def closing_times(self, moments: Indices) -> "pd.DatetimeIndex":
        """Return the local time of each moment. A row that names a whole period closes on its last day."""
        import pandas as pd

        assert self.periods is not None
        times = pd.DatetimeIndex(np.r_[self.periods.starts[:1], self.periods.ends][moments], name="date")
        return times if self.own_labels.period is None else times.to_period(self.own_labels.period).end_time.normalize()

    def window(self, moment: int, length: int, wanted: AssetMask, is_expanding: bool = False) -> Window:
        """Find the wanted assets that trade now and have a history of this many periods. A filled-in price is none.

        An expanding window goes on back from there, to the first price of any of them.
        """
        first = moment - length
        is_quoted, is_holiday, is_halt = self._gaps_between(first, moment)
        returns = self.returns[first:moment]
        padding = self._padding_between(first, moment)
        is_alive = returns.any(0) & (padding.leading + padding.trailing == 0)
        for still in np.flatnonzero(wanted & ~returns.any(0)):
            is_alive[still] = mentions(self.names[still], terms("holdings", "cash"))
        has_history = (self.latest_quotes[first] >= 0) & (is_quoted.mean(0) >= gaps.LEAST_QUOTED)
        has_history &= is_halt.sum(0) + padding.inner <= gaps.MOST_HALTED * length
        is_live = wanted & self.is_trading(moment) & is_alive
        available = is_live & has_history
        starts = np.full(available.sum(), first)
        if is_expanding and available.any():
            listings = self.is_quoted[: moment + 1].argmax(0) + self._padding_between(0, moment).leading
            starts = np.minimum(listings[available], first)
            first = int(starts.min())
            is_quoted, is_holiday, is_halt = self._gaps_between(first, moment)
            returns = self.returns[first:moment]
        is_gap = (is_holiday | is_halt)[:, available]
        closes = np.ones(len(is_quoted), bool)
        is_known = ~(is_gap[1:] | is_gap[:-1]).any(1)
        if is_known.sum() < 2 or is_gap[0].any() or not gaps.are_isolated_missing_prices(is_gap, returns[:, available]):
            closes = gaps.common_closes(is_quoted[:, available], is_holiday[:, available])
            is_known = np.ones(closes.sum() - 1, bool)
        periods_per_year = gaps.periods_a_year(self.periods_per_year, closes)
        return Window(available, is_live, starts, first + np.flatnonzero(closes), is_known, periods_per_year)

    def _gaps_between(self, first: int, last: int) -> tuple[gaps.Cells, gaps.Cells, gaps.Cells]:
        """Return where there is a price, a holiday and a halt. A halt may have begun before the first moment."""
        is_quoted = self.is_quoted[first : last + 1]
        is_holiday, is_halt = gaps.gaps_in(is_quoted, None if self.days is None else self.days[first : last + 1])
        has_stopped = (self.latest_quotes[first] >= 0) & ~self.is_trading(first)
        return is_quoted, is_holiday, is_halt | (~np.logical_or.accumulate(is_quoted) & has_stopped)

    def _padding_between(self, first: int, last: int) -> StaleRuns:
        returns = np.where(self.is_quoted[first + 1 : last + 1], self.returns[first:last], np.nan)
        return stale_runs_in(returns, self.periods_per_year)

    def returns_in(self, window: Window) -> Panel:
        """Return a copy of the available assets' returns, with NaN before an asset's history starts."""
        assets = np.flatnonzero(window.available)
        returns = window.compounded(self.returns)[:, assets]
        returns[window.closes[:-1][window.is_known, None] < window.starts] = np.nan
        return Panel("the window", [self.names[i] for i in assets], returns, None, None)

    def blank_market(self) -> Market:
        """Return a market with the names alone, to check limits against. In factor form it takes no memory."""
        size = len(self.names)
        origin = Origin(index_returns=self.index_returns)
        covariance = FactorCovariance(np.zeros((size, 1)), np.zeros((1, 1)), np.zeros(size), ("none",))
        figures = np.zeros(size), covariance, np.zeros((2, size))
        return market_of(Estimate(self.names, *figures, self.periods_per_year, origin=origin), Market)


def timeline_of(source: Panel, kind: str | None, periods_per_year: float | None, skip_bad_prices: bool) -> Timeline:
    """No asset is left out for what becomes of it, since that would be hindsight."""
    if periods_per_year is not None:
        periods_per_year = checks.positive("periods_per_year", periods_per_year)
    observed = observations_of(source, kind, periods_per_year, skip_bad_prices)
    panel = observed.panel
    periods_per_year = periods_per_year or observed.frequency.periods_per_year
    calendar = calendar_of(panel.dates, observed.are_prices)
    is_quoted = ~np.isnan(panel.values)
    if observed.are_prices:
        returns = replace(panel, values=panel.returns_since_latest()).in_rows(np.arange(1, len(is_quoted)))
        if panel.dates is not None:
            note_holes(panel.dates, panel.notes)
    else:
        returns = panel
        # A first return shows that there was a price when its period began.
        is_first = is_quoted & (is_quoted.cumsum(0) == 1)
        is_quoted = np.r_[is_first[:1], is_quoted | np.r_[is_first[1:], np.zeros_like(is_first[:1])]]
    note_jumps(returns)
    unit = f"Annual figures are at {periods_per_year:g} periods a year." if periods_per_year else _NOT_ANNUAL
    notes = [observed.reading_note, *panel.notes, *observed.calendar_notes, unit]

    def with_empty_columns(values: np.ndarray) -> np.ndarray:
        every = np.zeros((len(values), len(source.assets)), values.dtype)
        every[:, np.isin(source.assets, panel.assets)] = values
        return every

    values, is_quoted = map(with_empty_columns, (np.nan_to_num(returns.values), is_quoted))
    latest_quotes = np.where(np.logical_or.accumulate(is_quoted), latest_rows(is_quoted), -1)
    periods = periods_ending(returns.dates, calendar)
    days = None if periods is None else gaps.days_since_start(np.r_[periods.starts[:1], periods.ends])
    return Timeline(tuple(source.assets), values, is_quoted, latest_quotes, days, periods, periods_per_year, notes)
