"""Conflicts among groups that adding up their limits shows."""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from jaxport.arrays import AssetMask
from jaxport.checks import percent
from jaxport.errors import listed
from jaxport.problem.limits import Limit
from jaxport.problem.mandate import Mandate
from jaxport.tolerances import FEASIBLE

Conflict: TypeAlias = tuple[str, str]  # the cause and the fix


class _Group(NamedTuple):
    """A limit on the plain sum of some weights, and on how many of them are held."""

    name: str
    members: AssetMask  # that can be held
    low: float
    high: float
    fewest: int
    most: int


def group_conflict(mandate: Mandate) -> Conflict | None:
    groups = [group for limit in mandate.limits if (group := _group_of(limit, mandate)) is not None]
    with_floors = [group for group in groups if group.low > 0 or group.fewest > 0]
    with_caps = [group for group in groups if group.high < 1 or group.most < group.members.sum()]
    conflicts = [
        *(_floors_too_high(family, mandate) for family in _disjoint_families(with_floors)),
        *(_caps_too_low(family, mandate) for family in _disjoint_families(with_caps)),
        *(_out_of_reach(group, mandate) for group in with_floors if group.members.any()),
    ]
    return next(filter(None, conflicts), None)


def _group_of(limit: Limit, mandate: Mandate) -> _Group | None:
    if limit.row is None or limit.count is None or (members := limit.row.total.members) is None:
        return None
    name = limit.name if limit.group is None else repr(limit.group)

    return _Group(name, members & mandate.eligible, limit.row.low, limit.row.high, limit.count.fewest, limit.count.most)


def _disjoint_families(groups: list[_Group]) -> Iterator[list[_Group]]:
    """Return groups that share no asset, such as the sectors and then the countries.

    Each group is in at least one family.
    """
    placed: set[int] = set()
    for first in range(len(groups)):
        if first not in placed:
            family = []
            covered = np.zeros_like(groups[first].members)
            for index in (*range(first, len(groups)), *range(first)):
                if not (covered & groups[index].members).any():
                    family.append(groups[index])
                    covered |= groups[index].members
                    placed.add(index)
            yield family


def _named(family: list[_Group]) -> str:
    names = listed((group.name for group in family), 3)
    return f"group {names}" if len(family) == 1 else f"{len(family)} groups with no asset in common: {names}"


def _floors_too_high(family: list[_Group], mandate: Mandate) -> Conflict | None:
    if (floors := sum(group.low for group in family)) > 1 + FEASIBLE:
        return f"the floors add up to {percent(floors)} ({_named(family)})", "Lower the groups' min_weight"
    # A floor on the weight needs at least one holding.
    counts = [max(group.fewest, int(group.low > 0)) for group in family]
    if sum(counts) > mandate.max_assets:
        cause = f"the groups need {sum(counts)} assets, more than max_assets {mandate.max_assets} ({_named(family)})"
        return cause, "Raise max_assets, or ask less of the groups"
    needs = (max(group.low, np.sort(mandate.floor[group.members])[:n].sum()) for group, n in zip(family, counts))
    if (needed := sum(needs)) > 1 + FEASIBLE:
        cause = f"the floors and the buy-ins of their holdings add up to {percent(needed)} ({_named(family)})"
        return cause, "Lower min_weight, or ask less of the groups"
    return None


def _most_weight(members: AssetMask, count: int, mandate: Mandate) -> float:
    return float(np.sort(mandate.cap[members])[::-1][: min(count, mandate.max_assets)].sum())


def _caps_too_low(family: list[_Group], mandate: Mandate) -> Conflict | None:
    others = mandate.eligible & ~np.any([group.members for group in family], axis=0)
    needed = 1 - mandate.most_uninvested - FEASIBLE
    outside = _most_weight(others, len(mandate), mandate)
    rest = f", and the other assets can take only {percent(outside)}" if others.any() else ""
    if (caps := sum(group.high for group in family)) + outside < needed:
        return f"the caps add up to {percent(caps)}{rest} ({_named(family)})", "Raise the groups' max_weight"
    reach = sum(min(group.high, _most_weight(group.members, group.most, mandate)) for group in family)
    if reach + outside < needed:
        cause = (
            f"within their limits and their assets' caps, the groups reach {percent(reach)}{rest} ({_named(family)})"
        )
        return cause, "Raise max_weight, or the groups' max_weight or max_assets"
    if (room := sum(min(group.most, group.members.sum()) for group in family) + others.sum()) < mandate.min_assets:
        cause = f"the groups leave room for {room} assets, but min_assets is {mandate.min_assets} ({_named(family)})"
        return cause, "Lower min_assets, or raise the groups' max_assets"
    return None


def _out_of_reach(group: _Group, mandate: Mandate) -> Conflict | None:
    if group.fewest > group.members.sum():
        cause = f"group {group.name} needs {group.fewest} assets, but only {group.members.sum()} of its own can be held"
        return cause, "Lower its min_assets, or give it more assets"
    if (reach := _most_weight(group.members, group.most, mandate)) < group.low - FEASIBLE:
        cause = f"group {group.name} needs {percent(group.low)}, but its assets can take only {percent(reach)}"
        return cause, "Lower its min_weight, raise max_weight, or give it more assets"
    return None
