"""The solver for factor models against enumeration, Clarabel and the dense form, on the host and under JAX."""

import tracemalloc
from dataclasses import replace

import cvxpy as cp
import jax
import numpy as np
import pytest
import signed_oracles
from factor_problems import active_problem, factor_market, in_dense_form, parts_of, use_dual_at_any_size, weights_of
from support import extended, quick_only

import jaxport as jp
import jaxport.extend as jx
from jaxport.problem.feasibility import FeasibleSet
from jaxport.problem.instance import instance_of
from jaxport.runtime.clock import Clock
from jaxport.solver import goal_search
from jaxport.solver.branch_and_bound.diagonal import split

pytestmark = pytest.mark.filterwarnings("ignore::jaxport.JaxportWarning")


@pytest.fixture
def dual_alone(monkeypatch):
    """Small markets go to the dual too, and no other search may make up for it."""
    use_dual_at_any_size(monkeypatch)
    monkeypatch.delattr(goal_search, "solver_for")


def tracker(size, held, n_factors=3):
    market = factor_market(size, n_factors)
    index = np.random.default_rng(0).lognormal(0, 1.2, size)
    sectors = [jp.Group(f"sector {i}", market.names[i::4], max_active_weight=0.01) for i in range(4)]
    limits = jp.Constraints(max_assets=held, min_weight=0.1 / held, max_active_weight=2 / held, groups=sectors)
    return jp.Problem(market, limits, benchmark=dict(zip(market.names, index / index.sum())))


@pytest.mark.parametrize("seed", quick_only(range(2), 1) + extended(2, 3))
def test_both_forms_find_the_enumerated_optimum_and_no_bound_is_above_it(seed, monkeypatch):
    problem = active_problem(seed)
    returns = jp.convex_frontier(problem, points=2).figures["return"]
    targets = np.round(returns[0] + np.array([0.0, 0.2, 0.4]) * np.ptp(returns), 4)
    least = signed_oracles.enumerated(problem, targets)
    targets, least = targets[np.isfinite(least)], least[np.isfinite(least)]
    frontiers = [jp.solve(form, targets=targets, prove=True) for form in (problem, in_dense_form(problem))]
    assert all(frontier.figures["proven_optimal"].all() for frontier in frontiers)
    use_dual_at_any_size(monkeypatch)
    frontiers.append(jp.solve(problem, targets=targets))
    for frontier in frontiers:
        variances = signed_oracles.risk_of(problem, frontier.weights)
        assert signed_oracles.feasible(problem, frontier.weights, 1e-9).all()
        rows = np.searchsorted(frontier.figures["return"], targets - 1e-9)
        np.testing.assert_allclose(variances[rows], least, rtol=1e-4, atol=1e-9)
        assert (frontier.figures["lower_bound"][rows] <= least * (1 + 1e-7) + 1e-10).all()


@pytest.mark.parametrize("seed", quick_only(range(4), 0))
def test_convex_goals_agree_with_clarabel(seed, dual_alone):
    problem = active_problem(seed, size=60, held=30, n_factors=4, is_convex=True)
    weights = cp.Variable(60)
    low, high = signed_oracles.size_range(problem, -np.ones(60))[1], signed_oracles.size_range(problem, np.ones(60))[1]
    is_eligible = ~np.isin(problem.market.names, problem.constraints.excluded)
    limits = [cp.sum(weights) == problem.constraints.net, weights >= -low * is_eligible, weights <= high * is_eligible]
    variance = signed_oracles.active_risk(problem, weights) / 100
    net_return = signed_oracles.active_return(problem, weights, cp)
    program = cp.Problem(cp.Maximize(net_return - 3 * variance), limits + signed_oracles.rows_of(problem, weights))
    program.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    cap = variance.value**0.5 if problem.benchmark else variance.value
    for goal in ({"risk_aversion": 3}, {"target_return": net_return.value}, {"target_risk": cap}):
        portfolio = jp.optimize(problem, **goal)
        np.testing.assert_allclose(weights_of(problem, portfolio), weights.value, atol=2e-6)
        assert portfolio.figures["proven_optimal"]


@pytest.mark.slow
def test_a_wide_tracker_meets_each_goal_near_its_bound(dual_alone):
    problem = tracker(240, 40)
    least = jp.optimize(problem).figures["tracking_error"]
    goals = [
        {"risk_aversion": 20},
        {"target_risk": 1.3 * least},
        {"target_risk": 1.001 * least},
        {"goal": "max_sharpe"},
    ]
    for goal in goals:
        portfolio = jp.optimize(problem, **goal)
        assert signed_oracles.feasible(problem, weights_of(problem, portfolio)[None], 1e-9).all()
        assert 0 <= portfolio.figures["max_gap_pct"] < 2
        assert portfolio.volatility == pytest.approx(goal.get("target_risk", portfolio.volatility), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("goal", [{"risk_aversion": 0}, {"target_risk": 1.0}])
def test_where_the_variance_has_no_say_the_return_is_the_highest(goal, dual_alone):
    problem = tracker(240, 40)
    highest = FeasibleSet(instance_of(problem).mandate).highest_return
    assert jp.optimize(problem, **goal).expected_return == pytest.approx(highest, rel=1e-4)


@pytest.mark.parametrize("aversion", [0, 1e-4, 1e-3, 1e-2])
def test_a_nearly_linear_convex_problem_is_solved(aversion, dual_alone):
    market = factor_market(240)
    holdings = dict(zip(market.names, np.random.default_rng(0).dirichlet(np.full(60, 8.0))))
    problem = jp.Problem(market, jp.Constraints(max_weight=0.04), rebalance=jp.Rebalance(holdings, 0.001, 0.5))
    weights = cp.Variable(240, bounds=[0, 0.04])
    utility = signed_oracles.active_return(problem, weights, cp) - aversion * cp.quad_form(weights, market.covariance)
    best = cp.Problem(cp.Maximize(utility), [cp.sum(weights) == 1, *signed_oracles.rows_of(problem, weights)]).solve(
        "CLARABEL"
    )
    assert jp.optimize(problem, risk_aversion=aversion).figures["utility"] == pytest.approx(best, abs=1e-7)


def test_the_best_ratio_of_a_market_neutral_book_is_taken_at_its_largest_size(dual_alone):
    market = factor_market(60)
    of_mean, of_ones = np.linalg.solve(market.covariance, np.c_[market.mean, np.ones(60)]).T
    direction = of_mean - of_mean.sum() / of_ones.sum() * of_ones
    problem = jp.Problem(market, jp.Constraints(net=0, max_short=0.5))
    weights = weights_of(problem, jp.optimize(problem, goal="max_sharpe"))
    np.testing.assert_allclose(weights, direction / abs(direction).sum(), atol=1e-5)


def test_a_frontiers_best_ratio_is_proven_where_a_row_ties_with_it(monkeypatch):
    use_dual_at_any_size(monkeypatch)
    frontier = jp.solve(jp.Problem(factor_market(60), jp.Constraints(net=0, max_short=0.5)), points=9)
    assert frontier.max_sharpe().figures["proven_optimal"]


def test_a_proofs_diagonal_is_the_specific_variance():
    market = factor_market(12)
    diagonal = split(market.covariance, specific=market.specific_variance).diagonal
    np.testing.assert_allclose(diagonal, market.specific_variance, rtol=0.03)
    assert np.linalg.eigvalsh(market.covariance - np.diag(diagonal)).min() > -1e-9


@pytest.mark.slow
def test_limits_that_conflict_in_a_large_market_are_named():
    problem = tracker(240, 40)
    sectors = [replace(group, min_weight=0.3) for group in problem.constraints.groups]
    with pytest.raises(jp.InputError, match="sector"):
        jp.optimize(replace(problem, constraints=replace(problem.constraints, groups=sectors)))
    with pytest.raises(jp.InputError, match="highest"):
        jp.optimize(problem, target_return=1.0)


@pytest.mark.slow
def test_nothing_makes_a_square_matrix_of_a_large_market(tmp_path, monkeypatch):
    size = 8_000
    peaks = []
    timed = Clock.timed

    def unwatched(clock, tracing):
        """Watching JAX trace is slow. A square matrix is one allocation, so it still shows."""
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        try:
            return timed(clock, tracing)
        finally:
            tracemalloc.start()

    monkeypatch.setattr(Clock, "timed", unwatched)
    problem = tracker(size, 40)
    narrow = replace(problem, constraints=jp.Constraints(max_assets=4), benchmark=None)
    neutral = replace(narrow, constraints=jp.Constraints(net=0, max_short=1))
    tracemalloc.start()
    try:
        frontier = jp.solve(problem, points=2)
        frontier.save(tmp_path)
        reopened = jp.Frontier.load(tmp_path)
        reopened[0].limits()
        jp.solve(narrow, "nsga2", population=8, evaluations=32)
        assert jp.optimize(narrow).figures["max_gap_pct"] < np.inf
        jp.solve(neutral, points=3)
        peaks.append(tracemalloc.get_traced_memory()[1])
    finally:
        tracemalloc.stop()
    assert max(peaks) < 2 * size**2  # which is half of a float32 matrix
    assert reopened.problem.evaluate(frontier[0]).feasible and frontier.figures["max_gap_pct"][0] < 5


@pytest.mark.slow
def test_a_float32_batch_of_factor_models_matches_the_host_and_flags_its_bad_member():
    problem = tracker(240, 40)
    loadings, of_factors, specific = parts_of(problem.market)
    specifics = np.array([specific, 2 * specific, -specific])
    solve = jx.solver(problem)
    best = jax.vmap(lambda own: solve(problem.market.mean, (loadings, of_factors, own)))(specifics)
    weights = np.float64(best.weights)
    assert best.feasible.tolist() == [True, True, False] and not weights[2].any()
    assert signed_oracles.feasible(problem, weights[:2], 1e-6).all()
    error = signed_oracles.risk_of(problem, weights[:1])[0] ** 0.5
    assert error == pytest.approx(jp.optimize(problem).figures["tracking_error"], rel=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize("size", [12, 220])
def test_gradients_by_a_factor_model_agree_with_finite_differences(size):
    market = factor_market(size, riskless=1)
    limits = jp.Constraints(max_weight=8 / size, net=0, max_short=0.5, groups=[jp.Group("g", market.names[:5], 0.02)])
    solve = jx.solver(jp.Problem(market, limits))
    rng = np.random.default_rng(0)
    realised = rng.normal(size=size)
    inputs = market.mean, *parts_of(market), np.float64(4)
    directions = [x * rng.normal(size=x.shape) for x in inputs]

    def outcome(mean, loadings, of_factors, specific, aversion):
        return solve(mean, (loadings, of_factors, specific), risk_aversion=aversion).weights @ realised

    with jax.enable_x64():
        gradients = jax.grad(outcome, range(5))(*inputs)
        for number, (gradient, direction) in enumerate(zip(gradients, directions)):
            down, up = (
                outcome(*(x + step * direction if i == number else x for i, x in enumerate(inputs)))
                for step in (-1e-5, 1e-5)
            )
            np.testing.assert_allclose((gradient * direction).sum(), (up - down) / 2e-5, rtol=1e-3, atol=1e-6)
