"""An instance as the float32 `Task` that a population method searches."""

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxport.errors import InputError
from jaxport.kernels import measures
from jaxport.kernels.conversions import numbered, to_slots
from jaxport.kernels.slots import Portfolios
from jaxport.kernels.task import Task
from jaxport.kernels.task_limits import KinkedRow, Limits, Rows, Sets, StraightRows
from jaxport.problem.cardinality import AssetSet
from jaxport.problem.feasibility import FeasibleSet
from jaxport.problem.instance import Criterion, Instance
from jaxport.problem.limits import Kink, Row, Total
from jaxport.problem.mandate import LinearRows, Mandate
from jaxport.runtime.forks import check_not_forked


def task_of(instance: Instance, searched: FeasibleSet | None = None) -> Task:
    """`searched` has no lots. By default it is the instance's own mandate, fully invested."""
    check_not_forked()
    check_no_intervals(instance.mandate)
    if searched is None:
        check_long_only(instance.mandate.has_slack_column)
        searched = FeasibleSet(instance.mandate).fully_invested
    limits = limits_of(searched)
    criteria = _criteria(instance)

    return Task(
        limits=limits,
        measures=tuple(criterion.measure for criterion in criteria),
        data=tuple(criterion.data(np.float32) for criterion in criteria),
        signs=_single([criterion.sign for criterion in criteria]),
        shortlists=_shortlists(instance, searched.mandate, limits.slots),
        generations=_single(1),
        units=_single([criterion.scale for criterion in criteria]),
    )


def check_long_only(has_shorts_or_net: bool) -> None:
    if has_shorts_or_net:
        raise InputError(
            "The population methods take no short positions, and no net other than 1. Use the algorithm auto, or drop "
            "max_short and net."
        )


def check_no_intervals(mandate: Mandate) -> None:
    # Short positions with lots and fees need intervals too, and have their own message.
    if mandate.needs_intervals and not mandate.has_slack_column:
        raise InputError(
            "The population methods take no max_trades, min_trade, fixed_cost or concentration, nor whole lots with "
            "any rule on single trades. Use the algorithm auto, or leave those out."
        )


def objective_units(instance: Instance) -> Float[np.ndarray, " M"]:
    """Return the factors that turn a task's objectives back into the problem's units."""
    return np.array([criterion.scale for criterion in _criteria(instance)])


def _criteria(instance: Instance) -> list[Criterion]:
    risk, *third = instance.criteria
    return [risk, _return_criterion(instance.mandate.net_return), *third]


def _return_criterion(net_return: Total) -> Criterion:
    scale = abs(net_return.slope).max() or 1.0
    kink = net_return.kink
    # Unequal costs of buying and selling bring a constant, which weights that add up to 1 can carry.
    mean = _table((net_return.slope + (0 if kink is None else net_return.constant)) / scale)
    if kink is None:
        return Criterion("return", measures.linear, lambda _: mean, scale, sign=-1.0)
    rewards = measures.Rewards(mean, cost=_table(-kink.coefficient / scale), holdings=_table(kink.breakpoint))
    return Criterion("return", measures.net_return, lambda _: rewards, scale, sign=-1.0)


def _shortlists(instance: Instance, mandate: Mandate, length: int) -> Int[Array, "3 L"]:
    """Return assets by highest mean, by least deviation, and by least summed correlation."""
    volatility = instance.covariance.volatilities()
    inverse = 1 / np.where(volatility > 0, volatility, np.inf)
    demerits = np.array([-mandate.net_return.slope, volatility, inverse * instance.covariance.times(inverse)])
    return _whole(np.argsort(np.where(mandate.eligible, demerits, np.inf), 1)[:, :length] + 1)


def limits_of(feasible: FeasibleSet) -> Limits:
    """Return the mandate as the repair reads it."""
    mandate = feasible.mandate

    width = mandate.count_range[1]
    fallback = to_slots(feasible.anchors, width)
    sets = _sets(mandate)
    uncapped = (mandate.cap[mandate.eligible] == 1).all() and mandate.min_assets <= 1
    any_support_fits = len(sets.size) == 1 and uncapped and width * mandate.floor.max() <= 1
    return Limits(
        floor=_table(mandate.floor),
        cap=_table(mandate.cap),
        sets=sets,
        edits=None if any_support_fits else _single(2 * width + 8),
        required=jax.device_put(numbered(mandate.required)) if mandate.required.any() else None,
        rows=_rows(mandate) if mandate.rows else None,
        anchors=Portfolios(_whole(fallback.assets), _single(fallback.weights)),
    )


def _sets(mandate: Mandate) -> Sets:
    """Order the sets from the most general to the most specific, since the repair mends the last faulty one first."""
    # What a set may not hold, the other assets must.
    others = [
        AssetSet(~x.members, 0, len(mandate), 1 - x.high, 1 - x.low) for x in reversed(mandate.sets) if x.high < 1
    ]
    members, fewest, most, low, high = map(np.array, zip(*mandate.choice_sets([*others, *mandate.sets])))
    return Sets(
        member=jax.device_put(numbered(members.T)),
        roster=_whole(np.argsort(~members, axis=1, kind="stable") + 1),
        size=_whole(members.sum(1)),
        min_count=_whole(fewest),
        max_count=_whole(most),
        low=_single(low),
        high=_single(high),
    )


def _rows(mandate: Mandate) -> Rows:
    straight = [row for row in mandate.rows if row.total.kink is None]
    stack = mandate.linear_rows
    kinked = (_kinked_row(row, row.total.kink) for row in mandate.rows if row.total.kink is not None)
    return Rows(None if stack is None else _straight_rows(straight, stack), tuple(kinked))


def _straight_rows(rows: list[Row], stack: LinearRows) -> StraightRows:
    slopes = stack.coefficients.T
    low = stack.low
    high = stack.high
    unit = np.array([row.total.steepness for row in rows])
    are_sums = all(row.total.members is not None for row in rows)
    table = jax.device_put(numbered(slopes == 1)) if are_sums else _table(slopes / unit)
    return StraightRows(table, _single(low / unit), _single(high / unit))


def _kinked_row(row: Row, kink: Kink) -> KinkedRow:
    unit = row.total.steepness
    return KinkedRow(
        slope=_table(row.total.slope / unit),
        coefficient=_table(kink.coefficient / unit),
        breakpoint=_table(kink.breakpoint),
        at_zero=_single(row.total.at_zero / unit),
        high=_single(row.high / unit),
    )


def _single(values: ArrayLike) -> Array:
    return jax.device_put(np.asarray(values, np.float32))


def _whole(values: ArrayLike) -> Array:
    return jax.device_put(np.asarray(values, np.int32))


def _table(by_asset: np.ndarray) -> Array:
    return _single(numbered(by_asset))
