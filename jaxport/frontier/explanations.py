"""What `Portfolio.limits` and `risk_contributions` give, and the same for each portfolio of a report."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxport.arrays import ByAsset
from jaxport.errors import unknown
from jaxport.frontier.limit_table import LimitTables, Purpose
from jaxport.frontier.solving import goal_for
from jaxport.problem.problem import Problem
from jaxport.problem.risk_contributions import asset_contributions, factor_contributions
from jaxport.report.contents import Explanation, LimitLine, Result
from jaxport.runtime.clock import Clock, allowed_overrun

if TYPE_CHECKING:
    import pandas as pd


class Provenance(NamedTuple):
    """Where a portfolio came from."""

    problem: Problem
    purpose: Purpose

    def weights_of(self, held: "pd.Series") -> ByAsset:
        return held.reindex(self.problem.market.names, fill_value=0.0).to_numpy(float)


def purpose_of(result: Result) -> Purpose:
    settings = result.run.get("settings", {})
    goal = settings.get("goal")
    return Purpose() if goal is None else Purpose(goal_for(result.problem, goal), settings["level"])


def limits_frame(provenance: Provenance, held: "pd.Series") -> "pd.DataFrame":
    import pandas as pd

    lines = LimitTables(*provenance).lines(provenance.weights_of(held), by_asset=True)
    table = pd.DataFrame(lines, columns=LimitLine._fields).set_index("limit").astype(float)
    table.insert(3, "slack", [line.slack for line in lines])
    return table + 0.0  # which turns -0 into 0


def contributions_frame(provenance: Provenance, held: "pd.Series", by: str) -> "pd.DataFrame":
    import pandas as pd

    if by not in ("asset", "factor"):
        raise unknown("way to split the risk:", by, ("asset", "factor"))
    split = asset_contributions if by == "asset" else factor_contributions
    parts = split(provenance.problem, provenance.weights_of(held))
    amount = "weight" if by == "asset" else "exposure"
    columns = {amount: parts.amounts, parts.figure: parts.risks, "share": parts.shares}
    return pd.DataFrame(columns, pd.Index(parts.names, name=by))


def explanations_of(result: Result) -> list[Explanation]:
    """Explain each portfolio. After a search with a time limit, only those reached in a moment get their limits."""
    problem = result.problem
    tables = LimitTables(problem, purpose_of(result))
    limit = result.run["settings"].get("time_limit")
    clock = Clock(limit and allowed_overrun(limit))
    return [
        Explanation(
            limits=[] if clock.out_of_time() else tables.lines(np.asarray(weights), by_asset=False),
            assets=asset_contributions(problem, weights),
            factors=factor_contributions(problem, weights) if problem.market.factor_names else None,
        )
        for weights in result.weights
    ]
