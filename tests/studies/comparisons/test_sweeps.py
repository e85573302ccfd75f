"""Devices, hosts, batch sizes and interruptions must not change one number."""

import json
import runpy
import signal
import time

import pandas as pd
import pytest
from support import ROOT, extended, finish, plain_problem

import jaxport as jp
from jaxport.algorithms.base import Algorithm
from jaxport.evolution.batch import Batch
from jaxport.studies.comparisons.checkpoints import Checkpoints
from jaxport.studies.comparisons.revisions import code_hash

pytestmark = pytest.mark.slow

SWEEP = (
    "--algorithms",
    "nsga2",
    "--set",
    "crossover=0.6,0.9",
    "--runs",
    3,
    "--population",
    20,
    "--reference",
    "convex",
)


@pytest.fixture(scope="module")
def prices(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "prices.csv"
    jp.samples.prices(30).to_csv(path)
    return path


def arguments(prices, *more, evaluations=50_000):
    return (
        "compare",
        prices,
        "--max-assets",
        5,
        "--min-weight",
        0.02,
        "--out",
        "out",
        *SWEEP,
        "--evaluations",
        evaluations,
        *more,
    )


@pytest.fixture(scope="module")
def plain(prices):
    problem = jp.load(prices, max_assets=5, min_weight=0.02)
    settings = {"runs": 3, "population": 20, "evaluations": 50_000, "reference": "convex"}
    return jp.compare({"prices": problem}, ["nsga2"], grid={"crossover": [0.6, 0.9]}, **settings)


def assert_same(folder, plain):
    runs, fronts = (
        pd.read_csv(folder / "out" / name, float_precision="round_trip") for name in ("runs.csv", "fronts.csv")
    )
    pd.testing.assert_frame_equal(fronts, plain.fronts(), check_exact=True, check_dtype=False)
    pd.testing.assert_frame_equal(runs.drop(columns="seconds"), plain.runs.drop(columns="seconds"), check_dtype=False)


def test_several_devices(start_process, tmp_path, prices, plain):
    finish(start_process("-m", "jaxport", *arguments(prices), devices=4))
    assert json.loads((tmp_path / "out/sweep.json").read_text())["device"]["count"] == 4
    assert_same(tmp_path, plain)


def test_two_processes(start_process, tmp_path, prices, plain):
    together = ("--coordinator", "unused.invalid:1", "--hosts", 2)
    for process in [start_process("-m", "jaxport", *arguments(prices, *together, "--host-id", i)) for i in range(2)]:
        finish(process)
    assert len(list((tmp_path / "out/batches").glob("*-done.npz"))) == 2
    assert_same(tmp_path, plain)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT, *extended(signal.SIGTERM)])
def test_an_interrupted_sweep_resumes_and_refuses_other_settings(start_process, command, tmp_path, prices, plain, stop):
    process = start_process("-m", "jaxport", *arguments(prices, "--checkpoint-seconds", 0, "--memory", 1e-9))
    batches = tmp_path / "out/batches"
    while process.poll() is None and not (batches / "00000-1-2-checkpoint.npz").exists():
        time.sleep(0.005)
    process.send_signal(stop)
    output = process.communicate()[0]
    assert not (tmp_path / "out/runs.csv").exists() and "Traceback" not in output
    assert stop == signal.SIGKILL or (process.returncode == 128 + stop and "same command resumes" in output)
    first_written = (batches / "00000-0-1-done.npz").stat().st_mtime_ns

    code, _, error = command(*arguments(prices, evaluations=100_000))
    assert code == 2 and "other evaluations" in error
    assert command(*arguments(prices))[0] == 0
    assert (batches / "00000-0-1-done.npz").stat().st_mtime_ns == first_written
    assert_same(tmp_path, plain)


def test_sigterm_saves_the_runs_under_way_without_waiting_for_a_checkpoint(tmp_path, monkeypatch):
    objectives = Batch.objectives

    def terminated_midway(batch):
        if batch.generation > 0:
            signal.raise_signal(signal.SIGTERM)
        return objectives(batch)

    monkeypatch.setattr(Batch, "objectives", terminated_midway)
    with pytest.raises(SystemExit, match="143"):
        jp.compare(plain_problem(), ["nsga2"], runs=2, population=20, reference="convex", out=tmp_path)
    sweep = json.loads((tmp_path / "sweep.json").read_text())["id"]
    assert Checkpoints(tmp_path, 0, 2, sweep).part_from(0, 2)[1].generation > 0
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


def test_the_documented_algorithm_runs_under_compare(command, tmp_path, prices):
    example = ROOT / "docs/examples/differential_evolution.py"
    settings = ("--runs", 3, "--evaluations", 5_000, "--population", 20, "--reference", "convex", "--out", "out")
    assert (
        command(
            "compare", prices, "--max-assets", 5, "--min-weight", 0.02, "--algorithms", f"{example},nsga2", *settings
        )[0]
        == 0
    )
    runs = pd.read_csv(tmp_path / "out/runs.csv")
    assert (
        set(runs["algorithm"]) == {"de", "nsga2"}
        and (runs["hv_ratio"] > 0.85).all()
        and (runs["evaluations"] == 5_000).all()
    )
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert {"tables.md", "tables.tex", "prices-de-frontier.csv", "prices-attainment.png", "prices-boxes.png"} <= written


@pytest.mark.parametrize(
    ("algorithms", "grid", "message"),
    [
        (["nsga2"], {"sigma": [1]}, "Unknown parameter"),
        (["nsga2", "nsga2"], {}, "twice"),
        (["auto"], {}, "reference front"),
    ],
)
def test_bad_sweeps_are_refused(prices, algorithms, grid, message):
    with pytest.raises(jp.InputError, match=message):
        jp.compare(jp.load(prices), algorithms, grid=grid)


def test_batches_without_their_settings_are_not_adopted(tmp_path, prices):
    (tmp_path / "batches").mkdir()
    (tmp_path / "batches/00000-done.npz").touch()
    with pytest.raises(jp.InputError, match="unknown sweep"):
        jp.compare(jp.load(prices), ["nsga2"], out=tmp_path)


def test_editing_a_helper_or_a_constant_of_an_algorithm_changes_its_hash(tmp_path):
    def hashed(name, rate, helper):
        (tmp_path / name).write_text(
            f"RATE = {rate}\ndef helper():\n    return {helper}\ndef step():\n    return helper()\n"
        )
        return code_hash(Algorithm("own", runpy.run_path(str(tmp_path / name))["step"]))

    hashes = [
        hashed("a.py", 1, "RATE"),
        hashed("b.py", 1, "RATE"),
        hashed("c.py", 2, "RATE"),
        hashed("d.py", 1, "-RATE"),
    ]
    assert hashes[0] == hashes[1] and len(set(hashes)) == 3


def test_the_eigendecompositions_of_mcabc_finish_on_several_devices(start_process, prices):
    settings = ("--algorithm", "mcabc", "--runs", 4, "--population", 100, "--evaluations", 20_000, "--out", "out")
    jp.samples.prices(150).to_csv(wide := prices.with_name("wide.csv"))
    assert "by mcabc" in finish(start_process("-m", "jaxport", "solve", wide, "--max-assets", 5, *settings, devices=2))
