"""What a comparison keeps beside its table of runs: fronts, convergence, and the best portfolios."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import sparse

from jaxport.arrays import Objectives, Weights
from jaxport.problem.problem import Problem
from jaxport.solver.pareto import non_dominated
from jaxport.studies.comparisons.references import objective_signs
from jaxport.studies.comparisons.scores import Scores


@dataclass
class Series:
    """All runs of one algorithm on one problem."""

    spent: np.ndarray
    fronts: list[Objectives] = field(default_factory=list)
    ratios: list[np.ndarray] = field(default_factory=list)
    best: list[tuple[Objectives, sparse.csr_array]] = field(default_factory=list)  # of each batch

    def merged(self) -> Weights:
        """Return the portfolios that no run dominates."""
        objectives, weights = zip(*self.best)
        return sparse.vstack(weights, "csr")[non_dominated(np.concatenate(objectives))].toarray(order="F")


@dataclass
class RunFronts:
    problems: dict[str, Problem]
    references: dict[str, Objectives]
    series: dict[tuple[str, str], Series] = field(default_factory=dict)

    def add(self, problem: str, algorithm: str, scores: Scores, is_own: np.ndarray, variant: int) -> None:
        """Add the runs of a batch that `is_own` marks, which are those of the numbered variant."""
        series = self.series.setdefault((problem, algorithm), Series(scores.spent[0]))
        ends = scores.sizes.cumsum()
        series.fronts += [scores.fronts[end - size : end] for size, end in zip(scores.sizes[is_own], ends[is_own])]
        series.ratios += list(scores.ratios[is_own])
        rows = np.flatnonzero(scores.best_variants == variant)
        series.best.append((scores.best_objectives[rows], scores.best_weights[rows]))

    def front_table(self) -> pd.DataFrame:
        parts = []
        for (problem, algorithm), series in self.series.items():
            signs = objective_signs(self.problems[problem])
            run = np.repeat(np.arange(len(series.fronts)), [len(front) for front in series.fronts])
            figures = dict(zip(signs, (np.concatenate(series.fronts) * [*signs.values()]).T))
            parts.append(pd.DataFrame({"problem": problem, "algorithm": algorithm, "run": run, **figures}))
        return pd.concat(parts, ignore_index=True)

    def convergence_table(self) -> pd.DataFrame:
        parts = []
        for (problem, algorithm), series in self.series.items():
            run, spent = np.meshgrid(np.arange(len(series.ratios)), series.spent, indexing="ij")
            figures = {"run": run.ravel(), "evaluations": spent.ravel(), "hv_ratio": np.ravel(series.ratios)}
            parts.append(pd.DataFrame({"problem": problem, "algorithm": algorithm, **figures}))
        return pd.concat(parts, ignore_index=True)
