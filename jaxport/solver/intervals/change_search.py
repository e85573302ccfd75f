"""Drives the kernel for variance over a mandate's changes: lays them out, and goes between supports and weights."""

from dataclasses import replace

import numpy as np

from jaxport.arrays import Weights
from jaxport.kernels.slots import HostPortfolios, Portfolios
from jaxport.problem.instance import Instance
from jaxport.problem.interval_form import Choice, SignedWeights, interval_form
from jaxport.runtime.padding import padded, padded_size
from jaxport.solver import settings
from jaxport.solver.variance_kernel.changes import Changes, measured_from_rest, problem_of_changes, with_padded_rows
from jaxport.solver.variance_kernel.problem import padded_slots


class ChangeLayout:
    """The changes that a mandate allows, in one of a few numbers so that nearby problems share their compiled code."""

    def __init__(self, instance: Instance, rests_at_zero: bool | None = None) -> None:
        """By default the assets rest where the mandate's `IntervalForm` has them rest."""
        mandate = instance.mandate
        form = interval_form(mandate)
        table = form.table if rests_at_zero is None else form.table._replace(rests_at_zero=rests_at_zero)
        self._form = replace(form, table=table)
        can_change = (table.allowed.sum(0) > 1) | ~(table.allowed & table.is_point).any(0)
        most = mandate.max_trades if table.is_holding.any() and not table.rests_at_zero else mandate.count_range[1]
        self.most_changes = max(1, min(int(can_change.sum()), most))
        resting = table.resting_intervals
        intervals, assets = np.nonzero(table.allowed & (np.arange(len(table.allowed))[:, None] != resting))
        self._numbers = np.zeros(table.allowed.shape, np.int32)
        self._numbers[intervals, assets] = np.arange(1, len(assets) + 1)
        count = padded_size(len(assets) + 1, settings.LEAST_PADDED_CHANGES) - 1
        self._changes = Changes(padded(intervals, count, fill=resting[0]), padded(assets, count))
        self.rows = measured_from_rest(table)

        unit = instance.variance.scale
        long = self._form.columns.long
        covariance = instance.covariance.kernel_table(
            unit, np.float64, padded_size(len(mandate) + 1, settings.LEAST_PADDED_ASSETS)
        )
        with_rest = instance.covariance.times(self._form.as_columns(mandate, table.rest))[long] / unit
        self.problem = with_padded_rows(problem_of_changes(table, self._changes, covariance, long, with_rest))

    def slots_for(self, relaxed: Weights) -> int:
        """Return enough slots for the most changes in these signed weights and some more, up to the most possible."""
        likely = (self._form.choice_of(relaxed) != self._form.table.resting_intervals).sum(1).max()
        wanted = round(settings.SPARE_SLOT_FACTOR * likely + settings.SPARE_SLOTS)
        return min(padded_slots(self.most_changes), padded_size(wanted))

    def supports_near(self, weights: Weights, slots: int) -> HostPortfolios:
        """Return, for each row of signed weights, its largest changes."""
        rest = self._form.table.rest
        numbers = self._numbers[self._form.choice_of(weights), np.arange(len(rest))]
        distances = abs(weights - rest)
        largest = np.argsort(np.where(numbers > 0, -distances, np.inf), axis=1, kind="stable")[:, :slots]
        numbers, distances = (padded(np.take_along_axis(x, largest, 1), slots) for x in (numbers, distances))
        return Portfolios(numbers, distances * (numbers > 0))

    def solution(self, numbers: np.ndarray, distances: np.ndarray) -> tuple[Choice, SignedWeights]:
        """Return the intervals and the weights after one support's changes."""
        table = self._form.table
        made = numbers[numbers > 0] - 1
        assets = self._changes.assets[made]
        weights = table.rest.copy()
        weights[assets] += self._changes.directions(table)[made] * distances[numbers > 0]
        choice = self._form.choice_of(weights)
        return choice, self._form.within(weights, choice)
