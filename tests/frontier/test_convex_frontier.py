"""The relaxation has one definition, which survives saving, and what is derived from a mandate is derived once."""

import gc
import json
import weakref
from collections import Counter
from dataclasses import asdict, replace

import numpy as np
import pytest
from oracles import random_problem

import jaxport as jp
from jaxport.market import returns
from jaxport.problem import instance, milp
from jaxport.problem.convex_problem import relaxed
from jaxport.problem.description import described, problem_from
from jaxport.problem.pieces import pieces_of
from jaxport.problem.scoring import Scorer
from jaxport.problem.statement import mandate_of

MARKET = jp.samples.market(6)
PRICES = dict(zip(MARKET.names, [11, 23, 17, 9, 31, 700]))  # one lot of the last is above the cap


def with_lots(**limits):
    lots = jp.Lots(1000, PRICES, max_cash=0.05)
    return jp.Problem(MARKET, jp.Constraints(max_weight=0.5, lots=lots, **limits))


def test_a_convex_frontier_keeps_its_cash_when_picked_from_and_when_saved(tmp_path):
    convex = jp.convex_frontier(with_lots(max_assets=3, min_weight=0.1), points=4)
    convex.save(tmp_path)
    loaded = jp.Frontier.load(tmp_path)
    assert convex.figures["cash"][0] == pytest.approx(0.05)
    for frontier in (convex, loaded):
        assert (frontier.problem.constraints.lots, frontier.problem.constraints.max_assets) == (None, None)
        for portfolio, row in ((frontier.min_risk(), 0), (frontier.at_return(convex.figures["return"][1]), 1)):
            assert portfolio.figures == pytest.approx(convex[row].figures, abs=1e-9)
        np.testing.assert_allclose(jp.convex_frontier(frontier.problem, points=4).weights, convex.weights, atol=1e-9)
    assert "At most 5% is left in cash" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_other_constraints_on_a_convex_frontiers_problem_are_fully_invested():
    convex = jp.convex_frontier(with_lots(), points=1).problem
    problem = replace(convex, constraints=jp.Constraints(**asdict(convex.constraints)))
    assert jp.solve(problem, points=1).weights.sum() == pytest.approx(1)


def test_only_a_result_that_needs_format_2_is_saved_in_it(tmp_path):
    for version, problem in ((1, jp.Problem(MARKET)), (2, with_lots())):
        jp.convex_frontier(problem, points=2).save(tmp_path / str(version))
        assert json.loads((tmp_path / f"{version}/run.json").read_text())["format_version"] == version


def test_no_lower_bound_is_under_the_convex_frontier():
    problem = with_lots(required=MARKET.names[:1])
    targets = np.linspace(*jp.solve(problem, points=2).figures["return"], 4)[:3]
    convex = jp.convex_frontier(problem, targets=targets)
    excess = jp.solve(problem, targets=targets).figures["lower_bound"] / convex.figures["variance"] - 1
    assert excess[0] < 0.01 and excess.min() > -1e-7
    assert (convex.weights[:, 0] >= 0.011).all() and not convex.weights[:, -1].any()


@pytest.mark.parametrize("seed", range(20))
def test_a_saved_relaxation_lowers_to_the_mandates_own(seed):
    problem = random_problem(seed, rebalance=seed % 2 == 0)
    has_room_for_lots = problem.constraints.min_weight < 0.9 * problem.constraints.max_weight
    if seed % 4 < 2 and has_room_for_lots:
        prices = dict(zip(problem.market.names, [1, 2, 3, 4, 5, 6, 7]))
        problem = replace(problem, constraints=replace(problem.constraints, lots=jp.Lots(10**6, prices, max_cash=0.02)))
    stored = json.loads(json.dumps(described(relaxed(problem))))
    own = mandate_of(problem).relaxation
    loaded = mandate_of(problem_from(problem.market, stored))
    assert own.is_convex and loaded.is_convex and own.max_cash == loaded.max_cash
    for mine, theirs in zip(pieces_of(own), pieces_of(loaded)):
        np.testing.assert_allclose(mine, theirs, atol=1e-12)


def test_a_required_asset_that_is_too_dear_is_blamed_on_the_lots():
    with pytest.raises(jp.InputError, match="no whole number of lots fits the bounds: SYN6"):
        jp.convex_frontier(with_lots(required=["SYN6"]))


def test_editing_the_inputs_of_a_problem_changes_neither_its_portfolios_nor_its_bounds():
    def problem():
        return jp.Problem(MARKET, rebalance=jp.Rebalance(dict.fromkeys(MARKET.names[:2], 0.5), max_turnover=0.6))

    edited = problem()
    edited.constraints.bounds.update(dict.fromkeys(MARKET.names, (None, 0.2)))
    edited.rebalance.holdings.clear()
    assert jp.solve(edited, points=3).to_frame().equals(jp.solve(problem(), points=3).to_frame())


def counting(monkeypatch, owner, name, key=lambda *arguments, **options: None):
    calls = Counter()
    original = getattr(owner, name)

    def counted(*arguments, **options):
        calls[key(*arguments, **options)] += 1
        return original(*arguments, **options)

    monkeypatch.setattr(owner, name, counted)
    return calls


@pytest.mark.slow
def test_each_mandates_highest_return_is_solved_once(monkeypatch):
    problem = with_lots(groups=[jp.Group("pair", MARKET.names[:2], 0.2, 0.6)])
    solved = counting(monkeypatch, milp, "maximise", lambda mandate, goal, *_: (mandate, goal is mandate.net_return))
    frontier = jp.solve(problem, targets=[0.05], runs=2)
    jp.solve(problem, "nsga2", population=20, evaluations=100, refine=True, points=2)
    frontier.max_sharpe()
    mandate = mandate_of(problem)
    highest = {own: count for (own, is_return), count in solved.items() if is_return}
    assert highest == {mandate: 1, mandate.without_lots: 1, mandate.fully_invested: 1}


@pytest.mark.slow
def test_a_solve_lowers_each_objective_once_and_scores_what_it_knows_once(monkeypatch):
    lowered = counting(monkeypatch, instance, "_scaled_table", lambda values, unit, dtype: np.dtype(dtype).name)
    scored = counting(monkeypatch, Scorer, "objectives")
    jp.solve(jp.Problem(MARKET.simulate(50), third="mad"), points=3, effort=0.1)
    # Once for the population and once for the descent; once to choose the starts and once to choose the rows.
    assert lowered == {"float32": 1, "float64": 1} and scored.total() == 2


def test_a_files_kind_and_frequency_are_told_once(monkeypatch, tmp_path):
    jp.samples.prices(3, days=30).to_csv(tmp_path / "prices.csv")
    told = counting(monkeypatch, returns, "kind_of")
    assert jp.load(tmp_path / "prices.csv").market.periods_per_year == 252 and told.total() == 1


@pytest.mark.slow
def test_what_is_remembered_of_a_problem_goes_with_it():
    problem = with_lots()
    jp.solve(problem, points=2)
    references = [weakref.ref(x) for x in (problem, mandate_of(problem), mandate_of(problem).without_lots)]
    del problem
    gc.collect()
    assert [reference() for reference in references] == [None] * 3
