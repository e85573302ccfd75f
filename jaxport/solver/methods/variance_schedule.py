"""Shares the effort for variance between branch and bound and local search. `settings.py` gives the reasons."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from jaxport.arrays import ByTarget
from jaxport.problem.mandate import Mandate
from jaxport.solver import settings
from jaxport.solver.branch_and_bound.perspective_tree import PerspectiveTree
from jaxport.solver.branch_and_bound.tree import GapReport
from jaxport.solver.budget import WORK_A_SECOND
from jaxport.solver.tolerances import ABSOLUTE_GAP, MIP_GAP, PRUNING_GAP

# Searches with some effort at the targets whose incumbents' values are above those given.
LocalSearch: TypeAlias = Callable[[ByTarget, float], None]


def improve(tree: PerspectiveTree, mandate: Mandate, search: LocalSearch, effort: float) -> None:
    """Prove what comes cheaply, search the other targets, and try again from the better incumbents."""
    incumbents = tree.incumbents

    def is_open(gap: float = 2 * PRUNING_GAP) -> np.ndarray:
        return incumbents.values > _good_enough(tree.bounds, gap)

    if is_open(settings.NARROW_GAP).any():
        close_narrow_gaps(tree, effort)
    else:
        # A lone target is cheap, so even a brief search for it is worth that much to avoid.
        share = max(effort, 1) if len(tree) == 1 else effort
        tree.close_narrow_gaps(share * settings.ALL_NARROW_WORK, settings.NARROW_GAP)

    variables = (incumbents.weights != 0).sum(1) * (1 + len(mandate.breakpoints))
    if (variables[is_open()] >= settings.WIDE_SUPPORT_VARIABLES).any():
        targets = np.flatnonzero(is_open(MIP_GAP))
        work = effort * (settings.WIDE_SUPPORT_WORK + settings.WIDE_SUPPORT_WORK_EACH * len(targets))
        tree.dive(targets, work / 2)
        tree.close_narrow_gaps(work / 2, settings.NARROW_GAP)
        search(_good_enough(tree.bounds, MIP_GAP / max(effort, 1)), effort * settings.WIDE_SUPPORT_SEARCH_SHARE)
    else:
        search(_good_enough(tree.bounds), effort)

    buy_ins_bind = (incumbents.weights != 0) @ mandate.floor > settings.BINDING_BUY_IN_SHARE
    targets = np.flatnonzero(is_open(MIP_GAP) & buy_ins_bind)
    tree.dive(targets, effort * (settings.BINDING_BUY_IN_WORK + settings.BINDING_BUY_IN_WORK_EACH * len(targets)))

    if mandate.eligible.sum() <= settings.SMALL_MARKET:
        tree.close_narrow_gaps(effort * settings.SMALL_MARKET_WORK, np.inf)
    else:
        close_narrow_gaps(tree, effort)


def improve_by_proving(
    tree: PerspectiveTree, mandate: Mandate, search: LocalSearch, effort: float, report: GapReport
) -> None:
    """Search briefly and start the proof, which finds the best portfolios itself.

    One that is long, or is unlikely to end in time, then gets all that a search with no proof would.
    """
    improve(tree, mandate, search, effort * settings.BRIEF_SEARCH_SHARE)
    work_in_time = settings.EARLY_PROOF_TIME_SHARE * tree.budget.seconds_left * WORK_A_SECOND
    tree.close_gaps(report, min(settings.LONG_PROOF_WORK, work_in_time))
    if (tree.incumbents.values > _good_enough(tree.bounds, MIP_GAP)).any():
        improve(tree, mandate, search, effort)


def try_other_assets(tree: PerspectiveTree, bounds: ByTarget, search: LocalSearch, effort: float) -> None:
    """Search briefly beyond a shortlist, whose tree says nothing of other assets, and search more if that pays."""
    before = tree.incumbents.values.copy()
    search(_good_enough(bounds), effort * settings.BRIEF_SEARCH_SHARE)
    if (tree.incumbents.values < before * (1 - MIP_GAP)).any():
        search(_good_enough(bounds), effort)


def close_narrow_gaps(tree: PerspectiveTree, effort: float) -> None:
    tree.close_narrow_gaps(effort * settings.NARROW_GAP_WORK, settings.NARROW_GAP)


def _good_enough(bounds: ByTarget, gap: float = 2 * PRUNING_GAP) -> ByTarget:
    """Return the values at or under which an incumbent needs no search."""
    return bounds * (1 + gap) + ABSOLUTE_GAP
