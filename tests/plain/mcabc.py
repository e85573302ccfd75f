"""Jalilian et al.'s Algorithms 2 to 9, with Ilham et al.'s step that raises a weight to its buy-in."""

import numpy as np

from plain.common import best_first, dominates, fronts


def clean(rng, case, weights, flatten):
    weights = np.maximum(weights, 0)
    held = np.flatnonzero(weights)
    unheld = np.flatnonzero(weights == 0)
    if len(held) < case.fewest:
        added = rng.choice(unheld, case.fewest - len(held), replace=False)
        weights[added] = rng.random(len(added))
    if len(held) > case.most:
        weights[rng.choice(held, len(held) - case.most, replace=False)] = 0
    held = weights > 0
    bounded = np.clip(weights[held], case.floor, case.cap)
    weights[held] = bounded
    if not flatten:
        return case.scaled(weights)
    weights[held] = case.floor + bounded / bounded.sum() * (1 - held.sum() * case.floor)
    return case.scaled(weights) if weights.max() > case.cap else weights


def employed(rng, case, bees, first_front, flatten):
    for bee in bees:
        other = bees[rng.integers(len(bees))]
        best = bees[rng.choice(first_front)]
        asset = rng.integers(len(bee))
        trial = bee.copy()
        trial[asset] += rng.uniform(-1, 1) * (bee - other)[asset] + rng.random() * (best - bee)[asset]
        trial = clean(rng, case, trial, flatten)
        yield bee if dominates(*case.objectives([bee, trial])) else trial


def onlookers(rng, case, bees, all_fronts, sigma, flatten):
    left = len(bees)
    visited = int(np.log2(len(bees)))
    for turn in range(visited):
        members = bees[all_fronts[turn % len(all_fronts)]]
        variances, axes = np.linalg.eigh(np.cov(members.T, bias=True))
        axes *= np.sign(axes[abs(axes).argmax(0), np.arange(len(axes))]) * members.any(0)[:, None]
        count = left if turn == visited - 1 else left // 2
        left -= count
        for _ in range(count):
            step = axes @ (np.sqrt(np.maximum(variances, 0)) * rng.random(len(axes)))
            yield clean(rng, case, members.mean(0) + sigma * step, flatten)


def run(rng, case, size, generations, flatten, sigma=0.5):
    """It has no scouts, so it is right for up to 10 N generations."""
    bees = case.population(rng, size)
    for _ in range(generations):
        all_fronts = list(fronts(case.objectives(bees)))
        hive = np.array(
            [
                *employed(rng, case, bees, all_fronts[0], flatten),
                *onlookers(rng, case, bees, all_fronts, sigma, flatten),
            ]
        )
        bees = hive[best_first(case.objectives(hive))[:size]]
    return bees
