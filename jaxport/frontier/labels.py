"""What figures are called where people read them, with their units."""

from typing import NamedTuple

from jaxport.frontier.figures import RATIO
from jaxport.problem.objectives import name_of
from jaxport.problem.problem import Problem, mandate_of
from jaxport.problem.risks import SCENARIO_MEASURES


class Label(NamedTuple):
    text: str
    percent: bool  # whether the figure is a fraction, best shown in percent


def risk_figure(problem: Problem) -> str:
    """The figure to draw risk by. Volatility is easier to read than variance."""
    return "volatility" if problem.risk == "variance" else name_of(problem.risk)


def label_of(problem: Problem, figure: str) -> Label:
    if any(figure == name_of(x) for x in (problem.risk, problem.third) if x is not None and not isinstance(x, str)):
        return Label(figure, False)
    for name, measure in SCENARIO_MEASURES.items():
        if figure == name_of(name):
            # A measure of the first degree is in the units of the returns.
            return Label(measure.label.format(level=100 * problem.cvar_level), measure.degree == 1)
    unit = "a year" if problem.market.periods_per_year else "a period"
    has_costs = mandate_of(problem).net_return.kink is not None
    risk = "variance" if problem.risk == "variance" else "risk"
    if figure == "lower_bound":
        return Label(f"Lower bound on {risk}", label_of(problem, name_of(problem.risk)).percent)
    labels = {
        "return": Label(f"Return {unit}" + (", after costs" if has_costs else ""), True),
        "volatility": Label(f"Volatility {unit}", True),
        "variance": Label(f"Variance {unit}", False),
        "max_gap_pct": Label(f"{risk.capitalize()} above optimal, at most (%)", False),
        RATIO: Label("Return over risk", False),
        f"{RATIO}_bound": Label("Best return over risk, at most", False),
        "sharpe_bound": Label("Best Sharpe ratio, at most", False),
        "return_bound": Label("Best return, at most", True),
    }
    return labels.get(figure, Label(figure.replace("_", " ").capitalize(), figure in ("turnover", "cost", "cash")))
