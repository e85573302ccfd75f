"""What all the backtests of a grid share: the history, the inputs that change by date, and the user's function."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import tzinfo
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

    def read_table(table: Any, option: str, heading: str = "") -> pd.DataFrame:
        # Scores and a benchmark that came from files are tables by now, so their flags have done their work.
        flags = data if option in tables else {}
        return read_dated(_in_zone(table, timeline.own_labels.zone), option, flags, names, notes, heading)

    read = {option: read_table(table, option) for option, table in tables.items()}
    scores = {
        exposure.name: read_table(exposure.scores, "scores", exposure.name)
        for exposure in constraints.exposures
        if has_dated_scores(exposure)
    }
    if is_dated_weights(benchmark):
        benchmark = read_table(benchmark, "benchmark")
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


def _in_zone(table: Any, zone: tzinfo | None) -> Any:
    """Put a table's dates on the clock of the prices, if both say what zone they are in."""
    if zone is None or not isinstance(table, pd.DataFrame | pd.Series):
        return table
    for level in range(table.index.nlevels):
        if getattr(table.index.get_level_values(level), "tz", None) is not None:
            table = table.tz_convert(zone, level=level if table.index.nlevels > 1 else None)
    if isinstance(table, pd.DataFrame):
        return table.astype(dict.fromkeys(table.select_dtypes("datetimetz"), pd.DatetimeTZDtype(tz=zone)))
    return table
