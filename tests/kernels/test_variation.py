"""The operators against Deb et al.'s equations."""

import numpy as np
from support import drawn, plain_task, repeated

from jaxport.kernels import variation
from jaxport.kernels.numbering import to_weights

U = np.linspace(0.001, 0.999, 200, dtype="f")


def test_bounded_sbx_follows_equations_5_and_6_and_stays_in_bounds():
    a, b, floor, cap, eta = 0.012, 0.035, 0.01, 0.04, 10
    kappa = 2 - (1 + 2 * min(a - floor, cap - b) / (b - a)) ** -(eta + 1)
    gamma = np.where(U * kappa <= 1, kappa * U, 1 / (2 - kappa * U)) ** (1 / (eta + 1))
    child = variation.bounded_sbx(U, np.full_like(U, a), np.full_like(U, b), floor, cap, eta)
    np.testing.assert_allclose(child, 0.5 * ((1 + gamma) * a + (1 - gamma) * b), rtol=1e-4)
    assert floor <= child.min() and child.max() <= cap


def test_polynomial_steps_follow_equation_7():
    expected = np.where(U <= 0.5, (2 * U) ** (1 / 51) - 1, 1 - (2 * (1 - U)) ** (1 / 51))
    np.testing.assert_allclose(variation.polynomial_step(U, 50.0), expected, atol=1e-6)


def test_support_crossover_keeps_common_assets_and_a_count_between_the_parents():
    a, b = repeated(([1, 3, 5, 0, 0], [0.5, 0.3, 0.2, 0, 0]), 900), repeated(([7, 3, 1, 8, 9], [0.2] * 5), 900)
    children = to_weights(
        drawn(lambda rng, limits: variation.support_crossover(rng, limits, a, b, 10.0), plain_task().limits), 30
    )
    assert (children[:, [0, 2]] > 0).all() and set(np.nonzero(children)[1] + 1) == {1, 3, 5, 7, 8, 9}
    np.testing.assert_allclose(np.bincount((children > 0).sum(1)), [0, 0, 0, 300, 300, 300], atol=50)
    assert set(children[:, [4, 6, 7, 8]].round(6).ravel()) == {0, 0.2}


def test_the_second_mutation_moves_one_weight_to_a_new_asset():
    parent = repeated(([1, 3, 5, 0, 0], [0.5, 0.3, 0.2, 0, 0]), 500)
    children = drawn(lambda rng, limits: variation.swap_asset(rng, limits, parent, 1.0), plain_task().limits)
    np.testing.assert_array_equal(children.weights, parent.weights)
    changed = (children.assets != parent.assets).sum(1)
    assert changed.max() == 1 and changed.mean() > 0.85
    assert (np.count_nonzero(to_weights(children, 30), axis=1) == 3).all()


def test_sbx_crosses_half_the_variables_and_a_quarter_change_sides():
    a, b = (
        repeated(([1, 2, 0, 0, 0], [0.7, 0.3, 0, 0, 0]), 8000),
        repeated(([2, 1, 0, 0, 0], [0.6, 0.4, 0, 0, 0]), 8000),
    )
    first = to_weights(drawn(lambda rng, limits: variation.sbx(rng, limits, a, b, 1.0, 20.0), plain_task().limits), 30)[
        :, 0
    ]
    np.testing.assert_allclose(
        [np.isclose(first, 0.7, atol=1e-6).mean(), (first < 0.55).mean()], [0.5, 0.25], atol=0.02
    )
