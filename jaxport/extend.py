"""The engine's public parts: the solver and runs for your own JAX code, and what a population method is made of.

The guides jax.md, population_methods.md and extending.md in docs/guides have an example of each.
"""

from jaxport.algorithms import ALGORITHMS
from jaxport.algorithms.base import Algorithm
from jaxport.evolution.pure import History, Run, RunState, runner
from jaxport.frontier.own_runs import frontier, task
from jaxport.frontier.pure_solver import Solution, solver
from jaxport.kernels.asset_mutations import swap_asset
from jaxport.kernels.conversions import dense_weights, from_weights
from jaxport.kernels.indicators import hypervolume, igd
from jaxport.kernels.random import Stream, fold, run_key
from jaxport.kernels.ranking import crowding, dominates, ranks
from jaxport.kernels.sampling import covariance_samples, neighbour_samples, random_portfolios
from jaxport.kernels.selection import Archive, archive_of, survivors, tournament, update_archive
from jaxport.kernels.slots import Portfolios, choose, join, take
from jaxport.kernels.stacking import stack
from jaxport.kernels.task import Population, Task
from jaxport.kernels.variation import aligned, heaviest, on_aligned, polynomial_mutation, sbx
from jaxport.runtime.compiling import compiler_options

__all__ = [
    "ALGORITHMS",
    "Algorithm",
    "Archive",
    "History",
    "Population",
    "Portfolios",
    "Run",
    "RunState",
    "Solution",
    "Stream",
    "Task",
    "aligned",
    "archive_of",
    "choose",
    "compiler_options",
    "covariance_samples",
    "crowding",
    "dense_weights",
    "dominates",
    "fold",
    "from_weights",
    "frontier",
    "heaviest",
    "hypervolume",
    "igd",
    "join",
    "neighbour_samples",
    "on_aligned",
    "polynomial_mutation",
    "random_portfolios",
    "ranks",
    "run_key",
    "runner",
    "sbx",
    "solver",
    "stack",
    "survivors",
    "swap_asset",
    "take",
    "task",
    "tournament",
    "update_archive",
]
