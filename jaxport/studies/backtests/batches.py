"""Runs backtests side by side, and solves together all the dates that do not wait for each other."""

from collections.abc import Iterator
from typing import NamedTuple

from jaxport.errors import InputError
from jaxport.frontier.goal_batches import GoalProblem, Optimum, solve_goals
from jaxport.market.market import arrays_of
from jaxport.runtime.interrupts import stopping_early
from jaxport.runtime.progress import Report
from jaxport.solver.budget import Budget
from jaxport.solver.kernel_goals import largest_batch
from jaxport.solver.request import Request
from jaxport.solver.settings import MOST_BATCH_BYTES
from jaxport.studies.backtests.decision import Decision, second_attempt
from jaxport.studies.backtests.markets import MarketFunctionError, Markets
from jaxport.studies.backtests.walk import Walk


class _Search(NamedTuple):
    """The settings that the problems of one batch must share."""

    seed: int
    effort: float
    prove: bool
    time_limit: float | None


def walk_forward(walks: list[Walk], total: Budget, report: Report) -> None:
    """Take the walks of one study through their dates, and charge `total` with the work.

    After Ctrl-C or SIGTERM they have the dates that are done. One whose market function fails ends at that date.
    """
    study = walks[0].plan.study
    markets = Markets(study)
    batch = _Batch(walks, total)
    dates = sorted((moment, number) for number, walk in enumerate(walks) for moment in walk.plan.moments.tolist())
    with stopping_early(total.stop):
        try:
            for done, (moment, number) in enumerate(dates):
                walk = walks[number]
                report(done / len(dates), f"rebalancing {study.timeline.when(moment)}")
                if batch.is_full or batch.holds_up(walk):
                    batch.solve_and_trade()
                if total.interrupted:
                    return
                if walk.failure is None:
                    try:
                        batch.add(walk, walk.decide(moment, markets))
                    except MarketFunctionError as error:
                        walk.failure = moment, error.__cause__ or error
            batch.solve_and_trade()
        except (KeyboardInterrupt, SystemExit):  # a second Ctrl-C, or a MILP that had nothing to return
            if not total.interrupted:
                raise


class _Batch:
    """Decisions that wait to be solved together, in the order of their dates."""

    def __init__(self, walks: list[Walk], total: Budget) -> None:
        all_wait = all(walk.plan.depends_on_holdings for walk in walks)
        self._capacity = min(largest_batch(), len(walks)) if all_wait else largest_batch()
        self._total = total
        self._waiting: list[tuple[Walk, Decision]] = []
        self._bytes = 0
        # The dates to come must have no say in how one is solved, not even by their number.
        self._solved_count = 0

    @property
    def is_full(self) -> bool:
        return len(self._waiting) >= self._capacity or self._bytes >= MOST_BATCH_BYTES

    def holds_up(self, walk: Walk) -> bool:
        """Tell whether the walk's next date needs the holdings of one that is still here."""
        return walk.plan.depends_on_holdings and any(other is walk for other, _ in self._waiting)

    def add(self, walk: Walk, decision: Decision) -> None:
        self._waiting.append((walk, decision))
        if isinstance(decision.stated, GoalProblem):
            self._bytes += sum(array.nbytes for array in arrays_of(decision.stated.problem.market).values())

    def solve_and_trade(self) -> None:
        """A date is traded as soon as it and those before it are solved. One whose search the user stops is not."""
        waiting = self._waiting
        self._waiting = []
        self._bytes = 0
        by_search: dict[_Search, list[tuple[Walk, Decision]]] = {}
        for walk, decision in waiting:
            settings = walk.plan.settings
            search = _Search(settings.seed, settings.effort, settings.prove, settings.time_limit)
            by_search.setdefault(search, []).append((walk, decision))
        for search, decisions in by_search.items():
            traded = 0
            solved: dict[int, Optimum | InputError] = {}
            for number, outcome in self._outcomes([decision for _, decision in decisions], search):
                walk, decision = decisions[number]
                if isinstance(outcome, InputError) and (retried := second_attempt(walk.plan, decision)) is not None:
                    _, second_outcome = next(self._outcomes([retried], search))
                    if isinstance(second_outcome, Optimum):
                        decisions[number] = walk, retried
                        outcome = second_outcome
                if self._total.interrupted:
                    return
                solved[number] = outcome
                while traded in solved:
                    walk, decision = decisions[traded]
                    walk.trade(decision, solved.pop(traded))
                    traded += 1

    def _outcomes(self, decisions: list[Decision], search: _Search) -> Iterator[tuple[int, Optimum | InputError]]:
        problems = {}
        for number, decision in enumerate(decisions):
            if isinstance(decision.stated, InputError):
                yield number, decision.stated
            else:
                problems[number] = decision.stated
        numbers = list(problems)
        for place, outcome in solve_goals(
            list(problems.values()),
            Request(seed=search.seed, effort=search.effort, prove=search.prove),
            search.time_limit,
            self._total,
            batch_count=self._capacity,
            solved_before=self._solved_count,
            with_convex_bounds=True,
        ):
            self._solved_count += 1
            yield numbers[place], outcome
