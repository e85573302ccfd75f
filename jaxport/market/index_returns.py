"""A benchmark's own history."""

from typing import NamedTuple

import numpy as np

from jaxport.errors import InputError, listed
from jaxport.market.histories import opened, panel_of
from jaxport.market.periods import Periods, periods_ending
from jaxport.market.returns import history_of
from jaxport.market.screening import Screening
from jaxport.notes import Code, code_of
from jaxport.runtime.progress import no_report
from jaxport.tables.sheets import Reading, Source


class IndexReturns(NamedTuple):
    name: str
    values: np.ndarray  # simple returns, as fractions
    periods: Periods | None = None  # without them, they are matched by position
    notes: tuple[str, ...] = ()


def own_index(name: str, returns: np.ndarray | None) -> IndexReturns | None:
    """The index whose `returns` came with the data, if there is one and this name asks for it."""
    return IndexReturns("index", returns) if returns is not None and name.lower() == "index" else None


def read_index(source: Source, reading: Reading, kind: str | None) -> IndexReturns:
    """From a table with one series of prices or returns."""
    panel = panel_of(opened(source, reading), reading, kind, no_report)
    if len(panel.assets) > 1:
        raise InputError(
            f"A benchmark is one series, but {panel.name} has {listed(panel.assets)}. Keep one of them. For weights "
            "by asset, give a column of the market's names and one headed weight."
        )
    if panel.dates is None and np.isnan(panel.values[1:]).any():
        raise InputError(f"The benchmark {panel.assets[0]} has gaps and no dates. Fill them in, or give dates.")
    history = history_of(panel, kind, None, Screening(keep_all=True))
    returns = history.returns
    periods = periods_ending(returns.dates, history.calendar)
    notes = tuple(
        note for note in returns.notes if code_of(note) is not Code.CONSTANT_PRICES
    )  # cash is a fair benchmark
    return IndexReturns(returns.assets[0], returns.values[:, 0], periods, notes)
