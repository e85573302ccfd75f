"""Reads values that change by date and are no prices: an index's members or weights, forecasts, scores or a rate.

Each comes back as a DataFrame of floats with a row for each date, oldest first, and NaN where a value is not given.
Dates that name a whole month, quarter or year stay periods, since only their user knows which day they stand for.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxport.checks import check_distinct, check_size
from jaxport.errors import InputError, NoTableError, listed
from jaxport.tables.cells import Cell, keyword, label
from jaxport.tables.dates import is_date, parse_dates, period_named_by
from jaxport.tables.header import column_in, names_dates
from jaxport.tables.numbers import is_missing, is_number
from jaxport.tables.panel import Panel, in_order, pivoted
from jaxport.tables.records import TRUTH, Records
from jaxport.tables.sheets import Reading, Source, open_sheet
from jaxport.tables.vocabulary import ASSET_HEADINGS, ROW_LABELS, mentions, term, terms

if TYPE_CHECKING:
    import pandas as pd

# A column is told by this many of its cells.
_SAMPLED_CELLS = 20


class Subject(NamedTuple):
    """What a dated table is of."""

    name: str  # for messages, if it has no file
    headings: Sequence[str]  # that its values may have in a long table, in order of preference
    is_by_asset: bool = True
    is_yes_or_no: bool = False


def read_dated_table(
    source: Source, reading: Reading, subject: Subject, assets: Collection[str], notes: list[str]
) -> "pd.DataFrame":
    """Read a wide table, with a column for each asset, or a long one, with a row for each asset and date.

    `assets` are the names that are expected. A `NoTableError` says that the table has neither layout.
    """
    if isinstance(source, Mapping | set) or callable(source):
        raise InputError(f"Give {subject.name} by date, as a pandas table or a file, not as a {type(source).__name__}.")
    if reading == Reading() and (frame := _wide_frame(source, subject, assets)) is not None:
        return _frame_of(in_order(frame[0]), frame[1])
    sheet = open_sheet(_plainly_labelled(source), reading, subject.name)
    expected = {*terms("dates", "headings"), *subject.headings, *map(term, assets)}
    records = Records(sheet, reading, expected)
    date_column = _date_column(records, reading)
    dates, period = _dates(records, date_column, reading)
    records.clear([date_column])  # so that 01.2024 says nothing of the decimal mark
    others = [c for c, heading in enumerate(records.headings) if c != date_column and _is_named(heading, assets)]
    if not subject.is_by_asset:
        panel = in_order(_long_panel(records, others or _filled_columns(records), dates, subject))
    elif (asset_column := _asset_column(records, others, reading, assets)) is None:
        records.asset_column = date_column
        others = [column for column in others if records.headings[column] in assets or not _is_remark(records, column)]
        names = _spelt_as(assets, [records.headings[column] for column in others])
        check_distinct(names, records.name)
        panel = in_order(Panel(records.name, names, _values(records, others, subject, has_units=False), dates, None))
    else:
        records.asset_column = asset_column
        others = [column for column in others if column != asset_column]
        panel = pivoted(_long_panel(records, others, dates, subject), _spelt_as(assets, records.labels(asset_column)))
    notes += records.notes
    return _frame_of(panel, period)


def _spelt_as(assets: Collection[str], names: list[str]) -> list[str]:
    """Return the names in the letter case of the assets. Two assets that differ only by it must be named exactly."""
    counts = Counter(name.casefold() for name in assets)
    spelling = {name.casefold(): name for name in assets if counts[name.casefold()] == 1}
    return [spelling.get(name.casefold(), name) for name in names]


def _wide_frame(source: object, subject: Subject, assets: Collection[str]) -> tuple[Panel, str | None] | None:
    """Take a wide DataFrame of numbers as it is, since one of daily members can have many millions of cells."""
    import pandas as pd

    table = source.to_frame() if isinstance(source, pd.Series) else source
    if not isinstance(table, pd.DataFrame) or not isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex):
        return None
    is_wide = table.columns.nlevels == 1 and table.index.is_unique and not table.index.hasnans and table.size
    if not is_wide or (not subject.is_by_asset and table.shape[1] > 1):
        return None
    check_size(table.shape[1], len(table))
    try:
        values = table.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        return None
    names = _spelt_as(assets, list(map(label, table.columns)))
    check_distinct(names, subject.name)
    is_by_period = isinstance(table.index, pd.PeriodIndex)
    dates = table.index.to_timestamp() if is_by_period else table.index.tz_localize(None)
    panel = Panel(subject.name, names, values, dates.to_numpy("datetime64[s]"), None)
    return panel, table.index.freqstr if is_by_period else None


def _plainly_labelled(source: Source) -> Source:
    """Give a Series a heading, and make an index of periods a column, or it would be read as their first days."""
    import pandas as pd

    if not isinstance(source, pd.Series | pd.DataFrame):
        return source
    table = source.to_frame(source.name or "value") if isinstance(source, pd.Series) else source
    levels = map(table.index.get_level_values, range(table.index.nlevels))
    return table.reset_index() if any(isinstance(level, pd.PeriodIndex) for level in levels) else table


def _frame_of(panel: Panel, period: str | None) -> "pd.DataFrame":
    import pandas as pd

    if (is_infinite := np.isinf(panel.values)).any():
        raise InputError(f"{panel.name} has an infinite value: {panel.described(is_infinite)}. Correct it.")
    panel = panel.without_empty_rows()
    if not len(panel.values):
        raise InputError(f"{panel.name} has no values. Add them.")
    dates = pd.DatetimeIndex(panel.dates)
    return pd.DataFrame(panel.values, dates if period is None else dates.to_period(period), panel.assets)


def _is_named(heading: str, assets: Collection[str]) -> bool:
    return heading in assets or keyword(heading) not in ROW_LABELS


def _sample(records: Records, column: int) -> list[Cell]:
    cells = (cell for cell in records.cells(column) if not is_missing(cell))
    return [cell for _, cell in zip(range(_SAMPLED_CELLS), cells)]


def _is_truth(cell: Cell) -> bool:
    return label(cell).casefold() in TRUTH


def _is_remark(records: Records, column: int) -> bool:
    return not any(is_number(cell) or _is_truth(cell) for cell in _sample(records, column))


def _filled_columns(records: Records) -> list[int]:
    return [column for column in range(len(records.headings)) if _sample(records, column)]


def _date_column(records: Records, reading: Reading) -> int:
    if reading.date_column:
        return column_in(records.headings, reading.date_column, "--date-column")

    def has_dates(column: int) -> bool:
        cells = _sample(records, column)
        is_headed = names_dates(records.headings[column])
        # Under another heading, a bare 2024 may well be a score, or the number of an asset.
        is_plausible = is_headed or keyword(records.headings[column]) in ROW_LABELS or not any(map(is_number, cells))
        return bool(cells) and is_plausible and 2 * sum(is_date(cell, is_headed) for cell in cells) > len(cells)

    columns = [column for column in range(len(records.headings)) if has_dates(column)]
    if not columns:
        raise NoTableError(
            f"{records.name} has no column of dates. Give a row for each date, or name the column with --date-column."
        )
    if len(columns) > 1:
        raise NoTableError(
            f"{records.name} has several columns of dates: {listed(records.headings[c] for c in columns)}. Each row "
            "must say what was known on one date, and not give a start and an end. If one does, pass --date-column."
        )
    return columns[0]


def _dates(records: Records, column: int, reading: Reading) -> tuple[np.ndarray, str | None]:
    """Return each row's date, and the pandas frequency of the periods that they all name, if they do."""
    summaries = {text for text in set(records.labels(column)) if mentions(text, terms("rows", "summaries"))}
    if summaries:
        records.notes.append(f"Skipped the rows of {records.name} that sum others up: {listed(sorted(summaries))}.")
        records.keep([text not in summaries for text in records.labels(column)])
    cells = list(records.cells(column))
    lines = dict(zip(reversed(cells), reversed(records.lines)))
    if faulty := [(line, label(cell)) for cell, line in lines.items() if not is_date(cell, serials=True)]:
        line, text = min(faulty)
        raise InputError(f"{records.name}, line {line}: {text[:40]!r} is no date. Correct it, or remove the row.")
    periods = set(map(period_named_by, lines))
    dates, _ = parse_dates(records.name, cells, reading.dates, records.notes)
    return dates, periods.pop() if len(periods) == 1 else None


def _asset_column(records: Records, columns: list[int], reading: Reading, assets: Collection[str]) -> int | None:
    """Return the column of names in a long table, or None for a wide one."""
    if reading.asset_column is not None:
        return records.asset_column
    folded = {name.casefold() for name in assets}
    headings = [records.headings[column] for column in columns]
    named = sum(heading.casefold() in folded for heading in headings)
    # A long table's heading, such as NAME, can be a ticker too.
    if named and (named > 1 or not any(term(heading) in ASSET_HEADINGS for heading in headings)):
        return None

    def matches_in(candidates: Iterable[int]) -> dict[int, int]:
        counts = {column: len({text.casefold() for text in records.labels(column)} & folded) for column in candidates}
        return {column: count for column, count in counts.items() if count}

    # A column with no heading may only number the rows, so it comes last.
    if not (matches := matches_in(columns) or matches_in(range(len(records.headings)))):
        raise NoTableError(
            f"{records.name} names none of the assets of the prices, such as {listed(assets, 3)}. Give a column of "
            "dates, and either a column for each asset or one of their names."
        )
    return max(matches, key=lambda column: (matches[column], term(records.headings[column]) in ASSET_HEADINGS))


def _long_panel(records: Records, columns: list[int], dates: np.ndarray, subject: Subject) -> Panel:
    """A list of members needs no column of values."""
    column = _value_column(records, columns, subject)
    if column is None:
        return Panel(records.name, [subject.name], np.ones((len(dates), 1)), dates, None)
    records.notes.append(f"Read {records.name} by date, with its values under {records.headings[column]!r}.")
    return Panel(records.name, [subject.name], _values(records, [column], subject, has_units=True), dates, None)


def _value_column(records: Records, columns: list[int], subject: Subject) -> int | None:
    if records.value_column is not None:
        return records.value_column
    headed = [column for column in records.find_like(subject.headings) if column in columns]

    def could_be_values(column: int) -> bool:
        cells = _sample(records, column)
        # A sector's code or a market value beside a member does not say whether it is one.
        if subject.is_yes_or_no:
            return bool(cells) and all(is_missing(cell) or _is_truth(cell) for cell in records.cells(column))
        return any(map(is_number, cells))

    fitting = headed or list(filter(could_be_values, columns))
    if len(fitting) == 1 or (not fitting and subject.is_yes_or_no):
        return next(iter(fitting), None)
    if not fitting:
        raise NoTableError(f"{records.name} has no column of numbers. Add one headed {subject.headings[0]}.")
    raise InputError(
        f"Several columns of {records.name} could be meant: {listed(records.headings[c] for c in fitting)}. Name one "
        "with --value-column."
    )


def _values(records: Records, columns: list[int], subject: Subject, has_units: bool) -> np.ndarray:
    if subject.is_yes_or_no:
        records.replace_words(columns, {word: float(answer) for word, answer in TRUTH.items() if word})
    return records.numbers(*columns, has_units=has_units)
