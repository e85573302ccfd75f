"""Does a sweep's computing on this process's own devices, and saves the runs as they go."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial

from jaxport.evolution.runs import BatchSizer, check_one_run
from jaxport.runtime.clock import Clock
from jaxport.runtime.compiling import without_intra_op_parallelism
from jaxport.runtime.environment import Environment, environment_with_processor
from jaxport.runtime.interrupts import deferring_stops
from jaxport.runtime.progress import Report
from jaxport.studies.comparisons.checkpoints import Progress
from jaxport.studies.comparisons.parts import SNAPSHOTS, Job, Part, variants_in
from jaxport.studies.comparisons.references import References, reference_front
from jaxport.studies.comparisons.scores import RunScorer, Scores, joined
from jaxport.studies.comparisons.sweep import Sweep


class LocalRunner:
    """A `Runner` that takes one batch after another, in parts that fit into `memory` gigabytes."""

    def __init__(self, sweep: Sweep, memory: float | None, checkpoint_seconds: float) -> None:
        self._sweep = sweep
        self._memory = memory
        self._checkpoint_seconds = checkpoint_seconds
        self._clock = Clock()

    @property
    def compile_seconds(self) -> float:
        return self._clock.compile_seconds

    def environment(self) -> Environment:
        return environment_with_processor()

    def check_memory(self, jobs: Sequence[Job]) -> None:
        for job in jobs:
            check_one_run(self._sweep.tasks[job.problem], job.setting, self._clock)

    def scores(self, references: References, report: Report) -> list[Scores]:
        for name, source in list(references.unsolved):
            references.add(name, source, reference_front(self._sweep.problems[name], source))
        return self._scores_of_batches(references, report)

    @without_intra_op_parallelism()
    def _scores_of_batches(self, references: References, report: Report) -> list[Scores]:
        """Each part is scored as it ends, so that only one is in memory."""
        sweep = self._sweep

        @cache
        def scorer(problem: str) -> RunScorer:
            reference = references.measurers[problem].reference
            return RunScorer(sweep.instances[problem], reference, references.scale, sweep.seed, self._clock)

        scores = []
        for index, jobs in enumerate(sweep.batches):
            parts = self._finished_parts(index, partial(_report_batch, report, index, len(sweep.batches)))
            scores.append(joined([scorer(jobs[0].problem).scores(done, variants_in(own)) for own, done in parts]))
        return scores

    @without_intra_op_parallelism()
    def run_own_batches(self, report: Report) -> None:
        """Make and save this host's share of a job array."""
        own = list(filter(self._sweep.split.owns, self._sweep.unfinished_batches()))
        for turn, index in enumerate(own):
            for _ in self._finished_parts(index, partial(_report_batch, report, turn, len(own))):
                pass

    def _finished_parts(self, index: int, report: Callable[[float], None]) -> Iterator[tuple[list[Job], Progress]]:
        """Yield a batch's parts in order, read from disk or run now. `report` is told the fraction done."""
        jobs = self._sweep.batches[index]
        task = self._sweep.tasks[jobs[0].problem]
        first = 0
        sizer = None
        while first < len(jobs):
            part = self._sweep.checkpoints(index).finished_from(first)
            while part is None:
                left = len(jobs) - first
                sizer = sizer or BatchSizer(task, jobs[0].setting, left, self._memory, self._clock, SNAPSHOTS)
                with sizer.shrinking():
                    part = self._run_part(index, first, sizer.runs, report)
            runs, progress = part
            self._sweep.count_init(jobs[0], progress)
            yield jobs[first : runs.stop], progress
            first = runs.stop

    def _run_part(self, index: int, first: int, room: int, report: Callable[[float], None]) -> tuple[range, Progress]:
        sweep = self._sweep
        jobs = sweep.batches[index]
        checkpoints = sweep.checkpoints(index)
        runs, progress = checkpoints.part_from(first, room)
        if progress.done:  # by another host, just now
            return runs, progress
        sweep.count_init(jobs[0], progress)
        part = Part(sweep.tasks[jobs[0].problem], jobs[first : runs.stop], sweep.seed, progress, room, self._clock)
        saves = sweep.directory is not None and sweep.split.owns(index)
        saved_at = time.monotonic()
        with deferring_stops(wanted=saves) as stop:
            for fraction in part.advance():
                if saves and (stop.is_asked or time.monotonic() - saved_at >= self._checkpoint_seconds):
                    checkpoints.save(runs, part.pause())
                    saved_at = time.monotonic()
                    stop.if_asked()
                report((first + len(runs) * fraction) / len(jobs))
            progress = part.finish()
            if saves:
                checkpoints.save(runs, progress)
        return runs, progress


def _report_batch(report: Report, turn: int, turns: int, fraction: float) -> None:
    report((turn + fraction) / turns)
