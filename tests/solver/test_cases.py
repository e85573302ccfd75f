"""The benchmark cases, scored by their own judge."""

import numpy as np
import pytest
from support import extended

import jaxport as jp
from benchmarks import buy_in
from benchmarks.cases import CASES, K10

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("optimised")]


def case_and_problem(judge, shared, name):
    path = shared / "cases" / f"{name}.toml"
    return judge.load_case(path), jp.load(path)


@pytest.mark.parametrize("name", CASES)
def test_the_default_solver_matches_the_references(judge, shared, name):
    case, problem = case_and_problem(judge, shared, name)
    score = judge.score(case, jp.solve(problem, targets=case.reference["target_return"]).weights)
    assert score["infeasible"] == 0 and score["reached"] == score["targets"]
    assert score["matched"] >= score["targets"] - 1 and score["max_gap_pct"] < 0.05


@pytest.mark.parametrize("name", ["port2_groups", *extended("port3_k10", "port5_range")])
def test_the_local_bee_colony_covers_the_frontier(judge, shared, name):
    case, problem = case_and_problem(judge, shared, name)
    score = judge.score(case, jp.solve(problem, "mcabc-local").weights)
    assert score["infeasible"] == 0 and score["hv_ratio"] >= (0.995 if name in K10 else 0.98)


@pytest.mark.parametrize("number", range(1, 6))
def test_the_convex_frontier_matches_the_published_one(shared, number):
    problem = jp.load(shared / f"data/orlib/port{number}.txt")
    returns, variances = np.loadtxt(shared / f"data/orlib/portef{number}.txt")[::-1].T
    frontier = jp.convex_frontier(problem, targets=returns)
    found = frontier.figures["variance"][np.searchsorted(frontier.figures["return"], returns - 1e-12)]
    # Both columns are printed to ten decimals, and the frontier's slope carries one rounding into the other.
    # Ours may be lower: near its top, portef4 is up to 9e-10 above the optimum.
    assert (found - variances <= 1e-10 * (2 + abs(np.gradient(variances, returns)))).all()
    assert (variances - found < 1e-9).all() and frontier.figures["proven_optimal"].all()


@pytest.mark.parametrize("name", ["port2_groups", "port5_range", *extended("port2_k10", "port5_k10")])
def test_a_proof_closes_every_target_under_the_references(judge, shared, name):
    case, problem = case_and_problem(judge, shared, name)
    figures = jp.solve(problem, targets=case.reference["target_return"], prove=True).figures
    bounds = figures["lower_bound"][np.searchsorted(figures["return"], case.reference["target_return"] - 1e-10)]
    assert figures["max_gap_pct"].max() <= 0.01 and (bounds <= case.reference["variance"] * (1 + 1e-6)).all()


@pytest.mark.parametrize("name", ["pard200_b", "pard300_a"])
def test_the_default_reaches_the_published_buy_in_optimum(shared, name):
    mandate, target = buy_in.read(stem := shared / "data/buy_in" / name)
    figures = jp.solve(mandate.problem(), targets=[target]).figures
    assert figures["variance"][0] == pytest.approx(buy_in.published(stem), rel=1e-4) and figures["max_gap_pct"][0] < 3
