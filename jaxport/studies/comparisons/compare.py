"""`compare`: the user's arguments to a sweep, its reference fronts, and at last a `Comparison`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from jaxport import checks
from jaxport.algorithms.base import Algorithm
from jaxport.errors import InputError, unknown
from jaxport.evolution.runs import MAX_RUNS
from jaxport.problem.problem import Problem
from jaxport.runtime.progress import progress_bar
from jaxport.runtime.remote.workers import workers_of
from jaxport.runtime.saving import check_writable, clear_drafts
from jaxport.studies.comparisons.comparison import Comparison, DeferredComparison, checked_indicators, comparison_of
from jaxport.studies.comparisons.comparison_files import COMPARISON_FILES
from jaxport.studies.comparisons.front_measures import Indicator
from jaxport.studies.comparisons.job_array import split_of
from jaxport.studies.comparisons.local_runner import LocalRunner
from jaxport.studies.comparisons.manifest import MANIFEST
from jaxport.studies.comparisons.references import Reference, References
from jaxport.studies.comparisons.remote_runner import RemoteRunner
from jaxport.studies.comparisons.sweep import Runner, Sweep
from jaxport.studies.comparisons.variants import variants_of


def compare(
    problems: Problem | Sequence[Problem] | Mapping[str, Problem],
    algorithms: Sequence[str | Algorithm],
    *,
    runs: int = 10,
    evaluations: int = 100_000,
    population: int | None = None,
    seed: int = 0,
    grid: Mapping[str, object] | None = None,
    reference: Reference | Mapping[str, Reference] = "auto",
    scale: bool = True,
    out: str | Path | None = None,
    memory: float | None = None,
    checkpoint_seconds: float = 30.0,
    progress: bool = False,
    hosts: int | None = None,
    host_id: int | None = None,
    indicators: Sequence[Indicator] = (),
    executor: Any = None,
) -> Comparison:
    """Run every algorithm on every problem with the same seeds and budget, and score the runs.

    Args:
        problems: One problem, several, or a dict of them by name.
        algorithms: The names of population methods, or your own `Algorithm`s.
        runs: The number of independent runs of each algorithm on each problem.
        evaluations: The most portfolios that one run evaluates.
        population: The number of portfolios in every algorithm's population. By default each has its own.
        seed: A whole number that, with a run's index, fixes all its random numbers.
        grid: Values to try, by `parameter` or `algorithm.parameter`. `population` counts as a parameter.
        reference: "auto" for the default solver's frontier, "convex", a frontier, or a table of objectives; or a dict
            of those by problem.
        scale: Whether to measure distances with the reference's range as the unit of each objective.
        out: The directory where work is saved as it comes, and then the tables and plots. The same call resumes it.
        memory: The gigabytes that the runs may take on each GPU, or on the CPU of this process or of each worker. By
            default it is a third of what there is.
        checkpoint_seconds: The seconds between saves of unfinished runs.
        progress: Whether to draw a progress bar, if standard error is a terminal.
        hosts: The number of processes in a job array that split the sweep. Each saves its share in `out`, and the last
            to finish writes the tables. By default it is that of `jax.distributed`, if that has been started.
        host_id: This process's number among them, from 0.
        indicators: Indicators of your own, besides the built-in ones. A saved sweep can be scored again with others.
        executor: A Dask `Client` or a `concurrent.futures.Executor`, whose workers solve the references, and make and
            score the runs. Only this process writes to `out`.

    Returns:
        Every run's indicators and final front. On a host that finishes before others, the result is completed when it
        is first used, by making here whatever runs are still missing.

    Raises:
        InputError: A setting is invalid, a problem limits single trades or concentration, one run cannot fit into
            memory, `out` holds a sweep with other settings, or the executor fails.
    """
    named = _named(problems)
    variants = variants_of([algorithms] if isinstance(algorithms, str | Algorithm) else list(algorithms), grid or {})
    runs = checks.whole("runs", runs, 1, MAX_RUNS)
    seed = checks.whole("seed", seed, 0)
    memory = None if memory is None else checks.positive("memory", memory)
    evaluations = checks.whole("evaluations", evaluations, 1)
    population = None if population is None else checks.whole("population", population, 1)
    checkpoint_seconds = checks.number("checkpoint_seconds", checkpoint_seconds, 0)
    own_indicators = checked_indicators(indicators)
    directory = None if out is None else Path(out)
    split = split_of(hosts, host_id, directory, has_executor=executor is not None)
    if directory is not None:
        tables = [name for name in COMPARISON_FILES if name != MANIFEST]  # which another host may write just now
        check_writable(directory, tables, (directory / MANIFEST).exists(), remedy="Choose another directory")
    sources = reference if isinstance(reference, Mapping) else dict.fromkeys(named, reference)
    for name in sources.keys() - named.keys():
        raise unknown("problem among the references:", name, named)

    with workers_of(executor) as workers:
        sweep = Sweep(named, variants, runs, population, evaluations, seed, directory, split)
        references = References(named, sweep.instances, sources, scale, own_indicators)
        runner: Runner
        if workers is None:
            runner = LocalRunner(sweep, memory, checkpoint_seconds)
        else:
            runner = RemoteRunner(sweep, workers, memory, checkpoint_seconds)
        sweep.begin(runner)
        if isinstance(runner, LocalRunner) and split.hosts > 1:
            with progress_bar("compare", progress) as report:
                runner.run_own_batches(report)
            if unfinished_hosts := sorted({split.owner_of(index) for index in sweep.unfinished_batches()}):
                complete = partial(_complete, sweep, runner, references, progress, writes_tables=split.host_id == 0)
                return DeferredComparison(complete, runner.compile_seconds, own_indicators, unfinished_hosts)
        comparison = _complete(sweep, runner, references, progress, writes_tables=True)
    if directory is not None:
        clear_drafts(directory / "batches")  # every run is saved, so no host is writing
    return comparison


def _complete(sweep: Sweep, runner: Runner, references: References, progress: bool, writes_tables: bool) -> Comparison:
    with progress_bar("compare", progress) as report:
        scores = runner.scores(references, report)
    comparison = comparison_of(sweep, scores, references, runner.compile_seconds)
    if writes_tables and sweep.directory is not None:
        comparison.save(sweep.directory, overwrite=True)
    return comparison


def _named(problems: Problem | Sequence[Problem] | Mapping[str, Problem]) -> dict[str, Problem]:
    named: dict[str, Any]
    if isinstance(problems, Mapping):
        named = {str(name): problem for name, problem in problems.items()}
    else:
        listed = problems if isinstance(problems, list | tuple) else [problems]
        named = {f"problem {number}": problem for number, problem in enumerate(listed, 1)}
    if not named or not all(isinstance(problem, Problem) for problem in named.values()):
        raise InputError("compare needs a jaxport.Problem, or a list or dict of them. Read files with jaxport.load.")
    return named
