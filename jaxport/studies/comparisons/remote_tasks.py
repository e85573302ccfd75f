"""The tasks of a sweep, as they run on a worker."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from jaxport.arrays import Objectives
from jaxport.evolution.runs import BatchSizer, check_one_run
from jaxport.kernels.task import Task
from jaxport.problem.instance import instance_of
from jaxport.problem.problem import Problem
from jaxport.problem.tasks import task_of
from jaxport.problem.tracing import check_functions_on_worker
from jaxport.runtime.clock import Clock
from jaxport.runtime.compiling import without_intra_op_parallelism
from jaxport.runtime.memo import once_for_each
from jaxport.studies.comparisons.checkpoints import Progress
from jaxport.studies.comparisons.parts import SNAPSHOTS, Job, Part, variants_in
from jaxport.studies.comparisons.references import reference_front
from jaxport.studies.comparisons.scores import RunScorer, Scores


@dataclass(frozen=True)
class SolveFront:
    """Solves a problem's "auto" or "convex" front."""

    name: str
    source: str
    problem: Problem

    def __call__(self) -> Objectives:
        check_functions_on_worker(self.problem)
        return reference_front(self.problem, self.source)


@dataclass(frozen=True)
class BatchSettings:
    """What all tasks of a batch have in common."""

    index: int
    problem: Problem
    scale: bool
    seed: int
    room: int  # the runs to compile for, however many a task has, so that a worker compiles once
    memory: float | None
    checkpoint_seconds: float
    is_saved: bool


class PartOutcome(NamedTuple):
    """What became of a task's first `size` runs, which are as many as fitted into the worker's memory."""

    size: int
    progress: Progress | None  # None if the caller has no use for it
    scores: Scores | None  # None unless they have ended, and the task had the reference
    compile_seconds: float


@dataclass(frozen=True)
class RunPart:
    """Takes some runs on from `progress`, until it is time to save them, or they end and are scored."""

    batch: BatchSettings
    runs: range  # their places in the batch
    jobs: list[Job]
    progress: Progress
    reference: Objectives | None = None  # None while it is being solved, for which the runs need not wait

    def of(self, first: int, end: int) -> "RunPart":
        """Return the task for these of its runs."""
        rows = slice(first, end)
        return replace(self, runs=self.runs[rows], jobs=self.jobs[rows], progress=self.progress.of(rows))

    @without_intra_op_parallelism()
    def __call__(self) -> PartOutcome:
        batch = self.batch
        check_functions_on_worker(batch.problem)
        clock = Clock()
        jobs, progress = (self.jobs, self.progress) if self.progress.done else self._advanced(clock)
        if not progress.done or self.reference is None:
            return PartOutcome(len(jobs), progress, None, clock.compile_seconds)
        scorer = RunScorer(instance_of(batch.problem), self.reference, batch.scale, batch.seed, clock)
        scores = scorer.scores(progress, variants_in(jobs))
        needs_saving = batch.is_saved and not self.progress.done
        return PartOutcome(len(jobs), progress if needs_saving else None, scores, clock.compile_seconds)

    def _advanced(self, clock: Clock) -> tuple[list[Job], Progress]:
        batch = self.batch
        task = _kernel_task_of(batch.problem)
        sizer = BatchSizer(task, self.jobs[0].setting, batch.room, batch.memory, clock, SNAPSHOTS)
        while True:
            with sizer.shrinking():
                fitting = self.of(0, sizer.runs)
                part = Part(task, fitting.jobs, batch.seed, fitting.progress, sizer.runs, clock)
                for fraction in part.advance():
                    if fraction < 1 and clock.search_seconds >= batch.checkpoint_seconds:
                        return fitting.jobs, part.pause()
                return fitting.jobs, part.finish()


def check_memory(problem: Problem, job: Job) -> None:
    """Refuse a run that cannot fit into this worker's memory."""
    check_functions_on_worker(problem)
    check_one_run(_kernel_task_of(problem), job.setting, Clock())


@once_for_each
def _kernel_task_of(problem: Problem) -> Task:
    return task_of(instance_of(problem))
