"""A backtest's tables that change by date, each read with its own flags."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from jaxport.errors import InputError
from jaxport.inputs.problem_file import Spec
from jaxport.market.sources import side_reading
from jaxport.tables.dated_tables import Subject, read_dated_table
from jaxport.tables.records import heading_key
from jaxport.tables.sheets import Source
from jaxport.tables.vocabulary import term, terms

if TYPE_CHECKING:
    import pandas as pd

# By the option that names the table.
_SUBJECTS = {
    "universe": Subject("the universe", terms("dated", "universe"), is_yes_or_no=True),
    "forecasts": Subject("the table of forecasts", terms("dated", "forecasts")),
    "scores": Subject("the table of scores", terms("dated", "scores")),
    "benchmark": Subject("the benchmark", terms("holdings", "weight")),
    "risk_free": Subject("the risk-free rate", terms("dated", "risk_free"), is_by_asset=False),
}


def read_dated(
    source: Source, option: str, data: Mapping[str, Any], assets: Sequence[str], notes: list[str], heading: str = ""
) -> "pd.DataFrame":
    """Return the table that this option gives. `heading` is what its values are most likely called."""
    subject = _SUBJECTS[option]
    if heading:
        subject = subject._replace(name=f"{subject.name} for {heading}", headings=(term(heading), *subject.headings))
    # A table in memory has no encoding, and reads far sooner with no options at all.
    stated = {key: x for key, x in data.items() if key.startswith(f"{option}_")} if hasattr(source, "iloc") else data
    with side_reading(stated, option, notes) as reading:
        return read_dated_table(source, reading, subject, dict.fromkeys(assets), notes)


def read_dated_scores(spec: Spec, assets: Sequence[str], notes: list[str]) -> dict[str, "pd.DataFrame"]:
    """Return the scores that take the place of columns of the asset table, by the key of each heading."""
    files = spec["backtest"].get("scores", {})
    limited = {heading_key(x.get("column", x.get("name"))) for x in spec["exposures"] if "scores" not in x}
    for name in files:
        if heading_key(name) not in limited:
            raise InputError(f"No limit uses the scores of {name}. Add one, as in --limit '{name}>=0'.")
    return {
        heading_key(name): read_dated(file, "scores", spec["data"], assets, notes, name) for name, file in files.items()
    }
