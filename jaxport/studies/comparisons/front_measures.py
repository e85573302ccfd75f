"""The indicators that need only a run's final front, and are worked out whenever a comparison's tables are made."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import moocore
import numpy as np

from jaxport.arrays import Objectives
from jaxport.errors import InputError, first_line
from jaxport.studies.comparisons.indicators import scaled
from jaxport.studies.comparisons.percentage_errors import PERCENTAGE_ERRORS, average_percentage_loss, percentage_errors

FRONT_MEASURES = ("epsilon", *PERCENTAGE_ERRORS)


@dataclass(frozen=True)
class Indicator:
    """A quality indicator of your own, for `compare`.

    Args:
        name: The name of its column in the runs and the tables.
        function: `function(front, reference)` gives one number for a run's final front and the reference front. Both
            are NumPy arrays with a row for each portfolio, by rising risk. Their columns are minimised: the risk, minus
            the return, and any extra objectives. Unless `scale` is false, the reference spans 0 to 1 in each.
        maximize: Whether more is better.

    Raises:
        InputError: The function is not one.
    """

    name: str
    function: Callable[[np.ndarray, np.ndarray], float]
    maximize: bool = False

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"Indicator {self.name!r} needs a function of a front and the reference front.")


@dataclass(frozen=True, eq=False)
class FrontMeasurer:
    """Measures the fronts of one problem."""

    reference: Objectives
    convex: Objectives | None  # None where the percentage errors are not defined
    degree: int  # of the risk
    scale: bool
    own: Sequence[Indicator]

    def columns(self, sizes: np.ndarray, fronts: Objectives) -> dict[str, np.ndarray]:
        """Return each indicator's values by name, for fronts of these sizes that lie one after another."""
        in_units, reference = (scaled(x, self.reference) if self.scale else x for x in (fronts, self.reference))
        ends = sizes.cumsum()[:-1]
        pairs = zip(np.split(fronts, ends), np.split(in_units, ends))
        rows = np.array([self._row(front, in_units, reference) for front, in_units in pairs])
        return dict(zip([*FRONT_MEASURES, *(indicator.name for indicator in self.own)], rows.T))

    def _row(self, front: Objectives, in_units: Objectives, reference: Objectives) -> list[float]:
        """An empty front gets the worst value of each, so that a failed run counts against its algorithm."""
        against_convex = [np.nan] * len(PERCENTAGE_ERRORS)
        if self.convex is not None:
            errors = percentage_errors(front, self.convex, self.degree) if len(front) else np.full(1, np.inf)
            against_convex = [errors.mean(), np.median(errors), average_percentage_loss(front, self.convex)]
        if not len(front):
            return [np.inf, *against_convex, *(-np.inf if x.maximize else np.inf for x in self.own)]
        own = (_value_of(indicator, in_units, reference) for indicator in self.own)
        return [moocore.epsilon_additive(in_units, reference), *against_convex, *own]


def _value_of(indicator: Indicator, front: Objectives, reference: Objectives) -> float:
    """Call the user's function on copies, which it is free to change."""
    try:
        value = np.asarray(indicator.function(front.copy(), reference.copy()))
    except Exception as error:
        cause = first_line(error)
        raise InputError(f"Indicator {indicator.name!r} failed with {type(error).__name__}: {cause}") from error
    if value.size != 1 or value.dtype.kind not in "biuf":
        raise InputError(f"Indicator {indicator.name!r} must return one number. Sum or average its result.")
    return float(value.item())
