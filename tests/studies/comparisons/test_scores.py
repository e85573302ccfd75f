"""Finishing and scoring many runs at once gives what each would get alone."""

import jax
import numpy as np
import pandas as pd
import pytest
from oracles import feasible, random_problem
from support import quick_only

from jaxport.kernels.conversions import to_slots
from jaxport.kernels.random import Stream, run_key
from jaxport.kernels.sampling import random_portfolios
from jaxport.kernels.task import INVALID
from jaxport.problem.instance import instance_of
from jaxport.problem.scoring import Scorer
from jaxport.problem.statement import mandate_of
from jaxport.problem.tasks import task_of
from jaxport.runtime.clock import Clock
from jaxport.solver.budget import Budget
from jaxport.solver.convex.subproblem import Subproblem
from jaxport.solver.pareto import non_dominated
from jaxport.solver.populations import FrontBuilder, feasible_front
from jaxport.solver.request import context_of
from jaxport.studies.comparisons.table_writers import write_table


def problem_for(seed):
    return random_problem(seed, size=14, held=5, rebalance=seed % 2 == 0, groups=2)


@pytest.mark.parametrize("seed", range(12))
def test_a_breach_is_the_same_in_slots_as_in_columns(seed):
    rng = np.random.default_rng(seed)
    mandate = mandate_of(problem_for(seed))
    weights = rng.dirichlet(np.ones(14), 50) * (rng.random((50, 14)) < 0.4) * 2
    assets, in_slots = to_slots(weights, 14)
    np.testing.assert_allclose(mandate.violation(in_slots, assets - 1), mandate.violation(weights), atol=1e-12)


@pytest.mark.parametrize("seed", quick_only(range(3), 0))
def test_a_batch_of_fronts_is_feasible_and_matches_one_at_a_time(seed, monkeypatch):
    problem = problem_for(seed)
    instance = instance_of(problem)
    task = task_of(instance)
    rng = Stream(run_key(seed, 0))
    drawn = jax.jit(lambda: task.offspring(rng, random_portfolios(rng, task.limits, 120)))()
    runs = jax.tree.map(lambda leaf: np.array(leaf).reshape(3, 40, -1), drawn)
    runs.objectives[1, runs.objectives[1, :, 0].argmin()] = INVALID
    for leaf, padding in zip(jax.tree.leaves(runs), (0, 0, np.inf)):
        leaf[2, -5:] = padding
    exact_solves = []
    nearest = Subproblem.nearest
    monkeypatch.setattr(Subproblem, "nearest", lambda *given: exact_solves.append(1) or nearest(*given))
    fronts = FrontBuilder(instance, 0, Clock()).fronts(runs, 4)
    assert len(exact_solves) <= 6 and feasible(problem, fronts.weights.toarray()).all()
    for run, found in enumerate(np.split(fronts.objectives, fronts.sizes.cumsum()[:-1])):
        alone = feasible_front(context_of(instance, Budget()), jax.tree.map(lambda leaf, run=run: leaf[run], runs), 0)
        expected = Scorer(instance, Clock()).objectives(alone)
        np.testing.assert_allclose(found, expected[non_dominated(expected)], rtol=1e-9)


def test_a_long_table_reads_back_exactly_and_keeps_text_as_text(tmp_path):
    values = np.random.default_rng(0).lognormal(0, 30, 3_000)
    values[:3] = np.nan, np.inf, 0
    table = pd.DataFrame({"=name": ["=1+1", 'a,"b"', "é"] * 1_000, "run": np.arange(3_000), "value": values})
    write_table(tmp_path / "long.csv", table)
    expected = table.rename(columns={"=name": "'=name"}).replace("=1+1", "'=1+1")
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "long.csv", float_precision="round_trip"), expected, check_exact=True
    )
