"""The highest return in lots of any size, and what a MILP costs a later solve or a user who wants to stop."""

import signal
from itertools import product

import numpy as np
import pytest
from oracles import feasible

import jaxport as jp
from jaxport.problem import milp
from jaxport.problem.feasibility import FeasibleSet
from jaxport.problem.instance import instance_of
from jaxport.problem.statement import mandate_of
from jaxport.runtime import highs
from jaxport.runtime.clock import Clock

MARKET = jp.samples.market(12)
NAMES = MARKET.names
PRICES = dict(zip(NAMES, np.geomspace(3.17, 911.3, 12).round(2)))
HELD = dict.fromkeys(NAMES[:5], 0.2)
VARIANTS = {
    "count": ({"max_assets": 5, "min_weight": 0.05, "max_weight": 0.3}, {}),
    "group": ({"max_weight": 0.15, "groups": [jp.Group("g", NAMES[:4], 0.3, 0.4)]}, {}),
    "turnover": ({"max_weight": 0.3}, {"rebalance": jp.Rebalance(HELD, max_turnover=0.9)}),
    "shorts": ({"max_assets": 6, "max_weight": 0.4, "max_short": 0.3}, {"benchmark": HELD}),
}


@pytest.mark.parametrize("capital", [1e9, 1e11, 1e13, 1e16])
@pytest.mark.parametrize("variant", VARIANTS)
def test_fine_lots_reach_the_continuous_highest_return(variant, capital):
    limits, terms = VARIANTS[variant]
    in_lots, continuous = (
        FeasibleSet(instance_of(jp.Problem(MARKET, jp.Constraints(**limits, lots=lots), **terms)).mandate)
        for lots in (jp.Lots(capital, PRICES), None)
    )
    assert in_lots.highest_return == pytest.approx(continuous.highest_return, abs=1e-6)
    assert in_lots.return_bound is None and in_lots.mandate.allows(in_lots.highest[None]).all()


def test_a_frontier_in_fine_lots_is_whole_and_affordable():
    lots = jp.Lots(3e12, PRICES)
    problem = jp.Problem(MARKET, jp.Constraints(**VARIANTS["count"][0], lots=lots), rebalance=jp.Rebalance(HELD, 0.002))
    frontier = jp.solve(problem, points=3)
    shares = frontier.weights * lots.capital / list(PRICES.values())
    assert len(frontier) == 3 and abs(shares - shares.round()).max() < 1e-3
    assert (frontier.figures["cash"] >= frontier.figures["cost"] - 1e-10).all()


def test_where_the_best_asset_alone_leaves_too_much_cash_a_second_is_bought():
    capital = 1_000_000_450
    prices = {"1": 1000.0, "2": 70.0, "3": 30.0}
    market = jp.Market([0.3, 0.2, 0.1], np.eye(3))
    limits = jp.Constraints(min_weight=0.1, lots=jp.Lots(capital, prices, max_cash=5 / capital))
    found = FeasibleSet(mandate_of(jp.Problem(market, limits)))
    counts = product(range(899_900, 900_001), range(1_428_573, 1_429_000))
    spent = [(1000 * a, 70 * b) for a, b in counts if capital - 5 <= 1000 * a + 70 * b <= capital]
    best = max(0.3 * a + 0.2 * b for a, b in spent) / capital
    assert found.return_bound is None and found.highest_return == pytest.approx(best, abs=2e-8)


def with_lots():
    return jp.Problem(MARKET, jp.Constraints(**VARIANTS["group"][0], lots=jp.Lots(1e5, PRICES)))


def test_only_the_first_solve_with_no_time_waits_for_a_feasible_portfolio(monkeypatch):
    solve = highs.solve
    limits = []

    def slow_to_start(program, options, seconds, *others):
        limits.append(seconds)
        return solve(program, options, seconds, *others) if seconds > 30 else highs.Outcome(None, -np.inf, False)

    monkeypatch.setattr(highs, "solve", slow_to_start)
    problem = with_lots()
    first, second = (FeasibleSet(mandate_of(problem), Clock(time_limit=1)) for _ in range(2))
    assert feasible(problem, np.array([first.highest, second.highest, *second.anchors])).all()
    assert sum(seconds > 30 for seconds in limits) == 1 and second.return_bound >= second.highest_return


def test_a_refusal_is_not_worked_out_twice(monkeypatch):
    groups = [jp.Group("a", NAMES[:2], 0.5), jp.Group("b", NAMES[1:3], max_weight=0.1)]
    problem = jp.Problem(MARKET, jp.Constraints(max_weight=0.3, groups=groups))
    for _ in range(2):
        with pytest.raises(jp.InputError, match="Impossible constraints"):
            jp.solve(problem)
        monkeypatch.setattr(milp, "maximise", None)


def market_split(rows=5):
    """Cornuejols and Dawande's equations in 0-1 variables, which take a MILP solver hours."""
    from scipy.sparse import csr_array

    matrix = np.random.default_rng(0).integers(0, 100, (rows, 10 * rows)).astype(float)
    zeros = np.zeros(10 * rows)
    halves = matrix.sum(1) // 2
    return highs.LinearProgram(zeros, zeros, zeros + 1, zeros == 0, csr_array(matrix), halves, halves)


def test_a_milp_ends_on_request_and_on_ctrl_c():
    outcome = highs.solve(market_split(), {}, np.inf, lambda: True)
    assert outcome.x is None and not outcome.is_final
    checks = []

    def press_once():
        if not checks:
            signal.raise_signal(signal.SIGINT)
        checks.append(False)
        return False

    with pytest.raises(KeyboardInterrupt):
        highs.solve(market_split(), {}, np.inf, press_once)
