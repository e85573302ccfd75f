"""A user's own portfolio, and exposures."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from signed_oracles import active_return, feasible, random_problem, risk_of
from support import constrained_problem

import jaxport as jp
from jaxport.inputs.inequalities import exposure_in
from jaxport.problem.feasibility import FeasibleSet
from jaxport.problem.instance import instance_of

MARKET = jp.samples.market(5)
SCORES = dict(zip(MARKET.names, [8, -2, 5, 0, 3]))


@pytest.mark.parametrize("seed", range(12))
def test_figures_and_feasibility_agree_with_the_oracle(seed):
    problem = random_problem(seed, "cvar" if seed % 2 else "variance")
    rng = np.random.default_rng(seed)
    mandate = instance_of(problem).mandate
    weights = np.tile(mandate.weights_of(FeasibleSet(mandate).highest[None]), (12, 1))
    for row, amount in zip(weights[1:], rng.choice([1e-3, 0.03, 0.3], 11)):
        row[rng.choice(np.flatnonzero(row))] -= amount
        row[rng.integers(6)] += amount * (rng.random() < 0.9)
    results = [problem.evaluate(row) for row in weights]
    assert [x.feasible for x in results] == feasible(problem, weights).tolist() and results[0].feasible
    np.testing.assert_allclose([x.figures[problem.risk] for x in results], risk_of(problem, weights), atol=1e-12)
    np.testing.assert_allclose([x.figures["return"] for x in results], [active_return(problem, x) for x in weights])


def test_each_broken_limit_is_named_with_what_the_portfolio_has():
    limits = jp.Constraints(
        max_assets=3,
        min_weight=0.1,
        max_weight=0.6,
        required=["SYN5"],
        excluded=["SYN4"],
        groups=[jp.Group("first", ["SYN1", "SYN2"], max_weight=0.5)],
        exposures=[jp.Exposure("esg", SCORES, at_most=4)],
    )
    problem = jp.Problem(MARKET, limits, rebalance=jp.Rebalance({"SYN5": 1}, max_turnover=1))
    assert problem.evaluate({"SYN1": 0.8, "SYN2": 0.05, "SYN3": -0.1, "SYN4": 0.2}).broken == [
        "the budget (100%): the weights add up to 95%",
        "long only: SYN3 is at -10%",
        "max_turnover 1: it is 2.15",
        "group 'first' (weight 0% to 50%): it is 0.85",
        "exposure 'esg' (at most 4): it is 5.8",
        "required SYN5: SYN5 is at 0%",
        "max_assets 3: 4 are held",
        "min_weight 0.1: SYN2 is at 5%",
        "max_weight 0.6: SYN1 is at 80%",
        "excluded SYN4: SYN4 is at 20%",
    ]


def test_whole_lots_and_their_fees():
    problem = constrained_problem()
    weights = FeasibleSet(instance_of(problem).mandate).highest
    assert problem.evaluate(weights).feasible
    assert any(line.startswith("whole lots") for line in problem.evaluate(weights * 0.999).broken)


def test_weights_in_any_form_and_a_results_own_figures():
    problem = jp.Problem(MARKET, jp.Constraints(max_short=0.2, borrow_cost=0.01), benchmark={"SYN1": 1})
    frontier = jp.solve(problem, points=3)
    row = frontier.weights[1]
    for weights in (frontier[1], frontier[1].weights, dict(frontier[1].weights), row, list(row), pd.Series(row)):
        figures = problem.evaluate(weights).figures
        assert figures == pytest.approx({name: frontier[1].figures[name] for name in figures})
    for weights, message in (([1.0], "or 5 of them"), ({"syn1": 1}, "Did you mean"), ({"SYN1": np.nan}, "finite")):
        with pytest.raises(jp.InputError, match=message):
            problem.evaluate(weights)


def test_names_stay_text():
    result = jp.Problem(jp.Market([0, 0], np.eye(2), ["<b>\x1b", "B"])).evaluate([-1, 2])
    assert "<b>" not in result._repr_html_().partition("<table>")[2] and "\x1b" not in repr(result)


@pytest.mark.parametrize("unit", [1e-7, 1, 1e12])
def test_an_exposure_is_kept_in_any_unit(unit):
    exposure = jp.Exposure("return", {name: unit * x for name, x in SCORES.items()}, -unit, -0.5 * unit)
    frontier = jp.solve(jp.Problem(MARKET, jp.Constraints(exposures=[exposure])), points=4)
    assert frontier.figures["return_exposure"].max() == pytest.approx(-0.5 * unit, rel=1e-9)
    assert frontier.figures["proven_optimal"].all()


@pytest.mark.parametrize("limits", [(1.5, None), (None, -0.5)])
def test_scores_of_zero_and_one_cannot_reach_beyond_them(limits):
    green = jp.Exposure("green", dict(zip(MARKET.names, [1, 1, 0, 0, 0])), *limits)
    with pytest.raises(jp.InputError, match="exposure 'green'"):
        jp.solve(jp.Problem(MARKET, jp.Constraints(exposures=[green])))


def test_an_exposure_needs_a_score_for_all_that_may_be_held():
    limits = jp.Constraints(exposures=[jp.Exposure("esg", pd.Series(SCORES | {"SYN2": np.nan, "OTHER": 1}), 9)])
    with pytest.raises(jp.InputError, match="No esg score for SYN2"):
        jp.Problem(MARKET, limits)
    with pytest.raises(jp.InputError, match=r"all of: exposure 'esg' \(at least 9\)\. "):
        jp.solve(jp.Problem(MARKET, replace(limits, excluded=["SYN2"])))


@pytest.mark.parametrize(
    ("text", "limits"),
    [("a b >= -1e-2", (-0.01, None)), ("6 ≥ a b", (None, 6)), ("a b=0", (0, 0)), ("2>a b>50%", (0.5, 2))],
)
def test_a_limit_as_text(text, limits):
    entry = exposure_in(text)
    assert (entry["column"], entry.get("at_least"), entry.get("at_most")) == ("a b", *limits)


@pytest.mark.parametrize("text", ["esg", "esg>=", "esg>=six", "1<esg>2", "esg=>6"])
def test_a_limit_that_is_none(text):
    with pytest.raises(jp.InputError, match="Expected a limit such as"):
        exposure_in(text)


def test_the_command(command, tmp_path):
    jp.samples.prices(3, days=80).to_csv("prices.csv")
    (tmp_path / "assets.csv").write_text("asset,ESG,shortable\nSYN1,2,no\nSYN2,7,\nSYN3,4,yes\n")
    (tmp_path / "mine.csv").write_text("asset,weight\nSYN1,-0.2\nSYN2,0.7\nSYN3,0.5\n")
    limits = "--assets", "assets.csv", "--limit", "esg>=3", "--limit", "ESG<=6", "--max-short", 0.3
    status, output, _ = command("evaluate", "prices.csv", "--weights", "mine.csv", *limits)
    assert status == 0
    assert output.endswith("long only: SYN1 is at -20%\n  exposure 'esg' (at least 3 and at most 6): it is 6.5\n")
