"""Means and covariances of returns that may have gaps."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxport.arrays import ByAsset, Scenarios, SquareMatrix
from jaxport.errors import InputError, listed, unknown
from jaxport.market.factor_covariance import FactorCovariance
from jaxport.market.factor_models import principal_components
from jaxport.market.imputation import filled
from jaxport.market.matrices import semidefinite
from jaxport.market.periods import Periods, periods_ending
from jaxport.market.returns import History
from jaxport.notes import Code, warning
from jaxport.tables.dates import day_of
from jaxport.tables.panel import Panel

POLICIES = ("auto", "common", "pairwise", "filled")
ESTIMATORS = ("sample", "ledoit-wolf", "factor")
# "auto" needs this many common periods, or half of all periods, to keep to them.
_ENOUGH_PERIODS = 60
# It gives up most of the other assets' history for a common one only if that is this many years long.
_ENOUGH_YEARS = 3
_DAYS_A_YEAR = 252  # for data with no frequency
# Mending a pairwise covariance takes its eigenvectors, which cost several times all the rest beyond this many assets.
_MOST_PAIRWISE = 1_000
# A return this many times the largest in the scenarios would have changed an asset's tail.
_EXTREME = 2
# A week's returns are missed, if they are the latest.
_MANY_LATEST = 5


class Ratios(NamedTuple):
    """A private company's simulated figures, one for each scenario."""

    roa: np.ndarray
    leverage: np.ndarray


class Origin(NamedTuple):
    """What a benchmark and an order need to know of where a market's figures came from."""

    periods: Periods | None = None  # of the scenarios
    index_returns: np.ndarray | None = None  # for each scenario, if the data came with an index
    is_shrunk: bool = False  # or in any other way not the sample covariance
    currencies: Mapping[str, set[str]] | None = None  # of each asset's prices, where the data say


class Estimate(NamedTuple):
    """A market's figures, with a covariance that is semidefinite by construction."""

    names: Sequence[str]
    mean: ByAsset
    covariance: SquareMatrix | FactorCovariance
    scenarios: Scenarios | None = None
    periods_per_year: float | None = None
    notes: Sequence[str] = ()
    left_out: Mapping[str, str] | None = None
    ratios: Mapping[str, Ratios] | None = None  # by company
    origin: Origin = Origin()


def of_scenarios(
    scenarios: Scenarios, names: Sequence[str], notes: Sequence[str], periods_per_year: float | None = None
) -> Estimate:
    """Return the sample mean and covariance of returns with no gaps, as they are."""
    return Estimate(names, scenarios.mean(0), _sample_covariance(scenarios), scenarios, periods_per_year, notes)


def _sample_covariance(returns: Scenarios) -> SquareMatrix:
    return np.atleast_2d(np.cov(returns, rowvar=False))


def estimate(history: History, missing: str, estimator: str, n_factors: int | None = None) -> Estimate:
    """Return annual figures if the history has a frequency, and otherwise those of one period."""
    figures = _for_one_period(history, missing, estimator, n_factors)
    if (periods := history.periods_per_year) is None:
        note = "Figures are fractions for one period. --periods-per-year annualises them."
        return figures._replace(notes=[*figures.notes, note])
    note = f"Returns and volatilities are annualised fractions, at {round(periods, 1):g} periods a year."
    covariance = figures.covariance
    if isinstance(covariance, FactorCovariance):
        covariance = covariance.scaled(periods)
    else:
        covariance *= periods  # in place, since it can take gigabytes
    return figures._replace(
        mean=figures.mean * periods, covariance=covariance, periods_per_year=periods, notes=[*figures.notes, note]
    )


def _for_one_period(history: History, missing: str, estimator: str, n_factors: int | None) -> Estimate:
    if missing not in POLICIES:
        raise unknown("policy for missing values", missing, POLICIES)
    if estimator not in ESTIMATORS:
        raise unknown("estimator", estimator, ESTIMATORS)
    if n_factors is not None and estimator != "factor":
        raise InputError("n_factors is for a factor model. Add --estimator factor, or leave it out.")
    if missing == "pairwise" and estimator == "factor":
        raise InputError("A factor model is not estimated pair by pair. To use every return, pass --missing filled.")
    returns = history.returns
    notes = history.returns.notes
    gaps = _Gaps(returns, history.periods_per_year or _DAYS_A_YEAR)
    policy = gaps.best_policy() if missing == "auto" else missing
    if policy == "pairwise" and estimator == "factor":
        policy = "filled"
    if policy == "common" or gaps.common.all():
        used = gaps.common_part()
        _note_span(used, estimator)
        gaps.note_dropped_periods()
        mean = used.values.mean(0)
        scenarios = used.values
        in_scenarios = used
    else:
        _note_span(used := returns, estimator)
        fills_scenarios = policy == "filled" or (missing == "auto" and gaps.common_is_too_little)
        in_scenarios = returns if fills_scenarios else returns.in_rows(gaps.common)
        scenarios = filled(returns.values) if fills_scenarios else in_scenarios.values
        gaps.note_uneven_histories(policy, fills_scenarios)
        mean = np.nanmean(returns.values, 0)
    covariance: SquareMatrix | FactorCovariance
    if estimator == "factor":
        covariance = _factor_model(used.values, scenarios, n_factors, notes)
    elif scenarios is used.values:
        covariance = _sample_covariance(scenarios)
    else:
        covariance = _of_filled(returns.values, scenarios) if policy == "filled" else _pairwise(returns.values, notes)
    if in_scenarios is not returns:
        gaps.note_dropped_returns()
    if estimator == "ledoit-wolf":
        assert isinstance(covariance, np.ndarray)
        covariance = _shrunk(covariance, used.values - mean, notes)
    elif estimator == "sample" and len(returns.assets) >= len(used.values):
        notes.append(
            warning(
                Code.SINGULAR_COVARIANCE,
                "there are no more returns than assets, so the covariance is singular and understates the least "
                "risk. Consider --estimator ledoit-wolf or --estimator factor.",
            )
        )
    enough_scenarios = scenarios if len(scenarios) >= 2 else None
    periods = periods_ending(in_scenarios.dates, history.calendar)
    origin = Origin(periods, is_shrunk=estimator != "sample", currencies=returns.currencies)
    return Estimate(
        returns.assets, mean, covariance, enough_scenarios, notes=notes, left_out=returns.left_out, origin=origin
    )


def _note_span(used: Panel, estimator: str) -> None:
    span = "" if used.dates is None else f", {day_of(used.dates.min())} to {day_of(used.dates.max())}"
    used.notes.append(f"{len(used.assets):,} assets, {len(used.values):,} returns{span}; {estimator} covariance.")


class _Gaps:
    """What keeping to the periods that all assets share would cost."""

    def __init__(self, returns: Panel, year: float) -> None:
        given = ~np.isnan(returns.values)
        self.returns = returns
        self.common = given.all(1)
        self.year = year
        order = np.argsort(given.sum(0), kind="stable")
        self.lengths = given.sum(0)[order]
        self.shortest = listed((returns.assets[i] for i in order[self.lengths < len(given)]), 3)
        # Where most assets are young, the typical history is no measure, so the longest counts too.
        least = max(self.lengths[len(order) // 2], min(self.lengths[-1], year)) / 2
        self.common_is_too_little = self.common.sum() < least

    def best_policy(self) -> str:
        shared = self.common.sum()
        typical = self.lengths[len(self.lengths) // 2]
        few_are_to_blame = 0 < (self.lengths < 0.9 * typical).sum() <= max(1, len(self.lengths) / 3)
        is_long = shared >= _ENOUGH_YEARS * self.year
        is_affordable = not self.common_is_too_little or (is_long and not few_are_to_blame)
        if is_affordable and shared >= max(2, min(_ENOUGH_PERIODS, len(self.common) / 2)):
            return "common"
        return "pairwise" if len(self.lengths) <= _MOST_PAIRWISE else "filled"

    def common_part(self) -> Panel:
        if self.common.sum() < 2:
            raise InputError(
                f"The assets share {self.common.sum()} periods. Drop those with least data ({self.shortest}), "
                "or pass --missing pairwise."
            )
        return self.returns if self.common.all() else self.returns.in_rows(self.common)

    def note_dropped_periods(self) -> None:
        if not self.common.all():
            used = (
                f"periods in which every asset has a return are used; {(~self.common).sum():,} were dropped. "
                f"Least data: {self.shortest}. --missing pairwise uses them all."
            )
            drops_most = self.common.mean() < 0.5
            self.returns.notes.append(warning(Code.SHORT_HISTORY, f"only {used}") if drops_most else f"Only {used}")

    def note_dropped_returns(self) -> None:
        """Warn of returns that one asset's gap has cost the others: the latest, or any far beyond those kept."""
        rows = np.flatnonzero(self.common)
        if len(rows) < _ENOUGH_PERIODS:
            return
        has_latest = ~np.isnan(self.returns.values[rows[-1] + 1 :])
        if (latest := int((has_latest.mean(1) >= 0.5).sum())) >= _MANY_LATEST:
            silent = listed(np.array(self.returns.assets)[~has_latest.all(0)], 3)
            text = (
                f"the latest {latest} periods are in no scenario, as {silent} lack them. --missing filled keeps them."
            )
            self.returns.notes.append(warning(Code.LONG_GAPS, text))
        if len(rows) == rows[-1] - rows[0] + 1:
            return
        sizes = abs(self.returns.values)
        is_extreme = sizes > _EXTREME * sizes[rows].max(0)
        is_extreme[: rows[0]] = False
        is_extreme[rows[-1] :] = False
        if is_extreme.any():
            self.returns.notes.append(
                warning(
                    Code.LONG_GAPS,
                    "some of the largest returns are in no scenario, because another asset has none in that period: "
                    f"{self.returns.described(is_extreme)}. --missing filled keeps them.",
                )
            )

    def note_uneven_histories(self, policy: str, fills_scenarios: bool) -> None:
        notes = self.returns.notes
        share = 1 - self.lengths.mean() / len(self.common)
        if policy == "filled":
            notes.append(
                f"Each mean and variance uses all of the asset's returns. For correlations and scenarios, the gaps "
                f"({share:.1%} of the table) were modelled on the other assets. --missing pairwise fills nothing, but "
                "takes far longer for many assets."
            )
        else:
            notes.append(
                "Each mean uses all of the asset's returns, and each covariance the periods that its pair shares."
            )
            notes.append(
                f"For scenario risk measures, the gaps ({share:.1%} of the table) were modelled on the other assets."
                if fills_scenarios
                else f"Scenario risk measures use the {self.common.sum():,} periods that all share."
            )
        if self.lengths[0] < self.lengths[-1] / 2:
            notes.append(
                warning(
                    Code.SHORT_HISTORY,
                    f"some figures rest on as few as {self.lengths[0]:,} of the {len(self.common):,} returns. "
                    f"Least data: {self.shortest}. A higher --min-history leaves such assets out.",
                )
            )


def _factor_model(returns: np.ndarray, scenarios: Scenarios, count: int | None, notes: list[str]) -> FactorCovariance:
    """Return the principal components of the filled table, with each asset's variance from its own returns."""
    model = principal_components(scenarios, np.nanvar(returns, 0, ddof=1), count)
    common = 1 - model.specific_variance.sum() / (model.diagonal().sum() or 1)
    notes.append(
        f"The factors are {model.n_factors} principal component{'s' * (model.n_factors > 1)}, with {common:.0%} of the "
        f"assets' variance.{' --n-factors sets their number.' * (count is None)}"
    )
    return model


def _of_filled(returns: np.ndarray, scenarios: Scenarios) -> SquareMatrix:
    """Return the correlations of the filled table, with each asset's variance from its own returns."""
    centred = scenarios - scenarios.mean(0)
    norms = np.linalg.norm(centred, axis=0)
    centred *= np.nanstd(returns, 0, ddof=1) / np.where(norms > 0, norms, 1)
    return centred.T @ centred


def _pairwise(values: np.ndarray, notes: list[str]) -> np.ndarray:
    """Return each pair's covariance over the periods that the two share, made positive semidefinite."""
    given = ~np.isnan(values)
    present = given.astype(float)
    centred = np.where(given, values - np.nanmean(values, 0), 0)
    shared = present.T @ present
    sums = centred.T @ present
    covariance = (centred.T @ centred - sums * sums.T / np.maximum(shared, 1)) / np.maximum(shared - 1, 1)
    if apart := int((shared < 2).sum()) // 2:
        notes.append(
            warning(
                Code.SHORT_HISTORY, f"{apart:,} pairs of assets share fewer than 2 periods, and count as uncorrelated."
            )
        )
    try:
        np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        notes.append("Negative eigenvalues of the pairwise correlations were set to zero; the variances were kept.")
        return semidefinite(covariance)
    return covariance


def _shrunk(covariance: np.ndarray, centred: np.ndarray, notes: list[str]) -> np.ndarray:
    """Return scikit-learn's Ledoit-Wolf estimate, which divides by T and not by T - 1."""
    from sklearn.covariance import ledoit_wolf_shrinkage

    # A gap counts as the asset's mean only for choosing how far to shrink.
    share = float(ledoit_wolf_shrinkage(np.nan_to_num(centred), assume_centered=True))
    notes.append(f"The covariance was shrunk by {share:.1%} towards equal, uncorrelated variances.")
    covariance = covariance * ((len(centred) - 1) / len(centred))
    level = covariance.diagonal().mean()
    covariance *= 1 - share
    covariance[np.diag_indices(len(covariance))] += share * level
    return covariance
