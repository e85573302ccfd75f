"""Processes nodes of the perspective tree: each is bounded, and then pruned or branched on."""

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from jaxport.arrays import ByAsset, ByTarget, Indices
from jaxport.problem.cardinality import UNDECIDED, ZERO, Domain
from jaxport.problem.pieces import RETURN_ROW
from jaxport.solver import settings
from jaxport.solver.branch_and_bound.admm import NodeSolutions
from jaxport.solver.branch_and_bound.node_queue import NodeQueue, nodes_in
from jaxport.solver.branch_and_bound.perspective_bound import Nodes
from jaxport.solver.branch_and_bound.reformulation import NodeSolver, Reformulation, RestrictedProblem
from jaxport.solver.convex.active_set import dual_bound, minimise
from jaxport.solver.convex.subproblem import Subproblem
from jaxport.solver.incumbents import Incumbents
from jaxport.solver.tolerances import INFEASIBLE_MULTIPLIER_FACTOR, LEAST_DIVISOR, ROW_ROOM, ZERO_WEIGHT

HostSolutions: TypeAlias = NodeSolutions[np.ndarray]


class Processed(NamedTuple):
    """What has become of a batch of nodes."""

    children: list[NodeQueue]
    unbranched: NodeQueue  # neither pruned nor with anything to branch on, so to be solved exactly
    pruned: NodeQueue  # at the points where they ended, with the domains that they came with
    gains: ByAsset  # see `diagonal_gains`
    to_round: HostSolutions  # each target's best solution that is nearly integral, or else the one nearest to that
    targets_to_round: Indices


def process_batch(
    batch: NodeQueue, problem: RestrictedProblem, solve: NodeSolver, targets: ByTarget, cutoffs: ByTarget
) -> Processed:
    """Bound and branch some nodes.

    It changes nothing, so any thread may do it. `targets` are values of the return row.
    """
    solutions = solve(batch.nodes, targets[batch.target], cutoffs[batch.target], settings.NODE_STEPS)
    bounds = np.maximum(batch.bound, solutions.bound)
    is_open = bounds < cutoffs[batch.target]
    pruned = batch._replace(nodes=solutions.nodes._replace(domain=batch.nodes.domain)).rows(~is_open)
    batch = batch._replace(nodes=solutions.nodes, bound=bounds).rows(is_open)
    solutions = _solutions_in(solutions, is_open)

    scores = _branching_scores(problem, solutions)
    can_branch = scores.max(1) > 0
    is_retried = ~can_branch & (solutions.nodes.domain == UNDECIDED).any(1) & (batch.retries < settings.NODE_RETRIES)
    children = batch.rows(can_branch).children(scores.argmax(1)[can_branch])
    children.append(batch._replace(retries=batch.retries + 1).rows(is_retried))

    fractionality = (solutions.held * (1 - solutions.held)).sum(1)
    rows = np.flatnonzero(fractionality <= max(settings.NEARLY_INTEGRAL, fractionality.min(initial=np.inf)))
    rows = rows[np.argsort(batch.bound[rows], kind="stable")]
    rows = rows[np.unique(batch.target[rows], return_index=True)[1]]
    unbranched = batch.rows(~can_branch & ~is_retried)
    return Processed(
        children, unbranched, pruned, diagonal_gains(solutions), _solutions_in(solutions, rows), batch.target[rows]
    )


def process_exactly(
    node: NodeQueue,
    problem: RestrictedProblem,
    reformulation: Reformulation,
    subproblem: Subproblem,
    incumbents: Incumbents,
) -> tuple[float, list[NodeQueue]]:
    """Solve one node's convex relaxation on the host. Return its bound, and its children unless it is a leaf."""
    target = int(node.target[0])
    (domain,) = node.nodes.domain
    guess = reformulation.for_all_assets(np.nan_to_num(node.nodes.weights[0]).clip(0, 1), problem.assets)
    whole_domain = reformulation.for_all_assets(domain, problem.assets, ZERO)
    bound, weights = _solve_relaxation(subproblem, incumbents, incumbents.targets[target], whole_domain, guess)
    bound = max(float(node.bound[0]), bound)
    if bound >= incumbents.cutoffs[target] or not (domain == UNDECIDED).any():
        return bound, []
    weights = reformulation.invested(weights[None])[:, problem.assets]
    if not all(np.isfinite(x).all() for x in node.nodes):  # ADMM has diverged, so the children start afresh
        multipliers = np.zeros_like(node.nodes.multipliers)
        prices = np.zeros_like(node.nodes.prices)
        node = node._replace(nodes=Nodes(node.nodes.domain, weights.astype(np.float32), multipliers, prices))
    is_under_buy_in = (weights > ZERO_WEIGHT) & (weights < problem.model.low[0])
    asset = np.where(domain == UNDECIDED, is_under_buy_in + weights, -1).argmax(1)
    return bound, node._replace(bound=np.array([bound])).children(asset)


def _solve_relaxation(
    subproblem: Subproblem, incumbents: Incumbents, target: float, domain: Domain, guess: ByAsset
) -> tuple[float, ByAsset]:
    """Return the bound and the weights of the QP in which undecided assets have no buy-in, and offer the weights."""
    assets = np.flatnonzero(domain != ZERO)
    start = subproblem.start(guess, assets)
    is_undecided = np.repeat(domain[assets] == UNDECIDED, len(start.x) // len(assets))
    start.x[is_undecided] = 0
    start.multipliers[RETURN_ROW] = -1  # a target usually binds
    program = subproblem.program(assets, target)
    program = program._replace(lower=np.where(is_undecided, 0, program.lower))
    point = minimise(program, start)
    incumbents.offer(subproblem.weights(point, assets)[None])
    weights = subproblem.pieces.summed(point.x, assets)
    points = (point._replace(multipliers=factor * point.multipliers) for factor in (1, INFEASIBLE_MULTIPLIER_FACTOR))
    return max(dual_bound(program, x) - 2 * ROW_ROOM * abs(x.multipliers).sum() for x in points), weights


def rounding_scores(solutions: HostSolutions) -> Float[np.ndarray, "B N"]:
    """Rank the assets by their indicators, and those with none, from 0 down to -1, by the cost of holding them."""
    with np.errstate(all="ignore"):
        extra_cost = solutions.costs - solutions.costs.min(1, keepdims=True)
        scores = np.where(solutions.held > 0, solutions.held + solutions.weights, -extra_cost / (1 + extra_cost))
    return np.nan_to_num(scores)


def diagonal_gains(solutions: HostSolutions) -> ByAsset:
    """Return what a unit more of each asset's diagonal would add to these bounds, as shares of them."""
    gains = solutions.weights**2 * (1 / np.maximum(solutions.held, LEAST_DIVISOR) - 1)
    return np.nan_to_num((solutions.bound > LEAST_DIVISOR) / np.maximum(solutions.bound, LEAST_DIVISOR) @ gains)


def _branching_scores(problem: RestrictedProblem, solutions: HostSolutions) -> Float[np.ndarray, "B N"]:
    """Score each undecided asset by the variance that it brings, times one less its indicator."""
    least = settings.LEAST_BRANCHING_SCORE
    variances = (problem.variances + least * settings.LEAST_SCALING_VARIANCE).astype(np.float32)
    return (solutions.nodes.domain == UNDECIDED) * solutions.weights**2 * variances * (1 + least - solutions.held)


def _solutions_in(solutions: HostSolutions, rows: np.ndarray) -> HostSolutions:
    return NodeSolutions(nodes_in(solutions.nodes, rows), *(x[rows] for x in solutions[1:]))
