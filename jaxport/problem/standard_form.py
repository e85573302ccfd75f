"""The stated mandate as the solvers take it, with any benchmark, short positions and net weight in its columns."""

import math
from dataclasses import replace
from itertools import compress

import numpy as np

from jaxport.arrays import AssetMask, ByAsset
from jaxport.errors import listed
from jaxport.problem.conflicts import check_arithmetic, impossible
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
    """For a long and fully invested problem with no benchmark, that is the stated one."""
    return lowered.mandate if lowered.benchmark is None and not _needs_slack(lowered) else _restated(lowered)


def _needs_slack(lowered: Lowered) -> bool:
    return lowered.shorting is not None or lowered.mandate.net != 1


@once_for_each
def _restated(lowered: Lowered) -> Mandate:
    stated = lowered.mandate
    shorting = lowered.shorting
    # Each asset's returns less the benchmark's give the active return, unless some of the capital is not in assets.
    is_invested = stated.net == 1 and not stated.max_cash
    needs_benchmark = lowered.benchmark is not None and (not is_invested or stated.lot is not None)
    if not _needs_slack(lowered) and not needs_benchmark:
        return fully_invested_mandate(lowered)
    check_arithmetic(stated, sells_short=shorting is not None)
    _check_short_legs(lowered)
    if not _needs_slack(lowered):
        legs = _legs(np.zeros(len(stated), bool), has_benchmark=True, scale=2.0)
        fees = stated.fees and legs.total(stated.fees).times(1 / legs.scale)
        return _in_legs(lowered, legs, (), stated.max_cash / legs.scale, fees)
    return _with_slack(lowered, needs_benchmark, is_fully_invested=is_invested and not needs_benchmark)


def _check_short_legs(lowered: Lowered) -> None:
    """A rule on trades can keep a position short, which needs a column for that."""
    stated = lowered.mandate
    for limit in stated.limits:
        if limit.box is not None and lowered.shorting is not None:
            is_stuck = (limit.box.high < 0) & ~lowered.shorting.allowed
            if names := list(compress(stated.names, is_stuck)):
                cause = f"{limit.name} keeps {listed(names)} short, which long_only or required forbids"
                raise impossible(cause, "Loosen one of these")


def mandate_with_net_row(lowered: Lowered) -> Mandate:
    """Return a restatement that nowhere uses what the weights add up to, so that this limit has its own multiplier."""
    return _with_slack(lowered, lowered.benchmark is not None, is_fully_invested=False)


def _with_slack(lowered: Lowered, needs_benchmark: bool, is_fully_invested: bool) -> Mandate:
    stated = lowered.mandate
    shorting = lowered.shorting
    # A power of two changes no digit. It leaves room to pass max_short, so that a conflict report can do without that.
    most_short = 0 if shorting is None else shorting.most
    scale = 2.0 ** math.ceil(math.log2(1 + max(stated.net, 1) + 2 * most_short + needs_benchmark))
    shortable = np.zeros(len(stated), bool) if shorting is None else shorting.allowed
    legs = _legs(shortable, needs_benchmark, scale, has_slack=True)
    legs = legs._replace(is_fully_invested=is_fully_invested)
    net = Row(legs.total(Total(np.ones(len(stated)))), stated.net - stated.most_uninvested, stated.net)
    own_limits: tuple[Limit, ...] = (Limit("", row=net, label="net"),)
    if shorting is not None:
        own_limits = (
            Limit(shorting.name, row=Row(Total(scale * legs.is_short), high=shorting.most), label="max_short"),
            *own_limits,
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
    owner = np.r_[np.arange(size), np.flatnonzero(np.r_[shortable, has_benchmark, has_slack])]
    factor = np.where(np.arange(len(owner)) < size, scale, np.where(owner <= size, -scale, 0.0))
    return Legs(size, owner, factor)


def _names(stated: Mandate, legs: Legs) -> tuple[str, ...]:
    names = (*stated.names, _BENCHMARK, _SPARE)
    return tuple(names[owner] for owner in legs.owner.tolist())


def _in_legs(lowered: Lowered, legs: Legs, own_limits: tuple[Limit, ...], cash: float, fees: Total | None) -> Mandate:
    stated = lowered.mandate
    cap = np.where(legs.is_slack, 1, 1 / legs.scale)
    sizes = Limit("", floor=cap * legs.is_benchmark, cap=cap, required=~legs.is_asset)
    eligible = stated.eligible
    if lowered.shorting is not None and any(limit.short_cap is not None for limit in stated.limits):
        eligible = eligible | lowered.shorting.allowed  # a lot may fit under the short cap alone
    of_assets = _with_fees_in_a_row(stated) if legs.is_slack.any() else stated.limits
    limits = (*own_limits, *(_limit(limit, legs, eligible) for limit in of_assets), sizes)
    holdings = None if stated.holdings is None else legs.amounts(stated.holdings)
    return Mandate(_names(stated, legs), _net_return(lowered, legs), limits, cash, fees, legs, holdings=holdings)


def _with_fees_in_a_row(stated: Mandate) -> tuple[Limit, ...]:
    """Beside a slack column the budget says nothing, so the lots carry the row that pays their fees."""
    if stated.fees is None:
        return stated.limits
    spent = Row(stated.fees.plus(1), stated.net - stated.max_cash, stated.net)
    return tuple(limit if limit.lot is None else replace(limit, row=spent) for limit in stated.limits)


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

    cap = sizes(limit.cap, 1)
    if (short_cap := sizes(limit.short_cap, 1)) is not None:
        cap = np.where(legs.is_short, short_cap, 1 if cap is None else cap)
    return Limit(
        limit.name,
        floor=sizes(limit.floor, 0),
        cap=cap,
        lot=sizes(limit.lot, np.where(legs.is_slack, _slack_lot(legs), 1 / legs.scale)),
        keeps_odd_lots=limit.keeps_odd_lots,
        required=None if limit.required is None else legs.of_owners(limit.required) & ~legs.is_short,
        box=limit.box and legs.box(limit.box),
        min_trade=sizes(limit.min_trade, 0),
        row=limit.row and replace(limit.row, total=legs.total(limit.row.total)),
        count=limit.count and _count(limit.count, legs, eligible),
        label=limit.label,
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
