"""Run pure kernels, once or for each lane of a batch.

On a CPU a kernel is traced for one lane and handed to the `interpreter`, so nothing waits for a compiler. XLA
compiles it, with the lanes in a vmap, for an accelerator, or if it has an operation that the interpreter lacks.
"""

import functools
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import numpy as np

from jaxlife.numerics.arrays import concatenate, take, to_host
from jaxlife.numerics.interpreter.machine import machine
from jaxlife.numerics.once import Once
from jaxlife.numerics.runtime import compile_notice, devices
from jaxlife.numerics.runtime.executable import Executable

T = TypeVar("T")
LANES = "lanes"  # the name of the vmapped axis, for a kernel that counts them on an accelerator

# The latest are kept, so that memory stays level however many families a process makes.
_KEPT_INTERPRETED, _KEPT_COMPILED = 512, 32


@jax.tree_util.register_static
@dataclass(frozen=True)
class Static(Generic[T]):
    """An argument that is part of the program: for another value the kernel is traced again."""

    value: T


class LaneLayout(NamedTuple):
    """How XLA lays lanes out. It must not depend on their number, so that results do not either."""

    width: int  # lanes in one vmap, which runs until its slowest lane ends
    stays_on_device: bool = False  # the results
    is_compiled: bool = False  # even on a CPU


def bulk_plan(cost: int) -> LaneLayout:
    """For many lanes, each of which evaluates a formula about `cost` times."""
    return LaneLayout(devices.current().width(cost))


def for_each(function: Callable[[Any], T], inputs: Any) -> T:
    """Within a kernel, `vmap` for a function whose own arrays are long enough to keep a CPU busy."""
    return jax.vmap(function)(inputs) if devices.current().is_accelerator else jax.lax.map(function, inputs)


@functools.cache
def _compiler_options() -> dict[str, Any]:
    """XLA's older code generator for CPUs compiles in half the time. Not every version has it."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda x: x, compiler_options=options).lower(0.0).compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return options


def _jit(kernel: Callable[..., Any], has_lanes: bool) -> Any:
    def program(shared: tuple[Any, ...], lanes: tuple[Any, ...]) -> Any:
        compile_notice.wait.begin()  # this runs only while tracing
        if not has_lanes:
            return kernel(*shared)
        return jax.vmap(lambda lane: kernel(*shared, *lane), axis_name=LANES)(lanes)

    program.__name__ = getattr(kernel, "__name__", "kernel")
    return jax.jit(program, compiler_options=_compiler_options())


def _call(compiled: Any, *args: Any) -> Any:
    try:
        return compiled(*args)
    finally:
        compile_notice.wait.end()


class _Interpreted(NamedTuple):
    executable: Executable
    results: Any  # their structure


def _interpret(
    kernel: Callable[..., Any], shared: tuple[Any, ...], lanes: tuple[Any, ...]
) -> _Interpreted | None:
    """None if XLA must take the kernel."""
    machine()
    lane = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), lanes)
    # JAX's caches would keep the kernel's trace, and the families in its arguments, long after their last use. So
    # they are shown only a new function of plain arrays.
    leaves, structure = jax.tree.flatten((*shared, *lane))

    def of_leaves(*leaves: Any) -> Any:
        return kernel(*jax.tree.unflatten(structure, leaves))

    program, shapes = jax.make_jaxpr(of_leaves, return_shape=True)(*leaves)
    try:
        return _Interpreted(Executable(program, len(jax.tree.leaves(shared))), jax.tree.structure(shapes))
    except Exception:  # which a later version of JAX may cause in ways that cannot be foreseen
        logging.getLogger("jaxlife").debug("XLA compiles %s.", kernel, exc_info=True)
        return None


def _kind(leaf: Any) -> Any:
    return (leaf.shape, leaf.dtype) if hasattr(leaf, "dtype") else type(leaf)


_interpreted: Once[_Interpreted | None] = Once(_KEPT_INTERPRETED)
_compiled: Once[Any] = Once(_KEPT_COMPILED)


def _run(kernel: Callable[..., T], shared: tuple[Any, ...], lanes: tuple[Any, ...], plan: LaneLayout) -> T:
    """Without lanes, the results have no axis for them."""
    (common, common_tree), (own, own_tree) = jax.tree.flatten(shared), jax.tree.flatten(lanes)
    kinds = (*map(_kind, common), *((leaf.shape[1:], leaf.dtype) for leaf in own))
    key = kernel, common_tree, own_tree, kinds, jax.config.jax_enable_x64  # type: ignore[attr-defined]
    if not (plan.is_compiled or devices.current().is_accelerator):
        interpreted = _interpreted.get(key, lambda: _interpret(kernel, shared, lanes))
        if interpreted is not None:
            results = interpreted.executable(common, own, len(own[0]) if own else 1)
            return interpreted.results.unflatten(results if own else [result[0, ...] for result in results])
    compiled = _compiled.get((key, plan.width), lambda: _jit(kernel, bool(own)))
    return _in_batches(compiled, shared, lanes, plan) if own else to_host(_call(compiled, shared, lanes))


def _in_batches(compiled: Any, shared: tuple[Any, ...], lanes: Sequence[Any], plan: LaneLayout) -> Any:
    """The last batch is filled with repeats, so one compiled program serves any number of lanes."""
    count, size, results = len(jax.tree.leaves(lanes)[0]), plan.width, []
    for start in range(0, count, size):
        stop = min(start + size, count)
        index = slice(start, stop) if stop - start == size else np.minimum(start + np.arange(size), stop - 1)
        batch = _call(compiled, shared, take(lanes, index))
        results.append(take(batch if plan.stays_on_device else to_host(batch), slice(stop - start)))
    return concatenate(results)


def run(kernel: Callable[..., T], *args: Any) -> T:
    """Call a module-level kernel, for NumPy results."""
    return _run(kernel, args, (), LaneLayout(1))


def run_lanes(
    kernel: Callable[..., T], shared: tuple[Any, ...], lanes: tuple[Any, ...], plan: LaneLayout
) -> T:
    """`kernel(*shared, *lane)` for each entry on the leading axis of `lanes`."""
    return _run(kernel, shared, lanes, plan)
