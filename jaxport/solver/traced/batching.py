"""Lets JAX code of either precision call a float64 function, under `vmap` and on several devices."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
from jax import lax
from jax.custom_batching import custom_vmap
from jax.sharding import AbstractMesh, PartitionSpec, auto_axes, use_abstract_mesh

from jaxport.runtime.devices import full_precision, on_cpu


def in_float64(function: Callable[..., Any], may_shard: bool) -> Callable[..., Any]:
    """Return the function as one step that JAX does not look into. It cannot be differentiated.

    A transformation traces its operations again, and outside `jax.enable_x64()` would make them float32. So `vmap` gets
    a rule of its own, which also lets a CPU solve one member at a time, each for only as long as it needs.
    """
    jitted = jax.jit(function)

    @custom_vmap
    def call(*arguments: object) -> Any:
        with jax.enable_x64(), full_precision():
            return jitted(*arguments)

    @call.def_vmap
    def call_on_batch(size: int, are_batched: list[Any], *arguments: object) -> tuple[Any, Any]:
        leaves, structure = jax.tree.flatten(arguments)
        is_batched = jax.tree.leaves(are_batched)
        on_batch = _over_members(lambda *own: function(*jax.tree.unflatten(structure, own)), is_batched)
        if may_shard:
            on_batch = _over_devices(on_batch, leaves, is_batched, size)
        results = in_float64(on_batch, may_shard=False)(*leaves)
        return results, jax.tree.map(lambda _: True, results)

    return call


def on_any_mesh(function: Callable[..., Any], *arguments: object) -> Any:
    """Call a function of one member of a batch, and tell it by the keyword `may_shard` what to pass to `in_float64`.

    On a mesh with explicit axes each gather would need its own sharding, and `vmap` keeps those axes to itself.
    """
    mesh = _mesh_of(arguments)
    if not mesh.explicit_axes:
        return function(*arguments, may_shard=True)
    with use_abstract_mesh(mesh):
        return auto_axes(partial(function, may_shard=False), out_sharding=PartitionSpec())(*arguments)


def _mesh_of(arguments: object) -> AbstractMesh:
    return max((jax.typeof(leaf).sharding.mesh for leaf in jax.tree.leaves(arguments)), key=lambda mesh: mesh.size)


def _over_members(function: Callable[..., Any], is_batched: list[bool]) -> Callable[..., Any]:
    if not on_cpu():
        return jax.vmap(function, [0 if has_axis else None for has_axis in is_batched])

    def in_turn(*leaves: object) -> Any:
        def of_member(own: list[object]) -> Any:
            return function(*(x if has_axis else shared for x, shared, has_axis in zip(own, leaves, is_batched)))

        return lax.map(of_member, [leaf if has_axis else None for leaf, has_axis in zip(leaves, is_batched)])

    return in_turn


def _over_devices(
    on_batch: Callable[..., Any], leaves: list[Any], is_batched: list[bool], size: int
) -> Callable[..., Any]:
    """Give each device of the arguments' mesh a share of the batch. XLA alone would have all of them run every loop."""
    mesh = _mesh_of(leaves)
    if mesh.size <= 1 or not mesh.are_all_axes_auto or size % mesh.size:
        return on_batch
    by_member = PartitionSpec(mesh.axis_names)
    specs = tuple(by_member if has_axis else PartitionSpec() for has_axis in is_batched)
    return jax.shard_map(on_batch, mesh=mesh, in_specs=specs, out_specs=by_member, check_vma=False)
