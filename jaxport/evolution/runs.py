"""Runs a population method many times, in batches that fit into memory."""

from collections.abc import Callable

import jax
import numpy as np

from jaxport.evolution.batch import Batch
from jaxport.evolution.placement import one_run_at_a_time
from jaxport.evolution.settings import Setting
from jaxport.kernels.random import run_key
from jaxport.kernels.task import HostPopulation, Task
from jaxport.runtime.compiling import Meter

DEFAULT_MEMORY = 2.0  # GB for the runs of one batch
MAX_RUNS = 100_000
# On each core. A batch makes all its first populations before the clock is read.
_MOST_TIMED_RUNS = 250


def evolve(
    task: Task,
    setting: Setting,
    seed: int,
    runs: range,
    meter: Meter,
    report: Callable[[float], None] = lambda fraction: None,
    time_share: float = 1.0,
) -> HostPopulation:
    """The final populations of all the runs, as one. The batches share `time_share` of any time limit evenly."""
    keys = np.array([run_key(seed, run) for run in runs])
    size, results = batch_size(task, setting, len(keys), DEFAULT_MEMORY, meter), []
    for first in range(0, len(keys), size):
        own_keys = keys[first : first + size]
        batch = Batch(task, [setting] * len(own_keys), own_keys, meter)
        for _ in batch.advance():
            report((first + batch.size * batch.generation / batch.generations) / len(keys))
            if meter.out_of_time(time_share * (first + batch.size) / len(keys)):
                break
        meter.evaluations += batch.size * batch.evaluations
        meter.invalid += int(batch.invalid.sum())
        results.append(batch.results())
        if first + size < len(keys) and meter.out_of_time():
            break
    return jax.tree.map(lambda *parts: np.concatenate(parts).reshape(-1, parts[0].shape[-1]), *results)


def batch_size(task: Task, setting: Setting, runs: int, gigabytes: float, meter: Meter) -> int:
    """The size of equal batches that cover the runs and fit into the memory budget."""
    if runs == 1:
        return 1
    devices = min(runs, jax.local_device_count())
    probe = Batch(task, [setting] * devices, np.zeros((devices, 2), np.uint32), meter)
    most = max(1, int(gigabytes * 2**30 // probe.bytes_per_run()))
    if meter.time_limit is not None and one_run_at_a_time():
        most = min(most, _MOST_TIMED_RUNS * devices)
    if most > devices:
        most -= most % devices
    batches = -(-runs // most)
    return -(-runs // batches)
