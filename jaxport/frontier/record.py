"""The record of how a result was found: `Frontier.run`, and the head of run.json."""

from collections.abc import Iterable

from jaxport.notes import as_text
from jaxport.problem.active_limits import active_limit_names
from jaxport.problem.constraints import is_long_and_invested
from jaxport.problem.description import LATER_CONSTRAINTS, fingerprint, later_settings
from jaxport.problem.problem import Problem
from jaxport.problem.statement import cash_without_lots, extra_objectives_of, mandate_of, objectives_of
from jaxport.report.contents import Record
from jaxport.runtime.environment import environment
from jaxport.runtime.interrupts import Stop
from jaxport.solver.budget import Budget

# The newest format of a saved result. Format 2 adds the cash that a convex frontier may leave, 3 the assets that
# were left out of the market, which constraints may name, 4 conditional drawdown, 5 benchmarks, exposures and short
# positions, 6 factor models, active limits, a net weight and a cap for short positions, 7 limits and costs of
# single trades, a cash flow, a concentration limit, and lots with both costs and short positions or a net weight, and
# 8 nonlinear constraints and more than three objectives.
RESULT_FORMAT = 8


def format_for(problem: Problem) -> int:
    """Return the oldest format that holds the problem, so that earlier releases can read all that they understand."""
    limits = problem.constraints
    if limits.nonlinear or len(extra_objectives_of(problem)) > 1:
        return 8
    pays_fees = mandate_of(problem).fees is not None
    if later_settings(problem.rebalance) or limits.concentration or (pays_fees and not is_long_and_invested(limits)):
        return 7
    if (
        problem.market.factor_names
        or active_limit_names(limits)
        or limits.net != 1
        or limits.max_short_weight is not None
    ):
        return 6
    has_later_limits = any(getattr(limits, key) for key in LATER_CONSTRAINTS)
    if problem.benchmark is not None or has_later_limits:
        return 5
    if "cdar" in objectives_of(problem):
        return 4
    if problem.market.left_out:
        return 3
    return 2 if cash_without_lots(problem) else 1


def run_record(problem: Problem, settings: Record, seed: int, budget: Budget, notes: Iterable[str]) -> Record:
    return {
        "format_version": format_for(problem),
        "settings": settings,
        "seed": seed,
        **environment(),
        "input_hash": fingerprint(problem),
        "evaluations": budget.evaluations,
        "invalid_evaluations": budget.invalid_evaluations,
        "compile_seconds": budget.compile_seconds,
        "search_seconds": budget.search_seconds,
        "notes": as_text(notes),
        **stop_record(budget.stop),
    }


def stop_record(stop: Stop) -> Record:
    """Return the entry that marks work which a signal cut short, and otherwise none."""
    return {"stopped_by": stop.signal_name} if stop.is_asked else {}
