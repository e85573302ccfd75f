"""What a tabu search starts from: the incumbents, initial supports and a candidate list for each target."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxport.arrays import ByAsset, ByTarget, Weights, WeightsByTarget
from jaxport.kernels.conversions import numbered, to_slots
from jaxport.kernels.slots import HostPortfolios, Portfolios
from jaxport.problem.mandate import Mandate
from jaxport.solver import settings
from jaxport.solver.heuristics import first_within_sets


class Start(NamedTuple):
    """What is known of each target before the search. Targets are in rising order."""

    incumbents: HostPortfolios  # (T, K): the best feasible portfolio known that reaches the target
    values: ByTarget  # their risks, in the kernel's units
    lower_bounds: ByTarget  # a target is closed once its value is no higher
    initial_supports: HostPortfolios  # (T, CANDIDATES, K): supports to try first
    candidate_list: Int[np.ndarray, "T F"]  # the numbers of promising assets, best first
    required: Bool[np.ndarray, " N+1"]


def start_of(
    mandate: Mandate,
    width: int,
    incumbents: WeightsByTarget,
    values: ByTarget,
    lower_bounds: ByTarget,
    relaxed_weights: WeightsByTarget,
    scores: Sequence[WeightsByTarget],
) -> Start:
    """Lay out the start of a search with `width` slots.

    `relaxed_weights` are good weights that need not be feasible. Each of the `scores` ranks the assets, the most
    trusted first.
    """
    rankings = np.stack([np.argsort(-np.where(mandate.required, np.inf, x), axis=1, kind="stable") for x in scores], 1)
    ranked = np.argsort(np.argsort(rankings).min(1), kind="stable")[:, : mandate.eligible.sum()]  # by the best place
    rankings = rankings[:, :, : mandate.eligible.sum()]
    assets = np.array(
        [_initial_supports(mandate, width, relaxed, own) for relaxed, own in zip(relaxed_weights, rankings)]
    )
    likely_weights = numbered(np.maximum(relaxed_weights, mandate.floor).T).T
    weights = np.take_along_axis(likely_weights[:, None], assets, 2)
    in_slots = to_slots(incumbents, width)
    assets[:, -1], weights[:, -1] = in_slots
    candidate_list = (ranked[:, : settings.CANDIDATE_LIST_EACH_SLOT * width + settings.CANDIDATE_LIST_MORE] + 1).astype(
        np.int32
    )
    return Start(
        in_slots, values, lower_bounds, Portfolios(assets, weights), candidate_list, numbered(mandate.required)
    )


def _initial_supports(
    mandate: Mandate, width: int, relaxed: ByAsset, rankings: Int[np.ndarray, "rankings N"]
) -> Int[np.ndarray, "C K"]:
    """Round the relaxed weights to supports of several sizes, by asset number. The last is left for the incumbent.

    A support of the same size as the first would repeat it, and so follows another ranking.
    """
    supports = np.zeros((settings.CANDIDATES, width), np.int32)
    counts = [((relaxed > share * mandate.floor) | mandate.required).sum() for share in settings.INITIAL_SUPPORT_SHARES]
    counts = list(np.clip(counts, mandate.count_range[0], width))
    for row, count in enumerate(counts):
        ranked = rankings[-1 if row not in (0, settings.INITIAL_SUPPORT_FOR_RETURN) and count == counts[0] else 0]
        chosen = first_within_sets(mandate, ranked, count)[:width]
        if row == settings.INITIAL_SUPPORT_FOR_RETURN:
            highest_mean = np.where(mandate.eligible, mandate.net_return.slope, -np.inf).argmax()
            if highest_mean not in chosen and not mandate.required[chosen[-1]]:
                chosen = np.r_[chosen[:-1], highest_mean]
        supports[row, : len(chosen)] = chosen + 1
    return supports


def slots_for(mandate: Mandate, relaxed_weights: Weights, incumbents: Weights) -> int:
    """Return enough slots for the largest likely support and some more, up to the cardinality limit."""
    forced = sum(part.fewest for part in mandate.counts) + mandate.required.sum()
    likely = (relaxed_weights > mandate.floor / 4).sum(1).max() + forced
    needed = max(likely, (incumbents != 0).sum(1).max())
    step = settings.FREE_COUNT_SLOT_STEP
    wanted = settings.SPARE_SLOT_FACTOR * needed + settings.SPARE_SLOTS
    return int(min(mandate.count_range[1], step * np.ceil(wanted / step)))
