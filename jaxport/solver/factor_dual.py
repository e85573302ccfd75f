"""Drives the kernel for factor models from the host: lays a mandate out, and turns what comes back into weights."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool

from jaxport.arrays import AnyArray, ByAsset
from jaxport.market.factor_covariance import FactorCovariance
from jaxport.problem.instance import Instance
from jaxport.problem.mandate import Mandate
from jaxport.problem.pieces import RETURN_ROW, Pieces, pieces_of
from jaxport.runtime.compiling import compiled
from jaxport.runtime.padding import padded, padded_size
from jaxport.solver import settings
from jaxport.solver.budget import Budget
from jaxport.solver.factor_kernel.optimum import (
    Choice,
    Relaxed,
    choose_intervals,
    has_few_fractional_assets,
    relax,
    working_set_size,
)
from jaxport.solver.factor_kernel.problem import Columns, FactorProblem, columns_of, factor_problem, separable_variance
from jaxport.solver.tolerances import LEAST_ELIMINATED_VARIANCE, ZERO_WEIGHT


class TradeOff(NamedTuple):
    """The least variance - 2 `risk_tolerance` x return at a return of `target` or more, in the kernel's units."""

    risk_tolerance: float = 0.0
    target: float = -np.inf


class Tangent(NamedTuple):
    """A line under the frontier: no feasible portfolio has less variance at its net return."""

    net_return: float
    variance: float
    slope: float


def has_useful_dual(instance: Instance, mandate: Mandate) -> bool:
    """Tell whether the market is in factor form, too large for the dense methods to be quick, and mostly has specific
    risk. The dual is only as smooth, and its bound only as tight, as that risk is large.
    """
    covariance = instance.covariance
    if not isinstance(covariance, FactorCovariance) or mandate.eligible.sum() <= settings.MOST_ASSETS_WITHOUT_DUAL:
        return False
    typical = np.median(covariance.specific_variance[mandate.eligible])
    return bool(typical > LEAST_ELIMINATED_VARIANCE * instance.variance.scale)


def is_searched_by_dual(instance: Instance, mandate: Mandate) -> bool:
    """Tell whether the dual also finds better portfolios than the search over supports, or finds them sooner."""
    if not has_useful_dual(instance, mandate):
        return False
    assert isinstance(instance.covariance, FactorCovariance)
    return mandate.is_convex or has_few_fractional_assets(mandate.count_range[1], instance.covariance.n_factors)


class FactorDual:
    """One mandate with no lots in factor form, which can be solved for any `TradeOff`."""

    def __init__(self, instance: Instance, mandate: Mandate, budget: Budget) -> None:
        covariance = instance.covariance
        assert isinstance(covariance, FactorCovariance)
        self.mandate = mandate
        self.pieces = _without_slack(mandate)
        self.variance_unit = float(np.median(covariance.specific_variance[mandate.eligible]))
        self._budget = budget
        self._columns = columns_of(mandate.legs, mandate.required)
        count = covariance.n_factors
        long = self._columns.long
        loadings = covariance.loadings if mandate.legs is None else covariance.loadings[long]
        variance = separable_variance(
            loadings[:, :count],
            covariance.factor_covariance[:count, :count] / self.variance_unit,
            covariance.specific_variance[long] / self.variance_unit,
            2 * loadings[:, count] / self.variance_unit if covariance.has_benchmark else np.zeros(len(long)),
        )
        most_held = min(mandate.count_range[1], len(long))
        self.typical_weight = 1 / (most_held * (1 if mandate.legs is None else mandate.legs.scale))
        problem = factor_problem(
            variance,
            self.pieces,
            _are_linear(self.pieces, self._columns),
            None if mandate.is_convex else mandate.presolved_cardinality,
            self._columns,
            self.typical_weight,
        )
        self._problem = _padded(problem, padded_size(len(long)))
        self._working_size = working_set_size(len(self._problem.linear), most_held)

    def relax(self, trade_off: TradeOff, start: Relaxed | None = None) -> Relaxed:
        """Solve the perspective relaxation, which for a convex mandate is the mandate itself."""
        return self._solve(self._problem, trade_off, start)

    def solve_within(self, intervals: AnyArray, trade_off: TradeOff, start: Relaxed | Choice) -> Relaxed:
        """Solve exactly, with each asset in this interval."""
        return self._solve(self._problem.fixed_to(intervals), trade_off, start)

    def _solve(self, problem: FactorProblem, trade_off: TradeOff, start: Relaxed | Choice | None) -> Relaxed:
        cold = np.zeros(len(problem.row_low)), np.zeros(len(problem.linear))
        point = cold if start is None else (start.multipliers, start.weights)
        arguments = problem.with_trade_off(*trade_off), *point, np.array(start is not None)
        self._budget.evaluations += 1
        with jax.enable_x64():
            return jax.device_get(compiled(self._budget, relax, relax, *arguments)(*arguments))

    def choose(self, trade_off: TradeOff, relaxed: Relaxed, rng: np.random.Generator, effort: float) -> Choice:
        """Dive from the relaxation and search. More effort buys more searches, between which the clock is read."""
        choose = partial(choose_intervals, size=self._working_size)
        patience = np.int32(settings.FACTOR_PATIENCE * min(effort, 1))
        choices: list[Choice] = []
        while not choices or (len(choices) < effort and not self._budget.exhausted()):
            key = rng.integers(2**32, size=2, dtype=np.uint32)
            arguments = self._problem.with_trade_off(*trade_off), relaxed, key, patience
            with jax.enable_x64():
                kernel = compiled(self._budget, (choose_intervals, self._working_size), choose, *arguments)
                choices.append(jax.device_get(kernel(*arguments)))
            self._budget.evaluations += int(choices[-1].rounds)
        return min(choices, key=lambda choice: float(choice.cost))

    def columns(self, solved: Relaxed) -> ByAsset:
        """Return an exact solution as the mandate's own weights. The caller checks that they are feasible."""
        long, short, _ = self._columns
        weights = np.asarray(solved.weights)[: len(long)]
        columns = np.zeros(len(self.mandate))
        columns[long] = weights
        if short is not None:
            columns[short[short >= 0]] = -weights[short >= 0]
        columns[~(columns > ZERO_WEIGHT)] = 0
        if (legs := self.mandate.legs) is not None:
            columns[legs.is_slack] = 1 - columns[~legs.is_slack].sum()
        return columns

    def tangent(self, trade_off: TradeOff, relaxed: Relaxed) -> Tangent:
        """Return the relaxation's bound in the problem's units. It is linear in the return, with the return's price."""
        touching = float(trade_off.target if np.isfinite(trade_off.target) else relaxed.net_return)
        price = 2 * trade_off.risk_tolerance - float(relaxed.multipliers[self._problem.return_row])
        return Tangent(
            net_return=self.pieces.return_offset + self.pieces.return_scale * touching,
            variance=self.variance_unit * (float(relaxed.bound) + 2 * trade_off.risk_tolerance * touching),
            slope=self.variance_unit * price / self.pieces.return_scale,
        )


def _without_slack(mandate: Mandate) -> Pieces:
    """Return the pieces with any slack column substituted out of the rows, by the budget. That row is then empty."""
    pieces = pieces_of(mandate)
    if mandate.legs is None or not mandate.has_slack_column:
        return pieces
    own = pieces.rows[mandate.legs.is_slack.argmax(), 0]
    return pieces._replace(
        rows=pieces.rows - own,
        row_low=pieces.row_low - own,
        row_high=pieces.row_high - own,
        return_offset=pieces.return_offset + pieces.return_scale * own[RETURN_ROW],
    )


def _are_linear(pieces: Pieces, columns: Columns) -> Bool[np.ndarray, " R"]:
    """Tell which rows have one slope for each signed weight."""
    is_linear = (pieces.rows[:, 1:] == pieces.rows[:, :1]).all((0, 1))
    if columns.short is not None:
        paired = columns.short >= 0
        is_linear &= (pieces.rows[columns.long[paired], 0] == -pieces.rows[columns.short[paired], 0]).all(0)
    return is_linear


def _padded(problem: FactorProblem, size: int) -> FactorProblem:
    """Add assets that can only be zero, so that nearby sizes share their compiled code."""
    tables: dict[str, AnyArray] = {name: padded(getattr(problem, name), size) for name in problem.BY_ASSET}
    tables["allowed"][0, len(problem.linear) :] = True
    return replace(problem, **tables)
