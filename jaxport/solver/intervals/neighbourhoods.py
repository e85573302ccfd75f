"""Large neighbourhood search: most assets keep the incumbent's intervals, and a small tree chooses for the others."""

import numpy as np

from jaxport.solver import settings
from jaxport.solver.budget import Budget
from jaxport.solver.incumbents import Incumbents
from jaxport.solver.intervals.domain import propagated
from jaxport.solver.intervals.relaxation import NodeSolution
from jaxport.solver.intervals.tree import ChoiceSolver, IntervalTree, Node
from jaxport.solver.tolerances import MIP_GAP


def search_neighbourhoods(
    choices: ChoiceSolver,
    incumbents: Incumbents,
    row: int,
    root: NodeSolution,
    patience: int,
    rng: np.random.Generator,
    budget: Budget,
) -> None:
    """Improve the incumbent of one target, until `patience` neighbourhoods in a row have not."""
    relaxation = choices.relaxation
    form = relaxation.form
    target = float(incumbents.targets[row])
    own = incumbents.at_target(row)
    idle = 0
    at_incumbent = None
    while idle < patience and not budget.exhausted():
        weights = form.columns.signed(own.weights[0])
        choice = form.choice_of(weights)
        if at_incumbent is None:
            at_incumbent = relaxation.solve_choice(choice, target, weights)
        # What the incumbent's own prices would move, and what the relaxation moves, take turns.
        gains = relaxation.gains(at_incumbent, choice) if idle % 2 == 0 else abs(root.weights - weights)
        is_changed = choice != form.table.resting_intervals
        is_free = _drawn(is_changed, -abs(weights - form.table.rest), rng)
        is_free |= _drawn(~is_changed & relaxation.root.is_undecided, gains, rng)
        before = own.values[0]
        if (domain := propagated(form.table, relaxation.root.fixed_to(choice, ~is_free))) is not None:
            tree = IntervalTree(choices, None, [Node(root.bound, domain, weights)], own, budget)
            tree.close_narrow_gaps(settings.NEIGHBOURHOOD_NODES, np.inf, MIP_GAP)
        idle = 0 if own.values[0] < before - MIP_GAP * abs(before) else idle + 1
        if own.values[0] < before:
            at_incumbent = None
    incumbents.offer(own.weights)


def _drawn(is_candidate: np.ndarray, scores: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Mark a few of the candidates, each with odds that fall with its rank by score."""
    ranked = np.flatnonzero(is_candidate)[np.argsort(-scores[is_candidate], kind="stable")]
    keys = rng.exponential(size=len(ranked)) * (settings.NEIGHBOURHOOD_ASSETS + np.arange(len(ranked))) ** 2
    is_drawn = np.zeros(len(is_candidate), bool)
    is_drawn[ranked[np.argsort(keys)[: settings.NEIGHBOURHOOD_ASSETS]]] = True
    return is_drawn
