"""`jp.optimize` against enumeration, alone and for lists."""

import json
import pickle
from dataclasses import replace
from itertools import combinations

import cvxpy as cp
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from support import constrained_problem, quick_only

import jaxport as jp
from jaxport.frontier import goal_batches
from jaxport.solver import settings
from jaxport.solver.target_solver import TargetSolver

MARKET = jp.Market.from_prices(jp.samples.prices(7, days=300))
LIMITS = jp.Constraints(max_assets=3, min_weight=0.1)
PLAIN = jp.Problem(MARKET, LIMITS)
# A time limit leaves the kernel out, since that cannot read a clock.
ROUTES = {"kernel": {}, "default solver": {"time_limit": 600}, "proof": {"prove": True}}


@pytest.fixture
def kernel_only(monkeypatch):
    monkeypatch.setattr(goal_batches, "best_portfolio", None)


def best_over_supports(objective, limits=lambda weights: []):
    weights = cp.Variable(7)
    held = cp.Parameter(7)
    program = cp.Problem(
        cp.Maximize(objective(weights)),
        [cp.sum(weights) == 1, weights >= 0.1 * held, weights <= held, *limits(weights)],
    )
    values = []
    for support in (s for count in (1, 2, 3) for s in combinations(range(7), count)):
        held.value = np.isin(range(7), support).astype(float)
        values.append(program.solve("CLARABEL"))
    return max(values)


def variance(weights):
    return cp.quad_form(weights, MARKET.covariance)


@pytest.mark.parametrize("route", ROUTES)
def test_every_goal_for_variance_agrees_with_enumeration(route, request):
    if route == "kernel":
        request.getfixturevalue("kernel_only")

    def figures(**goal):
        return jp.optimize(PLAIN, **goal, **ROUTES[route]).figures

    least = -best_over_supports(lambda w: -variance(w))
    assert figures()["variance"] == pytest.approx(least, rel=1e-6)
    utility = best_over_supports(lambda w: MARKET.mean @ w - 4 * variance(w))
    averse = figures(risk_aversion=4)
    assert (
        averse["utility"] == pytest.approx(utility, abs=1e-7)
        and averse["utility"] == averse["return"] - 4 * averse["variance"]
    )
    assert utility - 1e-8 <= averse.get("utility_bound", utility) <= utility + 1e-3
    assert ("utility_bound" in averse) == (route == "proof")
    assert figures(risk_aversion=0)["return"] == pytest.approx(MARKET.mean.max(), rel=1e-9)

    highest = best_over_supports(lambda w: MARKET.mean @ w, lambda w: [variance(w) <= 1.3 * least])
    for capped in (figures(target_risk=1.3 * least), figures(target_volatility=(1.3 * least) ** 0.5)):
        assert capped["return"] == pytest.approx(highest, rel=1e-6) and capped["variance"] <= 1.3 * least * (1 + 1e-11)
    assert figures(target_return=highest)["variance"] == pytest.approx(1.3 * least, rel=1e-5)

    # No portfolio lies above the line of the best ratio.
    ratio = figures(goal="max_sharpe", risk_free=0.01)["sharpe"]
    root = np.linalg.cholesky(MARKET.covariance).T
    assert best_over_supports(lambda w: MARKET.mean @ w - 0.01 - ratio * cp.norm(root @ w)) == pytest.approx(
        0, abs=1e-7
    )


@pytest.mark.parametrize("risk", quick_only(["cvar", "semivariance"], "cvar"))
def test_risk_aversion_for_a_scenario_risk_agrees_with_enumeration(risk):
    problem = jp.Problem(jp.Market.from_returns(MARKET.scenarios[:60], periods_per_year=252), LIMITS, risk=risk)
    aversion = {"cvar": 60, "semivariance": 9000}[risk]
    utility = best_over_supports(lambda w: problem.market.mean @ w - aversion * oracles.scenario_risk(problem)(w))
    assert jp.optimize(problem, risk_aversion=aversion).figures["utility"] == pytest.approx(utility, abs=1e-6)
    assert (
        utility - 1e-7
        <= jp.optimize(problem, risk_aversion=aversion, prove=True).figures["utility_bound"]
        < utility + 0.01
    )


def test_whole_lots_are_no_worse_than_any_row_of_the_frontier():
    problem = constrained_problem()
    portfolio = jp.optimize(problem, risk_aversion=3)
    rows = jp.solve(problem, points=8).figures
    assert problem.evaluate(portfolio).feasible and len(portfolio.lots()) == len(portfolio.weights)
    assert portfolio.figures["utility"] >= (rows["return"] - 3 * rows["variance"]).max() - 1e-5


@pytest.mark.slow
def test_whole_shares_cost_a_rebalancing_no_more_than_their_rounding():
    in_any_amounts = []
    in_shares = []
    for seed in range(8):
        prices = jp.samples.prices(40, days=300, seed=seed)
        constraints = jp.Constraints(max_assets=10, max_weight=0.2)
        rebalance = jp.Rebalance(dict.fromkeys(prices.columns[:8], 0.125), cost=0.001, max_trades=6)
        problem = jp.Problem(jp.Market.from_prices(prices), constraints, rebalance=rebalance)
        in_any_amounts.append(problem)
        in_shares.append(replace(problem, constraints=replace(constraints, lots=jp.Lots(1e7, prices.iloc[-1]))))
    utilities = [x.figures["utility"] for x in jp.optimize([*in_any_amounts, *in_shares], risk_aversion=4)]
    np.testing.assert_allclose(utilities[8:], utilities[:8], atol=5e-4)


@pytest.mark.parametrize("risk", ["variance", "cvar"])
@pytest.mark.parametrize("goal", [{"target_risk": 0.02}, {"goal": "max_ratio"}, {"risk_aversion": 20}])
def test_a_cap_or_a_utility_takes_fewer_targets_than_a_frontier(goal, risk, monkeypatch):
    targets = []
    solve_at = TargetSolver.at

    def counted(solver, at, *rest, **named):
        targets.extend(at)
        return solve_at(solver, at, *rest, **named)

    monkeypatch.setattr(TargetSolver, "at", counted)
    jp.optimize(jp.Problem(jp.Market.from_prices(jp.samples.prices(30)), risk=risk), **goal)
    assert 0 < len(targets) < settings.DEFAULT_POINTS


def test_a_list_keeps_its_order_and_reports_what_has_no_portfolio():
    other = jp.Problem(jp.samples.market(12), LIMITS)
    impossible = jp.Problem(MARKET, jp.Constraints(max_assets=2, max_weight=0.3, max_short=0.1))
    too_risky = replace(other, market=jp.Market(other.market.mean, 9 * other.market.covariance))
    problems = [PLAIN, impossible, jp.Problem(MARKET), too_risky, other, replace(PLAIN, risk="mad")]
    with pytest.warns(
        jp.JaxportWarning, match="2 of the 6 .* index 1, 3. Index 1: Impossible.* Index 3: The target vol"
    ):
        portfolios = jp.optimize(iter(problems), target_volatility=0.2)
    assert [portfolio is None for portfolio in portfolios] == [False, True, False, True, False, False]
    for problem, portfolio in zip(problems, portfolios):
        if portfolio is None:
            with pytest.raises(jp.InputError):
                jp.optimize(problem, target_volatility=0.2)
        else:
            assert portfolio.weights.equals(jp.optimize(problem, target_volatility=0.2).weights)
            assert problem.evaluate(portfolio).feasible
    assert jp.optimize([]) == []


def test_many_convex_problems_go_to_the_kernel_and_agree_with_the_host(monkeypatch):
    problems = [jp.Problem(jp.samples.market(10, seed), jp.Constraints(max_weight=0.3)) for seed in range(3)]
    alone = [jp.optimize(problem, goal="max_sharpe") for problem in problems]
    monkeypatch.setattr(settings, "FEWEST_CONVEX_KERNEL_PROBLEMS", 3)
    monkeypatch.setattr(goal_batches, "best_portfolio", None)
    for portfolio, expected in zip(jp.optimize(problems, goal="max_sharpe"), alone):
        assert portfolio.sharpe() == pytest.approx(expected.sharpe(), rel=1e-9) and portfolio.figures["proven_optimal"]


def test_weights_that_fail_the_check_in_float64_are_never_returned(monkeypatch):
    from jaxport.solver import kernel_jobs

    expected = jp.optimize(PLAIN)
    monkeypatch.setattr(kernel_jobs, "without_rounding_noise", lambda weights: weights * (1 - 1e-8))
    assert jp.optimize(PLAIN).weights.to_dict() == pytest.approx(expected.weights.to_dict(), abs=1e-10)


def test_the_bound_waits_until_it_is_looked_up(kernel_only):
    portfolio = jp.optimize(PLAIN, target_return=MARKET.mean.mean())
    figures = portfolio.figures
    assert "lower_bound" not in figures and figures.get("sharpe") is None
    assert pickle.loads(pickle.dumps(portfolio)).figures == json.loads(json.dumps(figures))
    least = -best_over_supports(lambda w: -variance(w), lambda w: [MARKET.mean @ w >= MARKET.mean.mean()])
    assert 0.9 * least < figures["lower_bound"] <= least * (1 + 1e-7) and {"max_gap_pct", "proven_optimal"} < set(
        figures
    )
    with pytest.raises(KeyError):
        figures["sharpe"]


def test_a_tie_in_the_least_risk_goes_to_the_higher_return():
    safest = jp.optimize(PLAIN).weights
    order = [*range(7), MARKET.names.index(safest.index[0])]
    twins = jp.Market(MARKET.mean[order] + 0.01 * (np.arange(8) == 7), MARKET.covariance[np.ix_(order, order)])
    assert jp.optimize(jp.Problem(twins, LIMITS)).weights["8"] == pytest.approx(safest.iloc[0], abs=1e-6)
    riskless = MARKET.with_riskless({"cash": 0.01, "bill": 0.02})
    assert jp.optimize(jp.Problem(riskless, LIMITS)).weights.to_dict() == {"bill": 1}


def test_an_exposure_keeps_the_name_utility():
    limits = replace(LIMITS, exposures=[jp.Exposure("utility", dict.fromkeys(MARKET.names, 7))])
    assert jp.optimize(jp.Problem(MARKET, limits), risk_aversion=jnp.array(4.0)).figures["utility"] == pytest.approx(7)


@pytest.mark.parametrize(
    ("problem", "settings", "message"),
    [
        (PLAIN, {"risk_aversion": -1}, "risk_aversion must be at least 0"),
        (PLAIN, {"risk_aversion": 1, "goal": "min_risk"}, "Give only one of goal"),
        (PLAIN, {"goal": "max_sharp"}, "Did you mean 'max_sharpe'"),
        (PLAIN, {"target_return": 9}, "out of reach"),
        (PLAIN, {"goal": "max_sharpe", "risk_free": 9}, "No portfolio beats"),
        ([PLAIN], {"effort": 0}, "effort must be above 0"),
        ([PLAIN, MARKET], {}, "needs a jaxport.Problem, not Market"),
        ({"a": PLAIN}, {}, "needs a jaxport.Problem, not dict"),
    ],
)
def test_bad_input_is_refused(problem, settings, message):
    with pytest.raises(jp.InputError, match=message):
        jp.optimize(problem, **settings)


def test_the_command_takes_a_risk_aversion_and_saves_the_utility(command, tmp_path):
    jp.samples.prices(7, days=300).to_csv("prices.csv")
    flags = "--max-assets", 3, "--min-weight", 0.1, "--risk-aversion", 4
    status, output, _ = command("solve", "prices.csv", *flags, "--prove", "--out", "out")
    saved = jp.Frontier.load("out")
    assert status == 0 and "No feasible portfolio has a utility above" in output
    assert saved[0].figures["utility"] == pytest.approx(jp.optimize(PLAIN, risk_aversion=4).figures["utility"])
    assert saved.run["settings"]["goal"] == "risk_aversion" and "price of risk" in (
        tmp_path / "out/report.html"
    ).read_text("utf-8")
    assert "--risk-aversion" in command("solve", "prices.csv", *flags, "--min-risk", "--out", "other")[2]
