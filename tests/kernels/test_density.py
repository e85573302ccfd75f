import jax
import numpy as np
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans

from jaxport.kernels import density


def cloud(seed, size=50):
    return np.float32(np.random.default_rng(seed).random((size, 2)))


def test_kth_nearest_counts_equal_distances_separately():
    points = np.concatenate([cloud(0), cloud(0)[:10]])
    np.testing.assert_allclose(density.kth_nearest(points, 7), np.sort(cdist(points, points))[:, 7], rtol=1e-4)


def test_truncation_removes_what_spea2_would():
    truncated = jax.jit(density.truncated, static_argnums=2)
    for seed in range(10):
        points = cloud(seed)
        alive = list(range(5, 50))
        while len(alive) > 20:
            distances = np.sort(cdist(points[alive], points[alive]))
            alive.pop(min(range(len(alive)), key=lambda i: tuple(distances[i])))
        assert np.flatnonzero(truncated(points, np.arange(50) >= 5, 20)).tolist() == alive


def test_cluster_representatives_agree_with_scikit_learn():
    points = cloud(1, 80)
    counted = points[:60]
    start = counted[counted[:, 0].argsort()][5::10]
    centres = KMeans(6, init=start, n_init=1, tol=0).fit(counted).cluster_centers_
    chosen = density.cluster_representatives(points, np.arange(80) < 60, 6)
    assert chosen.tolist() == cdist(centres, counted).argmin(1).tolist()
