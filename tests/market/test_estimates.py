import numpy as np
import pandas as pd
import pytest
from oracles import feasible
from scipy.stats import norm, spearmanr
from sklearn.covariance import LedoitWolf

import jaxport as jp
from jaxport.market.scenarios import normal_hypercube


def test_the_real_price_files_agree_with_pandas(shared):
    daily = pd.read_csv(shared / "data/prices/us20_daily.csv", index_col=0).pct_change(fill_method=None).dropna()
    monthly = (
        pd.read_csv(shared / "data/prices/industries49_monthly_percent.csv", index_col=0).rename(columns=str.strip)
        / 100
    )
    for name, returns, periods in (("us20_daily", daily, 252), ("industries49_monthly_percent", monthly, 12)):
        market = jp.load(shared / f"data/prices/{name}.csv").market
        assert market.names == tuple(returns.columns)
        np.testing.assert_allclose(market.mean, periods * returns.mean(), rtol=1e-10)
        np.testing.assert_allclose(market.covariance, periods * returns.cov(), rtol=1e-10)


def test_pairwise_figures_agree_with_pandas_and_no_gap_becomes_a_zero():
    prices = jp.samples.prices(5, days=300)
    prices.iloc[:280, 0] = np.nan
    prices.iloc[50:60, 1] = np.nan
    returns = prices.pct_change(fill_method=None)
    market = jp.Market.from_returns(returns, keep_all=True)
    assert "each covariance the periods that its pair shares" in " ".join(market.notes)
    np.testing.assert_allclose(market.mean, 252 * returns.mean())
    np.testing.assert_allclose(market.covariance, 252 * returns.cov())
    common = jp.Market.from_returns(returns, missing="common", keep_all=True)
    np.testing.assert_allclose(common.covariance, 252 * returns.dropna().cov())


def test_a_ragged_panel_gives_a_semidefinite_covariance_with_its_variances_kept():
    returns = jp.samples.prices(30, days=40).pct_change()
    returns = returns.mask(np.random.default_rng(0).random(returns.shape) < 0.4)
    covariance = jp.Market.from_returns(returns).covariance
    assert np.linalg.eigvalsh(returns.cov())[0] < -1e-6 and np.linalg.eigvalsh(covariance)[0] > -1e-12
    np.testing.assert_allclose(np.diag(covariance), 252 * returns.var())
    with pytest.raises(jp.InputError, match="--missing pairwise"):
        jp.Market.from_returns(returns, missing="common")


def test_ledoit_wolf_agrees_with_scikit_learn_with_more_assets_than_periods():
    prices = jp.samples.prices(50, days=30)
    expected = 252 * LedoitWolf().fit(prices.pct_change().dropna()).covariance_
    np.testing.assert_allclose(jp.Market.from_prices(prices, estimator="ledoit-wolf").covariance, expected)


def statements():
    roa = {"A": [0.05, 0.07, 0.09, 0.11, 0.13], "B": [0.1, 0.2, 0.15, 0.3, 0.25], "C": [0.3, 0.1, 0.25, 0.15, 0.2]}
    rows = [(name, 2020 + year, value, 2.0) for name, values in roa.items() for year, value in enumerate(values)]
    return pd.DataFrame(rows, columns=["Company", "Year", "ROA", "Leverage"]), pd.DataFrame(roa)


def test_a_latin_hypercube_has_one_draw_in_each_stratum():
    assert (np.arange(500) == np.sort(norm.cdf(normal_hypercube(500, 3, 0)) * 500, 0).astype(int).T).all()


def test_roe_scenarios_take_their_dependence_from_the_statements(tmp_path):
    table, roa = statements()
    table.to_csv(tmp_path / "s.csv", index=False)
    market = jp.load(tmp_path / "s.csv").market
    assert market.scenarios.shape == (10_000, 3)
    np.testing.assert_allclose([market.mean, market.volatility], [2 * roa.mean(), 2 * roa.std()], rtol=2e-3)
    np.testing.assert_allclose(spearmanr(market.scenarios).statistic, roa.corr("spearman"), atol=0.02)


def test_or_from_the_user():
    scenarios = jp.Market.from_statements(statements()[0], correlation=0.6).scenarios
    np.testing.assert_allclose(spearmanr(scenarios).statistic[np.triu_indices(3, 1)], 0.6, atol=0.02)
    with pytest.raises(jp.InputError, match="C have fewer"):
        jp.Market.from_statements(statements()[0][:-3])


def test_the_private_equity_example_has_the_papers_figures_and_limits():
    problem = jp.samples.private_equity()
    np.testing.assert_allclose(problem.market.mean, [0.294, 0.344, 0.333, 0.299, 0.468, 0.471, 0.351, 0.15])
    assert "assumed" in problem.market.notes[1]
    printed = np.array([[0.149, 0.201, 0.201, 0.201, 0.086, 0, 0, 0.160]])
    assert feasible(problem, printed / printed.sum()).all()
