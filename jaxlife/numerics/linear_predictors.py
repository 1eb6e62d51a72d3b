"""Derivatives of a sum over rows, each of which depends on many coefficients through a few linear predictors.

A regression's log-likelihood is such a sum. Autodiff in the coefficients would take a pass over the rows for each pair
of them. Here each row's term l is differentiated only in its predictors eta_k = x_k' beta_k, and the chain rule is
applied by matrix products with the design. For example, the Hessian has the blocks

    d2 / (d beta_j d beta_k') = sum over the rows of x_j x_k' d2 l / (d eta_j d eta_k).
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

# With at most this many columns, a plain sum of products is quicker than a matrix product.
_MOST_FUSED = 4


class Taylor(NamedTuple):
    """A Taylor polynomial, which is called to evaluate it at a point.

    `tensors` holds the value, the gradient, the Hessian and so on at `centre`.
    """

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
    """Return consecutive slices with these widths."""
    return [slice(end - width, end) for width, end in zip(widths, np.cumsum(widths), strict=True)]


def predictors(widths: Sequence[int], design: Array, coefficients: Array) -> Scalars:
    """Return the linear predictors. Each has one entry for each row, or is a scalar if it has no covariates.

    Predictor k has an intercept and `widths[k]` covariates. `design` has shape (sum(widths), rows), with the covariates
    of each predictor in turn. `coefficients` has the intercept and then the slopes of each in turn.
    """
    found = []
    for own, columns in zip(_parts([1 + width for width in widths]), _parts(widths), strict=True):
        constant, slopes, x = coefficients[own.start], coefficients[own][1:], design[columns]
        if len(x) > _MOST_FUSED:
            found.append(constant + slopes @ x)
        else:
            found.append(sum((slope * column for slope, column in zip(slopes, x, strict=True)), constant))
    return tuple(found)


def _contracted(weight: Array, factors: Sequence[Array]) -> Array:
    """Return the sum over the rows of `weight` times the outer product of the factors, each (columns, rows)."""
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
    """Return the sum of `of_row(row, its predictors)`, and its derivatives in the coefficients up to `order`.

    `rows` is a pytree with the rows on its leading axis. `widths`, `design` and `coefficients` are as for `predictors`.
    The derivative of order r has r axes, each as long as `coefficients`.
    """
    at = predictors(widths, design, coefficients)
    axes = tuple(0 if jnp.ndim(predictor) else None for predictor in at)

    def shifted(shift: Array) -> Array:
        """Return each row's term after adding `shift[k]` to predictor k in every row.

        No row depends on another, so the derivatives in `shift` are every row's derivatives in its own predictors.
        """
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
