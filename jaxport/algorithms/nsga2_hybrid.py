"""Deb et al.'s customised NSGA-II, then k-means and a local search from each cluster."""

from operator import attrgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxport.algorithms.base import Algorithm, Sequel
from jaxport.kernels.asset_mutations import exchange_assets
from jaxport.kernels.density import cluster_representatives
from jaxport.kernels.paper_repairs import repair_as_deb
from jaxport.kernels.random import Stream
from jaxport.kernels.ranking import first_front, normalised, order
from jaxport.kernels.selection import survivors, tournament
from jaxport.kernels.slots import Portfolios, at, choose, join, take
from jaxport.kernels.task import Population, Task
from jaxport.kernels.variation import mutate_held, support_crossover

# The small weight on the sum in equation 8, which keeps a search from stopping at a weakly dominated point.
_AUGMENTATION = 1e-4


class Parameters(NamedTuple):
    crossover: float = 0.9
    crossover_eta: float = 10.0
    mutation: float = 0.01  # for each held weight
    mutation_eta: float = 50.0
    swap: float = 0.4  # the chance of the second mutation, which the paper does not give
    resize: float = 0.5  # the share of those that add or drop an asset; the paper's 0 lets counts die out
    clusters: int = 30  # H
    local_population: int = 0  # 0 means two fifths of the population: the paper's 200 to 500
    local_percent: int = 20  # of the budget; 0 is the NSGA-II alone
    thin: bool = True  # report only the H searched portfolios
    pairs: int = 1  # s, the assets that the second mutation swaps
    mapping: bool = True  # the paper's repair, before the shared one
    pool: bool = False  # merge the runs before one clustering and local search


class LocalState(NamedTuple):
    searches: Population  # (H * size,): each search's members, best first
    seeds: Array  # (H, M): the objectives that each search started from
    spans: Array  # (M,)
    unthinned: Population | None


def breed(rng: Stream, mothers: Portfolios, fathers: Portfolios, task: Task, parameters: Parameters) -> Population:
    limits = task.limits
    crossed = support_crossover(rng, limits, mothers, fathers, parameters.crossover_eta)
    children = choose(rng.chance(parameters.crossover, len(mothers.weights)), crossed, mothers)
    children = mutate_held(rng, limits, children, parameters.mutation, parameters.mutation_eta)
    children = exchange_assets(rng, limits, children, parameters.swap, parameters.resize, parameters.pairs)
    return task.offspring(rng, repair_as_deb(limits, children) if parameters.mapping else children, mothers)


def step(rng: Stream, population: Population, task: Task, parameters: Parameters) -> tuple[Population, Array]:
    mothers = tournament(rng, population, population.size).portfolios
    fathers = tournament(rng, population, population.size).portfolios
    children = breed(rng, mothers, fathers, task, parameters)
    return survivors(join(population, children), population.size), children.objectives


def achievement(objectives: Array, seed: Array, spans: Array) -> Array:
    """Return the achievement function of equation 8, with the max that it means."""
    shortfall = (objectives - seed) / spans
    return shortfall.max(-1) + _AUGMENTATION * shortfall.sum(-1)


def local_init(population: Population, task: Task, parameters: Parameters) -> LocalState:
    """Each search starts as copies of its seed, so its first generation is the paper's mutated seeds."""
    front = first_front(population.objectives)
    chosen = cluster_representatives(normalised(population.objectives, front), front, parameters.clusters)
    size = parameters.local_population or max(2, 2 * population.size // 5)
    on_front = jnp.where(front[:, None], population.objectives, jnp.nan)
    spans = jnp.nanmax(on_front, 0) - jnp.nanmin(on_front, 0)
    return LocalState(
        take(population, jnp.repeat(chosen, size)),
        at(population.objectives, chosen),
        jnp.where(spans > 0, spans, 1),
        None if parameters.thin else population,
    )


def local_step(rng: Stream, state: LocalState, task: Task, parameters: Parameters) -> tuple[LocalState, Array]:
    """Advance all H single-objective searches by one generation."""
    searches = state.searches
    count = len(state.seeds)
    total = state.searches.size
    size = total // count
    first = jnp.arange(count)[:, None] * size

    def winners() -> Portfolios:
        best = jnp.minimum(rng.integers(size, count, size), rng.integers(size, count, size))
        return take(searches.portfolios, (first + best).ravel())

    children = breed(rng, winners(), winners(), task, parameters)
    pool = join(searches, children)
    rows = jnp.concatenate([first + jnp.arange(size), total + first + jnp.arange(size)], 1)
    scores = achievement(at(pool.objectives, rows), state.seeds[:, None], state.spans)
    kept = jax.vmap(lambda own, score: at(own, order(score)[:size]))(rows, scores)
    return state._replace(searches=take(pool, kept.ravel())), children.objectives


def local_result(state: LocalState) -> Population:
    count = len(state.seeds)
    best = take(state.searches, jnp.arange(count) * (state.searches.size // count))
    return best if state.unthinned is None else join(state.unthinned, best)


ALGORITHM = Algorithm(
    "nsga2-hybrid",
    step,
    parameters=Parameters(),
    population=500,
    evaluations=1_875_000,  # the paper's 3,000 generations are four fifths of this
    max_objectives=2,
    any_layout=True,
    sequel=Sequel(local_init, local_step, local_result, attrgetter("local_percent"), attrgetter("pool")),
)
