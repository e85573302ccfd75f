"""The convex region that is left when some assets are in, some are out, and the others are still open."""

from typing import TypeAlias

import numpy as np
from jaxtyping import Int8

from jaxport.arrays import ByAsset
from jaxport.problem.mandate import Mandate
from jaxport.problem.pieces import Pieces, pieces_of
from jaxport.solver.kernels.nodes import IN, OPEN, OUT
from jaxport.solver.scenarios.region import Region, region_of
from jaxport.solver.tolerances import DUST

Status: TypeAlias = Int8[np.ndarray, " N"]


class Choices:
    """An open asset has no buy-in. In a count it is at most weight / floor, and at least weight / cap."""

    def __init__(self, mandate: Mandate) -> None:
        self._mandate, self._pieces = mandate, pieces_of(mandate)
        sets = [(mandate.eligible, mandate.min_assets, mandate.count_range[1]), *(x[:3] for x in mandate.counts)]
        members, self._fewest, self._most = (np.array(column) for column in zip(*sets))
        self._members = members & mandate.eligible
        self.root: Status = np.where(mandate.required, IN, np.where(mandate.eligible, OPEN, OUT)).astype(np.int8)
        is_short = self._fewest > (self._members & mandate.required).sum(1)
        is_short[0] &= mandate.min_assets > 1
        if is_short.any():
            self._pieces = _with_least_counts(self._pieces, self._members[is_short], self._fewest[is_short])

    def implied(self, status: Status) -> Status | None:
        """With the choices that the counts leave no room for made too. None if they cannot be kept."""
        rivals = self._mandate.rivals
        while True:
            if rivals is not None:
                if self._mandate.crossed(status == IN).any():
                    return None
                status = np.where((status[rivals] == IN) & (rivals >= 0), OUT, status).astype(np.int8)
            is_open, held = self._members & (status == OPEN), (self._members & (status == IN)).sum(1)
            possible = held + is_open.sum(1)
            if (held > self._most).any() or (possible < self._fewest).any():
                return None
            barred, needed = is_open[held == self._most].any(0), is_open[possible == self._fewest].any(0)
            if not (barred.any() or needed.any()):
                return status if (status != OUT).any() else None
            status = np.where(barred, OUT, np.where(needed, IN, status)).astype(np.int8)

    def region(self, status: Status, target: float) -> Region:
        assets = np.flatnonzero(status != OUT)
        region, is_open = region_of(self._pieces, assets, target), status[assets] == OPEN
        region.lower[is_open] = 0
        # The open assets of a set take up places by at least weight / cap.
        takes = self._members[:, assets] * is_open / self._mandate.cap[assets]
        room, steepest = self._most - (self._members & (status == IN)).sum(1), takes.max(1)
        binds = (steepest > room) & ((takes > 0).sum(1) > room)
        if not binds.any():
            return region
        return region.adding((takes[binds].T / steepest[binds])[:, None], -np.inf, room[binds] / steepest[binds])

    def to_branch_on(self, status: Status, weights: ByAsset) -> int | None:
        """The largest open holding that is in a set of too many, or else on both sides, or under its buy-in."""
        held = weights > DUST
        is_crowded = self._members[(self._members & held).sum(1) > self._most].any(0)
        for suspect in (is_crowded, self._mandate.crossed(held), weights < self._mandate.floor - DUST):
            if (candidates := suspect & held & (status == OPEN)).any():
                return int((weights * candidates).argmax())
        return None


def _with_least_counts(pieces: Pieces, members: np.ndarray, fewest: np.ndarray) -> Pieces:
    """A new first piece runs up to the floor. How much of it is filled counts towards the fewest of each set."""
    floor = pieces.lower[:, :1]
    lower, upper = np.c_[floor, 0 * pieces.lower], np.c_[floor, pieces.upper - pieces.lower]
    counts = members.T / np.where(floor > 0, floor, np.inf)
    steepest = np.maximum(counts.max(0), 1)
    count_rows = np.zeros((*lower.shape, len(fewest)))
    count_rows[:, 0] = counts / steepest
    return pieces._replace(
        lower=lower,
        upper=upper,
        rows=np.concatenate([np.concatenate([pieces.rows[:, :1], pieces.rows], 1), count_rows], 2),
        row_low=np.r_[pieces.row_low, fewest / steepest],
        row_high=np.r_[pieces.row_high, np.full(len(fewest), np.inf)],
    )
