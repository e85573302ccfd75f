"""What has been released keeps working. Add lines to public_surface.txt; never change or remove one."""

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
