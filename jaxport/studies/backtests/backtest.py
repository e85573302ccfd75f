"""`backtest`: the user's arguments, or a problem file's tables, to a `Backtest` or a grid of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack, overload

import numpy as np

from jaxport.checks import asset_limit
from jaxport.errors import InputError, unknown
from jaxport.inputs.benchmark_file import read_benchmark
from jaxport.inputs.loading import terms_of
from jaxport.inputs.problem_file import Spec
from jaxport.market.histories import ReadingOptions, Tables
from jaxport.market.side_flags import SIDE_FLAGS
from jaxport.market.sources import read_timeline
from jaxport.notes import python_hints, warn_of
from jaxport.problem.constraints import Constraints, Rebalance
from jaxport.runtime.environment import environment
from jaxport.runtime.progress import progress_bar
from jaxport.runtime.remote.workers import Workers, workers_of
from jaxport.solver.budget import Budget
from jaxport.studies.backtests.batches import walk_forward
from jaxport.studies.backtests.grid import BacktestGrid, grid_points, settings_at, terms_at
from jaxport.studies.backtests.plan import plan_of
from jaxport.studies.backtests.record import backtest_from, work_record
from jaxport.studies.backtests.remote_walks import walk_forward_on
from jaxport.studies.backtests.result import Backtest
from jaxport.studies.backtests.settings import (
    DEFAULT_EVERY,
    DEFAULT_WINDOW,
    NO_LOTS,
    Settings,
    check_no_money,
    settings_of,
)
from jaxport.studies.backtests.study import MarketFunction, Study, study_of
from jaxport.studies.backtests.walk import Walk
from jaxport.tables.sheets import Source

_DATED_TABLES = ("universe", "forecasts", "risk_free")
_ByAssetOrAll = Mapping[str, float] | float


@overload
def backtest(*arguments: Any, grid: Mapping[str, object], **settings: Any) -> BacktestGrid: ...
@overload
def backtest(*arguments: Any, grid: None = None, **settings: Any) -> Backtest: ...


def backtest(  # type: ignore[misc]
    prices: Tables,
    constraints: Constraints | None = None,
    window: int = DEFAULT_WINDOW,
    every: int | str = DEFAULT_EVERY,
    *,
    expanding: bool = False,
    lag: int = 0,
    market: MarketFunction | None = None,
    forecasts: Source | None = None,
    universe: Source | None = None,
    goal: str | None = None,
    risk_aversion: float | None = None,
    target_return: float | None = None,
    target_volatility: float | None = None,
    target_risk: float | None = None,
    risk_free: float | Source = 0.0,
    risk: Any = "variance",
    cvar_level: float = 0.95,
    benchmark: Any = None,
    relative: bool = True,
    holdings: Mapping[str, float] | None = None,
    cost: _ByAssetOrAll = 0.0,
    buy_cost: _ByAssetOrAll | None = None,
    sell_cost: _ByAssetOrAll | None = None,
    fixed_cost: _ByAssetOrAll = 0.0,
    max_turnover: float | None = None,
    max_trades: int | None = None,
    min_trade: _ByAssetOrAll = 0.0,
    max_trade: _ByAssetOrAll | None = None,
    frozen: Sequence[str] = (),
    no_sell: Sequence[str] = (),
    grid: Mapping[str, object] | None = None,
    estimator: str = "sample",
    kind: str | None = None,
    periods_per_year: float | None = None,
    dates: str | None = None,
    seed: int = 0,
    effort: float = 1.0,
    time_limit: float | None = None,
    prove: bool = False,
    progress: bool = False,
    executor: Any = None,
    **options: Unpack[ReadingOptions],
) -> Backtest | BacktestGrid:
    """Walk forward through a history: on each date, `optimize` from what was known by then, trade, and hold.

    A table that changes by date is a DataFrame or a file, with a row for each date and a column for each asset, or a
    row for each asset and date. Each date takes it as last known, and the first date is the first that has them all.
    Rates and returns are annual fractions if the history has a frequency.

    Args:
        prices: Anything that `Market.from_prices` takes. Assets may list and delist on the way.
        constraints: What each date's portfolio must satisfy. An `Exposure` may have scores by date. Whole lots are
            refused.
        window: The number of returns that each date's market is estimated from.
        every: The number of rows from one decision to the next, or "week", "month", "quarter" or "year" for the last
            row of each.
        expanding: Whether to estimate from all earlier returns. `window` is then the fewest that an asset needs.
        lag: The number of rows from a decision to the close at which it is traded.
        market: Your own model: a function of (date, returns) that gives that date's `Market`, dense or in factor form.
            `returns` is a DataFrame of the window that ends on the date, with a column for each asset that has a
            history and can be chosen or is in the benchmark's weights. Only assets in the market are held.
        forecasts: Expected returns by date and asset, in place of the market's means. An asset keeps its latest, and
            cannot be chosen before its first.
        universe: The assets that may be held, as true or false by date and asset, or as a row for each member on each
            date. A holding that has left is sold at the next rebalancing.
        goal: "min_risk" (the default), "max_sharpe" or "max_ratio". Or give a risk aversion or one of the targets.
        risk_aversion: Choose the most of expected return - cost of the trades - risk_aversion x risk.
        target_return: Choose the least risk at this return or more.
        target_volatility: Choose the most return at this volatility or less.
        target_risk: Choose the most return at this much of `risk` or less, in the units of that figure.
        risk_free: The risk-free rate for the ratios and the result's Sharpe ratio: a number, or a series by date.
        risk: The risk to choose by, as in `Problem`.
        cvar_level: The confidence level of CVaR and CDaR, as a fraction.
        benchmark: As in `Problem`; or weights by date and asset; or a file of its prices, returns or weights.
        relative: Whether to choose by the active risk and return. If not, the benchmark is only compared with.
        holdings: The fractions of the wealth held on the first date, by asset. By default it is all cash.
        cost: The fraction of each trade that it costs: one number, or by asset.
        buy_cost: Replaces `cost` for purchases, as in `Rebalance`.
        sell_cost: Likewise for sales.
        fixed_cost: The cost of a trade whatever its size, as a fraction of the wealth: one number, or by asset.
        max_turnover: The most buys plus sells on each date, as a fraction of the wealth. Investing cash, and replacing
            an asset that can no longer be held, do not count.
        max_trades: The most assets to trade on each date. Selling one that can no longer be held does not count, and
            a start from cash is not limited. If cash cannot be invested otherwise, it is raised with a warning.
        min_trade: The least size of a trade, as a fraction of the wealth: one number, or by asset.
        max_trade: The greatest size of a trade, likewise, and with the exceptions of `max_trades`.
        frozen: The names of assets that are never traded, even if they leave the universe. One that stops trading
            still becomes cash.
        no_sell: The names of assets that are never sold, likewise.
        grid: Values to try, by the name of a setting that is one number or word, here or in `Constraints`, as in
            `{"risk_aversion": [1, 4], "max_assets": [10, 20]}`. Every combination is run.
        estimator: "sample", "ledoit-wolf" or "factor", for the covariance.
        kind: "prices", "returns", "percent" or "log", where the values do not show which they are.
        periods_per_year: The rows in a year. By default it comes from the dates.
        dates: "dmy", "mdy" or "ymd", for dates in text that could be read in several ways.
        seed: A whole number that fixes each date's search.
        effort: A factor on how long each date's search goes on without improving.
        time_limit: The most seconds of search on each date.
        prove: Whether to prove each date's portfolio optimal, as in `solve`.
        progress: Whether to draw a progress bar, if standard error is a terminal.
        executor: A Dask `Client` or a `concurrent.futures.Executor`, whose workers share out the backtests of a grid.
            `market` is then called there, more than once for a date, and must depend on its arguments alone.
        **options: `header_row`, `date_column`, `asset_column`, `value_column`, `decimal`, `encoding`, `sheet` and
            `skip_bad_prices`, as in `Market.from_prices`. With `benchmark_`, `forecasts_`, `universe_` or `risk_free_`
            in front, these and `dates` are for that table.

    Returns:
        The weights on each date and the returns that followed, beside those of equal weights; with `grid`, a
        `BacktestGrid` of such results. After Ctrl-C, SIGTERM or an error in the `market` function, it has the dates
        that are done, and a warning says why it ends there.

    Raises:
        InputError: A table cannot be read, the history is no longer than the window, a setting is invalid, no date
            could keep the constraints, `market` fails on the first date, or the executor fails. A date with no
            portfolio is a warning.
    """
    _check_options(options)
    if isinstance(prices, str | Path) and Path(prices).suffix.lower() == ".toml":
        raise InputError("jaxport.backtest takes prices. For a problem file, use the command jaxport backtest.")
    if not isinstance(constraints, Constraints | None):
        raise InputError(f"constraints must be a jaxport.Constraints, not {type(constraints).__name__}.")
    tables, stated = _apart_from_tables(
        {"window": window, "expanding": expanding, "every": every, "lag": lag, "relative": relative}
        | {"universe": universe, "forecasts": forecasts, "risk_free": risk_free, "estimator": estimator}
        | {"goal": goal, "risk_aversion": risk_aversion}
        | {"target_return": target_return, "target_volatility": target_volatility, "target_risk": target_risk}
        | {"seed": seed, "effort": effort, "time_limit": time_limit, "prove": prove}
    )
    points = _checked_points(stated, grid)
    rebalance = Rebalance(
        {} if holdings is None else holdings,
        cost,
        max_turnover,
        buy_cost=buy_cost,
        sell_cost=sell_cost,
        fixed_cost=fixed_cost,
        max_trades=max_trades,
        min_trade=min_trade,
        max_trade=max_trade,
        frozen=frozen,
        no_sell=no_sell,
    )
    limits = constraints or Constraints()
    terms = {"constraints": limits, "risk": risk, "cvar_level": cvar_level, "rebalance": rebalance}
    data = {"file": prices, "kind": kind, "periods_per_year": periods_per_year, "dates": dates, **options}
    data = {key: value for key, value in data.items() if value is not None}
    with workers_of(executor) as workers, python_hints():
        with asset_limit(is_factor_form=market is not None or estimator == "factor"):
            timeline = read_timeline(data, progress)
            if isinstance(benchmark, str | Path):
                blank = timeline.blank_market()
                benchmark = read_benchmark(benchmark, Path(), data, blank, {}, timeline.notes, may_change=True)
            study = study_of(timeline, limits, benchmark, tables, data, market)
        backtests, notes = _run(study, terms, points, progress, workers)
    warn_of(notes)
    return backtests[0] if grid is None else BacktestGrid(backtests)


def backtest_of(spec: Spec, search: Mapping[str, Any], executor: object = None) -> Backtest | BacktestGrid:
    """Run a problem file's backtest, for the command.

    `search` has the seed, the effort, the time limit and whether to prove.
    """
    data = spec["data"]
    grid = spec["backtest"].get("grid")
    tables, stated = _apart_from_tables({**spec["backtest"], **search, "estimator": data.get("estimator")})
    points = _checked_points(stated, grid)
    if spec["clusters"].get("diversify", "off") != "off":
        raise InputError("A backtest takes no DBSCAN clusters. Leave out diversify.")
    if spec["lots"]:
        raise InputError(NO_LOTS)
    check_no_money(spec["rebalance"])
    with asset_limit(is_factor_form=data.get("estimator") == "factor"):
        timeline = read_timeline(data, progress=True)
        terms, notes = terms_of(spec | {"is_backtest": True}, timeline.blank_market(), {})
        timeline.notes.extend(notes)
        study = study_of(timeline, terms["constraints"], terms.pop("benchmark"), tables, data)
    with workers_of(executor) as workers:
        backtests, _ = _run(study, terms, points, progress=True, workers=workers)
    return backtests[0] if grid is None else BacktestGrid(backtests)


def _check_options(options: Mapping[str, object]) -> None:
    check_no_money(options)
    of_other_tables = (f"{table}_{key}" for table in ("benchmark", *_DATED_TABLES) for key in SIDE_FLAGS[table])
    known = [*ReadingOptions.__annotations__, *of_other_tables]
    if "scores" in options:
        raise InputError("Give scores by date to their limit: jaxport.Exposure(name, table_of_scores, at_least=...).")
    for key in options.keys() - known:
        raise unknown("option", key, known)


def _apart_from_tables(given: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the tables that change by date, and the other settings. A risk-free rate may be either."""
    tables = {key: given[key] for key in _DATED_TABLES if given.get(key) is not None}
    if not isinstance(rate := tables.get("risk_free", 0.0), str | Path | Mapping) and not np.ndim(rate):
        tables.pop("risk_free", None)
    return tables, {key: value for key, value in given.items() if key not in tables}


def _checked_points(stated: Mapping[str, Any], grid: object) -> list[tuple[dict[str, Any], Settings]]:
    """Return each point of the grid with its settings. With no grid there is one, which changes nothing."""
    return [(point, settings_of(settings_at(point, stated))) for point in ([{}] if grid is None else grid_points(grid))]


def _run(
    study: Study,
    terms: Mapping[str, Any],
    points: list[tuple[dict[str, Any], Settings]],
    progress: bool,
    workers: Workers | None,
) -> tuple[list[Backtest], list[str]]:
    """Return a backtest for each point that has done a date, and their distinct notes."""
    plans = [plan_of(study, terms_at(point, terms), settings, point) for point, settings in points]
    walks = dict(enumerate(map(Walk, plans)))
    total = Budget()
    with progress_bar("rebalancing", progress) as report:
        if workers is None:
            walk_forward(walks, plans, total, report)
            work = work_record(environment(), total.evaluations, total.compile_seconds, total.search_seconds)
        else:
            work = walk_forward_on(workers, walks, total.stop, report)
    begun = [walk for walk in walks.values() if walk.rebalances] or walks.values()
    left_out = [walk for walk in walks.values() if not walk.rebalances]
    results = [backtest_from(walk, work, total.stop, left_out) for walk in begun]
    return [result for result, _ in results], list(dict.fromkeys(note for _, notes in results for note in notes))
