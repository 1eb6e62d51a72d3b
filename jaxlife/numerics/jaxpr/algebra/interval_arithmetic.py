"""Interval arithmetic, to learn which parts of a formula are positive, or bounded, whatever its arguments.

A part whose sign is known needs no test of it when the formula runs, and a bounded one cannot overflow. An interval is
a pair (low, high) that contains every possible value, and may be wider than it need be.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxlife.numerics.transforms import POSITIVE, REAL, Bounds


def span(*values: float) -> Bounds:
    """Return the smallest interval that holds the values, or the whole line if any is NaN."""
    return REAL if any(map(math.isnan, values)) else (min(values), max(values))


def of_sum(a: Bounds, b: Bounds) -> Bounds:
    """Return the range of a sum."""
    return span(a[0] + b[0], a[1] + b[1])


def of_product(a: Bounds, b: Bounds) -> Bounds:
    """Return the range of a product. An end at 0 times an infinite end counts as 0."""
    return span(*(x * y if x and y else 0.0 for x in a for y in b))


def of_rising(function: Callable[[Any], Any], a: Bounds) -> Bounds:
    """Return the range of an increasing NumPy function."""
    with np.errstate(all="ignore"):
        return span(*(float(function(np.float64(x))) for x in a))


def of_size(a: Bounds) -> Bounds:
    """Return the range of an absolute value."""
    return (0.0 if a[0] < 0 < a[1] else min(map(abs, a))), max(map(abs, a))


def _of_reciprocal(a: Bounds) -> Bounds:
    if a[0] < 0 < a[1] or a[0] == a[1] == 0:
        return REAL
    at_zero = math.inf if a[0] >= 0 else -math.inf
    return span(*(1 / x if x else at_zero for x in a))


def of_power(base: Bounds, exponent: int) -> Bounds:
    """Return the range of a whole power."""
    if exponent < 0:
        return _of_reciprocal(of_power(base, -exponent))
    if exponent == 1:
        return base
    return of_rising(lambda x: x**exponent, base if exponent % 2 else of_size(base))


def of_function(name: str, a: Bounds) -> Bounds:
    """Return the range of the JAX primitive with this name, or the whole line if no rule applies."""
    if name in ("atan", "asin", "asinh", "sinh", "tanh"):
        return of_rising(getattr(np, name if name in ("sinh", "tanh") else f"arc{name[1:]}"), a)
    if name in ("sin", "erf"):
        return (0.0 if a[0] >= 0 and (name == "erf" or a[1] <= math.pi) else -1.0), 1.0
    if name == "cos":
        return (0.0 if of_size(a)[1] <= math.pi / 2 else -1.0), 1.0
    if name == "tan" and a[0] >= 0 and a[1] <= math.pi / 2:
        return POSITIVE
    return {"abs": of_size(a), "acos": (0.0, math.pi), "erfc": (0.0, 2.0)}.get(name, REAL)
