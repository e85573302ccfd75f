"""Tasks on the executors of `concurrent.futures`."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections import OrderedDict
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial

import cloudpickle
import jax
import numpy as np
import pytest
from support import finish, plain_problem

import jaxport as jp
from jaxport.algorithms import ALGORITHMS, is_built_in
from jaxport.evolution.run_setting import Setting
from jaxport.frontier import goal_batches
from jaxport.notes import warn
from jaxport.runtime import compiling, environment
from jaxport.runtime.clock import Clock
from jaxport.runtime.remote import execution
from jaxport.runtime.remote.pickling import SharedObjects, loads
from jaxport.runtime.remote.workers import Workers
from jaxport.solver import settings
from jaxport.studies.backtests import backtest


class TakingTurns(Executor):
    """Workers with a memory each, which take the tasks in turn. It does not tell how many they are."""

    def __init__(self, count, monkeypatch):
        self.memories = [OrderedDict() for _ in range(count)]
        self.received = [[] for _ in range(count)]
        self.turn = 0
        self.monkeypatch = monkeypatch

    def submit(self, function, *arguments):
        self.turn = (self.turn + 1) % len(self.memories)
        self.monkeypatch.setattr(execution, "_cache", self.memories[self.turn])
        self.received[self.turn].append(len(pickle.dumps(arguments)))
        future = Future()
        future.set_result(function(*arguments))
        return future


@pytest.fixture
def threads():
    with ThreadPoolExecutor(2) as executor:
        yield executor


def test_a_shared_object_goes_with_few_tasks_even_if_the_wrong_worker_gets_it(monkeypatch):
    large = np.arange(100_000.0)
    executor = TakingTurns(3, monkeypatch)
    workers = Workers(executor)
    workers.share([large])
    assert workers.map(np.take, [(large, index) for index in range(100)]) == list(range(100))
    assert 3 <= sum(size > large.nbytes for sizes in executor.received for size in sizes) <= 15


def test_problems_that_differ_in_their_means_send_one_covariance(monkeypatch):
    market = jp.samples.market(150)
    problems = [jp.Problem(market.with_mean(market.to_frame()["mean"] + shift / 100)) for shift in range(6)]
    executor = TakingTurns(1, monkeypatch)
    portfolios = jp.optimize(problems, executor=executor)
    assert sum(size > market.covariance.nbytes for size in executor.received[0]) == 1
    assert np.diff([portfolio.figures["return"] for portfolio in portfolios]) == pytest.approx(0.01)


def test_a_worker_forgets_the_least_recently_used_and_asks_for_it_again(monkeypatch):
    monkeypatch.setattr(execution, "_MAX_CACHE_BYTES", 10_000)
    arrays = [np.full(1_000, float(number)) for number in range(4)]
    executor = TakingTurns(1, monkeypatch)
    workers = Workers(executor)
    workers.share(arrays)
    assert workers.map(np.mean, [(array,) for array in arrays * 2]) == [0, 1, 2, 3] * 2
    assert len(executor.memories[0]) == 2


def test_a_result_refers_to_the_callers_own_shared_objects(threads):
    inner = [1]
    outer = {"inner": inner}
    workers = Workers(threads)
    workers.share([outer, inner])
    [(whole, part)] = workers.map(lambda given: (given, given["inner"]), [(outer,)])
    assert whole is outer and part is inner


def test_shared_objects_may_refer_to_each_other():
    first = []
    second = [first]
    first.append(second)
    shared = SharedObjects()
    shared.add(first)
    shared.add(second)
    data, needs = shared.pickled([first])
    unpickled = {}
    for digest in needs:
        unpickled[digest] = loads(shared.pickles[digest].data, unpickled)
    [copy] = loads(data, unpickled)
    assert copy[0][0][0] is copy[0]


def test_a_built_in_algorithm_is_still_one_after_pickling():
    for algorithm in ALGORITHMS.values():
        setting = Setting(algorithm, algorithm.parameters, 10, 100)
        assert (copy := pickle.loads(pickle.dumps(setting))) == setting and is_built_in(copy.algorithm)


def test_a_module_that_cannot_be_copied_is_named_and_a_worker_that_lacks_it_says_so(tmp_path, monkeypatch):
    source = "import threading\nLOCK = threading.Lock()\ndef is_free():\n    return not LOCK.locked()\n"
    (tmp_path / "with_a_lock.py").write_text(source)
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        from with_a_lock import is_free

        data, _ = SharedObjects().pickled(is_free)
    del sys.modules["with_a_lock"]
    with pytest.raises(jp.InputError, match="lacks the module with_a_lock"):
        execution.execute(execution.Request(data, (), False, environment.source_digest()), {})
    assert not cloudpickle.list_registry_pickle_by_value()


def test_a_module_beside_the_script_is_copied_with_its_caches_and_without_what_is_not_used(tmp_path, monkeypatch):
    source = "import functools, threading\nLOCK = threading.Lock()\nFIRST = 0\n@functools.cache\n"
    source += "def factorial(n):\n    return n * factorial(n - 1) if n else FIRST\n"
    source += "def unused():\n    return LOCK.locked()\n"
    (tmp_path / "with_a_cache.py").write_text(source)
    with monkeypatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        import with_a_cache

        with_a_cache.FIRST = 1
        data, _ = SharedObjects().pickled(lambda: with_a_cache.factorial(5))
    del sys.modules["with_a_cache"]
    assert loads(data, {})() == 120


def test_a_function_that_fails_only_on_a_worker_is_an_error_and_no_infeasible_problem(threads):
    def needs_a_file(weights):
        if threading.current_thread() is not threading.main_thread():
            raise FileNotFoundError("no scores.csv")
        return weights @ weights

    problem = jp.Problem(jp.samples.market(5), risk=needs_a_file)
    for call in (
        partial(jp.optimize, [problem]),
        partial(jp.compare, problem, ["nsga2"]),
        partial(jp.backtest, jp.samples.prices(5), risk=needs_a_file),
    ):
        with pytest.raises(jp.InputError, match=r"works here, but fails on a worker: no scores\.csv"):
            call(executor=threads)
    with pytest.warns(jp.JaxportWarning, match="must return one number"):
        assert jp.optimize([jp.Problem(problem.market, risk=lambda weights: weights)], executor=threads) == [None]


def test_an_interrupted_grid_names_the_backtests_that_it_lacks(monkeypatch):
    def interrupt_once_some_are_back(fraction, label=None):
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(backtest, "progress_bar", lambda *_: nullcontext(interrupt_once_some_are_back))
    settings = {"window": 60, "every": 30, "grid": {"max_weight": [0.4, 0.5, 0.6]}}
    with ThreadPoolExecutor(1) as one, pytest.warns(jp.JaxportWarning, match="lacks max_weight=0.5, max_weight=0.6, "):
        [done] = jp.backtest(jp.samples.prices(5, days=150), **settings, executor=one).backtests
    assert done.run["stopped_by"] == "SIGINT" and len(done.weights) == 3


def test_code_that_cannot_be_sent_is_refused_with_the_cause(threads):
    lock = threading.Lock()
    with pytest.raises(jp.InputError, match=r"cannot be sent to the workers: cannot pickle '_thread\.lock'"):
        Workers(threads).map(lambda: lock.locked(), [()])


def test_a_worker_with_other_code_is_refused(threads, monkeypatch):
    monkeypatch.setattr(execution, "source_digest", lambda: "another")
    with pytest.raises(jp.InputError, match="has other jaxport code"):
        jp.optimize([plain_problem()], executor=threads)


def test_workers_take_the_callers_precision_and_pass_on_each_warning_once(threads):
    def task():
        warn("Look.")
        return jax.enable_x64.value

    for enable_x64 in (True, False):
        with jax.enable_x64(enable_x64), pytest.warns(jp.JaxportWarning, match="Look") as warned:
            assert Workers(threads).map(task, [()] * 3) == [enable_x64] * 3
        assert [warning.filename for warning in warned] == [__file__]


def test_the_threads_of_a_worker_compile_a_kernel_once(threads, monkeypatch):
    compiles = []
    compile_one = compiling._compile
    monkeypatch.setattr(compiling, "_compile", lambda *arguments: compiles.append(1) or compile_one(*arguments))
    task = partial(compiling.compiled, Clock(), object(), jax.numpy.sort, np.zeros(5, np.float32))
    assert len({future.result() for future in [threads.submit(task) for _ in range(2)]}) == len(compiles) == 1


def test_the_way_that_workers_share_the_work_has_no_say_in_the_choice_of_solver(monkeypatch):
    def choices(run):
        made = []
        monkeypatch.setattr(goal_batches, "job_for", lambda *given: made.append(given[3:]))
        run()
        return sorted(made)

    monkeypatch.setattr(settings, "FEWEST_CONVEX_KERNEL_PROBLEMS", 5)
    prices = jp.samples.prices(5, days=150)
    for run, expected in (
        (partial(jp.backtest, prices, window=60, every=30, grid={"risk_aversion": [1, 2, 3]}), {True, False}),
        (partial(jp.optimize, [jp.Problem(jp.samples.market(5))] * 5), {True}),
    ):
        here = choices(run)
        assert choices(partial(run, executor=TakingTurns(2, monkeypatch))) == here
        assert {is_one_of_many for _, is_one_of_many in here} == expected


def test_what_is_no_working_executor_is_refused(threads):
    with pytest.raises(jp.InputError, match=r"not str\. For a cluster or its address, pass dask\.distributed\.Client"):
        jp.optimize([plain_problem()], executor="tcp://127.0.0.1:8786")
    with pytest.raises(jp.InputError, match="Leave out hosts"):
        jp.compare(plain_problem(), ["nsga2"], hosts=2, host_id=0, executor=threads)
    assert jp.optimize([], executor=threads) == []
    threads.shutdown()
    with pytest.raises(jp.InputError, match="executor has stopped"):
        jp.optimize([plain_problem()], executor=threads)


@pytest.mark.slow
def test_a_pool_of_processes_solves_and_a_dead_worker_is_a_short_error():
    problems = [jp.Problem(jp.samples.market(10, seed)) for seed in range(3)]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for there, here in zip(jp.optimize(problems, executor=pool), jp.optimize(problems), strict=True):
            assert there.weights.equals(here.weights)
        with pytest.raises(jp.InputError, match=r"executor has stopped: .* terminated abruptly"):
            Workers(pool).map(os._exit, [(1,)])


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_pool_that_forks_works_until_jax_has_started_and_then_says_what_to_do(start_process):
    script = """
import multiprocessing, sys, jax, jaxport as jp
from concurrent.futures import ProcessPoolExecutor
for _ in range(2):
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        try:
            print(jp.optimize([jp.Problem(jp.samples.market(5))], executor=pool)[0].weights.sum().round(6))
        except jp.InputError as error:
            print(error)
    jax.devices()
assert "dask" not in sys.modules
"""
    output = finish(start_process("-W", "ignore", "-c", script))
    assert output.startswith("1.0\njaxport cannot run on the workers.") and "spawn" in output
