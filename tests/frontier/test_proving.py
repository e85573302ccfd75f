"""`prove`, as a user meets it."""

import io
import signal
import sys
from dataclasses import replace
from functools import cache
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from oracles import at_targets, feasible
from support import plain_problem

import jaxport as jp
from jaxport.solver import settings
from jaxport.solver.branch_and_bound.perspective_tree import PerspectiveTree
from jaxport.solver.budget import Budget
from jaxport.solver.methods import variance_schedule


@cache
def hard_problem():
    return jp.Problem(
        jp.Market.from_prices(jp.samples.prices(60, days=150)), jp.Constraints(max_assets=8, min_weight=0.02)
    )


@cache
def proven_frontier():
    return jp.solve(hard_problem(), points=6, prove=True)


@pytest.mark.slow
def test_a_proof_closes_the_gaps_that_the_default_leaves_and_survives_saving(tmp_path):
    default = jp.solve(hard_problem(), points=6)
    proven = proven_frontier()
    assert default.figures["max_gap_pct"].max() > 1 and proven.figures["proven_optimal"].all()
    assert proven.run["notes"] == ["Every variance is proven to be within 0.01% of the least at its return."]
    proven.save(tmp_path)
    portfolio = jp.Frontier.load(tmp_path).min_risk()
    assert portfolio.figures["proven_optimal"] and not proven.min_risk(prove=False).figures["proven_optimal"]


def assert_sound_but_open(frontier):
    best = proven_frontier().figures
    figures = frontier.figures
    assert feasible(hard_problem(), frontier.weights).all() and figures["max_gap_pct"].max() > 0.01
    assert (at_targets(frontier, best["return"], "lower_bound") <= best["variance"] * (1 + 1e-9)).all()


@pytest.mark.slow
def test_at_a_time_limit_the_best_so_far_comes_with_valid_bounds():
    targets = proven_frontier().figures["return"]
    with pytest.warns(jp.JaxportWarning, match="proof stopped at its time limit"):
        assert_sound_but_open(jp.solve(hard_problem(), targets=targets, prove=True, time_limit=1e-6))


@pytest.mark.slow
def test_a_first_ctrl_c_keeps_the_work_and_a_second_does_not(monkeypatch):
    targets = proven_frontier().figures["return"]
    process = PerspectiveTree._process
    presses = 1

    def interrupted(tree, selections, in_numpy, each=map):
        for _ in range(0 if each is map else presses):  # only a proof that was asked for has threads
            signal.raise_signal(signal.SIGINT)
        process(tree, selections, in_numpy, each)

    monkeypatch.setattr(PerspectiveTree, "_process", interrupted)
    with pytest.warns(jp.JaxportWarning, match="proof was interrupted"):
        assert_sound_but_open(jp.solve(hard_problem(), targets=targets, prove=True))
    presses = 2
    with pytest.raises(KeyboardInterrupt):
        jp.solve(hard_problem(), targets=targets, prove=True)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.slow
def test_the_progress_bar_shows_the_gap(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setenv("TERM", "xterm")
    jp.solve(hard_problem(), points=2, prove=True, progress=True)
    assert "proving, gap " in sys.stderr.getvalue()


@cache
def all_equal_weight_portfolios():
    market = jp.Market.from_prices(jp.samples.prices(20, days=60, seed=4))
    supports = np.array(list(combinations(range(20), 4)))
    volatilities = np.sqrt(market.covariance[supports[:, :, None], supports[:, None]].sum((1, 2))) / 4
    problem = jp.Problem(market, jp.Constraints(min_weight=0.25, max_weight=0.25))
    return problem, np.asarray(market.mean)[supports].mean(1), volatilities


@pytest.mark.slow
def test_single_portfolios_are_proven_with_no_help_from_the_search(monkeypatch):
    for name in ("improve", "improve_by_proving"):
        monkeypatch.setattr(variance_schedule, name, lambda *_: None)
    problem, returns, volatilities = all_equal_weight_portfolios()
    frontier = jp.solve(problem, targets=[returns.max()])
    assert frontier.min_risk(prove=True).volatility == pytest.approx(volatilities.min(), rel=1e-12)
    for rate in (-0.5, 0.02, np.quantile(returns, 0.9)):
        best = ((returns - rate) / volatilities).max()
        figures = frontier.max_sharpe(rate, prove=True).figures
        assert best * (1 - 1e-12) <= figures["sharpe_bound"] <= figures["sharpe"] * 1.001
    for most in np.quantile(volatilities, [0.001, 0.05, 0.5]):
        best = returns[volatilities <= most].max()
        figures = frontier.at_volatility(most, prove=True).figures
        assert figures["return"] == pytest.approx(best) and best - 1e-12 <= figures["return_bound"] < best + 1e-3


def test_a_convex_problems_sharpe_bound_is_just_above_the_tangent_portfolio():
    variances = np.array([0.01, 0.04, 0.09])
    means = np.array([0.03, 0.05, 0.1])
    figures = jp.solve(jp.Problem(jp.Market(means, np.diag(variances))), prove=True).max_sharpe().figures
    best = np.sqrt((means**2 / variances).sum())
    assert best <= figures["sharpe_bound"] <= best * 1.001


@pytest.mark.slow
@pytest.mark.parametrize("cost", [0, 0.01])
def test_a_small_market_in_lots_is_proven_exactly(cost):
    market = jp.samples.market(6, 1)
    share = np.array([0.05, 0.06, 0.07, 0.08, 0.09, 0.11])
    lots = jp.Lots(1, dict(zip(market.names, share)), max_cash=0.04)
    trading = jp.Rebalance({market.names[0]: 0.6, market.names[3]: 0.4}, cost)
    problem = jp.Problem(market, jp.Constraints(max_assets=2, lots=lots), rebalance=trading)
    weights = np.zeros((15, 21 * 21, 6))
    for rows, pair in zip(weights, combinations(range(6), 2)):
        rows[:, pair] = np.array(list(product(range(21), repeat=2))) * share[list(pair)]
    weights = weights.reshape(-1, 6)[feasible(problem, weights.reshape(-1, 6))]
    frontier = jp.solve(problem, points=4, prove=True)
    returns = weights @ market.mean - cost * abs(weights - [0.6, 0, 0, 0.4, 0, 0]).sum(1)
    variances = ((weights @ market.covariance) * weights).sum(1)
    figures = frontier.figures
    least = np.array([variances[returns >= x - 1e-12].min() for x in figures["return"]])
    assert (figures["lower_bound"] <= least + 1e-15).all() and figures["variance"] == pytest.approx(least)
    assert figures["lower_bound"][0] > 1.1 * jp.convex_frontier(problem, points=1).figures["variance"][0]
    assert figures["max_gap_pct"].max() < 0.01


@pytest.mark.slow
def test_a_proof_starts_from_a_population_methods_result():
    frontier = jp.solve(plain_problem(), "nsga2", population=20, evaluations=100, points=4, prove=True)
    assert frontier.figures["proven_optimal"].all() and frontier.run["settings"]["refine"]


def test_what_cannot_be_proven_is_refused_before_any_search(monkeypatch):
    with pytest.raises(jp.InputError, match="only for a built-in risk and the return"):
        jp.solve(jp.Problem(jp.samples.market(5), risk=lambda weights: weights[0]), prove=True)
    with pytest.raises(jp.InputError, match="This problem has esg"):
        jp.solve(
            replace(plain_problem(), third=jp.Objective("esg", scores=dict.fromkeys(plain_problem().market.names, 1))),
            prove=True,
        )
    monkeypatch.setattr(settings, "MOST_PROVEN_ASSETS", 29)
    with pytest.raises(jp.InputError, match="at most 29 assets, not 30"):
        jp.solve(plain_problem(), prove=True)


@pytest.mark.slow
def test_the_command_says_what_it_has_proven(command):
    jp.samples.prices(20).to_csv("prices.csv")
    code, output, _ = command("solve", "prices.csv", "--max-assets", 3, "--max-sharpe", "--prove", "--out", "out")
    row = pd.read_csv("out/frontier.csv").iloc[0]
    assert code == 0 and f"No feasible portfolio has a Sharpe ratio above {row['sharpe_bound']:.6g}." in output
    assert row["sharpe"] <= row["sharpe_bound"] <= 1.001 * row["sharpe"] and row["proven_optimal"]


def test_beside_a_riskless_asset_the_sharpe_ratio_has_a_ceiling_unless_that_pays_the_rate():
    variances = np.array([0, 0.01, 0.04])
    means = np.array([0.02, 0.05, 0.09])
    frontier = jp.solve(jp.Problem(jp.Market(means, np.diag(variances))), points=2, prove=True)
    for rate, gap in ((0.03, 0.001), (0.02001, 0.05)):
        best = np.sqrt(((means - rate)[1:] ** 2 / variances[1:]).sum())
        assert best <= frontier.max_sharpe(rate).figures["sharpe_bound"] <= best * (1 + gap)
    with pytest.warns(jp.JaxportWarning, match="no ceiling on the Sharpe ratio"):
        assert frontier.max_sharpe(0.02).figures["sharpe_bound"] == np.inf


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_limit_on_evaluations_does_not_stop_a_proof():
    assert jp.solve(plain_problem(), points=3, evaluations=1, prove=True).figures["proven_optimal"].all()


@pytest.mark.slow
def test_sigterm_in_a_proof_saves_its_best(monkeypatch, command):
    problem = hard_problem()
    problem.market.to_frame()["mean"].to_csv("means.csv")
    problem.market.covariance_frame().to_csv("covariance.csv")
    close_gaps = PerspectiveTree.close_gaps
    monkeypatch.setattr(PerspectiveTree, "close_gaps", lambda *x: signal.raise_signal(signal.SIGTERM) or close_gaps(*x))
    limits = ("--max-assets", problem.constraints.max_assets, "--min-weight", problem.constraints.min_weight)
    status, output, _ = command(
        "solve", "means.csv", "--covariance", "covariance.csv", *limits, "--prove", "--out", "out"
    )
    saved = jp.Frontier.load("out")
    assert status == 143 and "proof was interrupted" in output and saved.run["stopped_by"] == "SIGTERM"
    assert saved.figures["max_gap_pct"].max() > 0.01 and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*proof stopped")
@pytest.mark.parametrize(("risk", "assets", "days", "nodes"), [("variance", 200, 120, 20_000), ("mad", 90, 70, 700)])
def test_a_proof_that_is_stopped_has_closed_the_cheap_targets(monkeypatch, risk, assets, days, nodes):
    """Its clock counts evaluations, so nothing is timed."""
    monkeypatch.setattr(Budget, "search_seconds", property(lambda budget: budget.evaluations / 1000))
    market = jp.Market.from_prices(jp.samples.prices(assets, days=days, seed=3))
    problem = jp.Problem(market, jp.Constraints(max_assets=6), risk=risk)
    settings = {"targets": np.linspace(0.3, 0.95, 10) * market.mean.max(), "effort": 0.3}
    searched = jp.solve(problem, **settings)
    stopped = jp.solve(problem, **settings, prove=True, time_limit=(searched.run["evaluations"] + nodes) / 1000)
    before, after = (frontier.figures["max_gap_pct"] for frontier in (searched, stopped))
    assert after.max() > 1 and (after <= 0.01).sum() >= (before <= 0.01).sum() + 2 and (after <= before + 1e-3).all()
