"""The support search for any differentiable objective: its kernel's rounds, and a last polish."""

import time
from functools import partial

import jax
import numpy as np
from jaxtyping import Float

from jaxport.arrays import ByTarget
from jaxport.kernels.slots import HostPortfolios, Portfolios
from jaxport.runtime.compiling import Meter, compiled
from jaxport.runtime.devices import on_cpu
from jaxport.solver.kernels.gradient_search import Landscape, Schedule, explore
from jaxport.solver.supports.scoreboard import Positions, TargetOfWalker, copy_rows
from jaxport.solver.supports.start import CANDIDATES, Start
from jaxport.solver.supports.walkers import ANY_VALUE, SKIP, Candidates, Walkers, nowhere, team_size
from jaxport.solver.tolerances import DESCENT_IMPROVEMENT

_PATIENCE = 4
_TEAM = 20
_SEARCH = Schedule(np.int32(40), np.full(CANDIDATES, 0.15), np.float64(0.01))
_POLISH = Schedule(np.int32(400), np.geomspace(0.3, 0.003, CANDIDATES), np.float64(1e-3))
_POLISHES = 2


class GradientSearch:
    def __init__(
        self, land: Landscape, scaled_targets: ByTarget, references: Float[np.ndarray, "T measures"], meter: Meter
    ) -> None:
        self._land, self._targets, self._references, self._meter = land, scaled_targets, references, meter
        self._size = team_size(_TEAM)
        self._seconds_a_step = 0.01  # until it has been measured

    def best_supports(self, start: Start, effort: float, time_share: float, rng: np.random.Generator) -> HostPortfolios:
        patience = max(1, round(effort * max(_PATIENCE, 2 * self._size / len(self._targets))))
        walkers = Walkers(start, self._size, patience, DESCENT_IMPROVEMENT, rng)
        return walkers.search(partial(self._one_round, _SEARCH), self._meter, time_share)

    def polished(self, found: HostPortfolios, time_share: float) -> HostPortfolios:
        """Long descents, from several step lengths, on each target's own support."""
        assets, weights = found.assets, found.weights.copy()
        for first in [*range(0, len(assets), self._size)] * _POLISHES:
            if first == 0 and self._meter.exhausted(time_share):
                break
            rows = first + np.arange(self._size)
            target_of = np.minimum(rows, len(assets) - 1)
            own = assets[target_of], weights[target_of], np.where(rows == target_of, ANY_VALUE, SKIP)
            candidates = Candidates(*(np.repeat(x[:, None], CANDIDATES, 1) for x in own))
            explored = self._one_round(_POLISH, candidates, target_of)
            solved = np.isfinite(explored.value)
            weights[target_of[solved]] = explored.portfolio.weights[solved]
        return Portfolios(assets, weights)

    def _one_round(self, schedule: Schedule, candidates: Candidates, target_of: TargetOfWalker) -> Positions:
        """A CPU takes one walker at a time anyway. So under a time limit each has its own call, to read the clock."""
        is_one_by_one = self._meter.time_limit is not None and on_cpu()
        positions, at_once = nowhere(candidates), 1 if is_one_by_one else self._size
        for walkers in np.arange(self._size).reshape(-1, at_once):
            own = Candidates(*(x[walkers] for x in candidates))
            if own.wanted.any() and not self._meter.out_of_time():
                copy_rows(self._explored(schedule, own, target_of[walkers]), np.arange(at_once), positions, walkers)
        return positions

    def _explored(self, schedule: Schedule, own: Candidates, target_of: TargetOfWalker) -> Positions:
        """One call of the kernel, with fewer steps if the time is nearly up."""
        steps = int(np.clip(self._meter.seconds_left / self._seconds_a_step, 1, schedule.steps))
        aims = self._targets[target_of], self._references[target_of]
        arguments = self._land, own.portfolios, *aims, own.cutoffs, schedule._replace(steps=np.int32(steps))
        kernel, started = compiled(self._meter, explore, explore, *arguments), time.perf_counter()
        explored = jax.device_get(kernel(*arguments))
        self._seconds_a_step = (time.perf_counter() - started) / steps
        self._meter.evaluations += int(own.wanted.sum()) * (steps - 1)  # the walkers count the first
        return explored
