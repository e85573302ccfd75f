import jax
import numpy as np
from scipy import stats
from support import drawn

from jaxport.kernels.random import Stream, fold, run_key


def test_uniform_and_normal_draws_have_their_distributions():
    uniform, normal, whole = drawn(lambda rng: (rng.uniform(200_000), rng.normal(200_000), rng.integers(7, 70_000)))
    assert uniform.min() > 0 and uniform.max() < 1
    assert stats.kstest(uniform, "uniform").pvalue > 1e-3
    assert stats.kstest(normal, "norm").pvalue > 1e-3
    assert set(whole) == set(range(7)) and stats.chisquare(np.bincount(whole)).pvalue > 1e-3


def test_draws_are_independent_across_calls_generations_runs_and_positions():
    def two_calls(key, generation):
        rng = Stream(fold(key, generation))
        return rng.uniform(100_001), rng.uniform(100_001)

    (first, second), (later, _), (other, _) = (
        jax.jit(two_calls)(run_key(0, r), g) for r, g in ((0, 1), (0, 2), (1, 1))
    )
    for partner in (second[:-1], later[:-1], other[:-1], first[1:]):
        counts = np.histogram2d(first[:-1], partner, 16, [(0, 1), (0, 1)])[0]
        assert stats.chisquare(counts.ravel()).pvalue > 1e-3


def test_a_long_seed_is_not_taken_for_a_short_one_and_a_run():
    keys = {tuple(run_key(seed + high * 2**32, run)) for seed in (0, 5) for high in (0, 1, 2**32) for run in range(3)}
    assert len(keys) == 18
    assert run_key(5, 1).tolist() == np.random.SeedSequence([5, 1]).generate_state(2).tolist()
