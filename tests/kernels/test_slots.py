import jax
import numpy as np
import pytest

from jaxport.kernels import slots
from jaxport.kernels.numbering import to_slots, to_weights

N = 150
WIDTHS = [1, 7, 60, 120]  # on both sides of each change of method


def batch(seed, width):
    rng = np.random.default_rng(seed)
    ranks = rng.random((20, N)).argsort(1)
    dense = np.float32(rng.uniform(0.1, 1, (20, N)) * (ranks < rng.integers(1, width + 1, (20, 1))))
    return to_slots(dense, width), dense


@pytest.mark.parametrize("width", WIDTHS)
def test_weights_are_looked_up_by_asset(width):
    (portfolios, dense), (other, _) = batch(0, width), batch(1, width)
    found = jax.jit(slots.weights_of, static_argnums=2)(portfolios, other.assets, N)
    np.testing.assert_array_equal(found, np.take_along_axis(np.c_[np.zeros(20), dense], other.assets, 1))


@pytest.mark.parametrize("width", WIDTHS)
def test_only_the_first_slot_of_an_asset_is_kept(width):
    assets = np.random.default_rng(0).integers(0, width + 1, (20, width), dtype=np.int32)
    kept = jax.jit(slots.distinct, static_argnums=1)(slots.Portfolios(assets, np.ones(assets.shape, "f")), N).assets
    expected = [[a if a not in row[:i] else 0 for i, a in enumerate(row)] for row in assets.tolist()]
    assert kept.tolist() == expected


@pytest.mark.parametrize("width", WIDTHS[1:])
@pytest.mark.parametrize("tied", [False, True])
def test_narrowing_keeps_the_slots_of_highest_priority(width, tied):
    portfolios, dense = batch(2, width)
    priority = np.zeros_like(portfolios.weights) if tied else portfolios.weights
    kept = to_weights(jax.jit(slots.narrow, static_argnums=2)(portfolios, priority, 4), N)
    assert ((kept == dense) | (kept == 0)).all()
    np.testing.assert_array_equal((kept > 0).sum(1), np.minimum((dense > 0).sum(1), 4))
    if not tied:
        np.testing.assert_allclose(kept.sum(1), np.sort(dense)[:, -4:].sum(1), rtol=1e-4)
