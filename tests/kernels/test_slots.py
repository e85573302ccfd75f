import pickle

import jax
import numpy as np
import pytest

from jaxport.kernels import lookup, slots, truncation
from jaxport.kernels.conversions import to_slots, to_weights

N = 150
WIDTHS = [1, 7, 30, 60, 120]  # on both sides of each change of method


def batch(seed, width):
    rng = np.random.default_rng(seed)
    ranks = rng.random((20, N)).argsort(1)
    dense = np.float32(rng.uniform(0.1, 1, (20, N)) * (ranks < rng.integers(1, width + 1, (20, 1))))
    return to_slots(dense, width), dense


@pytest.mark.parametrize("width", WIDTHS)
def test_weights_are_looked_up_by_asset(width):
    portfolios, dense = batch(0, width)
    other, _ = batch(1, width)
    found = jax.jit(lookup.weights_of, static_argnums=2)(portfolios, other.assets, N)
    np.testing.assert_array_equal(found, np.take_along_axis(np.c_[np.zeros(20), dense], other.assets, 1))


@pytest.mark.parametrize("width", WIDTHS)
def test_only_the_first_slot_of_an_asset_is_kept(width):
    assets = np.random.default_rng(0).integers(0, width + 1, (20, width), dtype=np.int32)
    kept = jax.jit(lookup.distinct, static_argnums=1)(slots.Portfolios(assets, np.ones(assets.shape, "f")), N).assets
    expected = [[a if a not in row[:i] else 0 for i, a in enumerate(row)] for row in assets.tolist()]
    assert kept.tolist() == expected


@pytest.mark.parametrize("width", WIDTHS[1:])
@pytest.mark.parametrize("tied", [False, True])
def test_narrowing_keeps_the_slots_of_highest_priority(width, tied):
    portfolios, dense = batch(2, width)
    priority = np.zeros_like(portfolios.weights) if tied else portfolios.weights
    kept = to_weights(jax.jit(truncation.narrow, static_argnums=2)(portfolios, priority, 4), N)
    assert ((kept == dense) | (kept == 0)).all()
    np.testing.assert_array_equal((kept > 0).sum(1), np.minimum((dense > 0).sum(1), 4))
    if not tied:
        np.testing.assert_allclose(kept.sum(1), np.sort(dense)[:, -4:].sum(1), rtol=1e-4)


@pytest.mark.parametrize("tied", [False, True])
def test_a_dense_batch_keeps_each_rows_own_count_of_highest_priority(tied):
    dense = batch(3, 120)[1]
    count = np.arange(1, 21, dtype=np.int32) * 3
    priority = np.zeros_like(dense) if tied else dense - 0.5  # of either sign
    kept = np.asarray(jax.jit(truncation.keep_best)(slots.Dense(dense), priority, count).weights)
    assert ((kept == dense) | (kept == 0)).all()
    np.testing.assert_array_equal((kept > 0).sum(1), np.minimum((dense > 0).sum(1), count))
    if not tied:
        np.testing.assert_allclose(kept.sum(1), [np.sort(row)[-n:].sum() for row, n in zip(dense, count)], rtol=1e-4)


def test_a_dense_batch_reads_as_slots_and_mixes_with_them():
    portfolios, weights = batch(4, 7)
    dense = slots.Dense(weights)
    assets, same = dense
    np.testing.assert_array_equal(dense[0], assets)
    np.testing.assert_array_equal(to_weights(slots.Portfolios(assets, same), N), weights)
    assert len(jax.tree.leaves(dense)) == 1 and isinstance(dense._replace(weights=2 * weights), slots.Dense)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(dense)).weights, weights)
    mixed = jax.jit(lambda a, b: slots.choose(np.arange(40) % 2 == 0, slots.join(a, b), slots.join(b, a)))
    np.testing.assert_array_equal(mixed(portfolios, dense).weights, np.r_[weights, weights])


@pytest.mark.parametrize(("held", "width"), [(14, 20), (30, 20), (50, 60), (90, 60)])  # all fit, or some do not
def test_narrowing_in_any_order_keeps_the_same_assets(held, width):
    shuffled = np.random.default_rng(0).permutation(2 * width)
    portfolios = jax.tree.map(lambda leaf: leaf[:, shuffled], to_slots(batch(5, held)[1], 2 * width))
    narrow = jax.jit(truncation.narrow, static_argnums=(2, 3))
    ordered, unordered = (to_weights(narrow(portfolios, portfolios.weights, width, x), N) for x in (True, False))
    np.testing.assert_array_equal(unordered, ordered)
