"""When a backtest decides and trades, and how far back it looks."""

import numpy as np
import pandas as pd
import pytest

import jaxport as jp

pytestmark = pytest.mark.filterwarnings("error::jaxport.JaxportWarning")

PRICES = jp.samples.prices(3, days=600)


@pytest.mark.parametrize(
    ("every", "period", "days"), [("week", "W", 90), ("month", "M", 200), ("quarter", "Q", 600), ("year", "Y", 600)]
)
def test_calendar_dates_are_the_last_rows_of_their_periods(every, period, days):
    prices = PRICES[:days].drop(pd.to_datetime(["2020-03-31", "2020-04-10"]))
    last_rows = prices.index.to_series().groupby(prices.index.to_period(period)).max()[:-1]
    walk = jp.backtest(prices, window=40, every=every)
    assert list(walk.weights.index) == list(last_rows[last_rows >= prices.index[40]])


def test_a_week_from_sunday_to_thursday_ends_on_thursday():
    gulf = PRICES[:90].shift(-1, "D")
    assert set(jp.backtest(gulf, window=40, every="week").weights.index.day_name()) == {"Thursday"}


@pytest.mark.parametrize("lag", [1, 25])
def test_a_lag_trades_the_same_decisions_later(lag):
    prompt, late = (jp.backtest(PRICES[:150], window=60, every=20, lag=rows) for rows in (0, lag))
    count = len(late.weights)
    assert list(late.weights.index) == list(PRICES.index[60 + lag : 149 : 20])
    assert list(late.rebalances["decided"]) == list(prompt.weights.index[:count])
    np.testing.assert_array_equal(late.weights, prompt.weights[:count])
    growth = PRICES.iloc[80 + lag] / PRICES.iloc[60 + lag]
    assert late.wealth["portfolio"].iloc[20] == pytest.approx(late.weights.iloc[0] @ growth)


def test_an_expanding_window_has_every_earlier_return():
    walk = jp.backtest(PRICES, window=60, every=200, expanding=True)
    for date, weights in walk.weights.iterrows():
        best = jp.optimize(jp.Problem(jp.Market.from_prices(PRICES[:date])))
        np.testing.assert_allclose(weights, best.weights.reindex(weights.index, fill_value=0), atol=1e-9)


@pytest.mark.parametrize("before_listing", [np.nan, PRICES.iloc[100, 0]])
def test_a_listing_joins_an_expanding_window_and_does_not_shorten_it(before_listing):
    prices = PRICES[:300].copy()
    prices.iloc[:100, 0] = before_listing
    counts = []

    def market(date, returns):
        counts.append(returns.count().tolist())
        return jp.Market.from_returns(returns.dropna())

    jp.backtest(prices, window=60, every=60, expanding=True, market=market)
    assert counts == [[60, 60], [120, 120], [80, 180, 180], [140, 240, 240]]
    estimated = jp.backtest(prices, window=60, every=60, expanding=True)
    expected = 252 * prices.mask(prices.isna() | (prices.diff(-1) == 0))[:241].pct_change().mean()
    assert estimated.rebalances["expected_return"].iloc[-1] == pytest.approx(estimated.weights.iloc[-1] @ expected)


@pytest.mark.parametrize(
    ("prices", "options", "message"),
    [
        (PRICES, {"every": "monthly"}, "week, month, quarter, year"),
        (PRICES.to_numpy(), {"every": "month"}, "has no dates"),
        (PRICES[:100], {"every": "year"}, "No year ends"),
        (PRICES[:100], {"lag": 39}, "shorter window or lag"),
        (PRICES, {"every": 5, "lag": 6, "max_turnover": 0.5}, "lag of at most 5"),
    ],
)
def test_refusals(prices, options, message):
    with pytest.raises(jp.InputError, match=message):
        jp.backtest(prices, window=60, **options)
