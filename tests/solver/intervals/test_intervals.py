"""The parts of the search over intervals, and whole solves at sizes that enumeration cannot reach."""

from dataclasses import replace

import numpy as np
import pytest
from factor_problems import factor_market, in_dense_form, use_dual_at_any_size, weights_of
from trade_oracles import breaches, least_risks, net_return, random_problem, risk_of

import jaxport as jp
from jaxport.problem.instance import instance_of
from jaxport.solver.budget import Budget
from jaxport.solver.intervals.envelope import _envelope_slopes
from jaxport.solver.intervals.relaxation import IntervalRelaxation, lagrangian_bound


def test_the_envelope_is_the_greatest_convex_function_under_the_corners():
    rng = np.random.default_rng(0)
    places = np.sort(rng.random((6, 50)), axis=0)
    values = rng.normal(size=(1, 6, 50))
    slopes = _envelope_slopes(places, values)[0]
    envelope = values[0, 0] + np.r_[np.zeros((1, 50)), (slopes * np.diff(places, axis=0)).cumsum(0)]
    gaps = values[0] - envelope
    assert gaps.min() > -1e-9 and np.diff(slopes, axis=0).min() > -1e-9 and abs(gaps[-1]).max() < 1e-9
    assert abs(gaps[1:-1][np.diff(slopes, axis=0) > 1e-9]).max() < 1e-9  # it bends only where it touches


@pytest.mark.parametrize("seed", range(12))
def test_no_multipliers_bound_a_feasible_portfolio_from_above(seed):
    problem, hidden = random_problem(seed, has_lots=seed % 2 == 0)
    instance = instance_of(problem)
    relaxation = IntervalRelaxation(instance, Budget())
    weights = relaxation.form.columns.signed(instance.mandate.columns_of(hidden[None])[0])
    choice = relaxation.form.choice_of(weights)
    target = net_return(problem, hidden) - 1e-12
    rng = np.random.default_rng(seed)
    for scale in 10.0 ** rng.uniform(-3, 1, 30):
        gradient = rng.normal(size=len(weights))
        multipliers = scale * rng.normal(size=len(relaxation.form.table.row_low))
        bound, reduced_costs = lagrangian_bound(relaxation.form.table, relaxation.root, target, gradient, multipliers)
        assert bound + reduced_costs[choice, np.arange(len(choice))].sum() <= gradient @ weights + 1e-8


def drifted(market, count, seed=0):
    weights = np.random.default_rng(seed).dirichlet(np.full(count, 6.0))
    return dict(zip(market.names, weights))


@pytest.mark.slow
def test_the_dual_and_the_search_over_changes_agree_on_a_factor_model(monkeypatch):
    market = factor_market(70)
    rules = jp.Rebalance(drifted(market, 25), 0.001, max_trades=10, min_trade=0.005, fixed_cost=2e-5, frozen=["A3"])
    problem = jp.Problem(market, jp.Constraints(max_assets=27, max_weight=0.15), rebalance=rules)
    dense = jp.optimize(in_dense_form(problem), risk_aversion=5)
    use_dual_at_any_size(monkeypatch)
    by_dual = jp.optimize(problem, risk_aversion=5)
    for portfolio in (dense, by_dual):
        assert breaches(problem, weights_of(problem, portfolio)[None]) == []
    assert by_dual.figures["utility"] == pytest.approx(dense.figures["utility"], rel=1e-3)
    assert 0 <= by_dual.figures["max_gap_pct"] < 2


@pytest.mark.slow
def test_a_frozen_short_position_stays_short_in_the_dual(monkeypatch):
    market = factor_market(12)
    holdings = dict(zip(market.names, [0.7, 0.5, -0.2]))
    problem = jp.Problem(market, jp.Constraints(max_short=0.3), rebalance=jp.Rebalance(holdings, frozen=["A2"]))
    dense = jp.optimize(in_dense_form(problem), risk_aversion=2)
    use_dual_at_any_size(monkeypatch)
    by_dual = jp.optimize(problem, risk_aversion=2)
    assert by_dual.weights["A2"] == dense.weights["A2"] == -0.2
    assert by_dual.figures["utility"] == pytest.approx(dense.figures["utility"], rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("goal", ["max_sharpe", "target_volatility"])
def test_a_ratio_and_a_cap_reach_the_enumerated_frontier(goal):
    problem, hidden = random_problem(3)
    cap = float(risk_of(problem, hidden[None])[0]) ** 0.5
    asked = {"goal": goal, "risk_free": -0.05} if goal == "max_sharpe" else {goal: cap}
    portfolio = jp.optimize(problem, **asked)
    frontier = jp.solve(problem, points=12).figures
    weights = weights_of(problem, portfolio)[None]
    assert breaches(problem, weights) == []
    if goal == "max_sharpe":
        assert portfolio.figures["sharpe"] >= 0.999 * ((frontier["return"] + 0.05) / frontier["volatility"]).max()
    else:
        assert portfolio.expected_return >= 0.999 * frontier["return"][frontier["volatility"] <= cap].max()
    target = np.round(net_return(problem, weights), 7) - 1e-7
    assert risk_of(problem, weights) == pytest.approx(least_risks(problem, target), rel=1e-3)


def test_the_shadow_price_of_concentration_is_the_slope_of_the_least_risk():
    market = jp.Market.from_prices(jp.samples.prices(8))
    problem = jp.Problem(market, jp.Constraints(concentration=(0.11, 0.36)), risk="mad")
    looser = replace(problem, constraints=jp.Constraints(concentration=(0.11, 0.36001)))
    portfolio = jp.optimize(problem)
    line = portfolio.limits().loc["concentration"]
    slope = (jp.optimize(looser).figures["mad"] - portfolio.figures["mad"]) / 1e-5
    assert line["value"] == pytest.approx(0.36) and slope < 0
    assert line["shadow_price"] == pytest.approx(slope, rel=1e-3)


def test_the_table_of_limits_has_the_count_and_the_tightest_trades():
    market = jp.Market.from_prices(jp.samples.prices(8))
    rules = jp.Rebalance(drifted(market, 6), max_trades=3, min_trade=0.02, max_trade=0.1)
    portfolio = jp.optimize(jp.Problem(market, risk="cvar", rebalance=rules))
    sizes = portfolio.trades().query("target != 0")["trade"].abs()
    values = portfolio.limits()["value"]
    assert values[["max_trades", "min_trade", "max_trade"]].tolist() == pytest.approx([3, sizes.min(), 0.1])
