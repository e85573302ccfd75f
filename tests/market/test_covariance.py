"""Every form of covariance against the sample covariance of the returns that it stands for."""

import numpy as np
import pytest

from jaxport.market.covariance import DenseCovariance
from jaxport.market.factor_covariance import FactorCovariance

RETURNS = np.random.default_rng(0).normal(size=(40, 6))
INDEX = np.random.default_rng(1).normal(size=40) + RETURNS[:, 0]
MATRIX = np.cov(RETURNS.T)
ASSETS = np.array([4, 1, 1])


SPECIFIC = np.linspace(0, 0.2, 6)
ROOT = np.linalg.cholesky(MATRIX - np.diag(SPECIFIC))


@pytest.fixture(
    params=[DenseCovariance(MATRIX), FactorCovariance(ROOT / 2, 4 * np.eye(6), SPECIFIC)], ids=["dense", "factor"]
)
def covariance(request):
    return request.param


def whole(covariance):
    return covariance.block(np.arange(len(covariance)))


def test_blocks_and_products(covariance):
    weights = np.array([0.5, 0.2, 0.3])
    dense = np.bincount(ASSETS, weights, 6)
    np.testing.assert_allclose(covariance.volatilities(), RETURNS.std(0, ddof=1))
    np.testing.assert_allclose(covariance.block(ASSETS, np.array([0])), MATRIX[ASSETS, :1])
    np.testing.assert_allclose(
        [covariance.times(dense), covariance.times_sparse(weights, ASSETS)], [MATRIX @ dense] * 2
    )
    np.testing.assert_allclose(covariance.variances(dense[None]), (RETURNS @ dense).var(ddof=1))
    np.testing.assert_allclose(covariance.kernel_table(2, np.float64, 9), np.pad(MATRIX / 2, (1, 2)))


def test_restatements(covariance):
    benchmark = np.cov(RETURNS.T, INDEX)[-1, :-1], INDEX.var(ddof=1)
    factors = np.array([2.0, 2, -2])
    np.testing.assert_allclose(whole(covariance.among(ASSETS)), np.cov(RETURNS[:, ASSETS].T))
    np.testing.assert_allclose(whole(covariance.less_benchmark(*benchmark)), np.cov(RETURNS.T - INDEX))
    np.testing.assert_allclose(whole(covariance.with_benchmark(*benchmark)), np.cov(RETURNS.T, INDEX))
    np.testing.assert_allclose(whole(covariance.of_legs(ASSETS, factors)), np.cov((RETURNS[:, ASSETS] * factors).T))
