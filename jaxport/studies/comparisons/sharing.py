"""Runs and scores a sweep so that each reference is solved once and each run is scored once, on any number of hosts."""

import hashlib
from collections.abc import Mapping
from functools import cache, partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from jaxport.arrays import Objectives
from jaxport.problem.problem import Problem
from jaxport.runtime.files import write_arrays
from jaxport.runtime.progress import Report
from jaxport.runtime.saving import write_atomically
from jaxport.studies.comparisons.checkpoints import opened
from jaxport.studies.comparisons.hosts import Hosts
from jaxport.studies.comparisons.references import Reference, is_solved, reference_front
from jaxport.studies.comparisons.scores import RunScorer, Scores, joined, read_scores, write_scores
from jaxport.studies.comparisons.sweep import Job, Sweep


def solved_references(
    problems: Mapping[str, Problem], sources: Mapping[str, Reference], directory: Path | None, hosts: Hosts
) -> dict[str, Objectives]:
    """Return the reference fronts that need solving. Host 0 does that, and the others read its files."""
    references = {}
    for number, (name, problem) in enumerate(problems.items()):
        source = sources.get(name, "auto")
        if not is_solved(source):
            continue
        if directory is None or hosts.count == 1:
            references[name] = reference_front(problem, source)
            continue
        path = directory / "hosts" / f"reference-{number}-{source}.npz"
        if hosts.own == 0 and not path.exists():
            write_atomically(path, partial(write_arrays, arrays={"objectives": reference_front(problem, source)}))
        hosts.wait_for(0, path)
        with opened(path, "it will be solved again") as stored:
            references[name] = stored["objectives"]
    return references


def variant_numbers(jobs: list[Job]) -> np.ndarray:
    """Number the jobs' variants from 0, in their order."""
    return np.cumsum([0, *(a.variant is not b.variant for a, b in pairwise(jobs))])


def scores_of_batches(
    sweep: Sweep,
    hosts: Hosts,
    references: Mapping[str, Objectives],
    scale: bool,
    memory: float | None,
    checkpoint_seconds: float,
    report: Report,
) -> list[Scores]:
    """A host scores each part of its own batches as it ends, and then reads the others' scores."""

    @cache
    def judge(problem: str) -> RunScorer:
        return RunScorer(sweep.instances[problem], references[problem], scale, sweep.seed, sweep.clock)

    def path_of(index: int) -> Path:
        assert sweep.directory is not None
        against = hashlib.sha256(references[sweep.batches[index][0].problem].tobytes() + bytes([bool(scale)]))
        against.update((sweep.identifier or "").encode())
        return sweep.directory / "hosts" / f"scores-{index:05d}-{against.hexdigest()[:16]}.npz"

    def own_scores(index: int, turn: int) -> Scores:
        jobs = sweep.batches[index]
        variants = variant_numbers(sweep.batches[index])
        parts = sweep.parts(index, memory, checkpoint_seconds, lambda fraction: report((turn + fraction) / len(own)))
        scores = joined([judge(jobs[0].problem).scores(progress, variants[runs]) for runs, progress in parts])
        if hosts.count > 1:
            write_scores(path_of(index), scores)
        return scores

    def others_scores(index: int) -> Scores:
        hosts.wait_for(hosts.owner_of(index), path_of(index))
        return read_scores(path_of(index))

    own = hosts.own_batches(len(sweep.batches))
    done = {index: own_scores(index, turn) for turn, index in enumerate(own)}
    return [done[index] if index in done else others_scores(index) for index in range(len(sweep.batches))]
