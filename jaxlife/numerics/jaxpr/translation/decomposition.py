"""Rules that compute one of JAX's primitives by other operations, and leave its derivative to JAX.

The interpreter has few instructions, so a primitive such as `digamma` is written as a JAX function of simpler ones and
registered by `decomposed`. Differentiating those operations could be slow or inaccurate, or would ignore a
`custom_jvp`. So `keeping_derivative` marks the result, and `tangents` asks JAX for the derivative of the original.
"""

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
KEPT_PROGRAMS = 512  # the size of each cache of jaxprs traced from single operations, which are short
_like = functools.lru_cache(maxsize=KEPT_PROGRAMS)(jax.ShapeDtypeStruct)


class Operation(NamedTuple):
    """A primitive with its parameters and the types of its inputs, which can be called as a JAX function.

    It is an equation without its variables, so it serves as the key under which whatever is traced from it is cached.
    """

    primitive: Any
    params: tuple[tuple[str, Any], ...]
    inputs: tuple[jax.ShapeDtypeStruct, ...]

    @property
    def is_entrywise(self) -> bool:
        """Whether the primitive treats each entry by itself."""
        return self.primitive.name in ENTRYWISE_RULES

    @staticmethod
    def of(equation: Equation) -> "Operation":
        """Return an equation's operation. An entrywise one gets scalar inputs, so that one trace serves every shape."""
        is_entrywise = equation.primitive.name in ENTRYWISE_RULES
        inputs = tuple(_like(() if is_entrywise else x.aval.shape, x.aval.dtype) for x in equation.invars)
        return Operation(equation.primitive, tuple(equation.params.items()), inputs)

    def __call__(self, *inputs: Any) -> Any:
        return self.primitive.bind(*inputs, **self.primitive.get_bind_params(dict(self.params)))


def keeping_derivative(translated: Rule) -> Rule:
    """Return a version of a rule whose real results are differentiated by JAX's rule for the primitive.

    The nodes that `translated` makes then need only give the right values.
    """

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
    """Return a decorator that registers a JAX function, written with simpler primitives, as the rule for `name`.

    The function takes the primitive's inputs, and its parameters as keywords. By default it is entrywise and is traced
    for scalars. Pass `RULES` as `rules` if it needs the true shapes.
    """

    def register(function: F) -> F:
        def translated(graph: Graph, equation: Equation, *inputs: Node) -> list[Node]:
            return translate_each(graph, _program(function, Operation.of(equation)), inputs)

        rules[name] = keeping_derivative(translated)
        return function

    return register


def _linear_solve(graph: Graph, equation: Equation, *inputs: Node) -> list[Node]:
    """Translate a `custom_linear_solve` by inlining its `solve` function."""
    lengths = equation.params["const_lengths"]
    start = lengths.matvec + lengths.vecmat
    operands = *inputs[start : start + lengths.solve], *inputs[sum(lengths) :]
    return translate(graph, equation.params["jaxprs"].solve, operands)


def _lowered(graph: Graph, equation: Equation, *inputs: Node) -> list[Node]:
    """Translate one of the primitives that newer versions of JAX define by other JAX code, by tracing that code."""
    return translate(graph, _program(equation.primitive.to_lojax, Operation.of(equation)), inputs)


RULES["custom_jvp_call"] = RULES["custom_vjp_call"] = keeping_derivative(called)
RULES["custom_linear_solve"] = keeping_derivative(_linear_solve)
RULES["call_hi_primitive"] = keeping_derivative(_lowered)
