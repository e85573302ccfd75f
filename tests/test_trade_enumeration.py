"""Limits on trades, concentration and whole lots, mixed with the other limits, against enumeration."""

import os
from functools import cache

import numpy as np
import pytest
from oracles import SCENARIO_RISKS
from trade_oracles import breaches, highest_return, least_risks, net_return, random_problem, risk_of

import jaxport as jp
from jaxport.solver import settings

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:Solution may be inaccurate")]

# The optima of three rounds are stored.
ROUNDS = int(os.environ.get("JAXPORT_ENUMERATION_ROUNDS", 1))
CASES = [(seed, "variance", False) for seed in range(9 * ROUNDS)]
CASES += [(100 + seed, risk, False) for seed, risk in enumerate(2 * SCENARIO_RISKS)]
CASES += [(seed, "variance", True) for seed in range(6 * ROUNDS)]
CASES += [(100 + seed, risk, True) for seed, risk in enumerate(SCENARIO_RISKS)]
# A proof stops at this gap, and enumeration is far more accurate.
MATCH = 1e-4
ACCURACY = 1e-6
NOISE = 1e-9


def name_of(case):
    seed, risk, has_lots = case
    return f"{seed}-{risk}" + "-lots" * has_lots


@cache
def enumerated(case):
    """Return the problem, targets from none to nearly the highest return, and the least risk at each."""
    problem, hidden = random_problem(*case)
    assert breaches(problem, hidden[None]) == []
    reached = net_return(problem, hidden)
    # Rounding keeps the targets, and so the key of the stored optima, the same on every CPU.
    targets = np.round([-1, reached, 0.1 * reached + 0.9 * highest_return(problem)], 6) - 1e-6
    optima = least_risks(problem, targets)
    assert optima[1] <= risk_of(problem, hidden[None])[0] + NOISE and np.isfinite(optima).all()
    return problem, targets, optima


def assert_optimal(problem, weights, bounds, targets, optima):
    """Check a row of weights and a lower bound for each target."""
    assert breaches(problem, weights) == []
    assert (net_return(problem, weights) >= targets - NOISE).all()
    np.testing.assert_allclose(risk_of(problem, weights), optima, rtol=MATCH, atol=NOISE)
    np.testing.assert_array_less(bounds, optima + ACCURACY * abs(optima) + NOISE)


@pytest.mark.parametrize("prove", [False, True], ids=["default", "prove"])
@pytest.mark.parametrize("case", CASES, ids=name_of)
def test_a_frontier_has_the_enumerated_optima(case, prove):
    problem, targets, optima = enumerated(case)
    frontier = jp.solve(problem, targets=targets, prove=prove)
    assert breaches(problem, frontier.weights) == []
    returns = net_return(problem, frontier.weights)
    np.testing.assert_allclose(frontier.figures["return"], returns, atol=NOISE)
    # The rows rise in risk, so the first that reaches a target is the one for it.
    rows = (returns >= targets[:, None] - NOISE).argmax(1)
    bounds = frontier.figures["lower_bound"][rows]
    assert_optimal(problem, frontier.weights[rows], bounds, targets, optima)
    if prove:
        np.testing.assert_allclose(bounds, optima, rtol=1.01 * MATCH, atol=NOISE)


@pytest.mark.parametrize("case", [case for case in CASES if case[1] == "variance"][1::5], ids=name_of)
def test_the_perspective_bound_proves_the_enumerated_optima_too(case, monkeypatch):
    monkeypatch.setattr(settings, "UNCOMPILED_NODES", 0)  # so few assets would not get that far
    monkeypatch.setattr(settings, "CHANGE_SEARCH_EFFORT", 0.1)
    test_a_frontier_has_the_enumerated_optima(case, prove=True)


@pytest.mark.parametrize("case", CASES[::7], ids=name_of)
def test_a_single_portfolio_is_the_enumerated_optimum(case):
    problem, targets, optima = enumerated(case)
    portfolios = [jp.optimize(problem), *(jp.optimize(problem, target_return=target) for target in targets[1:])]
    weights = np.array([x.weights.reindex(problem.market.names, fill_value=0.0) for x in portfolios])
    assert_optimal(problem, weights, [x.figures["lower_bound"] for x in portfolios], targets, optima)
