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
    """low <= sum_i slope_i w_i <= high, as for the weights of groups.

    If every row is a plain sum of some weights, the slopes are booleans, which saves the repair some work.
    """

    slope: Float[Array, "*assets R"] | Bool[Array, "*assets R"]
    low: Float[Array, " R"]
    high: Float[Array, " R"]

    @property
    def are_sums(self) -> bool:
        return self.slope.dtype == bool

    def totals(self, weights: BySlot) -> Float[Array, "P R"]:
        if self.are_sums:
            return jnp.where(self.slope, weights[:, :, None], 0).sum(1)
        return (self.slope * weights[:, :, None]).sum(1)


class KinkedRow(NamedTuple):
    """sum_i slope_i w_i + bend_i |w_i - knee_i| <= high, as for turnover."""

    slope: Float[Array, "*assets"]
    bend: Float[Array, "*assets"]
    knee: Float[Array, "*assets"]
    at_zero: Float[Array, ""]  # the total when nothing is held
    high: Float[Array, ""]

    def total(self, weights: BySlot) -> Float[Array, " P"]:
        """An asset with no slot adds what it does at zero, so only the slots' changes are summed."""
        return self.at_zero + (self.slope * weights + self.bend * (abs(weights - self.knee) - abs(self.knee))).sum(1)


class Rows(NamedTuple):
    """The limits on totals. Their tables are by asset number, until `of_slots` looks them up for some portfolios."""

    straight: StraightRows | None
    kinked: tuple[KinkedRow, ...]

    def of_slots(self, assets: Int[Array, "P K"]) -> "Rows":
        straight = self.straight and self.straight._replace(slope=at(self.straight.slope, assets))
        kinked = (
            row._replace(slope=at(row.slope, assets), bend=at(row.bend, assets), knee=at(row.knee, assets))
            for row in self.kinked
        )
        return Rows(straight, tuple(kinked))

    def kept_by(self, weights: BySlot) -> Bool[Array, " P"]:
        kept = jnp.ones(len(weights), bool)
        if self.straight is not None:
            totals = self.straight.totals(weights)
            kept &= (abs(totals - jnp.clip(totals, self.straight.low, self.straight.high)) <= ON_SUMS).all(1)
        for row in self.kinked:
            kept &= row.total(weights) <= row.high + ON_SUMS
        return kept


class Limits(NamedTuple):
    """Every constraint. A part that the problem does not have is None, and costs nothing."""

    floor: Float[Array, " N+1"]
    cap: Float[Array, " N+1"]  # zero for excluded assets
    sets: Sets
    edits: Float[Array, ""] | None  # rounds to spend on choosing assets; None where any choice can be weighted
    required: Bool[Array, " N+1"] | None
    rows: Rows | None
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
