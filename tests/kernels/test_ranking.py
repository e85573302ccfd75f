import jax
import moocore
import numpy as np
import pytest
from pymoo.operators.survival.rank_and_crowding.metrics import calc_crowding_distance

from jaxport.kernels import ranking

SHAPES = [(1, 2), (60, 2), (60, 3), (700, 2)]  # the last is sorted, the others counted


def points(seed, shape, tied):
    values = np.random.default_rng(seed).random(shape)
    return np.float32((values * 6).round() if tied else values)


@pytest.mark.parametrize("shape", SHAPES)
def test_ranks_agree_with_moocore_on_random_and_tied_points(shape):
    batch = np.array([points(seed, shape, seed % 2) for seed in range(10)] + [np.ones(shape, "f")])
    for objectives, ranks in zip(batch, jax.jit(jax.vmap(ranking.ranks))(batch)):
        expected = moocore.pareto_rank(objectives)
        np.testing.assert_array_equal(ranks, expected - expected.min())


def pymoo_crowding(objectives, ranks):
    distances = np.full(len(ranks), np.inf)
    for front in np.unique(ranks):
        if (ranks == front).sum() > 2:
            distances[ranks == front] = calc_crowding_distance(objectives[ranks == front].astype(float))
    return distances * objectives.shape[1]  # pymoo averages over the objectives; Deb sums


@pytest.mark.parametrize("shape", SHAPES)
def test_crowding_and_the_survival_order_agree_with_pymoo(shape):
    crowding = jax.jit(ranking.crowding)
    best_first = jax.jit(ranking.best_first, static_argnums=1)
    for seed in range(4):
        objectives = points(seed, shape, tied=False)
        ranks = np.int32(moocore.pareto_rank(objectives))
        ranks -= ranks.min()
        expected = pymoo_crowding(objectives, ranks)
        np.testing.assert_allclose(crowding(objectives, ranks), expected, rtol=1e-3)
        index, rank, distance = jax.device_get(best_first(objectives, len(objectives)))
        np.testing.assert_array_equal(rank, ranks[index])
        np.testing.assert_allclose(distance, expected[index], rtol=1e-3)
        assert sorted(index) == list(range(len(index))) and list(zip(rank, -distance)) == sorted(zip(rank, -distance))


def test_with_ties_the_distinct_points_agree_with_pymoo_and_repeats_go_last():
    objectives = points(0, (60, 2), tied=True)
    distinct = len(np.unique(objectives, axis=0))
    index, rank, distance = jax.device_get(jax.jit(ranking.best_first, static_argnums=1)(objectives, 60))
    kept = objectives[index[:distinct]]
    assert len(np.unique(kept, axis=0)) == distinct < 60
    np.testing.assert_allclose(distance[:distinct], pymoo_crowding(kept, rank[:distinct]), rtol=1e-5)
    assert (rank[distinct:] == 60).all()
