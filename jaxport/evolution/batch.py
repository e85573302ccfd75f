"""A batch of runs that advance together, and can be paused, saved and restored."""

import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.stages import Compiled
from jaxtyping import Int, UInt32

from jaxport.evolution import placement
from jaxport.evolution.phases import Carry, Phase, Tuned, first_carry, phases_of
from jaxport.evolution.settings import Setting
from jaxport.kernels.task import HostPopulation, Task
from jaxport.runtime.compiling import Meter

# The loop returns to the host about this often, for progress, checkpoints and Ctrl-C.
_SEGMENT_SECONDS = 1.0
# The first segment measures the pace with this many generations.
_FIRST_STRIDE = 4
# Above this population, even the code that runs once is worth optimising.
_SMALL_POPULATION = 2_000
# A run's state exists as input, output, loop carry and checkpoint.
_COPIES_OF_STATE = 4


class Batch:
    """Independent runs of one setting, which may differ in their keys and continuous parameters."""

    def __init__(
        self, task: Task, settings: Sequence[Setting], keys: UInt32[np.ndarray, "runs 2"], meter: Meter
    ) -> None:
        self.size = len(keys)
        self.generation = 0  # the last one that is done
        self._population, self._meter = settings[0].population, meter
        self._placement = placement.Placement(self.size)

        tuned: Tuned = {
            name: np.array([setting.continuous[name] for setting in settings], np.float32)
            for name in settings[0].continuous
        }
        first_run: Tuned = {name: values[0] for name, values in tuned.items()}
        self._phases = meter.timed(
            lambda: phases_of(settings[0].shape, task, keys[0], first_run, self._placement.shapes_of)
        )
        main_generations = jax.device_put(np.float32(max(len(self._phases[0].generations), 1)))
        self._task = self._placement.replicated(replace(task, generations=main_generations))
        self._keys, self._tuned = self._placement.scattered((keys, tuned))
        self._carry: Carry | None = None

    @property
    def generations(self) -> int:
        return self._phases[-1].generations.stop - 1

    @property
    def evaluations(self) -> int:
        """Of each run, so far."""
        spent = self._population
        for phase in self._phases:
            spent += phase.cost * len(range(phase.generations.start, min(phase.generations.stop, self.generation + 1)))
        return spent

    @property
    def invalid(self) -> Int[np.ndarray, " runs"]:
        return self._placement.gathered(self._started().invalid)

    def advance(self, until: int | None = None) -> Iterator[None]:
        """Run up to generation `until`, yielding now and then. Where it pauses changes no number."""
        self._started()
        until, stride = self.generations if until is None else until, _FIRST_STRIDE
        if self._meter.time_limit is not None:
            stride = 1
            jax.block_until_ready(self._carry)
            yield  # making the first population may have used up the time
        segment_seconds = min(_SEGMENT_SECONDS, (self._meter.time_limit or np.inf) / 10)
        while self.generation < until:
            generations_a_second = self._run_segment(min(until, self.generation + stride))
            stride = max(1, int(generations_a_second * segment_seconds))
            yield

    def results(self) -> HostPopulation:
        """Each run's current result, with one row for each run."""
        result = self._phase_of(self.generation).result
        return self._placement.gathered(self._once(result, lambda task, state: result(state), self._started().state))

    def saved(self) -> list[np.ndarray]:
        return jax.tree.leaves(self._placement.gathered(self._started()))

    def restore(self, generation: int, leaves: Sequence[np.ndarray]) -> None:
        structure = jax.tree.structure(self._phase_of(generation).shapes)
        self.generation, self._carry = generation, self._placement.scattered(jax.tree.unflatten(structure, leaves))

    def bytes_per_run(self) -> int:
        """The state in its few copies and, where runs work side by side, one step's scratch space."""
        state = max(sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(phase.shapes)) for phase in self._phases)
        if placement.one_run_at_a_time():
            return _COPIES_OF_STATE * state
        memory = self.loop().memory_analysis()
        scratch = 0 if memory is None else memory.temp_size_in_bytes // self._placement.rows_on_a_device
        return _COPIES_OF_STATE * state + scratch

    def loop(self, phase: Phase | None = None) -> Compiled:
        """The compiled generation loop of the phase that the batch has entered, by default the first."""
        phase = phase or self._phases[0]
        rows = self._placement.spans(0, 0), self._keys, self._tuned, self._started()
        return self._placement.compile(self._meter, phase.step, phase.run, self._task, *rows, quickly=False)

    def _run_segment(self, last: int) -> float:
        """Run up to generation `last`, or to the end of the phase. Gives the pace, compiling not counted."""
        first = self.generation + 1
        phase = self._phase_of(first)
        if phase is not self._phase_of(self.generation):
            self._carry = self._once(phase.init, phase.enter, self._tuned, self._carry)
        end, loop = min(last + 1, phase.generations.stop), self.loop(phase)
        start = time.perf_counter()
        spans = self._placement.spans(first, end)
        self._carry = jax.block_until_ready(loop(self._task, spans, self._keys, self._tuned, self._carry))
        self.generation = end - 1
        return (end - first) / (time.perf_counter() - start)

    def _phase_of(self, generation: int) -> Phase:
        """Generation 0, the first population, belongs to the first phase."""
        return next((phase for phase in self._phases if generation in phase.generations), self._phases[0])

    def _started(self) -> Carry:
        """The carry, which is made on first use unless it has been restored."""
        if self._carry is None:
            size, phase = self._population, self._phases[0]
            first = self._once(("first", size), partial(first_carry, size), self._keys)
            self._carry = self._once(phase.init, phase.enter, self._tuned, first)
        return self._carry

    def _once(self, identity: Hashable, one_run: Callable[..., Any], *rows: object) -> Any:
        """Call a function that runs too seldom to be worth optimising."""
        quickly = self._population <= _SMALL_POPULATION
        function = self._placement.compile(self._meter, identity, one_run, self._task, *rows, quickly=quickly)
        return function(self._task, *rows)
