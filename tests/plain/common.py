"""The problem, dominance and crowding."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Case:
    mean: np.ndarray
    covariance: np.ndarray
    fewest: int
    most: int
    floor: float = 0.0
    cap: float = 1.0

    def objectives(self, weights):
        weights = np.asarray(weights)
        return np.stack([((weights @ self.covariance) * weights).sum(-1), -weights @ self.mean], -1)

    def random(self, rng):
        """Deb et al.'s start, before its repair."""
        count = rng.integers(self.fewest, self.most + 1)
        weights = np.zeros(len(self.mean))
        weights[rng.choice(len(weights), count, replace=False)] = rng.uniform(self.floor, self.cap, count)
        return weights

    def scaled(self, weights):
        """Chang et al.'s scaling of what lies above the buy-ins. What the caps cut off goes where there is room."""
        held = weights > 0
        above = np.clip(weights[held], self.floor, self.cap) - self.floor + 1e-15
        fitted = np.minimum(self.floor + above * (1 - held.sum() * self.floor) / above.sum(), self.cap)
        room = self.cap - fitted + 1e-15
        result = np.zeros(len(weights))
        result[held] = fitted + room * (1 - fitted.sum()) / room.sum()
        return result

    def population(self, rng, size):
        return np.array([self.scaled(self.random(rng)) for _ in range(size)])


def dominates(a, b):
    return (a <= b).all(-1) & (a < b).any(-1)


def fronts(points):
    """The indices of each front, best first. Of equal points, only one is counted."""
    left = np.unique(points.round(12), axis=0, return_index=True)[1]
    beats = dominates(points[:, None], points)
    while len(left):
        beaten = beats[np.ix_(left, left)].any(0)
        yield left[~beaten]
        left = left[beaten]


def crowding(points):
    distance = np.zeros(len(points))
    for values in points.T:
        order = values.argsort()
        distance[order[1:-1]] += (values[order[2:]] - values[order[:-2]]) / (np.ptp(values) or 1)
        distance[order[[0, -1]]] = np.inf
    return distance


def best_first(points):
    """NSGA-II's order: by front, and then the least crowded first. Repeats come last."""
    order = np.concatenate([front[np.argsort(-crowding(points[front]), kind="stable")] for front in fronts(points)])
    return np.r_[order, np.setdiff1d(np.arange(len(points)), order)]


def polynomial_step(rng, eta):
    u = rng.random()
    return (2 * u) ** (1 / (eta + 1)) - 1 if u <= 0.5 else 1 - (2 * (1 - u)) ** (1 / (eta + 1))
