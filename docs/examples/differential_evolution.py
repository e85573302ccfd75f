"""A differential mutation with NSGA-II's survival, as a jaxport algorithm."""

from typing import NamedTuple

from jaxport.extend import (
    Algorithm,
    aligned,
    heaviest,
    join,
    on_aligned,
    survivors,
    swap_asset,
    take,
    tournament,
)


class Parameters(NamedTuple):
    scale: float = 0.5
    swap: float = 0.3


def step(rng, population, task, parameters):
    size = population.size
    limits = task.limits
    parents = tournament(rng, population, size).portfolios
    others = take(population.portfolios, rng.integers(size, size))  # `size` row numbers, each below `size`

    # Step towards or away from another member, in the assets that either holds.
    assets, mine, theirs = aligned(limits, parents, others)
    moved = mine + parameters.scale * rng.normal(size, 1) * (theirs - mine)

    # Keep as many of the largest weights as may be held. Then mutate some by a swap, or half the time an add or a drop.
    candidates = heaviest(limits, on_aligned(limits, assets, moved))
    candidates = swap_asset(rng, limits, candidates, parameters.swap, resize=0.5)

    children = task.offspring(rng, candidates, parents)  # repaired and evaluated
    return survivors(join(population, children), size), children.objectives


# `step` leaves the storage of portfolios to the operators, so jaxport may choose the fastest layout.
ALGORITHM = Algorithm("de", step, parameters=Parameters(), any_layout=True)
