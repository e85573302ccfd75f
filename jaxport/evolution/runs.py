"""Runs a population method many times, in batches that fit into memory."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from jaxport.errors import InputError
from jaxport.evolution import memory
from jaxport.evolution.batch import Batch
from jaxport.evolution.run_setting import LEAST_POPULATION, Setting
from jaxport.kernels.random import run_key
from jaxport.kernels.task import HostPopulation, Task
from jaxport.runtime.clock import Clock
from jaxport.runtime.devices import devices_in_use, on_cpu

MAX_RUNS = 100_000
# On each core. A batch makes all its first populations before the clock is read.
_MOST_TIMED_RUNS = 250
# A suggested population leaves this much of the memory free.
_HEADROOM = 0.25
# All pairs of twice this many points take under a gigabyte.
_SURELY_FITS = 5_000


class Evolved(NamedTuple):
    """The final populations of some runs as one, and what they cost."""

    population: HostPopulation
    evaluations: int
    invalid_evaluations: int  # that gave NaN or infinity
    stopped_early: bool


def evolve(
    task: Task,
    setting: Setting,
    seed: int,
    runs: range,
    clock: Clock,
    report: Callable[[float], None] = lambda fraction: None,
    time_share: float = 1.0,
) -> Evolved:
    """Make the runs, in batches that share `time_share` of any time limit evenly."""
    keys = np.array([run_key(seed, run) for run in runs])

    def run_batch(first: int, size: int) -> Evolved:
        own_keys = keys[first : first + size]
        batch = Batch(task, [setting] * len(own_keys), own_keys, clock, size)
        is_late = False
        for _ in batch.advance():
            report((first + batch.size * batch.generation / batch.generations) / len(keys))
            if is_late := clock.out_of_time(time_share * (first + batch.size) / len(keys)):
                break
        return Evolved(batch.results(), batch.size * batch.evaluations, int(batch.invalid.sum()), is_late)

    room = BatchSizer(task, setting, len(keys), None, clock)
    done = 0
    batches = []
    while done < len(keys) and not (done and clock.out_of_time()):
        with room.shrinking():
            batches.append(run_batch(done, room.runs))
            done += room.runs
    populations, evaluations, invalid, were_late = zip(*batches)
    merged = jax.tree.map(lambda *parts: np.concatenate(parts).reshape(-1, parts[0].shape[-1]), *populations)
    return Evolved(merged, sum(evaluations), sum(invalid), any(were_late) or done < len(keys))


class BatchSizer:
    """How many runs go into one batch. The batches are equal, cover the runs, and fit into the memory budget.

    `snapshots` is the number of times that each run's objectives will be kept.
    """

    def __init__(
        self, task: Task, setting: Setting, runs: int, gigabytes: float | None, clock: Clock, snapshots: int = 0
    ) -> None:
        self._task = task
        self._setting = setting
        self._clock = clock
        devices = min(runs, len(devices_in_use()))
        most = 1
        if runs > 1:
            each = _probe(task, setting, clock).bytes_per_run(snapshots)
            on_a_device = int(memory.budget(gigabytes, devices) // each)
            if clock.time_limit is not None and on_cpu():
                on_a_device = min(on_a_device, _MOST_TIMED_RUNS)
            most = max(1, on_a_device * devices)
        batches = -(-runs // most)
        self.runs = -(-runs // batches)

    @contextmanager
    def shrinking(self) -> Iterator[None]:
        """If its block runs out of memory, this halves the batches, for the caller to try again."""
        try:
            yield
        except Exception as error:
            if not memory.is_out_of_memory(error):
                raise
            needed = _probe(self._task, self._setting, self._clock).bytes_needed()
            if self.runs == 1 or needed > memory.capacity(1):
                raise InputError(_refusal(self._task, self._setting, self._clock)) from None
            self.runs = -(-self.runs // 2)


def may_not_fit(setting: Setting) -> bool:
    return setting.population > _SURELY_FITS


def check_one_run(task: Task, setting: Setting, clock: Clock) -> None:
    """Refuse a setting that cannot fit, before any work is done. A small one is not compiled to find out."""
    if may_not_fit(setting) and _probe(task, setting, clock).bytes_needed() > memory.capacity(1):
        raise InputError(_refusal(task, setting, clock))


def _probe(task: Task, setting: Setting, clock: Clock) -> Batch:
    return Batch(task, [setting], np.zeros((1, 2), np.uint32), clock)


def _refusal(task: Task, setting: Setting, clock: Clock) -> str:
    name = setting.algorithm.name
    population = setting.population
    needed = _probe(task, setting, clock).bytes_needed()
    has = memory.capacity(1)
    if needed <= has:
        return f"One run of {name} ran out of memory. Close other programs, or use a population under {population:,}."
    # Memory grows with the population's square at most, and in proportion at least.
    aim = (1 - _HEADROOM) * has
    fitting = max(LEAST_POPULATION, int(population * (aim / needed) ** 0.5))
    fitting = int(fitting * min(1, aim / _probe(task, replace(setting, population=fitting), clock).bytes_needed()))
    rounded = fitting - fitting % 10 ** max(0, len(str(fitting)) - 2)
    fix = f"A population of {rounded:,} would fit." if rounded >= LEAST_POPULATION else "Use a smaller problem."
    sizes = f"needs {needed / memory.GIGABYTE:,.1f} GB, and the device has {has / memory.GIGABYTE:,.1f}"
    return f"{name} with a population of {population:,} {sizes}. {fix}"
