"""Each algorithm's own rules, against its paper."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from plain.common import crowding, fronts
from scipy import stats
from support import drawn, plain_task, repeated

from jaxport.algorithms import bee_colony, moabc, mopso, mosswa, mowca, nsga2_hybrid, pesa2, spea2
from jaxport.kernels import sampling, selection
from jaxport.kernels.conversions import to_weights
from jaxport.kernels.slots import Portfolios, take
from jaxport.kernels.task import Population

DRAWS = 20_000


def holding(weights, count=DRAWS):
    """Copies of a portfolio given as {asset number: weight}."""
    padding = [0] * (5 - len(weights))
    return repeated(([*weights, *padding], [*weights.values(), *padding]), count)


def population(portfolios):
    return Population(portfolios, np.zeros((len(portfolios.assets), 2), "f"))


def test_an_employed_bee_moves_by_phi_times_a_neighbour_and_psi_times_the_best():
    sources = holding({1: 0.5}), holding({1: 0.3}), holding({1: 0.9})
    moved = drawn(
        lambda rng, limits: bee_colony.moved_weight(rng, limits, np.ones(DRAWS, np.int32), *sources),
        plain_task().limits,
    )
    rng = np.random.default_rng(0)
    assert stats.ks_2samp(moved, 0.5 + rng.uniform(-1, 1, DRAWS) * 0.2 + rng.random(DRAWS) * 0.4).pvalue > 1e-3


def test_an_idle_bee_scouts_and_a_dominated_trial_is_refused():
    task = plain_task()
    mean = np.asarray(task.data[1])
    variance = np.diag(task.data[0])
    good, bad = next(
        (a, b) for a in range(1, 31) for b in range(1, 31) if mean[a] > mean[b] and variance[a] < variance[b]
    )
    own = holding({good: 1.0}, 4)
    worse = holding({bad: 1.0}, 4)

    def generation(rng, task, idle):
        return bee_colony.generation(
            rng, bee_colony.Hive(task.evaluate(own), np.zeros(4, np.int32), idle), task, worse, worse, own, 9
        )[0]

    stayed = drawn(generation, task, np.full(4, 8, np.int32))
    assert (stayed.bees.portfolios.assets[0, 0], stayed.idle[0]) == (good, 9)
    scouted = drawn(generation, task, np.full(4, 9, np.int32))
    assert not scouted.idle.any() and (scouted.bees.portfolios.assets[:, 1] > 0).any()


def test_onlookers_choose_sources_in_proportion_to_fitness():
    chosen = drawn(lambda rng: moabc.roulette(rng, np.array([0, 0, 1, 3]), DRAWS))
    np.testing.assert_allclose(np.bincount(chosen) / DRAWS, np.array([1, 1, 0.5, 0.25]) / 2.75, atol=0.01)


def test_spea2_fitness_sums_the_strengths_of_dominators():
    points = np.float32([[1, 1], [2, 2], [3, 3], [0, 4], [4, 5]])
    assert spea2.raw_fitness(points).tolist() == [0, 3, 5, 0, 7]
    assert sorted(spea2.environmental_selection(points, 3).tolist()) == [0, 1, 3]


def test_pesa2_selects_boxes_and_not_members_and_squeezes_the_fullest():
    boxes = np.int32([5] * 9 + [7] + [pesa2._OUTSIDE] * 2)
    chosen = drawn(lambda rng: pesa2.select_by_region(rng, boxes, DRAWS))
    np.testing.assert_allclose(np.bincount(chosen, minlength=12) / DRAWS, [0.25 / 9] * 9 + [0.75, 0, 0], atol=0.01)
    assert sorted(boxes[drawn(lambda rng: pesa2.squeeze(rng, boxes, 4))]) == [5, 5, 5, 7]


def test_the_achievement_function_takes_the_worse_objective():
    value = nsga2_hybrid.achievement(np.array([3.0, 1.0]), np.array([1.0, 2.0]), np.array([4.0, 2.0]))
    assert np.isclose(value, 0.5 + 1e-4 * (0.5 - 0.5))


def test_mosswa_combines_the_assets_of_two_parents_and_fills_from_one_heuristic():
    parents = holding({1: 0.5, 2: 0.3, 3: 0.2}), holding({1: 0.2, 4: 0.8}), holding({1: 0.1, 2: 0.2, 5: 0.7})
    task = replace(plain_task(), shortlists=np.arange(11, 26, dtype=np.int32).reshape(3, 5))
    children = drawn(lambda rng, task: mosswa.combine(rng, task, *parents), task)
    assert {tuple(sorted(row)) for row in children.assets.tolist()} == {
        (1, 2, first, first + 1, first + 2) for first in (11, 16, 21)
    }
    weights = to_weights(children, 30)
    assert stats.kstest((weights[:, 0] - 0.1) / 0.3, "uniform").pvalue > 1e-3
    np.testing.assert_allclose(weights[:, 1] - 0.2, weights[:, 0] - 0.1, atol=1e-6)


def test_streams_are_shared_out_by_equations_14_and_15():
    rivers = mowca.catchments(np.float32([0.9, 0.5, 0.3, 0.1]), 3, 42)
    assert np.bincount(rivers).tolist() == [24, 12, 6]


def test_rain_near_the_sea_has_the_largest_draws_of_equation_19():
    rain = drawn(lambda rng, limits: sampling.scattered_round(rng, limits, holding({1: 1.0}), 0.1), plain_task().limits)
    dense = np.sort(np.random.default_rng(0).normal(0, 0.1**0.5, (DRAWS, 29)))
    assert stats.kstest(rain.weights[:, 0], stats.norm(1, 0.1**0.5).cdf).pvalue > 1e-3
    for place in (0, 4):
        assert (
            stats.ks_2samp(rain.weights[rain.assets[:, 5 + place] > 0, 5 + place], dense[:, -1 - place]).pvalue > 1e-3
        )


def test_a_particle_follows_its_velocity_its_best_and_its_leader():
    position = holding({1: 0.6, 2: 0.4})
    swarm = mopso.Swarm(population(position), position.weights / 2, population(holding({2: 0.5, 3: 0.5})))
    moved, _ = drawn(
        lambda rng, task: mopso.fly(rng, task, swarm, holding({3: 0.2, 4: 0.8}), mopso.Parameters()), plain_task()
    )
    x, best, leader = np.array([[0.6, 0.4, 0, 0], [0, 0.5, 0.5, 0], [0, 0, 0.2, 0.8]])
    weights = to_weights(moved, 30)[:, :4]
    np.testing.assert_allclose(weights.mean(0), x + 0.75 * x / 2 + 0.75 * (best - x) + 0.75 * (leader - x), atol=0.01)
    np.testing.assert_allclose(weights.var(0), 1.5**2 / 12 * ((best - x) ** 2 + (leader - x) ** 2), rtol=0.05)


def numbered(points):
    """A population in which each member holds the asset of its own row's number."""
    number = np.arange(len(points), dtype=np.int32)[:, None]
    return Population(Portfolios(number, np.ones_like(number, "f")), np.float32(points))


@pytest.mark.parametrize("size", [2, 12, 60])
def test_the_archive_loses_its_most_crowded_member_one_at_a_time(size):
    rng = np.random.default_rng(size)
    risks = rng.random(80) ** 3
    points = np.float32(np.c_[risks, -(risks**0.5) + (rng.random(80) < 0.4) / 5])
    kept = next(fronts(points))
    while len(kept) > size:
        kept = np.delete(kept, crowding(points[kept]).argmin())
    old, new = (take(numbered(points), rows) for rows in np.split(np.arange(80), [size]))
    archive = jax.jit(selection.update_one_at_a_time)(selection.archive_of(old, size), new)
    members = np.array(archive.members.portfolios.assets[: archive.filled, 0])
    assert sorted(members) == sorted(kept)
    np.testing.assert_allclose(archive.crowding[: archive.filled], crowding(points[members]), rtol=1e-3)


def test_the_second_reference_set_repeats_nothing():
    archive = selection.archive_of(numbered([[0, 0], [9, -9], [4, -4], [5, -5]]), 5)
    trials = numbered([[9, -9], [9, -9], [4, -4], [7, -1], [7, -1]])
    best, sparse = mosswa.reference_sets(mosswa.State(archive, trials), 2)
    assert sorted(best.objectives.tolist()) == [[0, 0], [9, -9]]
    assert len({*map(tuple, sparse.objectives.tolist())} & {(4, -4), (5, -5), (7, -1)}) == 2


def test_the_best_stream_of_a_rain_becomes_its_river():
    moved = numbered([[5, 5], [5, 5], [3, 3], [0, 0], [2, 2], [4, 4]])  # two rivers, then four streams
    water, rained_for = jax.jit(mowca.with_new_rivers, static_argnums=2)(moved, np.int32([0, 0, 2, 0, 2, 2]), 3)
    assert water.assets[:, 0].tolist() == [0, 4, 2, 3, 1, 5] and rained_for.tolist() == [0, 2, 2, 0, 2, 2]
