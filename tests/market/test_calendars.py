"""Time zones, weeks of other trading days, holidays and halts, against pandas on the prices that were meant."""

import warnings

import numpy as np
import pandas as pd
import pytest

import jaxport as jp

pytestmark = pytest.mark.filterwarnings("error")

GULF_WEEK = "Sun Mon Tue Wed Thu"


def prices_on(dates, names="ABC", seed=0):
    rng = np.random.default_rng(seed)
    moves = rng.normal(0, 0.01, (len(dates), 1)) + rng.normal(0, 0.005, (len(dates), len(names)))
    return pd.DataFrame(80 * np.cumprod(1 + moves, 0), dates, list(names))


def days_of(weekmask, count=300):
    return pd.bdate_range("2021-01-01", periods=count, freq="C", weekmask=weekmask)


PRICES = prices_on(pd.bdate_range("2021-01-04", periods=300))


def assert_of(market, prices, periods):
    returns = prices.pct_change().iloc[1:]
    assert market.periods_per_year == pytest.approx(periods)
    np.testing.assert_allclose(market.scenarios, returns, atol=1e-14)
    np.testing.assert_allclose(market.mean, periods * returns.mean(), rtol=1e-10)
    np.testing.assert_allclose(market.covariance, periods * returns.cov(), rtol=1e-10)


def joined(prices, zones, hour=0, shown_in="UTC"):
    local = prices.set_axis(prices.index + pd.Timedelta(hours=hour))
    series = [local[name].tz_localize(zone).tz_convert(shown_in) for name, zone in zip(prices, zones)]
    return pd.concat(series, axis=1, sort=True)


@pytest.mark.parametrize(
    ("zones", "hour", "shown_in"),
    [
        (["Asia/Tokyo", "Europe/London", "America/New_York"], 0, "UTC"),
        (["Australia/Sydney", "Asia/Kolkata", "Europe/Berlin"], 0, "UTC"),
        (["Australia/Sydney", "Asia/Tokyo", "Asia/Singapore"], 0, "UTC"),
        (["Europe/London"] * 3, 0, "UTC"),
        (["Asia/Tokyo", "Europe/Zurich", "America/Chicago"], 0, "America/Chicago"),
        (["Asia/Tokyo", "Europe/Zurich", "America/New_York"], 16, "UTC"),
        (["Asia/Tokyo", "Europe/Zurich", "America/New_York"], 16, "Asia/Tokyo"),
    ],
)
def test_exchanges_joined_in_one_time_zone_keep_their_own_days(tmp_path, zones, hour, shown_in):
    table = joined(PRICES, zones, hour, shown_in)
    table.rename_axis("time").melt(ignore_index=False, var_name="ticker", value_name="close").dropna().to_csv(
        tmp_path / "long.csv"
    )
    warnings.filterwarnings("ignore", ".*If they trade on Sundays")
    for source in (table, tmp_path / "long.csv"):
        assert_of(jp.Market.from_prices(source), PRICES, 252)


@pytest.mark.parametrize(("spacing", "periods"), [("W-MON", 52), ("MS", 12)])
def test_so_do_weeks_and_months(spacing, periods):
    prices = prices_on(pd.date_range("2015-01-01", periods=60, freq=spacing))
    table = joined(prices, ["Asia/Seoul", "Europe/Madrid", "America/Toronto"])
    assert_of(jp.Market.from_prices(table), prices, periods)


def test_a_backtest_has_the_exchanges_own_dates():
    table = joined(PRICES, ["Asia/Tokyo", "Europe/London", "America/New_York"])
    plain, zoned = (jp.backtest(prices, window=100, every=90).all_returns for prices in (PRICES, table))
    pd.testing.assert_frame_equal(zoned, plain)


def test_times_that_do_not_show_their_day_are_warned_of():
    coins = prices_on(pd.date_range("2021-01-01", periods=200), "AB")
    with pytest.warns(jp.JaxportWarning, match="late times of A were.*time zone"):
        jp.Market.from_prices(joined(coins, ["Asia/Tokyo", "UTC"]))
    midnights_and_closes = [joined(PRICES[["A"]], ["Asia/Tokyo"]), joined(PRICES[["B"]], ["America/New_York"], 16)]
    with pytest.warns(jp.JaxportWarning, match="late times of A were.*time zone"):
        jp.Market.from_prices(pd.concat(midnights_and_closes, axis=1, sort=True))


def test_closes_on_sundays_stay_there():
    gulf = prices_on(days_of(GULF_WEEK) + pd.Timedelta(hours=15))
    assert jp.backtest(gulf, window=100, every=100).returns.index[-1] == gulf.index[-1]


@pytest.mark.parametrize(
    ("weekmask", "of_prices", "of_returns"),
    [
        (GULF_WEEK, 252, 252),
        ("Sat Sun Mon Tue Wed", 252, 252),
        ("Mon Tue Wed Thu Fri Sat", 302, 302),
        ("Sat Sun Mon Tue Wed Thu", 302, 302),
        ("Mon Tue Wed Thu Fri Sat Sun", 365, 365),
        ("Mon Tue Wed Thu", 202, 252),
    ],
)
def test_a_year_has_as_many_periods_as_its_weeks_have_trading_days(weekmask, of_prices, of_returns):
    prices = prices_on(days_of(weekmask).delete([20, 77, 78, 150]))
    assert_of(jp.Market.from_prices(prices), prices, of_prices)
    assert jp.Market.from_returns(prices.pct_change()).periods_per_year == of_returns


@pytest.mark.parametrize("rows", [1, 3, 7])
@pytest.mark.parametrize("missing", ["auto", "common", "pairwise", "filled"])
def test_a_fall_across_a_holiday_counts(rows, missing):
    prices = PRICES.copy()
    prices.iloc[100:, 0] *= 0.8
    prices.iloc[100 : 100 + rows, 0] = np.nan
    prices.iloc[200:202, 1:] = np.nan
    shared = prices.dropna()
    market = jp.Market.from_prices(prices, missing=missing)
    assert_of(market, shared, 252 * (len(shared) - 1) / 299)
    assert market.scenarios[:, 0].min() < -0.15


@pytest.mark.parametrize(("weekmask", "periods"), [(GULF_WEEK, 202), ("Sat Sun Mon Tue Wed", 151)])
def test_two_weeks_of_trading_days_keep_their_risk_and_their_correlation(weekmask, periods):
    every_day = prices_on(pd.date_range("2021-01-04", "2022-01-05"), "ABCD")
    east = every_day[["A", "B"]].reindex(days_of(weekmask)).dropna()
    west = every_day[["C", "D"]].reindex(days_of("Mon Tue Wed Thu Fri")).dropna()
    prices = pd.concat([east, west], axis=1, sort=True)
    returns = pd.concat([east.pct_change(), west.pct_change()], axis=1, sort=True)
    for market in (jp.Market.from_prices(prices), jp.Market.from_returns(returns)):
        assert_of(market, prices.dropna(), periods)


def test_the_holiday_of_one_among_many_costs_the_others_no_period():
    prices = jp.samples.prices(30, days=200)
    prices.iloc[50:53, 0] = np.nan
    assert_of(jp.Market.from_prices(prices), prices.ffill(), 252)


def test_an_isolated_missing_price_is_missing_data():
    prices = PRICES.copy()
    prices.iloc[40, 1] = np.nan
    np.testing.assert_allclose(jp.Market.from_prices(prices).scenarios, prices.pct_change(fill_method=None).dropna())


@pytest.mark.parametrize(("rows", "counts"), [(20, True), (60, False)])
def test_the_move_across_a_halt_is_named(rows, counts):
    prices = PRICES.copy()
    prices.iloc[100 : 100 + rows, 2] = np.nan
    prices.iloc[100 + rows :, 2] *= 0.7 * prices.iloc[99, 2] / prices.iloc[100 + rows, 2]
    words = "catch up" if counts else "in no figure"
    with pytest.warns(jp.JaxportWarning, match=rf"C -30\.0% on {prices.index[100 + rows].date()}; .*{words}"):
        market = jp.Market.from_prices(prices)
    np.testing.assert_allclose(
        market.scenarios, (prices.ffill() if counts else prices).pct_change(fill_method=None).dropna()
    )


def test_a_market_that_is_shut_at_the_end_stays_and_has_its_last_prices(tmp_path):
    prices = prices_on(PRICES.index, "ABCDE")
    prices.iloc[-6:, :2] = np.nan
    prices.to_csv(tmp_path / "p.csv")
    with pytest.warns(jp.JaxportWarning, match="latest 6 periods are in no scenario, as A, B lack them"):
        problem = jp.load(tmp_path / "p.csv", capital=1e6)
    assert problem.constraints.lots.prices == pytest.approx(dict(prices.ffill().iloc[-1]))


def test_weekend_returns_count_on_the_next_weekday():
    coin = prices_on(pd.date_range("2021-01-04", PRICES.index[-1]), ["coin"], seed=1)
    returns = pd.concat([coin.pct_change(), PRICES.pct_change()], axis=1, sort=True)
    assert_of(jp.Market.from_returns(returns), coin.join(PRICES, how="inner"), 252)


def test_a_crash_that_anothers_missing_return_would_hide_is_named():
    returns = PRICES.pct_change().iloc[1:]
    returns.iloc[70, :2] = [np.nan, -0.2]
    with pytest.warns(jp.JaxportWarning, match=rf"in no scenario.*B on {returns.index[70].date()} \(-0\.2\)"):
        jp.Market.from_returns(returns)
    assert jp.Market.from_returns(returns, missing="filled").scenarios.min() == -0.2


@pytest.mark.parametrize("as_returns", [False, True])
def test_a_benchmark_may_share_the_assets_shut_week(tmp_path, as_returns):
    prices = PRICES.drop(PRICES.index[50:56])
    index = prices.mean(axis=1)
    (index.pct_change() if as_returns else index).to_csv(tmp_path / "index.csv")
    prices[5:].to_csv(tmp_path / "p.csv")
    figures = jp.load(tmp_path / "p.csv", benchmark=tmp_path / "index.csv").evaluate({"A": 1}).figures
    active = (prices["A"].pct_change() - index.pct_change())[6:]
    assert figures["tracking_error"] == pytest.approx(active.std() * 252**0.5)


def test_a_benchmark_runs_between_the_same_closes_as_the_assets():
    prices = PRICES.copy()
    prices.iloc[[30, 31, 90, 91, 92], 0] = np.nan
    index = PRICES.mean(axis=1)
    market = jp.Market.from_prices(prices)
    shared = prices.assign(index=index).dropna().pct_change()
    figures = jp.Problem(market, benchmark=index.pct_change()).evaluate({"A": 1}).figures
    assert figures["tracking_error"] == pytest.approx((shared["A"] - shared["index"]).std() * (252 * 294 / 299) ** 0.5)
