"""The rules for JAX's sums, extremes, matrix products and sorting.

The instructions for these work on floats, and along one axis. So whole numbers and truth values are converted to floats
and back, and other axes are merged or transposed to suit.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.numerics.arrays import Array
from jaxlife.numerics.interpreter.graph import Graph, Node, UnsupportedError
from jaxlife.numerics.jaxpr.translation.arithmetic import held_as
from jaxlife.numerics.jaxpr.translation.decomposition import (
    decomposed,
    keeping_derivative,
)
from jaxlife.numerics.jaxpr.translation.equations import (
    RULES,
    Equation,
    is_real,
    rule,
)
from jaxlife.numerics.jaxpr.translation.shapes import transposed


def _as_real(graph: Graph, x: Node, atom: Any) -> Node:
    """Return x as floats, which the instructions here need. They hold counts and positions exactly."""
    if atom.aval.dtype == np.uint64:
        raise UnsupportedError("sums or orders of unsigned 64-bit numbers")
    return x if is_real(atom) else graph.apply("to_real", x)


def _as_result(graph: Graph, x: Node, equation: Equation) -> Node:
    """Convert the floats x to the type of the equation's result."""
    (result,) = equation.outvars
    return held_as(graph, x if is_real(result) else graph.apply("to_whole", x), result.aval.dtype)


def _reduce(kind: str, sign: float, graph: Graph, equation: Equation, x: Node) -> Node:
    """Reduce by the "sum" or the "largest", over one run of adjacent axes at a time.

    A `sign` of -1 gives the minimum, as minus the largest of the negatives. For truth values, the largest is `any` and
    the least is `all`.
    """
    (atom,), signs = equation.invars, graph.constant(sign)
    is_logical = equation.primitive.name in ("reduce_and", "reduce_or")
    if is_logical and atom.aval.dtype != np.bool_:
        raise UnsupportedError(f"{equation.primitive.name} of {atom.aval.dtype}")
    if is_logical and atom.aval.size == 0:
        return graph.constant(sign < 0)
    shape, axes = list(atom.aval.shape), sorted(equation.params["axes"])
    x = graph.apply("mul", _as_real(graph, x, atom), signs)
    while axes:
        end = (start := axes.pop()) + 1
        while axes and axes[-1] == start - 1:
            start = axes.pop()
        x = graph.reduce(x, kind, *map(math.prod, (shape[:start], shape[start:end], shape[end:])))
        del shape[start:end]
    return _as_result(graph, graph.apply("mul", x, signs), equation)


RULES["reduce_sum"] = functools.partial(_reduce, "sum", 1.0)
for _name, _sign in {"reduce_max": 1.0, "reduce_or": 1.0, "reduce_min": -1.0, "reduce_and": -1.0}.items():
    RULES[_name] = keeping_derivative(functools.partial(_reduce, "largest", _sign))


def _first_extreme(extreme: Callable[..., Array], x: Array, axes: tuple[int], index_dtype: Any) -> Array:
    """Return the index of the first maximum or minimum along an axis, or of the first NaN."""
    (axis,) = axes
    is_extreme = (x == extreme(x, axis, keepdims=True)) | (x != x)
    return jnp.min(
        jnp.where(is_extreme, lax.broadcasted_iota(index_dtype, x.shape, axis), x.shape[axis]), axis
    )


def _running(combine: Callable[[Array, Array], Array], x: Array, axis: int, reverse: bool) -> Array:
    """Accumulate `combine` along an axis by a scan, as `cummax` and its like do."""

    def step(so_far: Any, entry: Any) -> tuple[Any, Any]:
        return combine(so_far, entry), combine(so_far, entry)

    lines = jnp.moveaxis(jnp.flip(x, axis) if reverse else x, axis, 0)
    results = jnp.moveaxis(jnp.concatenate([lines[:1], lax.scan(step, lines[0], lines[1:])[1]]), 0, axis)
    return jnp.flip(results, axis) if reverse else results


decomposed("argmax", RULES)(functools.partial(_first_extreme, jnp.max))
decomposed("argmin", RULES)(functools.partial(_first_extreme, jnp.min))
for _name, _combine in {"max": lax.max, "min": lax.min, "prod": lax.mul, "logsumexp": jnp.logaddexp}.items():
    decomposed(f"cum{_name}", RULES)(functools.partial(_running, _combine))  # type: ignore[arg-type]


@decomposed("reduce_prod", RULES)
def _product(x: Array, axes: Sequence[int], **_: Any) -> Array:
    for axis in sorted(axes, reverse=True):
        lines = jnp.moveaxis(x, axis, 0)
        ones = jnp.ones(lines.shape[1:], x.dtype)
        x = lax.scan(lambda so_far, entry: (so_far * entry, None), ones, lines)[0]
    return x


class _Lines:
    """A rearrangement that moves one axis of an array to the end, and perhaps reverses it.

    `of` turns the array into `count` lines of `length` entries, and `restored` turns such lines back.
    """

    def __init__(self, graph: Graph, shape: tuple[int, ...], axis: int, is_reversed: bool = False) -> None:
        self._graph, self._is_reversed = graph, is_reversed
        self._outer, self.length, self._inner = (
            math.prod(shape[:axis]),
            shape[axis],
            math.prod(shape[axis + 1 :]),
        )
        self.count = self._outer * self._inner

    def _flipped(self, x: Node) -> Node:
        axes = (self.count, self.length), (self.length, -1)
        return self._graph.view(x, self.length - 1, axes) if self._is_reversed else x

    def of(self, x: Node) -> Node:
        return self._flipped(transposed(self._graph, x, (self._outer, self.length, self._inner), (0, 2, 1)))

    def restored(self, x: Node) -> Node:
        return transposed(self._graph, self._flipped(x), (self._outer, self._inner, self.length), (0, 2, 1))


@rule("cumsum")
def _cumsum(graph: Graph, equation: Equation, x: Node) -> Node:
    (atom,) = equation.invars
    lines = _Lines(graph, atom.aval.shape, equation.params["axis"], equation.params["reverse"])
    sums = graph.cumsum(lines.of(_as_real(graph, x, atom)), lines.count, lines.length)
    return _as_result(graph, lines.restored(sums), equation)


@rule("sort")
def _sort(graph: Graph, equation: Equation, *inputs: Node) -> list[Node]:
    """Sort by each key in turn. Each pass is stable, so starting with the last key gives the lexicographic order."""
    lines = _Lines(graph, equation.invars[0].aval.shape, equation.params["dimension"])
    arrays = [lines.of(node) for node in inputs]
    for key in reversed(range(equation.params["num_keys"])):
        order = graph.argsort(_as_real(graph, arrays[key], equation.invars[key]), lines.count, lines.length)
        arrays = [graph.gather(array, order) for array in arrays]
    return [lines.restored(array) for array in arrays]


@rule("dot_general")
def _dot(graph: Graph, equation: Equation, *inputs: Node) -> Node:
    factors, sizes = [], []
    for x, atom, summed, batch in zip(
        inputs, equation.invars, *equation.params["dimension_numbers"], strict=True
    ):
        shape = atom.aval.shape
        free = [axis for axis in range(len(shape)) if axis not in summed and axis not in batch]
        sizes.append([math.prod(shape[axis] for axis in axes) for axes in (batch, free, summed)])
        if 0 in shape:
            return graph.zero
        factors.append(transposed(graph, _as_real(graph, x, atom), shape, [*batch, *free, *summed]))
    (count, rows, length), (_, columns, _) = sizes
    return _as_result(graph, graph.dot(factors[0], factors[1], count, rows, columns, length), equation)
