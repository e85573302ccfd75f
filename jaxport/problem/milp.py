"""The feasible portfolio that maximises a total, by a MILP in HiGHS."""

from typing import NamedTuple

import numpy as np

from jaxport.arrays import ByAsset
from jaxport.errors import InputError
from jaxport.problem.fine_lots import FINEST_COUNTED
from jaxport.problem.interval_model import IntervalModel
from jaxport.problem.limits import Total
from jaxport.problem.mandate import Mandate
from jaxport.problem.support_model import SupportModel
from jaxport.runtime import highs
from jaxport.runtime.clock import Clock
from jaxport.runtime.highs import LinearProgram, Outcome
from jaxport.runtime.interrupts import Stop
from jaxport.tolerances import MILP_UNITS

_SECONDS = 60
# A step that no portfolio can do without gets this long, even once the time is up or the user has asked to stop.
_GRACE_SECONDS = 1.0
# Slopes that differ by less than this share of their level may look equal to HiGHS.
_CLOSE_SLOPES = 1e-3
# Fine lots fit nearly any choice of several assets, so few choices need to be tried.
_MOST_SUPPORTS = 20
# Counts of lots with a wider range than this get a start. It is within this many lots of the best in any amounts, and
# is sought to this gap in this many nodes.
_WIDE_RANGE = 100
_START_WINDOW = 3
_START_GAP = 1e-4
_START_NODES = 200
# So does a program with more binaries than this.
_MANY_BINARIES = 500
# Rounding to fine lots may cost a few of them, in units of the largest slope, and the result still count as optimal.
_ROUNDING_LOSS = 5 * FINEST_COUNTED


class Optimum(NamedTuple):
    weights: ByAsset
    bound: float | None = None  # if the search was cut short: what the objective cannot exceed


def maximise(
    mandate: Mandate,
    objective: Total,
    gap: float = 0.0,
    seconds: float = np.inf,
    stop: Stop | None = None,
    known: ByAsset | None = None,
) -> Optimum | None:
    """Return the feasible weights with the highest objective, to a relative `gap`, or None if there are none.

    A kink in the objective must be concave, at one of the mandate's breakpoints. If `seconds` go by with no
    portfolio, the `known` feasible one will do, or else the first that is found.
    """
    model = IntervalModel(mandate) if mandate.needs_intervals else SupportModel(mandate)
    objective = _centred(objective, mandate)
    unit = abs(objective.slope).max() or 1
    coefficients, constant = model.coefficients(objective)
    program = model.program(-coefficients / unit)
    search = _Search(Clock(stop=stop or Stop()), min(seconds, _SECONDS), gap, needs_a_portfolio=known is None)
    # No weights do better than the best slope, which serves where HiGHS has no bound yet.
    ceiling = objective.constant + max(objective.slope.max(), 0)
    is_bound_valid = True
    for _ in range(_MOST_SUPPORTS):
        found = search.best(program)
        if found.x is None and found.is_final and is_bound_valid:
            return None
        if is_bound_valid:
            ceiling = min(ceiling, constant - found.bound * unit / MILP_UNITS)
        if found.x is None:
            break
        if (weights := model.exact_weights(program, found.x, search.near)) is not None:
            is_optimal = found.is_final and is_bound_valid
            if mandate.lot is not None and model.is_continuous.any():
                value = float(objective(weights))
                is_optimal = ceiling - value <= gap * abs(value - constant) + _ROUNDING_LOSS * unit
            return Optimum(weights, None if is_optimal else float(ceiling))
        is_bound_valid &= model.has_tried_every_amount(found.x)
        program = model.without_choice(program, found.x)
    if known is not None:
        return Optimum(known, float(ceiling))
    search.clock.stop.if_asked()
    raise InputError(f"Could not tell within {_SECONDS} s whether any portfolio meets these limits. Loosen some.")


def _centred(objective: Total, mandate: Mandate) -> Total:
    """Move what close slopes have in common into the constant, which a fixed budget allows."""
    level = float(objective.slope.mean())
    has_fixed_budget = mandate.lot is None and not mandate.max_cash and not mandate.needs_intervals
    if has_fixed_budget and objective.kink is None and np.ptp(objective.slope) < _CLOSE_SLOPES * abs(level):
        return Total(objective.slope - level, constant=objective.constant + level)
    return objective


class _Search(NamedTuple):
    """The time that one maximisation has, over all its calls of HiGHS."""

    clock: Clock
    seconds: float
    gap: float
    needs_a_portfolio: bool

    def best(self, program: LinearProgram) -> Outcome:
        """Solve until the time is up, and then on to a first feasible point if one is needed."""
        start = self._start(program)
        seconds_left = max(self.seconds - self.clock.search_seconds, 0)
        # On an LP with a few dense rows, the time of HiGHS's presolve grows with the square of the size.
        options: highs.Options = {"mip_rel_gap": self.gap} if program.is_whole.any() else {"presolve": "off"}
        found = highs.solve(program, options, seconds_left, lambda: self.clock.interrupted, start)
        if found.x is not None or found.is_final or not self.needs_a_portfolio:
            return found
        seconds_left = max(_SECONDS - self.clock.search_seconds, 0)
        grace = Clock(_GRACE_SECONDS)
        first = highs.solve(
            program, {"mip_rel_gap": np.inf}, seconds_left, lambda: self.clock.interrupted and grace.out_of_time()
        )
        if first.x is None:
            return first
        value = program.costs @ first.x
        return Outcome(first.x, max(found.bound, first.bound), value - first.bound <= self.gap * abs(value))

    def _start(self, program: LinearProgram) -> np.ndarray | None:
        """Round a relaxation, where HiGHS is slow to find good points: among many binaries, or counts of fine lots.

        The binaries that the LP leaves at zero stay there. Lots are first taken in any amounts.
        """
        is_count = program.is_whole & (program.upper - program.lower > _WIDE_RANGE)
        is_binary = program.is_whole & (program.upper == 1) & (program.lower == 0)
        is_large = is_binary.sum() > _MANY_BINARIES
        if not (is_count.any() or is_large) or not program.costs.any():
            return None

        def briefly(program: LinearProgram) -> np.ndarray | None:
            seconds = max(self.seconds - self.clock.search_seconds, 0) / 2
            options = {"mip_rel_gap": max(self.gap, _START_GAP), "mip_max_nodes": _START_NODES}
            return highs.solve(program, options, seconds, lambda: self.clock.interrupted).x

        if is_large and (x := briefly(program._replace(is_whole=np.zeros_like(is_count)))) is not None:
            program = program._replace(upper=np.where(is_binary & (x == 0), 0, program.upper))
        if (x := briefly(program._replace(is_whole=program.is_whole & ~is_count))) is None or not is_count.any():
            return x
        reach = np.where(program.is_whole, _START_WINDOW * is_count, np.inf)
        lower, upper = (np.clip(np.rint(x) + side * reach, program.lower, program.upper) for side in (-1, 1))
        return briefly(program._replace(lower=lower, upper=upper))

    def near(self, program: LinearProgram, absolute_gap: float) -> np.ndarray | None:
        """Solve a program whose hard choices have been made."""
        options = {"mip_rel_gap": 0.0, "mip_abs_gap": absolute_gap}
        seconds = _GRACE_SECONDS if program.is_whole.any() else np.inf
        return highs.solve(program, options, seconds, lambda: False).x
