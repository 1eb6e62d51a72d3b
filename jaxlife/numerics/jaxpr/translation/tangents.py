"""Forward-mode differentiation of a graph, which is the rule for the primitive of `numerics.jaxpr.derivatives`.

JAX supplies the derivative of each function, and this file joins them by the chain and product rules. Doing that on the
graph takes a small part of the time that tracing it would, and no derivative that is zero is ever computed. A node's
*tangent* is its derivative in one variable. Tangents are nodes too, so differentiating them gives the higher orders.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import numpy as np
from jax import lax

from jaxlife.numerics.interpreter.graph import Graph, Node
from jaxlife.numerics.jaxpr.translation.decomposition import (
    KEPT_PROGRAMS,
    Operation,
)
from jaxlife.numerics.jaxpr.translation.entrywise import translate_each
from jaxlife.numerics.jaxpr.translation.equations import (
    Equation,
    rule,
    translate,
)

_NONLINEAR: dict[str, Callable[..., Any]] = {
    name: getattr(lax, name) for name in ("exp", "expm1", "log", "log1p", "sqrt", "abs", "max", "min")
}
_BILINEAR = frozenset({"mul", "dot"})
# All other operations but division are linear. These also have an argument, at this position, that only chooses
# entries, and is kept as it is in the tangent.
_CHOOSER = {"select": 0, "gather": 1, "scatter": 2, "read": 1, "stacked": 1}
_KEPT_TANGENTS = 64  # cached tangent programs; few, since each may hold all the programs of a family
_REAL = jax.ShapeDtypeStruct((), np.float64)


@functools.lru_cache(maxsize=KEPT_PROGRAMS)
def _slope_program(function: Callable[..., Any], like: tuple[Any, ...], position: int) -> Any:
    """Return the jaxpr of the partial derivative of a function of scalars, in its argument at `position`."""

    def slope(*inputs: Any) -> Any:
        x = inputs[position]
        of_one = lambda x: function(*inputs[:position], x, *inputs[position + 1 :])  # noqa: E731
        return jax.jvp(of_one, (x,), (np.ones((), x.dtype),))[1]

    with jax.enable_x64(True):
        return jax.make_jaxpr(slope)(*like)


@functools.lru_cache(maxsize=_KEPT_TANGENTS)
def _tangent_program(operation: Operation, moving: tuple[int, ...]) -> Any:
    """Return the jaxpr that gives the tangents of an operation's results.

    It takes the operation's inputs, and then the tangents of those at the positions `moving`.
    """

    def tangents(inputs: list[Any], directions: list[Any]) -> Any:
        def of_moving(*values: Any) -> Any:
            return operation(*(dict(enumerate(inputs)) | dict(zip(moving, values, strict=True))).values())

        results = jax.tree.leaves(jax.jvp(of_moving, [inputs[i] for i in moving], directions)[1])
        return [0.0 if result.dtype == jax.dtypes.float0 else result for result in results]

    return jax.make_jaxpr(tangents)(list(operation.inputs), [operation.inputs[i] for i in moving])


def _inputs_of(node: Node) -> Iterable[Node]:
    """Return the nodes whose tangents determine this node's tangent."""
    if node.operation == "carry":
        return node.settings[0].first[node], node.settings[0].following[node]
    return node.arguments[1:] if node.operation == "with_rule" else node.arguments


class _Direction:
    """Differentiation in one variable. Calling it on a node returns the node's tangent, or None if that is zero.

    `slopes` caches the partial derivative of a node in each of its inputs, and is shared among the variables.
    """

    def __init__(self, graph: Graph, variable: Node, slopes: dict[tuple[Node, int], Node]) -> None:
        self._graph, self._bit, self._slopes = graph, variable.settings[0], slopes
        self._known: dict[Node, Node | None] = {variable: graph.one}

    def __call__(self, result: Node | None) -> Node | None:
        if result is None:
            return None
        known, needed, waiting = self._known, set(), [result]
        while waiting:
            node = waiting.pop()
            if node.variables & self._bit and node not in known and node not in needed:
                needed.add(node)
                waiting += _inputs_of(node)
        ordered = sorted(needed, key=lambda node: node.serial)
        for node in ordered:
            tangent = self._tangent(node)
            known[node] = None if tangent is self._graph.zero else tangent
        for node in ordered:
            if node.operation == "carry":
                loop = node.settings[0]
                for values in (loop.first, loop.following):
                    values[known[node]] = known.get(values[node]) or self._graph.zero
        return known.get(result)

    def _tangent(self, node: Node) -> Node | None:
        """Return one node's tangent from those of its inputs. A carry's tangent is a new carry of the same loop."""
        graph, operation = self._graph, node.operation
        if operation == "carry":
            return graph.carry(node.settings[0], node.size, has_slope=True)
        inputs = tuple(_inputs_of(node))
        moving = {i: tangent for i, x in enumerate(inputs) if (tangent := self._known.get(x)) is not None}
        if not moving:
            return None
        if operation == "with_rule" and not node.settings[0].is_entrywise:
            program = _tangent_program(node.settings[0], tuple(moving))
            return translate_each(graph, program, [*inputs, *moving.values()])[node.settings[1]]
        if operation == "with_rule" or operation in _NONLINEAR:
            return self._sum(graph.apply("mul", moving[i], self._slope(node, inputs, i)) for i in moving)
        if operation == "div":
            return self._of_quotient(node, moving)
        if operation in _BILINEAR:
            return self._sum(graph.rebuilt(node, [*inputs[:i], moving[i], *inputs[i + 1 :]]) for i in moving)
        if operation in ("add", "variable") or (operation == "sub" and 1 not in moving):
            return self._sum(moving.values())
        if operation == "final":
            return graph.final(moving[0])
        chooser = _CHOOSER.get(operation)
        return graph.rebuilt(
            node, [x if i == chooser else moving.get(i, graph.zero) for i, x in enumerate(inputs)]
        )

    def _of_quotient(self, node: Node, moving: dict[int, Node]) -> Node:
        """Return the tangent of z = x / y as dx / y - z dy / y, which follows from the product rule for x = z y.

        JAX's own rule leads to the cube of y in a second derivative, which overflows once y passes 1e103.
        """
        graph = self._graph
        reciprocal = graph.apply("div", graph.one, node.arguments[1])
        shares = {i: graph.apply("mul", tangent, reciprocal) for i, tangent in moving.items()}
        if 1 not in shares:
            return shares[0]
        return graph.apply("sub", shares.get(0, graph.zero), graph.apply("mul", node, shares[1]))

    def _sum(self, terms: Iterable[Node]) -> Node:
        return functools.reduce(functools.partial(self._graph.apply, "add"), terms)

    def _slope(self, node: Node, inputs: Sequence[Node], position: int) -> Node:
        """Return the partial derivative of an entrywise node in its input at `position`."""
        if (node, position) not in self._slopes:
            if node.operation == "with_rule":
                program = _slope_program(node.settings[0], node.settings[0].inputs, position)
            else:
                program = _slope_program(_NONLINEAR[node.operation], (_REAL,) * len(inputs), position)
            (self._slopes[node, position],) = translate_each(self._graph, program, inputs)
        return self._slopes[node, position]


@rule("derivatives")
def _derivatives(graph: Graph, equation: Equation, *inputs: Node) -> list[Node]:
    """Return the value and the tensors of derivatives up to `order`. Each distinct partial is computed only once."""
    *constants, point = inputs
    count, size = equation.invars[-1].aval.size, equation.outvars[0].aval.size
    variables = [graph.variable(graph.part(point, j, 1)) for j in range(count)]
    point = graph.join(variables, 1, (1,) * count) if count else point
    (value,) = translate(graph, equation.params["jaxpr"], [*constants, point])
    slopes: dict[tuple[Node, int], Node] = {}
    directions = [_Direction(graph, variable, slopes) for variable in variables]
    partials: dict[tuple[int, ...], Node | None] = {(): value}
    tensors = [value]
    for rank in range(1, equation.params["order"] + 1):
        for key in itertools.combinations_with_replacement(range(count), rank):
            partials[key] = directions[key[-1]](partials[key[:-1]])
        keys = itertools.product(range(count), repeat=rank)
        entries = [partials[tuple(sorted(key))] or graph.zero for key in keys]
        tensors.append(graph.join(entries, size, (1,) * len(entries)) if entries else graph.zero)
    return tensors
