"""Whole-lot portfolios of low variance near a given one, by sphere decoding on its support and on nearby ones."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxport.arrays import AssetMask, ByAsset, Indices, SquareMatrix, Weights
from jaxport.market.covariance import Covariance, DenseCovariance
from jaxport.problem.limits import Total
from jaxport.problem.mandate import Mandate
from jaxport.solver import settings
from jaxport.solver.convex.active_set import Point, Program, minimise
from jaxport.solver.lots.beam_search import Loss, return_unit, violations
from jaxport.solver.lots.fees import shares_after_fees
from jaxport.solver.lots.lattice import Box, decode, ellipsoid
from jaxport.solver.tolerances import LEAST_LATTICE_GAP, LOTS_IMPROVEMENT
from jaxport.tolerances import NEVER_ZERO, WHOLE_COUNT


class _Range(NamedTuple):
    low: ByAsset
    high: ByAsset


def improve_by_decoding(
    mandate: Mandate,
    covariance: Covariance,
    best: ByAsset,
    continuous: ByAsset,
    target: float,
    loss: Loss,
    effort: float,
) -> ByAsset:
    """Return whole lots that are at least as good as `best`, from near the `continuous` weights that it rounds."""
    if np.count_nonzero(continuous) > settings.MOST_DECODED_HOLDINGS:
        return best
    assets = _promising_assets(mandate, covariance, (best > 0) | (continuous > 0), continuous)
    restricted = mandate.among(assets)
    block = covariance.block(assets)
    block /= block.diagonal().mean() or 1
    ranked = best[None, assets]
    centre = continuous[assets]
    tried = np.zeros((0, len(assets)), bool)
    for _ in range(max(1, round(settings.DECODINGS * effort))):
        tried = np.vstack([tried, centre > 0])
        trials = np.vstack([ranked, _candidates(restricted, block, centre, target, ranked[0] @ block @ ranked[0])])
        losses = loss(shares_after_fees(restricted, trials), assets)
        losses[0] *= 1 - LOTS_IMPROVEMENT
        order = np.lexsort((losses, violations(restricted, trials, target, return_unit(mandate))))
        ranked = trials[order[: settings.DECODED_PORTFOLIOS_KEPT]]
        is_new = ((ranked > 0)[:, None] != tried).any(2).all(1) & ranked.any(1)
        if not is_new.any():
            break
        centre = ranked[is_new.argmax()]
    improved = np.zeros(len(best))
    improved[assets] = ranked[0]
    return improved


def _promising_assets(mandate: Mandate, covariance: Covariance, is_held: AssetMask, weights: ByAsset) -> Indices:
    """Return the held assets, and the others whose covariance with the portfolio is least for their mean."""
    held = np.flatnonzero(is_held | mandate.required)
    gradient = covariance.times_sparse(weights[held], held)
    means = mandate.net_return.slope
    _, for_a_unit_of_mean = np.linalg.lstsq(np.c_[np.ones(len(held)), means[held]], gradient[held], rcond=None)[0]
    others = np.setdiff1d(np.flatnonzero(mandate.eligible), held)
    ranked = others[np.argsort((gradient - for_a_unit_of_mean * means)[others], kind="stable")]
    return np.r_[held, ranked[: settings.DECODING_ASSETS]]


def _candidates(mandate: Mandate, covariance: SquareMatrix, weights: ByAsset, target: float, to_beat: float) -> Weights:
    """Return candidates for a variance under `to_beat`, which the caller must check against the limits.

    The covariance and `to_beat` are scaled to about 1.
    """
    sides = _same_sides(mandate, weights)
    program = _linearised(mandate, covariance, weights, target, sides)
    point = minimise(program, Point(weights, np.zeros(len(program.rows))))
    supports = _supports(mandate, point.x, program.reduced_costs(point), np.flatnonzero(weights), sides)
    gap = max(to_beat - point.x @ covariance @ point.x, LEAST_LATTICE_GAP * to_beat, NEVER_ZERO)
    shape = ellipsoid(
        covariance, program.rows, program.row_low, program.row_high, program.rows @ point.x, point.multipliers, gap
    )
    is_wide = np.count_nonzero(weights) > settings.MOST_HOLDINGS_WITH_NEIGHBOURS
    # The given support has a beam to itself, since the others look better than they are while no bound has been met.
    parts = [supports[:1]] if is_wide else [supports[:1], supports[1:]]
    lot = mandate.lot
    assert lot is not None
    # A breakpoint lies between two counts, and both are tried.
    box = Box(
        lot, *(np.floor(end / lot + WHOLE_COUNT) for end in (sides.low, np.minimum(sides.high + lot, mandate.cap)))
    )
    return np.vstack([decode(shape, box, part, settings.DECODING_BEAM_WIDTH) for part in parts])


def _same_sides(mandate: Mandate, weights: ByAsset) -> _Range:
    """Return the bounds of holdings that stay on the same side of every breakpoint as these weights."""
    low = mandate.floor
    high = mandate.cap
    for breakpoint in mandate.breakpoints:
        within = np.clip(breakpoint, low, high)
        low = np.where(weights < breakpoint, low, within)
        high = np.where(weights < breakpoint, within, high)
    return _Range(low, high)


def _linearised(mandate: Mandate, covariance: SquareMatrix, weights: ByAsset, target: float, sides: _Range) -> Program:
    """Return the QP among the assets of these weights, with each kink straightened on the side that they are on."""
    spent = Total(np.ones(len(mandate))) if mandate.fees is None else mandate.fees.plus(1)
    totals = [*(row.total for row in mandate.rows), spent, mandate.net_return]
    rows = []
    offsets = []
    limits = [*((row.low, row.high) for row in mandate.rows), (1 - mandate.max_cash, 1), (target, np.inf)]
    for total in totals:
        slope = total.slope + (
            0 if total.kink is None else total.kink.coefficient * np.where(weights < total.kink.breakpoint, -1, 1)
        )
        rows.append(slope / total.steepness)
        offsets.append(total(weights) - slope @ weights)
    low, high = (np.array(limits).T - offsets) / [total.steepness for total in totals]
    held = weights > 0
    size = len(weights)
    bounds = sides.low * held, sides.high * held
    return Program(
        DenseCovariance(covariance), 1.0, np.arange(size), np.zeros(size), *bounds, np.array(rows), low, high
    )


def _supports(
    mandate: Mandate, weights: ByAsset, reduced_costs: ByAsset, held: Indices, sides: _Range
) -> Int[np.ndarray, "S K"]:
    """Return nearby supports, each in the order of decoding: first the weights nearest a bound. An empty slot is N."""
    assert mandate.lot is not None
    empty = len(mandate)
    room = np.minimum(weights - sides.low, sides.high - weights) / mandate.lot
    outside = np.setdiff1d(np.flatnonzero(mandate.eligible), held)
    entrants = np.r_[empty, outside[np.argsort(reduced_costs[outside], kind="stable")[: settings.DECODING_ENTRANTS]]]
    optional = held[~mandate.required[held]]
    leavers = np.r_[empty, optional[np.argsort(weights[optional], kind="stable")[: settings.DECODING_LEAVERS]]]
    ordered = held[np.argsort(room[held], kind="stable")]
    supports = np.array([[new, *np.where(ordered == old, empty, ordered)] for new in entrants for old in leavers])
    counts = (supports < empty).sum(1)
    return supports[(counts >= mandate.count_range[0]) & (counts <= mandate.count_range[1])]
