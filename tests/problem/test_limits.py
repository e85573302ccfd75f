"""A limit is written once: ones that no constraint makes yet must work in every part that reads the form."""

from dataclasses import replace
from functools import cache

import cvxpy as cp
import jax
import numpy as np
import pytest
from oracles import enumerated, feasible, random_problem
from support import plain_problem

import jaxport as jp
from jaxport.algorithms import ALGORITHMS
from jaxport.kernels.conversions import to_slots, to_weights
from jaxport.kernels.random import Stream, run_key
from jaxport.kernels.repair import repair
from jaxport.problem.feasibility import FeasibleSet
from jaxport.problem.instance import instance_of
from jaxport.problem.limits import Count, Kink, Limit, Row, Total
from jaxport.problem.pieces import RETURN_ROW, pieces_of
from jaxport.problem.statement import mandate_of
from jaxport.problem.tasks import limits_of
from jaxport.solver.budget import Budget
from jaxport.solver.frontier_search import lower_bounds, search_frontier
from jaxport.solver.request import Request, context_of

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")

MARKET = jp.samples.market(7, seed=3)
SCORES = np.array([40.0, -25, 10, 70, -60, 5, 30])  # of either sign, and far from 1
INDEX = np.full(7, 1 / 7)
NEW_LIMITS = {
    "exposure": (
        Limit("exposure", row=Row(Total(SCORES), low=22, high=26)),
        lambda w: [SCORES @ w >= 22, SCORES @ w <= 26],
    ),
    # The sum of the weights above the index's, which has a slope and a breakpoint of its own.
    "overweight": (
        Limit("overweight", row=Row(Total(np.full(7, 0.5), Kink(INDEX, np.full(7, 0.5)), constant=-0.5), high=0.45)),
        lambda w: [cp.sum(cp.pos(w - INDEX)) <= 0.45],
    ),
}
PLAIN = jp.Problem(MARKET, jp.Constraints(max_assets=4, min_weight=0.05))
TRADED = replace(PLAIN, rebalance=jp.Rebalance(dict(zip(MARKET.names, [0.5, 0.3, 0.1, 0.1])), 0.01, 1.2))


def with_limit(problem, limit):
    instance = instance_of(problem)
    return replace(instance, mandate=instance.mandate.adding(limit))


def keeps(more_limits, weights, tolerance=1e-9):
    return np.array([max(x.violation() for x in more_limits(cp.Constant(row))) <= tolerance for row in weights])


@cache
def can_keep(more_limits, held):
    weights = cp.Variable(7)
    held = np.array(held, float)
    limits = [weights >= 0.05 * held, weights <= held, cp.sum(weights) == 1, *more_limits(weights)]
    return cp.Problem(cp.Minimize(0), limits).solve("CLARABEL") == 0


@pytest.mark.parametrize(
    ("name", "problem"),
    [("exposure", PLAIN), pytest.param("overweight", TRADED, marks=pytest.mark.slow)],
    ids=["exposure", "overweight and turnover"],
)
def test_the_default_solver_and_its_bounds_take_a_new_row(name, problem):
    limit, more_limits = NEW_LIMITS[name]
    instance = with_limit(problem, limit)
    top = FeasibleSet(instance.mandate).highest_return
    targets = np.array([-1, top - 0.004, top - 1e-9])
    solution = search_frontier(context_of(instance, Budget()), Request(targets=targets))
    best = enumerated(problem, [*targets, top + 1e-5], more_limits=more_limits)
    assert feasible(problem, solution.weights).all() and keeps(more_limits, solution.weights).all()
    np.testing.assert_allclose(instance.covariance.variances(solution.weights), best[:3], rtol=1e-4)
    bounds = lower_bounds(context_of(instance, Budget()), solution).risks
    assert best[3] == np.inf and (bounds <= best[:3] * (1 + 1e-6)).all()
    assert top < FeasibleSet(mandate_of(problem)).highest_return - 1e-4  # so the limit binds


@pytest.mark.parametrize("name", NEW_LIMITS)
def test_the_repair_mends_candidates_that_break_a_new_row(name):
    limit, more_limits = NEW_LIMITS[name]
    limits = limits_of(FeasibleSet(mandate_of(PLAIN).adding(limit)))
    rng = np.random.default_rng(0)
    weights = rng.permuted(np.c_[0.05 + 0.8 * rng.dirichlet(np.ones(4), 200), np.zeros((200, 3))], axis=1)
    weights = weights[~keeps(more_limits, weights)]
    repairing = jax.jit(lambda candidates: repair(Stream(run_key(0, 0)), limits, candidates))
    repaired = to_weights(repairing(to_slots(np.float32(weights), 4)), 7)
    assert feasible(PLAIN, repaired, 2e-5).all() and keeps(more_limits, repaired, 1e-3).all()
    replaced = (repaired[:, None] == to_weights(limits.anchors, 7)).all(2).any(1)
    mendable = np.array([can_keep(more_limits, tuple(row > 0)) for row in weights])
    assert mendable.sum() > 80 and replaced[mendable].mean() < 0.05


@pytest.mark.slow
def test_a_population_method_keeps_new_rows_exactly():
    (exposure, first), (overweight, second) = NEW_LIMITS.values()
    instance = with_limit(TRADED, exposure)
    instance = replace(instance, mandate=instance.mandate.adding(overweight))
    request = Request(ALGORITHMS["nsga2"], population=20, evaluations=1000)
    weights = search_frontier(context_of(instance, Budget()), request).weights
    assert len(weights) > 5 and feasible(TRADED, weights).all()
    assert keeps(first, weights).all() and keeps(second, weights).all()


def test_a_conflict_report_names_new_limits():
    mandate = mandate_of(PLAIN).adding(NEW_LIMITS["overweight"][0]).adding(NEW_LIMITS["exposure"][0])
    mandate = mandate.adding(Limit("no high scores", count=Count(0, 0, SCORES > 20)))
    with pytest.raises(jp.InputError, match=r"all of: exposure; no high scores\. "):
        _ = FeasibleSet(mandate).highest


@pytest.mark.parametrize("seed", range(20))
def test_the_pieces_give_every_total_exactly(seed):
    """With breakpoints under the floor, between the bounds and over the cap, and two breakpoints for each weight."""
    problem = random_problem(seed, rebalance=True)
    rng = np.random.default_rng(seed)
    second_breakpoint = Total(rng.normal(size=7), Kink(rng.uniform(-0.1, 0.7, 7), rng.random(7)), constant=0.3)
    mandate = mandate_of(problem).adding(Limit("second breakpoint", row=Row(second_breakpoint, high=2)))
    pieces = pieces_of(mandate)
    assets = np.flatnonzero(mandate.eligible & (rng.random(7) < 0.7))
    weights = np.zeros(7)
    weights[assets] = rng.uniform(mandate.floor, mandate.cap)[assets]
    split = pieces.split(weights, assets).reshape(len(assets), -1)
    totals = np.einsum("aj,ajr->r", split, pieces.rows[assets])
    np.testing.assert_allclose(split.sum(1), weights[assets], atol=1e-15)
    centre = pieces.return_offset - mandate.net_return.at_zero
    net_return = mandate.net_return(weights) + centre * (1 - weights.sum())  # the row assumes a full budget
    assert totals[RETURN_ROW] == pytest.approx(pieces.scaled(net_return), abs=1e-12)
    for row, total, high in zip(mandate.rows, totals[2:], pieces.row_high[2:], strict=True):
        assert (high - total) * row.total.steepness == pytest.approx(row.high - row.total(weights), abs=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_feasibility_agrees_with_the_oracle_also_among_some_assets(seed):
    problem = random_problem(seed, rebalance=seed % 2 == 0)
    rng = np.random.default_rng(seed)
    mandate = mandate_of(problem)
    weights = np.tile(FeasibleSet(mandate).highest, (200, 1))
    for row, amount in zip(weights[1:], rng.choice([1e-3, 0.03, 1], 199)):
        giver = rng.choice(np.flatnonzero(row))
        taker = rng.integers(6)
        amount = min(amount, row[giver])
        row[giver] -= amount
        row[taker] += amount
    allowed = mandate.allows(weights)
    assert allowed.tolist() == feasible(problem, weights).tolist() and allowed.any() and not allowed.all()
    assets = np.flatnonzero(weights[:3].any(0) | mandate.required)
    part = mandate.among(assets)
    rows = weights[:3]
    np.testing.assert_allclose(part.violation(rows[:, assets]), mandate.violation(rows), atol=1e-14)
    np.testing.assert_allclose(part.net_return(rows[:, assets]), mandate.net_return(rows), atol=1e-15)


def test_an_asset_whose_lot_is_too_dear_is_blamed_on_the_lots():
    names = plain_problem().market.names
    lots = jp.Lots(1000, dict.fromkeys(names, 10) | {names[0]: 600})
    limits = jp.Constraints(max_weight=0.5, groups=[jp.Group("dear", names[:1], min_weight=0.1)], lots=lots)
    with pytest.raises(jp.InputError, match=r"all of: whole lots .*; group 'dear' .*; max_weight 0\.5\. "):
        jp.solve(jp.Problem(plain_problem().market, limits))


def test_a_count_may_be_an_array_with_no_axes():
    assert jp.Constraints(max_assets=np.array(5)).max_assets == 5
    with pytest.raises(jp.InputError, match="whole number"):
        jp.Constraints(max_assets=np.array(5.5))
