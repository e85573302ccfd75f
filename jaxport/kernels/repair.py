"""The one repair: any candidate in, a feasible portfolio out, and a feasible one unchanged."""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxport.kernels.editing import put, vacancy_cost
from jaxport.kernels.fitting import fit_budget, fit_rows
from jaxport.kernels.lanes import Lanes, lanes_of
from jaxport.kernels.limits import Limits, by_set, set_faults, worth
from jaxport.kernels.loops import repeat_while, unless_idle
from jaxport.kernels.matching import distinct
from jaxport.kernels.random import Stream, fold
from jaxport.kernels.slots import BySlot, Dense, Portfolios, as_dense, at, look_up, only, take, unfused
from jaxport.kernels.tolerances import ON_SUMS, SMALL
from jaxport.kernels.trimming import best_held

# Added to the cost of giving up a slot that is on the wrong side of the faulty set. It outweighs any weight.
_WRONG_SIDE = 1e3
_DRAWS_FOR_A_NEWCOMER = 4
_EDITS_AT_ONCE = 4


@jax.named_scope("repair")
def repair(rng: Stream, limits: Limits, candidates: Portfolios, parents: Portfolios | None = None) -> Portfolios:
    """Choose which assets are held, then fit their weights.

    Finding a support that satisfies overlapping groups is NP-hard, so a candidate that a bounded number
    of edits does not mend is replaced by its feasible parent, or by an anchor where it has none.
    """
    if parents is None:
        parents = take(limits.anchors, rng.integers(len(limits.anchors.weights), len(candidates.weights)))
    if limits.is_dense:
        candidates, parents = as_dense(candidates, limits.n_assets), as_dense(parents, limits.n_assets)
    lanes = lanes_of(candidates)
    candidates = lanes.turned(distinct(candidates, limits.n_assets))
    floor, cap = look_up(limits.floor, candidates), look_up(limits.cap, candidates)
    candidates = _prune(limits, lanes, candidates, floor, cap)
    support_fits = rows_hold = jnp.array(True)
    if limits.edits is not None:
        candidates, support_fits = _fit_support(rng.key(), limits, lanes, candidates, limits.edits)
    if limits.edits is None and not limits.is_dense:
        floor, cap = only((floor, cap), candidates.held)  # cheaper than looking them up again
    else:
        floor, cap = look_up(limits.floor, candidates), look_up(limits.cap, candidates)
    weights = fit_budget(lanes, candidates.weights, floor, cap)
    if limits.rows is not None:
        weights, rows_hold = fit_rows(limits.rows.of_slots(candidates), lanes, weights, floor, cap)
    feasible = support_fits & rows_hold & (abs(lanes.sum(weights) - 1) <= ON_SUMS)
    mended = only(candidates._replace(weights=weights), weights > SMALL)

    def fall_back(mended: Portfolios) -> Portfolios:
        return jax.tree.map(lambda own, parent: jnp.where(feasible, own, parent), mended, lanes.turned(parents))

    return lanes.back(unless_idle(~feasible.all(), fall_back, mended))


def _prune(limits: Limits, lanes: Lanes, candidates: Portfolios, floor: BySlot, cap: BySlot) -> Portfolios:
    """Empty the excluded slots, those under half their buy-in if the count allows, and the lightest of too many."""
    allowed = cap > 0
    heavy = allowed & (worth(limits, candidates) > floor / 2)
    enough_are_heavy = lanes.count(heavy) >= limits.sets.min_count[0]
    candidates = unfused(only(candidates, heavy | allowed & ~enough_are_heavy))
    return best_held(candidates, worth(limits, candidates), limits.most_held) if limits.is_dense else candidates


class _Editing(NamedTuple):
    """The masks have the sets along their first axis."""

    portfolios: Portfolios
    too_many: Array
    too_few: Array
    turn: Array

    @property
    def faults(self) -> Array:
        return self.too_many | self.too_few


def _fit_support(
    key: Array, limits: Limits, lanes: Lanes, candidates: Portfolios, rounds: Array
) -> tuple[Portfolios, Array]:
    """One edit a round: drop the lightest member of an overfull set, or add a random one to a short set."""
    sets = limits.sets

    def checked(portfolios: Portfolios, turn: Array) -> _Editing:
        return _Editing(portfolios, *set_faults(limits, lanes, portfolios, look_up(sets.member, portfolios)), turn)

    def edit(state: _Editing) -> _Editing:
        portfolios, rng = state.portfolios, Stream(fold(key, state.turn))
        drops, faulty = state.too_many.any(0), state.faults.any(0)
        # The last faulty set goes first: it is more specific than the set of all assets.
        faults = jnp.where(drops, state.too_many, state.too_few)
        faulty_set = unfused(jnp.where(faults, by_set(jnp.arange(len(sets.size), dtype=np.int32)), 0).max(0))
        newcomer = jnp.where(drops, 0, _unheld_member(rng, limits, lanes, portfolios, faulty_set))
        inside = _members(sets.member, faulty_set, portfolios)
        # Late rounds shake the order, which breaks cycles between two sets.
        priority = worth(limits, portfolios) + rng.uniform(*inside.shape) * (state.turn > limits.most_held)
        # A drop takes a member's slot. A newcomer takes an empty slot, or else that of an outsider.
        cost = jnp.where(inside == drops, priority, priority + _WRONG_SIDE)
        cost = jnp.where(portfolios.held, cost, jnp.where(drops, jnp.inf, vacancy_cost(limits, lanes, portfolios)))
        changed = lanes.first_least(cost) & faulty & (drops | (newcomer > 0))
        freed = lanes.sum(jnp.where(changed, portfolios.weights, 0))
        return checked(unfused(put(lanes, portfolios, changed, newcomer, freed)), state.turn + 1)

    start = checked(candidates, jnp.int32(0))
    end = repeat_while(lambda state: state.faults.any() & (state.turn < rounds), edit, start, _EDITS_AT_ONCE)
    return end.portfolios, ~end.faults.any(0)


def _members(member: Array, of_set: Array, portfolios: Portfolios) -> Array:
    """Which slots hold a member of each portfolio's own set."""
    if isinstance(portfolios, Dense):
        return at(member[1:].T, of_set[:, 0])
    return unfused(at(member.ravel(), portfolios.assets * member.shape[1] + of_set))


def _unheld_member(rng: Stream, limits: Limits, lanes: Lanes, portfolios: Portfolios, of_set: Array) -> Array:
    """A member of each portfolio's set that it does not hold, or 0 if a few draws find none."""
    draws = rng.integers(at(limits.sets.size, of_set), _DRAWS_FOR_A_NEWCOMER, *of_set.shape)
    members = unfused(at(limits.sets.roster.ravel(), of_set * limits.sets.roster.shape[1] + draws))
    unheld = jnp.where(lanes.any(members == portfolios.assets), 0, members)
    return reduce(lambda found, other: jnp.where(found > 0, found, other), jnp.unstack(unheld))
