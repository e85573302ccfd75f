"""Does a sweep's computing as tasks on workers, and saves the runs that they send back."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import chain
from math import ceil

from jaxport.evolution.runs import may_not_fit
from jaxport.market.market import shareable_objects_of
from jaxport.runtime.environment import Environment
from jaxport.runtime.interrupts import Stop, stopping_early
from jaxport.runtime.progress import Report
from jaxport.runtime.remote.workers import Workers
from jaxport.studies.comparisons.parts import Job
from jaxport.studies.comparisons.references import References
from jaxport.studies.comparisons.remote_tasks import BatchSettings, PartOutcome, RunPart, SolveFront, check_memory
from jaxport.studies.comparisons.scores import Scores, joined
from jaxport.studies.comparisons.sweep import Sweep

# The most evaluations in one task, for each device. On a CPU that is a few seconds, beside which a task's own cost is
# small. A large sweep then has tasks to spare for workers that join late.
_CPU_EVALUATIONS = 10_000_000
_ACCELERATOR_EVALUATIONS = 200_000_000
# The last tasks of a sweep shrink to this fraction of the others.
_SMALLEST_TASK_SHARE = 1 / 8
# A checkpoint sends the runs' state there and back, so a task runs at least this long.
_MIN_CHECKPOINT_SECONDS = 1.0


class RemoteRunner:
    """A `Runner` whose workers read and write no file."""

    def __init__(self, sweep: Sweep, workers: Workers, memory: float | None, checkpoint_seconds: float) -> None:
        self.compile_seconds = 0.0  # of all workers together
        self._sweep = sweep
        self._workers = workers
        self._memory = memory
        self._checkpoint_seconds = max(checkpoint_seconds, _MIN_CHECKPOINT_SECONDS)
        self._checkpoints = cache(sweep.checkpoints)
        self._scores: dict[int, dict[int, Scores]] = {}  # by batch, and by the first run of a part
        self._unscored: dict[str, list[RunPart]] = {}  # finished parts that wait for a problem's reference
        workers.share(sweep.problems.values())
        workers.share(part for problem in sweep.problems.values() for part in shareable_objects_of(problem.market))
        workers.share(variant.algorithm for variant in sweep.variants)

    def environment(self) -> Environment:
        return self._workers.environment

    def check_memory(self, jobs: Sequence[Job]) -> None:
        problems = self._sweep.problems
        self._workers.map(check_memory, [(problems[job.problem], job) for job in jobs if may_not_fit(job.setting)])

    def scores(self, references: References, report: Report) -> list[Scores]:
        problems = self._sweep.problems
        total = sum(map(len, self._sweep.batches))
        scored = 0
        fronts = [SolveFront(name, source, problems[name]) for name, source in references.unsolved]
        parts = filter(None, (self._with_reference(task, references) for task in self._part_tasks(references.scale)))
        tasks: Iterator[SolveFront | RunPart] = chain(fronts, parts)
        stop = Stop()
        results = self._workers.results(tasks, stop)
        with stopping_early(stop):
            for task, outcome in results:
                if isinstance(task, RunPart):
                    following = self._record_outcome(task, outcome)
                    scored += 0 if outcome.scores is None else outcome.size
                    report(scored / total)
                else:
                    references.add(task.name, task.source, outcome)
                    following = self._unscored.pop(task.name, [])
                for ready in filter(None, (self._with_reference(task, references) for task in following)):
                    self._workers.follow_up(ready)
        stop.if_asked()
        return [joined([parts[first] for first in sorted(parts)]) for _, parts in sorted(self._scores.items())]

    def _with_reference(self, task: RunPart, references: References) -> RunPart | None:
        """Give the task its reference. If that is not solved yet, and only the scoring is left, set it aside."""
        name = task.jobs[0].problem
        if name in references.measurers:
            return replace(task, reference=references.measurers[name].reference)
        if task.progress.done:
            self._unscored.setdefault(name, []).append(task)
            return None
        return task

    def _record_outcome(self, task: RunPart, outcome: PartOutcome) -> list[RunPart]:
        """Save what a worker has sent back, and return the tasks for what it has left to do."""
        self.compile_seconds += outcome.compile_seconds
        size = outcome.size
        following = [task.of(first, first + size) for first in range(size, len(task.runs), size)]
        if outcome.progress is not None:
            self._checkpoints(task.batch.index).save(task.runs[:size], outcome.progress)
        if outcome.scores is not None:
            self._scores.setdefault(task.batch.index, {})[task.runs.start] = outcome.scores
            return following
        assert outcome.progress is not None
        return [RunPart(task.batch, task.runs[:size], task.jobs[:size], outcome.progress), *following]

    def _part_tasks(self, scale: bool) -> Iterator[RunPart]:
        """Yield a task for every part, from where it stands on disk. A finished one is only to be scored."""
        sweep = self._sweep
        fewest_parts = -(-self._workers.target_task_count() // len(sweep.batches))
        runs_left = sum(map(len, sweep.batches))
        for index, jobs in enumerate(sweep.batches):
            batch = BatchSettings(
                index=index,
                problem=sweep.problems[jobs[0].problem],
                scale=scale,
                seed=sweep.seed,
                room=self._runs_in_a_task(jobs, fewest_parts),
                memory=self._memory,
                checkpoint_seconds=self._checkpoint_seconds,
                is_saved=sweep.directory is not None,
            )
            first = 0
            while first < len(jobs):
                runs, progress = self._checkpoints(index).part_from(first, len(jobs))
                sweep.count_init(jobs[0], progress)
                saved = RunPart(batch, runs, jobs[first : runs.stop], progress)
                while first < runs.stop:
                    start = first - runs.start
                    task = saved.of(start, start + self._next_size(batch.room, len(jobs), runs_left))
                    first = task.runs.stop
                    runs_left -= len(task.runs)
                    yield task

    def _next_size(self, room: int, batch_size: int, runs_left: int) -> int:
        """Guided self-scheduling: tasks shrink towards the end of the sweep, so that the workers finish together.

        An accelerator takes as long for fewer runs. And to cut a batch that fits one task would compile it twice.
        """
        workers = self._workers
        if workers.are_accelerators or room == batch_size:
            return room
        return min(room, max(ceil(runs_left / (2 * workers.count)), ceil(room * _SMALLEST_TASK_SHARE)))

    def _runs_in_a_task(self, jobs: list[Job], fewest_parts: int) -> int:
        """Return a size that cuts the batch into about equal parts, and that fills a worker's devices evenly."""
        workers = self._workers
        most = workers.devices_per_worker * (_ACCELERATOR_EVALUATIONS if workers.are_accelerators else _CPU_EVALUATIONS)
        parts = max(fewest_parts, -(-len(jobs) * jobs[0].setting.evaluations // most))
        return min(len(jobs), workers.devices_per_worker * -(-len(jobs) // (parts * workers.devices_per_worker)))
