"""Evaluate a formula typed as it is printed, without losing what is added to 1.

In (1 + t/s)^-a the sum rounds to 1 as s grows, and an optimiser then finds a likelihood that rises for
ever. So logs and powers of 1 + x go through `log1p`, and exp(x) - 1 through `expm1`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxlife.numerics.arrays import Array
from jaxlife.numerics.jaxpr.flatten import apply_equation, keeps_type, traced
from jaxlife.numerics.special.logspace import expm1, log1mexp

_IMPROVED = ("add", "sub", "exp", "expm1", "log", "pow")  # the primitives that may be rewritten
_ODD = 0.5  # the fractional part of half an odd number


class _Number(NamedTuple):
    """An intermediate value, with any more accurate forms of it. Forms that go unused are never computed."""

    value: Array
    excess: Array | None = None  # value - 1
    log: Array | None = None  # log(value)
    exponent: Array | None = None  # x, if the value is exp(x)
    # x, if the value is 1 + x, so that further terms can be added to x. It is not kept for 1 - x, which may cancel and
    # leave a further term as all that remains.
    addend: Array | None = None
    is_one: bool = False  # whether the value is the literal 1


def _exponential(exponent: Array) -> _Number:
    return _Number(jnp.exp(exponent), log=exponent, exponent=exponent)


def _sum(first: _Number, second: _Number, sign: float) -> _Number:
    """Return first + sign * second, by `expm1` for exp(x) - 1 or 1 - exp(x), and with a `log1p` form for 1 + x."""
    value = first.value + second.value if sign > 0 else first.value - second.value
    if sign < 0 and first.exponent is not None and second.is_one:
        return _Number(expm1(first.exponent))
    if sign < 0 and first.is_one and second.exponent is not None:
        return _Number(-expm1(second.exponent), log=log1mexp(second.exponent))
    if sign > 0 and second.is_one:
        first, second = second, first
    if first.is_one:
        excess = sign * second.value
    elif first.addend is not None and sign > 0:  # 1 + a t + b t^2
        excess = first.addend + second.value
    else:
        return _Number(value)
    return _Number(value, excess, jnp.log1p(excess), addend=excess if sign > 0 else None)


def _power_of_sum(excess: Array, exponent: Array) -> _Number:
    """Return (1 + excess)^exponent by way of `log1p`."""
    is_negative = excess < -1  # a negative base is valid if the exponent is fixed at a whole number
    log_size = exponent * jnp.log1p(jnp.where(is_negative, -2 - excess, excess))
    parity = exponent / 2 - jnp.floor(exponent / 2)
    sign = jnp.where(is_negative & (parity != 0), jnp.where(parity == _ODD, -1.0, jnp.nan), 1.0)
    value, log = sign * jnp.exp(log_size), jnp.where(sign > 0, log_size, jnp.nan)
    return _Number(value, log=log, exponent=log)


def _improved(equation: Any, inputs: list[_Number]) -> _Number | None:
    """Return a more accurate result of one equation, or None if it should be evaluated as it was typed."""
    name, result = equation.primitive.name, equation.outvars[0].aval
    if name not in _IMPROVED or not jnp.issubdtype(result.dtype, jnp.floating):
        return None
    if name in ("add", "sub"):
        return _sum(inputs[0], inputs[1], 1.0 if name == "add" else -1.0)
    if name == "exp":
        return _exponential(inputs[0].value)
    if name == "expm1":
        return _Number(expm1(inputs[0].value))
    if inputs[0].log is None:
        return None
    if name == "log":
        return _Number(inputs[0].log)
    if isinstance(equation.invars[1], core.Literal):
        # A literal exponent is harmless: only one that the search can raise magnifies the rounding.
        return None
    if inputs[0].excess is None:
        return _exponential(inputs[1].value * inputs[0].log)
    return _power_of_sum(inputs[0].excess, inputs[1].value)


def keeping_digits(function: Callable[..., Array], *args: Any) -> Array:
    """Return `function(*args)`, evaluated with `log1p` and `expm1` where they apply. It must have one result."""
    program = traced(function, *args)
    values = [*program.constants, *jax.tree.leaves(args)]
    known = dict(zip(program.jaxpr.invars, map(_Number, values), strict=True))

    def read(atom: Any) -> _Number:
        if isinstance(atom, core.Literal):
            return _Number(atom.val, is_one=bool(np.all(np.asarray(atom.val) == 1)))
        return known[atom]

    for equation in program.jaxpr.eqns:
        inputs = [read(atom) for atom in equation.invars]
        if equation.outvars and (number := _improved(equation, inputs)) is not None:
            known[equation.outvars[0]] = number
        elif keeps_type(equation):
            known[equation.outvars[0]] = inputs[0]
        else:
            results = apply_equation(program.jaxpr, equation, [number.value for number in inputs])
            known |= zip(equation.outvars, map(_Number, results), strict=True)
    return read(program.jaxpr.outvars[0]).value
