"""Interval arithmetic, to learn which parts of a formula are positive whatever its arguments.

`log_rewrite` needs this, because log(a b) may become log(a) + log(b) only where both factors are positive. An interval
is a pair (low, high) that contains every possible value, and may be wider than it need be.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxlife.numerics.transforms import POSITIVE, REAL, Bounds


def _span(*values: float) -> Bounds:
    """Return the smallest interval that holds the values, or the whole line if any is NaN."""
    return REAL if any(map(math.isnan, values)) else (min(values), max(values))


def _product(a: Bounds, b: Bounds) -> Bounds:
    """Return the range of a product. An end at 0 times an infinite end counts as 0."""
    return _span(*(x * y if x and y else 0.0 for x in a for y in b))


def _reciprocal(a: Bounds) -> Bounds:
    if a[0] < 0 < a[1] or a[0] == a[1] == 0:
        return REAL
    at_zero = math.inf if a[0] >= 0 else -math.inf
    return _span(*(1 / x if x else at_zero for x in a))


def _rising(function: Callable[[float], Any]) -> Callable[[Bounds], Bounds]:
    """Return the interval rule for an increasing function."""
    return lambda a: _span(*(float(function(x)) for x in a))


def _power(base: Bounds, exponent: Bounds) -> Bounds:
    return _rising(np.exp)(_product(exponent, _rising(np.log)(base))) if base[0] >= 0 else REAL


def _whole_power(base: Bounds, exponent: int) -> Bounds:
    return POSITIVE if base[0] < 0 and exponent % 2 == 0 else _power(base, (exponent, exponent))


_RULES: dict[str, Callable[..., Bounds]] = {
    "add": lambda a, b: _span(a[0] + b[0], a[1] + b[1]),
    "sub": lambda a, b: _span(a[0] - b[1], a[1] - b[0]),
    "neg": lambda a: (-a[1], -a[0]),
    "mul": _product,
    "div": lambda a, b: _product(a, _reciprocal(b)),
    "pow": _power,
    "square": lambda a: _whole_power(a, 2),
    "abs": lambda a: POSITIVE,
    "exp": _rising(np.exp),
    "expm1": _rising(np.expm1),
    "log": _rising(np.log),
    "log1p": _rising(np.log1p),
    "sqrt": _rising(np.sqrt),
    "atan": _rising(np.arctan),
    "tanh": _rising(np.tanh),
}


def range_after(equation: Any, inputs: list[Bounds]) -> Bounds:
    """Return the range of a jaxpr equation's result from those of its inputs, or the whole line if no rule applies."""
    name = equation.primitive.name
    with np.errstate(all="ignore"):
        if name == "integer_pow":
            return _whole_power(inputs[0], equation.params["y"])
        return _RULES[name](*inputs) if name in _RULES else REAL
