"""The last populations of many runs, each as a feasible front with float64 objectives."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from jaxport.arrays import Objectives
from jaxport.kernels.slots import HostPortfolios, Portfolios
from jaxport.kernels.task import INVALID, HostPopulation
from jaxport.problem.instance import Instance
from jaxport.problem.scoring import Scorer
from jaxport.runtime.compiling import Meter
from jaxport.solver.continuous import Continuous
from jaxport.solver.pareto import efficient
from jaxport.solver.population import finished
from jaxport.solver.settling import settle


class Fronts(NamedTuple):
    """One run's after another, each by rising risk."""

    sizes: Int[np.ndarray, " runs"]
    objectives: Objectives
    weights: sparse.csr_array

    def padded(self, size: int) -> Float[np.ndarray, "runs size M"]:
        """The objectives, with NaN after each front's end."""
        rows = np.full((len(self.sizes), size, self.objectives.shape[1]), np.nan)
        rows[np.arange(size) < self.sizes[:, None]] = self.objectives
        return rows


class FrontFinisher:
    def __init__(self, instance: Instance, seed: int, meter: Meter) -> None:
        self._instance, self._seed, self._scorer = instance, seed, Scorer(instance, meter)
        self._continuous = Continuous(instance, instance.mandate)

    def fronts(self, runs: HostPopulation, room: int) -> Fronts:
        """`runs` has a leading axis of runs. `room` is the number of them to compile for."""
        if self._instance.mandate.lot is not None or _repeats_an_asset(runs.portfolios):
            return self._one_by_one(runs)
        (assets, weights), shape = runs.portfolios, runs.portfolios.weights.shape
        is_valid = (runs.objectives[..., 0] < INVALID / 2).ravel()
        columns, weights = assets.reshape(-1, shape[2]) - 1, weights.reshape(-1, shape[2]).astype(float)
        weights, is_feasible = self._settled(np.where(columns >= 0, weights, 0), columns, is_valid)
        objectives = self._scorer.objectives_of_runs(Portfolios(assets, weights.reshape(shape)), room)
        objectives[~is_feasible.reshape(shape[:2])] = np.inf
        kept = [efficient(own) + run * shape[1] for run, own in enumerate(objectives)]
        rows = np.concatenate(kept)
        held = weights[rows] > 0
        parts = weights[rows][held], columns[rows][held], np.r_[0, held.sum(1).cumsum()]
        matrix = sparse.csr_array(parts, shape=(len(rows), len(self._instance.mandate)))
        return Fronts(np.array([*map(len, kept)]), objectives.reshape(len(weights), -1)[rows], matrix)

    def _settled(self, weights: np.ndarray, columns: np.ndarray, is_valid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights[~is_valid] = 0  # which is not feasible
        return settle(self._continuous, np.nan_to_num(weights, copy=False), columns)

    def _one_by_one(self, runs: HostPopulation) -> Fronts:
        """For lots, whose rounding is a search, and for slots that are not distinct."""
        objectives, weights = [], []
        for run in range(len(runs.objectives)):
            found = finished(self._instance, _row(runs, run), self._seed, Meter())
            scored = self._scorer.objectives(found)
            objectives.append(scored[kept := efficient(scored)])
            weights.append(sparse.csr_array(found[kept]))
        return Fronts(np.array([*map(len, objectives)]), np.concatenate(objectives), sparse.vstack(weights, "csr"))


def _row(runs: HostPopulation, run: int) -> HostPopulation:
    return jax.tree.map(lambda leaf: leaf[run], runs)


def _repeats_an_asset(portfolios: HostPortfolios) -> bool:
    """Only a user's algorithm that skips the repair can."""
    assets = np.sort(portfolios.assets)
    return bool(((assets[..., 1:] == assets[..., :-1]) & (assets[..., 1:] > 0)).any())
