"""What all the backtests of a grid share: the history, the inputs that change by date, and the user's function."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd

from jaxport.errors import InputError
from jaxport.inputs.dated_files import read_dated
from jaxport.market.benchmark_history import IndexReturns
from jaxport.market.market import Market
from jaxport.market.timeline import Timeline
from jaxport.problem.constraints import Constraints, has_dated_scores
from jaxport.studies.backtests.benchmark_returns import benchmark_through, is_dated_weights
from jaxport.studies.backtests.dated_inputs import DatedInputs, last_known, risk_free_of, universe_of

# From a date, or the number of periods gone by, and the window of returns that ends there.
MarketFunction: TypeAlias = Callable[[Any, pd.DataFrame], Market]


@dataclass(frozen=True, eq=False)
class Study:
    timeline: Timeline
    inputs: DatedInputs
    benchmark: IndexReturns | None  # for every period
    benchmark_column: str | None  # the asset that is the benchmark, and so is never held
    market_function: MarketFunction | None
    notes: list[str]


def study_of(
    timeline: Timeline,
    constraints: Constraints,
    benchmark: Any,
    tables: Mapping[str, Any],
    data: Mapping[str, Any],
    market_function: MarketFunction | None = None,
) -> Study:
    """`tables` are any universe, forecasts and risk-free rates, by option. `data` has the options for reading them."""
    if market_function is not None and not callable(market_function):
        raise InputError("market must be a function of (date, returns) that gives a jaxport.Market for that date.")
    notes = list(timeline.notes)
    names = timeline.names
    read = {option: read_dated(table, option, data, names, notes) for option, table in tables.items()}
    scores = {
        exposure.name: read_dated(exposure.scores, "scores", {}, names, notes, exposure.name)
        for exposure in constraints.exposures
        if has_dated_scores(exposure)
    }
    if is_dated_weights(benchmark):
        benchmark = read_dated(benchmark, "benchmark", {}, names, notes)
    returns, weights = (None, None) if benchmark is None else benchmark_through(timeline, benchmark)
    inputs = DatedInputs(
        universe=universe_of(read["universe"], timeline, notes) if "universe" in read else None,
        forecasts=last_known(read["forecasts"], timeline, "the forecasts", notes) if "forecasts" in read else None,
        scores={name: last_known(table, timeline, f"the {name} scores", notes) for name, table in scores.items()},
        risk_free=risk_free_of(read["risk_free"], timeline, notes) if "risk_free" in read else None,
        benchmark_weights=weights,
    )
    notes += returns.notes if returns else ()
    column = benchmark if isinstance(benchmark, str) and benchmark in names else None
    return Study(timeline, inputs, returns, column, market_function, notes)
