"""Latin hypercube scenarios, and private companies' return on equity from a few years of statements."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from jaxport import checks
from jaxport.arrays import Numbers, Scenarios, SquareMatrix
from jaxport.checks import check_size
from jaxport.errors import InputError, listed
from jaxport.market.estimates import Estimate, Ratios, of_scenarios
from jaxport.market.factor_covariance import FactorCovariance
from jaxport.market.matrices import aligned, checked_covariance, semidefinite
from jaxport.tables.records import Records, read_matrix
from jaxport.tables.sheets import Reading

_FEWEST_YEARS = 3


def _square_root(covariance: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def normal_hypercube(count: int, dimensions: int, seed: int, factors: int = 0) -> np.ndarray:
    """Return standard normal draws (count, factors + dimensions), one from each of `count` equally likely strata."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    check_size(dimensions, checks.whole("The number of scenarios", count, 2))
    return ndtri(qmc.LatinHypercube(factors + dimensions, rng=checks.whole("seed", seed, 0)).random(count))


def normal_scenarios(mean: np.ndarray, covariance: np.ndarray, count: int, seed: int) -> np.ndarray:
    return mean + normal_hypercube(count, len(mean), seed) @ _square_root(covariance)


def factor_scenarios(mean: np.ndarray, model: FactorCovariance, count: int, seed: int) -> np.ndarray:
    """Return normal scenarios from draws of the factors' returns, and of each asset's specific return."""
    with checks.asset_limit(is_factor_form=True):
        of_factors, specific = np.split(normal_hypercube(count, len(mean), seed, model.n_factors), [model.n_factors], 1)
    common = of_factors @ _square_root(model.factor_covariance) @ model.loadings.T
    return mean + common + specific * model.specific_volatility


def rank_correlated(draws: np.ndarray, spearman: np.ndarray) -> np.ndarray:
    """Reorder each column, keeping its values, to get these rank correlations (Iman and Conover)."""
    scores = draws
    if len(draws) > 2 * draws.shape[1]:
        scores = draws @ np.linalg.inv(_square_root(np.atleast_2d(np.cov(draws, rowvar=False))))
    scores = scores @ _square_root(semidefinite(2 * np.sin(np.pi * spearman / 6)))
    return np.take_along_axis(np.sort(draws, 0), scores.argsort(0).argsort(0), 0)


def simulated_ratios(
    names: Sequence[str], roa: np.ndarray, leverage: np.ndarray, spearman: np.ndarray, count: int, seed: int
) -> dict[str, Ratios]:
    """Return draws of each company's normal ROA and lognormal leverage, which are given as (means, deviations).

    `spearman` (2N, 2N) ranks all the ROAs, then all the leverages.
    """
    of_roa, of_leverage = np.split(rank_correlated(normal_hypercube(count, len(spearman), seed), spearman), 2, 1)
    log_variance = np.log1p((leverage[1] / leverage[0]) ** 2)
    roas = roa[0] + roa[1] * of_roa
    leverages = leverage[0] * np.exp(np.sqrt(log_variance) * of_leverage - log_variance / 2)
    return dict(zip(names, map(Ratios, roas.T, leverages.T)))


def roe_scenarios(ratios: Mapping[str, Ratios]) -> Scenarios:
    return np.column_stack([company.roa * company.leverage for company in ratios.values()])


def roe_from_statements(records: Records, correlation: Numbers | Path | None, count: int, seed: int) -> Estimate:
    """Return the companies' annual return on equity, from rows of company, year, roa and leverage."""
    import pandas as pd

    ratios = records.numbers(records.need("roa"), records.need("leverage"), complete=True)
    keys = {
        "company": records.labels(records.asset_column),
        "year": records.labels(records.need("year", "date", "period")),
    }
    table = pd.DataFrame({**keys, "roa": ratios[:, 0], "leverage": ratios[:, 1]})
    faults = {
        "comes twice. Remove one row": table.duplicated(["company", "year"]),
        "has a leverage at or below zero. It is assets over equity": table["leverage"] <= 0,
        "has an ROA beyond 200%. Give ROA as a fraction, or with a percent sign": table["roa"].abs() > 2,
    }
    for fault, rows in faults.items():
        for row in table[rows].itertuples():
            raise InputError(f"In {records.name}, {row.company} in {row.year} {fault}.")
    names = list(dict.fromkeys(table["company"]))
    roa, leverage = (table.pivot(index="year", columns="company", values=ratio)[names] for ratio in ("roa", "leverage"))
    if short := [name for name in names if roa[name].count() < _FEWEST_YEARS]:
        raise InputError(
            f"Each company needs {_FEWEST_YEARS} years of statements; {listed(short)} have fewer. Add years."
        )

    if correlation is None:
        shared = roa.notna().astype(int).T @ roa.notna().astype(int)
        for a, b in np.argwhere(shared.to_numpy() < _FEWEST_YEARS):
            raise InputError(
                f"{names[a]} and {names[b]} share too few years to tell their correlation. Pass --correlation."
            )
        spearman = pd.concat([roa, leverage], axis=1).corr("spearman").fillna(0).to_numpy().copy()
        source = f"the rank correlations of {len(roa)} years, which are rough; --correlation replaces them"
    else:
        spearman = np.kron(np.eye(2), _stated(correlation, names))
        source = "the rank correlations given"
    np.fill_diagonal(spearman, 1)
    records.notes.append(
        f"Annual return on equity of {len(names)} companies, from {count:,} Latin hypercube scenarios of a normal "
        f"ROA times a lognormal leverage. Their dependence follows {source}."
    )
    moments = [np.array([frame.mean(), frame.std()]) for frame in (roa, leverage)]
    drawn = simulated_ratios(names, moments[0], moments[1], spearman, count, seed)
    return of_scenarios(roe_scenarios(drawn), names, records.notes, 1)._replace(ratios=drawn)


def _stated(correlation: Numbers | Path, names: list[str]) -> SquareMatrix:
    """Return one number for every pair, a matrix or its file, as a checked matrix in the companies' order."""
    stated = read_matrix(correlation, Reading()) if isinstance(correlation, str | Path) else correlation
    if np.ndim(stated) == 0:
        value = checks.number("correlation", stated, -1 / max(len(names) - 1, 1), 1)
        stated = np.where(np.eye(len(names)), 1, value)
    what = "correlation matrix"
    matrix, _ = checked_covariance(aligned(what, stated, ("index", "columns"), names), names, what)

    if not np.allclose(matrix.diagonal(), 1):
        raise InputError("A correlation matrix has ones on its diagonal. Check that this is not a covariance.")
    return matrix
