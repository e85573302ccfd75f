"""Names the limits that make a mandate impossible."""

import numpy as np

from jaxport.checks import percent
from jaxport.errors import InputError, listed
from jaxport.problem.group_conflicts import group_conflict
from jaxport.problem.limits import Total
from jaxport.problem.mandate import Mandate
from jaxport.runtime.interrupts import Stop
from jaxport.tolerances import FEASIBLE

_MOST_NAMED = 12


def impossible(cause: str, fix: str) -> InputError:
    return InputError(f"Impossible constraints: {cause}. {fix}.")


def _each(bounds: np.ndarray, word: str, otherwise: str) -> str:
    return f"of at {word} {percent(bounds[0])} each" if np.ptp(bounds) == 0 else otherwise


def check_arithmetic(mandate: Mandate, sells_short: bool = False) -> None:
    """Raise for the conflicts that adding up counts and bounds can show."""
    if mandate.legs is not None:
        return  # the mandate that it restates was checked, in the user's own figures
    for limit in mandate.limits:
        if limit.contradiction is not None:
            raise impossible(*limit.contradiction)
    _check_boxes(mandate)
    if any(limit.box is not None for limit in mandate.limits):
        return  # the advice below would blame other limits, so these conflicts are left to `explained`
    _check_counts(mandate)
    _check_caps(mandate)
    if not sells_short:
        _check_floors(mandate)


def _check_boxes(mandate: Mandate) -> None:
    """Name the rule on trades that keeps an asset held where its own bounds leave it no weight."""
    for limit in mandate.limits:
        if limit.box is not None and (is_stuck := (limit.box.low > 0) & ~mandate.eligible).any():
            asset = int(is_stuck.argmax())
            others = [x.name for x in mandate.limits if x is not limit and mandate.without(x).eligible[asset]]
            low = percent(limit.box.low[asset])
            cause = f"{limit.name} keeps {mandate.names[asset]} at {low} or more, and no such weight meets "
            raise impossible(cause + ("; ".join(others) or "its bounds"), "Loosen one of these")


def _check_counts(mandate: Mandate) -> None:
    eligible = mandate.eligible
    required = mandate.required
    names = np.array(mandate.names)
    why_not = "excluded" if mandate.lot is None else "excluded, or no whole number of lots fits the bounds"
    fix = "Exclude fewer assets" if mandate.lot is None else "Exclude fewer assets, or raise the capital"
    if (required & ~eligible).any():
        raise impossible(f"required but {why_not}: {listed(names[required & ~eligible])}", fix)
    if eligible.sum() < mandate.min_assets:
        cause = f"min_assets is {mandate.min_assets}, but only {eligible.sum()} of the {len(names)} assets can be held"
        raise impossible(cause, "Lower min_assets" if eligible.all() else f"The others are {why_not}. {fix}")
    if required.sum() > mandate.max_assets:
        cause = f"{required.sum()} assets are required, but max_assets is {mandate.max_assets}"
        raise impossible(cause, "Raise max_assets or require fewer")


def _check_caps(mandate: Mandate) -> None:
    eligible = mandate.eligible
    required = mandate.required
    optional = eligible & ~required
    caps = np.r_[mandate.cap[required], -np.sort(-mandate.cap[optional])][: mandate.max_assets]
    if caps.sum() < mandate.net - mandate.most_uninvested - FEASIBLE:
        if (caps == 1).all():
            raise impossible(
                f"no weight may be above 1, so {len(caps)} cannot add up to {mandate.net:g}",
                "Lower net, or allow more assets",
            )
        cause = f"at most {len(caps)} assets {_each(caps, 'most', 'at their caps')} reach only {percent(caps.sum())}"
        raise impossible(
            cause, f"Raise {_name_of_caps(mandate)}" + (" or max_assets" if len(caps) < eligible.sum() else "")
        )


def _name_of_caps(mandate: Mandate) -> str:
    """Only an active limit both caps weights and requires assets."""
    is_active = any(limit.cap is not None and limit.required is not None for limit in mandate.limits)
    return "max_weight, max_active_weight" if is_active else "max_weight"


def _check_floors(mandate: Mandate) -> None:
    required = mandate.required
    optional = mandate.eligible & ~mandate.required
    floors = np.r_[mandate.floor[required], np.sort(mandate.floor[optional])][: max(mandate.min_assets, required.sum())]
    if floors.sum() > mandate.net + FEASIBLE:
        cause = (
            f"at least {len(floors)} assets {_each(floors, 'least', 'at their buy-ins')} need {percent(floors.sum())}"
        )
        raise impossible(cause, "Lower min_weight or min_assets" + (", or require fewer" if required.any() else ""))
    fewest, most = mandate.count_range
    if fewest > most:
        cause = f"max_weight needs at least {fewest} assets, but min_weight leaves room for only {most}"
        raise impossible(cause, "Lower min_weight or raise max_weight")


def explained(mandate: Mandate, stop: Stop) -> InputError:
    """Return, for an infeasible mandate, a set of limits that conflict and of which none is superfluous.

    This is Chinneck's deletion filter: drop each limit that the conflict survives without, and name the rest.
    """
    from jaxport.problem import milp

    if (found := group_conflict(mandate)) is not None:
        return impossible(*found)
    anything = Total(np.zeros(len(mandate)))
    for limit in mandate.limits:
        if limit.name and milp.maximise(looser := mandate.without(limit), anything, stop=stop) is None:
            mandate = looser
    if (found := group_conflict(mandate)) is not None:  # without the others, overlapping groups may now add up
        return impossible(*found)
    names = [limit.name for limit in mandate.limits if limit.name]
    culprits = "; ".join(names[:_MOST_NAMED]) + f"; and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
    return impossible(f"no portfolio meets all of: {culprits}", "Loosen one of these")
