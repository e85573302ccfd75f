"""Problems x variants x runs: the jobs of a comparison, their batches, and what a directory holds of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from jaxport.errors import InputError
from jaxport.evolution.phases import first_entry_cost
from jaxport.evolution.run_setting import Setting, setting_of
from jaxport.problem.instance import instance_of
from jaxport.problem.problem import Problem
from jaxport.problem.tasks import task_of
from jaxport.report.contents import Record
from jaxport.runtime.environment import Environment
from jaxport.runtime.progress import Report
from jaxport.studies.comparisons.checkpoints import Checkpoints, Progress
from jaxport.studies.comparisons.job_array import Split
from jaxport.studies.comparisons.manifest import (
    is_init_beyond_budget,
    problem_records,
    read_manifest,
    warn_of_another_platform,
    write_manifest,
)
from jaxport.studies.comparisons.parts import Job
from jaxport.studies.comparisons.references import References
from jaxport.studies.comparisons.revisions import code_hash
from jaxport.studies.comparisons.scores import Scores
from jaxport.studies.comparisons.variants import Variant

# A larger share of one host is cut up, so that more hosts can join when it resumes.
_LARGEST_BATCH = 16_384


class Runner(Protocol):
    """Does a sweep's computing, in this process or on workers."""

    @property
    def compile_seconds(self) -> float: ...

    def environment(self) -> Environment:
        """Return the software and the devices that make the runs."""

    def check_memory(self, jobs: Sequence[Job]) -> None:
        """Refuse any of these runs that cannot fit into memory alone."""

    def scores(self, references: References, report: Report) -> list[Scores]:
        """Solve the references, make the runs that are not saved yet, and return the scores of each batch."""


class Sweep:
    """A batch is jobs of one problem and one shape. It is run and saved in parts of any size."""

    def __init__(
        self,
        problems: Mapping[str, Problem],
        variants: Sequence[Variant],
        runs: int,
        population: int | None,
        evaluations: int,
        seed: int,
        directory: Path | None,
        split: Split,
    ) -> None:
        self.problems = dict(problems)
        self.variants = variants
        self.seed = seed
        self.directory = directory
        self.split = split
        self.instances = {name: instance_of(problem) for name, problem in problems.items()}
        self.tasks = {name: task_of(instance) for name, instance in self.instances.items()}
        groups: dict[tuple[str, Setting], list[Job]] = {}
        for name, task in self.tasks.items():
            for number, variant in enumerate(variants):
                parameters = {key: value for key, value in variant.values.items() if key != "population"}
                size = variant.values.get("population", population)
                setting = setting_of(variant.algorithm, task, size, evaluations, parameters)
                if setting.pools:
                    raise InputError("pool merges the runs into one, and compare scores them apart. Use it in solve.")
                groups.setdefault((name, setting.shape), []).extend(
                    Job(name, number, setting, run) for run in range(runs)
                )
        self._groups = list(groups.values())
        self.batches: list[list[Job]] = []
        self._identifier: str | None = None
        self._settings = problem_records(problems) | {
            "algorithms": [[v.label, code_hash(v.algorithm)] for v in variants],
            "parameters": [v.values for v in variants],
            "runs": runs,
            "population": population,
            "evaluations": evaluations,
            "seed": seed,
        }

    def begin(self, runner: Runner) -> None:
        """Cut the jobs into batches, as an earlier start or another host did if there was one."""
        sizes = [min(-(-len(jobs) // self.split.hosts), _LARGEST_BATCH) for jobs in self._groups]
        earlier = None if self.directory is None else read_manifest(self.directory, self._settings)
        if earlier is not None and is_init_beyond_budget(earlier):
            self._groups = [self._with_init_on_top(jobs) for jobs in self._groups]
        self._adopt(earlier or {"batch_sizes": sizes})
        unfinished = [self.batches[index][0] for index in self.unfinished_batches() if self.split.owns(index)]
        runner.check_memory(unfinished)
        if unfinished and earlier is not None:
            warn_of_another_platform(earlier, runner.environment())
        if self.directory is not None:
            self._adopt(write_manifest(self.directory, self._settings, sizes, runner.environment()))

    def unfinished_batches(self) -> list[int]:
        return [index for index in range(len(self.batches)) if not self.checkpoints(index).is_done()]

    def checkpoints(self, index: int) -> Checkpoints:
        """Look at what is saved of a batch now."""
        return Checkpoints(self.directory, index, len(self.batches[index]), self._identifier)

    def count_init(self, job: Job, progress: Progress) -> None:
        """Add to saved runs the evaluations that an earlier format left out."""
        if not progress.counts_init:
            cost = self._init_cost(job)
            progress.spent = [spent + cost for spent in progress.spent]
            progress.counts_init = True

    def _with_init_on_top(self, jobs: list[Job]) -> list[Job]:
        """Raise the jobs' budget by what `init` evaluates, so that the runs that are left are as long as the others."""
        budget = jobs[0].setting.evaluations + self._init_cost(jobs[0])
        return [job._replace(setting=replace(job.setting, evaluations=budget)) for job in jobs]

    def _init_cost(self, job: Job) -> int:
        return first_entry_cost(job.setting, self.tasks[job.problem])

    def _adopt(self, manifest: Record) -> None:
        self._identifier = manifest.get("id")  # the first releases gave none
        sizes = manifest["batch_sizes"]
        self.batches = [
            jobs[first : first + size] for jobs, size in zip(self._groups, sizes) for first in range(0, len(jobs), size)
        ]
