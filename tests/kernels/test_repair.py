import jax
import numpy as np
import pytest
from oracles import feasible, random_problem
from support import extended, plain_problem, quick_only

import jaxport as jp
from jaxport.kernels.conversions import to_slots, to_weights
from jaxport.kernels.random import Stream, run_key
from jaxport.kernels.repair import repair
from jaxport.kernels.slots import Portfolios, as_dense
from jaxport.problem.feasibility import FeasibleSet
from jaxport.problem.statement import mandate_of
from jaxport.problem.tasks import limits_of

repaired = jax.jit(lambda key, limits, candidates: repair(Stream(key), limits, candidates))


def garbage(rng, limits, size=200):
    """Repeated and empty slots, and weights that are negative, huge, NaN or all zero."""
    shape = (size, limits.slots)
    weights = rng.normal(0.2, 0.3, shape) * rng.choice([0, 1e-6, 1, 1, 1, 1e4], (size, 1))
    weights[0, 0] = np.nan
    assets = rng.integers(0, limits.n_assets + 1, shape, dtype=np.int32)
    return Portfolios(assets, np.float32(weights * (assets > 0)))


def check(problem, seed, dense=False):
    limits = limits_of(FeasibleSet(mandate_of(problem)))
    size = len(problem.market)
    if dense:
        limits = limits._replace(anchors=as_dense(limits.anchors, size))
    once = repaired(run_key(seed, 0), limits, garbage(np.random.default_rng(seed), limits))
    weights = to_weights(once, size)
    assert feasible(problem, weights, 2e-5).all()
    np.testing.assert_array_equal(to_weights(repaired(run_key(seed, 1), limits, once), size), weights)
    return weights, limits


@pytest.mark.parametrize("seed", quick_only(range(12), 0, 1, 3) + extended(*range(12, 24)))
def test_repair_is_feasible_and_idempotent_under_random_constraints(seed):
    check(
        random_problem(seed, size=14, held=5, rebalance=seed % 4 == 0, groups=2 * (seed % 3 > 0)),
        seed,
        dense=seed % 5 in (1, 2),
    )


@pytest.mark.parametrize("limits", [{}, {"min_assets": 70, "max_weight": 0.02}, {"max_assets": 1}])
@pytest.mark.parametrize("dense", quick_only([False, True], True))
def test_repair_with_no_count_limit_or_an_extreme_one(limits, dense):
    check(jp.Problem(jp.samples.market(80), jp.Constraints(**limits)), 0, dense)


@pytest.mark.parametrize("dense", quick_only([False, True], False))
def test_most_candidates_are_mended_and_not_replaced(dense):
    market = jp.samples.market(40)
    groups = [jp.Group(f"g{i}", market.names[i::4], 0.1, 0.35, 1, 3) for i in range(4)]
    groups.append(jp.Group("half", market.names[:20], max_weight=0.5))
    limits = jp.Constraints(max_assets=8, min_weight=0.02, max_weight=0.3, groups=groups, required=market.names[:1])
    weights, lowered = check(jp.Problem(market, limits), 0, dense)
    assert (weights[:, None] == to_weights(lowered.anchors, 40)).all(2).any(1).mean() < 0.2


def test_an_optimal_portfolio_is_left_alone():
    problem = plain_problem()
    limits = limits_of(FeasibleSet(mandate_of(problem)))
    weights = np.float32(jp.solve(problem, points=20).weights)
    np.testing.assert_array_equal(to_weights(repaired(run_key(0, 0), limits, to_slots(weights, 5)), 30), weights)
