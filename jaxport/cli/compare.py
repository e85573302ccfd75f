"""`jaxport compare`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxport.cli import runtime
from jaxport.cli.flags import (
    Out,
    Population,
    Scheduler,
    Seed,
    algorithm_from,
    assignments,
    flag,
    own_object,
)
from jaxport.cli.help_sections import Section
from jaxport.cli.problem_flags import with_problem_flags
from jaxport.cli.terminal import print_table
from jaxport.errors import InputError, listed
from jaxport.notes import is_warning
from jaxport.runtime.display import Table, printable

if TYPE_CHECKING:
    from jaxport.studies.comparisons.comparison import Comparison


@with_problem_flags(refused=["concentration", "fixed_cost", "max_trades", "min_trade"])
def compare(
    sources: Annotated[list[Path], typer.Argument(metavar="INPUT...", help="Data files or TOML problem files.")],
    out: Out,
    algorithms: Annotated[str, flag(Section.POPULATION, "A,B,C", "Population methods by name, or your own FILE.py.")],
    runs: Annotated[int, flag(Section.POPULATION, "R", "Runs of each. Default 10.")] = 10,
    evaluations: Annotated[int, flag(Section.POPULATION, "E", "The budget of one run. Default 100000.")] = 100_000,
    population: Population = None,
    seed: Seed = 0,
    grid: Annotated[
        list[str] | None,
        flag(Section.POPULATION, "NAME=V1,V2", "Values of a parameter, or of ALGORITHM.NAME, to try.", "--set"),
    ] = None,
    reference: Annotated[
        list[str] | None,
        flag(Section.INDICATORS, "auto|convex|FILE", "The reference front: once, or once for each INPUT."),
    ] = None,
    unscaled: Annotated[
        bool, flag(Section.INDICATORS, "", "Measure distances in the objectives' own units.", "--unscaled")
    ] = False,
    memory: Annotated[
        float | None, flag(Section.RESOURCES, "GB", "For the runs on each GPU, or on the CPU. Default: a third of it.")
    ] = None,
    checkpoint_seconds: Annotated[
        float, flag(Section.RESOURCES, "SECONDS", "How often unfinished runs are saved. Default 30.")
    ] = 30.0,
    scheduler: Scheduler = None,
    coordinator: Annotated[
        str | None, flag(Section.RESOURCES, "HOST:PORT", "Accepted, and not used.", hidden=True)
    ] = None,
    hosts: Annotated[
        int, flag(Section.RESOURCES, "N", "Split the sweep over a job array of this many, with one --out.")
    ] = 1,
    host_id: Annotated[int, flag(Section.RESOURCES, "I", "This host's number, from 0.")] = 0,
    indicator: Annotated[
        list[str] | None, flag(Section.INDICATORS, "FILE.py[:NAME]", "A jaxport.Indicator of your own.")
    ] = None,
    *,
    options: dict[str, object],
) -> None:
    """Compare population methods over many runs.

    Tables and plots are written to DIR. After an interruption, the same command resumes.

    \b
    Example:
      jaxport compare prices.csv --algorithms nsga2,moead --runs 5 --out out/sweep
    """
    references = reference or ["auto"]
    if len(references) not in (1, len(sources)):
        raise InputError(f"{len(sources)} inputs have {len(references)} references. Give one for all, or one for each.")
    if (coordinator is not None and hosts < 2) or not 0 <= host_id < hosts:
        raise InputError("To share a sweep, give --hosts of 2 or more, and a --host-id below that.")
    if scheduler is not None and hosts > 1:
        raise InputError("A cluster shares out the work by itself. Give either --scheduler or --hosts.")
    names = [path.stem for path in sources]
    names = names if len(set(names)) == len(names) else [str(path) for path in sources]

    runtime.configure(sys.maxsize, scheduler)
    from jaxport.inputs.loading import problem_of
    from jaxport.inputs.problem_file import read_spec
    from jaxport.problem.statement import notes_on
    from jaxport.runtime.interrupts import TERMINATED
    from jaxport.studies.comparisons.compare import compare
    from jaxport.studies.comparisons.comparison import unfinished_hosts_of
    from jaxport.studies.comparisons.front_measures import Indicator

    own = [own_object(text, Indicator) for text in indicator or ()]
    problems = {name: problem_of(read_spec([path], options), progress=True) for name, path in zip(names, sources)}
    for name, problem in problems.items():
        for note in filter(is_warning, notes_on(problem) if host_id == 0 else ()):
            print(printable(f"{name}: {note}"))
    try:
        with runtime.executor_at(scheduler) as executor:
            result = compare(
                problems,
                [algorithm_from(text.strip()) for text in algorithms.split(",") if text.strip()],
                runs=runs,
                evaluations=evaluations,
                population=population,
                seed=seed,
                grid=assignments(grid),
                reference=dict(zip(names, references * len(names))),
                scale=not unscaled,
                out=out,
                memory=memory,
                checkpoint_seconds=checkpoint_seconds,
                progress=True,
                hosts=hosts,
                host_id=host_id,
                indicators=own,
                executor=executor,
            )
    except (KeyboardInterrupt, SystemExit) as stop:
        if isinstance(stop, SystemExit) and stop.code != TERMINATED:
            raise
        print("\nInterrupted. The same command resumes from the saved work.", file=sys.stderr)
        raise typer.Exit(TERMINATED if isinstance(stop, SystemExit) else 130) from None
    if others := unfinished_hosts_of(result):
        print(printable(f"Host {host_id} has saved its share in {out}."))
        print(f"The last to finish writes the tables. Still to finish: --host-id {listed(others)}.")
    else:
        _print_comparison(result, runs, [indicator.name for indicator in own], out)


def _print_comparison(result: "Comparison", runs: int, own_indicators: list[str], out: Path) -> None:
    columns = ["hv_ratio", "igd", "spread", "nondominated", *own_indicators, "evaluations", "seconds"]
    means = result.runs.groupby(["problem", "algorithm"], sort=False)[columns].mean().reset_index()
    print(f"Means of {runs} runs:")
    rows = ([*row[:2], *(f"{x:,.0f}" if x >= 1000 else f"{x:.4g}" for x in row[2:])] for row in means.to_numpy())
    print_table(Table(list(means.columns), list(rows), [0, 1]))
    print()
    if means["problem"].nunique() > 1 and means["algorithm"].nunique() > 1:
        print(result.friedman(), end="\n\n")
    written = f"Wrote runs.csv, tables.md, tables.tex and plots to {out}."
    print(printable(f"Compiling took {result.compile_seconds:.1f} s. {written}"))
