"""A market: named assets with expected returns, a covariance and, if known, return scenarios."""

from collections.abc import Iterable, Sequence
from copy import copy
from typing import Any, Self

import numpy as np

from jaxport import checks
from jaxport.checks import check_distinct, check_size
from jaxport.errors import InputError, listed

# An eigenvalue of the correlation matrix this far below zero, relative to the largest, is put down to rounding.
_ROUNDING = 1e-5


class Market:
    """Expected returns (N,) and their covariance (N, N), in any one unit.

    pandas inputs are aligned by name. `scenarios` (S, N) are returns of single periods, oldest first;
    risk measures other than variance need them. `periods_per_year` says that the mean and covariance
    are annual figures of such periods. `notes` say what was read and assumed, and go into the report.
    """

    def __init__(
        self,
        mean: Any,
        covariance: Any,
        names: Iterable[Any] | None = None,
        *,
        scenarios: Any = None,
        periods_per_year: float | None = None,
        notes: Sequence[str] = (),
        _semidefinite: bool = False,
    ) -> None:
        if isinstance(mean, dict):
            raise InputError("Give the mean as a pandas Series, or as an array with `names`.")
        if names is None:
            names = next((x.index for x in (mean, covariance) if hasattr(x, "iloc")), range(1, np.size(mean) + 1))
        self.names = tuple(str(name) for name in names)
        check_size(len(self.names))
        check_distinct(self.names, "the market")
        self.notes = tuple(notes)
        self.periods_per_year = periods_per_year and checks.positive("periods_per_year", periods_per_year)
        self.mean = self._numbers("mean", mean, ("index",))
        self.covariance = self._numbers("covariance", covariance, ("index", "columns"))
        self.scenarios = None if scenarios is None else self._numbers("scenarios", scenarios, (None, "columns"))
        if self.scenarios is not None and len(self.scenarios) < 2:
            raise InputError("There must be at least 2 scenarios, one to a row.")
        if not _semidefinite:
            self._check_covariance()
        for array in (self.mean, self.covariance, self.scenarios):
            if array is not None:
                array.flags.writeable = False

    @property
    def volatility(self) -> np.ndarray:
        return np.sqrt(np.diag(self.covariance))

    def _noting(self, *notes: str) -> Self:
        noted = copy(self)
        noted.notes += notes
        return noted

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"Market({len(self)} assets: {listed(self.names)})"

    def _numbers(self, what: str, values: Any, axes: tuple[str | None, ...]) -> np.ndarray:
        """A finite float array of our own, whose named axes follow the order of the assets."""
        try:
            array = np.array(values, dtype=float, order="C")
        except (TypeError, ValueError):
            raise InputError(f"The {what} must hold only numbers, in rows of equal length.") from None
        if hasattr(values, "iloc") and array.ndim == len(axes):
            for axis, attribute in enumerate(axes):
                if attribute:
                    array = array.take(self._positions(what, getattr(values, attribute)), axis)
        if array.ndim != len(axes) or any(name and size != len(self) for name, size in zip(axes, array.shape)):
            expected = " x ".join(str(len(self)) if name else "S" for name in axes)
            raise InputError(f"The {what} has the shape {array.shape}, but {len(self)} assets need {expected}.")
        if not np.isfinite(array).all():
            assets = (self.names[i] for i in np.unique(np.nonzero(~np.isfinite(array))[-1]))
            raise InputError(
                f"The {what} has NaN or infinite values for {listed(assets)}. Fill them in or drop those assets."
            )
        return array

    def _positions(self, what: str, labels: Iterable[Any]) -> list[int]:
        texts = [str(label) for label in labels]
        check_distinct(texts, f"the {what}")
        position = {name: i for i, name in enumerate(texts)}
        if unmatched := sorted(position.keys() ^ set(self.names)):
            raise InputError(f"The {what} and the other inputs must name the same assets; {listed(unmatched)} differ.")
        return [position[name] for name in self.names]

    def _check_covariance(self) -> None:
        variances = np.diag(self.covariance)
        if (variances < 0).any():
            raise InputError(f"The covariance gives {self.names[variances.argmin()]} a negative variance. Correct it.")
        scale = np.sqrt(np.where(variances > 0, variances, variances.max() or 1))
        correlation = self.covariance / scale / scale[:, None]
        skew = abs(correlation - correlation.T)
        if skew.max() > 1e-6:
            i, j = np.unravel_index(skew.argmax(), skew.shape)
            raise InputError(
                f"The covariance is not symmetric: ({self.names[i]}, {self.names[j]}) is {self.covariance[i, j]:g}, "
                f"but ({self.names[j]}, {self.names[i]}) is {self.covariance[j, i]:g}. Give the full matrix."
            )
        del skew
        self.covariance = (self.covariance + self.covariance.T) / 2
        correlation[np.diag_indices(len(self))] += 1e-10
        try:
            np.linalg.cholesky(correlation)
        except np.linalg.LinAlgError:
            values = np.linalg.eigvalsh(correlation)
            if values[0] < -_ROUNDING * values[-1]:
                raise InputError(
                    f"The covariance is not positive semidefinite (its correlations have the eigenvalue "
                    f"{values[0]:.3g}), so some portfolio would have negative variance. Check the figures, "
                    "or give prices or returns instead."
                ) from None
            self.covariance = semidefinite(self.covariance)
            self.notes += ("The covariance was indefinite by rounding; its negative eigenvalues were set to zero.",)


def semidefinite(covariance: np.ndarray) -> np.ndarray:
    """The covariance with its correlations' negative eigenvalues set to zero, and its variances kept."""
    deviation = np.sqrt(np.diag(covariance))
    scale = np.where(deviation > 0, deviation, 1)
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    factor = vectors[:, values > 0] * np.sqrt(values[values > 0])
    factor *= (deviation / np.maximum(np.linalg.norm(factor, axis=1), 1e-300))[:, None]
    return factor @ factor.T
