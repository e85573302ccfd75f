"""`backtest`: the user's arguments, or a problem file's tables, to a `Backtest`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Unpack

from jaxport.errors import InputError, unknown
from jaxport.inputs.benchmark_file import read_benchmark
from jaxport.inputs.loading import terms_of
from jaxport.inputs.problem_file import Spec
from jaxport.market.histories import ReadingOptions, Tables
from jaxport.market.side_flags import SIDE_FLAGS
from jaxport.market.sources import read_timeline
from jaxport.notes import python_hints, warn_of
from jaxport.problem.constraints import Constraints, Rebalance
from jaxport.runtime.progress import progress_bar
from jaxport.studies.backtests.plan import (
    DEFAULT_EVERY,
    DEFAULT_WINDOW,
    NO_LOTS,
    Plan,
    check_trade_settings,
    plan_of,
    settings_of,
)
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
    """Walk forward through a history: every so many rows, choose a portfolio from the latest returns, and hold it.

    Args:
        prices: Anything that `Market.from_prices` takes. Assets may list and delist on the way.
        constraints: What each date's portfolio must satisfy. It may not have whole lots.
        window: The number of returns that each date's market is estimated from.
        every: The number of rows from one rebalancing to the next.
        goal: "min_risk" (the default), "max_sharpe" or "max_ratio". Or give one of the three targets.
        target_return: Choose the least risk at this return or more, as a fraction; annual if the history has a
            frequency.
        target_volatility: Choose the most return at this volatility or less, likewise.
        target_risk: Choose the most return at this much of `risk` or less, in the units of that figure.
        risk_free: The risk-free rate, in the units of a target return, for the ratios and the result's Sharpe ratio.
        risk: The risk to choose by, as in `Problem`.
        cvar_level: The confidence level of CVaR and CDaR, as a fraction.
        benchmark: As in `Problem`, or a file of its prices, returns or weights.
        relative: Whether to choose by the active risk and return. If not, the benchmark is only compared with.
        cost: The fraction of each trade that it costs: one number, or by asset.
        max_turnover: The most buys plus sells on each date, as a fraction of the wealth.
        holdings: The fractions of the wealth held at the start, by asset. By default it is all cash.
        estimator: "sample", "ledoit-wolf" or "factor", for the covariance.
        kind: "prices", "returns", "percent" or "log", where the values do not show which they are.
        periods_per_year: The rows in a year. By default it comes from the dates.
        dates: "dmy", "mdy" or "ymd", for dates in text that could be read in several ways.
        seed: A whole number that fixes each date's search.
        effort: A factor on how long each date's search goes on without improving.
        time_limit: The most seconds of search on each date.
        prove: Whether to prove each date's portfolio optimal, as in `solve`.
        progress: Whether to draw a progress bar, if standard error is a terminal.
        **options: `header_row`, `date_column`, `asset_column`, `value_column`, `decimal`, `encoding`, `sheet` and
            `skip_bad_prices`, as in `Market.from_prices`. With `benchmark_` in front, these, `kind` and `dates` are for
            the benchmark's file.

    Returns:
        The weights on each date and the returns that followed, beside those of equal weights. After Ctrl-C or
        SIGTERM it has the dates that are done, with a warning.

    Raises:
        InputError: The history cannot be read or is no longer than the window, a setting is invalid, or no date could
            keep the constraints. A single date with no portfolio is a warning.
    """
    check_trade_settings(options)
    known_options = [*ReadingOptions.__annotations__, *(f"benchmark_{key}" for key in SIDE_FLAGS["benchmark"])]
    for key in options.keys() - known_options:
        raise unknown("option", key, known_options)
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
    """Run a problem file's backtest, for the command.

    `search` has the seed, the effort, the time limit and whether to prove.
    """
    settings = settings_of({**spec["backtest"], **search, "estimator": spec["data"].get("estimator")})
    if spec["clusters"].get("diversify", "off") != "off":
        raise InputError("A backtest takes no DBSCAN clusters. Leave out diversify.")
    if spec["lots"]:
        raise InputError(NO_LOTS)
    check_trade_settings(spec["rebalance"])
    timeline = read_timeline(spec["data"], progress=True)
    terms, notes = terms_of(spec | {"is_backtest": True}, timeline.blank_market(), {})
    return _run(plan_of(timeline._replace(notes=[*timeline.notes, *notes]), terms, settings), progress=True)[0]


def _run(plan: Plan, progress: bool) -> tuple[Backtest, list[str]]:
    with progress_bar("rebalancing", progress) as report:
        return walk_forward(plan, report)
