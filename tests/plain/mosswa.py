"""Lwin et al.'s Figure 1 and section 3, with one combination in a trial and no cap."""

import numpy as np

from plain.common import crowding, dominates, fronts, polynomial_step


def repair(case, weights):
    """As for their baselines here: weights under half the buy-in go, and Chang et al.'s scaling does the rest."""
    heavy = np.where(weights > case.floor / 2, weights, 0)
    return case.scaled(heavy if heavy.any() else weights)


def archive_of(case, portfolios, size):
    """Section 3.7. The members come least crowded first."""
    points = case.objectives(portfolios)
    kept = next(fronts(points))
    while len(kept) > size:
        kept = np.delete(kept, crowding(points[kept]).argmin())
    return portfolios[kept[np.argsort(-crowding(points[kept]), kind="stable")]]


def reference_sets(case, archive, trials, size):
    pool = np.r_[archive, trials]
    distinct = np.sort(np.unique(case.objectives(pool).round(12), axis=0, return_index=True)[1])
    rest = pool[distinct[min(size, len(archive)) :]]
    return archive[np.arange(size) % len(archive)], rest[np.argsort(-crowding(case.objectives(rest)))[:size]]


def combine(rng, case, one, two, three):
    potential = np.count_nonzero([one, two, three], 0) >= 2
    weights = np.maximum(three + rng.random() * (one - two), 0) * potential
    deviation = np.sqrt(case.covariance.diagonal())
    correlation = (case.covariance / np.outer(deviation, deviation)).sum(1)
    preferred = [-case.mean, deviation, correlation][rng.integers(3)].argsort()
    fillers = preferred[weights[preferred] == 0][: case.most - np.count_nonzero(weights)]
    weights[fillers] = (
        2 * max(1 - weights.sum(), 0) * rng.random() ** 4 * rng.random(len(fillers)) / max(len(fillers), 1)
    )
    return repair(case, weights) if weights.any() else three


def neighbour(rng, case, portfolio):
    weights = portfolio.copy()
    held = rng.choice(np.flatnonzero(portfolio))
    other = rng.integers(len(portfolio))
    if rng.random() < 0.25:
        if weights[other] == 0:
            weights[[held, other]] = 0, weights[held]
        return weights
    asset = held if rng.random() < 0.25 else other
    weights[asset] += polynomial_step(rng, 20)
    if np.count_nonzero(weights > 0) > case.most:
        weights[np.where(portfolio > 0, portfolio, np.inf).argmin()] = 0
    return repair(case, weights)


def run(rng, case, size, generations, archive_size=100, reference=20):
    trials = case.population(rng, size)
    archive = archive_of(case, trials, archive_size)
    for _ in range(generations):
        best, sparse = reference_sets(case, archive, trials, reference)
        combined = []
        trials = []
        for _ in range(size):
            from_best = [1, 0, rng.random()][rng.integers(3)]
            parents = [(best if rng.random() < from_best else sparse)[rng.integers(reference)] for _ in range(3)]
            combined.append(child := combine(rng, case, *parents))
            moved = neighbour(rng, case, child)
            trials.append(child if dominates(*case.objectives([child, moved])) else moved)
        archive = archive_of(case, np.r_[archive, combined, trials], archive_size)
    return archive
