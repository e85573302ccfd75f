"""The exact solver of the scenario risks, against CVXPY, enumeration and skfolio."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache

import highspy
import numpy as np
import pandas as pd
import pytest
from oracles import (
    SCENARIO_RISKS,
    at_targets,
    convex_optimum,
    enumerated,
    feasible,
    random_problem,
    scenario_risk,
    with_scenarios,
)
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk, ObjectiveFunction
from support import quick_only

import jaxport as jp
from jaxport.solver import settings
from jaxport.solver.branch_and_bound.scenario_tree import ScenarioTree
from jaxport.solver.methods.method import Solutions
from jaxport.solver.methods.scenario import ScenarioMethod

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

MARKET = jp.Market.from_prices(jp.samples.prices(30, days=121, seed=3))
FEW = jp.Constraints(max_assets=3, min_weight=0.1)
SKFOLIO = {"cvar": "CVAR", "mad": "MEAN_ABSOLUTE_DEVIATION", "max-drawdown": "MAX_DRAWDOWN", "cdar": "CDAR"}


def figure_of(risk):
    return risk.replace("-", "_")


def bounds_at(frontier, targets):
    return frontier.figures["lower_bound"][np.searchsorted(frontier.figures["return"], targets - 1e-9)]


@cache
def enumerated_case(seed):
    problem = with_scenarios(random_problem(seed, rebalance=seed % 3 == 0), SCENARIO_RISKS[seed % 5], seed)
    lowest, highest = jp.solve(problem, points=2).figures["return"][[0, -1]]
    targets = np.array([-1, (lowest + highest) / 2 - 1e-8])
    risk = scenario_risk(problem)
    best = enumerated(problem, targets, lambda weights: 1e3 * risk(weights)) / 1e3
    return problem, targets, best, 1e-5 * abs(best) + 1e-10


@pytest.mark.parametrize("risk", SCENARIO_RISKS)
@pytest.mark.parametrize("rebalancing", [False, True])
def test_with_no_discrete_limit_it_is_exact_from_very_few_scenarios_and_assets(risk, rebalancing, monkeypatch):
    monkeypatch.setattr(settings, "PRICED_IN_ASSETS", 1)
    for name, value in {"LEAST_TAIL_BAND": 2, "TAIL_BAND_EACH": 0, "TAIL_BAND_ROOT": 0}.items():
        monkeypatch.setattr(settings, name, value)
    problem = jp.Problem(MARKET, risk=risk, cvar_level=0.87)
    if rebalancing:
        limits = jp.Constraints(max_weight=0.3, groups=[jp.Group("g", MARKET.names[:9], 0.35, 0.5)])
        trading = jp.Rebalance(dict.fromkeys(MARKET.names[5:15], 0.1), 0.02, 1.1)
        problem = replace(problem, constraints=limits, rebalance=trading)
    frontier = jp.solve(problem, points=4)
    best = convex_optimum(problem, np.r_[-9, frontier.figures["return"][1:] - 1e-9])
    np.testing.assert_allclose(frontier.figures[figure_of(risk)], best, rtol=1e-5)
    assert feasible(problem, frontier.weights).all() and frontier.figures["proven_optimal"].all()
    assert len(frontier) == 4 and frontier.run["compile_seconds"] == 0


@pytest.mark.parametrize("seed", quick_only(range(10), 0, 4))
def test_with_every_kind_of_limit_the_default_finds_the_enumerated_optimum(seed):
    problem, targets, best, slack = enumerated_case(seed)
    frontier = jp.solve(problem, targets=targets)
    assert feasible(problem, frontier.weights).all()
    assert (abs(at_targets(frontier, targets, figure_of(problem.risk)) - best) <= slack).all()
    assert (bounds_at(frontier, targets) <= best + slack).all()


@pytest.mark.parametrize("seed", quick_only(range(10), 0, 4))
@pytest.mark.parametrize("most_bytes", [0, 10**8])
def test_a_proof_finds_the_optimum_with_no_search_before_it(seed, most_bytes, monkeypatch):
    problem, targets, best, slack = enumerated_case(seed)
    monkeypatch.setattr(settings, "MOST_TREE_BYTES", most_bytes)
    monkeypatch.setattr(ScenarioMethod, "_search", lambda self, targets, *_: Solutions(self.pool.best_at(targets)))
    frontier = jp.solve(problem, targets=targets, prove=True)
    assert (abs(at_targets(frontier, targets, figure_of(problem.risk)) - best) <= slack).all()
    assert (frontier.figures["max_gap_pct"] <= 0.01).all()


@pytest.mark.parametrize("risk", ["cvar", "semivariance"])
def test_the_support_search_alone_finds_what_the_proof_does(risk, monkeypatch):
    problem = jp.Problem(MARKET, FEW, risk=risk)
    proven = jp.solve(problem, points=5, prove=True)
    monkeypatch.setattr(ScenarioTree, "dive_at_each", lambda *_, **__: None)
    monkeypatch.setattr(ScenarioTree, "close_narrow_gaps", lambda *_: None)
    searched = jp.solve(problem, targets=proven.figures["return"])
    np.testing.assert_allclose(searched.figures[risk], proven.figures[risk], rtol=1e-8)
    assert not searched.figures["proven_optimal"].all()


def test_a_least_count_raises_the_bound_above_the_convex_frontier():
    problem = jp.Problem(MARKET, jp.Constraints(min_assets=25, min_weight=0.03), risk="mad")
    convex = jp.convex_frontier(problem, points=1)
    frontier = jp.solve(problem, points=1, effort=0.01)
    assert 1.02 * convex.figures["mad"][0] < frontier.figures["lower_bound"][0] <= frontier.figures["mad"][0]


@pytest.mark.parametrize("cost", [0, 0.005])
def test_whole_lots_keep_a_bound_that_no_portfolio_in_lots_is_under(cost):
    market = jp.Market.from_prices(jp.samples.prices(3, days=60))
    lots = jp.Lots(1000, dict(zip(market.names, [70.0, 45.0, 110.0])), max_cash=0.05)
    trading = jp.Rebalance({market.names[0]: 0.98}, cost)
    problem = jp.Problem(market, jp.Constraints(lots=lots), risk="mad", rebalance=trading)
    everything = np.indices((15, 23, 10)).reshape(3, -1).T * [0.07, 0.045, 0.11]
    returns = everything[feasible(problem, everything)] @ market.scenarios.T
    least = abs(returns - returns.mean(1, keepdims=True)).mean(1).min()
    frontier = jp.solve(problem, points=1, prove=True)
    assert feasible(problem, frontier.weights).all()
    assert 0.95 * least < frontier.figures["lower_bound"][0] <= least <= frontier.figures["mad"][0] * (1 + 1e-12)
    assert frontier.figures["mad"][0] < 1.01 * least


@pytest.mark.parametrize("risk", [*SKFOLIO, "semivariance"])
def test_the_best_ratio_and_the_most_return_at_a_risk_are_skfolios(risk):
    name = figure_of(risk)
    measure = RiskMeasure[SKFOLIO.get(risk, "SEMI_DEVIATION")]
    market = jp.Market.from_returns(MARKET.scenarios[:, :12], periods_per_year=1)
    frontier = jp.solve(jp.Problem(market, risk=risk), points=3)
    model = MeanRisk(ObjectiveFunction.MAXIMIZE_RATIO, measure, risk_free_rate=1e-4)
    theirs = model.fit(market.scenarios).predict(market.scenarios)
    their_risk = getattr(theirs, measure.value)
    ours = frontier.max_ratio(1e-4)
    assert ours.figures["return_to_risk"] == pytest.approx((theirs.mean - 1e-4) / their_risk, rel=1e-5)
    at_risk = frontier.at_risk(level := their_risk ** (2 if risk == "semivariance" else 1))
    assert at_risk.expected_return == pytest.approx(theirs.mean, rel=1e-4) and at_risk.figures[name] <= level * 1.000001


@pytest.mark.slow
def test_single_portfolios_are_proven_in_their_own_risk_and_sharpe_keeps_to_variance():
    market = jp.Market.from_prices(jp.samples.prices(10, days=121, seed=3))
    frontier = jp.solve(jp.Problem(market, FEW, risk="max-drawdown"), points=30, prove=True)
    ratios = frontier.figures["return"] / frontier.figures["max_drawdown"]
    best = frontier.max_ratio().figures
    assert ratios.max() <= best["return_to_risk"] * (1 + 1e-9)
    assert best["return_to_risk"] <= best["return_to_risk_bound"] <= 1.005 * best["return_to_risk"]
    row = frontier[2].figures
    at_risk = frontier.at_risk(frontier[2].figures["max_drawdown"]).figures
    assert row["return"] - 1e-8 <= at_risk["return"] <= at_risk["return_bound"] <= row["return"] + 1e-3
    by_variance = jp.solve(jp.Problem(market, FEW), points=2)
    assert frontier.max_sharpe(prove=False).sharpe() == pytest.approx(by_variance.max_sharpe().sharpe())
    with pytest.raises(jp.InputError, match=r"target max_drawdown 0\.001 is out of reach: the least found"):
        frontier.at_risk(0.001)


def test_for_variance_the_ratio_is_sharpes_and_the_risk_a_variance():
    frontier = jp.solve(jp.Problem(MARKET), points=2)
    assert frontier.max_ratio(0.02).figures["return_to_risk"] == pytest.approx(frontier.max_sharpe(0.02).sharpe())
    assert frontier.at_risk(0.04).expected_return == pytest.approx(frontier.at_volatility(0.2).expected_return)


def test_a_riskless_asset_gives_a_negative_cvar_a_tie_in_drawdown_and_a_ratio_with_no_limit():
    market = MARKET.with_riskless({"bill": 0.05})
    by_cvar = jp.solve(jp.Problem(market, risk="cvar"), points=3)
    assert by_cvar.figures["cvar"][0] == pytest.approx(-0.05 / 252) and by_cvar.figures["proven_optimal"].all()
    problem = jp.Problem(market, risk="max-drawdown")
    safest = jp.solve(problem, points=1).figures
    at_and_beyond = convex_optimum(problem, safest["return"] + [-1e-6, 1e-4])
    assert safest["return"] > 0.051 and safest["max_drawdown"] < 1e-10 and at_and_beyond[0] < 1e-9 < at_and_beyond[1]
    with pytest.warns(jp.JaxportWarning, match="ratio has no limit"):
        assert by_cvar.max_ratio(0.05).figures["cvar"] == pytest.approx(0, abs=1e-8)


def test_the_plot_and_the_report_draw_the_convex_frontier_in_the_problems_own_risk(tmp_path):
    problem = jp.Problem(MARKET, FEW, risk="cdar")
    frontier = jp.solve(problem, points=3)
    frontier.save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    drawn = json.loads(re.search(r'id="data"[^>]*>(.*?)</script>', page, re.S)[1])["convex"]
    np.testing.assert_allclose(drawn["cdar"][1:20:6], convex_optimum(problem, drawn["return"][1:20:6]), rtol=1e-5)
    np.testing.assert_allclose(frontier.plot().lines[0].get_xdata(), drawn["cdar"], rtol=1e-6)


def test_the_command_gives_the_best_ratio_and_a_target_risk(command):
    jp.samples.prices(8, days=200).to_csv("prices.csv")
    assert command("solve", "prices.csv", "--risk", "cdar", "--max-ratio", "--risk-free", 0.01, "--out", "a")[0] == 0
    best = pd.read_csv("a/frontier.csv").iloc[0]
    assert best["return_to_risk"] == pytest.approx((best["return"] - 0.01) / best["cdar"])
    assert command("solve", "prices.csv", "--risk", "cdar", "--target-risk", best["cdar"], "--out", "b")[0] == 0
    assert pd.read_csv("b/frontier.csv")["return"][0] == pytest.approx(best["return"])


@pytest.mark.parametrize("risk", ["mad", "semivariance", "variance"])
def test_no_risk_at_all_can_be_asked_for(risk):
    frontier = jp.solve(jp.Problem(MARKET.with_riskless({"bill": 0.02}), risk=risk), points=2)
    assert frontier.at_risk(0).weights["bill"] == pytest.approx(1)


def test_a_tiny_semivariance_is_not_called_proven_for_being_tiny():
    returns = np.random.default_rng(0).normal(size=(200, 10)) * np.repeat([1e-6, 0.04], 5)
    problem = jp.Problem(jp.Market.from_returns(returns), jp.Constraints(max_assets=2), risk="semivariance")
    figures = jp.solve(problem, points=1, effort=0.001).figures
    assert figures["max_gap_pct"] == pytest.approx(
        100 * (figures["semivariance"] / figures["lower_bound"] - 1), abs=0.1
    )


def test_the_users_own_highs_may_still_choose_its_threads():
    def solve_both():
        jp.solve(jp.Problem(MARKET, risk="cvar"), points=2)
        own = highspy.Highs()
        own.silent()
        own.setOptionValue("threads", 3)
        own.addVar(0, 1)
        return own.run()

    with ThreadPoolExecutor(1) as fresh_thread:
        assert fresh_thread.submit(solve_both).result() == highspy.HighsStatus.kOk
