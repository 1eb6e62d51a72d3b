"""Turn a jaxpr into nodes of a graph, one equation at a time.

This file has the walk through a jaxpr, the tables of rules, and the rules for calls, branches and loops. The other
modules of this package add the rules for JAX's other primitives. As in JAX, an *atom* is a variable or a literal of a
jaxpr. It has the shape and the type, which a node lacks.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from jax.extend.core import Literal

from jaxlife.numerics.interpreter.graph import Graph, Node, UnsupportedError
from jaxlife.numerics.jaxpr.translation.shapes import broadcast

Equation = Any  # of a jaxpr
Rule = Callable[..., Node | Sequence[Node]]
"""A rule takes the graph, the equation and a node for each input, and returns a node for each result."""
R = TypeVar("R", bound=Rule)
# The rules, by the name of the primitive.
RULES: dict[str, Rule] = {}
ENTRYWISE_RULES: dict[str, Rule] = {}  # for primitives that treat each entry by itself, and need no shapes


def _registering(rules: dict[str, Rule], names: Sequence[str]) -> Callable[[R], R]:
    def register(function: R) -> R:
        rules.update(dict.fromkeys(names, function))
        return function

    return register


def rule(*names: str) -> Callable[[R], R]:
    """Return a decorator that registers a function as the rule for the primitives with these names."""
    return _registering(RULES, names)


def entrywise_rule(*names: str) -> Callable[[R], R]:
    """Return a decorator like `rule`, for primitives that treat each entry by itself.

    Such a rule receives its inputs already broadcast to the shape of the result, or as nodes of size 1.
    """
    return _registering(ENTRYWISE_RULES, names)


def is_real(atom: Any) -> bool:
    """Return whether a jaxpr's variable or literal has a floating-point type."""
    return getattr(atom.aval.dtype, "kind", "") == "f"


def _literal(graph: Graph, atom: Any) -> Node:
    return graph.constant(np.asarray(atom.val, atom.aval.dtype))


def translate(graph: Graph, program: Any, inputs: Sequence[Node]) -> list[Node]:
    """Add a jaxpr to the graph with these nodes as its inputs, and return the nodes of its results.

    `program` is a jaxpr or a closed jaxpr. Raise an `UnsupportedError` if an operation cannot be translated.
    """
    jaxpr = getattr(program, "jaxpr", program)
    known = dict(zip(jaxpr.invars, inputs, strict=True))
    known.update(zip(jaxpr.constvars, map(graph.constant, getattr(program, "consts", ())), strict=True))

    def nodes_of(atoms: Sequence[Any]) -> list[Node]:
        return [_literal(graph, atom) if type(atom) is Literal else known[atom] for atom in atoms]

    for equation in jaxpr.eqns:
        results, name = equation.outvars, equation.primitive.name
        translated, nodes = ENTRYWISE_RULES.get(name) or RULES.get(name), nodes_of(equation.invars)
        if translated is None:
            raise UnsupportedError(f"the operation {name}")
        if name in ENTRYWISE_RULES and (shape := results[0].aval.shape):  # an axis of length 1 is repeated
            pairs = zip(nodes, equation.invars, strict=True)
            nodes = [
                broadcast(graph, node, atom.aval.shape, shape, range(len(shape))) for node, atom in pairs
            ]
        if not equation.effects and all(0 in result.aval.shape for result in results):
            known.update(dict.fromkeys(results, graph.zero))
        elif isinstance(found := translated(graph, equation, *nodes), Node):
            known[results[0]] = found
        else:
            known.update(zip(results, found, strict=True))
    return nodes_of(jaxpr.outvars)


def remembered(translated: Rule) -> Rule:
    """Return a version of a rule that reuses its nodes when it meets the same parameters and inputs again.

    The graph merges equal nodes by itself, but a loop would get new carries each time, and a long call is slow to
    translate.
    """

    def once(graph: Graph, equation: Equation, *inputs: Node) -> Node | Sequence[Node]:
        key = tuple(equation.params.items()), inputs
        if key not in graph.translated:
            graph.translated[key] = translated(graph, equation, *inputs)
        return graph.translated[key]

    return once


# Calls


@rule("jit", "closed_call", "eval_jaxpr", "remat2", "checkpoint", "custom_vmap_call")
def called(graph: Graph, equation: Equation, *inputs: Node) -> list[Node]:
    """Translate a call, such as that of a jitted function, by inlining the jaxpr that it calls."""
    params = equation.params
    return translate(
        graph, next(params[key] for key in ("jaxpr", "call_jaxpr", "call") if key in params), inputs
    )


@rule("platform_index")
def _platform(graph: Graph, equation: Equation) -> Node:
    """Return the index of the branch for a CPU, or else of the default branch."""
    choices = equation.params["platforms"]
    return graph.constant(
        next(i for i, platforms in enumerate(choices) if platforms is None or "cpu" in platforms)
    )


@rule("cond")
def _branches(graph: Graph, equation: Equation, index: Node, *inputs: Node) -> list[Node]:
    """Translate a `cond`. The graph has no branches, so each becomes a loop that runs once or not at all."""
    branches = equation.params["branches"]
    if index.operation == "constant" and index.size == 1:
        return translate(graph, branches[index.entries()[0]], inputs)
    results = [graph.zero] * len(equation.outvars)
    for position, branch in enumerate(branches):
        loop = graph.new_loop([index, *inputs])
        graph.counter(loop, graph.zero, graph.apply("whole_eq", index, graph.constant(position)))
        carries = _carries(graph, loop, results, equation.outvars)
        found = translate(graph, branch, [graph.inside(node, loop) for node in inputs])
        loop.following.update(zip(carries, found, strict=True))
        results = [graph.final(carry) for carry in carries]
    return results


# Loops


def _carries(graph: Graph, loop: Any, first: Sequence[Node], atoms: Sequence[Any]) -> list[Node]:
    """Return a new carry of the loop for each atom, with the nodes `first` as their starting values."""
    carries = [graph.carry(loop, max(atom.aval.size, 1), is_real(atom)) for atom in atoms]
    loop.first.update(zip(carries, first, strict=True))
    return carries


@rule("while")
@remembered
def _while(graph: Graph, equation: Equation, *inputs: Node) -> list[Node]:
    params = equation.params
    start, end = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
    loop = graph.new_loop(inputs)
    carries = _carries(graph, loop, inputs[end:], equation.outvars)
    (goes_on,) = translate(graph, params["cond_jaxpr"], [*inputs[:start], *carries])
    following = translate(graph, params["body_jaxpr"], [*inputs[start:end], *carries])
    # Under `vmap` there is a condition for each lane. Those that have ended keep their state until all have.
    if (count := goes_on.size) > 1:
        for i, carry in enumerate(carries):
            is_running = graph.view(goes_on, 0, [(count, 1), (max(carry.size // count, 1), 0)])
            following[i] = graph.apply("select", is_running, following[i], carry)
        goes_on = graph.apply(
            "to_whole", graph.reduce(graph.apply("to_real", goes_on), "largest", 1, count, 1)
        )
    loop.goes_on = goes_on
    loop.following.update(zip(carries, following, strict=True))
    return [graph.final(carry) for carry in carries]


def _scan_counts(equation: Equation) -> tuple[int, int]:
    """Return how many of a scan's inputs are constants and how many are carried. JAX's versions differ in this."""
    params = equation.params
    if "num_consts" in params:
        return params["num_consts"], params["num_carry"]
    constants, carried, _ = params["ft_in"].update(equation.invars).unpack()
    return len(constants), len(carried)


@rule("scan")
@remembered
def _scan(graph: Graph, equation: Equation, *inputs: Node) -> list[Node]:
    (start, count), length = _scan_counts(equation), equation.params["length"]
    loop = graph.new_loop(inputs)
    step = graph.counter(loop, graph.zero, graph.constant(length))
    if equation.params["reverse"]:
        step = graph.apply("whole_sub", graph.constant(length - 1), step)

    def slice_of(atom: Any) -> tuple[Node, int]:
        size = math.prod(atom.aval.shape[1:])
        return graph.apply("whole_mul", step, graph.constant(size)), size

    carries = _carries(graph, loop, inputs[start : start + count], equation.outvars[:count])
    scanned = zip(inputs[start + count :], equation.invars[start + count :], strict=True)
    slices = [graph.read(node, *slice_of(atom)) for node, atom in scanned]
    results = translate(graph, equation.params["jaxpr"], [*inputs[:start], *carries, *slices])
    loop.following.update(zip(carries, results, strict=False))
    outputs = [graph.final(carry) for carry in carries]
    for node, atom in zip(results[count:], equation.outvars[count:], strict=True):
        offset, size = slice_of(atom)
        outputs.append(
            graph.stacked(node, offset, loop, size, size * length) if size * length else graph.zero
        )
    return outputs
