"""A problem's constraints in words, as the user stated them."""

from collections.abc import Iterator

from jaxport.checks import percent
from jaxport.errors import listed
from jaxport.problem.constraints import Group, is_long_and_invested
from jaxport.problem.limits import Count
from jaxport.problem.lowering import barred, exposure_in_words, group_weight_in_words
from jaxport.problem.mandate import Mandate
from jaxport.problem.positions import Positions
from jaxport.problem.problem import Problem
from jaxport.problem.statement import benchmark_of, lowering_of, mandate_of, trading_in

_MOST_NAMES = 12


def constraint_lines(problem: Problem) -> list[str]:
    limits = problem.constraints
    mandate = mandate_of(problem)
    sides = f"Short positions of at most {percent(limits.max_short)} in all" if limits.max_short else "Long only"
    lines = [
        f"{sides}. {limits.min_assets} to {min(mandate.max_assets, len(mandate))} assets, "
        f"each {percent(limits.min_weight)} to {percent(limits.max_weight)} when held."
    ]
    if limits.net != 1:
        lines.append(f"The weights add up to {percent(limits.net)}.")
    if limits.max_short_weight is not None:
        lines.append(f"Each short position is at most {percent(limits.max_short_weight)}.")
    if limits.max_active_weight is not None:
        lines.append(f"Each weight is within {percent(limits.max_active_weight)} of the benchmark's.")
    named = {"With bounds of their own": limits.bounds, "Required": limits.required, "Excluded": limits.excluded}
    named |= {"Never short": limits.long_only} if limits.max_short else {}
    lines += [f"{title}: {listed(names, _MOST_NAMES)}." for title, names in named.items() if names]
    assets = Positions(mandate.names, problem.market.left_out)
    lines += [_group_line(group, assets, mandate, not is_long_and_invested(limits)) for group in limits.groups]
    lines += [
        f"{'Active exposure' if x.active else 'Exposure'} to {x.name}: {exposure_in_words(x)}."
        for x in limits.exposures
    ]
    return [*lines, *_cash_lines(problem, mandate, assets), *_trading_lines(problem), *_return_lines(problem)]


def _return_lines(problem: Problem) -> Iterator[str]:
    lowered = lowering_of(problem)
    if lowered.shorting is not None and lowered.shorting.cost.any():
        most = percent(lowered.shorting.cost.max())
        yield f"Borrowing costs of up to {most} of each short position come off the return."
    if lowered.benchmark is not None:
        yield f"Return and risk are those of the portfolio less its benchmark: {lowered.benchmark.name}."


def _group_line(group: Group, assets: Positions, mandate: Mandate, is_net: bool) -> str:
    most = len(group.assets) if group.max_assets is None else group.max_assets
    is_counted = Count(group.min_assets, most, assets.mask(group.assets, "a group")).can_break(mandate.eligible)
    count = f", with {group.min_assets} to {most} held" if is_counted else ""
    weight = group_weight_in_words(group)
    if is_net:
        weight = "any weight" if (group.min_weight, group.max_weight) == (0, 1) else f"net {weight}"
    if group.max_active_weight is not None:
        weight += f", within {percent(group.max_active_weight)} of the benchmark's"
    return f"Group {group.name} ({len(group.assets)} assets): {weight}{count}."


def _cash_lines(problem: Problem, mandate: Mandate, assets: Positions) -> Iterator[str]:
    lots = problem.constraints.lots
    cash = percent(mandate.max_cash)
    if lots is not None:
        after_fees = "" if mandate.fees is None else " after paying the fees"
        yield f"Whole lots from a capital of {lots.capital:,.2f}, with at most {cash} left in cash{after_fees}."
        is_barred = assets.mask(barred(problem.constraints, benchmark_of(problem)), "excluded")
        if dear := assets.named(~mandate.eligible & ~is_barred):
            yield f"No whole number of lots fits the bounds of: {listed(dear, _MOST_NAMES)}."
    elif mandate.max_cash:
        yield f"At most {cash} is left in cash."


def _trading_lines(problem: Problem) -> Iterator[str]:
    if problem.rebalance is not None and (trading := trading_in(problem)) is not None:
        most_traded = problem.rebalance.max_turnover
        limit = "not limited" if most_traded is None else f"at most {percent(most_traded)}"
        dearest = max(trading.buy_cost.max(), trading.sell_cost.max())
        yield (
            f"Turnover, buys plus sells, is {limit}. Costs of up to {percent(dearest)} of each trade "
            "come off the return."
        )
