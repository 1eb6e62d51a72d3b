"""Derivatives in forward mode, which suits few parameters and lets `where` discard a NaN in its unused branch.

A request for derivatives is one JAX primitive, so that tracing it costs no more than tracing the function. The
interpreter then works out each distinct partial derivative once, and none that is zero (`translation.tangents`). Under
XLA, or any of JAX's transformations, the primitive expands into nested `jvp`s.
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
    """Return the value and the derivatives up to `order`, by nested `jvp`s with all directions in one vmap.

    The program is short, but it also computes the derivatives that are zero, and both of each symmetric pair.
    """
    if order == 0:
        return (function(x),)

    def along(direction: Array) -> tuple[tuple[Array, ...], Array]:
        lower, tangents = jax.jvp(lambda x: _along_all(function, x, order - 1), (x,), (direction,))
        return lower, tangents[-1]

    lower, highest = jax.vmap(along, out_axes=(None, -1))(np.eye(len(x), dtype=x.dtype))
    return (*lower, highest)


def _by_jax(*inputs: Array, jaxpr: Any, order: int) -> list[Array]:
    """Evaluate the primitive in ordinary JAX. The inputs are the jaxpr's constants, and then the point."""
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
    """Return the value of `function` at the vector `x`, and every derivative up to `order`, in one pass.

    Each order adds a last axis of length len(x) to the shape of the value.
    """
    return _expansion(function, x, order)(x)


def expansion(function: Callable[[Scalars], Array], like: Array, order: int) -> Expand:
    """Return a function from a point to the value of `function` and its `derivatives` up to `order`.

    `function` takes the coordinates as a tuple of scalars. It is traced once, for vectors of the shape and type of
    `like`.
    """
    return _expansion(lambda point: function(tuple(point)), like, order)


def with_gradient(expand: Expand) -> Callable[[Array], Array]:
    """Return the scalar function whose value and gradient are given by `expand`, an `expansion` of order 1.

    This is for code that calls `jax.grad` itself, such as NUTS. It then gets the gradient from forward mode.
    """

    @jax.custom_jvp
    def value(point: Array) -> Array:
        return expand(point)[0]

    @value.defjvp
    def _(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        height, gradient = expand(*primals)
        return height, jnp.sum(gradient * tangents[0])

    return value
