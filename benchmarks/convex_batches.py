"""Batches of convex problems, with and without gradients, beside the differentiable QP solvers qpax and Moreau.

Each problem is the most of return - 4 x variance on a bootstrap sample of indtrack6, with weights from 0 to 20%.
All run in float64 under `jit(vmap(...))`. Errors are against Clarabel at a tolerance of 1e-12, on some of the problems.
"""

import numpy as np

from benchmarks import common, data, resampled

RISK_AVERSION = 4.0
CAP = 0.2
CHECKED = 20
STEP = 1e-5


def ours(size):
    import jaxport as jp
    import jaxport.extend as jx

    solve = jx.solver(jp.Problem(jp.samples.market(size), jp.Constraints(max_weight=CAP)))
    return lambda mean, covariance: solve(mean, covariance, risk_aversion=RISK_AVERSION).weights


def _limits(size):
    """The budget in row 0, and then rows that are at most their limits."""
    return np.r_[np.ones((1, size)), -np.eye(size), np.eye(size)], np.r_[1, np.zeros(size), np.full(size, CAP)]


def with_qpax(size):
    import qpax

    rows, limits = _limits(size)
    return lambda mean, covariance: qpax.solve_qp_primal(
        2 * RISK_AVERSION * covariance, -mean, rows[:1], limits[:1], rows[1:], limits[1:]
    )


def with_moreau(size):
    import moreau.jax
    from scipy import sparse

    rows, limits = _limits(size)
    rows = sparse.csr_array(rows)
    dense = sparse.csr_array(np.ones((size, size)))
    cones = moreau.Cones(num_zero_cones=1, num_nonneg_cones=2 * size)
    settings = moreau.Settings(max_iter=20 * size)  # its default ends too soon in a large market
    solver = moreau.jax.Solver(
        size, len(limits), dense.indptr, dense.indices, rows.indptr, rows.indices, cones, settings
    )
    return lambda mean, covariance: solver.solve(2 * RISK_AVERSION * covariance.ravel(), rows.data, -mean, limits).x


CONTESTANTS = {"jaxport": ours, "qpax": with_qpax, "moreau": with_moreau}


def by_clarabel(mean, covariance):
    import cvxpy as cp

    weights = cp.Variable(len(mean))
    utility = mean @ weights - RISK_AVERSION * cp.quad_form(weights, cp.psd_wrap(covariance))
    problem = cp.Problem(cp.Maximize(utility), [cp.sum(weights) == 1, weights >= 0, weights <= CAP])
    problem.solve("CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    return weights.value


def compare(size, samples):
    import jax

    jax.config.update("jax_enable_x64", True)
    rng = np.random.default_rng(size)
    returns = data.weekly_returns(resampled.FILE)[:, rng.choice(457, size, replace=False)]
    means, covariances = resampled.moments(returns, samples, seed=0)
    realised, direction = rng.normal(size=(2, size))
    exact, above, below = (
        np.array(
            [by_clarabel(mean + step * direction, covariance) for mean, covariance in zip(means[:CHECKED], covariances)]
        )
        for step in (0, STEP, -STEP)
    )
    differences = (above - below) @ realised / (2 * STEP)
    solvers = [make(size) for make in CONTESTANTS.values()]
    gradients = [
        jax.grad(lambda mean, covariance, solve=solve: solve(mean, covariance) @ realised, argnums=(0, 1))
        for solve in solvers
    ]
    timings = [
        common.timed_in_turn((jax.vmap(function), means, covariances) for function in functions)
        for functions in (solvers, gradients)
    ]
    rows = []
    for name, weights, gradient in zip(CONTESTANTS, *timings):
        by_mean = gradient.result[0]
        gradient_errors = abs(by_mean[:CHECKED] @ direction - differences) / abs(differences).mean()
        rows.append(
            {"assets": size, "solver": name, "s": weights.seconds, "compile s": weights.compiling}
            | {"with gradients s": gradient.seconds, "their compile s": gradient.compiling}
            | {
                "worst weight error": abs(weights.result[:CHECKED] - exact).max(),
                "median gradient error": np.median(gradient_errors),
            }
        )
    return rows


def main():
    flags = common.parser(__doc__)
    flags.add_argument("--assets", type=int, nargs="+", default=[10, 30, 90])
    flags.add_argument("--samples", type=int, default=1000)
    options = common.start(flags)
    data.require(resampled.FILE)
    common.print_setup("qpax", "moreau")
    common.print_table([row for size in options.assets for row in compare(size, options.samples)])


if __name__ == "__main__":
    main()
