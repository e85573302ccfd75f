"""A result as files, and back."""

import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from jaxport.errors import InputError
from jaxport.frontier.record import RESULT_FORMAT, format_for
from jaxport.frontier.result_tables import frontier_columns, lot_columns, trade_columns
from jaxport.market.estimates import Estimate, Origin
from jaxport.market.market import Market, arrays_of, market_of, origin_of
from jaxport.problem.description import described, problem_from
from jaxport.problem.figures import Figures, with_row_numbers
from jaxport.problem.statement import notes_on
from jaxport.report.contents import Record, Result
from jaxport.runtime.files import write_arrays, write_csv


def write_result(result: Result, directory: Path) -> None:
    problem = result.problem
    market = result.problem.market
    weights = result.weights
    write_csv(directory / "frontier.csv", frontier_columns(problem, weights, result.figures))
    if problem.constraints.lots is not None:
        write_csv(directory / "lots.csv", lot_columns(problem, weights))
    if problem.rebalance is not None:
        write_csv(directory / "trades.csv", trade_columns(problem, weights))

    arrays = arrays_of(market) | {"weights": weights}

    arrays |= {f"figure_{index}": values for index, values in enumerate(result.figures.values())}
    write_arrays(directory / "arrays.npz", arrays)

    record = result.run | {
        "format_version": format_for(problem),
        "figures": list(result.figures),
        "problem": described(problem),
        "market": {"names": market.names, "periods_per_year": market.periods_per_year, "notes": notes_on(problem)}
        | ({"left_out": market.left_out} if market.left_out else {})
        | ({"is_shrunk": True} if problem.benchmark is not None and origin_of(market).is_shrunk else {}),
    }
    text = json.dumps(record, indent=1, ensure_ascii=False, default=_as_json)
    (directory / "run.json").write_text(text + "\n", encoding="utf-8")


def _as_json(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else repr(value)


@contextmanager
def saved_record(path: Path, what: str, newest_format: int, remedy: str) -> Iterator[Record]:
    """Return the JSON record of something that was saved.

    Any fault in reading its other files, inside, is called damage.
    """
    directory = path.parent
    if not path.is_file():
        raise InputError(f"{directory} holds no {path.name}. Give the directory that a {what} was saved in.")
    try:
        record = json.loads(path.read_text(encoding="utf-8"))
        if (version := record["format_version"]) > newest_format:
            raise InputError(f"{directory} was saved in format {version}, by a newer jaxport. Upgrade.")
        yield record
    except InputError:
        raise
    except (OSError, KeyError, TypeError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"The {what} in {directory} is incomplete or damaged ({error}). {remedy}.") from None


def read_result(directory: Path) -> Result:
    with (
        saved_record(directory / "run.json", "result", RESULT_FORMAT, "Solve again") as run,
        np.load(directory / "arrays.npz") as arrays,
    ):
        moments = {name: arrays[name] for name in ("mean", "covariance")}
        facts = run.pop("market")
        origin = Origin(is_shrunk=facts.pop("is_shrunk", False))
        market = market_of(Estimate(**moments, scenarios=arrays.get("scenarios"), origin=origin, **facts), Market)
        figures = {name: arrays[f"figure_{index}"] for index, name in enumerate(run.pop("figures"))}
        description = run.pop("problem")
        if run["format_version"] == 1:
            _recover_cash_allowance(description, figures)
        problem = problem_from(market, description)
        return Result(problem, arrays["weights"], with_row_numbers(problem, figures), run)


def _recover_cash_allowance(description: Record, figures: Figures) -> None:
    """Format 1 left out how much cash a convex frontier may leave. Its safest portfolio normally leaves all of it."""
    if "cash" in figures and description["constraints"]["lots"] is None:
        description["max_cash"] = float(figures["cash"].max())
