"""`jx.solver` against enumeration, Clarabel and finite differences, and under JAX's transformations."""

from dataclasses import replace
from itertools import combinations

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pandas as pd
import pytest
import signed_oracles
from support import extended, finish, quick_only

import jaxport as jp
import jaxport.extend as jx

MARKET = jp.samples.market(9, seed=4)
NAMES = MARKET.names
PLAIN = jp.Problem(MARKET, jp.Constraints(max_assets=4, min_weight=0.05))
MEANS = MARKET.mean + np.random.default_rng(0).normal(0, 0.03, (6, 9))


@pytest.fixture
def x64():
    with jax.enable_x64():
        yield


def best_utility(mean, risk_aversion, most, floor):
    """By enumeration. On each support, each choice of weights that sit on the buy-in is one linear system."""
    best = -np.inf
    for support in (s for count in range(1, most + 1) for s in combinations(range(9), count)):
        for free in (list(f) for count in range(1, len(support) + 1) for f in combinations(support, count)):
            weights = floor * np.isin(range(9), support) * ~np.isin(range(9), free)
            system = np.pad(2 * risk_aversion * MARKET.covariance[np.ix_(free, free)], (0, 1), constant_values=1)
            system[-1, -1] = 0
            pull = mean - 2 * risk_aversion * MARKET.covariance @ weights
            weights[free] = np.linalg.solve(system, np.r_[pull[free], 1 - weights.sum()])[:-1]
            if weights[free].min() >= floor:
                best = max(best, utility(weights, mean, risk_aversion))
    return best


def utility(weights, mean, risk_aversion):
    return weights @ mean - risk_aversion * weights @ MARKET.covariance @ weights


def test_a_float32_batch_with_traced_limits_agrees_with_enumeration_and_flags_its_bad_members():
    solve = jx.solver(PLAIN)
    means = np.r_[MEANS, MEANS[:3]]
    means[6, 2] = np.nan
    aversions = np.array([0.5, 2, 4, 8, 30, 0, 4, -1, 4])
    counts = np.array([4, 3, 2, 4, 1, 4, 4, 4, 2])
    floors = np.array([0.05, 0.2, 0.4, 0.25, 0, 0.1, 0.05, 0.05, 0.05])
    caps = np.r_[np.ones(8), 0.4]

    def realised(shift, mean, aversion, count, floor, cap):
        limits = {"max_assets": count, "min_weight": floor, "max_weight": cap}
        best = solve(mean + shift, MARKET.covariance, risk_aversion=aversion, **limits)
        return best.weights @ MARKET.mean, best

    batch = jax.vmap(jax.grad(realised, has_aux=True), (None, 0, 0, 0, 0, 0))
    gradients, best = jax.jit(batch)(jnp.zeros(9), means, aversions, counts, floors, caps)
    assert best.weights.dtype == np.float32 and best.feasible.tolist() == [True] * 6 + [False] * 3
    assert not best.weights[6:].any() and not gradients[6:].any() and np.isfinite(gradients).all()
    for weights, mean, aversion, count, floor in zip(np.float64(best.weights), MEANS, aversions, counts, floors):
        assert (weights > 0).sum() <= count and weights[weights != 0].min() >= floor - 1e-7
        assert weights.sum() == pytest.approx(1, abs=1e-6)
        expected = best_utility(mean, aversion, count, floor) if aversion else mean.max()
        assert utility(weights, mean, aversion) == pytest.approx(expected, abs=1e-6)


def agrees_with_enumeration(problem, oracle, risk_of, return_of):
    market = problem.market
    returns = jp.convex_frontier(problem, points=2).figures["return"]
    targets = np.r_[-9, returns[0] + np.array([0.3, 0.6]) * np.ptp(returns), returns[-1] + 0.01]
    solve = jx.solver(problem, effort=10)
    best = jax.vmap(lambda target: solve(market.mean, market.covariance, target_return=target))(targets)
    expected = oracle.enumerated(problem, targets)
    reachable = np.isfinite(expected)
    weights = np.asarray(best.weights)[reachable]
    assert best.feasible.tolist() == reachable.tolist() and reachable[0] and not reachable[-1]
    assert oracle.feasible(problem, weights, 1e-8).all()
    assert (np.array([return_of(problem, row) for row in weights]) >= targets[reachable] - 1e-8).all()
    np.testing.assert_allclose(risk_of(problem, weights), expected[reachable], rtol=1e-4, atol=1e-8)


@pytest.mark.parametrize("seed", quick_only(range(4), 1))
def test_long_only_mandates_agree_with_enumeration(seed, x64):
    def variances(problem, weights):
        return ((weights @ problem.market.covariance) * weights).sum(1)

    problem = oracles.random_problem(seed, rebalance=seed % 2 == 1)
    agrees_with_enumeration(problem, oracles, variances, oracles.net_return)


@pytest.mark.parametrize("seed", quick_only(range(4), 0) + extended(4, 5))
def test_shorts_exposures_and_benchmarks_agree_with_enumeration(seed, x64):
    problem = signed_oracles.random_problem(seed)
    agrees_with_enumeration(problem, signed_oracles, signed_oracles.risk_of, signed_oracles.active_return)


@pytest.mark.parametrize(("least", "most"), [(0, 0.11), (0.03, 0.2)])
def test_many_group_limits_are_met_from_an_empty_start_with_the_proven_variance(least, most, x64):
    market = jp.Market.from_prices(jp.samples.prices(60, days=600))
    by_risk = np.array(market.names)[np.argsort(market.volatility)].reshape(10, -1)
    sectors = [jp.Group(f"sector {number}", names, least, most) for number, names in enumerate(by_risk)]
    problem = jp.Problem(market, jp.Constraints(max_assets=12, min_weight=0.02, groups=sectors))
    weights, feasible = jx.solver(problem)(market.mean, market.covariance)
    proven = jp.optimize(problem, prove=True).figures
    assert feasible and proven["proven_optimal"]
    assert weights @ market.covariance @ weights == pytest.approx(proven["variance"], rel=1e-4)


@pytest.mark.parametrize("limit", ["none", "required", "small group", "full group"])
def test_no_swap_improves_equal_weights_in_a_market_so_large_that_entrants_are_screened(limit, x64):
    market = jp.Market.from_prices(jp.samples.prices(900, days=1000))
    covariance = market.covariance
    by_risk = np.argsort(market.volatility)
    members, fewest, most = {
        "none": (by_risk, 0, 15),
        "required": (by_risk[-2:], 2, 2),
        "small group": (by_risk[-5:], 1, 5),
        "full group": (by_risk[:600], 0, 2),
    }[limit]
    names = [market.names[asset] for asset in members]
    rule = {"required": names} if limit == "required" else {"groups": [jp.Group("some", names, 0, 1, fewest, most)]}
    limits = jp.Constraints(max_assets=15, min_weight=1 / 15, max_weight=1 / 15, **rule)
    best = jx.solver(jp.Problem(market, limits))(market.mean, covariance)
    held = np.flatnonzero(best.weights)
    is_member = np.isin(range(900), members)
    assert best.feasible and len(held) == 15 and fewest <= is_member[held].sum() <= most
    for leaver in held:
        rest = held[held != leaver]
        added_variance = covariance.diagonal() + 2 * covariance[rest].sum(0)
        count = is_member[rest].sum() + is_member
        may_enter = (fewest <= count) & (count <= most) & ~np.isin(range(900), rest)
        assert added_variance[may_enter].min() == added_variance[leaver]


def desk_problem(max_assets=5, holdings=(0.5, 0.3, 0.3, -0.1), cost=0.004, turnover=1.2, short=0.2, cap=0.6, score=0.2):
    limits = jp.Constraints(
        max_assets=max_assets,
        min_weight=0.02 if max_assets else 0,
        max_short=short,
        borrow_cost=0.005,
        groups=[jp.Group("first", NAMES[:4], -np.inf, cap)],
        exposures=[jp.Exposure("score", dict(zip(NAMES, 8 * np.cos(np.arange(9)))), at_least=score)],
    )
    rebalance = jp.Rebalance(dict(zip(NAMES, holdings)), cost, turnover)
    return jp.Problem(MARKET, limits, rebalance=rebalance, benchmark=dict.fromkeys(NAMES[3:7], 0.25))


@pytest.mark.slow
@pytest.mark.parametrize("max_assets", [5, None])
def test_traced_numbers_mean_what_the_problems_own_do_and_have_exact_derivatives(max_assets, x64):
    holdings = np.r_[0.15, -0.1, 0, 0.55, 0, 0, 0.4, 0, 0]
    restated = desk_problem(max_assets, holdings, cost=0.002, turnover=0.9, short=0.15, cap=0.3, score=1.0)
    solve = jx.solver(desk_problem(max_assets), effort=10)

    def weights(mean, covariance, aversion, turnover, cap, cost):
        limits = {"holdings": holdings, "cost": cost, "max_turnover": turnover, "max_short": 0.15}
        limits |= {"groups": {"first": (None, cap)}, "exposures": {"score": (1.0, None)}}
        return solve(mean, covariance, risk_aversion=aversion, **limits).weights

    point = np.array(MARKET.mean), MARKET.covariance, 6.0, 0.9, 0.3, 0.002
    rng = np.random.default_rng(0)
    direction = tuple(x * rng.normal(size=np.shape(x)) for x in point)
    along = jax.jit(lambda step: jax.jvp(weights, tuple(x + step * d for x, d in zip(point, direction)), direction))
    found, derivative = along(0.0)
    expected = jp.optimize(restated, risk_aversion=6, prove=True).weights.reindex(NAMES, fill_value=0)
    np.testing.assert_allclose(found, expected, atol=1e-5)
    assert abs(derivative).max() > 0.01
    np.testing.assert_allclose(derivative, (along(1e-6)[0] - along(-1e-6)[0]) / 2e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("goal", "level"), [pytest.param("target_return", 0.11, marks=pytest.mark.slow), ("risk_aversion", 8.0)]
)
def test_reverse_and_second_derivatives_agree_with_finite_differences(goal, level, x64):
    solve = jx.solver(PLAIN)
    point = {"mean": np.array(MARKET.mean), "covariance": MARKET.covariance, goal: level}
    rng = np.random.default_rng(1)
    direction = {name: x * rng.normal(size=np.shape(x)) / 10 for name, x in point.items()}

    @jax.jit
    def along(step):
        loss_and_gradient = jax.value_and_grad(lambda x: (solve(**x).weights ** 2) @ np.arange(9.0))
        moved = jax.tree.map(lambda x, d: x + step * d, point, direction)
        (loss, gradient), (_, curvature) = jax.jvp(loss_and_gradient, (moved,), (direction,))
        return loss, *(sum((x[name] * direction[name]).sum() for name in x) for x in (gradient, curvature)), gradient

    (_, slope, curvature, gradient), above, below = jax.device_get([along(step) for step in (0.0, 1e-5, -1e-5)])
    assert all(abs(x).max() > 1e-4 for x in gradient.values())
    assert slope == pytest.approx((above[0] - below[0]) / 2e-5, rel=1e-6)
    assert curvature == pytest.approx((above[1] - below[1]) / 2e-5, rel=1e-4)
    np.testing.assert_allclose(gradient["covariance"], gradient["covariance"].T, atol=1e-12)


def test_degenerate_points_have_finite_gradients():
    solve = jx.solver(jp.Problem(MARKET, jp.Constraints(max_assets=5, max_weight=0.2)))
    twins = MARKET.covariance[np.ix_(np.arange(9) // 2, np.arange(9) // 2)]
    riskless = MARKET.covariance * np.outer(np.arange(9) > 5, np.arange(9) > 5)
    covariances = np.array([MARKET.covariance, twins, riskless, np.zeros((9, 9)), np.ones((9, 9)), MARKET.covariance])
    means = np.array([*[MARKET.mean] * 5, np.zeros(9)])
    targets = np.r_[np.sort(MARKET.mean)[-5:].mean(), 0, 0, 0, -np.inf, 0]

    def realised(mean, covariance, target, cap):
        best = solve(mean, covariance, target_return=target, max_weight=cap)
        return best.weights @ np.arange(9.0), best.feasible

    caps = np.array([0.2, 0.3, 0.3, 0.2, 1, np.inf])
    gradients, feasible = jax.vmap(jax.grad(realised, (0, 1, 2, 3), has_aux=True))(means, covariances, targets, caps)
    assert feasible.all() and all(np.isfinite(x).all() for x in gradients)


@pytest.mark.parametrize("size", [12, 70])
def test_convex_problems_agree_with_clarabel_even_when_all_is_constant(size, x64):
    market = jp.samples.market(size)
    solve = jx.solver(jp.Problem(market, jp.Constraints(max_weight=0.15)))
    found = jax.jit(lambda: solve(market.mean, market.covariance, risk_aversion=5.0).weights)()
    weights = cp.Variable(size, nonneg=True)
    gain = market.mean @ weights - 5 * cp.quad_form(weights, market.covariance)
    limits = [cp.sum(weights) == 1, weights <= 0.15]
    cp.Problem(cp.Maximize(gain), limits).solve("CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    np.testing.assert_allclose(found, weights.value, atol=1e-7)


def test_a_nearly_flat_convex_problem_is_solved_in_spite_of_the_ridge(x64):
    rng = np.random.default_rng(1)
    returns = rng.normal(0, 0.01, (5, 20))
    mean = rng.normal(0, 0.001, 20)
    solve = jx.solver(jp.Problem(jp.samples.market(20), jp.Constraints(max_short=0.5)))
    found = np.asarray(solve(mean, returns.T @ returns / 5, risk_aversion=1e7).weights)
    weights = cp.Variable(20)
    riskless = [returns @ weights == 0, cp.sum(weights) == 1, cp.sum(cp.neg(weights)) <= 0.5, cp.abs(weights) <= 1]
    assert found @ mean == pytest.approx(cp.Problem(cp.Maximize(mean @ weights), riskless).solve("CLARABEL"), rel=1e-4)


def test_limits_by_name_may_be_traced_and_whole_numbers_take_the_default_precision(x64):
    solve = jx.solver(jp.Problem(MARKET, jp.Constraints(max_weight=0.6), rebalance=jp.Rebalance({}, max_turnover=0.2)))

    def rebalanced(share):
        limits = {"holdings": {NAMES[0]: share, NAMES[1]: 1 - share}, "max_weight": {NAMES[8]: 0.04}}
        return solve(np.arange(9), np.eye(9, dtype=int), risk_aversion=0, **limits).weights

    weights = jax.jit(rebalanced)(0.45)
    assert weights.dtype == np.float64
    np.testing.assert_allclose(weights, [0.35, 0.55, 0, 0, 0, 0, 0, 0.06, 0.04], atol=1e-9)


def test_float32_caps_that_just_fill_the_budget_are_feasible_and_pandas_is_aligned():
    market = jp.samples.market(25)
    solve = jx.solver(jp.Problem(market))
    mean = pd.Series(np.array(market.mean), market.names)
    covariance = pd.DataFrame(market.covariance, market.names, market.names)
    assert solve(mean, covariance, risk_aversion=2.0, max_weight=0.04).feasible
    in_order, reordered = (
        solve(mean[::step], covariance.iloc[::step], risk_aversion=2.0, max_weight=0.3).weights for step in (1, -1)
    )
    assert (in_order == reordered).all() and in_order.max() > 0.1


@pytest.mark.slow
def test_a_sharded_batch_needs_no_communication(start_process):
    script = """
import jax, numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec
import jaxport as jp, jaxport.extend as jx

market = jp.samples.market(9)
problem = jp.Problem(market, jp.Constraints(max_assets=3))
solve = jx.solver(problem)
means = market.mean + np.random.default_rng(0).normal(0, 0.03, (4, 9))
problems = [jp.Problem(jp.Market(mean, market.covariance, market.names), problem.constraints) for mean in means]
expected = [x.weights.reindex(market.names, fill_value=0) for x in jp.optimize(problems, risk_aversion=4)]
batch = jax.jit(jax.vmap(lambda mean: solve(mean, market.covariance, risk_aversion=4.0).weights))
for axis_type in (AxisType.Auto, AxisType.Explicit):
    mesh = jax.make_mesh((2,), ("markets",), axis_types=(axis_type,))
    sharded = jax.device_put(np.float32(means), NamedSharding(mesh, PartitionSpec("markets")))
    compiled = batch.lower(sharded).compile()
    weights = compiled(sharded)
    assert weights.sharding.shard_shape(weights.shape) == (2, 9)
    np.testing.assert_allclose(weights, expected, atol=1e-5)
    assert axis_type is AxisType.Explicit or not any(x in compiled.as_text() for x in ("all-gather", "all-reduce"))
"""
    finish(start_process("-c", script, devices=2))


def test_code_that_is_traced_on_a_cpu_exports_for_cuda_with_no_call_to_the_host():
    text = jax.export.export(jax.jit(jax.vmap(jx.solver(PLAIN), (0, None))), platforms=["cuda"])(
        np.float32(MEANS), np.float32(MARKET.covariance)
    ).mlir_module()
    assert "stablehlo.while" in text and "callback" not in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"mean": MEANS}, "use jax.vmap"),
        ({"mean": "high"}, "only numbers"),
        ({"risk_aversion": 1, "target_return": 0.1}, "not both"),
        ({"max_assets": 5}, "at most the problem's own, 4"),
        ({"target_volatility": 0.1}, "use jaxport.optimize"),
        ({"min_weight": {"nothing": 0.1}}, "Unknown asset"),
        ({"max_asset": 3}, "Did you mean 'max_assets'"),
        ({"holdings": np.zeros(9)}, "Give the problem a Rebalance"),
        ({"max_short": 0.3}, "a max_short above 0"),
        ({"groups": {"banks": (0, 1)}}, "no limit on the group 'banks'"),
        ({"exposures": {"beta": 1}}, "a pair"),
    ],
)
def test_arguments_that_do_not_fit_are_refused(arguments, message):
    with pytest.raises(jp.InputError, match=message):
        jx.solver(PLAIN)(**{"mean": MARKET.mean, "covariance": MARKET.covariance} | arguments)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (replace(PLAIN, market=MARKET.simulate(20), risk="cvar"), "not cvar. Use jaxport.optimize"),
        (jp.Problem(MARKET, jp.Constraints(lots=jp.Lots(1e5, dict.fromkeys(NAMES, 50)))), "no whole lots"),
        (jp.Problem(MARKET, jp.Constraints(max_assets=2, max_weight=0.4)), "reach only 80%"),
    ],
)
def test_problems_that_it_cannot_take_are_refused(problem, message):
    with pytest.raises(jp.InputError, match=message):
        jx.solver(problem)


@pytest.mark.parametrize(
    "state",
    [
        lambda mean: jp.Market(mean, MARKET.covariance),
        lambda mean: jp.Market(dict(zip(NAMES, mean)), MARKET.covariance),
        lambda mean: jp.Market(MARKET.mean, jnp.diag(mean)),
        lambda mean: jp.Market.from_returns(jnp.outer(mean, mean)),
        lambda mean: MARKET.with_mean(mean),
        lambda mean: jp.Constraints(min_weight=mean[0]),
        lambda mean: jp.optimize(PLAIN, risk_aversion=mean[0]),
    ],
)
def test_a_traced_input_elsewhere_points_to_the_solver(state):
    with pytest.raises(jp.InputError, match=r"jaxport\.extend\.solver"):
        jax.jit(state)(MEANS[0])
