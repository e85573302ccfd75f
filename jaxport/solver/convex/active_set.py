"""A QP solver on the host, for programs of any size whose solutions are sparse.

It factorises the free variables alone, whose number changes from step to step; fixed shapes would waste
that, and compile for each size. Rows are stiff penalties, so a degenerate vertex is never singular.

Variables and rows are both called entries. An entry's side is -1 on its lower bound, 1 on its upper, and 0 between.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxport.arrays import Indices
from jaxport.market.covariance import Covariance
from jaxport.market.factor_covariance import FactorCovariance
from jaxport.solver import settings
from jaxport.solver.tolerances import (
    BOUND_OVERSHOOT,
    KKT_RIDGE,
    KKT_RIDGE_SHARE,
    LEAST_ELIMINATED_VARIANCE,
    MULTIPLIER_ROUNDING,
    NO_CHANGE,
    ROW_SOFTNESS,
    WRONG_SIGN,
)
from jaxport.tolerances import FEASIBLE, NEVER_ZERO

ByVariable: TypeAlias = Float[np.ndarray, " V"]
ByRow: TypeAlias = Float[np.ndarray, " R"]
ByEntry: TypeAlias = Float[np.ndarray, " V+R"]
Sides: TypeAlias = Int[np.ndarray, " V+R"]


class Program(NamedTuple):
    """min x'Qx / 2 + c'x within bounds on x and on `rows @ x`, where Q[i, j] = C[owner[i], owner[j]] / scale."""

    covariance: Covariance  # C
    scale: float
    owner: Int[np.ndarray, " V"]  # the asset that each variable is a piece of
    linear: ByVariable  # c
    lower: ByVariable
    upper: ByVariable
    rows: Float[np.ndarray, "R V"]
    row_low: ByRow
    row_high: ByRow

    def times(self, x: ByVariable) -> ByVariable:
        """Return Qx."""
        used = np.flatnonzero(x)
        return self.covariance.times_sparse(x[used], self.owner[used])[self.owner] / self.scale

    def point_at(self, x: ByVariable) -> "Point":
        """Return a start that is nearly optimal, with a multiplier of the right sign for each row on a limit."""
        totals = self.rows @ x
        return Point(x, 1.0 * (totals > self.row_high - FEASIBLE) - (totals < self.row_low + FEASIBLE))

    def reduced_costs(self, point: "Point") -> ByVariable:
        """Return Qx + c + B'y: the slope of the Lagrangian, which is zero for a free variable at the optimum."""
        return self.times(point.x) + self.linear + point.multipliers @ self.rows


class Point(NamedTuple):
    """A primal and a dual point."""

    x: ByVariable
    multipliers: ByRow  # y: negative on a lower limit, positive on an upper one, else zero


def minimise(program: Program, start: Point, stop: Callable[[], bool] = lambda: False, in_blocks: bool = True) -> Point:
    """Return the optimum, from any start. Pivots `in_blocks` are quicker, unless many variables are nearly the same.

    If the rows cannot all be met, the result is the point that comes closest. Once `stop` is true, it is wherever the
    steps had got to.

    A penalty gives way in proportion to its multiplier. Moving the limit by as much undoes that, which is the
    method of multipliers (Hestenes, 1969).
    """
    point = _Penalised(program, np.zeros_like(start.multipliers), stop).minimum(start, in_blocks)
    for _ in range(settings.PENALTY_CORRECTIONS):
        totals = program.rows @ point.x
        if abs(totals - np.clip(totals, program.row_low, program.row_high)).max() < NO_CHANGE or stop():
            break
        point = _Penalised(program, ROW_SOFTNESS * point.multipliers, stop).minimum(point, in_blocks)
    return point


def lagrangian_bound(
    reduced_costs: np.ndarray, multipliers: ByRow, lower: np.ndarray, upper: np.ndarray, row_low: ByRow, row_high: ByRow
) -> float:
    """Return a lower bound on the linear function that has these reduced costs d. It holds for any multipliers y.

    With the rows priced at y, each variable goes to its cheaper bound: sum min(d lower, d upper) - y . limits.
    """
    priced = multipliers != 0
    limits = np.where(multipliers > 0, row_high, row_low)[priced]
    cheapest = np.minimum(reduced_costs * lower, reduced_costs * upper).sum()
    return float(cheapest - multipliers[priced] @ limits - MULTIPLIER_ROUNDING * abs(multipliers).sum())


def dual_bound(program: Program, point: Point) -> float:
    """Return a lower bound on the least x'Qx, for a program with no linear term. It holds for any point (p, y) at all.

    By convexity x'Qx >= 2 p'Qx - p'Qp, and the linear term has a Lagrangian bound.
    """
    product = program.times(point.x)
    reduced_costs = product + point.multipliers @ program.rows
    limits = program.lower, program.upper, program.row_low, program.row_high
    return 2 * lagrangian_bound(reduced_costs, point.multipliers, *limits) - float(point.x @ product)


def _solve_densely(
    program: Program, x: ByVariable, free: Indices, rows: np.ndarray, limits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Solve the KKT system for the free variables, which are zero in `x`, and the multipliers of these rows."""
    owner = program.owner
    fixed = np.flatnonzero(x)
    count = len(free)
    system = np.zeros((count + len(rows),) * 2)
    system[:count, :count] = program.covariance.block(owner[free]) / program.scale
    system[count:, :count] = rows
    system[:count, count:] = rows.T
    system.flat[:: len(system) + 1] += np.repeat([KKT_RIDGE, -ROW_SOFTNESS], [count, len(rows)])
    system[range(count), range(count)] *= 1 + KKT_RIDGE_SHARE
    pull = program.covariance.block(owner[free], owner[fixed]) @ x[fixed] / program.scale
    solution = np.linalg.solve(system, np.concatenate([-pull - program.linear[free], limits]))
    return solution[:count], solution[count:]


def _solve_by_factors(
    program: Program, x: ByVariable, free: Indices, rows: np.ndarray, limits: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Do as `_solve_densely`, in a time that is linear in the number of variables.

    With the factor exposures as unknowns too, a variable's own block is its specific variance, so it can be eliminated.
    That leaves those that have none, or share it with another piece of their asset.
    """
    assert isinstance(program.covariance, FactorCovariance)
    model = program.covariance.among(program.owner[free]).scaled(1 / program.scale)
    n_factors = len(model.factor_covariance)
    gradient = (program.times(x) + program.linear)[free]
    # Each variable's terms in the equations of the exposures and the rows, and theirs in its own equation.
    terms = np.column_stack([model.loadings, rows.T])
    prices = np.column_stack([model.loadings @ model.factor_covariance, rows.T])
    is_alone = (np.bincount(model.owners)[model.owners] == 1) & (model.specific_variance > LEAST_ELIMINATED_VARIANCE)
    kept = np.flatnonzero(~is_alone)
    compliance = is_alone / (model.specific_variance + KKT_RIDGE)
    volatility = model.specific_volatility[kept]
    specific = np.outer(volatility, volatility) * (model.owners[kept, None] == model.owners[kept])
    corner = np.diag(np.repeat([1, ROW_SOFTNESS], [n_factors, len(rows)])) + (terms.T * compliance) @ prices
    system = np.block([[specific + KKT_RIDGE * np.eye(len(kept)), prices[kept]], [terms[kept].T, -corner]])
    totals = np.r_[np.zeros(n_factors), limits] + (compliance * gradient) @ terms
    solution = np.linalg.solve(system, np.r_[-gradient[kept], totals])
    values = -compliance * (gradient + prices @ solution[len(kept) :])
    values[kept] = solution[: len(kept)]
    return values, solution[len(kept) + n_factors :]


class _Trial(NamedTuple):
    """The stationary point of one choice of sides, and what keeps it from being the optimum."""

    point: Point
    values: ByEntry
    beyond: Sides  # the bound that a free entry has passed, if any
    wrong_sign: ByEntry  # positive where an entry on a bound would gain by leaving it

    @property
    def is_optimal(self) -> bool:
        return not self.beyond.any() and not self.wrong_sign.any()


class _Penalised:
    """The program with its rows as penalties, and their limits moved by `shift`."""

    def __init__(self, program: Program, shift: ByRow, stop: Callable[[], bool]) -> None:
        self._program = program
        self._size = len(program.lower)
        self._stop = stop
        self._lower = np.concatenate([program.lower, program.row_low - shift])
        self._upper = np.concatenate([program.upper, program.row_high - shift])
        self._movable = self._lower < self._upper

    def minimum(self, start: Point, in_blocks: bool) -> Point:
        """Block pivoting usually ends in a few steps. If it cycles, single pivots take over from the start."""
        program = self._program
        values = self._with_rows(np.clip(start.x, program.lower, program.upper))
        trial = self._by_block_pivots(self._first_sides(values, start.multipliers)) if in_blocks else None
        if trial is None or not trial.is_optimal:
            trial = self._by_single_pivots(values)
        x, multipliers = trial.point
        unlimited = np.isinf(np.where(multipliers > 0, program.row_high, program.row_low))
        return Point(np.clip(x, program.lower, program.upper), np.where(unlimited, 0, multipliers))

    def _by_block_pivots(self, sides: Sides) -> _Trial:
        """Fix all that passed a bound and free many of the wrong sign at once (Judice and Pires, 1994)."""
        seen: set[bytes] = set()
        while True:
            trial = self._trial(sides, self._movable)
            if trial.is_optimal or self._stop():
                return trial
            seen.add(sides.tobytes())
            # Freeing everything would make the next system as large as the market.
            most = max(4, int((sides[: self._size] == 0).sum()) // 2)
            freed = trial.wrong_sign > 0
            if freed.sum() > most:
                freed[np.argpartition(-trial.wrong_sign, most)[most:]] = False
            sides = np.where(freed, 0, sides + trial.beyond)
            if sides.tobytes() in seen or len(seen) > settings.MOST_BLOCK_PIVOTS:
                return trial

    def _by_single_pivots(self, values: ByEntry) -> _Trial:
        """Run the primal active-set method (Nocedal and Wright, section 16.5), in which the objective only falls."""
        sides = self._sides_at(values)
        last_freed = -1
        # An entry that blocks as soon as it is freed was freed by rounding alone. It stays until something moves.
        stuck = np.zeros(len(sides), bool)
        for _ in range(settings.MOST_PIVOTS_EACH * len(sides)):
            trial = self._trial(sides, self._movable & ~stuck)
            if trial.is_optimal or self._stop():
                break
            if trial.beyond.any():
                step, blocker = self._ratio_test(values, trial)
                values = values + step * (trial.values - values)
                sides[blocker] = trial.beyond[blocker]
                stuck &= step == 0
                stuck[blocker] = step == 0 and blocker == last_freed
            else:
                stuck &= abs(trial.values - values)[: self._size].max() < NO_CHANGE
                values = trial.values
                last_freed = int(trial.wrong_sign.argmax())
                sides[last_freed] = 0
        return trial

    def _ratio_test(self, values: ByEntry, trial: _Trial) -> tuple[float, int]:
        """Return the share of the way to the trial that keeps every bound, and the entry that blocks there."""
        blocking = np.flatnonzero(trial.beyond)
        room = np.maximum(np.where(trial.beyond > 0, self._upper - values, values - self._lower)[blocking], 0)
        ratios = room / np.maximum(abs(trial.values - values)[blocking], NEVER_ZERO)
        return ratios.min(), blocking[ratios.argmin()]

    def _trial(self, sides: Sides, may_leave: Bool[np.ndarray, " V+R"]) -> _Trial:
        point = self._stationary(sides)
        values = self._with_rows(point.x)
        beyond = (sides == 0) * (
            (values > self._upper + BOUND_OVERSHOOT).astype(int) - (values < self._lower - BOUND_OVERSHOOT)
        )
        wrong_sign = sides * np.concatenate([self._program.reduced_costs(point), -point.multipliers]) * may_leave
        wrong_sign[wrong_sign <= WRONG_SIGN + MULTIPLIER_ROUNDING * abs(point.multipliers).max()] = 0
        return _Trial(point, values, beyond, wrong_sign)

    def _stationary(self, sides: Sides) -> Point:
        """Return the minimum with these sides, from the regularised KKT system of the free variables F
        and active rows A:

        [ Q_FF + ridge   B_AF'     ] [ x_F ]   [ -c_F - Q_F. x_fixed    ]
        [ B_AF           -softness ] [ y_A ] = [ limits_A - B_A. x_fixed ]
        """
        program = self._program
        size = self._size
        free = np.flatnonzero(sides[:size] == 0)
        active = np.flatnonzero(sides[size:])
        bounds = np.where(sides > 0, self._upper, self._lower)
        x = bounds[:size]
        limits = bounds[size:]
        x[free] = 0
        rows = program.rows[active]
        covariance = program.covariance
        is_wide = isinstance(covariance, FactorCovariance) and len(free) > settings.MOST_DENSE_KKT_VARIABLES
        solve = _solve_by_factors if is_wide else _solve_densely
        multipliers = np.zeros(len(limits))
        x[free], multipliers[active] = solve(program, x, free, rows[:, free], limits[active] - rows @ x)
        return Point(x, multipliers)

    def _with_rows(self, x: ByVariable) -> ByEntry:
        return np.concatenate([x, self._program.rows @ x])

    def _sides_at(self, values: ByEntry) -> Sides:
        return np.where((values <= self._lower) | ~self._movable, -1, np.where(values >= self._upper, 1, 0))

    def _first_sides(self, values: ByEntry, multipliers: ByRow) -> Sides:
        """A slack row that has a multiplier, from a nearby program, starts on that limit."""
        sides = self._sides_at(values)
        size = self._size
        limit = np.where(multipliers > 0, self._upper[size:], self._lower[size:])
        sides[size:] = np.where((sides[size:] == 0) & np.isfinite(limit), np.sign(multipliers), sides[size:])
        return sides
