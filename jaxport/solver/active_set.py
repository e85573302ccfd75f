"""A QP solver on the host, for programs of any size whose solutions are sparse.

It factorises the free variables alone, whose number changes from step to step; fixed shapes would waste
that, and compile for each size. Rows are stiff penalties, so a degenerate vertex is never singular.
"""

from typing import NamedTuple

import numpy as np

_SOFTNESS = 1e-12
_RIDGE = 1e-11
_BOLD_STEPS = 60


class Program(NamedTuple):
    """min x'Qx / 2 + c'x within bounds on x and on `rows @ x`, where Q[i, j] = C[owner[i], owner[j]] / scale."""

    curvature: np.ndarray
    scale: float
    owner: np.ndarray
    linear: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    rows: np.ndarray
    row_low: np.ndarray
    row_high: np.ndarray

    def times(self, x: np.ndarray) -> np.ndarray:
        used = np.flatnonzero(x)
        return (x[used] @ self.curvature[self.owner[used]])[self.owner] / self.scale


class Point(NamedTuple):
    x: np.ndarray
    prices: np.ndarray  # of the rows: negative on a lower limit, positive on an upper one, else zero


def minimise(program: Program, start: Point) -> Point:
    """The optimum, from any start. If the rows cannot all be met, the point that comes closest."""
    point = _descend(program, start, np.zeros_like(start.prices))
    for _ in range(2):
        totals = program.rows @ point.x
        if abs(totals - np.clip(totals, program.row_low, program.row_high)).max() < 1e-14:
            break
        # A penalty gives way in proportion to its price. Moving the limit by as much undoes that.
        point = _descend(program, point, _SOFTNESS * point.prices)
    return point


def dual_bound(program: Program, point: Point) -> float:
    """A lower bound on the least x'Qx, for a program with no linear term. It holds for any point at all."""
    product = program.times(point.x)
    slopes, priced = product + point.prices @ program.rows, point.prices != 0
    limits = np.where(point.prices > 0, program.row_high, program.row_low)[priced]
    cheapest = np.minimum(slopes * program.lower, slopes * program.upper).sum()
    rounding = 1e-15 * abs(point.prices).sum()
    return float(2 * (cheapest - point.prices[priced] @ limits - rounding) - point.x @ product)


def _stationary(program: Program, side: np.ndarray, row_side: np.ndarray, limits: np.ndarray) -> Point:
    """The minimum with the given variables on their bounds, and the given rows pulled to `limits`."""
    free, active = np.flatnonzero(side == 0), np.flatnonzero(row_side)
    x = np.where(side > 0, program.upper, program.lower)
    x[free] = 0
    fixed, owner, count = np.flatnonzero(x), program.owner, len(free)
    rows = program.rows[active]
    system = np.zeros((count + len(active),) * 2)
    system[:count, :count] = program.curvature[owner[free, None], owner[free]] / program.scale
    system[count:, :count] = rows[:, free]
    system[:count, count:] = system[count:, :count].T
    system.flat[:: len(system) + 1] += np.repeat([_RIDGE, -_SOFTNESS], [count, len(active)])
    pull = program.curvature[owner[free, None], owner[fixed]] @ x[fixed] / program.scale
    solution = np.linalg.solve(system, np.concatenate([-pull - program.linear[free], limits[active] - rows @ x]))
    x[free], prices = solution[:count], np.zeros(len(row_side))
    prices[active] = solution[count:]
    return Point(x, prices)


def _descend(program: Program, start: Point, shift: np.ndarray) -> Point:
    """Bold steps change many limits at once, and usually end in a few. If they cycle, careful ones take
    over: one change each, with a ratio test, so that the penalised objective only falls."""
    size = len(start.x)
    lower = np.concatenate([program.lower, program.row_low - shift])
    upper = np.concatenate([program.upper, program.row_high - shift])
    movable = lower < upper

    def with_rows(x: np.ndarray) -> np.ndarray:
        return np.concatenate([x, program.rows @ x])

    def sides_at(values: np.ndarray) -> np.ndarray:
        return np.where(values <= lower, -1, np.where(values >= upper, 1, 0)) | -(~movable).astype(int)

    values = with_rows(np.clip(start.x, program.lower, program.upper))
    side, priced = sides_at(values), np.where(start.prices > 0, upper[size:], lower[size:])
    side[size:] = np.where((side[size:] == 0) & np.isfinite(priced), np.sign(start.prices), side[size:])
    seen: set[bytes] | None = set()
    origin, stuck, released = values, np.zeros(len(side), bool), -1
    for _ in range(_BOLD_STEPS + 20 * len(side)):
        point = _stationary(program, side[:size], side[size:], np.where(side > 0, upper, lower)[size:])
        goal = with_rows(point.x)
        beyond = (side == 0) * ((goal > upper + 1e-13).astype(int) - (goal < lower - 1e-13))
        slopes = program.times(point.x) + program.linear + point.prices @ program.rows
        wrong = side * np.concatenate([slopes, -point.prices]) * (movable & ~stuck)
        wrong[wrong <= 1e-11 + 1e-15 * abs(point.prices).max()] = 0
        if not beyond.any() and not wrong.any():
            break
        if seen is not None:
            seen.add(side.tobytes())
            most = max(4, int((side[:size] == 0).sum()) // 2)
            if np.count_nonzero(wrong) > most:
                wrong[np.argpartition(-wrong, most)[most:]] = 0
            side = np.where(wrong > 0, 0, side + beyond)
            if side.tobytes() in seen or len(seen) > _BOLD_STEPS:
                seen, values, side = None, origin, sides_at(origin)
        elif beyond.any():
            blocking = np.flatnonzero(beyond)
            room = np.maximum(np.where(beyond > 0, upper - values, values - lower)[blocking], 0)
            ratios = room / np.maximum(abs(goal - values)[blocking], 1e-300)
            step, first = ratios.min(), blocking[ratios.argmin()]
            values, side[first] = values + step * (goal - values), beyond[first]
            # A limit that blocks at once was released by rounding alone: leave it until something moves.
            stuck &= step == 0
            stuck[first] = step == 0 and first == released
        else:
            stuck &= abs(goal - values)[:size].max() < 1e-14
            values, released = goal, int(wrong.argmax())
            side[released] = 0
    unlimited = np.isinf(np.where(point.prices > 0, program.row_high, program.row_low))
    return Point(np.clip(point.x, program.lower, program.upper), np.where(unlimited, 0, point.prices))
