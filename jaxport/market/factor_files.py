"""A factor model from its files: the loadings, the factors' covariance and the specific variances."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxport.errors import InputError, listed
from jaxport.market.means import MEAN_HEADINGS
from jaxport.tables.cells import keyword
from jaxport.tables.records import Records
from jaxport.tables.sheets import Reading, Source
from jaxport.tables.vocabulary import ROW_LABELS

if TYPE_CHECKING:
    import pandas as pd

FACTOR_FILES = ("loadings", "factor_covariance", "specific_variance")

_KINDS = ("specific", "idiosyncratic", "residual")
_VARIANCES = tuple(f"{kind}_{word}" for kind in _KINDS for word in ("variance", "var"))
_VOLATILITIES = tuple(f"{kind}_{word}" for kind in _KINDS for word in ("volatility", "vol", "risk"))


def check_factor_files(data: Mapping[str, Any]) -> None:
    """The specific variances may be a column beside the loadings, so only the other two files are needed."""
    for key in ("loadings", "factor_covariance"):
        if key not in data:
            raise InputError(
                f"A factor model needs its {key.replace('_', ' ')} too. Pass --{key.replace('_', '-')} FILE."
            )


def read_loadings(source: Source, reading: Reading, factors: Collection[str]) -> tuple["pd.DataFrame", Records]:
    """Read a row for each asset and a column for each factor. The table may hold means and specific variances too."""
    import pandas as pd

    records = Records.read(source, reading, [keyword(name) for name in factors], "the loadings")
    columns = {name: _column_of(records, name) for name in factors}
    if absent := [name for name, column in columns.items() if column is None]:
        raise InputError(
            f"{records.name} has no column for the factor {listed(absent)}. Add it, or take it out of the factor "
            "covariance."
        )
    used = [column for column in columns.values() if column is not None]
    others = {records.asset_column, *used, *map(records.find, (*_VARIANCES, *_VOLATILITIES, *MEAN_HEADINGS))}
    if unknown := [
        heading
        for column, heading in enumerate(records.headings)
        if column not in others and heading and keyword(heading) not in ROW_LABELS
        if np.isfinite(records.rough_numbers(column)).all()
    ]:
        raise InputError(
            f"{records.name} has loadings on {listed(unknown)}, which the factor covariance lacks. Add that factor "
            "there, or remove the column."
        )
    return pd.DataFrame(records.numbers(*used, complete=True), records.assets(), list(factors)), records


def _column_of(records: Records, factor: str) -> int | None:
    """Two factors may differ only in letter case or in a sign, so the exact heading comes first."""
    return records.headings.index(factor) if records.headings.count(factor) == 1 else records.find(factor)


def open_specific_variances(source: Source, reading: Reading) -> Records:
    return Records.read(source, reading, (*_VARIANCES, *_VOLATILITIES), "the specific variances")


def specific_variances_in(records: Records, has_own_file: bool) -> "pd.Series":
    """Return the column of specific variances, or the squares of one of specific volatilities."""
    import pandas as pd

    of_variances = (*_VARIANCES, *("variance", "var") * has_own_file)
    of_volatilities = (*_VOLATILITIES, *("volatility", "vol", "risk") * has_own_file)
    column = records.value_column
    if column is None:
        column = records.find(*of_variances, *of_volatilities)
    if column is None:
        fix = "Name one with --value-column" if has_own_file else "Add it, or pass --specific-variance FILE"
        raise InputError(
            f"{records.name} needs a column named specific_variance or specific_volatility; it has "
            f"{listed(filter(None, records.headings), 8)}. {fix}."
        )
    values = records.numbers(column, complete=True)[:, 0]
    if column in map(records.find, of_volatilities):
        records.notes.append(
            f"The column {records.headings[column]} of {records.name} holds volatilities, which were squared."
        )
        values = values * abs(values)  # a negative one stays so, to be refused
    return pd.Series(values, records.assets())


def file_name(source: Source) -> str:
    return Path(source).name if isinstance(source, str | Path) else "a table"
