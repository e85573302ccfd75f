"""Backtests across holidays and other trading weeks, and backtests that are interrupted."""

import signal

import numpy as np
import pandas as pd
import pytest

import jaxport as jp
from jaxport.studies.backtests import batches

pytestmark = pytest.mark.filterwarnings("error::jaxport.JaxportWarning")

PRICES = jp.samples.prices(5, days=200)


@pytest.mark.parametrize("shut", [slice(120, 121), slice(118, 123), slice(114, 121)])
@pytest.mark.parametrize("assets", [1, 3])
def test_a_market_that_is_shut_on_a_date_is_neither_sold_nor_passed_over(shut, assets):
    prices = PRICES.copy()
    prices.iloc[shut, :assets] = np.nan
    plain, with_holiday = (jp.backtest(table, window=60, every=60) for table in (PRICES, prices))
    assert (with_holiday.rebalances["assets_available"] == 5).all()
    assert abs(with_holiday.weights - plain.weights).max(axis=None) < 0.15


def test_the_move_across_a_holiday_falls_on_the_position_from_before_the_date():
    prices = PRICES.copy()
    prices.iloc[119:122, 0] = np.nan
    prices.iloc[122:, 0] *= 0.6
    result = jp.backtest(prices, window=60, every=60)
    last = prices.ffill()
    drifted = result.weights.iloc[0] * last.iloc[120] / last.iloc[60]
    # The order for the first asset is filled when its market opens.
    held = result.weights.iloc[1].copy()
    held.iloc[0] = drifted.iloc[0] / drifted.sum()
    assert abs(held.iloc[0] - result.weights.iloc[1, 0]) > 0.02
    wealth = result.wealth["portfolio"][prices.index[[120, 122]]]
    assert wealth.iloc[1] / wealth.iloc[0] - 1 == pytest.approx(held @ (last.iloc[122] / last.iloc[120] - 1), abs=5e-4)


@pytest.mark.parametrize("blank", [[70, 71, 72, 95], [80]])
def test_a_window_with_gaps_is_the_market_of_its_own_rows(blank):
    prices = PRICES[:150].copy()
    prices.iloc[blank, 1] = np.nan
    index = PRICES.pct_change().mean(axis=1)
    result = jp.backtest(prices, jp.Constraints(max_weight=0.22), 120, 50, benchmark=index, max_turnover=2)
    problem = jp.Problem(jp.Market.from_prices(prices[:121]), jp.Constraints(max_weight=0.22), benchmark=index)
    figures = problem.evaluate(result.weights.iloc[0]).figures
    assert result.rebalances["expected_return"].iloc[0] == pytest.approx(figures["return"], abs=1e-12)

    result = jp.backtest(prices, window=120, every=50)
    safest = jp.solve(jp.Problem(problem.market), points=1)
    np.testing.assert_allclose(result.weights.iloc[0], safest.weights[0], atol=1e-8)
    assert result.rebalances["expected_return"].iloc[0] == pytest.approx(safest["return"][0])


def test_assets_with_another_trading_week_can_be_chosen_on_every_date():
    gulf = PRICES.iloc[:, :2].set_axis(PRICES.index - pd.Timedelta(days=1))
    result = jp.backtest(pd.concat([gulf, PRICES.iloc[:, 2:]], axis=1, sort=True)[1:], window=60, every=21)
    assert (result.rebalances["assets_available"] == 5).all()


def test_an_asset_that_no_date_can_choose_is_named():
    prices = PRICES.assign(weekly=PRICES["SYN1"][::5], young=PRICES["SYN2"][-30:], barred=np.nan)
    with pytest.warns(jp.JaxportWarning) as caught:
        jp.backtest(prices, jp.Constraints(excluded=["barred"]), window=60, every=60)
    assert any("could be chosen on no date: weekly, young. " in str(warning.message) for warning in caught)


def signal_on_date(monkeypatch, date, number):
    decide = batches.Walk.decide
    dates = []

    def signalled(*arguments):
        dates.append(arguments)
        if len(dates) == date:
            signal.raise_signal(number)
        return decide(*arguments)

    monkeypatch.setattr(batches.Walk, "decide", signalled)


def test_ctrl_c_keeps_the_dates_that_are_done(monkeypatch):
    settings = {"window": 60, "every": 20, "cost": 0.01, "benchmark": "SYN5"}
    whole = jp.backtest(PRICES, **settings)
    signal_on_date(monkeypatch, 4, signal.SIGINT)
    with pytest.warns(jp.JaxportWarning, match="interrupted, and has only the first 3 of its 7 dates"):
        part = jp.backtest(PRICES, **settings)
    pd.testing.assert_frame_equal(part.weights, whole.weights[:3])
    pd.testing.assert_frame_equal(part.all_returns, whole.all_returns[:60])


def test_ctrl_c_before_any_date_is_done_acts_as_usual(monkeypatch):
    signal_on_date(monkeypatch, 1, signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        jp.backtest(PRICES, window=60)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_the_command_saves_them_and_ends_as_the_signal_would(monkeypatch, command, number, status):
    PRICES.to_csv("prices.csv")
    signal_on_date(monkeypatch, 3, number)
    assert command("backtest", "prices.csv", "--window", 60, "--out", "out")[0] == status
    saved = jp.Backtest.load("out")
    assert len(saved.weights) == 2 and saved.run["stopped_by"] == number.name
