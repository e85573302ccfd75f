"""The one repair: any candidate in, a feasible portfolio out, and a feasible one unchanged."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from jaxport.kernels.limits import KinkedRow, Limits, Rows, StraightRows, set_faults, worth
from jaxport.kernels.random import Stream, fold
from jaxport.kernels.slots import BySlot, Portfolios, at, choose, distinct, only, take
from jaxport.kernels.tolerances import ON_SUMS, TINY

# Added to the cost of giving up a slot that is on the wrong side of the faulty set. It outweighs any weight.
_WRONG_SIDE = 1e3
_DRAWS_FOR_A_NEWCOMER = 4


@jax.named_scope("repair")
def repair(rng: Stream, limits: Limits, candidates: Portfolios, parents: Portfolios | None = None) -> Portfolios:
    """Choose which assets are held, then fit their weights.

    Finding a support that satisfies overlapping groups is NP-hard, so a candidate that a bounded number
    of edits does not mend is replaced by its feasible parent, or by an anchor where it has none.
    """
    if parents is None:
        parents = take(limits.anchors, rng.integers(len(limits.anchors.assets), len(candidates.assets)))
    candidates, support_fits = _prune(limits, candidates), jnp.array(True)
    if limits.edits is not None:
        candidates, support_fits = _fit_support(rng.key(), limits, candidates, limits.edits)
    floor, cap = at(limits.floor, candidates.assets), at(limits.cap, candidates.assets)
    weights, rows_hold = _fit_budget(candidates.weights, floor, cap), jnp.array(True)
    if limits.rows is not None:
        weights, rows_hold = _fit_rows(limits.rows.of_slots(candidates.assets), weights, floor, cap)
    feasible = support_fits & rows_hold & (abs(weights.sum(1) - 1) <= ON_SUMS)
    return choose(feasible, only(candidates._replace(weights=weights), weights > 0), parents)


def _prune(limits: Limits, candidates: Portfolios) -> Portfolios:
    """Empty the repeated and excluded slots, and those under half their buy-in if the count allows."""
    candidates = distinct(only(candidates, at(limits.cap, candidates.assets) > 0), limits.n_assets)
    heavy = candidates.held & (worth(limits, candidates) > at(limits.floor, candidates.assets) / 2)
    enough_are_heavy = heavy.sum(1, keepdims=True) >= limits.sets.min_count[0]
    return only(candidates, heavy | ~enough_are_heavy)


class _Editing(NamedTuple):
    portfolios: Portfolios
    too_many: Bool[Array, "P S"]
    too_few: Bool[Array, "P S"]
    turn: Array

    @property
    def faults(self) -> Bool[Array, "P S"]:
        return self.too_many | self.too_few


def _fit_support(
    key: Array, limits: Limits, candidates: Portfolios, rounds: Array
) -> tuple[Portfolios, Bool[Array, " P"]]:
    """One edit a round: drop the lightest member of an overfull set, or add a random one to a short set."""
    sets = limits.sets
    size, width = candidates.assets.shape

    def edit(state: _Editing) -> _Editing:
        portfolios, rng = state.portfolios, Stream(fold(key, state.turn))
        drops, faulty = state.too_many.any(1), state.faults.any(1)
        # The last faulty set goes first: it is more specific than the set of all assets.
        faults = jnp.where(drops[:, None], state.too_many, state.too_few)
        faulty_set = jnp.where(faults, jnp.arange(len(sets.size)), 0).max(1)
        newcomer = _unheld_member(rng, limits, portfolios.assets, faulty_set)
        inside = at(sets.member, (portfolios.assets, faulty_set[:, None]))
        # Late rounds shake the order, which breaks cycles between two sets.
        priority = worth(limits, portfolios) + rng.uniform(size, width) * (state.turn > width)
        # A drop takes a member's slot. A newcomer takes an empty slot, or else that of an outsider.
        cost = jnp.where(inside == drops[:, None], priority, priority + _WRONG_SIDE)
        cost = jnp.where(portfolios.held, cost, jnp.where(drops[:, None], jnp.inf, -jnp.inf))
        changed = (jnp.arange(width) == cost.argmin(1)[:, None]) & (faulty & (drops | (newcomer > 0)))[:, None]
        edited = portfolios._replace(assets=jnp.where(changed, newcomer[:, None], portfolios.assets))
        edited = only(edited, ~(changed & drops[:, None]))
        return _Editing(edited, *set_faults(limits, edited.assets), state.turn + 1)

    start = _Editing(candidates, *set_faults(limits, candidates.assets), jnp.int32(0))
    end = lax.while_loop(lambda state: state.faults.any() & (state.turn < rounds), edit, start)
    return end.portfolios, ~end.faults.any(1)


def _unheld_member(rng: Stream, limits: Limits, assets: Int[Array, "P K"], of_set: Int[Array, " P"]) -> Array:
    """A member of each row's set that the row does not hold, or 0 if a few draws find none."""
    draws = rng.integers(at(limits.sets.size, of_set)[:, None], len(assets), _DRAWS_FOR_A_NEWCOMER)
    members = at(limits.sets.roster, (of_set[:, None], draws))
    is_new = (members[:, :, None] != assets[:, None, :]).all(2)
    first_new = jnp.arange(_DRAWS_FOR_A_NEWCOMER) == is_new.argmax(1)[:, None]
    return jnp.where(first_new, members * is_new, 0).sum(1, dtype=jnp.int32)


def _fit_budget(weights: BySlot, floor: BySlot, cap: BySlot) -> BySlot:
    """w = floor + (w - floor) (1 - sum floor) / sum (w - floor), as in Chang et al. (2000), but in one pass.

    What the caps then cut off is spread in proportion to the room that is left under them.
    """
    clipped = jnp.clip(jnp.nan_to_num(weights), floor, cap)
    above = clipped - floor
    spare = jnp.maximum(1 - floor.sum(1, keepdims=True), 0)
    scaled = jnp.minimum(floor + above * (spare / (above.sum(1, keepdims=True) + TINY)), cap)
    room = cap - scaled
    missing = 1 - scaled.sum(1, keepdims=True)
    missing = jnp.where(missing > ON_SUMS / 4, missing, 0)
    filled = jnp.minimum(scaled + room * (missing / (room.sum(1, keepdims=True) + TINY)), cap)
    return jnp.where(abs(clipped.sum(1, keepdims=True) - 1) <= ON_SUMS, clipped, filled)


class _Adjusting(NamedTuple):
    weights: BySlot
    feasible: Bool[Array, " P"]
    turn: Array


def _fit_rows(rows: Rows, weights: BySlot, floor: BySlot, cap: BySlot) -> tuple[BySlot, Bool[Array, " P"]]:
    """Alternate between the worst straight row and the kinked ones. Each move keeps the bounds and the budget."""
    rounds = 2 if rows.straight is None else 3 * len(rows.straight.low) + 12

    def adjust(state: _Adjusting) -> _Adjusting:
        moved = state.weights
        if rows.straight is not None:
            moved = _shift_for_worst_row(rows.straight, moved, floor, cap)
        for row in rows.kinked:
            moved = _towards_knees(row, moved, floor, cap)
        moved = choose(state.feasible, state.weights, jnp.clip(moved, floor, cap))
        return _Adjusting(moved, rows.kept_by(moved), state.turn + 1)

    start = _Adjusting(weights, rows.kept_by(weights), jnp.int32(0))
    end = lax.while_loop(lambda state: ~state.feasible.all() & (state.turn < rounds), adjust, start)
    return end.weights, end.feasible


def _shift_for_worst_row(rows: StraightRows, weights: BySlot, floor: BySlot, cap: BySlot) -> BySlot:
    """Move weight between the assets above and below the mean slope of the row that is broken most, until it holds.

    For a group, that is between its members and the others. Each asset takes part in proportion to its room.
    """
    slopes, totals = rows.slope, rows.totals(weights)
    needs = jnp.clip(totals, rows.low, rows.high) - totals
    is_worst = jnp.arange(totals.shape[1]) == abs(needs).argmax(1)[:, None]
    need = (needs * is_worst).sum(1, keepdims=True)
    if rows.are_sums:
        gains = (slopes & is_worst[:, None]).any(2) == (need > 0)
    else:
        pull = (slopes * is_worst[:, None]).sum(2) * jnp.sign(need)
        gains = pull > _mean(pull, weights - floor)
    # Spare the assets whose other rows are at a limit, or the next round would undo this one.
    full = ((slopes > 0) & (totals >= rows.high - ON_SUMS)[:, None]).any(2)
    drained = ((slopes > 0) & (totals <= rows.low + ON_SUMS)[:, None]).any(2)
    up = _preferred(jnp.where(gains, cap - weights, 0), ~full, abs(need))
    down = _preferred(jnp.where(gains, 0, weights - floor), ~drained, abs(need))
    up_total, down_total = up.sum(1, keepdims=True), down.sum(1, keepdims=True)
    # What a unit of weight moved does for the row.
    progress = 1.0 if rows.are_sums else jnp.maximum(_mean(pull, up) - _mean(pull, down), TINY)
    amount = jnp.minimum(abs(need) / progress, jnp.minimum(up_total, down_total))
    return weights + amount * (up / (up_total + TINY) - down / (down_total + TINY))


def _mean(values: BySlot, room: BySlot) -> Float[Array, "P 1"]:
    return (values * room).sum(1, keepdims=True) / (room.sum(1, keepdims=True) + TINY)


def _preferred(room: BySlot, liked: Bool[Array, "P K"], amount: Float[Array, "P 1"]) -> BySlot:
    """Only the liked slots' room, where that is enough."""
    return jnp.where(liked | ((room * liked).sum(1, keepdims=True) < amount), room, 0)


def _towards_knees(row: KinkedRow, weights: BySlot, floor: BySlot, cap: BySlot) -> BySlot:
    """Move towards the fully invested weights nearest the knees: for turnover, those that trade least.

    The total is convex along the way, so going the share (total - high) / (total - least) of it is enough.
    """
    knees = jnp.clip(row.knee, floor, cap)
    gap = 1 - knees.sum(1, keepdims=True)
    wanted = jnp.maximum(jnp.sign(gap) * (weights - knees), 0)
    nearest = knees + gap * wanted / (wanted.sum(1, keepdims=True) + TINY)
    total, least = row.total(weights), row.total(nearest)
    share = jnp.clip((total - row.high) / jnp.maximum(total - least, TINY), 0, 1)
    return weights + share[:, None] * (nearest - weights)
