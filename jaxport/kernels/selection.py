"""Who survives and who mates: NSGA-II's selection, and an archive thinned by crowding."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxport.kernels.random import Stream
from jaxport.kernels.ranking import best_first
from jaxport.kernels.slots import join, take
from jaxport.kernels.task import Population


class Archive(NamedTuple):
    """The non-dominated portfolios found so far. Only the first `filled` rows are members."""

    members: Population
    filled: Array
    crowding: Array  # (size,), falling


def survivors(population: Population, size: int) -> Population:
    """The best `size` by front and then crowding distance, best first."""
    return take(population, best_first(population.objectives, size)[0][:size])


def tournament(rng: Stream, population: Population, size: int) -> Population:
    """Winners of binary tournaments in a population that is sorted best first."""
    return take(population, jnp.minimum(rng.integers(population.size, size), rng.integers(population.size, size)))


def padded(population: Population, size: int) -> Population:
    """The population, repeated or cut to the given size."""
    return take(population, jnp.arange(size) % population.size)


def archive_of(population: Population, size: int) -> Archive:
    """The first front, less its most crowded members if more than `size`."""
    population = padded(population, max(size, population.size))
    index, rank, distance = best_first(population.objectives, 1)
    return Archive(take(population, index[:size]), (rank[:size] == 0).sum(dtype=jnp.int32), distance[:size])


def update_archive(archive: Archive, newcomers: Population) -> Archive:
    """The first front of the members and the newcomers, at the same size."""
    return archive_of(join(archive.members, newcomers), archive.members.size)
