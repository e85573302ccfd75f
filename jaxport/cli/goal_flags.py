"""The flags that choose one portfolio."""

from typing import TYPE_CHECKING, Annotated

from jaxport.cli.flags import flag
from jaxport.errors import InputError

if TYPE_CHECKING:
    from jaxport.solver.goals import Goal

MinRisk = Annotated[bool, flag("", "One portfolio: the least risk.", "--min-risk")]
MaxSharpe = Annotated[bool, flag("", "One portfolio: the best Sharpe ratio.", "--max-sharpe")]
MaxRatio = Annotated[bool, flag("", "One portfolio: the best return over --risk.", "--max-ratio")]
RiskFree = Annotated[float | None, flag("RATE", "For either ratio, in the units of the returns. Default 0.")]
TargetReturn = Annotated[float | None, flag("R", "One portfolio: the least risk at this return or more.")]
TargetVolatility = Annotated[float | None, flag("V", "One portfolio: the most return at this volatility or less.")]
TargetRisk = Annotated[float | None, flag("X", "One portfolio: the most return at this --risk or less.")]
RiskAversion = Annotated[
    float | None, flag("A", "One portfolio: the most return less A times --risk, by default the variance.")
]

GOAL_FLAGS = (
    "--min-risk, --max-sharpe, --max-ratio, --target-return, --target-volatility, --target-risk and --risk-aversion"
)


def given_goals(
    *,
    min_risk: bool,
    max_sharpe: bool,
    max_ratio: bool,
    risk_free: float | None,
    target_return: float | None,
    target_volatility: float | None,
    target_risk: float | None,
    risk_aversion: float | None,
) -> "dict[Goal, float]":
    """Return each goal that a flag asks for, with its level."""
    if risk_free is not None and not (max_sharpe or max_ratio):
        raise InputError("--risk-free is for a ratio. Add --max-sharpe or --max-ratio.")
    levels: dict[Goal, float | None] = {
        "min_risk": 0.0 if min_risk else None,
        "max_sharpe": (risk_free or 0.0) if max_sharpe else None,
        "target_return": target_return,
        "target_volatility": target_volatility,
        "max_ratio": (risk_free or 0.0) if max_ratio else None,
        "target_risk": target_risk,
        "risk_aversion": risk_aversion,
    }
    return {goal: level for goal, level in levels.items() if level is not None}
