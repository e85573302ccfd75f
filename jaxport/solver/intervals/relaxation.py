"""The least risk in the envelope of a domain, for any built-in risk, with a Lagrangian bound over its intervals."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxport.arrays import ByAsset
from jaxport.market.covariance import Covariance
from jaxport.market.factor_covariance import FactorCovariance
from jaxport.problem.instance import Instance
from jaxport.problem.interval_form import Choice, SignedWeights, interval_form
from jaxport.problem.intervals import Intervals
from jaxport.problem.pieces import RETURN_ROW
from jaxport.solver import settings
from jaxport.solver.budget import Budget
from jaxport.solver.convex.active_set import Program, minimise
from jaxport.solver.convex.column_generation import least_risk_in
from jaxport.solver.convex.regions import Region
from jaxport.solver.intervals.domain import Domain, root_of
from jaxport.solver.intervals.envelope import Envelope, envelope_of
from jaxport.solver.tolerances import (
    BOUND_ROUNDING,
    NEGLIGIBLE_WEIGHT,
    NO_VIOLATION,
    RETURN_SLACK,
)


class NodeSolution(NamedTuple):
    """Weights, and what their multipliers prove. Risks are in units of a typical asset's."""

    weights: SignedWeights
    gradient: SignedWeights  # or a subgradient, of the risk
    multipliers: Float[np.ndarray, " M"]  # negative on a lower limit, positive on an upper one
    bound: float
    reduced_costs: Float[np.ndarray, "I N"]  # what choosing each interval would add to the bound


def lagrangian_bound(
    table: Intervals, domain: Domain, target: float, gradient: SignedWeights, multipliers: Float[np.ndarray, " M"]
) -> tuple[float, Float[np.ndarray, "I N"]]:
    """Return a lower bound on gradient . w in the domain, and the reduced costs. It holds for any multipliers."""
    limits = np.where(multipliers > 0, table.row_high, table.row_low_at(target))
    multipliers = np.where(np.isfinite(limits), multipliers, 0)
    charges = multipliers * np.where(np.isfinite(limits), limits, 0)
    slopes, intercepts = table.priced(multipliers)
    slopes += gradient
    costs = np.minimum(slopes * domain.low, slopes * domain.high) + intercepts
    costs[~domain.allowed] = np.inf
    least = costs.min(0)
    rounding = BOUND_ROUNDING * (abs(least).sum() + abs(charges).sum() + abs(multipliers).sum())
    return float(least.sum() - charges.sum() - rounding), costs - least


class IntervalRelaxation:
    """Solves the convex problem of any domain of the instance's mandate."""

    def __init__(self, instance: Instance, budget: Budget) -> None:
        self.instance = instance
        self.mandate = instance.mandate
        self.form = interval_form(self.mandate)
        self.root = root_of(self.form.table)
        self._budget = budget

    def solve(
        self, domain: Domain, target: float, guess: SignedWeights, cutoff: float = np.inf, risk_tolerance: float = 0.0
    ) -> NodeSolution:
        """Minimise the risk at a target, from a guess. An LP stops short once its bound is above `cutoff`.

        A variance may be traded against twice `risk_tolerance` times the return row. The bound is on the risk alone.
        """
        table = self.form.table
        envelope = envelope_of(self.form, domain, target)
        columns = self.form.as_columns(self.mandate, guess)
        if not len(envelope.region.assets):
            columns, gradient = np.zeros((2, len(columns)))
            of_region = np.zeros(len(envelope.sources))
            offset = 0.0
        elif (losses := self.instance.risk.losses) is None:
            columns, of_region = self._least_variance(envelope, columns, risk_tolerance)
            gradient = 2 * self.instance.covariance.times(columns) / self.instance.variance.scale
            offset = float(gradient @ columns) / 2
        else:
            found = least_risk_in(envelope.region, losses, columns, self._budget, cutoff)
            columns = found.weights
            of_region = found.multipliers
            gradient = losses.table @ found.subgradient
            offset = envelope.region.least(found.reduced_costs, found.multipliers) - found.bound
        gradient = gradient[self.form.columns.long]
        multipliers = envelope.multipliers(of_region, len(table.row_low))
        bound, reduced_costs = lagrangian_bound(table, domain, target, gradient, multipliers)
        # By Farkas's lemma, multipliers that bound zero by more than zero show that no weights keep the rows.
        is_suspect = not envelope.region.nearly_holds(columns[envelope.region.assets], NO_VIOLATION)
        room = 2 * RETURN_SLACK * abs(multipliers).sum()
        if is_suspect and lagrangian_bound(table, domain, target, 0 * gradient, multipliers)[0] > room:
            bound = np.inf
        return NodeSolution(self.form.columns.signed(columns), gradient, multipliers, bound - offset, reduced_costs)

    def solve_choice(
        self, choice: Choice, target: float, guess: SignedWeights, risk_tolerance: float = 0.0
    ) -> NodeSolution:
        """Solve with each weight in its chosen interval."""
        return self.solve(self.root.fixed_to(choice), target, guess, np.inf, risk_tolerance)

    def gains(self, solution: NodeSolution, choice: Choice) -> SignedWeights:
        """Return, at a solution's prices, the steepest fall of the risk as each weight goes into another interval."""
        table = self.form.table
        slopes = solution.gradient + table.priced(solution.multipliers)[0]
        directions = np.sign(table.low + table.high - 2 * solution.weights)
        is_other = table.allowed & (np.arange(len(slopes))[:, None] != choice)
        return np.where(is_other, -directions * slopes, -np.inf).max(0)

    def violation(self, weights: SignedWeights, choice: Choice, target: float) -> Float[np.ndarray, " M"]:
        """Return how far each row is above its limits, or if negative below them."""
        table = self.form.table
        slopes, intercepts = table.terms(choice)
        totals = slopes @ weights + intercepts.sum(1)
        return totals - totals.clip(table.row_low_at(target), table.row_high)

    def cleaned(self, weights: SignedWeights, target: float) -> ByAsset:
        """Return weights as columns, without a solver's rounding errors. The caller checks that they are feasible."""
        choice = self.form.choice_of(weights)
        weights = self.form.within(weights, choice)
        if NO_VIOLATION < abs(self.violation(weights, choice, target)).sum() < NEGLIGIBLE_WEIGHT:
            region = envelope_of(self.form, self.root.fixed_to(choice), target).region
            weights = self.form.without_rounding(self.form.columns.signed(self._nearest(region, weights)))
        return self.form.as_columns(self.mandate, weights)

    def _least_variance(self, envelope: Envelope, guess: ByAsset, risk_tolerance: float) -> tuple[ByAsset, np.ndarray]:
        """Return the columns, and the multipliers of the variance itself, which is twice a program's objective."""
        region = envelope.region
        program = _program(region, self.instance.covariance.among(region.assets), self.instance.variance.scale)
        program = program._replace(linear=-risk_tolerance * envelope.units[RETURN_ROW] * program.rows[RETURN_ROW])
        start = program.point_at(region.split(guess[region.assets]).ravel())
        # Block pivots cycle on two pieces of one weight, and on the infeasible nodes that a small market has many of.
        has_pieces = (region.upper > region.lower).sum(1).max() > 1
        in_blocks = len(region.assets) > (settings.MOST_DENSELY_SPLIT_ASSETS if has_pieces else settings.SMALL_MARKET)
        point = minimise(program, start, self._budget.overtime().out_of_time, in_blocks)
        self._budget.evaluations += 1
        return self._summed(region, point.x), 2 * point.multipliers

    def _nearest(self, region: Region, weights: SignedWeights) -> ByAsset:
        size = len(region.assets)
        columns = self.form.as_columns(self.mandate, weights)[region.assets]
        program = _program(region, FactorCovariance(np.zeros((size, 0)), np.zeros((0, 0)), np.ones(size)), 1.0)
        program = program._replace(linear=-columns[program.owner])
        return self._summed(region, minimise(program, program.point_at(region.split(columns).ravel())).x)

    def _summed(self, region: Region, pieces: np.ndarray) -> ByAsset:
        columns = np.zeros(len(self.mandate))
        columns[region.assets] = pieces.reshape(region.lower.shape).sum(1)
        return columns


def _program(region: Region, covariance: Covariance, scale: float) -> Program:
    size, n_pieces = region.lower.shape
    owner = np.repeat(np.arange(size), n_pieces)
    rows = region.rows.reshape(len(owner), -1).T.copy()
    bounds = region.lower.ravel(), region.upper.ravel()
    return Program(covariance, scale, owner, np.zeros(len(owner)), *bounds, rows, region.row_low, region.row_high)
