"""Derivatives in forward mode, which suits few parameters and lets `where` discard a NaN."""

from collections.abc import Callable

import jax
import numpy as np

from jaxlife.numerics.arrays import Array


def derivatives(function: Callable[[Array], Array], x: Array, order: int) -> tuple[Array, ...]:
    """The value and every derivative up to `order` in one pass. Each adds a last axis of len(x)."""
    if order == 0:
        return (function(x),)

    def along(direction: Array) -> tuple[tuple[Array, ...], Array]:
        lower, tangents = jax.jvp(lambda x: derivatives(function, x, order - 1), (x,), (direction,))
        return lower, tangents[-1]

    lower, highest = jax.vmap(along, out_axes=(None, -1))(np.eye(len(x), dtype=x.dtype))
    return (*lower, highest)
