"""The record of how a result was found: `Frontier.run`, and the head of run.json."""

import platform
from collections.abc import Iterable
from typing import Any, TypeAlias

import jax
import jaxlib
import numpy as np

import jaxport
from jaxport.notes import Code, warning
from jaxport.problem.description import LATER_CONSTRAINTS, fingerprint
from jaxport.problem.problem import Problem, cash_without_lots
from jaxport.runtime.compiling import Meter

Record: TypeAlias = dict[str, Any]  # what JSON can hold

# The newest format of a saved result. Format 2 adds the cash that a convex frontier may leave, 3 the assets that
# were left out of the market, which constraints may name, 4 conditional drawdown, and 5 benchmarks, exposures and short
# positions.
RESULT_FORMAT = 5


def format_for(problem: Problem) -> int:
    """The oldest format that holds the problem, so that earlier releases can read all that they understand."""
    limits = problem.constraints
    has_later_limits = any(getattr(limits, key) for key in LATER_CONSTRAINTS)
    if problem.benchmark is not None or has_later_limits:
        return 5
    if "cdar" in (problem.risk, problem.third):
        return 4
    if problem.market.left_out:
        return 3
    return 2 if cash_without_lots(problem) else 1


def environment() -> Record:
    modules = {"jaxport": jaxport, "jax": jax, "jaxlib": jaxlib, "numpy": np}
    versions = {name: module.__version__ for name, module in modules.items()} | {"python": platform.python_version()}
    devices = jax.local_devices()
    return {
        "versions": versions,
        "device": {"platform": devices[0].platform, "kind": devices[0].device_kind, "count": len(devices)},
    }


def run_record(problem: Problem, settings: Record, seed: int, meter: Meter, notes: Iterable[str] = ()) -> Record:
    search_seconds, notes = meter.search_seconds, list(notes)
    if meter.invalid:
        notes.append(
            warning(
                Code.UNDEFINED_OBJECTIVE,
                f"an objective was NaN or infinite in {meter.invalid:,} evaluations; those portfolios were discarded.",
            )
        )
    if meter.binding_width:
        notes.append(
            warning(
                Code.SLOTS_FULL,
                f"the search had room for {meter.binding_width} holdings and used them all, so more might be "
                "better. Drop the buy-ins, counts and lots to search all the weights.",
            )
        )
    if meter.stopped_early and not settings.get("prove"):
        notes.append("The search stopped at its limit, so more time might improve it.")
    return {
        "format_version": format_for(problem),
        "settings": settings,
        "seed": seed,
        **environment(),
        "input_hash": fingerprint(problem),
        "evaluations": meter.evaluations,
        "invalid_evaluations": meter.invalid,
        "compile_seconds": meter.compile_seconds,
        "search_seconds": search_seconds,
        "notes": notes,
    }
