"""Lays the runs of a batch out over this host's devices, and compiles functions of one run for all of them."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Compiled

from jaxport.kernels.slots import Tree
from jaxport.kernels.task import Task
from jaxport.runtime.compiling import Meter, compiled

_BY_RUN, _SHARED = PartitionSpec("runs"), PartitionSpec()
# XLA would compile a lone run differently, and its rounding would then depend on the size of the batch.
_LEAST_ROWS_ON_A_DEVICE = 2


def one_run_at_a_time() -> bool:
    """A CPU core is fastest with one run in its cache; an accelerator wants them all at once."""
    return jax.default_backend() == "cpu"


class Placement:
    """Runs are dealt to the devices in turn. Every device gets as many rows, and the spare ones idle."""

    def __init__(self, runs: int) -> None:
        self._mesh = Mesh(np.array(jax.local_devices()[:runs]), ("runs",))
        devices, run = self._mesh.size, np.arange(runs)
        self.rows_on_a_device = max(_LEAST_ROWS_ON_A_DEVICE, -(-runs // devices))
        self._row_of_run = run % devices * self.rows_on_a_device + run // devices
        self._run_of_row = np.zeros(devices * self.rows_on_a_device, int)
        self._run_of_row[self._row_of_run] = run

    def scattered(self, by_run: Tree) -> Tree:
        """Host arrays with a row for each run, on the devices."""
        padded = jax.tree.map(lambda leaf: leaf[self._run_of_row], by_run)
        return jax.device_put(padded, NamedSharding(self._mesh, _BY_RUN))

    def gathered(self, by_row: object) -> Any:
        """The reverse: the same pytree as NumPy arrays, without the spare rows."""
        return jax.tree.map(lambda leaf: np.asarray(leaf)[self._row_of_run], by_row)

    def replicated(self, tree: Tree) -> Tree:
        return jax.device_put(tree, NamedSharding(self._mesh, _SHARED))

    def spans(self, first: int, end: int) -> Array:
        """The generations that each row is to run. A spare row gets none."""
        spans = np.zeros((len(self._run_of_row), 2), np.int32)
        spans[self._row_of_run] = first, end
        return jax.device_put(spans, NamedSharding(self._mesh, _BY_RUN))

    def compile(
        self, meter: Meter, identity: Hashable, one_run: Callable[..., Any], task: Task, *rows: object, quickly: bool
    ) -> Compiled:
        """`one_run(task, *row)` for all rows."""

        def on_one_device(task: Task, *rows: object) -> Any:
            if one_run_at_a_time():
                return lax.map(lambda row: one_run(task, *row), rows)
            return jax.vmap(partial(one_run, task))(*rows)

        specs = (_SHARED, *(_BY_RUN for _ in rows))
        whole = jax.shard_map(on_one_device, mesh=self._mesh, in_specs=specs, out_specs=_BY_RUN, check_vma=False)
        return compiled(meter, (identity, self._mesh, one_run_at_a_time()), whole, task, *rows, quickly=quickly)

    def shapes_of(self, function: Callable[..., Any], *arguments: object) -> Any:
        """Traced under the mesh, as it will be for compiling, so that one trace serves both."""
        on_mesh = jax.shard_map(function, mesh=self._mesh, in_specs=_SHARED, out_specs=_SHARED, check_vma=False)
        return jax.eval_shape(on_mesh, *arguments)
