"""Descent on all the weights at once, for any objective where no limit is discrete.

L-BFGS-B keeps the bounds, and the method of multipliers (Hestenes, 1969) the rows. Only the gradient is compiled.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, minimize

from jaxport.arrays import ByAsset
from jaxport.solver import settings
from jaxport.solver.budget import Budget
from jaxport.solver.convex.subproblem import Subproblem
from jaxport.solver.tolerances import LAGRANGIAN_PROGRESS, LAGRANGIAN_VIOLATION, UNDEFINED_LOSS

# A loss whose range is about 1, and its gradient.
LossAndGradient = Callable[[ByAsset], tuple[float, ByAsset]]


class AugmentedLagrangian:
    """Minimises a loss at one target after another, and keeps its multipliers as a warm start."""

    def __init__(self, subproblem: Subproblem, budget: Budget) -> None:
        self._subproblem = subproblem
        self._budget = budget
        pieces = subproblem.pieces
        self._assets = np.flatnonzero(subproblem.mandate.eligible)
        self._rows = pieces.rows[self._assets].reshape(-1, len(pieces.row_low)).T
        self._bounds = Bounds(pieces.lower[self._assets].ravel(), pieces.upper[self._assets].ravel())
        self._multipliers = np.zeros(len(self._rows))

    def solve(
        self, loss_and_gradient: LossAndGradient, start: ByAsset, target: float, effort: float, time_share: float
    ) -> ByAsset:
        """Return a local optimum that nearly keeps the rows."""
        pieces = self._subproblem.pieces
        penalty = settings.FIRST_PENALTY
        last_violation = np.inf
        low = pieces.row_low_at(target)
        x = pieces.split(start, self._assets)

        def corrected_multipliers(x: np.ndarray) -> np.ndarray:
            shifted = self._rows @ x + self._multipliers / penalty
            return penalty * (shifted - np.clip(shifted, low, pieces.row_high))

        def penalised(x: np.ndarray) -> tuple[float, np.ndarray]:
            loss, gradient = loss_and_gradient(pieces.summed(x, self._assets))
            multipliers = corrected_multipliers(x)
            gradient = np.nan_to_num(gradient[self._assets], posinf=UNDEFINED_LOSS, neginf=-UNDEFINED_LOSS)
            self._budget.evaluations += 1
            cost = (multipliers @ multipliers - self._multipliers @ self._multipliers) / (2 * penalty)
            by_piece = np.repeat(gradient, pieces.lower.shape[1]) + multipliers @ self._rows
            return (loss if np.isfinite(loss) else UNDEFINED_LOSS) + cost, by_piece

        def stop_in_time(_: np.ndarray) -> None:
            if self._budget.out_of_time(time_share):
                raise StopIteration

        options = {
            "maxiter": max(1, round(effort * settings.LBFGS_STEPS)),
            "maxcor": settings.LBFGS_MEMORY,
            "ftol": LAGRANGIAN_PROGRESS,
            "gtol": 0,
        }
        for _ in range(settings.LAGRANGIAN_CORRECTIONS):
            found = minimize(
                penalised, x, jac=True, method="L-BFGS-B", bounds=self._bounds, callback=stop_in_time, options=options
            )
            x = found.x
            multipliers = corrected_multipliers(found.x)
            violation = abs(multipliers - self._multipliers).max() / penalty
            self._multipliers = multipliers
            if violation < LAGRANGIAN_VIOLATION or self._budget.out_of_time(time_share):
                break
            if violation * settings.PENALTY_GROWTH > last_violation:
                penalty *= settings.PENALTY_GROWTH
            last_violation = violation
        if violation > LAGRANGIAN_VIOLATION**0.5:  # at the highest return they grow without end
            self._multipliers = np.zeros(len(self._rows))
        return pieces.summed(x, self._assets)
