"""Checks on what was understood of a table. They go by how the values behave, and know no vendor or language."""

import warnings
from collections.abc import Sequence
from itertools import combinations, permutations

import numpy as np

from jaxport.errors import InputError, listed
from jaxport.notes import Code, code_of, warning
from jaxport.tables.cells import Cell, cell_at, has_digit, label
from jaxport.tables.frequencies import frequency_of
from jaxport.tables.header import NO_HEADER_FIX, Start, names_dates
from jaxport.tables.layout import Layout
from jaxport.tables.numbers import is_number, rough_numbers
from jaxport.tables.panel import Panel
from jaxport.tables.sheets import Sheet
from jaxport.tables.vocabulary import PRICE_FIELDS, field_of

# The checks look at this corner of the data.
_ROWS = 120
_COLUMNS = 16
_FEWEST_BARS = 12
# One security's fields are no more than this many, and show how they behave in this many moves.
_MOST_FIELDS = 30
_FEWEST_MOVES = 12
# A volume is a large count that jumps by more than this in a typical day, and does not wander as a price does.
_LEAST_VOLUME = 100
_WILD_MOVE = 0.05
# Columns move as one if their moves differ by less than this share of their size.
_SAME_MOVES = 0.1


def check_rows_above(sheet: Sheet, start: Start) -> None:
    """No row of data may have been taken for the names, or passed over on the way to the first date."""
    likely = _rows_like_the_data(sheet, start)
    if not likely:
        return
    line, cells = sheet.head[likely[-1]]
    if sheet.has_own_header:
        sheet.notes.append(
            warning(
                Code.DOUBTFUL_HEADER,
                f"the names in {sheet.name} look like a row of its data: {listed(map(label, cells[1:]), 3)}. "
                "If its file has no header, read that with header=None.",
            )
        )
    elif likely[-1] < start.row - 1:
        sheet.notes.append(
            warning(Code.DOUBTFUL_HEADER, f"line {line} of {sheet.name} looks like data, but stands above the header.")
        )
    elif start.date_column is None:
        raise InputError(
            f"Line {line} of {sheet.name} looks like data, not like names. {NO_HEADER_FIX} "
            f"If these are the names, pass --header-row {line}."
        )
    elif has_digit(cell_at(cells, start.date_column)):
        line, cells = sheet.head[likely[0]]
        raise InputError(
            f"{sheet.name}, line {line}: {label(cells[start.date_column])[:40]!r} is not a date that can be read, "
            "yet its row looks like data. Write it as 2024-01-31, or say where the header is with --header-row."
        )


def check_names(sheet: Sheet, layout: Layout) -> None:
    """Under a header, a row of totals or last prices must not give the names."""
    start = Start(layout.start, layout.date_column)
    if not sheet.has_own_header and all(map(is_number, layout.columns.values())):
        for index in _rows_like_the_data(sheet, start)[-1:]:
            line, cells = sheet.head[index]
            if all(label(cell_at(cells, c)) == name for c, name in layout.columns.items()):
                raise InputError(
                    f"Line {line} of {sheet.name} looks like data, not like names. Pass --header-row with the line "
                    "that names the assets."
                )


def _rows_like_the_data(sheet: Sheet, start: Start) -> list[int]:
    """Return the indices of the rows above the data whose numbers would not stand out in it."""
    rows = [cells for _, cells in sheet.head[: start.row + _ROWS]]
    columns = [c for c, cell in enumerate(rows[start.row]) if c != start.date_column and is_number(cell)][:_COLUMNS]
    numbered = [i for i in range(start.row) if any(is_number(cell_at(rows[i], c)) for c in columns)]
    if not numbered:
        return []
    values = rough_numbers(sheet, rows, columns)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of columns with no number
        low = np.nanmin(values[start.row :], 0)
        high = np.nanmax(values[start.row :], 0)
    margin = np.maximum(2 * (high - low), abs(high) / 5)
    fits = (values >= low - margin) & (values <= high + margin)
    has_fractions = (np.nan_to_num(values[start.row :]) % 1 != 0).any()

    def is_header(cells: Sequence[Cell], numbers: np.ndarray) -> bool:
        are_ids = not (np.nan_to_num(numbers) % 1).any() and (has_fractions or (np.diff(numbers) == 1).all())
        distinct = len(set(numbers)) == len(numbers)
        stamp = None if start.date_column is None else cell_at(cells, start.date_column)
        return (are_ids and distinct and not has_digit(stamp)) or (names_dates(stamp) and not has_digit(stamp))

    return [i for i in numbered if fits[i].mean() > 0.5 and not is_header(rows[i], values[i])]


def check_for_bars(sheet: Sheet, layout: Layout) -> None:
    """The open, high, low and close of one asset must not pass for four assets."""
    columns = list(layout.columns)[:_COLUMNS]
    if len(columns) < 4:
        return
    values = rough_numbers(sheet, [cells for _, cells in sheet.head[layout.start :][:_ROWS]], columns)
    if bars := _bars_among(np.log(np.where(values > 0, values, np.nan))):
        raise InputError(
            f"In {sheet.name}, {listed(layout.columns[columns[i]] for i in sorted(bars))} behave like one asset's "
            "open, high, low and close. Name the closing price with --value-column, or repeat that for each asset."
        )


def _bars_among(logs: np.ndarray) -> list[int]:
    """Return two columns that keep changing places between two others, in a range that stays as
    narrow as a few moves.
    """
    known = ~np.isnan(logs)
    both = known[:, :, None] & known[:, None]
    times_above = (logs[:, :, None] > logs[:, None]).sum(0)
    never_above = (times_above <= 0.02 * both.sum(0)) & (both.sum(0) >= _FEWEST_BARS)
    for high, low in permutations(range(logs.shape[1]), 2):
        inside = [int(c) for c in np.flatnonzero(never_above[low] & never_above[:, high]) if c not in (high, low)]
        for first, second in combinations(inside, 2):
            bars = logs[:, [high, low, first, second]]
            bars = bars[~np.isnan(bars).any(1)]
            if len(bars) >= _FEWEST_BARS and _move_as_bars(*bars.T):
                return [high, low, first, second]
    return []


def _move_as_bars(high: np.ndarray, low: np.ndarray, first: np.ndarray, second: np.ndarray) -> bool:
    sides = np.sign(first - second)
    sides = sides[sides != 0]
    keep_crossing = (np.diff(sides) != 0).sum() >= max(3, len(high) / 6)
    if not keep_crossing:
        return False
    is_narrow = np.median(high - low) <= 5 * abs(np.diff(first)).mean()
    # Separate assets drift apart, so that their distance changes little from one row to the next.
    keep_together = all(np.diff(gap).var() >= 0.7 * gap.var() for gap in (high - first, first - low, first - second))
    return bool(is_narrow and keep_together)


def check_for_fields(panel: Panel) -> None:
    """A security's volume must not pass for an asset, nor must its value or a ratio, which move with its price."""
    if not 1 < len(panel.assets) <= _MOST_FIELDS or panel.dates is None:
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of columns with no positive number
        logs = np.log(np.where(panel.values > 0, panel.values, np.nan))
        moves = np.diff(logs, axis=0)
        counts = np.isfinite(moves).sum(0)
        is_level = (counts >= _FEWEST_MOVES) & ~(panel.values < 0).any(0)
        is_noise = np.nanvar(moves, 0) > np.maximum(0.5, _FEWEST_MOVES * 2 / np.maximum(counts, 1)) * np.nanvar(logs, 0)
        is_wild = np.nanmedian(abs(moves), 0) > _WILD_MOVE * (1 if frequency_of(panel.dates).is_daily else 3)
        is_count = ~(np.nan_to_num(panel.values) % 1).any(0) & (np.nanmedian(panel.values, 0) >= _LEAST_VOLUME)
        apart = np.nanstd(moves[-_ROWS:, :, None] - moves[-_ROWS:, None], 0)
        has_moves = np.isfinite(moves[-_ROWS:]).astype(int) * is_level
        are_twins = (apart < _SAME_MOVES * np.nanstd(moves[-_ROWS:], 0)) & (has_moves.T @ has_moves >= _FEWEST_MOVES)
    names = np.array(panel.assets)
    fix = "If these are fields of one security, name its price with --value-column; if not, repeat that for each asset."
    if (is_volume := is_level & is_noise & is_wild & is_count).any():
        raise InputError(f"In {panel.name}, {listed(names[is_volume])} behaves like a volume, not a price. {fix}")
    twins = names[are_twins[are_twins.sum(1).argmax()]]
    if len(twins) > max(1, len(names) / 2):
        text = f"{panel.name}, {listed(twins)} move as one. {fix}"
        if 0 < sum(field_of(name) in PRICE_FIELDS for name in twins) < len(twins):
            raise InputError(f"In {text}")
        panel.notes.append(warning(Code.DUPLICATE_ASSETS, f"in {text}"))
    elif len(prices := [name for name in names if field_of(name) in PRICE_FIELDS]) == 1 and "(" not in prices[0]:
        text = f"in {panel.name}, {prices[0]} is the name of a field, and not of an asset. {fix}"
        panel.notes.append(warning(Code.DOUBTFUL_HEADER, text))


def note_a_lone_asset(assets: Sequence[str], source: str, notes: list[str]) -> None:
    """A market of one asset has no frontier, so the user most likely meant something else."""
    if len(assets) == 1:
        has_sheets = any(code_of(note) is Code.OTHER_SHEETS for note in notes)
        fix = "--sheet picks another sheet" if has_sheets else "for one file to an asset, give them all or their folder"
        notes.append(
            warning(
                Code.SINGLE_ASSET, f"{source} gives one asset only, {assets[0]}, so there is nothing to choose; {fix}."
            )
        )
