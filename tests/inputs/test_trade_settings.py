"""Limits and costs of single trades, as options, as flags and as columns of the asset table."""

import warnings

import pandas as pd
import pytest

import jaxport as jp

PRICES = jp.samples.prices(3, days=40).set_axis(["AA", "BB", "CC"], axis=1)
PRICES *= [50, 20, 10] / PRICES.iloc[-1]
HOLDINGS = {"AA": 0.5, "BB": 0.5}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PRICES.to_csv("prices.csv")
    (tmp_path / "held.csv").write_text("asset,shares\nAA,100\nBB,250\n")


def load(columns, **options):
    """Return the problem, and the warnings about its asset table."""
    pd.DataFrame({"asset": ["AA", "BB", "CC"], **columns}).to_csv("assets.csv", index=False)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        problem = jp.load("prices.csv", assets="assets.csv", **options)
    return problem, " ".join(str(x.message) for x in caught if "assets.csv" in str(x.message))


def test_a_column_wins_over_one_number_and_loses_to_a_named_one():
    columns = {"Buy Cost (bps)": [10, None, 30], "Fixed-Cost": [1, 2, None], "max_trade": [None, 900, None]}
    columns |= {"FROZEN": ["yes", "no", None], "No sell": [None, None, "x"]}
    options = {"buy_cost": {"CC": 0.005}, "fixed_cost": 7, "frozen": "BB", "in_money": True, "capital": 10_000}
    problem, warned = load(columns, holdings=HOLDINGS, **options)
    assert not warned and problem.rebalance == jp.Rebalance(
        HOLDINGS,
        buy_cost={"AA": 0.001, "CC": 0.005},
        fixed_cost={"AA": 1, "BB": 2, "CC": 7},
        max_trade={"BB": 900},
        frozen=["BB", "AA"],
        no_sell=["CC"],
        in_money=True,
    )


def test_a_column_alone_is_applied_with_a_warning():
    problem, warned = load({"frozen": ["yes", "no", "no"]}, holdings=HOLDINGS)
    assert problem.rebalance.frozen == ("AA",) and "were applied as rules on trades: frozen" in warned


@pytest.mark.parametrize(
    "column", [{"frozen": ["peas", "fish", "no"]}, {"fixed_cost": [5, 5, 9]}, {"min_trade": ["1 lot", "", ""]}]
)
def test_a_column_that_is_no_rule_fails_only_beside_a_later_setting(column):
    problem, warned = load(column, holdings=HOLDINGS)
    assert problem.rebalance == jp.Rebalance(HOLDINGS) and "were not applied" in warned
    assert load(column)[0].rebalance is None
    with pytest.raises(jp.InputError, match=r"yes-or-no|--in-money|not a number"):
        load(column, holdings=HOLDINGS, max_trades=2)


def test_a_column_of_groups_or_scores_keeps_that_meaning_alone():
    columns = {"Frozen": ["yes", "no", "no"], "fixed_cost": [0.1, 0.2, 0.3]}
    groups = [{"column": "frozen", "max_weight": 0.8}]
    problem, warned = load(columns, holdings=HOLDINGS, groups=groups, exposures=["Fixed Cost<=0.25"])
    assert problem.rebalance == jp.Rebalance(HOLDINGS) and not warned
    assert len(problem.constraints.groups) == 2 and problem.constraints.exposures[0].scores["CC"] == 0.3


def test_evaluate_takes_every_flag_and_values_shares_after_the_flow(command, tmp_path):
    (tmp_path / "new.csv").write_text("asset,shares\nAA,99\nBB,150\nCC,3\n")
    flags = "--capital 10000 --cash-flow -2000 --in-money --max-trades 2 --min-trade 40 --max-trade 1500 --frozen AA"
    flags += " --no-sell BB --fixed-cost 4 --buy-cost 0.1 --sell-cost 0.002 --concentration 0.4,0.5"
    status, out, _ = command("evaluate", "prices.csv", "--holdings", "held.csv", "--weights", "new.csv", *flags.split())
    figures, broken = out.split("It breaks:")
    figures = " ".join(figures.split())
    assert status == 0 and "Number of trades 3" in figures and "Sum of the weights over 40% 61.875%" in figures
    assert f"Cost {(3 * 4 + 0.1 * 30 + 0.002 * 2050) / 8000:.3%}" in figures
    assert all(x in broken for x in ("max_trades 2", "min_trade", "25% of BB is sold", "frozen AA", "concentration"))


def test_untouched_holdings_are_evaluated_as_shares_of_the_capital_after_the_flow(command):
    out = command("evaluate", "prices.csv", "--holdings", "held.csv", "--cash-flow", 0.25, "--max-trades", 1)[1]
    assert "Number of trades 0" in " ".join(out.split()) and "add up to 80%" in out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--concentration 0.05", "as in 0.05,0.4"),
        ("--concentration 5,40", "write 0.05 for 5%"),
        ("--max-trades 3", "Pass --holdings FILE"),
        ("--holdings held.csv --fixed-cost 5", "--in-money"),
        ("--holdings held.csv --capital 8000", "withdrawal as a negative --cash-flow"),
    ],
)
def test_a_bad_flag_is_explained(command, flags, message):
    status, _, error = command("solve", "prices.csv", "--out", "out", *flags.split())
    assert status == 2 and message in error


@pytest.mark.parametrize("flag", ["cash-flow=0.1", "in-money"])
def test_a_backtest_refuses_amounts_of_money(command, flag):
    key = flag.partition("=")[0].replace("-", "_")
    status, _, error = command("backtest", "prices.csv", "--window", 20, "--out", "out", f"--{flag}")
    assert status == 2 and f"Leave out {key}." in error
    with pytest.raises(jp.InputError, match=f"Leave out {key}"):
        jp.backtest(PRICES, window=20, **{key: 1})


def test_a_backtest_warns_of_a_column_on_trades_or_applies_it(command, tmp_path):
    (tmp_path / "assets.csv").write_text("asset,frozen\nAA,yes\nBB,no\nCC,no\n")
    text = '[data]\nfile = "prices.csv"\nassets = "assets.csv"\n[rebalance]\ncost = 0.001\n[backtest]\nwindow = 30\n'
    (tmp_path / "old.toml").write_text(text)
    (tmp_path / "new.toml").write_text(f"format_version = 6\n{text}")
    status, out, _ = command("backtest", "old.toml", "--out", "old")
    assert status == 0 and "Warning: these columns of assets.csv were not applied" in out
    assert command("backtest", "new.toml", "--out", "new")[0] == 0
    assert jp.Backtest.load("old").weights["AA"].all() and not jp.Backtest.load("new").weights["AA"].any()
