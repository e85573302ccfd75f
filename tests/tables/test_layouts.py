"""Layouts that can be mistaken for another, and the flags that settle any layout."""

import re

import numpy as np
import pandas as pd
import pytest

import jaxport as jp
from jaxport.tables.dates import parse_date

pytestmark = pytest.mark.filterwarnings("ignore::jaxport.JaxportWarning")

PRICES = jp.samples.prices(3, days=80).round(2)
RETURNS = PRICES.pct_change().iloc[1:]
CLEAN = PRICES.to_csv(lineterminator="\n")


@pytest.fixture
def market(tmp_path):
    def write_and_read(text, **options):
        (tmp_path / "p.csv").write_text(text, encoding="utf-8")
        return jp.load(tmp_path / "p.csv", **options).market

    return write_and_read


def assert_returns(market, returns, names=None):
    assert market.names == tuple(returns.columns if names is None else names)
    np.testing.assert_allclose(market.scenarios, returns, atol=1e-12)


def warnings_of(market):
    return " ".join(note for note in market.notes if note.startswith("Warning"))


def bars(headings, seed=0, days=80):
    """One stock's open, high, low, close and volume."""
    rng = np.random.default_rng(seed)
    close = jp.samples.prices(1, days, seed).iloc[:, 0]
    start = close.shift().bfill() * (1 + rng.normal(0, 0.004, days))
    high = np.maximum(start, close) * (1 + rng.exponential(0.005, days))
    low = np.minimum(start, close) * (1 - rng.exponential(0.005, days))
    table = pd.concat([start, high, low, close], axis=1).round(2).assign(volume=rng.integers(1e5, 1e7, days))
    return table.set_axis(headings.split(","), axis=1)


@pytest.mark.parametrize(
    "headings",
    [
        "Open,High,Low,Close/Last,Volume",
        "1. open,2. high,3. low,4. close,5. volume",
        "PX_OPEN,PX_HIGH,PX_LOW,PX_LAST,PX_VOLUME",
        "Open Price,High Price,Low Price,Close Price,No. of Shares",
        "Eröffn.,Hoch,Tief,Zuletzt,Vol.",
        "Apertura,Máximo,Mínimo,Último,Vol.",
        "Otwarcie,Najwyzszy,Najnizszy,Zamkniecie,Wolumen",
        "Open (USD),High (USD),Low (USD),Close (USD),Whatever",
    ],
)
def test_one_stocks_bars_are_one_asset(market, headings):
    table = bars(headings)
    table = table.assign(**{table.columns[4]: (table.iloc[:, 4] / 1e6).map("{:.2f}M".format), "Change %": "1.5%"})
    found = market(table.to_csv())
    assert_returns(found, table.iloc[:, [3]].pct_change().dropna(), ["p"])
    assert "one asset only" in warnings_of(found)


@pytest.mark.parametrize("seed", range(10))
def test_bars_in_an_unknown_language_are_told_by_how_they_move(market, seed):
    table = bars("Avaus,Ylin,Alin,Päätös,Vaihto", seed, days=30 + 10 * seed)
    with pytest.raises(jp.InputError, match=r"Avaus, Ylin, Alin, Päätös behave like one asset's.*--value-column"):
        market(table.to_csv())
    assert_returns(market(table.to_csv(), value_column="päätös"), table[["Päätös"]].pct_change().dropna())


def test_assets_that_start_level_or_track_one_index_are_not_taken_for_bars():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        prices = jp.samples.prices(8, days=13 + seed, seed=seed)
        trackers = prices.iloc[:, [0] * 8].set_axis(prices.columns, axis=1) * np.exp(rng.normal(0, 1e-3, prices.shape))
        for table in (100 * prices / prices.iloc[0], trackers * rng.uniform(0.5, 2, 8)):
            assert len(jp.Market.from_prices(table)) == len(jp.Market.from_returns(table.pct_change())) == 8


@pytest.mark.parametrize("names", ["LOW,OPEN,NAV", "Close (A),Close (B),Close (C)", "Value,Fund,Stock"])
def test_names_that_are_also_headings_stay_assets(market, names):
    table = PRICES.set_axis(names.split(","), axis=1)
    assert_returns(market(table.assign(Source="made up").to_csv()), table.pct_change().dropna())


def test_a_row_of_field_codes_or_units_under_the_fields(market):
    header, _, body = CLEAN.partition("\n")
    assert_returns(market(f"{header[4:]}\n{',Last Price' * 3}\nDates{',PX_LAST' * 3}\n{body}"), RETURNS)
    table, returns = long_table(["1.0", "2.0", "3.0"], "fund_id")
    assert_returns(market(table.to_csv(index=False).replace("\n", "\n,number,USD\n", 1) + ",Total,9\n"), returns)


def test_assets_of_a_long_table_that_share_no_date_stay_apart(market):
    parts = [
        pd.DataFrame({"date": pd.date_range("2010", periods=80, freq=spacing), "ticker": name, "price": prices.values})
        for (name, prices), spacing in zip(PRICES.items(), ("MS", "ME"))
    ]
    assert_returns(market(pd.concat(parts).to_csv(index=False)), RETURNS.iloc[:, :2])


@pytest.mark.parametrize("table", [RETURNS, 100 * RETURNS, PRICES, (100 * PRICES).round()])
def test_a_table_with_no_header_loses_no_row(market, table):
    text = table.to_csv(header=False, index=False)
    with pytest.raises(jp.InputError, match=r"Line 1 of p.csv looks like data.*--header-row 0"):
        market(text)
    kind = "prices" if (table > 0).all(axis=None) else "returns" if table is RETURNS else "percent"
    returns = table.pct_change().dropna() if kind == "prices" else RETURNS
    assert_returns(market(text, header_row=0, kind=kind), returns, "123")
    assert_returns(market(table.to_csv(header=False), header_row=0, kind=kind), returns, "123")


@pytest.mark.parametrize("names", [["1", "2", "3"], ["7203", "6758", "9984"], ["0", "1", "2"]])
def test_numbers_can_be_names(market, names):
    for table, kind in ((100 * RETURNS, "percent"), (PRICES, "prices")):
        for index in (True, False):
            assert_returns(market(table.set_axis(names, axis=1).to_csv(index=index), kind=kind), RETURNS, names)


def test_a_dataframe_whose_names_were_its_first_row_is_warned_of():
    with pytest.warns(jp.JaxportWarning, match="look like a row of its data"):
        jp.Market.from_returns(pd.DataFrame(RETURNS.to_numpy()[1:], columns=RETURNS.iloc[0].tolist()))


MONTH_NAMES = {
    "{d}. {m} {y}": "Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez",
    "{d}. {m} {y} ": "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
    "{d} {m} {y}": "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
    "{d} de {m} de {y}": "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "{d}-{m}-{y}": "gen feb mar apr mag giu lug ago set ott nov dic",
    "{d}/{m}/{y}": "JAN FEV MAR ABR MAI JUN JUL AGO SET OUT NOV DEZ",
    "ma {d} {m} {y}": "jan. feb. mrt. apr. mei jun. jul. aug. sep. okt. nov. dec.",
    "{m} {d}, {y}": "januari februari mars april maj juni juli augusti september oktober november december",
    "{d}.{m}.{y}": "sty lut mar kwi maj cze lip sie wrz paź lis gru",
    "{d} {m} {y} г.": "января февраля марта апреля мая июня июля августа сентября октября ноября декабря",  # noqa: RUF001
    "{y}年{m}月{d}日": "1 2 3 4 5 6 7 8 9 10 11 12",
}


@pytest.mark.parametrize("form", MONTH_NAMES)
def test_month_names(form):
    for number, month in enumerate(MONTH_NAMES[form].split(), 1):
        for day in (3, 28):
            assert parse_date(form.format(d=day, m=month, y=2023), "dmy") == pd.Timestamp(2023, number, day)
        if not month.isdigit():
            assert (
                parse_date(f"{month} 2023", "dmy") == parse_date(f"{month}-23", "dmy") == pd.Timestamp(2023, number, 1)
            )


@pytest.mark.parametrize(("text", "hour"), [("2024-01-02 12-AM", 0), ("2024-01-02 11-PM", 23), ("2024-01-02 3pm", 15)])
def test_hours_without_minutes(text, hour):
    assert parse_date(text, "ymd") == pd.Timestamp(2024, 1, 2, hour)


@pytest.mark.parametrize("unreadable", ["Jan", "Feb", "Apr", "[A-Z][a-z]{2}(?= 2020)"])
def test_rows_with_an_unknown_month_never_vanish(market, unreadable):
    with pytest.raises(jp.InputError, match=r"line \d+: '\d\d tammi 2020' is not a date"):
        market(re.sub(unreadable, "tammi", PRICES.to_csv(date_format="%d %b %Y")))


@pytest.mark.parametrize("label", ["Total", "Average", "Std. Dev.", "Summe", "Mean 2020", "Sharpe", ""])
def test_a_summary_row_is_skipped_with_a_note(market, label):
    found = market(f"{CLEAN}{label},50,60,70\n")
    assert_returns(found, RETURNS)
    assert any("kipped line 82" in note for note in found.notes)


def test_totals_inside_a_table_or_without_dates(market):
    assert_returns(market(CLEAN.replace("2020-02-03", "Total January,1,2,3\n2020-02-03")), RETURNS)
    assert_returns(market(RETURNS.reset_index(drop=True).to_csv() + "Average,0.01,0.01,0.01\n"), RETURNS)
    with pytest.raises(jp.InputError, match="'oops' is not a date"):
        market(CLEAN.replace("2020-02-03", "oops"))


def test_a_row_of_last_prices_under_the_header_does_not_name_the_assets(market):
    header, _, body = CLEAN.partition("\n")
    last = "Latest," + ",".join(map(str, PRICES.iloc[-1]))
    assert_returns(market(f"{header}\n{last}\n{body}"), RETURNS)
    with pytest.raises(jp.InputError, match=r"Line 2 .* looks like data"):
        market(f"{header[4:]}\n{last}\n{body}")
    assert_returns(market(f"{header[4:]}\n{last}\n{body}", header_row=1, date_column=1), RETURNS)


def test_funds_that_start_late(market):
    returns = (100 * jp.samples.prices(5, days=101).pct_change().dropna()).round(3)
    returns.index = pd.period_range("2010-01", periods=100, freq="M").strftime("%Y%m")
    returns.iloc[:70, :4] = np.nan
    found = market(returns.to_csv(na_rep="N/A"), kind="percent")
    np.testing.assert_allclose(found.mean, 0.12 * returns.mean())


def long_table(ids, heading, days=80):
    prices = jp.samples.prices(3, days).round(2).set_axis(ids, axis=1)
    return prices.reset_index().melt("date", var_name=heading, value_name="price"), prices.pct_change().dropna()


@pytest.mark.parametrize("heading", ["fund_id", "gvkey", "Nummer", "k"])
@pytest.mark.parametrize("days", [40, 2100])
def test_numeric_asset_ids(market, heading, days):
    table, returns = long_table(["1", "2", "10"], heading, days)
    assert_returns(market(table[[heading, "date", "price"]].assign(volume=100).to_csv(index=False)), returns)


def test_flags_settle_a_long_table_with_no_known_word(market):
    table, returns = long_table([1.5, 2.5, 3.5], "a")
    table = table.set_axis(["wann", "was", "wieviel"], axis=1).assign(rest=7.25)
    text = "made,up,file,1\n" + table.to_csv(index=False)
    with pytest.raises(jp.InputError, match="--asset-column"):
        market(text)
    with pytest.raises(jp.InputError, match="--value-column with one of: wieviel, rest"):
        market(text, asset_column="was")
    names = ["1.5", "2.5", "3.5"]
    assert_returns(market(text, date_column="wann", asset_column="was", value_column="wieviel"), returns, names)
    assert_returns(market(text, header_row=2, date_column=1, asset_column=2, value_column=3), returns, names)
    bare = table.to_csv(index=False, header=False)
    assert_returns(market(bare, header_row=0, asset_column=2, value_column=3), returns, names)
    with pytest.raises(jp.InputError, match=r"Unknown column for --value-column: 'wievel'\. Did you mean 'wieviel'"):
        market(text, asset_column="was", value_column="wievel")


def test_flags_reach_a_far_header_rows_without_dates_and_some_columns(market):
    assert_returns(market("remark\n" * 70 + CLEAN, header_row=71), RETURNS)
    labelled = RETURNS.set_axis([f"S{i}" for i in range(len(RETURNS))]).to_csv()
    assert_returns(market(labelled, date_column=0), RETURNS)
    assert_returns(market(CLEAN, value_column=["SYN3", "SYN1"]), RETURNS[["SYN3", "SYN1"]])
    download = pd.concat({"Adj Close": PRICES + 9, "Close": PRICES}, axis=1)
    assert_returns(market(download.to_csv(), value_column="close"), RETURNS)


def test_a_column_is_a_heading_or_a_position():
    assert jp.Market.from_prices(PRICES, date_column="date", value_column=np.int64(3)).names == ("SYN2",)
    with pytest.raises(jp.InputError, match="by its heading, or by its position"):
        jp.Market.from_prices(PRICES, date_column=PRICES.columns)


def test_dates_that_run_across(market):
    assert_returns(market(PRICES.T.rename_axis("ticker").to_csv()), RETURNS)
    assert_returns(jp.Market.from_prices(PRICES.T), RETURNS)


def crsp(split=False):
    table, returns = long_table(["10001", "10002", "10003"], "PERMNO")
    table = table.rename(columns={"price": "PRC"}).assign(RET=lambda x: x.groupby("PERMNO")["PRC"].pct_change())
    if split:
        table.loc[40:79, "PRC"] /= 1.5
    return table, returns


@pytest.mark.parametrize("form", [lambda r: r, lambda r: 100 * r, np.log1p, lambda r: r.map("{:.12%}".format)])
def test_a_return_column_wins_over_an_unadjusted_price(market, tmp_path, form):
    table, returns = crsp(split=True)
    table["RET"] = form(table["RET"].dropna())
    found = market(table.to_csv(index=False))
    np.testing.assert_allclose(found.scenarios, returns, atol=1e-12)
    assert "most for 10001 on 2020-02-26" in warnings_of(found) and "RET was taken" in warnings_of(found)
    lots = jp.load(tmp_path / "p.csv", capital=1e5).constraints.lots
    assert lots.prices == pytest.approx(table.groupby("PERMNO")["PRC"].last().to_dict())
    with pytest.warns(jp.JaxportWarning, match="PRC was taken"):
        jp.Market.from_prices(table)
    with pytest.warns(jp.JaxportWarning, match="RET was taken"):
        jp.load(tmp_path / "p.csv")


def test_prices_stay_where_the_returns_agree_or_are_another_series(market):
    table, returns = crsp()
    agreeing = market(table.assign(RET=table["RET"].round(4)).to_csv(index=False))
    assert_returns(agreeing, returns)
    assert warnings_of(agreeing) == ""
    assert_returns(market(table.assign(RET=table["RET"].round(2)).to_csv(index=False)), returns)
    assert_returns(market(table.assign(RET=table["RET"].shift(-1)).to_csv(index=False)), returns)


def test_crsp_codes_and_changing_tickers(market):
    table, returns = crsp()
    table = table.astype({"RET": object}).assign(TICKER=["OLD"] * 30 + ["NEW"] * 50 + ["B"] * 79 + [""] + ["OLD"] * 80)
    table.loc[[0, 80, 160], "RET"] = ["C", "B", -66.0]
    table.loc[5:9, "PRC"] *= -1
    for options in ({}, {"kind": "returns"}):
        assert_returns(market(table.to_csv(index=False), **options), returns, ["NEW", "B", "OLD"])


def test_a_formula_error_among_prices_is_missing_with_a_warning(market):
    found = market(CLEAN.replace(str(PRICES.iloc[5, 1]), "#REF!", 1))
    assert "#REF! under SYN2 in line 7" in warnings_of(found) and len(found.scenarios) == len(RETURNS) - 2


@pytest.mark.parametrize("rows", ["9 9 9\n10 11 11\n20 20 25\n", "9\n9\n9\n10\n11\n11\n20\n20\n25\n"])
def test_an_index_tracking_file_with_both_counts_on_one_line(market, rows):
    np.testing.assert_allclose(market(f" 2   2\n{rows}").scenarios, [[0.1, 0], [0, 0.25]])
    with pytest.raises(jp.InputError, match="is truncated"):
        market(f"2 3\n{rows}")
