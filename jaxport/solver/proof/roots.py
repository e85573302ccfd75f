"""The perspective relaxation with no choice made yet: a guide for the search, a bound, and the start of a tree."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxport.arrays import ByAsset, ByTarget, Indices, WeightsByTarget
from jaxport.problem.feasibility import highest_return
from jaxport.problem.instance import Instance
from jaxport.problem.pieces import RETURN_ROW
from jaxport.runtime.compiling import Meter
from jaxport.solver import relaxation
from jaxport.solver.active_set import minimise
from jaxport.solver.continuous import Continuous
from jaxport.solver.kernels.node_bounds import bounded
from jaxport.solver.kernels.nodes import Nodes
from jaxport.solver.kernels.perspective import Relaxed
from jaxport.solver.pareto import coarse_to_fine
from jaxport.solver.proof.incumbents import Incumbents
from jaxport.solver.proof.pending import nodes_in, pending_roots
from jaxport.solver.proof.readings import diagonal_gains, merit_of
from jaxport.solver.proof.shortlist import LEAST_VARIANCE, Shortlist
from jaxport.solver.proof.subtree import Subtree
from jaxport.solver.proof.tree import Tree
from jaxport.solver.proof.universe import Universe
from jaxport.tolerances import NEVER_ZERO

# Steps are taken this many at a time, and at most this many times, until a bound changes by less than this share.
_STEPS, _MOST_TURNS, _SETTLED = 18, 16, 1e-3
# Up to this many assets, the first diagonal is optimised. Beyond, that would take longer than the search.
_MOST_OPTIMISED = 120
# A return this far above the highest, as a value of the return row, shows which limits hold the highest down.
_BEYOND_THE_TOP = 1e-6


class Rooted(NamedTuple):
    tree: Tree
    guides: WeightsByTarget
    merits: tuple[WeightsByTarget, WeightsByTarget]  # its own, and the convex relaxation's


class Roots:
    """For portfolios of these `assets`. Unless they are all that are eligible, its bounds are only a guide."""

    def __init__(self, instance: Instance, continuous: Continuous, assets: Indices) -> None:
        self._continuous = continuous
        self._universe = universe = Universe(instance, continuous.mandate)
        assets = np.r_[assets, universe.n_assets : len(universe)]
        worth = None
        if len(assets) <= _MOST_OPTIMISED:
            worth = 1 / np.maximum(universe.covariance(assets).diagonal(), LEAST_VARIANCE)
        self._shortlist = Shortlist(universe, assets, worth)

    def at(self, incumbents: Incumbents, convex: relaxation.Relaxed, bounds: ByTarget, meter: Meter) -> Rooted:
        """Starts from the convex solutions, whose `bounds` are in the incumbents' units, and rounds what it finds."""
        universe, assets = self._universe, self._shortlist.assets
        targets = np.flatnonzero(bounds < incumbents.cutoffs)
        rows = universe.scaled(incumbents.targets[targets])
        status = self._within_reach(np.tile(universe.status[assets].astype(np.int8), (len(targets), 1)), rows)
        nodes = self._nodes(status, convex.weights[targets], 2 * convex.multipliers[targets])
        found = self._converged(nodes, rows, incumbents.cutoffs[targets], meter)
        self._round(incumbents, targets, found, meter)
        meter.evaluations += len(targets)

        # Where the convex solution is far off, as under a least count, the rounding is the better start.
        nodes = self._nodes(found.nodes.status, incumbents.weights[targets], incumbents.multipliers[targets])
        cutoffs = incumbents.cutoffs[targets]
        better = np.flatnonzero(self._shortlist.bounded(nodes, rows, cutoffs).bound > found.bound)
        if len(better) and not meter.out_of_time():
            _overwrite(found, better, self._converged(nodes_in(nodes, better), rows[better], cutoffs[better], meter))
            self._round(incumbents, targets, found, meter)
        status = self._shortlist.bounded(found.nodes, rows, incumbents.cutoffs[targets]).status

        pending = pending_roots(found.nodes._replace(status=status), targets, np.maximum(found.bound, bounds[targets]))
        tree = Tree(universe, incumbents, Subtree(self._shortlist, pending, diagonal_gains(found)), meter)
        guides, merit = convex.weights.copy(), convex.merit
        guides[targets], merit[targets] = universe.spread(found.weights, assets), self._merit(found, merit[targets])
        return Rooted(tree, np.nan_to_num(guides), (merit, convex.merit))

    def _nodes(self, status: np.ndarray, weights: WeightsByTarget, multipliers: np.ndarray) -> Nodes[np.ndarray]:
        weights = self._universe.invested(weights)[:, self._shortlist.assets]
        prices = np.zeros((len(status), self._universe.n_sets))
        return Nodes(status, *(x.astype(np.float32) for x in (weights, multipliers, prices)))

    def _round(self, incumbents: Incumbents, targets: Indices, found: Relaxed[np.ndarray], meter: Meter) -> None:
        weights, held = (self._universe.spread(x, self._shortlist.assets) for x in (found.weights, found.held))
        merit = self._merit(found, np.zeros_like(weights))
        overtime = meter.overtime()
        for row in coarse_to_fine(len(targets)):
            if not overtime.out_of_time():
                incumbents.try_rounding(targets[row], weights[row], merit[row], held[row].sum())

    def _merit(self, found: Relaxed[np.ndarray], of_outsiders: WeightsByTarget) -> WeightsByTarget:
        """Assets that are not on the shortlist come last, in the order that they have."""
        merit = self._universe.spread(merit_of(found), self._shortlist.assets, -np.inf)
        return np.where(merit > -np.inf, merit, of_outsiders - 2)

    def _converged(
        self, nodes: Nodes[np.ndarray], rows: ByTarget, cutoffs: ByTarget, meter: Meter
    ) -> Relaxed[np.ndarray]:
        found = self._shortlist.relax(nodes, rows, cutoffs, _STEPS)
        moving = np.arange(len(rows))
        for _ in range(_MOST_TURNS):
            if meter.out_of_time():
                break
            nodes = nodes_in(found.nodes, moving)
            further = self._shortlist.relax(nodes, rows[moving], cutoffs[moving], _STEPS)
            with np.errstate(invalid="ignore"):
                has_moved = abs(further.bound - found.bound[moving]) > _SETTLED * abs(further.bound)
            _overwrite(found, moving, further)
            if not len(moving := moving[has_moved]):
                break
        return found

    def _within_reach(self, status: np.ndarray, rows: ByTarget) -> np.ndarray:
        """With the choices made without which a target cannot be reached at any risk.

        Near the highest return almost no portfolio is feasible, which the steps would take very long to find.
        """
        model = self._shortlist.model
        no_risk = model._replace(convex=0 * model.convex, diagonal=0 * model.diagonal, rebate=0 * model.rebate)
        multipliers, prices = np.tile(self._limits_on_return, (len(rows), 1)), np.zeros((len(rows), len(model.most)))
        priced = Nodes(status, np.zeros(status.shape), multipliers, prices)
        with np.errstate(all="ignore"):
            return bounded(no_risk, priced, rows, np.zeros(len(rows))).status

    @cached_property
    def _limits_on_return(self) -> ByAsset:
        """Multipliers that prove, for the assets of the highest return, that there is none higher."""
        continuous, top = self._continuous, highest_return(self._continuous.mandate)
        assets = np.flatnonzero(top)
        program = continuous.program(assets, float(continuous.mandate.net_return(top)))
        program.row_low[RETURN_ROW] += _BEYOND_THE_TOP
        multipliers = minimise(program._replace(scale=np.inf), continuous.start(top, assets)).multipliers
        return multipliers / (abs(multipliers).max() + NEVER_ZERO)


def _overwrite(found: Relaxed[np.ndarray], rows: Indices, further: Relaxed[np.ndarray]) -> None:
    for known, new in zip((*found.nodes, *found[1:]), (*further.nodes, *further[1:])):
        known[rows] = new
