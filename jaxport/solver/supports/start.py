"""What a support search starts from."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Int

from jaxport.arrays import ByAsset, ByTarget, Indices, Weights, WeightsByTarget
from jaxport.kernels.numbering import numbered, to_slots
from jaxport.kernels.slots import HostPortfolios, Portfolios
from jaxport.kernels.tolerances import HUGE
from jaxport.problem.mandate import Mandate
from jaxport.runtime.padding import padded, padded_size
from jaxport.solver.kernels.supports import Counts
from jaxport.tolerances import FEASIBLE, WHOLE_COUNT

# Each round, a walker tries this many supports near its own, and this many from other targets.
OWN, BORROWED = 4, 2
CANDIDATES = OWN + BORROWED

# A target's first candidates are its incumbent, and one seed for each of these. A seed holds as many assets as have
# more than this share of their buy-in in the guide.
_SEED_SHARES = (0.5, 0, 1, 0.5, 2)
# This seed also holds the asset of highest mean, for when cutting the guide down loses too much return.
_SEED_FOR_RETURN = 3
_FEWEST_SETS = 2


class Start(NamedTuple):
    """What is known of each target before the search. Targets are in rising order."""

    incumbents: HostPortfolios  # (T, K): the best feasible portfolio known that reaches the target
    values: ByTarget  # their risks, in the kernel's units
    lower_bounds: ByTarget  # a target is closed once its value is no higher
    seeds: HostPortfolios  # (T, CANDIDATES, K): supports to try first
    favourites: Int[np.ndarray, "T F"]  # the numbers of promising assets, best first
    required: Bool[np.ndarray, " N+1"]


def start_of(
    mandate: Mandate,
    width: int,
    incumbents: WeightsByTarget,
    values: ByTarget,
    lower_bounds: ByTarget,
    guides: WeightsByTarget,
    merits: Sequence[WeightsByTarget],
) -> Start:
    """`guides` are good weights that need not be feasible, such as the relaxation's.

    Each of the `merits` ranks the assets. The first is the most trusted.
    """
    rankings = np.stack([np.argsort(-np.where(mandate.required, np.inf, x), axis=1, kind="stable") for x in merits], 1)
    ranked = np.argsort(np.argsort(rankings).min(1), kind="stable")[:, : mandate.eligible.sum()]  # by the best place
    rankings = rankings[:, :, : mandate.eligible.sum()]
    assets = np.array([_seed_supports(mandate, width, guide, orders) for guide, orders in zip(guides, rankings)])
    likely_weights = numbered(np.maximum(guides, mandate.floor).T).T
    weights = np.take_along_axis(likely_weights[:, None], assets, 2)
    in_slots = to_slots(incumbents, width)
    assets[:, -1], weights[:, -1] = in_slots
    favourites = (ranked[:, : 3 * width + 24] + 1).astype(np.int32)
    return Start(in_slots, values, lower_bounds, Portfolios(assets, weights), favourites, numbered(mandate.required))


def _seed_supports(
    mandate: Mandate, width: int, guide: ByAsset, rankings: Int[np.ndarray, "merits N"]
) -> Int[np.ndarray, "C K"]:
    """The guide cut down in several ways, by asset number. The last row is left for the incumbent.

    A seed of the same count as the first would repeat it, and so follows another ranking.
    """
    supports = np.zeros((CANDIDATES, width), np.int32)
    counts = [((guide > share * mandate.floor) | mandate.required).sum() for share in _SEED_SHARES]
    counts = list(np.clip(counts, mandate.count_range[0], width))
    for seed, count in enumerate(counts):
        ranked = rankings[-1 if seed not in (0, _SEED_FOR_RETURN) and count == counts[0] else 0]
        chosen = first_within_sets(mandate, ranked, count)[:width]
        if seed == _SEED_FOR_RETURN:
            highest_mean = np.where(mandate.eligible, mandate.net_return.slope, -np.inf).argmax()
            if highest_mean not in chosen and not mandate.required[chosen[-1]]:
                chosen = np.r_[chosen[:-1], highest_mean]
        supports[seed, : len(chosen)] = chosen + 1
    return supports


def support_by_merit(mandate: Mandate, merit: ByAsset, count: float) -> Indices:
    """About `count` of the assets of most merit, as far as the counts and buy-ins allow."""
    merit = np.where(mandate.required, np.inf, np.where(mandate.eligible, np.maximum(merit, -HUGE), -np.inf))
    ranked = np.argsort(-merit, kind="stable")[: mandate.eligible.sum()]
    affordable = (mandate.floor[ranked].cumsum() <= 1 + FEASIBLE).sum()
    return np.sort(first_within_sets(mandate, ranked, np.clip(min(round(count), affordable), *mandate.count_range)))


def first_within_sets(mandate: Mandate, ranked: Indices, count: int) -> Indices:
    """The first `count` of the ranked assets, bent to give each set its fewest and no more than its most."""
    if mandate.rivals is not None:
        ranked = _one_side_each(mandate.rivals, ranked)
    if not mandate.sets:
        return ranked[:count]
    members, fewest, most, low, _ = map(np.array, zip(*mandate.sets))
    members = members[:, ranked]
    place_in_set = members.cumsum(1)
    fewest = np.maximum(fewest, np.ceil(low / mandate.cap.max() - WHOLE_COUNT))
    needed = (members & (place_in_set <= fewest[:, None])).any(0) | mandate.required[ranked]
    surplus = (members & (place_in_set > most[:, None])).any(0)
    return ranked[np.argsort(np.where(needed, 0, 1 + surplus), kind="stable")[: max(count, needed.sum())]]


def _one_side_each(rivals: Indices, ranked: Indices) -> Indices:
    place = np.full(len(rivals) + 1, len(ranked))  # the last is for no rival
    place[ranked] = np.arange(len(ranked))
    return ranked[place[ranked] < place[rivals[ranked]]]


def slots_for(mandate: Mandate, guides: Weights, incumbents: Weights) -> int:
    """Room for the largest likely support and some more. Where the count is free, sizes come in steps of 16."""
    forced = sum(part.fewest for part in mandate.counts) + mandate.required.sum()
    likely = (guides > mandate.floor / 4).sum(1).max() + forced
    needed = max(likely, (incumbents != 0).sum(1).max())
    return int(min(mandate.count_range[1], 16 * np.ceil((1.2 * needed + 4) / 16)))


def counts_of(mandate: Mandate, n_numbers: int | None = None) -> Counts:
    """The mandate's counts for the kernels. The required assets are a set that must be held in full.

    With `n_numbers`, they are padded: to that many asset numbers, and with empty sets.
    """
    sets = mandate.choice_sets(mandate.counts)
    members, fewest, most, _, _ = (np.array(column, np.float32) for column in zip(*sets))
    member = numbered(members.T)
    if n_numbers is not None:
        n_sets = padded_size(len(sets), _FEWEST_SETS)
        member, fewest, most = padded(member, n_numbers, n_sets), padded(fewest, n_sets), padded(most, n_sets)
    rival = None if mandate.rivals is None else padded(numbered_rivals(mandate), len(member), fill=-1)
    return Counts(*jax.device_put((member, fewest, most, rival)))


def numbered_rivals(mandate: Mandate) -> Int[np.ndarray, " N+1"]:
    """By asset number, the number of its rival, or -1."""
    rivals = np.full(len(mandate), -1) if mandate.rivals is None else mandate.rivals
    return np.r_[-1, np.where(rivals < 0, -1, rivals + 1)].astype(np.int32)
