"""An exact solver for small convex QPs, in float64: min x'Qx / 2 + c'x within bounds on x and on Bx.

It is the dual active-set method of Goldfarb and Idnani (1983), on a tableau. Variables and rows are alike, and both
are called entries. Each has a value with bounds, and a multiplier. One of the two is known: the value of an entry on
a bound, and the multiplier, zero, of any other. The tableau maps the known ones to the unknown, so changing the active
set is one rank-one pivot. The method needs no feasible start, proves infeasibility, and never pivots on a dependent
row, which is what degenerate vertices need.
"""

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxport.kernels.loops import LIBRARY_REDUCTION, argmax, argmin, repeat_while
from jaxport.kernels.slots import unfused_if_lowered_for_cpu
from jaxport.solver.tolerances import ACCEPTED_ERROR, DUAL, PIVOT_ROUNDING, PRIMAL, SAFE_PIVOT, UNDER_WAY, ZERO_PIVOT

ByEntry: TypeAlias = Float[Array, " K+R"]  # K variables, then R rows
Tableau: TypeAlias = Float[Array, "K+R K+R"]

_RUNNING = 0
_SOLVED = 1
_FAILED = 2
# An accelerator makes this many pivots between two tests of a loop.
_PIVOTS_AT_ONCE = 4


class Program(NamedTuple):
    """Q must be positive definite, if only by a small ridge."""

    matrix: Tableau  # [[Q, -B'], [B, softness I]]
    is_row: Bool[Array, " K+R"]
    linear: ByEntry  # c, then zeros
    lower: ByEntry
    upper: ByEntry
    tolerance: Array | float = 0.0  # how far a bound may be passed besides rounding, where the data are less exact


class Basis(NamedTuple):
    """An active set and its tableau. It stays valid when c or the bounds change."""

    tableau: Tableau
    side: ByEntry  # -1 on the lower bound, 1 on the upper, 0 between them


class Solution(NamedTuple):
    values: ByEntry  # x, then Bx
    multipliers: ByEntry  # positive on a lower bound, negative on an upper one
    basis: Basis
    solved: Array


def unsolved(size: int) -> Solution:
    """Return zeros in the shape of a solution with this many entries, for a loop to start from."""
    return Solution(jnp.zeros(size), jnp.zeros(size), Basis(jnp.zeros((size, size)), jnp.zeros(size)), jnp.array(False))


def program(
    hessian: Float[Array, "K K"],
    rows: Float[Array, "R K"],
    lower: ByEntry,
    upper: ByEntry,
    softness: Array | float = 0.0,
) -> Program:
    """Return the program with no linear term. With `softness`, breaking a row by v only costs v^2 / (2 softness)."""
    matrix = jnp.block([[hessian, -rows.T], [rows, softness * jnp.eye(len(rows))]])
    return Program(matrix, jnp.arange(len(matrix)) >= len(hessian), jnp.zeros(len(matrix)), lower, upper)


def _pivot(tableau: Tableau, p: Array, wanted: Array) -> Tableau:
    """Exchange the known and the unknown of entry p, if `wanted`. This is a principal pivot:

    T'pp = 1 / Tpp,   T'ip = Tip / Tpp,   T'pj = -Tpj / Tpp,   T'ij = Tij - Tip Tpj / Tpp.
    """
    here = (jnp.arange(len(tableau)) == p) & wanted
    scale = jnp.where(wanted, 1 / tableau[p, p], 0)
    column = jnp.where(here, 1, tableau[:, p]) * scale
    row = jnp.where(here, -1, tableau[p])
    if tableau.size >= LIBRARY_REDUCTION:
        here, column, row = unfused_if_lowered_for_cpu((here, column, row))
    return jnp.where(here[:, None] | here, 0, tableau) - column[:, None] * row


def _times(matrix: Tableau, vector: ByEntry) -> ByEntry:
    """A small product is quickest fused with its neighbours. For a large one XLA would call a slow library."""
    return (matrix * vector).sum(1) if matrix.size < LIBRARY_REDUCTION else matrix @ vector


def guessed_basis(qp: Program, guess: ByEntry) -> Basis:
    """Return the basis nearest to a guess of the sides, leaving out what is dependent. Larger pivots go first."""
    guess = jnp.where(qp.lower == qp.upper, -1.0, guess)
    index = jnp.arange(len(guess))

    def pivot_largest(carry: tuple[Basis, ByEntry, Array]) -> tuple[Basis, ByEntry, Array]:
        (tableau, side), diagonal, _ = carry
        size = jnp.where(side != guess, diagonal, 0)
        p = argmax(size)
        safe = size[p] > SAFE_PIVOT
        side = jnp.where((index == p) & safe, guess, side)
        diagonal -= tableau[:, p] * tableau[p] / tableau[p, p]
        unfinished = safe & (side != guess).any()
        return Basis(_pivot(tableau, p, safe), side), diagonal, unfinished

    # With every variable on a bound and every row slack, the tableau is the program's own matrix.
    start = Basis(qp.matrix, jnp.where(qp.is_row, 0.0, jnp.where(guess > 0, 1.0, -1.0)))
    first = start, jnp.diagonal(qp.matrix), jnp.array(True)
    return repeat_while(lambda carry: carry[2], pivot_largest, first, _PIVOTS_AT_ONCE)[0]


class _Iterate(NamedTuple):
    basis: Basis
    push: ByEntry  # the multiplier so far of the violated entry that is being brought to its bound
    noise: Array  # the rounding that the pivots so far may have left in the tableau
    status: Array
    pivots: Array


def _known(qp: Program, side: ByEntry) -> ByEntry:
    return jnp.where(side < 0, qp.lower, jnp.where(side > 0, qp.upper, -qp.linear))


def _step(qp: Program, state: _Iterate) -> _Iterate:
    """Make one pivot. Multipliers of the wrong sign, left by a guess, are released first.

    After that, the multiplier of the most violated entry grows until the entry arrives at its bound (a full step),
    or until an active entry's multiplier falls to zero and that one is released (a partial step).
    """
    tableau, side = state.basis
    push = state.push
    noise = state.noise
    index = jnp.arange(len(side))
    active = side != 0
    known = _known(qp, side) + push
    unknown = _times(tableau, known)
    releasable = active & (qp.lower < qp.upper)
    wrong_sign = jnp.where(releasable, side * (unknown + qp.linear), -jnp.inf)
    violation = jnp.where(active, 0, jnp.clip(unknown, qp.lower, qp.upper) - unknown)
    pushing = (push != 0).any()
    must_release = ~pushing & (wrong_sign.max() > DUAL + noise)

    # The ratio test: how far the entering multiplier can grow before each active one reaches zero.
    entering = argmax(jnp.where(push != 0, jnp.inf, abs(violation)))
    direction = jnp.sign(violation[entering])
    pivot = tableau[entering, entering]
    rate = side * tableau[:, entering] * direction
    ratios = jnp.where(releasable & (rate > DUAL + noise), jnp.maximum(-wrong_sign, 0) / rate, jnp.inf)
    leaving = argmin(jnp.where(must_release, -wrong_sign, ratios))
    partial_step = ratios[leaving]
    full_step = jnp.where(pivot > ZERO_PIVOT + noise, abs(violation[entering]) / pivot, jnp.inf)

    dual_feasible = ~must_release & ~pushing
    solved = dual_feasible & (abs(violation[entering]) <= PRIMAL + qp.tolerance + noise / 100)
    failed = ~must_release & ~solved & ~(jnp.minimum(full_step, partial_step) < jnp.inf)
    moving = ~solved & ~failed

    arrives = ~must_release & (full_step <= partial_step)
    changed = jnp.where(arrives, entering, leaving)
    arrival_side = jnp.where(pushing, -jnp.sign(push[entering]), -direction)
    still_pushed = (index == entering) & moving & ~arrives & ~must_release
    return _Iterate(
        basis=Basis(
            _pivot(tableau, changed, moving),
            jnp.where((index == changed) & moving, jnp.where(arrives, arrival_side, 0), side),
        ),
        push=jnp.where(still_pushed, push + direction * (partial_step + UNDER_WAY), 0),
        noise=jnp.where(moving, jnp.maximum(noise, PIVOT_ROUNDING / abs(tableau[changed, changed])), noise),
        status=jnp.where(failed, _FAILED, jnp.where(solved, _SOLVED, _RUNNING)),
        pivots=state.pivots + 1,
    )


def solve(qp: Program, basis: Basis) -> Solution:
    """Return the optimum, from any basis."""
    size = len(basis.side)
    end = repeat_while(
        lambda state: (state.status == _RUNNING) & (state.pivots < 4 * size + 10),
        lambda state: _step(qp, state),
        _Iterate(basis, jnp.zeros(size), jnp.array(0.0), jnp.array(_RUNNING), jnp.array(0)),
        _PIVOTS_AT_ONCE,
    )
    values, multipliers = _refined(qp, end.basis)
    inside = (abs(jnp.clip(values, qp.lower, qp.upper) - values) <= ACCEPTED_ERROR + qp.tolerance).all()
    # Tiny pivots leave rounding that can fake a violation, so the refined point has the last word.
    wrong_sign = jnp.where(qp.lower < qp.upper, end.basis.side * multipliers, 0)
    optimal = (end.status == _SOLVED) | (wrong_sign.max() <= 100 * ACCEPTED_ERROR)
    return Solution(values, multipliers, end.basis, optimal & inside)


def _refined(qp: Program, basis: Basis) -> tuple[ByEntry, ByEntry]:
    """Return the values and multipliers, after one step of iterative refinement against the program's own matrix."""
    tableau, side = basis
    known = _known(qp, side)
    pivoted = (side != 0) == qp.is_row
    unknown = _times(tableau, known)
    residual = jnp.where(pivoted, known - _times(qp.matrix, jnp.where(pivoted, unknown, known)), 0)
    inputs = jnp.where(pivoted, unknown + _times(tableau, residual), known)  # x, then the rows' multipliers
    outputs = _times(qp.matrix, inputs)
    return jnp.where(qp.is_row, outputs, inputs), jnp.where(qp.is_row, inputs, outputs + qp.linear)
