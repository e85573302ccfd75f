"""What must hold for every population method."""

import re
from dataclasses import replace

import jax
import numpy as np
import pytest
from oracles import feasible
from support import plain_task, quick_only

import jaxport as jp
from jaxport.algorithms import ALGORITHMS
from jaxport.evolution.phases import first_population
from jaxport.kernels.random import Stream, run_key
from jaxport.problem.instance import instance_of
from jaxport.problem.tasks import task_of
from jaxport.studies.indicators import hypervolume


def constrained_problem():
    market = jp.samples.market(24).with_riskless({"cash": 0.01})
    names = market.names
    groups = [jp.Group("a", names[:10], 0.2, 0.6, 1, 3), jp.Group("b", names[::2], max_weight=0.6)]
    limits = {"min_assets": 3, "max_assets": 6, "min_weight": 0.03, "max_weight": 0.5, "bounds": {names[3]: (0.1, 0.2)}}
    lots = jp.Lots(1e6, dict(zip(names, np.linspace(20, 300, 25))), 10)
    constraints = jp.Constraints(**limits, required=names[1:2], excluded=names[5:7], groups=groups, lots=lots)
    return jp.Problem(market, constraints, rebalance=jp.Rebalance(dict.fromkeys(names[:4], 0.25), 0.002, 1.4))


def objectives(frontier):
    return np.c_[frontier.figures["variance"], -frontier.figures["return"]]


@pytest.mark.parametrize("name", quick_only(ALGORITHMS, "nsga2"))
def test_it_keeps_every_constraint_and_its_budget_and_improves(name):
    problem = constrained_problem()
    start, end = (jp.solve(problem, name, population=40, evaluations=budget) for budget in (40, 8_000))
    assert feasible(problem, start.weights).all() and feasible(problem, end.weights).all()
    assert start.run["evaluations"] == 40 and 7_500 <= end.run["evaluations"] <= 8_000
    assert (np.diff(end.figures["variance"]) > 0).all() and (np.diff(end.figures["return"]) > 0).all()
    both = np.concatenate([objectives(start), objectives(end)])
    assert hypervolume(objectives(end), both) > hypervolume(objectives(start), both)


def steps_of(algorithm, task):
    """Each phase as a function of (key, state, task), with the shapes of its state."""
    state = jax.eval_shape(lambda: first_population(12, task, run_key(0, 0)))
    for part in filter(None, (algorithm, algorithm.sequel)):
        state = jax.eval_shape(lambda s, t, part=part: part.init(s, t, algorithm.parameters), state, task)
        yield (lambda key, s, t, part=part: part.step(Stream(key), s, t, algorithm.parameters)), state


@pytest.mark.slow
@pytest.mark.parametrize("name", ALGORITHMS)
def test_its_step_lowers_for_cuda_in_a_batch_with_no_host_callback(name):
    task = task_of(instance_of(constrained_problem()))
    for step, state in steps_of(ALGORITHMS[name], task):
        batched = jax.tree.map(lambda x: jax.ShapeDtypeStruct((3, *x.shape), x.dtype), (run_key(0, 0), state))
        leaves, structure = jax.tree.flatten((*batched, task))

        def flat(*leaves, step=step, structure=structure):
            return jax.tree.leaves(jax.vmap(step, (0, 0, None))(*jax.tree.unflatten(structure, leaves)))

        text = jax.export.export(jax.jit(flat), platforms=["cuda"])(*leaves).mlir_module()
        assert "stablehlo" in text and not re.search(r"custom_call @\w*callback|stablehlo\.(send|recv|outfeed)", text)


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


@pytest.mark.parametrize("name", ALGORITHMS)
def test_its_state_keeps_its_types_when_the_user_has_enabled_x64(name):
    with jax.enable_x64():
        for step, state in steps_of(ALGORITHMS[name], plain_task()):
            after = jax.eval_shape(step, run_key(0, 0), state, plain_task())[0]
            assert [x.dtype for x in jax.tree.leaves(after)] == [x.dtype for x in jax.tree.leaves(state)]
