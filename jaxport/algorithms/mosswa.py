"""MOSSwA, Lwin et al.'s scatter search with an external archive."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxport.algorithms.base import Algorithm
from jaxport.kernels.asset_mutations import swap_asset
from jaxport.kernels.lookup import weights_of
from jaxport.kernels.random import Stream, fold
from jaxport.kernels.ranking import crowding, dominates, normalised, order, repeats_an_earlier
from jaxport.kernels.selection import Archive, archive_of, update_one_at_a_time
from jaxport.kernels.slots import Portfolios, at, choose, join, only, side_by_side, take
from jaxport.kernels.task import Population, Task
from jaxport.kernels.task_limits import Limits, random_assets, worth
from jaxport.kernels.truncation import truncate
from jaxport.kernels.variation import aligned, mutate_asset, on_aligned, random_holding


class Parameters(NamedTuple):
    archive: int = 100  # M
    reference: int = 20  # X, which the paper does not give
    moves: int = 1  # of hill climbing, which the paper does not give
    mutation_eta: float = 20.0
    small_fillers: bool = True  # false gives each filler a weight that is uniform on (0, 1)


class State(NamedTuple):
    archive: Archive
    trials: Population


def init(population: Population, task: Task, parameters: Parameters) -> State:
    return State(archive_of(population, parameters.archive), population)


def reference_sets(state: State, size: int) -> tuple[Population, Population]:
    """Return the best of the archive, and the least crowded of the rest of it and of the trials, none of them twice."""
    archive = state.archive
    best = take(archive.members, jnp.arange(size) % archive.filled)
    pool = join(archive.members, state.trials)
    place = jnp.arange(pool.size)
    is_padding = (place >= archive.filled) & (place < archive.members.size)
    is_redundant = repeats_an_earlier(jnp.where(is_padding[:, None], jnp.inf, pool.objectives))
    passed_over = (place < jnp.minimum(size, archive.filled)) | is_padding | is_redundant
    sparsity = crowding(normalised(pool.objectives, ~passed_over), passed_over.astype(jnp.int32))
    return best, take(pool, at(order(jnp.where(passed_over, jnp.inf, -sparsity)), jnp.arange(size) % pool.size))


def subsets(rng: Stream, best: Population, sparse: Population, size: int) -> list[Portfolios]:
    """Return three parents for each trial: all from the first set, all from the second, or from a random mix."""
    rule = rng.integers(3, size)
    from_first = jnp.where(rule == 0, 1.0, jnp.where(rule == 1, 0.0, rng.uniform(size)))
    both = join(best, sparse).portfolios
    return [take(both, rng.integers(best.size, size) + best.size * ~rng.chance(from_first, size)) for _ in range(3)]


def combine(
    rng: Stream, task: Task, one: Portfolios, two: Portfolios, three: Portfolios, small_fillers: bool = True
) -> Portfolios:
    """Combine three parents.

    Assets in two of them get w3 + r (w1 - w2). A heuristic's shortlist fills the other slots.
    """
    limits = task.limits
    size = len(one.weights)
    # An asset in two parents is in the first or the third.
    assets, w3, w1 = aligned(limits, three, one)
    w2 = weights_of(two, assets, limits.n_assets)
    votes = (w1 > 0).astype(jnp.int32) + (w2 > 0) + (w3 > 0)
    potential = only(on_aligned(limits, assets, w3 + rng.uniform(size, 1) * (w1 - w2)), votes >= 2)
    potential = only(potential, potential.weights > 0)

    # The fillers share a random part, mostly small, of the capital that is left.
    shortlist = at(task.shortlists, rng.integers(3, size))
    left = jnp.maximum(1 - potential.weights.sum(1, keepdims=True), 0)
    vacant = jnp.maximum(limits.most_held - potential.held.sum(1, keepdims=True), 1)
    largest = 2 * left / vacant * rng.uniform(size, 1) ** 4 if small_fillers else 1
    fillers = Portfolios(shortlist, largest * rng.uniform(*shortlist.shape))
    fillers = only(fillers, weights_of(potential, shortlist, limits.n_assets) == 0)
    listed_order = jnp.broadcast_to(-jnp.arange(shortlist.shape[1], dtype=jnp.float32), shortlist.shape)
    priority = jnp.concatenate([1 + rng.uniform(*assets.shape), listed_order], 1)
    wide = side_by_side(potential, fillers)
    return truncate(limits, wide, worth(limits, wide, priority))


def neighbour(rng: Stream, limits: Limits, portfolios: Portfolios, eta: float) -> Portfolios:
    """Alter the proportion of one asset, held or not, or pass one asset's proportion to another."""
    size = len(portfolios.weights)
    held = random_holding(rng, portfolios)
    asset = jnp.where(rng.chance(0.25, size), held, random_assets(rng, limits, size))
    return choose(
        rng.chance(0.75, size),
        mutate_asset(rng, limits, portfolios, asset, eta),
        swap_asset(rng, limits, portfolios, 1.0),
    )


def step(rng: Stream, state: State, task: Task, parameters: Parameters) -> tuple[State, Array]:
    one, two, three = subsets(rng, *reference_sets(state, parameters.reference), state.trials.size)
    combined = task.offspring(rng, combine(rng, task, one, two, three, parameters.small_fillers), three)
    key = rng.key()

    def climb(current: Population, move: Array) -> tuple[Population, Array]:
        rng = Stream(fold(key, move))
        moved = neighbour(rng, task.limits, current.portfolios, parameters.mutation_eta)
        tried = task.offspring(rng, moved, current.portfolios)
        return choose(dominates(current.objectives, tried.objectives), current, tried), tried.objectives

    improved, climbed = lax.scan(climb, combined, jnp.arange(parameters.moves))
    evaluated = jnp.concatenate([combined.objectives, climbed.reshape(-1, combined.objectives.shape[1])])
    return State(update_one_at_a_time(state.archive, join(combined, improved)), improved), evaluated


ALGORITHM = Algorithm(
    "mosswa", step, init, lambda state: state.archive.members, Parameters(), max_objectives=2, any_layout=True
)
