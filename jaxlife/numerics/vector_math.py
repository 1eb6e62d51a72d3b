"""Swap the functions that XLA computes one element at a time on a CPU for ones that vectorise.

In float64 XLA calls the C library for `log`, `log1p` and `pow`, and has a slow `expm1`; they then take
most of a likelihood's time. The swap is made in the finished program, after differentiation, so it serves
users' formulas as well. Other devices keep their own functions.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend import core
from jax.interpreters import mlir

from jaxlife.numerics.arrays import Array

_BITS_OF_ROOT_HALF, _BITS_OF_ONE, _BITS_OF_2_TO_52 = 0x3FE6A09E667F3BCD, 1023 << 52, (1023 + 52) << 52
_SMALLEST_NORMAL = 2.2250738585072014e-308


# Each function is one ratio of polynomials. XLA does not copy a division into the code that uses
# it, so ending on one makes the value be computed once, and outside any loop that leaves it unchanged.
_LOG_BELOW = [math.comb(8, k) ** 2 for k in range(9)]
_HARMONIC = [sum(1 / j for j in range(1, k + 1)) for k in range(9)]
_LOG_ABOVE = [
    sum(2 * _LOG_BELOW[j] * (_HARMONIC[8 - j] - _HARMONIC[j]) for j in range(k + 1)) for k in range(8)
]
_EXP_TERMS = [math.comb(6, k) / math.perm(12, k) / 4 for k in range(7)]
_LOG_TWO = (0.693147180369123816490, 1.90821492927058770002e-10)  # the first part multiplies exactly


def _polynomial(coefficients: list[float] | list[int], x: Array) -> Array:
    value: Array = float(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value


def _log_of_sum(x: Array, remainder: Array) -> Array:
    """log(x + remainder) for a remainder below the rounding of x, by the (8, 8) Pade approximant at 1."""
    # x = 2^exponent mantissa, with the mantissa around 1, by only such operations on bits as AVX2 has.
    bits = lax.bitcast_convert_type(x, jnp.uint64) + (_BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    exponent = lax.bitcast_convert_type((bits >> 52) | _BITS_OF_2_TO_52, jnp.float64) - (2.0**52 + 1023)
    mantissa = lax.bitcast_convert_type((bits & (2**52 - 1)) + _BITS_OF_ROOT_HALF, jnp.float64)
    excess = mantissa - 1 + jnp.where(exponent == 0, remainder, 0.0)
    below = _polynomial(_LOG_BELOW, mantissa)
    above = exponent * math.log(2) * below + excess * _polynomial(_LOG_ABOVE, mantissa)
    special = jnp.where(jnp.abs(x) < _SMALLEST_NORMAL, -jnp.inf, jnp.where(x == jnp.inf, x, jnp.nan))
    return jnp.where((x >= _SMALLEST_NORMAL) & (x < jnp.inf), above, special) / below


def _expm1(x: Array) -> Array:
    """With x = k log 2 + r, by the (6, 6) Pade approximant exp(r) = (even + odd) / (even - odd)."""
    x = jnp.clip(x, -60.0, 710.0)
    k = jnp.floor(x * (1 / math.log(2)) + 0.5)
    r = x - k * _LOG_TWO[0] - k * _LOG_TWO[1]
    even, odd = _polynomial(_EXP_TERMS[::2], r * r), r * _polynomial(_EXP_TERMS[1::2], r * r)
    # Adding 2^52 leaves a whole number in the low bits, from which 2^(k - 1) is assembled.
    half_scale = lax.bitcast_convert_type(
        lax.bitcast_convert_type(k + (2.0**52 + 1022), jnp.int64) << 52, jnp.float64
    )
    return jnp.where(k == 0, 2 * odd, half_scale * (2 * (even + odd)) - (even - odd)) / (even - odd)


def _log(x: Array) -> Array:
    return _log_of_sum(x, 0.0)


def _log1p(x: Array) -> Array:
    total = 1 + x
    # The max() keeps XLA from simplifying (1 + x) - 1 to x.
    return _log_of_sum(total, x - (jnp.maximum(total, 0.0) - 1))


def _pow(x: Array, y: Array) -> Array:
    size = jnp.where((y == 0) | (x == 1), 1.0, jnp.exp(y * _log(jnp.abs(x))))
    sign = jnp.where(y != jnp.floor(y), jnp.nan, jnp.where(y / 2 == jnp.floor(y / 2), 1.0, -1.0))
    return jnp.where(x < 0, sign * size, size)


def _primitive(name: str, on_cpu: Callable[..., Array], elsewhere: Callable[..., Array]) -> Any:
    primitive = core.Primitive(f"vector_{name}")
    primitive.def_abstract_eval(lambda *operands: max(operands, key=lambda operand: operand.size))
    mlir.register_lowering(primitive, mlir.lower_fun(elsewhere, multiple_results=False))
    mlir.register_lowering(primitive, mlir.lower_fun(on_cpu, multiple_results=False), platform="cpu")
    return primitive


_REPLACEMENTS = {
    "log": _primitive("log", _log, lax.log),
    "log1p": _primitive("log1p", _log1p, lax.log1p),
    "expm1": _primitive("expm1", _expm1, lax.expm1),
    "pow": _primitive("pow", _pow, lax.pow),
}


def _rewrite_equation(equation: Any, least_size: int) -> Any:
    replacement = _REPLACEMENTS.get(equation.primitive.name)
    if replacement is None:
        nested = {name: _rewrite(value, least_size) for name, value in equation.params.items()}
        return equation.replace(params=nested)
    result = equation.outvars[0].aval
    operands = [variable.aval for variable in equation.invars]
    if (
        result.size >= least_size
        and all(operand.dtype == jnp.float64 for operand in operands)
        and any(operand.shape == result.shape for operand in operands)
    ):
        return equation.replace(primitive=replacement, params={})
    return equation


def _rewrite(item: Any, least_size: int) -> Any:
    if isinstance(item, core.Jaxpr):
        return item.replace(eqns=[_rewrite_equation(equation, least_size) for equation in item.eqns])
    if isinstance(item, core.ClosedJaxpr):
        return item.replace(jaxpr=_rewrite(item.jaxpr, least_size))
    if type(item) is tuple:
        return tuple(_rewrite(part, least_size) for part in item)
    return item


def with_vector_math(compute: Callable[[], Any], least_size: int) -> Any:
    """Evaluate `compute()` inside a `jit`, with the replacements on arrays of at least this size.

    They take longer to compile, and the result cannot be differentiated.
    """
    program, shapes = jax.make_jaxpr(compute, return_shape=True)()
    return jax.tree.unflatten(jax.tree.structure(shapes), core.jaxpr_as_fun(_rewrite(program, least_size))())
