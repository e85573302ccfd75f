"""The files beside the main one: their own reading flags, and what their columns show of their meaning."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxport as jp

pytestmark = pytest.mark.filterwarnings("error::jaxport.JaxportWarning")

WALKS = jp.samples.prices(3, days=40).set_axis(["AA", "BB", "CC"], axis=1)
PRICES = (WALKS / WALKS.iloc[-1] * [10, 20, 100]).round(4)


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("prices.csv")

    def with_side_file(option, text, **options):
        Path("side.csv").write_text(text, encoding="utf-8")
        return jp.load("prices.csv", **{option: "side.csv"}, **options)

    return with_side_file


@pytest.mark.parametrize(
    "text",
    [
        "asset,side,value\nAA,Long,900\nBB,SHORT,400\nCC,long,500\n",
        "asset,L/S,weight\nAA,L,90\nBB,S,40\nCC,L,50\n",
        "asset,Position,shares\nAA,Long,90\nBB,Short,20\nCC,Long,5\n",
        "asset,Direction,shares\nAA,Long,90\nBB,Short,-20\nCC,Long,5\n",
        "asset,Side,value\nAA,1,900\nBB,-1,400\nCC,1,500\n",
        "asset,IsShort,value\nAA,FALSE,900\nBB,TRUE,400\nCC,FALSE,500\n",
        "asset,Position Type,value\nAA,Long,900\nBB,Short Sale,400\nCC,Long,500\n",
        "asset,shares,value\nAA,90,900\nBB,-20,400\nCC,5,500\n",
        "asset,Units Long,Units Short,value\nAA,90,0,900\nBB,,20,400\nCC,5,,500\n",
        "asset,Strategy,value\nAA,Long,900\nBB,Short,-400\nCC,Long,500\n",
    ],
)
def test_a_column_of_sides_gives_the_signs(load, text):
    assert load("holdings", text, max_short=1).rebalance.holdings == pytest.approx({"AA": 0.9, "BB": -0.4, "CC": 0.5})
    with pytest.raises(jp.InputError, match="BB must be at least 0"):
        load("holdings", text)


@pytest.mark.parametrize(
    "column", ["Book,Long Equity,Short Equity", "Side,Buy,Sell", "B/S,B,S", "Buy/Sell,B,S", "Account,Margin,Short"]
)
def test_a_column_that_may_give_the_signs_is_refused(load, column):
    heading, first, second = column.split(",")
    text = f"asset,{heading},value\nAA,{first},900\nBB,{second},100\n"
    with pytest.raises(jp.InputError, match=f"the column {heading} has .* short positions.*--holdings-side-column"):
        load("holdings", text, max_short=1)
    for stated, weight in ((heading, -0.125), (0, 0.1)):
        assert load("holdings", text, max_short=1, holdings_side_column=stated).rebalance.holdings["BB"] == weight


def test_a_short_holding_period_or_a_small_size_is_no_side(load):
    text = "asset,Term,Size,Rating,Long/Short,Name,value\nAA,Long,L,Buy,Long Term,A,900\n"
    text += "BB,Short,S,Sell,Short Term,B Short Bond,100\n"
    assert load("holdings", text).rebalance.holdings == {"AA": 0.9, "BB": 0.1}
    text = "asset,Long Name,Short Interest,value\nAA,A,3,900\nBB,B,7,100\n"
    assert load("holdings", text).rebalance.holdings == {"AA": 0.9, "BB": 0.1}


@pytest.mark.parametrize("last_row", ["CC,500,100,470,500", "CC,0.05,100,470,500"])
def test_values_win_where_quantity_times_price_is_not_the_worth(load, last_row):
    text = f"asset,units,price,paid,worth\nAA,30,10,280,300\nBB,10,20,210,200\n{last_row}\n"
    with pytest.warns(jp.JaxportWarning, match="not the value of CC, so the column worth was taken"):
        assert load("holdings", text).rebalance.holdings == {"AA": 0.3, "BB": 0.2, "CC": 0.5}


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("asset,units,arvo\nAA,30,310\nBB,10,195\nCC,500,505\n", "arvo"),
        ("asset,units,price\nAA,30,10\nBB,10,20\nCC,5,1.01\n", "price"),
    ],
)
def test_a_column_that_disagrees_with_the_latest_prices_is_a_warning(load, text, column):
    with pytest.warns(jp.JaxportWarning, match=f"the column {column} disagrees with the latest prices of CC"):
        load("holdings", text)


def test_a_cost_is_no_value(load):
    text = "asset,units,price,Cost Basis\nAA,30,10,300\nBB,10,20,40\nCC,5,100,500\n"
    assert load("holdings", text).rebalance.holdings == pytest.approx({"AA": 0.3, "BB": 0.2, "CC": 0.5})


def test_values_in_several_currencies_are_warned_of(load):
    for text in ("asset,value\nAA,$900\nBB,€100\n", "asset,value,Local\nAA,900,USD\nBB,100,EUR\n"):
        with pytest.warns(jp.JaxportWarning, match="holdings in EUR, USD"):
            load("holdings", text)


def test_quantities_that_agree_with_the_table_are_valued_at_the_latest_prices(load):
    text = "asset,units,price,paid,now\nAA,30,11,100,330\nBB,10,19,210,190\nCC,5,98,1470,490\n"
    assert load("holdings", text).rebalance.holdings == pytest.approx({"AA": 0.3, "BB": 0.2, "CC": 0.5})


@pytest.mark.parametrize(
    "headings",
    ["Fund Weight,Index Weight", "Weight (Portfolio),Weight (Benchmark)", "Weight,Bmk %", "Market Value,Bench"],
)
def test_a_benchmark_takes_its_own_column_of_weights(load, headings):
    text = f"asset,{headings}\nAA,60,20.5\nBB,30,29.5\nCC,10,50\n"
    assert load("benchmark", text).benchmark == pytest.approx({"AA": 0.205, "BB": 0.295, "CC": 0.5})
    if "Fund" not in headings:
        assert load("holdings", text).rebalance.holdings == pytest.approx({"AA": 0.6, "BB": 0.3, "CC": 0.1})


def test_a_benchmarks_column_is_one_of_weights_and_need_not_be_whole(load):
    text = "asset,Weight,Index Shares\nAA,0.6,20.5\nBB,0.3,29.5\nCC,0.1,50\n"
    assert load("benchmark", text).benchmark == {"AA": 0.6, "BB": 0.3, "CC": 0.1}
    with pytest.warns(jp.JaxportWarning, match="The rest counts as cash"):
        text = "asset,Portfolio Weight,Benchmark Weight\nAA,0.6,0.2\nBB,0.4,0.3\nCash,0,0.5\n"
        assert load("benchmark", text).benchmark == {"AA": 0.2, "BB": 0.3}


def test_a_second_column_that_adds_up_as_a_benchmarks_weights_is_a_warning(load):
    with pytest.warns(jp.JaxportWarning, match="taken from Weight, and not from World 500"):
        text = "asset,Weight,World 500\nAA,0.6,0.2\nBB,0.3,0.3\nCC,0.1,0.5\n"
        assert load("benchmark", text).benchmark == {"AA": 0.6, "BB": 0.3, "CC": 0.1}


def test_two_columns_of_weights_that_cannot_be_told_apart_are_named(load):
    text = "asset,Portfolio Weight,World 500\nAA,0.6,0.2\nBB,0.3,0.3\nCC,0.1,0.5\n"
    with pytest.raises(jp.InputError, match=r"Portfolio Weight, World 500\. .*--benchmark-value-column"):
        load("benchmark", text)
    assert load("benchmark", text, benchmark_value_column="world 500").benchmark == {"AA": 0.2, "BB": 0.3, "CC": 0.5}
    with pytest.warns(jp.JaxportWarning, match="from Portfolio Weight, and not from Target Weight.*holdings_value_col"):
        load("holdings", text.replace("World 500", "Target Weight"))


def test_the_names_are_in_the_column_that_has_the_markets(tmp_path):
    PRICES.set_axis(["7203", "6758", "9984"], axis=1).to_csv(tmp_path / "prices.csv")
    table = pd.DataFrame(
        {"As of": "2020-03-02", "Name": ["x", "y", "z"], "Koodi": [9984, 7203, 6758], "Rank": [1, 2, 3]}
    )
    for heading in ("weight", "value", "mean", "max_weight"):
        table.assign(**{heading: [0.5, 0.3, 0.2]}).to_csv(tmp_path / f"{heading}.csv", index=False)
    files = {"benchmark": "value.csv", "holdings": "weight.csv", "means": "mean.csv", "assets": "max_weight.csv"}
    problem = jp.load(tmp_path / "prices.csv", **{option: tmp_path / name for option, name in files.items()})
    assert problem.benchmark == problem.rebalance.holdings == {"9984": 0.5, "7203": 0.3, "6758": 0.2}
    assert problem.market.mean.tolist() == [0.3, 0.2, 0.5] and problem.constraints.bounds["6758"] == (None, 0.2)


def test_a_benchmark_of_unknown_assets_says_so(load):
    with pytest.raises(jp.InputError, match=r"Unknown asset in side\.csv: 'X1'"):
        load("benchmark", "date,isin,weight\n2020-01-02,X1,0.5\n2020-01-02,X2,0.25\n2020-01-02,X3,0.25\n")


@pytest.mark.parametrize("option", ["assets", "holdings"])
def test_a_table_with_no_names_says_so(load, option):
    with pytest.raises(jp.InputError, match="names are missing: the column ticker is empty"):
        load(option, "ticker,value\n,4\n,5\n")


BARS = pd.DataFrame({"a": PRICES["AA"].shift(fill_value=10), "k": PRICES["AA"]})
BARS = BARS.assign(y=BARS.max(axis=1) * 1.002, n=BARS.min(axis=1) * 0.998).round(3)


@pytest.mark.parametrize(
    ("option", "text", "flag", "value"),
    [
        ("benchmark", BARS.to_csv(), "value-column", "k"),
        ("benchmark", PRICES.to_csv(), "value-column", "BB"),
        ("holdings", "asset,osuus\nAA,0.4\nBB,0.6\n", "value-column", "osuus"),
        ("holdings", "asset;value\nAA;1,500\nBB;20\n", "decimal", "comma"),
        ("assets", "asset;max_weight\nAA;1,000\nBB;1\n", "decimal", "comma"),
        ("means", "asset,low,high\nAA,0.1,0.2\nBB,0.1,0.2\nCC,0.1,0.3\n", "value-column", "high"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_the_flag_that_a_refusal_names_reaches_that_file(command, option, text, flag, value):
    PRICES.to_csv("prices.csv")
    Path("side.csv").write_text(text)
    solve = ("solve", "prices.csv", f"--{option}", "side.csv", "--min-risk", "--out", "out")
    status, _, error = command(*solve)
    assert status == 2 and set(re.findall(r"--[a-z-]+", error)) == {f"--{option}-{flag}"}
    assert command(*solve, f"--{option}-{flag}", value)[0] == 0


def test_one_workbook_can_hold_every_table(tmp_path):
    book = tmp_path / "book.xlsx"
    with pd.ExcelWriter(book) as sheets:
        pd.DataFrame([["BB", 3], ["CC", 1], ["AA", 4]]).to_excel(sheets, sheet_name="Mine", header=False, index=False)
        PRICES.to_excel(sheets, sheet_name="Prices")
        PRICES["BB"].rename("level").to_excel(sheets, sheet_name="Index")
    positions = {"holdings_sheet": "Mine", "holdings_header_row": 0, "holdings_value_column": 2}
    with pytest.raises(jp.InputError, match="--holdings-kind with weight, value or quantity"):
        jp.load(book, sheet="Prices", holdings=book, **positions)
    problem = jp.load(
        book,
        sheet="Prices",
        holdings=book,
        holdings_kind="quantity",
        benchmark=book,
        benchmark_sheet="Index",
        **positions,
    )
    assert problem.rebalance.holdings == pytest.approx({"AA": 0.2, "BB": 0.3, "CC": 0.5})
    assert problem.evaluate({"BB": 1}).figures["tracking_error"] == pytest.approx(0, abs=1e-7)
    walk = jp.backtest(book, window=20, sheet="Prices", benchmark=book, benchmark_sheet="Index")
    np.testing.assert_allclose(walk.all_returns["benchmark"], PRICES["BB"].pct_change()[21:])


def test_the_commands_own_files_have_flags_too(command):
    PRICES.to_csv("prices.csv")
    Path("side.csv").write_text("asset,before,after\nAA,1,0.25\nBB,0,0.75\n")
    status, output, _ = command("evaluate", "prices.csv", "--weights", "side.csv", "--weights-value-column", "after")
    assert status == 0 and f"{252 * PRICES.pct_change().mean() @ [0.25, 0.75, 0]:.3%}" in output
    Path("targets.csv").write_text("name,aim\nlow,-5\n")
    assert (
        command("solve", "prices.csv", "--targets", "targets.csv", "--targets-value-column", 2, "--out", "out")[0] == 0
    )
