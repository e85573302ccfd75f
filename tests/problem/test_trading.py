"""What the rules on trades and concentration mean: their figures, their refusals and their conflicts."""

from dataclasses import replace

import numpy as np
import pytest
from trade_oracles import breaches, net_return, random_problem

import jaxport as jp
from jaxport.problem.instance import instance_of
from jaxport.problem.interval_form import interval_form

MARKET = jp.Market([0.04, 0.06, 0.08, 0.1], np.diag([0.01, 0.02, 0.04, 0.09]), list("ABCD"))
HELD = {"A": 0.5, "B": 0.3, "C": 0.2}
LOTS = jp.Lots(10_000, dict.fromkeys("ABCD", 10.0), sizes=10, max_cash=0.03)


def problem_with(constraints=None, **rules):
    return jp.Problem(MARKET, constraints or jp.Constraints(), rebalance=jp.Rebalance(HELD, **rules))


def test_costs_are_those_of_each_side_and_of_each_ticket():
    problem = problem_with(cost=0.01, sell_cost={"A": 0.03}, fixed_cost={"A": 1e-3, "B": 5e-3, "D": 2e-3})
    figures = problem.evaluate({"A": 0.4, "B": 0.3, "C": 0.1, "D": 0.2}).figures
    cost = 0.1 * 0.03 + 0.1 * 0.01 + 0.2 * 0.01 + 1e-3 + 2e-3
    assert figures["trades"] == 3 and figures["cost"] == pytest.approx(cost)
    assert figures["return"] == pytest.approx(0.016 + 0.018 + 0.008 + 0.02 - cost)


@pytest.mark.parametrize(
    "rules, line",
    [
        ({"max_trades": 2}, "max_trades 2: it is 3"),
        ({"min_trade": 0.05}, "min_trade 0.05: 2% of B is sold"),
        ({"max_trade": 0.11}, "max_trade 0.11: 12% of D is bought"),
        ({"frozen": ["A", "C"]}, "frozen A, C: 10% of A is sold"),
        ({"no_sell": ["B", "D"]}, "no_sell B, D: 2% of B is sold"),
    ],
)
def test_evaluate_names_the_rule_and_the_trade_that_breaks_it(rules, line):
    assert problem_with(**rules).evaluate({"A": 0.4, "B": 0.28, "C": 0.2 + 1e-10, "D": 0.12}).broken == [line]


def test_a_position_under_the_least_trade_may_be_closed_but_not_trimmed():
    problem = problem_with(min_trade=0.25)
    assert problem.evaluate({"A": 0.25, "B": 0.3, "D": 0.45}).feasible
    assert not problem.evaluate({"A": 0.25, "B": 0.3, "C": 0.1, "D": 0.35}).feasible


def test_a_weight_on_the_threshold_is_not_over_it():
    problem = jp.Problem(MARKET, jp.Constraints(concentration=(0.2, 0.45)))
    assert problem.evaluate([0.4, 0.2, 0.2, 0.2]).figures["concentration"] == 0.4
    (line,) = problem.evaluate([0.4, 0.21, 0.2, 0.19]).broken
    assert line.endswith("it is 0.61")


def test_a_withdrawal_leaves_a_frozen_position_its_value_and_so_a_larger_weight():
    portfolio = jp.optimize(problem_with(cash_flow=-0.2, frozen=["C"], no_sell=["B"]))
    assert portfolio.weights["C"] == 0.2 / 0.8 and portfolio.weights["B"] == 0.3 / 0.8
    assert portfolio.trades()["trade"].sum() == pytest.approx(1 - 1 / 0.8)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: problem_with(fixed_cost=5), "fixed_cost is a fraction of the capital.*in_money"),
        (lambda: problem_with(cash_flow=-5000), "cash_flow is a fraction of the capital"),
        (lambda: problem_with(fixed_cost=5, in_money=True), "in_money needs a capital"),
        (lambda: problem_with(jp.Constraints(lots=LOTS), cash_flow=-1e4, in_money=True), "leaves nothing"),
        (lambda: problem_with(min_trade=0.2, max_trade=0.1), "min_trade 0.2 is above max_trade 0.1"),
        (lambda: problem_with(max_trades=1.5), "max_trades must be a whole number"),
        (lambda: problem_with(frozen=["E"]), "asset in frozen"),
        (lambda: jp.Constraints(concentration=0.05), r"must be a pair \(threshold, total\)"),
        (lambda: jp.Constraints(concentration=(5, 40)), "write 0.05 for 5%"),
    ],
)
def test_bad_settings_are_refused_with_a_fix(make, message):
    with pytest.raises(jp.InputError, match=message):
        make()


@pytest.mark.parametrize(
    "constraints, rules, message",
    [
        ({"max_weight": 0.25}, {"max_trades": 2, "min_trade": 0.01}, "all of: max_trades 2; max_weight 0.25\\."),
        ({"max_weight": 0.4}, {"frozen": ["A"]}, "frozen A keeps A at 50% or more.*max_weight 0.4"),
        ({"excluded": ["C"]}, {"no_sell": ["C"]}, "no_sell C keeps C at 20% or more.*excluded C"),
        ({"max_assets": 2}, {"max_trade": 0.1}, "all of: max_trade 0.1; max_assets 2\\."),
        ({"concentration": (0.1, 0.5)}, {"min_trade": 0.01}, r"all of: concentration \(weights over 10%[^;]*\)\."),
        ({}, {"cash_flow": -0.5, "max_turnover": 0.3}, "100% of the capital has to be sold"),
        ({}, {"cash_flow": 0.1, "max_trades": 0}, "all of: max_trades 0\\."),
    ],
)
def test_a_conflict_names_just_the_limits_in_it(constraints, rules, message):
    with pytest.raises(jp.InputError, match=message):
        jp.solve(problem_with(jp.Constraints(**constraints), **rules))


def test_methods_that_know_no_intervals_refuse_them():
    with pytest.raises(jp.InputError, match="population methods take no max_trades"):
        jp.solve(problem_with(max_trades=2), "nsga2")
    with pytest.raises(jp.InputError, match="spread cannot be combined with max_trades"):
        own = jp.Objective("spread", lambda weights: (weights**2).sum())
        jp.solve(jp.Problem(MARKET, jp.Constraints(concentration=(0.2, 0.6)), risk=own))


@pytest.mark.parametrize("seed", range(40))
def test_the_intervals_allow_just_what_an_independent_check_does(seed):
    problem, hidden = random_problem(seed, has_lots=seed % 3 == 0)
    mandate = instance_of(problem).mandate
    form = interval_form(mandate)
    table = form.table
    assets = np.arange(table.low.shape[1])
    inside = form.columns.signed(mandate.columns_of(hidden[None])[0])
    rng = np.random.default_rng(seed)
    verdicts = set()
    for moved in range(60):
        choice = form.choice_of(inside)
        weights = inside.copy()
        # One asset goes to an end of any of its intervals, and another pays for that.
        asset, payer = rng.choice(len(hidden), 2, replace=False)
        if moved:
            interval = rng.choice(np.flatnonzero(table.allowed[:, asset]))
            weights[asset] = rng.choice([table.low[interval, asset], table.high[interval, asset]])
            change = inside[asset] - weights[asset]
            weights[payer] += change if form.lot is None else np.rint(change / form.lot[payer]) * form.lot[payer]
            choice = form.choice_of(weights)
        if abs(form.within(weights, choice) - weights).max() > 1e-12 or not table.allowed[choice, assets].all():
            continue
        weights = form.within(weights, choice)
        slopes, intercepts = table.terms(choice)
        totals = slopes @ weights + intercepts.sum(1)
        is_allowed = (abs(totals - totals.clip(table.row_low, table.row_high)) < 1e-10).all()
        own = mandate.weights_of(form.as_columns(mandate, weights)[None])
        assert is_allowed == (set(breaches(problem, own)) <= {"whole lots"})
        net = table.return_offset + table.return_scale * totals[table.return_row]
        assert not is_allowed or net == pytest.approx(net_return(problem, own)[0], abs=1e-12)
        verdicts.add(is_allowed)
    assert True in verdicts


@pytest.mark.parametrize("dust", [1e-12, 1e-7])
def test_a_speck_of_a_holding_takes_no_trade_even_under_a_least_count(dust):
    def least_variance(holdings):
        problem = jp.Problem(MARKET, jp.Constraints(min_assets=2), rebalance=jp.Rebalance(holdings, max_trades=2))
        return jp.solve(problem, points=1, prove=True).figures["variance"][0]

    assert least_variance({"A": 0.5, "D": 0.5 - dust, "C": dust}) == pytest.approx(
        0.01 / 4 + 1 / 4 / (1 / 0.02 + 1 / 0.09), rel=1e-5
    )


def test_a_large_withdrawal_can_have_a_limit_on_its_turnover():
    assert jp.optimize(problem_with(cash_flow=-0.7, max_turnover=2.4)).figures["turnover"] <= 2.4 + 1e-10


@pytest.mark.parametrize(
    "limits, rules",
    [
        ({"max_short": 0.3}, {"holdings": {"A": 0.505, "B": 0.5, "C": -0.005}, "frozen": ["C"]}),
        ({"max_short": 1, "groups": [jp.Group("g", ["C", "D"], -1, -0.5)]}, {"holdings": {}, "cost": 0.02}),
        ({"max_short": 1, "net": 0.2, "required": ["A"], "bounds": {"A": (0.5, None)}}, {"holdings": {}}),
        ({}, {"holdings": HELD, "cash_flow": 5e5, "in_money": True}),
    ],
)
def test_the_convex_frontier_of_a_problem_in_lots_lies_under_it(limits, rules):
    lots = replace(LOTS, max_cash=0.005)
    problem = jp.Problem(MARKET, jp.Constraints(lots=lots, **limits), rebalance=jp.Rebalance(**rules))
    convex, in_lots = (solve(problem, points=1).figures["variance"][0] for solve in (jp.convex_frontier, jp.solve))
    assert 0.8 * in_lots < convex <= in_lots * (1 + 1e-9)
