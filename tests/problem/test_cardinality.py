"""The discrete rules against enumeration, with today's two intervals and with three."""

from dataclasses import replace
from itertools import product

import jax
import numpy as np
import pytest

from jaxport.problem.cardinality import (
    HELD,
    UNDECIDED,
    ZERO,
    AssetSet,
    Cardinality,
    branch,
    by_asset_number,
    cardinality_of,
    restricted_to,
)

SIZE = 5
OVER_FIVE_PERCENT = 0b100


def random_rules(seed, counted=HELD):
    rng = np.random.default_rng(seed)
    members = [np.ones(SIZE, bool), *(rng.random((2, SIZE)) < 0.6)]
    sets = [AssetSet(x, fewest := int(rng.integers(2)), fewest + int(rng.integers(1, 3))) for x in members]
    return replace(cardinality_of(sets, np.array([3, -1, 4, 0, 2]) if seed % 2 else None), counted=counted), sets


def keeps(rules, sets, intervals):
    """From the definition, for one interval of each asset."""
    is_counted = (intervals & rules.counted) != 0
    pairs = [] if rules.opposite is None else [(0, 3), (2, 4)]
    is_one_sided = all(ZERO in (intervals[a], intervals[b]) for a, b in pairs)
    return is_one_sided and all(x.fewest <= (is_counted & x.members).sum() <= x.most for x in sets)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(
    ("intervals", "counted"),
    [
        ((ZERO, HELD), HELD),
        *(((ZERO, HELD, OVER_FIVE_PERCENT), x) for x in (OVER_FIVE_PERCENT, HELD | OVER_FIVE_PERCENT)),
    ],
)
def test_propagation_loses_no_feasible_choice_and_is_exact_once_all_is_decided(seed, intervals, counted):
    rules, sets = random_rules(seed, counted)
    choices = np.array(list(product(intervals, repeat=SIZE)), np.int8)
    is_feasible = np.array([keeps(rules, sets, choice) for choice in choices])
    assert (rules.is_infeasible(choices) == ~is_feasible).all()

    domains = np.random.default_rng(seed).integers(1, sum(intervals) + 1, (100, SIZE), np.int8)
    np.testing.assert_array_equal(jax.jit(Cardinality.propagate)(rules, domains), rules.propagate(domains))
    assert (rules.propagate(domains) != domains).any()
    for domain in domains:
        within = choices[is_feasible & (choices & domain).all(1)]
        reduced = rules.propagate_fully(domain)
        assert not len(within) if reduced is None else (within & reduced).all() and not (reduced & ~domain).any()


@pytest.mark.parametrize("seed", range(12))
def test_portfolios_supports_and_moves_are_judged_alike(seed):
    rules, sets = random_rules(seed)
    numbered_rules = by_asset_number(rules)
    entrants = np.arange(SIZE + 1)

    def is_allowed(support):
        return keeps(rules, sets, np.where(np.isin(entrants[1:], support), HELD, ZERO))

    for is_held in map(np.array, product((False, True), repeat=SIZE)):
        support = np.sort(entrants[1:] * is_held)
        assert (rules.violation(is_held[None])[0] == 0) == numbered_rules.allows_support(support) == is_allowed(support)
        if is_allowed(support):
            for (slot, entrant), allowed in np.ndenumerate(numbered_rules.allowed_moves(support, entrants)):
                is_move = (entrant not in support if entrant else support[slot] > 0) and (
                    support[slot] > 0 or slot == 0
                )
                assert allowed == (is_move and is_allowed(np.where(np.arange(SIZE) == slot, entrant, support)))


def test_a_restriction_keeps_only_the_pairs_that_are_whole_and_puts_cash_in_no_set():
    rules = restricted_to(random_rules(1)[0], np.array([0, 2, 4, SIZE]))
    assert rules.opposite.tolist() == [-1, 2, 1, -1] and rules.members[0].tolist() == [1, 1, 1, 0]


def test_the_children_of_a_branch_share_out_the_assets_intervals():
    without, within = branch(np.array([[UNDECIDED, UNDECIDED | OVER_FIVE_PERCENT]], np.int8), np.array([1]), HELD)
    assert without.tolist() == [[UNDECIDED, ZERO | OVER_FIVE_PERCENT]] and within.tolist() == [[UNDECIDED, HELD]]
