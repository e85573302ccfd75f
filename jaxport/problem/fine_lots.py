"""Rounds a MILP's amounts to lots that are too small a share of the capital for HiGHS to count.

HiGHS's tolerances are absolute, so one model can tell apart only so many orders of magnitude. The MILP therefore takes
the finest lots as continuous. Here they are made whole in ever smaller windows round its solution, each rescaled so
that HiGHS sees ordinary numbers.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from jaxport.runtime.highs import LinearProgram
from jaxport.tolerances import FEASIBLE

# HiGHS takes an indicator of 1e-6 for zero, which would let a smaller share of a window through uncounted.
FINEST_COUNTED = 2e-6
# As shares of the capital. Each is many lots wide for what the one before left continuous, and after the last, that is
# below a weight's rounding.
_WINDOWS = (1e-3, 1e-6, 1e-9)
# A row that no whole lots meet exactly, such as an equation, may be missed by a part of what still counts as feasible.
_ROW_SLACKS = (0.0, 0.1 * FEASIBLE, 0.9 * FEASIBLE)
# The share of the capital by which a window's objective, whose largest slope is 1, may fall short of its best.
_SHORTFALL = 1e-8


def with_whole_lots(
    program: LinearProgram,
    x: np.ndarray,
    lot: np.ndarray,
    capital: float,
    solve: Callable[[LinearProgram, float], np.ndarray | None],
) -> np.ndarray | None:
    """Return a solution near `x` that keeps its integers and is in whole lots, or None if none is found.

    `lot` is zero but for the continuous variables that are to be whole multiples of it. `capital` is the whole capital
    in their unit, and `solve` takes a program and an absolute gap.
    """
    is_free = ~program.is_whole & (program.lower < program.upper)
    is_pending = is_free & (lot > 0)
    for window in _WINDOWS:
        if not is_pending.any():
            break
        is_counted = is_pending & (lot >= FINEST_COUNTED * window * capital)
        x = x.copy()
        x[is_counted] = np.rint(x[is_counted] / lot[is_counted]) * lot[is_counted]
        steps = np.where(is_counted, lot, window) * is_free
        programs = (_magnified(program, x, steps, is_counted, window, capital, slack) for slack in _ROW_SLACKS)
        solutions = (solve(magnified, _SHORTFALL * capital / window) for magnified in programs)
        if (moves := next((found for found in solutions if found is not None), None)) is None:
            return None
        x += steps * np.where(is_counted, np.rint(moves), moves)
        is_free &= ~is_counted
        is_pending &= ~is_counted
    return x


def _magnified(
    program: LinearProgram,
    x: np.ndarray,
    steps: np.ndarray,
    is_whole: np.ndarray,
    window: float,
    capital: float,
    slack: float,
) -> LinearProgram:
    """Return the program for moves from `x` in these steps, with the rows and the objective divided by the window."""
    matrix = program.matrix @ sparse.diags_array(steps / window)
    can_change = abs(matrix).sum(1) > 0
    totals = program.matrix @ x
    divisor = np.where(steps > 0, steps, np.inf)
    # A bound is a whole number of lots, but for rounding.
    reach = window * capital
    least, most = (np.clip(end - x, -reach, reach) / divisor for end in (program.lower, program.upper))
    return LinearProgram(
        costs=program.costs * steps / window,
        lower=np.where(is_whole, np.rint(least), least),
        upper=np.where(is_whole, np.rint(most), most),
        is_whole=is_whole,
        matrix=matrix[can_change],
        row_low=((program.row_low - totals - slack * capital) / window)[can_change],
        row_high=((program.row_high - totals + slack * capital) / window)[can_change],
    )
