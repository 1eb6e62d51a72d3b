"""The operations by which targets combine: the value of each, the range of its result, and how it is written.

The range decides the scale of a transformed interval. A ratio of positive targets is positive, for example, so its
interval is made on the log scale.
"""

import operator
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxlife.numerics.arrays import Numeric
from jaxlife.numerics.jaxpr.algebra import interval_arithmetic as ranges
from jaxlife.numerics.transforms import Bounds

# How tightly an operation binds in a label. An operand that binds less tightly gets brackets.
SUM, PRODUCT, POWER, WHOLE = range(4)


class TargetOperation(NamedTuple):
    """One way to make a target from others."""

    value: Callable[..., Numeric]
    range: Callable[..., Bounds]  # from the range of each operand
    pattern: str  # of the label
    binding: int = WHOLE
    least_bindings: tuple[int, ...] = (SUM,)  # that each operand needs in order to go without brackets


def _negated(x: Bounds) -> Bounds:
    return -x[1], -x[0]


def _of_log(x: Bounds) -> Bounds:
    return ranges.of_rising(np.log, (max(x[0], 0.0), max(x[1], 0.0)))


def _of_exp(x: Bounds) -> Bounds:
    return ranges.of_rising(np.exp, x)


def _of_power(base: Bounds, exponent: Bounds) -> Bounds:
    if exponent[0] == exponent[1] and float(exponent[0]).is_integer():
        return ranges.of_power(base, int(exponent[0]))
    return _of_exp(ranges.of_product(exponent, _of_log(base)))


OPERATIONS = {
    "+": TargetOperation(operator.add, ranges.of_sum, "{} + {}", SUM, (SUM, SUM)),
    "-": TargetOperation(
        operator.sub, lambda a, b: ranges.of_sum(a, _negated(b)), "{} - {}", SUM, (SUM, PRODUCT)
    ),
    "*": TargetOperation(operator.mul, ranges.of_product, "{} * {}", PRODUCT, (PRODUCT, PRODUCT)),
    "/": TargetOperation(
        operator.truediv,
        lambda a, b: ranges.of_product(a, ranges.of_power(b, -1)),
        "{} / {}",
        PRODUCT,
        (PRODUCT, POWER),
    ),
    "**": TargetOperation(operator.pow, _of_power, "{}^{}", POWER, (WHOLE, WHOLE)),
    "negative": TargetOperation(operator.neg, _negated, "-{}", SUM, (PRODUCT,)),
    "log": TargetOperation(jnp.log, _of_log, "log({})"),
    "exp": TargetOperation(jnp.exp, _of_exp, "exp({})"),
    "named": TargetOperation(lambda x: x, lambda x: x, "{}"),
}
