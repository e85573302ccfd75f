"""Which revision of a built-in algorithm made a run, so that a stored sweep never hides a mixture."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxport.algorithms import ALGORITHMS, is_built_in
from jaxport.algorithms.base import Algorithm
from jaxport.errors import listed

# Of every run in a sweep of format 1 or 2.
FIRST_REVISION = 1
# Raise one when a correction changes what the method finds on average, and say so in docs/comparing.md.
_REVISIONS = {"mcabc": 2, "moabc": 2, "mosswa": 2, "mowca": 2, "nsga2-hybrid": 2}


def revision_of(algorithm: Algorithm) -> int:
    """A user's algorithm has one only, since a sweep refuses to resume with an edited one."""
    return _REVISIONS.get(algorithm.name, FIRST_REVISION) if is_built_in(algorithm) else FIRST_REVISION


def migrated_state(algorithm: Algorithm, revision: int, leaves: Sequence[np.ndarray]) -> list[np.ndarray]:
    """A checkpoint's arrays, which that revision saved, as today's state. The last counts invalid evaluations."""
    if algorithm is ALGORITHMS["mowca"] and revision == FIRST_REVISION:
        *_, water_weights, _d_max, invalid = leaves
        no_rain = np.zeros(water_weights.shape[:2], np.int32)
        return [*leaves[:-1], no_rain, invalid]
    return list(leaves)


def outdated_note(runs: pd.DataFrame, current: Sequence[int]) -> str | None:
    """What to say if any of the runs was made, or begun, before its algorithm's `current` revision."""
    is_outdated = runs["revision_begun"] < np.array(current)
    counts = is_outdated.groupby(runs["algorithm"], sort=False).agg(["sum", "size"])
    outdated = [f"{label} ({old:,} of {total:,})" for label, old, total in counts.itertuples() if old]
    if not outdated:
        return None
    return (
        f"Runs of {listed(outdated, len(outdated))} were made or begun before a correction to the method, and the "
        "tables count them with the rest. The runs' column revision_begun tells which. For today's methods alone, "
        "start the sweep in a new directory."
    )
