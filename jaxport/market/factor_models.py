"""Factor models: a user's own, checked and matched by name, or a statistical one from returns."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from jaxport import checks
from jaxport.arrays import ByAsset, Numbers, Scenarios
from jaxport.errors import InputError, listed
from jaxport.market.factor_covariance import FactorCovariance
from jaxport.market.matrices import checked_covariance
from jaxport.notes import Code, warning

if TYPE_CHECKING:
    import pandas as pd

Variances: TypeAlias = Numbers | Mapping[str, float]

MAX_FACTORS = 500
# The most principal components that are taken unless more are asked for.
_MOST_COMPONENTS = 50
# Components fit some of the noise in a short history, so at least this share of each variance stays specific.
_LEAST_SPECIFIC_SHARE = 0.01
# Specific variances that are typically this many times the common ones, or this many times less, are in other units.
_ABSURD_RATIO = 100


def checked_factor_model(
    names: Sequence[str], loadings: Numbers, factor_covariance: Numbers, specific_variance: Variances
) -> tuple[FactorCovariance, list[str]]:
    """Return the model for these assets in their order, and any notes. Labelled inputs may cover other assets too."""
    import pandas as pd

    if isinstance(specific_variance, Mapping):
        specific_variance = pd.Series(specific_variance)
    elif isinstance(specific_variance, pd.DataFrame) and specific_variance.shape[1] == 1:
        specific_variance = specific_variance.iloc[:, 0]
    factors = _factor_names(loadings, factor_covariance)
    if isinstance(loadings, pd.DataFrame) and set(names) - set(map(str, loadings.index)) and set(names) <= set(factors):
        raise InputError("The loadings have a column for each asset. Transpose them, so that each asset is a row.")
    by_asset = ("asset", names)
    by_factor = ("factor", factors)
    matrix = _matched("factor covariance", factor_covariance, by_factor, by_factor)
    if isinstance(factor_covariance, pd.DataFrame) and len(factor_covariance) > len(factors):
        lacking = [name for name in map(str, factor_covariance.index) if name not in factors]
        raise InputError(
            f"There are no loadings on the factor {listed(lacking)}. Add that column, of zeros if need be, or take it "
            "out of the factor covariance."
        )
    matrix, notes = checked_covariance(matrix, factors, "factor covariance")
    variances = _matched("specific variances", specific_variance, by_asset)
    if negative := [names[i] for i in np.flatnonzero(variances < 0).tolist()]:
        raise InputError(f"The specific variance of {listed(negative)} is negative. Correct it; zero is allowed.")
    model = FactorCovariance(_matched("loadings", loadings, by_asset, by_factor), matrix, variances, factors)
    return model, [*notes, *_notes_on_units(model)]


def _factor_names(loadings: Numbers, factor_covariance: Numbers) -> tuple[str, ...]:
    """Return the labels of the first pandas input, or else numbers from 1."""
    checks.check_not_traced("The factor model", (loadings, factor_covariance))
    labelled: list[Any] = [table for table in (loadings, factor_covariance) if hasattr(table, "columns")]
    if labelled:
        factors = tuple(map(str, labelled[0].columns))
    else:
        factors = tuple(f"factor {number + 1}" for number in range(len(np.atleast_1d(factor_covariance))))
    if not 1 <= len(factors) <= MAX_FACTORS:
        raise InputError(
            f"There are {len(factors):,} factors, and there must be 1 to {MAX_FACTORS}. Give the loadings with a row "
            "for each asset and a column for each factor."
        )
    return factors


def _matched(what: str, values: Any, *axes: tuple[str, Sequence[str]]) -> np.ndarray:
    """Return a finite array of our own. Each axis has a kind, such as "asset", and the names to put it in order of."""
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError):
        checks.check_not_traced(f"The {what}", values)
        raise InputError(
            f"The {what} must hold only numbers, with any names as the labels of a pandas table."
        ) from None
    if hasattr(values, "iloc") and array.ndim == len(axes):
        for axis, (labels, (kind, names)) in enumerate(zip(values.axes, axes)):
            array = array.take(_positions(what, labels, kind, names), axis)
    if array.shape != (shape := tuple(len(names) for _, names in axes)):
        wanted = " by ".join(f"{size:,} {kind}s" for size, (kind, _) in zip(shape, axes))
        raise InputError(f"The shape of the {what} is {array.shape}, and must be {wanted}.")
    if not np.isfinite(array).all():
        faulty = (axes[0][1][i] for i in np.unique(np.nonzero(~np.isfinite(array))[0]))
        raise InputError(f"There are NaN or infinite values in the {what}, for {listed(faulty)}. Fill them in.")
    return array


def _positions(what: str, labels: "pd.Index", kind: str, names: Sequence[str]) -> list[int]:
    texts = [str(label) for label in labels.tolist()]
    position = {name: i for i, name in enumerate(texts)}
    if len(position) < len(texts):
        repeated = dict.fromkeys(name for i, name in enumerate(texts) if position[name] != i)
        raise InputError(f"The {kind} {listed(repeated)} comes twice in the {what}. Rename or remove the duplicates.")
    if absent := [name for name in names if name not in position]:
        raise InputError(f"The {kind} {listed(absent)} is missing from the {what}. Add it, or drop it from the others.")
    return [position[name] for name in names]


def _notes_on_units(model: FactorCovariance) -> list[str]:
    common = model.diagonal() - model.specific_variance
    has_both = (common > 0) & (model.specific_variance > 0)
    ratio = np.median(model.specific_variance[has_both] / common[has_both]) if has_both.any() else 1
    text = (
        f"the typical asset's specific variance is {ratio:.3g} times its variance from the factors. Check that the two "
        "are in the same units: variances of fractions, and for the same period."
    )
    return [] if 1 / _ABSURD_RATIO < ratio < _ABSURD_RATIO else [warning(Code.DOUBTFUL_UNITS, text)]


def principal_components(returns: Scenarios, variances: ByAsset, count: int | None) -> FactorCovariance:
    """Return the model whose factors are the leading principal components of the returns' correlations.

    Each asset keeps the variance that is given for it. By default the components are those whose eigenvalue is above
    (1 + sqrt(N / T))^2, the largest that T independent returns of N assets would give (Marchenko and Pastur, 1967).
    """
    from sklearn.utils.extmath import randomized_svd

    periods, size = returns.shape
    most = max(1, min(size - 1, periods - 2, MAX_FACTORS))
    wanted = min(most, _MOST_COMPONENTS) if count is None else checks.whole("n_factors", count, 1, most)
    scores = returns - returns.mean(0)
    norms = np.linalg.norm(scores, axis=0)
    scores /= np.where(norms > 0, norms, 1)
    _, singular_values, directions = randomized_svd(scores, wanted, n_iter=10, random_state=0)
    if count is None:
        count = max(1, int((singular_values > 1 + np.sqrt(size / periods)).sum()))
    correlations = directions[:count].T * singular_values[:count]
    correlations *= np.where(correlations.sum(0) < 0, -1, 1)  # so that the first is the market, and not minus it
    explained = (correlations**2).sum(1)
    correlations *= np.sqrt((1 - _LEAST_SPECIFIC_SHARE) / np.maximum(explained, 1 - _LEAST_SPECIFIC_SHARE))[:, None]
    loadings = correlations * np.sqrt(variances)[:, None]
    specific = variances * (1 - (correlations**2).sum(1))
    # Loadings of about 1 read as betas do.
    scale = np.sqrt((loadings**2).mean(0))
    names = tuple(f"component {number + 1}" for number in range(count))
    return FactorCovariance(loadings / np.where(scale > 0, scale, 1), np.diag(scale**2), specific, names)
