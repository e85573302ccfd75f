"""Limits on active weights, which are the portfolio's less the benchmark's, as limits on the portfolio's own."""

import numpy as np

from jaxport.arrays import AssetMask, ByAsset
from jaxport.checks import percent
from jaxport.errors import InputError, listed
from jaxport.problem.benchmark import Benchmark
from jaxport.problem.constraints import Constraints
from jaxport.problem.limits import Limit
from jaxport.problem.positions import Positions
from jaxport.tolerances import FLOOR_OVER_CAP


def active_limit_names(constraints: Constraints) -> list[str]:
    """Return what is limited against the benchmark, as a message names it."""
    return [
        *["max_active_weight"] * (constraints.max_active_weight is not None),
        *(f"max_active_weight of group {x.name!r}" for x in constraints.groups if x.max_active_weight is not None),
        *(f"the active exposure {x.name!r}" for x in constraints.exposures if x.active),
    ]


def benchmark_weights(constraints: Constraints, benchmark: Benchmark | None, assets: Positions) -> ByAsset:
    """Return the weights that active limits are measured from. They are zero if there is no such limit."""
    if not (limits := active_limit_names(constraints)):
        return np.zeros(len(assets))
    if benchmark is None or not isinstance(benchmark.form, dict):
        given = "there is none" if benchmark is None else f"this one ({benchmark.name}) is only a series of returns"
        raise InputError(
            f"A benchmark of weights by asset is needed for {listed(limits, 3)}, and {given}. Give the index's weights "
            "as the benchmark, or drop the active limits."
        )
    return assets.values(benchmark.form, "the benchmark")


def active_weight_limit(
    constraints: Constraints, assets: Positions, index: ByAsset, floor: ByAsset, cap: ByAsset
) -> Limit | None:
    """Return |weight - index weight| <= max_active_weight for every asset. So the index's largest must be held.

    `floor` and `cap` are each asset's other bounds, with a cap of zero for one that is excluded.
    """
    if (most := constraints.max_active_weight) is None:
        return None
    if short := assets.named(index < 0):
        raise InputError(
            f"max_active_weight needs a benchmark with no short position, and this one is short of {listed(short)}. "
            "Use bounds and required instead."
        )
    required = index > most
    has_no_room = (cap == 0) | (index - most > cap + FLOOR_OVER_CAP) | (floor > index + most + FLOOR_OVER_CAP)
    return Limit(
        f"max_active_weight {most:g}",
        floor=np.maximum(index - most, 0),
        cap=np.minimum(index + most, 1),
        short_cap=np.maximum(most - index, 0),
        required=required,
        label="max_active_weight",
        contradiction=_contradiction(constraints, assets, index, required, required & has_no_room),
    )


def _contradiction(
    constraints: Constraints, assets: Positions, index: ByAsset, required: AssetMask, is_barred: AssetMask
) -> tuple[str, str] | None:
    name = f"max_active_weight {constraints.max_active_weight:g}"
    if is_barred.any():
        barred = listed(f"{assets.names[i]} ({percent(index[i])} of it)" for i in np.flatnonzero(is_barred).tolist())
        cause = f"{name} needs weights near the benchmark's, which an exclusion or a bound forbids for {barred}"
        return cause, "Raise max_active_weight, or loosen that"
    if required.sum() > (constraints.max_assets or len(assets)):
        cause = (
            f"{name} needs the {required.sum()} assets that weigh more than that in the benchmark, but max_assets is "
            f"{constraints.max_assets}"
        )
        return cause, "Raise one of the two"
    return None
