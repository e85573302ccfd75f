"""Markets in factor form: from tables, from files and from returns."""

import numpy as np
import pandas as pd
import pytest

import jaxport as jp

ASSETS = ["AAA", "BBB", "CCC", "cash"]
FACTORS = ["market", "value"]
MEAN = pd.Series([0.08, 0.06, 0.1, 0.02], ASSETS)
LOADINGS = pd.DataFrame([[1.1, 0.5], [0.8, -0.25], [1.2, 0.0], [0.0, 0.0]], ASSETS, FACTORS)
OF_FACTORS = pd.DataFrame([[0.0225, 0.001], [0.001, 0.0025]], FACTORS, FACTORS)
SPECIFIC = pd.Series([0.04, 0.0225, 0.09, 0.0], ASSETS)
MATRIX = (LOADINGS @ OF_FACTORS @ LOADINGS.T).to_numpy() + np.diag(SPECIFIC)
MODEL = {"mean": MEAN, "loadings": LOADINGS, "factor_covariance": OF_FACTORS, "specific_variance": SPECIFIC}


def test_tables_are_matched_by_name_and_may_cover_other_assets():
    market = jp.Market.from_factors(
        MEAN[:3], LOADINGS.iloc[::-1], OF_FACTORS.iloc[::-1, ::-1], SPECIFIC.iloc[::-1].to_dict()
    )
    assert market.names == tuple(ASSETS[:3]) and market.factor_names == tuple(FACTORS)
    np.testing.assert_allclose(market.covariance, MATRIX[:3, :3])
    np.testing.assert_allclose(market.volatility**2, MATRIX.diagonal()[:3])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"loadings": LOADINGS.drop("BBB")}, "asset BBB is missing from the loadings"),
        ({"specific_variance": SPECIFIC.drop("CCC")}, "asset CCC is missing from the specific variances"),
        ({"loadings": LOADINGS[["market"]]}, "no loadings on the factor value"),
        ({"factor_covariance": OF_FACTORS.iloc[:1, :1]}, "factor value is missing from the factor covariance"),
        ({"specific_variance": SPECIFIC - 0.03}, "specific variance of BBB, cash is negative"),
        ({"factor_covariance": OF_FACTORS + 0.01 * (1 - np.eye(2))}, "factor covariance"),
        ({"loadings": LOADINGS.replace(0.8, np.nan)}, "NaN or infinite values in the loadings, for BBB"),
        ({"loadings": pd.concat([LOADINGS, LOADINGS[:1]])}, "asset AAA comes twice"),
        ({"loadings": LOADINGS.T}, "Transpose them"),
        ({"loadings": LOADINGS.to_numpy().T}, "must be 4 assets by 2 factors"),
    ],
)
def test_a_bad_model_is_named(change, message):
    with pytest.raises(jp.InputError, match=message):
        jp.Market.from_factors(**MODEL | change)


def test_specific_variances_in_other_units_get_a_warning():
    with pytest.warns(jp.JaxportWarning, match="same units"):
        jp.Market.from_factors(**MODEL | {"specific_variance": SPECIFIC * 1e4})


def test_the_limits_on_the_number_of_assets():
    def market(size):
        return jp.Market.from_factors(np.zeros(size), np.ones((size, 1)), [[0.02]], np.full(size, 0.04))

    with pytest.raises(jp.InputError, match="100,000"):
        market(100_001)
    largest = market(100_000)
    with pytest.raises(jp.InputError, match="loadings"):
        _ = largest.covariance


def factor_returns(periods, size):
    rng = np.random.default_rng(0)
    loadings = np.c_[rng.normal(1, 0.2, size), rng.normal(0, 0.7, (size, 2))]
    returns = rng.normal(0, 0.01, (periods, 3)) @ loadings.T + rng.normal(0, 0.015, (periods, size))
    return pd.DataFrame(returns).add_prefix("S"), 0.01**2 * loadings @ loadings.T + 0.015**2 * np.eye(size)


@pytest.mark.filterwarnings("ignore::jaxport.JaxportWarning")
@pytest.mark.parametrize("missing", [0, 0.05])
def test_principal_components_find_the_factors_and_beat_the_sample_covariance(missing):
    returns, truth = factor_returns(200, 150)
    returns = returns.mask(np.random.default_rng(1).random(returns.shape) < missing)
    market = jp.Market.from_returns(returns, estimator="factor")
    assert len(market.factor_names) == 3 and (market.specific_variance > 0).all()
    np.testing.assert_allclose(market.volatility, returns.std(), rtol=0.03)
    assert np.linalg.norm(market.covariance - truth) < np.linalg.norm(returns.cov() - truth)
    assert len(jp.Market.from_returns(returns, estimator="factor", n_factors=7).factor_names) == 7


def test_a_number_of_factors_needs_the_factor_estimator():
    with pytest.raises(jp.InputError, match="factor"):
        jp.Market.from_returns(factor_returns(60, 5)[0], n_factors=2)


@pytest.mark.parametrize("specific", ["column", "file of volatilities"])
@pytest.mark.parametrize("form", [{}, {"sep": ";", "decimal": ",", "encoding": "utf-16"}])
def test_files_give_the_same_market(tmp_path, specific, form):
    files = {"loadings": LOADINGS.iloc[::-1, ::-1], "factor_covariance": OF_FACTORS}
    if specific == "column":
        files["loadings"] = files["loadings"].assign(specific_variance=SPECIFIC)
    else:
        files["specific_variance"] = np.sqrt(SPECIFIC).rename("Specific Risk")
    for name, table in {"mean": MEAN.rename("mean"), **files}.items():
        table.to_csv(tmp_path / f"{name}.csv", index_label="name", **form)
    market = jp.load(tmp_path / "mean.csv", **{name: tmp_path / f"{name}.csv" for name in files}).market
    assert market.names == tuple(ASSETS) and market.factor_names == tuple(FACTORS)
    np.testing.assert_allclose(market.covariance, MATRIX)
