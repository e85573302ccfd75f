"""A `Rebalance` from the [rebalance] table of a problem, and from the asset table's columns on trades."""

from collections.abc import Mapping
from typing import Any

from jaxport import checks
from jaxport.errors import InputError, listed
from jaxport.inputs.asset_table import TRADE_COLUMNS, AssetTable, with_own_values
from jaxport.inputs.problem_file import Spec
from jaxport.notes import Code, warning
from jaxport.problem.constraints import Rebalance
from jaxport.problem.description import LATER_REBALANCE
from jaxport.tables.records import heading_key

_FORMAT_WITH_COLUMNS = 6


def rebalance_of(spec: Spec, holdings: Mapping[str, float], table: AssetTable | None, notes: list[str]) -> Rebalance:
    settings = spec["rebalance"] | {"holdings": holdings}
    if table is None:
        return Rebalance(**settings)
    settings["cost"] = with_own_values(settings.get("cost", 0.0), table.values("cost"), table)
    for column in _applied_columns(spec, table, notes):
        own = table.trade_column(column)
        table.note_use(column)
        if isinstance(own, list):
            settings[column] = [*checks.names(column, settings.get(column, ())), *own]
        elif own:
            settings[column] = with_own_values(settings.get(column, {}), own, table)
    return Rebalance(**settings)


def trade_columns_for(spec: Spec) -> list[str]:
    """Return the columns on trades to look for. One that gives groups or scores keeps that meaning alone."""
    if not spec["rebalance"]:
        return []
    names = [entry.get("column", entry.get("name")) for entry in spec["exposures"] if "scores" not in entry]
    names += [group.get("column") for group in spec["groups"]]
    names += [spec["objectives"].get(key) for key in ("maximize", "minimize")]
    taken = {heading_key(name) for name in names if name is not None}
    return [column for column in TRADE_COLUMNS if column not in taken]


def _applied_columns(spec: Spec, table: AssetTable, notes: list[str]) -> list[str]:
    """Before problem format 6 these headings meant nothing, so a problem with no sign of that format gets warnings."""
    if spec["format_version"] >= _FORMAT_WITH_COLUMNS or spec["rebalance"].keys() & {*LATER_REBALANCE}:
        return table.trade_columns
    if spec.get("is_backtest"):
        applied = []
        reason = "For a backtest to apply them, give another rule on trades, or format_version = 7 in a problem file"
    else:
        applied = [column for column in table.trade_columns if _is_readable(table, column)]
        reason = "Each needs yes or no, or a fraction of the capital. For amounts of money, pass --in-money"
    if others := [column for column in table.trade_columns if column not in applied]:
        text = f"these columns of {table.name} were not applied as rules on trades: {listed(others, 10)}. {reason}."
        notes.append(warning(Code.UNUSED_COLUMNS, text))
    if applied:
        text = (
            f"these columns of {table.name} were applied as rules on trades: {listed(applied, 10)}. Rename any that "
            "means something else."
        )
        notes.append(warning(Code.UNUSED_COLUMNS, text))
    return applied


def _is_readable(table: AssetTable, column: str) -> bool:
    try:
        own: dict[str, Any] = {column: table.trade_column(column)}
        Rebalance({}, **own)
    except InputError:
        return False
    return True
