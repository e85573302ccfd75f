"""The built-in measures of a portfolio's scenario returns, with all that the solvers and reports know of them."""

from collections.abc import Callable
from typing import NamedTuple

from jaxport.kernels import measures


class ScenarioMeasure(NamedTuple):
    statistic: Callable[[float], measures.Statistic]  # given the problem's cvar_level
    degree: int  # doubling all returns multiplies it by 2 ** degree
    label: str  # where people read it; {level} is the cvar_level in percent
    maximize: bool = False  # then it can be a third objective only


SCENARIO_MEASURES = {
    "semivariance": ScenarioMeasure(lambda level: measures.semivariance, 2, "Semivariance a period"),
    "mad": ScenarioMeasure(lambda level: measures.mean_absolute_deviation, 1, "Mean absolute deviation a period"),
    "cvar": ScenarioMeasure(measures.ConditionalValueAtRisk, 1, "{level:g}% CVaR a period"),
    "max-drawdown": ScenarioMeasure(lambda level: measures.max_drawdown, 1, "Maximum drawdown"),
    "skewness": ScenarioMeasure(lambda level: measures.skewness, 0, "Skewness", maximize=True),
}
RISKS = ("variance", *(name for name, measure in SCENARIO_MEASURES.items() if not measure.maximize))
REWARDS = tuple(name for name, measure in SCENARIO_MEASURES.items() if measure.maximize)
