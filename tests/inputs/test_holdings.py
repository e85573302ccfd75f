"""Holdings and asset tables as funds, brokers and spreadsheets write them."""

import openpyxl
import pandas as pd
import pytest

import jaxport as jp

PRICES = jp.samples.prices(3, days=30).set_axis(["AA", "BB", "NA"], axis=1)
PRICES *= [50, 20, 10] / PRICES.iloc[-1]
EXPORTS = {
    "fund": (
        'Made-up Fund\nHoldings as of,"May 2, 2024"\nName,Made-up Fund\nStock,"-"\nCash,"-"\n\n'
        "Ticker,Name,Asset Class,Market Value,Weight (%),Shares\n"
        'AA,A INC,Equity,"5,000.00",50.00,100\nBB,B INC,Equity,"3,000.00",30.00,150\nNA,N INC,Equity,"1,000",10,100\n'
        "USD,USD CASH,Cash,600.00,6.00,600\nXFUND,SOME FUND,Money Market,400.00,4.00,400\n"
        "ESM4,FUTURE,Futures,0,0.00,2\n\n"
        "This file is made up, and nothing in it is advice to buy or to sell anything, here or anywhere else at all\n"
    ),
    "broker": (
        '"Positions for account 1"\n\n'
        "Symbol,Description,Qty (Quantity),Mkt Val (Market Value),% of Acct (% of Account)\n"
        'AA,A INC,100,"$5,000.00",50%\nBB,B INC,150,"$3,000.00",30%\nNA,N INC,100,"$1,000.00",10%\n'
        'Cash & Cash Investments,--,--,"$1,000.00",10%\nAccount Total,--,--,"$10,000.00",--\n'
    ),
    "two accounts": (
        "Account,Symbol,Description,Quantity,Current Value,Percent Of Account\nX1,AA,A INC,60,$3000,50%,\n"
        "X1,BB,B INC,150,$3000,50%,\nX2,AA,A INC,40,$2000,50%,\nX2,NA,N INC,100,$1000,25%,\n"
        "X2,SWEEP**,HELD IN MONEY MARKET,,$1000,25%,\n"
    ),
    "a table of trades below": (
        "Name,Symbol,Shares,Total Value\nA,AA,100,5000\nB,BB,150,3000\nN,NA,100,1000\n"
        "Settlement money fund,MMF,1000,1000\n"
        "\nDate,Type,Name,Symbol,Shares,Value,Remark\n2024-01-01,Buy,A,AA,5,250,none\n"
    ),
    "sections and a bare total": "ticker,value\nEquities\nAA,5000\nBB,3000\nNA,1000\nCash,1000\n,10000\n",
    "subtotals": "name,value\nAA,5000\nBB,3000\nNA,1000\nTotal equities,9000\nTotal cash,1000\nGrand total,10000\n",
    "a benchmark's weights too": "asset,Weight (index),Weight\nAA,0.2,0.5\nBB,0.4,0.3\nNA,0.4,0.1\nCash,0,0.1\n",
    "percent with no sign": "Ticker,Weight\nAA,50\nBB,30\nNA,10\nCASH,10\nTotal,100\n",
    "percent of net assets": "ISIN,Ticker,% of net assets\nX1,AA,50\nX2,BB,30\nX3,NA,10\n",
    "named by the second column": "Symbol,Local code,Weight\nx,AA,0.5\ny,BB,0.3\nz,NA,0.1\n",
    "quantities": "symbol,quantity\nAA,100\nBB,150\nNA,100\nUSD,1000\n",
    "german": "Wertpapier;Stück;Kurswert in EUR\nAA;100;5.000,00\nBB;150;3.000,00\nNA;100;1.000,00\n"
    "Liquidität;;1.000,00\nSumme;;10.000,00\n",
}


@pytest.fixture
def load(tmp_path):
    PRICES.to_csv(tmp_path / "p.csv")

    def write_and_load(role, text, **options):
        (tmp_path / "side.csv").write_text(text, encoding="utf-8")
        return jp.load(tmp_path / "p.csv", **{role: tmp_path / "side.csv"}, **options)

    return write_and_load


@pytest.mark.filterwarnings("ignore:Another table", "ignore:Counted as cash")
@pytest.mark.parametrize("capital", [None, 10_000])
@pytest.mark.parametrize("form", EXPORTS)
def test_exports(load, form, capital):
    problem = load("holdings", EXPORTS[form], capital=capital)
    assert problem.rebalance.holdings == pytest.approx({"AA": 0.5, "BB": 0.3, "NA": 0.1})
    has_cash_row = form not in ("percent of net assets", "named by the second column")
    assert any("ounted as cash" in note for note in problem.market.notes) == has_cash_row


def test_with_a_capital_trades_start_from_the_shares_held(load):
    assert load("holdings", EXPORTS["quantities"], capital=20_000).rebalance.holdings["AA"] == pytest.approx(0.25)
    stale = "asset,shares,value\nAA,100,5050\nBB,150,2950\n"
    assert load("holdings", stale, capital=8_001).rebalance.holdings["AA"] == pytest.approx(5000 / 8001)
    with pytest.warns(jp.JaxportWarning, match=r"worth 8,000\.00.*capital=8000"):
        assert load("holdings", stale, capital=50_000).rebalance.holdings["AA"] == pytest.approx(5050 / 8000)
    with pytest.raises(jp.InputError, match=r"worth 9,000\.00, more than the capital"):
        load("holdings", EXPORTS["quantities"], capital=5_000)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("asset,weight\nAA,20\nBB,10\n", "rename the heading to 'weight %'"),
        ("asset,weight\nAA,0.2\nAA,0.1\n", "Repeated asset names"),
        ("asset,weight\nAA,0.2\nBB,#REF!\n", "formula error #REF!"),
        ("asset,weight\nAA,0.2\nBB,\n", "line 3 has no value"),
        ("asset,name,weight\nAA,A,0.2\nVTM,Total Market Fund,0.1\n", "Unknown asset in the holdings: 'VTM'"),
        ("asset,shares\nAA,5\nZZ,5\n", "no current price for ZZ"),
        ("asset,value,type\nAA,5,Cash\nZZ,5,Cash\n", "Unknown asset in the holdings: 'ZZ'"),
        ("asset,name,value\nAA,A,5\nZZ,US Cash Flow ETF,5\n", "Unknown asset in the holdings: 'ZZ'"),
        ("name,value\nAA,5\nSome Total Market Fund,5\n", "Unknown asset in the holdings: 'Some Total"),
        ("asset,value\nAA,5\nCash,#REF!\n", "formula error #REF!"),
        ("asset,Value (local),Value (USD)\nAA,750,5\n", "several such columns"),
        ("date,asset,value\n2024-01-31,AA,5\n2024-02-29,AA,6\n", "Repeated asset names"),
        ("account,action,asset,shares\n1,Buy,AA,5\n1,Sell,AA,5\n", "its column action varies"),
        ("position,asset,amount\n1,AA,5\n2,BB,4\n3,NA,3\n", "needs a column named"),
        ("asset,size\nAA,5\n", "needs a column named weight, value or quantity"),
    ],
)
def test_what_cannot_be_told_is_refused(load, text, message):
    with pytest.raises(jp.InputError, match=message):
        load("holdings", text)


def test_values_in_several_currencies_are_warned_of(load):
    with pytest.warns(jp.JaxportWarning, match="holdings in JPY, USD"):
        load("holdings", "asset,currency,value\nAA,JPY,750\nBB,USD,5\n")


@pytest.mark.filterwarnings("ignore::jaxport.JaxportWarning")
def test_a_column_that_refers_to_other_assets_does_not_name_the_rows(load):
    bounds = load("assets", "asset,max_weight,hedge\nAA,0.2,BB\nBB,0.9,NA\nZZ,0.6,AA\n").constraints.bounds
    assert bounds == {"AA": (None, 0.2), "BB": (None, 0.9)}


def test_a_holding_with_no_name_that_is_not_called_cash_is_warned_of(load):
    with pytest.warns(jp.JaxportWarning, match=r"with no asset of the market.*Private placement \(line 3\)"):
        load("holdings", "ticker,name,weight\nAA,A,0.7\n,Private placement,0.3\n")


@pytest.mark.filterwarnings("ignore::jaxport.JaxportWarning")
def test_a_funds_holdings_serve_as_an_asset_table(load):
    problem = load("assets", EXPORTS["fund"].replace("USD,", "-,"), groups=[{"column": "asset class"}])
    assert problem.constraints.groups == (jp.Group("asset class Equity", ["AA", "BB", "NA"]),)


@pytest.mark.parametrize("error", ["#REF!", "#DIV/0!", "#NAME?", "#BEZUG!", "Err:502", "#####"])
@pytest.mark.parametrize("column", ["max_weight", "excluded", "sector"])
def test_a_formula_error_is_no_empty_cell(load, column, error):
    groups = [{"column": "sector"}] * (column == "sector")
    with pytest.raises(jp.InputError, match=f"line 2 has the formula error .* under {column}"):
        load("assets", f"asset,{column}\nAA,{error}\nBB,1\n", groups=groups)


def test_a_failed_look_up_or_a_formula_never_calculated_is_warned_of(load, tmp_path):
    with pytest.warns(jp.JaxportWarning, match="#N/A under max_weight counts as an empty cell, in line 2"):
        load("assets", "asset,max_weight\nAA,#N/A\nBB,0.5\n")
    book = openpyxl.Workbook()
    for row in (["asset", "max_weight"], ["AA", "=1/4"], ["BB", 0.5]):
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(jp.JaxportWarning, match="never calculated"):
        jp.load(tmp_path / "p.csv", assets=tmp_path / "a.xlsx")
    with pytest.raises(jp.InputError, match="line 3 names no asset"):
        load("assets", "asset,max_weight\nAA,0.5\n,0.5\n")


@pytest.mark.filterwarnings("error")
def test_side_tables_can_be_pandas_objects(load, tmp_path):
    table = pd.DataFrame({"max_weight": [0.4, 0.5, 0.6], "sector": ["x", "x", "y"]}, PRICES.columns)
    for assets in (table, table.rename_axis("ticker").reset_index()):
        holdings = pd.DataFrame({"shares": [2, 5]}, ["AA", "BB"])
        problem = jp.load(tmp_path / "p.csv", assets=assets, holdings=holdings, groups=[{"column": "sector"}])
        assert problem.constraints.bounds["BB"] == (None, 0.5) and problem.constraints.groups[1].assets == ("NA",)
        assert problem.rebalance.holdings == pytest.approx({"AA": 0.5, "BB": 0.5})


def test_a_problem_file_in_a_code_page(load, tmp_path):
    text = '[data]\nfile = "p.csv"\n[[groups]]\nname = "Банки"\nassets = ["AA"]\n'
    (tmp_path / "p.toml").write_bytes(text.encode("cp1251"))
    with pytest.warns(jp.JaxportWarning, match=r"p\.toml was read as Windows-1252"):
        jp.load(tmp_path / "p.toml")
    assert jp.load(tmp_path / "p.toml", encoding="cp1251").constraints.groups[0].name == "Банки"
    (tmp_path / "p.toml").write_bytes(text.encode())
    assert jp.load(tmp_path / "p.toml", encoding="cp1251").constraints.groups[0].name == "Банки"
