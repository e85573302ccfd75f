"""A backtest's settings, checked."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from jaxport import checks
from jaxport.errors import InputError, listed, unknown
from jaxport.market.estimates import ESTIMATORS
from jaxport.solver.goals import Goal, chosen_goal
from jaxport.studies.backtests.schedule import CALENDAR_PERIODS

DEFAULT_WINDOW = 250
DEFAULT_EVERY = 21
NO_LOTS = "A backtest works in weights, not in whole lots. Leave out the capital and the lots."
# The goals that are asked for by giving their level.
GOAL_LEVELS = ("risk_aversion", "target_return", "target_volatility", "target_risk")


@dataclass(frozen=True)
class Settings:
    """The arguments of `backtest` that are single values. They are stored as they are."""

    window: int
    expanding: bool
    every: int | str
    lag: int
    goal: Goal
    level: float  # the target, the risk aversion or the risk-free rate
    risk_free: float  # 0 if it changes by date
    relative: bool
    estimator: str
    seed: int
    effort: float
    time_limit: float | None
    prove: bool


def settings_of(given: Mapping[str, Any]) -> Settings:
    """Check `backtest`'s arguments. One that is None has its default."""
    given = {key: value for key, value in given.items() if value is not None}
    risk_free = checks.number("risk_free", given.get("risk_free", 0.0))
    goal, level = chosen_goal(given.get("goal"), {name: given.get(name) for name in GOAL_LEVELS}, risk_free)
    if (estimator := str(given.get("estimator", "sample")).lower()) not in ESTIMATORS:
        raise unknown("estimator", estimator, ESTIMATORS)
    return Settings(
        window=checks.whole("window", given.get("window", DEFAULT_WINDOW), 2),
        expanding=bool(given.get("expanding", False)),
        every=_checked_every(given.get("every", DEFAULT_EVERY)),
        lag=checks.whole("lag", given.get("lag", 0), 0),
        goal=goal,
        level=level,
        risk_free=risk_free,
        relative=bool(given.get("relative", True)),
        estimator=estimator,
        seed=checks.whole("seed", given.get("seed", 0), 0),
        effort=checks.positive("effort", given.get("effort", 1.0)),
        time_limit=checks.positive("time_limit", given["time_limit"]) if "time_limit" in given else None,
        prove=bool(given.get("prove", False)),
    )


def _checked_every(every: object) -> int | str:
    if not isinstance(every, str):
        return checks.whole("every", every, 1)
    if every.lower() not in CALENDAR_PERIODS:
        raise InputError(f"every must be a number of rows, or one of {listed(CALENDAR_PERIODS)}, not {every!r}.")
    return every.lower()


def check_no_money(given: Collection[str]) -> None:
    """Refuse the settings of a `Rebalance` that need an amount of capital."""
    if refused := [key for key in ("cash_flow", "in_money") if key in given]:
        raise InputError(f"A backtest works in fractions of a wealth that has no flows. Leave out {listed(refused)}.")
