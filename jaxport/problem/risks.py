"""The built-in measures of a portfolio's scenario returns, with all that the solvers and reports know of them."""

from collections.abc import Callable
from typing import NamedTuple

from jaxport.kernels import measures
from jaxport.problem import convex_forms


class ScenarioMeasure(NamedTuple):
    statistic: Callable[[float], measures.Statistic]  # for the kernels, given the problem's cvar_level
    form: Callable[[float, int], convex_forms.ConvexForm] | None  # given that level and the number of scenarios
    degree: int  # doubling all returns multiplies it by 2 ** degree
    label: str  # where people read it; {level} is the cvar_level in percent
    maximize: bool = False  # then it can be a third objective only


SCENARIO_MEASURES = {
    "semivariance": ScenarioMeasure(
        lambda level: measures.semivariance, convex_forms.semivariance, 2, "Semivariance a period"
    ),
    "mad": ScenarioMeasure(
        lambda level: measures.mean_absolute_deviation,
        convex_forms.mean_absolute_deviation,
        1,
        "Mean absolute deviation a period",
    ),
    "cvar": ScenarioMeasure(
        measures.ConditionalValueAtRisk, convex_forms.conditional_value_at_risk, 1, "{level:g}% CVaR a period"
    ),
    "max-drawdown": ScenarioMeasure(
        lambda level: measures.max_drawdown, convex_forms.max_drawdown, 1, "Maximum drawdown"
    ),
    "skewness": ScenarioMeasure(lambda level: measures.skewness, None, 0, "Skewness", maximize=True),
    "cdar": ScenarioMeasure(
        measures.ConditionalDrawdown, convex_forms.conditional_drawdown, 1, "{level:g}% conditional drawdown"
    ),
}
RISKS = ("variance", *(name for name, measure in SCENARIO_MEASURES.items() if not measure.maximize))
REWARDS = tuple(name for name, measure in SCENARIO_MEASURES.items() if measure.maximize)
