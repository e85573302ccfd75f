import html
import re

import numpy as np
import pytest
from support import page_as_drawn

import jaxport as jp

NAMES = ["</script><b>", "<!--", "{{data}}", "$x_^$", "=1+1"]


@pytest.fixture(scope="module")
def frontier():
    market = jp.Market(np.linspace(0.02, 0.1, 5), np.diag(np.linspace(0.01, 0.05, 5)), NAMES, notes=["<img src=x>"])
    return jp.solve(jp.Problem(market), points=9)


def test_the_page_draws_itself_offline_and_responds_to_a_click(frontier, tmp_path):
    frontier.save(tmp_path / "out")
    body = page_as_drawn(tmp_path / "out/report.html", "circle.pick")
    assert "Portfolio 1 of 9" in body and body.count("<svg") == 4
    assert "<b>" not in body and "<img" not in body
    holdings = body.partition('id="holdings"')[2].partition("</table>")[0]
    for name, weight in frontier[0].weights.items():
        assert re.search(f"<td>{re.escape(html.escape(name))}</td><td[^>]*>{100 * weight:.2f}%", holdings)


def test_the_plot_shows_the_frontier_the_convex_one_and_the_assets(frontier):
    axes = frontier.plot()
    axes.figure.canvas.draw()
    assert len(axes.get_legend().get_texts()) == 3
    np.testing.assert_array_equal(
        axes.collections[1].get_offsets(), np.c_[frontier.figures["volatility"], frontier.figures["return"]]
    )


def test_the_page_shows_short_positions_the_benchmark_and_the_holdings(frontier, tmp_path):
    limits = jp.Constraints(max_short=0.3, max_weight=0.8)
    holdings = jp.Rebalance({NAMES[0]: 1})
    problem = jp.Problem(frontier.problem.market, limits, rebalance=holdings, benchmark={NAMES[1]: 1})
    jp.solve(problem, targets=[0.07]).save(tmp_path / "out")
    body = page_as_drawn(tmp_path / "out/report.html", "circle.pick")
    assert "<title>Benchmark</title>" in body and "<title>Current holdings</title>" in body and "<b>" not in body
    assert "The current holdings break max_weight 0.8" in body and re.search(r"<td[^>]*>-\d+\.\d\d%", body)
