"""A population method's runs, finished as feasible float64 portfolios."""

from collections.abc import Callable

import jax
import numpy as np

from jaxport.evolution.runs import DEFAULT_MEMORY, Batch, batch_size
from jaxport.evolution.settings import Setting
from jaxport.kernels.random import run_key
from jaxport.kernels.slots import Portfolios
from jaxport.kernels.task import INVALID, Population, Task
from jaxport.problem.feasibility import highest_return, without_lots
from jaxport.problem.lowering import to_weights
from jaxport.problem.problem import Problem
from jaxport.runtime.compiling import Meter
from jaxport.solver.continuous import Continuous
from jaxport.solver.lots import LotRounder
from jaxport.solver.scoring import efficient


def evolve(
    task: Task,
    setting: Setting,
    seed: int,
    runs: range,
    meter: Meter,
    report: Callable[[float], None],
    time_share: float,
) -> Population:
    """The final populations of all the runs, as one."""
    keys = np.array([run_key(seed, run) for run in runs])
    size, results = batch_size(task, setting, len(keys), DEFAULT_MEMORY, meter), []
    for first in range(0, len(keys), size):
        batch = Batch(task, [setting] * len(keys[first : first + size]), keys[first : first + size], meter)
        for _ in batch.advance():
            report((first + batch.size * batch.generation / batch.generations) / len(keys))
            if meter.out_of_time(time_share * (first + batch.size) / len(keys)):
                break
        meter.evaluations += batch.size * batch.evaluations
        meter.invalid += int(batch.invalid.sum())
        results.append(batch.results())
    return jax.tree.map(lambda *parts: np.concatenate(parts).reshape(-1, parts[0].shape[-1]), *results)


def settled_front(continuous: Continuous, population: Population) -> np.ndarray:
    """The non-dominated members as exactly feasible, fully invested weights."""
    objectives = np.asarray(population.objectives, float)
    rows = efficient(np.where(objectives < INVALID / 2, objectives, np.inf))
    front = Portfolios(*(np.asarray(x)[rows] for x in population.portfolios))
    return continuous.settled(to_weights(front, len(continuous.market)))


def finished(problem: Problem, population: Population, seed: int) -> np.ndarray:
    """The front as portfolios that keep every constraint of the problem, whole lots included."""
    mandate = problem._mandate
    weights = settled_front(Continuous(problem.market, without_lots(mandate)), population)
    if mandate.lot is not None:
        weights = LotRounder(mandate, np.random.default_rng(seed)).nearest(weights)
    return weights if len(weights) else highest_return(mandate)[None]
