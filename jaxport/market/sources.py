"""Any data file to a market: tells which sort it is, and hands it to that reader."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxport.errors import InputError
from jaxport.market.estimates import estimate
from jaxport.market.market import DEFAULT_SCENARIOS, Market, market_of
from jaxport.market.orlib import is_orlib, read_orlib
from jaxport.market.returns import cleaned, history_of
from jaxport.market.scenarios import roe_from_statements
from jaxport.tables.panel import Panel, read_panel
from jaxport.tables.records import Records, read_matrix
from jaxport.tables.sheets import Reading, Sheet, file_format, keyword, open_sheet, text_sheet
from jaxport.tables.text import read_text

_MEAN_HEADINGS = ("mean", "expected_return", "mean_return", "return", "mu")
_PANEL_KEYS = ("kind", "dates", "missing", "estimator", "periods_per_year")


def reading_of(data: Mapping[str, Any]) -> Reading:
    return Reading(data.get("encoding"), data.get("sheet"), data.get("decimal"))


def side_reading(data: Mapping[str, Any]) -> Reading:
    """For the files beside the main one, whose sheets have other names."""
    return Reading(data.get("encoding"), None, data.get("decimal"))


def read_market(data: Mapping[str, Any]) -> tuple[Market, dict[str, float]]:
    """The market of a problem file's [data] table, and its last prices if it came from prices."""
    market, prices = _read(Path(data["file"]), data)
    if "simulate" in data and (market.scenarios is None or len(market.scenarios) != data["simulate"]):
        market = market.simulate(data["simulate"])
    return market.with_riskless(data["riskless"]) if data.get("riskless") else market, prices


def _read(path: Path, data: Mapping[str, Any]) -> tuple[Market, dict[str, float]]:
    reading = reading_of(data)
    if file_format(path) == "text":
        notes: list[str] = []
        text = read_text(path, notes, reading.encoding)
        if is_orlib(text):
            _refuse(data, (*_PANEL_KEYS, "covariance", "correlation"), "an OR-Library file")
            return read_orlib(path.name, text), {}
        sheet = text_sheet(path.name, text, notes, reading)
    else:
        sheet = open_sheet(path, reading)

    if "covariance" in data:
        _refuse(data, (*_PANEL_KEYS, "correlation"), "a mean and a covariance")
        return _from_moments(sheet, Path(data["covariance"]), side_reading(data)), {}
    if any({"roa", "leverage"} <= set(map(keyword, cells)) for _, cells in sheet.head[:60]):
        _refuse(data, _PANEL_KEYS, "company statements")
        count = data.get("simulate", DEFAULT_SCENARIOS)
        figures = roe_from_statements(Records(sheet, ["roa"]), data.get("correlation"), count, seed=0)
        return market_of(figures, Market), {}
    _refuse(data, ("correlation",), "prices or returns")
    panel = cleaned(read_panel(sheet, data.get("dates"), data.get("kind")))
    history = history_of(panel, data.get("kind"), data.get("periods_per_year"))
    figures = estimate(history, data.get("missing", "auto"), data.get("estimator", "sample"))
    return market_of(figures, Market), _last_prices(panel) if history.kind == "prices" else {}


def _refuse(data: Mapping[str, Any], keys: tuple[str, ...], what: str) -> None:
    for key in keys:
        if key in data:
            raise InputError(f"{key} does not apply to {what}. Leave it out.")


def _from_moments(sheet: Sheet, covariance: Path, reading: Reading) -> Market:
    import pandas as pd

    means = Records(sheet, _MEAN_HEADINGS)
    others = [c for c in range(len(means.headings)) if c != means.asset_column and any(means.labels(c))]
    column = others[0] if len(others) == 1 else means.need(*_MEAN_HEADINGS)
    mean = pd.Series(means.numbers(column, complete=True)[:, 0], means.assets())
    note = (
        f"Read the means of {len(mean):,} assets from {sheet.name}, and their covariance from {covariance.name}, "
        "matched by name and used as they are."
    )
    return Market(mean, read_matrix(covariance, reading), notes=[note, *means.notes])


def _last_prices(panel: Panel) -> dict[str, float]:
    """Only the last row counts: an older price is no price to trade at."""
    return {name: float(price) for name, price in zip(panel.assets, panel.values[-1]) if not np.isnan(price)}
