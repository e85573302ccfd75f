"""A population method's float32 results, finished as feasible float64 portfolios."""

import jax
import numpy as np

from jaxport.arrays import Weights
from jaxport.kernels.numbering import to_weights
from jaxport.kernels.task import INVALID, HostPopulation
from jaxport.problem.feasibility import highest_return, to_search
from jaxport.problem.instance import Instance
from jaxport.runtime.compiling import Meter
from jaxport.solver.continuous import Continuous
from jaxport.solver.lots import LotRounder
from jaxport.solver.pareto import efficient
from jaxport.solver.settling import settled


def front_of(population: HostPopulation, n_assets: int) -> Weights:
    """The valid members that no other dominates."""
    objectives = population.objectives.astype(float)
    rows = efficient(np.where(objectives < INVALID / 2, objectives, np.inf))
    return to_weights(jax.tree.map(lambda leaf: leaf[rows], population.portfolios), n_assets)


def settled_front(continuous: Continuous, population: HostPopulation) -> Weights:
    """The front as exactly feasible, fully invested weights."""
    return settled(continuous, front_of(population, len(continuous.mandate)))


def within_limits(instance: Instance, weights: Weights, seed: int, meter: Meter) -> Weights:
    """Those of the weights that can be made to keep every limit, whole lots included."""
    mandate = instance.mandate
    weights = settled(Continuous(instance, to_search(mandate)), weights)
    return weights if mandate.lot is None else LotRounder(mandate, np.random.default_rng(seed), meter).nearest(weights)


def finished(instance: Instance, population: HostPopulation, seed: int, meter: Meter) -> Weights:
    """The front within every limit, or else one portfolio that is known to be."""
    weights = within_limits(instance, front_of(population, len(instance.mandate)), seed, meter)
    return weights if len(weights) else highest_return(instance.mandate)[None]
