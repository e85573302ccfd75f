"""Notes have codes inside, and are plain strings for users."""

import pickle

import pytest

import jaxport as jp
from jaxport.notes import Code, code_of, is_warning, reworded, warning


def test_a_note_keeps_its_code_and_level_when_reworded_or_pickled():
    note = pickle.loads(pickle.dumps(reworded(warning(Code.LONG_GAPS, "gaps."), "Other words.")))
    assert (note, code_of(note), is_warning(note)) == ("Other words.", Code.LONG_GAPS, True)
    assert not is_warning("Warning: only its wording says so.")


def test_users_get_plain_strings():
    prices = jp.samples.prices(8, days=8)
    with pytest.warns(jp.JaxportWarning) as caught:
        market = jp.Market.from_prices(prices)
        frontier = jp.solve(jp.Problem(market, jp.Constraints(required=market.names)), points=2)
        backtest = jp.backtest(prices, window=4)
    for notes in (market.notes, frontier.run["notes"], backtest.run["notes"]):
        assert any(note.startswith("Warning: ") for note in notes) and {type(note) for note in notes} == {str}
    assert {type(x.message.args[0]) for x in caught} == {str}
