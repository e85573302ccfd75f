from copy import copy

import pytest

import jaxport as jp
from jaxport.solver.budget import Budget


def test_questions_change_nothing():
    budget = Budget(time_limit=1e-9, evaluation_limit=1, evaluations=2)
    before = copy(budget)
    assert budget.out_of_time() and budget.exhausted(0.5) and budget.was_cut_short and budget.seconds_left == 0
    assert budget == before


@pytest.mark.parametrize("risk", ["variance", "cvar"])
def test_a_limit_on_evaluations_is_reported_only_if_it_left_work_undone(risk):
    market = jp.Market.from_prices(jp.samples.prices(30, days=90))
    for limits, is_cut_short in ((jp.Constraints(), False), (jp.Constraints(max_assets=5, min_weight=0.02), True)):
        notes = jp.solve(jp.Problem(market, limits, risk=risk), points=4, evaluations=1).run["notes"]
        assert any("stopped at its limit" in note for note in notes) == is_cut_short
