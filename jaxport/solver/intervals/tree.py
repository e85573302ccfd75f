"""Branch and bound on the weights' intervals, and then on their numbers of lots."""

from dataclasses import dataclass, field, replace

import numpy as np

from jaxport.arrays import AssetMask
from jaxport.problem.interval_form import Choice, SignedWeights
from jaxport.problem.intervals import of_choice
from jaxport.solver import settings
from jaxport.solver.branch_and_bound.best_first import BestFirstTree, QueuedNode
from jaxport.solver.budget import Budget
from jaxport.solver.factor_dual import FactorDual
from jaxport.solver.factor_kernel.optimum import Relaxed
from jaxport.solver.incumbents import Incumbents
from jaxport.solver.intervals.domain import Domain, propagated
from jaxport.solver.intervals.relaxation import IntervalRelaxation, NodeSolution
from jaxport.solver.lots.joint_rounding import JointRounder
from jaxport.solver.tolerances import FRACTIONAL_SHARE, LP_ABSOLUTE_GAP, LP_ROUNDING, NEARLY_WHOLE_LOTS
from jaxport.tolerances import ON_A_POINT


@dataclass(order=True, slots=True)
class Node(QueuedNode):
    domain: Domain = field(compare=False)
    guess: SignedWeights = field(compare=False)  # the parent's weights
    multipliers: np.ndarray | None = field(compare=False, default=None)  # of the parent's perspective relaxation
    is_in_lots: bool = field(compare=False, default=False)  # whether it is below a split on lots


class ChoiceSolver:
    """Turns a choice of intervals into the best portfolio that it can, in whole lots if there are any."""

    def __init__(self, relaxation: IntervalRelaxation, rounder: JointRounder | None) -> None:
        self.relaxation = relaxation
        self._rounder = rounder
        self._tried: set[int] = set()

    def offer(
        self, incumbents: Incumbents, row: int, choice: Choice, guess: SignedWeights, swaps: bool = False
    ) -> None:
        """Solve the choice at one of the incumbents' targets, once. With `swaps`, rounding may change it."""
        target = float(incumbents.targets[row])
        if (code := hash((target, choice.tobytes()))) in self._tried:
            return
        if len(self._tried) > settings.MOST_REMEMBERED_SUPPORTS:
            self._tried.clear()
        self._tried.add(code)
        relaxation = self.relaxation
        solution = relaxation.solve_choice(choice, target, guess)
        if self._rounder is None:
            incumbents.offer(relaxation.cleaned(solution.weights, target)[None])
        elif solution.bound < incumbents.cutoffs[row]:
            rounded = self._rounder.best_near if swaps else self._rounder.rounded
            incumbents.offer(rounded(choice, solution, target))


class IntervalTree(BestFirstTree[Node]):
    """Nodes get the perspective bound of the `dual`, if there is one. The envelope takes over where it is integral."""

    def __init__(
        self, choices: ChoiceSolver, dual: FactorDual | None, roots: list[Node], incumbents: Incumbents, budget: Budget
    ) -> None:
        self._choices = choices
        self._relaxation = choices.relaxation
        self._form = self._relaxation.form
        self._dual = dual
        self._rest = self._form.table.rest
        instance = self._relaxation.instance
        self._variances = instance.covariance.diagonal()[self._form.columns.long]
        self._variances = self._variances + settings.LEAST_SCALING_VARIANCE * instance.variance.scale
        super().__init__(
            roots,
            incumbents,
            budget,
            least_risk=0.0 if instance.risk.is_variance else -np.inf,
            rounding=LP_ABSOLUTE_GAP if instance.risk.degree == 1 else 0.0,
            node_bytes=2 * self._form.table.low.nbytes + settings.NODE_BYTES_MORE,
        )

    def _process(self, node: Node, target: int) -> list[Node]:
        if node.bound >= self.cutoffs[target]:
            return []
        self.work += 1
        node = replace(node, is_dived_into=True)
        if self._dual is not None and node.domain.is_undecided.any():
            children, needs_envelope = self._by_perspective(self._dual, node, target)
            if not needs_envelope:
                return children
            (node,) = children
        return self._by_envelope(node, target)

    def _by_perspective(self, dual: FactorDual, node: Node, target: int) -> tuple[list[Node], bool]:
        """Return the children, or else the node itself with what was learnt, and whether it is that."""
        trade_off = dual.at_target(self.incumbents.targets[target])
        found = dual.relax_within(*node.domain, trade_off, node.multipliers, node.guess)
        unit = self._relaxation.instance.variance.scale
        bound = dual.tangent(trade_off, found).variance / unit
        if not np.isfinite(bound):
            return [replace(node, multipliers=None)], True
        self._check(node.domain, target, bound, found.multipliers * dual.variance_unit / unit)
        if bound >= self.cutoffs[target]:
            return [], False
        if abs(found.multipliers[dual.n_factors :]).max() >= settings.ELASTIC_PENALTY:
            return [replace(node, bound=max(node.bound, bound))], True  # the dual has let a row give way
        size = len(node.guess)
        weights = found.weights[:size]
        spread = _spread(found, size)
        if not spread.any():
            self._choices.offer(self.incumbents, target, self._choice(node.domain, weights), weights)
        reduced_costs = found.reduced_costs[:, :size] * dual.variance_unit / unit
        domain = propagated(self._form.table, node.domain.without_dearer(reduced_costs, self.cutoffs[target] - bound))
        if domain is None:
            return [], False
        node = replace(node, bound=max(node.bound, bound), domain=domain, guess=weights, multipliers=found.multipliers)
        if not (scores := spread * self._variances * domain.is_undecided).any():
            return [node], True
        asset = int(scores.argmax())
        shares = found.shares[:, asset] * domain.allowed[:, asset]
        # Splitting off a single point would leave a mixture of the intervals on either side of it.
        is_wide = ~self._form.table.is_point[:, asset] & (shares > FRACTIONAL_SHARE)
        distances = abs(found.by_interval[:, asset] - self._rest[asset])
        interval = int(np.where(domain.allowed[:, asset], np.where(is_wide, 1 + distances, shares), -1).argmax())
        without, alone = domain.split(asset, interval)
        return self._children(node, [without, alone] if shares[interval] > 0.5 else [alone, without]), False

    def _by_envelope(self, node: Node, target: int) -> list[Node]:
        wanted = self.incumbents.targets[target]
        solution = self._relaxation.solve(node.domain, wanted, node.guess, self.cutoffs[target])
        self._check(node.domain, target, solution.bound, solution.multipliers)
        node = replace(node, bound=max(node.bound, solution.bound), guess=solution.weights)
        if node.bound >= self.cutoffs[target]:
            return []
        if self.budget.out_of_time():
            return [node]
        weights = solution.weights
        choice = self._choice(node.domain, weights)
        is_outside = abs(weights - weights.clip(*(of_choice(ends, choice) for ends in node.domain[1:]))) > LP_ROUNDING
        violation = self._relaxation.violation(weights, choice, wanted)
        is_integral = not is_outside.any() and abs(violation).max() <= LP_ROUNDING
        if is_integral and self._form.lot is None:
            self.incumbents.offer(self._relaxation.cleaned(weights, wanted)[None])
        elif is_integral:
            self._choices.offer(self.incumbents, target, choice, weights)
        gap = self.cutoffs[target] - solution.bound
        domain = propagated(self._form.table, node.domain.without_dearer(solution.reduced_costs, gap))
        if domain is None or node.bound >= self.cutoffs[target]:
            return []
        was_just_decided = node.domain.is_undecided.any() and not domain.is_undecided.any()
        if not of_choice(domain.allowed, choice).all() or (was_just_decided and not is_integral):
            return [replace(node, domain=domain)]
        if is_integral and (children := self._branch_on_lots(domain, choice, solution, target)):
            # The rounding has had a first look here, so other choices come before this one's lots.
            return self._children(replace(node, is_in_lots=True, is_dived_into=node.is_in_lots), children)
        if not domain.is_undecided.any():
            self._record_leaf(target, node.bound)
            return []
        return self._children(node, self._branch(domain, choice, weights, is_outside, violation))

    def _choice(self, domain: Domain, weights: SignedWeights) -> Choice:
        return self._form.table._replace(allowed=domain.allowed, low=domain.low, high=domain.high).nearest(
            weights, ON_A_POINT
        )

    def _branch(
        self, domain: Domain, choice: Choice, weights: SignedWeights, is_outside: AssetMask, violation: np.ndarray
    ) -> list[Domain]:
        """Split on the largest trade that lies between intervals, or adds more to a broken row than it had to.

        Fixing a weight to the interval that it lies in changes little, so that child is split again unsolved.
        """
        table = self._form.table
        rows = np.flatnonzero(abs(violation[table.return_row :]) > LP_ROUNDING)
        signs = np.sign(violation[table.return_row + rows])[:, None, None]
        added = signs * (table.slopes[rows] * weights + table.intercepts[rows])
        is_to_blame = (of_choice(added, choice) > np.where(domain.allowed, added, np.inf).min(1)).any(0)
        size = abs(weights - self._rest) + ON_A_POINT
        scores = size * np.where(is_to_blame, 1, np.where(is_outside, settings.BETWEEN_INTERVALS_PRIORITY, ON_A_POINT))
        has_too_many = (violation[-table.n_counts :] > 0).any()
        children = []
        while True:
            asset = int(np.where(domain.is_undecided, scores, -1).argmax())
            without, domain = domain.split(asset, int(choice[asset]))
            children.append(without)
            following = propagated(table, domain)
            has_changed = following is None or (following.allowed != domain.allowed).any()
            if has_changed or is_outside[asset] or not (has_too_many and (is_to_blame & domain.is_undecided).any()):
                return [*children, domain]

    def _branch_on_lots(self, domain: Domain, choice: Choice, solution: NodeSolution, target: int) -> list[Domain]:
        """Split on the weight whose rounding adds most variance. If all are whole, offer them."""
        if (lot := self._form.lot) is None:
            return []
        counts = solution.weights / lot
        distance = abs(counts - np.rint(counts)) * ~of_choice(self._form.table.is_point, choice)
        if distance.max() <= NEARLY_WHOLE_LOTS:
            whole = self._form.within(np.rint(counts) * lot, choice)
            self.incumbents.offer(self._form.as_columns(self._relaxation.mandate, whole)[None])
            return []
        asset = int(((distance > NEARLY_WHOLE_LOTS) * distance * lot**2 * self._variances).argmax())
        without, domain = domain.split(asset, int(choice[asset]))
        is_asset = np.arange(len(lot)) == asset
        fewer = domain.narrowed(np.full(len(lot), -np.inf), np.where(is_asset, np.floor(counts) * lot, np.inf))
        more = domain.narrowed(np.where(is_asset, np.ceil(counts) * lot, -np.inf), np.full(len(lot), np.inf))
        return [without, *([fewer, more] if counts[asset] % 1 > 0.5 else [more, fewer])]

    def _children(self, parent: Node, domains: list[Domain]) -> list[Node]:
        feasible = (propagated(self._form.table, domain) for domain in domains)
        return [replace(parent, domain=domain) for domain in feasible if domain is not None]

    def _check(self, domain: Domain, target: int, bound: float, multipliers: np.ndarray) -> None:
        weights = self._form.columns.signed(self.incumbents.weights[target])
        if domain.contains(weights, self._form.choice_of(weights)):
            self._check_bounds(target, bound, multipliers)


def _spread(found: Relaxed, size: int) -> SignedWeights:
    """Return the variance of each weight over the intervals that share it, which is zero unless it is fractional."""
    shares = found.shares[:, :size]
    spread = (shares * (shares > FRACTIONAL_SHARE) * (found.by_interval[:, :size] - found.weights[:size]) ** 2).sum(0)
    return spread * ((shares > FRACTIONAL_SHARE).sum(0) > 1) * (spread > LP_ROUNDING**2)
