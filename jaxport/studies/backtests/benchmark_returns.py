"""A benchmark in any of its forms, as a return for each period of a whole history."""

from itertools import compress

import numpy as np

from jaxport.errors import InputError, listed, unknown
from jaxport.market.benchmark_history import MOST_ABSENT, IndexReturns, over_periods, own_index
from jaxport.market.timeline import Timeline
from jaxport.notes import Code, warning
from jaxport.problem.benchmark import form_of, name_of_form, notes_on_cash
from jaxport.problem.positions import Positions


def benchmark_through(timeline: Timeline, given: object) -> IndexReturns:
    form = form_of(given, timeline.names, {})
    if isinstance(form, IndexReturns):
        return over_periods(form, timeline.periods, timeline.returns.mean(1))
    if isinstance(form, dict):
        return _of_weights(timeline, form)
    return own_index(form, timeline.index_returns) or _of_column(timeline, form)


def _of_weights(timeline: Timeline, by_name: dict[str, float]) -> IndexReturns:
    weights = Positions(timeline.names).values(by_name, "the benchmark")
    notes = notes_on_cash(weights)
    end = len(timeline.returns)
    if partial := list(compress(timeline.names, (weights != 0) & ~(timeline.is_trading(0) & timeline.is_trading(end)))):
        notes += (
            warning(
                Code.BENCHMARK_CASH,
                f"in the benchmark, these count as cash while they have no prices: {listed(partial)}.",
            ),
        )
    return IndexReturns(name_of_form(by_name), timeline.returns @ weights, notes=notes)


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
