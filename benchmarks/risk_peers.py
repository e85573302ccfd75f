"""The scenario risks as textbook programs, for HiGHS, CPLEX, SCIP and skfolio. No code is shared with jaxport."""

import time
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

LEVEL = 0.95
RISKS = ("cvar", "mad", "max-drawdown", "cdar", "semivariance")
_SKFOLIO = dict(zip(RISKS, ("CVAR", "MEAN_ABSOLUTE_DEVIATION", "MAX_DRAWDOWN", "CDAR", "SEMI_VARIANCE")))
_PERCENT = 100  # solvers' tolerances are absolute


class Outcome(NamedTuple):
    weights: list  # for each target, or None where none was found
    seconds: float
    proven: int = 0
    bounds: tuple = ()


def measured(risk, scenarios, weights):
    """Infinite if there are no weights."""
    if weights is None:
        return np.inf
    returns = scenarios @ weights
    below_mean = np.maximum(returns.mean() - returns, 0)
    drawdowns = np.maximum.accumulate(np.maximum(returns.cumsum(), 0)) - returns.cumsum()

    def tail_mean(losses):
        tail = (1 - LEVEL) * len(losses)
        return np.sort(losses)[::-1] @ np.clip(tail - np.arange(len(losses)), 0, 1) / tail

    return {
        "cvar": tail_mean(-returns),
        "mad": 2 * below_mean.mean(),
        "max-drawdown": drawdowns.max(),
        "cdar": tail_mean(drawdowns),
        "semivariance": below_mean @ below_mean / (len(returns) - 1),
    }[risk]


def _risk_rows(risk, scenarios):
    """The costs of the variables after the weights, and rows that are at least zero. The first variable is free."""
    count = len(scenarios)
    returns = _PERCENT * scenarios
    eye = sparse.eye_array(count)
    ones = np.ones((count, 1))
    share = np.full(count, 1 / ((1 - LEVEL) * count))
    deepening = eye - sparse.eye_array(count, k=-1)  # a drawdown less the one before
    if risk == "cvar":
        return np.r_[1, share], [[returns, ones, eye]]
    if risk == "max-drawdown":
        return np.r_[1, 0 * share], [[returns, None, deepening], [None, ones, -eye]]
    if risk == "cdar":
        return np.r_[1, 0 * share, share], [[returns, None, deepening, None], [None, ones, -eye, eye]]
    return np.r_[0, np.full(count, 2 / count * (risk == "mad"))], [[returns - returns.mean(0), 0 * ones, eye]]


def _highs_model(risk, scenarios, mean, count, buy_in):
    """Row 0 is the return."""
    size = len(mean)
    costs, blocks = _risk_rows(risk, scenarios)
    of_risk = sparse.block_array([[x if x is None else sparse.csr_array(x) for x in row] for row in blocks])
    totals = np.pad([mean / mean.max(), np.ones(size)], ((0, 0), (0, len(costs))))
    rows = sparse.vstack([sparse.csr_array(totals), of_risk], format="csr")
    width = size + len(costs)
    height = of_risk.shape[0]
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 1)
    highs.addVars(width, np.where(np.arange(width) == size, -np.inf, 0), np.full(width, np.inf))
    highs.changeColsCost(len(costs), np.arange(size, width), costs)
    low = np.r_[0, 1, np.zeros(height)]
    high = np.r_[np.inf, 1, np.full(height, np.inf)]
    highs.addRows(len(low), low, high, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    if risk == "semivariance":
        highs.changeColBounds(size, 0, 0)
        squared = np.arange(size + 1, width)
        starts = np.r_[np.zeros(size + 1), np.arange(len(squared) + 1)]
        values = np.full(len(squared), 2 / (height - 1))
        highs.passHessian(width, len(squared), highspy.HessianFormat.kTriangular, starts.astype(int), squared, values)
    if count is not None:
        held = [highs.addBinary() for _ in mean]
        highs.addConstr(sum(held) <= count)
        for weight, is_held in zip(highs.getVariables(), held):
            highs.addConstrs(weight <= is_held, weight >= buy_in * is_held)
    return highs


def by_highs(risk, scenarios, mean, targets, limit, reuse=False, count=None, buy_in=0.0, starts=None):
    """The whole program at each target. With `reuse`, one model goes on from its last basis."""
    start = time.perf_counter()
    weights = []
    proven = 0
    bounds = []
    highs = None
    for row, target in enumerate(targets):
        if highs is None or not reuse:
            highs = _highs_model(risk, scenarios, mean, count, buy_in)
        highs.changeRowBounds(0, target / mean.max(), np.inf)
        highs.setOptionValue("time_limit", highs.getRunTime() + limit)
        if starts is not None:
            choices = np.arange(highs.getNumCol() - len(mean), highs.getNumCol(), dtype=np.int32)
            highs.setSolution(len(choices), choices, (np.array(starts[row]) > 0).astype(float))
        highs.run()
        info = highs.getInfo()
        weights.append(
            np.array(highs.getSolution().col_value[: len(mean)]) if info.primal_solution_status == 2 else None
        )
        proven += highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        bounds.append(info.mip_dual_bound / _PERCENT)
    return Outcome(weights, time.perf_counter() - start, proven, tuple(bounds))


def cvar_by_the_dual(scenarios, mean, target):
    """The least CVaR and the seconds, from the whole dual LP. With many scenarios it is the quicker form for HiGHS."""
    start = time.perf_counter()
    count, size = scenarios.shape
    by_asset = np.c_[_PERCENT * scenarios.T, np.ones(size), mean / mean.max()]
    rows = sparse.csr_array(np.vstack([by_asset, np.r_[np.ones(count), 0, 0]]))
    highs = highspy.Highs()
    highs.silent()
    highs.addVars(
        count + 2, np.r_[np.zeros(count), -np.inf, 0], np.r_[[1 / ((1 - LEVEL) * count)] * count, np.inf, np.inf]
    )
    highs.changeColsCost(2, np.array([count, count + 1]), np.array([-1, -target / mean.max()]))
    low = np.r_[np.full(size, -np.inf), 1]
    high = np.r_[np.zeros(size), 1]
    highs.addRows(size + 1, low, high, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    highs.run()
    return -highs.getObjectiveValue() / _PERCENT, time.perf_counter() - start


def by_skfolio(risk, scenarios, mean, targets):
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk

    start = time.perf_counter()
    periods = mean.max() / scenarios.mean(0).max()
    model = MeanRisk(risk_measure=RiskMeasure[_SKFOLIO[risk]], min_return=np.array(targets) / periods)
    return Outcome(list(model.fit(scenarios).weights_), time.perf_counter() - start)


def semivariance_by_miqp(scenarios, mean, targets, limit, count, buy_in):
    """HiGHS has no MIQP. CPLEX's free edition takes 1,000 variables, and SCIP any number."""
    import cvxpy as cp

    periods, size = scenarios.shape
    target = cp.Parameter()
    weights = cp.Variable(size, nonneg=True)
    held = cp.Variable(size, boolean=True)
    shortfall = cp.Variable(periods, nonneg=True)
    limits = [cp.sum(weights) == 1, weights <= held, weights >= buy_in * held, cp.sum(held) <= count]
    limits += [mean / mean.max() @ weights >= target, shortfall >= _PERCENT * (scenarios.mean(0) - scenarios) @ weights]
    program = cp.Problem(cp.Minimize(cp.sum_squares(shortfall) / (periods - 1)), limits)
    options = {"solver": "CPLEX", "cplex_params": {"timelimit": limit, "threads": 1}}
    if 2 * size + periods > 1000:
        options = {"solver": "SCIP", "scip_params": {"limits/time": limit}}
    start = time.perf_counter()
    found = []
    proven = 0
    for target.value in np.array(targets) / mean.max():
        try:
            program.solve(**options)
        except cp.SolverError:
            found.append(None)
            continue
        found.append(weights.value if weights.value is not None and abs(weights.value.sum() - 1) < 1e-6 else None)
        proven += program.status == "optimal"
    return Outcome(found, time.perf_counter() - start, proven)
