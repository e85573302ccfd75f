import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import finish

import jaxport as jp
from jaxport.frontier import frontier as frontiers

LIMITS = ("--max-assets", 5, "--min-weight", 0.02)


@pytest.fixture
def prices(tmp_path):
    table = jp.samples.prices(30)
    table.to_csv(tmp_path / "prices.csv")
    return table


def read(name):
    return pd.read_csv(Path("out") / name, float_precision="round_trip")


def test_a_price_file_ends_in_a_summary_a_frontier_and_a_record(command, prices):
    code, output, _ = command("solve", "prices.csv", *LIMITS, "--points", 8, "--out", "out")
    assert code == 0 and "daily prices" in output and "annualised" in output and len(output.splitlines()) < 25
    table = read("frontier.csv")
    run = json.loads(Path("out/run.json").read_text())
    assert list(table.columns[-30:]) == list(prices.columns) and table["variance"].is_monotonic_increasing
    np.testing.assert_allclose(table["return"], table[prices.columns] @ prices.pct_change().mean() * 252, rtol=1e-12)
    assert {
        "format_version",
        "settings",
        "seed",
        "versions",
        "device",
        "input_hash",
        "compile_seconds",
        "search_seconds",
    } <= run.keys()
    pd.testing.assert_frame_equal(jp.Frontier.load("out").to_frame(), table, check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", [(), ("--algorithm", "nsga2", "--population", 20, "--evaluations", 600, "--runs", 3)]
)
def test_the_same_seed_gives_the_same_files(command, prices, method):
    for folder, seed in (("a", 1), ("b", 1), ("c", 2)):
        assert command("solve", "prices.csv", *LIMITS, *method, "--seed", seed, "--out", folder)[0] == 0
    for name in ("frontier.csv", "report.html", "arrays.npz"):
        assert Path("a", name).read_bytes() == Path("b", name).read_bytes()
    if method:
        assert Path("a/frontier.csv").read_bytes() != Path("c/frontier.csv").read_bytes()
        assert json.loads(Path("a/run.json").read_text())["evaluations"] == 1800


def test_a_result_is_replaced_only_when_asked_and_only_by_a_whole_one(command, prices, monkeypatch):
    command("solve", "prices.csv", "--points", 3, "--out", "out")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    for arguments in (("solve", "prices.csv"), ("demo",)):
        code, _, error = command(*arguments, "--out", "out")
        assert code == 2 and "already holds" in error

    def full_disk(*_):
        raise OSError("No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(frontiers, "frontier_html", full_disk)
        assert command("solve", "prices.csv", "--out", "out", "--overwrite")[0] == 2
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before
    assert command("solve", "prices.csv", "--points", 4, "--out", "out", "--overwrite")[0] == 0
    assert len(read("frontier.csv")) == 4


def test_awkward_names_stay_intact_and_harmless(command):
    names = ["=1+1", "<b>", "[red]", "NA", "007", "return", "a\x1b[31m"]
    jp.samples.prices(7).set_axis(names, axis=1).to_csv("prices.csv")
    _, output, _ = command("solve", "prices.csv", "--min-risk", "--max-weight", 0.15, "--out", "out")
    assert all(name in output for name in names[:-1]) and "\x1b" not in output
    header = next(csv.reader(Path("out/frontier.csv").read_text().splitlines()))
    assert header[0] == "portfolio_return" and header[-7:] == ["'=1+1", *names[1:]]
    assert jp.Frontier.load("out").problem.market.names == tuple(names)


@pytest.mark.slow
def test_turnover_and_costs_recomputed_from_the_files(command, prices):
    holdings = pd.Series(0.0, prices.columns)
    holdings.iloc[:4] = [0.4, 0.3, 0.2, 0.1]
    (5000 * holdings[:4]).rename_axis("Ticker").rename("Value").to_csv("now.csv")
    trading = ("--holdings", "now.csv", "--cost", 0.01, "--max-turnover", 0.6)
    assert command("solve", "prices.csv", *LIMITS, *trading, "--points", 6, "--out", "out")[0] == 0
    table = read("frontier.csv")
    trades = read("trades.csv")
    turnover = (table[prices.columns] - holdings).abs().sum(axis=1)
    assert 0.6 - 1e-9 < turnover.max() < 0.6 + 1e-9
    np.testing.assert_allclose(table[["turnover", "cost"]], np.c_[turnover, 0.01 * turnover], atol=1e-12)
    np.testing.assert_allclose(
        table["return"], table[prices.columns] @ prices.pct_change().mean() * 252 - 0.01 * turnover
    )
    changes = trades.pivot(index="portfolio", columns="asset", values="trade").reindex(columns=prices.columns).fillna(0)
    np.testing.assert_allclose(changes + holdings, table[prices.columns], atol=1e-12)


@pytest.mark.slow
def test_targets_sectors_and_lots_from_flags(command, prices):
    pd.DataFrame({"asset": prices.columns, "sector": ["x", "y", "z"] * 10}).to_csv("assets.csv", index=False)
    Path("targets.csv").write_text("Target Return\n10%\n15%\n")
    flags = ("--assets", "assets.csv", "--max-per", "sector=0.4", "--capital", 1e5, "--targets", "targets.csv")
    assert command("solve", "prices.csv", *LIMITS, *flags, "--out", "out")[0] == 0
    table = read("frontier.csv")
    lots = read("lots.csv")
    assert (
        table["return"].iloc[-1] >= 0.15
        and (table[prices.columns].to_numpy().reshape(-1, 10, 3).sum(1) <= 0.4 + 1e-12).all()
    )
    np.testing.assert_allclose(lots.groupby("portfolio")["value"].sum(), 1e5 * (1 - table["cash"]))


@pytest.mark.parametrize(
    "goal", [("--max-sharpe", "--risk-free", 0.02), ("--target-return", 0.2), ("--target-volatility", 0.2)]
)
def test_one_portfolio_on_request(command, prices, goal):
    assert command("solve", "prices.csv", *LIMITS, *goal, "--out", "out")[0] == 0
    (row,) = read("frontier.csv").to_dict("records")
    if "sharpe" in row:
        assert row["sharpe"] == pytest.approx((row["return"] - 0.02) / row["volatility"])
    else:
        assert row[goal[0].removeprefix("--target-")] == pytest.approx(0.2, abs=1e-7)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("missing.csv",), "does not exist"),
        (("prices.csv", "--max-assets", 5, "--max-weight", 0.1), "reach only 50%"),
        (("prices.csv", "--target-return", 9), "highest return"),
        (("prices.csv", "--min-risk", "--max-sharpe"), "only one of"),
        (("prices.csv", "--risk", "var"), "Unknown risk measure"),
        (("prices.csv", "--targets", "prices.csv"), "needs a column named target_return"),
        (("prices.csv", "--set", "sigma"), "NAME=VALUE"),
        (("prices.csv", "--algorithm", "mine.py"), "does not exist"),
    ],
)
def test_bad_input_exits_2_with_one_line_and_writes_nothing(command, prices, arguments, message):
    code, _, error = command("solve", *arguments, "--out", "out")
    assert code == 2 and message in error and error.count("\n") == 1 and not Path("out").exists()


@pytest.mark.slow
def test_the_demo_is_labelled_synthetic_and_can_be_repeated(command):
    for _ in range(2):
        code, output, _ = command("demo")
        assert code == 0 and "synthetic" in output
    assert Path("out/demo/frontier.png").read_bytes().startswith(b"\x89PNG")


def test_help_imports_nothing_heavy(start_process):
    imported = finish(start_process("-X", "importtime", "-m", "jaxport", "solve", "--help"))
    assert "--max-assets" in imported and not {"jax", "numpy", "pandas"} & {
        line.split("|")[-1].strip() for line in imported.splitlines()
    }


def test_a_warning_is_worded_for_the_commands_user(start_process):
    warns = "from jaxport.notes import warn; main.app = lambda *_, **__: warn('Runs were mixed.')"
    process = start_process("-c", f"import jaxport.cli.main as main; {warns}; main.main([])")
    assert finish(process) == "Warning: Runs were mixed.\n"
