from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest

import jaxport as jp

MARKET = jp.samples.market(9, seed=4)
FLOOR = 0.1


@pytest.fixture(scope="module")
def frontier():
    return jp.solve(jp.Problem(MARKET, jp.Constraints(max_assets=3, min_weight=FLOOR)), points=3)


def best_over_supports(program):
    supports = (list(s) for count in (1, 2, 3) for s in combinations(range(9), count))
    return max(
        program(cp.Variable(len(s)), MARKET.mean[s], np.linalg.cholesky(MARKET.covariance[np.ix_(s, s)]).T)
        for s in supports
    )


@pytest.mark.parametrize("risk_free", [0.0, 0.06])
def test_the_best_sharpe_ratio_agrees_with_enumeration(frontier, risk_free):
    def sharpe(x, mean, root):
        return cp.Problem(
            cp.Maximize((mean - risk_free) @ x), [cp.norm(root @ x) <= 1, x >= FLOOR * cp.sum(x), x >= 0]
        ).solve("CLARABEL")

    found = frontier.max_sharpe(risk_free).figures["sharpe"]
    assert found == pytest.approx(best_over_supports(sharpe), rel=1e-6)
    assert found > ((frontier.figures["return"] - risk_free) / frontier.figures["volatility"]).max() + 1e-4


def test_a_target_volatility_agrees_with_enumeration(frontier):
    most = frontier.figures["volatility"][:2].mean()

    def highest(x, mean, root):
        return cp.Problem(cp.Maximize(mean @ x), [cp.norm(root @ x) <= most, x >= FLOOR, cp.sum(x) == 1]).solve(
            "CLARABEL"
        )

    portfolio = frontier.at_volatility(most)
    assert portfolio.figures["volatility"] <= most * (1 + 1e-11)
    assert portfolio.figures["return"] == pytest.approx(best_over_supports(highest), rel=1e-6)


def test_a_target_return_is_met_between_the_points(frontier):
    target = frontier.figures["return"][1:].mean()
    portfolio = frontier.at_return(target)
    assert (
        portfolio.figures["return"] >= target - 1e-12
        and portfolio.figures["variance"] < frontier.figures["variance"][2]
    )
    assert portfolio.weights.sum() == pytest.approx(1) and portfolio.weights.is_monotonic_decreasing


def test_impossible_requests_say_what_is_possible(frontier):
    with pytest.raises(
        jp.InputError, match=f"least found under these constraints is {frontier.figures['volatility'][0]:.6g}"[:-1]
    ):
        frontier.at_volatility(0.001)
    with pytest.raises(jp.InputError, match="No portfolio beats the risk-free rate 3"):
        frontier.max_sharpe(3)


def test_a_riskless_asset_above_the_rate_is_the_whole_best_portfolio():
    best = jp.solve(jp.Problem(MARKET.with_riskless({"cash": 0.01, "bill": 0.02})), points=3).max_sharpe()
    assert best.weights.to_dict() == {"bill": 1} and best.figures["sharpe"] == np.inf
