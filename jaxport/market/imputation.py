"""Fills the gaps in a table of returns from the other assets, for less than its covariance costs."""

import numpy as np

from jaxport.arrays import Indices, Scenarios

# One factor for this many assets, and for this many periods, up to the most.
_ASSETS_FOR_A_FACTOR = 10
_PERIODS_FOR_A_FACTOR = 25
_MOST_FACTORS = 12
_POWER_STEPS = 4
_MOST_PARTNERS = 8
# Gaps in no more than this share of the periods hardly weaken a correlation, whatever fills them.
_STRAY_GAPS = 0.003
# Assets whose partners are sought at once, which bounds the memory.
_BLOCK = 512
_LEAST_RESIDUAL = 1e-6


def filled(returns: np.ndarray) -> Scenarios:
    """Known returns stay. A gap gets what other assets imply for that period, and one of the asset's own residuals.

    The others speak through common factors, which are principal components of the longer histories, and through the
    few assets that it follows beyond those, such as another class of its shares. The residuals, drawn at random, keep
    its risk and its tails.
    """
    given = ~np.isnan(returns)
    counts = given.sum(0)
    rng = np.random.default_rng(0)
    mean = np.nanmean(returns, 0)
    deviation = np.nanstd(returns, 0)
    scores = np.where(given, (returns - mean) / np.where(deviation > 0, deviation, 1), 0)
    longer = counts >= np.sort(counts)[len(counts) // 2]
    factors = _factors(scores[:, longer], given[:, longer], rng)
    loadings = _regressed(scores, given, factors)
    longest_first = np.argsort(-counts, kind="stable")
    partners = _partners(((scores - factors @ loadings.T) * given).astype(np.float32), counts, longest_first)
    # In this order, an asset's partners have been filled before it.
    for asset in longest_first[counts[longest_first] < len(returns)]:
        known = given[:, asset]
        if asset in partners:
            regressors = np.c_[factors, scores[:, partners[asset]]]
            centred = regressors[known] - regressors[known].mean(0)
            moments = centred.T @ centred + np.eye(centred.shape[1])
            implied = regressors @ np.linalg.solve(moments, centred.T @ scores[known, asset])
        else:
            implied = factors @ loadings[asset]
        implied -= implied[known].mean()
        residuals = rng.choice(scores[known, asset] - implied[known], len(returns) - counts[asset])
        scores[~known, asset] = implied[~known] + residuals
    return np.where(given, returns, mean + deviation * scores)


def _partners(residuals: np.ndarray, counts: np.ndarray, longest_first: Indices) -> dict[int, Indices]:
    """Find, for each asset with more than stray gaps, the earlier ones whose residuals go with its
    own beyond chance.
    """
    periods, size = residuals.shape
    rank = np.argsort(longest_first)
    residuals /= np.maximum(np.linalg.norm(residuals, axis=0), _LEAST_RESIDUAL)
    # The largest of N normal scores is about sqrt(2 ln N).
    threshold = np.sqrt(2 * np.log(size)) + 1
    gappy = np.flatnonzero(counts < (1 - _STRAY_GAPS) * periods)
    partners = {}
    for block in np.array_split(gappy, len(gappy) // _BLOCK + 1):
        strengths = abs(residuals[:, block].T @ residuals) * np.sqrt(counts)
        for asset, strength in zip(block, strengths):
            found = np.flatnonzero((strength > threshold) & (rank < rank[asset]))
            if len(found):
                most = min(_MOST_PARTNERS, counts[asset] // _PERIODS_FOR_A_FACTOR + 1)
                partners[int(asset)] = found[np.argsort(-strength[found])[:most]]
    return partners


def _factors(scores: np.ndarray, given: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return the factors (T, K), each of mean square 1."""
    periods, assets = scores.shape
    count = int(np.clip(min(assets // _ASSETS_FOR_A_FACTOR, periods // _PERIODS_FOR_A_FACTOR), 1, _MOST_FACTORS))
    directions = rng.normal(size=(assets, count))
    for _ in range(_POWER_STEPS):
        directions = np.linalg.qr(scores.T @ (scores @ directions))[0]
    loadings = directions * (scores @ directions).std(0)
    # Each period is fitted to the assets that it has, so that one with few of them is not scaled down.
    factors = _regressed(scores.T, given.T, loadings)
    size = np.sqrt((factors**2).mean(0))
    return factors / np.where(size > 0, size, 1)


def _regressed(values: np.ndarray, given: np.ndarray, regressors: np.ndarray) -> np.ndarray:
    """Return each column's coefficients (C, K) over the rows that it has, its gaps being zero.

    A ridge of 1 steadies them.
    """
    count = regressors.shape[1]
    products = (regressors[:, :, None] * regressors[:, None]).reshape(len(regressors), -1)
    moments = (given.T.astype(float) @ products).reshape(-1, count, count) + np.eye(count)
    return np.linalg.solve(moments, (values.T @ regressors)[..., None])[..., 0]
