"""Tables with named columns and one record to a row: asset tables, holdings, targets, statements."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from copy import copy
from itertools import compress
from typing import TYPE_CHECKING
from unicodedata import normalize

import numpy as np

from jaxport.checks import check_distinct
from jaxport.errors import InputError, listed, unknown
from jaxport.notes import Code, warning
from jaxport.tables.cells import Cell, Row, Rows, keyword, label
from jaxport.tables.header import SEARCHED_ROWS, column_in, stated_header_line
from jaxport.tables.numbers import Numbers, is_formula_error, is_missing, is_not_found, is_number, rough_numbers
from jaxport.tables.sheets import Reading, Sheet, Source, open_sheet
from jaxport.tables.units import are_currencies, currency_code, currency_of_number
from jaxport.tables.vocabulary import ASSET_HEADINGS, plain_term, term

if TYPE_CHECKING:
    import pandas as pd

_MAX_RECORDS = 1_000_000
_UNIT = re.compile(
    r"(?:[\s_(\[]+(?:in )?(?:percent|pct|(?P<points>bps?))|[\s(\[]*(?:in )?%)[)\]]?$|^(?:%|percent(?:age)?\b|pct\b)",
    re.IGNORECASE,
)
TRUTH = dict.fromkeys(("true", "yes", "y", "1", "x"), True) | dict.fromkeys(("false", "no", "n", "0", ""), False)


def heading_key(heading: Cell) -> str:
    """Return what a column is found by: its heading as a keyword, without a unit."""
    return keyword(_UNIT.sub("", label(heading)))


def category_key(text: str) -> str:
    """Return what the spellings of one sector or one account have in common."""
    return normalize("NFKC", text).casefold().rstrip(".")


def _terms_of(heading: Cell) -> set[str]:
    """Return the heading as it could stand in the vocabulary: without its unit, and without its trimmings too."""
    return {term(heading_key(heading)), plain_term(_UNIT.sub("", label(heading))), plain_term(heading)} - {""}


def _width(cells: list[Cell]) -> int:
    return max(c for c, cell in enumerate(cells, 1) if label(cell))


def _count_known(cells: list[Cell], known: set[str]) -> int:
    return sum(bool(_terms_of(cell) & known) for cell in cells if isinstance(cell, str))


def _header_index(rows: Rows, known: set[str]) -> int:
    """A preamble can have a known word too, but in a narrower row than the header."""
    widths = list(map(_width, rows))
    counts = [_count_known(cells, known) for cells in rows]
    candidates = [i for i, count in enumerate(counts) if count]
    for i in candidates:
        is_plain_header = counts[i] > 1 and not any(map(is_number, rows[i]))
        if is_plain_header or not any(j > i and widths[j] > widths[i] and counts[j] >= counts[i] for j in candidates):
            return i
    return widths.index(max(widths))


def _start_at_stated_header(sheet: Sheet, reading: Reading) -> None:
    """With no header, the columns are headed by their positions."""
    line = stated_header_line(sheet, reading)
    sheet.head = [row for row in sheet.head if row[0] >= line]
    if not line:
        sheet.head.insert(0, (1, list(range(1, max(len(cells) for _, cells in sheet.head) + 1))))


class Records:
    """Columns are found by their headings, whatever the letter case, spacing or order."""

    def __init__(self, sheet: Sheet, reading: Reading, expected: Collection[str] = ()) -> None:
        known = {*expected, *ASSET_HEADINGS}
        if reading.header_row is not None:
            _start_at_stated_header(sheet, reading)
        rows = [cells for _, cells in sheet.head[:SEARCHED_ROWS]]
        known |= {term(column) for column in (reading.asset_column, *reading.value_columns) if not is_number(column)}
        start = 0 if sheet.has_own_header or reading.header_row is not None else _header_index(rows, known - {""})
        self.name = sheet.name
        self.notes = sheet.notes
        self._sheet = sheet
        self._shared_reader: Numbers | None = None
        self.headings = [label(cell) for cell in rows[start]]
        self._keys = [heading_key(heading) for heading in self.headings]
        self._rows = self._under_header(sheet.rows_from(start + 1), known)
        while self._rows and len(self._keys) > 1 and _is_remark(self._rows[-1][1]):
            self.notes.append(f"Skipped line {self._rows.pop()[0]} of {self.name}, which holds no data.")
        if not self._rows:
            raise InputError(f"{self.name} has a header but no rows. Add the data.")
        found = next((self._keys.index(key) for key in ASSET_HEADINGS if key in self._keys), None)
        self._has_stated_names = reading.asset_column is not None
        if reading.asset_column is not None:
            found = column_in(self.headings, reading.asset_column, "--asset-column")
        self.asset_column = self._first_filled_column() if found is None else found
        if len(reading.value_columns) > 1:
            raise InputError(f"One column of {self.name} is read. Give one --value-column.")
        stated = (column_in(self.headings, column, "--value-column") for column in reading.value_columns)
        self.value_column = next(stated, None)

    def _under_header(self, rows: Iterable[Row], known: set[str]) -> list[Row]:
        kept: list[Row] = []
        for line, cells in rows:
            if list(map(label, cells)) == self.headings:
                continue
            after_break = kept and (line > kept[-1][0] + 1 or _width(kept[-1][1]) == 1 < len(self._keys))
            enough_headings = 1 if _width(cells) > len(self._keys) else 3
            if after_break and not any(map(is_number, cells)) and _count_known(cells, known) >= enough_headings:
                self.notes.append(
                    warning(Code.SKIPPED_DATA, f"another table starts at line {line} of {self.name}, and was not read.")
                )
                break
            if _width(cells) > len(self._keys) and not _is_remark(cells):
                raise InputError(
                    f"{self.name}, line {line} has more cells than the header. Quote values that hold the separator."
                )
            if len(kept) == _MAX_RECORDS:
                raise InputError(f"{self.name} has more than the limit of {_MAX_RECORDS:,} rows. Check the file.")
            kept.append((line, cells + [None] * (len(self._keys) - len(cells))))
        return kept

    def _first_filled_column(self) -> int:
        return next(c for c in range(len(self._keys)) if any(self.labels(c)))

    @classmethod
    def read(
        cls, source: Source, reading: Reading, expected: Collection[str] = (), name: str = "the table"
    ) -> "Records":
        return cls(open_sheet(source, reading, name), reading, expected)

    @property
    def lines(self) -> list[int]:
        return [line for line, _ in self._rows]

    def keep(self, wanted: Iterable[bool]) -> None:
        """Forget the other rows."""
        self._rows = list(compress(self._rows, wanted))

    def split_by(self, column: int) -> dict[str, "Records"]:
        """Return the rows in each category of a column. All read their names and numbers as the whole table does."""
        reader = self._number_reader(unlike_numbers=(self.asset_column, column))
        parts: dict[str, Records] = {}
        for text, row in zip(self.categories(column), self._rows):
            if text not in parts:
                part = copy(self)
                part.notes = []
                part._rows = []
                part._shared_reader = reader
                parts[text] = part
            parts[text]._rows.append(row)
        return parts

    def clear(self, columns: Collection[int]) -> None:
        """Empty the cells of these columns."""
        self._rows = [(line, [None if c in columns else x for c, x in enumerate(cells)]) for line, cells in self._rows]

    def replace_words(self, columns: Collection[int], values: Mapping[str, Cell]) -> None:
        """Put these values in place of the words in these columns, whatever their letter case."""
        for _, cells in self._rows:
            for column in columns:
                cells[column] = values.get(label(cells[column]).casefold(), cells[column])

    def name_assets_by_best_match(self, names: Collection[str]) -> None:
        """Take the names from the column with most of the market's, if it has far more than the one so headed.

        That may be an ISIN beside a ticker, or a code of digits under any heading.
        """
        if self._has_stated_names:
            return
        known = set(names)
        matches = [len(set(self.labels(column)) & known) for column in range(len(self._keys))]
        could_name = [
            column
            for column, heading in enumerate(self.headings)
            if _terms_of(heading) & set(ASSET_HEADINGS)
            or not any(map(is_number, known.intersection(self.labels(column))))
            or (2 * matches[column] > min(len(self._rows), len(known)) and not self.numbers_the_rows(column))
        ]
        best = max([self.asset_column, *could_name], key=matches.__getitem__)
        if matches[best] > 2 * matches[self.asset_column]:
            self.asset_column = best

    def numbers_the_rows(self, column: int) -> bool:
        """Tell whether the column counts 1, 2, 3 and so on, as ranks do."""
        labels = self.labels(column)
        return len(labels) > 2 and labels == [str(rank) for rank in range(1, len(labels) + 1)]

    def rough_numbers(self, column: int) -> np.ndarray:
        """Return a column that is only looked at, with NaN for whatever is no number."""
        return rough_numbers(self._sheet, [cells for _, cells in self._rows], [column])[:, 0]

    def find_like(self, terms: Iterable[str]) -> list[int]:
        """Return the columns headed by the first of these terms that the table has: exactly, or else with trimmings."""
        exact = [{term(key)} for key in self._keys]
        loose = list(map(_terms_of, self.headings))
        for word in terms:
            for meanings in (exact, loose):
                if columns := [c for c, meaning in enumerate(meanings) if word in meaning]:
                    return columns
        return []

    def currencies(self, amount_column: int | None) -> list[str]:
        """Return the currencies that the amounts' signs show, or else a column of them, if there are several."""
        codes = {currency_of_number(text) for text in ([] if amount_column is None else self.labels(amount_column))}
        if len(codes - {None}) == 0:
            columns = (
                self.labels(c) for c, heading in enumerate(self.headings) if are_currencies(heading, self.labels(c))
            )
            codes = {currency_code(text) for text in next(columns, []) if text.isalpha()}
        found = sorted(filter(None, codes))
        return found if len(found) > 1 else []

    def is_in_percent(self, column: int) -> bool:
        """Tell whether its heading or its cells say so, in which case `numbers` gives fractions."""
        return bool(_UNIT.search(self.headings[column])) or any("%" in text for text in self.labels(column))

    def find(self, *names: str) -> int | None:
        """Return the column of the first of these headings that the table has."""
        for key in map(heading_key, names):
            if self._keys.count(key) > 1:
                raise InputError(f"{self.name} has two columns named {key}. Remove one.")
            if key in self._keys:
                return self._keys.index(key)
        return None

    def need(self, *names: str) -> int:
        if (column := self.find(*names)) is None:
            raise InputError(
                f"{self.name} needs a column named {names[0]}; it has {listed(filter(None, self.headings), 8)}."
            )
        return column

    def assets(self) -> list[str]:
        """Return the names, each of which must come once."""
        names = self.labels(self.asset_column)
        if "" in names:
            raise InputError(
                f"{self.name}, line {self._rows[names.index('')][0]} names no asset. Name it or remove the row."
            )
        check_distinct(names, self.name)
        return names

    def no_names(self) -> InputError:
        return InputError(
            f"In {self.name}, the assets' names are missing: the column {self.headings[self.asset_column]} is empty. "
            "Fill it in, or name another with --asset-column."
        )

    def cells(self, column: int) -> Iterator[Cell]:
        return (cells[column] for _, cells in self._rows)

    def labels(self, column: int) -> list[str]:
        return [label(cells[column]) for _, cells in self._rows]

    def categories(self, column: int) -> list[str]:
        """Return the labels, with those that differ only in case or a final point spelt as the first of them is."""
        spelling: dict[str, str] = {}
        return [spelling.setdefault(category_key(text), text) for text in self.labels(column)]

    def check_formulas(self, column: int) -> None:
        """A formula that failed must not pass for an empty cell, which means no limit."""
        heading = self.headings[column]
        for line, cells in self._rows:
            if is_formula_error(cells[column]):
                raise InputError(
                    f"{self.name}, line {line} has the formula error {label(cells[column])} under {heading}. "
                    "Mend the formula, or empty the cell."
                )
        if lines := [line for line, cells in self._rows if is_not_found(cells[column])]:
            note = warning(
                Code.UNREADABLE_CELLS,
                f"in {self.name}, #N/A under {heading} counts as an empty cell, in line {listed(lines)}.",
            )
            self.notes.extend({note} - set(self.notes))

    def numbers(self, *columns: int, complete: bool = False, has_units: bool = True) -> np.ndarray:
        """Return an array (rows, columns), with NaN for missing values unless they must be `complete`.

        Headings that are assets' names, such as PCT, have no units.
        """
        for column in () if complete else columns:
            self.check_formulas(column)
        reader = self._shared_reader or self._number_reader(unlike_numbers={self.asset_column} - {*columns})
        headings = [self.headings[c] for c in columns]
        values = np.array([reader.row([cells[c] for c in columns], line, headings) for line, cells in self._rows])
        for place, column in enumerate(columns):
            # A cell's own percent sign has been divided out already.
            if has_units and (unit := _UNIT.search(self.headings[column])):
                values[["%" not in text for text in self.labels(column)], place] /= 10_000 if unit["points"] else 100
        if complete and not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise InputError(
                f"{self.name}, line {self._rows[row][0]} has no value (or NaN) under {headings[column]}. Fill it in."
            )
        return values

    def _number_reader(self, unlike_numbers: Collection[int]) -> Numbers:
        """Every column helps to tell the decimal mark, apart from those of names."""
        rows = self._rows[: 200_000 // len(self._keys) + 2]
        return Numbers(self._sheet, (x for _, cells in rows for c, x in enumerate(cells) if c not in unlike_numbers))

    def by_asset(self, column: int | None) -> dict[str, float]:
        """Return the values that are given, by name."""
        values = [] if column is None else zip(self.assets(), self.numbers(column)[:, 0].tolist())
        return {name: value for name, value in values if value == value}

    def flagged(self, column: int | None, answer: bool = True) -> list[str]:
        """Return the assets marked yes, or those marked no. An empty cell is neither."""
        if column is None:
            return []
        self.check_formulas(column)
        words = ["" if is_missing(text) else text.casefold() for text in self.labels(column)]
        for word in set(words) - TRUTH.keys():
            raise unknown(f"yes-or-no value in {self.name}:", word, ("yes", "no"))
        return [name for name, word in zip(self.assets(), words) if word and TRUTH[word] == answer]


def _is_remark(cells: list[Cell]) -> bool:
    """Tell whether the row is a sentence, which unquoted commas may have cut up, or a lone cell such
    as "Source: ours".
    """
    filled = [label(cell) for cell in cells if label(cell)]
    if len(filled) > 1:
        return not any(map(is_number, filled)) and " ".join(filled).count(" ") > 4 * len(filled) + 4
    return not is_number(filled[0]) and (":" in filled[0] or filled[0].count(" ") > 3)


def read_targets(source: Source, reading: Reading) -> np.ndarray:
    records = Records.read(source, reading, ["target_return"])
    column = records.need("target_return") if records.value_column is None else records.value_column
    return records.numbers(column, complete=True)[:, 0]


def read_matrix(source: Source, reading: Reading) -> "pd.DataFrame":
    """Return a square table with names along both edges, as a DataFrame."""
    import pandas as pd

    if isinstance(source, pd.DataFrame):
        return source
    sheet = open_sheet(source, reading)
    if reading.header_row:
        _start_at_stated_header(sheet, reading)
    # Names such as "stock" are assets here, so only the width tells the header from a title.
    widths = [sum(bool(label(cell)) for cell in cells) for _, cells in sheet.head]
    start = (
        0
        if reading.header_row
        else next(i for i, width in enumerate(widths) if width >= max(widths) - 1 and (width > 1 or max(widths) <= 2))
    )
    header = sheet.head[start][1]
    corner = next(c for c, cell in enumerate(sheet.head[-1][1]) if label(cell))
    sheet.head = [(sheet.head[start][0], [*header[:corner], "asset", *header[corner + 1 :]]), *sheet.head[start + 1 :]]
    records = Records(sheet, Reading())
    columns = [c for c, heading in enumerate(records.headings) if c > corner and heading]
    names = records.labels(corner)
    if len(names) != len(columns):
        raise InputError(
            f"{sheet.name} has {len(names)} rows and {len(columns)} columns. It must be square, "
            "with names on both edges."
        )
    return pd.DataFrame(records.numbers(*columns, complete=True), names, [records.headings[c] for c in columns])
