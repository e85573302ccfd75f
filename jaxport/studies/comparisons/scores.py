"""From finished runs to their fronts and indicators, many runs at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from jaxport.arrays import Objectives
from jaxport.kernels.slots import Portfolios
from jaxport.kernels.task import INVALID, HostPopulation, Population
from jaxport.problem.instance import Instance
from jaxport.problem.tasks import objective_units
from jaxport.runtime.clock import Clock
from jaxport.solver.pareto import non_dominated
from jaxport.solver.populations import FrontBuilder
from jaxport.studies.comparisons.checkpoints import Progress
from jaxport.studies.comparisons.indicators import INDICATORS, hypervolume, hypervolumes, indicators

# Weights that are worked on at once. Their float64 copies then stay in a core's cache.
_CELLS = 2**17
_MOST_RUNS_AT_ONCE = 128


class Scores(NamedTuple):
    """Of some runs of a batch, in their order."""

    indicators: Float[np.ndarray, "runs indicators"]
    seconds: Float[np.ndarray, " runs"]  # each one's share of its batch's search time
    invalid: Int[np.ndarray, " runs"]
    revisions: Int[np.ndarray, "runs 2"]
    spent: Int[np.ndarray, "runs snapshots"]
    ratios: Float[np.ndarray, "runs snapshots"]
    sizes: Int[np.ndarray, " runs"]
    fronts: Objectives  # one after another
    # The portfolios that no other of their variant is known to dominate.
    best_variants: Int[np.ndarray, " best"]
    best_objectives: Objectives
    best_weights: sparse.csr_array


def joined(parts: Sequence[Scores]) -> Scores:
    *arrays, weights = zip(*parts)
    whole = Scores._make([*map(np.concatenate, arrays), sparse.vstack(weights, format="csr")])
    best = _best_rows(whole.best_variants, whole.best_objectives)
    variants, objectives, best_weights = (
        x[best] for x in (whole.best_variants, whole.best_objectives, whole.best_weights)
    )
    return whole._replace(best_variants=variants, best_objectives=objectives, best_weights=best_weights)


def _best_rows(variants: np.ndarray, objectives: Objectives) -> np.ndarray:
    of_each = (np.flatnonzero(variants == variant) for variant in np.unique(variants))
    return np.concatenate([np.zeros(0, int), *(rows[non_dominated(objectives[rows])] for rows in of_each)])


class RunScorer:
    """Scores the runs on one problem against its reference front."""

    def __init__(self, instance: Instance, reference: Objectives, scale: bool, seed: int, clock: Clock) -> None:
        self._front_builder = FrontBuilder(instance, seed, clock)
        self._has_lots = instance.mandate.lot is not None
        self._units = objective_units(instance)
        self._reference = reference
        self._scale = scale
        self._clock = clock

    def scores(self, progress: Progress, variants: np.ndarray) -> Scores:
        """`variants` numbers each run's variant."""
        *leaves, invalid = progress.arrays
        portfolios = Portfolios(_every_asset(leaves[0]), leaves[0]) if len(leaves) == 1 else Portfolios(*leaves)
        at_once = int(np.clip(_CELLS // portfolios.weights[0].size, 1, _MOST_RUNS_AT_ONCE))
        parts = []
        for runs in (slice(first, first + at_once) for first in range(0, len(variants), at_once)):
            snapshots = [snapshot[runs] for snapshot in progress.snapshots]
            last: HostPopulation = Population(
                Portfolios(portfolios.assets[runs], portfolios.weights[runs]), snapshots[-1]
            )
            fronts = self._front_builder.fronts(last, at_once)
            variant_of_row = np.repeat(variants[runs], fronts.sizes)
            best = _best_rows(variant_of_row, fronts.objectives)
            found = indicators(
                fronts.padded(snapshots[-1].shape[1]), self._reference, self._scale, self._clock, at_once
            )
            ratios = np.column_stack([self._volumes(x) for x in snapshots]) / hypervolume(
                self._reference, self._reference
            )
            if not self._has_lots:  # so that a run's curve ends on its score, whatever release took the snapshots
                ratios[:, -1] = found["hv_ratio"]
            scores = Scores(
                indicators=np.column_stack([found[name] for name in INDICATORS]),
                seconds=np.full(len(fronts.sizes), progress.seconds / len(variants)),
                invalid=invalid[runs],
                revisions=np.tile(progress.revisions, (len(fronts.sizes), 1)),
                spent=np.tile(progress.spent, (len(fronts.sizes), 1)),
                ratios=ratios,
                sizes=fronts.sizes,
                fronts=fronts.objectives,
                best_variants=variant_of_row[best],
                best_objectives=fronts.objectives[best],
                best_weights=fronts.weights[best],
            )
            parts.append(scores)
        return joined(parts)

    def _volumes(self, snapshot: np.ndarray) -> np.ndarray:
        return hypervolumes(np.where(snapshot < INVALID / 2, snapshot * self._units, np.nan), self._reference)


def _every_asset(weights: np.ndarray) -> np.ndarray:
    return np.broadcast_to(np.arange(1, weights.shape[-1] + 1, dtype=np.int32), weights.shape)
