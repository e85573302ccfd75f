"""How the default shares its effort between the tree and the support search.

Work is in the units of `proof/effort.py`, at effort 1.
"""

from collections.abc import Callable

import numpy as np

from jaxport.arrays import ByTarget
from jaxport.problem.mandate import Mandate
from jaxport.solver.proof.orders import close_all, close_nearest, dive
from jaxport.solver.proof.tree import Tree
from jaxport.solver.tolerances import CLOSED_AMOUNT, CLOSING_GAP, ENOUGH_GAP

# The tree gets this much work before the search and again after it, at targets whose gap is at most this wide.
_WORK, _CHEAP_GAP = 25_000, 0.02
# If every gap is that narrow it gets more, since it may well close them all, and then nothing is compiled.
_ALL_NARROW_WORK = 150_000
# The search's QPs cost the cube of their size. From this many variables on, the tree is the cheaper way to look.
_WIDE, _WIDE_WORK, _WIDE_WORK_EACH, _WIDE_SEARCH_SHARE = 36, 100_000, 15_000, 0.25
# Where buy-ins take this share of the capital, most weights are on a bound, and the search misjudges its moves.
_PINNED, _PINNED_WORK, _PINNED_WORK_EACH = 0.5, 1_000_000, 20_000
# Among this few assets even a wide gap closes soon.
_SMALL, _SMALL_WORK = 50, 400_000
# A brief search has this share of the effort. A proof is long once it has taken this much work.
_BRIEF_SEARCH_SHARE, _LONG_PROOF = 0.25, 3_000_000

# Searches the supports at the targets whose values are above these, with this effort.
Search = Callable[[ByTarget, float], None]


def closing_values(bounds: ByTarget, gap: float = 2 * CLOSING_GAP) -> ByTarget:
    """An incumbent that is no higher needs no search."""
    return bounds * (1 + gap) + CLOSED_AMOUNT


def improve(tree: Tree, mandate: Mandate, search: Search, effort: float) -> None:
    """Prove what comes cheaply, search the other targets, and try again from the better incumbents."""
    best = tree.incumbents

    def open_targets(gap: float = 2 * CLOSING_GAP) -> np.ndarray:
        return best.values > closing_values(tree.bounds, gap)

    # A lone target is cheap, so even a brief search for it is worth that much to avoid.
    all_narrow_work = _ALL_NARROW_WORK * (max(effort, 1) if len(tree) == 1 else effort)
    close_nearest(tree, effort * _WORK if open_targets(_CHEAP_GAP).any() else all_narrow_work, _CHEAP_GAP)
    variables = (best.weights != 0).sum(1) * (1 + len(mandate.knees))
    if (variables[open_targets()] >= _WIDE).any():
        wanting = np.flatnonzero(open_targets(ENOUGH_GAP))
        work = effort * (_WIDE_WORK + _WIDE_WORK_EACH * len(wanting))
        dive(tree, wanting, work / 2)
        close_nearest(tree, work / 2, _CHEAP_GAP)
        search(closing_values(tree.bounds, ENOUGH_GAP / max(effort, 1)), effort * _WIDE_SEARCH_SHARE)
    else:
        search(closing_values(tree.bounds), effort)
    pinned = np.flatnonzero(open_targets(ENOUGH_GAP) & ((best.weights != 0) @ mandate.floor > _PINNED))
    dive(tree, pinned, effort * (_PINNED_WORK + _PINNED_WORK_EACH * len(pinned)))
    if mandate.eligible.sum() <= _SMALL:
        close_nearest(tree, effort * _SMALL_WORK, np.inf)
    else:
        close_cheaply(tree, effort)


def improve_by_proving(
    tree: Tree, mandate: Mandate, search: Search, effort: float, report: Callable[[float], None]
) -> None:
    """A proof is quicker from good incumbents, and finds the best itself. Only a long one needs the whole search."""
    improve(tree, mandate, search, effort * _BRIEF_SEARCH_SHARE)
    close_all(tree, report, _LONG_PROOF)
    if (tree.incumbents.values > (closing := closing_values(tree.bounds, ENOUGH_GAP))).any():
        search(closing, effort)


def try_outsiders(tree: Tree, bounds: ByTarget, search: Search, effort: float) -> None:
    """After `improve` on a shortlist, whose proofs say nothing of other assets: a brief search, and more if it pays."""
    before = tree.incumbents.values.copy()
    search(closing_values(bounds), effort * _BRIEF_SEARCH_SHARE)
    if (tree.incumbents.values < before * (1 - ENOUGH_GAP)).any():
        search(closing_values(bounds), effort)


def close_cheaply(tree: Tree, effort: float) -> None:
    close_nearest(tree, effort * _WORK, _CHEAP_GAP)
