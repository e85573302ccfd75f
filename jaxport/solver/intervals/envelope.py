"""The convex region round a domain: a weight may lie between its intervals, and a row becomes its envelope.

An upper limit gets the greatest convex function under what each weight adds to the row, and a lower limit the least
concave one over it. So a trade counts by the share that it is of the largest possible.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxport.arrays import Indices
from jaxport.problem.interval_form import IntervalForm
from jaxport.problem.pieces import BUDGET_ROW, RETURN_ROW
from jaxport.solver.convex.regions import Region
from jaxport.solver.intervals.domain import Domain
from jaxport.solver.tolerances import NO_CHANGE


class Envelope(NamedTuple):
    """A region in the mandate's columns, and where its rows come from."""

    region: Region
    sources: Indices  # each row's place among those of the intervals
    units: Float[np.ndarray, " R"]  # that it was divided by

    def multipliers(self, of_region: Float[np.ndarray, " R"], count: int) -> Float[np.ndarray, " M"]:
        """Return the region's multipliers as those of this many rows of the intervals."""
        return np.bincount(self.sources, of_region / self.units, count)


def envelope_of(form: IntervalForm, domain: Domain, target: float) -> Envelope:
    table = form.table
    first = table.return_row
    varying, signs = _limited_sides(form, domain)
    legs = [_leg(form, domain, varying, signs, *side) for side in form.columns.sides]
    columns, places, values, exposures = legs[0] if len(legs) == 1 else _side_by_side(legs)

    # The first piece runs up to the least weight, and is fixed.
    lower = np.zeros_like(places)
    lower[0] = places[0]
    upper = places.copy()
    upper[1:] -= places[:-1]
    rows = np.zeros((first + len(varying), *places.shape))
    rows[:first] = exposures[:, None]
    rows[first:, 1:] = signs[:, None, None] * _envelope_slopes(places, values)
    for piece in range(len(places) - 1, 1, -1):
        is_straight = (abs(rows[first:, piece] - rows[first:, piece - 1]) <= NO_CHANGE).all(0)
        upper[piece - 1] += upper[piece] * is_straight
        upper[piece] *= ~is_straight

    sources = np.concatenate([np.arange(first), first + varying])
    at_start = signs * values[:, 0].sum(1)
    row_low = table.row_low_at(target)[sources]
    row_high = table.row_high[sources]
    row_low[first:] = np.where(signs < 0, row_low[first:] - at_start, -np.inf)
    row_high[first:] = np.where(signs > 0, row_high[first:] - at_start, np.inf)
    order = [BUDGET_ROW, first, *range(RETURN_ROW, first), *range(first + 1, len(sources))]
    units = abs(rows[order]).max((1, 2), initial=1)
    region = Region(columns, lower.T, upper.T, rows[order].T / units, row_low[order] / units, row_high[order] / units)
    return Envelope(region, sources[order], units)


def _limited_sides(form: IntervalForm, domain: Domain) -> tuple[Indices, np.ndarray]:
    """Return each varying row once for each limit that can bind, with 1 for an upper one. The return is first."""
    table = form.table
    can_pass = np.isfinite([table.row_low, table.row_high])[:, table.return_row :]
    can_pass[0, 0] = True
    can_pass[:, -table.n_counts :] = table.counts_that_can_break(domain.allowed)
    is_upper, varying = np.nonzero(can_pass)
    return varying, 2.0 * is_upper - 1


class _Leg(NamedTuple):
    """The corners of A columns' rows, by rising weight. A place may repeat, and then has the same values."""

    columns: Indices
    places: Float[np.ndarray, "P A"]
    values: Float[np.ndarray, "V P A"]  # turned round for a lower limit
    exposures: Float[np.ndarray, "L A"]


def _leg(form: IntervalForm, domain: Domain, varying: Indices, signs: np.ndarray, columns: Indices, sign: int) -> _Leg:
    """Return one side's corners. Any interval that is not on that side stands for a weight of zero there."""
    table = form.table
    is_on_side = domain.allowed & (sign * (domain.low + domain.high) > 0)
    assets = np.flatnonzero(is_on_side.any(0))
    ends = np.array([domain.low, domain.high]) * is_on_side
    values = table.slopes[varying, None] * ends + table.intercepts[varying, None] * is_on_side
    values = signs[:, None, None] * values.reshape(len(varying), -1, len(columns))[..., assets]
    places = np.where(domain.allowed, abs(ends), np.inf).reshape(-1, len(columns))[:, assets]

    ranked = np.sort(places, axis=0)
    ranked[1:][ranked[1:] == ranked[:-1]] = np.inf
    ranked = np.sort(ranked, axis=0)[: np.isfinite(ranked).sum(0).max(initial=1)]
    ranked = np.maximum.accumulate(np.where(np.isfinite(ranked), ranked, 0))
    least = np.where(ranked[:, None] == places, values[:, None], np.inf).min(2)
    return _Leg(columns[assets], ranked, least, sign * table.exposures[:, assets])


def _side_by_side(legs: list[_Leg]) -> _Leg:
    """Join the long and the short side. The one with fewer corners repeats its last."""
    count = max(len(leg.places) for leg in legs)
    picks = (np.minimum(np.arange(count), len(leg.places) - 1) for leg in legs)
    legs = [leg._replace(places=leg.places[pick], values=leg.values[:, pick]) for leg, pick in zip(legs, picks)]
    return _Leg(*(np.concatenate(parts, -1) for parts in zip(*legs)))


def _envelope_slopes(
    places: Float[np.ndarray, "P A"], values: Float[np.ndarray, "V P A"]
) -> Float[np.ndarray, "V P-1 A"]:
    """Return the convex envelope's slope after each corner.

    As in isotonic regression, it is the greatest, over the corners up to there, of the least chord to a later one.
    """
    slopes = np.zeros_like(values[:, 1:])
    for piece in range(len(places) - 1):
        runs = places[None, piece + 1 :] - places[: piece + 1, None]
        rises = values[:, None, piece + 1 :] - values[:, : piece + 1, None]
        slopes[:, piece] = (rises / np.where(runs > 0, runs, np.inf)).min(2).max(1)
    return slopes * (places[1:] > places[:-1])
