"""The tables and plots of a comparison."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

import pandas as pd

from jaxport.frontier.result_figures import figures_of
from jaxport.frontier.result_tables import frontier_columns
from jaxport.problem.instance import instance_of
from jaxport.problem.scoring import Scorer
from jaxport.runtime.clock import Clock
from jaxport.runtime.saving import staged
from jaxport.studies.comparisons import statistics, table_writers
from jaxport.studies.comparisons.friedman import friedman_table, friedman_test, means_by_problem
from jaxport.studies.comparisons.run_fronts import RunFronts
from jaxport.studies.comparisons.table_writers import Bold, write_table

COMPARISON_FILES = (
    "runs.csv",
    "summary.csv",
    "pairwise.csv",
    "friedman.csv",
    "fronts.csv",
    "convergence.csv",
    "tables.md",
    "tables.tex",
)


def _file_names(labels: Sequence[str]) -> dict[str, str]:
    """Return distinct names that any file system takes."""
    names: dict[str, str] = {}
    for label in labels:
        name = re.sub(r"[^\w=.-]+", "_", label)[:80].lstrip(".-")
        names[label] = f"{name}_{len(names) + 1}" if name.casefold() in map(str.casefold, names.values()) else name
    return names


def write_comparison(
    directory: Path,
    runs: pd.DataFrame,
    run_fronts: RunFronts,
    indicators: Sequence[str],
    maximized: Collection[str],
    caveat: str | None,
    overwrite: bool,
) -> None:
    summary = statistics.summary(runs, indicators, maximized)
    # The runs of a batch share one time, which leaves nothing to test.
    tested = [name for name in indicators if name != "seconds"]
    tests = {
        (name, test): statistics.pairwise(runs, name, test, maximized=maximized)
        for name in tested
        for test in statistics.TESTS
    }
    means = {name: means_by_problem(runs, name) for name in tested}
    across = {name: friedman_test(x, name, name in maximized) for name, x in means.items() if min(x.shape) > 1}
    frames = {"runs": runs, "summary": summary, "pairwise": pd.concat(tests.values())}
    frames |= {"fronts": run_fronts.front_table(), "convergence": run_fronts.convergence_table()}
    frames |= {"friedman": friedman_table(list(across.values()))} if across else {}
    titled = {}
    for name in indicators:
        of_indicator = summary[summary["indicator"] == name].drop(columns="indicator")
        better = "higher" if name in maximized else "lower"
        titled[f"{name}: mean (SD) of the runs; {better} is better"] = _table_of_means(of_indicator, name in maximized)
        titled[name] = of_indicator
        for test in statistics.TESTS:
            if len(tests.get((name, test), ())):
                verdicts = statistics.verdicts(tests[name, test]).reset_index(allow_duplicates=True)
                titled[f"{name}: {test} with Holm's correction (+ the first is better, - worse, ~ neither)"] = verdicts
        if name in across:
            titled[f"{name}: Friedman's test across the problems"] = friedman_table([across[name]]).iloc[:, 1:]
    markdown = [f"## {title}\n\n{table_writers.markdown(table)}" for title, table in titled.items()]
    latex = [f"% {title}\n{table_writers.latex(table)}" for title, table in titled.items()]
    if caveat is not None:
        markdown = [f"{caveat}\n", *markdown]
        latex = [f"% {caveat}", *latex]
    with staged(directory, COMPARISON_FILES, "runs.csv", overwrite) as stage:
        for name, frame in frames.items():
            write_table(stage / f"{name}.csv", frame)
        (stage / "tables.md").write_text("\n".join(markdown), encoding="utf-8")
        (stage / "tables.tex").write_text("\n".join(latex), encoding="utf-8")
        for problem, prefix in _file_names(list(run_fronts.problems)).items():
            _write_problem(stage, prefix, problem, runs[runs["problem"] == problem], run_fronts)
        if "hv_ratio" in across:
            from jaxport.report.plots import save_figure  # matplotlib is slow to import

            save_figure(stage / "critical-difference.png", across["hv_ratio"].plot)


def _table_of_means(summary: pd.DataFrame, is_maximized: bool) -> pd.DataFrame:
    """Lay one indicator out with a row for each problem and a column for each algorithm, and the best mean in bold."""
    algorithms = list(summary["algorithm"].unique())
    rows = []
    for problem, of_problem in summary.groupby("problem", sort=False):
        best = of_problem["mean"].max() if is_maximized else of_problem["mean"].min()
        cells = dict.fromkeys(algorithms, "")
        for algorithm, mean, deviation in of_problem.dropna(subset="mean")[["algorithm", "mean", "sd"]].to_numpy():
            text = f"{mean:#.4g}" if pd.isna(deviation) else f"{mean:#.4g} ({deviation:#.2g})"
            cells[algorithm] = Bold(text) if mean == best else text
        rows.append([problem, *cells.values()])
    return pd.DataFrame(rows, columns=["problem", *algorithms], dtype=object)


def _write_problem(stage: Path, prefix: str, name: str, runs: pd.DataFrame, run_fronts: RunFronts) -> None:
    problem = run_fronts.problems[name]
    series = {label: own for (of, label), own in run_fronts.series.items() if of == name and any(map(len, own.fronts))}
    scorer = Scorer(instance_of(problem), Clock())
    for algorithm, file_name in _file_names(list(series)).items():
        weights = scorer.instance.mandate.weights_of(series[algorithm].merged())
        columns = frontier_columns(problem, weights, figures_of(problem, scorer, weights))
        write_table(stage / f"{prefix}-{file_name}-frontier.csv", pd.DataFrame(columns, copy=False))

    from jaxport.studies.comparisons.comparison_plots import save_plots  # matplotlib is slow to import

    save_plots(stage / prefix, name, problem, run_fronts.references[name], series, runs)
