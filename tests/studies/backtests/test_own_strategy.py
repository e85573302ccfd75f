"""Backtests of the user's own market and dated inputs, against `optimize`, a ledger of shares and changed futures."""

import numpy as np
import pandas as pd
import pytest

import jaxport as jp
from jaxport.studies.backtests import decision

pytestmark = pytest.mark.filterwarnings("ignore::jaxport.JaxportWarning")

WINDOW = 60
PRICES = jp.samples.prices(8, days=180)
RETURNS = PRICES.pct_change().iloc[1:]
# Rows of the dated tables fall between the decisions, and some of them on weekends.
STAMPS = pd.date_range("2020-01-05", PRICES.index[-1], freq="11D")


def dated_inputs(seed):
    rng = np.random.default_rng(seed)

    def table():
        return pd.DataFrame(rng.random((len(STAMPS), 8)), STAMPS, PRICES.columns)

    members = table().rank(axis=1) > 2
    sizes = (1 + table()) * members
    return {
        "prices": PRICES * np.exp(rng.normal(0, 0.002, PRICES.shape)),
        "universe": members,
        "forecasts": 0.2 * table(),
        "scores": table(),
        "benchmark": sizes.div(sizes.sum(axis=1), axis=0),
        "risk_free": 0.02 * table()["SYN1"],
    }


def mandate(scores):
    size = jp.Exposure("size", scores, -0.02, 0.02, active=True)
    return jp.Constraints(max_active_weight=0.06, exposures=[size])


def shrunk(date, returns):
    covariance = 252 * returns.cov()
    return jp.Market(252 * returns.mean(), (covariance + np.diag(np.diag(covariance))) / 2)


def with_everything(inputs, **settings):
    tables = {key: inputs[key] for key in ("universe", "forecasts", "benchmark", "risk_free")}
    settings |= {"market": shrunk, "risk_aversion": 5, "cost": 0.002}
    return jp.backtest(inputs["prices"], mandate(inputs["scores"]), WINDOW, "month", **tables, **settings)


def ledger(prices, weights, buy_cost=0.0, sell_cost=0.0, fixed_cost=0.0):
    """The wealth on each day, and on each date of trading the weights before it, from shares and cash."""
    shares = pd.Series(0.0, prices.columns)
    cash = 1.0
    wealth = {}
    before = {}
    for date, price in prices.ffill().loc[weights.index[0] :].iterrows():
        wealth[date] = shares @ price + cash
        if date in weights.index:
            before[date] = shares * price / wealth[date]
            trades = weights.loc[date] - before[date]
            fees = (
                buy_cost * trades.clip(lower=0) - sell_cost * trades.clip(upper=0) + fixed_cost * (abs(trades) > 1e-9)
            )
            worth = wealth[date] * (1 - fees.sum())
            shares = worth * weights.loc[date] / price
            cash = worth - shares @ price
    return pd.Series(wealth), pd.DataFrame(before).T


def on_all_names(portfolio):
    return portfolio.weights.reindex(PRICES.columns, fill_value=0)


@pytest.mark.parametrize("most_at_fixed_shape", [0, 256])
def test_each_date_is_one_optimize_of_what_was_last_known(monkeypatch, most_at_fixed_shape):
    monkeypatch.setattr(decision, "_MOST_ASSETS_AT_FIXED_SHAPE", most_at_fixed_shape)
    inputs = dated_inputs(0)
    prices = inputs.pop("prices")
    walk = with_everything(inputs | {"prices": prices})
    wealth, before = ledger(prices, walk.weights, 0.002, 0.002)
    np.testing.assert_allclose(walk.wealth["portfolio"], wealth, rtol=1e-12)
    assert list(walk.weights.index) == list(pd.date_range("2020-03-31", periods=6, freq="BME"))
    for date, weights in walk.weights.iterrows():
        known = {key: table.loc[:date].iloc[-1] for key, table in inputs.items()}
        market = shrunk(date, prices[:date].pct_change()[-WINDOW:]).with_mean(known["forecasts"])
        limits = jp.Constraints(**vars(mandate(known["scores"])) | {"excluded": PRICES.columns[~known["universe"]]})
        rebalance = jp.Rebalance(before.loc[date], 0.002)
        best = jp.optimize(
            jp.Problem(market, limits, rebalance=rebalance, benchmark=known["benchmark"]), risk_aversion=5
        )
        np.testing.assert_allclose(weights, on_all_names(best), atol=1e-6)

    def as_known(table):
        return table.reindex(prices.index, method="ffill").shift().loc[walk.returns.index]

    index = (as_known(inputs["benchmark"]) * prices.pct_change()).dropna().sum(axis=1)
    np.testing.assert_allclose(walk.all_returns["benchmark"], index, atol=1e-15)
    excess = 252 * walk.returns.mean() - as_known(inputs["risk_free"]).mean()
    assert walk.figures.loc["sharpe", "portfolio"] == pytest.approx(excess / walk.returns.std() / 252**0.5)


@pytest.mark.parametrize("changed", ["prices", "universe", "forecasts", "scores", "benchmark"])
@pytest.mark.parametrize("settings", [{}, {"lag": 3, "expanding": True, "max_turnover": 1.5}])
def test_no_decision_changes_when_a_later_input_does(changed, settings):
    inputs = dated_inputs(0)
    third_decision = pd.Timestamp("2020-05-29")
    other = dated_inputs(1)[changed]
    other.loc[:third_decision] = inputs[changed].loc[:third_decision]
    before, after = (with_everything(tables, **settings) for tables in (inputs, inputs | {changed: other}))
    pd.testing.assert_series_equal(*(x.rebalances["expected_risk"][:3] for x in (before, after)), check_exact=True)
    # With a lag, a position that is not traded drifts with the prices after the decision.
    same = 2 if settings and changed == "prices" else 3
    pd.testing.assert_frame_equal(before.weights[:same], after.weights[:same], check_exact=True)
    assert not before.weights[3:].equals(after.weights[3:])


def test_the_function_gets_a_copy_of_the_members_past():
    members = dated_inputs(0)["universe"]
    seen = {}

    def vandal(date, returns):
        seen[date] = returns.copy()
        market = jp.Market(returns.mean().to_numpy(), returns.cov().to_numpy())  # with no names
        returns.iloc[:] = 0
        return market

    walk = jp.backtest(PRICES, None, WINDOW, 30, market=vandal, universe=members)
    for date, returns in seen.items():
        expected = RETURNS.loc[:date, members.loc[:date].iloc[-1]][-WINDOW:]
        pd.testing.assert_frame_equal(returns, expected, check_freq=False, check_index_type=False)
    np.testing.assert_allclose(walk.weights, jp.backtest(PRICES, None, WINDOW, 30, universe=members).weights, atol=1e-9)


def test_a_factor_model_may_cover_a_stock_that_is_too_young_for_the_window():
    prices = PRICES.copy()
    prices.iloc[:80, 0] = np.nan
    loadings = pd.DataFrame({"market": np.linspace(0.2, 1.4, 8)}, PRICES.columns)
    factor = pd.DataFrame([[0.03]], ["market"], ["market"])
    model = jp.Market.from_factors(0.05 * loadings["market"], loadings, factor, 0.04 + 0 * loadings["market"])
    walk = jp.backtest(prices, None, WINDOW, 30, market=lambda date, returns: model)
    without = jp.optimize(jp.Problem(model, jp.Constraints(excluded=["SYN1"])))
    np.testing.assert_allclose(walk.weights[:2], [on_all_names(without), on_all_names(jp.optimize(jp.Problem(model)))])


@pytest.mark.parametrize("periods", [1, 252])
@pytest.mark.parametrize("settings", [{"risk": "cvar"}, {"benchmark": RETURNS.mean(axis=1), "max_turnover": 0.2}])
def test_the_window_serves_as_scenarios(settings, periods):
    def moments(date, returns):
        return jp.Market(periods * returns.mean(), periods * returns.cov())

    limits = jp.Constraints(excluded=["SYN2"])
    own, estimated = (jp.backtest(PRICES, limits, WINDOW, 60, market=x, **settings) for x in (moments, None))
    np.testing.assert_allclose(own.weights, estimated.weights, atol=1e-7)


@pytest.mark.parametrize("failure", [lambda: 1 / 0, lambda: None, lambda: jp.Market([np.nan], [[1]])])
def test_an_error_in_the_function_names_its_date_and_keeps_the_earlier_ones(failure, tmp_path):
    def failing_from(day):
        return lambda date, returns: failure() if date >= pd.Timestamp(day) else shrunk(date, returns)

    whole = jp.backtest(PRICES, None, WINDOW, "month", market=shrunk, lag=1, max_turnover=0.1)
    with pytest.warns(
        jp.JaxportWarning, match="first 3 of its 6 dates, since the market function failed on 2020-06-30"
    ):
        part = jp.backtest(PRICES, None, WINDOW, "month", market=failing_from("2020-06-01"), lag=1, max_turnover=0.1)
    pd.testing.assert_frame_equal(part.weights, whole.weights[:3])
    pd.testing.assert_frame_equal(part.all_returns, whole.all_returns[:"2020-07-01"])
    part.save(tmp_path)
    assert "2020-06-30" in jp.Backtest.load(tmp_path).run["error"] and "ended by an error" in repr(part)
    with pytest.raises(jp.InputError, match="failed on 2020-03-31") as caught:
        jp.backtest(PRICES, None, WINDOW, "month", market=failing_from("2020-01-01"))
    assert caught.value.__cause__ is not None


def leaving(name, start, end=None):
    members = pd.DataFrame(True, PRICES.index, PRICES.columns)
    members.iloc[start:end, PRICES.columns.get_loc(name)] = False
    return members


def test_a_leaver_is_sold_at_its_price_even_on_a_date_with_no_portfolio():
    limits = jp.Constraints(required=["SYN1"], min_weight=0.2)
    walk = jp.backtest(PRICES, limits, WINDOW, 30, universe=leaving("SYN1", 100), cost=0.01)
    wealth, before = ledger(PRICES, walk.weights, 0.01, 0.01)
    np.testing.assert_allclose(walk.wealth["portfolio"], wealth, rtol=1e-12)
    assert list(walk.infeasible.index) == list(PRICES.index[120::30]) and not walk.weights["SYN1"][2:].any()
    assert walk.turnover.iloc[2] == pytest.approx(before["SYN1"].iloc[2])


def test_prices_that_stop_while_an_asset_is_no_member_book_no_jump():
    prices = PRICES.copy()
    prices.iloc[75:140, 0] = np.nan
    prices.iloc[140:, 0] *= 3
    walk = jp.backtest(prices, None, WINDOW, 30, universe=leaving("SYN1", 75, 140))
    assert walk.weights["SYN1"].iloc[0] > 0.05
    np.testing.assert_allclose(walk.wealth["portfolio"], ledger(prices, walk.weights)[0], rtol=1e-12)


def test_an_asset_waits_for_its_first_forecast_and_the_walk_for_the_first_row():
    forecasts = pd.DataFrame(0.05, PRICES.index[[70, 125]], PRICES.columns).assign(SYN1=[np.nan, 5], SYN2=[4, np.nan])
    with pytest.warns(jp.JaxportWarning, match="no forecast or score yet.*SYN1, on 2020-05-06"):
        walk = jp.backtest(PRICES, jp.Constraints(max_weight=0.5), WINDOW, 30, forecasts=forecasts, risk_aversion=1)
    assert list(walk.weights.index) == list(PRICES.index[90::30])
    np.testing.assert_allclose(walk.weights[["SYN1", "SYN2"]], [[0, 0.5], [0, 0.5], [0.5, 0.5]], atol=1e-12)


def test_a_ratio_is_over_the_rate_of_its_date():
    rates = pd.Series([0.0, 0.3], PRICES.index[[0, 100]])
    walk = jp.backtest(PRICES, None, WINDOW, 60, goal="max_sharpe", risk_free=rates)
    for row, rate in enumerate(rates):
        fixed = jp.backtest(PRICES, None, WINDOW, 60, goal="max_sharpe", risk_free=rate)
        assert (abs(walk.weights - fixed.weights).max(axis=1) < 1e-9).tolist() == [row == 0, row == 1]


@pytest.mark.parametrize("lag", [0, 2])
def test_limits_on_trades_hold_in_the_ledger(lag):
    costs = {"buy_cost": 0.001, "sell_cost": 0.003, "fixed_cost": 1e-4}
    rules = {"max_trades": 2, "min_trade": 0.03, "max_trade": 0.1, "frozen": ["SYN3"], "no_sell": ["SYN4"]}
    members = leaving("SYN1", 100) & leaving("SYN3", 80)
    start = dict.fromkeys(PRICES.columns, 1 / 8)
    walk = jp.backtest(
        PRICES, None, WINDOW, 30, lag=lag, universe=members, holdings=start, risk_aversion=3, **costs, **rules
    )
    wealth, before = ledger(PRICES, walk.weights, **costs)
    trades = (walk.weights - before)[1:].where(lambda trade: abs(trade) > 1e-9, 0)
    # The ledger starts from cash, so it pays more on the first date.
    np.testing.assert_allclose(walk.returns[1:], wealth.pct_change()[2:], atol=1e-13)
    assert walk.infeasible.empty and not walk.weights["SYN1"][2:].any() and walk.weights["SYN3"].all()
    assert not trades["SYN3"].any() and (trades["SYN4"] >= 0).all() and (walk.weights >= 0).all(axis=None)
    chosen = trades.drop(columns="SYN1")
    assert chosen.astype(bool).sum(axis=1).max() == 2 and abs(chosen).max(axis=None) <= 0.1 + 1e-9 + 0.01 * lag
    np.testing.assert_allclose(walk.weights.sum(axis=1), 1)


def test_a_move_during_the_lag_turns_no_purchase_into_a_sale():
    prices = PRICES.copy()
    prices.iloc[WINDOW + 1 :] *= np.tile([1.3, 0.8], 4)
    start = dict.fromkeys(prices, 1 / 8)
    prompt, late = (jp.backtest(prices, None, WINDOW, 500, lag=x, holdings=start, max_trade=0.01) for x in (0, 1))
    growth = prices.iloc[WINDOW + 1] / prices.iloc[WINDOW]
    np.testing.assert_allclose(late.weights - growth / growth.sum(), prompt.weights - 1 / 8, atol=1e-9)


def test_limits_on_trades_give_way_only_to_invest_a_leavers_proceeds():
    with pytest.warns(jp.JaxportWarning, match="they were raised.*on 2020-06-17"):
        walk = jp.backtest(PRICES, None, WINDOW, 30, universe=leaving("SYN1", 100), max_trade=0.005)
    trades = abs(walk.weights - ledger(PRICES, walk.weights)[1]).drop(columns="SYN1")
    assert walk.infeasible.empty and (trades.max(axis=1)[1:] > 0.005 + 1e-9).tolist() == [False, True, False]
    np.testing.assert_allclose(walk.weights.sum(axis=1), 1)


def test_the_function_and_the_tables_keep_the_clock_and_the_labels_of_the_prices():
    tokyo = PRICES.shift(15, "h").tz_localize("Asia/Tokyo").set_axis(range(101, 109), axis=1)
    members = pd.DataFrame(True, PRICES.index, tokyo.columns).shift(9, "h").tz_localize("America/New_York")
    members.iloc[WINDOW:, 0] = False  # at 22:00 in Tokyo, after the first decision

    def market(date, returns):
        assert returns.index[-1] == date
        return jp.Market.from_prices(tokyo.loc[returns.index, returns.columns])

    for universe in (members, members.stack(), members.stack().rename_axis(["date", "id"]).reset_index(name="member")):
        walk = jp.backtest(tokyo, None, WINDOW, 60, universe=universe, market=market)
        assert walk.rebalances["assets_available"].tolist() == [8, 7]


@pytest.mark.parametrize("net", [0, 0.8, 1.5])
def test_weights_add_up_to_the_net_on_every_date(net):
    falling = PRICES.mul(np.exp(-0.002 * np.arange(len(PRICES))), axis=0)
    limits = jp.Constraints(net=net, max_short=0.5, max_weight=0.6)
    walk = jp.backtest(falling, limits, WINDOW, 30, risk_aversion=2, cost=0.01, max_turnover=0.4, risk_free=0.02)
    np.testing.assert_allclose(walk.wealth["portfolio"], ledger(falling, walk.weights, 0.01, 0.01)[0], rtol=1e-12)
    np.testing.assert_allclose(walk.weights.sum(axis=1), net, atol=1e-9)
    assert walk.turnover[1:].max() == pytest.approx(0.4)
    figures = walk.figures["portfolio"]
    assert figures["sharpe"] == pytest.approx((figures["return"] - 0.02 * net) / figures["volatility"])


def test_costs_restrain_a_choice_by_risk_aversion():
    free, dear = (jp.backtest(PRICES, None, WINDOW, 30, risk_aversion=50, cost=cost) for cost in (0, 0.2))
    assert dear.turnover[1:].sum() < 0.75 * free.turnover[1:].sum()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"market": jp.samples.market(8)}, "must be a function"),
        ({"market": shrunk, "estimator": "factor"}, "Leave out the estimator"),
        ({"market": lambda date, returns: jp.Market({"X": 0}, [[1]])}, "names X, which have no prices"),
        ({"universe": leaving("SYN1", 0).add_suffix(" US")}, "Did you mean 'SYN1'"),
        ({"forecasts": {"SYN1": 0.1}}, "Give the table of forecasts by date"),
        ({"universe": leaving("SYN1", 0).shift(5, "YS")}, "Nothing is known of the universe"),
        ({"benchmark": PRICES}, "weights for 2020-01-01 sum to"),
        ({"constraints": jp.Constraints(max_active_weight=0.1), "benchmark": "SYN1"}, "benchmark of weights"),
        ({"scores": PRICES}, "jaxport.Exposure"),
        ({"cash_flow": 0.1}, "Leave out cash_flow"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(jp.InputError, match=message):
        jp.backtest(PRICES, **{"window": WINDOW} | options)


def test_one_problem_takes_no_scores_by_date():
    with pytest.raises(jp.InputError, match="only a backtest takes by date"):
        jp.Problem(jp.Market.from_prices(PRICES), jp.Constraints(exposures=[jp.Exposure("x", PRICES, 0)]))


def test_the_command_takes_every_dated_table_as_a_file(command):
    inputs = dated_inputs(0)
    for name, table in inputs.items():
        table.to_csv(f"{name}.csv")
    inputs["benchmark"].stack().rename_axis(["date", "ticker"]).rename("weight").to_csv("benchmark.csv")
    tables = {key: inputs[key] for key in ("universe", "forecasts", "benchmark", "risk_free")}
    flags = [word for key in tables for word in (f"--{key.replace('_', '-')}", f"{key}.csv")]
    flags += ["--scores", "size=scores.csv", "--active-limit", "size>=-0.02", "--active-limit", "size<=0.02"]
    flags += ["--max-active-weight", 0.06, "--window", WINDOW, "--every", "Month", "--lag", 1, "--expanding"]
    status, output, error = command("backtest", "prices.csv", *flags, "--risk-aversion", 5, "--out", "out")
    assert status == 0 and "At each month's end, the most return less 5 times the risk" in output, error
    limits = mandate(inputs["scores"])
    expected = jp.backtest(inputs["prices"], limits, WINDOW, "month", lag=1, expanding=True, risk_aversion=5, **tables)
    saved = jp.Backtest.load("out")
    pd.testing.assert_frame_equal(saved.rebalances, expected.rebalances, atol=1e-9)
    pd.testing.assert_frame_equal(saved.figures, expected.figures)
    assert pd.read_csv("out/rebalances.csv")["decided"][0] == "2020-03-31"
    assert "No limit uses" in command("backtest", "prices.csv", "--scores", "x=scores.csv", "--out", "other")[2]
    assert "--forecasts" in command("backtest", "prices.csv", "--means", "forecasts.csv", "--out", "other")[2]
