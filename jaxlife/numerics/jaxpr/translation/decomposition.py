"""Rules that compute one of JAX's primitives by other operations, and leave its derivative to JAX."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import jax

from jaxlife.numerics.interpreter.graph import Graph, Node
from jaxlife.numerics.jaxpr.translation.entrywise import translate_each
from jaxlife.numerics.jaxpr.translation.equations import (
    ENTRYWISE_RULES,
    RULES,
    Equation,
    Rule,
    called,
    is_real,
    translate,
)

F = TypeVar("F", bound=Callable[..., Any])
KEPT_PROGRAMS = 512  # that were traced from single operations, and are a few equations each
_like = functools.lru_cache(maxsize=KEPT_PROGRAMS)(jax.ShapeDtypeStruct)


class Operation(NamedTuple):
    """An equation without its variables, so that what is traced from it can be kept for the next like it."""

    primitive: Any
    params: tuple[tuple[str, Any], ...]
    inputs: tuple[jax.ShapeDtypeStruct, ...]

    @property
    def is_entrywise(self) -> bool:
        return self.primitive.name in ENTRYWISE_RULES

    @staticmethod
    def of(equation: Equation) -> "Operation":
        """One that works entry by entry is taken for scalars, whatever its shape."""
        is_entrywise = equation.primitive.name in ENTRYWISE_RULES
        inputs = tuple(_like(() if is_entrywise else x.aval.shape, x.aval.dtype) for x in equation.invars)
        return Operation(equation.primitive, tuple(equation.params.items()), inputs)

    def __call__(self, *inputs: Any) -> Any:
        return self.primitive.bind(*inputs, **self.primitive.get_bind_params(dict(self.params)))


def keeping_derivative(translated: Rule) -> Rule:
    """A rule whose nodes give the right values, but which JAX must differentiate as the one operation it is."""

    def marked(graph: Graph, equation: Equation, *inputs: Node) -> Node | Sequence[Node]:
        found = translated(graph, equation, *inputs)
        if not any(node.variables for node in inputs):
            return found
        operation = Operation.of(equation)
        pairs = zip([found] if isinstance(found, Node) else found, equation.outvars, strict=True)
        return [
            graph.with_rule(node, inputs, operation, position) if is_real(result) else node
            for position, (node, result) in enumerate(pairs)
        ]

    return marked


@functools.lru_cache(maxsize=KEPT_PROGRAMS)
def _program(function: Callable[..., Any], operation: Operation) -> Any:
    return jax.make_jaxpr(functools.partial(function, **dict(operation.params)))(*operation.inputs)


def decomposed(name: str, rules: dict[str, Rule] = ENTRYWISE_RULES) -> Callable[[F], F]:
    """Register a JAX function that computes a primitive from simpler ones. It takes the primitive's parameters."""

    def register(function: F) -> F:
        def translated(graph: Graph, equation: Equation, *inputs: Node) -> list[Node]:
            return translate_each(graph, _program(function, Operation.of(equation)), inputs)

        rules[name] = keeping_derivative(translated)
        return function

    return register


def _linear_solve(graph: Graph, equation: Equation, *inputs: Node) -> list[Node]:
    lengths = equation.params["const_lengths"]
    start = lengths.matvec + lengths.vecmat
    operands = *inputs[start : start + lengths.solve], *inputs[sum(lengths) :]
    return translate(graph, equation.params["jaxprs"].solve, operands)


def _lowered(graph: Graph, equation: Equation, *inputs: Node) -> list[Node]:
    """Newer versions of JAX define some primitives by other JAX code."""
    return translate(graph, _program(equation.primitive.to_lojax, Operation.of(equation)), inputs)


RULES["custom_jvp_call"] = RULES["custom_vjp_call"] = keeping_derivative(called)
RULES["custom_linear_solve"] = keeping_derivative(_linear_solve)
RULES["call_hi_primitive"] = keeping_derivative(_lowered)
