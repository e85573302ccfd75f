"""Problems x variants x runs, in batches that are saved as they finish and shared out between hosts."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from jaxport.evolution.batch import Batch
from jaxport.evolution.runs import batch_size
from jaxport.evolution.settings import Setting, setting_of
from jaxport.frontier.record import environment
from jaxport.kernels.random import run_key
from jaxport.kernels.slots import Portfolios
from jaxport.kernels.task import INVALID, Population, Task
from jaxport.problem.description import fingerprint
from jaxport.problem.instance import instance_of
from jaxport.problem.probing import probes
from jaxport.problem.problem import Problem
from jaxport.problem.tasks import objective_units, task_of
from jaxport.runtime.compiling import Meter
from jaxport.solver.population import finished
from jaxport.studies.checkpoints import Progress, Workspace
from jaxport.studies.identity import code_hash
from jaxport.studies.variants import Variant

_SNAPSHOTS = 20


class Job(NamedTuple):
    problem: str
    variant: Variant
    setting: Setting
    run: int


class Outcome(NamedTuple):
    job: Job
    weights: np.ndarray  # feasible, in float64
    seconds: float  # the run's share of its batch's search time
    invalid: int
    spent: list[int]  # evaluations at each snapshot
    snapshots: list[np.ndarray]  # the result's objectives then, in the problem's units


class Sweep:
    def __init__(
        self,
        problems: Mapping[str, Problem],
        variants: Sequence[Variant],
        runs: int,
        population: int | None,
        evaluations: int,
        seed: int,
        directory: Path | None,
    ) -> None:
        self._seed, self._workspace, self.meter = seed, Workspace(directory), Meter()
        self.instances = {name: instance_of(problem) for name, problem in problems.items()}
        self._tasks = {name: task_of(instance) for name, instance in self.instances.items()}
        groups: dict[tuple[str, Setting], list[Job]] = {}
        for name, task in self._tasks.items():
            for variant in variants:
                parameters = {key: value for key, value in variant.values.items() if key != "population"}
                size = variant.values.get("population", population)
                setting = setting_of(variant.algorithm, task, size, evaluations, parameters)
                groups.setdefault((name, setting.shape), []).extend(
                    Job(name, variant, setting, run) for run in range(runs)
                )
        self._groups = list(groups.values())
        self._batches: list[list[Job]] = []
        self._settings = {
            "problems": [
                [name, fingerprint(problem), [x.values for x in probes(problem).values()]]
                for name, problem in problems.items()
            ],
            "algorithms": [[v.label, code_hash(v.algorithm)] for v in variants],
            "parameters": [v.values for v in variants],
            "runs": runs,
            "population": population,
            "evaluations": evaluations,
            "seed": seed,
        }

    def run(self, memory: float, checkpoint_seconds: float, report: Callable[[float], None]) -> None:
        """Do this host's share of what is not done yet."""
        host, hosts = jax.process_index(), jax.process_count()
        sizes = self._workspace.batch_sizes(self._settings, wait=host > 0)
        if sizes is None:
            sizes = [
                batch_size(self._task(jobs), jobs[0].setting, -(-len(jobs) // hosts), memory, self.meter)
                for jobs in self._groups
            ]
            self._workspace.begin(self._settings, sizes, environment())
        self._batches = [
            jobs[first : first + size] for jobs, size in zip(self._groups, sizes) for first in range(0, len(jobs), size)
        ]
        own = range(host, len(self._batches), hosts)
        for turn, index in enumerate(own):
            for fraction in self._run_batch(index, checkpoint_seconds):
                report((turn + fraction) / len(own))

    def outcomes(self) -> Iterator[Outcome]:
        """Every run, once all hosts are done."""
        for index, jobs in enumerate(self._batches):
            progress = self._workspace.load(index, wait=True)
            assets, weights, invalid = progress.arrays
            instance = self.instances[jobs[0].problem]
            units = objective_units(instance)
            for row, job in enumerate(jobs):
                population = Population(Portfolios(assets[row], weights[row]), progress.snapshots[-1][row])
                snapshots = [x[row][x[row][:, 0] < INVALID / 2] * units for x in progress.snapshots]
                final = finished(instance, population, self._seed, Meter())
                yield Outcome(job, final, progress.seconds / len(jobs), int(invalid[row]), progress.spent, snapshots)

    def _task(self, jobs: list[Job]) -> Task:
        return self._tasks[jobs[0].problem]

    def _run_batch(self, index: int, checkpoint_seconds: float) -> Iterator[float]:
        progress, jobs = self._workspace.load(index), self._batches[index]
        if progress.done:
            return
        keys = np.array([run_key(self._seed, job.run) for job in jobs])
        batch = Batch(self._task(jobs), [job.setting for job in jobs], keys, self.meter)
        if progress.arrays:
            batch.restore(progress.generation, progress.arrays)
        marks = np.unique(np.linspace(0, batch.generations, _SNAPSHOTS + 1).round().astype(int))
        origin, saved_at = self.meter.search_seconds - progress.seconds, time.monotonic()
        for mark in marks[len(progress.snapshots) :]:
            for _ in batch.advance(mark):
                if time.monotonic() - saved_at >= checkpoint_seconds:
                    progress.generation, progress.arrays = batch.generation, batch.saved()
                    progress.seconds = self.meter.search_seconds - origin
                    self._workspace.save(index, progress)
                    saved_at = time.monotonic()
                yield batch.generation / batch.generations
            results = batch.results()
            progress.spent.append(batch.evaluations)
            progress.snapshots.append(results.objectives)
        arrays = [*results.portfolios, batch.invalid]
        seconds = self.meter.search_seconds - origin
        self._workspace.save(
            index, Progress(batch.generation, seconds, progress.spent, progress.snapshots, arrays, True)
        )
