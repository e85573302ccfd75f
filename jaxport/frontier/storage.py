"""A result as files, and back."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from jaxport.errors import InputError
from jaxport.frontier.result import RESULT_FORMAT, Result
from jaxport.market.market import Market
from jaxport.problem.description import described, problem_from
from jaxport.runtime.files import write_csv


def write_result(result: Result, directory: Path) -> None:
    market = result.problem.market
    write_csv(directory / "frontier.csv", result._columns())
    if result.problem.constraints.lots is not None:
        write_csv(directory / "lots.csv", result._lot_columns())
    if result.problem.rebalance is not None:
        write_csv(directory / "trades.csv", result._trade_columns())
    arrays: dict[str, Any] = {"mean": market.mean, "covariance": market.covariance, "weights": result.weights}
    arrays |= {} if market.scenarios is None else {"scenarios": market.scenarios}
    arrays |= {f"figure_{index}": values for index, values in enumerate(result.figures.values())}
    np.savez(directory / "arrays.npz", **arrays)
    labels = {"names": market.names, "periods_per_year": market.periods_per_year, "notes": market.notes}
    record = result.run | {"figures": list(result.figures), "problem": described(result.problem), "market": labels}
    text = json.dumps(
        record, indent=1, ensure_ascii=False, default=lambda x: x.item() if isinstance(x, np.generic) else repr(x)
    )
    (directory / "run.json").write_text(text + "\n", encoding="utf-8")


def read_result(directory: Path) -> Result:
    if not (directory / "run.json").is_file():
        raise InputError(f"{directory} holds no run.json. Give the directory that a result was saved in.")
    try:
        run = json.loads((directory / "run.json").read_text(encoding="utf-8"))
        if run["format_version"] > RESULT_FORMAT:
            raise InputError(f"{directory} was saved in format {run['format_version']}, by a newer jaxport. Upgrade.")
        with np.load(directory / "arrays.npz") as arrays:
            scenarios = arrays.get("scenarios")
            market = Market(
                arrays["mean"], arrays["covariance"], scenarios=scenarios, _semidefinite=True, **run.pop("market")
            )
            figures = {name: arrays[f"figure_{index}"] for index, name in enumerate(run.pop("figures"))}
            return Result(problem_from(market, run.pop("problem")), arrays["weights"], figures, run)
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"The result in {directory} is incomplete or damaged ({error}). Solve again.") from None
