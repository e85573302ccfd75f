"""The built-in measures of a portfolio's scenario returns, with all that the solvers and reports know of them.

The risks among them share one convex form, which is all that their exact solver knows:

    risk = min over v of  v + share * sum over scenarios of max(loss - v, 0) ** power

Without a threshold, v is zero. A loss is how far a series of the portfolio's returns lies under zero or, `from_peak`,
under its highest value so far.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from jaxport.kernels import measures

Series: TypeAlias = Float[np.ndarray, "_ S"]


class ConvexForm(NamedTuple):
    series: Callable[[Series], Series]  # linear in the returns, along the last axis
    share: float
    has_threshold: bool = False  # only for the first power
    from_peak: bool = False
    power: Literal[1, 2] = 1


def semivariance(level: float, count: int) -> ConvexForm:
    return ConvexForm(_centred, 1 / (count - 1), power=2)


def mean_absolute_deviation(level: float, count: int) -> ConvexForm:
    """The deviations under the mean add up to as much as those above it."""
    return ConvexForm(_centred, 2 / count)


def conditional_value_at_risk(level: float, count: int) -> ConvexForm:
    return ConvexForm(np.asarray, _tail_share(level, count), has_threshold=True)


def max_drawdown(level: float, count: int) -> ConvexForm:
    """Return the form of a tail of one scenario."""
    return ConvexForm(_summed, 1.0, has_threshold=True, from_peak=True)


def conditional_drawdown(level: float, count: int) -> ConvexForm:
    return ConvexForm(_summed, _tail_share(level, count), has_threshold=True, from_peak=True)


def _tail_share(level: float, count: int) -> float:
    return 1 / max((1 - level) * count, 1)


def _centred(returns: Series) -> Series:
    return returns - returns.mean(-1, keepdims=True)


def _summed(returns: Series) -> Series:
    return returns.cumsum(-1)


class ScenarioMeasure(NamedTuple):
    statistic: Callable[[float], measures.Statistic]  # for the kernels, given the problem's cvar_level
    form: Callable[[float, int], ConvexForm] | None  # given that level and the number of scenarios
    degree: int  # doubling all returns multiplies it by 2 ** degree
    label: str  # where people read it; {level} is the cvar_level in percent
    maximize: bool = False  # then it can be an extra objective only


SCENARIO_MEASURES = {
    "semivariance": ScenarioMeasure(lambda level: measures.semivariance, semivariance, 2, "Semivariance a period"),
    "mad": ScenarioMeasure(
        lambda level: measures.mean_absolute_deviation,
        mean_absolute_deviation,
        1,
        "Mean absolute deviation a period",
    ),
    "cvar": ScenarioMeasure(measures.ConditionalValueAtRisk, conditional_value_at_risk, 1, "{level:g}% CVaR a period"),
    "max-drawdown": ScenarioMeasure(lambda level: measures.max_drawdown, max_drawdown, 1, "Maximum drawdown"),
    "skewness": ScenarioMeasure(lambda level: measures.skewness, None, 0, "Skewness", maximize=True),
    "cdar": ScenarioMeasure(measures.ConditionalDrawdown, conditional_drawdown, 1, "{level:g}% conditional drawdown"),
}
RISKS = ("variance", *(name for name, measure in SCENARIO_MEASURES.items() if not measure.maximize))
REWARDS = tuple(name for name, measure in SCENARIO_MEASURES.items() if measure.maximize)
