"""Derivatives in forward mode, which suits few parameters and lets `where` discard a NaN.

A request for derivatives is one JAX primitive, so that tracing it costs no more than tracing the function. The
interpreter then works out each partial derivative by itself. Anywhere else the primitive stands for `_along_all`.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.numerics.arrays import Array, Scalars
from jaxlife.numerics.jaxpr.flatten import recorded, traced
from jaxlife.numerics.jaxpr.primitives import check_types, new_primitive

Expand = Callable[[Array], tuple[Array, ...]]  # a point -> the value and the derivatives there


def _along_all(function: Callable[[Array], Array], x: Array, order: int) -> tuple[Array, ...]:
    """All directions in one vmap: a short program, which also computes the zeros and both of each pair."""
    if order == 0:
        return (function(x),)

    def along(direction: Array) -> tuple[tuple[Array, ...], Array]:
        lower, tangents = jax.jvp(lambda x: _along_all(function, x, order - 1), (x,), (direction,))
        return lower, tangents[-1]

    lower, highest = jax.vmap(along, out_axes=(None, -1))(np.eye(len(x), dtype=x.dtype))
    return (*lower, highest)


def _by_jax(*inputs: Array, jaxpr: Any, order: int) -> list[Array]:
    """The inputs of the jaxpr are its constants, and then the point."""
    *constants, point = inputs
    function = traced(lambda x: jax.core.eval_jaxpr(jaxpr, [], *constants, x)[0], point)
    return list(_along_all(function, point, order))


def _shapes(*inputs: Any, jaxpr: Any, order: int) -> list[Any]:
    check_types(jaxpr.invars, inputs)
    value = jaxpr.outvars[0].aval
    shapes = (value.shape + inputs[-1].shape * rank for rank in range(order + 1))
    return [jax.core.ShapedArray(shape, value.dtype) for shape in shapes]


_DERIVATIVES = new_primitive("derivatives", _by_jax, _shapes)


def _expansion(function: Callable[[Array], Array], like: Array, order: int) -> Expand:
    program = recorded(function, like)
    return lambda point: tuple(_DERIVATIVES.bind(*program.constants, point, jaxpr=program.jaxpr, order=order))


def derivatives(function: Callable[[Array], Array], x: Array, order: int) -> tuple[Array, ...]:
    """The value and every derivative up to `order` in one pass. Each adds a last axis of len(x)."""
    return _expansion(function, x, order)(x)


def expansion(function: Callable[[Scalars], Array], like: Array, order: int) -> Expand:
    """`derivatives` as a function of the point, for a function that takes the coordinates apart."""
    return _expansion(lambda point: function(tuple(point)), like, order)


def with_gradient(expand: Expand) -> Callable[[Array], Array]:
    """From an `expansion` of order 1: the function, for code that differentiates it by itself."""

    @jax.custom_jvp
    def value(point: Array) -> Array:
        return expand(point)[0]

    @value.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        height, gradient = expand(*primals)
        return height, jnp.sum(gradient * tangents[0])

    return value
