"""Splits a portfolio's risk among its assets, or among the factors, by Euler's theorem.

A part's contribution is its weight times the risk's slope in that weight, so the contributions add up to the risk.
"""

from typing import NamedTuple

import numpy as np

from jaxport.arrays import ByAsset
from jaxport.errors import InputError
from jaxport.market.factor_covariance import FactorCovariance
from jaxport.market.market import covariance_of
from jaxport.problem.losses import Losses
from jaxport.problem.objectives import name_of
from jaxport.problem.risks import SCENARIO_MEASURES
from jaxport.problem.statement import Statement, benchmark_of

_BENCHMARK = "(benchmark)"
_SPECIFIC = "(specific)"


class Contributions(NamedTuple):
    """Parts of a portfolio, by the size of what they add to its risk."""

    figure: str  # the name of that risk
    names: list[str]
    amounts: np.ndarray  # their weights, or exposures
    risks: np.ndarray

    @property
    def shares(self) -> np.ndarray:
        return self.risks / (self.risks.sum() or np.inf)


def _largest_first(figure: str, names: list[str], amounts: np.ndarray, risks: np.ndarray) -> Contributions:
    order = np.argsort(-abs(risks), kind="stable")
    return Contributions(figure, [names[i] for i in order.tolist()], amounts[order], risks[order])


def _of_volatility(variances: np.ndarray) -> np.ndarray:
    """Turn parts of a variance into parts of its root."""
    return variances / np.sqrt(variances.sum()) if variances.sum() > 0 else 0 * variances


def _volatility_name(problem: Statement) -> str:
    return "volatility" if problem.benchmark is None else "tracking_error"


def asset_contributions(problem: Statement, weights: ByAsset) -> Contributions:
    """Split a built-in scenario risk, or else the volatility. Against a benchmark of weights, those are taken off.

    Any other benchmark is one more part, with a weight of -1.
    """
    market = problem.market
    benchmark = benchmark_of(problem)
    if benchmark is not None and isinstance(benchmark.form, dict):
        weights = weights - benchmark.mix
        benchmark = None
    held = np.flatnonzero(weights)
    names = [market.names[i] for i in held.tolist()] + [_BENCHMARK] * (benchmark is not None)
    amounts = np.r_[weights[held], [-1.0] * (benchmark is not None)]
    measure = SCENARIO_MEASURES.get(problem.risk) if isinstance(problem.risk, str) else None
    if measure is not None and measure.form is not None and market.scenarios is not None:
        scenarios = market.scenarios[:, held]
        if benchmark is not None:
            scenarios = np.c_[scenarios, benchmark.scenarios]
        losses = Losses(measure.form(problem.cvar_level, len(scenarios)), scenarios, unit=1.0)
        return _largest_first(name_of(problem.risk), names, amounts, losses.contributions(amounts))
    covariances = covariance_of(market).times(weights)[held]
    if benchmark is not None:
        covariances = np.r_[
            covariances - benchmark.covariances[held], weights @ benchmark.covariances - benchmark.variance
        ]
    return _largest_first(_volatility_name(problem), names, amounts, _of_volatility(amounts * covariances))


def factor_contributions(problem: Statement, weights: ByAsset) -> Contributions:
    """Split the volatility among the factors and the specific risk, which has no exposure."""
    model = covariance_of(problem.market)
    if not isinstance(model, FactorCovariance):
        raise InputError('This market has no factors. Make it with Market.from_factors, or with estimator="factor".')
    unexplained = 0.0
    if (benchmark := benchmark_of(problem)) is not None:
        assert benchmark.mix is not None
        weights = weights - benchmark.mix
        unexplained = benchmark.variance - benchmark.mix @ benchmark.covariances
    exposures = weights @ model.loadings
    variances = np.r_[
        exposures * (model.factor_covariance @ exposures), model.specific_variance @ weights**2 + unexplained
    ]
    names = [*model.factor_names, _SPECIFIC]
    return _largest_first(_volatility_name(problem), names, np.r_[exposures, np.nan], _of_volatility(variances))
