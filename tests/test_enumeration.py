"""The store of enumerated optima gives what enumerating does, and nothing for another problem."""

from dataclasses import replace

import enumeration
import numpy as np
import pytest
from oracles import enumerated, random_problem


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_a_stored_optimum_is_the_enumerated_one_and_any_change_is_enumerated_afresh(monkeypatch):
    problem = random_problem(3, size=5, held=3)
    from_store = enumerated(problem, [-1])
    monkeypatch.setattr(enumeration, "stored", {})
    np.testing.assert_allclose(enumerated(problem, [-1]), from_store, rtol=1e-6)
    enumerated(problem, [-1 + 1e-10])
    enumerated(problem, [-1], more_limits=lambda weights: [weights[0] <= 0.9])
    enumerated(problem, [-1], more_limits=lambda weights: [weights[1] <= 0.9])
    enumerated(replace(problem, constraints=replace(problem.constraints, min_weight=0.01)), [-1])
    enumerated(problem, [-1])
    assert len(enumeration.stored) == 5 and np.isfinite(from_store).all()
