"""A part of a batch: as many of its runs as advance together, here or on a worker."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxport.evolution.batch import Batch
from jaxport.evolution.run_setting import Setting
from jaxport.kernels.random import run_key
from jaxport.kernels.task import Task
from jaxport.runtime.clock import Clock
from jaxport.studies.comparisons.checkpoints import Progress
from jaxport.studies.comparisons.revisions import migrated_state, revision_of

# How many times each run's objectives are kept, for its convergence curve.
SNAPSHOTS = 21


class Job(NamedTuple):
    """One run."""

    problem: str
    variant: int  # its place among the sweep's
    setting: Setting
    run: int


class Part:
    """Takes the jobs on from `progress`, and brings that up to date. `room` is the number of runs to compile for."""

    def __init__(self, task: Task, jobs: Sequence[Job], seed: int, progress: Progress, room: int, clock: Clock) -> None:
        keys = np.array([run_key(seed, job.run) for job in jobs])
        dense = progress.is_dense if progress.arrays else None
        self._batch = Batch(task, [job.setting for job in jobs], keys, clock, room, dense)
        algorithm = jobs[0].setting.algorithm
        first, last = progress.revisions
        if progress.arrays:
            self._batch.restore(progress.generation, migrated_state(algorithm, last, progress.arrays))
        else:
            first = revision_of(algorithm)
        progress.revisions = (first, revision_of(algorithm))
        self._progress = progress
        self._clock = clock
        self._origin = clock.search_seconds - progress.seconds

    def advance(self) -> Iterator[float]:
        """Run to the last generation, and now and then yield the fraction done. The caller may `pause` there."""
        batch = self._batch
        marks = np.unique(np.linspace(0, batch.generations, SNAPSHOTS).round().astype(int))
        for mark in marks[len(self._progress.snapshots) :]:
            yield from (batch.generation / batch.generations for _ in batch.advance(mark))
            self._progress.spent.append(batch.evaluations)
            self._progress.snapshots.append(batch.objectives())

    def pause(self) -> Progress:
        """Return all that is needed to go on from here, on any machine."""
        return self._progress_with(self._batch.saved())

    def finish(self) -> Progress:
        """Return the results, once it has advanced to the end."""
        self._progress.done = True
        return self._progress_with([*jax.tree.leaves(self._batch.results().portfolios), self._batch.invalid])

    def _progress_with(self, arrays: list[np.ndarray]) -> Progress:
        self._progress.generation = self._batch.generation
        self._progress.arrays = arrays
        self._progress.is_dense = self._batch.is_dense
        self._progress.seconds = self._clock.search_seconds - self._origin
        return self._progress


def variants_in(jobs: Sequence[Job]) -> np.ndarray:
    return np.array([job.variant for job in jobs])
