"""Support search: a tabu search over which assets are held, at all targets at once.

A fixed team of walkers shares the targets. Each round, one kernel call solves every walker's candidates
and ranks the moves from the best of them. The bookkeeping between rounds is here, on the host, where it
costs no compile time and can send walkers to the targets that still improve.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxport.kernels.slots import Portfolios
from jaxport.runtime.compiling import Meter
from jaxport.solver.kernels.supports import MOVES, Explored

OWN, OFFERED = 4, 2
CANDIDATES = OWN + OFFERED
# A walk ends after this many rounds without bettering itself.
_IDLE_ROUNDS = 2
_KICK = 4
_STRETCH = 3
_MEMORY = 2**20
_SKIP = -np.inf  # the cutoff of a candidate that is only padding

# (candidates (W, C, K), each walker's target (W,), cutoffs (W, C)) -> NumPy arrays
Explore = Callable[[Portfolios, np.ndarray, np.ndarray], Explored]


class Brief(NamedTuple):
    """What is known of each target before the search. Targets are in rising order."""

    best: Portfolios  # (T, K): a feasible portfolio that reaches it
    value: np.ndarray  # (T,): that portfolio's risk
    enough: np.ndarray  # (T,): a risk that cannot be beaten
    seeds: Portfolios  # (T, CANDIDATES, K): supports to try first
    favourites: np.ndarray  # (T, H): promising assets, best first
    required: np.ndarray  # bool (N + 1,)


class Positions:
    """Portfolios, each with its value and its list of moves."""

    def __init__(self, assets: Any, weights: Any, value: np.ndarray) -> None:
        self.assets, self.weights, self.value = np.array(assets), np.array(weights), np.array(value)
        self.moves = [np.zeros((len(value), MOVES), kind) for kind in (np.int32, np.int32, float, bool)]

    def put(self, rows: np.ndarray, source: "Positions", source_rows: np.ndarray) -> None:
        for mine, theirs in zip(self._arrays(), source._arrays()):
            mine[rows] = theirs[source_rows]

    def _arrays(self) -> list[np.ndarray]:
        return [self.assets, self.weights, self.value, *self.moves]


class Walkers:
    def __init__(self, brief: Brief, size: int, patience: int, tolerance: float, rng: np.random.Generator) -> None:
        self._brief, self._patience, self._tolerance, self._rng = brief, patience, tolerance, rng
        targets, width = brief.best.assets.shape
        self._best = Positions(*brief.best, brief.value)
        self._failures = np.zeros(targets, int)  # walks since each target last improved
        self._most_patience = 8 * patience
        self._seeded = np.zeros(targets, bool)
        self._here = Positions(np.zeros((size, width), np.int32), np.zeros((size, width)), np.zeros(size))
        self._job, self._idle = np.zeros(size, int), np.full(size, _IDLE_ROUNDS)
        self._record = np.full(size, np.inf)  # the best value of each walk
        # A (target, support) pair is hashed as a sum of random codes, so a move changes two terms.
        self._asset_codes = np.r_[0, rng.integers(2**62, size=len(brief.required) - 1)]
        self._target_codes = rng.integers(2**62, size=targets)
        self._tried = np.zeros(_MEMORY, np.int64)

    def search(self, explore: Explore, meter: Meter, time_share: float = 1.0) -> Portfolios:
        """Walk until no target improves any more, and return the best portfolio at each."""
        while self._open().any():
            candidates, cutoffs = self._propose()
            self._accept(explore(candidates, self._job, cutoffs))
            meter.evaluations += int((cutoffs > _SKIP).sum())
            if (self._seeded | ~self._open()).all() and meter.exhausted(time_share):
                break
        return Portfolios(self._best.assets, self._best.weights)  # type: ignore[arg-type]

    def _open(self) -> np.ndarray:
        return (self._failures < self._patience) & (self._best.value > self._brief.enough)

    def _codes(self, assets: np.ndarray, job: np.ndarray) -> np.ndarray:
        return self._asset_codes[assets].sum(-1) + self._target_codes[job]

    def _untried(self, codes: np.ndarray) -> np.ndarray:
        return self._tried[codes % _MEMORY] != codes

    def _reassign(self, free: np.ndarray) -> None:
        """Send free walkers to the open targets that have had the fewest fruitless walks."""
        targets = np.flatnonzero(self._open())
        busy = np.bincount(np.delete(self._job, free), minlength=len(self._failures))
        load = (self._failures + busy - self._patience * ~self._seeded)[targets] + self._rng.random(len(targets))
        queue = load + 2 * self._patience * ~self._seeded[targets] * (np.arange(len(free))[:, None] > 0)
        queue += np.arange(len(free))[:, None]
        self._job[free] = targets[np.argsort(queue, axis=None)[: len(free)] % len(targets)]
        self._here.put(free, self._best, self._job[free])
        self._idle[free], self._record[free] = 0, np.inf

    def _propose(self) -> tuple[Portfolios, np.ndarray]:
        free = np.flatnonzero((self._idle >= _IDLE_ROUNDS) | (self._best.value <= self._brief.enough)[self._job])
        if len(free):
            self._reassign(free)
        job = self._job
        assets, weights, usable = self._moved()
        # A new walk starts with a jump from its target's best, or with that portfolio's untried moves.
        jumps = (self._rng.random(len(free)) < 0.5) | ~usable[free, 0]
        self._record[free[~jumps]], self._idle[free[~jumps]] = self._best.value[job[free[~jumps]]], 0
        assets[free[jumps]], usable[free[jumps]] = self._kicked(free[jumps]), True
        weights[free[jumps]] = self._here.weights[free[jumps], None]
        sources, fresh = self._offers()
        assets = np.concatenate([assets, self._best.assets[sources]], 1)
        weights = np.concatenate([weights, self._best.weights[sources]], 1)
        offered = np.where(fresh, self._best.value[job, None], _SKIP)
        cutoffs = np.concatenate([np.where(usable, np.inf, _SKIP), offered], 1)

        targets, first = np.unique(job, return_index=True)
        seeding = first[~self._seeded[targets]]
        assets[seeding], weights[seeding] = (np.asarray(x)[job[seeding]] for x in self._brief.seeds)
        cutoffs[seeding], self._record[seeding], self._seeded[job] = np.inf, np.inf, True
        codes = self._codes(assets, job[:, None])[cutoffs > _SKIP]
        self._tried[codes % _MEMORY] = codes
        return Portfolios(assets, weights), cutoffs  # type: ignore[arg-type]

    def _moved(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each walker's most promising untried moves, applied."""
        here, rows = self._here, np.arange(len(self._job))[:, None]
        slot, asset, weight, allowed = here.moves
        change = self._asset_codes[asset] - self._asset_codes[here.assets[rows, slot]]
        usable = allowed & self._untried(self._codes(here.assets, self._job)[:, None] + change)
        picked = rows, np.argsort(~usable, axis=1, kind="stable")[:, :OWN]
        changed = slot[picked][:, :, None] == np.arange(here.assets.shape[1])
        assets = np.where(changed, asset[picked][:, :, None], here.assets[:, None])
        return assets, np.where(changed, weight[picked][:, :, None], here.weights[:, None]), usable[picked]

    def _kicked(self, walkers: np.ndarray) -> np.ndarray:
        """Supports a few random changes away. Newcomers are mostly the target's favourites."""
        assets = np.repeat(self._here.assets[walkers], OWN, 0)
        job, rows, rng = np.repeat(self._job[walkers], OWN), np.arange(len(assets)), self._rng
        favourites = self._brief.favourites
        changes = np.repeat(rng.integers(2, _KICK + 1, len(walkers)), OWN)
        for turn in range(_KICK):
            # Mostly swaps; now and then an add or a drop.
            odds = rng.random(assets.shape) * np.where(assets > 0, 1, 0.9) * ~self._brief.required[assets]
            slot = odds.argmax(1)
            newcomer = favourites[job, (rng.random(len(rows)) ** 2 * favourites.shape[1]).astype(int)]
            newcomer *= rng.random(len(rows)) > 0.1
            valid = (turn < changes) & ((newcomer == 0) | (assets != newcomer[:, None]).all(1))
            assets[rows[valid], slot[valid]] = newcomer[valid]
        return assets.reshape(len(walkers), OWN, self._here.assets.shape[1])

    def _offers(self) -> tuple[np.ndarray, np.ndarray]:
        """For each walker, other targets whose best supports it has not tried: the next ones, or a far one."""
        job, targets = self._job[:, None], len(self._failures)
        far = np.rint(self._rng.normal(0, targets / 6 + 1, (len(job), 2))).astype(int)
        sources = np.clip(np.c_[job + np.array([1, -1, 2, -2]), job + far], 0, targets - 1)
        codes = self._asset_codes[self._best.assets].sum(1)[sources] + self._target_codes[job]
        repeated = np.triu(codes[:, :, None] == codes[:, None, :], 1).any(1)
        fresh = self._untried(codes) & ~repeated
        picked = np.arange(len(job))[:, None], np.argsort(~fresh, axis=1, kind="stable")[:, :OFFERED]
        return sources[picked], fresh[picked]

    def _accept(self, explored: Explored) -> None:
        found = Positions(*explored.portfolio, np.asarray(explored.value))
        found.moves = [np.array(x) for x in explored.moves]
        job, value = self._job, found.value
        margin = self._tolerance * abs(np.where(np.isfinite(value), value, 0))
        self._idle = np.where(
            value + margin < self._record, 0, np.where(np.isfinite(value), self._idle + 1, _IDLE_ROUNDS)
        )
        self._record, self._here = np.minimum(self._record, value), found
        np.add.at(self._failures, job[self._idle >= _IDLE_ROUNDS], 1)

        improved = job[value + margin < self._best.value[job]]
        # Equal values count too: they bring the moves of a portfolio that came with the brief.
        leaders = np.lexsort((value, job))
        leaders = leaders[np.unique(job[leaders], return_index=True)[1]]
        leaders = leaders[value[leaders] <= self._best.value[job[leaders]] + 1e-3 * margin[leaders]]
        self._best.put(job[leaders], found, leaders)
        # A success after many failures shows that this problem rewards patience, at every target.
        longest = int(self._failures[improved].max(initial=0))
        self._patience = max(self._patience, min(_STRETCH * longest, self._most_patience))
        self._failures[improved] = 0
        beside = np.clip(np.r_[improved - 1, improved + 1], 0, len(self._failures) - 1)
        self._failures[beside] = np.minimum(self._failures[beside], self._patience - 1)
