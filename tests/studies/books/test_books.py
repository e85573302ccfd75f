"""`jaxport rebalance`: a book of accounts in, and one table of orders out."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxport as jp
from jaxport.inputs.book import book_of
from jaxport.inputs.problem_file import read_spec

LAST = {"AA": 50, "BB": 20, "CC": 10, "DD": 5}
MODEL = {"AA": 0.4, "BB": 0.3, "CC": 0.2, "DD": 0.1}
PRICES = jp.samples.prices(4, days=300).set_axis(list(LAST), axis=1)
PRICES *= list(LAST.values()) / PRICES.iloc[-1]
BOOK = """account,asset,quantity,cash_flow
007,AA,150,
007,BB,100,
=1+1,CC,700,-1500
007,CASH,500,
=1+1,DD,200,
typo,AAA,10,
typo,BB,10,
new,USD,4000,0
overdrawn,AA,100,0
overdrawn,CASH,-600,0
greedy,AA,10,-900
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("prices.csv")
    pd.Series(MODEL, name="weight").rename_axis("asset").to_csv("model.csv")


@pytest.fixture
def rebalance(command):
    def run(book, flags=""):
        Path("book.csv").write_text(book)
        files = "--holdings book.csv --benchmark model.csv --out out"
        return command("rebalance", "prices.csv", *files.split(), *flags.split())

    return run


def tables():
    return (pd.read_csv(f"out/{name}.csv", dtype={"account": str}, index_col=0) for name in ("orders", "summary"))


def accounts_in(text, encoding="utf-8", column=None, **options):
    Path("book.csv").write_text(text, encoding)
    return book_of(read_spec([Path("prices.csv")], {"holdings": Path("book.csv"), **options}), column).accounts


def test_every_order_is_affordable_and_a_failure_stops_no_other_account(rebalance):
    status, out, _ = rebalance(BOOK, "--max-trades 4 --fixed-cost 5 --cost 0.001 --cash-flow 1000 --in-money")
    orders, summary = tables()
    assert status == 0 and list(summary.index) == ["007", "'=1+1", "typo", "new", "overdrawn", "greedy"]
    assert list(summary.index[summary["status"] == "failed"]) == ["typo", "greedy"] and "for 4 of 6 accounts" in out
    assert "Did you mean 'AA'" in summary["reason"]["typo"] and "withdrawal of 900" in summary["reason"]["greedy"]
    assert "typo: Not rebalanced" in out and orders["shares"].dtype == int and (orders["shares"] > 0).all()
    np.testing.assert_allclose(orders["value"], orders["shares"] * orders["asset"].map(LAST))
    np.testing.assert_allclose(orders["fee"], 5 + 0.001 * orders["value"])

    spent = (orders["value"].where(orders["side"] == "buy", -orders["value"]) + orders["fee"]).groupby("account").sum()
    cash = pd.Series({"007": 1500, "'=1+1": -1500, "new": 4000, "overdrawn": -600})
    done = summary.loc[cash.index]
    np.testing.assert_allclose(done["cash_left"], cash - spent[cash.index], atol=1e-5)
    assert done["cash_left"].between(0, 110).all() and (done["tracking_error_after"] < 0.01).all()
    assert done["capital"].tolist() == [10_000, 8000, 4000, 4400] and done["trades"].sum() == len(orders)
    before = jp.load("prices.csv", benchmark=MODEL).evaluate({"AA": 0.75, "BB": 0.2}).figures["tracking_error"]
    assert done["tracking_error_before"]["007"] == pytest.approx(before)


def test_accounts_of_weights_trade_fractions_and_earlier_orders_are_kept(rebalance):
    book = "Portfolio,Ticker,Weight %\nA,AA,60\nA,BB,40\n" + "".join(f"B,{x},{100 * w}\n" for x, w in MODEL.items())
    assert rebalance(book)[0] == 0
    orders, summary = tables()
    assert summary["status"].tolist() == ["rebalanced", "unchanged"] and orders[["shares", "value"]].isna().all().all()
    assert orders["side"].tolist() == ["sell", "sell", "buy", "buy"]
    assert orders["trade"].tolist() == pytest.approx([-0.2, -0.1, 0.2, 0.1])
    assert "already holds orders.csv" in rebalance(book)[2]
    assert rebalance(book, "--overwrite --target-return 9")[0] == 1
    orders, summary = tables()
    assert orders.empty and summary["reason"].notna().all() and summary["tracking_error_before"].notna().all()


def test_accounts_of_values_trade_amounts_of_money(rebalance):
    book = "account,asset,value\nA,AA,6000\nA,BB,3000\nA,CC,2000\nA,DD,1000\nB,AA,9000\n"
    assert rebalance(book, "--cash-flow -2000 --max-trade 2500 --in-money")[0] == 0
    orders, summary = tables()
    assert orders.loc[["A"], ["asset", "side", "value"]].values.tolist() == [["AA", "sell", pytest.approx(2000)]]
    assert orders.loc["B", "value"].max() == pytest.approx(2500) and summary["cash_flow"].tolist() == [-2000, -2000]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("account,asset,shares\nZoë cash,AA,100\nB,BB,1000\nZOË CASH,Cash,5000\n", "utf-8"),
        ("Positions\n\nQTY;SYMBOL;ACCOUNT NO\n100;AA;Zoë cash\n\n5.000,00;EUR;Zoë cash\n1.000;BB;B\n", "utf-16"),
        (
            "Account Type,Account,Symbol,Quantity,Market Value\nCash,Zoë cash,AA,60,2900\nCash,Zoë cash,AA,40,1900\n"
            "Cash,Zoë cash,Cash,,5000\n,Zoë cash Total,,,9800\nCash,B,BB,1000,19000\nCash,B,Total,,19000\n,,,,28800\n",
            "utf-8-sig",
        ),
    ],
    ids=["two spellings", "a decimal mark that another account shows", "tax lots, stale values and totals"],
)
def test_exports_read_the_same(text, encoding):
    accounts = {name: (x.holdings, x.capital) for name, x in accounts_in(text, encoding).items()}
    assert accounts == {"Zoë cash": (pytest.approx({"AA": 0.5}), 10_000), "B": ({"BB": 1}, 20_000)}


@pytest.mark.parametrize(
    ("rows", "reason"),
    [
        ("A,AA,ten,,,", "'ten' under shares is not a number"),
        ("A,AA,1,,,5\nA,BB,1,,,6", "several amounts under cash flow"),
        ("A,AA,1,,,\nA,Cash,,,0.5,", "cash with no amount"),
        ("A,AA,0,,,", "add up to nothing"),
    ],
)
def test_an_account_that_cannot_be_read_has_its_reason(rows, reason):
    accounts = accounts_in(f"owner,asset,shares,value,weight,cash flow\n{rows}\nB,BB,5,,,\nB,,,,,0.1\n", column="owner")
    assert reason in str(accounts["A"]) and accounts["B"][:3] == ({"BB": 1}, 100, 0.1)


@pytest.mark.parametrize(
    ("book", "flags", "message"),
    [
        ("asset,shares\nAA,1\n", "", "--account-column"),
        ("account,shares\nA,1\n", "", "--holdings-asset-column"),
        ("account,asset,shares\nA,AA,1\n,BB,1\n", "", "line 3 has BB in no account"),
        ("account,asset,weight\nA,AA,1\n", "--in-money", "has only weights"),
        ("account,asset,weight\nA,AA,1\n", "--lot-size 10", "leave out lot_size"),
        (BOOK, "--capital 100", "Leave out the capital"),
        (BOOK, "--frozen AAA", "Unknown asset in frozen"),
        (BOOK, "--min-risk --max-sharpe", "Give only one"),
    ],
)
def test_a_fault_of_the_whole_book_is_an_error(rebalance, book, flags, message):
    status, _, error = rebalance(book, flags)
    assert status == 2 and message in error and not Path("out").exists()
