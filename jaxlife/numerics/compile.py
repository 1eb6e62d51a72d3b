"""Compile pure kernels, and run them over batches of lanes of one fixed width."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.numerics import devices, notice
from jaxlife.numerics.arrays import Array, concatenate, take, to_host
from jaxlife.numerics.vector_math import with_vector_math

T = TypeVar("T")
LANES = "lanes"  # the name of the vmapped axis, for a kernel that counts them

# Vector math takes longer to compile, which only arrays of this many entries repay. Chains repay it sooner.
_VECTORISED_SIZE, _VECTORISED_SIZE_IN_CHAINS = 256, 64
_VECTOR_BITS = 512  # the widest registers that a CPU may have


@jax.tree_util.register_static
@dataclass(frozen=True)
class Static(Generic[T]):
    """An argument that is part of the compiled program: another value compiles again."""

    value: T


@functools.cache
def _option(name: str, value: Any) -> dict[str, Any]:
    """The compiler option, or nothing where this XLA does not know it."""
    try:
        jax.jit(lambda x: x, compiler_options={name: value}).lower(0.0).compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return {name: value}


class Effort(Enum):
    """How much compiling a kernel will repay."""

    NONE = auto()  # a few passes over small arrays: a third of the wait, for code half as fast
    LEAST = auto()  # small arrays
    SOME = auto()  # large arrays, a few passes over each
    MOST = auto()  # chains: thousands of passes


def _options(effort: Effort, fits_the_cache: bool) -> dict[str, Any]:
    # The older code generator compiles in half the time, and its code is as fast.
    options = _option("xla_cpu_use_fusion_emitters", False)
    if effort is Effort.NONE:
        options = options | _option("xla_backend_optimization_level", 0)
    if effort in (Effort.SOME, Effort.MOST):
        options = options | _option("xla_cpu_prefer_vector_width", _VECTOR_BITS)
        # A sum that is handed to a library is no longer fused with its terms, and takes twice as long.
        options = options | _option("xla_cpu_experimental_ynn_fusion_type", "")
    if effort is Effort.MOST:
        # Splitting a short sum into a tree of sums takes a fifth of a chain's time.
        passes = ["tree_reduction_rewriter"]
        if fits_the_cache:
            # A study's chunks keep the cores busy, so sharing out each small operation only costs a tenth more.
            passes.append("cpu-parallel-task-assigner")
        options = options | _option("xla_disable_hlo_passes", ",".join(passes))
    return options


def _jit(kernel: Callable[..., Any], effort: Effort, fits_the_cache: bool = False) -> Any:
    def program(*args: Any) -> Any:
        notice.wait.begin()  # this runs only while tracing
        if effort in (Effort.NONE, Effort.LEAST):
            return kernel(*args)
        least_size = _VECTORISED_SIZE_IN_CHAINS if effort is Effort.MOST else _VECTORISED_SIZE
        return with_vector_math(lambda: kernel(*args), least_size)

    program.__name__ = kernel.__name__
    return jax.jit(program, compiler_options=_options(effort, fits_the_cache))


def _call(compiled: Any, *args: Any) -> Any:
    try:
        return compiled(*args)
    finally:
        notice.wait.end()


class Plan(NamedTuple):
    """How lanes are laid out. It must not depend on their number, so that results do not either."""

    width: int  # lanes in one vmap, which runs until its slowest lane ends
    groups: int = 1  # vmaps in one call, one after the other; the empty ones are skipped
    effort: Effort = Effort.LEAST
    stays_on_device: bool = False  # the results

    @property
    def fits_the_cache(self) -> bool:
        """Only a CPU's bulk plans have groups, and they take several lanes only if its cache holds them."""
        return self.groups > 1 and self.width > 1


def for_device(on_cpu: Plan, cost: int) -> Plan:
    """An accelerator takes as many lanes at once as it can hold, if each evaluates a formula `cost` times."""
    device = devices.current()
    return on_cpu._replace(width=device.width(cost), groups=1) if device.is_accelerator else on_cpu


def bulk_plan(cost: int, groups: int = 16, effort: Effort = Effort.SOME) -> Plan:
    """For many lanes. Groups spare a CPU the cost of more calls."""
    return for_device(Plan(devices.CPU.width(cost), groups, effort), cost)


def _program(kernel: Callable[..., Any], plan: Plan) -> Callable[..., Any]:
    def mapped(shared: tuple[Any, ...], lanes: tuple[Any, ...]) -> Any:
        return jax.vmap(lambda lane: kernel(*shared, *lane), axis_name=LANES)(lanes)

    def grouped(shared: tuple[Any, ...], lanes: tuple[Any, ...], count: Array) -> Any:
        if plan.groups == 1:
            return mapped(shared, lanes)
        lanes = jax.tree.map(lambda leaf: leaf.reshape(plan.groups, plan.width, *leaf.shape[1:]), lanes)
        one_group = jax.jit(mapped)  # traced once, for its shapes and for its use
        shapes = jax.eval_shape(one_group, shared, take(lanes, 0))

        def fill(group: Array, results: Any) -> Any:
            new = one_group(shared, take(lanes, group))
            return jax.tree.map(
                lambda old, new: lax.dynamic_update_index_in_dim(old, new, group, 0), results, new
            )

        empty = jax.tree.map(lambda leaf: jnp.zeros((plan.groups, *leaf.shape), leaf.dtype), shapes)
        results = lax.fori_loop(0, (count + plan.width - 1) // plan.width, fill, empty)
        return jax.tree.map(lambda leaf: leaf.reshape(plan.groups * plan.width, *leaf.shape[2:]), results)

    grouped.__name__ = getattr(kernel, "__name__", "kernel")
    return grouped


_compiled: dict[Any, Any] = {}


def run(kernel: Callable[..., T], *args: Any, effort: Effort = Effort.LEAST) -> T:
    """Call a module-level kernel compiled, for NumPy results."""
    if (kernel, effort) not in _compiled:
        _compiled.setdefault((kernel, effort), _jit(kernel, effort))
    return to_host(_call(_compiled[kernel, effort], *args))


def run_lanes(kernel: Callable[..., T], shared: tuple[Any, ...], lanes: tuple[Any, ...], plan: Plan) -> T:
    """`kernel(*shared, *lane)` for each entry on the leading axis of `lanes`.

    The last call is filled with repeats, so one compiled program serves any number of lanes.
    """
    if (kernel, plan) not in _compiled:
        _compiled.setdefault((kernel, plan), _jit(_program(kernel, plan), plan.effort, plan.fits_the_cache))
    count, size = len(jax.tree.leaves(lanes)[0]), plan.width * plan.groups
    results = []
    for start in range(0, count, size):
        stop = min(start + size, count)
        index = slice(start, stop) if stop - start == size else np.minimum(start + np.arange(size), stop - 1)
        batch = _call(_compiled[kernel, plan], shared, take(lanes, index), stop - start)
        results.append(take(batch if plan.stays_on_device else to_host(batch), slice(stop - start)))
    return concatenate(results)
