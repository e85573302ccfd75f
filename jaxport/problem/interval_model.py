"""A mandate that needs intervals as a MILP for HiGHS: the multiple-choice formulation, with a binary for each."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from jaxport.arrays import ByAsset
from jaxport.problem.fine_lots import FINEST_COUNTED, with_whole_lots
from jaxport.problem.interval_form import interval_form
from jaxport.problem.intervals import ZERO_INTERVAL, of_choice
from jaxport.problem.limits import Total
from jaxport.problem.mandate import Mandate
from jaxport.runtime.highs import LinearProgram
from jaxport.tolerances import MILP_UNITS


class IntervalModel:
    """The variables are an indicator for each interval but zero, and an amount for each that is no single point.

    An amount is a signed number of lots where HiGHS can count them, or else a weight in MILP_UNITS.
    """

    def __init__(self, mandate: Mandate) -> None:
        self.mandate = mandate
        self._form = interval_form(mandate)
        table = self._form.table
        is_listed = table.allowed.copy()
        is_listed[ZERO_INTERVAL] = False
        self._intervals = np.nonzero(is_listed)
        self._assets = self._intervals[1]
        self._low = table.low[self._intervals]
        self._high = table.high[self._intervals]
        self._wide = np.flatnonzero(self._low < self._high)
        self._lot = np.zeros(len(self._wide)) if self._form.lot is None else self._form.lot[self._assets[self._wide]]
        self.is_continuous = self._lot < FINEST_COUNTED
        self._unit = np.where(self.is_continuous, 1, self._lot * MILP_UNITS)

    def coefficients(self, total: Total) -> tuple[np.ndarray, float]:
        """Return the net return or a linear total as a linear function of the variables, and its constant."""
        table = self._form.table
        if total.is_linear and not self.mandate.has_slack_column:
            return self._linear(total.slope[self._form.columns.long][None]).toarray()[0], total.constant
        if total is not self.mandate.net_return:
            assert not total.slope.any(), "only feasibility is asked"
            return np.zeros(len(self._assets) + len(self._wide)), 0.0
        return table.return_scale * self._varying().toarray()[0], table.return_offset

    def program(self, costs: np.ndarray) -> LinearProgram:
        table = self._form.table
        count = len(self._assets)
        indicators = sparse.eye_array(count, len(costs), format="csr")
        amounts = sparse.diags_array(self._unit, offsets=count, shape=(len(self._wide), len(costs)), format="csr")
        of_asset = sparse.csr_array((np.ones(count), (self._assets, np.arange(count))), (table.low.shape[1], count))
        low, high = (ends[self._wide] * MILP_UNITS for ends in (self._low, self._high))
        no_limit = np.full(len(low), np.inf)
        matrix = sparse.vstack(
            [
                self._linear(table.exposures),
                self._varying(),
                of_asset @ indicators,
                *(amounts - sparse.diags_array(ends) @ indicators[self._wide] for ends in (low, high)),
            ],
            format="csr",
        )
        least, most = (np.where(self.is_continuous, ends, np.rint(ends / self._unit)) for ends in (low, high))
        return LinearProgram(
            costs,
            lower=np.r_[np.zeros(count), np.minimum(least, 0)],
            upper=np.r_[np.ones(count), np.maximum(most, 0)],
            is_whole=np.r_[np.ones(count, bool), ~self.is_continuous],
            matrix=matrix,
            row_low=np.r_[table.row_low * MILP_UNITS, ~table.allowed[ZERO_INTERVAL], 0 * low, -no_limit],
            row_high=np.r_[table.row_high * MILP_UNITS, np.ones(of_asset.shape[0]), no_limit, 0 * low],
        )

    def exact_weights(
        self, program: LinearProgram, x: np.ndarray, solve: Callable[[LinearProgram, float], np.ndarray | None]
    ) -> ByAsset | None:
        """Return the solution's weights without what HiGHS's tolerances let through, or None if there are none."""
        is_chosen = self._is_chosen(x)
        low, high = (
            np.r_[is_chosen, (ends * is_chosen)[self._wide] * MILP_UNITS / self._unit]
            for ends in (self._low, self._high)
        )
        x = np.clip(np.where(program.is_whole, np.rint(x), x), low, high)
        fixed = program._replace(lower=np.where(program.is_whole, x, low), upper=np.where(program.is_whole, x, high))
        exact = solve(fixed._replace(is_whole=np.zeros(len(x), bool)), 0.0)
        if exact is not None and self._form.lot is not None:
            lot = np.r_[np.zeros(len(is_chosen)), self._lot * MILP_UNITS * self.is_continuous]
            exact = with_whole_lots(fixed, exact, lot, MILP_UNITS, solve)
        if exact is None:
            return None
        size = self._form.table.low.shape[1]
        weights = np.bincount(self._assets[self._wide], exact[len(is_chosen) :] * self._unit / MILP_UNITS, size)
        if self._form.lot is not None:
            weights = np.rint(weights / self._form.lot) * self._form.lot
        choice = np.full(size, ZERO_INTERVAL)
        choice[self._assets[is_chosen]] = self._intervals[0][is_chosen]
        is_point = of_choice(self._form.table.is_point, choice)
        weights = np.where(is_point | (self._form.lot is None), self._form.within(weights, choice), weights)
        columns = self._form.as_columns(self.mandate, weights)
        return columns if self.mandate.allows(columns[None])[0] else None

    def has_tried_every_amount(self, x: np.ndarray) -> bool:
        """Tell whether a solution with no exact weights shows that its intervals have none."""
        return self._form.lot is None

    def without_choice(self, program: LinearProgram, x: np.ndarray) -> LinearProgram:
        """Add the no-good cut that any other choice of intervals keeps."""
        is_chosen = self._is_chosen(x)
        cut = sparse.csr_array(np.r_[np.where(is_chosen, 1.0, -1.0), np.zeros(len(self._wide))][None])
        return program.with_row(cut, is_chosen.sum() - 1)

    def _is_chosen(self, x: np.ndarray) -> np.ndarray:
        return x[: len(self._assets)] > 0.5

    def _linear(self, exposures: np.ndarray) -> sparse.csr_array:
        slopes = exposures[:, self._assets]
        return self._rows(slopes, 0 * slopes)

    def _varying(self) -> sparse.csr_array:
        table = self._form.table
        return self._rows(table.slopes[:, *self._intervals], table.intercepts[:, *self._intervals])

    def _rows(self, slopes: np.ndarray, intercepts: np.ndarray) -> sparse.csr_array:
        """Return rows in MILP_UNITS. A single point's weight goes with its indicator."""
        of_points = slopes * self._low * (self._low == self._high)
        return sparse.csr_array(np.c_[(intercepts + of_points) * MILP_UNITS, slopes[:, self._wide] * self._unit])
