"""Apply a program that was traced for scalars to each entry of arrays.

A user's formula is traced once, for scalars, and then called on all the rows of a sample. If it has only entrywise
operations, it is translated as it stands, since those do not care about a node's size. Otherwise it is vmapped over a
short *tile* of entries, and a loop runs through the tiles.
"""

import weakref
from collections.abc import Sequence
from typing import Any

import jax
from jax.extend.core import jaxprs_in_params

from jaxlife.numerics.interpreter.graph import Graph, Node
from jaxlife.numerics.jaxpr.translation.equations import (
    ENTRYWISE_RULES,
    Equation,
    remembered,
    rule,
    translate,
)

# A program with arrays or loops of its own, such as an integral, runs on this many entries at a time. That fills the
# processor's vectors, and keeps the quadrature nodes of all those entries in its cache.
_TILE = 16
_PASSING_THROUGH = frozenset({"jit", "custom_jvp_call", "broadcast_in_dim", "formula"})

_is_plain: weakref.WeakKeyDictionary[Any, bool] = weakref.WeakKeyDictionary()
_vmapped: weakref.WeakKeyDictionary[Any, dict[Any, Any]] = weakref.WeakKeyDictionary()


def _is_entrywise(jaxpr: Any) -> bool:
    """Return whether the jaxpr has only scalars, and only operations that treat an array's entries one by one."""
    if jaxpr not in _is_plain:
        _is_plain[jaxpr] = all(
            (equation.primitive.name in ENTRYWISE_RULES or equation.primitive.name in _PASSING_THROUGH)
            and not any(atom.aval.shape for atom in (*equation.invars, *equation.outvars))
            and all(map(_is_entrywise, jaxprs_in_params(equation.params)))
            for equation in jaxpr.eqns
        )
    return _is_plain[jaxpr]


def _for_tiles(program: Any, is_array: tuple[bool, ...], tile: int) -> Any:
    """Return the program vmapped over `tile` entries of the inputs that `is_array` marks. It is traced only once."""
    jaxpr = getattr(program, "jaxpr", program)
    known = _vmapped.setdefault(jaxpr, {})
    if (is_array, tile) not in known:
        pairs = zip(jaxpr.invars, is_array, strict=True)
        like = [jax.ShapeDtypeStruct((tile,) if each else x.aval.shape, x.aval.dtype) for x, each in pairs]
        function = jax.vmap(
            lambda *inputs: jax.core.eval_jaxpr(jaxpr, getattr(program, "consts", ()), *inputs),
            tuple(0 if each else None for each in is_array),
        )
        known[is_array, tile] = jax.make_jaxpr(function)(*like)
    return known[is_array, tile]


def translate_each(graph: Graph, program: Any, inputs: Sequence[Node]) -> list[Node]:
    """Translate a program as `translate` does, but map it over any array that stands where it takes a scalar.

    All such arrays must have the same size.
    """
    jaxpr = getattr(program, "jaxpr", program)
    is_array = tuple(node.size > 1 and not x.aval.shape for node, x in zip(inputs, jaxpr.invars, strict=True))
    if not any(is_array) or _is_entrywise(jaxpr):
        return translate(graph, program, inputs)
    size = inputs[is_array.index(True)].size
    if size <= _TILE:
        return translate(graph, _for_tiles(program, is_array, size), inputs)

    tiles, loop = -(-size // _TILE), graph.new_loop(inputs)
    offset = graph.apply(
        "whole_mul", graph.counter(loop, graph.zero, graph.constant(tiles)), graph.constant(_TILE)
    )

    def tile_of(node: Node) -> Node:
        padded = graph.join([node, graph.part(node, size - 1, 1)], 1, (size, tiles * _TILE - size))
        return graph.read(padded, offset, _TILE)

    own = [tile_of(node) if each else node for node, each in zip(inputs, is_array, strict=True)]
    results = translate(graph, _for_tiles(program, is_array, _TILE), own)
    return [graph.part(graph.stacked(node, offset, loop, _TILE, tiles * _TILE), 0, size) for node in results]


@rule("formula")
@remembered
def _formula(graph: Graph, equation: Equation, *inputs: Node) -> list[Node]:
    """Translate a call of a formula that was traced once, the primitive of `numerics.jaxpr.scalar_formulas`."""
    program = equation.params["program"]
    return translate_each(graph, program.jaxpr, [*map(graph.constant, program.constants), *inputs])
