"""A bound that a feasible portfolio contradicts is a fault, and must never pass for a proof."""

from dataclasses import replace

import numpy as np
import pytest

import jaxport as jp
from jaxport.solver.methods.method import ExactMethod
from jaxport.solver.parametric_search import ParametricSearch

PRICES = jp.samples.prices(6, days=80)
PROBLEM = jp.Problem(jp.Market.from_prices(PRICES))
FAULT = "fault in jaxport"


def raise_bounds(monkeypatch, share, rows=slice(None)):
    lower_bound = ExactMethod.lower_bound

    def too_high(method, targets):
        bounds = lower_bound(method, targets)
        bounds[rows] *= 1 + share
        return bounds

    monkeypatch.setattr(ExactMethod, "lower_bound", too_high)


@pytest.mark.parametrize("risk", ["variance", "mad"])
def test_one_false_bound_withdraws_every_proof_also_after_saving(risk, monkeypatch, withdrawn_bounds, tmp_path):
    problem = replace(PROBLEM, risk=risk)
    sound = jp.solve(problem, points=3, prove=True)
    raise_bounds(monkeypatch, 1e-5, rows=1)
    with pytest.warns(jp.JaxportWarning, match=FAULT):
        frontier = jp.solve(problem, points=3, prove=True)
    frontier.save(tmp_path)
    for figures in (frontier.figures, jp.Frontier.load(tmp_path).figures):
        assert not figures["proven_optimal"].any() and not (figures["lower_bound"] <= figures[risk]).any()
    assert sound.figures["proven_optimal"].all() and (frontier.weights == sound.weights).all()
    assert len(frontier.run["notes"]) == 1 and "proven" not in repr(frontier)
    withdrawn_bounds.clear()


@pytest.mark.filterwarnings("error")
def test_an_excess_of_rounding_is_no_fault(monkeypatch):
    raise_bounds(monkeypatch, 1e-10)
    figures = jp.solve(PROBLEM, points=3).figures
    assert figures["proven_optimal"].all() and (figures["lower_bound"] <= figures["variance"]).all()


@pytest.mark.parametrize(
    ("optimize", "figure"),
    [(lambda x: x.max_sharpe(), "sharpe_bound"), (lambda x: x.at_volatility(x[1].volatility), "return_bound")],
)
def test_a_bound_under_the_ratio_or_the_return_that_was_reached(optimize, figure, monkeypatch, withdrawn_bounds):
    frontier = jp.solve(PROBLEM, points=3, prove=True)
    prove = ParametricSearch.prove
    monkeypatch.setattr(ParametricSearch, "prove", lambda *arguments: 0.99 * prove(*arguments))
    with pytest.warns(jp.JaxportWarning, match=FAULT):
        figures = optimize(frontier).figures
    assert np.isnan(figures[figure]) and not figures["proven_optimal"]
    withdrawn_bounds.clear()


def test_a_backtest_says_so_once(monkeypatch, withdrawn_bounds):
    raise_bounds(monkeypatch, 1e-3)
    with pytest.warns(jp.JaxportWarning, match=FAULT) as caught:
        result = jp.backtest(PRICES, window=40, every=20)
    assert len(caught) == 1 and (result.rebalances["max_gap_pct"] == np.inf).all()
    withdrawn_bounds.clear()
