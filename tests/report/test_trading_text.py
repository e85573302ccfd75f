"""How rules on trades, a cash flow and a concentration limit are shown."""

import json
import re

import numpy as np
import pytest
from support import FIXTURES

import jaxport as jp
from jaxport.cli.terminal import print_summary
from jaxport.frontier.against_convex import backdrop_of
from jaxport.frontier.frontier import result_of
from jaxport.report.constraint_text import constraint_lines


def test_the_report_and_the_summary_give_each_rule_and_an_odd_lot(tmp_path, capsys):
    frontier = jp.Frontier.load(FIXTURES / "result_v7")
    frontier.save(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    data = json.loads(re.search(r'application/json"[^>]*>(.*?)</script>', page, re.DOTALL)[1])
    text = " ".join(data["constraints"])
    for words in (
        "over 25% add up to at most 70%",
        "Whole lots from a capital of 9,000.00",
        "odd lot",
        "0.4% of each purchase and 0.5% of each sale",
        "fixed cost of 5.00 to 9.00",
        "trades is at most 3",
        "least trade is 200.00 to 300.00",
        "largest trade is 1,500.00 to 2,500.00 for D, E",
        "Never traded: A. Never sold: B, E.",
    ):
        assert words in text
    held = data["portfolios"][0]
    frozen = held["assets"].index(0)
    assert (held["lots"][frozen], held["shares"][frozen]) == (10.3, 103)
    print_summary(frontier)
    out = capsys.readouterr().out
    assert "after a withdrawal of 1,000.00" in out and f"{frontier.figures['concentration'][0]:.3%}" in out


def test_amounts_without_a_capital_are_in_percent():
    rebalance = jp.Rebalance({"SYN1": 1}, min_trade=0.002, cash_flow=0.1)
    text = " ".join(constraint_lines(jp.Problem(jp.samples.market(3), rebalance=rebalance)))
    assert "after a deposit of 10%" in text and "least trade is 0.2% of the capital" in text


@pytest.mark.parametrize("benchmark", [None, {"SYN2": 1}])
def test_single_assets_are_drawn_at_their_means_whatever_the_costs(benchmark):
    market = jp.samples.market(3)
    problem = jp.Problem(market, rebalance=jp.Rebalance({"SYN1": 1}, buy_cost=0.02), benchmark=benchmark)
    drawn = backdrop_of(result_of(jp.solve(problem, points=2))).assets["return"]
    np.testing.assert_allclose(drawn, market.mean - (market.mean[1] if benchmark else 0), atol=1e-15)
