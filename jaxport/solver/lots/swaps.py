"""Swaps of one holding or trade for another that look better in whole lots than they do in any amounts."""

import numpy as np
from jaxtyping import Float

from jaxport.problem.interval_form import Choice, SignedWeights
from jaxport.problem.intervals import of_choice
from jaxport.solver import settings
from jaxport.solver.intervals.relaxation import IntervalRelaxation, NodeSolution
from jaxport.solver.tolerances import LEAST_CURVATURE


def promising_swaps(
    relaxation: IntervalRelaxation,
    choice: Choice,
    solution: NodeSolution,
    rounded: SignedWeights,
    risk_tolerance: float,
) -> list[Choice]:
    """Return a few choices near this one, the likeliest to lower the variance first.

    The estimates are those of a QP's sensitivity, with the other weights free to adjust. But an entrant must take whole
    lots, and an asset that goes back to its rest takes its rounding error with it.
    """
    form = relaxation.form
    table = form.table
    instance = relaxation.instance
    assert form.lot is not None
    resting = table.resting_intervals
    rest = table.rest
    multipliers = solution.multipliers - 2 * risk_tolerance * (np.arange(len(table.row_low)) == table.return_row)
    slopes, intercepts = table.priced(multipliers)
    at_rest = slopes * rest + intercepts
    jumps = at_rest - of_choice(at_rest, choice)
    slopes += solution.gradient

    free = np.flatnonzero(~of_choice(table.is_point, choice))
    rows = table.terms(choice)[0][solution.multipliers != 0]
    covariances = instance.covariance.block(form.columns.long[free], form.columns.long) / instance.variance.scale
    columns = np.r_[covariances, rows]
    inverse = np.linalg.pinv(np.c_[columns[:, free], np.r_[rows[:, free].T, np.zeros((len(rows), len(rows)))]])
    variances = instance.covariance.diagonal()[form.columns.long] / instance.variance.scale
    curvature = np.maximum(variances - (columns * (inverse @ columns)).sum(0), LEAST_CURVATURE)
    trades = (np.rint((rest - slopes / (2 * curvature)) / form.lot) * form.lot).clip(table.low, table.high) - rest
    may_enter = table.allowed & (choice == resting) & (np.arange(len(slopes))[:, None] != resting)
    entries = np.where(may_enter, (slopes + curvature * trades) * trades + jumps, np.inf)

    stiffness = 1 / np.maximum(inverse.diagonal()[: len(free)], LEAST_CURVATURE)
    to_rest, to_lots = ((weights - solution.weights)[free] for weights in (rest, rounded))
    exits = stiffness * (to_rest**2 - to_lots**2) + of_choice(slopes, choice)[free] * (to_rest - to_lots)
    exits = np.where(of_choice(table.allowed, resting)[free], exits + of_choice(jumps, resting)[free], np.inf)

    swaps = []
    for leaver, leaving in _least(exits):
        for entrant, entering in _least(entries.ravel()):
            swapped = choice.copy()
            swapped[free[leaver]] = resting[free[leaver]]
            intervals, assets = np.unravel_index(entrant, entries.shape)
            swapped[assets] = intervals
            counts = of_choice(table.intercepts[-table.n_counts :], swapped).sum(1)
            is_allowed = (counts == counts.clip(table.row_low[-len(counts) :], table.row_high[-len(counts) :])).all()
            if is_allowed and (swapped != choice).any():
                swaps.append((leaving + entering, swapped))
    return [swapped for _, swapped in sorted(swaps, key=lambda swap: swap[0])[: settings.SWAPS_IN_LOTS]]


def _least(estimates: Float[np.ndarray, " K"]) -> list[tuple[np.ndarray, float]]:
    """Return the places of the few least estimates, each alone in an array, and then no place at no cost."""
    places = [place for place in np.argsort(estimates)[: settings.SWAPS_IN_LOTS] if np.isfinite(estimates[place])]
    return [*((np.array([place]), float(estimates[place])) for place in places), (np.zeros(0, int), 0.0)]
