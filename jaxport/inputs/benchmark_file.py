"""A benchmark that is named in a problem file or a flag: a column, a file of weights, or a file with a history."""

from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

from jaxport.errors import InputError, NoTableError, unknown
from jaxport.inputs.dated_files import read_dated
from jaxport.inputs.holdings import Valuation, read_holdings
from jaxport.market.benchmark_history import IndexReturns, own_index, read_index
from jaxport.market.market import Market, origin_of
from jaxport.market.side_flags import notes_with_own_flags
from jaxport.market.sources import side_reading
from jaxport.tables.cells import label
from jaxport.tables.dates import is_date
from jaxport.tables.numbers import is_number
from jaxport.tables.sheets import Reading, open_sheet
from jaxport.tables.vocabulary import mentions, terms


def read_benchmark(
    given: object,
    folder: Path,
    data: dict[str, Any],
    market: Market,
    last_prices: dict[str, float],
    notes: list[str],
    may_change: bool = False,
) -> Any:
    """Return what `Problem` takes as its benchmark, or if it `may_change`, perhaps a table of weights by date.

    A column wins over a file of the same name.
    """
    if not isinstance(given, str | Path):
        return given
    is_index = own_index(str(given), origin_of(market).index_returns) is not None
    if isinstance(given, str) and (given in market.names or given in market.left_out or is_index):
        return given
    if not (path := folder / given).exists():
        if path.suffix:
            raise InputError(f"The benchmark {given} is neither a column of the data nor a file. Check the name.")
        raise unknown("column for the benchmark:", str(given), market.names)
    try:
        return _history_or_weights(path, data, market, last_prices, notes)
    except InputError:
        if not may_change or (weights := _dated_weights(path, data, market, notes)) is None:
            raise
        return weights


def _dated_weights(path: Path, data: dict[str, Any], market: Market, notes: list[str]) -> Any:
    """Return None unless the file has several assets on several dates."""
    try:
        weights = read_dated(path, "benchmark", data, market.names, notes)
    except NoTableError:
        return None
    return weights if min(weights.shape) > 1 else None


def _history_or_weights(
    path: Path, data: dict[str, Any], market: Market, last_prices: dict[str, float], notes: list[str]
) -> Any:
    with side_reading(data, "benchmark") as reading:
        if not _lists_assets(path, reading, market):
            index = _history(path, reading, data)
            return index._replace(notes=tuple(notes_with_own_flags(index.notes, "benchmark")))
    return read_holdings(path, data, "benchmark", market, Valuation(last_prices, None), notes)


def _lists_assets(path: Path, reading: Reading, market: Market) -> bool:
    """Tell whether a column has the market's names.

    A history may name one, or number its rows as some markets do assets.
    """
    rows = [row for _, row in open_sheet(path, reading).head]
    known = {*market.names, *market.left_out}
    columns = [set(map(label, column)) for column in zip_longest(*rows)]
    texts = {cell for column in columns for cell in column if not is_number(cell)}
    if any(mentions(text, terms("holdings", "weight")) for text in texts):
        # Names that the market lacks are then refused as such, and not as a faulty history.
        words = {text for text in texts if not is_date(text)}
        return any(column & known or len(column & words) > max(2, len(rows) / 2) for column in columns)
    row_numbers = set(map(str, range(len(rows) + 1)))
    return any(
        len(column & known & texts) > 1 or len(column & known - row_numbers) > len(rows) / 2 for column in columns
    )


def _history(path: Path, reading: Reading, data: dict[str, Any]) -> IndexReturns:
    """What is stated of the assets' file holds for this one only where it cannot tell by itself."""
    kind = data.get("benchmark_kind")
    try:
        return read_index(path, reading, kind)
    except InputError:
        if not data.keys() & {"kind", "dates"}:
            raise
    return read_index(path, replace(reading, dates=reading.dates or data.get("dates")), kind or data.get("kind"))
