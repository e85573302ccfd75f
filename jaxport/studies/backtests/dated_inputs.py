"""Inputs that change by date, each as it was last known at every moment of the history."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxport.arrays import Indices
from jaxport.errors import InputError, listed, unknown
from jaxport.market.timeline import Timeline
from jaxport.notes import Code, warning
from jaxport.problem.constraints import MOST_HELD
from jaxport.tables.dates import day_of

# Weights that add up to 100 within this are percentages.
_PERCENT_ROUNDING = 1.0


@dataclass(frozen=True, eq=False)
class DatedValues:
    """A table's rows in the order of the history's assets, and which of them is the latest at each moment."""

    name: str
    values: Float[np.ndarray, "D N"]
    latest_rows: Indices  # for each moment from 0; -1 before the first row
    is_dated: bool = True  # false for values that hold on every date

    def at(self, moment: int) -> np.ndarray:
        assert self.latest_rows[moment] >= 0, "a backtest starts once every input is known"
        return self.values[self.latest_rows[moment]]

    @property
    def first_moment(self) -> int:
        return int((self.latest_rows < 0).sum())


class DatedInputs(NamedTuple):
    """All of one backtest's. The benchmark's weights are here even if they never change."""

    universe: DatedValues | None
    forecasts: DatedValues | None
    scores: dict[str, DatedValues]  # by the name of the exposure
    risk_free: DatedValues | None
    benchmark_weights: DatedValues | None

    @property
    def given(self) -> list[DatedValues]:
        tables = self.universe, self.forecasts, *self.scores.values(), self.risk_free, self.benchmark_weights
        return [table for table in tables if table is not None]


def constant(timeline: Timeline, name: str, values: np.ndarray) -> DatedValues:
    return DatedValues(name, values[None], np.zeros(len(timeline.returns) + 1, int), is_dated=False)


def universe_of(table: pd.DataFrame, timeline: Timeline, notes: list[str]) -> DatedValues:
    """Each row lists all the members, so an empty cell is no member."""
    name = "the universe"
    stated = _by_asset(table, timeline, name, notes)
    is_member = np.nan_to_num(stated) != 0
    if (stated == 0).any() and (is_dropped := is_member[:-1] & np.isnan(stated[1:])).any():
        row, asset = np.argwhere(is_dropped)[0]
        text = (
            f"the universe says no in some cells and leaves others empty, such as that of {timeline.names[asset]} for "
            f"{_label(table, row + 1)}. Those count as no member. If they mean no change, fill them forward."
        )
        notes.append(warning(Code.DOUBTFUL_MEMBERS, text))
    return DatedValues(name, is_member, _latest_rows(table, timeline, name))


def last_known(table: pd.DataFrame, timeline: Timeline, name: str, notes: list[str]) -> DatedValues:
    """Return forecasts or scores, of which each asset keeps its latest. It has NaN before its first."""
    return DatedValues(name, _by_asset(table.ffill(), timeline, name, notes), _latest_rows(table, timeline, name))


def risk_free_of(table: pd.DataFrame, timeline: Timeline, notes: list[str]) -> DatedValues:
    name = "the risk-free rate"
    rates = table.to_numpy()[:, 0]
    if (highest := abs(rates).max()) > 1:
        text = f"{name} reaches {highest:g}, which is {highest:.0%}. If it is in percent, divide it by 100."
        notes.append(warning(Code.DOUBTFUL_UNITS, text))
    return DatedValues(name, rates, _latest_rows(table, timeline, name))


def benchmark_weights_of(table: pd.DataFrame, timeline: Timeline) -> DatedValues:
    """Each row lists all the weights, so an empty cell is zero."""
    name = "the benchmark's weights"
    table = table.fillna(0.0)
    totals = table.sum(axis=1).to_numpy()
    units = np.where(abs(totals - 100) <= _PERCENT_ROUNDING, totals, 1)
    for row in np.flatnonzero((totals <= 0) | (totals / units > MOST_HELD)).tolist():
        raise InputError(
            f"The benchmark's weights for {_label(table, row)} sum to {totals[row]:g}. Give fractions that sum to 1. "
            "If the table has prices or returns, name one series with --benchmark-value-column."
        )
    held = table.loc[:, table.to_numpy().any(0)]
    for asset in held.columns.difference(timeline.names):
        raise unknown("asset in the benchmark:", asset, timeline.names)
    weights = held.reindex(columns=timeline.names, fill_value=0.0).to_numpy() / units[:, None]
    return DatedValues(name, weights, _latest_rows(table, timeline, name))


def notes_on_unpriced(assets: list[str], source: str) -> list[str]:
    """Warn of any assets that an input names and the history lacks."""
    if not assets:
        return []
    return [warning(Code.UNKNOWN_ASSETS, f"in {source} but with no prices, and so ignored: {listed(assets)}.")]


def _label(table: pd.DataFrame, row: int) -> str:
    date = table.index[row]
    return str(date) if isinstance(date, pd.Period) else day_of(np.datetime64(date, "s"))


def _by_asset(table: pd.DataFrame, timeline: Timeline, name: str, notes: list[str]) -> np.ndarray:
    unpriced = list(table.columns.difference(timeline.names, sort=False))
    if len(unpriced) == table.shape[1]:
        raise unknown(f"asset in {name}:", unpriced[0], timeline.names)
    notes += notes_on_unpriced(unpriced, name)
    return table.reindex(columns=timeline.names).to_numpy()


def _latest_rows(table: pd.DataFrame, timeline: Timeline, name: str) -> Indices:
    """A row that is labelled with a whole period is known when that ends."""
    if timeline.periods is None:
        raise InputError(f"The history has no dates to match those of {name} with. Give it dates.")
    known_from = table.index.end_time.normalize() if isinstance(table.index, pd.PeriodIndex) else table.index
    closes = timeline.closing_times(np.arange(len(timeline.returns) + 1))
    return np.asarray(known_from.as_unit("s").searchsorted(closes.as_unit("s"), "right")) - 1
