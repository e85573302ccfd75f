"""Forked workers, BLAS's threads, the chosen device and the memory that a scheduler allows."""

import os

import numpy as np
import pytest
from support import finish
from threadpoolctl import threadpool_info, threadpool_limits

import jaxport as jp
from jaxport.evolution import memory
from jaxport.solver.methods.variance import VarianceMethod

FORKING = """
import multiprocessing, jaxport as jp
market = jp.samples.market(12)
def by_highs(_):
    limits = jp.Constraints(groups=[jp.Group("g", market.names[:4], 0.3, 0.4)])
    return len(jp.solve(jp.Problem(market.simulate(40), limits, risk="mad"), points=2))
def by_kernels(_):
    return len(jp.solve(jp.Problem(market), "nsga2", population=10, evaluations=20))
def in_a_fork(job):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.map_async(job, [0]).get(100)[0]
assert in_a_fork(by_kernels) > 0
assert by_highs(0) == in_a_fork(by_highs) == 2
try:
    in_a_fork(by_kernels)
except RuntimeError as error:
    print(error)
"""
ON_ONE_DEVICE = """
import jax, jaxport as jp
from jaxport.evolution.batch import Batch
used = set()
results = Batch.results
def watched(batch):
    used.update(device.id for x in jax.live_arrays() if x.size > 20 for device in x.devices())
    return results(batch)
Batch.results = watched
with jax.default_device(jax.devices()[1]):
    run = jp.solve(jp.Problem(jp.samples.market(12)), "nsga2", runs=4, population=10, evaluations=20).run
print(sorted(used), run["device"]["count"])
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_worker_answers_or_names_the_cure(start_process):
    assert 'get_context("spawn")' in finish(start_process("-c", FORKING))


@pytest.mark.slow
def test_runs_keep_to_the_default_device(start_process):
    assert finish(start_process("-c", ON_ONE_DEVICE, devices=3)).endswith("[1] 1\n")


def test_a_search_has_one_blas_thread_and_gives_the_others_back(monkeypatch):
    def numpys_threads():
        return {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas" and "numpy" in x["filepath"]}

    search = VarianceMethod._search
    during = set()
    monkeypatch.setattr(VarianceMethod, "_search", lambda *x: during.update(numpys_threads()) or search(*x))
    with threadpool_limits(2, "blas"):
        if numpys_threads() != {2}:
            pytest.skip("needs a BLAS of NumPy's own, with threads")
        jp.solve(jp.Problem(jp.Market([0.1, 0.2], np.eye(2))), points=2)
        assert during == {1} and numpys_threads() == {2}


@pytest.mark.parametrize(
    ("line", "folder", "name", "no_limit"),
    [
        ("0::/slurm/job_7/step_0/task_0", "slurm/job_7", "memory.max", "max"),
        ("5:cpu,memory:/slurm/job_7/step_0/task_0", "memory/slurm/job_7", "memory.limit_in_bytes", str(2**63 - 1)),
        ("0::/not/in/the/container", "", "memory.max", "max"),
    ],
)
def test_the_memory_is_the_least_that_any_enclosing_cgroup_allows(tmp_path, monkeypatch, line, folder, name, no_limit):
    (tmp_path / "own").write_text(f"3:pids:/other\n{line}\n")
    (tmp_path / folder / "step_0/task_0").mkdir(parents=True)
    (tmp_path / folder / name).write_text("3000000\n")
    (tmp_path / folder / "step_0/task_0" / name).write_text(no_limit)
    monkeypatch.setattr(memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_CGROUP_ROOT", tmp_path)
    assert memory.capacity(1) == 3_000_000
