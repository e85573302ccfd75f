"""Runs backtests side by side, and solves together all the dates that do not wait for each other."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from jaxport.errors import InputError
from jaxport.frontier.goal_batches import GoalProblem, Optimum, are_many, solve_goals
from jaxport.market.market import arrays_of
from jaxport.runtime.interrupts import stopping_early
from jaxport.runtime.progress import Report
from jaxport.solver.budget import Budget
from jaxport.solver.kernel_goals import largest_batch
from jaxport.solver.request import Request
from jaxport.solver.settings import MOST_BATCH_BYTES
from jaxport.studies.backtests.decision import Decision, second_attempt
from jaxport.studies.backtests.markets import MarketFunctionError, Markets
from jaxport.studies.backtests.plan import Plan
from jaxport.studies.backtests.walk import Walk


class _Search(NamedTuple):
    """The settings that the problems of one batch must share."""

    seed: int
    effort: float
    prove: bool
    time_limit: float | None
    is_one_of_many: bool


def walk_forward(
    walks: Mapping[int, Walk], plans: Sequence[Plan], total: Budget, report: Report, seconds: float = math.inf
) -> None:
    """Take some walks, given by their places among a grid's `plans`, through their dates, and charge `total`.

    After Ctrl-C or SIGTERM they have the dates that are done. One whose market function fails ends at that date. Once
    the search has taken `seconds`, they stop between two dates, and a later call goes on from there.
    """
    study = plans[0].study
    markets = Markets(study)
    batch = _Batch(_capacity([walk.plan for walk in walks.values()]), total)
    # The choice of solver goes by the place in the whole grid. So neither the dates to come nor the way in which
    # workers share the grid have a say in how a date is solved.
    lookahead = _capacity(plans)
    dates = sorted(
        (moment, number, turn) for number, plan in enumerate(plans) for turn, moment in enumerate(plan.moments.tolist())
    )
    last_moment = None
    with stopping_early(total.stop):
        try:
            for place, (moment, number, turn) in enumerate(dates):
                walk = walks.get(number)
                if walk is None or walk.failure is not None or turn < len(walk.rebalances):
                    continue
                if last_moment not in (None, moment) and total.search_seconds >= seconds:
                    break
                last_moment = moment
                report(place / len(dates), f"rebalancing {study.timeline.when(moment)}")
                if batch.is_full or batch.holds_up(walk):
                    batch.solve_and_trade()
                if total.interrupted:
                    return
                try:
                    batch.add(walk, walk.decide(moment, markets), are_many(place + lookahead))
                except MarketFunctionError as error:
                    walk.failure = error
            batch.solve_and_trade()
        except (KeyboardInterrupt, SystemExit):  # a second Ctrl-C, or a MILP that had nothing to return
            if not total.interrupted:
                raise


def _capacity(plans: Sequence[Plan]) -> int:
    """Return how many decisions can be solved together."""
    all_wait = all(plan.depends_on_holdings for plan in plans)
    return min(largest_batch(), len(plans)) if all_wait else largest_batch()


class _Batch:
    """Decisions that wait to be solved together, in the order of their dates."""

    def __init__(self, capacity: int, total: Budget) -> None:
        self._capacity = capacity
        self._total = total
        self._waiting: list[tuple[Walk, Decision, _Search]] = []
        self._bytes = 0

    @property
    def is_full(self) -> bool:
        return len(self._waiting) >= self._capacity or self._bytes >= MOST_BATCH_BYTES

    def holds_up(self, walk: Walk) -> bool:
        """Tell whether the walk's next date needs the holdings of one that is still here."""
        return walk.plan.depends_on_holdings and any(other is walk for other, _, _ in self._waiting)

    def add(self, walk: Walk, decision: Decision, is_one_of_many: bool) -> None:
        settings = walk.plan.settings
        search = _Search(settings.seed, settings.effort, settings.prove, settings.time_limit, is_one_of_many)
        self._waiting.append((walk, decision, search))
        if isinstance(decision.stated, GoalProblem):
            self._bytes += sum(array.nbytes for array in arrays_of(decision.stated.problem.market).values())

    def solve_and_trade(self) -> None:
        """A date is traded as soon as it and those before it are solved. One whose search the user stops is not."""
        waiting = self._waiting
        self._waiting = []
        self._bytes = 0
        by_search: dict[_Search, list[tuple[Walk, Decision]]] = {}
        for walk, decision, search in waiting:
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
            is_one_of_many=search.is_one_of_many,
            with_convex_bounds=True,
        ):
            yield numbers[place], outcome
