"""Means and covariances of returns that may have gaps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxport.arrays import ByAsset, Covariance, Scenarios
from jaxport.errors import InputError, listed, unknown
from jaxport.market.matrices import semidefinite
from jaxport.market.returns import History
from jaxport.tables.dates import day_of
from jaxport.tables.panel import Panel

POLICIES = ("auto", "common", "pairwise")
ESTIMATORS = ("sample", "ledoit-wolf")
# "auto" keeps to the common periods if there are this many, or half of all periods.
_ENOUGH_PERIODS = 60


class Estimate(NamedTuple):
    """A market's figures, with a covariance that is semidefinite by construction."""

    names: Sequence[str]
    mean: ByAsset
    covariance: Covariance
    scenarios: Scenarios | None = None
    periods_per_year: float | None = None
    notes: Sequence[str] = ()


def of_scenarios(
    scenarios: Scenarios, names: Sequence[str], notes: Sequence[str], periods_per_year: float | None = None
) -> Estimate:
    """The sample mean and covariance of returns with no gaps, as they are."""
    covariance = np.atleast_2d(np.cov(scenarios, rowvar=False))
    return Estimate(names, scenarios.mean(0), covariance, scenarios, periods_per_year, notes)


def estimate(history: History, missing: str, estimator: str) -> Estimate:
    """Annual figures if the history has a frequency, and otherwise those of one period."""
    figures = _for_one_period(history.returns, missing, estimator)
    if (periods := history.periods_per_year) is None:
        note = "Figures are fractions for one period. --periods-per-year annualises them."
        return figures._replace(notes=[*figures.notes, note])
    note = f"Returns and volatilities are annualised fractions, at {periods:g} periods a year."
    covariance = np.multiply(figures.covariance, periods, out=figures.covariance)  # it can take gigabytes
    return figures._replace(
        mean=figures.mean * periods, covariance=covariance, periods_per_year=periods, notes=[*figures.notes, note]
    )


def _for_one_period(returns: Panel, missing: str, estimator: str) -> Estimate:
    if missing not in POLICIES:
        raise unknown("policy for missing values", missing, POLICIES)
    if estimator not in ESTIMATORS:
        raise unknown("estimator", estimator, ESTIMATORS)
    names, notes = np.array(returns.assets), returns.notes
    usable = (~np.isnan(returns.values)).sum(0) >= 2
    if not usable.any():
        raise InputError(f"No asset in {returns.name} has 2 returns. A covariance needs at least 3 consecutive prices.")
    if not usable.all():
        notes.append(f"Dropped, with fewer than 2 returns: {listed(names[~usable])}.")
    values, names = returns.values[:, usable], names[usable]
    given = ~np.isnan(values)
    common = given.all(1)
    shortest = listed(names[np.argsort(given.sum(0), kind="stable")][: (~given.all(0)).sum()], 3)
    if missing == "auto":
        missing = "common" if common.sum() >= max(2, min(_ENOUGH_PERIODS, len(values) / 2)) else "pairwise"

    used = common if missing == "common" else given.any(1)
    if used.sum() < 2:
        raise InputError(
            f"The assets share {used.sum()} periods. Drop those with least data ({shortest}), "
            "or pass --missing pairwise."
        )
    span = "" if returns.dates is None else ", {} to {}".format(*map(day_of, returns.dates[used][[0, -1]]))
    notes.append(f"{len(names):,} assets, {used.sum():,} returns{span}; {estimator} covariance.")
    if missing == "common" or common.all():
        if not common.all():
            notes.append(
                f"Only periods in which every asset has a return are used; {(~common).sum():,} were dropped. "
                f"Least data: {shortest}. --missing pairwise uses them all."
            )
        values = values[common]
        mean, covariance = values.mean(0), np.atleast_2d(np.cov(values, rowvar=False))
    else:
        mean, covariance = np.nanmean(values, 0), _pairwise(values, given, notes)
    if estimator == "ledoit-wolf":
        covariance = _shrunk(covariance, values - mean, notes)
    elif len(names) >= used.sum():
        notes.append(
            "There are no more returns than assets, so the covariance is singular and understates the least "
            "risk. Consider --estimator ledoit-wolf."
        )
    scenarios = returns.values[common][:, usable] if common.sum() >= 2 else None
    return Estimate(names.tolist(), mean, covariance, scenarios, notes=notes)


def _pairwise(values: np.ndarray, given: np.ndarray, notes: list[str]) -> np.ndarray:
    """Each pair's covariance over the periods that the two share, made positive semidefinite."""
    present = given.astype(float)
    centred = np.where(given, values - np.nanmean(values, 0), 0)
    shared, sums = present.T @ present, centred.T @ present
    covariance = (centred.T @ centred - sums * sums.T / np.maximum(shared, 1)) / np.maximum(shared - 1, 1)
    notes.append(
        "Each mean uses all of the asset's returns, and each covariance the periods that its pair shares. "
        f"Scenario risk measures use the {given.all(1).sum():,} periods that all share."
    )
    if apart := int((shared < 2).sum()) // 2:
        notes.append(f"Warning: {apart:,} pairs of assets share fewer than 2 periods, and count as uncorrelated.")
    try:
        np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        notes.append("Negative eigenvalues of the pairwise correlations were set to zero; the variances were kept.")
        return semidefinite(covariance)
    return covariance


def _shrunk(covariance: np.ndarray, centred: np.ndarray, notes: list[str]) -> np.ndarray:
    """scikit-learn's Ledoit-Wolf estimate, which divides by T and not by T - 1."""
    from sklearn.covariance import ledoit_wolf_shrinkage

    # A gap counts as the asset's mean only for choosing how far to shrink.
    share = float(ledoit_wolf_shrinkage(np.nan_to_num(centred), assume_centered=True))
    notes.append(f"The covariance was shrunk by {share:.1%} towards equal, uncorrelated variances.")
    covariance = covariance * ((len(centred) - 1) / len(centred))
    level = covariance.diagonal().mean()
    covariance *= 1 - share
    covariance[np.diag_indices(len(covariance))] += share * level
    return covariance
