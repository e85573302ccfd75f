"""What a backtest is asked to do, checked before it starts."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from jaxport import checks
from jaxport.errors import InputError, listed, unknown
from jaxport.market.benchmark_history import IndexReturns
from jaxport.market.estimates import ESTIMATORS
from jaxport.market.timeline import Timeline
from jaxport.problem.active_limits import active_limit_names
from jaxport.problem.constraints import Constraints, Rebalance
from jaxport.problem.description import LATER_REBALANCE, later_settings
from jaxport.problem.feasibility import FeasibleSet
from jaxport.problem.instance import instance_of
from jaxport.problem.problem import Problem
from jaxport.problem.statement import trading_in
from jaxport.solver.goals import Goal, chosen_goal
from jaxport.solver.target_solver import check_provable
from jaxport.studies.backtests.benchmark_returns import benchmark_through

DEFAULT_WINDOW = 250
DEFAULT_EVERY = 21
NO_LOTS = "A backtest works in weights, not in whole lots. Leave out the capital and the lots."
_TARGETS = ("target_return", "target_volatility", "target_risk")


@dataclass(frozen=True)
class Settings:
    window: int
    every: int
    goal: Goal
    level: float  # the target, or the risk-free rate
    risk_free: float
    relative: bool
    estimator: str
    seed: int
    effort: float
    time_limit: float | None
    prove: bool


@dataclass(frozen=True, eq=False)
class Plan:
    timeline: Timeline
    problem: Problem  # on a blank market, with no benchmark
    benchmark: IndexReturns | None  # for every period
    settings: Settings

    @property
    def moments(self) -> range:
        """When to rebalance. At least one period follows each."""
        return range(self.settings.window, len(self.timeline.returns), self.settings.every)


def settings_of(given: Mapping[str, Any]) -> Settings:
    """Check `backtest`'s arguments. One that is None has its default."""
    given = {key: value for key, value in given.items() if value is not None}
    risk_free = checks.number("risk_free", given.get("risk_free", 0.0))
    goal, level = chosen_goal(given.get("goal"), {name: given.get(name) for name in _TARGETS}, risk_free)
    if (estimator := str(given.get("estimator", "sample")).lower()) not in ESTIMATORS:
        raise unknown("estimator", estimator, ESTIMATORS)
    return Settings(
        window=checks.whole("window", given.get("window", DEFAULT_WINDOW), 2),
        every=checks.whole("every", given.get("every", DEFAULT_EVERY), 1),
        goal=goal,
        level=level,
        risk_free=risk_free,
        relative=bool(given.get("relative", True)),
        estimator=estimator,
        seed=checks.whole("seed", given.get("seed", 0), 0),
        effort=checks.positive("effort", given.get("effort", 1.0)),
        time_limit=checks.positive("time_limit", given["time_limit"]) if "time_limit" in given else None,
        prove=bool(given.get("prove", False)),
    )


def check_trade_settings(given: Collection[str]) -> None:
    """Refuse those of these settings that a backtest's account cannot keep."""
    if refused := [key for key in LATER_REBALANCE if key in given]:
        raise InputError(f"A backtest's trades have only a cost and a max_turnover. Leave out {listed(refused, 10)}.")


def plan_of(timeline: Timeline, terms: Mapping[str, Any], settings: Settings) -> Plan:
    """`terms` are the arguments of a `Problem`, apart from its market."""
    if len(timeline.returns) <= settings.window:
        raise InputError(
            f"A window of {settings.window:,} returns leaves nothing to test on: the history has "
            f"{len(timeline.returns):,}. Give a shorter window; it is counted in rows."
        )
    terms = dict(terms)
    given = terms.pop("benchmark", None)
    limits = terms["constraints"]
    if isinstance(limits, Constraints) and (limits.net != 1 or active_limit_names(limits)):
        raise InputError(
            "A backtest is fully invested, and knows only its benchmark's returns. Leave out net and active limits."
        )
    benchmark = None if given is None else benchmark_through(timeline, given)
    if isinstance(given, str) and given in timeline.names and isinstance(limits, Constraints):
        terms["constraints"] = replace(limits, excluded=[*limits.excluded, given])
    terms["rebalance"] = terms["rebalance"] or Rebalance({})
    check_trade_settings(later_settings(terms["rebalance"]))
    problem = Problem(timeline.blank_market(), **terms)
    if problem.constraints.lots is not None:
        raise InputError(NO_LOTS)
    if problem.third is not None:
        raise InputError("A backtest chooses by risk and return alone. Leave out the third objective.")
    if (trading := trading_in(problem)) is not None and trading.buy_cost.max() >= 1:
        raise InputError("cost is a fraction of each trade: write 0.001 for 10 basis points.")
    instance = instance_of(replace(problem, rebalance=None))
    _ = FeasibleSet(instance.mandate).highest  # limits that no date could keep are an error
    if settings.prove:
        check_provable(instance)
    return Plan(timeline, problem, benchmark, settings)
