"""What one backtest is asked to do, checked before it starts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxport.arrays import AssetMask, Indices
from jaxport.errors import InputError, listed
from jaxport.notes import silenced
from jaxport.problem.active_limits import active_limit_names
from jaxport.problem.constraints import Constraints, Rebalance, check_no_nonlinear, has_dated_scores
from jaxport.problem.feasibility import FeasibleSet
from jaxport.problem.instance import instance_of
from jaxport.problem.problem import Problem
from jaxport.problem.statement import extra_objectives_of, mandate_of, trading_in
from jaxport.problem.trading import Trading, has_trade_rules
from jaxport.solver.target_solver import check_provable
from jaxport.studies.backtests.schedule import decision_moments
from jaxport.studies.backtests.settings import NO_LOTS, Settings
from jaxport.studies.backtests.study import Study


@dataclass(frozen=True, eq=False)
class Plan:
    study: Study
    settings: Settings
    # The limits as stated, on a blank market. Scores that change by date are all 1, and a benchmark is there only for
    # the sake of active limits.
    problem: Problem
    moments: Indices  # of the decisions
    notes: list[str]
    grid_point: Mapping[str, object]  # what sets it apart from the other backtests of a grid

    @property
    def rebalance(self) -> Rebalance:
        assert self.problem.rebalance is not None
        return self.problem.rebalance

    @property
    def trading(self) -> Trading:
        trading = trading_in(self.problem)
        assert trading is not None
        return trading

    @cached_property
    def allowed(self) -> AssetMask:
        """The assets that the constraints let it hold."""
        return mandate_of(replace(self.problem, rebalance=None)).eligible

    @cached_property
    def depends_on_holdings(self) -> bool:
        """Whether a date needs the one before. Costs come off the return, to which the least risk pays no heed."""
        limits_trades = _restricts_trading(replace(self.rebalance, fixed_cost=0.0))
        return limits_trades or (self.trading.has_costs and self.settings.goal != "min_risk")

    @property
    def fills_decided_trades(self) -> bool:
        """Whether a lag ends with the decided trades, since trading to the decided weights could break their limits."""
        return self.settings.lag > 0 and self.depends_on_holdings and _restricts_trading(self.rebalance)

    @property
    def is_relative(self) -> bool:
        """Whether it chooses by the active risk and return."""
        return self.study.benchmark is not None and self.settings.relative

    @cached_property
    def uses_benchmark_weights(self) -> bool:
        """Whether each date's problem has the benchmark's weights, and not its returns.

        Where history alone gives the figures, returns serve better: they take in members that are too young for the
        window. They say nothing of the user's own model, nor of what the index holds today.
        """
        study = self.study
        if not self.is_relative or (weights := study.inputs.benchmark_weights) is None:
            return False
        has_own_model = study.market_function is not None or study.inputs.forecasts is not None
        return has_own_model or weights.is_dated or bool(active_limit_names(self.problem.constraints))


def plan_of(study: Study, terms: Mapping[str, Any], settings: Settings, grid_point: Mapping[str, object]) -> Plan:
    """`terms` are the arguments of a `Problem`, apart from its market and its benchmark."""
    if study.market_function is not None and settings.estimator != "sample":
        raise InputError("With a market of your own, nothing is estimated. Leave out the estimator.")
    scheduled = decision_moments(study.timeline, settings.window, settings.every, settings.lag)
    moments, notes = _once_inputs_are_known(study, scheduled)
    with silenced():  # the study has the notes on the benchmark
        problem = _stated_problem(study, terms, settings, int(moments[0]))
        plan = Plan(study, settings, problem, moments, notes, grid_point)
        _check_limits(plan)
    if plan.depends_on_holdings and len(moments) > 1 and settings.lag > (shortest := np.diff(moments).min()):
        raise InputError(
            f"With a lag of {settings.lag} rows, a date would be decided before the last one's trades are made, which "
            f"its costs and limits depend on. Give a lag of at most {shortest}, or rebalance less often."
        )
    return plan


def _restricts_trading(rebalance: Rebalance) -> bool:
    return rebalance.max_turnover is not None or has_trade_rules(rebalance)


def _once_inputs_are_known(study: Study, scheduled: Indices) -> tuple[Indices, list[str]]:
    """Return the moments from which every dated input has a row, and a note if that leaves some out."""
    last = max(study.inputs.given, key=lambda table: table.first_moment, default=None)
    if last is None or last.first_moment <= scheduled[0]:
        return scheduled, []
    when = study.timeline.when
    if not len(moments := scheduled[scheduled >= last.first_moment]):
        raise InputError(
            f"Nothing is known of {last.name} by the last decision, {when(scheduled[-1])}. Check the dates: a row "
            "counts from its own date on."
        )
    return moments, [f"The first decision is {when(moments[0])}, since nothing is known of {last.name} before."]


def _stated_problem(study: Study, terms: Mapping[str, Any], settings: Settings, first_moment: int) -> Problem:
    limits = terms["constraints"]
    names = study.timeline.names
    exposures = [replace(x, scores=dict.fromkeys(names, 1.0)) if has_dated_scores(x) else x for x in limits.exposures]
    excluded = [*limits.excluded, *filter(None, [study.benchmark_column])]
    benchmark = None
    if active_limits := active_limit_names(limits):
        if (weights := study.inputs.benchmark_weights) is None:
            raise InputError(
                f"A benchmark of weights by asset is needed for {listed(active_limits, 3)}. Give the index's weights, "
                "by date if they change, or drop the active limits."
            )
        if not settings.relative:
            raise InputError("With active limits, the risk and the return are active too. Leave out --absolute.")
        benchmark = dict(zip(names, weights.at(first_moment).tolist()))
    stated = {
        "constraints": replace(limits, exposures=exposures, excluded=excluded),
        "rebalance": terms["rebalance"] or Rebalance({}),
        "benchmark": benchmark,
    }
    return Problem(study.timeline.blank_market(), **{**terms, **stated})


def _check_limits(plan: Plan) -> None:
    """Refuse what a backtest does not take, and limits that no date could keep."""
    problem = plan.problem
    if problem.constraints.lots is not None:
        raise InputError(NO_LOTS)
    check_no_nonlinear(problem.constraints, "A backtest")
    if extra_objectives_of(problem):
        raise InputError("A backtest chooses by risk and return alone. Leave out the extra objectives.")
    if max(plan.trading.buy_cost.max(), plan.trading.sell_cost.max()) >= 1:
        raise InputError("cost is a fraction of each trade: write 0.001 for 10 basis points.")
    instance = instance_of(replace(problem, constraints=_limits_of_every_date(plan), rebalance=None))
    _ = FeasibleSet(instance.mandate).highest
    # A date's universe may be small enough for a proof, although all the names together are not.
    if plan.settings.prove and (plan.study.inputs.universe is None or not instance.is_solved_exactly):
        check_provable(instance)


def _limits_of_every_date(plan: Plan) -> Constraints:
    """Return the constraints without those whose scores or benchmark change."""
    inputs = plan.study.inputs
    limits = plan.problem.constraints
    limits = replace(limits, exposures=[x for x in limits.exposures if x.name not in inputs.scores])
    if inputs.benchmark_weights is None or not inputs.benchmark_weights.is_dated:
        return limits
    return replace(
        limits,
        max_active_weight=None,
        groups=[replace(group, max_active_weight=None) for group in limits.groups],
        exposures=[exposure for exposure in limits.exposures if not exposure.active],
    )
