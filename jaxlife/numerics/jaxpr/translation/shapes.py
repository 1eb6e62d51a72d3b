"""Transposition and broadcasting, as strided views of a graph's flat nodes.

A node has a size but no shape, so the caller passes the shape from the jaxpr. Entries are in row-major order.
"""

import math
from collections.abc import Sequence

from jaxlife.numerics.interpreter.graph import Graph, Node

Shape = tuple[int, ...]


def strides_of(shape: Sequence[int]) -> list[int]:
    """Return the stride of each axis of a row-major array of this shape, in entries."""
    return [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]


def transposed(graph: Graph, x: Node, shape: Shape, order: Sequence[int]) -> Node:
    """Return the array x, which has this shape, with its axes permuted into `order`."""
    strides = strides_of(shape)
    return graph.view(x, 0, [(shape[axis], strides[axis]) for axis in order])


def broadcast(graph: Graph, x: Node, shape: Shape, new_shape: Shape, places: Sequence[int]) -> Node:
    """Broadcast x from `shape` to `new_shape`. `places` says which of the new axes each old one becomes."""
    if x.size == 1 or shape == new_shape:
        return x
    own = {place: s for place, length, s in zip(places, shape, strides_of(shape), strict=True) if length > 1}
    return graph.view(x, 0, [(length, own.get(axis, 0)) for axis, length in enumerate(new_shape)])
