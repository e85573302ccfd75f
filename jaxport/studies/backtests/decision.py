"""States one date's problem, from what was known on that date alone."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from jaxport.arrays import AssetMask, ByAsset, Indices
from jaxport.errors import InputError, listed
from jaxport.frontier.goal_batches import GoalProblem
from jaxport.market.benchmark_history import IndexReturns
from jaxport.market.market import Market, covariance_of, market_of
from jaxport.market.means import notes_on_units
from jaxport.market.periods import Periods
from jaxport.notes import Code, silenced, warning
from jaxport.problem.constraints import Constraints
from jaxport.problem.objectives import Objective
from jaxport.problem.problem import Problem
from jaxport.solver.goals import RATIO_GOALS
from jaxport.studies.backtests.markets import DateMarket, Markets
from jaxport.studies.backtests.plan import Plan
from jaxport.studies.backtests.trades import rebalance_from, unsellable, with_room_to_invest
from jaxport.tolerances import STATED_WEIGHT

# Up to this many names, every date's problem has them all, so that one compiled kernel serves. With more, it is
# quicker to leave out those that a date has no use for, and to compile for each of a few sizes.
_MOST_ASSETS_AT_FIXED_SHAPE = 256


class Decision(NamedTuple):
    """One date's choice, which is still to be solved."""

    moment: int
    holdings: ByAsset  # that it starts from; zero if they play no part
    investable: AssetMask
    stated: GoalProblem | InputError  # or the reason why there is nothing to solve
    assets: Indices  # of the history, in the problem's order
    notes: list[str]


def decision_at(plan: Plan, markets: Markets, moment: int, holdings: ByAsset) -> Decision:
    """Raises a `MarketFunctionError` if the user's function fails."""
    inputs = plan.study.inputs
    eligible = plan.allowed & members_at(plan, moment)
    lacks_score = np.zeros_like(eligible)
    for table in filter(None, (inputs.forecasts, *inputs.scores.values())):
        lacks_score |= np.isnan(table.at(moment))
    is_kept = unsellable(plan, holdings)
    index = _benchmark_weights(plan, moment)
    market = _market_at(plan, markets, moment, (eligible & ~lacks_score) | is_kept | (index != 0))
    investable = eligible & ~lacks_score & market.is_covered
    assets = _assets_of_problem(plan, investable | (holdings != 0) | (index != 0))
    is_unscored_member = eligible & lacks_score & plan.study.timeline.is_trading(moment)
    notes = [*market.notes, *_notes_on_gaps(plan, moment, is_unscored_member, (index != 0) & ~market.is_covered)]
    stated: GoalProblem | InputError
    try:
        _check_figures(plan, investable, is_kept & ~market.is_covered)
        with silenced():  # the benchmark was checked once, over the whole history
            problem = Problem(
                _restated_market(plan, moment, market, assets),
                _constraints_at(plan, moment, assets, investable | is_kept),
                risk=plan.problem.risk,
                cvar_level=plan.problem.cvar_level,
                rebalance=rebalance_from(plan, holdings, investable) if plan.depends_on_holdings else None,
                benchmark=_benchmark_at(plan, moment, market, index),
            )
        stated = GoalProblem(problem, plan.settings.goal, _level_at(plan, moment))
        if inputs.forecasts is not None:
            notes += notes_on_units(problem.market.mean, covariance_of(problem.market))
    except InputError as error:
        stated = error
    return Decision(moment, holdings, investable, stated, assets, notes)


def second_attempt(plan: Plan, decision: Decision) -> Decision | None:
    """Return a decision that had no portfolio with room to invest its cash, if limits on trades may be to blame.

    Otherwise the proceeds of one large sale could stay in cash, and bar every later date.
    """
    stated = decision.stated
    limits = plan.problem.constraints
    if isinstance(stated, InputError) or (rules := stated.problem.rebalance) is None:
        return None
    cash = abs(limits.net - decision.holdings @ (decision.investable | unsellable(plan, decision.holdings)))
    if cash <= STATED_WEIGHT or (rules.max_trade is None and rules.max_trades is None):
        return None
    with silenced():
        problem = replace(stated.problem, rebalance=with_room_to_invest(rules, cash, limits.max_weight))
    note = warning(
        Code.TRADE_LIMITS_RAISED,
        "where max_trade or max_trades left no way to invest the cash from a sale, they were raised by as much as "
        f"that takes. The first such decision is {plan.study.timeline.when(decision.moment)}.",
    )
    return decision._replace(stated=stated._replace(problem=problem), notes=[*decision.notes, note])


def members_at(plan: Plan, moment: int) -> AssetMask:
    universe = plan.study.inputs.universe
    return np.ones(len(plan.allowed), bool) if universe is None else universe.at(moment)


def _benchmark_weights(plan: Plan, moment: int) -> ByAsset:
    """Return zeros unless the problem has them. A member that has stopped trading has become cash."""
    weights = plan.study.inputs.benchmark_weights
    if weights is None or not plan.uses_benchmark_weights:
        return np.zeros(len(plan.allowed))
    return weights.at(moment) * plan.study.timeline.is_trading(moment)


def _market_at(plan: Plan, markets: Markets, moment: int, wanted: AssetMask) -> DateMarket:
    """The window stands in for any scenarios that the risk or the benchmark needs, and the user's market lacks."""
    market = markets.at(moment, plan.settings, wanted)
    if plan.study.market_function is None or market.figures is None:
        return market
    if isinstance(plan.problem.risk, str) and plan.problem.risk != "variance":
        needs_window = market.figures.scenarios is None
    else:
        needs_window = plan.is_relative and not plan.uses_benchmark_weights
    return markets.with_window_as_scenarios(market) if needs_window else market


def _assets_of_problem(plan: Plan, is_needed: AssetMask) -> Indices:
    takes_all_weights = isinstance(plan.problem.risk, Objective) and plan.problem.risk.scores is None
    return np.flatnonzero(is_needed | takes_all_weights | (len(is_needed) <= _MOST_ASSETS_AT_FIXED_SHAPE))


def _check_figures(plan: Plan, investable: AssetMask, is_kept_without_figures: AssetMask) -> None:
    names = plan.study.timeline.names
    required = plan.problem.constraints.required
    if not investable.any():
        raise InputError("No asset of the universe is trading now with a history for the window.")
    if absent := [name for name in compress(names, ~investable) if name in required]:
        raise InputError(f"Required, but not trading, not in the universe or with no estimates: {listed(absent)}.")
    if unknown_risks := list(compress(names, is_kept_without_figures)):
        raise InputError(f"These may not be sold, but their risk has no estimate: {listed(unknown_risks)}.")


def _restated_market(plan: Plan, moment: int, market: DateMarket, assets: Indices) -> Market:
    """The limits may still name the assets that are left out."""
    all_names = plan.study.timeline.names
    figures = market.figures_of(assets, [all_names[asset] for asset in assets])
    if (forecasts := plan.study.inputs.forecasts) is not None:
        figures = figures._replace(mean=np.nan_to_num(forecasts.at(moment)[assets]))
    return market_of(figures._replace(left_out=dict.fromkeys(all_names, "cannot be held on this date")), Market)


def _constraints_at(plan: Plan, moment: int, assets: Indices, may_be_held: AssetMask) -> Constraints:
    all_names = plan.study.timeline.names
    limits = plan.problem.constraints
    names = [all_names[asset] for asset in assets]
    scores = {name: table.at(moment)[assets].tolist() for name, table in plan.study.inputs.scores.items()}
    exposures = [
        replace(x, scores=dict(zip(names, scores[x.name]))) if x.name in scores else x for x in limits.exposures
    ]
    return replace(limits, excluded=[*limits.excluded, *compress(names, ~may_be_held[assets])], exposures=exposures)


def _benchmark_at(
    plan: Plan, moment: int, market: DateMarket, weights: ByAsset
) -> dict[str, float] | IndexReturns | None:
    study = plan.study
    if study.benchmark is None or not plan.is_relative:
        return None
    if plan.uses_benchmark_weights:
        return {study.timeline.names[asset]: float(weights[asset]) for asset in np.flatnonzero(weights)}
    assert market.figures is not None
    if market.figures.origin.periods is not None and (periods := study.timeline.periods) is not None:
        # The user's own scenarios have dates, which need not be the window's.
        past = Periods(periods.starts[:moment], periods.ends[:moment])
        return IndexReturns(study.benchmark.name, study.benchmark.values[:moment], past)
    return IndexReturns(study.benchmark.name, market.window.compounded(study.benchmark.values))


def _level_at(plan: Plan, moment: int) -> float:
    if plan.settings.goal not in RATIO_GOALS:
        return plan.settings.level
    if plan.is_relative:
        return 0.0  # an active return is an excess already
    rates = plan.study.inputs.risk_free
    return plan.settings.risk_free if rates is None else float(rates.at(moment))


def _notes_on_gaps(plan: Plan, moment: int, is_unscored_member: AssetMask, lacks_figures: AssetMask) -> Iterator[str]:
    timeline = plan.study.timeline
    if unscored := list(compress(timeline.names, is_unscored_member)):
        yield warning(
            Code.NO_FORECAST,
            f"an asset with no forecast or score yet cannot be chosen. The first such are {listed(unscored)}, "
            f"{timeline.when(moment)}.",
        )
    if riskless := list(compress(timeline.names, lacks_figures)):
        yield warning(
            Code.NO_ESTIMATES,
            "members of the benchmark with no estimates, as when they are too young for the window, cannot be held and "
            f"count as riskless in the choice. The first such are {listed(riskless)}, {timeline.when(moment)}.",
        )
