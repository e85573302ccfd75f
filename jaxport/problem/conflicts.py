"""Names the limits that make a mandate impossible."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from jaxport.checks import percent
from jaxport.errors import InputError, listed
from jaxport.problem import milp
from jaxport.problem.mandate import LEAST_HOLDING, TOLERANCE, Mandate


def _impossible(cause: str, fix: str) -> InputError:
    return InputError(f"Impossible constraints: {cause}. {fix}.")


def _each(bounds: np.ndarray, word: str, otherwise: str) -> str:
    return f"of at {word} {percent(bounds[0])} each" if np.ptp(bounds) == 0 else otherwise


def check_counts(mandate: Mandate) -> None:
    """Raise for the conflicts that arithmetic on counts and bounds can show."""
    eligible, required, names = mandate.eligible, mandate.required, np.array(mandate.names)
    why_not = "excluded" if mandate.lot is None else "excluded, or no whole number of lots fits the bounds"
    fix = "Exclude fewer assets" if mandate.lot is None else "Exclude fewer assets, or raise the capital"
    if (required & ~eligible).any():
        raise _impossible(f"required but {why_not}: {listed(names[required & ~eligible])}", fix)
    if eligible.sum() < mandate.min_assets:
        cause = f"min_assets is {mandate.min_assets}, but only {eligible.sum()} of the {len(names)} assets can be held"
        raise _impossible(cause, "Lower min_assets" if eligible.all() else f"The others are {why_not}. {fix}")
    if required.sum() > mandate.max_assets:
        cause = f"{required.sum()} assets are required, but max_assets is {mandate.max_assets}"
        raise _impossible(cause, "Raise max_assets or require fewer")

    if (cash := 1 - mandate.max_cash - mandate.holdings.sum()) > mandate.max_turnover + TOLERANCE:
        cause = f"investing the current cash is a turnover of {cash:.6g}, but max_turnover is {mandate.max_turnover:g}"
        raise _impossible(cause, "Raise max_turnover, or give holdings that sum to 1")

    optional = eligible & ~required
    caps = np.r_[mandate.cap[required], -np.sort(-mandate.cap[optional])][: mandate.max_assets]
    if caps.sum() < 1 - TOLERANCE:
        cause = f"at most {len(caps)} assets {_each(caps, 'most', 'at their caps')} reach only {percent(caps.sum())}"
        raise _impossible(cause, "Raise max_weight" + (" or max_assets" if len(caps) < eligible.sum() else ""))
    floors = np.r_[mandate.floor[required], np.sort(mandate.floor[optional])][: max(mandate.min_assets, required.sum())]
    if floors.sum() > 1 + TOLERANCE:
        cause = (
            f"at least {len(floors)} assets {_each(floors, 'least', 'at their buy-ins')} need {percent(floors.sum())}"
        )
        raise _impossible(cause, "Lower min_weight or min_assets" + (", or require fewer" if required.any() else ""))
    fewest, most = mandate.count_range
    if fewest > most:
        cause = f"max_weight needs at least {fewest} assets, but min_weight leaves room for only {most}"
        raise _impossible(cause, "Lower min_weight or raise max_weight")


def explained(mandate: Mandate) -> InputError:
    """For an infeasible mandate: drop each limit that the conflict survives without, and name the rest."""
    culprits, zeros = [], np.zeros(len(mandate.names))
    for description, without in _limits(mandate):
        if milp.maximise(without(mandate), zeros, zeros) is None:
            mandate = without(mandate)
        else:
            culprits.append(description)
    return _impossible(f"no portfolio meets all of: {'; '.join(culprits)}", "Loosen one of these")


def _without_group(index: int, mandate: Mandate) -> Mandate:
    weights, counts = mandate.group_weights.copy(), mandate.group_counts.copy()
    weights[index], counts[index] = (0, 1), (0, len(mandate.names))
    return replace(mandate, group_weights=weights, group_counts=counts)


def _limits(mandate: Mandate) -> Iterator[tuple[str, Callable[[Mandate], Mandate]]]:
    size, eligible, names = len(mandate.names), mandate.eligible, np.array(mandate.names)
    if mandate.lot is not None:
        yield (f"whole lots with at most {percent(mandate.max_cash)} in cash (max_cash)", partial(replace, lot=None))
    if mandate.max_turnover < np.inf:
        yield f"max_turnover {mandate.max_turnover:g}", partial(replace, max_turnover=np.inf)
    for index, name in enumerate(mandate.group_names):
        (low, high), (fewest, most) = mandate.group_weights[index], mandate.group_counts[index]
        parts = [f"weight {percent(low)} to {percent(high)}"] * bool(mandate.weight_limited[index])
        parts += [f"{fewest} to {min(most, mandate.members[index].sum())} assets"] * bool(mandate.count_limited[index])
        yield f"group {name!r} ({', '.join(parts)})", partial(_without_group, index)
    yield f"required {listed(names[mandate.required])}", partial(replace, required=np.zeros(size, bool))
    yield f"min_assets {mandate.min_assets}", partial(replace, min_assets=0)
    yield f"max_assets {mandate.max_assets}", partial(replace, max_assets=size)
    floors, caps = mandate.floor[eligible], mandate.cap[eligible]
    buy_in = "the buy-ins" if np.ptp(floors) > LEAST_HOLDING else f"min_weight {floors.min():g}"
    yield buy_in, partial(replace, floor=np.minimum(mandate.floor, LEAST_HOLDING))
    yield "the caps" if np.ptp(caps) else f"max_weight {caps[0]:g}", partial(replace, cap=eligible * 1.0)
    yield (f"excluded {listed(names[~eligible])}", lambda m: replace(m, cap=np.where(eligible, m.cap, caps.max())))
