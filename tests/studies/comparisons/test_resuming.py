"""A sweep that meets another machine, less memory, a dead host or a full disk."""

import errno
import json
import pickle
import signal
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pandas as pd
import pytest
from support import plain_problem

import jaxport as jp
import jaxport.extend as jx
from jaxport.evolution import memory
from jaxport.evolution.batch import Batch
from jaxport.runtime import compiling
from jaxport.runtime.clock import Clock
from jaxport.runtime.cores import core_count
from jaxport.studies.comparisons import (
    checkpoints,
    comparison_files,
    comparison_plots,
    local_runner,
    manifest,
    remote_runner,
)
from jaxport.studies.comparisons.comparison import unfinished_hosts_of

pytestmark = pytest.mark.slow

SETTINGS = {"runs": 6, "population": 20, "evaluations": 2_000, "reference": "convex"}


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr(comparison_plots, "save_plots", lambda *_: None)


def compare(out=None, problem=None, **changes):
    return jp.compare(problem or plain_problem(), ["nsga2"], out=out, **SETTINGS | changes)


@pytest.fixture(scope="module")
def whole():
    return compare().fronts()


@pytest.fixture
def halfway(tmp_path, monkeypatch):
    """A sweep that was stopped with its one batch under way."""
    save = checkpoints.Checkpoints.save

    def save_and_stop(self, runs, progress):
        save(self, runs, progress)
        if progress.generation > 40:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(checkpoints.Checkpoints, "save", save_and_stop)
        compare(tmp_path, checkpoint_seconds=0)
    return tmp_path


def files(folder):
    return sorted(path.name for path in (folder / "batches").iterdir())


def test_less_memory_on_resuming_splits_the_saved_batch(halfway, whole, monkeypatch):
    restored = []
    restore = Batch.restore
    monkeypatch.setattr(Batch, "restore", lambda batch, *saved: restored.append(batch.size) or restore(batch, *saved))
    pd.testing.assert_frame_equal(compare(halfway, memory=24_000 / 2**30).fronts(), whole, check_exact=True)
    assert restored == [2, 2, 2] and files(halfway) == [f"00000-{first}-{first + 2}-done.npz" for first in (0, 2, 4)]
    (halfway / "batches/00000-2-4-done.npz").unlink()
    pd.testing.assert_frame_equal(compare(halfway).fronts(), whole, check_exact=True)


def test_running_out_of_memory_halves_the_batches(whole, monkeypatch):
    advance = Batch.advance
    sizes = []

    def short_of_memory(batch, until=None):
        sizes.append(batch.size)
        if batch.size > 2:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 1GiB.")
        return advance(batch, until)

    monkeypatch.setattr(Batch, "advance", short_of_memory)
    pd.testing.assert_frame_equal(compare().fronts(), whole, check_exact=True)
    assert sizes[:3] == [6, 3, 2]
    assert jp.solve(plain_problem(), "nsga2", runs=6, population=20, evaluations=2_000).run["evaluations"] == 12_000


def test_what_cannot_fit_is_refused_before_anything_is_written_with_a_size_that_does(tmp_path, monkeypatch):
    def all_pairs(rng, population, task, parameters):
        risks = population.objectives[:, 0]
        return population, population.objectives * jax.numpy.sort(risks[:, None] - risks)[:, :1]

    monkeypatch.setattr(memory, "capacity", lambda devices: 10 * 2**20)
    hungry = jx.Algorithm("hungry", all_pairs)
    with pytest.raises(
        jp.InputError, match=r"population of 6,000 needs .* GB.* A population of [\d,]+ would fit"
    ) as error:
        jp.compare(plain_problem(), [hungry], population=6_000, out=tmp_path / "out")
    with ThreadPoolExecutor(1) as threads, pytest.raises(jp.InputError, match="would fit"):
        jp.compare(plain_problem(), [hungry], population=6_000, out=tmp_path / "out", executor=threads)
    assert not (tmp_path / "out").exists()
    with pytest.raises(jp.InputError, match="would fit"):
        jp.solve(plain_problem(), hungry, population=6_000)
    fitting = int(str(error.value).split()[-3].replace(",", ""))
    assert fitting > 500 and len(jp.solve(plain_problem(), hungry, population=fitting, evaluations=2 * fitting))


def with_covariance(change):
    market = plain_problem().market
    return jp.Problem(jp.Market(market.mean, change(market.covariance), market.names), plain_problem().constraints)


def test_rounding_in_the_market_resumes_and_an_edit_does_not(halfway):
    with pytest.raises(jp.InputError, match="other problems"):
        compare(halfway, with_covariance(lambda matrix: matrix + np.diag(np.arange(30) == 17) * 1e-8))
    assert len(compare(halfway, with_covariance(lambda matrix: matrix * (1 + 1e-15))).runs) == 6


@pytest.mark.parametrize(("part", "key"), [("versions", "jax"), ("device", "processor"), ("device", "kind")])
def test_another_version_or_device_is_warned_of_while_there_is_work_left(halfway, part, key, recwarn):
    record = json.loads((halfway / manifest.MANIFEST).read_text())
    record[part][key] = "another"
    (halfway / manifest.MANIFEST).write_text(json.dumps(record))
    for _ in range(2):
        compare(halfway)
    assert len([warning for warning in recwarn if "another (now" in str(warning.message)]) == 1


def test_hosts_never_wait_and_the_last_to_finish_writes_the_tables(tmp_path, whole, monkeypatch):
    solved = []
    reference_front = local_runner.reference_front
    monkeypatch.setattr(local_runner, "reference_front", lambda *given: solved.append(1) or reference_front(*given))
    early = [compare(tmp_path, hosts=3, host_id=host) for host in (2, 0)]
    assert files(tmp_path) == ["00000-done.npz", "00002-done.npz"]
    assert not (tmp_path / "runs.csv").exists() and solved == []
    assert list(map(unfinished_hosts_of, early)) == [[0, 1], [1]]
    last = compare(tmp_path, hosts=3, host_id=1)
    assert len(pd.read_csv(tmp_path / "runs.csv")) == 6 and solved == [1]
    monkeypatch.setattr(Batch, "advance", None)
    for result in (last, early[0], pickle.loads(pickle.dumps(early[1]))):
        pd.testing.assert_frame_equal(result.fronts(), whole, check_exact=True)


def test_a_host_whose_result_is_read_makes_up_for_a_dead_one_and_leaves_its_files_alone(tmp_path, whole):
    result = compare(tmp_path, hosts=2, host_id=0)
    assert len(result.summary("igd")) == 1 and len(pd.read_csv(tmp_path / "runs.csv")) == 6
    assert files(tmp_path) == ["00000-done.npz"]
    for finished in (result, compare(tmp_path)):
        pd.testing.assert_frame_equal(finished.fronts(), whole, check_exact=True)
    assert files(tmp_path) == ["00000-done.npz", "00001-done.npz"]


def test_parts_may_finish_in_any_order(tmp_path):
    def save(first, end, generation, done=False):
        saved.save(range(first, end), checkpoints.Progress(generation, arrays=[np.arange(first, end)], done=done))

    def part_from(first):
        runs, progress = checkpoints.Checkpoints(tmp_path, 0, 6).part_from(first, 6)
        assert progress.arrays[0].tolist() == list(runs)
        return runs, progress.generation

    saved = checkpoints.Checkpoints(tmp_path, 0, 6)
    save(0, 6, 10)
    save(2, 4, 20)
    save(4, 6, 30, done=True)
    expected = [(range(2), 10), (range(2, 4), 20), (range(4, 6), 30), (range(5, 6), 30)]
    assert [part_from(first) for first in (0, 2, 4, 5)] == expected
    save(0, 2, 30, done=True)
    assert not saved.is_done() and part_from(2) == (range(2, 4), 20)
    save(2, 4, 30, done=True)
    assert saved.is_done() and files(tmp_path) == [f"00000-{first}-{first + 2}-done.npz" for first in (0, 2, 4)]


def test_workers_resume_a_saved_batch_in_parts_that_fit_into_their_memory(halfway, whole, monkeypatch):
    restored = []
    restore = Batch.restore
    monkeypatch.setattr(Batch, "restore", lambda batch, *saved: restored.append(batch.size) or restore(batch, *saved))
    with ThreadPoolExecutor(1) as threads:
        result = compare(halfway, memory=1e-9, executor=threads)
    pd.testing.assert_frame_equal(result.fronts(), whole, check_exact=True)
    assert restored == [1] * 6 and files(halfway) == [f"00000-{run}-{run + 1}-done.npz" for run in range(6)]


def test_workers_send_back_unfinished_runs_from_which_one_machine_resumes(tmp_path, whole, monkeypatch):
    save = checkpoints.Checkpoints.save

    def save_and_interrupt(self, runs, progress):
        save(self, runs, progress)
        if progress.generation > 10:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(remote_runner, "_MIN_CHECKPOINT_SECONDS", 0)
    with monkeypatch.context() as patch, ThreadPoolExecutor(2) as threads, pytest.raises(KeyboardInterrupt):
        patch.setattr(checkpoints.Checkpoints, "save", save_and_interrupt)
        compare(tmp_path, checkpoint_seconds=0, executor=threads)
    assert files(tmp_path) and all(name.endswith("checkpoint.npz") for name in files(tmp_path))
    pd.testing.assert_frame_equal(compare(tmp_path).fronts(), whole, check_exact=True)


def test_a_full_disk_is_named(command, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(comparison_files, "write_table", full)
    jp.samples.prices(30).to_csv("prices.csv")
    settings = [text for name, value in SETTINGS.items() for text in (f"--{name}", value)]
    code, _, error = command(
        "compare", "prices.csv", "--max-assets", 5, "--algorithms", "nsga2", *settings, "--out", "here"
    )
    assert code == 2 and "no room left to write in here." in error
    assert files(tmp_path / "here") == ["00000-done.npz"] and not list((tmp_path / "here").glob(".*"))


def test_a_refused_reference_leaves_the_directory_free(tmp_path):
    with pytest.raises(jp.InputError):
        compare(tmp_path / "out", reference=tmp_path / "absent.csv")
    assert not (tmp_path / "out").exists()


def test_runs_of_another_sweep_are_not_taken_for_its_own(tmp_path):
    for seed in (0, 1):
        compare(tmp_path / str(seed), seed=seed)
    (tmp_path / "1/batches/00000-done.npz").replace(tmp_path / "0/batches/00000-done.npz")
    with pytest.raises(jp.InputError, match=r"00000-done\.npz is from another sweep"):
        compare(tmp_path / "0")


def test_what_a_killed_sweep_left_half_written_is_cleared(tmp_path):
    (tmp_path / "batches/.writing-old").mkdir(parents=True)
    (tmp_path / "batches/.writing-0123.npz").touch()
    compare(tmp_path)
    assert list(tmp_path.rglob(".*")) == []


def test_every_way_to_run_a_sweep_takes_kernels_that_do_not_depend_on_the_cores(tmp_path, monkeypatch):
    advance = Batch.advance
    seen = []
    monkeypatch.setattr(
        Batch, "advance", lambda *x: seen.append(compiling._disables_intra_op_parallelism.get()) or advance(*x)
    )
    with ThreadPoolExecutor(1) as threads:
        for settings in ({}, {"executor": threads}, {"out": tmp_path, "hosts": 2, "host_id": 1}):
            seen.clear()
            compare(**settings)
            assert set(seen) == {True}


@pytest.mark.skipif(core_count() < 2, reason="XLA splits no loop for one core")
def test_such_kernels_have_no_loop_that_is_split_between_cores():
    def is_split():
        kernel = compiling.compiled(Clock(), "log", lambda x: jax.numpy.log(x * x + 1), np.ones(2**20, np.float32))
        return "outer_dimension_partitions" in kernel.as_text()

    assert is_split()
    with compiling.without_intra_op_parallelism():
        assert not is_split()


def test_no_host_takes_a_directory_that_holds_other_tables(tmp_path):
    (tmp_path / "runs.csv").write_text("precious")
    with pytest.raises(jp.InputError, match=r"already holds runs\.csv\. Choose another directory\.$"):
        compare(tmp_path, hosts=2, host_id=1)
    assert [path.name for path in tmp_path.iterdir()] == ["runs.csv"]


def test_a_sweep_runs_when_the_user_has_enabled_float64():
    with jax.enable_x64():
        assert (compare().runs["hv_ratio"] > 0.8).all()
