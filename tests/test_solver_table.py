"""Each solver takes and refuses the terms that the table in docs/problem.md says it does."""

import re

import pytest
from support import ROOT, extended

import jaxport as jp
import jaxport.extend as jx

PRICES = jp.samples.prices(8, days=120)
HOLDINGS = dict.fromkeys(PRICES.columns[:4], 0.25)


def herfindahl(weights):
    return (weights**2).sum()


# By a word of each row's first cell: its settings of Constraints, of Rebalance and of Problem.
TERMS = {
    "max_trades": ({}, {"holdings": HOLDINGS, "max_trades": 3}, {}),
    "cash_flow": ({}, {"holdings": HOLDINGS, "cash_flow": 0.1}, {}),
    "lots": ({"lots": jp.Lots(100_000, PRICES.iloc[-1])}, {}, {}),
    "scenario risks": ({}, {}, {"risk": "cvar"}),
    "risk function": ({}, {}, {"risk": herfindahl}),
    "extra_objectives": ({}, {}, {"extra_objectives": ["cvar"]}),
    "nonlinear": ({"nonlinear": [jp.NonlinearConstraint("herfindahl", herfindahl, at_most=0.6)]}, {}, {}),
}


def cells():
    page = (ROOT / "docs/problem.md").read_text(encoding="utf-8")
    table = re.search(r"^\| term \| default \|.*?\n\n", page, re.DOTALL | re.MULTILINE)[0]
    (_, *solvers), _, *rows = (line.strip("| ").split(" | ") for line in table.strip().splitlines())
    for title, *answers in rows:
        (term,) = (term for term in TERMS if term in title)
        yield from ((term, solver, answer) for solver, answer in zip(solvers, answers, strict=True))


def portfolios_of(term, solver):
    limits, trading, objectives = TERMS[term]
    constraints = jp.Constraints(max_assets=4, **limits)
    if solver == "backtest":
        return jp.backtest(PRICES, constraints, window=100, **trading, **objectives).weights
    market = jp.Market.from_prices(PRICES)
    problem = jp.Problem(market, constraints, rebalance=jp.Rebalance(**trading) if trading else None, **objectives)
    if solver == "JAX function":
        return jx.solver(problem)(market.mean, market.covariance).weights[None]
    algorithm = "nsga2" if solver == "population methods" else "auto"
    return jp.solve(problem, algorithm, points=3, evaluations=2_000, prove=solver == "proof").weights


@pytest.mark.parametrize(("term", "solver"), [(term, solver) for term, solver, answer in cells() if answer == "no"])
def test_what_is_refused(term, solver):
    with pytest.raises(jp.InputError):
        portfolios_of(term, solver)


@extended
@pytest.mark.parametrize(("term", "solver"), [(term, solver) for term, solver, answer in cells() if answer != "no"])
def test_what_is_taken(term, solver):
    totals = portfolios_of(term, solver).sum(axis=1)
    assert len(totals) and totals.min() > 0.98
