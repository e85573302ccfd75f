"""`jaxport solve`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from jaxport import checks
from jaxport.cli import runtime
from jaxport.cli.flags import (
    Effort,
    Out,
    Population,
    Seed,
    Source,
    algorithm_from,
    assignments,
    flag,
)
from jaxport.cli.goal_flags import GOAL_FLAGS, with_goal_flags
from jaxport.cli.help_sections import Section
from jaxport.cli.problem_flags import with_problem_flags
from jaxport.cli.terminal import exit_if_stopped, print_summary
from jaxport.errors import InputError
from jaxport.notes import silenced
from jaxport.runtime.display import printable

if TYPE_CHECKING:
    from jaxport.market.market import Market
    from jaxport.solver.goals import Goal


@with_problem_flags()
@with_goal_flags
def solve(
    source: Source,
    out: Out,
    algorithm: Annotated[
        str, flag(Section.POPULATION, "NAME", "auto (default), a population method such as nsga2, or your own FILE.py.")
    ] = "auto",
    seed: Seed = 0,
    runs: Annotated[int, flag(Section.SEARCH, "R", "Independent runs, merged. Default 1.")] = 1,
    population: Population = None,
    evaluations: Annotated[int | None, flag(Section.POPULATION, "E", "The budget of one run.")] = None,
    parameters: Annotated[
        list[str] | None, flag(Section.POPULATION, "NAME=VALUE", "Change a parameter of the algorithm.", "--set")
    ] = None,
    points: Annotated[
        int | None, flag(Section.FRONTIER, "N", "Portfolios, evenly spaced in return. Default 50.")
    ] = None,
    targets: Annotated[
        Path | None, flag(Section.FRONTIER, "FILE", "A table whose target_return column lists returns to reach.")
    ] = None,
    refine: Annotated[
        bool, flag(Section.POPULATION, "", "Run the default search from the algorithm's result.", "--refine")
    ] = False,
    effort: Effort = 1.0,
    prove: Annotated[
        bool,
        flag(
            Section.SEARCH,
            "",
            "Prove each portfolio optimal to 0.01%. Ctrl-C or --time-limit gives the best so far.",
            "--prove",
        ),
    ] = False,
    time_limit: Annotated[float | None, flag(Section.SEARCH, "SECONDS", "Stop the search after this long.")] = None,
    *,
    goals: "dict[Goal, float]",
    overwrite: Annotated[
        bool, flag(Section.FILES, "", "Replace a result that DIR already holds.", "--overwrite")
    ] = False,
    options: dict[str, object],
) -> None:
    """Find the efficient frontier, or one portfolio.

    It is written to DIR with a report. Weights are fractions of the capital, and rates are annual for dated INPUT.

    \b
    Examples:
      jaxport solve prices.csv --max-assets 10 --prove --out out/frontier
      jaxport solve prices.csv --max-assets 10 --max-sharpe --out out/best
    """
    if len(goals) + (points is not None) + (targets is not None) > 1:
        raise InputError(f"Give only one of --points, --targets, {GOAL_FLAGS}.")
    changes = assignments(parameters)
    if any(len(values) > 1 for values in changes.values()):
        raise InputError("solve takes one value for each --set. To try several, use jaxport compare.")

    if goals and algorithm.lower() == "auto" and (changes or runs != 1 or population or evaluations or refine):
        raise InputError(
            "One portfolio by auto is steered by --effort and --time-limit alone. Leave out the other search flags."
        )

    runtime.configure(runs)
    from jaxport.frontier.frontier import RESULT_FILES, Frontier
    from jaxport.frontier.solve import solve as solve_frontier
    from jaxport.frontier.solving import solve_portfolio
    from jaxport.inputs.loading import problem_of
    from jaxport.inputs.problem_file import read_spec
    from jaxport.market.sources import side_reading
    from jaxport.runtime.saving import check_writable
    from jaxport.tables.records import read_targets

    check_writable(out, RESULT_FILES, overwrite)
    spec = read_spec(source, options)
    method = algorithm_from(algorithm)
    problem = problem_of(spec, progress=True)
    target_returns = None
    if targets is not None:
        with side_reading(spec["data"], "targets") as reading:
            target_returns = read_targets(targets, reading)
    starts = None
    if goals and method != "auto" and time_limit is not None:
        time_limit = checks.positive("time_limit", time_limit) / 2  # for each of the two searches
    if not goals or method != "auto":
        with silenced():  # the summary says so
            frontier = solve_frontier(
                problem,
                method,
                runs=runs,
                population=population,
                evaluations=evaluations,
                parameters={name: values[0] for name, values in changes.items()},
                points=points,
                targets=target_returns,
                refine=refine,
                prove=prove and not goals,
                progress=True,
                seed=seed,
                effort=effort,
                time_limit=time_limit,
            )
        starts = frontier.weights
    for goal, level in goals.items():
        frontier = Frontier(
            *solve_portfolio(problem, goal, level, seed, effort, time_limit, starts, prove, True).result
        )
    frontier.save(out, overwrite=overwrite)
    if spec["clusters"].get("diversify", "off") != "off":
        _plot_k_distances(out / "k_distance.png", problem.market, spec["clusters"])
    print_summary(frontier)
    print(printable(f"Wrote {out / 'frontier.csv'} and {out / 'report.html'}."))
    exit_if_stopped(frontier.run, ["SIGTERM"])  # Ctrl-C is an ordinary way to end a proof


def _plot_k_distances(path: Path, market: "Market", settings: dict[str, Any]) -> None:
    from jaxport.problem.clusters import DEFAULT_MIN_POINTS, k_distances, knee
    from jaxport.report.plots import draw_k_distances, save_figure
    from jaxport.runtime.saving import write_atomically

    min_points = settings.get("min_points", DEFAULT_MIN_POINTS)
    distances = k_distances(market, min_points)
    eps = settings.get("eps") or knee(distances)
    write_atomically(
        path, lambda file: save_figure(file, lambda axes: draw_k_distances(axes, distances, min_points, eps))
    )
