"""Descent on all the weights at once, for any objective where no limit is discrete.

L-BFGS-B keeps the bounds, and the method of multipliers (Hestenes, 1969) the rows. Only the gradient is compiled.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import Bounds, minimize

from jaxport.arrays import ByAsset
from jaxport.problem.pieces import RETURN_ROW
from jaxport.runtime.compiling import Meter
from jaxport.solver.continuous import Continuous
from jaxport.solver.tolerances import DENSE_BREACH, DENSE_PROGRESS

# A loss whose range is about 1, and its gradient.
Slope = Callable[[ByAsset], tuple[float, ByAsset]]

# At effort 1, the multipliers are corrected at most this often, each time after at most this many steps.
_CORRECTIONS, _STEPS = 12, 300
_MEMORY = 30
# The penalty grows by this factor whenever a breach has not fallen by as much.
_FIRST_PENALTY, _PENALTY_GROWTH = 10.0, 4.0
# In place of a loss that is NaN or infinite, so that the line search backs away from it.
_UNDEFINED = 1e3


class DenseDescent:
    """It keeps its multipliers from one target to the next."""

    def __init__(self, continuous: Continuous, meter: Meter) -> None:
        self._continuous, self._meter, pieces = continuous, meter, continuous.pieces
        self._assets = np.flatnonzero(continuous.mandate.eligible)
        self._rows = pieces.rows[self._assets].reshape(-1, len(pieces.row_low)).T
        self._bounds = Bounds(pieces.lower[self._assets].ravel(), pieces.upper[self._assets].ravel())
        self._multipliers = np.zeros(len(self._rows))

    def descended(self, slope: Slope, start: ByAsset, target: float, effort: float, time_share: float) -> ByAsset:
        """A local optimum that nearly keeps the rows."""
        pieces, penalty, last_breach = self._continuous.pieces, _FIRST_PENALTY, np.inf
        low, x = pieces.row_low.copy(), pieces.split(start, self._assets)
        low[RETURN_ROW] = pieces.scaled(target)

        def corrected_multipliers(x: np.ndarray) -> np.ndarray:
            shifted = self._rows @ x + self._multipliers / penalty
            return penalty * (shifted - np.clip(shifted, low, pieces.row_high))

        def penalised(x: np.ndarray) -> tuple[float, np.ndarray]:
            (loss, gradient), multipliers = slope(self._weights(x)), corrected_multipliers(x)
            gradient = np.nan_to_num(gradient[self._assets], posinf=_UNDEFINED, neginf=-_UNDEFINED)
            self._meter.evaluations += 1
            cost = (multipliers @ multipliers - self._multipliers @ self._multipliers) / (2 * penalty)
            by_piece = np.repeat(gradient, pieces.lower.shape[1]) + multipliers @ self._rows
            return (loss if np.isfinite(loss) else _UNDEFINED) + cost, by_piece

        def stop_in_time(_: np.ndarray) -> None:
            if self._meter.out_of_time(time_share):
                raise StopIteration

        options = {"maxiter": max(1, round(effort * _STEPS)), "maxcor": _MEMORY, "ftol": DENSE_PROGRESS, "gtol": 0}
        for _ in range(_CORRECTIONS):
            found = minimize(
                penalised, x, jac=True, method="L-BFGS-B", bounds=self._bounds, callback=stop_in_time, options=options
            )
            x, multipliers = found.x, corrected_multipliers(found.x)
            breach, self._multipliers = abs(multipliers - self._multipliers).max() / penalty, multipliers
            if breach < DENSE_BREACH or self._meter.out_of_time(time_share):
                break
            if breach * _PENALTY_GROWTH > last_breach:
                penalty *= _PENALTY_GROWTH
            last_breach = breach
        if breach > DENSE_BREACH**0.5:  # at the highest return they grow without end
            self._multipliers = np.zeros(len(self._rows))
        return self._weights(x)

    def _weights(self, x: np.ndarray) -> ByAsset:
        weights = np.zeros(len(self._continuous.mandate))
        weights[self._assets] = x.reshape(len(self._assets), -1).sum(1)
        return weights
