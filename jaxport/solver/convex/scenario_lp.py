"""Minimises a piecewise linear risk by its dual LP, in HiGHS, over the scenarios near the edge of the tail.

The dual chooses how much each scenario counts, up to `share` and with a threshold 1 in all, and a multiplier for each
row. It has one constraint for each piece, whose own multiplier is that piece. So its basis is only as large as the
portfolio, however many scenarios there are.

A guess at the weights tells which scenarios are in the tail. That is taken as settled, and a column is a change to it:
one scenario leaves the tail, or joins it, or is measured from another peak. Columns are added until the solution
asks for no more. With fewer of them the bound is weaker, but holds.
"""

import math
import threading

import highspy
import numpy as np
from jaxtyping import Float, Int

from jaxport.arrays import Indices
from jaxport.problem.losses import Losses, Path
from jaxport.runtime.highs import Options, new_model, run
from jaxport.solver import settings
from jaxport.solver.budget import Budget
from jaxport.solver.convex.regions import Region, RestrictedSolution
from jaxport.solver.tolerances import LP_FEASIBLE, LP_ROW_PRICE, LP_SMALLEST_ENTRY, SCENARIO_GAP

# In place of the origin of its loss, for a scenario that is outside the tail.
_OUTSIDE = -1
_OPTIMAL = highspy.HighsModelStatus.kOptimal
_OUT_OF_TIME = highspy.HighsModelStatus.kTimeLimit
# For many small dense LPs.
_OPTIONS: Options = {
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,  # the data are scaled already
    "primal_feasibility_tolerance": LP_FEASIBLE,
    "dual_feasibility_tolerance": LP_FEASIBLE,
    "small_matrix_value": LP_SMALLEST_ENTRY,
}
_of_thread = threading.local()


def _empty_model() -> highspy.Highs:
    """Clear this thread's model and return it, since making another takes as long as a small solve."""
    if not hasattr(_of_thread, "highs"):
        _of_thread.highs = new_model(_OPTIONS)
    _of_thread.highs.clearModel()
    return _of_thread.highs


def minimum(losses: Losses, region: Region, guess: np.ndarray, cutoff: float, budget: Budget) -> RestrictedSolution:
    """Minimise the risk.

    The solve stops short once the least risk is known to be above `cutoff`, or when the time is up.
    """
    dual = _Dual(losses, region, guess)
    while dual.solve(budget.seconds_left) and dual.objective <= cutoff and dual.add_wanted_columns():
        pass
    return dual.minimum()


class _Dual:
    """The dual of the scenario LP, as a HiGHS model that gains columns as they are priced in.

    It is divided by one scenario's `share` of the risk, so that a column runs from 0 to 1. A piece of a weight is
    measured from its lower bound.

    Its rows are the pieces that can move, the threshold, and then one for each scenario that has several columns.
    Its columns are the multipliers of the limits, and then the changes.
    """

    def __init__(self, losses: Losses, region: Region, guess: np.ndarray) -> None:
        self._losses = losses
        self._region = region
        self._form = losses.form
        self._table = losses.table[region.assets]
        self._floors = region.lower.sum(1)
        self._moving = np.nonzero(region.upper > region.lower)
        self._owner = self._moving[0]
        self._scenarios, self._origins = np.zeros((2, 0), int)  # of each change
        self._row_of_scenario = np.zeros(losses.count, int)  # zero if it has none
        self._highs = _empty_model()

        path = guess @ self._table
        origins = losses.origins(path)
        tail, doubtful = self._first_split(path)
        self._settled = np.full(losses.count, _OUTSIDE)
        self._settled[tail] = origins[tail]
        self._settled_subgradient = self._subgradient(tail, origins[tail], np.ones(len(tail)))
        self._add_rows(self._table @ self._settled_subgradient, len(tail))
        self._add_multipliers()
        self._add_changes(doubtful, np.where(self._settled[doubtful] == _OUTSIDE, origins[doubtful], _OUTSIDE))
        self._weights = guess
        self._threshold = 0.0
        self._values = np.zeros(self._highs.getNumCol())

    def _first_split(self, path: Path) -> tuple[Indices, Indices]:
        """Return the scenarios in the tail, and those nearest to its edge on either side."""
        losses = self._losses.along(path)
        count = self._losses.count
        size = len(self._table)
        tail = min(int(1 / self._form.share), count) if self._form.has_threshold else int((losses > 0).sum())
        tail *= not self._has_one_worst
        self._batch = max(
            settings.LEAST_TAIL_BAND,
            int(settings.TAIL_BAND_EACH * size + settings.TAIL_BAND_ROOT * math.sqrt(tail * size)),
        )
        first = max(0, tail - self._batch // 2)
        last = min(count, first + self._batch)
        ranked = np.argsort(-losses)
        return ranked[:tail], ranked[first:last]

    @property
    def _has_one_worst(self) -> bool:
        """Whether the risk is the largest loss. Then the threshold's row alone keeps each scenario within its share."""
        return self._form.has_threshold and self._form.share >= 1

    def _add_rows(self, settled_slope: np.ndarray, tail: int) -> None:
        room = 1 / self._form.share - tail
        lower = np.append(-settled_slope[self._owner], room if self._form.has_threshold else -np.inf)
        upper = np.full(len(lower), np.inf)
        upper[-1] = abs(lower[-1])
        self._constant = float(self._floors @ settled_slope)
        self._highs.addRows(
            len(lower), lower, upper, 0, np.zeros(len(lower), np.int32), np.zeros(0, np.int32), np.zeros(0)
        )

    def _add_multipliers(self) -> None:
        region = self._region
        size = len(self._owner)
        rows = region.rows[self._moving].T
        ranges = (region.upper - region.lower)[self._moving]
        at_lower = np.tensordot(region.lower, region.rows, 2)
        self._limited = np.nonzero(np.isfinite([region.row_low, region.row_high]))
        sides, which = self._limited
        signs = 2.0 * sides - 1
        limits = np.where(sides, region.row_high[which], region.row_low[which])
        entries = np.zeros((len(which), size + 1))
        entries[:, :size] = signs[:, None] * rows[which]
        self._add_columns(signs * (limits - at_lower[which]), np.inf, entries)
        capped = np.flatnonzero(ranges + self._floors.sum() < 1).astype(np.int32)  # the budget caps the others
        count = len(capped)
        starts = np.arange(count, dtype=np.int32)
        ones = np.ones(count)
        self._highs.addCols(count, ranges[capped], 0 * ones, np.inf * ones, count, starts, capped, ones)
        self._first_change = len(which) + count

    def _add_changes(self, scenarios: Indices, origins: Int[np.ndarray, " C"]) -> None:
        settled = self._settled[scenarios]
        slopes = (self._falls(self._table, scenarios, origins) - self._falls(self._table, scenarios, settled)).T
        entries = np.column_stack([slopes[:, self._owner], self._joins(scenarios, origins)])
        self._add_columns(-slopes @ self._floors, 1.0, entries, self._own_rows(scenarios))
        self._scenarios = np.append(self._scenarios, scenarios)
        self._origins = np.append(self._origins, origins)

    def _own_rows(self, scenarios: Indices) -> Indices | None:
        """A scenario that gets a second change needs a row, to keep their sum within 1."""
        if not self._form.from_peak or self._has_one_worst:
            return None
        earlier = np.flatnonzero(np.isin(self._scenarios, scenarios) & (self._row_of_scenario[self._scenarios] == 0))
        count = len(earlier)
        self._row_of_scenario[self._scenarios[earlier]] = self._highs.getNumRow() + np.arange(count)
        starts = np.arange(count, dtype=np.int32)
        columns = (self._first_change + earlier).astype(np.int32)
        self._highs.addRows(count, np.full(count, -np.inf), np.ones(count), count, starts, columns, np.ones(count))
        return self._row_of_scenario[scenarios]

    def _add_columns(
        self, costs: np.ndarray, most: float, entries: Float[np.ndarray, "C rows"], own_rows: Indices | None = None
    ) -> None:
        count, size = entries.shape
        rows = np.broadcast_to(np.arange(size), entries.shape)
        if own_rows is not None:
            entries = np.column_stack([entries, own_rows > 0])
            rows = np.column_stack([rows, own_rows])
        kept = entries != 0
        lengths = kept.sum(1)
        starts = (lengths.cumsum() - lengths).astype(np.int32)
        bounds = (np.zeros(count), np.full(count, most))
        self._highs.addCols(count, costs, *bounds, lengths.sum(), starts, rows[kept].astype(np.int32), entries[kept])

    def solve(self, seconds: float) -> bool:
        """Solve, and tell whether the optimum was reached."""
        highs = self._highs
        if run(highs, seconds) not in (_OPTIMAL, _OUT_OF_TIME):
            self._cap_multipliers()
            run(highs, seconds)
        solution = highs.getSolution()
        self._values = np.array(solution.col_value) if solution.value_valid else np.zeros(highs.getNumCol())
        if highs.getModelStatus() != _OPTIMAL:
            return False
        duals = np.array(solution.row_dual)
        size = len(self._owner)
        self._weights = self._floors + np.bincount(self._owner, duals[:size], len(self._floors))
        self._threshold = -duals[size]
        return True

    def _cap_multipliers(self) -> None:
        """Cap the multipliers, so that a region with no portfolio in it just has a high bound.

        From the start, caps would cost digits.
        """
        count = len(self._limited[0])
        most = np.full(count, LP_ROW_PRICE / self._form.share)
        self._highs.changeColsBounds(count, np.arange(count, dtype=np.int32), np.zeros(count), most)

    @property
    def objective(self) -> float:
        return self._form.share * (self._constant - self._highs.getObjectiveValue())

    def add_wanted_columns(self) -> bool:
        """Add columns for the scenarios whose excess over the threshold is most understated.

        Return whether there were any.
        """
        path = self._weights @ self._table
        everything = np.arange(self._losses.count)
        excess = self._losses.along(path) - self._threshold
        origins = self._losses.origins(path)
        stated = self._excess(path, everything, self._settled)
        np.maximum.at(stated, self._scenarios, self._excess(path, self._scenarios, self._origins))
        missing = np.maximum(excess, 0) - stated
        wanted = np.flatnonzero(missing > SCENARIO_GAP)
        if len(wanted) > self._batch:
            wanted = wanted[np.argsort(-missing[wanted])]
            # Losses from one peak are much alike, so the worst from each peak is taken too.
            wanted = np.union1d(wanted[: self._batch], wanted[np.unique(origins[wanted], return_index=True)[1]])
            self._batch += self._batch // 2
        if len(wanted):
            self._add_changes(wanted, np.where(excess[wanted] > 0, origins[wanted], _OUTSIDE))
        return len(wanted) > 0

    def minimum(self) -> RestrictedSolution:
        """Return the weights and the dual certificate of the last solve.

        The certificate is clipped to its limits, so that the bound owes nothing to HiGHS's tolerances.
        """
        share = self._form.share
        scenarios = self._scenarios
        sides, which = self._limited
        values = np.maximum(np.nan_to_num(self._values), 0)
        amounts = values[self._first_change :]
        amounts = amounts / np.maximum(np.bincount(scenarios, amounts)[scenarios], 1)
        subgradient = self._settled_subgradient + self._subgradient(scenarios, self._origins, amounts)
        subgradient -= self._subgradient(scenarios, self._settled[scenarios], amounts)
        total = share * ((self._settled != _OUTSIDE).sum() + self._joins(scenarios, self._origins) @ amounts)
        offset = abs(1 - total) * self._losses.largest if self._form.has_threshold else 0.0
        multipliers = np.bincount(which, (2 * sides - 1) * values[: len(which)], len(self._region.row_low))
        return RestrictedSolution(self._weights, share * multipliers, share * subgradient, offset)

    def _joins(self, scenarios: Indices, origins: Indices) -> np.ndarray:
        """Return what each change adds to the size of the tail."""
        return (origins != _OUTSIDE).astype(float) - (self._settled[scenarios] != _OUTSIDE)

    @staticmethod
    def _falls(paths: Path, scenarios: Indices, origins: Indices) -> np.ndarray:
        return (paths[..., origins] - paths[..., scenarios + 1]) * (origins != _OUTSIDE)

    def _excess(self, path: Path, scenarios: Indices, origins: Indices) -> np.ndarray:
        return self._falls(path, scenarios, origins) - self._threshold * (origins != _OUTSIDE)

    def _subgradient(self, scenarios: Indices, origins: Indices, amounts: np.ndarray) -> Path:
        """Return the vector that, times a path, gives these amounts of these losses."""
        amounts = amounts * (origins != _OUTSIDE)
        size = self._losses.count + 1
        return np.bincount(np.maximum(origins, 0), amounts, size) - np.bincount(scenarios + 1, amounts, size) + 0.0
