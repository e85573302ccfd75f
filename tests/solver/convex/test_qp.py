"""Both QP solvers against Clarabel, on programs chosen to be degenerate."""

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from oracles import random_market
from scipy.optimize import LinearConstraint, milp

from jaxport.kernels.slots import Portfolios
from jaxport.market.covariance import DenseCovariance
from jaxport.problem.cardinality import AssetSet, by_asset_number, cardinality_of
from jaxport.problem.pieces import Pieces
from jaxport.solver.convex import active_set
from jaxport.solver.variance_kernel.critical_line import KernelGoal
from jaxport.solver.variance_kernel.neighbourhood import neighbourhood_of
from jaxport.solver.variance_kernel.problem import variance_problem
from jaxport.solver.variance_kernel.support_qp import is_feasible, solve_support

SIZE = 8


@jax.jit
def solved_at(problem, hint, target):
    return solve_support(problem, KernelGoal(0.0, target), hint, jnp.array(0.0), jnp.array(True))


def instance(seed):
    """Covariance, rows, row limits, floors and caps. The target is often the top vertex, or beyond it."""
    rng = np.random.default_rng(seed)
    market = random_market(rng, SIZE)
    hidden = rng.dirichlet(np.ones(SIZE))
    floor = hidden * rng.choice([0, 0.5, 1], SIZE)
    cap = hidden + rng.choice([0, 0.1, 1], SIZE)
    if seed % 10 == 0:
        floor = hidden
        cap = hidden
    members = rng.random((2, SIZE)) < 0.5
    members[1] = ~members[0] if seed % 3 == 0 else members[1]  # then the rows are dependent
    rows = np.vstack([np.ones(SIZE), market.mean * 10, members])
    low = np.r_[1, -np.inf, members @ hidden - rng.choice([0, 0.1], 2)]
    high = np.r_[1, np.inf, members @ hidden + rng.choice([0, 0.1], 2)]
    top = -milp(-rows[1], constraints=LinearConstraint(rows, low, high), bounds=(floor, cap)).fun
    low[1] = rng.choice([top, top, top - 0.02, rows[1] @ hidden, -np.inf, top + 0.01])
    return market.covariance * 30, rows, low, high, floor, cap, low[1] <= top + 1e-12


def least_variance(covariance, rows, low, high, floor, cap):
    x = cp.Variable(SIZE)
    finite = np.isfinite(low)
    limits = [
        x >= floor,
        x <= cap,
        rows[finite] @ x >= low[finite] - 1e-11,
        np.delete(rows, 1, 0) @ x <= np.delete(high, 1) + 1e-11,
    ]
    return cp.Problem(cp.Minimize(cp.quad_form(x, cp.psd_wrap(covariance))), limits).solve("CLARABEL")


def quadratic(covariance, rows, low, high, floor, cap):
    rules = by_asset_number(cardinality_of([AssetSet(np.ones(len(floor), bool), 0, 99)]))
    pieces = Pieces(floor[:, None], cap[:, None], rows.T[:, None], low.astype(float), high, 0.0, 1.0)
    return variance_problem(np.pad(covariance, (1, 0)), pieces, rules)


def assert_optimal(x, program):
    covariance, rows, low, high, floor, cap = program
    assert (x >= floor - 1e-9).all() and (x <= cap + 1e-9).all()
    assert (rows @ x >= low - 1e-9).all() and (rows @ x <= high + 1e-9).all()
    assert x @ covariance @ x == pytest.approx(least_variance(*program), rel=2e-5, abs=2e-7)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_kernel_solves_or_refuses_each_program_from_any_hint():
    for seed in range(300):
        *program, reachable = instance(seed)
        hint = Portfolios(np.arange(1, SIZE + 1, dtype=np.int32), np.random.default_rng(seed).normal(0.1, 0.3, SIZE))
        with jax.enable_x64():
            scored = jax.device_get(solved_at(quadratic(*program), hint, program[2][1]).scored)
        assert is_feasible(scored.cost) == reachable, seed
        if reachable:
            assert_optimal(scored.portfolio.weights, program)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_host_solver_is_optimal_and_its_bound_is_valid_and_tight():
    slack = []
    for seed in range(300):
        *program, reachable = instance(seed)
        if reachable:
            covariance, rows, low, high, floor, cap = program
            host = active_set.Program(
                DenseCovariance(covariance), 1.0, np.arange(SIZE), np.zeros(SIZE), floor, cap, rows, low, high
            )
            point = active_set.minimise(host, active_set.Point(np.random.default_rng(seed).random(SIZE), np.zeros(4)))
            assert_optimal(point.x, program)
            slack.append(point.x @ covariance @ point.x - active_set.dual_bound(host, point))
    # At a vertex where every row is dependent, the prices can be noisy and the bound a little loose.
    assert min(slack) > -1e-10 and np.quantile(slack, 0.99) < 1e-8 and max(slack) < 1e-4


def test_the_estimate_of_a_swap_is_exact_while_no_bound_binds():
    rng = np.random.default_rng(0)
    factor = rng.normal(0, 0.15, (20, 4))
    covariance = factor @ factor.T + np.diag(rng.uniform(0.5, 1.5, 20))
    mean = rng.normal(0, 0.3, 20)
    problem = quadratic(
        covariance, np.array([np.ones(20), mean]), np.array([1, 0.0]), np.array([1, np.inf]), np.zeros(20), np.ones(20)
    )
    start = np.arange(1, 6, dtype=np.int32)
    swaps = [(slot, asset) for slot in range(5) for asset in range(6, 21)]
    with jax.enable_x64():

        def solved(assets):
            return solved_at(problem, Portfolios(np.int32(assets), np.full(5, 0.2)), -np.inf)

        before = solved(start)
        estimates = jax.jit(neighbourhood_of)(problem, KernelGoal(0.0), problem.covariance.diagonal(), before).change
        after = [solved(np.where(np.arange(5) == slot, asset, start)).scored for slot, asset in swaps]
        changes = [float(scored.cost - before.scored.cost) for scored in after]
    np.testing.assert_allclose([np.asarray(estimates)[swap] for swap in swaps], changes, atol=1e-6)


def test_the_host_solver_takes_two_pieces_of_a_huge_variance():
    bounds = (np.zeros(3), np.array([0.4, 0.4, 0.9]))
    budget = (np.ones((1, 3)), np.ones(1), np.ones(1))
    program = active_set.Program(
        DenseCovariance(np.diag([1e7, 1.0])), 1.0, np.array([0, 0, 1]), np.zeros(3), *bounds, *budget
    )
    x = active_set.minimise(program, active_set.Point(np.full(3, 0.3), np.zeros(1))).x
    assert [x[:2].sum(), x[2]] == pytest.approx([0.1, 0.9])
