"""Lays the runs of a batch out over this host's devices, and compiles functions of one run for all of them."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Compiled

from jaxport.kernels.slots import Tree
from jaxport.runtime.clock import Clock
from jaxport.runtime.compiling import compiled
from jaxport.runtime.devices import devices_in_use, on_cpu

_BY_RUN = PartitionSpec("runs")
_SHARED = PartitionSpec()
# XLA would compile a lone run differently, and its rounding would then depend on the size of the batch.
_LEAST_ROWS_ON_A_DEVICE = 2


class Span(NamedTuple):
    """The generations from `first` up to `end`."""

    first: Array
    end: Array


def over_runs(one_run: Callable[..., Any], *rows: object) -> Any:
    """A CPU core is fastest with one run in its cache; an accelerator wants them all at once."""
    if on_cpu():
        return lax.map(lambda row: one_run(*row), rows)
    # With bounds for each run, every turn of a loop would select between the old state and the new.
    common = [Span(row.first.max(), row.end.max()) if isinstance(row, Span) else row for row in rows]
    return jax.vmap(one_run, [None if isinstance(row, Span) else 0 for row in rows])(*common)


class Placement:
    """Runs are dealt to the devices in turn. Every device gets as many rows, and the spare ones idle.

    Batches with the same `room` share their compiled code.
    """

    def __init__(self, runs: int, room: int) -> None:
        self._mesh = Mesh(np.array(devices_in_use()[:room]), ("runs",))
        self.devices = self._mesh.size
        run = np.arange(runs)
        self.rows_on_a_device = max(_LEAST_ROWS_ON_A_DEVICE, -(-room // self.devices))
        self._row_of_run = run % self.devices * self.rows_on_a_device + run // self.devices
        self._run_of_row = np.zeros(self.devices * self.rows_on_a_device, int)
        self._run_of_row[self._row_of_run] = run

    def scattered(self, by_run: Tree) -> Tree:
        """Put host arrays with a row for each run on the devices."""
        padded = jax.tree.map(lambda leaf: leaf[self._run_of_row], by_run)
        return jax.device_put(padded, NamedSharding(self._mesh, _BY_RUN))

    def gathered(self, by_row: object) -> Any:
        """Fetch a scattered pytree as NumPy arrays, without the spare rows."""
        return jax.tree.map(lambda leaf: np.asarray(leaf)[self._row_of_run], by_row)

    def replicated(self, tree: Tree) -> Tree:
        return jax.device_put(tree, NamedSharding(self._mesh, _SHARED))

    def stand_in(self, of_one_run: Tree) -> Tree:
        """Return the shapes and sharding of such scattered arrays, which compile with no memory taken."""
        rows = len(self._run_of_row)
        sharding = NamedSharding(self._mesh, _BY_RUN)
        return jax.tree.map(lambda x: jax.ShapeDtypeStruct((rows, *x.shape), x.dtype, sharding=sharding), of_one_run)

    def spans(self, first: int, end: int) -> Span:
        """Return the generations that each row is to run. A spare row gets none."""
        is_run = np.zeros(len(self._run_of_row), np.int32)
        is_run[self._row_of_run] = 1
        bounds = np.int32(first) * is_run, np.int32(end) * is_run
        return Span(*jax.device_put(bounds, NamedSharding(self._mesh, _BY_RUN)))

    def compile(
        self,
        clock: Clock,
        identity: Hashable,
        one_run: Callable[..., Any],
        shared: object,
        *rows: object,
        quickly: bool,
    ) -> Compiled:
        """Compile `one_run(shared, *row)` for all rows."""

        def on_one_device(shared: object, *rows: object) -> Any:
            return over_runs(lambda *row: one_run(shared, *row), *rows)

        specs = (_SHARED, *(_BY_RUN for _ in rows))
        whole = jax.shard_map(on_one_device, mesh=self._mesh, in_specs=specs, out_specs=_BY_RUN, check_vma=False)
        return compiled(clock, (identity, self._mesh), whole, shared, *rows, quickly=quickly)

    def shapes_of(self, function: Callable[..., Any], *arguments: object) -> Any:
        """Trace the shapes under the mesh, as compiling will, so that one trace serves both."""
        on_mesh = jax.shard_map(function, mesh=self._mesh, in_specs=_SHARED, out_specs=_SHARED, check_vma=False)
        return jax.eval_shape(on_mesh, *arguments)
