"""The method for mandates with intervals, and for whole lots in a small market. It takes any built-in risk."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from jaxport.arrays import ByTarget, WeightsByTarget
from jaxport.market.factor_covariance import FactorCovariance
from jaxport.problem.interval_form import SignedWeights
from jaxport.solver import settings
from jaxport.solver.convex.relaxations import Tangents
from jaxport.solver.factor_dual import FactorDual, is_searched_by_dual
from jaxport.solver.factor_kernel.optimum import Relaxed
from jaxport.solver.incumbents import Incumbents
from jaxport.solver.intervals.change_search import ChangeLayout
from jaxport.solver.intervals.domain import propagated
from jaxport.solver.intervals.neighbourhoods import search_neighbourhoods
from jaxport.solver.intervals.relaxation import IntervalRelaxation, NodeSolution
from jaxport.solver.intervals.tree import ChoiceSolver, IntervalTree, Node
from jaxport.solver.local_search.variance_search import VarianceSearch
from jaxport.solver.lots.joint_rounding import JointRounder
from jaxport.solver.methods.method import ExactMethod, Solutions
from jaxport.solver.pareto import coarse_to_fine
from jaxport.solver.tolerances import LEAST_ELIMINATED_VARIANCE, MIP_GAP
from jaxport.solver.variance_split import split_by_factors, split_densely


@dataclass(eq=False)
class IntervalMethod(ExactMethod):
    """Bounds each target, searches with a kernel where one suits, and goes on in a tree. It rounds to lots itself."""

    # The perspective relaxation has to be compiled, which does not pay for what is left after another method's search.
    has_perspective: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._envelope = IntervalRelaxation(self.instance, self.budget)
        self._form = self._envelope.form
        self._choices = ChoiceSolver(
            self._envelope, None if self._form.lot is None else JointRounder(self._envelope, is_thorough=True)
        )
        losses = self.instance.risk.losses
        self._tangents = Tangents(self.mandate, 0.0 if losses is None else losses.least_risk)
        root = propagated(self._form.table, self._envelope.root)
        assert root is not None  # the highest return is feasible
        self._root = root
        self.is_small = len(self._form.columns.long) <= settings.SMALL_MARKET
        self._has_cheap_nodes = len(self._form.columns.long) <= settings.MOST_DENSELY_SPLIT_ASSETS
        self._least_gap = 0.0 if self._form.lot is None else MIP_GAP  # fine lots offer endless smaller gains
        self._by_envelope: dict[float, NodeSolution] = {}  # by target
        self._by_perspective: dict[float, Relaxed] = {}

    def tighten_bounds(self, targets: ByTarget) -> None:
        targets = self.reachable(targets)
        tree = self._new_tree(targets)
        self._close_gaps(tree, self.effort)
        self._learn_from(tree)

    def round_to_lots(self, continuous: WeightsByTarget, targets: ByTarget, effort: float) -> None:
        """Add whole lots near another method's weights to the pool. Where rounding is costly, try other assets too."""
        incumbents = self._incumbents(targets)
        overtime = self.budget.overtime()
        signed = self._form.columns.signed(continuous)
        for row in coarse_to_fine(len(targets)):
            if not overtime.out_of_time():
                self._choices.offer(incumbents, row, self._form.choice_of(signed[row]), signed[row], bool(effort))
        self.pool.add(incumbents.weights)
        if not effort or not self.is_small or self.budget.out_of_time():
            return
        risks = self.scorer.risk(continuous)
        is_costly = self.scorer.risk(incumbents.weights) > risks + settings.COSTLY_ROUNDING * abs(risks)
        # Sphere decoding has tried nearby supports for a variance, which leaves a tree little to gain on a frontier.
        is_costly &= not self.instance.risk.is_variance or len(self._form.columns.long) <= settings.TINY_MARKET
        rows = np.flatnonzero(is_costly | (self.mandate.fees is not None) | (len(targets) <= settings.FEW_TARGETS))
        if len(rows):
            tree = self._new_tree(targets[rows])
            self._improve(tree, self.effort * effort, 1.0)
            self._learn_from(tree)

    def _most_proof_work(self, n_targets: int) -> float:
        return np.inf if self._form.lot is None else settings.LOT_PROOF_NODES * n_targets

    def bound_rounding(self, targets: ByTarget) -> ByTarget:
        return self._tangents.rounding(targets) * self.instance.risk.scale

    def _relaxation_bound(self, targets: ByTarget) -> ByTarget:
        return self._tangents(targets) * self.instance.risk.scale

    def _new_tree(self, targets: ByTarget) -> IntervalTree:
        """For a variance, try the envelope alone first. Where that closes every gap, nothing need be compiled."""
        if self.instance.risk.is_variance and self.has_perspective and self._has_cheap_nodes:
            tree = self._tree_with(None, targets)
            tree.close_narrow_gaps(settings.UNCOMPILED_NODES, np.inf, self._least_gap)
            if tree.gaps.max() <= self._least_gap:
                return tree
            self._learn_from(tree)
        return self._tree_with(self._dual, targets)

    def _tree_with(self, dual: FactorDual | None, targets: ByTarget) -> IntervalTree:
        """Solve the roots, by this dual or else by the envelope."""
        overtime = self.budget.overtime()
        guesses = self._form.columns.signed(self.pool.best_at(targets))
        for row in coarse_to_fine(len(targets)):
            if not overtime.out_of_time():
                guesses[row] = self._solve_root(dual, float(targets[row]), guesses[row])
        solved = (self._by_perspective.get(target) for target in targets.tolist())
        bounds = self.lower_bound(targets) / self.instance.risk.scale
        roots = [
            Node(bound, self._root, guess, None if relaxed is None else relaxed.multipliers)
            for bound, guess, relaxed in zip(bounds, guesses, solved)
        ]
        incumbents = self._incumbents(targets)
        self._try_known_choices(incumbents, bounds < incumbents.cutoffs)
        return IntervalTree(self._choices, dual, roots, incumbents, self.budget)

    def _search(self, targets: ByTarget, effort: float, time_share: float) -> Solutions:
        tree = self._new_tree(targets)
        is_open = tree.gaps > self._least_gap
        has_kernel = self.instance.risk.is_variance and effort > 0
        has_kernel = has_kernel and self._search_by_kernel(tree.incumbents, is_open, effort, time_share)
        if not has_kernel:
            tree.dive_at_each(self._least_gap)
        if effort:
            self._improve(tree, effort, time_share, has_kernel and self._form.lot is None)
        self._keep_bounds(tree)
        return Solutions(tree.incumbents.weights, tree)

    def _improve(self, tree: IntervalTree, effort: float, time_share: float, is_searched: bool = False) -> None:
        """Search near the incumbents, unless a kernel has done enough of that, and close the gaps that are cheap."""
        if not is_searched:
            patience = round(effort * settings.NEIGHBOURHOOD_PATIENCE / len(tree) ** 0.5)
            self._close_gaps(tree, effort * settings.BRIEF_SEARCH_SHARE)
            self._search_neighbourhoods(tree, max(patience, 1), time_share)
        self._close_gaps(tree, effort)

    @cached_property
    def _dual(self) -> FactorDual | None:
        """The perspective relaxation, if the risk is a variance with a diagonal to spare."""
        covariance = self.instance.covariance
        if not (self.has_perspective and self.instance.risk.is_variance) or not self._root.is_undecided.any():
            return None
        split = None
        specific = np.median(covariance.specific_variance) if isinstance(covariance, FactorCovariance) else 0.0
        if not self.is_small and specific > LEAST_ELIMINATED_VARIANCE * self.instance.variance.scale:
            split = split_by_factors(self.instance, self.mandate)
        elif self._has_cheap_nodes:
            split = split_densely(self.instance)
        return split and FactorDual(self.mandate, split, self.budget, by_intervals=True)

    def _solve_root(self, dual: FactorDual | None, target: float, guess: SignedWeights) -> SignedWeights:
        """Solve a target's relaxation once, keep its tangent, and return its weights."""
        if dual is None:
            return self._envelope_at(target, guess).weights
        if target not in self._by_perspective:
            relaxed = dual.relax_within(*self._root, dual.at_target(target), None, 0 * guess)
            touching, variance, slope = dual.tangent(dual.at_target(target), relaxed)
            if not np.isfinite([touching, variance, slope]).all():
                return self._envelope_at(target, guess).weights
            self._tangents.add(touching, variance / self.instance.risk.scale, slope / self.instance.risk.scale)
            self._by_perspective[target] = relaxed
        return self._by_perspective[target].weights[: len(guess)]

    def _envelope_at(self, target: float, guess: SignedWeights) -> NodeSolution:
        if target not in self._by_envelope:
            table = self._form.table
            solved = self._envelope.solve(self._root, target, guess)
            price = max(-solved.multipliers[table.return_row], 0) if np.isfinite(target) else 0.0
            self._tangents.add(target, solved.bound, price / table.return_scale)
            self._by_envelope[target] = solved
        return self._by_envelope[target]

    def _try_known_choices(self, incumbents: Incumbents, is_open: np.ndarray) -> None:
        """At each open target, solve the intervals of the known portfolios on either side of it."""
        returns = self.mandate.net_return(self.pool.portfolios)
        below = self.pool.best_at(np.where(returns < incumbents.targets[:, None], returns, -np.inf).max(1))
        known = self._form.columns.signed(np.stack([incumbents.weights, below], 1))
        for row in np.flatnonzero(is_open).tolist():
            for weights in known[row]:
                if not self.budget.out_of_time():
                    self._choices.offer(incumbents, row, self._form.choice_of(weights), weights)

    def _search_by_kernel(self, incumbents: Incumbents, is_open: np.ndarray, effort: float, time_share: float) -> bool:
        """Search the open targets for the least variance, and tell whether a kernel suits the mandate."""
        rows = np.flatnonzero(is_open)
        if not len(rows) or self.budget.out_of_time():
            return True
        known = self._form.columns.signed(incumbents.weights[rows])
        relaxed = np.array([*map(partial(self._solve_root, self._dual), incumbents.targets[rows].tolist(), known)])
        is_wide = self._layouts[0].slots_for(relaxed) > settings.MOST_SEARCHED_CHANGES
        if self._dual is not None and (is_wide or is_searched_by_dual(self.instance, self.mandate)):
            rows = self._search_by_dual(self._dual, incumbents, rows, effort, time_share)
            is_left = np.isin(np.flatnonzero(is_open), rows)
            known = known[is_left]
            relaxed = relaxed[is_left]
        for layout in self._layouts if len(rows) and not is_wide else ():
            self._search_changes(layout, incumbents, rows, [known, relaxed], effort / len(self._layouts), time_share)
        return not (is_wide and len(rows))

    def _search_by_dual(
        self, dual: FactorDual, incumbents: Incumbents, rows: np.ndarray, effort: float, time_share: float
    ) -> np.ndarray:
        """Dive and search at each of these targets, and return those at which that found nothing feasible."""
        missed = []
        for done, row in enumerate(rows[coarse_to_fine(len(rows))].tolist()):
            target = float(incumbents.targets[row])
            if done and self.budget.exhausted(time_share):
                self.budget.stopped_early = True
                break
            if target in self._by_perspective:
                found = dual.choose(dual.at_target(target), self._by_perspective[target], self.rng, effort)
                size = len(self._form.columns.long)
                self._choices.offer(incumbents, row, found.intervals[:size], found.weights[:size])
            if (
                incumbents.values[row]
                > (1 + settings.MISSED_DIVE_GAP) * self._tangents(incumbents.targets[row, None])[0]
            ):
                missed.append(row)
        return np.array(sorted(missed), int)

    def _search_changes(
        self,
        layout: ChangeLayout,
        incumbents: Incumbents,
        rows: np.ndarray,
        starts: list[np.ndarray],
        effort: float,
        time_share: float,
    ) -> None:
        slots = layout.slots_for(starts[-1])
        targets = incumbents.targets[rows]
        search = VarianceSearch(layout.problem, self.budget, self.rng)
        supports = [layout.supports_near(weights, slots) for weights in starts]
        unknown = np.full(len(rows), np.inf)
        good_enough = self._tangents(targets) * (1 + MIP_GAP / 100)
        effort = effort * settings.CHANGE_SEARCH_EFFORT * (settings.SMALL_MARKET_CHANGE_FACTOR if self.is_small else 1)
        found = search.best_supports(supports, unknown, good_enough, layout.rows.scaled(targets), effort, time_share)
        for row, numbers, distances in zip(rows.tolist(), *found):
            self._choices.offer(incumbents, row, *layout.solution(numbers, distances), swaps=True)

    @cached_property
    def _layouts(self) -> list[ChangeLayout]:
        """From zero one move swaps a holding, and from the holdings a trade. A small market gets both."""
        table = self._form.table
        has_both = (
            self.is_small and table.is_holding.any() and self.mandate.count_range[1] < len(self._form.columns.long)
        )
        return [ChangeLayout(self.instance, x) for x in (table.rests_at_zero, not table.rests_at_zero)[: 1 + has_both]]

    def _close_gaps(self, tree: IntervalTree, effort: float) -> None:
        """Spend a few nodes on the gaps that they may close. Many targets share them."""
        share = effort / len(tree) ** 0.5
        if self.is_small:
            tree.close_narrow_gaps(share * settings.INTERVAL_SMALL_MARKET_NODES, np.inf, self._least_gap)
        elif self._has_cheap_nodes:
            tree.close_narrow_gaps(share * settings.INTERVAL_NARROW_GAP_NODES, settings.NARROW_GAP, self._least_gap)

    def _search_neighbourhoods(self, tree: IntervalTree, patience: int, time_share: float) -> None:
        incumbents = tree.incumbents
        for row in coarse_to_fine(len(tree)):
            if self.budget.exhausted(time_share):
                self.budget.stopped_early = True
                return
            if tree.gaps[row] > MIP_GAP:
                root = self._envelope_at(
                    float(incumbents.targets[row]), self._form.columns.signed(incumbents.weights[row])
                )
                search_neighbourhoods(self._choices, incumbents, row, root, patience, self.rng, self.budget)
