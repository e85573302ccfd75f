"""`backtest`: the user's arguments, or a problem file's tables, to a `Backtest`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

from jaxport.errors import InputError, unknown
from jaxport.inputs.benchmark_file import read_benchmark
from jaxport.inputs.loading import terms_of
from jaxport.inputs.problem_file import Spec
from jaxport.market.histories import ReadingOptions, Tables
from jaxport.market.sources import read_timeline
from jaxport.notes import python_hints, warn_of
from jaxport.problem.constraints import Constraints, Rebalance
from jaxport.runtime.progress import progress_bar
from jaxport.studies.backtests.plan import DEFAULT_EVERY, DEFAULT_WINDOW, NO_LOTS, Plan, plan_of, settings_of
from jaxport.studies.backtests.result import Backtest
from jaxport.studies.backtests.walk import walk_forward


def backtest(
    prices: Tables,
    constraints: Constraints | None = None,
    window: int = DEFAULT_WINDOW,
    every: int = DEFAULT_EVERY,
    *,
    goal: str | None = None,
    target_return: float | None = None,
    target_volatility: float | None = None,
    target_risk: float | None = None,
    risk_free: float = 0.0,
    risk: Any = "variance",
    cvar_level: float = 0.95,
    benchmark: Any = None,
    relative: bool = True,
    cost: Mapping[str, float] | float = 0.0,
    max_turnover: float | None = None,
    holdings: Mapping[str, float] | None = None,
    estimator: str = "sample",
    kind: str | None = None,
    periods_per_year: float | None = None,
    dates: str | None = None,
    seed: int = 0,
    effort: float = 1.0,
    time_limit: float | None = None,
    prove: bool = False,
    progress: bool = False,
    **options: Unpack[ReadingOptions],
) -> Backtest:
    """Walk forward: `every` so many rows, choose a portfolio from the last `window` returns, and hold it.

    Args:
        prices: anything that `Market.from_prices` takes. Assets may list and delist on the way.
        goal: "min_risk" (the default), "max_sharpe" or "max_ratio". Or give one of the three targets.
        risk_free: for those ratios, and for the Sharpe ratio of the result.
        risk, cvar_level, benchmark: as in `Problem`. The benchmark may be a file too.
        relative: choose by the active risk and return. If False, the benchmark is only compared with.
        cost, max_turnover, holdings: as in `Rebalance`. Without `holdings`, it starts in cash.
        kind: "prices", "returns" or "percent", where the values do not show which.
        estimator, periods_per_year, dates, options: as in `Market.from_prices`.
        seed, effort, time_limit, prove: as in `solve`, for each date.
        progress: draw a bar if standard error is a terminal.
    """
    for key in options.keys() - ReadingOptions.__annotations__.keys():
        raise unknown("option", key, ReadingOptions.__annotations__)
    if isinstance(prices, str | Path) and Path(prices).suffix.lower() == ".toml":
        raise InputError("jaxport.backtest takes prices. For a problem file, use the command jaxport backtest.")
    settings = settings_of(
        {"window": window, "every": every, "goal": goal, "risk_free": risk_free, "relative": relative}
        | {"target_return": target_return, "target_volatility": target_volatility, "target_risk": target_risk}
        | {"estimator": estimator, "seed": seed, "effort": effort, "time_limit": time_limit, "prove": prove}
    )
    terms = {"constraints": Constraints() if constraints is None else constraints, "benchmark": benchmark}
    terms |= {"risk": risk, "cvar_level": cvar_level}
    terms["rebalance"] = Rebalance({} if holdings is None else holdings, cost, max_turnover)
    data = {"file": prices, "kind": kind, "periods_per_year": periods_per_year, "dates": dates, **options}
    data = {key: value for key, value in data.items() if value is not None}
    with python_hints():
        timeline = read_timeline(data, progress)
    if isinstance(benchmark, str | Path):
        terms["benchmark"] = read_benchmark(benchmark, Path(), data, timeline.blank_market(), {}, timeline.notes)
    result, notes = _run(plan_of(timeline, terms, settings), progress)
    warn_of(notes)
    return result


def backtest_of(spec: Spec, search: Mapping[str, Any]) -> Backtest:
    """For the command. `search` has the seed, the effort, the time limit and whether to prove."""
    settings = settings_of({**spec["backtest"], **search, "estimator": spec["data"].get("estimator")})
    if spec["clusters"].get("diversify", "off") != "off":
        raise InputError("A backtest takes no DBSCAN clusters. Leave out diversify.")
    if spec["lots"]:
        raise InputError(NO_LOTS)
    timeline = read_timeline(spec["data"], progress=True)
    terms, notes = terms_of(spec, timeline.blank_market(), {})
    return _run(plan_of(timeline._replace(notes=[*timeline.notes, *notes]), terms, settings), progress=True)[0]


def _run(plan: Plan, progress: bool) -> tuple[Backtest, list[str]]:
    with progress_bar("rebalancing", progress) as report:
        return walk_forward(plan, report)
