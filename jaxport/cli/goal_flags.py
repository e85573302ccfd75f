"""The flags that choose one portfolio."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

from jaxport.cli.flags import MaxRatio, MaxSharpe, RiskAversion, TargetReturn, TargetRisk, TargetVolatility, flag
from jaxport.cli.help_sections import Section
from jaxport.errors import InputError

if TYPE_CHECKING:
    from jaxport.solver.goals import Goal

GOAL_FLAGS = (
    "--min-risk, --max-sharpe, --max-ratio, --target-return, --target-volatility, --target-risk and --risk-aversion"
)


def with_goal_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Put these flags in place of a command's `goals`, which gets each goal that is asked for, with its level."""
    flags = inspect.signature(_given_goals).parameters

    @wraps(command)
    def wrapper(**arguments: Any) -> None:
        goals = _given_goals(**{name: arguments.pop(name) for name in flags})
        command(**arguments, goals=goals)

    parameters = list(inspect.signature(command).parameters.values())
    place = [parameter.name for parameter in parameters].index("goals")
    parameters[place : place + 1] = flags.values()
    vars(wrapper)["__signature__"] = inspect.Signature(parameters)
    return wrapper


def _given_goals(
    *,
    min_risk: Annotated[bool, flag(Section.GOAL, "", "The least risk.", "--min-risk")] = False,
    max_sharpe: MaxSharpe = False,
    risk_free: Annotated[
        float | None,
        flag(Section.GOAL, "RATE", "For --max-sharpe and --max-ratio, in the units of the returns. Default 0."),
    ] = None,
    target_return: TargetReturn = None,
    target_volatility: TargetVolatility = None,
    max_ratio: MaxRatio = False,
    target_risk: TargetRisk = None,
    risk_aversion: RiskAversion = None,
) -> "dict[Goal, float]":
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
