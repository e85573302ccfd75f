"""A finished walk as a `Backtest`: its tables, its record and its notes."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from jaxport.errors import InputError, listed
from jaxport.frontier.record import stop_record
from jaxport.frontier.result_notes import notes_on_implied_limits
from jaxport.notes import Code, as_text, warning
from jaxport.problem.description import described
from jaxport.report.constraint_text import constraint_lines
from jaxport.report.contents import BENCHMARK, EQUAL, PORTFOLIO, Record
from jaxport.runtime.environment import Environment
from jaxport.runtime.interrupts import Stop
from jaxport.studies.backtests.plan import Plan
from jaxport.studies.backtests.result import Backtest
from jaxport.studies.backtests.walk import Walk

# These notes are made for all dates at once, and not taken from the first date that has one.
_OF_ALL_DATES = (Code.FLOOR_IS_A_BUY_IN, Code.DEFAULT_GROUP_LIMIT)


def work_record(where: Environment, evaluations: int, compile_seconds: float, search_seconds: float) -> Record:
    """Return the entries that say where all the backtests of a grid were made, and at what cost."""
    return where | {"evaluations": evaluations, "compile_seconds": compile_seconds, "search_seconds": search_seconds}


def backtest_from(walk: Walk, work: Record, stop: Stop, left_out: Sequence[Walk]) -> tuple[Backtest, list[str]]:
    """Hold the last portfolio for its time, and return the backtest with its coded notes.

    If no date was done, this raises what stopped the walk. `left_out` are the others of its grid that have done none.
    """
    plan = walk.plan
    study = plan.study
    timeline = study.timeline
    count = len(walk.rebalances)
    if not count:
        stop.if_asked()
        assert walk.failure is not None
        raise InputError(f"The market function {walk.failure}") from walk.failure.__cause__
    lag = plan.settings.lag
    trade_moments = np.r_[plan.moments + lag, len(timeline.returns)]
    walk.hold_until(int(trade_moments[count]))
    held = np.arange(trade_moments[0], trade_moments[count])  # the periods, each by the moment at its start
    returns = {PORTFOLIO: walk.portfolio.returns[lag:], EQUAL: walk.equal_weights.returns[lag:]}
    if study.benchmark is not None:
        returns[BENCHMARK] = study.benchmark.values[held].tolist()
    dates = timeline.labels(trade_moments[:count])
    rebalances = pd.DataFrame(walk.rebalances, dates)
    if lag:
        rebalances.insert(0, "decided", timeline.labels(plan.moments[:count]))
    notes = [*study.notes, *plan.notes, *_notes_on_ending(walk), *_notes_on_dates(walk), *_notes_on_settings(walk)]
    notes += _notes_on_grid(left_out)
    run = _run_record(plan, work, held) | {"notes": as_text(notes)}
    if walk.failure is not None:
        run["error"] = f"The market function {walk.failure}"
    elif count < len(plan.moments) or left_out:
        run |= stop_record(stop)
    weights = pd.DataFrame(np.array(walk.weights), dates, list(timeline.names))
    return Backtest(weights, pd.DataFrame(returns, timeline.labels(held + 1)), rebalances, run), notes


def _run_record(plan: Plan, work: Record, held: np.ndarray) -> Record:
    study = plan.study
    rates = study.inputs.risk_free
    benchmark_name = None if study.benchmark is None else study.benchmark.name
    problem = described(plan.problem)
    problem.pop("benchmark", None)
    for exposure in problem["constraints"].get("exposures", ()):
        if exposure["name"] in study.inputs.scores:
            exposure["scores"] = "by date"
    run: dict[str, Any] = {
        "settings": asdict(plan.settings),
        "problem": json.loads(json.dumps(problem)),  # as it will be when it is loaded
        "constraints": constraint_lines(plan.problem, benchmark_name),
        "benchmark": benchmark_name,
        "dated_inputs": [table.name for table in study.inputs.given if table.is_dated],
        "own_market": study.market_function is not None,
        "mean_risk_free": plan.settings.risk_free if rates is None else float(np.mean(list(map(rates.at, held)))),
        "periods_per_year": study.timeline.periods_per_year,
        **work,
    }
    return run | {"grid": dict(plan.grid_point)} if plan.grid_point else run


def _notes_on_ending(walk: Walk) -> Iterator[str]:
    done = f"only the first {len(walk.rebalances):,} of its {len(walk.plan.moments):,} dates"
    if walk.failure is not None:
        text = f"the backtest has {done}, since the market function {walk.failure}"
        yield warning(Code.MARKET_FUNCTION_FAILED, text)
    elif len(walk.rebalances) < len(walk.plan.moments):
        yield warning(Code.BACKTEST_STOPPED, f"the backtest was interrupted, and has {done}.")
    if walk.portfolio.is_ruined:
        yield warning(Code.WEALTH_LOST, "the portfolio lost all its wealth, and the backtest of it ends there.")


def _notes_on_grid(left_out: Sequence[Walk]) -> Iterator[str]:
    if left_out:
        points = [" ".join(f"{name}={value}" for name, value in walk.plan.grid_point.items()) for walk in left_out]
        failures = (f"the market function {walk.failure}" for walk in left_out if walk.failure is not None)
        cause = next(failures, "it was interrupted.")
        yield warning(Code.BACKTEST_STOPPED, f"the grid lacks {listed(points)}, with no date done, since {cause}")


def _notes_on_dates(walk: Walk) -> Iterator[str]:
    plan = walk.plan
    timeline = plan.study.timeline
    if never := list(compress(timeline.names, plan.allowed & walk.ever_member & ~walk.ever_investable)):
        in_own_market = " It must also be in your market." * (plan.study.market_function is not None)
        yield warning(
            Code.ASSETS_NEVER_AVAILABLE,
            f"these could be chosen on no date: {listed(never, 10)}. An asset must be trading, with prices that "
            f"move on most rows of the window before. A shorter window lets younger ones in.{in_own_market}",
        )
    reasons = [row["infeasible"] for row in walk.rebalances]
    if failed := np.flatnonzero(list(map(bool, reasons))).tolist():
        leavers = ", but for any that had left the universe" * (plan.study.inputs.universe is not None)
        yield warning(
            Code.INFEASIBLE_DATES,
            f"on {len(failed):,} of the {len(reasons):,} dates no portfolio was chosen, and the holdings were left as "
            f"they were{leavers}. The first is {timeline.when(plan.moments[failed[0]])}: {reasons[failed[0]]}",
        )
    if walk.paid_out:
        settling = "A later price is settled when it comes, unless the asset has left the universe."
        if plan.study.inputs.universe is None:
            settling = "A later price is settled when it comes, so mark an index's members with --universe, not blanks."
        yield warning(
            Code.HOLDINGS_PAID_OUT,
            f"holdings that had stopped trading became cash at their last price: {listed(walk.paid_out)}. {settling} "
            "If one ended in a loss with no price, add that price.",
        )
    yield from notes_on_implied_limits(plan.problem, np.delete(walk.weights, failed, axis=0))
    yield from (note for code, note in walk.date_notes.items() if code not in _OF_ALL_DATES)
    if walk.dates_cut_short:
        yield f"On {walk.dates_cut_short:,} dates the search stopped at its time limit."


def _notes_on_settings(walk: Walk) -> Iterator[str]:
    plan = walk.plan
    settings = plan.settings
    returns_in_windows = plan.moments if settings.expanding else np.full(len(plan.moments), settings.window)
    is_singular = any(row["assets_available"] >= count for row, count in zip(walk.rebalances, returns_in_windows))
    if is_singular and settings.estimator == "sample" and plan.study.market_function is None:
        yield warning(
            Code.SINGULAR_COVARIANCE,
            "a window has no more returns than assets, so its covariance is singular and understates the least risk. "
            "Consider a longer window, or --estimator ledoit-wolf.",
        )
    if plan.trading.has_costs and not plan.depends_on_holdings:
        yield "Costs are paid, but do not restrain a choice by risk alone. A risk aversion or a limit on trades does."
