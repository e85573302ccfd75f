"""A benchmark in each of its forms, against sums over the history itself."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from signed_oracles import feasible, risk_of

import jaxport as jp

PRICES = jp.samples.prices(8, days=260)
RETURNS = PRICES.pct_change().iloc[1:]
INDEX = (RETURNS.mean(axis=1) + np.random.default_rng(0).normal(0, 0.002, len(RETURNS))).rename("index")
LEVELS = pd.concat([pd.Series(100.0, PRICES.index[:1]), 100 * (1 + INDEX).cumprod()]).rename("IDX")
MARKET = jp.Market.from_prices(PRICES)
MINE = dict(zip(MARKET.names, [0.5, 0.3, 0.1]))  # the rest is cash


def check_against(problem, assets, index, periods=252):
    active = assets[list(MINE)] @ list(MINE.values()) - index
    figures = problem.evaluate(MINE).figures
    assert figures["tracking_error"] == pytest.approx(active.std() * periods**0.5, rel=1e-9)
    assert figures["return"] == pytest.approx(active.mean() * periods, rel=1e-9)
    assert figures["total_return"] == pytest.approx((active + index).mean() * periods, rel=1e-9)


@pytest.mark.parametrize(
    "benchmark",
    [
        INDEX,
        LEVELS.pct_change(),
        INDEX[::-1],
        INDEX.to_numpy(),
        INDEX.to_frame(),
        INDEX.set_axis(INDEX.index.strftime("%Y-%m-%d")),
        INDEX.set_axis(INDEX.index + pd.Timedelta(hours=16)),
        pd.concat([pd.Series(0.01, pd.bdate_range(end="2020-01-01", periods=9)), INDEX]),
    ],
    ids=["series", "first is NaN", "reversed", "array", "frame", "dates as text", "with hours", "longer"],
)
def test_a_series_of_returns(benchmark):
    check_against(jp.Problem(MARKET, benchmark=benchmark), RETURNS, INDEX)


def test_weights_by_asset():
    weights = pd.Series(np.arange(1, 9) / 36, MARKET.names)
    for benchmark in (weights[::-1], weights.to_dict(), weights.to_numpy()):
        check_against(jp.Problem(MARKET, benchmark=benchmark), RETURNS, RETURNS @ weights)


def test_a_column_is_not_held():
    problem = jp.Problem(jp.Market.from_prices(PRICES.join(LEVELS)), benchmark="IDX")
    check_against(problem, RETURNS, INDEX)
    by_column, by_series = (jp.solve(x, points=3) for x in (problem, jp.Problem(MARKET, benchmark=INDEX)))
    np.testing.assert_allclose(by_column.weights, np.pad(by_series.weights, ((0, 0), (0, 1))), atol=1e-8)


def test_a_daily_series_is_compounded_and_months_match_whatever_their_stamps():
    months = PRICES.resample("ME").last()[:-1]
    index = LEVELS.resample("ME").last()[:-1].pct_change().iloc[1:]
    market = jp.Market.from_prices(months)
    with pytest.warns(jp.JaxportWarning, match="30 days from the assets', and were matched by month"):
        check_against(jp.Problem(market, benchmark=index.to_period("M")), months.pct_change().iloc[1:], index, 12)
    for benchmark in (INDEX, index.set_axis(index.index - pd.Timedelta(days=2))):
        check_against(jp.Problem(market, benchmark=benchmark), months.pct_change().iloc[1:], index, 12)
    fridays = PRICES[PRICES.index.day_of_week == 4]
    weekly = jp.Problem(jp.Market.from_prices(fridays), benchmark=INDEX)
    check_against(weekly, fridays.pct_change().iloc[1:], LEVELS[fridays.index].pct_change().iloc[1:], 52)


@pytest.mark.parametrize(
    ("rule", "as_returns"), [("first closes", False), *product(["MS", "ME", "W-MON", "W-FRI"], [False, True])]
)
def test_the_assets_dates_may_be_closes_or_name_their_periods(rule, as_returns):
    whole = PRICES.join(LEVELS)
    if rule == "first closes":
        coarse = whole.groupby(whole.index.to_period("M")).head(1)[1:-1]
    else:
        stamps = {"label": "left", "closed": "left"} if rule == "W-MON" else {}
        coarse = whole.resample(rule, **stamps).last()[1:-1]
    returns = coarse.pct_change().iloc[1:]
    assets = returns[PRICES.columns]
    market = jp.Market.from_returns(assets) if as_returns else jp.Market.from_prices(coarse[PRICES.columns])
    check_against(jp.Problem(market, benchmark=INDEX), assets, returns["IDX"], 52 if "W" in rule else 12)


def test_part_of_a_period_does_not_pass_for_the_whole():
    market = jp.Market.from_prices(PRICES.resample("ME").last()[:-1])
    with pytest.raises(jp.InputError, match="runs from 2020-02-24"):
        jp.Problem(market, benchmark=INDEX["2020-02-25":])
    with pytest.warns(jp.JaxportWarning, match="no rows from 2020-07-31 to 2020-08-11"):
        jp.Problem(market, benchmark=INDEX.drop(INDEX["2020-08-01":"2020-08-10"].index))
    without_august = RETURNS[RETURNS.index.month != 8]
    problem = jp.Problem(jp.Market.from_returns(without_august), benchmark=INDEX)
    check_against(problem, without_august, INDEX[without_august.index])


def test_a_series_that_is_out_of_step_is_noticed():
    with pytest.warns(jp.JaxportWarning, match="a period out of step"):
        jp.Problem(MARKET, benchmark=np.roll(INDEX, 1))


def test_a_gap_in_either_history():
    with pytest.warns(jp.JaxportWarning, match="no value on 2020-01-15"):
        problem = jp.Problem(MARKET, benchmark=LEVELS.drop("2020-01-15").pct_change())
    check_against(problem, RETURNS, LEVELS.mask(LEVELS.index == "2020-01-15").ffill().pct_change().iloc[1:])
    holed = PRICES.copy()
    holed.iloc[30, 7] = np.nan
    common = holed.pct_change(fill_method=None).dropna()
    check_against(jp.Problem(jp.Market.from_prices(holed), benchmark=INDEX), common, INDEX[common.index])


@pytest.mark.parametrize(
    ("benchmark", "message"),
    [
        (LEVELS, "looks like prices"),
        (100 * INDEX, "percent"),
        (INDEX[20:], "runs from 2020-01-29"),
        (INDEX[:-20], "runs from 2020-01-01 to 2020-12-01"),
        (INDEX[::5], "further apart"),
        (INDEX.to_numpy()[1:], "258 returns and the market 259"),
        ("SYN9", "Unknown column for the benchmark"),
        ({"SYN1": 60, "SYN2": 40}, "sum to 100"),
        ({"SYN1": 0.5, "OTHER": 0.5}, "Unknown asset in the benchmark"),
        (RETURNS, "must be the name of a column"),
    ],
)
def test_refusals(benchmark, message):
    with pytest.raises(jp.InputError, match=message):
        jp.Problem(MARKET, benchmark=benchmark)


def test_shrinking_does_not_give_an_index_a_risk_of_its_own():
    whole = jp.Market.from_prices(PRICES.join(LEVELS), estimator="ledoit-wolf")
    sampled = jp.solve(jp.Problem(MARKET, benchmark=INDEX), points=1).figures["tracking_error"]
    for problem in (
        jp.Problem(whole, benchmark="IDX"),
        jp.Problem(jp.Market.from_prices(PRICES, estimator="ledoit-wolf"), benchmark=INDEX),
    ):
        assert jp.solve(problem, points=1).figures["tracking_error"] == pytest.approx(sampled, rel=0.01)


def test_at_risk_caps_the_tracking_error():
    frontier = jp.solve(jp.Problem(MARKET, benchmark=INDEX), points=3)
    assert frontier.at_risk(0.05).figures["tracking_error"] == pytest.approx(0.05)


def test_equal_means_leave_one_portfolio():
    market = jp.Market(np.full(8, 0.1), MARKET.covariance, MARKET.names)
    weights = dict(zip(MARKET.names, np.random.default_rng(0).dirichlet(np.ones(8))))
    assert jp.solve(jp.Problem(market, benchmark=weights)).figures["return"].tolist() == [0]


@pytest.mark.parametrize("risk", ["variance", "cvar"])
def test_the_cash_that_lots_leave_does_not_follow_the_benchmark(risk):
    limits = jp.Constraints(lots=jp.Lots(20_000, PRICES.iloc[-1], 10, max_cash=0.2))
    problem = jp.Problem(MARKET, limits, risk=risk, benchmark=0.7 * INDEX.to_numpy())
    for frontier in (jp.convex_frontier(problem, points=2), jp.solve(problem, points=2)):
        np.testing.assert_allclose(frontier.figures[risk], risk_of(problem, frontier.weights))
        assert frontier.figures["cash"][0] > 0.15  # as the benchmark has
    assert feasible(problem, frontier.weights).all()


@pytest.mark.slow
def test_a_population_method_keeps_an_exposure_and_lots_against_a_benchmark():
    scores = jp.Exposure("score", dict(zip(MARKET.names, np.arange(8) - 4)), at_least=0.5)
    limits = jp.Constraints(max_assets=4, exposures=[scores], lots=jp.Lots(1e6, PRICES.iloc[-1], max_cash=0.01))
    problem = jp.Problem(MARKET, limits, benchmark=INDEX.to_numpy())
    frontier = jp.solve(problem, "nsga2", population=20, evaluations=1000, points=5)
    assert len(frontier) > 2 and feasible(problem, frontier.weights).all()
    np.testing.assert_allclose(frontier.figures["variance"], risk_of(problem, frontier.weights))


def test_files_and_columns(tmp_path):
    PRICES.to_csv(tmp_path / "prices.csv")
    LEVELS.rename_axis("Date").to_frame("Adj Close").assign(Volume=5).to_csv(tmp_path / "levels.csv")
    (100 * INDEX).round(10).to_csv(tmp_path / "percent.csv", sep=";", decimal=",")
    (tmp_path / "weights.csv").write_text("Ticker,Weight (%)\nSYN1,60\nSYN5,40\n")
    for name, index in (("levels", INDEX), ("percent", INDEX), ("weights", RETURNS[["SYN1", "SYN5"]] @ [0.6, 0.4])):
        (tmp_path / "a.toml").write_text(f'[data]\nfile = "prices.csv"\n[objectives]\nbenchmark = "{name}.csv"')
        check_against(jp.load(tmp_path / "a.toml"), RETURNS, index)
    assert jp.load(tmp_path / "a.toml", benchmark="SYN2").benchmark == "SYN2"
    with pytest.raises(jp.InputError, match="neither a column of the data nor a file"):
        jp.load(tmp_path / "prices.csv", benchmark="absent.csv")
    with pytest.raises(jp.InputError, match="one series"):
        jp.load(tmp_path / "prices.csv", benchmark=tmp_path / "prices.csv")


def test_the_index_of_an_or_library_file(tmp_path):
    numbers = [8, len(RETURNS), *LEVELS, *PRICES.to_numpy().T.ravel()]
    (tmp_path / "indtrack.txt").write_text("\n".join(map(str, numbers)))
    figures = jp.load(tmp_path / "indtrack.txt", benchmark="index").evaluate({"1": 1}).figures
    assert figures["tracking_error"] == pytest.approx((RETURNS["SYN1"] - INDEX).std())


@pytest.mark.parametrize("benchmark", ["IDX", INDEX, {"SYN1": 0.5, "SYN2": 0.5}], ids=["column", "series", "weights"])
def test_a_saved_result_searches_against_the_same_benchmark(benchmark, tmp_path):
    market = jp.Market.from_prices(PRICES.join(LEVELS), estimator="ledoit-wolf")
    problem = jp.Problem(market, jp.Constraints(max_weight=0.3), benchmark=benchmark)
    frontier = jp.solve(problem, points=2)
    frontier.save(tmp_path)
    assert jp.Frontier.load(tmp_path).min_risk().figures == pytest.approx(frontier[0].figures, abs=1e-6)


def test_the_plot_marks_the_benchmark_and_the_holdings():
    problem = jp.Problem(MARKET, benchmark=INDEX)
    axes = jp.solve(replace(problem, rebalance=jp.Rebalance(MINE, 0.01)), points=3).plot()
    marks = {x.get_label(): x.get_offsets().tolist() for x in axes.collections}
    mine = problem.evaluate(MINE).figures
    assert marks["Benchmark"] == [[0, 0]] and axes.get_xlabel() == "Tracking error a year"
    assert marks["Current holdings"][0] == pytest.approx([mine["tracking_error"], mine["return"]])
