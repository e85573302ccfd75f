"""Searches that run out of time at any point. The clock here ticks when it is read, so nothing is timed."""

from itertools import count

import numpy as np
import pytest
from oracles import at_targets, feasible

import jaxport as jp
from jaxport.problem import milp
from jaxport.problem.feasibility import FeasibleSet
from jaxport.problem.statement import mandate_of
from jaxport.runtime.clock import Clock
from jaxport.solver import budget, settings
from jaxport.solver.methods import variance_schedule
from jaxport.solver.methods.scenario import ScenarioMethod

pytestmark = pytest.mark.filterwarnings("ignore::jaxport.JaxportWarning")

MARKET = jp.Market.from_prices(jp.samples.prices(14, days=80, seed=2))
LOTS = jp.Lots(20_000, dict(zip(MARKET.names, np.linspace(20, 200, 14))))
LIMITS = {
    "convex": jp.Constraints(max_weight=0.4),
    "count": jp.Constraints(max_assets=3, min_weight=0.1),
    "lots": jp.Constraints(max_assets=3, lots=LOTS, groups=[jp.Group("g", MARKET.names[:5], 0.2, 0.6)]),
}


def ticking(monkeypatch):
    ticks = count()
    monkeypatch.setattr(Clock, "search_seconds", property(lambda _: next(ticks)))


@pytest.mark.parametrize("risk", ["variance", "cdar", "semivariance"])
@pytest.mark.parametrize("limits", LIMITS)
def test_wherever_the_time_runs_out_the_portfolios_are_feasible_and_the_bounds_hold(risk, limits, monkeypatch):
    problem = jp.Problem(MARKET, LIMITS[limits], risk=risk)
    finished = jp.solve(problem, points=3, effort=0.3)
    targets = finished.figures["return"]
    for ticks in (1, 4, 9, 17, 30, 55):
        ticking(monkeypatch)
        frontier = jp.solve(problem, targets=targets, time_limit=ticks, prove=True)
        serving = np.searchsorted(frontier.figures["return"], targets - 1e-9)
        assert feasible(problem, frontier.weights).all() and np.isfinite(at_targets(frontier, targets, risk)).all()
        assert (frontier.figures["lower_bound"][serving] <= finished.figures[risk] * (1 + 1e-9)).all()


def test_no_scenario_is_solved_once_the_time_is_up_and_rounded_relaxations_fill_the_frontier(monkeypatch):
    solves = []
    monkeypatch.setattr("jaxport.solver.convex.scenario_lp.minimum", lambda *arguments: solves.append(arguments))
    monkeypatch.setattr(Clock, "search_seconds", 80.0)  # past the relaxation's share of the limit
    monkeypatch.setattr(ScenarioMethod, "_try_known_supports", lambda self, *_: setattr(self.budget, "expired", True))
    problem = jp.Problem(MARKET, LIMITS["count"], risk="cvar")
    frontier = jp.solve(problem, targets=np.linspace(MARKET.mean.mean(), MARKET.mean.max(), 8), time_limit=100)
    assert not solves and len(frontier) >= 4 and not frontier.figures["proven_optimal"][0]


def test_a_proof_does_not_start_a_factorisation_that_it_has_no_time_for(monkeypatch):
    monkeypatch.setattr(settings, "MOST_FACTORISED_ASSETS", 5)
    monkeypatch.setattr(variance_schedule, "try_other_assets", lambda *_: None)
    monkeypatch.setattr(budget, "_TIMED_SIZE", 5)
    monkeypatch.setattr(budget, "_seconds_to_invert", lambda: 1e3)
    frontier = jp.solve(jp.Problem(MARKET, LIMITS["count"]), points=3, prove=True, time_limit=1000)
    assert frontier.figures["max_gap_pct"][0] > 1 and "stopped at its time limit" in " ".join(frontier.run["notes"])


def test_the_highest_return_gets_a_share_of_the_limit_and_is_sought_again_if_that_cut_it_short(monkeypatch):
    limits = []
    maximise = milp.maximise

    def cut_short(mandate, objective, gap, seconds, *_):
        limits.append(seconds)
        return maximise(mandate, objective, gap)._replace(bound=None if seconds == np.inf else 9.0)

    monkeypatch.setattr(milp, "maximise", cut_short)
    mandate = mandate_of(jp.Problem(MARKET, LIMITS["lots"]))
    assert FeasibleSet(mandate, Clock(time_limit=100)).return_bound == 9
    assert FeasibleSet(mandate).return_bound is None and limits[0] < 50


def test_a_milp_with_no_time_at_all_still_gives_a_feasible_portfolio():
    problem = jp.Problem(MARKET, LIMITS["lots"])
    mandate = mandate_of(problem)
    found = milp.maximise(mandate, mandate.net_return, seconds=0)
    highest = found.bound or mandate.net_return(found.weights)
    assert feasible(problem, found.weights[None]).all() and highest >= FeasibleSet(mandate).highest_return - 1e-6


def test_no_further_run_starts_once_the_time_is_up(monkeypatch):
    ticking(monkeypatch)
    frontier = jp.solve(jp.Problem(MARKET, risk="mad"), points=3, runs=1000, time_limit=200)
    assert frontier.run["search_seconds"] < 300 and frontier.figures["proven_optimal"].all()


def test_a_pick_keeps_the_frontiers_top_where_its_own_milp_falls_short(monkeypatch):
    frontier = jp.solve(jp.Problem(MARKET, LIMITS["lots"], risk="mad"), points=2)

    mandate_of(frontier.problem).milp_results.highest = None
    monkeypatch.setattr(milp, "maximise", lambda *_: milp.Optimum(frontier.weights[0].copy(), bound=9.0))
    top = frontier.figures["return"][-1]
    assert frontier.at_return(top, time_limit=100).expected_return == top


def test_a_pick_warns_of_its_own_stopped_proof_even_if_the_frontier_did(monkeypatch):
    ticking(monkeypatch)
    frontier = jp.solve(jp.Problem(MARKET, LIMITS["count"], risk="cvar"), points=2, prove=True, time_limit=9)
    with pytest.warns(jp.JaxportWarning, match="proof stopped at its time limit"):
        frontier.min_risk()


@pytest.mark.parametrize("limits", ["count", "lots"])
def test_a_pick_is_no_worse_than_any_row_however_soon_it_is_stopped(limits, monkeypatch):
    frontier = jp.solve(jp.Problem(MARKET, LIMITS[limits]), points=7)
    best_ratio = (frontier["return"] / frontier["volatility"]).max()
    for ticks in (1, 6, 20):
        ticking(monkeypatch)
        assert frontier.max_sharpe(time_limit=ticks).sharpe() >= best_ratio - 1e-12
        for row in (frontier[1], frontier[-2]):
            ticking(monkeypatch)
            assert (
                frontier.at_volatility(row.volatility * 1.001, time_limit=ticks).expected_return
                >= row.expected_return - 1e-12
            )
