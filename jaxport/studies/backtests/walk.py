"""One backtest under way: it states each date's problem, and trades on the solution."""

from itertools import compress
from typing import Any

import numpy as np

from jaxport.arrays import AssetMask, ByAsset
from jaxport.errors import InputError
from jaxport.frontier.goal_batches import Optimum
from jaxport.notes import Code, code_of
from jaxport.problem.statement import lowering_of
from jaxport.report.labels import risk_figure
from jaxport.studies.backtests.account import Account
from jaxport.studies.backtests.decision import Decision, decision_at, members_at
from jaxport.studies.backtests.markets import MarketFunctionError, Markets
from jaxport.studies.backtests.plan import Plan
from jaxport.studies.backtests.trades import filled_orders, unsellable

_RUINED = "All the wealth was lost."


class Walk:
    """The portfolio, and beside it equal weights in the same assets on the same dates at the same costs."""

    def __init__(self, plan: Plan) -> None:
        timeline = plan.study.timeline
        shorting = lowering_of(plan.problem).shorting
        nothing = np.zeros(len(timeline.names))
        borrow_cost = nothing if shorting is None else shorting.cost / (timeline.periods_per_year or 1)
        start = int(plan.moments[0])
        self.plan = plan
        self.portfolio = Account(timeline, start, plan.trading, borrow_cost, plan.problem.constraints.net > 1)
        self.equal_weights = Account(timeline, start, plan.trading._replace(holdings=nothing), nothing, False)
        self.weights: list[ByAsset] = []
        self.rebalances: list[dict[str, Any]] = []
        self.paid_out: list[str] = []
        self.ever_member = np.zeros(len(nothing), bool)
        self.ever_investable = np.zeros(len(nothing), bool)
        self.date_notes: dict[Code, str] = {}  # the first of each kind
        self.dates_cut_short = 0
        self.failure: MarketFunctionError | None = None

    @property
    def has_ended(self) -> bool:
        return self.failure is not None or len(self.rebalances) == len(self.plan.moments)

    def decide(self, moment: int, markets: Markets) -> Decision:
        """State the problem. If that depends on the holdings, all earlier dates must have been traded."""
        holdings = np.zeros(len(self.ever_member))
        if self.plan.depends_on_holdings:
            self.portfolio.hold_until(moment)
            self._pay_out(moment)
            holdings = self.portfolio.weights
        decision = decision_at(self.plan, markets, moment, holdings)
        return decision._replace(stated=InputError(_RUINED)) if self.portfolio.is_ruined else decision

    def trade(self, decision: Decision, outcome: Optimum | InputError) -> None:
        """Hold until the decision's orders are filled, and fill them. Dates come in their order."""
        moment = decision.moment + self.plan.settings.lag
        members = members_at(self.plan, decision.moment)
        is_trading = self.plan.study.timeline.is_trading(moment)
        self.hold_until(moment)
        self._pay_out(moment)
        self.equal_weights.pay_out(members_at(self.plan, moment))
        if self.portfolio.is_ruined:
            outcome = InputError(_RUINED)
        turnover, cost = self.portfolio.trade_to(self._target(decision, outcome, members) * is_trading)
        bought = decision.investable & is_trading
        equal_target = bought / bought.sum() if bought.any() else self.equal_weights.weights * members
        equal_turnover, equal_cost = self.equal_weights.trade_to(equal_target)

        figures = (
            {name: values.item() for name, values in outcome.figures.items()} if isinstance(outcome, Optimum) else {}
        )
        self.weights.append(self.portfolio.weights)
        self.rebalances.append(
            {
                "turnover": turnover,
                "cost": cost,
                "assets_available": int(decision.investable.sum()),
                "assets_held": int(np.count_nonzero(self.portfolio.weights)),
                "expected_return": figures.get("return", np.nan),
                "expected_risk": figures.get(risk_figure(self.plan.problem), np.nan),
                "max_gap_pct": figures.get("max_gap_pct", np.nan),
                "equal_turnover": equal_turnover,
                "equal_cost": equal_cost,
                "infeasible": "" if isinstance(outcome, Optimum) else str(outcome),
            }
        )
        self.ever_member |= members
        self.ever_investable |= decision.investable
        self._keep_notes(decision.notes)
        if isinstance(outcome, Optimum):
            self._keep_notes(outcome.notes)
            self.dates_cut_short += outcome.was_cut_short

    def hold_until(self, moment: int) -> None:
        self.portfolio.hold_until(moment)
        self.equal_weights.hold_until(moment)

    def _pay_out(self, moment: int) -> None:
        timeline = self.plan.study.timeline
        were_held = self.portfolio.pay_out(members_at(self.plan, moment))
        self.paid_out += [f"{name} {timeline.when(moment)}" for name in compress(timeline.names, were_held)]

    def _target(self, decision: Decision, outcome: Optimum | InputError, members: AssetMask) -> ByAsset:
        """With no portfolio the holdings stay, but for those that have left the universe."""
        holdings = self.portfolio.weights
        if isinstance(outcome, InputError):
            return np.where(members | unsellable(self.plan, holdings), holdings, 0.0)
        target = np.zeros(len(holdings))
        target[decision.assets] = outcome.weights[0]
        if self.plan.fills_decided_trades:
            return filled_orders(target, decision.holdings, holdings, self.plan.problem.constraints.net == 1)
        return target

    def _keep_notes(self, notes: list[str]) -> None:
        for note in notes:
            if (code := code_of(note)) is not None:
                self.date_notes.setdefault(code, note)
