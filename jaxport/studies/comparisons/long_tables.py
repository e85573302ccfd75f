"""CSV files of up to millions of rows, which Python's own writer would take seconds over."""

import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from jaxport.runtime.files import spreadsheet_safe, write_csv

_LONG = 1_000


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Floats are written in full, so they read back exactly, and NaN as an empty cell."""
    is_mixed = any(
        kind.kind == "O" and pd.api.types.infer_dtype(table[x]) != "string" for x, kind in table.dtypes.items()
    )
    if len(table) < _LONG or is_mixed:
        write_csv(path, {str(name): ["" if x != x else x for x in cells.tolist()] for name, cells in table.items()})
        return
    heading = io.StringIO()
    csv.writer(heading, lineterminator="\n").writerow(spreadsheet_safe(str(name)) for name in table)
    columns = {str(number): _cells(column) for number, (_, column) in enumerate(table.items())}
    with path.open("wb") as file:
        file.write(heading.getvalue().encode())
        pyarrow.csv.write_csv(pa.table(columns), file, pyarrow.csv.WriteOptions(include_header=False))


def _cells(column: pd.Series) -> pa.Array:
    if pd.api.types.is_numeric_dtype(column):
        values = column.to_numpy()
        # Most assets of a frontier are never held, and a small integer is written sooner than a float.
        return pa.array(values if values.any() else np.zeros(len(values), np.int8), from_pandas=True)
    codes, texts = pd.factorize(column)
    return pa.DictionaryArray.from_arrays(codes.astype(np.int32), [*map(spreadsheet_safe, texts)], mask=codes < 0)
