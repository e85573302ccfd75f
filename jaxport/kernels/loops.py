"""Loops and branches that depend on the data. An accelerator waits for the host at each test of one."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxport.kernels.slots import Tree
from jaxport.runtime.devices import on_cpu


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
