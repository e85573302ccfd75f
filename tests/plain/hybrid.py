"""Deb et al.'s section 3, with no change of the count: `resize=0`."""

import numpy as np
from scipy.cluster.vq import kmeans2

from plain.common import best_first, fronts, polynomial_step


def mapped(case, weights, halvings=16):
    """Section 3.1. The distance that the mid-point moves is found by bisection, and not in steps."""
    held = weights > 0
    low = case.floor
    high = case.cap
    if abs(weights.sum() - 1) < 1e-9:
        return weights
    values = np.where(weights[held] >= high - 0.001, high, weights[held])
    middle = (low + high) / 2
    shift = 0.0
    step = (high - low) / 4
    weights = weights.copy()
    for _ in range(halvings):
        weights[held] = np.interp(values, [low, middle - shift, high], [low, middle + shift, high])
        shift = shift + step * np.sign(1 - weights.sum())
        step = step / 2
    return case.scaled(weights)


def recombine(rng, case, a, b, eta=10):
    common = (a > 0) & (b > 0)
    counts = sorted(np.count_nonzero([a, b], 1))
    x = a[common]
    y = b[common]
    u = rng.random(common.sum())
    zeta = 1 + 2 * np.minimum(np.minimum(x, y) - case.floor, case.cap - np.maximum(x, y)).clip(0) / (abs(x - y) + 1e-12)
    kappa = 2 - zeta ** -(eta + 1)
    gamma = np.where(u <= 1 / kappa, kappa * u, 1 / (2 - kappa * u)) ** (1 / (eta + 1))
    child = np.zeros(len(a))
    child[common] = ((1 + gamma) * x + (1 - gamma) * y) / 2
    wanted = rng.integers(counts[0], counts[1] + 1) - common.sum()
    others = rng.permutation(np.flatnonzero((a > 0) ^ (b > 0)))[:wanted]
    child[others] = (a + b)[others]
    return child


def offspring(rng, case, ranked, pairs):
    """As many children as there are parents, which are sorted best first."""
    for _ in ranked:
        a, b = ranked[rng.integers(len(ranked), size=(2, 2)).min(1)]
        child = recombine(rng, case, a, b) if rng.random() < 0.9 else a.copy()
        for asset in np.flatnonzero((child > 0) & (rng.random(len(child)) < 0.01)):
            child[asset] = np.clip(
                child[asset] + polynomial_step(rng, 50) * (case.cap - case.floor), case.floor, case.cap
            )
        for _ in range(pairs if rng.random() < 0.4 and not child.all() else 0):
            held = rng.choice(np.flatnonzero(child))
            unheld = rng.choice(np.flatnonzero(child == 0))
            child[[held, unheld]] = 0, child[held]
        yield mapped(case, child)


def run(rng, case, size, generations, pairs=1):
    population = np.array([mapped(case, case.random(rng)) for _ in range(size)])
    population = population[best_first(case.objectives(population))]
    for _ in range(generations):
        pool = np.array([*population, *offspring(rng, case, population, pairs)])
        population = pool[best_first(case.objectives(pool))[:size]]
    return population


def local_search(rng, case, portfolios, clusters, size, generations):
    """Sections 3.4 and 3.5, with the max that equation 8 means."""
    portfolios = portfolios[next(fronts(case.objectives(portfolios)))]
    points = case.objectives(portfolios)
    spans = np.ptp(points, axis=0)
    first = points[:, 0].argsort()[((np.arange(clusters) + 0.5) * len(points) / clusters).astype(int)]
    for centre in kmeans2(points / spans, points[first] / spans, 20, minit="matrix")[0]:
        seed = np.linalg.norm(points / spans - centre, axis=1).argmin()
        population = portfolios[[seed] * size]
        for _ in range(generations):
            pool = np.array([*population, *offspring(rng, case, population, 1)])
            shortfall = (case.objectives(pool) - points[seed]) / spans
            population = pool[(shortfall.max(1) + 1e-4 * shortfall.sum(1)).argsort(kind="stable")[:size]]
        yield population[0]
