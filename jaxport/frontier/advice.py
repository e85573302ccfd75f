"""Notes on results that keep every limit, but may not be what the user meant by it."""

from collections.abc import Iterator

import numpy as np

from jaxport.arrays import Weights
from jaxport.errors import listed
from jaxport.frontier.figures import RATIO
from jaxport.notes import Code, warning
from jaxport.problem.feasibility import return_ceiling, top_in_words
from jaxport.problem.figures import Figures
from jaxport.problem.instance import Criterion
from jaxport.problem.mandate import Mandate
from jaxport.problem.problem import Problem, mandate_of
from jaxport.tolerances import FEASIBLE, LEAST_HOLDING, RISKLESS_RATIO


def advice(problem: Problem, searched: Mandate, weights: Weights) -> Iterator[str]:
    mandate, limits = mandate_of(problem), problem.constraints
    token = LEAST_HOLDING * (1 if searched.legs is None else searched.legs.scale)
    is_token = (weights != 0) & (abs(weights) <= token + FEASIBLE) & (mandate.floor == LEAST_HOLDING)
    # A convex frontier restates such a weight as a floor of the asset's own.
    stated = np.array([bool(limits.bounds.get(name, (None,))[0]) for name in mandate.names])
    if (is_token & ~stated).any():
        yield (
            warning(
                Code.UNTRADABLE_WEIGHTS,
                f"a least count or a required asset was met with weights of {token:f}, which no one "
                "can trade. Set a buy-in with min_weight.",
            )
        )
    ever_absent = {name for name, absent in zip(mandate.names, (weights == 0).any(0) & mandate.eligible) if absent}
    ever_absent |= problem.market.left_out.keys()
    if unkept := [name for name, (low, _) in limits.bounds.items() if low and name in ever_absent]:
        yield (
            "A floor in bounds is a buy-in: it binds only where the asset is held. Some portfolios hold none of "
            f"{listed(unkept)}. To guarantee a floor, make the asset required too."
        )


def top_notes(mandate: Mandate) -> Iterator[str]:
    if return_ceiling(mandate) is not None:
        yield warning(
            Code.HIGHEST_RETURN_UNPROVEN,
            f"{top_in_words(mandate)}. Simpler limits, or smaller lots, make that search quicker.",
        )


def ratio_notes(figures: Figures, risk: Criterion) -> Iterator[str]:
    endless = 1 / RISKLESS_RATIO if risk.is_convex else np.inf
    if RATIO in figures and risk.name != RATIO and figures[RATIO][0] >= endless:
        yield (
            warning(
                Code.UNBOUNDED_RATIO,
                f"the ratio has no limit, since a portfolio beats the risk-free rate with no {risk.name} at all. "
                "This is the highest return of those. Exclude the riskless asset, or give more scenarios.",
            )
        )


def overdraft_notes(figures: Figures) -> Iterator[str]:
    """For a stored result with lots and costs. The first releases did not pay the fees out of the capital."""
    if overdrawn := int((figures["cost"] > figures["cash"] + FEASIBLE).sum()):
        yield warning(
            Code.UNPAID_FEES,
            f"in {overdrawn} of these portfolios the fees exceed the cash left. Solve the problem again.",
        )
