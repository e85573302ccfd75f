"""Convex relaxations at any targets. Each is a frontier in its own right, a start for the search and a lower bound."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxport.arrays import ByAsset, ByPortfolio, ByTarget, WeightsByTarget
from jaxport.problem.instance import Instance
from jaxport.problem.losses import Losses
from jaxport.problem.mandate import Mandate
from jaxport.problem.pieces import RETURN_ROW, pieces_of
from jaxport.solver.budget import Budget
from jaxport.solver.convex.active_set import Point, Program, dual_bound, minimise
from jaxport.solver.convex.column_generation import least_risk_in
from jaxport.solver.convex.regions import NodeRelaxation
from jaxport.solver.convex.subproblem import Subproblem, return_tolerance
from jaxport.solver.factor_dual import FactorDual, has_useful_dual
from jaxport.solver.factor_kernel.optimum import Relaxed
from jaxport.solver.tolerances import NEGLIGIBLE_WEIGHT
from jaxport.solver.variance_split import split_by_factors


class RelaxedSolutions(NamedTuple):
    """The relaxation's solution at each of some targets."""

    weights: WeightsByTarget
    reduced_costs: WeightsByTarget  # what holding a little of an asset would cost; infinite if it is not eligible
    multipliers: Float[np.ndarray, "T R"]

    @property
    def scores(self) -> WeightsByTarget:
        """Ranks the held assets by weight, and below them the others by how nearly they were held."""
        return np.where(self.weights > 0, self.weights, -abs(self.reduced_costs))


def _nearest_return(solved: Iterable[float], target: float) -> float:
    """Return the solved return to start from. For the least risk, that is the lowest."""
    returns = np.array(list(solved))
    return returns.min() if target == -np.inf else returns[abs(returns - target).argmin()]


class LowerBounds(NamedTuple):
    """For each portfolio, a risk that no feasible portfolio at its target is under."""

    risks: ByPortfolio
    # A portfolio meets its target and limits only to a tolerance. Where the frontier is steep, as between two assets of
    # nearly the same mean, that alone can put its risk this far under a valid bound.
    rounding: ByPortfolio


class Tangents:
    """Lines that lie under the frontier: every feasible portfolio has at least their risk at its return."""

    def __init__(self, mandate: Mandate, least_risk: float) -> None:
        # The weights add up to 1 at most, so the slope and the kink each take off at most the steepness. Any target
        # under this, such as minus infinity, thus asks for as little as this one does.
        self._lowest = mandate.net_return.at_zero - 3 * mandate.net_return.steepness
        if (fixed_costs := mandate.net_return.step) is not None:
            self._lowest -= abs(fixed_costs.amount).sum()
        self._return_tolerance = return_tolerance(mandate)
        self._lines = [(0.0, least_risk, 0.0)]

    def add(self, target: float, risk: float, slope: float) -> None:
        """A dual bound is linear in the target, with the return row's multiplier as its slope."""
        self._lines.append((target if slope else 0.0, risk, slope))

    def __call__(self, targets: ByTarget) -> ByTarget:
        touching, risks, slopes = np.array(self._lines).T
        return (risks + slopes * (np.maximum(targets, self._lowest)[:, None] - touching)).max(1)

    def rounding(self, targets: ByTarget) -> ByTarget:
        """Return how far the bounds fall when the targets are lowered by the tolerance on a return."""
        bounds = self(targets)
        with np.errstate(invalid="ignore"):
            return np.where(np.isfinite(bounds), bounds - self(targets - self._return_tolerance), 0)


class VarianceRelaxation:
    """Solves the relaxation of the variance at any targets. `lower_bound` is tight at those solved so far."""

    def __init__(self, instance: Instance, mandate: Mandate, feasible: ByAsset, budget: Budget) -> None:
        self._mandate = mandate.relaxation
        self._budget = budget
        self._subproblem = Subproblem(instance, self._mandate)
        self._assets = np.flatnonzero(self._mandate.eligible)
        self._by_return = {float(self._mandate.net_return(feasible)): self._subproblem.start(feasible, self._assets)}
        self.lower_bound = Tangents(self._mandate, least_risk=0.0)
        # Pivoting adds only some of the missing assets at each step, and a wide portfolio lacks thousands.
        self._has_dual = has_useful_dual(instance, self._mandate)
        self._instance = instance
        self._of_dual: Relaxed | None = None  # the last solution, which starts the next

    def at(self, targets: ByTarget) -> RelaxedSolutions:
        """Solve for the least variance at each reachable target. Minus infinity asks for the least of all.

        Once the time is up, a target gets a blend of the solutions on either side.
        """
        subproblem = self._subproblem
        assets = self._assets
        is_late = self._budget.out_of_time
        program = subproblem.program(assets, -np.inf)
        weights = np.zeros((len(targets), len(self._mandate)))
        reduced_costs = np.full_like(weights, np.inf)
        multipliers = np.zeros((len(targets), len(program.row_low)))
        # From the top, where few assets are held, each solution starts the next.
        for row in np.argsort(-targets):
            target = float(targets[row])
            program.row_low[RETURN_ROW] = subproblem.pieces.scaled(target)
            start = self._by_return[_nearest_return(self._by_return, target)]
            if self._has_dual and target < max(self._by_return) and not is_late():
                start = self._start_from_dual(program, target) or start
            point = None if is_late() else minimise(program, start, is_late)
            if point is None or is_late():
                weights[row] = subproblem.weights(self._blend(target), assets)
                reduced_costs[row, assets] = 0
                continue
            weights[row] = subproblem.weights(point, assets)
            multipliers[row] = point.multipliers
            reduced_costs[row, assets] = program.reduced_costs(point).reshape(len(assets), -1)[:, -1]
            self._by_return[float(self._mandate.net_return(weights[row]))] = point
            slope = -2 * point.multipliers[RETURN_ROW] * subproblem.variance_unit / subproblem.pieces.return_scale
            self.lower_bound.add(target, dual_bound(program, point) * subproblem.variance_unit, slope)
        return RelaxedSolutions(weights, reduced_costs, multipliers)

    @cached_property
    def _dual(self) -> FactorDual:
        return FactorDual(self._mandate, split_by_factors(self._instance, self._mandate), self._budget)

    def _start_from_dual(self, program: Program, target: float) -> Point | None:
        """Return the dual's solution, unless it has found none. Its bound is kept too, since that rounds less."""
        trade_off = self._dual.at_target(target)
        self._of_dual = self._dual.relax(trade_off, self._of_dual)
        weights = self._dual.columns(self._of_dual)
        if not self._mandate.violation(weights[None])[0] < NEGLIGIBLE_WEIGHT:
            self._of_dual = None
            return None
        self.lower_bound.add(*self._dual.tangent(trade_off, self._of_dual))
        return program.point_at(self._subproblem.start(weights, self._assets).x)

    def _blend(self, target: float) -> Point:
        returns = np.sort(list(self._by_return))
        place = float(np.interp(target, returns, np.arange(len(returns))))
        below, above = (self._by_return[returns[whole(place)]] for whole in (math.floor, math.ceil))
        return below._replace(x=below.x + place % 1 * (above.x - below.x))


class _SolvedTarget(NamedTuple):
    weights: ByAsset
    reduced_costs: ByAsset
    departure: ByAsset  # from the weights of least variance


class ScenarioRelaxation:
    """Solves the relaxation of a scenario risk at any targets. Risks are in the units of `Losses`."""

    def __init__(self, losses: Losses, mandate: Mandate, budget: Budget) -> None:
        self._losses = losses
        self._mandate = mandate
        self._budget = budget
        self.nodes = NodeRelaxation(mandate)
        self.tangents = Tangents(mandate, losses.least_risk)
        self._solved: dict[float, _SolvedTarget] = {}

    def at(self, targets: ByTarget, by_variance: RelaxedSolutions, time_share: float = 1.0) -> RelaxedSolutions:
        """Solve each target from its portfolio of least variance, which stands in where there is no time."""
        weights: WeightsByTarget = by_variance.weights.copy()
        reduced_costs = by_variance.reduced_costs.copy()
        # From the top, where few assets are held.
        for row in np.argsort(-targets):
            target = float(targets[row])
            if target not in self._solved and not self._budget.out_of_time(time_share):
                self._solve(target, weights[row], reduced_costs[row])
            if target in self._solved:
                weights[row], reduced_costs[row], _ = self._solved[target]
        if not all(map(self.has_solved, targets)):
            self._budget.stopped_early = True
        return RelaxedSolutions(weights, reduced_costs, by_variance.multipliers)

    def has_solved(self, target: float) -> bool:
        return float(target) in self._solved

    def _solve(self, target: float, of_variance: ByAsset, reduced_costs: ByAsset) -> None:
        guess = of_variance
        if self._solved:
            nearest = self._solved[_nearest_return(self._solved, target)]
            guess = np.maximum(of_variance + nearest.departure, 0)
            reduced_costs = nearest.reduced_costs
        region = self.nodes.region(self.nodes.root, target)
        solved = least_risk_in(region, self._losses, guess, self._budget, scores=-reduced_costs)
        slope = -solved.multipliers[RETURN_ROW] / pieces_of(self._mandate).return_scale
        self.tangents.add(target, solved.bound, slope)
        if not self._budget.out_of_time():
            reduced_costs = np.full(len(guess), np.inf)
            reduced_costs[region.assets] = solved.reduced_costs[:, -1]
            self._solved[target] = _SolvedTarget(solved.weights, reduced_costs, solved.weights - of_variance)
