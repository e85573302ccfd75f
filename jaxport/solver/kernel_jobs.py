"""One portfolio as a job for the variance kernel alone: whether it suits, its arrays, and the check of its result."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxport.arrays import AnyArray, ByAsset, Weights
from jaxport.kernels.conversions import numbered, to_weights
from jaxport.kernels.slots import HostPortfolios, Portfolios
from jaxport.problem.instance import Instance
from jaxport.problem.mandate import Mandate
from jaxport.problem.pieces import pieces_of
from jaxport.runtime.padding import padded
from jaxport.solver import settings
from jaxport.solver.budget import Budget
from jaxport.solver.convex.subproblem import without_rounding_noise
from jaxport.solver.factor_dual import is_searched_by_dual
from jaxport.solver.goals import TRADE_OFF_GOALS, VARIANCE_GOALS, Goal, kernel_goal, meets_goal
from jaxport.solver.intervals.change_search import ChangeLayout
from jaxport.solver.intervals.relaxation import IntervalRelaxation
from jaxport.solver.lots.joint_rounding import JointRounder
from jaxport.solver.tolerances import NEARLY_RISKLESS
from jaxport.solver.variance_kernel.critical_line import KernelGoal
from jaxport.solver.variance_kernel.problem import VarianceProblem, padded_problem, padded_slots


class Arguments(NamedTuple):
    problem: VarianceProblem
    goal: KernelGoal
    start: Float[AnyArray, " N+1"]  # the search begins with the largest of these weights


class Job(ABC):
    """One problem and its goal. `level` is the risk-free rate, the target or the risk aversion."""

    arguments: Arguments
    slots: int
    effort: float

    def __init__(self, number: int, instance: Instance, goal: Goal, level: float) -> None:
        self.number = number  # the caller's own
        self.instance = instance
        self.goal = goal
        self.level = level

    @abstractmethod
    def weights(self, support: HostPortfolios) -> Weights | None:
        """Return the kernel's support as one row of weights, or None if the default solver is likely to do better."""


def job_for(number: int, instance: Instance, goal: Goal, level: float, is_one_of_many: bool) -> Job | None:
    """Return None unless the kernel alone is the quickest way to as good a portfolio as the default solver finds."""
    mandate = instance.mandate
    if not (instance.risk.is_variance or goal in VARIANCE_GOALS) or is_searched_by_dual(instance, mandate):
        return None
    fewest, most = mandate.count_range
    if mandate.needs_intervals:
        n_assets = int((mandate.eligible & (True if mandate.legs is None else mandate.legs.factor > 0)).sum())
        is_solved_in_a_tree = mandate.lot is not None and n_assets <= settings.SMALL_MARKET_IN_LOTS
        has_trade_off = goal in TRADE_OFF_GOALS
        if is_solved_in_a_tree or not 0 < most >= fewest or not (has_trade_off or mandate.lot is None):
            return None
        job = _ChangesJob(number, instance, goal, level)
        return job if job.slots <= settings.MOST_KERNEL_ONLY_VARIABLES else None
    if mandate.lot is not None or mandate.max_cash:
        return None
    n_pieces = 1 + len(mandate.breakpoints)
    if mandate.is_convex:  # the host solves one of these long before a kernel is compiled
        suits = is_one_of_many and n_pieces * len(mandate) <= settings.MOST_CONVEX_KERNEL_VARIABLES
    else:
        suits = fewest <= most and 0 < n_pieces * most <= settings.MOST_KERNEL_ONLY_VARIABLES
    return _HoldingsJob(number, instance, goal, level) if suits else None


def _as_arrays(goal: KernelGoal) -> KernelGoal:
    return jax.tree.map(partial(np.asarray, dtype=float), goal)


class _HoldingsJob(Job):
    """A search over which assets are held."""

    def __init__(self, number: int, instance: Instance, goal: Goal, level: float) -> None:
        super().__init__(number, instance, goal, level)
        mandate = instance.mandate
        problem = padded_problem(instance, mandate)
        holdings = numbered(mandate.breakpoints[0] if mandate.breakpoints else np.zeros(len(mandate)))
        wanted = kernel_goal(goal, level, pieces_of(mandate), instance.variance.scale)
        self.arguments = Arguments(problem, _as_arrays(wanted), padded(holdings, problem.size))
        self.slots = len(mandate) if mandate.is_convex else padded_slots(mandate.count_range[1])
        self.effort = settings.SIDE_CONSTRAINT_EFFORT if mandate.rows or mandate.counts else settings.KERNEL_ONLY_EFFORT

    def weights(self, support: HostPortfolios) -> Weights | None:
        instance = self.instance
        weights = without_rounding_noise(to_weights(Portfolios(*(x[None] for x in support)), len(instance.mandate)))
        if not meets_goal(instance, self.goal, self.level, weights) or _is_a_knapsack(instance.mandate, weights[0]):
            return None
        return None if self.goal == "min_risk" and _holds_a_twin(instance, weights) else weights


class _ChangesJob(Job):
    """A search over which weights leave their rest, and for which interval. Lots are rounded afterwards."""

    def __init__(self, number: int, instance: Instance, goal: Goal, level: float) -> None:
        super().__init__(number, instance, goal, level)
        self._layout = ChangeLayout(instance)
        self._relaxation = IntervalRelaxation(replace(instance, risk=instance.variance), Budget())
        self._target = level if goal == "target_return" else -np.inf
        wanted = kernel_goal(goal, level, self._layout.rows, instance.variance.scale)
        self._risk_tolerance = float(wanted.level)
        self._most = self._layout.most_changes
        self.slots = padded_slots(self._most)
        start = np.zeros(self._layout.problem.size)
        if self._most > settings.MOST_STEPPED_SLOTS and goal in TRADE_OFF_GOALS:
            root = self._relaxation.root
            relaxed = self._relaxation.solve(
                root, self._target, self._relaxation.form.table.rest, np.inf, self._risk_tolerance
            )
            self.slots = self._layout.slots_for(relaxed.weights[None])
            numbers, distances = self._layout.supports_near(relaxed.weights[None], self.slots)
            start[numbers] = distances
        self.arguments = Arguments(self._layout.problem, _as_arrays(wanted), start)
        self.effort = _effort_on_changes(instance.mandate, goal)

    def weights(self, support: HostPortfolios) -> Weights | None:
        instance = self.instance
        if self._most > self.slots == np.count_nonzero(support.weights):
            return None
        _, signed = self._layout.solution(*support)
        if instance.mandate.lot is None:
            weights = self._relaxation.cleaned(signed, self._target)[None]
        else:
            rounder = JointRounder(self._relaxation, is_thorough=False)
            weights = rounder.best_for(signed, self._target, self._risk_tolerance)
        return weights if meets_goal(instance, self.goal, self.level, weights) else None


def _effort_on_changes(mandate: Mandate, goal: Goal) -> float:
    if goal == "min_risk" and mandate.lot is not None:
        return settings.ROUNDED_LEAST_RISK_EFFORT
    if goal == "risk_aversion":
        return settings.KERNEL_ONLY_CHANGES_EFFORT * settings.RISK_AVERSION_CHANGE_FACTOR
    is_small = len(mandate) <= settings.SMALL_MARKET
    return settings.KERNEL_ONLY_CHANGES_EFFORT * (settings.SMALL_MARKET_CHANGE_FACTOR if is_small else 1)


def _is_a_knapsack(mandate: Mandate, weights: ByAsset) -> bool:
    """Tell whether unequal buy-ins or fixed weights take most of the capital in a large market. Diving does better."""
    is_optional = mandate.eligible & ~mandate.required
    floors = mandate.floor[is_optional]
    is_hard = len(set(floors)) > 1 or (floors == mandate.cap[is_optional]).all()
    takes_most = (weights > 0) @ mandate.floor > settings.BINDING_BUY_IN_SHARE
    return bool(takes_most and len(floors) > settings.SMALL_MARKET and is_hard)


def _holds_a_twin(instance: Instance, weights: Weights) -> bool:
    """Tell whether another asset has the same risk as a holding, and so ties with it at a return of its own."""
    variances = instance.covariance.diagonal()
    held = np.flatnonzero(weights[0])
    of_differences = variances[held, None] + variances - 2 * instance.covariance.block(held, np.arange(len(variances)))
    is_twin = (of_differences < NEARLY_RISKLESS * instance.variance.scale) & instance.mandate.eligible
    return bool(is_twin.sum() > len(held))
