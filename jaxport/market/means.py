"""A user's expected returns: their forms, their files, and whether they fit the risk that they are paired with."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np

from jaxport.arrays import ByAsset, Numbers
from jaxport.checks import check_distinct, check_not_traced
from jaxport.errors import InputError, listed
from jaxport.market.by_name import ByName
from jaxport.market.covariance import Covariance
from jaxport.market.matrices import aligned
from jaxport.notes import Code, warning
from jaxport.tables.records import Records
from jaxport.tables.sheets import Reading, Sheet

if TYPE_CHECKING:
    import pandas as pd

Means: TypeAlias = Numbers | Mapping[str, float]

MEAN_HEADINGS = ("mean", "expected_return", "mean_return", "return", "mu", "forecast")
# A typical asset's mean is this many volatilities only if it is a percentage, or annual beside daily risk.
_ABSURD_RATIO = 4


def as_vector(mean: Means) -> Numbers:
    """Return a dict, or a table of one row or one column, as a Series. Anything else stays as it is."""
    check_not_traced("The mean", mean)
    if mean is None:
        raise InputError("A market needs expected returns. For the least risk alone, pass zeros as the mean.")
    if isinstance(mean, Mapping):
        import pandas as pd

        return pd.Series(mean)
    if hasattr(mean, "columns"):
        table = cast("pd.DataFrame", mean)
        if 1 in table.shape:
            return table.iloc[:, 0] if table.shape[1] == 1 else table.iloc[0]
        raise InputError(
            f"The mean is a table of {table.shape[0]} rows and {table.shape[1]} columns. Give one column of it, "
            "or use Market.from_returns for a history."
        )
    return mean


def names_in(mean: Numbers, *others: object) -> Iterable[object]:
    """Return the labels of the first pandas input, or else the numbers from 1."""
    labelled = [cast("pd.Series", values) for values in (mean, *others) if hasattr(values, "iloc")]
    return labelled[0].index if labelled else range(1, np.size(mean) + 1)


def _has_names(values: object) -> bool:
    """Pandas numbers from 0 whatever has no labels."""
    if not hasattr(values, "iloc"):
        return False
    labels = cast("pd.DataFrame", values).axes[-1]
    return len(labels) > 1 and list(labels) != list(range(len(labels)))


def notes_on_pairing(**inputs: Numbers | None) -> list[str]:
    named = [what for what, values in inputs.items() if _has_names(values)]
    bare = [what for what, values in inputs.items() if values is not None and what not in named]
    if not (named and bare):
        return []
    fix = "Use market.with_mean(series) or market.covariance_frame(), or label both"
    fix = fix if "covariance" in inputs else "Label them all"
    verb = "are" if named[0].endswith("s") else "is"
    return [
        warning(
            Code.PAIRED_BY_POSITION,
            f"the {named[0]} {verb} labelled but not the {' or the '.join(bare)}, so they are paired by position, "
            f"which is wrong if their orders differ. {fix}.",
        )
    ]


def notes_on_units(mean: ByAsset, covariance: Covariance) -> list[str]:
    deviation = covariance.volatilities()
    if not deviation.any() or (ratio := np.median(abs(mean[deviation > 0]) / deviation[deviation > 0])) < _ABSURD_RATIO:
        return []
    return [
        warning(
            Code.DOUBTFUL_UNITS,
            f"the typical asset's mean is {ratio:.3g} times its volatility. Check that the two are in the same "
            "units: both fractions, and for the same period.",
        )
    ]


def forecasts_for(
    names: Sequence[str], left_out: Collection[str], forecasts: Means, source: str
) -> tuple[ByAsset, list[str]]:
    """Return a mean for each of the names, and any warnings."""
    if isinstance(forecasts, ByName) and forecasts.names is not None and set(names) <= set(forecasts.names):
        forecasts = dict(zip(forecasts.names, forecasts.tolist()))
    forecasts = as_vector(forecasts)
    if not hasattr(forecasts, "iloc"):
        note = warning(
            Code.PAIRED_BY_POSITION,
            f"the means for {source} have no names, so they were taken in the order of market.names.",
        )
        return aligned("mean", forecasts, ("index",), names), [note]
    series = cast("pd.Series", forecasts).rename(str)
    check_distinct(series.index, source)
    known = {*names, *left_out}
    strangers = [name for name in series.index if name not in known]
    if absent := [name for name in names if name not in series.index]:
        others = f" It has {listed(strangers)}, which the market has not." if strangers else ""
        raise InputError(f"{source} gives no expected return for {listed(absent)}. Every asset needs one.{others}")
    notes: list[str] = [
        warning(Code.UNKNOWN_ASSETS, f"given to {source} but not in the market, and so ignored: {listed(strangers)}.")
    ] * bool(strangers)
    return aligned("mean", series[list(names)], ("index",), names), notes


def read_means(sheet: Sheet, reading: Reading, names: Collection[str]) -> "pd.Series":
    """Read a table with a column of these names, and one of means."""
    import pandas as pd

    records = Records(sheet, reading, MEAN_HEADINGS)
    records.name_assets_by_best_match(names)
    others = [c for c in range(len(records.headings)) if c != records.asset_column and any(records.labels(c))]
    column = records.value_column
    if column is None:
        column = others[0] if len(others) == 1 else records.find(*MEAN_HEADINGS)
    if column is None:
        raise InputError(
            f"{sheet.name} needs a column named mean; it has {listed(filter(None, records.headings), 8)}. "
            "Name one with --value-column."
        )
    return pd.Series(records.numbers(column, complete=True)[:, 0], records.assets())
