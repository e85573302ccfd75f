"""Run by test_algorithms.py, in a process where JAXPORT_AS_ACCELERATOR makes the CPU take every GPU branch."""

import re
from dataclasses import replace

import jax
import numpy as np
import pytest
from factor_problems import factor_market, parts_of, use_dual_at_any_size, weights_of
from oracles import feasible
from support import constrained_problem, extended, plain_problem, plain_task

import jaxport as jp
import jaxport.extend as jx
from jaxport.algorithms import ALGORITHMS
from jaxport.evolution.batch import Batch
from jaxport.evolution.run_setting import setting_of
from jaxport.evolution.runs import BatchSizer
from jaxport.runtime.clock import Clock
from jaxport.runtime.devices import on_cpu

ALWAYS_RUN = ("nsga2", "spea2", "pesa2", "mcabc-local")


def test_the_switch_is_on():
    assert not on_cpu()


@pytest.mark.parametrize("name", [*ALWAYS_RUN, *extended(*(name for name in ALGORITHMS if name not in ALWAYS_RUN))])
def test_each_algorithm_improves_side_by_side(name):
    """Every other one is given a mandate wide enough for the dense layout."""
    is_wide = list(ALGORITHMS).index(name) % 2
    problem = (
        jp.Problem(plain_problem().market, jp.Constraints(max_assets=20, min_weight=0.01))
        if is_wide
        else plain_problem()
    )
    start, end = (jp.solve(problem, name, runs=2, population=20, evaluations=budget) for budget in (20, 3_000))
    assert feasible(problem, end.weights).all()
    assert (
        end.figures["variance"][0] < start.figures["variance"][0]
        or end.figures["return"][-1] > start.figures["return"][-1]
    )


def test_a_comparison_keeps_every_kind_of_limit():
    problem = constrained_problem(lots=False)
    runs = jp.compare(problem, ["nsga2"], runs=3, population=20, evaluations=4_000, reference="convex").runs
    assert (runs["hv_ratio"] > 0.6).all() and runs["hv_ratio"].nunique() == 3


@pytest.mark.parametrize("name", ALGORITHMS)
def test_each_run_lowers_for_cuda_with_no_host_callback(name):
    leaves, structure = jax.tree.flatten(jx.task(constrained_problem()))
    run = jax.vmap(jx.runner(name, population=12, generations=10), (None, 0))
    flat = jax.jit(lambda keys, *leaves: jax.tree.leaves(run(jax.tree.unflatten(structure, leaves), keys)))
    text = jax.export.export(flat, platforms=["cuda"])(np.zeros((3, 2), np.uint32), *leaves).mlir_module()
    assert "stablehlo" in text and not re.search(r"custom_call @\w*callback|stablehlo\.(send|recv|outfeed)", text)


def test_the_runs_share_the_bounds_of_the_generation_loop():
    def nothing(rng, population, task, parameters):
        return population._replace(objectives=population.objectives + 1), population.objectives

    setting = setting_of(jx.Algorithm("nothing", nothing), plain_task(), 20, 100, {})
    batch = Batch(plain_task(), [setting] * 3, np.ones((3, 2), np.uint32), Clock())
    assert " select(" not in batch.loop().as_text().replace("s32[3]{0} select(", "")


def test_scratch_space_counts_towards_the_memory_budget():
    setting = setting_of(ALGORITHMS["spea2"], plain_task(), 20, 3_000, {})
    state = 4 * 20 * (2 * 5 + 2) * 4
    assert 1 < BatchSizer(plain_task(), setting, 10_000, 1e-3, Clock()).runs < 1e-3 * 2**30 / state / 2


def test_the_default_solver_proves_what_its_search_finds():
    problem = jp.Problem(jp.samples.market(40), jp.Constraints(max_assets=4, min_weight=0.05))
    searched = jp.solve(problem, points=4)
    proven = jp.solve(problem, points=4, prove=True)
    assert feasible(problem, searched.weights).all() and proven.figures["proven_optimal"].all()
    np.testing.assert_allclose(searched.figures["variance"], proven.figures["variance"], rtol=1e-4)


def test_the_default_solver_minimises_a_users_objective():
    covariance = np.float32(plain_problem().market.covariance)
    own = jp.Problem(
        plain_problem().market, plain_problem().constraints, risk=jp.Objective("own", lambda w: w @ covariance @ w)
    )
    exact = jp.solve(plain_problem(), points=3)
    found = jp.solve(own, targets=exact.figures["return"], population=20, evaluations=3_000)
    np.testing.assert_allclose(found.figures["own"], exact.figures["variance"], rtol=2e-3)


def test_the_pure_solver_runs_side_by_side_and_lowers_for_cuda():
    problem = constrained_problem(lots=False)
    market = problem.market
    means = market.mean + np.random.default_rng(0).normal(0, 0.02, (3, len(market)))
    means[2, 0] = np.nan
    solve = jx.solver(problem, effort=4)

    def realised(mean):
        best = solve(mean, market.covariance, risk_aversion=3.0)
        return best.weights @ market.mean, best

    batch = jax.jit(jax.vmap(jax.grad(realised, has_aux=True)))
    gradients, best = batch(means)
    assert best.feasible.tolist() == [True, True, False] and np.isfinite(gradients).all()
    problems = [replace(problem, market=jp.Market(mean, market.covariance, market.names)) for mean in means[:2]]
    for weights, portfolio in zip(best.weights, jp.optimize(problems, risk_aversion=3)):
        np.testing.assert_allclose(weights, portfolio.weights.reindex(market.names, fill_value=0), atol=1e-5)
    text = jax.export.export(batch, platforms=["cuda"])(np.float32(means)).mlir_module()
    assert "stablehlo.while" in text and not re.search(r"callback|stablehlo\.(send|recv|outfeed)", text)


def test_the_kernel_for_factor_models_runs_side_by_side_and_lowers_for_cuda(monkeypatch):
    use_dual_at_any_size(monkeypatch)
    market = factor_market(30)
    problem = jp.Problem(market, jp.Constraints(max_assets=12, min_weight=0.02))
    model = parts_of(market)
    solve = jx.solver(problem)
    batch = jax.jit(jax.vmap(lambda aversion: solve(market.mean, model, risk_aversion=aversion)))
    aversions = np.float32([3, -1])
    best = batch(aversions)
    expected = weights_of(problem, jp.optimize(problem, risk_aversion=3))
    assert best.feasible.tolist() == [True, False]
    np.testing.assert_allclose(best.weights[0], expected, atol=1e-5)
    text = jax.export.export(batch, platforms=["cuda"])(aversions).mlir_module()
    assert "stablehlo.while" in text and not re.search(r"callback|stablehlo\.(send|recv|outfeed)", text)
