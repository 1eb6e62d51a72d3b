"""The rules for JAX's operations that move entries about: reshaping, slicing, joining, gathering and scattering.

Nodes are flat, so each rule works out flat positions from the shapes in the jaxpr. Regular patterns become strided
views. Positions that are irregular, or known only while the program runs, become a gather or a scatter. A *window* is
the block of entries that one start index selects.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.numerics.arrays import Array
from jaxlife.numerics.interpreter.graph import Graph, Node, UnsupportedError, positions
from jaxlife.numerics.jaxpr.translation.arithmetic import held_as
from jaxlife.numerics.jaxpr.translation.decomposition import (
    decomposed,
)
from jaxlife.numerics.jaxpr.translation.equations import (
    RULES,
    Equation,
    is_real,
    rule,
)
from jaxlife.numerics.jaxpr.translation.shapes import Shape, broadcast, strides_of, transposed


def _shapes(equation: Equation) -> tuple[Shape, Shape]:
    """Return the shapes of the equation's first input and first result."""
    return equation.invars[0].aval.shape, equation.outvars[0].aval.shape


@rule("broadcast_in_dim")
def _broadcast_in_dim(graph: Graph, equation: Equation, x: Node) -> Node:
    return broadcast(graph, x, *_shapes(equation), equation.params["broadcast_dimensions"])


@rule("reshape", "squeeze", "transpose")
def _reorder(graph: Graph, equation: Equation, x: Node) -> Node:
    name = {"reshape": "dimensions", "transpose": "permutation"}.get(equation.primitive.name)
    order = equation.params.get(name)
    return x if order is None else transposed(graph, x, _shapes(equation)[0], order)


@rule("rev")
def _reverse(graph: Graph, equation: Equation, x: Node) -> Node:
    shape, axes = _shapes(equation)[0], equation.params["dimensions"]
    strides = [-stride if axis in axes else stride for axis, stride in enumerate(strides_of(shape))]
    return graph.view(
        x, sum((1 - shape[axis]) * strides[axis] for axis in axes), zip(shape, strides, strict=True)
    )


@rule("slice")
def _slice(graph: Graph, equation: Equation, x: Node) -> Node:
    shape, new_shape = _shapes(equation)
    strides, steps = strides_of(shape), equation.params["strides"] or [1] * len(shape)
    offset = sum(
        start * stride for start, stride in zip(equation.params["start_indices"], strides, strict=True)
    )
    return graph.view(x, offset, [(n, a * b) for n, a, b in zip(new_shape, strides, steps, strict=True)])


@rule("split", "unstack")
def _split(graph: Graph, equation: Equation, x: Node) -> list[Node]:
    shape, axis = _shapes(equation)[0], equation.params["axis"]
    lines, line = math.prod(shape[:axis]), math.prod(shape[axis:])
    lengths = [result.aval.size // lines for result in equation.outvars]
    return [
        graph.view(x, start, [(lines, line), (length, 1)]) if length else graph.zero
        for start, length in zip(itertools.accumulate(lengths, initial=0), lengths, strict=False)
    ]


@rule("concatenate", "stack")
def _concatenate(graph: Graph, equation: Equation, *pieces: Node) -> Node:
    axis = equation.params["dimension" if equation.primitive.name == "concatenate" else "axis"]
    lines = math.prod(_shapes(equation)[1][:axis])
    return graph.join(pieces, lines, tuple(atom.aval.size // lines for atom in equation.invars))


@rule("tile")
def _tile(graph: Graph, equation: Equation, x: Node) -> Node:
    shape = _shapes(equation)[0]
    each = zip(equation.params["reps"], shape, strides_of(shape), strict=True)
    return graph.view(
        x, 0, [axis for count, length, stride in each for axis in ((count, 0), (length, stride))]
    )


@rule("pad")
def _pad(graph: Graph, equation: Equation, x: Node, padding: Node) -> Node:
    shape, new_shape = _shapes(equation)
    size, old, new = math.prod(shape), [], []
    for length, total, (low, _, interior) in zip(
        shape, new_shape, equation.params["padding_config"], strict=True
    ):
        places = low + (interior + 1) * np.arange(length)
        old.append(np.flatnonzero((places >= 0) & (places < total)))
        new.append(places[old[-1]])
    table = np.full(new_shape, size)
    table[np.ix_(*new)] = np.arange(size).reshape(shape)[np.ix_(*old)]
    return graph.gather(graph.join([x, padding], 1, (size, 1)), graph.constant(table))


@rule("iota")
def _iota(graph: Graph, equation: Equation) -> Node:
    (result,), axis = equation.outvars, equation.params["dimension"]
    shape = result.aval.shape
    return broadcast(
        graph,
        graph.constant(np.arange(shape[axis], dtype=result.aval.dtype)),
        shape[axis : axis + 1],
        shape,
        [axis],
    )


@decomposed("empty", RULES)
def _empty(shape: Shape, dtype: Any, **_: Any) -> Array:
    return jnp.zeros(shape, dtype)


# Positions that are computed while the program runs


def _first_entry(
    graph: Graph, starts: dict[int, Node], shape: Shape, window: Sequence[int]
) -> tuple[Node, Node]:
    """Return the flat position of a window's first entry, and whether the window lay inside the array.

    `starts` gives the window's start by axis. As in XLA, a window that sticks out is moved inside.
    """
    position, is_inside, strides = graph.zero, graph.whole_one, strides_of(shape)
    for axis, start in starts.items():
        last = graph.constant(shape[axis] - window[axis])
        inside = graph.apply("select", graph.apply("whole_lt", start, graph.zero), graph.zero, start)
        inside = graph.apply("select", graph.apply("whole_lt", last, inside), last, inside)
        is_inside = graph.apply("bit_and", is_inside, graph.apply("whole_eq", inside, start))
        step = graph.apply("whole_mul", inside, graph.constant(strides[axis]))
        position = graph.apply("whole_add", position, step)
    return position, is_inside


def _one_window(graph: Graph, starts: Sequence[Node], shape: Shape, window: Shape) -> Node:
    """Return the flat position of every entry of the window that begins at `starts`."""
    moving = {axis: start for axis, start in enumerate(starts) if window[axis] < shape[axis]}
    within = graph.constant(positions(0, zip(window, strides_of(shape), strict=True)))
    return graph.apply("whole_add", _first_entry(graph, moving, shape, window)[0], within)


@rule("dynamic_slice")
def _dynamic_slice(graph: Graph, equation: Equation, x: Node, *starts: Node) -> Node:
    return graph.gather(x, _one_window(graph, starts, *_shapes(equation)))


@rule("dynamic_update_slice")
def _dynamic_update(graph: Graph, equation: Equation, x: Node, update: Node, *starts: Node) -> Node:
    shape, window = equation.invars[0].aval.shape, equation.invars[1].aval.shape
    if 0 in window:
        return x
    index = _one_window(graph, starts, shape, window)
    return graph.scatter(x, update, index, "set", math.prod(shape), math.prod(window))


def _windows(
    graph: Graph, equation: Equation, indices: Node, taken: Shape, window: Sequence[int]
) -> list[Node]:
    """Return the flat position of each entry that is gathered or scattered, and whether its window lies inside.

    `taken` is the shape of the gather's result or of the scatter's updates. The fields of the dimension numbers have
    other names in a gather than in a scatter, but the same order.
    """
    window_axes, dropped, indexed, batched, batch_places = equation.params["dimension_numbers"]
    shape, (*batch, count) = equation.invars[0].aval.shape, equation.invars[1].aval.shape
    strides, rows = strides_of(shape), math.prod(batch)
    starts = {axis: graph.view(indices, k, [(rows, count)]) for k, axis in enumerate(indexed)}
    first, is_inside = _first_entry(graph, starts, shape, window)

    batch_axes = [axis for axis in range(len(taken)) if axis not in window_axes]
    kept = [axis for axis in range(len(shape)) if axis not in dropped and axis not in batched]
    follows = dict(zip(window_axes, kept, strict=True))
    follows |= {batch_axes[place]: axis for place, axis in zip(batch_places, batched, strict=True)}
    within = positions(
        0, [(n, strides[follows[axis]] if axis in follows else 0) for axis, n in enumerate(taken)]
    )
    first, is_inside = (
        broadcast(graph, node, tuple(batch), taken, batch_axes) for node in (first, is_inside)
    )
    return [graph.apply("whole_add", first, graph.constant(within)), is_inside]


@rule("gather")
def _gather(graph: Graph, equation: Equation, x: Node, indices: Node) -> Node:
    params, (result,) = equation.params, equation.outvars
    index, is_inside = _windows(graph, equation, indices, result.aval.shape, params["slice_sizes"])
    if params["mode"] != lax.GatherScatterMode.FILL_OR_DROP:
        return graph.gather(x, index)
    filling = graph.constant(np.asarray(params["fill_value"], result.aval.dtype))
    return graph.apply("select", is_inside, graph.gather(x, index), filling)


def _one_by_one(
    combine: Any, x: Array, indices: Array, updates: Array, dimension_numbers: Any, mode: Any, **_: Any
) -> Array:
    """Scatter single entries in a loop, for a `combine` such as max that has no instruction of its own."""
    if dimension_numbers.update_window_dims or dimension_numbers.operand_batching_dims:
        raise UnsupportedError("such an update of whole slices")
    gathering = lax.GatherDimensionNumbers((), *dimension_numbers[1:3])

    def update(x: Array, entry: tuple[Array, Array]) -> tuple[Array, None]:
        old = lax.gather(x, entry[0], gathering, (1,) * x.ndim, mode="clip")
        return lax.scatter(x, entry[0], combine(old, entry[1]), dimension_numbers, mode=mode), None

    if not updates.shape:
        return update(x, (indices, updates))[0]
    return lax.scan(update, x, (indices.reshape(updates.size, -1), updates.ravel()))[0]


for _name, _combine in {"min": lax.min, "max": lax.max, "mul": lax.mul, "sub": lax.sub}.items():
    for _spelling in (f"scatter-{_name}", f"scatter_{_name}"):
        decomposed(_spelling, RULES)(functools.partial(_one_by_one, _combine))


@rule("scatter", "scatter-add", "scatter_add")
def _scatter(graph: Graph, equation: Equation, x: Node, indices: Node, updates: Node) -> Node:
    (result,), taken = equation.outvars, equation.invars[2].aval.shape
    if 0 in taken:
        return x
    window_axes, dropped, _, batched, _ = equation.params["dimension_numbers"]
    lengths = (taken[axis] for axis in window_axes)
    window = [1 if axis in dropped or axis in batched else next(lengths) for axis in range(result.aval.ndim)]
    index, is_inside = _windows(graph, equation, indices, taken, window)
    if equation.params["mode"] != lax.GatherScatterMode.CLIP:
        index = graph.apply("select", is_inside, index, graph.constant(result.aval.size))
    sizes = result.aval.size, math.prod(taken)
    if equation.primitive.name == "scatter":
        return graph.scatter(x, updates, index, "set", *sizes)
    if is_real(result):
        return held_as(graph, graph.scatter(x, updates, index, "add", *sizes), result.aval.dtype)
    if result.aval.dtype.kind != "i":
        raise UnsupportedError(f"sums of {result.aval.dtype} by position")
    total = graph.scatter(graph.apply("to_real", x), graph.apply("to_real", updates), index, "add", *sizes)
    return graph.apply("to_whole", total)
