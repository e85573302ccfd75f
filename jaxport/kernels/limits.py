"""A mandate as the population kernels read it, and the test that a batch of portfolios keeps it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxport.kernels.random import Stream
from jaxport.kernels.slots import BySlot, Portfolios, at
from jaxport.kernels.tolerances import ON_SUMS

# Above any score, so that a required asset is the last to lose its slot.
_REQUIRED_PRIORITY = 1e9


class Sets(NamedTuple):
    """Sets of assets, each with limits on how many are held and on their total weight.

    Set 0 is every asset that may be held. Required assets form a set that must be held in full.
    """

    member: Bool[Array, "N+1 S"]
    roster: Int[Array, "S N"]  # each set's asset numbers, then padding
    size: Int[Array, " S"]
    min_count: Int[Array, " S"]
    max_count: Int[Array, " S"]
    low: Float[Array, " S"]
    high: Float[Array, " S"]


class StraightRows(NamedTuple):
    """low <= sum_i slope_i w_i <= high, as for the weights of groups."""

    slope: Float[Array, "N+1 R"]
    low: Float[Array, " R"]
    high: Float[Array, " R"]

    def totals(self, portfolios: Portfolios) -> Float[Array, "P R"]:
        return (at(self.slope, portfolios.assets) * portfolios.weights[:, :, None]).sum(1)


class KinkedRow(NamedTuple):
    """sum_i slope_i w_i + bend_i |w_i - knee_i| <= high, as for turnover."""

    slope: Float[Array, " N+1"]
    bend: Float[Array, " N+1"]
    knee: Float[Array, " N+1"]
    at_zero: Float[Array, ""]  # the total when nothing is held
    high: Float[Array, ""]

    def total(self, portfolios: Portfolios) -> Float[Array, " P"]:
        """An asset with no slot adds what it does at zero, so only the slots' changes are summed."""
        slope, bend, knee = (at(table, portfolios.assets) for table in (self.slope, self.bend, self.knee))
        weights = portfolios.weights
        return self.at_zero + (slope * weights + bend * (abs(weights - knee) - abs(knee))).sum(1)


class Limits(NamedTuple):
    """Every constraint. A part that the problem does not have is None or empty, and costs nothing."""

    floor: Float[Array, " N+1"]
    cap: Float[Array, " N+1"]  # zero for excluded assets
    sets: Sets
    edits: Float[Array, ""] | None  # rounds to spend on choosing assets; None where any choice can be weighted
    required: Bool[Array, " N+1"] | None
    straight_rows: StraightRows | None
    kinked_rows: tuple[KinkedRow, ...]
    anchors: Portfolios  # known feasible portfolios, for when all else fails

    @property
    def n_assets(self) -> int:
        return self.floor.shape[-1] - 1

    @property
    def slots(self) -> int:
        return self.anchors.assets.shape[-1]


def random_assets(rng: Stream, limits: Limits, *shape: int) -> Array:
    """Assets drawn evenly from those that may be held."""
    return at(limits.sets.roster[0], rng.integers(limits.sets.size[0], *shape))


def worth(limits: Limits, portfolios: Portfolios, score: BySlot | None = None) -> BySlot:
    """The priority of keeping each slot: its score, by default its weight, with required assets first."""
    score = portfolios.weights if score is None else score
    if limits.required is None:
        return score
    return jnp.where(at(limits.required, portfolios.assets), _REQUIRED_PRIORITY, score)


def set_faults(limits: Limits, assets: Int[Array, "P K"]) -> tuple[Bool[Array, "P S"], Bool[Array, "P S"]]:
    """For each portfolio and set: whether it holds too many members, and whether too few."""
    sets = limits.sets
    member = at(sets.member, assets)
    count = member.sum(1, dtype=jnp.int32)
    floors = jnp.where(member, at(limits.floor, assets)[:, :, None], 0).sum(1)
    caps = jnp.where(member, at(limits.cap, assets)[:, :, None], 0).sum(1)
    too_many = (count > sets.max_count) | (floors > sets.high + ON_SUMS)
    too_few = (count < sets.min_count) | (caps < sets.low - ON_SUMS)
    return too_many, too_few


def keeps_rows(limits: Limits, portfolios: Portfolios) -> Bool[Array, " P"]:
    """Whether each portfolio keeps the limits on totals."""
    kept = jnp.ones(len(portfolios.assets), bool)
    if (rows := limits.straight_rows) is not None:
        totals = rows.totals(portfolios)
        kept &= (abs(totals - jnp.clip(totals, rows.low, rows.high)) <= ON_SUMS).all(1)
    for row in limits.kinked_rows:
        kept &= row.total(portfolios) <= row.high + ON_SUMS
    return kept
