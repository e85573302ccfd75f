"""Proofs on request: of a frontier's rows, and of what a single portfolio claims."""

from collections.abc import Callable
from typing import cast

import numpy as np

from jaxport.arrays import ByTarget, Weights, WeightsByTarget
from jaxport.errors import InputError
from jaxport.problem.instance import Instance
from jaxport.runtime.progress import Report
from jaxport.solver.auto import is_safer
from jaxport.solver.exact_optimiser import ExactOptimiser
from jaxport.solver.optimiser import Optimiser
from jaxport.solver.tolerances import ENOUGH_GAP

# A proof inverts the covariance and keeps several matrices of its size.
MOST_PROVEN_ASSETS = 5_000


def check_provable(instance: Instance) -> None:
    if not instance.is_solved_exactly:
        other = instance.third or instance.risk
        raise InputError(
            f"A proof is only for a built-in risk and the return. This problem has {other.name}, so do not ask for one."
        )
    size = int(instance.mandate.eligible.sum())
    if instance.risk.is_variance and size > MOST_PROVEN_ASSETS and not instance.mandate.is_convex:
        raise InputError(
            f"A proof is for at most {MOST_PROVEN_ASSETS:,} assets, not {size:,}. Exclude some, or do not ask for one."
        )


def showing_gaps(report: Report) -> Callable[[float], None]:
    """A function to tell of the widest gap, as a share of the incumbent. The bar fills as that falls."""
    first_gap = ENOUGH_GAP

    def show(gap: float) -> None:
        nonlocal first_gap
        first_gap = max(first_gap, gap)
        shown = f"{gap / (1 - gap):.2%}" if gap < 0.5 else "over 100%"
        report(min(1.0, (first_gap - gap + ENOUGH_GAP) / first_gap), f"proving, gap {shown}")

    return show


def proven(
    optimiser: Optimiser, targets: ByTarget, found: Weights, report: Report, needed: ByTarget | None = None
) -> WeightsByTarget:
    """For each target the best row of `found`, or a safer portfolio that the proof came upon."""
    optimiser.remember(found)
    before = optimiser.best_of(found, targets)
    after = cast(ExactOptimiser, optimiser).prove(targets, showing_gaps(report), needed)
    # A tie stays with the portfolio that was chosen for its return.
    reached = optimiser.continuous.reaches(before, targets)
    return np.array(
        [new if not ok or is_safer(optimiser, new, old) else old for old, new, ok in zip(before, after, reached)]
    )
