"""The tables and plots of a comparison."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from jaxport.frontier.columns import frontier_columns
from jaxport.frontier.figures import figures_of
from jaxport.frontier.labels import label_of
from jaxport.problem.instance import instance_of
from jaxport.problem.problem import Problem
from jaxport.runtime.compiling import Meter
from jaxport.runtime.files import staged, write_csv
from jaxport.solver.pareto import efficient
from jaxport.solver.scoring import Scorer
from jaxport.studies import markup, statistics
from jaxport.studies.indicators import attainment
from jaxport.studies.references import objective_signs

COMPARISON_FILES = (
    "runs.csv",
    "summary.csv",
    "pairwise.csv",
    "fronts.csv",
    "convergence.csv",
    "tables.md",
    "tables.tex",
)
_BOXED = ("hv_ratio", "igd", "gd", "spread", "spacing", "maximum_spread")


@dataclass
class Series:
    """All runs of one algorithm on one problem."""

    spent: list[int]
    merged: tuple[np.ndarray, np.ndarray]  # objectives and weights of what no run dominates
    fronts: list[np.ndarray] = field(default_factory=list)
    ratios: list[np.ndarray] = field(default_factory=list)


@dataclass
class Evidence:
    """What a comparison keeps beside its table of runs."""

    problems: dict[str, Problem]
    references: dict[str, np.ndarray]
    series: dict[tuple[str, str], Series] = field(default_factory=dict)

    def add(
        self, problem: str, algorithm: str, front: np.ndarray, weights: np.ndarray, spent: list[int], ratios: np.ndarray
    ) -> None:
        series = self.series.setdefault((problem, algorithm), Series(spent, (front[:0], weights[:0])))
        series.fronts.append(front)
        series.ratios.append(ratios)
        objectives, pooled = (np.concatenate(pair) for pair in zip(series.merged, (front, weights)))
        kept = efficient(objectives)
        series.merged = objectives[kept], pooled[kept]

    def front_table(self) -> pd.DataFrame:
        parts = []
        for (problem, algorithm), series in self.series.items():
            signs = objective_signs(self.problems[problem])
            run = np.repeat(np.arange(len(series.fronts)), [len(front) for front in series.fronts])
            figures = dict(zip(signs, (np.concatenate(series.fronts) * [*signs.values()]).T))
            parts.append(pd.DataFrame({"problem": problem, "algorithm": algorithm, "run": run, **figures}))
        return pd.concat(parts, ignore_index=True)

    def convergence_table(self) -> pd.DataFrame:
        rows = [
            (*key, run, spent, ratio)
            for key, series in self.series.items()
            for run, ratios in enumerate(series.ratios)
            for spent, ratio in zip(series.spent, ratios)
        ]
        return pd.DataFrame(rows, columns=["problem", "algorithm", "run", "evaluations", "hv_ratio"])


def _file_names(labels: Sequence[str]) -> dict[str, str]:
    """Distinct names that any file system takes."""
    names: dict[str, str] = {}
    for label in labels:
        name = re.sub(r"[^\w=.-]+", "_", label)[:80].lstrip(".-")
        names[label] = f"{name}_{len(names) + 1}" if name.casefold() in map(str.casefold, names.values()) else name
    return names


def write_comparison(directory: Path, runs: pd.DataFrame, evidence: Evidence, indicators: Sequence[str]) -> None:
    summary = statistics.summary(runs, indicators)
    # The runs of a batch share one time, which leaves nothing to test.
    tested = [name for name in indicators if name != "seconds"]
    tests = {(name, test): statistics.pairwise(runs, name, test) for name in tested for test in statistics.TESTS}
    frames = {"runs": runs, "summary": summary, "pairwise": pd.concat(tests.values())}
    frames |= {"fronts": evidence.front_table(), "convergence": evidence.convergence_table()}
    titled = {}
    for name in indicators:
        titled[name] = summary[summary["indicator"] == name].drop(columns="indicator")
        for test in statistics.TESTS:
            if len(tests.get((name, test), ())):
                verdicts = statistics.verdicts(tests[name, test]).reset_index(allow_duplicates=True)
                titled[f"{name}: {test} with Holm's correction (+ the first is better, - worse, ~ neither)"] = verdicts
    with staged(directory) as stage:
        for name, frame in frames.items():
            write_csv(
                stage / f"{name}.csv",
                {str(column): ["" if x != x else x for x in frame[column].tolist()] for column in frame},
            )
        (stage / "tables.md").write_text(
            "\n".join(f"## {t}\n\n{markup.markdown(x)}" for t, x in titled.items()), encoding="utf-8"
        )
        (stage / "tables.tex").write_text(
            "\n".join(f"% {t}\n{markup.latex(x)}" for t, x in titled.items()), encoding="utf-8"
        )
        for problem, prefix in _file_names(list(evidence.problems)).items():
            _write_problem(stage, prefix, problem, runs[runs["problem"] == problem], evidence)


def _write_problem(stage: Path, prefix: str, name: str, runs: pd.DataFrame, evidence: Evidence) -> None:
    from jaxport.frontier.plots import save_figure
    from jaxport.studies import plots

    problem = evidence.problems[name]
    series = {algorithm: own for (of, algorithm), own in evidence.series.items() if of == name and len(own.merged[1])}
    scorer = Scorer(instance_of(problem), Meter())
    for algorithm, file_name in _file_names(list(series)).items():
        weights = series[algorithm].merged[1]
        write_csv(
            stage / f"{prefix}-{file_name}-frontier.csv",
            frontier_columns(problem, weights, figures_of(problem, scorer, weights)),
        )

    (risk, sign), *_ = objective_signs(problem).items()
    x, y = label_of(problem, risk), label_of(problem, "return")
    x = x if sign > 0 else x._replace(text=f"Minus {x.text}")
    medians = {
        key: own.fronts[np.argsort([r[-1] for r in own.ratios])[len(own.fronts) // 2]] for key, own in series.items()
    }
    curves = {key: (np.array(own.spent), np.array(own.ratios)) for key, own in series.items()}
    by_algorithm = runs.groupby("algorithm", sort=False)
    samples = {
        indicator: {str(key): v[np.isfinite(v)].to_numpy() for key, v in by_algorithm[indicator]}
        for indicator in _BOXED
    }
    attained = {
        key: attainment([front for front in own.fronts if len(front)]) for key, own in list(series.items())[:24]
    }
    columns = min(3, len(attained)) or 1
    save_figure(
        stage / f"{prefix}-fronts.png",
        lambda axes: plots.draw_fronts(axes, medians, evidence.references[name], x, y, name),
    )
    save_figure(stage / f"{prefix}-convergence.png", partial(plots.draw_convergence, curves=curves, title=name))
    save_figure(stage / f"{prefix}-boxes.png", partial(plots.draw_boxes, samples=samples, title=name), 3, 2)
    rows = max(1, -(-len(attained) // columns))
    save_figure(
        stage / f"{prefix}-attainment.png", partial(plots.draw_attainment, curves=attained, x=x, y=y), columns, rows
    )
