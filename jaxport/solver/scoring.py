"""The float64 figures of finished portfolios."""

import jax
import numpy as np

from jaxport.kernels.slots import from_dense
from jaxport.problem.lowering import criterion
from jaxport.problem.objectives import name_of
from jaxport.problem.problem import Problem
from jaxport.runtime.compiling import Meter, compiled
from jaxport.solver.continuous import variances

# Rows are scored in blocks of one size, so that their number causes no recompilation.
_BLOCK = 64
_PROVEN_GAP = 1e-6


class Scorer:
    def __init__(self, problem: Problem, meter: Meter) -> None:
        self._problem, self._meter = problem, meter
        objectives = [x for x in (problem.risk, problem.third) if x is not None]
        self._names = [name_of(x) for x in objectives]
        criteria = [criterion(problem, x) for x in objectives if x != "variance"]
        with jax.enable_x64():
            self.criteria = {c.name: c._replace(data=jax.device_put(c.data)) for c in criteria}

    def figure(self, name: str, weights: np.ndarray) -> np.ndarray:
        if name == "variance":
            return variances(self._problem.market, weights)
        _, measure, data, scale, _ = self.criteria[name]
        blocks = weights[np.minimum(np.arange(-(-len(weights) // _BLOCK) * _BLOCK), len(weights) - 1)]
        blocks = blocks.reshape(-1, _BLOCK, weights.shape[1])
        with jax.enable_x64():
            example = np.zeros(blocks.shape[1:])
            score = compiled(self._meter, (measure, "dense"), lambda x, w: measure(x, from_dense(w)), data, example)
            return scale * np.array([score(data, block) for block in blocks]).ravel()[: len(weights)]

    def _loss(self, name: str, weights: np.ndarray) -> np.ndarray:
        values = self.figure(name, weights) * (self.criteria[name].sign if name in self.criteria else 1)
        return np.where(np.isfinite(values), values, np.inf)

    def risk(self, weights: np.ndarray) -> np.ndarray:
        """The risk to minimise; infinite where it is undefined."""
        return self._loss(self._names[0], weights)

    def risk_among(self, weights: np.ndarray, assets: np.ndarray) -> np.ndarray:
        """The risk of rows that have a column for these assets only."""
        if self._names[0] == "variance":
            return ((weights @ self._problem.market.covariance[assets[:, None], assets]) * weights).sum(1)
        dense = np.zeros((len(weights), len(self._problem.market)))
        dense[:, assets] = weights
        return self.risk(dense)

    def objectives(self, weights: np.ndarray) -> np.ndarray:
        """(P, M), all to be minimised: risk, minus the net return, and the third objective if any."""
        losses = [self._loss(name, weights) for name in self._names]
        return np.column_stack([losses[0], -self._problem._mandate.net_return(weights), *losses[1:]])

    def figures(self, weights: np.ndarray, lower_bound: np.ndarray | None) -> dict[str, np.ndarray]:
        """The columns of a result, in their order."""
        mandate, variance = self._problem._mandate, self.figure("variance", weights)
        figures = {"return": mandate.net_return(weights), "volatility": np.sqrt(variance), "variance": variance}
        figures |= {name: self.figure(name, weights) for name in self.criteria}
        figures["assets_held"] = np.count_nonzero(weights, axis=1)
        if self._problem.rebalance is not None:
            figures |= {"turnover": mandate.turnover(weights), "cost": mandate.costs(weights)}
        if mandate.lot is not None or mandate.max_cash:
            figures["cash"] = np.maximum(1 - weights.sum(1), 0)
        if lower_bound is not None:
            bound = np.clip(lower_bound, 0, variance)
            negligible = variance - bound <= 1e-13 * self._problem.market.covariance.diagonal().max()
            with np.errstate(divide="ignore", invalid="ignore"):
                gap = np.where(negligible, 0, variance / bound - 1)
            figures |= {"lower_bound": bound, "max_gap_pct": 100 * gap, "proven_optimal": gap <= _PROVEN_GAP}
        return figures


def efficient(objectives: np.ndarray) -> np.ndarray:
    """Indices of the non-dominated rows by rising risk. Rows that differ by rounding alone count as one."""
    rows = np.flatnonzero(np.isfinite(objectives).all(1))
    rows = rows[np.lexsort(objectives[rows].T[::-1])]
    if len(rows) == 0:
        return rows
    points = objectives[rows]
    if points.shape[1] > 2:
        import moocore

        return rows[moocore.is_nondominated(points)]
    risk_noise, return_noise = 1e-12 * abs(points).max(0)
    gains = points[:, 1] < np.r_[np.inf, np.minimum.accumulate(points[:-1, 1])] - return_noise
    rows, risks = rows[gains], points[gains, 0]
    return rows[np.r_[np.diff(risks) > risk_noise / 100, True]]


def spread_out(objectives: np.ndarray, count: int) -> np.ndarray:
    """Indices of up to `count` rows: the best in each objective, then always the farthest from those chosen."""
    if len(objectives) <= count:
        return np.arange(len(objectives))
    points = objectives / np.where(np.ptp(objectives, axis=0) > 0, np.ptp(objectives, axis=0), 1)
    chosen = list(dict.fromkeys(points.argmin(0)))[:count]
    distance = np.linalg.norm(points[:, None] - points[chosen], axis=2).min(1)
    while len(chosen) < count:
        chosen.append(distance.argmax())
        distance = np.minimum(distance, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return np.array(chosen)
