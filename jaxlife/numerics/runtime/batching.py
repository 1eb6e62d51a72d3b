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

from jaxlife.numerics.arrays import batch_size, concatenate, take, to_host
from jaxlife.numerics.interpreter.machine import machine
from jaxlife.numerics.jaxpr.translation.kernel import TracedKernel
from jaxlife.numerics.once import Once
from jaxlife.numerics.runtime import compile_notice, devices
from jaxlife.numerics.runtime.executable import Executable

T = TypeVar("T")
# The name of the vmapped axis. On an accelerator, a kernel can sum over it to count the lanes that are still running.
LANES = "lanes"

# Only the most recently used programs are kept, so that memory is bounded however many families a process makes.
_KEPT_INTERPRETED, _KEPT_COMPILED = 512, 32


@jax.tree_util.register_static
@dataclass(frozen=True)
class Static(Generic[T]):
    """A wrapper that makes a kernel's argument part of the program, like one of `jit`'s static arguments.

    The value must be hashable. For another value the kernel is traced again.
    """

    value: T


class LaneLayout(NamedTuple):
    """How a batch of lanes is run if XLA runs it.

    The layout must not depend on the number of lanes, or a lane's result could depend on the size of its batch.
    """

    width: int  # lanes in one vmap, which runs until its slowest lane ends
    stays_on_device: bool = False  # whether the results are left as JAX arrays, and not copied to NumPy
    is_compiled: bool = False  # whether XLA compiles the kernel even on a CPU


def bulk_layout(cost: int) -> LaneLayout:
    """Return the layout for many lanes on the present device, if each evaluates a formula about `cost` times."""
    return LaneLayout(devices.current().width(cost))


def for_each(function: Callable[[Any], T], inputs: Any) -> T:
    """Map `function` over the leading axis of `inputs`, within a kernel.

    This is `vmap` on an accelerator and a loop on a CPU. It suits a function whose own arrays are long enough to keep a
    CPU busy.
    """
    return jax.vmap(function)(inputs) if devices.current().is_accelerator else jax.lax.map(function, inputs)


@functools.cache
def _compiler_options() -> dict[str, Any]:
    """Return the options for XLA's older CPU code generator, which compiles in half the time, if this XLA has it."""
    options = {"xla_cpu_use_fusion_emitters": False}
    try:
        jax.jit(lambda x: x, compiler_options=options).lower(0.0).compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return options


def _jit(kernel: Callable[..., Any], has_lanes: bool) -> Any:
    """Return the kernel as a jitted function of (shared, lanes), vmapped over the lanes if it has any."""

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
    results: Any  # the pytree structure of the kernel's results


def _interpret(
    kernel: Callable[..., Any], shared: tuple[Any, ...], lanes: tuple[Any, ...]
) -> _Interpreted | None:
    """Trace the kernel for one lane and translate it for the interpreter. Return None if XLA must run it instead."""
    machine()  # starts compiling the interpreter in another thread, while this one traces
    lane = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), lanes)
    # JAX's caches would keep the kernel's trace, and the families in its arguments, long after their last use. So
    # they are shown only a new function of plain arrays.
    leaves, structure = jax.tree.flatten((*shared, *lane))

    def of_leaves(*leaves: Any) -> Any:
        return kernel(*jax.tree.unflatten(structure, leaves))

    program = TracedKernel(of_leaves, *leaves)
    try:
        return _Interpreted(Executable(program, len(jax.tree.leaves(shared))), program.structure)
    except Exception:
        # Any failure falls back on XLA, since a later version of JAX may break the translation in unforeseen ways.
        logging.getLogger("jaxlife").debug("XLA compiles %s.", kernel, exc_info=True)
        return None


def _kind(leaf: Any) -> Any:
    """Return what a program depends on in this argument: its shape and dtype, or the type of a Python number."""
    return (leaf.shape, leaf.dtype) if hasattr(leaf, "dtype") else type(leaf)


_interpreted: Once[_Interpreted | None] = Once(_KEPT_INTERPRETED)
_compiled: Once[Any] = Once(_KEPT_COMPILED)


def _run(kernel: Callable[..., T], shared: tuple[Any, ...], lanes: tuple[Any, ...], layout: LaneLayout) -> T:
    """Run the kernel's cached program, making it if need be. If `lanes` is empty, the results have no lane axis."""
    (common, common_tree), (own, own_tree) = jax.tree.flatten(shared), jax.tree.flatten(lanes)
    kinds = (*map(_kind, common), *((leaf.shape[1:], leaf.dtype) for leaf in own))
    key = kernel, common_tree, own_tree, kinds, jax.config.jax_enable_x64  # type: ignore[attr-defined]
    if not (layout.is_compiled or devices.current().is_accelerator):
        interpreted = _interpreted.get(key, lambda: _interpret(kernel, shared, lanes))
        if interpreted is not None:
            results = interpreted.executable(common, own, len(own[0]) if own else 1)
            return interpreted.results.unflatten(results if own else [result[0, ...] for result in results])
    compiled = _compiled.get((key, layout.width), lambda: _jit(kernel, bool(own)))
    return _in_batches(compiled, shared, lanes, layout) if own else to_host(_call(compiled, shared, lanes))


def _in_batches(compiled: Any, shared: tuple[Any, ...], lanes: Sequence[Any], layout: LaneLayout) -> Any:
    """Run a jitted kernel on `layout.width` lanes at a time.

    The last batch is padded with repeats of the last lane, so one compiled program serves any number of lanes.
    """
    count, size, results = len(jax.tree.leaves(lanes)[0]), layout.width, []
    for start in range(0, count, size):
        stop = min(start + size, count)
        index = slice(start, stop) if stop - start == size else np.minimum(start + np.arange(size), stop - 1)
        batch = _call(compiled, shared, take(lanes, index))
        results.append(take(batch if layout.stays_on_device else to_host(batch), slice(stop - start)))
    return concatenate(results)


def run(kernel: Callable[..., T], *args: Any) -> T:
    """Return `kernel(*args)` as NumPy arrays.

    Programs are cached by the kernel's identity, so it should be a module-level function and not a closure.
    """
    return _run(kernel, args, (), LaneLayout(1))


def run_lanes(
    kernel: Callable[..., T], shared: tuple[Any, ...], lanes: tuple[Any, ...], layout: LaneLayout
) -> T:
    """Return `kernel(*shared, *lane)` for each lane, stacked on a leading axis.

    `shared` holds the arguments that are the same in every lane. Every array in `lanes` has the lanes on its leading
    axis. The results are NumPy arrays, unless XLA runs the kernel and `layout` keeps them on the device. As for `run`,
    the kernel should be a module-level function.
    """
    return _run(kernel, shared, lanes, layout)


def run_once(function: Callable[..., T], lanes: tuple[Any, ...]) -> T:
    """Return `function(*lane)` for each lane, without keeping its program. The function need not be at module level."""
    count = batch_size(lanes)
    if not devices.current().is_accelerator and (interpreted := _interpret(function, (), lanes)):
        return interpreted.results.unflatten(interpreted.executable([], jax.tree.leaves(lanes), count))
    return _in_batches(_jit(function, has_lanes=True), (), lanes, LaneLayout(count))
