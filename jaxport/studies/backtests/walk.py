"""The walk forward: choose, trade, hold, and keep the record."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from jaxport.errors import listed
from jaxport.frontier.record import environment
from jaxport.notes import Code, as_text, warning
from jaxport.problem.description import described
from jaxport.problem.statement import lowering_of
from jaxport.report.constraint_text import constraint_lines
from jaxport.report.contents import BENCHMARK, EQUAL, PORTFOLIO
from jaxport.report.labels import risk_figure
from jaxport.runtime.progress import Report
from jaxport.solver.budget import Budget
from jaxport.studies.backtests.account import Account
from jaxport.studies.backtests.decision import Decision, decide
from jaxport.studies.backtests.plan import Plan
from jaxport.studies.backtests.result import Backtest


def walk_forward(plan: Plan, report: Report) -> tuple[Backtest, list[str]]:
    """Return the backtest, and its notes with their codes."""

    walk = _Walk(plan)
    for done, moment in enumerate(plan.moments):
        report(done / len(plan.moments), f"rebalancing {plan.timeline.when(moment)}")
        walk.step(moment)
    return walk.result()


class _Walk:
    """The portfolio, and beside it equal weights in the same assets on the same dates at the same costs."""

    def __init__(self, plan: Plan) -> None:
        lowered = lowering_of(plan.problem)
        size = len(plan.timeline.names)
        assert lowered.trading is not None
        borrow_cost = np.zeros(size) if lowered.shorting is None else lowered.shorting.cost
        costs = lowered.trading.cost, borrow_cost / (plan.timeline.periods_per_year or 1)
        self._plan = plan
        self._allowed = lowered.mandate.eligible
        self._last_decision = np.zeros(size)
        self._own = Account(lowered.trading.holdings, *costs)
        self._equal = Account(np.zeros(size), *costs)
        self._weights: list[np.ndarray] = []
        self._rows: list[dict[str, Any]] = []
        self._paid_out: list[str] = []
        self._solver_notes: dict[str, None] = {}
        self._total = Budget()
        self._dates_cut_short = 0

    def step(self, moment: int) -> None:
        timeline = self._plan.timeline
        settings = self._plan.settings
        own = self._own
        equal = self._equal
        has_no_price = ~timeline.is_quoted[moment - 1]
        self._paid_out += [f"{x} {timeline.when(moment)}" for x in compress(timeline.names, own.pay_out(has_no_price))]
        equal.pay_out(has_no_price)
        available = timeline.available(moment, settings.window) & self._allowed
        decision = self._decide(moment, available)
        turnover, cost = own.trade_to(own.weights if decision.weights is None else decision.weights)
        equal_turnover, equal_cost = equal.trade_to(available / available.sum() if available.any() else equal.weights)
        self._weights.append(own.weights)
        self._rows.append(
            {
                "turnover": turnover,
                "cost": cost,
                "assets_available": int(available.sum()),
                "assets_held": int(np.count_nonzero(own.weights)),
                "expected_return": decision.figures.get("return", np.nan),
                "expected_risk": decision.figures.get(risk_figure(self._plan.problem), np.nan),
                "max_gap_pct": decision.figures.get("max_gap_pct", np.nan),
                "equal_turnover": equal_turnover,
                "equal_cost": equal_cost,
                "infeasible": decision.why_not,
            }
        )
        ahead = slice(moment, moment + settings.every)
        for account in (own, equal):
            account.hold_through(timeline.returns[ahead], timeline.is_quoted[ahead])

    def _decide(self, moment: int, available: np.ndarray) -> Decision:
        if self._own.is_ruined:
            return Decision(None, {}, "All the wealth was lost.")
        budget = Budget(self._plan.settings.time_limit)
        decision = decide(self._plan, moment, available, self._own.weights, self._last_decision, budget)
        self._total.compile_seconds += budget.compile_seconds
        self._total.evaluations += budget.evaluations
        self._dates_cut_short += budget.was_cut_short
        self._solver_notes |= dict.fromkeys(decision.notes)
        if decision.weights is not None:
            self._last_decision = decision.weights
        return decision

    def result(self) -> tuple[Backtest, list[str]]:
        plan = self._plan
        timeline = self._plan.timeline
        first = self._plan.settings.window
        numbers = pd.Index(np.arange(1, len(timeline.returns) + 1), name="period")
        index = numbers if timeline.periods is None else pd.DatetimeIndex(timeline.periods.ends, name="date")
        returns = {PORTFOLIO: self._own.returns, EQUAL: self._equal.returns}
        returns |= {} if plan.benchmark is None else {BENCHMARK: plan.benchmark.values[first:].tolist()}
        dates = index[np.array(plan.moments) - 1]
        notes = [*timeline.notes, *(plan.benchmark.notes if plan.benchmark else ()), *self._notes()]
        run = {
            "settings": asdict(plan.settings),
            "problem": json.loads(json.dumps(described(plan.problem))),  # as it will be when it is loaded
            "constraints": constraint_lines(plan.problem),
            "benchmark": None if plan.benchmark is None else plan.benchmark.name,
            "periods_per_year": timeline.periods_per_year,
            **environment(),
            "evaluations": self._total.evaluations,
            "compile_seconds": self._total.compile_seconds,
            "search_seconds": self._total.search_seconds,
            "notes": as_text(notes),
        }
        weights = pd.DataFrame(np.array(self._weights), dates, list(timeline.names))
        return Backtest(weights, pd.DataFrame(returns, index[first:]), pd.DataFrame(self._rows, dates), run), notes

    def _notes(self) -> Iterator[str]:
        plan = self._plan
        count = len(self._rows)
        failed = [(moment, row["infeasible"]) for moment, row in zip(plan.moments, self._rows) if row["infeasible"]]
        if failed:
            moment, why = failed[0]
            yield (
                warning(
                    Code.INFEASIBLE_DATES,
                    f"on {len(failed):,} of the {count:,} dates no portfolio was chosen, and the holdings were "
                    f"left as they were. The first is {plan.timeline.when(moment)}: {why}",
                )
            )
        if self._own.is_ruined:
            yield warning(Code.WEALTH_LOST, "the portfolio lost all its wealth, and the backtest of it ends there.")
        if self._paid_out:
            yield (
                warning(
                    Code.HOLDINGS_PAID_OUT,
                    f"holdings with no price were turned into cash at their last one: {listed(self._paid_out)}. "
                    "A later price is settled when it comes. If one ended in a loss with none, add that price.",
                )
            )
        most_assets = max(row["assets_available"] for row in self._rows)
        if most_assets >= plan.settings.window and plan.settings.estimator == "sample":
            yield (
                warning(
                    Code.SINGULAR_COVARIANCE,
                    "a window has no more returns than assets, so its covariance is singular and understates "
                    "the least risk. Consider a longer window, or --estimator ledoit-wolf.",
                )
            )
        yield from self._solver_notes
        if self._dates_cut_short:
            yield f"On {self._dates_cut_short:,} dates the search stopped at its time limit."
