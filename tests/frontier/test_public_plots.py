import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy.optimize import minimize
from support import plain_problem

import jaxport as jp
from jaxport.frontier.against_convex import convex_weights


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def frontier():
    limits = jp.Constraints(max_assets=5, min_weight=0.02, max_weight=0.3)
    return jp.solve(jp.Problem(plain_problem().market, limits), points=5)


def least_variance(market, target):
    rows = [{"type": "eq", "fun": lambda w: w.sum() - 1}, {"type": "ineq", "fun": lambda w: w @ market.mean - target}]
    settings = {"method": "SLSQP", "bounds": [(0, 0.3)] * 30, "constraints": rows, "options": {"ftol": 1e-15}}
    return minimize(lambda w: w @ market.covariance @ w, np.full(30, 1 / 30), **settings).x


def test_each_row_is_compared_with_the_convex_optimum_at_its_own_return(frontier):
    shuffled = frontier[[3, 0, 4, 0, 1]]
    expected = np.array([least_variance(frontier.problem.market, x) for x in shuffled.figures["return"]])
    np.testing.assert_allclose(convex_weights(shuffled), expected, atol=1e-5)
    counts = shuffled.against_convex()
    here = shuffled.weights > 0
    there = expected > 1e-7
    assert counts["dropped"].tolist() == (there & ~here).sum(1).tolist() and counts["dropped"].max() > 3
    assert counts["added"].tolist() == (here & ~there).sum(1).tolist()
    assert counts["in_neither"].tolist() == (~here & ~there).sum(1).tolist()
    assert counts["both_at_cap"][2] == 3 and (counts.sum(axis=1) == 30).all()


def test_the_weights_plot_has_a_point_for_each_asset(frontier):
    points = np.concatenate([x.get_offsets() for x in jp.plots.weights_against_convex(frontier, 1).collections])
    assert sorted(points[:, 1]) == sorted(frontier.weights[1]) and points[:, 0].sum() == pytest.approx(1)
    with pytest.raises(jp.InputError, match="row"):
        jp.plots.weights_against_convex(frontier, 5)


def test_before_and_after_draws_both_frontiers(frontier):
    before = frontier[1:3]
    for drawn, own in zip(jp.plots.before_and_after(before, frontier).collections, (before, frontier), strict=True):
        np.testing.assert_allclose(drawn.get_offsets(), np.c_[own.figures["volatility"], own.figures["return"]])


def test_the_roe_plot_shows_the_ratios_of_the_statements(tmp_path):
    names = [r"$\\bad$"] * 3 + ["B"] * 3
    roa = [0.1, 0.2, 0.3, 0.02, 0.05, 0.03]
    leverage = [2, 2, 2, 3, 4, 5]
    table = pd.DataFrame({"company": names, "year": [2020, 2021, 2022] * 2, "roa": roa, "leverage": leverage})
    market = jp.Market.from_statements(table, correlation=0.2, scenarios=2_000).with_riskless({"bond": 0.01})
    axes = jp.plots.simulated_roe(market, names[0])
    axes[0].figure.savefig(tmp_path / "roe.png")
    assert [ax.get_legend().texts[0].get_text() for ax in axes] == ["Mean 20.0%", "Mean 2.00", "Mean 40.0%"]
    assert [sum(bar.get_height() for bar in ax.patches) for ax in axes] == [2_000] * 3
    with pytest.raises(jp.InputError, match="company"):
        jp.plots.simulated_roe(market, "bond")
    with pytest.raises(jp.InputError, match="from_statements"):
        jp.plots.simulated_roe(market.simulate(100), "B")


def test_a_convex_frontier_with_a_riskless_asset_does_not_differ_from_itself():
    market = jp.Market.from_prices(jp.samples.prices().iloc[:, :15]).with_riskless({"bill": 0.02})
    counts = jp.convex_frontier(jp.Problem(market), points=4).against_convex()
    assert not counts[["added", "dropped"]].any(axis=None) and counts["in_neither"][0] == 15


def test_with_lots_a_holding_is_at_its_cap_if_no_other_lot_fits():
    market = jp.Market([0.1, 0.09, 0.02], np.eye(3) / 25, "ABC")
    lots = jp.Lots(10_000, {"A": 70, "B": 90, "C": 10})
    top = jp.solve(jp.Problem(market, jp.Constraints(max_weight=0.4, lots=lots)), points=2)[-1:]
    assert top.weights.max() < 0.4 and top.against_convex()["both_at_cap"][0] == 2


def test_the_wrong_things_to_plot_are_explained(frontier):
    other = jp.convex_frontier(jp.Problem(jp.samples.market(3)), points=2)
    for draw, message in [
        (lambda: jp.plots.before_and_after(frontier[0], frontier), "needs a Frontier"),
        (lambda: jp.plots.weights_against_convex(frontier[:0], 0), "one portfolio or more"),
        (lambda: jp.plots.before_and_after(other, frontier), "differ in their assets"),
        (lambda: jp.plots.simulated_roe(frontier.problem, "SYN01"), r"as \.market"),
    ]:
        with pytest.raises(jp.InputError, match=message):
            draw()
