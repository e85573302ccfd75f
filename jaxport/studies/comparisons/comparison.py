"""The result of `compare`: a table of scored runs, and the statistics and files that are made from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxport.errors import InputError, SearchWarning, unknown
from jaxport.notes import warn
from jaxport.studies.comparisons import statistics
from jaxport.studies.comparisons.comparison_files import write_comparison
from jaxport.studies.comparisons.friedman import FriedmanTest, friedman_test, means_by_problem
from jaxport.studies.comparisons.front_measures import FRONT_MEASURES, Indicator
from jaxport.studies.comparisons.indicators import INDICATORS, LARGER_IS_BETTER
from jaxport.studies.comparisons.parts import variants_in
from jaxport.studies.comparisons.references import References
from jaxport.studies.comparisons.revisions import outdated_note, revision_of
from jaxport.studies.comparisons.run_fronts import RunFronts
from jaxport.studies.comparisons.scores import Scores
from jaxport.studies.comparisons.sweep import Sweep

_INDICATORS = (*INDICATORS, *FRONT_MEASURES, "seconds")
_OTHER_COLUMNS = (
    *("problem", "algorithm", "run", "population", "evaluations", "invalid_evaluations"),
    *("revision_begun", "revision_ended"),
)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The scored runs of some algorithms on some problems, as `compare` returns them.

    Attributes:
        runs: One row for each run: its problem, algorithm, grid values, index, evaluations, seconds and indicators.
        compile_seconds: The seconds that this process spent on compiling, or all workers together.
    """

    runs: pd.DataFrame = field(repr=False)
    compile_seconds: float
    _evidence: RunFronts = field(repr=False)
    _caveat: str | None = field(default=None, repr=False)
    _own_indicators: tuple[Indicator, ...] = field(default=(), repr=False)

    def summary(self, *indicators: str) -> pd.DataFrame:
        """Summarise the indicators over the runs.

        Args:
            *indicators: The names of some, such as "igd" and "hv_ratio". By default all are summarised.

        Returns:
            The worst, the mean, the best and the standard deviation of each, by problem and algorithm.

        Raises:
            InputError: An indicator is unknown.
        """
        return statistics.summary(self.runs, [*map(self._known, indicators)] or self._indicators, self._maximized)

    def pairwise(self, indicator: str = "igd", test: str = "rank-sum", *, holm: bool = True) -> pd.DataFrame:
        """Test each pair of algorithms for a difference in an indicator, at the 5% level.

        Args:
            indicator: The name of the indicator.
            test: "rank-sum" for the Mann-Whitney test, or "t-test" for Student's. Both are two-sided.
            holm: Whether to apply Holm's correction over all pairs of a problem.

        Returns:
            A table with + where the first of a pair is better, - where it is worse, and ~ for neither.

        Raises:
            InputError: The indicator or the test is unknown.
        """
        return statistics.verdicts(statistics.pairwise(self.runs, self._known(indicator), test, holm, self._maximized))

    def friedman(self, indicator: str = "hv_ratio") -> FriedmanTest:
        """Rank the algorithms on each problem by their runs' mean of an indicator, and test the ranks across problems.

        Args:
            indicator: The name of the indicator. Problems on which it is not defined are left out.

        Returns:
            The mean ranks, Friedman's statistic and p-value, and Nemenyi's critical difference. Its `plot` draws them.

        Raises:
            InputError: The indicator is unknown, or there is only one problem or one algorithm.
        """
        means = means_by_problem(self.runs, self._known(indicator))
        return friedman_test(means, indicator, indicator in self._maximized)

    def fronts(self) -> pd.DataFrame:
        """List every run's final front.

        Returns:
            One row for each portfolio: its problem, algorithm and run, and its objectives in the problem's units.
        """
        return self._evidence.front_table()

    def save(self, directory: str | Path, *, overwrite: bool = False) -> None:
        """Write the tables and the plots.

        Args:
            directory: Where to write. It is made if need be.
            overwrite: Whether to replace a comparison that is there.

        Raises:
            InputError: The directory cannot be written, or already holds a comparison.
        """
        write_comparison(
            Path(directory), self.runs, self._evidence, self._indicators, self._maximized, self._caveat, overwrite
        )

    @property
    def _indicators(self) -> tuple[str, ...]:
        return (*_INDICATORS, *(own.name for own in self._own_indicators))

    @property
    def _maximized(self) -> set[str]:
        return {*LARGER_IS_BETTER, *(own.name for own in self._own_indicators if own.maximize)}

    def _known(self, indicator: str) -> str:
        if indicator not in self._indicators:
            raise unknown("indicator", indicator, self._indicators)
        return indicator


class DeferredComparison(Comparison):
    """What a host of a job array returns while others are at work. It is completed when it is first used.

    So a program that ignores it ends with its share, and one that reads it never takes some of the runs for all.
    """

    def __init__(
        self,
        complete: Callable[[], Comparison],
        compile_seconds: float,
        own_indicators: tuple[Indicator, ...],
        unfinished_hosts: list[int],
    ) -> None:
        vars(self).update(_complete=complete, compile_seconds=compile_seconds, _own_indicators=own_indicators)
        self._unfinished_hosts = unfinished_hosts

    def __getattr__(self, name: str) -> Any:
        if name not in ("runs", "_evidence"):
            raise AttributeError(f"'Comparison' object has no attribute {name!r}")
        vars(self).update(vars(self._complete()))
        return vars(self)[name]

    def __reduce__(self) -> tuple[Any, ...]:
        return Comparison, tuple(getattr(self, field.name) for field in fields(Comparison))


def unfinished_hosts_of(comparison: Comparison) -> list[int]:
    """Return the hosts of a job array whose shares were missing when this one ended."""
    return vars(comparison).get("_unfinished_hosts", [])


def checked_indicators(given: object) -> tuple[Indicator, ...]:
    indicators = tuple(given) if isinstance(given, list | tuple) else (given,)
    taken = {*_INDICATORS, *_OTHER_COLUMNS}
    for indicator in indicators:
        if not isinstance(indicator, Indicator):
            raise InputError("indicators must be a list of jaxport.Indicator. The built-in ones are always measured.")
        if not isinstance(indicator.name, str) or indicator.name in taken or indicator.name.startswith("set_"):
            raise InputError(
                f"{indicator.name!r} cannot name a new column of the runs. Give the indicator another name."
            )
        taken.add(indicator.name)
    return indicators


def comparison_of(sweep: Sweep, scores: list[Scores], references: References, compile_seconds: float) -> Comparison:
    """Put the scores of a sweep's batches into one table, with the indicators that need only the final fronts."""
    measurers = references.measurers
    run_fronts = RunFronts(sweep.problems, {name: measurers[name].reference for name in sweep.problems})
    tables = []
    for jobs, own in zip(sweep.batches, scores):
        numbers = variants_in(jobs)
        variants = [sweep.variants[number] for number in numbers]
        for number in np.unique(numbers):
            run_fronts.add(jobs[0].problem, sweep.variants[number].label, own, numbers == number, number)
        columns = {
            "problem": jobs[0].problem,
            "algorithm": [variant.label for variant in variants],
            "run": [job.run for job in jobs],
            "population": jobs[0].setting.population,
            "evaluations": own.spent[:, -1],
            "invalid_evaluations": own.invalid.astype(int),
            "seconds": own.seconds,
            **dict(zip(INDICATORS, own.indicators.T)),
            **measurers[jobs[0].problem].columns(own.sizes, own.fronts),
            **{f"set_{name}": [variant.values[name] for variant in variants] for name in variants[0].values},
        }
        tables.append(pd.DataFrame(columns).astype({"nondominated": int}))
    runs = pd.concat(tables, ignore_index=True)
    runs[["revision_begun", "revision_ended"]] = np.concatenate([own.revisions for own in scores])
    if invalid := int(runs["invalid_evaluations"].sum()):
        warn(f"An objective was NaN or infinite in {invalid:,} evaluations.", SearchWarning)
    current = [revision_of(job.setting.algorithm) for jobs in sweep.batches for job in jobs]
    if (caveat := outdated_note(runs, current)) is not None:
        warn(caveat, SearchWarning)
    return Comparison(runs, compile_seconds, run_fronts, caveat, references.own_indicators)
