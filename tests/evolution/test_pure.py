"""Runs that users call from their own JAX code."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import feasible
from support import plain_problem, plain_task

import jaxport as jp
import jaxport.extend as jx
from jaxport.algorithms.base import Sequel
from jaxport.kernels.conversions import to_slots, to_weights


class Parameters(NamedTuple):
    swap: float = 0.5
    tries: int = 1


def step(rng, population, task, parameters):
    """A small method, so that these tests compile little."""
    parents = jx.join(*[population.portfolios] * parameters.tries)
    children = task.offspring(rng, jx.swap_asset(rng, task.limits, parents, parameters.swap, 0.5), parents)
    return jx.survivors(jx.join(population, children), population.size), children.objectives


SWAPPING = jx.Algorithm("swapping", step, parameters=Parameters(), any_layout=True)


def mean_count(population, task):
    return {"held": (jx.dense_weights(task, population) > 0).sum(1).mean()}


@cache
def run():
    return jax.jit(jx.runner(SWAPPING, population=12, generations=30, measure=mean_count))


def test_a_run_gives_its_population_and_a_row_of_history_for_each_generation():
    population, history = run()(plain_task(), jax.random.key(0), {"swap": 0.5})
    weights = np.asarray(jx.dense_weights(plain_task(), population), float)
    market = plain_problem().market
    assert feasible(plain_problem(), weights, 2e-5).all()
    expected = np.c_[((weights @ market.covariance) * weights).sum(1), -weights @ market.mean]
    np.testing.assert_allclose(population.objectives * plain_task().units, expected, rtol=1e-5)
    assert history.evaluations.tolist() == list(range(24, 373, 12)) and not history.invalid.any()
    assert (np.diff(history.best, axis=0) <= 0).all() and (history.best[-1] < history.best[0]).all()
    np.testing.assert_array_equal(history.best[-1], population.objectives.min(0))
    assert float(history.measured["held"][-1]) == pytest.approx((weights > 0).sum(1).mean(), rel=1e-6)


@pytest.mark.slow
def test_it_takes_the_same_steps_as_solve():
    """With no selection, so that rounding cannot lead the two apart."""

    def drift(rng, population, task, parameters):
        children = task.offspring(rng, jx.swap_asset(rng, task.limits, population.portfolios, parameters.swap))
        return children, children.objectives

    drifting = replace(SWAPPING, step=drift)
    population, _ = jx.runner(drifting, population=12, generations=30)(plain_task(), jx.run_key(7, 0), {"swap": 0.3})
    solved = jp.solve(plain_problem(), drifting, population=12, evaluations=372, seed=7, parameters={"swap": 0.3})
    np.testing.assert_allclose(jx.frontier(plain_problem(), population).weights, solved.weights, atol=1e-6)


@pytest.mark.slow
def test_markets_parameters_and_seeds_go_in_one_call_and_come_back_as_a_checked_frontier(tmp_path):
    tasks = [jx.task(plain_problem(seed)) for seed in range(2)]
    keys = jax.random.split(jax.random.key(1), 3)
    swaps = [0, 0.9]
    over_seeds = jax.vmap(run(), (None, 0, None))
    everything = jax.jit(jax.vmap(jax.vmap(over_seeds, (None, None, 0)), (0, None, None)))
    populations, histories = everything(jx.stack(tasks), keys, {"swap": np.float32(swaps)})
    assert jx.dense_weights(jx.stack(tasks), populations).shape == (2, 2, 3, 12, 30)
    for market, swap, seed in [(0, 1, 2), (1, 1, 0), (1, 0, 1)]:
        alone = run()(tasks[market], keys[seed], {"swap": float(swaps[swap])})[1]
        np.testing.assert_allclose(histories.best[market, swap, seed], alone.best, rtol=1e-5)
    assert (histories.best[:, 0, :, 0] == histories.best[:, 0, :, -1]).all()  # with no swaps, nothing moves

    frontier = jx.frontier(plain_problem(1), jax.tree.map(lambda leaf: leaf[1], populations))
    assert feasible(plain_problem(1), frontier.weights).all() and (np.diff(frontier.figures["return"]) > 0).all()
    least = histories.best[1, ..., 0].min() * tasks[1].units[0]
    assert frontier.figures["variance"][0] == pytest.approx(float(least), rel=1e-5)
    assert (frontier.figures["lower_bound"] <= frontier.figures["variance"]).all()
    frontier.save(tmp_path)
    np.testing.assert_array_equal(jp.Frontier.load(tmp_path).weights, frontier.weights)


def shapes(algorithm, task=None, key=None, parameters=None, **settings):
    task = task or plain_task()
    key = jax.random.key(0) if key is None else key
    return jax.eval_shape(jx.runner(algorithm, population=12, **settings), task, key, parameters)


def test_the_length_is_in_generations_or_evaluations_and_a_sequel_gets_its_share():
    assert shapes(SWAPPING, evaluations=12 + 11 * 12 + 11)[1].best.shape == (11, 2)
    assert shapes(SWAPPING, generations=0)[1].best.shape == (0, 2)
    thrice = Sequel(SWAPPING.init, lambda *given: step(*given[:3], Parameters(tries=3)), SWAPPING.result, lambda _: 50)
    two_phases = jx.runner(replace(SWAPPING, sequel=thrice), population=4, generations=8)
    spent = jax.jit(lambda *given: two_phases(*given)[1].evaluations)(plain_task(), jax.random.key(0))
    assert np.diff(spent, prepend=4).tolist() == [4] * 6 + [12] * 2


@pytest.mark.parametrize("key", [jax.random.PRNGKey(3), jax.random.key(3, impl="rbg")], ids=["raw", "rbg"])
def test_any_kind_of_key_will_do(key):
    assert shapes(SWAPPING, key=key, generations=2)[0].objectives.shape == (12, 2)


def test_only_an_algorithm_that_allows_it_gets_dense_portfolios():
    wide = jx.task(jp.Problem(jp.samples.market(60), jp.Constraints(max_assets=40)))
    widths = [
        shapes(algorithm, task, generations=1)[0].portfolios.weights.shape[1]
        for algorithm, task in [(SWAPPING, wide), (replace(SWAPPING, any_layout=False), wide), (SWAPPING, plain_task())]
    ]
    assert widths == [60, 40, 5]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"parameters": {"tries": 2}}, "tries changes shapes"),
        ({"parameters": {"swop": 0.1}}, "Did you mean 'swap'"),
        ({"parameters": {"swap": np.ones(3)}}, "one value of swap"),
        ({"parameters": 0.5}, "a dict by name"),
        ({"key": jax.random.split(jax.random.key(0))}, "Give one key"),
        ({"key": 0}, "Give one key"),
        ({"evaluations": 100}, "not both"),
    ],
)
def test_bad_calls_name_their_cause(given, message):
    with pytest.raises(jp.InputError, match=message):
        shapes(SWAPPING, generations=2, **given)


def test_tasks_that_do_not_fit_together_say_how_they_differ():
    market = plain_problem().market
    others = {
        "number of assets": jp.Problem(jp.samples.market(31), plain_problem().constraints),
        "may be held": jp.Problem(market, jp.Constraints(max_assets=6)),
        "objectives": jp.Problem(
            market, plain_problem().constraints, third=jp.Objective("x", scores=dict.fromkeys(market.names, 1))
        ),
        "required": jp.Problem(market, jp.Constraints(max_assets=5, required=market.names[:1])),
    }
    for difference, other in others.items():
        with pytest.raises(jp.InputError, match=difference):
            jx.stack([plain_task(), jx.task(other)])
    both = jx.stack([plain_task(), jx.task(jp.Problem(market, jp.Constraints(max_assets=5, max_weight=0.3)))])
    with pytest.raises(jp.InputError, match="stack of tasks"):
        shapes(SWAPPING, both)
    with pytest.raises(jp.InputError, match="needs a Task"):
        jx.runner("nsga2")(plain_problem(), jax.random.key(0))


def test_plain_weights_are_evaluated_as_they_are_and_repaired_to_the_heaviest():
    task = plain_task()
    weights = np.random.default_rng(0).dirichlet(np.ones(30), 4)

    @jax.jit
    def both(task, weights):
        given = jx.from_weights(task, weights)
        return task.evaluate(given).objectives, task.repair(jx.Stream(jax.random.key(0)), given)

    objectives, repaired = both(task, weights)
    np.testing.assert_allclose(objectives[:, 1] * task.units[1], -weights @ plain_problem().market.mean, rtol=1e-5)
    np.testing.assert_array_equal(np.sort(repaired.assets), np.sort(weights.argsort(1)[:, -5:]) + 1)
    assert feasible(plain_problem(), jx.frontier(plain_problem(), repaired).weights).all()
    with pytest.raises(jp.InputError, match="None of these portfolios"):
        jx.frontier(plain_problem(), jx.from_weights(task, np.r_[weights, np.zeros((1, 30))]))
    with pytest.raises(jp.InputError, match="not of this problem"):
        jx.frontier(jp.Problem(jp.samples.market(8)), repaired)


@pytest.mark.parametrize(("candidates", "parents"), [(30, 30), (5, 30), (8, 8), (3, None)])
def test_the_repair_keeps_the_count_whatever_the_widths(candidates, parents):
    task = plain_task()
    weights = np.float32(np.random.default_rng(0).dirichlet(np.ones(30), 4))

    def in_width(rows, width):
        return width and (jx.from_weights(task, rows) if width == 30 else to_slots(rows, width))

    given = in_width(weights, candidates), in_width(np.eye(30, dtype="f")[:4], parents)
    repaired = jax.jit(lambda *x: task.repair(jx.Stream(np.array([1, 2])), *x))(*given)
    assert repaired.assets.shape == (4, 5) and feasible(plain_problem(), to_weights(repaired, 30), 2e-5).all()


def test_the_heaviest_come_first_even_where_all_fit():
    limits = jx.task(jp.Problem(plain_problem().market, jp.Constraints(max_assets=20))).limits
    wide = to_slots(np.float32([[0.1, 0.2, 0, 0.7] + [0] * 26]), 30)
    assert jax.jit(jx.heaviest)(limits, wide).assets[0, :4].tolist() == [4, 2, 1, 0]


def test_every_matrix_product_of_a_run_is_in_full_precision():
    table = np.eye(30, dtype="f")
    problem = jp.Problem(
        plain_problem().market, risk=jp.Objective("own", lambda w: jnp.dot(w, jax.jit(jnp.dot)(table, w)))
    )
    text = jax.jit(jx.runner("mcabc", population=8, generations=1)).lower(jx.task(problem), jax.random.key(0)).as_text()
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert len(products) >= 5 and all("HIGHEST" in line for line in products)
