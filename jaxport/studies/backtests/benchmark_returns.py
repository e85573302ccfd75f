"""A benchmark in any of its forms, as a return for each period of a whole history, and as weights if it has any."""

from itertools import compress

import numpy as np
import pandas as pd

from jaxport.errors import InputError, listed, unknown
from jaxport.market.benchmark_history import MOST_ABSENT, IndexReturns, over_periods, own_index
from jaxport.market.timeline import Timeline
from jaxport.notes import Code, warning
from jaxport.problem.benchmark import form_of, name_of_form, notes_on_cash
from jaxport.problem.positions import Positions
from jaxport.studies.backtests.dated_inputs import DatedValues, benchmark_weights_of, constant


def is_dated_weights(given: object) -> bool:
    """Tell a table of several assets, wide or long, from one series and from one set of weights."""
    if isinstance(given, pd.DataFrame) and given.shape[1] > 1:
        return True
    return isinstance(given, pd.DataFrame | pd.Series) and given.index.nlevels > 1


def benchmark_through(timeline: Timeline, given: object) -> tuple[IndexReturns, DatedValues | None]:
    """`given` is what `Problem` takes, or a dated table of weights that has been read."""
    if is_dated_weights(given):
        weights = benchmark_weights_of(given, timeline)
        return _of_weights(timeline, weights, "weights that change by date"), weights
    form = form_of(given, timeline.names, {})
    if isinstance(form, IndexReturns):
        return over_periods(form, timeline.periods, timeline.returns.mean(1)), None
    if isinstance(form, dict):
        weights = constant(timeline, "the benchmark's weights", Positions(timeline.names).values(form, "the benchmark"))
        return _of_weights(timeline, weights, name_of_form(form)), weights
    return own_index(form, timeline.index_returns) or _of_column(timeline, form), None


def _of_weights(timeline: Timeline, weights: DatedValues, name: str) -> IndexReturns:
    """Each period has the weights that were last known at its start."""
    rows = weights.latest_rows[:-1]
    returns = np.zeros(len(rows))
    lacks_prices = np.zeros(len(timeline.names), bool)
    for row in np.unique(rows[rows >= 0]):
        start, end = np.searchsorted(rows, [row, row + 1]).tolist()
        returns[start:end] = timeline.returns[start:end] @ weights.values[row]
        lacks_prices |= (weights.values[row] != 0) & ~(timeline.is_trading(start) & timeline.is_trading(end))
    notes = notes_on_cash(weights.values[weights.values.sum(1).argmin()])
    if partial := list(compress(timeline.names, lacks_prices)):
        text = f"in the benchmark, these count as cash while they have no prices: {listed(partial)}."
        notes += (warning(Code.BENCHMARK_CASH, text),)
    return IndexReturns(name, returns, notes=notes)


def _of_column(timeline: Timeline, name: str) -> IndexReturns:
    if name not in timeline.names:
        raise unknown("column for the benchmark:", name, timeline.names)
    column = timeline.names.index(name)
    absent = np.flatnonzero(~timeline.is_quoted[1:, column] | (timeline.latest_quotes[:-1, column] < 0))
    notes: tuple[str, ...] = ()
    if len(absent):
        gap = f"has no return in {len(absent):,} periods, first {timeline.when(int(absent[0]) + 1)}"
        if len(absent) > MOST_ABSENT * len(timeline.returns):
            raise InputError(f"The benchmark {name} {gap}. Fill in its prices, or cut those rows.")
        notes = (warning(Code.BENCHMARK_DATES, f"the benchmark {name} {gap}. It stands still in those."),)
    return IndexReturns(name, timeline.returns[:, column], notes=notes)
