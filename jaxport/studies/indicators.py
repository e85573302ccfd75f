"""Quality indicators of a front against a reference front. All objectives are minimised."""

import moocore
import numpy as np
from scipy.spatial import KDTree

from jaxport.tolerances import NEVER_ZERO

HYPERVOLUME_CORNER = 1.1
LARGER_IS_BETTER = frozenset({"hypervolume", "hv_ratio", "maximum_spread", "nondominated"})
STANDARD = ("gd", "igd", "igd_plus", "hypervolume", "hv_ratio", "spacing", "spread", "maximum_spread", "nondominated")
PAPER_FORMS = ("gd_lwin", "igd_lwin", "gd_moradi", "spread_moradi")


def scaled(points: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The points in units where the reference spans 0 to 1."""
    span = np.ptp(reference, axis=0)
    return (points - reference.min(0)) / np.where(span > 0, span, np.maximum(abs(reference[0]), NEVER_ZERO))


def hypervolume(front: np.ndarray, reference: np.ndarray) -> float:
    """The volume that the scaled front dominates, up to 1.1 in every objective.

    >>> round(hypervolume(np.array([[0.5, 0.5]]), np.array([[0.0, 1.0], [1.0, 0.0]])), 2)
    0.36
    """
    corner = np.full(reference.shape[1], HYPERVOLUME_CORNER)
    return float(moocore.hypervolume(scaled(front, reference), ref=corner)) if len(front) else 0.0


def spacing(front: np.ndarray) -> float:
    """Schott's: the standard deviation of each point's city-block distance to its nearest neighbour."""
    return float(KDTree(front).query(front, 2, p=1)[0][:, 1].std(ddof=1)) if len(front) > 1 else np.nan


def _spread(front: np.ndarray, reference: np.ndarray, distances: np.ndarray) -> float:
    """(d_f + d_l + sum |d - mean d|) / (d_f + d_l + (n - 1) mean d), for two objectives."""
    if front.shape[1] != 2 or len(front) < 2:
        return np.nan
    ends = sum(np.linalg.norm(front[front[:, m].argmin()] - reference[reference[:, m].argmin()]) for m in range(2))
    whole = ends + (len(front) - 1) * distances.mean()
    return float((ends + abs(distances - distances.mean()).sum()) / whole) if whole else 0.0


def maximum_spread(front: np.ndarray, reference: np.ndarray) -> float:
    """The root mean square, over the objectives, of the share of the reference's range that the front covers."""
    overlap = np.minimum(front.max(0), reference.max(0)) - np.maximum(front.min(0), reference.min(0))
    span = np.ptp(reference, axis=0)
    return float(np.sqrt(np.mean(np.where(span > 0, np.maximum(overlap, 0) / np.where(span > 0, span, 1), 1) ** 2)))


def indicators(front: np.ndarray, reference: np.ndarray, scale: bool = True) -> dict[str, float]:
    """Every indicator by name. Without `scale`, distances are in the objectives' own units.

    An empty front gets the worst value of each, so that a failed run counts against its algorithm.
    """
    if len(front) == 0:
        return {name: 0 if name in LARGER_IS_BETTER else np.inf for name in (*STANDARD, *PAPER_FORMS)}
    volume = hypervolume(front, reference)
    ratio = volume / hypervolume(reference, reference)
    if scale:
        front, reference = scaled(front, reference), scaled(reference, reference)
    to_reference, to_front = KDTree(reference).query(front)[0], KDTree(front).query(reference)[0]
    steps = np.linalg.norm(np.diff(front[front[:, 0].argsort()], axis=0), axis=1)
    return {
        "gd": float(to_reference.mean()),
        "igd": float(to_front.mean()),
        "igd_plus": float(moocore.igd_plus(front, ref=reference)),
        "hypervolume": volume,
        "hv_ratio": ratio,
        "spacing": spacing(front),
        "spread": _spread(front, reference, steps),
        "maximum_spread": maximum_spread(front, reference),
        "nondominated": len(front),
        "gd_lwin": float(np.linalg.norm(to_reference) / len(front)),
        "igd_lwin": float(np.linalg.norm(to_front) / len(reference)),
        "gd_moradi": float(np.sqrt((to_reference**2).mean())),
        "spread_moradi": _spread(front, reference, to_reference),
    }


def attainment(fronts: list[np.ndarray]) -> dict[int, np.ndarray]:
    """The corners of what the best run, half the runs, and all runs attain, by percentage: 0, 50 and 100."""
    sets = np.repeat(np.arange(len(fronts)), [len(front) for front in fronts])
    corners = moocore.eaf(np.concatenate(fronts)[:, :2], sets=sets, percentiles=[0, 50, 100])
    return {level: corners[corners[:, 2] == level, :2] for level in (0, 50, 100)}
