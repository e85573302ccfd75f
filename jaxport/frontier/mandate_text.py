"""A problem's constraints in words."""

from jaxport.checks import percent
from jaxport.errors import listed
from jaxport.problem.problem import Problem


def constraint_lines(problem: Problem) -> list[str]:
    limits, mandate = problem.constraints, problem._mandate
    lines = [
        f"Long only. {limits.min_assets} to {min(mandate.max_assets, len(mandate.names))} assets, "
        f"each {percent(limits.min_weight)} to {percent(limits.max_weight)} when held."
    ]
    for title, names in (
        ("With bounds of their own", limits.bounds),
        ("Required", limits.required),
        ("Excluded", limits.excluded),
    ):
        lines += [f"{title}: {listed(names, 12)}."] if names else []
    for group, counted in zip(limits.groups, mandate.count_limited):
        most = len(group.assets) if group.max_assets is None else group.max_assets
        count = f", with {group.min_assets} to {most} held" if counted else ""
        lines.append(
            f"Group {group.name} ({len(group.assets)} assets): "
            f"{percent(group.min_weight)} to {percent(group.max_weight)}{count}."
        )
    if limits.lots is not None:
        lines.append(
            f"Whole lots from a capital of {limits.lots.capital:,.2f}, "
            f"with at most {percent(mandate.max_cash)} left in cash."
        )
        if dear := [
            name for name, held in zip(mandate.names, mandate.eligible) if not held and name not in limits.excluded
        ]:
            lines.append(f"No whole number of lots fits the bounds of: {listed(dear, 12)}.")
    if problem.rebalance is not None:
        most_traded = problem.rebalance.max_turnover
        limit = "not limited" if most_traded is None else f"at most {percent(most_traded)}"
        lines.append(
            f"Turnover, buys plus sells, is {limit}. Costs of up to {percent(mandate.cost.max())} of each trade "
            "come off the return."
        )
    return lines
