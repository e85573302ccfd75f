"""Small problems and helpers that several tests use."""

import os
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxport as jp
from jaxport.kernels.random import Stream, run_key
from jaxport.problem.instance import instance_of
from jaxport.problem.tasks import task_of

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


def drawn(function, *arguments, seed=0):
    """`function(rng, *arguments)` under jit, as NumPy arrays."""
    return jax.device_get(jax.jit(lambda key, *rest: function(Stream(key), *rest))(run_key(seed, 0), *arguments))


def repeated(portfolio, count):
    from jaxport.kernels.slots import Portfolios

    assets, weights = portfolio
    return Portfolios(np.tile(np.int32(assets), (count, 1)), np.tile(np.float32(weights), (count, 1)))


def finish(process):
    output = process.communicate(timeout=300)[0]
    assert process.returncode == 0, output
    return output


def quick_only(values, *quick):
    """Parameters of which only these are in `make quick`."""
    return [value if value in quick else pytest.param(value, marks=pytest.mark.slow) for value in values]
