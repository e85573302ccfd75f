"""Young and dead assets, gaps, and returns that are not what they are said to be."""

import warnings

import numpy as np
import pandas as pd
import pytest

import jaxport as jp
from jaxport.market import estimates

pytestmark = pytest.mark.filterwarnings("ignore::jaxport.JaxportWarning")

PRICES = jp.samples.prices(9)
OTHERS = PRICES.iloc[:, 1:]
RETURNS = PRICES.pct_change().iloc[1:]


def only(rows, prices=PRICES):
    """The first asset has prices in these rows alone."""
    return prices.assign(**{prices.columns[0]: prices.iloc[rows, 0]})


def assert_same(market, other):
    assert market.names == other.names
    for figure in ("mean", "covariance", "scenarios"):
        np.testing.assert_allclose(getattr(market, figure), getattr(other, figure), rtol=1e-12)


@pytest.mark.parametrize(
    ("prices", "reason"),
    [
        (only(slice(-4, None)), "has only 3 returns"),
        (only(slice(-200, None)), "has only 199 returns"),
        (only(slice(-4, None)).bfill(), "has only 3 returns"),
        (only(slice(None, None, 2)).fillna({"SYN1": PRICES["SYN1"][-9:]}), "has only 9 returns"),
        (only(slice(70)), "stopped trading after 2020-04-07"),
        (only(slice(-5)), "stopped trading after 2022-11-08"),
        (only(slice(300, 700)), "stopped trading after 2022-09-06"),
        (only(slice(700)).ffill(), "has not moved since 2022-09-06"),
        (only([*range(700), -1]), "stopped trading after 2022-09-06"),
        (only(slice(700)).ffill().mul([*[1] * 749, 1.001], axis=0), "has not moved since 2022-09-06"),
        (only(slice(700)).reset_index(drop=True), "stopped trading after row 700"),
    ],
)
def test_a_young_or_dead_asset_is_left_out_and_costs_the_others_nothing(prices, reason):
    with pytest.warns(jp.JaxportWarning, match=rf"SYN1 {reason}.*keep=\[NAME\]") as caught:
        market = jp.Market.from_prices(prices)
    assert len(caught) == 1 and caught[0].filename == __file__ and market.left_out == {"SYN1": reason}
    assert_same(market, jp.Market.from_prices(prices.iloc[:, 1:]))
    for options in ({"keep": ["SYN1"]}, {"keep_all": True}):
        kept = jp.Market.from_prices(prices, **options)
        assert len(kept) == 9 and not kept.left_out and len(kept.scenarios) >= 374


def test_zero_filled_returns_are_no_history():
    returns = only(slice(-30, None)).pct_change().fillna(0)
    assert jp.Market.from_returns(returns).left_out == {"SYN1": "has only 29 returns"}
    with pytest.warns(jp.JaxportWarning, match="long run of zero returns.*SYN1"):
        jp.Market.from_returns(only(slice(-400, None)).pct_change().fillna(0))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "prices",
    [
        only(slice(-3)),  # a holiday of its own
        PRICES[:8],
        PRICES.assign(cash=1.0, rate=np.repeat(np.linspace(100, 104, 25), 30)),
        PRICES.assign(**OTHERS[:-15].reindex(PRICES.index)),  # one file was fetched three weeks later
        only(slice(-1), PRICES[:60].set_axis(pd.date_range("2015", periods=60, freq="ME"))),  # it reports late
    ],
)
def test_what_only_looks_young_or_dead_stays(prices):
    assert jp.Market.from_prices(prices.iloc[:, -3:] if len(prices) < 9 else prices).left_out == {}


def test_min_history_moves_the_line():
    prices = only(slice(-101, None))
    assert [len(jp.Market.from_prices(prices, min_history=n)) for n in (100, 101)] == [9, 8]
    with pytest.raises(jp.InputError, match=r"No asset is left.*--min-history"):
        jp.Market.from_prices(prices, min_history=1000)
    with pytest.raises(jp.InputError, match="Unknown asset to keep: 'syn1'"):
        jp.Market.from_prices(prices, keep=["syn1"])
    with pytest.raises(jp.InputError, match="Unknown option 'min_histroy'"):
        jp.Market.from_prices(prices, min_histroy=3)


@pytest.mark.parametrize(("days", "own"), [(750, 300), (5000, 1000)])
def test_a_younger_asset_that_stays_costs_the_others_no_history(days, own):
    prices = only(slice(-own, None), jp.samples.prices(9, days))
    market = jp.Market.from_prices(prices)
    returns = prices.pct_change().iloc[1:]
    np.testing.assert_allclose(market.mean, 252 * returns.mean())
    np.testing.assert_allclose(market.covariance, 252 * returns.cov())
    known = returns.notna().to_numpy()
    assert (market.scenarios[known] == returns.to_numpy()[known]).all()
    assert market.scenarios[:, 0].std() == pytest.approx(returns["SYN1"].std(), rel=0.15)
    assert len(jp.Market.from_prices(prices, missing="pairwise").scenarios) == own - 1


def test_filled_gaps_keep_each_assets_figures_and_recover_its_correlations(monkeypatch):
    complete = jp.samples.prices(60, 1000).pct_change().iloc[1:]
    returns = complete.mask(np.arange(999)[:, None] < np.where(np.arange(60) % 3, 0, 700))
    monkeypatch.setattr(estimates, "_MOST_PAIRWISE", 50)
    market = jp.Market.from_returns(returns)
    assert "modelled on the other assets" in " ".join(market.notes) and np.linalg.eigvalsh(market.covariance)[0] > 0
    np.testing.assert_allclose([market.mean, market.volatility**2], [252 * returns.mean(), 252 * returns.var()])
    correlation = market.covariance / np.outer(market.volatility, market.volatility)
    assert abs(correlation - complete.corr()).mean(axis=None) < 1.2 * abs(returns.corr() - complete.corr()).mean(
        axis=None
    )
    young = np.where(np.arange(60) % 3, 0, 1 / 20)
    assert young @ market.covariance @ young == pytest.approx(252 * (complete @ young).var(), rel=0.15)


def test_limits_may_name_an_asset_that_was_left_out(tmp_path):
    market = jp.Market.from_prices(only(slice(70)))
    group = jp.Group("g", ["SYN1", "SYN2"], 0.3)
    limits = jp.Constraints(bounds={"SYN1": (0, 0.1)}, excluded=["SYN1"], groups=[group])
    problem = jp.Problem(market, limits, rebalance=jp.Rebalance({"SYN1": 0, "SYN2": 1}, {"SYN1": 0.01}))
    jp.solve(problem, points=2).save(tmp_path)
    loaded = jp.Frontier.load(tmp_path)
    assert loaded.problem.constraints == limits and loaded.problem.market.left_out == market.left_out
    assert (loaded["SYN2"] >= 0.3 - 1e-10).all()


def test_one_that_is_held_or_required_needs_a_decision():
    prices = only(slice(70))
    held = jp.Rebalance({"SYN1": 0.4, "SYN2": 0.6})
    with pytest.raises(jp.InputError, match=r"SYN1 is required, but .* stopped trading after 2020-04-07.*--keep SYN1"):
        jp.Problem(jp.Market.from_prices(prices), jp.Constraints(required=["SYN1"]))
    with pytest.raises(jp.InputError, match=r"SYN1 is in the current holdings, but .*to sell it, exclude it"):
        jp.Problem(jp.Market.from_prices(prices), rebalance=held)
    selling = jp.Problem(
        jp.Market.from_prices(prices, keep=["SYN1"]), jp.Constraints(excluded=["SYN1"]), rebalance=held
    )
    assert jp.solve(selling, points=1)[0].trades().set_index("asset")["trade"]["SYN1"] == -0.4


@pytest.mark.parametrize(
    ("table", "percent", "fix"),
    [
        (PRICES, False, "from_prices"),
        (PRICES, True, "from_prices"),
        (PRICES[:5], False, "from_prices"),
        (PRICES / 1000, False, "from_prices"),
        (PRICES.to_numpy(), False, "from_prices"),
        (1 + RETURNS, False, "subtract 1"),
        (RETURNS.assign(level=PRICES["SYN1"]), False, "Remove those columns"),
    ],
)
def test_prices_are_refused_as_returns(table, percent, fix):
    with pytest.raises(jp.InputError, match=f"look like prices.*{fix}"):
        jp.Market.from_returns(table, percent=percent)


def test_an_interest_rate_is_a_return():
    returns = RETURNS.assign(bill=PRICES["SYN1"] / 1e6)
    assert len(jp.Market.from_returns(returns)) == len(jp.Market.from_returns(100 * returns, percent=True)) == 10


@pytest.mark.parametrize(("spacing", "periods"), [("B", 252), ("D", 365), ("W", 52), ("BME", 12)])
@pytest.mark.parametrize("seed", range(3))
def test_resampled_returns_keep_their_rows_and_their_frequency(spacing, periods, seed):
    returns = RETURNS.set_axis(pd.date_range("1950", periods=len(RETURNS), freq=spacing))
    starts = np.random.default_rng(seed).integers(0, 700, 30)
    blocks = returns.iloc[(starts[:, None] + np.arange(25)).ravel()]
    for size in (100, 500, 3000):
        drawn = returns.sample(size, replace=True, random_state=seed)
        for table in (drawn, blocks):
            market = jp.Market.from_returns(table)
            assert market.periods_per_year == periods and (market.scenarios == table.to_numpy()).all()
        in_order = jp.Market.from_returns(drawn.sort_index())
        assert in_order.periods_per_year in (periods, None) and len(in_order.scenarios) == size
    assert jp.Market.from_returns(returns.sample(100, random_state=seed)).periods_per_year == periods


def test_a_sorted_choice_of_days_has_no_frequency_and_overlapping_downloads_are_no_bootstrap():
    with pytest.warns(jp.JaxportWarning, match="no steady frequency.*periods_per_year="):
        assert jp.Market.from_returns(RETURNS.sample(100, random_state=0).sort_index()).periods_per_year is None
    assert_same(jp.Market.from_returns(pd.concat([RETURNS[:500], RETURNS[400:]])), jp.Market.from_returns(RETURNS))


def test_a_warning_is_raised_once_and_never_by_the_command(command):
    split = PRICES.assign(SYN1=PRICES["SYN1"] / np.where(np.arange(750) < 400, 1, 4))
    split.to_csv("p.csv")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", jp.JaxportWarning)
        market = jp.load("p.csv").market.with_riskless({"cash": 0.01}).simulate(10)
        jp.solve(jp.Problem(market.with_mean(market.to_frame()["mean"])), points=2).save("saved")
        jp.Frontier.load("saved").max_sharpe()
        status, output, _ = command("solve", "p.csv", "--points", 2, "--out", "out")
    assert [str(x.message)[:21] for x in caught if x.category is jp.JaxportWarning] == ["Wild one-period jumps"]
    assert status == 0 and "Warning: wild one-period jumps" in output


def test_a_price_that_never_moves_is_warned_of():
    with pytest.warns(jp.JaxportWarning, match="never move.*: SYN1\\. "):
        jp.Market.from_prices(PRICES.assign(SYN1=37.5, Cash=100.0))


def test_old_assets_keep_their_history_among_many_young_ones():
    prices = PRICES.mask((np.arange(750) < 688)[:, None] & (np.arange(9) > 1))
    np.testing.assert_allclose(jp.Market.from_prices(prices).mean, 252 * prices.pct_change().mean())


def test_an_asset_that_is_left_out_has_no_say_in_the_calendar():
    coins = PRICES.set_axis(pd.date_range("2020-01-03", periods=750))
    assert_same(jp.Market.from_prices(only(slice(-6, -2), coins)), jp.Market.from_prices(coins.iloc[:, 1:]))


def test_months_are_matched_whatever_their_day_but_frequencies_do_not_mix():
    monthly = PRICES[:60].set_axis(pd.date_range("2015", periods=60, freq="ME"))
    working_days = monthly.iloc[:, :1].set_axis(pd.date_range("2015", periods=60, freq="BME"))
    assert_same(
        jp.Market.from_prices(working_days.join(monthly.iloc[:, 1:], how="outer")), jp.Market.from_prices(monthly)
    )
    with pytest.raises(jp.InputError, match="not in consecutive rows"):
        jp.Market.from_prices(PRICES[["SYN1"]].join(OTHERS[::21]))


@pytest.mark.parametrize("assets", [4, 200])
def test_a_young_twin_keeps_its_correlation_when_gaps_are_filled(assets):
    returns = jp.samples.prices(assets).pct_change().iloc[1:]
    twin = returns.iloc[:, 0] + np.random.default_rng(0).normal(0, 5e-4, len(returns))
    market = jp.Market.from_returns(returns.assign(twin=twin[-300:]), missing="filled")
    assert np.corrcoef(market.scenarios[:, -1], twin)[0, 1] > 0.99
    assert market.covariance[0, -1] > 0.99 * market.volatility[0] * market.volatility[-1]


def test_an_errors_flags_are_given_as_arguments_too():
    with pytest.raises(jp.InputError) as error:
        jp.Market.from_returns(100 * RETURNS)
    assert error.value.__notes__ == ["In Python: percent=True"]
