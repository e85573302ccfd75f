"""Frontiers and portfolios as one handles them in a notebook."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest

import jaxport as jp

NAMES = ["<b>A</b>", "B\x1b[31m", "$C$", "D"]
MARKET = jp.Market([0.04, 0.06, 0.08, 0.1], np.diag([0.01, 0.02, 0.04, 0.08]), NAMES)


@cache
def frontier():
    return jp.solve(jp.Problem(MARKET), points=30)


def test_tables_show_the_figures_and_keep_names_as_text():
    for shown in (frontier(), frontier()[0]):
        text = repr(shown)
        html = shown._repr_html_()
        assert "5.467%" in text and "5.467%" in html and "<b>A</b>" in text and "&lt;b&gt;A&lt;/b&gt;" in html
        assert "\x1b" not in text + html and "<b>A" not in html and "<table>" in html
    assert repr(frontier()).startswith("Frontier(30 portfolios of 4 assets)\n")
    assert "0.05" in repr(jp.Portfolio(pd.Series({"A": 1.0}), {"return": 0.05}))


def test_slices_lists_masks_and_names(tmp_path):
    whole = frontier()
    backwards = pd.Series(np.isin(np.arange(30), [3, 5, 7]))[::-1]
    for rows in (slice(3, 9, 2), [3, 5, 7], np.isin(np.arange(30), [3, 5, 7]), backwards):
        pd.testing.assert_frame_equal(whole[rows].to_frame(), whole.to_frame().loc[[3, 5, 7]].reset_index(drop=True))
    assert len(whole[whole["volatility"] < 0.1]) == (whole.figures["volatility"] < 0.1).sum()
    assert (whole["D"] == whole.weights[:, 3]).all() and len(list(whole)) == 30
    assert whole[np.int64(-1)].weights.to_dict() == pytest.approx({"D": 1})
    whole[-3:].save(tmp_path)
    assert len(jp.Frontier.load(tmp_path)) == 3 and "0 portfolios" in repr(whole[:0]) and len(whole[[]]) == 0
    for call, message in ((lambda: whole["retrun"], "Did you mean 'return'"), (lambda: whole[0.5], "Index a frontier")):
        with pytest.raises(jp.InputError, match=message):
            call()
    with pytest.raises(jp.InputError, match="no portfolios"):
        whole[:0].plot()


def test_a_portfolio_has_its_figures_at_hand():
    best = frontier().max_sharpe(0.01)
    assert (
        best.sharpe() == best.sharpe(0.01) == best.figures["sharpe"] == (best.expected_return - 0.01) / best.volatility
    )
    for table, message in ((best.lots, "no round lots"), (best.trades, "no current holdings")):
        with pytest.raises(jp.InputError, match=message):
            table()


def test_lots_and_trades_merge_with_the_frontier_and_add_up_in_money():
    prices = dict(zip(NAMES, [10, 20, 25, 50]))
    limits = jp.Constraints(lots=jp.Lots(10_000, prices))
    rebalance = jp.Rebalance({"D": 0.6, "$C$": 0.3}, 0.01)
    problem = jp.Problem(MARKET, limits, rebalance=rebalance)
    weights = np.array([[0, 0.99, 0, 0], [0.5, 0, 0.3, 0.19], [0, 0, 0, 0.99]])
    whole = jp.Frontier(problem, weights, {"return": weights @ MARKET.mean}, {})[1:]
    joined = whole.lots().merge(whole.to_frame(), on="portfolio")
    assert list(whole.to_frame().drop(columns=list(whole.figures))) == NAMES and len(joined) == 4
    assert all(row["value"] == pytest.approx(1e4 * row[row["asset"]]) for _, row in joined.iterrows())
    trades = whole[0].trades().set_index("asset")
    assert trades[["current_shares", "shares"]].T.to_dict("list") == {NAMES[0]: [0, 500], "D": [120, -82]}
    np.testing.assert_allclose(trades[["value", "fee"]], [[5000, 50], [-4100, 41]])
    assert pickle.loads(pickle.dumps(whole[1])).lots()["shares"].tolist() == [198]


@pytest.mark.slow
def test_a_count_met_with_token_weights_is_warned_of():
    with pytest.warns(jp.JaxportWarning, match=r"weights of 0\.000001.*min_weight"):
        jp.solve(jp.Problem(MARKET, jp.Constraints(min_assets=3, bounds=dict.fromkeys(NAMES, (0, 1)))), points=3)
    assert jp.solve(jp.Problem(MARKET, jp.Constraints(min_assets=3, min_weight=0.01)), points=3).run["notes"] == []


@pytest.mark.slow
def test_a_floor_that_was_not_kept_is_noted():
    bounds = {"$C$": (0.1, 0.5)}
    (note,) = jp.solve(jp.Problem(MARKET, jp.Constraints(bounds=bounds)), points=3).run["notes"]
    assert "is a buy-in" in note and "none of $C$" in note
    assert jp.solve(jp.Problem(MARKET, jp.Constraints(bounds=bounds, required=["$C$"])), points=3).run["notes"] == []
