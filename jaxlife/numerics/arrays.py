"""Array types, helpers for pytrees of arrays, and the guard that turns on double precision.

jaxlife computes in two places. Kernels are traced by JAX, and the code between them runs in NumPy, on the *host*. The
aliases here say which of the two an array belongs to. A batch is a pytree whose arrays share their leading axis, which
`take`, `put` and `concatenate` index and join.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

HostArray: TypeAlias = NDArray[Any]
"""A NumPy array: what kernels hand back, and what the code between them works on."""
Array: TypeAlias = jax.Array | HostArray
"""What a kernel computes with: a tracer, or a NumPy constant."""
Numeric: TypeAlias = Array | float
"""An array, or a plain number in its place."""
Params: TypeAlias = Mapping[str, Numeric]
"""Parameter values by name."""
Index: TypeAlias = HostArray | slice
"""Some entries of a batch."""
Scalars: TypeAlias = tuple[Array, ...]
"""The coordinates of a point, held apart so that autodiff can tell which of them a term depends on."""

TINY = 1e-300  # keeps a divisor or the argument of a log from 0, and its reciprocal is still finite
GENERATOR = "threefry2x32"  # named wherever a key is made, so that JAX's default cannot change the draws
_LARGEST_KEPT_BLOCK = 31 << 20  # bytes: just under the 32 MB up to which glibc will keep freed blocks

P = ParamSpec("P")
T = TypeVar("T")


def in_float64(function: Callable[P, T]) -> Callable[P, T]:
    """Return a version of `function` that runs eagerly in double precision.

    JAX's precision switch is per thread, so each task in a pool needs this wrapper of its own. NumPy's floating-point
    warnings are off inside, because a failed lane carries NaN and reports that by its status. The function runs at once
    even if its caller is being traced, so a target or a model may use `weibull(...).median()`.
    """

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.enable_x64(True), jax.core.eval_context(), np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return wrapped


def typed_key(words: Array) -> jax.Array:
    """Return the JAX random key with these raw words. Between kernels, a key is held as plain integers."""
    return jax.random.wrap_key_data(jnp.asarray(words), impl=GENERATOR)


def is_traced(tree: Any) -> bool:
    """Return whether any leaf of `tree` is a JAX tracer, and so has no concrete value."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def library_of(*values: Any) -> Any:
    """Return `jax.numpy` if any of the values is traced, and `numpy` otherwise.

    On concrete values JAX would compile each operation separately, which NumPy avoids.
    """
    return jnp if is_traced(values) else np


def to_host(tree: T) -> T:
    """Return `tree` with every leaf converted to a NumPy array."""
    return jax.tree.map(np.asarray, tree)


def take(tree: T, index: Any) -> T:
    """Index the leading axis of every array in `tree`."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def batch_size(tree: Any) -> int:
    """Return the length of the leading axis, which all the arrays in `tree` share."""
    return len(jax.tree.leaves(tree)[0])


def put(tree: T, index: Any, values: T) -> None:
    """Assign `values` in place, at `index` on the leading axis of every NumPy array in `tree`."""
    for leaf, value in zip(jax.tree.leaves(tree), jax.tree.leaves(values), strict=True):
        leaf[index] = value


def concatenate(trees: list[T], axis: int = 0) -> T:
    """Concatenate pytrees of the same structure, leaf by leaf. Arrays that are on a device stay there."""

    def joined(*leaves: Array) -> Array:
        return (jnp if isinstance(leaves[0], jax.Array) else np).concatenate(leaves, axis=axis)

    return jax.tree.map(joined, *trees)


@functools.cache
def reuse_freed_memory() -> None:
    """Keep glibc from handing each NumPy temporary back to the system, only to fault it in again.

    Those page faults can take a third of a study's time. glibc keeps freed blocks up to the largest size that it has
    seen freed, so this allocates one large block and frees it.
    """
    np.empty(_LARGEST_KEPT_BLOCK, np.uint8)


def power_of_two(size: int, least: int = 1) -> int:
    """Return the smallest power of two that is at least `size`, or `least` if that is larger.

    Each new array shape needs a new program, so padding to this length keeps the number of programs small.
    """
    return max(least, 1 << (max(size, 1) - 1).bit_length())
