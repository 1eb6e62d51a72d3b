"""The rules for JAX's special functions.

Most are calls of the C library, or of SciPy's compiled code, for each entry. The rest are written with simpler
primitives. In both cases JAX supplies the derivatives.
"""

import functools
import math
from typing import Any

import jax.numpy as jnp
from jax import lax

from jaxlife.numerics.arrays import Array
from jaxlife.numerics.interpreter.graph import Graph, Node, UnsupportedError
from jaxlife.numerics.interpreter.machine import c_function, scipy_function
from jaxlife.numerics.jaxpr.translation.arithmetic import held_as, whole_remainder
from jaxlife.numerics.jaxpr.translation.decomposition import decomposed, keeping_derivative
from jaxlife.numerics.jaxpr.translation.equations import ENTRYWISE_RULES, Equation, is_real

_IN_C = {
    **{name: name for name in ("sin", "cos", "tan", "asin", "acos", "atan", "atan2", "cbrt", "exp2")},
    **{name: name for name in ("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf", "erfc", "lgamma")},
    **{name: name for name in ("log2", "fma", "nextafter")},
    "rem": "fmod",
}
_IN_SCIPY = {
    "erf_inv": "erfinv",
    "igamma": "gammainc",
    "igammac": "gammaincc",
    "regularized_incomplete_beta": "betainc",
    "bessel_i0e": "i0e",
    "bessel_i1e": "i1e",
}

# For digamma and zeta, by the Euler-Maclaurin formula: about this many terms are added one by one, and the rest by a
# series in the Bernoulli numbers B2 to B16.
_DIRECT_TERMS = 12
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510)


def _called(graph: Graph, equation: Equation, *inputs: Node) -> Node:
    """Translate a primitive into a call of the C library's or SciPy's function for it."""
    name, (result,) = equation.primitive.name, equation.outvars
    if name == "rem" and not is_real(result):
        return whole_remainder(graph, equation, *inputs)
    address = c_function(_IN_C[name]) if name in _IN_C else scipy_function(_IN_SCIPY[name], len(inputs))
    if address is None or not is_real(result):
        raise UnsupportedError(f"{name} of {result.aval.dtype}")
    pairs = zip(inputs, equation.invars, strict=True)
    reals = [node if is_real(atom) else graph.apply("to_real", node) for node, atom in pairs]
    return held_as(graph, graph.call(reals, address), result.aval.dtype)


def _power(graph: Graph, equation: Equation, x: Node, y: Node) -> Node:
    y = y if is_real(equation.invars[1]) else graph.apply("to_real", y)
    value = x if y is graph.one else graph.apply("pow", x, y)
    return held_as(graph, value, equation.outvars[0].aval.dtype)


ENTRYWISE_RULES["pow"] = keeping_derivative(_power)
ENTRYWISE_RULES.update(dict.fromkeys([*_IN_C, *_IN_SCIPY], keeping_derivative(_called)))


@decomposed("rsqrt")
def _reciprocal_root(x: Array, **_: Any) -> Array:
    return 1 / lax.sqrt(x)


@decomposed("logistic")
def _logistic(x: Array, **_: Any) -> Array:
    return 1 / (1 + lax.exp(-x))


# Newer versions of JAX write their special functions and some derivatives with the next five.


@decomposed("polynomial")
def _polynomial(x: Array, *coefficients: Array, **_: Any) -> Array:
    """Evaluate a polynomial by Horner's rule. The constant term comes first."""
    return functools.reduce(lambda value, coefficient: value * x + coefficient, coefficients[::-1])


@decomposed("fmuladd")
def _product_plus(a: Array, b: Array, c: Array) -> Array:
    return a * b + c


@decomposed("one_minus_square")
def _one_minus_square(x: Array) -> Array:
    return (1 - x) * (1 + x)


@decomposed("sinpi")
def _sine_of_half_turns(x: Array) -> Array:
    nearest = lax.round(x)
    return jnp.where(nearest % 2 == 0, 1.0, -1.0) * lax.sin(math.pi * (x - nearest))


@decomposed("cospi")
def _cosine_of_half_turns(x: Array) -> Array:
    return _sine_of_half_turns(1 / 2 - lax.abs(x - 2 * lax.round(x / 2)))


@decomposed("digamma")
def _digamma(x: Array) -> Array:
    is_negative = x < 0
    start = jnp.where(is_negative, 1 - x, x)
    far, series = start + _DIRECT_TERMS, jnp.zeros_like(x)
    for k, bernoulli in reversed(list(enumerate(_BERNOULLI, 1))):
        series = (series + bernoulli / (2 * k)) / (far * far)
    value = lax.log(far) - 1 / (2 * far) - series - sum(1 / (start + k) for k in range(_DIRECT_TERMS))
    reflected = value - math.pi / lax.tan(jnp.where(is_negative, math.pi * (x - lax.floor(x)), 0.0))
    return jnp.where((x <= 0) & (x == lax.floor(x)), jnp.nan, jnp.where(is_negative, reflected, value))


@decomposed("zeta")
def _zeta(s: Array, q: Array) -> Array:
    """Return Hurwitz's zeta function, the sum of (q + k)^-s over k >= 0."""

    def add_term(state: tuple[Any, Any]) -> tuple[Any, Any]:
        total, base = state
        return total + base**-s, base + 1

    # The series needs a base q + k that is large beside s. From a q far below 0 it would take too long to get there.
    is_defined = (s >= 1) & (q > -1 / jnp.finfo(jnp.float32).eps)
    least = _DIRECT_TERMS + jnp.minimum(s, _DIRECT_TERMS**2)
    total, far = lax.while_loop(
        lambda state: is_defined & (state[1] < least), add_term, (jnp.zeros_like(q), q)
    )
    series, factor = far / (s - 1) + 1 / 2, s / far
    for k, bernoulli in enumerate(_BERNOULLI, 1):
        series = series + factor * (bernoulli / math.factorial(2 * k))
        factor = factor * (s + 2 * k - 1) * (s + 2 * k) / (far * far)
    return jnp.where(is_defined, total + jnp.where(far < jnp.inf, series * far**-s, 0.0), jnp.nan)


@decomposed("polygamma")
def _polygamma(order: Array, x: Array) -> Array:
    sign = jnp.where(lax.floor(order / 2) == order / 2, -1.0, 1.0).astype(x.dtype)
    higher = sign * lax.exp(lax.lgamma(order + 1)) * lax.zeta(jnp.maximum(order, 1) + 1, x)
    return jnp.where(order == 0, lax.digamma(x), higher)
