"""A backtest as files, and back."""

from pathlib import Path

import pandas as pd

from jaxport.errors import InputError
from jaxport.frontier.saved_records import SavedFormat, opened_save, write_record
from jaxport.report.backtest_page import date_texts
from jaxport.report.contents import BacktestTables, Record
from jaxport.runtime.files import write_arrays, write_csv

BACKTEST_FORMAT = 2
SAVED_BACKTEST = SavedFormat("backtest", "backtest.json", "backtest.npz", BACKTEST_FORMAT, "Run it again")
GRID_TABLE = "grid.csv"
_TABLES = ("weights", "returns", "wealth", "drawdown", "rebalances", "figures")
BACKTEST_FILES = (SAVED_BACKTEST.record, SAVED_BACKTEST.arrays, "report.html", *(f"{name}.csv" for name in _TABLES))


def write_backtest(backtest: BacktestTables, directory: Path) -> None:
    weights = backtest.weights
    returns = backtest.all_returns
    rebalances = backtest.rebalances
    for name, table in zip(_TABLES, backtest[:-1]):
        _write_table(directory / f"{name}.csv", table)

    numbers = rebalances.drop(columns="infeasible")
    arrays = {"dates": weights.index, "weights": weights, "periods": returns.index, "returns": returns}
    arrays |= {f"rebalances_{name}": numbers[name] for name in numbers}
    write_arrays(directory / SAVED_BACKTEST.arrays, {name: x.to_numpy() for name, x in arrays.items()})
    labels = {
        "index": weights.index.name,
        "assets": list(weights.columns),
        "returns": list(returns.columns),
        "rebalances": list(numbers.columns),
        "infeasible": list(rebalances["infeasible"]),
    }
    record = {"format_version": BACKTEST_FORMAT, **backtest.run, "tables": labels}
    write_record(directory, SAVED_BACKTEST, record)


def _write_table(path: Path, table: pd.DataFrame) -> None:
    """Assets keep their names. A figure that does not apply is an empty cell."""
    heading = str(table.index.name)
    while heading in table.columns:
        heading = f"backtest_{heading}"
    texts = table.astype(dict.fromkeys(table.select_dtypes("datetime"), str))
    cells = texts.astype(object).where(table.notna(), None)
    write_csv(path, {heading: date_texts(table.index)} | {name: cells[name] for name in table})


def read_backtest(directory: Path) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, Record]:
    if (directory / GRID_TABLE).is_file() and not (directory / SAVED_BACKTEST.record).exists():
        raise InputError(f"{directory} holds a grid. Load one of its folders, such as backtest_0.")
    with opened_save(directory, SAVED_BACKTEST) as (run, arrays, _):
        del run["format_version"]
        labels = run.pop("tables")
        dates, periods = (pd.Index(arrays[name], name=labels["index"]) for name in ("dates", "periods"))
        columns = {name: arrays[f"rebalances_{name}"] for name in labels["rebalances"]}
        return (
            pd.DataFrame(arrays["weights"], dates, labels["assets"]),
            pd.DataFrame(arrays["returns"], periods, labels["returns"]),
            pd.DataFrame(columns | {"infeasible": labels["infeasible"]}, dates),
            run,
        )
