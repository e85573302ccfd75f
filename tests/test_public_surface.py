"""What has been released keeps working. Add lines to public_surface.txt; never change or remove one."""

from dataclasses import dataclass
from pathlib import Path

import pytest
from public_surface import surface
from support import plain_task

import jaxport as jp

RELEASED = set(Path(__file__).with_name("public_surface.txt").read_text(encoding="utf-8").splitlines())


def test_no_released_name_parameter_or_flag_is_dropped_or_changed():
    assert sorted(RELEASED - set(surface())) == []


def test_nothing_becomes_public_by_accident():
    assert sorted(set(surface()) - RELEASED) == []


def test_an_algorithm_can_read_the_documented_limits():
    assert (plain_task().limits.n_assets, plain_task().limits.slots) == (30, 5)


def test_a_frontier_takes_labels_of_the_users_own_but_keeps_its_fields():
    frontier = jp.solve(jp.Problem(jp.samples.market(4)), points=2)
    frontier.label = "mine"
    assert frontier.label == "mine"
    with pytest.raises(AttributeError):
        frontier.weights = None


def test_the_public_classes_can_be_subclassed():
    class Renamed(jp.Market):
        def __init__(self, mu, sigma, tickers=None, **options):
            super().__init__(mu, sigma, tickers, **options)

    class Capped(jp.Constraints):
        def __init__(self):
            super().__init__(max_weight=0.5)

    @dataclass(frozen=True)
    class Titled(jp.Problem):
        title: str = ""

    @dataclass(frozen=True)
    class Annotated(jp.Frontier):
        remark: str = ""

    market = Renamed.from_prices(jp.samples.prices(4)).with_riskless({"cash": 0.01})
    frontier = jp.solve(Titled(market, Capped(), title="mine"), points=2)
    assert isinstance(market, Renamed) and frontier.weights.max() == 0.5
    assert len(Annotated(frontier.problem, frontier.weights, frontier.figures, frontier.run, "mine")) == 2
