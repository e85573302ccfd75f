import numpy as np
import pytest
from oracles import feasible
from support import plain_problem

import jaxport as jp
from jaxport.evolution.pooling import joint_front
from jaxport.kernels.slots import Portfolios
from jaxport.kernels.task import Population

POOLED = {"pool": True, "clusters": 5, "local_population": 8, "local_percent": 50}


def hybrid(problem=None, runs=3, evaluations=820, time_limit=None, **changes):
    settings = {"population": 20, "evaluations": evaluations, "parameters": POOLED | changes, "time_limit": time_limit}
    return jp.solve(problem or plain_problem(), "nsga2-hybrid", runs=runs, **settings)


@pytest.mark.parametrize(("size", "rows"), [(2, [3, 0]), (3, [3, 2, 0]), (5, [3, 3, 2, 0, 0])])
def test_the_joint_front_keeps_both_ends_and_nothing_dominated(size, rows):
    objectives = np.array([[3, -3], [3, -1], [2, -2], [1, -1], [2, -1.5]], np.float32)
    number = np.arange(5)[:, None]
    assert (
        joint_front(Population(Portfolios(number, number), objectives), size).portfolios.assets[:, 0].tolist() == rows
    )


@pytest.mark.parametrize("problem", [plain_problem(), jp.Problem(jp.samples.market(30))], ids=["slots", "dense"])
def test_pooled_runs_share_one_local_search_that_starts_from_their_joint_front(problem):
    before = hybrid(problem, evaluations=420, local_percent=0)
    pooled = hybrid(problem)
    assert (before.run["evaluations"], pooled.run["evaluations"]) == (3 * 420, 3 * 420 + 400)
    assert 2 < len(pooled) <= 5 and feasible(problem, pooled.weights).all()
    both = hybrid(problem, thin=False)
    for figure, best in (("variance", np.min), ("return", np.max)):
        assert best([*before.figures[figure], *both.figures[figure]]) == pytest.approx(best(both.figures[figure]), 1e-5)
    least_risk_before = np.interp(pooled.figures["return"], before.figures["return"], before.figures["variance"])
    assert np.mean(pooled.figures["variance"] / least_risk_before) < 1


def test_one_run_is_the_same_pooled_or_not():
    np.testing.assert_array_equal(hybrid(runs=1).weights, hybrid(runs=1, pool=False).weights)


def test_pooled_runs_end_at_a_time_limit():
    frontier = hybrid(evaluations=2**30, time_limit=0.2)
    assert 0 < frontier.run["evaluations"] < 2**29 and "stopped at its limit" in frontier.run["notes"][-1]


def test_a_comparison_refuses_to_pool():
    with pytest.raises(jp.InputError, match="Use it in solve"):
        jp.compare(plain_problem(), ["nsga2-hybrid"], grid={"pool": True})
