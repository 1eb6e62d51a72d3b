"""Evaluate a formula typed as a product of powers in the way that an expert would have typed it.

log(a t^k exp(-z)) becomes log a + k log t - z, which cannot underflow, and in which log t is the same
for all parameter values. Likewise 1 - (1 - x) becomes x. A power is rewritten only where its base is
known to be positive.
"""

import functools
import operator
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxlife.numerics.arrays import Array, Numeric
from jaxlife.numerics.jaxpr.flatten import apply_equation, keeps_type, traced
from jaxlife.numerics.jaxpr.interval_arithmetic import range_after
from jaxlife.numerics.special.logspace import log_p
from jaxlife.numerics.transforms import REAL, Bounds


class _Factors(NamedTuple):
    """A value written as the product prod(above) / prod(below) * exp(sum(exponents))."""

    above: tuple["_Intermediate", ...] = ()
    below: tuple["_Intermediate", ...] = ()
    exponents: tuple[Numeric, ...] = ()

    def times(self, other: "_Factors") -> "_Factors":
        return _Factors(self.above + other.above, self.below + other.below, self.exponents + other.exponents)

    def inverse(self) -> "_Factors":
        return _Factors(self.below, self.above, tuple(-exponent for exponent in self.exponents))

    def only(self, wanted: Callable[["_Intermediate"], bool]) -> "_Factors":
        """Return the factors above and below that are `wanted`, without the exponents."""
        return _Factors(tuple(filter(wanted, self.above)), tuple(filter(wanted, self.below)))


class _Intermediate(NamedTuple):
    """An intermediate value, with what is known of its range and form. Forms that go unused are never computed."""

    value: Numeric
    range: Bounds = REAL
    has_time: bool = False  # whether it depends on the time
    has_parameter: bool = False  # whether it depends on any parameter
    product: _Factors | None = None  # the same value as a product, if it is known to be one
    complement: "_Intermediate | None" = None  # 1 - value
    power_of_e: "_Intermediate | None" = None  # x, if the value was typed as exp(x)

    @property
    def is_one(self) -> bool:
        return self.range == (1, 1)

    @property
    def is_positive(self) -> bool:
        return self.range[0] >= 0

    @property
    def factors(self) -> _Factors:
        return self.product or _Factors(() if self.is_one else (self,))


_MINUS_ONE = _Factors((_Intermediate(-1.0, (-1, -1)),))


def _log_of_ratio(factors: _Factors) -> list[Array]:
    """Return a list that holds log(prod(above) / prod(below)), or an empty list if there are no such factors."""
    above, below = (
        functools.reduce(operator.mul, [term.value for term in terms]) if terms else None
        for terms in (factors.above, factors.below)
    )
    if below is None:
        return [] if above is None else [jnp.log(above)]
    return [-jnp.log(below) if above is None else jnp.log(above / below)]


def _log(term: _Intermediate) -> Numeric:
    """Return the log of a value as a sum: the logs of its factors, plus its exponents."""
    factors = term.factors
    timed, others = factors.only(lambda part: part.has_time), factors.only(lambda part: not part.has_time)
    parts = timed.above + timed.below
    # Two logs pay only if that of the times is then free of the parameters, and so is taken just once.
    splits = all(part.is_positive and not part.has_parameter for part in parts)
    # A separate log of the time's factors pays only if they are free of the parameters, so that it is taken just once.
    logs = _log_of_ratio(timed) + _log_of_ratio(others) if splits else _log_of_ratio(factors)
    return functools.reduce(operator.add, [*logs, *factors.exponents] or [jnp.log(term.value)])


def _exponential(like: _Intermediate, exponent: Numeric) -> _Intermediate:
    return like._replace(value=jnp.exp(exponent), product=_Factors(exponents=(exponent,)))


def _one_minus(plain: _Intermediate, term: _Intermediate) -> _Intermediate:
    """Return 1 - term, where `plain` is that difference as typed. If `term` is itself 1 - x, the result is x."""
    if term.complement is not None:
        return term.complement
    power = term.power_of_e
    if power is not None and power.range[1] <= 0 and power.factors.exponents:
        # In the cdf 1 - exp(-z), z itself underflows long before its log does.
        level = _log(power._replace(value=-power.value, product=power.factors.times(_MINUS_ONE)))
        plain = plain._replace(product=_Factors(exponents=(log_p(level),)))
    return plain._replace(complement=term)


def _rewritten(equation: Any, plain: _Intermediate, inputs: list[_Intermediate]) -> _Intermediate:
    """Return the result of one equation with its rewritten forms. `plain` is the result as typed."""
    name, first, last = equation.primitive.name, inputs[0], inputs[-1]
    if name == "mul":
        return plain._replace(product=first.factors.times(last.factors))
    if name == "div":
        return plain._replace(product=first.factors.times(last.factors.inverse()))
    if name == "exp":
        return _exponential(plain, first.value)._replace(power_of_e=first)
    if name == "log":
        return plain._replace(value=_log(first))
    if name == "pow" and first.is_positive:
        return _exponential(plain, last.value * _log(first))
    if name == "neg":
        return plain._replace(product=first.factors.times(_MINUS_ONE))
    return _one_minus(plain, last) if name == "sub" and first.is_one else plain


def in_logs(
    formula: Callable[[Array, Any], Array], support: Bounds, bounds: Mapping[str, Bounds]
) -> Callable[[Array, Any], Array]:
    """Return the formula with its logs of products and its powers rewritten.

    The result is the same function of one time and a dict of parameters, provided that the time lies in `support` and
    the parameters within `bounds`. Those ranges show which bases are positive.
    """

    def rewritten(t: Array, params: Mapping[str, Array]) -> Array:
        program = traced(formula, t, dict(params))
        jaxpr, constants = program.jaxpr, program.constants
        parameters = {name: _Intermediate(params[name], bounds[name], has_parameter=True) for name in params}
        arguments = jax.tree.leaves(
            (_Intermediate(t, support, has_time=True), parameters),
            is_leaf=lambda node: isinstance(node, _Intermediate),
        )
        known = dict(zip(jaxpr.invars, [*map(_Intermediate, constants), *arguments], strict=True))

        def read(atom: Any) -> _Intermediate:
            if not isinstance(atom, core.Literal):
                return known[atom]
            return _Intermediate(atom.val, (float(np.min(atom.val)), float(np.max(atom.val))))

        for equation in jaxpr.eqns:
            inputs = [read(atom) for atom in equation.invars]
            if keeps_type(equation):
                known[equation.outvars[0]] = inputs[0]
                continue
            origins = any(term.has_time for term in inputs), any(term.has_parameter for term in inputs)
            values = apply_equation(jaxpr, equation, [term.value for term in inputs])
            results = [_Intermediate(value, REAL, *origins) for value in values]
            if inputs and len(values) == 1 and values[0].shape == () and values[0].dtype == t.dtype:
                plain = results[0]._replace(range=range_after(equation, [term.range for term in inputs]))
                results = [_rewritten(equation, plain, inputs)]
            known |= zip(equation.outvars, results, strict=True)
        return cast(Array, read(jaxpr.outvars[0]).value)

    return rewritten
