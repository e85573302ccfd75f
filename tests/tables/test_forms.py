"""Each form of a file must give the market of its clean twin."""

import numpy as np
import pandas as pd
import pytest

import jaxport as jp

NAMES = ["Nestlé", "NA", "007", "B C"]
PRICES = (jp.samples.prices(4, days=60) * 20).round(2).set_axis(NAMES, axis=1)
PRICES.iloc[30, 1] = np.nan
RETURNS = PRICES.pct_change(fill_method=None).iloc[1:]
CLEAN = PRICES.to_csv(lineterminator="\n")
LONG = PRICES.reset_index().melt("date", var_name="Ticker", value_name="Adj Close").assign(Volume=100)
DOWNLOAD = pd.concat(
    {"Adj Close": PRICES, "Close": PRICES + 50, "Volume": PRICES * 0}, axis=1, names=["Price", "Ticker"]
)

DAY_NUMBERS = PRICES.set_axis((PRICES.index - pd.Timestamp("1899-12-30")).days)


def grouped(thousands, decimal):
    return PRICES.map(lambda x: f"{x:,.2f}".translate({44: thousands, 46: decimal}), na_action="ignore")


TEXTS = {
    "tabs": PRICES.to_csv(sep="\t"),
    "semicolons and decimal commas": PRICES.to_csv(sep=";", decimal=","),
    "quoted thousands": grouped(",", ".").to_csv(),
    "continental thousands": grouped(".", ",").to_csv(sep=";"),
    "spaced thousands": grouped("\u00a0", ",").to_csv(sep=";"),
    "currency signs": PRICES.map(lambda x: f"${x}", na_action="ignore").to_csv(),
    "newest first": PRICES[::-1].to_csv(),
    "title and footer": "Closing prices, adjusted\nAs of 2020-04-01\n\n" + CLEAN + "\nSource: made up\n",
    "empty rows and columns": CLEAN.replace("\n", ",,\n,,,,,,\n\n"),
    "padding": CLEAN.replace(",", " , "),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "declared separator": "sep=|\n" + PRICES.to_csv(sep="|"),
    "unnamed dates": PRICES.rename_axis(None).to_csv(),
    "row numbers": PRICES.reset_index().to_csv(),
    "dates last": PRICES.assign(Date=PRICES.index).to_csv(index=False),
    "a column of remarks": PRICES.assign(Remarks="checked").to_csv(),
    "a row of units": CLEAN.replace("\n", "\n,CHF,USD,JPY,EUR\n", 1),
    "a row of currencies": CLEAN.replace("date", "Ticker").replace("\n", "\nCurrency,CHF,USD,JPY,EUR\n", 1),
    "a column of identifiers": PRICES.reset_index().rename(index=lambda i: i + 1000).rename_axis("id").to_csv(),
    "day numbers": DAY_NUMBERS.rename_axis("As of Date").to_csv(),
    "unnamed day numbers, newest first": DAY_NUMBERS[::-1].rename_axis(None).to_csv(),
    "a second table": CLEAN + "\nYearly figures\n" + CLEAN.partition("\n")[0] + "\n2020,1,2,3,4\n",
    "long, with a raw close": LONG.rename(columns={"Adj Close": "closeadj"}).assign(close=7).to_csv(index=False),
    "download, flattened": DOWNLOAD.set_axis([f"{name}_{field}" for field, name in DOWNLOAD], axis=1).to_csv(),
    "a repeated row": CLEAN + CLEAN.splitlines()[5],
    "long": LONG.to_csv(index=False),
    "long, ticker first": LONG[["Ticker", "date", "Volume", "Adj Close"]].to_csv(index=False, date_format="%Y%m%d"),
    "download by field": DOWNLOAD.to_csv(),
    "download by ticker": DOWNLOAD.swaplevel(axis=1).to_csv(),
    "returns": RETURNS.to_csv(),
    "percent": (100 * RETURNS).to_csv(),
    "percent signs": RETURNS.map(lambda x: f"{100 * x!r}%", na_action="ignore").to_csv(),
    **{f"missing as {mark}": PRICES.to_csv(na_rep=mark) for mark in ("#N/A", "-99.99", "null", "-")},
    **{
        f"dates as {form}": PRICES.to_csv(date_format=form)
        for form in ("%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%y", "%B %d, %Y")
    },
    "times and zones": PRICES.tz_localize("America/New_York").to_csv(),
}
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]


def assert_clean(market):
    assert market.names == tuple(NAMES) and market.periods_per_year == 252
    np.testing.assert_allclose(market.mean, 252 * RETURNS.dropna().mean(), rtol=1e-11)
    np.testing.assert_allclose(market.covariance, 252 * RETURNS.dropna().cov(), rtol=1e-11)


@pytest.mark.parametrize("form", [*TEXTS, *ENCODINGS])
def test_text_forms(tmp_path, form):
    (tmp_path / "p.csv").write_bytes(TEXTS[form].encode() if form in TEXTS else CLEAN.encode(form))
    assert_clean(jp.load(tmp_path / "p.csv").market)


@pytest.mark.parametrize("table", [PRICES, LONG, DOWNLOAD, DOWNLOAD.swaplevel(axis=1), PRICES.reset_index()])
def test_frames_parquet_and_workbooks(tmp_path, table):
    assert_clean(jp.Market.from_prices(table))
    table.to_parquet(tmp_path / "p.parquet")
    with pd.ExcelWriter(tmp_path / "p.xlsx") as book:
        pd.DataFrame({"Read me": ["made up"]}).to_excel(book, sheet_name="About", index=False)
        table.to_excel(book, sheet_name="Prices", startrow=2, startcol=1)
    for name in ("p.parquet", "p.xlsx"):
        assert_clean(jp.load(tmp_path / name).market)


def test_a_long_table_and_its_twin_give_the_same_frontier(tmp_path):
    (tmp_path / "p.csv").write_text(TEXTS["long"], encoding="utf-16")
    frontiers = [
        jp.solve(jp.Problem(m), points=5) for m in (jp.load(tmp_path / "p.csv").market, jp.Market.from_prices(PRICES))
    ]
    assert frontiers[0].to_frame().equals(frontiers[1].to_frame())


@pytest.mark.parametrize(
    ("spacing", "form", "periods"),
    [
        ("MS", "%Y%m", 12),
        ("ME", "%b-%y", 12),
        ("W", "%F", 52),
        ("QE", "%F", 4),
        ("YS", "%Y", 1),
        ("D", "%F", 365),
        ("h", "%F %T", None),
    ],
)
def test_the_frequency_sets_the_annualisation(tmp_path, spacing, form, periods):
    prices = PRICES.dropna().set_axis(pd.date_range("1990-01-01", periods=59, freq=spacing))
    prices.to_csv(tmp_path / "p.csv", date_format=form)
    market = jp.load(tmp_path / "p.csv").market
    assert market.periods_per_year == periods
    np.testing.assert_allclose(market.mean, (periods or 1) * prices.pct_change().mean())


@pytest.mark.parametrize(
    ("text", "message", "option"),
    [
        (PRICES[:8].to_csv(date_format="%d/%m/%Y"), "--dates dmy", {"dates": "dmy"}),
        (RETURNS.to_csv(date_format="%y-%m-%d"), "--dates ymd", {"dates": "ymd"}),
        ("date\tA\n2020-01-01\t1.004\n2020-01-02\t998\n2020-01-03\t1.010\n", "--decimal", {"decimal": "comma"}),
        ((RETURNS * 6).to_csv(), "--kind", {"kind": "returns"}),
        ((1 + RETURNS).to_csv(), "--kind", {"kind": "prices"}),
        ("date;A\n2020-01-01;1,250\n2020-01-02;990\n2020-01-03;1,010\n", "--decimal", {"decimal": "point"}),
    ],
)
def test_what_the_data_cannot_tell_needs_a_flag(tmp_path, text, message, option):
    (tmp_path / "p.csv").write_bytes(text.encode())
    with pytest.raises(jp.InputError, match=message):
        jp.load(tmp_path / "p.csv")
    assert np.isfinite(jp.load(tmp_path / "p.csv", **option).market.mean).all()


def changed(value):
    table = PRICES.astype(object)
    table.iloc[3, 2] = value
    return table.to_csv()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (changed(0), r"price at or below zero: 007 on 2020-01-06"),
        (changed("inf"), "infinite value: 007 on 2020-01-06"),
        (changed("12x"), "line 5: '12x' under 007 is not a number"),
        (CLEAN + "2020-01-06,1,2,3,4\n", "duplicate date: Nestlé has two different values on 2020-01-06"),
        (CLEAN.replace("B C", "007"), "Repeated asset names in p.csv: 007"),
        (CLEAN.replace("2020-01-06", "2020-02-31"), "line 5: '2020-02-31' is not a date"),
        (CLEAN.replace("2020-01-06,", "2020-01-06,1,"), "line 5 has a value under no heading"),
        (CLEAN.partition("\n")[2], "Add a header"),
        (PRICES.to_csv(header=False, date_format="%Y%m%d"), "Add a header"),
        ("date,A,B\n2020-01-01,1%,2\n2020-01-02,-1%,-3\n", "with and without a percent sign"),
        ("date,A\n", "not a table of prices"),
        ("date,A\n2020-01-01,5\n", "at least 2 returns"),
        ("", "is empty"),
        ("\x00\x01\x02" + "x" * 99, "not a text file"),
        ("PK\x03\x04broken", "not a readable xlsx"),
        ("PAR1broken", "damaged Parquet"),
        ("date," + ",".join(f"a{i}" for i in range(20_001)) + "\n2020-01-01" + ",1" * 20_001, "limit of 20,000"),
    ],
    ids=lambda value: value[-30:].encode("unicode_escape").decode(),
)
def test_bad_files_name_the_place(tmp_path, content, message):
    (tmp_path / "p.csv").write_bytes(content.encode())
    with pytest.raises(jp.InputError, match=message):
        jp.load(tmp_path / "p.csv")


def test_jumps_twins_and_empty_columns_are_named():
    prices = PRICES.assign(twin=PRICES["007"], empty=np.nan)
    prices.iloc[10:, 0] /= 10
    notes = " ".join(jp.Market.from_prices(prices).notes)
    assert "Nestlé -90% on 2020-01-15" in notes and "twin = 007" in notes and "with no values: empty" in notes


@pytest.mark.parametrize(("heading", "names"), [("permno", [10107, 14593]), ("instrument_id", ["A", "B"])])
def test_a_long_table_whose_first_asset_fills_thousands_of_rows(heading, names):
    prices = jp.samples.prices(2, days=2500).set_axis(names, axis=1)
    table = prices.reset_index().melt("date", var_name=heading, value_name="close")
    table["ret"] = table.groupby(heading)["close"].pct_change()
    for market in (jp.Market.from_prices(table), jp.Market.from_returns(table)):
        np.testing.assert_allclose(market.mean, 252 * prices.pct_change().mean())


def test_stocks_beside_an_asset_that_trades_at_weekends_keep_their_calendar():
    prices = PRICES.dropna(axis=1).asfreq("D")
    market = jp.Market.from_prices(prices.assign(coin=np.linspace(100, 130, len(prices))))
    np.testing.assert_allclose(market.mean[:-1], 252 * PRICES.dropna(axis=1).pct_change().mean())


def test_an_undated_table_loses_its_index_but_no_asset():
    returns = RETURNS.dropna().reset_index(drop=True).set_axis(["DAY", "DATA", "T", "ID"], axis=1)
    assert jp.Market.from_returns(returns.rename_axis("step")).names == ("DAY", "DATA", "T", "ID")
