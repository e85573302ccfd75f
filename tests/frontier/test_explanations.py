"""`Portfolio.limits` against Clarabel's duals, and `risk_contributions` against finite differences."""

import pickle
import re
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from factor_problems import active_problem, factor_market, in_dense_form, weights_of
from signed_oracles import active_return, active_risk, benchmark_weights, by_asset, random_problem, risk_of, size_range
from support import page_as_drawn, quick_only

import jaxport as jp

pytestmark = pytest.mark.filterwarnings("ignore::jaxport.JaxportWarning", "ignore:Solution may be inaccurate")


def stated_totals(problem, weights):
    """By label: each total of CVXPY weights, with its least and its greatest value."""
    limits = problem.constraints
    index = benchmark_weights(problem)
    totals = {"net": (cp.sum(weights), limits.net, limits.net)}
    if limits.max_short:
        totals["max_short"] = cp.sum(cp.neg(weights)), None, limits.max_short
    for group in limits.groups:
        members = np.isin(problem.market.names, group.assets)
        if (band := group.max_active_weight) is None:
            totals[f"group {group.name}"] = members @ weights, group.min_weight, group.max_weight
        else:
            totals[f"group {group.name}"] = members @ weights, members @ index - band, members @ index + band
    for exposure in limits.exposures:
        total = by_asset(problem, exposure.scores) @ (weights - index if exposure.active else weights)
        totals[f"exposure {exposure.name}"] = total, exposure.at_least, exposure.at_most
    if problem.rebalance and problem.rebalance.max_turnover:
        turnover = cp.norm1(weights - by_asset(problem, problem.rebalance.holdings))
        totals["max_turnover"] = turnover, None, problem.rebalance.max_turnover
    if limits.max_active_weight:
        totals["max_active_weight"] = cp.max(cp.abs(weights - index)), None, limits.max_active_weight
    return totals


def clarabel_prices(problem, found, goal, level):
    """On the same sides of the same assets: each total's value, and the goal's derivative by the limit that binds."""
    weights = cp.Variable(len(found))
    totals = stated_totals(problem, weights)
    risk = active_risk(problem, weights) / 100
    net_return = active_return(problem, weights, cp)
    objective, sign = (risk, 1) if goal in ("min_risk", "target_return") else (-net_return, -1)
    if goal == "target_return":
        totals["return"] = net_return, level, None
    elif goal == "risk_aversion":
        objective += level * risk
    elif goal == "target_risk":
        totals["risk"] = risk, None, level
    floors = {label: total >= low for label, (total, low, _) in totals.items() if low is not None}
    caps = {label: total <= high for label, (total, _, high) in totals.items() if high is not None}
    sides = np.sign(found)
    lower, upper = np.sort(sides * np.broadcast_arrays(*size_range(problem, sides)), 0)
    limits = [*floors.values(), *caps.values(), weights >= lower, weights <= upper]
    cp.Problem(cp.Minimize(objective), limits).solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10)

    def dual(of_side, label):
        return np.sum(of_side[label].dual_value) if label in of_side else 0

    weights.value = found
    return {label: (x[0].value, sign * (dual(floors, label) - dual(caps, label))) for label, x in totals.items()}


@pytest.mark.parametrize("goal", ["min_risk", "target_return", "risk_aversion", "target_risk"])
@pytest.mark.parametrize("seed", quick_only([0, 1, 2, 4, 5, 6, 7], 0))
def test_values_and_shadow_prices_agree_with_clarabel(seed, goal):
    """Seed 3 has three limits that bind on two weights, so its prices are not unique."""
    problem = (
        active_problem(seed, size=24, held=12, is_convex=True)
        if seed % 2 == 0
        else active_problem(seed, size=8, held=5)
    )
    balanced = jp.optimize(problem, risk_aversion=5)
    variance = risk_of(problem, weights_of(problem, balanced)[None])[0]
    level = {"target_return": balanced.expected_return, "risk_aversion": 3, "target_risk": variance}.get(goal)
    asked = level**0.5 if goal == "target_risk" and problem.benchmark else level
    portfolio = jp.optimize(problem, **{} if level is None else {goal: asked})
    table = portfolio.limits()
    expected = clarabel_prices(problem, weights_of(problem, portfolio), goal, level)
    expected.pop("risk", None)
    values, prices = np.transpose(list(expected.values()))
    np.testing.assert_allclose(table.loc[list(expected), "value"], values, atol=1e-9)
    np.testing.assert_allclose(table.loc[list(expected), "shadow_price"], prices, rtol=2e-3, atol=2e-6)
    assert (table["slack"] >= -1e-9).all()
    assert not table.loc[table["slack"] > 1e-5, "shadow_price"].fillna(0).any()


@pytest.mark.parametrize(
    ("risk", "goal", "figure"),
    [
        ("variance", {"goal": "max_sharpe"}, "sharpe"),
        ("variance", {"target_volatility": None}, "return"),
        ("cvar", {}, "cvar"),
        ("semivariance", {}, "semivariance"),
    ],
)
def test_the_price_of_a_cap_is_what_raising_it_gives(risk, goal, figure):
    market = jp.Market.from_prices(jp.samples.prices(12, days=300))
    if "target_volatility" in goal:
        goal = {"target_volatility": 1.05 * jp.optimize(jp.Problem(market, jp.Constraints(max_weight=0.15))).volatility}

    def best(cap):
        return jp.optimize(jp.Problem(market, jp.Constraints(max_weight=cap), risk=risk), **goal)

    def value(portfolio):
        return portfolio.sharpe() if figure == "sharpe" else portfolio.figures[figure]

    table = best(0.15).limits()
    slope = (value(best(0.15001)) - value(best(0.14999))) / 2e-5
    of_assets = table.filter(like="max_weight of", axis=0)["shadow_price"]
    assert slope != 0 and table.loc["max_weight", "shadow_price"] == pytest.approx(slope, rel=5e-3)
    assert of_assets.sum() == pytest.approx(slope, rel=5e-3)


@pytest.mark.parametrize("risk", quick_only(["variance", "semivariance", "mad", "cvar", "cdar"], "variance", "cvar"))
def test_each_asset_contributes_its_weight_times_the_risks_derivative(risk):
    problem = replace(random_problem(1, risk), benchmark=None)
    portfolio = jp.optimize(problem, risk_aversion=0)
    weights = weights_of(problem, portfolio)
    table = portfolio.risk_contributions()
    power = 0.5 if risk == "variance" else 1
    slopes = risk_of(problem, weights * (1 + 1e-7 * np.eye(6))) ** power - risk_of(problem, [weights]) ** power
    shares = table["share"].reindex(problem.market.names, fill_value=0)
    np.testing.assert_allclose(shares, slopes / slopes.sum(), atol=1e-5)
    figure = "volatility" if risk == "variance" else risk
    assert table[figure].sum() == pytest.approx(portfolio.figures[figure])


def test_a_trackers_error_splits_by_factor_and_by_asset():
    market = factor_market(12)
    problem = jp.Problem(market, jp.Constraints(max_assets=4), benchmark=dict.fromkeys(market.names, 1 / 12))
    portfolio = jp.optimize(problem)
    active = weights_of(problem, portfolio) - 1 / 12
    exposures = active @ market.loadings
    variance = active @ market.covariance @ active
    by_factor = portfolio.risk_contributions(by="factor")
    of_factors = by_factor.loc[list(market.factor_names)]
    np.testing.assert_allclose(of_factors["exposure"], exposures)
    np.testing.assert_allclose(of_factors["share"], exposures * (market.factor_covariance @ exposures) / variance)
    assert by_factor["tracking_error"].sum() == pytest.approx(variance**0.5)
    of_assets = portfolio.risk_contributions().loc[list(market.names), "share"]
    np.testing.assert_allclose(of_assets, active * (market.covariance @ active) / variance)
    with pytest.raises(jp.InputError, match="factor"):
        jp.optimize(in_dense_form(problem)).risk_contributions(by="factor")


def test_a_saved_frontier_explains_itself_and_a_pickled_portfolio_says_why_it_cannot(tmp_path):
    frontier = jp.solve(active_problem(1), points=3)
    frontier.save(tmp_path)
    table = frontier[1].limits()
    np.testing.assert_allclose(jp.Frontier.load(tmp_path)[1].limits(), table, atol=1e-12)
    assert table.loc["return", "shadow_price"] > 0
    with pytest.raises(jp.InputError, match="before pickling"):
        pickle.loads(pickle.dumps(frontier[1])).limits()


@pytest.mark.slow
def test_the_report_shows_the_limits_and_the_risk_with_names_as_text(tmp_path):
    market = factor_market(8)
    loadings = market.loadings
    names = ["<b>market</b>", "size", "value"]
    market = jp.Market.from_factors(
        market.mean, pd.DataFrame(loadings, market.names, names), market.factor_covariance, market.specific_variance
    )
    group = jp.Group("<i>few</i>", market.names[:4], max_weight=0.1)
    jp.solve(jp.Problem(market, jp.Constraints(groups=[group])), points=3).save(tmp_path)
    page = page_as_drawn(tmp_path / "report.html", "circle")
    assert re.search(r"<t[dh][^>]*>group &lt;i&gt;few&lt;/i&gt;<", page) and "&lt;b&gt;market" in page
    assert "<b>market" not in page and "<i>few" not in page
