"""Diversification by DBSCAN (Ilham et al.): hold some, but not all, of each cluster of similar assets."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from jaxport import checks
from jaxport.errors import InputError, unknown
from jaxport.market.market import Market, noted
from jaxport.problem.constraints import Group
from jaxport.problem.problem import Problem

MODES = ("off", "drop-noise", "keep-noise")
DEFAULT_MIN_POINTS = 3
NOISE = -1
# DBSCAN needs a radius above zero, even where the assets at the knee are identical.
_LEAST_EPS = 1e-12


def _features(market: Market) -> np.ndarray:
    return np.c_[market.mean, market.volatility]


def k_distances(market: Market, min_points: int) -> np.ndarray:
    """Return each asset's distance to its `min_points`-th neighbour in (mean, volatility), largest first."""
    from sklearn.neighbors import NearestNeighbors

    checks.whole("min_points", min_points, 1, len(market) - 1)
    return -np.sort(-NearestNeighbors(n_neighbors=min_points).fit(_features(market)).kneighbors()[0][:, -1])


def knee(distances: np.ndarray) -> float:
    """Return the k-distance farthest below the line from the largest to the smallest: the usual choice of eps."""
    return (
        float(distances[(np.linspace(distances[0], distances[-1], len(distances)) - distances).argmax()]) or _LEAST_EPS
    )


def cluster_labels(market: Market, eps: float, min_points: int) -> np.ndarray:
    """Return clusters from 0, and -1 for noise.

    The paper's MinPts leaves out the point itself; scikit-learn's counts it.
    """
    from sklearn.cluster import DBSCAN

    return DBSCAN(eps=eps, min_samples=min_points + 1).fit_predict(_features(market))


def diversify(
    problem: Problem, mode: str = "drop-noise", *, eps: float | None = None, min_points: int = DEFAULT_MIN_POINTS
) -> Problem:
    """Add a group for each DBSCAN cluster of assets that are alike in mean and volatility (Ilham et al.).

    From a third to two thirds of each cluster is held, and its share of the net weight is its share of the clustered
    assets.

    Args:
        problem: The problem to add the groups to.
        mode: "drop-noise" excludes the assets in no cluster, "keep-noise" adds those of above-average mean to the
            largest cluster, and "off" changes nothing.
        eps: The radius of a neighbourhood, in the market's units. By default it is the knee of the k-distance plot.
        min_points: The neighbours, besides itself, that an asset needs to be the core of a cluster.

    Returns:
        A new problem.

    Raises:
        InputError: The mode is unknown, a setting is out of range, or no cluster is found.
    """
    if mode not in MODES:
        raise unknown("diversification mode", mode, MODES)
    if mode == "off":
        return problem
    market = problem.market
    constraints = problem.constraints
    distances = k_distances(market, min_points)
    eps = knee(distances) if eps is None else checks.positive("eps", eps)
    labels = cluster_labels(market, eps, min_points)
    if (labels == NOISE).all():
        raise InputError(
            f"DBSCAN finds no cluster with eps {eps:g}. Raise it; the k-distances suggest {knee(distances):.3g}."
        )
    if mode == "keep-noise":
        labels[(labels == NOISE) & (market.mean > market.mean.mean())] = np.bincount(labels[labels != NOISE]).argmax()
    names = np.array(market.names)
    sizes = np.bincount(labels[labels != NOISE]).tolist()
    shares = [constraints.net * size / sum(sizes) for size in sizes]
    groups = [
        Group(f"cluster {i + 1}", names[labels == i].tolist(), share, share, size // 3, max(1, 2 * size // 3))
        for i, (size, share) in enumerate(zip(sizes, shares))
    ]
    noise = names[labels == NOISE].tolist()
    note = (
        f"DBSCAN (eps {eps:.3g}, MinPts {min_points}, {mode}): clusters of {', '.join(map(str, sizes))} assets; "
        f"{len(noise)} excluded as noise."
    )
    limits = replace(constraints, groups=[*constraints.groups, *groups], excluded=[*constraints.excluded, *noise])
    return replace(problem, market=noted(market, note), constraints=limits)
