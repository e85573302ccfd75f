"""`jx.solver` under limits on trades and concentration, against enumeration and finite differences."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from factor_problems import factor_market, in_dense_form, parts_of, use_dual_at_any_size
from trade_oracles import breaches, least_risks, limits_met, net_return, random_problem, risk_of

import jaxport as jp
import jaxport.extend as jx

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Solution may be inaccurate")]

MARKET = factor_market(10)
NAMES = MARKET.names
RULES = {"buy_cost": 0.003, "fixed_cost": 1e-4, "max_trades": 4, "min_trade": 0.02, "frozen": ["A0"], "no_sell": ["A1"]}
HOLDINGS = np.pad(np.random.default_rng(0).dirichlet(np.full(7, 5.0), 3), ((0, 0), (0, 3)))


def account(holdings, **changes):
    rules = jp.Rebalance(dict(zip(NAMES, holdings)), 0.001, **RULES | changes)
    return jp.Problem(MARKET, jp.Constraints(concentration=(0.2, 0.6)), rebalance=rules)


@pytest.mark.parametrize("seed", range(3))
def test_mixed_rules_agree_with_enumeration(seed):
    problem, hidden = random_problem(seed)
    target = np.round(net_return(problem, hidden), 6) - 1e-6
    with jax.enable_x64():
        best = jx.solver(problem, effort=3)(problem.market.mean, problem.market.covariance, target_return=target)
    weights = np.asarray(best.weights)[None]
    assert best.feasible and breaches(problem, weights) == []
    assert risk_of(problem, weights) == pytest.approx(least_risks(problem, np.array([target])), rel=1e-4, abs=1e-9)


def test_a_float32_batch_of_accounts_has_each_ones_own_rules():
    solve = jx.solver(account(np.zeros(10)), effort=5)
    counts = np.array([4, 3, 0])
    flows = np.array([0.0, -0.1, 0.1])

    def rebalanced(holdings, count, flow):
        limits = {"holdings": holdings, "max_trades": count, "cash_flow": flow}
        return solve(MARKET.mean, MARKET.covariance, risk_aversion=4.0, **limits)

    best = jax.vmap(rebalanced)(HOLDINGS, counts, flows)
    assert best.feasible.tolist() == [True, True, False]  # no trade can invest the last one's deposit
    assert np.count_nonzero(best.weights[0] != HOLDINGS[0].astype(np.float32)) == 4
    for row in range(2):
        problem = in_dense_form(account(HOLDINGS[row], max_trades=int(counts[row]), cash_flow=flows[row]))
        weights = np.asarray(best.weights[row], float)
        current = HOLDINGS[row] / (1 + flows[row])
        weights = np.where(abs(weights - current) < 1e-6, current, weights)  # or rounding would count as a trade
        proven = jp.solve(problem, targets=[net_return(problem, weights)], prove=True)[0]
        np.testing.assert_allclose(best.weights[row], proven.weights.reindex(NAMES, fill_value=0), atol=1e-4)


@pytest.mark.parametrize("by_dual", [False, True], ids=["changes", "dual"])
def test_gradients_by_the_means_and_the_holdings_match_finite_differences(by_dual, monkeypatch):
    if by_dual:
        use_dual_at_any_size(monkeypatch)
    problem = account(HOLDINGS[1])
    solve = jx.solver(replace(problem, rebalance=replace(problem.rebalance, holdings={})), effort=5)
    rng = np.random.default_rng(1)
    scores, of_mean = rng.normal(size=(2, 10))
    of_holdings = np.r_[1, -2, 1, 2, -1, 1, -2, 0, 0, 0]

    def weights_at(step):
        moved = {"holdings": HOLDINGS[1] + step * of_holdings, "risk_aversion": 4.0}
        return solve(MARKET.mean + step * of_mean, parts_of(MARKET), **moved).weights

    with jax.enable_x64():
        weights, slopes = jax.jvp(weights_at, (jnp.array(0.0),), (jnp.array(1.0),))
        differences = (weights_at(jnp.array(1e-7)) - weights_at(jnp.array(-1e-7))) / 2e-7
        assert all(met.all() for met in limits_met(problem, np.asarray(weights)[None]).values())
        assert abs(slopes @ scores) > 0.1
        np.testing.assert_allclose(slopes, differences, atol=1e-5)


def test_a_rule_that_the_problem_lacks_cannot_be_traced():
    solve = jx.solver(jp.Problem(MARKET, rebalance=jp.Rebalance({}, max_trades=3)))
    for limits, message in [
        ({"min_trade": 0.01}, "a min_trade above 0"),
        ({"max_trades": 4}, "at most the problem's own, 3"),
    ]:
        with pytest.raises(jp.InputError, match=message):
            solve(MARKET.mean, MARKET.covariance, **limits)


def test_a_frozen_short_position_in_an_asset_that_must_be_long_is_infeasible():
    market = factor_market(4)
    rules = jp.Rebalance({"A0": 0.6, "A1": 0.6, "A2": -0.2}, frozen=["A2"])
    solve = jx.solver(jp.Problem(market, jp.Constraints(max_short=0.3, long_only=["A2"]), rebalance=rules))
    batch = jax.vmap(lambda holdings: solve(market.mean, market.covariance, holdings=holdings))
    assert batch(np.array([[0.6, 0.6, -0.2, 0], [0.6, 0.6, 0, -0.2]])).feasible.tolist() == [False, True]
