"""The walk forward: choose, trade, hold, and keep the record."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from jaxport.errors import listed
from jaxport.frontier.record import environment, stop_record
from jaxport.frontier.result_notes import notes_on_implied_limits
from jaxport.market.timeline import Window
from jaxport.notes import Code, as_text, warning
from jaxport.problem.description import described
from jaxport.problem.statement import lowering_of
from jaxport.report.constraint_text import constraint_lines
from jaxport.report.contents import BENCHMARK, EQUAL, PORTFOLIO
from jaxport.report.labels import risk_figure
from jaxport.runtime.interrupts import Stop, stopping_early
from jaxport.runtime.progress import Report
from jaxport.solver.budget import Budget
from jaxport.studies.backtests.account import Account
from jaxport.studies.backtests.decision import Decision, decide
from jaxport.studies.backtests.plan import Plan
from jaxport.studies.backtests.result import Backtest


def walk_forward(plan: Plan, report: Report) -> tuple[Backtest, list[str]]:
    """Return the backtest, and its notes with their codes. After Ctrl-C or SIGTERM, it has the dates that are done."""
    stop = Stop()
    walk = _Walk(plan, stop)
    with stopping_early(stop):
        for done, moment in enumerate(plan.moments):
            report(done / len(plan.moments), f"rebalancing {plan.timeline.when(moment)}")
            walk.step(moment)
            if stop.is_asked:
                break
    return walk.result()


class _Walk:
    """The portfolio, and beside it equal weights in the same assets on the same dates at the same costs."""

    def __init__(self, plan: Plan, stop: Stop) -> None:
        lowered = lowering_of(plan.problem)
        size = len(plan.timeline.names)
        assert lowered.trading is not None
        borrow_cost = np.zeros(size) if lowered.shorting is None else lowered.shorting.cost
        costs = lowered.trading.buy_cost, borrow_cost / (plan.timeline.periods_per_year or 1)
        self._plan = plan
        self._stop = stop
        self._allowed = lowered.mandate.eligible
        self._never_available = self._allowed.copy()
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
        """Rebalance and hold until the next date. A date whose search the user stops is left out."""
        timeline = self._plan.timeline
        settings = self._plan.settings
        own = self._own
        equal = self._equal
        has_stopped = ~timeline.is_trading(moment)
        paid_out = own.pay_out(has_stopped)
        equal.pay_out(has_stopped)
        window = timeline.window(moment, settings.window, self._allowed)
        available = window.available
        decision = self._decide(window)
        if self._stop.is_asked:
            return
        self._paid_out += [f"{name} {timeline.when(moment)}" for name in compress(timeline.names, paid_out)]
        self._never_available &= ~available
        is_quoted = timeline.is_quoted[moment]
        turnover, cost = own.trade_to(own.weights if decision.weights is None else decision.weights, is_quoted)
        equal_weights = available / available.sum() if available.any() else equal.weights
        equal_turnover, equal_cost = equal.trade_to(equal_weights, is_quoted)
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
            account.hold_through(timeline.returns[ahead], timeline.is_quoted[1:][ahead])

    def _decide(self, window: Window) -> Decision:
        if self._own.is_ruined:
            return Decision(None, {}, "All the wealth was lost.")
        budget = Budget(self._plan.settings.time_limit, stop=self._stop)
        try:
            decision = decide(self._plan, window, self._own.weights, self._last_decision, budget)
        except (KeyboardInterrupt, SystemExit):  # a second Ctrl-C, or a MILP that had nothing to return
            if not self._stop.is_asked:
                raise
            decision = Decision(None, {})
        self._total.compile_seconds += budget.compile_seconds
        self._total.evaluations += budget.evaluations
        self._dates_cut_short += budget.was_cut_short and not budget.interrupted
        self._solver_notes |= dict.fromkeys(decision.notes)
        if decision.weights is not None:
            self._last_decision = decision.weights
        return decision

    def result(self) -> tuple[Backtest, list[str]]:
        plan = self._plan
        timeline = self._plan.timeline
        if not self._rows:
            self._stop.if_asked()
        held = slice(plan.settings.window, plan.settings.window + len(self._own.returns))
        numbers = pd.Index(np.arange(1, len(timeline.returns) + 1), name="period")
        index = numbers if timeline.periods is None else pd.DatetimeIndex(timeline.periods.ends, name="date")
        returns = {PORTFOLIO: self._own.returns, EQUAL: self._equal.returns}
        returns |= {} if plan.benchmark is None else {BENCHMARK: plan.benchmark.values[held].tolist()}
        dates = index[np.array(plan.moments[: len(self._rows)]) - 1]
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
            **(stop_record(self._stop) if len(self._rows) < len(plan.moments) else {}),
        }
        weights = pd.DataFrame(np.array(self._weights), dates, list(timeline.names))
        return Backtest(weights, pd.DataFrame(returns, index[held]), pd.DataFrame(self._rows, dates), run), notes

    def _notes(self) -> Iterator[str]:
        plan = self._plan
        count = len(self._rows)
        if count < len(plan.moments):
            yield warning(
                Code.BACKTEST_STOPPED,
                f"the backtest was interrupted, and has only the first {count:,} of its {len(plan.moments):,} dates.",
            )
        if never := list(compress(plan.timeline.names, self._never_available)):
            yield warning(
                Code.ASSETS_NEVER_AVAILABLE,
                f"these could be chosen on no date: {listed(never, 10)}. An asset must be trading, with prices that "
                "move on most rows of the window before. A shorter window lets younger ones in.",
            )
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
                    f"holdings that had stopped trading became cash at their last price: {listed(self._paid_out)}. "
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
        chosen = np.array(self._weights)[[not row["infeasible"] for row in self._rows]]
        yield from notes_on_implied_limits(plan.problem, chosen)
        yield from self._solver_notes
        if self._dates_cut_short:
            yield f"On {self._dates_cut_short:,} dates the search stopped at its time limit."
