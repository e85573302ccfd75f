"""The one shape that the built-in scenario risks share, which is all that their exact solver knows of them.

    risk = min over v of  v + share * sum over scenarios of max(loss - v, 0) ** power

Without a threshold, v is zero. A loss is how far a series of the portfolio's returns lies under zero or, `from_peak`,
under its highest value so far.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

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
    """A tail of one scenario."""
    return ConvexForm(_summed, 1.0, has_threshold=True, from_peak=True)


def conditional_drawdown(level: float, count: int) -> ConvexForm:
    return ConvexForm(_summed, _tail_share(level, count), has_threshold=True, from_peak=True)


def _tail_share(level: float, count: int) -> float:
    return 1 / max((1 - level) * count, 1)


def _centred(returns: Series) -> Series:
    return returns - returns.mean(-1, keepdims=True)


def _summed(returns: Series) -> Series:
    return returns.cumsum(-1)
