"""What must hold for every population method."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from oracles import feasible
from support import ROOT, constrained_problem, finish, plain_task, quick_only

import jaxport as jp
from jaxport.algorithms import ALGORITHMS
from jaxport.evolution.phases import first_population
from jaxport.kernels.random import Stream, run_key
from jaxport.kernels.task import densely
from jaxport.studies.comparisons.indicators import hypervolume


def objectives(frontier):
    return np.c_[frontier.figures["variance"], -frontier.figures["return"]]


@pytest.mark.parametrize("name", quick_only(ALGORITHMS, "nsga2"))
def test_it_keeps_every_constraint_and_its_budget_and_improves(name, request):
    if name in ("nsga2", "mcabc-local"):  # these two use most of the kernels
        request.getfixturevalue("optimised")
    problem = constrained_problem()
    start, end = (jp.solve(problem, name, population=40, evaluations=budget) for budget in (40, 8_000))
    assert feasible(problem, start.weights).all() and feasible(problem, end.weights).all()
    assert start.run["evaluations"] == 40 and 7_500 <= end.run["evaluations"] <= 8_000
    assert (np.diff(end.figures["variance"]) > 0).all() and (np.diff(end.figures["return"]) > 0).all()
    both = np.concatenate([objectives(start), objectives(end)])
    assert hypervolume(objectives(end), both) > hypervolume(objectives(start), both)


@pytest.mark.slow
def test_every_accelerator_branch_on_a_cpu(start_process, monkeypatch, pytestconfig):
    """The switch is read once, so those tests need a process of their own."""
    monkeypatch.setenv("JAXPORT_AS_ACCELERATOR", "1")
    branches = "tests/algorithms/accelerator_branches.py"
    options = "-p", "no:cacheprovider", "-m", pytestconfig.getoption("markexpr")
    assert " passed" in finish(start_process("-m", "pytest", *options, branches, folder=ROOT), 900)


def steps_of(algorithm, task):
    """Each phase as a function of (key, state, task), with the shapes of its state."""
    state = jax.eval_shape(lambda: first_population(12, task, run_key(0, 0)))
    for part in filter(None, (algorithm, algorithm.sequel)):
        state = jax.eval_shape(lambda s, t, part=part: part.init(s, t, algorithm.parameters), state, task)
        yield (lambda key, s, t, part=part: part.step(Stream(key), s, t, algorithm.parameters)), state


@pytest.mark.parametrize("name", ALGORITHMS)
def test_it_reports_every_portfolio_that_it_evaluates(name):
    """The risk measure is replaced by one that only counts, while tracing. Hill climbing loops once by default."""
    seen = []

    def counting(data, portfolios):
        seen.append(len(portfolios.assets))
        return portfolios.weights[:, 0]

    task = replace(plain_task(), measures=(counting, plain_task().measures[1]))
    for step, state in steps_of(ALGORITHMS[name], task):
        seen.clear()
        assert len(jax.eval_shape(step, run_key(0, 0), state, task)[1]) == sum(seen) > 0


@pytest.mark.parametrize("layout", quick_only(["slots", "dense"], "slots"))
@pytest.mark.parametrize("name", ALGORITHMS)
def test_its_state_keeps_its_types_when_the_user_has_enabled_x64(name, layout):
    task = densely(plain_task()) if layout == "dense" else plain_task()
    with jax.enable_x64():
        for step, state in steps_of(ALGORITHMS[name], task):
            after = jax.eval_shape(step, run_key(0, 0), state, task)[0]
            assert jax.tree.structure(after) == jax.tree.structure(state)
            assert [x.dtype for x in jax.tree.leaves(after)] == [x.dtype for x in jax.tree.leaves(state)]
