"""What earlier releases stored must keep opening. Add fixtures for new versions; never rewrite these."""

import json
import runpy
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracles import feasible
from support import FIXTURES, extended

import jaxport as jp
from jaxport.evolution.batch import Batch
from jaxport.frontier.record import format_for
from jaxport.problem.description import described, fingerprint, problem_from
from jaxport.studies.comparisons.checkpoints import Checkpoints
from jaxport.studies.comparisons.indicators import INDICATORS

ALGORITHMS_V1 = ["mcabc", "mcabc-local", "moabc", "nsga2", "nsga2-hybrid", "spea2", "pesa2", "mosswa", "mowca", "mopso"]


def test_problem_file_version_1():
    problem = jp.load(FIXTURES / "problem_v1/problem.toml")
    limits = problem.constraints
    assert problem.market.names[-2:] == ("SYN08", "bill") and problem.market.mean[-1] == 0.02
    assert (limits.max_assets, limits.min_weight, limits.max_weight, limits.required) == (10, 0.02, 0.4, ("SYN01",))
    assert limits.bounds == {"SYN02": (0.05, 0.1)} and (limits.lots.capital, limits.lots.size_of("bill")) == (
        500_000,
        10,
    )
    assert limits.groups[:2] == (
        jp.Group("core", ["SYN01", "SYN02", "SYN03"], 0.1, max_assets=2),
        jp.Group("sector Energy", ["SYN01", "SYN05"], max_weight=0.5),
    )
    assert problem.rebalance == jp.Rebalance(dict.fromkeys(problem.market.names[:4], 0.25), 0.002, 1.5)


def test_result_version_1():
    with pytest.warns(jp.JaxportWarning, match="In 3 of these portfolios the fees exceed the cash"):
        frontier = jp.Frontier.load(FIXTURES / "result_v1")
    problem = jp.load(FIXTURES / "problem_v1/problem.toml")
    for name, table in (("frontier", frontier.to_frame()), ("lots", frontier.lots()), ("trades", frontier.trades())):
        stored = pd.read_csv(FIXTURES / f"result_v1/{name}.csv")
        pd.testing.assert_frame_equal(table[stored.columns], stored, check_dtype=False)
    assert (frontier.problem.constraints, frontier.problem.rebalance) == (problem.constraints, problem.rebalance)
    np.testing.assert_allclose(frontier.problem.market.covariance, problem.market.covariance)
    free = replace(problem, rebalance=replace(problem.rebalance, cost=0))
    assert feasible(free, frontier.weights).all() and frontier.run["settings"]["points"] == 3


@pytest.mark.parametrize("name", ["result_v1_convex", "result_v2"])
def test_a_convex_frontier_of_a_problem_with_lots_opens_with_its_cash(name, tmp_path):
    jp.Frontier.load(FIXTURES / name).save(tmp_path)
    stored = pd.read_csv(FIXTURES / name / "frontier.csv")
    for frontier in (jp.Frontier.load(FIXTURES / name), jp.Frontier.load(tmp_path)):
        pd.testing.assert_frame_equal(frontier.to_frame(), stored, check_dtype=False)
        safest = frontier.min_risk().figures
        assert (safest["cash"], safest["variance"]) == pytest.approx((0.05, stored["variance"][0]))


@pytest.mark.slow
def test_sweep_version_1_resumes_from_every_algorithms_checkpoint(tmp_path, monkeypatch):
    shutil.copytree(FIXTURES / "sweep_v1", tmp_path / "out")
    stored = [Checkpoints(tmp_path / "out", index, 1) for index in range(10)]
    assert [batch.is_done() for batch in stored] == [True] + [False] * 9
    seconds = stored[0].finished_from(0)[1].seconds
    restored = []
    restore = Batch.restore
    monkeypatch.setattr(Batch, "restore", lambda batch, *saved: restored.append(restore(batch, *saved)))
    number = np.arange(1, 9)
    problem = jp.Problem(jp.Market(number / 64, np.diag(number**2 / 256)), jp.Constraints(max_assets=3))
    settings = {"runs": 1, "population": 8, "evaluations": 200, "reference": "convex", "out": tmp_path / "out"}
    with pytest.warns(jp.JaxportWarning) as warned:
        runs = jp.compare({"small": problem}, ALGORITHMS_V1, **settings).runs
    engine, corrected = (str(warning.message) for warning in warned)
    assert "began with an earlier engine" in engine
    assert "mcabc (1 of 1), moabc (1 of 1), nsga2-hybrid (1 of 1), mosswa (1 of 1), mowca (1 of 1) were" in corrected
    assert len(restored) == 9 and runs["evaluations"].between(190, 200).all() and (runs["hv_ratio"] > 0.3).all()
    assert runs["seconds"][0] == seconds


@pytest.mark.parametrize(("damage", "message"), [("newer", "newer jaxport"), ("cut", "damaged")])
def test_a_result_from_the_future_or_a_damaged_one_is_explained(tmp_path, damage, message):
    folder = shutil.copytree(FIXTURES / "result_v1", tmp_path / "result")
    if damage == "newer":
        (folder / "run.json").write_text(json.dumps({"format_version": 99}))
    else:
        (folder / "arrays.npz").write_bytes((folder / "arrays.npz").read_bytes()[:500])
    with pytest.raises(jp.InputError, match=message):
        jp.Frontier.load(folder)


@pytest.mark.filterwarnings("ignore::jaxport.JaxportWarning")
def test_problem_file_version_2_and_result_version_3():
    frontier = jp.Frontier.load(FIXTURES / "result_v3")
    for problem in (jp.load(FIXTURES / "problem_v2/problem.toml"), frontier.problem):
        assert problem.market.names == ("A", "B", "NEW") and problem.market.mean.tolist() == [0.05, 0.08, 0.1]
        assert problem.market.left_out == {"GONE": "stopped trading after 2020-01-28"}
        assert problem.constraints.groups == (jp.Group("old", ["A", "GONE"], 0.2),)
    pd.testing.assert_frame_equal(frontier.to_frame(), pd.read_csv(FIXTURES / "result_v3/frontier.csv"))
    assert frontier.run["format_version"] == 3 and frontier.min_risk().weights["A"] == pytest.approx(0.2)


def test_result_version_4():
    frontier = jp.Frontier.load(FIXTURES / "result_v4")
    pd.testing.assert_frame_equal(frontier.to_frame(), pd.read_csv(FIXTURES / "result_v4/frontier.csv"))
    assert (frontier.run["format_version"], frontier.problem.risk, frontier.problem.cvar_level) == (4, "cdar", 0.8)
    assert frontier.min_risk().figures["cdar"] == pytest.approx(frontier.figures["cdar"][0])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This sweep began with")
def test_sweep_version_2_resumes_from_dense_parts_of_a_batch(tmp_path, monkeypatch):
    shutil.copytree(FIXTURES / "sweep_v2", tmp_path / "out")
    restored = []
    restore = Batch.restore
    monkeypatch.setattr(Batch, "restore", lambda x, *saved: restored.append((x.size, saved[0])) or restore(x, *saved))
    number = np.arange(1, 15)
    problem = jp.Problem(jp.Market(number / 64, np.diag(number**2 / 256)))
    settings = {"runs": 4, "population": 8, "evaluations": 200, "reference": "convex", "out": tmp_path / "out"}
    runs = jp.compare({"small": problem}, ["mopso"], grid={"archive": 8}, **settings).runs
    assert restored == [(1, 12), (2, 6)] and (runs["evaluations"] == 200).all() and (runs["hv_ratio"] > 0.3).all()


def three_water_cycles(out):
    """The sweep of two fixtures, each of which has one run finished, one under way and one not begun."""
    number = np.arange(1, 15)
    problem = jp.Problem(jp.Market(number / 64, np.diag(number**2 / 256)))
    settings = {"runs": 3, "population": 8, "evaluations": 200, "reference": "convex", "out": out}
    runs = jp.compare({"small": problem}, ["mowca"], grid={"archive": 8}, **settings).runs
    assert (runs["evaluations"] == 200).all() and (runs["hv_ratio"] > 0.3).all()
    return runs[["revision_begun", "revision_ended"]].to_numpy().tolist()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This sweep began with")
def test_runs_from_before_a_correction_are_told_apart_each_time_the_sweep_is_opened(tmp_path):
    out = shutil.copytree(FIXTURES / "sweep_v2_mowca", tmp_path / "out")
    for _ in range(2):
        with pytest.warns(jp.JaxportWarning, match=r"mowca \(2 of 3\) were made or begun before a correction"):
            assert three_water_cycles(out) == [[1, 1], [1, 2], [2, 2]]
    assert all("before a correction" in (out / name).read_text() for name in ("tables.md", "tables.tex"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This sweep began with")
def test_sweep_version_3(tmp_path, monkeypatch):
    out = shutil.copytree(FIXTURES / "sweep_v3", tmp_path / "out")
    restored = []
    restore = Batch.restore
    monkeypatch.setattr(Batch, "restore", lambda x, *saved: restored.append(saved[0]) or restore(x, *saved))
    assert three_water_cycles(out) == [[2, 2]] * 3 and restored == [11]
    assert "before a correction" not in (out / "tables.md").read_text()


def small_sweep(out, algorithm):
    number = np.arange(1, 9)
    problem = jp.Problem(jp.Market(number / 64, np.diag(number**2 / 256)), jp.Constraints(max_assets=3))
    settings = {"runs": 3, "population": 8, "evaluations": 200, "reference": "convex", "out": out}
    return jp.compare({"small": problem}, [algorithm], **settings).runs


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This sweep began with")
def test_a_sweep_that_did_not_count_init_keeps_the_length_of_its_runs_and_now_counts_it(tmp_path):
    """One run is finished, one under way and one not begun."""
    out = shutil.copytree(FIXTURES / "sweep_v3_init", tmp_path / "out")
    algorithm = runpy.run_path(str(out / "algorithm.py"))["ALGORITHM"]
    for _ in range(2):
        assert small_sweep(out, algorithm)["evaluations"].tolist() == [208] * 3
    assert small_sweep(None, algorithm)["evaluations"].tolist() == [200] * 3


@pytest.mark.filterwarnings("ignore:This sweep began with")
@pytest.mark.parametrize("name", [pytest.param("moead", marks=pytest.mark.slow), *extended("sms-emoa", "nsga3")])
def test_sweep_version_4(name, tmp_path, monkeypatch):
    out = shutil.copytree(FIXTURES / "sweep_v4" / name, tmp_path / "out")
    restored = []
    restore = Batch.restore
    monkeypatch.setattr(Batch, "restore", lambda x, *saved: restored.append(saved[0]) or restore(x, *saved))
    runs = small_sweep(out, name)
    assert len(restored) == 1 and (runs["evaluations"] == 200).all() and (runs["hv_ratio"] > 0.3).all()


@pytest.mark.filterwarnings("ignore::jaxport.JaxportWarning")
def test_problem_file_version_8_and_result_version_8():
    frontier = jp.Frontier.load(FIXTURES / "result_v8")
    problem = jp.load(FIXTURES / "problem_v8/problem.toml")
    carbon = jp.Objective("carbon", scores={"A": 10, "B": 40, "C": 25})
    for either in (problem, frontier.problem):
        assert (either.third.name, either.third.maximize) == ("esg", True)
        assert either.extra_objectives == ("skewness", "cvar", carbon)
    (limit,) = frontier.problem.constraints.nonlinear
    assert (limit.name, limit.at_least, limit.at_most, frontier.run["format_version"]) == ("largest", None, 0.8, 8)
    pd.testing.assert_frame_equal(frontier.to_frame(), pd.read_csv(FIXTURES / "result_v8/frontier.csv"))
    with pytest.raises(jp.InputError, match="one portfolio takes no nonlinear"):
        frontier.min_risk()
    with pytest.raises(jp.InputError, match="was not saved"):
        jp.solve(frontier.problem)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:This sweep began with")
def test_a_sweep_whose_hosts_passed_files_to_each_other_resumes_from_its_runs_alone(tmp_path):
    """The first of two hosts has finished. Its scores, of whatever format, only repeat what its runs tell."""
    out = shutil.copytree(FIXTURES / "sweep_v4_hosts", tmp_path / "out")
    shutil.copy(FIXTURES / "scores_v2.npz", out / "hosts/scores-00001-0123456789abcdef.npz")
    runs = small_sweep(out, "nsga2")
    with np.load(next((out / "hosts").glob("scores-00000-*"))) as stored:
        assert runs["seconds"][:2].tolist() == stored["seconds"].tolist() and len(runs) == 3
        np.testing.assert_allclose(runs[list(INDICATORS)][:2], stored["indicators"], rtol=1e-6)


def test_problem_file_version_3_and_result_version_5():
    frontier = jp.Frontier.load(FIXTURES / "result_v5")
    problem = jp.load(FIXTURES / "problem_v3/problem.toml")
    limits = problem.constraints
    assert frontier.problem.constraints == limits and frontier.run["format_version"] == 5
    assert (limits.max_short, limits.long_only, limits.groups[0].min_weight) == (0.3, ("SYN1", "SYN2"), -0.2)
    assert limits.borrow_cost == {"SYN1": 0.01, "SYN2": 0.01, "SYN3": 0.03, "SYN4": 0.01}
    assert [(x.name, x.scores["SYN3"], x.at_least, x.at_most) for x in limits.exposures] == [
        ("esg", 2, 4, None),
        ("beta", -0.1, None, 1),
    ]
    pd.testing.assert_frame_equal(frontier.to_frame(), pd.read_csv(FIXTURES / "result_v5/frontier.csv"))
    for either in (problem, frontier.problem):
        figures = either.evaluate(frontier[-1]).figures
        assert figures == pytest.approx({name: frontier[-1].figures[name] for name in figures})


@pytest.mark.filterwarnings("ignore::jaxport.JaxportWarning")
@pytest.mark.parametrize(("name", "benchmark"), [("column", "SYN4"), ("weights", {"SYN1": 0.5, "SYN2": 0.5})])
def test_result_version_5_with_other_benchmarks(name, benchmark):
    frontier = jp.Frontier.load(FIXTURES / f"result_v5_{name}")
    error = frontier.problem.evaluate(frontier[0]).figures["tracking_error"]
    assert frontier.problem.benchmark == benchmark and error == pytest.approx(frontier.figures["tracking_error"][0])


def test_backtest_version_1(command):
    walk = jp.Backtest.load(FIXTURES / "backtest_v1")
    assert command("backtest", FIXTURES / "problem_v3/problem.toml", "--out", "again")[0] == 0
    for name, table in (("weights", walk.weights), ("figures", walk.figures)):
        np.testing.assert_allclose(pd.read_csv(FIXTURES / f"backtest_v1/{name}.csv", index_col=0), table, atol=1e-12)
    np.testing.assert_allclose(pd.read_csv("again/weights.csv", index_col=0), walk.weights, atol=1e-7)
    # The information ratio divides by a tracking error of 0.3%, which magnifies the last digits of the weights.
    np.testing.assert_allclose(pd.read_csv("again/figures.csv", index_col=0), walk.figures, rtol=5e-5)
    assert walk.weights.index[0] == pd.Timestamp("2020-01-17") and walk.run["settings"]["every"] == 6
    walk.save("resaved")
    pd.testing.assert_frame_equal(jp.Backtest.load("resaved").figures, walk.figures)
    assert "Every 6 periods, the least risk over the last 12," in Path("resaved/report.html").read_text(
        encoding="utf-8"
    )


def test_problem_file_version_7_and_backtest_version_2(command):
    walk = jp.Backtest.load(FIXTURES / "backtest_v2")
    assert command("backtest", FIXTURES / "problem_v7/problem.toml", "--out", "again")[0] == 0
    for name, table in (("weights", walk.weights), ("figures", walk.figures)):
        np.testing.assert_allclose(pd.read_csv(FIXTURES / f"backtest_v2/{name}.csv", index_col=0), table, atol=1e-12)
    again = jp.Backtest.load("again/backtest_1")
    np.testing.assert_allclose(again.weights, walk.weights, atol=1e-5)
    assert walk.rebalances["decided"].iloc[0] == pd.Timestamp("2020-01-17") and walk.run["grid"] == {"max_turnover": 1}
    assert again.run["mean_risk_free"] == pytest.approx(walk.run["mean_risk_free"])


def test_problem_file_version_4():
    problem = jp.load(FIXTURES / "problem_v4/problem.toml")
    np.testing.assert_allclose(problem.market.scenarios[:, 0], [0.1, -0.1, 0], atol=1e-15)
    assert problem.benchmark == {"A": 0.4, "B": 0.6} and problem.rebalance.holdings == {"A": 0.75, "B": 0.25}
    assert problem.constraints.groups == (jp.Group("hedge", ["A"], -np.inf, 0.5),)


def test_problem_file_version_5_and_result_version_6():
    frontier = jp.Frontier.load(FIXTURES / "result_v6")
    problem = jp.load(FIXTURES / "problem_v5/problem.toml")
    limits = problem.constraints
    assert frontier.problem.constraints == limits and frontier.run["format_version"] == 6
    assert (limits.net, limits.max_short_weight, limits.max_active_weight) == (0.9, 0.05, 0.25)
    assert limits.groups[0].max_active_weight == 0.1 and limits.exposures[0].active
    pd.testing.assert_frame_equal(frontier.to_frame(), pd.read_csv(FIXTURES / "result_v6/frontier.csv"))
    for either in (problem, frontier.problem):
        assert either.market.factor_names == ("market", "value")
        assert either.market.covariance[0, 4] == pytest.approx(1.1 * 0.0225 + 0.5 * 0.001)
        figures = either.evaluate(frontier[-1]).figures
        assert figures == pytest.approx({name: frontier[-1].figures[name] for name in figures})


def test_problem_file_version_6_and_result_version_7():
    frontier = jp.Frontier.load(FIXTURES / "result_v7")
    problem = jp.load(FIXTURES / "problem_v6/problem.toml")
    assert frontier.problem.constraints == problem.constraints and problem.constraints.concentration == (0.25, 0.7)
    assert frontier.problem.rebalance == problem.rebalance and frontier.run["format_version"] == 7
    assert problem.rebalance == jp.Rebalance(
        {"A": 0.206, "B": 0.15, "C": 0.5, "D": 0.08},
        0.001,
        buy_cost={"B": 0.003, "C": 0.004},
        sell_cost=dict.fromkeys("ABCE", 0.002) | {"D": 0.005},
        fixed_cost=dict.fromkeys("ABCE", 5) | {"D": 9},
        max_trades=3,
        min_trade=dict.fromkeys("ABDE", 200) | {"C": 300},
        max_trade={"D": 1500, "E": 2500},
        frozen=["A"],
        no_sell=["B", "E"],
        cash_flow=-1000,
        in_money=True,
    )
    for name, table in (("frontier", frontier.to_frame()), ("lots", frontier.lots()), ("trades", frontier.trades())):
        pd.testing.assert_frame_equal(table, pd.read_csv(FIXTURES / f"result_v7/{name}.csv"), check_dtype=False)
    evaluation = problem.evaluate(frontier[-1])
    assert evaluation.feasible and evaluation.figures == pytest.approx(
        {name: frontier[-1].figures[name] for name in evaluation.figures}
    )


SMALL = jp.samples.market(3)
SMALL_LOTS = jp.Lots(1000, dict.fromkeys(SMALL.names, 1))
LATER_SETTINGS = {"buy_cost": 0, "sell_cost": 0.01, "fixed_cost": {"SYN2": 0.01}, "max_trades": 0, "min_trade": 0.1}
LATER_SETTINGS |= {"max_trade": 0.5, "frozen": ["SYN1"], "no_sell": ["SYN1"], "cash_flow": 0.1}


def small_problem(limits=None, **trading):
    rebalance = jp.Rebalance({"SYN1": 0.5, "SYN2": 0.5}, **trading)
    return jp.Problem(SMALL, jp.Constraints(**limits or {}), rebalance=rebalance)


@pytest.mark.parametrize(
    ("version", "limits", "trading"),
    [
        *((7, {}, {key: value}) for key, value in LATER_SETTINGS.items()),
        (7, {"lots": SMALL_LOTS}, {"in_money": True}),
        (7, {"concentration": (0.3, 0.8)}, {}),
        (7, {"lots": SMALL_LOTS, "max_short": 0.2}, {"cost": 0.01}),
        (7, {"lots": SMALL_LOTS, "net": 1.2}, {"cost": 0.01}),
        (5, {"lots": SMALL_LOTS, "max_short": 0.2}, {}),
        (1, {"lots": SMALL_LOTS}, {"cost": 0.01, "max_turnover": 1, "cash_flow": 0, "frozen": []}),
    ],
)
def test_only_a_later_setting_needs_result_version_7_and_each_is_stored(version, limits, trading):
    problem = small_problem(limits, **trading)
    loaded = problem_from(SMALL, json.loads(json.dumps(described(problem))))
    assert (loaded.constraints, loaded.rebalance) == (problem.constraints, problem.rebalance)
    assert format_for(problem) == version and fingerprint(loaded) == fingerprint(problem) != fingerprint(
        small_problem()
    )


@pytest.mark.parametrize("changes", [{}, {"max_short": 0.2}], ids=["long", "short"])
def test_the_convex_frontier_of_a_problem_with_rules_on_trades_loads_whole(changes, tmp_path):
    problem = jp.load(FIXTURES / "problem_v6/problem.toml", **changes)
    convex = jp.convex_frontier(problem, points=3)
    convex.save(tmp_path)
    loaded = jp.Frontier.load(tmp_path)
    assert loaded.run["format_version"] == 7 and convex.weights[:, 0] == pytest.approx([2060 / 9000] * 3)
    pd.testing.assert_frame_equal(loaded.trades(), convex.trades())
    np.testing.assert_allclose(jp.convex_frontier(loaded.problem, points=3).weights, convex.weights, atol=1e-9)
