"""The rows of a DataFrame or a Parquet file. The header is row 0, and the index comes first."""

from collections.abc import Iterator
from io import BytesIO
from typing import TYPE_CHECKING

from jaxport.checks import check_not_traced, check_size
from jaxport.errors import InputError
from jaxport.tables.cells import Row

if TYPE_CHECKING:
    import pandas as pd


def read_parquet(name: str, data: bytes) -> "pd.DataFrame":
    import pandas as pd
    import pyarrow.parquet as parquet

    try:
        metadata = parquet.read_metadata(BytesIO(data))
        check_size(max(1, metadata.num_columns // 9), metadata.num_rows)
        return pd.read_parquet(BytesIO(data))
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{name} is damaged Parquet ({str(error)[:80]}). Export it again.") from None


def as_frame(source: object) -> "pd.DataFrame":
    import pandas as pd

    if isinstance(source, pd.DataFrame):
        return source
    check_not_traced("The table", source)
    try:
        table = pd.DataFrame(source)
    except (TypeError, ValueError):
        raise InputError(f"Expected a file's path or a table, not {type(source).__name__}.") from None
    if isinstance(table.columns, pd.RangeIndex):
        table.columns = table.columns + 1
    return table


def frame_rows(table: "pd.DataFrame") -> Iterator[Row]:
    import pandas as pd

    levels = [table.index.get_level_values(i) for i in range(table.index.nlevels)]
    # A lone index is never an asset, whatever its name.
    headings = [level.name if len(levels) > 1 and level.name else "index" for level in levels]
    levels = [level.to_timestamp() if isinstance(level, pd.PeriodIndex) else level for level in levels]
    for depth in range(table.columns.nlevels):
        last = depth == table.columns.nlevels - 1
        yield (0, [*(headings if last else [None] * len(levels)), *map(str, table.columns.get_level_values(depth))])
    if nested := [i for i, cell in enumerate(table.iloc[:1].to_numpy().ravel()) if not pd.api.types.is_scalar(cell)]:
        table = table.astype(dict.fromkeys(table.columns[nested], str))
    plain = all(dtype == "float64" for dtype in table.dtypes)
    values = table.to_numpy() if plain else table.astype(object).where(table.notna(), None).to_numpy()
    for number, (row, *keys) in enumerate(zip(values, *levels), 1):
        yield number, [*keys, *row.tolist()]
