"""Swap the functions that XLA computes one element at a time on a CPU for ones that vectorise.

In float64 XLA calls the C library for `log`, `log1p` and `pow`, which then take most of a likelihood's
time. The swap is made in the finished program, after differentiation, so it serves users' formulas
as well. Other devices keep their own functions.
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

_SMALLEST_WORTHWHILE = 256  # elements; below this the longer compilation is never repaid
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_SMALLEST_NORMAL = 2.2250738585072014e-308


def _log_of_sum(x: Array, remainder: Array) -> Array:
    """log(x + remainder) for a remainder below the rounding of x, by the series of atanh."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    s = (mantissa - 1 + jnp.where(exponent == 0, remainder, 0.0)) / (mantissa + 1)
    series: Array = 2 / 21
    for k in range(19, 0, -2):
        series = series * (s * s) + 2 / k
    value = exponent.astype(jnp.float64) * math.log(2) + s * series
    special = jnp.where(jnp.abs(x) < _SMALLEST_NORMAL, -jnp.inf, jnp.where(x == jnp.inf, x, jnp.nan))
    return jnp.where((x >= _SMALLEST_NORMAL) & (x < jnp.inf), value, special)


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
    "pow": _primitive("pow", _pow, lax.pow),
}


def _rewrite_equation(equation: Any) -> Any:
    replacement = _REPLACEMENTS.get(equation.primitive.name)
    if replacement is None:
        nested = {name: _rewrite(value) for name, value in equation.params.items()}
        return equation.replace(params=nested)
    result = equation.outvars[0].aval
    operands = [variable.aval for variable in equation.invars]
    if (
        result.size >= _SMALLEST_WORTHWHILE
        and all(operand.dtype == jnp.float64 for operand in operands)
        and any(operand.shape == result.shape for operand in operands)
    ):
        return equation.replace(primitive=replacement, params={})
    return equation


def _rewrite(item: Any) -> Any:
    if isinstance(item, core.Jaxpr):
        return item.replace(eqns=[_rewrite_equation(equation) for equation in item.eqns])
    if isinstance(item, core.ClosedJaxpr):
        return item.replace(jaxpr=_rewrite(item.jaxpr))
    if type(item) is tuple:
        return tuple(_rewrite(part) for part in item)
    return item


def with_vector_math(compute: Callable[[], Any]) -> Any:
    """Evaluate `compute()` inside a `jit` with the replacements. The result cannot be differentiated."""
    program, shapes = jax.make_jaxpr(compute, return_shape=True)()
    return jax.tree.unflatten(jax.tree.structure(shapes), core.jaxpr_as_fun(_rewrite(program))())
