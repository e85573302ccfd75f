"""Loops and branches that depend on the data. An accelerator waits for the host at each test of one."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.flatten_util import ravel_pytree

from jaxport.kernels.slots import Tree
from jaxport.runtime.devices import on_cpu

# From this many elements on, XLA hands a reduction to a library, which a single kernel cannot call.
LIBRARY_REDUCTION = 4096
# The attributes of a single kernel are XLA's own and undocumented. Without them, code is slower but no less right.
_NEWEST_TRIED_JAX = (0, 12)


def repeat_while(goes_on: Callable[[Tree], Array], turn: Callable[[Tree], Tree], state: Tree, at_once: int) -> Tree:
    """Do as `lax.while_loop` does.

    An accelerator takes `at_once` turns between tests, and discards those that were not due.
    """
    if on_cpu():
        return lax.while_loop(goes_on, turn, state)

    def turn_if_due(_: int, state: Tree) -> Tree:
        return jax.tree.map(partial(jnp.where, goes_on(state)), turn(state), state)

    return lax.while_loop(goes_on, partial(lax.fori_loop, 0, at_once, turn_if_due), state)


def skip_unless(is_needed: Array, change: Callable[[Tree], Tree], state: Tree) -> Tree:
    """Apply `change` to the state, which it must leave as it is when it is not needed. A CPU then skips it."""
    return lax.cond(is_needed, change, lambda same: same, state) if on_cpu() else change(state)


def as_one_kernel(function: Callable[..., Tree], *arguments: object, largest_reduction: int) -> Tree:
    """Call a function from inside a loop, and have a CPU compile it and its own loops into one piece of machine code.

    XLA otherwise dispatches each operation of each turn, which takes several times as long as the arithmetic. It marks
    the smallest loops with these attributes by itself. The function may not sort, scatter or multiply matrices, and
    `largest_reduction` is the most elements that it reduces at once. Some argument must change from turn to turn.
    """
    if not on_cpu() or largest_reduction >= LIBRARY_REDUCTION or jax.__version_info__[:2] > _NEWEST_TRIED_JAX:
        return function(*arguments)
    # XLA aborts if such a call is passed a constant, which one vector of all the arguments cannot be.
    flat, unflatten = ravel_pytree(arguments)
    result = jax.jit(lambda flat: function(*unflatten(flat)))(flat)
    first, *others = jax.tree.leaves(result)
    marked = set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false")
    return jax.tree.unflatten(jax.tree.structure(result), [marked, *others])


def argmin(values: Array) -> Array:
    """Return the first place of the least value, or the last place if any is NaN.

    `jnp.argmin` cannot be compiled for float64 once the `jax.enable_x64()` that it was traced in has ended.
    """
    places = jnp.arange(len(values), dtype=jnp.int32)
    return jnp.where(values == values.min(), places, len(values) - 1).min()


def argmax(values: Array) -> Array:
    return argmin(-values)
