"""The papers' own repairs, which come before the shared one."""

import numpy as np
import pytest
from plain import hybrid
from plain.common import Case
from support import drawn

import jaxport as jp
import jaxport.extend as jx
from jaxport.kernels.paper_repairs import repair_as_deb, repair_as_mcabc
from jaxport.kernels.task import densely

MARKET = jp.samples.market(30)


@pytest.fixture(params=["slots", "dense"])
def applied(request):
    """Applies a repair to rows of weights, in one layout."""

    def apply(repair, weights, **limits):
        task = jx.task(jp.Problem(MARKET, jp.Constraints(**limits)))
        task = densely(task) if request.param == "dense" else task

        def repaired(rng, task, weights):
            return jx.dense_weights(task, repair(rng, task.limits, jx.from_weights(task, weights)))

        return drawn(repaired, task, np.float32(weights))

    return apply


def rows(first_weights, count=1):
    return np.tile(np.pad(first_weights, (0, 30 - len(first_weights))), (count, 1))


def clean(rng, limits, candidates):
    return repair_as_mcabc(rng, limits, candidates, flatten=False)


def test_the_cleaning_drops_any_member_of_an_overfull_group_however_heavy(applied):
    group = jp.Group("few", MARKET.names[:4], max_assets=2)
    held = applied(clean, rows([0.6, 0.2, 0.05, 0.05, 0.1], 4_000), max_assets=8, min_weight=0.01, groups=[group]) > 0
    assert (held[:, :4].sum(1) == 2).all() and held[:, 4].all()
    np.testing.assert_allclose(held[:, :4].mean(0), 0.5, atol=0.03)


def test_the_cleaning_adds_random_assets_at_random_weights(applied):
    weights = applied(clean, rows([0.5, 0.5], 4_000), min_assets=3, max_assets=8, min_weight=0.001)
    assert ((weights > 0).sum(1) == 3).all() and (weights[:, 2:] > 0).any(0).all()
    np.testing.assert_allclose(np.quantile(weights[:, 2:].max(1), [0.25, 0.5, 0.75]), [0.25, 0.5, 0.75], atol=0.03)


def test_flattening_is_the_printed_formula(applied):
    flattened = applied(
        lambda *x: repair_as_mcabc(*x, flatten=True), rows([0.9, 0.3, 0.01]), max_assets=8, min_weight=0.1
    )
    np.testing.assert_allclose(flattened[0, :3], 0.1 + np.array([0.9, 0.3, 0.1]) / 1.3 * 0.7, rtol=1e-6)


def test_the_mapping_finds_the_point_that_bisection_does_and_keeps_weights_on_their_bounds(applied):
    rng = np.random.default_rng(0)
    case = Case(MARKET.mean, MARKET.covariance, 9, 11, 0.02, 0.2)
    weights = np.array([case.random(rng) for _ in range(300)])
    row = np.arange(300)
    on_floor, on_cap, near_cap = np.argsort(weights == 0, 1, kind="stable")[:, :3].T
    weights[row, on_floor] = 0.02
    weights[row, on_cap] = 0.2
    weights[row, near_cap] = 0.1995
    result = applied(lambda _, *x: repair_as_deb(*x), weights, max_assets=11, min_weight=0.02, max_weight=0.2)
    np.testing.assert_allclose(result, [hybrid.mapped(case, x, halvings=40) for x in weights], atol=2e-4)
    np.testing.assert_allclose(result[row, [on_floor, on_cap, near_cap]].T, [[0.02, 0.2, 0.2]] * 300, atol=1e-7)


def test_the_mapping_leaves_a_feasible_portfolio_alone(applied):
    weights = rows([0.1995, 0.2, 0.2, 0.2, 0.1805, 0.02])
    result = applied(lambda _, *x: repair_as_deb(*x), weights, max_assets=11, min_weight=0.02, max_weight=0.2)
    np.testing.assert_array_equal(result, np.float32(weights))
