"""Sweeps of problems with rules on trades."""

from dataclasses import replace

import pytest

import jaxport as jp
from jaxport.studies.comparisons.manifest import problem_records

REBALANCE = jp.Rebalance({"SYN1": 0.3, "SYN2": 0.7}, buy_cost=0.01, max_trade=0.5, frozen=["SYN1"], cash_flow=0.1)


def problems(**changes):
    return {"p": jp.Problem(jp.samples.market(6), rebalance=replace(REBALANCE, **changes))}


@pytest.mark.parametrize(
    "change",
    [{"buy_cost": 0}, {"sell_cost": 0.01}, {"max_trade": 0.6}, {"frozen": []}, {"no_sell": ["SYN2"]}, {"cash_flow": 0}],
)
def test_each_rule_that_population_methods_keep_is_in_both_fingerprints(change):
    stored, again, changed = (problem_records(x) for x in (problems(), problems(), problems(**change)))
    assert stored == again and all(stored[key] != changed[key] for key in ("problems", "sketches"))


def test_a_rule_that_they_lack_is_refused_before_anything_is_saved(tmp_path):
    with pytest.raises(jp.InputError, match="population methods take no max_trades"):
        jp.compare(problems(max_trades=2), ["nsga2"], runs=1, out=tmp_path / "out")
    assert not (tmp_path / "out/sweep.json").exists()
