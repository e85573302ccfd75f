"""The default solver at target returns: a method, then whole lots if there are any, and bounds if the risk has them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from jaxport.arrays import ByAsset, ByTarget, Weights, WeightsByTarget
from jaxport.errors import InputError
from jaxport.kernels.random import seed_sequence
from jaxport.problem.feasibility import FeasibleSet
from jaxport.problem.instance import Instance
from jaxport.problem.interval_form import has_interval_form
from jaxport.runtime.progress import Report
from jaxport.solver import settings
from jaxport.solver.branch_and_bound.tree import GapReport, Tree
from jaxport.solver.convex.projection import project_or_drop
from jaxport.solver.convex.relaxations import VarianceRelaxation
from jaxport.solver.factor_dual import has_useful_dual
from jaxport.solver.lots.fees import only_pays_more_fees, targets_before_fees
from jaxport.solver.lots.rounding import LotStep
from jaxport.solver.methods.factor import FactorMethod
from jaxport.solver.methods.intervals import IntervalMethod
from jaxport.solver.methods.method import ExactMethod, Method, Solutions
from jaxport.solver.methods.scenario import ScenarioMethod
from jaxport.solver.methods.variance import VarianceMethod
from jaxport.solver.request import Context, Request
from jaxport.solver.tolerances import MIP_GAP, SAME_OBJECTIVE, SMALLEST_COMPARED_RISK

if TYPE_CHECKING:
    from jaxport.solver.methods.gradient import GradientMethod


@dataclass(frozen=True)
class TargetSolver:
    """Finds the portfolios of least risk that keep every limit at given targets."""

    context: Context
    method: Method
    lots: LotStep | None
    by_intervals: IntervalMethod | None = None  # it rounds to lots jointly, and in a small market exactly

    @property
    def bounding(self) -> ExactMethod | None:
        """The method, if it gives bounds and proofs."""
        return self.method if isinstance(self.method, ExactMethod) else None

    def remember(self, weights: Weights) -> None:
        """Add feasible portfolios to start from."""
        if self.lots is not None:
            self.lots.remember(weights)
            weights = project_or_drop(self.method.subproblem, weights)
        self.method.pool.add(weights)

    def at(self, targets: ByTarget, effort: float = 1.0, time_share: float = 1.0, is_final: bool = True) -> Solutions:
        """Return the best weights found for each of the rising targets. Minus infinity asks for the least risk.

        Targets that only guide a search are not `is_final`, and their lots get no tree.
        """
        weights, tree = self.continuous(targets, effort, time_share)
        mandate = self.context.instance.mandate
        if self.bounding is None and mandate.fees is not None and np.isfinite(targets).any():
            for overshoot in settings.FEE_OVERSHOOTS:
                raised = self.method.reachable(targets_before_fees(mandate, weights, targets, overshoot))
                weights = self.method.search(np.maximum.accumulate(raised), 0.0, time_share).weights
        return Solutions(self.in_lots(weights, targets, effort, is_final), tree)

    def continuous(self, targets: ByTarget, effort: float, time_share: float) -> Solutions:
        """Return the method's own weights. Under a time limit, it leaves some of the time for any lots."""
        budget = self.context.budget
        if self.by_intervals is None or (limit := budget.time_limit) is None:
            return self.method.solve(targets, effort, time_share)
        with budget.ending_at(limit - settings.LOTS_TIME_SHARE * max(budget.seconds_left, 0)):
            return self.method.solve(targets, effort, time_share)

    def in_lots(
        self, weights: WeightsByTarget, targets: ByTarget, effort: float = 1.0, is_final: bool = True
    ) -> WeightsByTarget:
        """Return the best whole lots after a search from the method's weights, or with no lots those weights."""
        if self.lots is None:
            return weights
        rounded = self.lots.best_at(weights, targets, effort)
        if self.by_intervals is None or self.bounding is None:
            return rounded
        self.by_intervals.pool.add(rounded)
        self.by_intervals.round_to_lots(weights, self.by_intervals.reachable(targets), effort * is_final)
        return self._with_lots_of(self.by_intervals, targets)

    def _with_lots_of(self, method: IntervalMethod, targets: ByTarget) -> WeightsByTarget:
        """Take over what that method has found and proven, and return the best whole lots."""
        assert self.lots is not None and self.bounding is not None
        self.bounding.adopt_bounds(method)
        found = method.pool.best_at(method.reachable(targets))
        is_churned = only_pays_more_fees(self.context.scorer, found, self.lots.pool.best_at(targets))
        self.lots.remember(found[~is_churned])
        return self.lots.pool.best_at(targets)

    def prove(
        self,
        targets: ByTarget,
        found: Weights,
        report: Report,
        sufficient: ByTarget | None = None,
        tree: Tree | None = None,
    ) -> WeightsByTarget:
        """Return for each target the best of `found`, or a safer portfolio that the proof came upon.

        The proof ends at bounds that are `sufficient`, and resumes the `tree` that `at` gave for the same targets.
        """
        self.remember(found)
        before = self.method.pool.best_among(found, targets)
        after = self._close_gaps(targets, showing_gaps(report), sufficient, tree)
        if self.by_intervals is not None and self.by_intervals.is_small:
            self.by_intervals.pool.add(after)
            self.by_intervals.prove(targets, showing_gaps(report), sufficient)
            after = self._with_lots_of(self.by_intervals, targets)
        # A tie stays with the portfolio that was chosen for its return.
        reached = self.method.subproblem.reaches(before, targets)
        return np.array(
            [old if ok and not self.is_safer(new, old) else new for old, new, ok in zip(before, after, reached)]
        )

    def is_safer(self, challenger: ByAsset, incumbent: ByAsset) -> bool:
        """Tell whether the challenger has less risk by more than rounding."""
        before, after = self.context.scorer.risk(np.array([incumbent, challenger]))
        size = max(abs(before), SMALLEST_COMPARED_RISK * self.context.instance.risk.scale)
        return not after >= before - SAME_OBJECTIVE * size

    def _close_gaps(
        self, targets: ByTarget, report: GapReport, sufficient: ByTarget | None, tree: Tree | None
    ) -> WeightsByTarget:
        assert self.bounding is not None, "check_provable refuses other risks"
        if self.method.mandate.is_convex:
            return self.at(targets).weights
        risk = self.context.scorer.risk
        before = risk(self.method.pool.best_at(targets))
        proven = self.bounding.prove(targets, report, sufficient, tree)
        if (is_better := risk(proven) < before).any():
            self.in_lots(proven[is_better], targets[is_better])
        return (self.method if self.lots is None else self.lots).pool.best_at(targets)


def solver_for(
    context: Context, request: Request, run: int = 0, starts: Weights | None = None, proof: Report | None = None
) -> TargetSolver:
    """Choose the method that suits the instance. With `proof`, its searches will be proven, and report there."""
    if not context.instance.is_solved_exactly:
        return _gradient_solver(context, request, run, starts)[0]
    rng = np.random.default_rng(seed_sequence(request.seed, run))
    feasible = context.feasible
    if feasible.mandate.needs_intervals:
        by_intervals = IntervalMethod(context, feasible, _relaxation(context, feasible), rng, request.effort)
        solver = TargetSolver(context, by_intervals, lots=None)
        if starts is not None:
            solver.remember(starts)
        return solver
    gap_report = None if proof is None else showing_gaps(proof)

    # An exact solve can leave cash as the lots and their fees will.
    searched = feasible.without_lots
    relaxation = _relaxation(context, feasible if feasible.mandate.fees is None else searched)
    method: ExactMethod
    if not context.instance.risk.is_variance:
        method = ScenarioMethod(context, searched, relaxation, rng, request.effort)
    else:
        has_dual = not searched.mandate.is_convex and has_useful_dual(context.instance, searched.mandate)
        kind = FactorMethod if has_dual else VarianceMethod
        method = kind(context, searched, relaxation, rng, request.effort, gap_report)
    in_lots = None
    if feasible.mandate.lot is not None and has_interval_form(feasible.mandate):
        in_lots = IntervalMethod(
            context, feasible, method.relaxation, rng, request.effort, has_perspective=request.prove
        )
    solver = TargetSolver(context, method, _lot_step(context, method), in_lots)
    if starts is not None:
        solver.remember(starts)
    return solver


def efficient_surface(context: Context, request: Request, run: int, starts: Weights | None, points: int) -> Weights:
    """Return about this many portfolios that trade three or more objectives against each other."""
    solver, method = _gradient_solver(context, request, run, starts)
    found = method.surface(points)
    return found if solver.lots is None else solver.lots.nearest(found)


def _gradient_solver(
    context: Context, request: Request, run: int, starts: Weights | None
) -> "tuple[TargetSolver, GradientMethod]":
    # optax takes a while to import, and the exact methods have no use for it.
    from jaxport.solver.methods.gradient import GradientMethod

    if context.instance.mandate.needs_intervals:
        raise InputError(
            f"{context.instance.criteria[-1].name} cannot be combined with max_trades, min_trade, "
            "fixed_cost or concentration, nor with whole lots that have a rule on single trades, or with costs and "
            "short positions or a net other than 1. "
            "Use a built-in risk with no extra objective, or leave those out."
        )
    rng = np.random.default_rng(seed_sequence(request.seed, run))
    feasible = context.feasible
    method = GradientMethod(context, feasible.fully_invested, _relaxation(context, feasible), rng, request.effort)
    solver = TargetSolver(context, method, _lot_step(context, method))
    solver.remember(method.evolve_starts(request, run) if starts is None else starts)
    return solver, method


def _relaxation(context: Context, feasible: FeasibleSet) -> VarianceRelaxation:
    return VarianceRelaxation(context.instance, feasible.mandate, feasible.highest, context.budget)


def _lot_step(context: Context, method: Method) -> LotStep | None:
    if context.instance.mandate.lot is None:
        return None
    return LotStep(context, method.rng, method.effort, method.subproblem.return_slack)


def check_provable(instance: Instance) -> None:
    """Refuse, before any search, a proof that cannot be given."""
    if not instance.is_solved_exactly:
        other = instance.criteria[-1]
        raise InputError(
            f"A proof is only for a built-in risk and the return. This problem has {other.name}, so do not ask for one."
        )
    size = int(instance.mandate.eligible.sum())
    if instance.risk.is_variance and size > settings.MOST_PROVEN_ASSETS and not instance.mandate.is_convex:
        raise InputError(
            f"A proof is for at most {settings.MOST_PROVEN_ASSETS:,} assets, not {size:,}. "
            "Exclude some, or do not ask for one."
        )


def showing_gaps(report: Report) -> GapReport:
    """Turn a progress report into one of the widest gap. The bar fills as that falls."""
    first_gap = MIP_GAP

    def show(gap: float) -> None:
        nonlocal first_gap
        first_gap = max(first_gap, gap)
        shown = f"{gap / (1 - gap):.2%}" if gap < 0.5 else "over 100%"
        report(min(1.0, (first_gap - gap + MIP_GAP) / first_gap), f"proving, gap {shown}")

    return show
