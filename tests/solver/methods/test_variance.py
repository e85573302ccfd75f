"""The default solver against enumeration and convex solvers."""

from collections import OrderedDict
from dataclasses import replace
from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from oracles import at_targets, convex_limits, enumerated, feasible, net_return, random_problem
from scipy.optimize import linprog
from support import extended, plain_problem, quick_only

import jaxport as jp
from jaxport.runtime import compiling, highs
from jaxport.solver import settings
from jaxport.solver.heuristics import RoundingHeuristic
from jaxport.solver.methods import variance_schedule

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def targets_along(problem, count=4):
    returns = jp.solve(problem, points=2).figures["return"]
    return np.r_[-1, np.linspace(returns[0], returns[-1], count)[1:]]


@pytest.mark.parametrize("seed", quick_only(range(12), 0) + extended(*range(12, 16)))
def test_it_agrees_with_enumeration_under_every_kind_of_constraint(seed):
    problem = random_problem(seed, rebalance=seed >= 14)
    targets = targets_along(problem)
    frontier = jp.solve(problem, targets=targets)
    best = enumerated(problem, targets - 1e-10)
    assert feasible(problem, frontier.weights).all()
    np.testing.assert_allclose(at_targets(frontier, targets), best, rtol=1e-4, atol=1e-9)
    np.testing.assert_allclose(frontier.figures["return"], net_return(problem, frontier.weights), atol=1e-14)
    assert (at_targets(frontier, targets, "lower_bound") <= best * (1 + 1e-5) + 1e-9).all()
    assert enumerated(problem, targets[-1:] + 1e-5) == np.inf


@pytest.mark.slow
def test_equal_weights_agree_with_enumeration():
    market = jp.samples.market(22, seed=2)
    supports = np.array(list(combinations(range(22), 5)))
    variance = market.covariance[supports[:, :, None], supports[:, None]].sum((1, 2)) / 25
    returns = market.mean[supports].mean(1)
    targets = np.linspace(returns.min(), returns.max(), 20)
    frontier = jp.solve(jp.Problem(market, jp.Constraints(min_weight=0.2, max_weight=0.2)), targets=targets)
    np.testing.assert_allclose(at_targets(frontier, targets), [variance[returns >= t - 1e-12].min() for t in targets])
    assert len(frontier) < 20 and "share their best portfolio" in frontier.run["notes"][0]


@pytest.mark.parametrize("rebalance", [False, True])
def test_a_problem_with_no_discrete_limit_is_solved_exactly_with_no_compiling(rebalance):
    market = jp.Market.from_prices(jp.samples.prices(60, days=40))  # a singular covariance
    trading = jp.Rebalance(dict.fromkeys(market.names[:10], 0.1), 0.02, 0.9) if rebalance else None
    groups = [jp.Group("a", market.names[:20], 0.4, 0.7), jp.Group("b", market.names[10:40], max_weight=0.3)]
    problem = jp.Problem(market, jp.Constraints(max_weight=0.15, groups=groups), rebalance=trading)
    frontier = jp.solve(problem, points=6)
    assert frontier.figures["proven_optimal"].all() and frontier.run["compile_seconds"] == 0
    weights = cp.Variable(60, bounds=[0, 0.15])
    for target, variance in zip(frontier.figures["return"], frontier.figures["variance"]):
        risk = cp.Minimize(cp.quad_form(weights, cp.psd_wrap(market.covariance)))
        assert variance == pytest.approx(
            cp.Problem(risk, convex_limits(problem, weights, target - 1e-9)).solve("CLARABEL"), rel=1e-5, abs=1e-8
        )


def test_points_are_even_with_exact_ends_and_only_proven_rows_are_called_optimal():
    problem = plain_problem()
    frontier = jp.solve(problem, points=12)
    figures = frontier.figures
    np.testing.assert_allclose(
        figures["return"], np.linspace(figures["return"][0], problem.market.mean.max(), 12), rtol=1e-9
    )
    assert figures["variance"][0] == pytest.approx(frontier.min_risk().figures["variance"], rel=1e-12)
    convex = jp.convex_frontier(problem, targets=np.r_[-1, figures["return"][1:]]).figures["variance"]
    assert (figures["lower_bound"] >= convex * (1 - 1e-7)).all() and figures["lower_bound"][0] > 1.1 * convex[0]
    assert figures["proven_optimal"].tolist() == (figures["variance"] <= figures["lower_bound"] * (1 + 1e-6)).tolist()


@pytest.mark.slow
def test_of_two_riskless_assets_the_safe_end_holds_the_better():
    market = jp.samples.market(8).with_riskless({"cash": 0.01, "bill": 0.03})
    for limits in (jp.Constraints(), jp.Constraints(max_assets=3, min_weight=0.05)):
        frontier = jp.solve(jp.Problem(market, limits), points=10)
        assert len(frontier) == 10 and frontier[0].weights["bill"] == pytest.approx(1, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["auto", "nsga2"])
def test_the_units_of_the_figures_do_not_change_the_weights(algorithm):
    problem = plain_problem()
    scaled = replace(
        problem, market=jp.Market(problem.market.mean / 256, problem.market.covariance * 1024, problem.market.names)
    )
    first, second = (jp.solve(p, algorithm, population=20, evaluations=20_000, points=8) for p in (problem, scaled))
    np.testing.assert_allclose(first.weights, second.weights, atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 2])
def test_tiny_markets(size):
    problem = jp.Problem(jp.samples.market(size), jp.Constraints(max_assets=1))
    assert jp.solve(problem).figures["return"][-1] == pytest.approx(problem.market.mean.max(), rel=1e-14)


@pytest.mark.slow
def test_many_holdings_from_a_large_market():
    problem = jp.Problem(jp.samples.market(700), jp.Constraints(min_assets=62, max_assets=64, min_weight=0.005))
    frontier = jp.solve(problem, points=4, effort=0.1)
    assert feasible(problem, frontier.weights).all() and frontier.figures["max_gap_pct"][0] < 5


def test_an_unreachable_target_is_told_the_highest_return():
    top = plain_problem().market.mean.max()
    with pytest.raises(jp.InputError, match=f"highest return under these constraints is {top:.12g}"):
        jp.solve(plain_problem(), targets=[0.05, top + 1e-6])
    assert len(jp.solve(plain_problem(), targets=[float(f"{top:.12g}")])) == 1


@pytest.mark.filterwarnings("ignore:Warning. . of the targets")
def test_refining_a_poor_population_reaches_the_default_solvers_frontier():
    problem = plain_problem()
    targets = targets_along(plain_problem(), 8)
    rough, refined = (
        jp.solve(problem, "nsga2", population=20, evaluations=100, targets=targets, refine=r) for r in (False, True)
    )
    best = at_targets(jp.solve(problem, targets=targets), targets)
    assert (at_targets(rough, targets) > 1.01 * best).any()
    np.testing.assert_allclose(at_targets(refined, targets), best, rtol=1e-9)


def test_a_spent_time_limit_still_gives_a_feasible_portfolio_at_every_target():
    problem = plain_problem()
    frontier = jp.solve(problem, targets=(targets := targets_along(problem)), time_limit=1e-6, effort=1e6)
    assert feasible(problem, frontier.weights).all() and np.isfinite(at_targets(frontier, targets)).all()


@pytest.mark.slow
def test_nearby_problems_share_their_kernels(monkeypatch):
    compiles = []
    compile_one = compiling._compile
    monkeypatch.setattr(compiling, "_executables", OrderedDict())
    monkeypatch.setattr(compiling, "_compile", lambda *arguments: compiles.append(1) or compile_one(*arguments))
    for step in range(8):
        market = jp.Market.from_prices(jp.samples.prices(50 + (step + 1) // 2, days=100))
        groups = [jp.Group(f"g{i}", market.names[i::7], max_weight=0.5) for i in range(3 + step % 2)]
        limits = jp.Constraints(max_assets=6 + step // 2, min_weight=0.02, groups=groups)
        problem = jp.Problem(market, limits)
        assert feasible(problem, jp.solve(problem, points=3 + step, effort=0.1).weights).all()
    assert len(compiles) == 1


def test_a_small_problem_is_proven_unasked_with_nothing_to_compile(monkeypatch):
    monkeypatch.setattr(compiling, "_executables", None)
    problem = jp.Problem(jp.samples.market(25), jp.Constraints(max_assets=10, min_weight=0.02))
    assert jp.solve(problem, points=20).figures["proven_optimal"].all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [14, 15, *extended(16, 17)])
def test_the_search_alone_rebalances_as_well_as_enumeration(seed, monkeypatch):
    monkeypatch.setattr(RoundingHeuristic, "try_rounding", lambda *_: None)
    monkeypatch.setattr(variance_schedule, "improve", lambda tree, _, search, effort: search(0 * tree.bounds, effort))
    targets = targets_along(problem := random_problem(seed, rebalance=True))
    found = at_targets(jp.solve(problem, targets=targets), targets)
    np.testing.assert_allclose(found, enumerated(problem, targets - 1e-10), rtol=1e-5, atol=1e-9)


@pytest.mark.slow
def test_a_market_too_large_to_split_is_guided_by_a_shortlist_and_keeps_the_convex_bound(monkeypatch):
    whole = jp.solve(plain_problem(), targets=(targets := targets_along(plain_problem())), prove=True).figures
    monkeypatch.setattr(settings, "MOST_FACTORISED_ASSETS", 20)
    monkeypatch.setattr(settings, "SHORTLISTED_ASSETS", 4)
    guided = jp.solve(plain_problem(), targets=targets).figures
    np.testing.assert_allclose(guided["variance"], whole["variance"], rtol=1e-6)
    convex = jp.convex_frontier(plain_problem(), targets=targets).figures["variance"]
    np.testing.assert_allclose(guided["lower_bound"], convex, rtol=1e-7)


def test_a_highest_return_that_ran_out_of_time_is_not_passed_off_as_the_highest(monkeypatch):
    solve = highs.solve

    def out_of_time(program, *arguments):
        found = solve(program, *arguments)
        return found._replace(bound=1.25 * found.bound, is_final=False) if program.is_whole.any() else found

    monkeypatch.setattr(highs, "solve", out_of_time)
    market = jp.Market([0.02, 0.04, 0.08], np.diag([0.01, 0.02, 0.03]))
    problem = jp.Problem(market, jp.Constraints(groups=[jp.Group("bold", ["3"], max_weight=0.5)]))
    words = r"ran out of time at 0\.06, and up to 0\.075 may be possible"
    with pytest.warns(jp.JaxportWarning, match=words):
        jp.solve(problem, points=2)
    with pytest.raises(jp.InputError, match=words):
        jp.solve(problem, targets=[0.07])


@pytest.mark.parametrize("cost", [0.001, 0.02])
def test_the_least_risk_has_a_valid_bound_where_costs_dwarf_the_means(cost):
    variances = np.array([0.09, 0.02, 0.03, 0.04])
    market = jp.Market(np.array([1, 2, 3, 4]) * 1e-9, np.diag(variances), list("ABCD"))
    frontier = jp.solve(jp.Problem(market, rebalance=jp.Rebalance({"A": 1.0}, cost)), points=4)
    assert frontier.figures["lower_bound"][0] == pytest.approx(1 / (1 / variances).sum())


@pytest.mark.parametrize("seed", range(4))
def test_the_highest_return_tells_nearly_equal_means_apart(seed):
    differences, scores = np.random.default_rng(seed).normal(size=(2, 12))
    market = jp.Market(0.05 + 1e-9 * differences, np.eye(12))
    limit = jp.Exposure("score", dict(zip(market.names, scores)), -0.1, 0.1)
    top = jp.solve(jp.Problem(market, jp.Constraints(exposures=[limit])), points=2).weights[-1]
    best = linprog(-differences, [scores, -scores], [0.1, 0.1], [np.ones(12)], [1])
    assert differences @ top == pytest.approx(-best.fun, abs=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_each_target_keeps_its_row_where_only_costs_set_the_returns(seed):
    rng = np.random.default_rng(seed)
    market = jp.Market(1e-12 * rng.random(8), np.diag(rng.uniform(0.01, 0.1, 8)))
    problem = jp.Problem(market, rebalance=jp.Rebalance({market.names[0]: 1.0}, 0.02))
    assert len(jp.solve(problem, points=20)) == 20
