"""MOWCA, Moradi et al.'s multi-objective water cycle algorithm."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxport.algorithms.base import Algorithm
from jaxport.kernels.editing import replaced
from jaxport.kernels.random import Stream
from jaxport.kernels.sampling import random_portfolios, scattered_round
from jaxport.kernels.selection import Archive, archive_of, update_archive
from jaxport.kernels.slots import Portfolios, at, choose, take
from jaxport.kernels.task import Population, Task
from jaxport.kernels.tolerances import SMALL
from jaxport.kernels.variation import aligned, heaviest_unsorted, on_aligned

# Keeps the ends of a front ahead when no other point has a crowding distance.
_LEAST_CROWDING = 1e-6


class Parameters(NamedTuple):
    rivers: int = 8  # N_sr, the sea included
    archive: int = 100
    reach: float = 2.0  # C
    d_max: float = 1e-5
    evaporation: float = 0.1  # the chance that a river evaporates wherever it is
    mu: float = 0.1  # the variance of rain near the sea


class State(NamedTuple):
    archive: Archive
    water: Portfolios  # the rivers, then the streams
    d_max: Array


def init(population: Population, task: Task, parameters: Parameters) -> State:
    return State(archive_of(population, parameters.archive), population.portfolios, jnp.float32(parameters.d_max))


def catchments(crowding: Array, rivers: int, streams: int) -> Array:
    """The river that each stream flows to, 0 being the sea, in proportion to equations 14 and 15.

    An end of the front has infinite crowding distance, and counts as twice the largest finite one.
    """
    finite = jnp.isfinite(crowding)
    intensity = jnp.where(finite, crowding, 2 * jnp.where(finite, crowding, 0).max() + _LEAST_CROWDING)
    shares = jnp.cumsum(abs(intensity[:rivers] - intensity[rivers]) + SMALL)
    return ((jnp.arange(streams)[:, None] + 0.5) / streams > shares[:-1] / shares[-1]).sum(1, dtype=jnp.int32)


def step(rng: Stream, state: State, task: Task, parameters: Parameters) -> tuple[State, Array]:
    limits, archive, size = task.limits, state.archive, len(state.water.weights)
    rivers = max(1, min(parameters.rivers, size // 2))
    # The sea and rivers are the least crowded of the archive. A better stream takes their place through it.
    leaders = jnp.arange(rivers + 1) % archive.filled
    river_of = catchments(at(archive.crowding, leaders), rivers, size - rivers + 1)
    goal_of = jnp.concatenate([jnp.zeros(rivers - 1, jnp.int32), river_of])
    row = jnp.arange(size)
    is_river = row < rivers - 1
    sources = take(archive.members.portfolios, at(leaders, jnp.minimum(row + 1, rivers)))
    water = choose(is_river, sources, state.water)
    goals = take(archive.members.portfolios, at(leaders, goal_of))

    assets, here, there = aligned(limits, water, goals)
    flowed = on_aligned(limits, assets, here + rng.uniform(size, 1) * parameters.reach * (there - here))
    arrived = ((there - here) ** 2).sum(1) < state.d_max**2
    at_sea = arrived & ~is_river & (goal_of == 0)
    flowed = replaced(at_sea, lambda: scattered_round(rng, limits, goals, parameters.mu), flowed)  # equation 19
    evaporated = arrived | rng.chance(parameters.evaporation, size)
    rains = (goal_of > 0) & at(evaporated, jnp.maximum(goal_of - 1, 0))
    moved = task.offspring(
        rng, choose(rains, random_portfolios(rng, limits, size), heaviest_unsorted(limits, flowed)), water
    )
    d_max = state.d_max - state.d_max / task.generations
    return State(update_archive(archive, moved), moved.portfolios, d_max), moved.objectives


ALGORITHM = Algorithm(
    "mowca", step, init, lambda state: state.archive.members, Parameters(), 50, 10_000, any_layout=True
)
