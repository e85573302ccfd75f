"""Compiles each kernel once for each shape, and keeps compile time apart from search time."""

import math
import time
from collections import OrderedDict
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import jax
from jax.stages import Compiled, Lowered

from jaxport import checks
from jaxport.runtime.cache import through_cache
from jaxport.runtime.devices import full_precision

Traced = TypeVar("Traced")

_CPU_OPTIONS: dict[str, str | int | bool] = {
    # By default XLA hands reductions to a library or splits them up, which stops them fusing with their
    # inputs.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
    "xla_cpu_prefer_vector_width": 512,
}
# For code that runs once, optimising takes longer than it saves.
_QUICK_OPTIONS: dict[str, str | int | bool] = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
}
_KEPT = 64
_executables: OrderedDict[Hashable, Compiled] = OrderedDict()


def allowed_overrun(time_limit: float) -> float:
    """The seconds by which the manual says that a time limit may be passed."""
    return max(time_limit / 10, 1.0)


@dataclass
class Meter:
    """What a search has used so far."""

    time_limit: float | None = None
    evaluation_limit: int | None = None
    evaluations: int = 0
    invalid: int = 0  # evaluations that gave NaN or infinity
    compile_seconds: float = 0.0
    started: float = field(default_factory=time.perf_counter)
    stopped_early: bool = False
    interrupted: bool = False  # by the user
    expired: bool = False  # the time that is left is too little for the next step
    binding_width: int | None = None  # the most holdings that a search had room for, if it used them all

    def __post_init__(self) -> None:
        if self.time_limit is not None:
            self.time_limit = checks.positive("time_limit", self.time_limit)

    @property
    def search_seconds(self) -> float:
        return time.perf_counter() - self.started - self.compile_seconds

    @property
    def seconds_left(self) -> float:
        if self.interrupted or self.expired:
            return 0.0
        return math.inf if self.time_limit is None else max(self.time_limit - self.search_seconds, 0.0)

    def overtime(self) -> "Meter":
        """For the work that must follow a search. It runs on into half of what the limit may be passed by."""
        limit = self.time_limit and self.time_limit + allowed_overrun(self.time_limit) / 2
        return Meter(limit, compile_seconds=self.compile_seconds, started=self.started)

    def out_of_time(self, share: float = 1.0) -> bool:
        """Whether this share of the time limit is used up, or the user has asked to stop."""
        is_late = self.time_limit is not None and self.search_seconds >= share * self.time_limit
        over = is_late or self.interrupted or self.expired
        self.stopped_early |= over
        return over

    def exhausted(self, share: float = 1.0) -> bool:
        """Whether this share of the time limit, or of the evaluation limit, is used up."""
        over = self.evaluation_limit is not None and self.evaluations >= share * self.evaluation_limit
        self.stopped_early |= over
        return over or self.out_of_time(share)

    def timed(self, tracing: Callable[[], Traced]) -> Traced:
        """The result of some tracing or compiling, whose time is booked as such."""
        start = time.perf_counter()
        result = tracing()
        self.compile_seconds += time.perf_counter() - start
        return result


def compiled(
    meter: Meter, identity: Hashable, function: Callable[..., object], *arguments: object, quickly: bool = False
) -> Compiled:
    """`function` compiled for the arguments' shapes. Functions of equal `identity` must do the same.

    `quickly` skips the optimiser, for code that runs once.
    """
    leaves, structure = jax.tree.flatten(arguments)
    key = (identity, structure, jax.enable_x64.value, tuple((leaf.shape, leaf.dtype) for leaf in leaves))
    if key not in _executables:
        with full_precision():
            lowered = meter.timed(lambda: jax.jit(function).lower(*arguments))
        _executables[key] = meter.timed(lambda: through_cache(partial(_compile, lowered, quickly)))
        if len(_executables) > _KEPT:
            _executables.popitem(last=False)
    _executables.move_to_end(key)
    return _executables[key]


def compiler_options() -> dict[str, Any]:
    """What jaxport compiles its own kernels with on this device. Pass them to `jax.jit` for the same speed."""
    return dict(_CPU_OPTIONS) if jax.default_backend() == "cpu" else {}


def _compile(lowered: Lowered, quickly: bool) -> Compiled:
    options: dict[str, Any] = compiler_options() | (
        _QUICK_OPTIONS if quickly and jax.default_backend() == "cpu" else {}
    )
    while True:
        try:
            return lowered.compile(compiler_options=options)
        except jax.errors.JaxRuntimeError as error:
            if not options:
                raise
            # These options come and go between XLA releases. Drop the one it names, or else all.
            named = [name for name in options if name in str(error)] or list(options)
            options = {name: value for name, value in options.items() if name not in named}
