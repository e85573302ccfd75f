"""One round of support search for any differentiable objective: projected descent, then swaps by gradient."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from jaxport.kernels.measures import Measure
from jaxport.kernels.slots import Portfolios, at, from_dense, to_dense
from jaxport.solver.kernels import qp
from jaxport.solver.kernels.supports import Counts, Explored, Moves, best_moves, counts_hold

_ENTRANTS = 24
_TRIAL_WEIGHT = 0.02
_MOMENTUM = 0.6


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Landscape:
    """The objectives other than return, and the linear limits on each weight's P pieces, in float64."""

    measures: tuple[Measure, ...] = field(metadata={"static": True})
    data: tuple[Any, ...]
    factors: Array  # (M,): each measure's sign over its range
    lower: Array  # (N + 1, P)
    upper: Array  # (N + 1, P)
    rows: Array  # (N + 1, P, R): budget, return, and the rest
    row_low: Array  # (R,)
    row_high: Array  # (R,)
    counts: Counts

    def loss(self, portfolios: Portfolios, reference: Array) -> Array:
        """With one measure, its scaled value. With two, mostly the worse one's excess over the reference."""
        values = jnp.stack([measure(data, portfolios) for measure, data in zip(self.measures, self.data)], 1)
        excess = values * self.factors - reference
        return excess[:, 0] if len(self.measures) == 1 else excess.max(1) + 1e-3 * excess.sum(1)

    def split(self, portfolios: Portfolios) -> Array:
        first = jnp.minimum(portfolios.weights, at(self.upper[:, 0], portfolios.assets))
        return jnp.stack([first, portfolios.weights - first], -1)[..., : self.lower.shape[1]]


class Schedule(NamedTuple):
    """Step lengths, in weight, fall geometrically. That converges at a kink too, as CVaR and MAD need."""

    steps: Array
    first: Array  # (C,): one for each candidate
    shrink: Array  # the last step over the first


class Descent(NamedTuple):
    value: Array
    weights: Array
    prices: Array  # (R,): what a unit of each row is worth, averaged over the steps


class _Step(NamedTuple):
    number: Array
    aim: Array  # the point to project next
    length: Array  # of the step that led to it, per unit of gradient
    unit: Array  # the first gradient's size
    basis: qp.Basis
    optimiser: Any
    best: Descent


def descend(land: Landscape, start: Portfolios, target: Array, reference: Array, schedule: Schedule) -> Descent:
    """The best feasible weights met on one support. Each projection starts from the last one's tableau."""
    assets, aim = start.assets, land.split(start).ravel()
    size = len(aim)
    lower = jnp.concatenate([at(land.lower, assets).ravel(), land.row_low.at[1].set(target)])
    upper = jnp.concatenate([at(land.upper, assets).ravel(), land.row_high])
    projection = qp.program(jnp.eye(size), at(land.rows, assets).reshape(size, -1).T, lower, upper)
    movable = (lower < upper)[:size]

    def length_at(number: Any) -> Array:
        return schedule.first * schedule.shrink ** (number / jnp.maximum(schedule.steps, 1))

    optimiser = optax.chain(optax.ema(_MOMENTUM), optax.scale_by_learning_rate(length_at))

    def weights_of(pieces: Array) -> Array:
        return pieces.reshape(len(assets), -1).sum(1)

    def loss(pieces: Array) -> Array:
        return land.loss(Portfolios(assets[None], weights_of(pieces)[None]), reference)[0]

    def step(state: _Step) -> _Step:
        solution = qp.solve(projection._replace(linear=projection.linear.at[:size].set(-state.aim)), state.basis)
        pieces = jnp.clip(solution.values, lower, upper)[:size]
        value, gradient = jax.value_and_grad(loss)(pieces)
        gradient = jnp.where(movable & ~jnp.isnan(gradient), jnp.clip(gradient, -1e12, 1e12), 0)
        along_budget = jnp.where(movable, gradient - gradient.sum() / jnp.maximum(movable.sum(), 1), 0)
        first_unit = jnp.maximum(jnp.linalg.norm(along_budget), 0.1 * jnp.linalg.norm(gradient)) + 1e-30
        unit = jnp.where(state.number == 0, first_unit, state.unit)
        update, optimiser_state = optimiser.update(gradient / unit, state.optimiser)
        better = solution.solved & (value < state.best.value) & jnp.isfinite(value)
        prices = 0.9 * state.best.prices + 0.1 * solution.multipliers[size:] / state.length
        best = Descent(
            jnp.where(better, value, state.best.value),
            jnp.where(better, weights_of(pieces), state.best.weights),
            prices,
        )
        number = jnp.where(solution.solved, state.number + 1, schedule.steps)
        return _Step(
            number, pieces + update, length_at(state.number) / unit, unit, solution.basis, optimiser_state, best
        )

    guess = jnp.concatenate([jnp.where(aim <= lower[:size], -1.0, 0.0), jnp.zeros(len(land.row_low))])
    nothing = Descent(jnp.array(jnp.inf), start.weights, jnp.zeros(len(land.row_low)))
    skipped = jnp.where(counts_hold(land.counts, assets), 0, schedule.steps)
    first = _Step(
        skipped,
        aim,
        jnp.array(jnp.inf),
        jnp.array(1.0),
        qp.guessed_basis(projection, guess),
        optimiser.init(aim),
        nothing,
    )
    return lax.while_loop(lambda state: state.number < schedule.steps, step, first).best


def estimate_moves(land: Landscape, assets: Array, found: Descent, reference: Array) -> Moves:
    """The gradient names the entrants. Each then tries each slot's weight, with the limits at their prices."""
    n_assets, width = len(land.lower) - 1, len(assets)
    dense = to_dense(Portfolios(assets[None], found.weights[None]), n_assets)[:, 1:]
    gradient = jax.grad(lambda weights: land.loss(from_dense(weights), reference)[0])(dense)[0]
    first_piece = jnp.where(land.upper[:, :1] > 0, land.rows[:, 0], land.rows[:, -1])
    descent = first_piece @ found.prices - jnp.pad(jnp.nan_to_num(gradient), (1, 0))
    descent = jnp.where(land.upper.sum(1) > 0, descent, -jnp.inf).at[assets].set(-jnp.inf).at[0].set(jnp.inf)
    entrants = lax.top_k(descent.astype(jnp.float32), min(_ENTRANTS, n_assets + 1))[1]
    floor, cap = at(land.lower.sum(1), entrants), at(land.upper.sum(1), entrants)

    def try_slot(slot: Array) -> tuple[Array, Array]:
        here = jnp.arange(width) == slot
        amount = jnp.clip(jnp.maximum(found.weights[slot], _TRIAL_WEIGHT), floor, cap)
        others = found.weights * ((1 - amount) / jnp.maximum(1 - found.weights[slot], 1e-9))[:, None]
        trials = Portfolios(jnp.where(here, entrants[:, None], assets), jnp.where(here, amount[:, None], others))
        totals = (at(land.rows, trials.assets) * land.split(trials)[..., None]).sum((1, 2))
        return land.loss(trials, reference) - totals @ found.prices, amount

    return best_moves(land.counts, assets, entrants, *lax.map(try_slot, jnp.arange(width)))


def explore(
    land: Landscape, candidates: Portfolios, targets: Array, references: Array, cutoffs: Array, schedule: Schedule
) -> Explored:
    """For each walker, the best of its candidates (W, C, K) at its target (W,), and the moves from there."""

    def one_walker(job: tuple[Portfolios, Array, Array, Array]) -> Explored:
        own, target, reference, cutoff = job
        steps = jnp.where(cutoff > -jnp.inf, schedule.steps, 0)
        each = Schedule(steps, schedule.first, jnp.broadcast_to(schedule.shrink, steps.shape))
        found = jax.vmap(descend, (None, 0, None, None, 0))(land, own, target, reference, each)
        values = jnp.where(found.value <= cutoff, found.value, jnp.inf)
        assets, best = jax.tree.map(lambda leaf: at(leaf, values.argmin()), (own.assets, found))
        return Explored(values.min(), Portfolios(assets, best.weights), estimate_moves(land, assets, best, reference))

    # On a CPU, one walker's scenario returns at a time stay in the cache, and bound the memory.
    at_once = None if jax.default_backend() == "cpu" else 32
    return lax.map(one_walker, (candidates, targets, references, cutoffs), batch_size=at_once)
