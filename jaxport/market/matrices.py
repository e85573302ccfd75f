"""A user's means, covariances and scenarios as checked float64 arrays."""

from collections.abc import Iterable, Sequence

import numpy as np

from jaxport.arrays import Numbers, SquareMatrix
from jaxport.checks import check_distinct, check_not_traced
from jaxport.errors import InputError, listed
from jaxport.tolerances import NEVER_ZERO

# These apply to correlations, so that units do not matter.
# The two triangles of a matrix that was printed to six digits can differ by this much.
_ASYMMETRY = 1e-6
# An eigenvalue this far below zero, relative to the largest, is put down to such printing.
_NEGATIVE_BY_ROUNDING = 1e-5
# Lets Cholesky, which is much quicker than eigenvalues, pass a matrix that is singular but not indefinite.
_RIDGE = 1e-10


def aligned(what: str, values: Numbers, axes: Sequence[str | None], names: Sequence[str]) -> np.ndarray:
    """Return a finite array of our own, in the order of `names`.

    For each axis that runs over assets, `axes` has the pandas attribute with its labels; for any other, None.
    """
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError):
        check_not_traced(f"The {what}", values)
        raise InputError(f"The {what} must hold only numbers, in rows of equal length.") from None
    if hasattr(values, "iloc") and array.ndim == len(axes):
        for axis, attribute in enumerate(axes):
            if attribute:
                array = array.take(_positions(what, getattr(values, attribute), names), axis)
    if array.ndim != len(axes) or any(name and size != len(names) for name, size in zip(axes, array.shape)):
        expected = " x ".join(str(len(names)) if name else "S" for name in axes)
        raise InputError(f"The {what} has the shape {array.shape}, but {len(names)} assets need {expected}.")
    if not np.isfinite(array).all():
        assets = (names[i] for i in np.unique(np.nonzero(~np.isfinite(array))[-1]))
        raise InputError(
            f"The {what} has NaN or infinite values for {listed(assets)}. Fill them in or drop those assets."
        )
    return array


def _positions(what: str, labels: Iterable[object], names: Sequence[str]) -> list[int]:
    texts = [str(label) for label in labels]
    check_distinct(texts, f"the {what}")
    position = {name: i for i, name in enumerate(texts)}
    if unmatched := sorted(position.keys() ^ set(names)):
        raise InputError(f"The {what} and the other inputs must name the same assets; {listed(unmatched)} differ.")
    return [position[name] for name in names]


def checked_covariance(
    covariance: SquareMatrix, names: Sequence[str], what: str = "covariance"
) -> tuple[SquareMatrix, list[str]]:
    """Return the matrix made exactly symmetric and semidefinite, and any note on that.

    More than rounding is refused.
    """
    variances = np.diag(covariance)
    if (variances < 0).any():
        raise InputError(f"The {what} gives {names[int(variances.argmin())]} a negative variance. Correct it.")
    scale = np.sqrt(np.where(variances > 0, variances, variances.max() or 1))
    correlation = covariance / scale / scale[:, None]
    _check_symmetric(covariance, correlation, names, what)
    covariance = (covariance + covariance.T) / 2
    correlation[np.diag_indices(len(names))] += _RIDGE
    try:
        np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        values = np.linalg.eigvalsh(correlation)
        if values[0] < -_NEGATIVE_BY_ROUNDING * values[-1]:
            raise InputError(
                f"The {what} is not positive semidefinite (its correlations have the eigenvalue "
                f"{values[0]:.3g}), so some portfolio would have negative variance. Check the figures, "
                "or give prices or returns instead."
            ) from None
        note = "The covariance was indefinite by rounding; its negative eigenvalues were set to zero."
        return semidefinite(covariance), [note]
    return covariance, []


def _check_symmetric(covariance: SquareMatrix, correlation: SquareMatrix, names: Sequence[str], what: str) -> None:
    skew = abs(correlation - correlation.T)
    if skew.max() > _ASYMMETRY:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise InputError(
            f"The {what} is not symmetric: ({names[i]}, {names[j]}) is {covariance[i, j]:g}, "
            f"but ({names[j]}, {names[i]}) is {covariance[j, i]:g}. Give the full matrix."
        )


def semidefinite(covariance: SquareMatrix) -> SquareMatrix:
    """Return the covariance with its correlations' negative eigenvalues set to zero, and its variances kept."""
    deviation = np.sqrt(np.diag(covariance))
    scale = np.where(deviation > 0, deviation, 1)
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    factor = vectors[:, values > 0] * np.sqrt(values[values > 0])
    factor *= (deviation / np.maximum(np.linalg.norm(factor, axis=1), NEVER_ZERO))[:, None]
    return factor @ factor.T
