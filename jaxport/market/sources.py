"""Any data file to a market: tells which sort it is, and hands it to that reader."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxport.checks import asset_limit
from jaxport.errors import InputError
from jaxport.market.factor_files import (
    FACTOR_FILES,
    check_factor_files,
    file_name,
    open_specific_variances,
    read_loadings,
    specific_variances_in,
)
from jaxport.market.histories import estimated, opened, panel_of, reading_of
from jaxport.market.market import DEFAULT_SCENARIOS, Market, market_of, noted, notes_of, origin_of, with_forecasts
from jaxport.market.means import Means, read_means
from jaxport.market.orlib import is_orlib, read_orlib
from jaxport.market.scenarios import roe_from_statements
from jaxport.market.side_flags import SIDE_FLAGS, errors_with_own_flags, notes_with_own_flags
from jaxport.market.timeline import OwnLabels, Timeline, timeline_of
from jaxport.notes import silenced
from jaxport.runtime.progress import progress_bar
from jaxport.tables.cells import keyword
from jaxport.tables.header import SEARCHED_ROWS
from jaxport.tables.panel import Panel
from jaxport.tables.records import Records, read_matrix
from jaxport.tables.sheets import Reading, Sheet, open_sheet

_LAYOUT_KEYS = ("header_row", "date_column", "asset_column", "value_column")
_PANEL_KEYS = (
    "kind",
    "dates",
    "missing",
    "estimator",
    "n_factors",
    "periods_per_year",
    "skip_bad_prices",
    "keep",
    "keep_all",
    "min_history",
)
_NOT_FOR_A_BACKTEST = (
    *("covariance", "correlation", "simulate", "riskless", "n_factors", *FACTOR_FILES),
    *("missing", "keep", "keep_all", "min_history"),
)


@contextmanager
def side_reading(data: Mapping[str, Any], file: str, notes: list[str] | None = None) -> Iterator[Reading]:
    """Give the reading for a file beside the main one, whose sheets and columns have other names.

    Errors inside, and what is added to `notes`, then name that file's own flags.
    """
    shared = {key: data[key] for key in ("encoding", "decimal", "skip_bad_prices") if key in data}
    own = {key: data[f"{file}_{key}"] for key in SIDE_FLAGS[file] if f"{file}_{key}" in data}
    notes = [] if notes is None else notes
    earlier = len(notes)
    with errors_with_own_flags(file):
        yield reading_of(shared | own)
    notes[earlier:] = notes_with_own_flags(notes[earlier:], file)


def read_market(data: Mapping[str, Any], progress: bool = False) -> tuple[Market, dict[str, float]]:
    """Return the market of a problem file's [data] table, and its last prices if it has any.

    Warnings stay in its notes.
    """
    with silenced(), asset_limit(is_factor_form="loadings" in data or data.get("estimator") == "factor"):
        market, prices = _read(data, progress)
    if "means" in data:
        market = _with_own_means(market, data["means"], data)
    if "simulate" in data and (market.scenarios is None or len(market.scenarios) != data["simulate"]):
        market = market.simulate(data["simulate"])
    return market.with_riskless(data["riskless"]) if data.get("riskless") else market, prices


def read_timeline(data: Mapping[str, Any], progress: bool = False) -> Timeline:
    """Return the history in a problem file's [data] table. Nothing may be stated that could know of later prices."""
    _refuse(data, _NOT_FOR_A_BACKTEST, "a backtest")
    if "means" in data:
        raise InputError("means have no dates, so a backtest cannot tell when they were known. Pass --forecasts FILE.")
    tables = opened(data["file"], reading_of(data))
    if isinstance(tables, Sheet) and (market := _other_than_history(tables, data)) is not None:
        if origin_of(market).index_returns is None or market.scenarios is None:
            raise InputError(f"{tables.name} has no history to walk through. Give prices or returns.")
        returns = Panel(tables.name, list(market.names), market.scenarios, None, None, notes_of(market))
        return timeline_of(returns, "returns", None, False)._replace(index_returns=origin_of(market).index_returns)
    reading = reading_of(data)
    with progress_bar("reading", progress) as report:
        panel = panel_of(tables, reading, data.get("kind"), report)
    timeline = timeline_of(panel, data.get("kind"), data.get("periods_per_year"), reading.skip_bad_prices)
    return timeline._replace(own_labels=_own_labels(data["file"], panel))


def _own_labels(source: object, panel: Panel) -> OwnLabels:
    import pandas as pd

    if not isinstance(source, pd.DataFrame):
        return OwnLabels(panel.period)
    period = source.index.freqstr if isinstance(source.index, pd.PeriodIndex) else panel.period
    return OwnLabels(period, getattr(source.index, "tz", None), {str(column): column for column in source.columns})


def _read(data: Mapping[str, Any], progress: bool) -> tuple[Market, dict[str, float]]:
    tables = opened(data["file"], reading_of(data))
    if isinstance(tables, Sheet) and (market := _other_than_history(tables, data)) is not None:
        return market, {}
    _refuse(data, ("correlation", "covariance", *FACTOR_FILES), "prices or returns")
    figures, last_prices = estimated(tables, data, progress)
    return market_of(figures, Market), last_prices


def _other_than_history(sheet: Sheet, data: Mapping[str, Any]) -> Market | None:
    if is_orlib(sheet.text) and not data.keys() & _LAYOUT_KEYS:
        _refuse(data, (*_PANEL_KEYS, "covariance", "correlation", *FACTOR_FILES), "an OR-Library file")
        return read_orlib(sheet.name, sheet.text)
    if data.keys() & FACTOR_FILES:
        _refuse(data, (*_PANEL_KEYS, "date_column", "correlation", "covariance"), "a mean and a factor model")
        return _from_factor_files(sheet, data)
    if "covariance" in data:
        _refuse(data, (*_PANEL_KEYS, "date_column", "correlation"), "a mean and a covariance")
        return _from_moments(sheet, data)
    words = ({keyword(cell) for cell in cells if isinstance(cell, str)} for _, cells in sheet.head[:SEARCHED_ROWS])
    if any({"roa", "leverage"} <= row for row in words):
        _refuse(data, (*_PANEL_KEYS, *_LAYOUT_KEYS), "company statements")
        count = data.get("simulate", DEFAULT_SCENARIOS)
        correlation = data.get("correlation")
        if isinstance(correlation, str | Path):
            with side_reading(data, "correlation") as reading:
                correlation = read_matrix(correlation, reading)
        return market_of(roe_from_statements(Records(sheet, Reading(), ["roa"]), correlation, count, seed=0), Market)
    return None


def _refuse(data: Mapping[str, Any], keys: tuple[str, ...], what: str) -> None:
    for key in keys:
        if key in data:
            raise InputError(f"{key} does not apply to {what}. Leave it out.")


def _from_moments(sheet: Sheet, data: Mapping[str, Any]) -> Market:
    covariance = data["covariance"]
    with side_reading(data, "covariance") as reading:
        matrix = read_matrix(covariance, reading)
    mean = read_means(sheet, reading_of(data), list(map(str, matrix.index)))
    note = (
        f"Read the means of {len(mean):,} assets from {sheet.name}, and their covariance from {file_name(covariance)}, "
        "matched by name and used as they are."
    )
    return Market(mean, matrix, notes=[note, *sheet.notes])


def _from_factor_files(sheet: Sheet, data: Mapping[str, Any]) -> Market:
    check_factor_files(data)
    notes: list[str] = []
    with side_reading(data, "factor_covariance") as reading:
        matrix = read_matrix(data["factor_covariance"], reading)
    with side_reading(data, "loadings", notes) as reading:
        loadings, records = read_loadings(data["loadings"], reading, list(map(str, matrix.index)))
        if "specific_variance" not in data:
            variances = specific_variances_in(records, has_own_file=False)
        notes += records.notes
    if "specific_variance" in data:
        with side_reading(data, "specific_variance", notes) as reading:
            records = open_specific_variances(data["specific_variance"], reading)
            records.name_assets_by_best_match(loadings.index)
            variances = specific_variances_in(records, has_own_file=True)
            notes += records.notes
    mean = read_means(sheet, reading_of(data), loadings.index)
    note = (
        f"Read the means of {len(mean):,} assets from {sheet.name}, and their loadings on {len(matrix)} factors from "
        f"{file_name(data['loadings'])}. The model was matched by name and used as it is."
    )
    return noted(Market.from_factors(mean, loadings, matrix, variances), note, *sheet.notes, *notes)


def _with_own_means(market: Market, means: Means | Path, data: Mapping[str, Any]) -> Market:
    if not isinstance(means, str | Path):
        return with_forecasts(market, means, "the option means")
    notes: list[str] = []
    with side_reading(data, "means", notes) as reading:
        sheet = open_sheet(means, reading)
        forecasts = read_means(sheet, reading, market.names)
        notes += sheet.notes
    return with_forecasts(noted(market, *notes), forecasts, sheet.name)
