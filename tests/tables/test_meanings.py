"""What a table itself shows of its values' meaning is read, or the table is refused with a fix that works."""

import numpy as np
import pandas as pd
import pytest

import jaxport as jp

pytestmark = pytest.mark.filterwarnings("error::jaxport.JaxportWarning")

PRICES = jp.samples.prices(3, days=80).round(2)
RETURNS = PRICES.pct_change().iloc[1:]
LONG = PRICES.reset_index().melt("date", var_name="ticker", value_name="close")
VOLUME = np.random.default_rng(0).lognormal(12, 0.4, len(PRICES)).round()
CODES = {"SYN1": "EUR", "SYN2": "GBp", "SYN3": "GBP"}


@pytest.fixture
def load(tmp_path):
    def write_and_load(table, name="p.csv", **options):
        table.to_csv(tmp_path / name, index=table.index.name is not None)
        return jp.load(tmp_path / name, **options)

    return write_and_load


def assert_returns(problem, returns=RETURNS):
    assert problem.market.names == tuple(returns)
    np.testing.assert_allclose(problem.market.scenarios, returns, atol=1e-12)


@pytest.mark.parametrize(
    "fields",
    [
        {"Kurssi": PRICES["SYN1"], "Vaihto": VOLUME},
        {"Price": PRICES["SYN1"], "Firm worth": 310 * PRICES["SYN1"], "Multiple": (PRICES["SYN1"] / 7).round(2)},
    ],
)
def test_one_securitys_fields_do_not_pass_for_assets(load, fields):
    with pytest.raises(jp.InputError, match="fields of one security, name its price with --value-column"):
        load(pd.DataFrame(fields))
    with pytest.warns(jp.JaxportWarning, match="one asset only"):
        market = load(pd.DataFrame(fields), value_column=2).market
    np.testing.assert_allclose(market.scenarios[:, 0], RETURNS["SYN1"])


def test_columns_that_move_as_one_may_be_either(load):
    with pytest.warns(jp.JaxportWarning, match="a, b move as one"):
        assert len(load(pd.DataFrame({"a": PRICES["SYN1"], "b": (PRICES["SYN1"] / 3).round(2)})).market) == 2


@pytest.mark.parametrize(("spacing", "deviation"), [("B", 0.05), ("ME", 0.15)])
def test_wild_prices_in_whole_numbers_are_no_volumes(spacing, deviation):
    for seed in range(10):
        walks = np.random.default_rng(seed).normal(0, deviation, (20 + 10 * seed, 8)).cumsum(0)
        prices = pd.DataFrame((50_000 * np.exp(walks)).round(), pd.date_range("2000", periods=len(walks), freq=spacing))
        assert len(jp.Market.from_prices(prices.add_prefix("K"))) == 8


@pytest.mark.parametrize(
    "table",
    [
        LONG.assign(ccy=LONG["ticker"].map(CODES)),
        LONG.assign(quoted=LONG["ticker"].map(CODES)),
        PRICES.rename(columns=lambda name: f"{name} ({CODES[name]})"),
        PRICES.rename(columns=lambda name: f"{name}_{CODES[name]}"),
        PRICES.apply(lambda column: column.astype(str) + f" {CODES[column.name]}"),
        LONG.assign(close=LONG["ticker"].map({"SYN1": "€", "SYN2": "GBp ", "SYN3": "£"}) + LONG["close"].astype(str)),
    ],
)
def test_several_currencies_are_named_and_never_added_up(load, table):
    with pytest.warns(jp.JaxportWarning, match="several currencies: EUR, GBP, GBp"):
        first, *others = load(table).market.names
    with pytest.raises(jp.InputError, match=r"last prices are in EUR, GBP, GBp.*--assets"):
        load(table, capital=1e5)
    with pytest.raises(jp.InputError, match="cannot value the quantities"):
        load(table, holdings=pd.DataFrame({"asset": others, "shares": [10, 20]}))
    with pytest.warns(jp.JaxportWarning, match="several currencies"):
        converted = pd.DataFrame({"asset": others, "price": [3.5, 7.5]})
        assert load(table, capital=1e5, assets=converted).constraints.lots.prices[first] == PRICES.iloc[-1, 0]


def test_the_files_of_a_folder_may_differ_in_currency(tmp_path):
    for name, code in CODES.items():
        pd.DataFrame({"Close": PRICES[name], "Currency": code}).to_csv(tmp_path / f"{name}.csv")
    with pytest.raises(jp.InputError, match="EUR, GBP, GBp"):
        jp.load(tmp_path, capital=1e5)


def test_one_currency_in_any_spelling_is_no_news(load):
    assert_returns(load(LONG.assign(currency=LONG["ticker"].map({"SYN1": "usd", "SYN2": "USD"})), capital=1e5))
    converted = LONG.rename(columns={"close": "close_usd"}).assign(currency=LONG["ticker"].map(CODES))
    assert_returns(load(converted, capital=1e5))


@pytest.mark.parametrize(
    ("heading", "unit"),
    [("Log Return", 1), ("ln_ret", 1), ("continuous return", 1), ("DailyLogReturn", 1), ("log ret %", 100)],
)
def test_log_returns_are_turned_into_simple_ones(load, heading, unit):
    logs = unit * np.log1p(RETURNS)
    assert_returns(load(logs.reset_index().melt("date", var_name="ticker", value_name=heading)))
    assert_returns(load(logs.add_suffix(f" {heading}")), RETURNS.add_suffix(f" {heading}"))


def test_a_name_that_speaks_of_log_returns_is_a_warning_with_a_flag(load):
    with pytest.warns(jp.JaxportWarning, match='speaks of log returns.*kind="log"'):
        load(np.log1p(RETURNS), "log_returns.csv")
    assert_returns(load(np.log1p(RETURNS), "log_returns.csv", kind="log"))
    assert_returns(load(RETURNS.add_suffix(" LN")), RETURNS.add_suffix(" LN"))


def test_log_prices_are_refused(load):
    with pytest.raises(jp.InputError, match="call its values logarithms"):
        load(LONG.assign(close=np.log(LONG["close"])).rename(columns={"close": "log_price"}))


@pytest.mark.parametrize(("spacing", "form", "periods"), [("YS", "%Y", 1), ("MS", "%Y%m", 12), ("B", "%Y%m%d", 252)])
def test_dates_that_look_like_numbers_may_run_across(load, spacing, form, periods):
    across = PRICES[:20].set_axis(pd.date_range("2001", periods=20, freq=spacing).strftime(form)).T
    for table in (across, across.iloc[:, ::-1]):
        problem = load(table.rename_axis("company"))
        assert_returns(problem, RETURNS[:19])
        assert problem.market.periods_per_year == periods


@pytest.mark.parametrize("first", ["ticker", "number"])
def test_dates_that_look_like_numbers_are_found_under_any_heading(load, first):
    names = LONG["ticker"] if first == "ticker" else LONG["ticker"].str.replace("SYN", "700")
    table = pd.DataFrame({"code": names, "pvm": LONG["date"].dt.strftime("%Y%m%d"), "close": LONG["close"]})
    assert_returns(load(table.sort_values("pvm", kind="stable")), RETURNS.set_axis(names.unique(), axis=1))


def test_headings_of_several_lines_give_names_of_one(load):
    assert_returns(load(PRICES.rename(columns=lambda name: f"Daily\n{name}\nunadjusted")))
    assert_returns(
        load(PRICES.rename(columns=lambda name: f"{name}\nof {name}")),
        RETURNS.rename(columns=lambda name: f"{name} of {name}"),
    )


def test_prices_at_or_below_zero_can_count_as_missing(load, tmp_path):
    bad = PRICES.copy()
    bad.iloc[:5, 0] = 0
    bad.iloc[[30, 31], 1] = [0, -1]
    with pytest.raises(jp.InputError, match=r"SYN1 on 2020-01-01 \(0\).*4 more.*--skip-bad-prices"):
        load(bad)
    blank = jp.Market.from_prices(bad.where(bad > 0))
    for market in (load(bad, skip_bad_prices=True).market, jp.Market.from_prices(bad, skip_bad_prices=True)):
        np.testing.assert_allclose(market.covariance, blank.covariance)
    walks = (jp.backtest(x, window=30, every=20, skip_bad_prices=True) for x in (bad, bad.where(bad > 0)))
    pd.testing.assert_frame_equal(*(walk.weights for walk in walks))


def test_a_folder_is_refused_at_its_first_bad_price(tmp_path):
    pd.DataFrame({"Close": PRICES["SYN1"].shift(fill_value=0)}).to_csv(tmp_path / "a.csv")
    (tmp_path / "b.csv").write_bytes(b"\xd0\xcf\x11\xe0")
    with pytest.raises(jp.InputError, match=r"a\.csv has a price at or below zero"):
        jp.load(tmp_path)
