"""The stated mandate as the solvers take it, with any benchmark and short positions in its columns."""

import math
from dataclasses import replace

import numpy as np

from jaxport.arrays import AssetMask, ByAsset
from jaxport.checks import MAX_ASSETS
from jaxport.errors import InputError
from jaxport.problem.conflicts import check_arithmetic
from jaxport.problem.legs import Legs
from jaxport.problem.limits import Count, Limit, Row, Total
from jaxport.problem.lowering import Lowered
from jaxport.problem.mandate import Mandate
from jaxport.runtime.memo import once_for_each

_BENCHMARK = "the benchmark"
_SPARE = "the spare column"
# Means that differ by this share of their size are equal but for rounding.
_SAME_MEAN = 1e-14


def searched_mandate(lowered: Lowered) -> Mandate:
    """For a problem with neither a benchmark nor short positions, that is the stated one."""
    return lowered.mandate if lowered.benchmark is None and lowered.shorting is None else _restated(lowered)


@once_for_each
def _restated(lowered: Lowered) -> Mandate:
    stated = lowered.mandate
    shorting = lowered.shorting
    # Each asset's returns less the benchmark's give the active return, unless some of the capital is not in assets.
    needs_benchmark = lowered.benchmark is not None and (stated.max_cash > 0 or stated.lot is not None)
    if shorting is None and not needs_benchmark:
        return fully_invested_mandate(lowered)
    check_arithmetic(stated, sells_short=shorting is not None)
    if shorting is None:
        legs = _legs(np.zeros(len(stated), bool), has_benchmark=True, scale=2.0)
        fees = stated.fees and _divided(legs.total(stated.fees), legs.scale)
        return _in_legs(lowered, legs, (), stated.max_cash / legs.scale, fees)

    # A power of two changes no digit. It leaves room to pass max_short, so that a conflict report can do without that.
    scale = 2.0 ** math.ceil(math.log2(2 + 2 * shorting.most + needs_benchmark))
    legs = _legs(shorting.allowed, needs_benchmark, scale, has_slack=True)
    legs = legs._replace(is_fully_invested=not (stated.max_cash or needs_benchmark))
    if len(legs.owner) > MAX_ASSETS + 2:
        raise InputError(
            f"An asset that can be short counts twice towards the limit of {MAX_ASSETS:,} assets. Screen the "
            "universe, or make some long only."
        )
    own_limits = (
        Limit(shorting.name, row=Row(Total(scale * legs.is_short), high=shorting.most)),
        Limit("", row=Row(legs.total(Total(np.ones(len(stated)))), 1 - stated.max_cash, 1)),
    )
    return _in_legs(lowered, legs, own_limits, 0.0 if stated.lot is None else _slack_lot(legs), None)


def fully_invested_mandate(lowered: Lowered) -> Mandate:
    """Return the mandate of the assets alone, with the active return of portfolios that hold no cash."""
    return lowered.mandate if lowered.benchmark is None else replace(lowered.mandate, net_return=_active(lowered))


def _active(lowered: Lowered) -> Total:
    """Return the return of weights that add up to 1. Rounding must not pass for a difference from the benchmark."""
    total = lowered.mandate.net_return
    if lowered.benchmark is None:
        return total
    slope = total.slope - lowered.benchmark.mean
    return replace(total, slope=np.where(abs(slope) > _SAME_MEAN * abs(total.slope), slope, 0))


def measuring_mandate(lowered: Lowered, has_shorts: bool) -> Mandate:
    """Return a mandate with no limit, and with columns for any weights at all."""
    stated = lowered.mandate
    if lowered.benchmark is None and not has_shorts:
        return stated
    legs = _legs(np.full(len(stated), has_shorts), lowered.benchmark is not None, scale=1.0)
    return Mandate(_names(stated, legs), _net_return(lowered, legs), (), legs=legs)


def _legs(shortable: AssetMask, has_benchmark: bool, scale: float, has_slack: bool = False) -> Legs:
    size = len(shortable)
    columns = [(asset, scale) for asset in range(size)] + [(asset, -scale) for asset in np.flatnonzero(shortable)]
    if has_benchmark:
        columns.append((size, -scale))
    if has_slack:
        columns.append((size + 1, 0.0))
    owner, factor = map(np.array, zip(*columns))
    return Legs(size, owner, factor)


def _names(stated: Mandate, legs: Legs) -> tuple[str, ...]:
    names = (*stated.names, _BENCHMARK, _SPARE)
    return tuple(names[owner] for owner in legs.owner)


def _in_legs(lowered: Lowered, legs: Legs, own_limits: tuple[Limit, ...], cash: float, fees: Total | None) -> Mandate:
    stated = lowered.mandate
    cap = np.where(legs.is_slack, 1, 1 / legs.scale)
    sizes = Limit("", floor=cap * legs.is_benchmark, cap=cap, required=~legs.is_asset)
    limits = (*own_limits, *(_limit(limit, legs, stated.eligible) for limit in stated.limits), sizes)
    return Mandate(_names(stated, legs), _net_return(lowered, legs), limits, cash, fees, legs)


def _net_return(lowered: Lowered, legs: Legs) -> Total:
    total = legs.total(lowered.mandate.net_return if legs.is_benchmark.any() else _active(lowered))
    slope: ByAsset = total.slope
    if lowered.benchmark is not None:
        slope = slope + lowered.benchmark.mean * legs.factor * legs.is_benchmark
    if lowered.shorting is not None:
        slope = slope - legs.of_owners(lowered.shorting.cost) * legs.scale * legs.is_short
    return replace(total, slope=slope)


def _limit(limit: Limit, legs: Legs, eligible: AssetMask) -> Limit:
    def sizes(by_asset: ByAsset | None, otherwise: ByAsset | float) -> ByAsset | None:
        return None if by_asset is None else np.where(legs.is_asset, legs.of_owners(by_asset) / legs.scale, otherwise)

    return Limit(
        limit.name,
        floor=sizes(limit.floor, 0),
        cap=sizes(limit.cap, 1),
        lot=sizes(limit.lot, np.where(legs.is_slack, _slack_lot(legs), 1 / legs.scale)),
        required=None if limit.required is None else legs.of_owners(limit.required) & ~legs.is_short,
        row=limit.row and replace(limit.row, total=legs.total(limit.row.total)),
        count=limit.count and _count(limit.count, legs, eligible),
        group=limit.group,
    )


def _count(count: Count, legs: Legs, eligible: AssetMask) -> Count:
    """The total count takes in the columns that are no asset's. A limit that no portfolio breaks stays so."""
    others = int((~legs.is_asset).sum()) if count.members is None else 0
    has_fewest = count.fewest > 1  # the budget needs one asset anyway
    has_most = Count(0, count.most, count.members).can_break(eligible)
    return Count(
        fewest=count.fewest + others if has_fewest else count.fewest,
        most=count.most + others if has_most else len(legs.owner),
        members=None if count.members is None else legs.of_owners(count.members),
    )


def _slack_lot(legs: Legs) -> float:
    """Return the slack column's lot: any size that always fits once will do, as less than a lot may stay unused."""
    return 0.5 / legs.scale


def _divided(total: Total, divisor: float) -> Total:
    kink = total.kink and total.kink._replace(coefficient=total.kink.coefficient / divisor)
    return Total(total.slope / divisor, kink, total.constant / divisor)
