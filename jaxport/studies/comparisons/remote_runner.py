"""Does a sweep's computing as tasks on workers, and saves the runs that they send back."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

from jaxport.arrays import Objectives
from jaxport.evolution.runs import BatchSizer, check_one_run, may_not_fit
from jaxport.kernels.task import Task
from jaxport.market.market import large_parts_of
from jaxport.problem.instance import instance_of
from jaxport.problem.problem import Problem
from jaxport.problem.tasks import task_of
from jaxport.runtime.clock import Clock
from jaxport.runtime.environment import Environment
from jaxport.runtime.interrupts import deferring_stops
from jaxport.runtime.memo import once_for_each
from jaxport.runtime.progress import Report
from jaxport.runtime.remote.workers import Workers
from jaxport.studies.comparisons.checkpoints import Progress
from jaxport.studies.comparisons.parts import SNAPSHOTS, Job, Part, variants_in
from jaxport.studies.comparisons.references import reference_front
from jaxport.studies.comparisons.scores import RunScorer, Scores, joined
from jaxport.studies.comparisons.sweep import Sweep

# The most evaluations in one task, for each device. On a CPU that is a few seconds, beside which a task's own cost is
# small. A large sweep then has tasks to spare for workers that join late.
_CPU_EVALUATIONS = 5_000_000
_ACCELERATOR_EVALUATIONS = 200_000_000
# A pause sends the runs' state there and back, so a task runs at least this long.
_LEAST_SECONDS_TO_A_PAUSE = 1.0


class _Outcome(NamedTuple):
    """What became of a task's first `size` runs, which are as many as fitted into the worker's memory."""

    size: int
    progress: Progress | None  # None if they are finished, and there is no need to save them
    scores: Scores | None  # None unless they are finished
    compile_seconds: float


@dataclass(frozen=True)
class _Settings:
    """What all tasks of a batch have in common."""

    problem: Problem
    reference: Objectives
    scale: bool
    seed: int
    room: int  # the runs to compile for, whatever a task has, so that a worker compiles once
    memory: float | None
    seconds_to_pause: float
    is_saved: bool


@dataclass(frozen=True)
class RunPart:
    """A task that takes some runs on from `progress`, until it is time to save them, or they end and are scored."""

    settings: _Settings
    batch: int
    runs: range  # in the batch
    jobs: list[Job]
    progress: Progress

    def of(self, first: int, end: int) -> "RunPart":
        rows = slice(first, end)
        return replace(self, runs=self.runs[rows], jobs=self.jobs[rows], progress=self.progress.of(rows))

    def __call__(self) -> _Outcome:
        settings = self.settings
        clock = Clock()
        jobs, progress = (self.jobs, self.progress) if self.progress.done else self._advanced(clock)
        if not progress.done:
            return _Outcome(len(jobs), progress, None, clock.compile_seconds)
        scorer = RunScorer(instance_of(settings.problem), settings.reference, settings.scale, settings.seed, clock)
        scores = scorer.scores(progress, variants_in(jobs))
        is_news = settings.is_saved and not self.progress.done
        return _Outcome(len(jobs), progress if is_news else None, scores, clock.compile_seconds)

    def _advanced(self, clock: Clock) -> tuple[list[Job], Progress]:
        settings = self.settings
        task = _task_of(settings.problem)
        sizer = BatchSizer(task, self.jobs[0].setting, settings.room, settings.memory, clock, SNAPSHOTS)
        while True:
            with sizer.shrinking():
                fitting = self.of(0, sizer.runs)
                part = Part(task, fitting.jobs, settings.seed, fitting.progress, sizer.runs, clock)
                for fraction in part.advance():
                    if fraction < 1 and clock.search_seconds >= settings.seconds_to_pause:
                        return fitting.jobs, part.pause()
                return fitting.jobs, part.finish()


@once_for_each
def _task_of(problem: Problem) -> Task:
    return task_of(instance_of(problem))


def _check_memory(problem: Problem, job: Job) -> None:
    check_one_run(_task_of(problem), job.setting, Clock())


class RemoteRunner:
    """A `Runner` whose workers read and write no file."""

    def __init__(self, sweep: Sweep, workers: Workers, memory: float | None, checkpoint_seconds: float) -> None:
        self.compile_seconds = 0.0  # of all workers together
        self._sweep = sweep
        self._workers = workers
        self._memory = memory
        self._seconds_to_pause = max(checkpoint_seconds, _LEAST_SECONDS_TO_A_PAUSE)
        workers.share(sweep.problems.values())
        workers.share(part for problem in sweep.problems.values() for part in large_parts_of(problem.market))
        workers.share(variant.algorithm for variant in sweep.variants)

    def environment(self) -> Environment:
        return self._workers.environment

    def check_memory(self, jobs: Sequence[Job]) -> None:
        problems = self._sweep.problems
        self._workers.map(_check_memory, [(problems[job.problem], job) for job in jobs if may_not_fit(job.setting)])

    def solve_fronts(self, wanted: Sequence[tuple[str, str]]) -> list[Objectives]:
        return self._workers.map(reference_front, [(self._sweep.problems[name], source) for name, source in wanted])

    def scores(self, references: Mapping[str, Objectives], scale: bool, report: Report) -> list[Scores]:
        batches = self._sweep.batches
        checkpoints = cache(self._sweep.checkpoints)
        by_first_run: list[dict[int, Scores]] = [{} for _ in batches]
        total = sum(map(len, batches))
        finished = 0
        outcome: _Outcome
        with deferring_stops() as stop:
            for task, outcome in self._workers.results(self._tasks(references, scale), stop):
                self.compile_seconds += outcome.compile_seconds
                runs = task.runs[: outcome.size]
                if outcome.progress is not None:
                    checkpoints(task.batch).save(runs, outcome.progress)
                if outcome.scores is None:
                    paused = replace(task, runs=runs, jobs=task.jobs[: len(runs)], progress=outcome.progress)
                    self._workers.follow_up(paused)
                else:
                    by_first_run[task.batch][runs.start] = outcome.scores
                    finished += len(runs)
                for first in range(len(runs), len(task.runs), len(runs)):
                    self._workers.follow_up(task.of(first, first + len(runs)))
                report(finished / total)
        return [joined([parts[first] for first in sorted(parts)]) for parts in by_first_run]

    def _tasks(self, references: Mapping[str, Objectives], scale: bool) -> Iterator[RunPart]:
        """Saved parts are read only as they are needed. Finished ones go out too, to be scored."""
        sweep = self._sweep
        fewest_parts = -(-self._workers.tasks_wanted() // len(sweep.batches))
        for index, jobs in enumerate(sweep.batches):
            name = jobs[0].problem
            room = self._runs_in_a_task(jobs, fewest_parts)
            settings = _Settings(
                problem=sweep.problems[name],
                reference=references[name],
                scale=scale,
                seed=sweep.seed,
                room=room,
                memory=self._memory,
                seconds_to_pause=self._seconds_to_pause,
                is_saved=sweep.directory is not None,
            )
            checkpoints = sweep.checkpoints(index)
            first = 0
            while first < len(jobs):
                runs, progress = checkpoints.part_from(first, len(jobs))
                sweep.count_init(jobs[0], progress)
                saved = RunPart(settings, index, runs, jobs[first : runs.stop], progress)
                yield from (saved.of(start, start + room) for start in range(0, len(runs), room))
                first = runs.stop

    def _runs_in_a_task(self, jobs: list[Job], fewest_parts: int) -> int:
        """Return a size that cuts the batch into about equal parts, and that fills a worker's devices evenly."""
        workers = self._workers
        most = workers.devices_each * (_ACCELERATOR_EVALUATIONS if workers.are_accelerators else _CPU_EVALUATIONS)
        parts = max(fewest_parts, -(-len(jobs) * jobs[0].setting.evaluations // most))
        return min(len(jobs), workers.devices_each * -(-len(jobs) // (parts * workers.devices_each)))
