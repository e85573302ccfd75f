"""The rows of an xlsx workbook's sheet."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from io import BytesIO
from typing import TYPE_CHECKING

from jaxport.errors import InputError, listed, unknown
from jaxport.notes import Code, Note, warning
from jaxport.tables.cells import Row

if TYPE_CHECKING:
    from openpyxl.worksheet.worksheet import Worksheet

_MOST_UNPACKED = 4 * 2**30
# A formula with no stored result, as a script leaves it. One whose result is empty text has the type "str".
_UNCALCULATED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_SEARCHED_BYTES = 2**24


def workbook_rows(name: str, data: bytes, wanted: str | None, notes: list[str]) -> Iterator[Row]:
    import openpyxl

    try:
        archive = zipfile.ZipFile(BytesIO(data))
        if sum(item.file_size for item in archive.infolist()) > _MOST_UNPACKED:
            raise InputError(f"{name} unpacks to more than the limit of 4 GB. Use fewer assets or periods.")
        if _has_uncalculated_formulas(archive):
            notes.append(
                warning(
                    Code.UNREADABLE_CELLS,
                    f"{name} has formulas that were never calculated, and so count as empty cells. "
                    "Open and save it in a spreadsheet program.",
                )
            )
        sheets = {x.title: x for x in openpyxl.load_workbook(BytesIO(data), read_only=True, data_only=True).worksheets}
        if wanted is not None and wanted not in sheets:
            raise unknown("sheet", wanted, sheets)
        for sheet in sheets.values():
            sheet.reset_dimensions()  # some programs declare a wrong size
        tables = [title for title, sheet in sheets.items() if _looks_like_a_table(sheet)] or list(sheets)[:1]
        if wanted is None and len(tables) > 1:
            choice = f"Read the sheet {tables[0]!r} of {name}; --sheet picks another of {listed(tables)}."
            notes.append(Note(choice, Code.OTHER_SHEETS))
        for number, cells in enumerate(sheets[wanted or tables[0]].iter_rows(values_only=True), 1):
            yield number, list(cells)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, ValueError, SyntaxError):
        raise InputError(f"{name} is not a readable xlsx workbook. Save it again as xlsx or CSV.") from None


def _has_uncalculated_formulas(archive: zipfile.ZipFile) -> bool:
    sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/sheet"))
    return any(_UNCALCULATED.search(archive.open(name).read(_SEARCHED_BYTES)) for name in sheets)


def _looks_like_a_table(sheet: "Worksheet") -> bool:
    rows = sheet.iter_rows(max_row=50, values_only=True)
    return sum(sum(cell is not None for cell in row) >= 2 for row in rows) >= 3
