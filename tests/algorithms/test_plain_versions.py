"""Each paper's method against its plain NumPy version. Over many seeds, their fronts agree within the noise.

With one operator changed it must disagree, which shows that the comparison can tell two methods apart.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import moocore
import numpy as np
import pytest
from plain import hybrid, mcabc, mosswa, mowca
from plain.common import Case
from scipy import stats
from support import extended

import jaxport as jp
import jaxport.extend as jx
from jaxport.algorithms import nsga2_hybrid

pytestmark = pytest.mark.slow

PLAIN_RUNS = 30
OUR_RUNS = 120
POPULATION = 20
# Over all the figures that are compared here, chance would pass this in about one set of seeds in forty.
NOISE = 1e-3


class Study(NamedTuple):
    algorithm: str
    limits: tuple  # the fewest and most assets, the buy-in and the cap
    plain_run: Callable
    evaluations: int  # after the first population
    parameters: dict
    changed: dict


STUDIES = {
    "mcabc": Study(
        "mcabc", (3, 6, 0.03, 1), partial(mcabc.run, generations=15, flatten=False), 600, {}, {"flatten": True}
    ),
    "mcabc as printed": Study(
        "mcabc",
        (3, 6, 0.03, 1),
        partial(mcabc.run, generations=15, flatten=True),
        600,
        {"flatten": True},
        {"flatten": False},
    ),
    "mowca": Study(
        "mowca",
        (1, 16, 0, 1),
        partial(mowca.run, generations=40, rivers=4, archive_size=30),
        800,
        {"rivers": 4, "archive": 30},
        {"each_asset": False},
    ),
    "mosswa": Study(
        "mosswa",
        (1, 5, 0.02, 1),
        partial(mosswa.run, generations=15, archive_size=20, reference=5),
        600,
        {"archive": 20, "reference": 5},
        {"small_fillers": False},
    ),
    "nsga2-hybrid": Study(
        "nsga2-hybrid",
        (5, 8, 0.02, 0.25),
        partial(hybrid.run, generations=25, pairs=2),
        500,
        {"resize": 0.0, "local_percent": 0, "pairs": 2},
        {"crossover": 0.0},
    ),
}


def figures(case, points):
    """A front's hypervolume, its two ends and its middle."""
    points = points[moocore.is_nondominated(points)]
    worst = [case.covariance.max(), -case.mean.mean()]
    return [moocore.hypervolume(points, ref=worst), *points.min(0), *points.mean(0)]


def case_and_problem(*limits):
    market = jp.samples.market(16)
    named = dict(zip(("min_assets", "max_assets", "min_weight", "max_weight"), limits))
    return Case(np.array(market.mean), np.array(market.covariance), *limits), jp.Problem(
        market, jp.Constraints(**named)
    )


def our_figures(case, problem, study, changes):
    settings = {"runs": OUR_RUNS, "population": POPULATION, "evaluations": POPULATION + study.evaluations}
    result = jp.compare(problem, [study.algorithm], grid=study.parameters | changes, reference="convex", **settings)
    assert (result.runs["evaluations"] == settings["evaluations"]).all()
    return [figures(case, np.c_[run["variance"], -run["return"]]) for _, run in result.fronts().groupby("run")]


@pytest.mark.parametrize("name", ["mcabc", *extended(*list(STUDIES)[1:])])
def test_a_method_agrees_with_its_plain_version_and_a_changed_one_does_not(name):
    study = STUDIES[name]
    case, problem = case_and_problem(*study.limits)
    runs = (study.plain_run(np.random.default_rng(seed), case, POPULATION) for seed in range(PLAIN_RUNS))
    plain = [figures(case, case.objectives(portfolios)) for portfolios in runs]

    def least_p_value(changes):
        return stats.mannwhitneyu(plain, our_figures(case, problem, study, changes)).pvalue.min()

    assert least_p_value({}) > NOISE > least_p_value(study.changed)


def test_the_local_searches_go_as_far_as_their_plain_version_from_the_same_front():
    case, problem = case_and_problem(5, 8, 0.02, 0.25)
    clusters = 3
    size = 8
    generations = 12
    start = hybrid.run(np.random.default_rng(0), case, 40, 2)
    task = jx.task(problem)
    searches = (
        hybrid.local_search(np.random.default_rng(seed), case, start, clusters, size, generations)
        for seed in range(PLAIN_RUNS)
    )
    plain = [case.objectives(list(found)).ravel() for found in searches]

    def searched(key, swap):
        parameters = nsga2_hybrid.Parameters(swap=swap, resize=0.0, clusters=clusters, local_population=size)
        state = nsga2_hybrid.local_init(task.evaluate(jx.from_weights(task, np.float32(start))), task, parameters)

        def generation(number, state):
            return nsga2_hybrid.local_step(jx.Stream(jx.fold(key, number)), state, task, parameters)[0]

        found = nsga2_hybrid.local_result(jax.lax.fori_loop(0, generations, generation, state))
        return jx.dense_weights(task, found.portfolios)

    run_all = jax.jit(jax.vmap(searched, (0, None)))
    keys = np.array([jx.run_key(0, x) for x in range(OUR_RUNS)])

    def least_p_value(swap):
        return stats.mannwhitneyu(plain, case.objectives(run_all(keys, swap)).reshape(OUR_RUNS, -1)).pvalue.min()

    assert least_p_value(swap=0.4) > NOISE > least_p_value(swap=0.1)
