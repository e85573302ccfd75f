"""A population method's float32 results, finished as feasible float64 portfolios."""

import numpy as np

from jaxport.arrays import Weights
from jaxport.kernels.numbering import to_weights
from jaxport.kernels.slots import Portfolios
from jaxport.kernels.task import INVALID, HostPopulation
from jaxport.problem.feasibility import highest_return, to_search
from jaxport.problem.instance import Instance
from jaxport.runtime.compiling import Meter
from jaxport.solver.continuous import Continuous
from jaxport.solver.lots import LotRounder
from jaxport.solver.pareto import efficient


def settled_front(continuous: Continuous, population: HostPopulation) -> Weights:
    """The non-dominated members as exactly feasible, fully invested weights."""
    objectives, (assets, weights) = population.objectives.astype(float), population.portfolios
    rows = efficient(np.where(objectives < INVALID / 2, objectives, np.inf))
    return continuous.settled(to_weights(Portfolios(assets[rows], weights[rows]), len(continuous.mandate)))


def finished(instance: Instance, population: HostPopulation, seed: int, meter: Meter) -> Weights:
    """The front as portfolios that keep every limit, whole lots included."""
    mandate = instance.mandate
    weights = settled_front(Continuous(instance, to_search(mandate)), population)
    if mandate.lot is not None:
        weights = LotRounder(mandate, np.random.default_rng(seed), meter).nearest(weights)
    return weights if len(weights) else highest_return(mandate)[None]
