"""The caller's side: it keeps an executor's workers supplied with tasks, and hands back their results as they come."""

import math
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from functools import cached_property, partial
from itertools import count
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax

from jaxport.errors import InputError, first_line
from jaxport.notes import warn
from jaxport.runtime.environment import Environment, environment_with_processor, source_digest
from jaxport.runtime.interrupts import Stop
from jaxport.runtime.remote.execution import CacheMiss, Reply, Request
from jaxport.runtime.remote.executors import Adapter, PoolAdapter
from jaxport.runtime.remote.pickling import SharedObjects, loads

# A function of no arguments, which can be pickled. A worker may die, so it may be run twice, and it writes nothing.
Task: TypeAlias = Callable[[], Any]
SomeTask = TypeVar("SomeTask", bound=Task)
Result = TypeVar("Result")

# A request to stop is noticed within this time.
_POLL_SECONDS = 0.2
_SECONDS_BEFORE_TELLING_OF_NO_WORKER = 10.0
# Equal work takes unequal time, so CPU workers get several tasks each. An accelerator does better on one large batch.
_TASKS_FOR_A_CPU_WORKER = 4


class _Submission(NamedTuple):
    task: Any
    request: Request
    number: int


class Workers:
    """The workers of a Dask client or an `Executor`, for the length of one call."""

    def __init__(self, executor: object) -> None:
        self._adapter = _adapter_for(executor)
        self._shared = SharedObjects()
        self._follow_ups: deque[Task] = deque()
        self._pending: dict[Any, _Submission] = {}
        self._finished: SimpleQueue[Any] = SimpleQueue()
        self._numbers = count()
        self._ever_sent: set[str] = set()
        self._sent_to: dict[tuple[str, str], int] = {}  # by worker and digest, the number of that submission
        self._warnings: set[tuple[str, type[Warning]]] = set()
        # At once, since a pool that forks does so at its first task, which must come before this process starts JAX.
        self._start(environment_with_processor)

    def cancel(self) -> None:
        """Give up the tasks that are left. One that is running goes on to its end."""
        for future in self._pending:
            future.cancel()

    @cached_property
    def environment(self) -> Environment:
        """The software and devices of the first worker to answer, which is waited for. All are taken to be alike."""
        try:
            return next(self._results(iter(()), Stop()))[1]
        except InputError:
            raise
        except ImportError as error:
            raise InputError(f"jaxport cannot run on the workers: {error}. Install it on each of them.") from error
        except Exception as error:
            cause = first_line(error)
            raise InputError(f"jaxport cannot run on the workers. {cause}") from error

    @property
    def devices_per_worker(self) -> int:
        return self.environment["device"]["count"]

    @property
    def are_accelerators(self) -> bool:
        return self.environment["device"]["platform"] != "cpu"

    @property
    def count(self) -> int:
        return max(1, self._adapter.worker_count())

    def target_task_count(self) -> int:
        """Return into how many tasks some work should be cut, to keep all workers busy to its end."""
        return (1 if self.are_accelerators else _TASKS_FOR_A_CPU_WORKER) * self.count

    def share(self, values: Iterable[object]) -> None:
        """Have each of these objects sent to a worker only once, however many tasks hold it. It must not change."""
        for value in values:
            self._shared.add(value)

    def results(self, tasks: Iterable[SomeTask], stop: Stop | None = None) -> Iterator[tuple[SomeTask, Any]]:
        """Yield each task with its result, in any order, until all are done or `stop` is asked for.

        Tasks are taken from the iterable only as workers need them. An error in one is raised here.
        """
        _ = self.environment
        return self._results(iter(tasks), stop or Stop())

    def follow_up(self, task: Task) -> None:
        """Add a task, ahead of the others, to those whose results are being taken."""
        self._follow_ups.append(task)

    def map(self, function: Callable[..., Result], arguments: Sequence[tuple[Any, ...]]) -> list[Result]:
        """Return the function's result for each tuple of arguments, in order."""
        tasks = [partial(function, *each) for each in arguments]
        results = dict(self.results(tasks))
        return [results[task] for task in tasks]

    def _results(self, tasks: Iterator[Task], stop: Stop) -> Iterator[tuple[Any, Any]]:
        self._fill_queue(tasks)
        while self._pending and (future := self._next_finished(stop)) is not None:
            submission = self._pending.pop(future)
            reply = self._adapter.reply_of(future)
            if isinstance(reply, CacheMiss):
                self._send_again(submission, reply)
                continue
            self._fill_queue(tasks)  # first, so that no worker waits while the result is saved
            self._pass_on_warnings(reply)
            yield submission.task, loads(reply.result, self._shared.objects)
            self._fill_queue(tasks)

    def _next_finished(self, stop: Stop) -> Any:
        """Wait for a future, or return None if asked to stop. A Ctrl-C may have reached the workers as well."""
        tell_at = time.monotonic() + _SECONDS_BEFORE_TELLING_OF_NO_WORKER
        while not stop.is_asked:
            try:
                future = self._finished.get(timeout=_POLL_SECONDS)
            except Empty:
                if time.monotonic() > tell_at and not self._adapter.worker_count():
                    warn("The Dask scheduler has no worker. The work will go on when one joins.")
                    tell_at = math.inf
            else:
                return None if stop.is_asked else future
        return None

    def _fill_queue(self, tasks: Iterator[Task]) -> None:
        while len(self._pending) < self._adapter.backlog * self.count:
            task = self._follow_ups.popleft() if self._follow_ups else next(tasks, None)
            if task is None:
                return
            self._start(task)

    def _start(self, task: Task) -> None:
        """A pool's task carries only what no worker can have yet. A worker that lacks more asks for it."""
        data, needs = self._shared.pickled(task)
        request = Request(data, needs, jax.enable_x64.value, source_digest())
        self._submit(task, request, [x for x in needs if self._adapter.keeps_data or x not in self._ever_sent])

    def _send_again(self, submission: _Submission, miss: CacheMiss) -> None:
        """What was sent in answer to this worker after this task had been submitted is still on its way."""
        wanted = [x for x in miss.digests if self._sent_to.get((miss.worker, x), -1) <= submission.number]
        number = self._submit(submission.task, submission.request, wanted)
        self._sent_to |= {(miss.worker, digest): number for digest in wanted}

    def _submit(self, task: Task, request: Request, digests: Sequence[str]) -> int:
        pickles = {digest: self._shared.pickles[digest].data for digest in digests}
        future = self._adapter.submit(_name_of(task), request, pickles)
        number = next(self._numbers)
        self._ever_sent.update(digests)
        self._pending[future] = _Submission(task, request, number)
        future.add_done_callback(self._finished.put)
        return number

    def _pass_on_warnings(self, reply: Reply) -> None:
        for warning in reply.warnings:
            if warning not in self._warnings:
                self._warnings.add(warning)
                warn(*warning)


@contextmanager
def workers_of(executor: object) -> Iterator[Workers | None]:
    """Give the workers of the user's `executor` argument, or None if that is None. The executor is left open."""
    if executor is None:
        yield None
        return
    workers = Workers(executor)
    try:
        yield workers
    finally:
        workers.cancel()


def _name_of(task: Task) -> str:
    function = task.func if isinstance(task, partial) else task
    return getattr(function, "__name__", type(function).__name__).strip("_")


def _adapter_for(executor: object) -> Adapter:
    if isinstance(executor, Executor):
        return PoolAdapter(executor)
    # Whoever has made a client has imported Dask already.
    if "distributed" in sys.modules and isinstance(executor, sys.modules["distributed"].Client):
        from jaxport.runtime.remote.dask_cluster import DaskAdapter

        return DaskAdapter(executor)
    raise InputError(
        f"executor must be a Dask Client or a concurrent.futures.Executor, not {type(executor).__name__}. "
        "For a cluster or its address, pass dask.distributed.Client(that)."
    )
