"""The tabu search: which supports each walker tries next, and which have been tried."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxport.arrays import Indices
from jaxport.kernels.slots import HostPortfolios, Portfolios
from jaxport.runtime.devices import on_cpu
from jaxport.solver import settings
from jaxport.solver.budget import Budget
from jaxport.solver.local_search.moves import HostPositions, TargetOfWalker, copy_rows, without_moves
from jaxport.solver.local_search.start import Start
from jaxport.solver.local_search.target_progress import TargetProgress


class _TabuList:
    """A Zobrist hash: a support at a target is the sum of random codes, so a move changes two terms.

    The table has a fixed size. A collision forgets the older entry, which costs only a repeated QP.
    """

    def __init__(self, n_assets: int, n_targets: int, rng: np.random.Generator) -> None:
        self._asset_codes = np.r_[0, rng.integers(2**62, size=n_assets)]  # an empty slot adds nothing
        self._target_codes = rng.integers(2**62, size=n_targets)
        self._tried = np.zeros(settings.TABU_TABLE_SIZE, np.int64)

    def codes(self, supports: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The last axis of `supports` has asset numbers. The others broadcast against `targets`."""
        return self._asset_codes[supports].sum(-1) + self._target_codes[targets]

    def after_swap(self, codes: np.ndarray, leaving: np.ndarray, entering: np.ndarray) -> np.ndarray:
        return codes + (self._asset_codes[entering] - self._asset_codes[leaving])

    def untried(self, codes: np.ndarray) -> np.ndarray:
        return self._tried[codes % settings.TABU_TABLE_SIZE] != codes

    def add(self, codes: np.ndarray) -> None:
        self._tried[codes % settings.TABU_TABLE_SIZE] = codes


# A candidate counts only if its value is at most its cutoff. These two mean "whatever it is" and "do not solve it".
ANY_VALUE = np.inf
SKIP = -np.inf


class Candidates(NamedTuple):
    """C supports for each of W walkers. The weights are only hints."""

    assets: Int[np.ndarray, "W C K"]
    weights: Float[np.ndarray, "W C K"]
    cutoffs: Float[np.ndarray, "W C"]

    @property
    def portfolios(self) -> HostPortfolios:
        return Portfolios(self.assets, self.weights)

    @property
    def wanted(self) -> np.ndarray:
        """Which candidates are to be solved."""
        return self.cutoffs > SKIP


# One kernel call: the best of each walker's candidates at its target, and the moves from there.
Explore: TypeAlias = Callable[[Candidates, TargetOfWalker], HostPositions]


def infeasible_positions(candidates: Candidates) -> HostPositions:
    """Return the positions of walkers that have no feasible candidate."""
    return without_moves(
        Portfolios(candidates.assets[:, 0], candidates.weights[:, 0]), np.full(len(candidates.assets), np.inf)
    )


def walker_count(for_a_cpu: int) -> int:

    return for_a_cpu if on_cpu() else settings.ACCELERATOR_WALKERS * for_a_cpu


class TabuSearch:
    """A walk starts at a target's incumbent, and each round steps to its best untried candidate, even a worse one."""

    def __init__(self, start: Start, size: int, patience: int, tolerance: float, rng: np.random.Generator) -> None:
        """A value must fall by the share `tolerance` to count as better."""
        self._start = start
        self._tolerance = tolerance
        self._rng = rng
        self._progress = TargetProgress(start, patience)
        self._tabu = _TabuList(len(start.required) - 1, len(self._progress), rng)
        shape = size, start.incumbents.assets.shape[1]
        self._positions = without_moves(Portfolios(np.zeros(shape, np.int32), np.zeros(shape)), np.zeros(size))
        self._target = np.zeros(size, int)
        self._idle_rounds = np.full(size, settings.IDLE_ROUNDS)  # so all are free at first
        self._best_of_walk = np.full(size, np.inf)

    def search(self, explore: Explore, budget: Budget, time_share: float = 1.0) -> HostPortfolios:
        """Walk until no target is open, and return the incumbents.

        Only the whole time limit cuts the initial supports short.
        """
        progress = self._progress
        while progress.open.any():
            candidates = self._propose()
            self._move_to(explore(candidates, self._target))

            if budget.out_of_time() or ((progress.is_started | ~progress.open).all() and budget.exhausted(time_share)):
                break
        if progress.open.any():
            budget.stopped_early = True
        return progress.incumbents.portfolio

    def _propose(self) -> Candidates:
        starting = self._restart_ended_walks()
        own = self._untried_moves()
        self._kick_some(starting, own)
        candidates = Candidates(*(np.concatenate(pair, 1) for pair in zip(own, self._borrowed())))
        self._start_new_targets(candidates)
        self._tabu.add(self._tabu.codes(candidates.assets, self._target[:, None])[candidates.wanted])
        return candidates

    def _restart_ended_walks(self) -> Indices:
        """Put the free walkers at the incumbents of open targets, and say which they are."""
        free = np.flatnonzero((self._idle_rounds >= settings.IDLE_ROUNDS) | self._progress.at_bound[self._target])
        if len(free):
            self._target[free] = self._progress.next_targets(len(free), np.delete(self._target, free), self._rng)
            copy_rows(self._progress.incumbents, self._target[free], self._positions, free)
            self._idle_rounds[free] = 0
            self._best_of_walk[free] = self._positions.value[free]
        return free

    def _untried_moves(self) -> Candidates:
        """Return each walker's most promising moves that are not tabu, applied."""
        assets, weights = self._positions.portfolio
        moves = self._positions.moves
        walkers = np.arange(len(assets))[:, None]
        codes = self._tabu.codes(assets, self._target)[:, None]
        usable = moves.allowed & self._tabu.untried(
            self._tabu.after_swap(codes, leaving=assets[walkers, moves.slot], entering=moves.asset)
        )
        chosen = walkers, _first_true(usable, settings.OWN_CANDIDATES)
        changed = moves.slot[chosen][:, :, None] == np.arange(assets.shape[1])
        return Candidates(
            assets=np.where(changed, moves.asset[chosen][:, :, None], assets[:, None]),
            weights=np.where(changed, moves.weight[chosen][:, :, None], weights[:, None]),
            cutoffs=np.where(usable[chosen], ANY_VALUE, SKIP),
        )

    def _kick_some(self, starting: Indices, own: Candidates) -> None:
        """Some new walks begin with random changes in place of their moves, as do all that have no move left."""
        has_no_move = ~own.wanted[starting, 0]
        kicked = starting[(self._rng.random(len(starting)) < settings.KICKED_SHARE) | has_no_move]
        own.assets[kicked] = self._kicked_supports(kicked)
        own.cutoffs[kicked] = ANY_VALUE
        own.weights[kicked] = self._positions.portfolio.weights[kicked, None]
        self._best_of_walk[kicked] = np.inf  # it is given time to climb back

    def _kicked_supports(self, walkers: Indices) -> Int[np.ndarray, "kicked OWN K"]:
        """Return supports a few random changes away.

        Entrants come mostly from the top of the target's candidate list.
        """
        rng = self._rng
        candidate_list = self._start.candidate_list
        assets = np.repeat(self._positions.portfolio.assets[walkers], settings.OWN_CANDIDATES, 0)
        targets = np.repeat(self._target[walkers], settings.OWN_CANDIDATES)
        size = len(assets)
        changes = np.repeat(rng.integers(2, settings.MOST_KICKED_SLOTS + 1, len(walkers)), settings.OWN_CANDIDATES)
        for turn in range(settings.MOST_KICKED_SLOTS):
            priorities = (
                rng.random(assets.shape)
                * np.where(assets > 0, 1, settings.KICK_EMPTY_SLOT_PRIORITY)
                * ~self._start.required[assets]
            )
            entrant = candidate_list[targets, (rng.random(size) ** 2 * candidate_list.shape[1]).astype(int)]
            entrant *= rng.random(size) > settings.KICK_DROP_SHARE
            not_held = (entrant == 0) | (assets != entrant[:, None]).all(1)
            rows = np.flatnonzero((turn < changes) & not_held)
            assets[rows, priorities.argmax(1)[rows]] = entrant[rows]
        return assets.reshape(len(walkers), settings.OWN_CANDIDATES, assets.shape[1])

    def _borrowed(self) -> Candidates:
        """Return other targets' incumbents that are untried at the walker's own: the next ones, or else a far one.

        Even a worse one counts, since the best support here is often one swap from a neighbour's.
        """
        incumbents = self._progress.incumbents
        target = self._target[:, None]
        n_targets = len(self._progress)
        far = np.rint(self._rng.normal(0, n_targets / 6 + 1, (len(target), 2))).astype(int)
        sources = np.clip(np.c_[target + np.array([1, -1, 2, -2]), target + far], 0, n_targets - 1)
        codes = self._tabu.codes(incumbents.portfolio.assets[sources], target)
        repeats_an_earlier = np.triu(codes[:, :, None] == codes[:, None, :], 1).any(1)
        usable = self._tabu.untried(codes) & ~repeats_an_earlier
        chosen = np.arange(len(target))[:, None], _first_true(usable, settings.BORROWED_CANDIDATES)
        assets, weights = (by_target[sources[chosen]] for by_target in incumbents.portfolio)
        return Candidates(assets, weights, np.where(usable[chosen], ANY_VALUE, SKIP))

    def _start_new_targets(self, candidates: Candidates) -> None:
        """The first walker ever to reach a target tries that target's initial supports instead."""
        targets, first_walkers = np.unique(self._target, return_index=True)
        is_new = ~self._progress.is_started[targets]
        targets = targets[is_new]
        walkers = first_walkers[is_new]
        initial_supports = self._start.initial_supports
        candidates.assets[walkers] = initial_supports.assets[targets]
        candidates.weights[walkers] = initial_supports.weights[targets]
        candidates.cutoffs[walkers] = ANY_VALUE
        self._best_of_walk[walkers] = np.inf
        self._progress.is_started[targets] = True

    def _move_to(self, found: HostPositions) -> None:
        feasible = np.isfinite(found.value)
        margin = self._tolerance * abs(np.where(feasible, found.value, 0))
        betters_its_walk = found.value + margin < self._best_of_walk
        self._idle_rounds = np.where(
            betters_its_walk, 0, np.where(feasible, self._idle_rounds + 1, settings.IDLE_ROUNDS)
        )
        self._best_of_walk = np.minimum(self._best_of_walk, found.value)
        self._positions = jax.tree.map(np.array, found)  # what comes from a device is read-only
        self._progress.record(found, self._target, margin, ended=self._idle_rounds >= settings.IDLE_ROUNDS)


def _first_true(usable: Bool[np.ndarray, "W options"], count: int) -> Int[np.ndarray, "W count"]:
    """Return, for each row, the columns of its first `count` true entries, made up with false ones."""
    return np.argsort(~usable, axis=1, kind="stable")[:, :count]
