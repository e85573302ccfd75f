"""A result as files, and back."""

from pathlib import Path

from jaxport.frontier.record import RESULT_FORMAT, format_for
from jaxport.frontier.result_tables import frontier_columns, lot_columns, trade_columns
from jaxport.frontier.saved_records import SavedFormat, opened_save, write_record
from jaxport.market.estimates import Estimate, Origin
from jaxport.market.factor_covariance import stored_covariance
from jaxport.market.market import Market, arrays_of, market_of, origin_of
from jaxport.notes import warn
from jaxport.problem.description import described, fingerprint, problem_from
from jaxport.problem.figures import Figures, with_row_numbers
from jaxport.problem.statement import notes_on
from jaxport.report.contents import Record, Result
from jaxport.runtime.files import write_arrays, write_csv

SAVED_RESULT = SavedFormat("result", "run.json", "arrays.npz", RESULT_FORMAT, "Solve again")


def write_result(result: Result, directory: Path) -> None:
    """Write the tables, the arrays and last the record, which covers all that is in the directory."""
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
    write_arrays(directory / SAVED_RESULT.arrays, arrays)

    record = result.run | {
        "format_version": format_for(problem),
        "figures": list(result.figures),
        "problem": described(problem),
        "market": {"names": market.names, "periods_per_year": market.periods_per_year, "notes": notes_on(problem)}
        | ({"left_out": market.left_out} if market.left_out else {})
        | ({"factors": market.factor_names} if market.factor_names else {})
        | ({"is_shrunk": True} if problem.benchmark is not None and origin_of(market).is_shrunk else {}),
    }
    write_record(directory, SAVED_RESULT, record)


def read_result(directory: Path) -> Result:
    with opened_save(directory, SAVED_RESULT) as (run, arrays, has_checksums):
        facts = run.pop("market")
        origin = Origin(is_shrunk=facts.pop("is_shrunk", False))
        covariance = stored_covariance(arrays, facts.pop("factors", ()))
        market = market_of(
            Estimate(
                mean=arrays["mean"],
                covariance=covariance,
                scenarios=arrays.get("scenarios"),
                origin=origin,
                **facts,
            ),
            Market,
        )
        figures = {name: arrays[f"figure_{index}"] for index, name in enumerate(run.pop("figures"))}
        description = run.pop("problem")
        # Cash that format 1 left out of the description was in the hash.
        has_hash = "input_hash" in run and (run["format_version"] > 1 or "cash" not in figures)
        if run["format_version"] == 1:
            _recover_cash_allowance(description, figures)
        problem = problem_from(market, description)
        if has_hash and not has_checksums and fingerprint(problem) != run["input_hash"]:
            warn(f"The files in {directory} seem to be from different saves, so its weights may be wrong. Solve again.")
        return Result(problem, arrays["weights"], with_row_numbers(problem, figures), run)


def _recover_cash_allowance(description: Record, figures: Figures) -> None:
    """Format 1 left out how much cash a convex frontier may leave. Its safest portfolio normally leaves all of it."""
    if "cash" in figures and description["constraints"]["lots"] is None:
        description["max_cash"] = float(figures["cash"].max())
