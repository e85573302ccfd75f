"""Turns the float32 results of population methods into feasible float64 fronts."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from jaxport.arrays import Objectives, Weights
from jaxport.kernels.conversions import to_weights
from jaxport.kernels.slots import HostPortfolios, Portfolios
from jaxport.kernels.task import INVALID, HostPopulation
from jaxport.problem.instance import Instance
from jaxport.problem.scoring import Scorer
from jaxport.runtime.clock import Clock
from jaxport.solver.budget import Budget
from jaxport.solver.convex.projection import project, project_or_drop
from jaxport.solver.convex.subproblem import Subproblem
from jaxport.solver.lots.beam_search import LotRounder
from jaxport.solver.pareto import non_dominated
from jaxport.solver.request import Context, context_of


def front_of(population: HostPopulation, n_assets: int) -> Weights:
    """Return the valid members that no other dominates."""
    objectives = population.objectives.astype(float)
    rows = non_dominated(np.where(objectives < INVALID / 2, objectives, np.inf))
    return to_weights(jax.tree.map(lambda leaf: leaf[rows], population.portfolios), n_assets)


def within_limits(context: Context, weights: Weights, seed: int) -> Weights:
    """Return those of the portfolios that can be made to keep every limit, whole lots included."""
    mandate = context.instance.mandate
    weights = project_or_drop(Subproblem(context.instance, context.feasible.fully_invested.mandate), weights)
    if mandate.lot is None:
        return weights
    return LotRounder(mandate, np.random.default_rng(seed), context.budget).nearest(weights)


def feasible_front(context: Context, population: HostPopulation, seed: int) -> Weights:
    """Return the population's front within every limit, or else one portfolio that is known to be."""
    weights = within_limits(context, front_of(population, len(context.instance.mandate)), seed)
    return weights if len(weights) else context.feasible.highest[None]


class Fronts(NamedTuple):
    """The fronts of some runs, one after another, each by rising risk."""

    sizes: Int[np.ndarray, " runs"]
    objectives: Objectives
    weights: sparse.csr_array

    def padded(self, size: int) -> Float[np.ndarray, "runs size M"]:
        """Return the objectives, with NaN after each front's end."""
        rows = np.full((len(self.sizes), size, self.objectives.shape[1]), np.nan)
        rows[np.arange(size) < self.sizes[:, None]] = self.objectives
        return rows


class FrontBuilder:
    """Does for many runs at once what `feasible_front` does for one."""

    def __init__(self, instance: Instance, seed: int, clock: Clock) -> None:
        self._instance = instance
        self._seed = seed
        self._scorer = Scorer(instance, clock)
        self._subproblem = Subproblem(instance, instance.mandate)

    def fronts(self, runs: HostPopulation, room: int) -> Fronts:
        """`runs` has a leading axis of runs. `room` is the number of them to compile for."""
        if self._instance.mandate.lot is not None or _repeats_an_asset(runs.portfolios):
            return self._one_by_one(runs)
        assets, weights = runs.portfolios
        shape = runs.portfolios.weights.shape
        is_valid = (runs.objectives[..., 0] < INVALID / 2).ravel()
        columns = assets.reshape(-1, shape[2]) - 1
        weights = weights.reshape(-1, shape[2]).astype(float)
        weights, is_feasible = self._projected(np.where(columns >= 0, weights, 0), columns, is_valid)
        objectives = self._scorer.objectives_of_runs(Portfolios(assets, weights.reshape(shape)), room)
        objectives[~is_feasible.reshape(shape[:2])] = np.inf
        kept = [non_dominated(own) + run * shape[1] for run, own in enumerate(objectives)]
        rows = np.concatenate(kept)
        held = weights[rows] > 0
        parts = weights[rows][held], columns[rows][held], np.r_[0, held.sum(1).cumsum()]
        matrix = sparse.csr_array(parts, shape=(len(rows), len(self._instance.mandate)))
        return Fronts(np.array([*map(len, kept)]), objectives.reshape(len(weights), -1)[rows], matrix)

    def _projected(
        self, weights: np.ndarray, columns: np.ndarray, is_valid: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        weights[~is_valid] = 0  # which is not feasible
        return project(self._subproblem, np.nan_to_num(weights, copy=False), columns)

    def _one_by_one(self, runs: HostPopulation) -> Fronts:
        """Take each run alone, as lots need, whose rounding is a search, and slots that are not distinct."""
        objectives = []
        weights = []
        for run in range(len(runs.objectives)):
            found = feasible_front(context_of(self._instance, Budget()), _row(runs, run), self._seed)
            scored = self._scorer.objectives(found)
            objectives.append(scored[kept := non_dominated(scored)])
            weights.append(sparse.csr_array(found[kept]))
        return Fronts(np.array([*map(len, objectives)]), np.concatenate(objectives), sparse.vstack(weights, "csr"))


def _row(runs: HostPopulation, run: int) -> HostPopulation:
    return jax.tree.map(lambda leaf: leaf[run], runs)


def _repeats_an_asset(portfolios: HostPortfolios) -> bool:
    """Tell whether a portfolio has an asset in two slots, as only a user's algorithm that skips the repair can."""
    assets = np.sort(portfolios.assets)
    return bool(((assets[..., 1:] == assets[..., :-1]) & (assets[..., 1:] > 0)).any())
