"""Against a real scheduler and two worker processes on the loopback address, which see none of the caller's files."""

import json
import os
import runpy
import shutil
import socket
import subprocess
import sys
import time
from collections import Counter
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pytest
from distributed import Client
from support import ROOT, plain_problem

import jaxport as jp
from jaxport.runtime.remote import dask_cluster, workers
from jaxport.studies.backtests import remote_walks
from jaxport.studies.comparisons import comparison_plots
from jaxport.studies.comparisons.checkpoints import Checkpoints

pytestmark = pytest.mark.slow

SWEEP = {"runs": 8, "population": 20, "evaluations": 50_000, "reference": "convex"}


class Cluster(NamedTuple):
    client: Client
    scheduler: subprocess.Popen
    workers: dict  # processes, by name
    folder: Path

    @property
    def address(self):
        return self.client.scheduler.address


@contextmanager
def started(folder, worker_count):
    def start(program, *arguments):
        own = [sys.executable, "-m", f"distributed.cli.dask_{program}", "--host", "127.0.0.1", "--no-dashboard"]
        environment = os.environ | {"JAX_NUM_CPU_DEVICES": "1", "PYTHONPATH": str(ROOT)}
        process = subprocess.Popen(
            [*own, "--dashboard-address", "127.0.0.1:0", *arguments], cwd=folder, env=environment
        )
        stack.enter_context(process)
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        flags = ("--scheduler-file", "scheduler.json", "--nthreads", "1", "--no-nanny", "--name")
        processes = {name: start("worker", *flags, name) for name in "ab"[:worker_count]}
        client = stack.enter_context(Client(scheduler_file=str(folder / "scheduler.json"), set_as_default=False))
        if worker_count:
            client.wait_for_workers(worker_count, timeout=120)
        yield Cluster(client, scheduler, processes, folder)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with started(tmp_path_factory.mktemp("cluster"), 2) as running:
        yield running
        assert [path.name for path in running.folder.iterdir()] == ["scheduler.json"]


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr(comparison_plots, "save_plots", lambda *_: None)


@pytest.fixture(scope="module")
def prices(tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "prices.csv"
    jp.samples.prices(30).to_csv(path)
    return path


def sweep(prices, **settings):
    problem = jp.load(prices, max_assets=5, min_weight=0.02)
    return jp.compare({"prices": problem}, ["nsga2"], grid={"crossover": [0.6, 0.9]}, **SWEEP, **settings)


@pytest.fixture(scope="module")
def on_one_machine(prices):
    return sweep(prices)


def assert_same(result, expected):
    pd.testing.assert_frame_equal(result.fronts(), expected.fronts(), check_exact=True)
    pd.testing.assert_frame_equal(*(x.runs.drop(columns="seconds") for x in (result, expected)), check_exact=True)


def test_a_sweep_writes_the_same_files_as_on_one_machine(cluster, prices, on_one_machine, tmp_path):
    assert_same(sweep(prices, out=tmp_path / "cluster", executor=cluster.client), on_one_machine)
    on_one_machine.save(tmp_path / "here")
    for name in ("fronts.csv", "convergence.csv", "prices-nsga2_crossover=0.6-frontier.csv"):
        assert (tmp_path / "cluster" / name).read_bytes() == (tmp_path / "here" / name).read_bytes()


def test_own_code_and_the_market_reach_each_worker_once_and_compile_once(cluster, tmp_path, monkeypatch):
    def watch(dask_worker):
        from jaxport.runtime import compiling

        compile_one = compiling._compile
        dask_worker.programs = []
        dask_worker.transfer_incoming_log.clear()
        compiling._compile = lambda x, *rest: dask_worker.programs.append(x.as_text()) or compile_one(x, *rest)

    def seen(dask_worker):
        received = [key for transfer in dask_worker.transfer_incoming_log for key in transfer["keys"]]
        return [text for text in dask_worker.programs if "while" in text], received

    (tmp_path / "beside_the_script.py").write_text("POWER = 2\ndef herfindahl(w):\n    return (w**POWER).sum()\n")
    monkeypatch.syspath_prepend(tmp_path)
    from beside_the_script import herfindahl

    problem = jp.Problem(plain_problem().market, plain_problem().constraints, risk=herfindahl)
    algorithm = runpy.run_path(str(ROOT / "docs/examples/differential_evolution.py"))["ALGORITHM"]
    reference = pd.DataFrame({"herfindahl": [0.2, 1], "return": [0.1, 0.3]})
    compare = partial(jp.compare, problem, [algorithm], runs=15, population=20, evaluations=2_000, reference=reference)
    cluster.client.run(watch)
    cluster.client.amm.stop()  # Dask's memory manager may drop an idle worker's copy, at a time of its own
    assert_same(compare(executor=cluster.client), compare())
    programs, received = zip(*cluster.client.run(seen).values())
    assert any(programs) and any(received)
    assert all(count == 1 for each in (*programs, *received) for count in Counter(each).values())


def test_a_list_of_problems_gives_the_same_portfolios_and_reasons(cluster):
    problems = [plain_problem(seed) for seed in range(9)]
    problems[4] = jp.Problem(problems[0].market, jp.Constraints(max_assets=2, max_weight=0.3))
    found = []
    for executor in (cluster.client, None):
        with pytest.warns(jp.JaxportWarning, match="None at index 4"):
            portfolios = jp.optimize(problems, risk_aversion=4, executor=executor)
        assert portfolios.pop(4) is None
        found.append([(x.weights.to_dict(), dict(x.figures)) for x in portfolios])
        assert portfolios[0].figures["max_gap_pct"] >= 0 and len(portfolios[0].limits())
    assert found[0] == found[1]


def test_a_grid_that_pauses_on_every_date_gives_the_same_backtests(cluster, monkeypatch):
    def market(date, returns):
        if date.month == 12:
            raise KeyError("no model")
        return jp.Market(252 * returns.mean(), 252 * returns.cov())

    monkeypatch.setattr(remote_walks, "_CHECKPOINT_SECONDS", 0)
    prices = jp.samples.prices(12, days=300)
    prices.index = pd.bdate_range("2020-01-01", periods=len(prices))
    grid = {"risk_aversion": [1, 4, 16], "every": [20, 30]}
    results = []
    for executor in (cluster.client, None):
        with pytest.warns(jp.JaxportWarning, match=r"in line \d+ of test_dask_cluster.py. KeyError: 'no model'"):
            results.append(jp.backtest(prices, window=120, market=market, cost=0.001, grid=grid, executor=executor))
    pd.testing.assert_frame_equal(results[0].table, results[1].table, check_exact=True)
    for there, here in zip(*(result.backtests for result in results)):
        pd.testing.assert_frame_equal(there.weights, here.weights, check_exact=True)
        assert there.run["notes"] == here.run["notes"] and len(there.weights) > 2


def test_the_other_commands_take_a_scheduler(cluster, command, prices, tmp_path):
    pd.DataFrame({"account": list("AABB"), "asset": ["SYN01", "SYN02"] * 2, "value": [1e5, 2e5, 3e5, 1e5]}).to_csv(
        "book.csv", index=False
    )
    commands = {
        "grid.csv": ("backtest", prices, "--every", 200, "--grid", "max_weight=0.1,0.2"),
        "orders.csv": ("rebalance", prices, "--holdings", "book.csv", "--max-weight", 0.5),
    }
    for name, arguments in commands.items():
        done = tasks_done(cluster)
        for out, more in (("there", ("--scheduler", cluster.address)), ("here", ())):
            status, _, error = command(*arguments, "--out", f"{out}-{name}", *more)
            assert status == 0, error
        assert tasks_done(cluster) >= done + 3
        assert (tmp_path / f"there-{name}" / name).read_bytes() == (tmp_path / f"here-{name}" / name).read_bytes()


def tasks_done(cluster):
    return sum(cluster.client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_a_killed_caller_resumes_with_or_without_the_cluster(
    cluster, prices, on_one_machine, start_process, command, tmp_path
):
    arguments = ["compare", prices, "--max-assets", 5, "--min-weight", 0.02, "--algorithms", "nsga2"]
    arguments += ["--set", "crossover=0.6,0.9", *(x for name, value in SWEEP.items() for x in (f"--{name}", value))]
    with_cluster = ["--out", "a", "--scheduler", cluster.address]
    caller = start_process("-m", "jaxport", *arguments, *with_cluster)
    while caller.poll() is None and not list(tmp_path.glob("a/batches/0*-done.npz")):
        time.sleep(0.002)
    caller.kill()
    caller.wait()
    saved = {path.name: path.read_bytes() for path in tmp_path.glob("a/batches/0*-done.npz")}
    assert saved and not Checkpoints(tmp_path / "a", 0, 16).is_done(), caller.stdout.read()
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    for where in (with_cluster, ["--out", "b"]):
        assert command(*arguments, *where)[0] == 0
        fronts = pd.read_csv(tmp_path / where[1] / "fronts.csv", float_precision="round_trip")
        pd.testing.assert_frame_equal(fronts, on_one_machine.fronts(), check_exact=True, check_dtype=False)
        assert saved == {name: (tmp_path / where[1] / "batches" / name).read_bytes() for name in saved}


def test_the_scheduler_needs_no_jaxport_and_a_worker_without_it_says_so_and_lives(cluster):
    def hide(name):
        sys.hidden = sys.modules[name]
        sys.modules[name] = None

    def restore(name):
        sys.modules[name] = sys.hidden

    cluster.client.run(lambda: __import__("jaxport.runtime.remote.execution") and None)
    cluster.client.run(hide, "jaxport.runtime.remote.execution")
    with pytest.raises(jp.InputError, match=r"cannot run on the workers: .* Install it"):
        jp.optimize([plain_problem()], executor=cluster.client)
    assert len(cluster.client.run(restore, "jaxport.runtime.remote.execution")) == 2
    assert not cluster.client.run_on_scheduler(lambda: "jaxport" in sys.modules)


def test_a_killed_worker_changes_nothing(cluster, prices, on_one_machine, tmp_path, monkeypatch):
    """It is the last test of this cluster, which it leaves with one worker."""
    save = Checkpoints.save
    lost_tasks = []

    def kill_the_busier_and_save(*arguments):
        if not lost_tasks:
            address, tasks = max(cluster.client.processing().items(), key=lambda item: len(item[1]))
            cluster.workers[cluster.client.scheduler_info()["workers"][address]["name"]].kill()
            lost_tasks.extend(tasks)
        save(*arguments)

    monkeypatch.setattr(Checkpoints, "save", kill_the_busier_and_save)
    assert_same(sweep(prices, out=tmp_path, executor=cluster.client), on_one_machine)
    assert lost_tasks and len(cluster.client.nthreads()) == 1
    assert json.loads((tmp_path / "sweep.json").read_text())["device"]["count"] == 1


def test_a_scheduler_with_no_worker_is_told_of_and_one_that_dies_is_a_short_error(tmp_path, monkeypatch):
    told = []
    monkeypatch.setattr(workers, "_SECONDS_BEFORE_TELLING_OF_NO_WORKER", 0)
    with started(tmp_path, 0) as empty:
        monkeypatch.setattr(workers, "warn", lambda text: told.append(text) or empty.scheduler.kill())
        empty.client._timeout = 0.2  # for which it tries to reconnect
        for _ in range(2):
            with pytest.raises(jp.InputError, match="scheduler is gone"):
                jp.optimize([plain_problem()], executor=empty.client)
    assert len(told) == 1 and "no worker" in told[0]


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("tcp://127.0.0.1:{port}", "No Dask scheduler answers at tcp://"),
        ("tls://127.0.0.1:{port}", "needs certificates"),
        *((x, "not a scheduler's address") for x in ("", "127.0.0.1", "http://127.0.0.1:{port}", "127.0.0.1:99999")),
    ],
)
def test_an_unreachable_scheduler_is_a_short_error(command, prices, tmp_path, monkeypatch, address, message):
    monkeypatch.setattr(dask_cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as taken:  # so that nothing else listens there
        taken.bind(("127.0.0.1", 0))
        address = address.format(port=taken.getsockname()[1])
        status, _, error = command("compare", prices, "--algorithms", "nsga2", "--out", "out", "--scheduler", address)
    assert status == 2 and message in error and error.count("\n") == 1 and not (tmp_path / "out").exists()


def test_without_dask_the_flag_says_what_to_install(command, prices, monkeypatch):
    monkeypatch.delitem(sys.modules, dask_cluster.__name__)
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, _, error = command("backtest", prices, "--out", "out", "--scheduler", "tcp://127.0.0.1:1")
    assert status == 2 and "pip install" in error
