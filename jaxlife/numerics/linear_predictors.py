"""Derivatives of a sum over rows, each of which depends on many coefficients through a few linear predictors.

Autodiff in the coefficients would take a pass over the rows for each pair of them. Here it differentiates one row in
its predictors, and the design carries the result over by matrix products.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.numerics.arrays import Array, Scalars, library_of
from jaxlife.numerics.jaxpr.derivatives import derivatives

_MOST_FUSED = 4  # columns for which a plain sum beats a call to a matrix product


class Taylor(NamedTuple):
    """A polynomial, from the value and the derivatives at its centre."""

    centre: Array
    tensors: tuple[Array, ...]

    def __call__(self, point: Array) -> Array:
        step, total = point - self.centre, self.tensors[0]
        for order, tensor in enumerate(self.tensors[1:], 1):
            for _ in range(order):
                tensor = tensor @ step
            total = total + tensor / math.factorial(order)
        return total


def _parts(widths: Sequence[int]) -> list[slice]:
    return [slice(end - width, end) for width, end in zip(widths, np.cumsum(widths), strict=True)]


def predictors(widths: Sequence[int], design: Array, coefficients: Array) -> Scalars:
    """Predictor k has a constant and `widths[k]` columns. The design has them all on its first axis, rows last."""
    found = []
    for own, columns in zip(_parts([1 + width for width in widths]), _parts(widths), strict=True):
        constant, slopes, x = coefficients[own.start], coefficients[own][1:], design[columns]
        if len(x) > _MOST_FUSED:
            found.append(constant + slopes @ x)
        else:
            found.append(sum((slope * column for slope, column in zip(slopes, x, strict=True)), constant))
    return tuple(found)


def _contracted(weight: Array, factors: Sequence[Array]) -> Array:
    """The sum over the rows of `weight` times the outer product of the factors' columns."""
    for factor in factors[:-1]:
        weight = weight[..., None, :] * factor
    if not factors:
        return jnp.sum(weight)
    if len(factors[-1]) > _MOST_FUSED:
        return weight @ factors[-1].T
    return jnp.sum(weight[..., None, :] * factors[-1], axis=-1)


def summed_derivatives(
    of_row: Callable[[Any, Scalars], Array],
    rows: Any,
    widths: Sequence[int],
    design: Array,
    coefficients: Array,
    order: int,
) -> tuple[Array, ...]:
    """The sum of `of_row(row, its predictors)`, and its derivatives in the coefficients up to `order`."""
    at = predictors(widths, design, coefficients)
    axes = tuple(0 if jnp.ndim(predictor) else None for predictor in at)

    def shifted(shift: Array) -> Array:
        """No row depends on another, so one shift of each predictor in all the rows gives every row's derivatives."""
        return jax.vmap(of_row, (0, axes))(rows, tuple(x + step for x, step in zip(at, shift, strict=True)))

    partials = {
        key: tensor[:, *key]  # type: ignore[arg-type]
        for rank, tensor in enumerate(derivatives(shifted, jnp.zeros(len(at)), order))
        for key in itertools.combinations_with_replacement(range(len(at)), rank)
    }
    ones = library_of(design).ones((1, design.shape[-1]))
    columns = [jnp.concatenate([ones, design[part]]) for part in _parts(widths)]
    blocks = {key: _contracted(partial, [columns[k] for k in key]) for key, partial in partials.items()}

    def tensor(rank: int, key: tuple[int, ...] = ()) -> Array:
        if len(key) < rank:
            return jnp.concatenate([tensor(rank, (*key, k)) for k in range(len(widths))], axis=len(key))
        return jnp.transpose(blocks[tuple(sorted(key))], np.argsort(np.argsort(key, kind="stable")).tolist())

    return tuple(map(tensor, range(order + 1)))
