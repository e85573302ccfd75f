"""What a solve is given: the user's settings, and the problem with its budget."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import NamedTuple

from jaxport.algorithms.base import Algorithm
from jaxport.arrays import ByTarget, Weights
from jaxport.problem.feasibility import FeasibleSet
from jaxport.problem.instance import Instance
from jaxport.problem.scoring import Scorer
from jaxport.runtime.cores import one_blas_thread
from jaxport.solver import settings
from jaxport.solver.budget import Budget


@dataclass(frozen=True)
class Request:
    """What to search for, and how. `jaxport.solve` describes the fields."""

    algorithm: Algorithm | None = None  # None for the default solver
    seed: int = 0
    runs: int = 1
    population: int | None = None
    evaluations: int | None = None
    parameters: Mapping[str, object] = field(default_factory=dict)
    points: int | None = None
    targets: ByTarget | None = None
    refine: bool = False
    effort: float = 1.0
    prove: bool = False

    @property
    def algorithm_name(self) -> str:
        return "auto" if self.algorithm is None else self.algorithm.name


class Context(NamedTuple):
    """What all parts of one solve share."""

    instance: Instance
    scorer: Scorer
    feasible: FeasibleSet
    budget: Budget


def blas_threads_for(instance: Instance) -> AbstractContextManager[None]:
    """Return the context to search in: with one BLAS thread, unless the market is large enough to keep more busy."""
    return one_blas_thread(len(instance.mandate) <= settings.MOST_ASSETS_FOR_ONE_THREAD)


def context_of(instance: Instance, budget: Budget, known: Weights | None = None) -> Context:
    """Begin a solve. `known` are portfolios from an earlier one."""
    return Context(instance, Scorer(instance, budget), FeasibleSet(instance.mandate, budget, known), budget)
