"""Runs any algorithm: the generation loop, batched over runs and sharded over devices."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxport.algorithms.base import Init, Step
from jaxport.evolution.settings import Setting, with_values
from jaxport.kernels.random import Stream, fold
from jaxport.kernels.repair import repair
from jaxport.kernels.sampling import random_portfolios
from jaxport.kernels.selection import survivors
from jaxport.kernels.task import INVALID, Population, Task
from jaxport.runtime.compiling import Meter, compiled

DEFAULT_MEMORY = 2.0  # GB for the runs of one batch
# The loop returns to the host about this often, for progress, checkpoints and Ctrl-C.
_SEGMENT_SECONDS = 1.0
_BRIEF_POPULATION = 2_000


def first_population(size: int, task: Task, key: Array) -> Population:
    """Deb et al.'s feasible start, sorted best first. All algorithms share it."""
    rng = Stream(fold(key, 0))
    return survivors(task.evaluate(repair(rng, task.limits, random_portfolios(rng, task.limits, size))), size)


class Carry(NamedTuple):
    """Where a batch of runs stands. Every array has one row for each run."""

    state: Any
    invalid: Array


class _Phase(NamedTuple):
    init: Init
    step: Callable[..., Any]  # takes a key in place of the stream
    result: Callable[[Any], Population]
    first: int  # generations are numbered from 1, across phases
    end: int
    cost: int  # evaluations in a generation
    carry: Carry  # shapes of one run


@cache
def _traced_once(function: Callable[..., Any], static: Any) -> Any:
    """`function(..., parameters)` taking the continuous ones only. jit lets counting and compiling share a trace."""
    return jax.jit(lambda *arguments: function(*arguments[:-1], with_values(static, arguments[-1])))


@cache
def _keyed(step: Step) -> Callable[..., Any]:
    return lambda key, *rest: step(Stream(key), *rest)


def _count_invalid(objectives: Array) -> Array:
    return (objectives[:, 0] >= INVALID).sum(dtype=jnp.int32)


class Batch:
    """Independent runs of one setting, which may differ in their keys and continuous parameters."""

    def __init__(self, task: Task, settings: Sequence[Setting], keys: np.ndarray, meter: Meter) -> None:
        self._setting, self._meter, self.size = settings[0].shape, meter, len(keys)
        self._mesh = Mesh(np.array(jax.local_devices()[: self.size]), ("runs",))
        # Every device gets as many rows, the spare ones idle. It gets at least two, since XLA would
        # compile a lone run differently, and its rounding would then depend on the size of the batch.
        devices, run = self._mesh.size, np.arange(self.size)
        each = max(2, -(-self.size // devices))
        self._row_of, self._rows = run % devices * each + run // devices, np.zeros(devices * each, int)
        self._rows[self._row_of] = run
        self._busy = np.isin(np.arange(len(self._rows)), self._row_of)
        tuned = {name: np.array([s.continuous[name] for s in settings], np.float32) for name in settings[0].continuous}
        self._keys, self._tuned = self._sharded((keys, tuned))
        self._phases = meter.timed(partial(self._plan, task, keys[0], {name: x[0] for name, x in tuned.items()}))
        task = replace(task, generations=np.float32(max(self._phases[0].end - 1, 1)))  # type: ignore[arg-type]
        self._task = jax.device_put(task, NamedSharding(self._mesh, PartitionSpec()))
        self._carry: Any = None
        self.generation = 0  # the last one that is done

    @property
    def generations(self) -> int:
        return self._phases[-1].end - 1

    @property
    def evaluations(self) -> int:
        """Of each run, so far."""
        done = (phase.cost * max(0, min(self.generation + 1, phase.end) - phase.first) for phase in self._phases)
        return self._setting.population + sum(done)

    @property
    def invalid(self) -> np.ndarray:
        return np.asarray(self._carry.invalid)[self._row_of]

    def bytes_per_run(self) -> int:
        """The state in its few copies and, where runs work side by side, one step's scratch space."""
        state = max(sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(phase.carry)) for phase in self._phases)
        if _one_run_at_a_time():
            return 4 * state
        self._start()
        scratch = self._loop(self._phases[0]).memory_analysis().temp_size_in_bytes
        return 4 * state + scratch * self._mesh.size // len(self._rows)

    def results(self) -> Population:
        """Each run's current result, as NumPy arrays with one row for each run."""
        result = self._phase_of(self.generation).result
        population = self._executable(result, lambda task, state: result(state), self._carry.state)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[self._row_of], population(self._task, self._carry.state))

    def saved(self) -> list[np.ndarray]:
        return [np.asarray(leaf)[self._row_of] for leaf in jax.tree.leaves(self._carry)]

    def restore(self, generation: int, leaves: Sequence[np.ndarray]) -> None:
        self.generation = generation
        structure = jax.tree.structure(self._phase_of(generation).carry)
        self._carry = self._sharded(jax.tree.unflatten(structure, leaves))

    def advance(self, until: int | None = None) -> Iterator[None]:
        """Run up to generation `until`, yielding now and then. Where it pauses changes no number."""
        self._start()
        until, stride = self.generations if until is None else until, 4
        while self.generation < until:
            phase = self._phase_of(self.generation + 1)
            if phase is not self._phase_of(self.generation):
                self._carry = self._entered(phase, self._carry)
            last, loop = min(until, phase.end - 1, self.generation + stride), self._loop(phase)
            start = time.perf_counter()
            spans = self._spans(self.generation + 1, last + 1)
            self._carry = jax.block_until_ready(loop(self._task, spans, self._keys, self._tuned, self._carry))
            pace = (last - self.generation) / (time.perf_counter() - start)
            seconds = min(_SEGMENT_SECONDS, (self._meter.time_limit or np.inf) / 10)
            self.generation, stride = last, max(1, int(pace * seconds))
            yield

    def _plan(self, task: Task, key: np.ndarray, tuned: dict[str, Any]) -> list[_Phase]:
        """Count each phase's evaluations by tracing its step, and fit whole generations into the budget."""
        setting, algorithm = self._setting, self._setting.algorithm
        parts: list[Any] = [algorithm] if algorithm.sequel is None else [algorithm, algorithm.sequel]
        state, phases = _population_shapes(task, setting.population), []
        for part in parts:
            init = _traced_once(part.init, setting.parameters)
            step = _traced_once(_keyed(part.step), setting.parameters)
            state = self._shapes(init, state, task, tuned)
            cost = len(self._shapes(step, key, state, task, tuned)[1])
            carry = Carry(state, jax.ShapeDtypeStruct((), np.int32))  # type: ignore[arg-type]
            phases.append(_Phase(init, step, part.result, 0, 0, cost, carry))
        left, last = setting.evaluations - setting.population, phases[-1]
        closing = 0
        if algorithm.sequel is not None and 2 * last.cost <= left:
            closing = max(1, left * algorithm.sequel.percent(setting.parameters) // 100 // last.cost)
        end = 1 + (left - closing * last.cost) // phases[0].cost
        return [phases[0]._replace(first=1, end=end), last._replace(first=end, end=end + closing)][: len(phases)]

    def _phase_of(self, generation: int) -> _Phase:
        return next((phase for phase in self._phases if generation < phase.end), self._phases[0])

    def _start(self) -> None:
        if self._carry is None:
            size = self._setting.population

            def begin(task: Task, key: Array) -> Carry:
                population = first_population(size, task, key)
                return Carry(population, _count_invalid(population.objectives))

            carry = self._executable(("first", size), begin, self._keys)(self._task, self._keys)
            self._carry = self._entered(self._phases[0], carry)

    def _entered(self, phase: _Phase, carry: Carry) -> Carry:
        def enter(task: Task, tuned: Any, carry: Carry) -> Carry:
            return Carry(phase.init(carry.state, task, tuned), carry.invalid)

        return self._executable(phase.init, enter, self._tuned, carry)(self._task, self._tuned, carry)

    def _loop(self, phase: _Phase) -> Any:
        def generations(task: Task, span: Array, key: Array, tuned: Any, carry: Carry) -> Carry:
            def generation(number: Array, carry: Carry) -> Carry:
                state, evaluated = phase.step(fold(key, number), carry.state, task, tuned)
                return Carry(state, carry.invalid + _count_invalid(evaluated))

            return lax.fori_loop(span[0], span[1], generation, carry)

        return self._executable(
            phase.step, generations, self._spans(0, 0), self._keys, self._tuned, self._carry, once=False
        )

    def _spans(self, first: int, end: int) -> Array:
        spans = np.outer(self._busy, [first, end]).astype(np.int32)
        return jax.device_put(spans, NamedSharding(self._mesh, PartitionSpec("runs")))

    def _executable(self, identity: Any, one_run: Callable[..., Any], *rows: Any, once: bool = True) -> Any:
        """`one_run(task, *row)` compiled for the whole batch."""

        def local(task: Task, *rows: Any) -> Any:
            if _one_run_at_a_time():
                return lax.map(lambda row: one_run(task, *row), rows)
            return jax.vmap(partial(one_run, task))(*rows)

        by_run = PartitionSpec("runs")
        specs = (PartitionSpec(), *(by_run for _ in rows))
        whole = jax.shard_map(local, mesh=self._mesh, in_specs=specs, out_specs=by_run, check_vma=False)
        key, brief = (
            (identity, self._mesh, _one_run_at_a_time()),
            once and self._setting.population <= _BRIEF_POPULATION,
        )
        return compiled(self._meter, key, whole, self._task, *rows, brief=brief)

    def _shapes(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Traced under the batch's mesh, as it will be for compiling, so that one trace serves both."""
        alike = PartitionSpec()
        return jax.eval_shape(
            jax.shard_map(function, mesh=self._mesh, in_specs=alike, out_specs=alike, check_vma=False), *arguments
        )

    def _sharded(self, rows: Any) -> Any:
        padded = jax.tree.map(lambda leaf: leaf[self._rows], rows)
        return jax.device_put(padded, NamedSharding(self._mesh, PartitionSpec("runs")))


def batch_size(task: Task, setting: Setting, runs: int, gigabytes: float, meter: Meter) -> int:
    """The size of equal batches that cover the runs and fit into the memory budget."""
    devices = min(runs, jax.local_device_count())
    if runs == 1:
        return 1
    probe = Batch(task, [setting] * devices, np.zeros((devices, 2), np.uint32), meter)
    most = max(1, int(gigabytes * 2**30 // probe.bytes_per_run()))
    most -= most % devices if most > devices else 0
    return -(-runs // -(-runs // most))


def _one_run_at_a_time() -> bool:
    """A CPU core is fastest with one run in its cache; an accelerator wants them all at once."""
    return jax.default_backend() == "cpu"


def _population_shapes(task: Task, size: int) -> Any:
    portfolios = jax.tree.map(lambda x: jax.ShapeDtypeStruct((size, x.shape[1]), x.dtype), task.limits.anchors)
    return Population(portfolios, jax.ShapeDtypeStruct((size, len(task.measures)), np.float32))  # type: ignore[arg-type]
