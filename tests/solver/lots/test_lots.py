from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from oracles import at_targets, feasible, net_return
from support import extended, quick_only

import jaxport as jp


def small_problem(seed):
    rng = np.random.default_rng(seed)
    market = jp.samples.market(5, seed)
    lots = jp.Lots(1000, dict(zip(market.names, rng.integers(6, 16, 5))), 10, max_cash=0.05)
    group = jp.Group("pair", market.names[:2], max_weight=0.6)
    return jp.Problem(
        market, jp.Constraints(min_assets=2, max_assets=4, min_weight=0.08, max_weight=0.7, groups=[group], lots=lots)
    )


@pytest.mark.parametrize("cost", quick_only([0, 0.04], 0))
@pytest.mark.parametrize("seed", [*range(4), *extended(*range(4, 8))])
def test_whole_lots_agree_with_enumeration(seed, cost):
    problem = small_problem(seed)
    if cost:
        problem = replace(problem, rebalance=jp.Rebalance(dict(zip(problem.market.names, [0.1, 0.3, 0, 0.5])), cost))
    share = np.array(list(problem.constraints.lots.prices.values())) / 100
    weights = np.array(list(product(*(range(int(0.7 / s + 1e-9) + 1) for s in share)))) * share
    weights = weights[feasible(problem, weights)]
    returns = net_return(problem, weights)
    variances = ((weights @ problem.market.covariance) * weights).sum(1)
    targets = np.linspace(returns[variances.argmin()], returns.max(), 8)
    frontier = jp.solve(problem, targets=targets)
    assert feasible(problem, frontier.weights).all()
    best = np.array([variances[returns >= target - 1e-12].min() for target in targets])
    # Risk is minimised for the capital that the fees leave, so that paying them does not pass for safety.
    left = 1 - (weights @ problem.market.mean - returns)
    chosen = [
        variances[np.where(returns >= target - 1e-12, variances / left**2, np.inf).argmin()] for target in targets
    ]
    found = at_targets(frontier, targets)
    assert (found >= best * (1 - 1e-9)).all() and (found <= np.array(chosen) * (1 + 1e-9)).all()
    assert (at_targets(frontier, targets, "lower_bound") <= best * (1 + 1e-9)).all()


def test_lots_add_up_to_the_capital_less_a_little_cash():
    prices = jp.samples.prices(30)
    limits = jp.Constraints(max_assets=5, min_weight=0.02, lots=jp.Lots(250_000, prices.iloc[-1], 10))
    frontier = jp.solve(jp.Problem(jp.Market.from_prices(prices), limits), points=10)
    table = frontier.lots()
    spent = (table["lots"] * 10 * table["asset"].map(prices.iloc[-1])).groupby(table["portfolio"]).sum()
    np.testing.assert_allclose(250_000 - spent, 250_000 * frontier.figures["cash"], atol=1e-6)
    assert len(frontier) == 10 and (spent <= 250_000).all() and (spent >= 250_000 - 10 * prices.iloc[-1].median()).all()


def test_too_little_capital_and_an_unspendable_remainder_are_explained():
    market = jp.samples.market(3)
    with pytest.raises(jp.InputError, match="raise the capital"):
        jp.solve(jp.Problem(market, jp.Constraints(lots=jp.Lots(50, dict.fromkeys(market.names, 100)))))
    with pytest.raises(jp.InputError, match="whole lots with at most 1% in cash"):
        jp.solve(jp.Problem(market, jp.Constraints(lots=jp.Lots(250, dict.fromkeys(market.names, 100), max_cash=0.01))))


@pytest.mark.slow
def test_the_convex_frontier_allows_for_the_cash_and_so_stays_a_lower_bound():
    prices = jp.samples.prices(12)
    problem = jp.Problem(jp.Market.from_prices(prices), jp.Constraints(lots=jp.Lots(100_000, prices.iloc[-1], 10)))
    figures = jp.solve(problem, points=4).figures
    assert (
        at_targets(jp.convex_frontier(problem, targets=figures["return"]), figures["return"]) <= figures["variance"]
    ).all()


@pytest.mark.slow
@pytest.mark.parametrize(("capital", "algorithm"), [(5e4, "auto"), (5e7, "auto"), (5e4, "nsga2")])
def test_every_order_is_affordable(capital, algorithm):
    prices = jp.samples.prices(12)
    market = jp.Market.from_prices(prices)
    lots = jp.Lots(capital, prices.iloc[-1], max_cash=100 / capital)
    rebalance = jp.Rebalance(dict.fromkeys(market.names[:5], 0.2), cost=0.005)
    frontier = jp.solve(
        jp.Problem(market, jp.Constraints(lots=lots), rebalance=rebalance), algorithm, points=5, evaluations=5000
    )
    trades = frontier.trades()
    cash_left = -(trades["shares"] * trades["price"] + trades["fee"]).groupby(trades["portfolio"]).sum()
    assert len(frontier) == 5 and cash_left.between(-1e-2, 100.01).all()
    if algorithm == "auto":  # the bound lets the fees be invested, which is worth most at the highest return
        assert frontier.figures["max_gap_pct"][:-1].max() < 2


@pytest.mark.slow
def test_nothing_is_traded_only_to_pay_fees():
    twins = jp.Market([0.05, 0.05], np.full((2, 2), 0.04))
    limits = jp.Constraints(lots=jp.Lots(1e5, {"1": 10, "2": 10}))
    frontier = jp.solve(jp.Problem(twins, limits, rebalance=jp.Rebalance({"1": 1}, cost=0.01)), points=2)
    assert frontier.figures["turnover"].max() < 0.001


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["auto", "nsga2"])
@pytest.mark.parametrize("limit", ["caps", "groups", "turnover"])
def test_limits_that_can_be_kept_only_with_cash_left_over(limit, algorithm):
    market = jp.samples.market(4)
    lots = jp.Lots(1e4, dict.fromkeys(market.names, 10), max_cash=0.05)
    names = market.names
    groups = [jp.Group("a", names[:2], max_weight=0.5), jp.Group("b", names[2:], max_weight=0.48)]
    problem = jp.Problem(
        market,
        jp.Constraints(lots=lots, max_weight=0.24 if limit == "caps" else 1, groups=groups * (limit == "groups")),
        rebalance=jp.Rebalance(dict.fromkeys(names[:3], 0.3), 0.01, 0.08) if limit == "turnover" else None,
    )
    frontier = jp.solve(problem, algorithm, points=4, evaluations=2000)
    assert feasible(problem, frontier.weights).all() and len(frontier) >= (2 if algorithm == "auto" else 1)


@pytest.mark.parametrize("seed", quick_only(range(2), 0) + extended(2, 3))
def test_fine_lots_agree_with_enumeration_where_few_of_them_are_any_good(seed):
    rng = np.random.default_rng(seed)
    market = jp.samples.market(4, seed)
    share = rng.uniform(0.004, 0.012, 4)
    counts = np.stack(np.meshgrid(*(np.arange(int(1 / s) + 1) for s in share[:3])), -1).reshape(-1, 3) * share[:3]
    weights = np.c_[counts, np.floor((1 - counts.sum(1)) / share[3]) * share[3]]
    problem = jp.Problem(market, jp.Constraints(lots=jp.Lots(1, dict(zip(market.names, share)), max_cash=0.003)))
    weights = weights[feasible(problem, weights)]
    returns = weights @ market.mean
    variances = ((weights @ market.covariance) * weights).sum(1)
    targets = np.linspace(returns[variances.argmin()], returns.max(), 12)
    best = [variances[returns >= target - 1e-12].min() for target in targets]
    np.testing.assert_allclose(at_targets(jp.solve(problem, targets=targets), targets), best, rtol=1e-4)
