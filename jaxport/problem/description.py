"""A problem, apart from its market, as plain data that JSON can hold."""

import hashlib
import json
from dataclasses import asdict
from typing import Any, NoReturn

from jaxport.errors import InputError
from jaxport.market.market import Market
from jaxport.problem.constraints import Constraints, Group, Lots, Rebalance
from jaxport.problem.objectives import Objective
from jaxport.problem.problem import Problem
from jaxport.problem.relaxation import with_cash


def described(problem: Problem) -> dict[str, Any]:
    def objective(value: str | Objective | None) -> object:
        if isinstance(value, Objective):
            return {"name": value.name, "maximize": bool(value.maximize), "scores": value.scores}
        return value

    return {
        "constraints": asdict(problem.constraints),
        "risk": objective(problem.risk),
        "third": objective(problem.third),
        "cvar_level": float(problem.cvar_level),
        "rebalance": problem.rebalance and asdict(problem.rebalance),
    }


def _not_stored(weights: object) -> NoReturn:
    raise InputError("its function was not saved with the result; build the Problem again to search further")


def problem_from(market: Market, description: dict[str, Any]) -> Problem:
    def objective(value: str | dict[str, Any] | None) -> str | Objective | None:
        return (
            Objective(**value, function=None if value["scores"] else _not_stored) if isinstance(value, dict) else value
        )

    limits, rebalance = dict(description["constraints"]), description["rebalance"]
    max_cash = limits.pop("max_cash", 0.0)
    limits["groups"] = [Group(**group) for group in limits["groups"]]
    limits["lots"] = limits["lots"] and Lots(**limits["lots"])
    return Problem(
        market,
        with_cash(Constraints(**limits), max_cash),
        risk=objective(description["risk"]),
        third=objective(description["third"]),
        cvar_level=description["cvar_level"],
        rebalance=rebalance and Rebalance(**rebalance),
    )


def fingerprint(problem: Problem) -> str:
    """SHA-256 of what was understood: names, figures, constraints and objectives, whatever file they came in."""
    market = problem.market
    digest = hashlib.sha256(json.dumps([market.names, described(problem)], sort_keys=True).encode())
    for array in (market.mean, market.covariance, market.scenarios):
        if array is not None:
            digest.update(array.data if array.flags.c_contiguous else array.tobytes())
    return digest.hexdigest()
