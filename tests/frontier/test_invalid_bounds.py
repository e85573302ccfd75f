"""A bound that a feasible portfolio contradicts is a fault, and must never pass for a proof."""

from dataclasses import replace

import numpy as np
import pytest

import jaxport as jp
from jaxport.solver.branch_and_bound import admm, reformulation, scenario_tree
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


@pytest.mark.parametrize("share", [0.001, 10])
@pytest.mark.parametrize(
    ("risk", "modules", "function"),
    [("variance", [admm, reformulation], "bound_nodes"), ("mad", [scenario_tree], "least_risk_in")],
)
def test_false_bounds_inside_a_tree(risk, modules, function, share, monkeypatch, withdrawn_bounds):
    """A tree reports no bound above its incumbent, so these would look like proofs."""
    problem = replace(PROBLEM, constraints=jp.Constraints(max_assets=2), risk=risk)
    assert jp.solve(problem, points=3, prove=True).figures["proven_optimal"].all()
    sound = getattr(modules[0], function)

    def too_high(*arguments):
        found = sound(*arguments)
        return found._replace(bound=found.bound + share * abs(found.bound))

    for module in modules:
        monkeypatch.setattr(module, function, too_high)
    with pytest.warns(jp.JaxportWarning, match=FAULT):
        frontier = jp.solve(problem, points=3, prove=True)
    assert not frontier.figures["proven_optimal"].any()
    assert all(problem.evaluate(weights).feasible for weights in frontier.weights)
    withdrawn_bounds.clear()


def factor_returns(seed):
    rng = np.random.default_rng(seed)
    common = rng.normal(0, 1, (60, 1)) * 0.02 * rng.uniform(0, 1.5, 8)
    return common + rng.normal(0, 1, (60, 8)) * rng.uniform(0.005, 0.04, 8) + rng.normal(0.003, 0.004, 8)


@pytest.mark.filterwarnings("error")
def test_means_that_differ_only_by_rounding_are_no_fault():
    returns = factor_returns(5)
    returns += 0.003 - returns.mean(0)
    problem = jp.Problem(jp.Market(returns.mean(0), np.cov(returns.T)), jp.Constraints(max_assets=3))
    frontier = jp.solve(problem, points=10)
    for portfolio in (frontier.max_sharpe(), frontier.at_return(frontier.figures["return"][-1])):
        assert portfolio.figures["proven_optimal"]


@pytest.mark.filterwarnings("error")
def test_a_steep_end_of_the_frontier_is_no_fault():
    returns = factor_returns(50)
    second, first = np.argsort(returns.mean(0))[-2:]
    returns[:, second] += returns[:, first].mean() * (1 - 1e-5) - returns[:, second].mean()
    market = jp.Market(returns.mean(0), np.cov(returns.T), scenarios=returns)
    problem = jp.Problem(market, jp.Constraints(max_assets=3), risk="semivariance")
    # Under a time limit, rounded relaxations are offered too, and the last falls short of its target by rounding.
    assert jp.solve(problem, points=10, time_limit=600).figures["proven_optimal"].all()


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
