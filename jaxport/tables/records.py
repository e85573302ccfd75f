"""Tables with named columns and one record to a row: asset tables, holdings, targets, statements."""

import re
from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from jaxport.checks import check_distinct
from jaxport.errors import InputError, listed, unknown
from jaxport.tables.numbers import Numbers, is_missing, is_number
from jaxport.tables.sheets import Cell, Reading, Row, Sheet, Source, keyword, label, open_sheet

if TYPE_CHECKING:
    import pandas as pd

ASSET_HEADINGS = (
    "asset",
    "ticker",
    "symbol",
    "company",
    "stock",
    "security",
    "isin",
    "permno",
    "tic",
    "instrument",
    "cusip",
    "sedol",
    "code",
    "id",
    "name",
)
_MAX_RECORDS = 1_000_000
_UNIT = re.compile(r"(?:[\s_(\[]+(?:in )?(?:percent|pct|(?P<points>bps?))|[\s(\[]*(?:in )?%)[)\]]?$", re.IGNORECASE)
_TRUTH = dict.fromkeys(("true", "yes", "y", "1", "x"), True) | dict.fromkeys(("false", "no", "n", "0", ""), False)


def _without_unit(heading: Cell) -> str:
    return keyword(_UNIT.sub("", label(heading)))


class Records:
    """Columns are found by their headings, whatever the letter case, spacing or order."""

    def __init__(self, sheet: Sheet, expected: Collection[str] = ()) -> None:
        rows = [cells for _, cells in sheet.head[:60]]
        known = {*expected, *ASSET_HEADINGS}
        widths = [max(c for c, cell in enumerate(cells) if label(cell)) for cells in rows]
        start = next(
            (i for i, cells in enumerate(rows) if known & set(map(_without_unit, cells))), widths.index(max(widths))
        )
        self.name, self.notes, self._sheet = sheet.name, sheet.notes, sheet
        self.headings = [label(cell) for cell in rows[start]]
        self._keys = [_without_unit(heading) for heading in self.headings]
        self._rows: list[Row] = []
        for line, cells in sheet.rows_from(start + 1):
            if any(map(label, cells[len(self._keys) :])):
                raise InputError(
                    f"{self.name}, line {line} has more cells than the header. Quote values that hold the separator."
                )
            if len(self._rows) == _MAX_RECORDS:
                raise InputError(f"{self.name} has more than the limit of {_MAX_RECORDS:,} rows. Check the file.")
            self._rows.append((line, cells + [None] * (len(self._keys) - len(cells))))
        # Remarks under the table fill one cell of a row, and not with a number.
        while self._rows and len(self._keys) > 1 and _is_remark(self._rows[-1][1]):
            self.notes.append(f"Skipped line {self._rows.pop()[0]} of {self.name}, which holds no data.")
        if not self._rows:
            raise InputError(f"{self.name} has a header but no rows. Add the data.")

    @classmethod
    def read(cls, source: Source, reading: Reading, expected: Collection[str] = ()) -> "Records":
        return cls(open_sheet(source, reading), expected)

    def find(self, *names: str) -> int | None:
        """The column of the first of these headings that the table has."""
        for key in map(_without_unit, names):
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

    @property
    def asset_column(self) -> int:
        found = next((self._keys.index(key) for key in ASSET_HEADINGS if key in self._keys), None)
        return next(c for c in range(len(self._keys)) if any(self.labels(c))) if found is None else found

    def assets(self) -> list[str]:
        """The names, each of which must come once."""
        names = self.labels(self.asset_column)
        if "" in names:
            raise InputError(
                f"{self.name}, line {self._rows[names.index('')][0]} names no asset. Name it or remove the row."
            )
        check_distinct(names, self.name)
        return names

    def labels(self, column: int) -> list[str]:
        return [label(cells[column]) for _, cells in self._rows]

    def numbers(self, *columns: int, complete: bool = False) -> np.ndarray:
        """(rows, columns), with NaN for missing values unless they must be `complete`."""
        # Every column helps to tell the decimal mark, apart from the names.
        names = None if self.asset_column in columns else self.asset_column
        sample = (
            x for _, cells in self._rows[: 200_000 // len(self._keys) + 2] for c, x in enumerate(cells) if c != names
        )
        reader, headings = Numbers(self._sheet, sample), [self.headings[c] for c in columns]
        values = np.array([reader.row([cells[c] for c in columns], line, headings) for line, cells in self._rows])
        for place, column in enumerate(columns):
            # A cell's own percent sign has been divided out already.
            if unit := _UNIT.search(self.headings[column]):
                values[["%" not in text for text in self.labels(column)], place] /= 10_000 if unit["points"] else 100
        if complete and not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise InputError(
                f"{self.name}, line {self._rows[row][0]} has no value (or NaN) under {headings[column]}. Fill it in."
            )
        return values

    def by_asset(self, column: int | None) -> dict[str, float]:
        """The values that are given, by name."""
        values = [] if column is None else zip(self.assets(), self.numbers(column)[:, 0].tolist())
        return {name: value for name, value in values if value == value}

    def flagged(self, column: int | None) -> list[str]:
        """The assets marked yes."""
        words = [] if column is None else ["" if is_missing(text) else text.casefold() for text in self.labels(column)]
        for word in set(words) - _TRUTH.keys():
            raise unknown(f"yes-or-no value in {self.name}:", word, ("yes", "no"))
        return [name for name, word in zip(self.assets(), words) if _TRUTH[word]]


def _is_remark(cells: list[Cell]) -> bool:
    filled = [label(cell) for cell in cells if label(cell)]
    return len(filled) == 1 and not is_number(filled[0]) and (":" in filled[0] or filled[0].count(" ") > 3)


def read_targets(source: Source, reading: Reading) -> np.ndarray:
    records = Records.read(source, reading, ["target_return"])
    return records.numbers(records.need("target_return"), complete=True)[:, 0]


def read_matrix(source: Source, reading: Reading) -> "pd.DataFrame":
    """A square table with names along both edges, as a DataFrame."""
    import pandas as pd

    sheet = open_sheet(source, reading)
    # Names such as "stock" are assets here, so only the width tells the header from a title.
    widths = [sum(bool(label(cell)) for cell in cells) for _, cells in sheet.head]
    start = next(i for i, width in enumerate(widths) if width >= max(widths) - 1 and (width > 1 or max(widths) <= 2))
    header = sheet.head[start][1]
    corner = next(c for c, cell in enumerate(sheet.head[-1][1]) if label(cell))
    sheet.head = [(sheet.head[start][0], [*header[:corner], "asset", *header[corner + 1 :]]), *sheet.head[start + 1 :]]
    records = Records(sheet)
    columns = [c for c, heading in enumerate(records.headings) if c > corner and heading]
    names = records.labels(corner)
    if len(names) != len(columns):
        raise InputError(
            f"{sheet.name} has {len(names)} rows and {len(columns)} columns. It must be square, "
            "with names on both edges."
        )
    return pd.DataFrame(records.numbers(*columns, complete=True), names, [records.headings[c] for c in columns])
