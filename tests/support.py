"""Small problems and helpers that several tests use."""

import os
import re
import shutil
import subprocess
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxport as jp
from jaxport.kernels.random import Stream, run_key
from jaxport.problem.feasibility import FeasibleSet
from jaxport.problem.instance import instance_of
from jaxport.problem.scoring import Scorer
from jaxport.problem.tasks import task_of
from jaxport.runtime.clock import Clock
from jaxport.solver.branch_and_bound.root import RootRelaxation
from jaxport.solver.budget import Budget
from jaxport.solver.convex.relaxations import VarianceRelaxation
from jaxport.solver.convex.subproblem import Subproblem
from jaxport.solver.incumbents import Incumbents

ROOT = Path(__file__).resolve().parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
# Public data and reference frontiers, which are not part of the project. Tests that need them skip without them.
SHARED = Path(os.environ.get("JAXPORT_SHARED", ROOT.parent / "shared"))


@cache
def plain_problem(seed=0):
    return jp.Problem(jp.samples.market(30, seed), jp.Constraints(max_assets=5, min_weight=0.02))


@cache
def plain_task():
    return task_of(instance_of(plain_problem()))


def constrained_problem(lots=True):
    market = jp.samples.market(24).with_riskless({"cash": 0.01})
    names = market.names
    groups = [jp.Group("a", names[:10], 0.2, 0.6, 1, 3), jp.Group("b", names[::2], max_weight=0.6)]
    limits = {"min_assets": 3, "max_assets": 6, "min_weight": 0.03, "max_weight": 0.5, "bounds": {names[3]: (0.1, 0.2)}}
    lots = jp.Lots(1e6, dict(zip(names, np.linspace(20, 300, 25))), 10) if lots else None
    constraints = jp.Constraints(**limits, required=names[1:2], excluded=names[5:7], groups=groups, lots=lots)
    return jp.Problem(market, constraints, rebalance=jp.Rebalance(dict.fromkeys(names[:4], 0.25), 0.002, 1.4))


def drawn(function, *arguments, seed=0):
    """`function(rng, *arguments)` under jit, as NumPy arrays."""
    return jax.device_get(jax.jit(lambda key, *rest: function(Stream(key), *rest))(run_key(seed, 0), *arguments))


def repeated(portfolio, count):
    from jaxport.kernels.slots import Portfolios

    assets, weights = portfolio
    return Portfolios(np.tile(np.int32(assets), (count, 1)), np.tile(np.float32(weights), (count, 1)))


def finish(process, seconds=300):
    output = process.communicate(timeout=seconds)[0]
    assert process.returncode == 0, output
    return output


def quick_only(values, *quick):
    """Parameters of which only these are in `make quick`."""
    return [value if value in quick else pytest.param(value, marks=pytest.mark.slow) for value in values]


def extended(*values):
    """Costly further cases of a test, which only `make test-all` runs."""
    return [pytest.param(value, marks=[pytest.mark.slow, pytest.mark.extended]) for value in values]


def page_as_drawn(report, clicked):
    """The body of a report after a browser has run it, and has clicked the first element that matches."""
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("needs Chromium")
    page = report.read_text(encoding="utf-8")
    copy = report.with_name("clicked.html")
    assert not re.search(r"https?://", page)
    click = f'<script>document.querySelector("{clicked}").dispatchEvent(new Event("click"))</script>'
    copy.write_text(page.replace("</body>", click + "</body>"), encoding="utf-8")
    quiet = ("gpu", "quic", "background-networking", "component-update", "sync")
    flags = ["--headless", "--no-first-run", f"--user-data-dir={report.with_name('profile')}"]
    flags += [f"--disable-{x}" for x in quiet] + ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    shown = subprocess.run([browser, *flags, "--dump-dom", copy.as_uri()], capture_output=True, text=True, timeout=120)
    return shown.stdout.partition('<script id="data"')[0]


def tree_from_the_highest_return(problem, targets):
    """A perspective tree with the worst of incumbents, and the variance that is the unit of its values."""
    instance = instance_of(problem)
    feasible = FeasibleSet(instance.mandate).without_lots
    mandate = feasible.mandate
    subproblem = Subproblem(instance, mandate)
    incumbents = Incumbents(
        Scorer(instance, Clock()), subproblem, targets, np.tile(feasible.highest, (len(targets), 1))
    )
    convex = VarianceRelaxation(instance, mandate, feasible.highest, Budget()).at(targets)
    root = RootRelaxation(instance, subproblem, feasible.highest, np.flatnonzero(mandate.eligible))
    return root.solve(incumbents, convex, np.zeros(len(targets)), Budget()).tree, subproblem.variance_unit
