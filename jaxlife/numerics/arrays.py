"""Array types and the precision guard."""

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
    """Run `function` in double precision. JAX's switch is per thread, so each task needs its own.

    NumPy's floating-point warnings are off inside: a failed lane carries NaN and has a status. It runs
    at once even if the caller is being traced, so a target or a model may use `weibull(...).median()`.
    """

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.enable_x64(True), jax.core.eval_context(), np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return wrapped


def typed_key(words: Array) -> jax.Array:
    """Between kernels a random key travels as plain integers."""
    return jax.random.wrap_key_data(jnp.asarray(words), impl=GENERATOR)


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def library_of(*values: Any) -> Any:
    """NumPy for concrete values, which spares the host a compilation for each operation."""
    return jnp if is_traced(values) else np


def to_host(tree: T) -> T:
    return jax.tree.map(np.asarray, tree)


def take(tree: T, index: Any) -> T:
    """Index the leading axis of every array in `tree`."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def batch_size(tree: Any) -> int:
    """Return the length of the leading axis, which all the arrays in `tree` share."""
    return len(jax.tree.leaves(tree)[0])


def put(tree: T, index: Any, values: T) -> None:
    """Assign along the leading axis of every NumPy array in `tree`."""
    for leaf, value in zip(jax.tree.leaves(tree), jax.tree.leaves(values), strict=True):
        leaf[index] = value


def concatenate(trees: list[T], axis: int = 0) -> T:
    """Arrays that are on a device stay there."""

    def joined(*leaves: Array) -> Array:
        return (jnp if isinstance(leaves[0], jax.Array) else np).concatenate(leaves, axis=axis)

    return jax.tree.map(joined, *trees)


@functools.cache
def reuse_freed_memory() -> None:
    """Keep glibc from handing each NumPy temporary back to the system, only to fault it in again.

    That can take a third of a study's time. glibc keeps blocks up to the largest it has seen freed.
    """
    np.empty(_LARGEST_KEPT_BLOCK, np.uint8)


def power_of_two(size: int, least: int = 1) -> int:
    """The smallest power of two that holds `size`. Padding to it keeps the number of programs small."""
    return max(least, 1 << (max(size, 1) - 1).bit_length())
