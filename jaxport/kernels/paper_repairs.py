"""The repairs that two of the papers describe, which their algorithms apply before the shared one.

`repair_as_mcabc` is Jalilian et al.'s Algorithm 9, with Ilham et al.'s step 4. It knows no limits on groups' weights
and may break a cap.

`repair_as_deb` is that of Deb et al.'s section 3.1, which meets the budget and leaves a weight on its bound.
"""

import jax.numpy as jnp
from jax import Array

from jaxport.kernels.lanes import Lanes, lanes_of
from jaxport.kernels.random import Stream
from jaxport.kernels.repair_support import fit_support
from jaxport.kernels.slots import BySlot, Portfolios, look_up, only, unfused
from jaxport.kernels.task_limits import Limits
from jaxport.kernels.tolerances import ON_SUMS, SMALL, TINY


def repair_as_mcabc(rng: Stream, limits: Limits, candidates: Portfolios, flatten: bool) -> Portfolios:
    """Add and drop assets at random until every count holds, and put each weight p within its bounds.

    `flatten` adds the papers' last step, w = floor + p (1 - sum floor) / sum p. That moves even a feasible portfolio
    towards equal weights. The candidates have the layout of the limits.
    """
    lanes = lanes_of(candidates)
    candidates = lanes.turned(candidates)
    candidates = unfused(only(candidates, candidates.weights > 0))
    if limits.edits is not None:
        candidates, _ = fit_support(rng.key(), limits, lanes, candidates, limits.edits, at_random=True)
    floor = look_up(limits.floor, candidates)
    cap = look_up(limits.cap, candidates)
    weights = unfused(jnp.clip(candidates.weights, floor, cap))
    if flatten:
        above_floors = jnp.maximum(1 - lanes.sum(floor), 0)
        weights = floor + weights * (above_floors / (lanes.sum(weights) + TINY))
    return lanes.back(candidates._replace(weights=weights))


# Their Delta 2: a weight this near its cap goes onto it. It is less where the bounds are under ten times that apart.
_NEAR_CAP = 1e-3
_ROUNDS = 4
# Where the weights off their bounds cannot meet the budget, the line gets this steep. The shared repair does the rest.
_STEEPEST = 1e3


def repair_as_deb(limits: Limits, candidates: Portfolios) -> Portfolios:
    """Send the weights through a line from (floor, floor) to (cap, cap), bent at its middle until they sum to 1."""
    lanes = lanes_of(candidates)
    candidates = lanes.turned(candidates)
    floor = look_up(limits.floor, candidates)
    cap = look_up(limits.cap, candidates)
    weights = unfused(jnp.clip(candidates.weights, floor, cap))
    span = cap - floor
    is_invested = abs(lanes.sum(weights) - 1) <= ON_SUMS
    snapped = unfused(jnp.where(cap - weights <= jnp.minimum(_NEAR_CAP, span / 10), cap, weights))
    # Bending down is bending up, seen from the caps.
    missing = 1 - lanes.sum(snapped)
    rises = missing > 0
    travelled = unfused(jnp.where(rises, snapped - floor, cap - snapped))
    moved = _bent_up(lanes, travelled, unfused(span - travelled), abs(missing))
    bent = jnp.where(rises, floor + moved, cap - moved)
    return lanes.back(candidates._replace(weights=jnp.where(is_invested, weights, bent)))


def _bent_up(lanes: Lanes, behind: BySlot, ahead: BySlot, rise: Array) -> BySlot:
    """With a slope r before the bend and 1 / r after it, a weight gains min((r - 1) behind, (1 - 1 / r) ahead).

    Given which weights are before the bend, r solves a quadratic. That r is never too large, so a few rounds find it.
    """
    slope = jnp.ones_like(rise)
    for _ in range(_ROUNDS):
        is_before = slope * behind < ahead
        before = lanes.sum(jnp.where(is_before, behind, 0))
        after = lanes.sum(jnp.where(is_before, 0, ahead))
        middle = rise + before - after  # before r^2 - middle r - after = 0
        root = jnp.sqrt(middle**2 + 4 * before * after)
        solved = jnp.where(middle > 0, (middle + root) / (2 * before + SMALL), 2 * after / (root - middle + TINY))
        slope = unfused(jnp.clip(solved, 1, _STEEPEST))
    return behind + jnp.minimum((slope - 1) * behind, (1 - 1 / slope) * ahead)
