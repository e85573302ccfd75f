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
from jaxport.problem.interval_form import interval_form
from jaxport.problem.intervals import Columns, Intervals, columns_of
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
from jaxport.solver.factor_kernel.problem import FactorProblem, factor_problem, interval_problem
from jaxport.solver.tolerances import LEAST_ELIMINATED_VARIANCE, ZERO_WEIGHT
from jaxport.solver.variance_split import VarianceSplit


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


def most_holdings(mandate: Mandate) -> int:
    """Return how many assets can be held, given that each new one takes a trade."""
    held = 0 if mandate.holdings is None else int((mandate.holdings > 0).sum())
    assets = len(mandate) if mandate.legs is None else int((~mandate.legs.is_short).sum())
    return max(1, min(mandate.count_range[1], assets, held + mandate.max_trades + (mandate.legs is not None)))


class FactorDual:
    """One mandate with a variance in factor form, which can be solved for any `TradeOff`.

    The weights are never rounded to lots. With `by_intervals`, the intervals are those of the mandate's `IntervalForm`.
    """

    def __init__(self, mandate: Mandate, split: VarianceSplit, budget: Budget, by_intervals: bool = False) -> None:
        self.mandate = mandate
        self.variance_unit = split.unit
        self.n_factors = len(split.variance.loadings)
        self._bound_margin = split.margin
        self._budget = budget
        self._columns = columns_of(mandate.legs, len(mandate))
        self._form = interval_form(mandate) if by_intervals else None
        most_held = most_holdings(mandate)
        self.typical_weight = 1 / (most_held * (1 if mandate.legs is None else mandate.legs.scale))
        self.rows: Pieces | Intervals  # with the return's offset and scale
        if self._form is None:
            self.rows = _without_slack(mandate)
            problem = factor_problem(
                split.variance,
                self.rows,
                _are_linear(self.rows, self._columns),
                None if mandate.is_convex else mandate.without_slack_counted(mandate.presolved_cardinality),
                self._columns,
                mandate.required,
                self.typical_weight,
            )
        else:
            self.rows = self._form.table
            problem = interval_problem(split.variance, self._form.table, self.typical_weight)
        self._problem = _padded(problem, padded_size(len(self._columns.long)))
        self._working_size = working_set_size(len(self._problem.linear), most_held)

    def at_target(self, target: float) -> TradeOff:
        """Return the trade-off that asks for the least variance at this net return or more."""
        return TradeOff(target=float(self.rows.scaled(target)))

    def relax(self, trade_off: TradeOff, start: Relaxed | None = None) -> Relaxed:
        """Solve the perspective relaxation, which for a convex mandate is the mandate itself."""
        return self._solve(self._problem, trade_off, start and (start.multipliers, start.weights))

    def relax_within(
        self,
        allowed: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
        trade_off: TradeOff,
        multipliers: np.ndarray | None,
        weights: np.ndarray,
    ) -> Relaxed:
        """Solve the relaxation with these intervals in place of the form's own, from any multipliers of a like one."""
        size = len(self._problem.linear)
        problem = replace(
            self._problem,
            allowed=np.c_[allowed, self._problem.allowed[:, len(weights) :]],
            low=padded(low[:, None], size),
            high=padded(high[:, None], size),
        )
        return self._solve(problem, trade_off, None if multipliers is None else (multipliers, padded(weights, size)))

    def solve_within(self, intervals: AnyArray, trade_off: TradeOff, start: Relaxed | Choice) -> Relaxed:
        """Solve exactly, with each asset in this interval."""
        return self._solve(self._problem.fixed_to(intervals), trade_off, (start.multipliers, start.weights))

    def _solve(self, problem: FactorProblem, trade_off: TradeOff, start: tuple[AnyArray, AnyArray] | None) -> Relaxed:
        cold = np.zeros(len(problem.row_low)), np.zeros(len(problem.linear))
        arguments = problem.with_trade_off(*trade_off), *(start or cold), np.array(start is not None)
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
        long, short = self._columns
        weights = np.asarray(solved.weights)[: len(long)]
        if self._form is not None:
            return self._form.as_columns(self.mandate, self._form.without_rounding(weights))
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
            net_return=self.rows.return_offset + self.rows.return_scale * touching,
            variance=self.variance_unit
            * (float(relaxed.bound) - self._bound_margin + 2 * trade_off.risk_tolerance * touching),
            slope=self.variance_unit * price / self.rows.return_scale,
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
