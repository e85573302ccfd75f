"""An exact solver for small convex QPs, in float64: min x'Qx / 2 + c'x within bounds on x and on Bx.

It is Goldfarb and Idnani's dual active-set method on a tableau. Variables and rows are treated alike.
Each has a value with bounds and a multiplier; one of the two is known, and the tableau maps the known
ones to the others. Changing the active set is one rank-one pivot. The method needs no feasible start,
proves infeasibility, and never pivots on a dependent row, which is what degenerate vertices need.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

_RUNNING, _SOLVED, _FAILED = 0, 1, 2
_PRIMAL_TOLERANCE = 1e-11
_DUAL_TOLERANCE = 1e-10
_ZERO_PIVOT = 1e-13
_ROUNDING = 1e-14
_SAFE_PIVOT = 1e-4
_ACCEPTED_ERROR = 1e-9


class Program(NamedTuple):
    """K variables, then R rows. Q must be positive definite, if only by a small ridge."""

    matrix: Array  # (K + R, K + R): [[Q, -B'], [B, 0]]
    is_row: Array  # bool (K + R,)
    linear: Array  # (K + R,): c, then zeros
    lower: Array  # (K + R,)
    upper: Array  # (K + R,)


class Basis(NamedTuple):
    """An active set and its tableau. It stays valid when c or the bounds change."""

    tableau: Array  # (K + R, K + R)
    side: Array  # (K + R,): -1 on the lower bound, 1 on the upper, 0 between them


class Solution(NamedTuple):
    values: Array  # x, then Bx
    multipliers: Array  # positive on a lower bound, negative on an upper one
    basis: Basis
    solved: Array


def program(hessian: Array, rows: Array, lower: Array, upper: Array) -> Program:
    """The program with no linear term; `lower` and `upper` list the variables and then the rows."""
    matrix = jnp.block([[hessian, -rows.T], [rows, jnp.zeros((len(rows), len(rows)))]])
    return Program(matrix, jnp.arange(len(matrix)) >= len(hessian), jnp.zeros(len(matrix)), lower, upper)


def _pivot(tableau: Array, p: Array, wanted: Array) -> Array:
    """Exchange the known and the unknown of entry p."""
    here = (jnp.arange(len(tableau)) == p) & wanted
    scale = jnp.where(wanted, 1 / tableau[p, p], 0)
    column, row = jnp.where(here, 1, tableau[:, p]) * scale, jnp.where(here, -1, tableau[p])
    return jnp.where(here[:, None] | here, 0, tableau) - column[:, None] * row


def _times(matrix: Array, vector: Array) -> Array:
    return (matrix * vector).sum(1)


def guessed_basis(qp: Program, guess: Array) -> Basis:
    """The basis nearest to a guess of the sides, leaving out what is dependent. Larger pivots go first."""
    guess = jnp.where(qp.lower == qp.upper, -1.0, guess)
    index = jnp.arange(len(guess))

    def advance(carry: tuple[Basis, Array, Array]) -> tuple[Basis, Array, Array]:
        (tableau, side), diagonal, _ = carry
        size = jnp.where(side != guess, diagonal, 0)
        p = size.argmax()
        safe = size[p] > _SAFE_PIVOT
        side = jnp.where((index == p) & safe, guess, side)
        diagonal -= tableau[:, p] * tableau[p] / tableau[p, p]
        return Basis(_pivot(tableau, p, safe), side), diagonal, safe & (side != guess).any()

    start = Basis(qp.matrix, jnp.where(qp.is_row, 0.0, jnp.where(guess > 0, 1.0, -1.0)))
    return lax.while_loop(lambda carry: carry[2], advance, (start, jnp.diagonal(qp.matrix), jnp.array(True)))[0]


class _Iterate(NamedTuple):
    basis: Basis
    push: Array  # the multiplier so far of the violated entry that is being brought to its bound
    noise: Array  # the rounding that the pivots so far may have left in the tableau
    status: Array
    pivots: Array


def _known(qp: Program, side: Array) -> Array:
    return jnp.where(side < 0, qp.lower, jnp.where(side > 0, qp.upper, -qp.linear))


def _step(qp: Program, cutoff: Array | float, state: _Iterate) -> _Iterate:
    (tableau, side), push, noise = state.basis, state.push, state.noise
    index, fixed = jnp.arange(len(side)), side != 0
    known = _known(qp, side) + push
    unknown = _times(tableau, known)
    releasable = fixed & (qp.lower < qp.upper)
    wrong = jnp.where(releasable, side * (unknown + qp.linear), -jnp.inf)
    short = jnp.where(fixed, 0, jnp.clip(unknown, qp.lower, qp.upper) - unknown)
    pushing = (push != 0).any()

    # Multipliers of the wrong sign, left by a guess, are released first. Then the worst violation is pushed.
    must_release = ~pushing & (wrong.max() > _DUAL_TOLERANCE + noise)
    p = jnp.where(push != 0, jnp.inf, abs(short)).argmax()
    direction = jnp.sign(short[p])
    rate = side * tableau[:, p] * direction
    limits = jnp.where(releasable & (rate > _DUAL_TOLERANCE + noise), jnp.maximum(-wrong, 0) / rate, jnp.inf)
    q = jnp.where(must_release, -wrong, limits).argmin()
    full = jnp.where(tableau[p, p] > _ZERO_PIVOT + noise, abs(short[p]) / tableau[p, p], jnp.inf)

    settled = ~must_release & ~pushing
    solved = settled & (abs(short[p]) <= _PRIMAL_TOLERANCE + noise / 100)
    # With no linear term, known . unknown is x'Qx, and it only rises from here on.
    hopeless = settled & ((known * unknown).sum() > cutoff)
    failed = hopeless | (~must_release & ~solved & ~(jnp.minimum(full, limits[q]) < jnp.inf))
    moving = ~solved & ~failed
    arrives = ~must_release & (full <= limits[q])
    entry = jnp.where(arrives, p, q)
    arrival = jnp.where(pushing, -jnp.sign(push[p]), -direction)
    side = jnp.where((index == entry) & moving, jnp.where(arrives, arrival, 0), side)
    push = jnp.where((index == p) & moving & ~arrives & ~must_release, push + direction * (limits[q] + 1e-200), 0)
    status = jnp.where(failed, _FAILED, jnp.where(solved, _SOLVED, _RUNNING))
    noise = jnp.where(moving, jnp.maximum(noise, _ROUNDING / abs(tableau[entry, entry])), noise)
    return _Iterate(Basis(_pivot(tableau, entry, moving), side), push, noise, status, state.pivots + 1)


def solve(qp: Program, basis: Basis, cutoff: Array | float = jnp.inf) -> Solution:
    """The optimum, from any basis. Gives up once x'Qx is sure to exceed `cutoff`."""
    size = len(basis.side)
    end = lax.while_loop(
        lambda state: (state.status == _RUNNING) & (state.pivots < 4 * size + 10),
        lambda state: _step(qp, cutoff, state),
        _Iterate(basis, jnp.zeros(size), jnp.array(0.0), jnp.array(_RUNNING), jnp.array(0)),
    )
    tableau, side = end.basis
    # One step of iterative refinement removes the rounding that the pivots gathered.
    known, pivoted = _known(qp, side), (side != 0) == qp.is_row
    unknown = _times(tableau, known)
    error = jnp.where(pivoted, known - _times(qp.matrix, jnp.where(pivoted, unknown, known)), 0)
    inputs = jnp.where(pivoted, unknown + _times(tableau, error), known)
    outputs = _times(qp.matrix, inputs)
    values = jnp.where(qp.is_row, outputs, inputs)
    inside = (abs(jnp.clip(values, qp.lower, qp.upper) - values) <= _ACCEPTED_ERROR).all()
    multipliers = jnp.where(qp.is_row, inputs, outputs + qp.linear)
    # Tiny pivots leave rounding that can fake a violation, so the refined point has the last word.
    wrong = jnp.where(qp.lower < qp.upper, side * multipliers, 0)
    optimal = (end.status == _SOLVED) | (wrong.max() <= 100 * _ACCEPTED_ERROR)
    return Solution(values, multipliers, end.basis, optimal & inside)
