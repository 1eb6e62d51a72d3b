"""The rules for JAX's arithmetic, comparisons and conversions.

Every number is held in 64 bits. A result of a narrower type is rounded or wrapped to what that type would hold.
"""

import functools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.numerics.arrays import Array
from jaxlife.numerics.interpreter.graph import Graph, Node, UnsupportedError
from jaxlife.numerics.jaxpr.translation.decomposition import (
    decomposed,
    keeping_derivative,
)
from jaxlife.numerics.jaxpr.translation.equations import (
    ENTRYWISE_RULES,
    RULES,
    Equation,
    entrywise_rule,
    is_real,
)

_BITS = 64
_HALF = 0.5


def held_as(graph: Graph, node: Node, dtype: Any) -> Node:
    """Return a 64-bit result rounded or wrapped to the value that `dtype` would hold."""
    if dtype in (np.float64, np.int64, np.uint64, np.bool_):
        return node
    if dtype == np.float32:
        return graph.apply("to_float32", node)
    if dtype.kind not in "iu":
        raise UnsupportedError(f"numbers of type {dtype}")
    lowest, mask = graph.constant(np.iinfo(dtype).min), graph.constant((1 << 8 * dtype.itemsize) - 1)
    if dtype.kind == "u":
        return graph.apply("bit_and", node, mask)
    return graph.apply(
        "whole_add", graph.apply("bit_and", graph.apply("whole_sub", node, lowest), mask), lowest
    )


def _direct(for_reals: str, for_wholes: str, graph: Graph, equation: Equation, *inputs: Node) -> Node:
    """Apply the instruction for reals or for whole numbers, as the result's type requires. "" means there is none."""
    (result,) = equation.outvars
    operation = for_reals if is_real(result) else for_wholes
    if not operation:
        raise UnsupportedError(f"{equation.primitive.name} of {result.aval.dtype}")
    return held_as(graph, graph.apply(operation, *inputs), result.aval.dtype)


for _name, _operations in {
    **{name: (name, f"whole_{name}") for name in ("add", "sub", "mul")},
    **{name: (name, "") for name in ("exp", "expm1", "log1p", "sqrt", "floor")},
    **{name: ("", f"bit_{name}") for name in ("and", "or", "xor")},
    "add_any": ("add", "whole_add"),
    "shift_left": ("", "shift_left"),
}.items():
    ENTRYWISE_RULES[_name] = functools.partial(_direct, *_operations)


@entrywise_rule("log")
def _log(graph: Graph, equation: Equation, x: Node) -> Node:
    """Translate a log. As in XLA, log(exp(x)) becomes x, which stays finite where the exponential does not."""
    if x.operation == "stop_gradient":
        return graph.stop_gradient(_log(graph, equation, x.arguments[0]))
    if x.operation == "exp":
        return x.arguments[0]
    return _direct("log", "", graph, equation, x)


@entrywise_rule("neg")
def _negative(graph: Graph, equation: Equation, x: Node) -> Node:
    minus_one = graph.constant(-1.0 if is_real(equation.outvars[0]) else -1)
    return _direct("mul", "whole_mul", graph, equation, x, minus_one)


@entrywise_rule("square")
def _square(graph: Graph, equation: Equation, x: Node) -> Node:
    return _direct("mul", "whole_mul", graph, equation, x, x)


@entrywise_rule("div")
def _quotient(graph: Graph, equation: Equation, x: Node, y: Node) -> Node:
    if is_real(equation.outvars[0]):
        return _direct("div", "", graph, equation, x, y)
    _refuse_unsigned(equation)
    # Counts and positions are far below 2^53, so the quotient of their floats is truncated correctly.
    return graph.apply("to_whole", graph.apply("div", graph.apply("to_real", x), graph.apply("to_real", y)))


def whole_remainder(graph: Graph, equation: Equation, x: Node, y: Node) -> Node:
    """Return the remainder of the whole numbers x / y, which has the sign of x, as `lax.rem` does."""
    return graph.apply("whole_sub", x, graph.apply("whole_mul", y, _quotient(graph, equation, x, y)))


def _refuse_unsigned(equation: Equation) -> None:
    """Raise an `UnsupportedError` for uint64 input. It holds random bits, which no float or signed number can."""
    if equation.invars[0].aval.dtype == np.uint64:
        raise UnsupportedError(f"{equation.primitive.name} of unsigned 64-bit numbers")


def _integer_power(graph: Graph, equation: Equation, x: Node) -> Node:
    """Raise x to a fixed whole power, by repeated squaring."""
    exponent = equation.params["y"]
    power = graph.one if is_real(equation.outvars[0]) else graph.whole_one
    for digit in bin(abs(exponent))[2:]:
        power = _square(graph, equation, power)
        power = _direct("mul", "whole_mul", graph, equation, power, x) if digit == "1" else power
    return power if exponent >= 0 else _direct("div", "", graph, equation, graph.one, power)


ENTRYWISE_RULES["integer_pow"] = keeping_derivative(_integer_power)


# Comparisons


def _less(graph: Graph, equation: Equation, x: Node, y: Node) -> Node:
    if is_real(equation.invars[0]):
        return graph.apply("lt", x, y)
    if equation.invars[0].aval.dtype == np.uint64:
        x, y = (graph.apply("bit_xor", node, graph.constant(np.iinfo(np.int64).min)) for node in (x, y))
    return graph.apply("whole_lt", x, y)


def opposite(graph: Graph, flag: Node) -> Node:
    """Return the logical negation of a truth value."""
    return graph.apply("bit_xor", flag, graph.whole_one)


def _at_most(graph: Graph, equation: Equation, x: Node, y: Node) -> Node:
    return (
        graph.apply("le", x, y)
        if is_real(equation.invars[0])
        else opposite(graph, _less(graph, equation, y, x))
    )


ENTRYWISE_RULES["lt"], ENTRYWISE_RULES["le"] = _less, _at_most
ENTRYWISE_RULES["gt"] = lambda graph, equation, x, y: _less(graph, equation, y, x)
ENTRYWISE_RULES["ge"] = lambda graph, equation, x, y: _at_most(graph, equation, y, x)


@entrywise_rule("eq")
def _equal(graph: Graph, equation: Equation, x: Node, y: Node) -> Node:
    return graph.apply("eq" if is_real(equation.invars[0]) else "whole_eq", x, y)


@entrywise_rule("ne")
def _unequal(graph: Graph, equation: Equation, x: Node, y: Node) -> Node:
    return (
        graph.apply("ne", x, y)
        if is_real(equation.invars[0])
        else opposite(graph, _equal(graph, equation, x, y))
    )


@decomposed("lt_to")
def _sorts_before(x: Array, y: Array) -> Array:
    """Return x < y in the order that sorting uses, in which NaN comes last."""
    return (x < y) | ((y != y) & (x == x))


@decomposed("le_to")
def _sorts_no_later(x: Array, y: Array) -> Array:
    return (x <= y) | (y != y)


@entrywise_rule("is_finite")
def _is_finite(graph: Graph, _: Equation, x: Node) -> Node:
    return graph.apply("lt", graph.apply("abs", x), graph.constant(math.inf))


@entrywise_rule("max", "min")
def _extreme(graph: Graph, equation: Equation, x: Node, y: Node) -> Node:
    if is_real(equation.outvars[0]):
        return graph.apply(equation.primitive.name, x, y)
    choices = (y, x) if equation.primitive.name == "max" else (x, y)
    return graph.apply("select", _less(graph, equation, x, y), *choices)


@entrywise_rule("abs")
def _size(graph: Graph, equation: Equation, x: Node) -> Node:
    if is_real(equation.outvars[0]):
        return graph.apply("abs", x)
    return graph.apply("select", _less(graph, equation, x, graph.zero), _negative(graph, equation, x), x)


@entrywise_rule("select_n")
def _select(graph: Graph, equation: Equation, which: Node, chosen: Node, *others: Node) -> Node:
    if equation.invars[0].aval.dtype == np.bool_ and others:
        return graph.apply("select", which, others[0], chosen)
    for position, other in enumerate(others, 1):
        chosen = graph.apply(
            "select", graph.apply("whole_eq", which, graph.constant(position)), other, chosen
        )
    return chosen


@decomposed("clamp")
def _clamp(low: Array, x: Array, high: Array) -> Array:
    return lax.min(lax.max(x, low), high)


@decomposed("sign")
def _sign(x: Array) -> Array:
    return jnp.where(x > 0, 1, jnp.where(x < 0, -1, x)).astype(x.dtype)


@decomposed("ceil")
def _ceiling(x: Array) -> Array:
    return -lax.floor(-x)


@decomposed("round")
def _rounded(x: Array, rounding_method: Any) -> Array:
    below = lax.floor(x)
    to_even = rounding_method == lax.RoundingMethod.TO_NEAREST_EVEN
    tie_goes_up = lax.floor(below / 2) != below / 2 if to_even else x > 0
    return jnp.where((x - below > _HALF) | ((x - below == _HALF) & tie_goes_up), lax.ceil(x), below)


# Bits and types


@entrywise_rule("not")
def _not(graph: Graph, equation: Equation, x: Node) -> Node:
    is_flag = equation.outvars[0].aval.dtype == np.bool_
    return _direct("", "bit_xor", graph, equation, x, graph.constant(1 if is_flag else -1))


@entrywise_rule("shift_right_logical")
def _shift_right(graph: Graph, equation: Equation, x: Node, amount: Node) -> Node:
    unsigned = np.dtype(f"u{equation.outvars[0].aval.dtype.itemsize}")
    return _direct("", "shift_right", graph, equation, held_as(graph, x, unsigned), amount)


@decomposed("shift_right_arithmetic")
def _shift_keeping_sign(x: Array, amount: Array) -> Array:
    if x.dtype.kind == "u":
        raise UnsupportedError("an arithmetic shift of unsigned numbers")
    return jnp.where(x < 0, ~lax.shift_right_logical(~x, amount), lax.shift_right_logical(x, amount))


@decomposed("population_count")
def _set_bits(x: Array) -> Array:
    """Count the bits that are set, by adding neighbouring fields of 1, 2, 4, ... bits until one field is left."""
    bits = 8 * x.dtype.itemsize
    for field in (1 << k for k in range(bits.bit_length() - 1)):
        mask = np.array(((1 << bits) - 1) // ((1 << field) + 1), x.dtype)
        x = (x & mask) + (lax.shift_right_logical(x, np.array(field, x.dtype)) & mask)
    return x


@entrywise_rule("convert_element_type")
def _convert(graph: Graph, equation: Equation, x: Node) -> Node:
    old, new = equation.invars[0].aval.dtype, equation.outvars[0].aval.dtype
    if old == new:
        return x
    if new == np.bool_:
        return _unequal(graph, equation, x, graph.zero)
    if old.kind != "f" and new.kind == "f":
        _refuse_unsigned(equation)
        x = graph.apply("to_real", x)
    elif old.kind == "f" and new.kind in "iu":
        if 8 * new.itemsize < _BITS:  # XLA saturates at the ends of the type's range
            low, high = (graph.constant(float(end)) for end in (np.iinfo(new).min, np.iinfo(new).max))
            x = graph.apply("min", graph.apply("max", x, low), high)
        return graph.apply("to_whole", x)
    elif old == np.bool_:
        return x
    return held_as(graph, x, new)


@entrywise_rule("bitcast_convert_type")
def _reinterpret(graph: Graph, equation: Equation, x: Node) -> Node:
    old, new = equation.invars[0].aval.dtype, equation.outvars[0].aval.dtype
    if old.itemsize != new.itemsize or (8 * new.itemsize < _BITS and "f" in (old.kind, new.kind)):
        raise UnsupportedError(f"the bits of {old} as {new}")
    return held_as(graph, graph.stop_gradient(x), new)


ENTRYWISE_RULES["stop_gradient"] = lambda graph, _, x: graph.stop_gradient(x)
RULES["device_put"] = RULES["optimization_barrier"] = ENTRYWISE_RULES["copy"] = lambda _, __, *inputs: inputs
