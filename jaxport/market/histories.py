"""From tables of prices or returns, one or many, to a market's figures."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeAlias, TypedDict, cast

from jaxport.errors import unknown
from jaxport.market.estimates import Estimate, estimate
from jaxport.market.returns import history_of
from jaxport.market.screening import Screening
from jaxport.runtime.progress import progress_bar
from jaxport.tables.data_files import File, files_in
from jaxport.tables.joining import read_joined
from jaxport.tables.panel import Panel
from jaxport.tables.plausibility import note_a_lone_asset
from jaxport.tables.reading import checked_layout, read_panel
from jaxport.tables.sheets import Column, Reading, Sheet, Source, open_sheet
from jaxport.tables.units import notes_on_currencies

# Also several paths, or a DataFrame for each asset by its name.
Tables: TypeAlias = Source | Sequence[str | Path] | Mapping[str, Source]
# One table that is open, or several that are not.
Opened: TypeAlias = Sheet | list[File] | Mapping[str, Source]


class ReadingOptions(TypedDict, total=False):
    """Where things are in a table, and how they are written. Each is a flag too."""

    header_row: int | None
    date_column: Column | None
    asset_column: Column | None
    value_column: Column | Sequence[Column] | None
    decimal: str | None
    encoding: str | None
    sheet: str | None
    skip_bad_prices: bool


class HistoryOptions(ReadingOptions, total=False):
    """What `Market.from_prices` and `from_returns` take besides their named arguments."""

    keep: Sequence[str]
    keep_all: bool
    min_history: int | None
    n_factors: int | None


def check_options(options: Mapping[str, object]) -> None:
    for key in options.keys() - HistoryOptions.__annotations__.keys():
        raise unknown("option", key, [*HistoryOptions.__annotations__, "missing", "estimator", "periods_per_year"])


def reading_of(options: Mapping[str, Any]) -> Reading:
    return Reading(**{field.name: options[field.name] for field in fields(Reading) if field.name in options})


def opened(source: Tables, reading: Reading) -> Opened:
    if isinstance(source, Mapping) and source and all(hasattr(table, "columns") for table in source.values()):
        return {str(name): table for name, table in source.items()}
    paths = source if isinstance(source, list | tuple) else [source]
    if not paths or not all(isinstance(path, str | Path) for path in paths):
        return open_sheet(cast(Source, source), reading)
    files = files_in(cast(Sequence[str | Path], paths))
    return files if len(files) > 1 else open_sheet(files[0], reading)


def estimated(tables: Opened, options: Mapping[str, Any], progress: bool) -> tuple[Estimate, dict[str, float]]:
    """Return the figures, and the last prices if there are any.

    `options` has keys of the problem file's [data] table.
    """
    reading = reading_of(options)
    with progress_bar("reading", progress) as report:
        panel = panel_of(tables, reading, options.get("kind"), report)
    with progress_bar(f"estimating {len(panel.assets):,} assets", progress):
        screening = Screening(**{key: options[key] for key in Screening._fields if options.get(key) is not None})
        history = history_of(
            panel, options.get("kind"), options.get("periods_per_year"), screening, reading.skip_bad_prices
        )
        note_a_lone_asset(history.returns.assets, panel.name, panel.notes)
        del panel  # it can take gigabytes
        estimator = options.get("estimator", "sample")
        figures = estimate(history, options.get("missing", "auto"), estimator, options.get("n_factors"))
    return figures, history.last_prices


def panel_of(tables: Opened, reading: Reading, kind: str | None, report: Callable[[float], None]) -> Panel:
    if isinstance(tables, Sheet):
        panel = read_panel(tables, checked_layout(tables, reading, kind), reading, kind, report)
        tables.text = ""  # it can take gigabytes
    else:
        panel = read_joined("the joined table", tables, reading, kind, report)
    panel.notes += notes_on_currencies(panel.name, panel.currencies.values())
    return panel
