"""The walkers: which supports each one tries next."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxport.arrays import Indices
from jaxport.kernels.slots import HostPortfolios, Portfolios
from jaxport.runtime.compiling import Meter
from jaxport.runtime.devices import on_cpu
from jaxport.solver.supports.scoreboard import Positions, Scoreboard, TargetOfWalker, copy_rows, unexplored
from jaxport.solver.supports.start import BORROWED, OWN, Start
from jaxport.solver.supports.tabu import TabuList

# A candidate counts only if its value is at most its cutoff. These two mean "whatever it is" and "do not solve it".
ANY_VALUE, SKIP = np.inf, -np.inf

# A walk ends after this many rounds without bettering itself.
_IDLE_ROUNDS = 2
# A kick changes from 2 to this many slots.
_KICK = 4
# The share of new walks that start with a kick even though the incumbent has untried moves.
_KICKED_SHARE = 0.5
# A kick mostly swaps. An empty slot draws a shorter ticket than a held one, and this share of changes are drops.
_EMPTY_TICKET, _DROP_SHARE = 0.9, 0.1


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
        return self.cutoffs > SKIP


# One kernel call: the best of each walker's candidates at its target, and the moves from there.
Explore: TypeAlias = Callable[[Candidates, TargetOfWalker], Positions]


def nowhere(candidates: Candidates) -> Positions:
    """What a round gives the walkers that have no feasible candidate."""
    return unexplored(
        Portfolios(candidates.assets[:, 0], candidates.weights[:, 0]), np.full(len(candidates.assets), np.inf)
    )


def team_size(for_a_cpu: int) -> int:
    """An accelerator has room for more walkers, and pays more for each round trip."""
    return for_a_cpu if on_cpu() else 8 * for_a_cpu


class Walkers:
    """A walk starts at a target's incumbent, and each round steps to its best untried candidate, even a worse one."""

    def __init__(self, start: Start, size: int, patience: int, tolerance: float, rng: np.random.Generator) -> None:
        """A value must fall by the share `tolerance` to count as better."""
        self._start, self._tolerance, self._rng = start, tolerance, rng
        self._board = Scoreboard(start, patience)
        self._tabu = TabuList(len(start.required) - 1, len(self._board), rng)
        shape = size, start.incumbents.assets.shape[1]
        self._here = unexplored(Portfolios(np.zeros(shape, np.int32), np.zeros(shape)), np.zeros(size))
        self._target = np.zeros(size, int)
        self._idle_rounds = np.full(size, _IDLE_ROUNDS)  # so all are free at first
        self._best_of_walk = np.full(size, np.inf)

    def search(self, explore: Explore, meter: Meter, time_share: float = 1.0) -> HostPortfolios:
        """Walk until no target is open, and return the incumbents. Only the whole time limit cuts seeding short."""
        board = self._board
        while board.open.any():
            candidates = self._propose()
            self._move_to(explore(candidates, self._target))
            meter.evaluations += int(candidates.wanted.sum())
            if meter.out_of_time() or ((board.seeded | ~board.open).all() and meter.exhausted(time_share)):
                break
        return board.incumbents.portfolio

    def _propose(self) -> Candidates:
        starting = self._restart_ended_walks()
        own = self._untried_moves()
        self._kick_some(starting, own)
        candidates = Candidates(*(np.concatenate(pair, 1) for pair in zip(own, self._borrowed())))
        self._seed_new_targets(candidates)
        self._tabu.add(self._tabu.codes(candidates.assets, self._target[:, None])[candidates.wanted])
        return candidates

    def _restart_ended_walks(self) -> Indices:
        """Put the free walkers at the incumbents of open targets, and say which they are."""
        free = np.flatnonzero((self._idle_rounds >= _IDLE_ROUNDS) | self._board.at_bound[self._target])
        if len(free):
            self._target[free] = self._board.next_targets(len(free), np.delete(self._target, free), self._rng)
            copy_rows(self._board.incumbents, self._target[free], self._here, free)
            self._idle_rounds[free], self._best_of_walk[free] = 0, self._here.value[free]
        return free

    def _untried_moves(self) -> Candidates:
        """Each walker's most promising moves that are not tabu, applied."""
        (assets, weights), moves = self._here.portfolio, self._here.moves
        walkers = np.arange(len(assets))[:, None]
        codes = self._tabu.codes(assets, self._target)[:, None]
        usable = moves.allowed & self._tabu.untried(
            self._tabu.after_swap(codes, leaving=assets[walkers, moves.slot], entering=moves.asset)
        )
        chosen = walkers, _first_true(usable, OWN)
        changed = moves.slot[chosen][:, :, None] == np.arange(assets.shape[1])
        return Candidates(
            assets=np.where(changed, moves.asset[chosen][:, :, None], assets[:, None]),
            weights=np.where(changed, moves.weight[chosen][:, :, None], weights[:, None]),
            cutoffs=np.where(usable[chosen], ANY_VALUE, SKIP),
        )

    def _kick_some(self, starting: Indices, own: Candidates) -> None:
        """Some new walks begin with random changes in place of their moves, as do all that have no move left."""
        has_no_move = ~own.wanted[starting, 0]
        kicked = starting[(self._rng.random(len(starting)) < _KICKED_SHARE) | has_no_move]
        own.assets[kicked], own.cutoffs[kicked] = self._kicked_supports(kicked), ANY_VALUE
        own.weights[kicked] = self._here.portfolio.weights[kicked, None]
        self._best_of_walk[kicked] = np.inf  # it is given time to climb back

    def _kicked_supports(self, walkers: Indices) -> Int[np.ndarray, "kicked OWN K"]:
        """Supports a few random changes away. Newcomers are mostly the first of the target's favourites."""
        rng, favourites = self._rng, self._start.favourites
        assets = np.repeat(self._here.portfolio.assets[walkers], OWN, 0)
        targets, size = np.repeat(self._target[walkers], OWN), len(assets)
        changes = np.repeat(rng.integers(2, _KICK + 1, len(walkers)), OWN)
        for turn in range(_KICK):
            tickets = rng.random(assets.shape) * np.where(assets > 0, 1, _EMPTY_TICKET) * ~self._start.required[assets]
            newcomer = favourites[targets, (rng.random(size) ** 2 * favourites.shape[1]).astype(int)]
            newcomer *= rng.random(size) > _DROP_SHARE
            not_held = (newcomer == 0) | (assets != newcomer[:, None]).all(1)
            rows = np.flatnonzero((turn < changes) & not_held)
            assets[rows, tickets.argmax(1)[rows]] = newcomer[rows]
        return assets.reshape(len(walkers), OWN, assets.shape[1])

    def _borrowed(self) -> Candidates:
        """Other targets' incumbents that are untried at the walker's own: the next ones, or else a far one.

        Even a worse one counts, since the best support here is often one swap from a neighbour's.
        """
        incumbents, target, n_targets = self._board.incumbents, self._target[:, None], len(self._board)
        far = np.rint(self._rng.normal(0, n_targets / 6 + 1, (len(target), 2))).astype(int)
        lenders = np.clip(np.c_[target + np.array([1, -1, 2, -2]), target + far], 0, n_targets - 1)
        codes = self._tabu.codes(incumbents.portfolio.assets[lenders], target)
        repeats_an_earlier = np.triu(codes[:, :, None] == codes[:, None, :], 1).any(1)
        usable = self._tabu.untried(codes) & ~repeats_an_earlier
        chosen = np.arange(len(target))[:, None], _first_true(usable, BORROWED)
        assets, weights = (by_target[lenders[chosen]] for by_target in incumbents.portfolio)
        return Candidates(assets, weights, np.where(usable[chosen], ANY_VALUE, SKIP))

    def _seed_new_targets(self, candidates: Candidates) -> None:
        """The first walker ever to reach a target tries that target's seeds instead."""
        targets, first_walkers = np.unique(self._target, return_index=True)
        is_new = ~self._board.seeded[targets]
        targets, walkers, seeds = targets[is_new], first_walkers[is_new], self._start.seeds
        candidates.assets[walkers], candidates.weights[walkers] = seeds.assets[targets], seeds.weights[targets]
        candidates.cutoffs[walkers], self._best_of_walk[walkers] = ANY_VALUE, np.inf
        self._board.seeded[targets] = True

    def _move_to(self, found: Positions) -> None:
        feasible = np.isfinite(found.value)
        margin = self._tolerance * abs(np.where(feasible, found.value, 0))
        betters_its_walk = found.value + margin < self._best_of_walk
        self._idle_rounds = np.where(betters_its_walk, 0, np.where(feasible, self._idle_rounds + 1, _IDLE_ROUNDS))
        self._best_of_walk = np.minimum(self._best_of_walk, found.value)
        self._here = jax.tree.map(np.array, found)  # what comes from a device is read-only
        self._board.record(found, self._target, margin, ended=self._idle_rounds >= _IDLE_ROUNDS)


def _first_true(usable: Bool[np.ndarray, "W options"], count: int) -> Int[np.ndarray, "W count"]:
    """For each row, the columns of its first `count` true entries, made up with false ones."""
    return np.argsort(~usable, axis=1, kind="stable")[:, :count]
