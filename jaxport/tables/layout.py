"""Which columns of a table hold which asset's prices or returns."""

import re
from collections.abc import Sequence
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from jaxport.checks import check_distinct
from jaxport.errors import InputError, listed
from jaxport.tables.cells import Cell, Rows, cell_at, has_digit, keyword, label
from jaxport.tables.data_files import stem_of
from jaxport.tables.header import Start, column_in, names_dates, whole_numbers
from jaxport.tables.numbers import is_missing, is_number
from jaxport.tables.sheets import Reading, Sheet
from jaxport.tables.vocabulary import ASSET_HEADINGS, PRICE_FIELDS, ROW_LABELS, field_of, mentions, term, terms

_VALUE_FIELDS = (*PRICE_FIELDS, "return", "value")
_BAR_FIELDS = {"open", "high", "low", "volume"}
# One asset's file has no more columns than the first, and a long table no more than the second.
_MOST_FIELDS = 30
_WIDEST_LONG_TABLE = 200


class Layout(NamedTuple):
    start: int  # the index, in the sheet's head, of the first row of data
    date_column: int | None
    columns: dict[int, str]  # of values, with their assets' names; in a long table, with the heading
    kind: str | None = None  # where the headings say so
    asset_column: int | None = None  # in a long table
    id_column: int | None = None  # there too, for an identifier that outlives a name
    value_heading: str = ""  # if each row is about one asset
    return_column: int | None = None  # then, beside a price
    header: Sequence[Cell] = ()  # then too

    @property
    def names_its_assets(self) -> bool:
        """Whether it has a column of assets by its heading, and not only by a guess."""
        return self.asset_column is not None and mentions(self.header[self.asset_column], ASSET_HEADINGS)


def layout_of(sheet: Sheet, start: Start, reading: Reading, kind: str | None) -> Layout:
    """`kind`, if the user has stated one, picks between an asset's price and its return."""
    table = _Table(sheet, start, reading, kind)
    if reading.asset_column is not None:
        if start.date_column is None:
            raise InputError(f"No dates were found in {sheet.name} to go with its assets. Pass --date-column.")
        return table.long(column_in(table.header, reading.asset_column, "--asset-column"))
    if start.date_column is not None and (asset_column := table.asset_column()) is not None:
        return table.long(asset_column)
    return table.fields_by_asset() or table.one_asset() or table.wide()


class _Table:
    """Each public method tries one layout."""

    def __init__(self, sheet: Sheet, start: Start, reading: Reading, kind: str | None) -> None:
        rows = [cells for _, cells in sheet.head]
        above = rows[max(0, start.row - 3) : start.row]
        self.body = rows[start.row :]
        self.sheet = sheet
        self.start = start
        self.kind = kind
        self.wanted = reading.value_columns
        self.corner = start.date_column or 0
        # The rows that could name columns, of which the last is nearest to the data.
        self.levels = [row for row in above if any(map(label, row[self.corner + 1 :]))] or above[-1:]
        full_rows = [row for row in above if sum(map(bool, map(label, row))) > 1] or self.levels
        self.header = next((row for row in full_rows[::-1] if names_dates(cell_at(row, self.corner))), full_rows[-1])
        self.headings = {c: label(cell) for c, cell in enumerate(self.header) if c != start.date_column}

    # A row for each asset and date

    def asset_column(self) -> int | None:
        """Return the column that names the assets, if there is one. The first rows may all be of one asset."""
        if len(self.header) > _WIDEST_LONG_TABLE:
            return None
        body = [row for row in self.body if has_digit(cell_at(row, self.corner))]
        dates = [label(cell_at(row, self.corner)) for row in body]
        whole = [c for c in self.headings if not _has_fractions(body, c)]
        names = {c: labels for c in whole if any(labels := [label(cell_at(row, c)) for row in body])}
        recurring = [c for c in names if len(set(names[c])) <= max(1, len(dates) / 2)]
        worded = [c for c in names if _is_worded(names[c])]
        dates_repeat = len(set(dates)) < 0.8 * len(dates)
        fields = {field_of(heading) for heading in self.headings.values()}
        # Value and NAV can also name two assets among others, so they count only as the one column of figures.
        has_value = bool(fields & {*PRICE_FIELDS, "return"}) or (
            "value" in fields and len(self.headings) - len(names) <= 1
        )
        for known in ASSET_HEADINGS:
            for column in (c for c in names if term(self.headings[c]) == known):
                if dates_repeat or (
                    column in recurring and (has_value or (len(self.headings) == 2 and column in worded))
                ):
                    return column
        unknown = [c for c in names if field_of(self.headings[c]) is None and c in {*recurring, *worded}]
        if dates_repeat:
            pairs = {c: len(set(zip(names[c], dates))) for c in unknown}
            telling = [c for c in unknown if pairs[c] > len(set(dates))]
            return max(telling, key=lambda c: (pairs[c], c in worded, -len(set(names[c]))), default=None)
        # Other assets may follow beyond the head, or have had other dates. Each then has its rows together.
        if not has_value or (self.sheet.is_all_in_head and len(set(dates)) == len(dates)):
            return None
        in_blocks = [c for c in unknown if len(list(groupby(names[c]))) == len(set(names[c])) <= len(dates) / 2]
        identifiers = [c for c in in_blocks if mentions(self.headings[c], ASSET_HEADINGS)]
        return next(iter(identifiers or [c for c in in_blocks if c in worded or c < self.corner]), None)

    def long(self, asset_column: int) -> Layout:
        layout = self._with_one_value({c: x for c, x in self.headings.items() if c != asset_column})
        self.sheet.notes.append(f"A long table, with its values under {layout.value_heading!r}.")
        permanent = (c for c, x in self.headings.items() if term(x) in terms("coded", "permanent_ids"))
        return layout._replace(asset_column=asset_column, id_column=next(permanent, None))

    def _with_one_value(self, headings: dict[int, str]) -> Layout:
        """Pick the value among the columns of a row that is about one asset."""
        headings = {c: heading for c, heading in headings.items() if keyword(heading) not in ROW_LABELS}
        by_field = {field_of(heading): c for c, heading in reversed(headings.items())}
        if len(self.wanted) > 1:
            raise InputError(f"Each row of {self.sheet.name} is about one asset. Give one --value-column.")
        if self.wanted:
            column = column_in(self.header, self.wanted[0], "--value-column")
            beside = None
        else:
            preferred = ("return", "value", *PRICE_FIELDS) if self.kind in ("returns", "percent") else _VALUE_FIELDS
            columns = [by_field[field] for field in preferred if field in by_field] or list(headings)
            if not by_field.keys() & set(preferred) and len(columns) != 1:
                raise InputError(
                    f"{self.sheet.name} has a row for each asset and date, but no column named price or return. "
                    f"Pass --value-column with one of: {listed(headings.values(), 8)}."
                )
            column = columns[0]
            beside = by_field.get("return")
        heading = label(self.header[column])
        is_price = field_of(heading) in PRICE_FIELDS
        layout = Layout(*self.start, {column: heading}, "prices" if is_price else None, value_heading=heading)
        return layout._replace(return_column=beside if is_price else None, header=self.header)

    # Several fields, such as open, close and volume, of one asset or of each

    def one_asset(self) -> Layout | None:
        if self.start.date_column is None or len(self.wanted) > 1 or not _are_fields(list(self.headings.values())):
            return None
        layout = self._with_one_value(self.headings)
        self.sheet.notes.append(f"Took the column {layout.value_heading!r}.")
        return layout._replace(columns=dict.fromkeys(layout.columns, stem_of(self.sheet.name)))

    def fields_by_asset(self) -> Layout | None:
        """Return tickers and fields in two rows, either on top, or together in each heading."""
        first = self.corner + 1
        both = self.levels[-2:]
        if len(self.levels) > 2 and all(_are_fields(row[first:]) for row in both):
            both = self.levels[-3:-1]  # the last row has the fields' codes
        fields = next((row for row in both if _are_fields(row[first:])), None)
        if self.start.date_column is not None and fields is not None and len(both) == 2:
            pairs = _two_levels(both[1] if fields is both[0] else both[0], fields, first)
            if len({ticker for ticker, _ in pairs.values()}) == len(pairs) > 1 and not _are_prices(pairs):
                return None  # the other row is a remark or a row of units
        else:
            pairs = _flattened(
                {c: heading for c, heading in self.headings.items() if keyword(heading) not in ROW_LABELS}
            )
        if self.wanted:
            return self._stated_field(pairs)
        return Layout(*self.start, self._closes(pairs), "prices") if pairs else None

    def _stated_field(self, pairs: dict[int, tuple[str, str]]) -> Layout | None:
        field = self.wanted[0]
        columns = {c: ticker for c, (ticker, heading) in pairs.items() if keyword(heading) == keyword(field)}
        if len(self.wanted) > 1 or not columns:
            return None
        return Layout(*self.start, columns, "prices" if field_of(field) in PRICE_FIELDS else None)

    def _closes(self, pairs: dict[int, tuple[str, str]]) -> dict[int, str]:
        """Return every ticker's most preferred price, among columns that are each a (ticker, field)."""
        prices = {c: (ticker, field) for c, (ticker, x) in pairs.items() if (field := field_of(x)) in PRICE_FIELDS}
        check_distinct((f"{pairs[c][0]} {keyword(pairs[c][1])}" for c in prices), self.sheet.name)
        chosen: dict[str, int] = {}
        for column, (ticker, field) in prices.items():
            if ticker not in chosen or PRICE_FIELDS.index(field) < PRICE_FIELDS.index(prices[chosen[ticker]][1]):
                chosen[ticker] = column
        taken = dict.fromkeys(pairs[column][1] for column in chosen.values())
        self.sheet.notes.append(f"Took each asset's {' or '.join(taken)} column.")
        return {column: ticker or stem_of(self.sheet.name) for ticker, column in chosen.items()}

    # A column for each asset

    def wide(self) -> Layout:
        names = self._asset_names()
        if self.wanted:
            header = [names.get(c) for c in range(len(self.header))]
            columns = [column_in(header, wanted, "--value-column") for wanted in self.wanted]
            return Layout(*self.start, {c: names.get(c, str(c + 1)) for c in columns})
        dropped = [names.pop(c) for c in list(names) if self._labels_rows(c, names[c]) or self._has_only_words(c)]
        if named := [name for name in dropped if keyword(name) not in ROW_LABELS]:
            self.sheet.notes.append(f"Dropped, as row numbers or words: {listed(named)}.")
        return Layout(*self.start, names)

    def _asset_names(self) -> dict[int, str]:
        """Return the header's names. It may have a row of units or field codes beneath it."""

        def names_in(row: list[Cell]) -> dict[int, str]:
            return {c: label(cell) for c, cell in enumerate(row) if c != self.start.date_column and label(cell)}

        def is_header(row: list[Cell]) -> bool:
            return names_dates(cell_at(row, self.corner)) or term(cell_at(row, self.corner)) in ASSET_HEADINGS

        names = names_in(self.levels[-1])
        if len(self.levels) > 1 and names_in(self.levels[-2]).keys() >= names.keys():
            all_alike = len(set(names.values())) == 1 < len(names)
            if all_alike or (is_header(self.levels[-2]) and not is_header(self.levels[-1])):
                self.sheet.notes.append(f"Skipped the row under the header: {listed(names.values(), 3)}.")
                return names_in(self.levels[-2])
        return names

    def _labels_rows(self, column: int, heading: str) -> bool:
        if column > self.corner:
            return False
        numbers = whole_numbers(self.body, column)
        counts = numbers is not None and ((abs(np.diff(numbers)) == 1).all() or names_dates(heading))
        texts = not any(is_number(cell) or is_missing(cell) for cell in (cell_at(row, column) for row in self.body))
        return counts or texts or keyword(heading) in ROW_LABELS

    def _has_only_words(self, column: int) -> bool:
        wordy = (not has_digit(cell) for row in self.body if not is_missing(cell := cell_at(row, column)))
        return next(wordy, False) and all(wordy)


def on_one_line(names: dict[int, str]) -> dict[int, str]:
    """Return headings of several lines as names: without the lines that they all share, and with spaces for breaks."""
    if not any("\n" in name for name in names.values()):
        return names
    lines = {column: [line.strip() for line in name.splitlines() if line.strip()] for column, name in names.items()}
    shared = set.intersection(*map(set, lines.values()))
    return {column: " ".join([x for x in own if x not in shared] or own) for column, own in lines.items()}


def _are_fields(headings: Sequence[Cell]) -> bool:
    """Tell whether the headings are those of one asset's data. A few tickers, such as LOW, are fields too."""
    fields = [
        field_of(heading) for heading in dict.fromkeys(map(label, headings)) if keyword(heading) not in ROW_LABELS
    ]
    has_bars = len(_BAR_FIELDS & set(fields)) >= 2 and len(fields) <= _MOST_FIELDS
    is_a_fund = fields.count("value") == 1 and "other" in fields and None not in fields
    if not has_bars and any(fields.count(field) > 1 for field in ("adj_close", "close", "price")):
        return False  # as in Close (AAA), Close (BBB)
    return is_a_fund or (bool(set(PRICE_FIELDS) & set(fields)) and (has_bars or fields.count(None) < len(fields) / 2))


def _has_fractions(body: Rows, column: int) -> bool:
    """Identifiers are whole numbers, even if they were saved as 7.0."""
    labels = (label(cell_at(row, column)) for row in body[:200])
    fractions = (text for text in labels if not text.removesuffix(".0").isdecimal() and is_number(text))
    return len(list(islice(fractions, 2))) == 2


def _is_worded(labels: list[str]) -> bool:
    return sum(not is_number(text) and not is_missing(text) for text in labels[:200]) > len(labels[:200]) / 2


def _are_prices(pairs: dict[int, tuple[str, str]]) -> bool:
    return all(field_of(heading) in PRICE_FIELDS for _, heading in pairs.values())


def _two_levels(tickers: Sequence[Cell], fields: Sequence[Cell], first: int) -> dict[int, tuple[str, str]]:
    pairs = {}
    ticker = ""
    field = ""
    for column in range(first, max(len(fields), len(tickers))):
        if label(cell_at(tickers, column)) or label(cell_at(fields, column)):
            # Merged cells leave the outer level blank after its first column.
            ticker = label(cell_at(tickers, column)) or ticker
            field = label(cell_at(fields, column)) or field
            pairs[column] = ticker, field
    return pairs


def _flattened(headings: dict[int, str]) -> dict[int, tuple[str, str]]:
    """Return the (ticker, field) of each heading, if all are like AAPL_Close or Close.AAPL."""
    pairs = {}
    for column, heading in headings.items():
        cuts = [(heading[: mark.start()], heading[mark.end() :]) for mark in re.finditer(r"[ _.\n]", heading)]
        readings = [pair for pair in (*cuts, *(cut[::-1] for cut in cuts)) if pair[0] and field_of(pair[1])]
        if field_of(heading) or not readings:
            return {}
        pairs[column] = max(readings, key=lambda pair: len(pair[1]))
    fields = {field_of(field) for _, field in pairs.values()}
    tickers_repeat = len({ticker for ticker, _ in pairs.values()}) < len(pairs)
    has_choice = len(fields) > 1 and (tickers_repeat or fields == {"adj_close", "close"})
    return pairs if has_choice and fields & set(PRICE_FIELDS) else {}
