"""The branch and bound against enumeration. A good incumbent would hide a false bound, so most tests start badly."""

from dataclasses import replace
from itertools import combinations

import jax
import numpy as np
import pytest
from oracles import bounds_of, enumerated, feasible, net_return, random_market, random_problem
from support import quick_only, tree_from_the_highest_return

import jaxport as jp
from jaxport.problem.cardinality import HELD, UNDECIDED, ZERO
from jaxport.problem.feasibility import FeasibleSet
from jaxport.problem.instance import instance_of
from jaxport.runtime.clock import Clock
from jaxport.solver import settings
from jaxport.solver.branch_and_bound import node_selection, perspective_tree
from jaxport.solver.branch_and_bound.diagonal import split
from jaxport.solver.branch_and_bound.perspective_bound import Nodes
from jaxport.solver.branch_and_bound.reformulation import Reformulation, RestrictedProblem
from jaxport.solver.heuristics import RoundingHeuristic

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


@pytest.fixture
def no_rounding(monkeypatch):
    """Then only the leaves give portfolios, and a node that is wrongly closed loses the optimum."""
    monkeypatch.setattr(RoundingHeuristic, "try_rounding", lambda *_: None)


def spread_targets(problem):
    top = FeasibleSet(instance_of(problem).mandate).highest_return
    lowest = problem.market.mean.min()
    return np.r_[-1, top - np.array([0.3, 0.05, 0]) * (top - lowest)]


@pytest.mark.parametrize("seed", quick_only(range(100, 124), 100, 103))
def test_from_the_worst_start_it_finds_the_optimum_and_no_bound_ever_exceeds_it(seed, no_rounding, monkeypatch):
    monkeypatch.setattr(settings, "WORK_BEFORE_COMPILING", np.inf if seed < 120 else 0)
    problem = random_problem(seed, rebalance=seed % 3 == 1)
    targets = spread_targets(problem)
    best = enumerated(problem, targets - 1e-10)
    tree, unit = tree_from_the_highest_return(problem, targets)
    seen = []
    tree.close_gaps(lambda gap: seen.append(tree.bounds))
    assert (np.array([*seen, tree.bounds]) * unit <= best * (1 + 1e-5) + 1e-9).all()
    np.testing.assert_allclose(tree.incumbents.values * unit, best, rtol=1e-5, atol=1e-9)
    np.testing.assert_allclose(tree.bounds * unit, best, rtol=1e-4, atol=1e-9)
    assert feasible(problem, tree.incumbents.weights).all()


@pytest.mark.parametrize("seed", quick_only(range(6), 0))
@pytest.mark.parametrize(("fewest", "cost"), [(1, 0), (3, 0.02)])
def test_the_cash_that_lots_may_leave_takes_up_no_place_in_a_count(seed, fewest, cost, no_rounding):
    market = random_market(np.random.default_rng(seed), 8, odd=False)
    limits = jp.Constraints(min_assets=fewest, max_assets=3, min_weight=0.1)
    trading = jp.Rebalance(dict.fromkeys(market.names[:4], 0.25), cost)
    in_lots = replace(limits, lots=jp.Lots(1, dict.fromkeys(market.names, 0.01), max_cash=0.1))
    tree, unit = tree_from_the_highest_return(jp.Problem(market, in_lots, rebalance=trading), np.array([-1.0]))
    tree.close_gaps(lambda gap: None)
    # The least risk leaves all the cash that it may, and what fees could take.
    invested = 0.9 - 2 * cost
    best = invested**2 * enumerated(jp.Problem(market, replace(limits, min_weight=0.1 / invested)), [-1])
    np.testing.assert_allclose(tree.bounds * unit, best, rtol=1e-4)


def equal_weights(size, count, seed=2):
    market = jp.Market.from_prices(jp.samples.prices(size, days=3 * size, seed=seed))
    supports = np.array(list(combinations(range(size), count)))
    variances = market.covariance[supports[:, :, None], supports[:, None]].sum((1, 2)) / count**2
    returns = np.asarray(market.mean)[supports].mean(1)
    targets = np.linspace(returns.mean(), returns.max(), 12)
    problem = jp.Problem(market, jp.Constraints(min_weight=1 / count, max_weight=1 / count))
    return problem, targets, np.array([variances[returns >= target - 1e-12].min() for target in targets])


@pytest.mark.slow
def test_a_tree_that_is_restarted_in_parts_agrees_with_enumeration_on_any_number_of_cores(no_rounding, monkeypatch):
    problem, targets, best = equal_weights(36, 5)
    ends = []
    for cores in (1, 3):
        monkeypatch.setattr(perspective_tree, "core_count", lambda cores=cores: cores)
        tree, unit = tree_from_the_highest_return(problem, targets)
        subtrees = []
        tree.close_gaps(lambda gap, tree=tree, subtrees=subtrees: subtrees.append(len(tree.subtrees)))
        np.testing.assert_allclose(tree.incumbents.values * unit, best, rtol=1e-9)
        ends.append((tree.budget.evaluations, tree.bounds.tolist()))
        assert max(subtrees) > 1
    assert ends[0] == ends[1]


@pytest.mark.slow
def test_a_full_memory_changes_the_order_and_not_the_answer(monkeypatch):
    problem, targets, best = equal_weights(36, 5)
    peaks = []
    for most_bytes in (settings.MOST_TREE_BYTES, 0):
        monkeypatch.setattr(settings, "MOST_TREE_BYTES", most_bytes)
        monkeypatch.setattr(node_selection, "batch_size", lambda: 8)
        tree, unit = tree_from_the_highest_return(problem, targets)
        sizes = []
        tree.close_gaps(lambda gap, tree=tree, sizes=sizes: sizes.append(sum(x.queue.size for x in tree.subtrees)))
        np.testing.assert_allclose(tree.bounds * unit, best, rtol=1e-4)
        peaks.append(max(sizes))
    assert peaks[1] < peaks[0]


def random_portfolios(problem, rng, count=40_000):
    low, high = bounds_of(problem)
    held = rng.random((count, len(low))) < 0.5
    extra = rng.dirichlet(np.ones(len(low)), count) * held
    spare = 1 - held @ low
    weights = held * low + extra / np.maximum(extra.sum(1), 1e-9)[:, None] * spare[:, None]
    return weights[feasible(problem, weights) & (weights <= high).all(1)]


@pytest.mark.parametrize("seed", range(12))
def test_a_bound_and_its_choices_hold_at_any_point(seed):
    rng = np.random.default_rng(seed)
    market = random_market(rng, 6)
    groups = [jp.Group("a", market.names[:3], 0.1, 0.8, 1, 2)]
    trading = jp.Rebalance(dict(zip(market.names, [0.02, 0.5, 0.3])), 0.02, 1.5) if seed % 2 else None
    limits = jp.Constraints(min_assets=2, max_assets=4, min_weight=0.1, max_weight=0.7, groups=groups)
    problem = jp.Problem(market, limits, rebalance=trading)
    instance = instance_of(problem)
    weights = random_portfolios(problem, rng)
    target = np.median(returns := net_return(problem, weights))
    weights = weights[returns >= target]
    values = instance.covariance.variances(weights) / instance.variance.scale

    reformulation = Reformulation(instance, instance.mandate)
    restricted = RestrictedProblem(reformulation, np.arange(6), np.ones(6))
    count = 200
    domain = rng.choice([ZERO, UNDECIDED, HELD], (count, 6), p=[0.15, 0.7, 0.15]).astype(np.int8)
    nodes = Nodes(domain, *(np.zeros((count, n), "f") for n in (6, reformulation.n_rows, reformulation.n_sets)))
    rows = np.full(count, reformulation.scaled(target))
    cutoffs = rng.choice(values, count) + 1e-9
    near = restricted.solve(nodes, rows, cutoffs + np.inf, 100).nodes
    noise = 10 ** rng.uniform(-5, 0, (count, 1))
    shaken = Nodes(domain, *((x + noise * rng.normal(size=x.shape)).astype("f") for x in near[1:]))
    found = restricted.bound(shaken, rows, cutoffs)

    def within(domain):
        return ((domain[:, None] == UNDECIDED) | ((domain[:, None] == HELD) == (weights > 0))).all(2)

    wanted = within(domain) & (values < cutoffs[:, None])
    assert (within(found.domain) | ~wanted).all() and (found.domain != domain).any()
    assert (found.bound <= np.where(wanted, values, np.inf).min(1) + 1e-12).all()


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("optimised", [False, True])
def test_what_a_diagonal_leaves_is_convex_on_the_budget_plane(seed, optimised):
    rng = np.random.default_rng(seed)
    covariance = random_market(rng, size := int(rng.integers(3, 40))).covariance * 25
    diagonal, ridge = split(covariance, rng.random(size) if optimised else None)
    plane = np.linalg.qr(np.ones((size, 1)), "complete")[0][:, 1:]
    assert np.linalg.eigvalsh(plane.T @ (covariance + np.diag(ridge - diagonal)) @ plane)[0] > -1e-13
    assert (diagonal >= 0).all() and ridge.max() < 1e-8


def test_the_diagonals_take_most_of_the_assets_own_variance():
    rng = np.random.default_rng(0)
    own = rng.uniform(0.5, 2, 60)
    loadings = rng.normal(1, 0.3, (60, 3))
    for priority in (None, 1 / own):
        assert np.median(split(loadings @ loadings.T + np.diag(own), priority).diagonal / own) > 0.75


@pytest.mark.slow
@pytest.mark.parametrize("traded", [False, True])
def test_the_compiled_kernel_with_its_padding_agrees_with_numpy(traded):
    problem = random_problem(1, size=12, rebalance=True, groups=3)
    instance = instance_of(problem if traded else replace(problem, rebalance=None))
    reformulation = Reformulation(instance, instance.mandate)
    assets = np.flatnonzero(instance.mandate.eligible)
    restricted = RestrictedProblem(reformulation, assets, None)
    domain = np.tile(reformulation.root[assets].astype(np.int8), (3, 1))
    nodes = Nodes(domain, *(np.zeros((3, n), "f") for n in (len(assets), reformulation.n_rows, reformulation.n_sets)))
    arguments = (
        nodes,
        reformulation.scaled(FeasibleSet(instance.mandate).highest_return - np.array([np.inf, 0.02, 0.01])),
        np.full(3, 99.0),
        20,
    )
    with jax.enable_x64():
        on_device = restricted.compiled_solver(Clock())(*arguments)
    np.testing.assert_allclose(on_device.bound, restricted.solve(*arguments).bound, rtol=2e-3)
