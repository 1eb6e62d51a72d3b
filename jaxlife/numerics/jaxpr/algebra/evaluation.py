"""Compute the value of an expression, or its log, in JAX.

A value is computed as it was typed, except where `differences` knows a form that does not cancel. A log is never taken
of a value that may have overflowed or underflowed. It is built from the logs of the parts, as one of the `polynomials`.
Only what the result needs is computed. Each `where` feeds its unused branch a harmless value, because a NaN there would
reach reverse-mode gradients.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any, TypeVar

import jax.numpy as jnp
from jax import lax

from jaxlife.numerics.arrays import Numeric
from jaxlife.numerics.jaxpr.algebra import expressions as ex
from jaxlife.numerics.jaxpr.algebra.differences import Differences
from jaxlife.numerics.jaxpr.algebra.expressions import ONE, Expression, Polynomial
from jaxlife.numerics.jaxpr.algebra.polynomials import LOG, PolynomialValues, either, plus, times
from jaxlife.numerics.special.gamma_normal import log_erfc
from jaxlife.numerics.special.logspace import expm1
from jaxlife.numerics.transforms import REAL

T = TypeVar("T")

_SMALL = 0.01  # below this, three terms of a series give log(expm1(y) / y) to rounding
_NEGLIGIBLE = 1e-17  # below this, log(1 + x) and sin(x) equal x to rounding
_NEAR_ONE = 0.5  # within this of 1, a log is computed from the distance to 1
_ODD = 0.5  # the fractional part of half an odd number
_LIKE_IDENTITY = ("sin", "tan", "asin", "atan", "sinh", "tanh", "asinh")  # near 0


def _may_cross_zero(x: Expression) -> bool:
    """Return whether a parameter can change the sign of x. The log of x has no derivative at that value."""
    return any(not base.has_time and not base.known_sign for base in x.powers)


class Evaluator:
    """Computes the expressions of one formula at one point, each only once.

    If it `is_exact`, it also guards against what happens only at the ends of the support or at extreme values of the
    parameters, such as an overflow of t^c. Otherwise the result there may be NaN or infinite, but is never a wrong
    finite number because of that.
    """

    def __init__(self, differences: Differences, is_exact: bool) -> None:
        self._is_exact = is_exact
        self._resolved, self._minus_one = differences.resolved, differences.minus_one
        self._ratio: Expression | None = None
        self._sources: dict[Expression, Callable[[], Numeric]] = {}
        self._pending: set[tuple[Callable[..., Any], Expression]] = set()
        self._polynomial = PolynomialValues(lambda x: self.value(x), is_guarded=is_exact)
        self.value = functools.cache(self._value)
        self._sign, self._log_terms = functools.cache(self._find_sign), functools.cache(self._find_log_terms)
        self._terms_of_log = functools.cache(self._find_terms_of_log)

    def define(self, leaf: Expression, source: Callable[[], Numeric]) -> Expression:
        """Say how to compute a leaf, should its value be needed, and return the leaf."""
        self._sources[leaf] = source
        return leaf

    def measure_time_by(self, ratio: Expression) -> None:
        """Take the log of the time from that of `ratio`, a product of the time and parameters such as t / s.

        In log c + c log(t / s), the log of c would be lost to rounding if a large c multiplied log t and log s apart.
        """
        self._ratio = self._ratio or ratio

    def result(self, x: Expression) -> Numeric:
        """Return the value of a whole formula. A log-likelihood needs no relative accuracy in a log that is near 0."""
        if x.operation == "log" and not self._is_exact:
            return self._polynomial(self._terms_of_log(x, is_fine=False))
        return self.value(x)

    def _of_better_form(self, compute: Callable[..., T], x: Expression, *options: bool) -> T | None:
        """Return `compute` of the form of x that does not cancel, or None if there is none or it needs x itself."""
        if (compute, x) in self._pending or (better := self._resolved(x)) is None:
            return None
        self._pending.add((compute, x))
        result = compute(better, *options)
        self._pending.remove((compute, x))
        return result

    def _is_risky(self, x: Expression) -> bool:
        return x.has_exp if self._is_exact else x.has_exp and x.growth > 0

    def _has_log_terms(self, x: Expression) -> bool:
        """Return whether x is a multiple of a log, or a sum with such a term and no better form."""
        if x.operation == "sum":
            return any(map(self._has_log_terms, x.arguments)) and self._resolved(x) is None
        if x.operation == "product":
            return any(power == 1 and self._has_log_terms(base) for base, power in x.powers.items())
        return x.operation == "log"

    def _has_fine_log(self, x: Expression) -> bool:
        """Return whether the terms of the log of x keep their relative accuracy as x nears 1."""
        x = self._resolved(x) or x
        if x.operation == "product":
            return abs(x.coefficient) == 1 and len(x.arguments) == 1 and self._has_fine_log(x.arguments[0])
        if x.operation == "sum":
            return ONE in x.arguments or not x.has_exp
        return x.operation in ("exp", "excess")

    def _may_underflow_together(self, x: Expression) -> bool:
        """Return whether x is a difference of two terms that can both underflow, as a Lindley cdf is near 0."""
        if not (self._is_exact and x.operation == "sum" and x.has_time):
            return False
        a, b = x.arguments
        return a.known_sign * b.known_sign == -1 and all(term.has_exp and term.has_time for term in (a, b))

    def _log_ratio(self, a: Expression, b: Expression) -> Numeric:
        """Return log|a / b|, in which the logs that the two share cancel before they are computed."""
        return self._polynomial(
            plus(self._log_terms(a, True), times(self._log_terms(b, True), ex.constant(-1.0)))
        )

    def _first_order(self, x: Expression) -> Expression | None:
        """Return the quantity that x equals where both are tiny, if that can underflow: u for sin(u) or log(1 + u)."""
        if x.operation == "log" and (distance := self._minus_one(x.arguments[0])):
            return distance if distance.has_exp and (self._is_exact or distance.growth > 0) else None
        return (
            x.arguments[0] if x.operation == "function" and x.data in _LIKE_IDENTITY and x.has_exp else None
        )

    # Values

    def _value(self, x: Expression) -> Numeric:
        if (value := self._of_better_form(self.value, x)) is not None:
            return value
        first, last = (x.arguments[0], x.arguments[-1]) if x.arguments else (x, x)
        match x.operation:
            case "constant":
                return x.data
            case "leaf" | "indicator":
                return self._sources[x]()
            case "sum" if not self._has_log_terms(x):
                return self.value(first) + self.value(last)
            case "sum" | "log":
                return self._polynomial(self._terms(x))
            case "product":
                return self._product(x)
            case "exp":
                return self._exp(self.value(first))
            case "excess":
                return self._excess(self.value(first), self.value(last))
            case "sign_of_power":
                exponent = lax.stop_gradient(self.value(last))
                parity = exponent / 2 - jnp.floor(exponent / 2)
                if_negative = jnp.where(parity == 0, 1.0, jnp.where(parity == _ODD, -1.0, jnp.nan))
                return jnp.where(self._sign(first) > 0, 1.0, if_negative * -self._sign(first))
            case "select":
                return jnp.where(self.value(first), self.value(last), self.value(x.arguments[1]))
        return getattr(lax, x.data)(self.value(first))

    def _exp(self, y: Numeric, function: Callable[..., Numeric] = jnp.exp, at_zero: float = 0.0) -> Numeric:
        """Return exp(y), or another function of y. For y = c log(0), the derivatives are those of a power of 0."""
        if not self._is_exact:
            return function(y)
        is_zero = y == -jnp.inf
        return jnp.where(is_zero, at_zero, function(jnp.where(is_zero, 0.0, y)))

    def _excess(self, y: Numeric, sign: Numeric) -> Numeric:
        positive = self._exp(y, expm1, -1.0)
        return (
            positive if isinstance(sign, float) else jnp.where(sign > 0, positive, sign * (positive + 1) - 1)
        )

    def _product(self, x: Expression) -> Numeric:
        risky = ex.part_of(x, self._is_risky)
        is_bounded = all(
            math.isfinite(max(map(abs, ex.product(1.0, {base: power}).range)))
            for base, power in risky.powers.items()
        )
        if len(risky.powers) <= 1 or is_bounded:
            return self._as_typed(x)
        # One factor may overflow while another underflows.
        size = self._exp(self._polynomial(self._log_terms(risky, False)))
        return self._as_typed(ex.divide(x, risky)) * (self._sign(risky) * size)

    def _as_typed(self, x: Expression) -> Numeric:
        """Return a product by multiplying, first the factors that are the same for all times."""
        value: Numeric = x.coefficient
        for base, power in sorted(x.powers.items(), key=lambda factor: (factor[0].has_time, factor[1] < 0)):
            if (
                base.operation == "exp" and power < 0
            ):  # the derivatives of 1 / exp(y) would overflow much sooner
                base, power = ex.exp(ex.scaled(base.arguments[0], power)), 1
            factor = self.value(base) if abs(power) == 1 else self.value(base) ** abs(power)
            is_first = isinstance(value, float) and value == 1
            value = value / factor if power < 0 else factor if is_first else value * factor
        return value

    def _find_sign(self, x: Expression) -> Numeric:
        """Return 1 or -1, even if x has underflowed to 0, or NaN if x is an invalid power."""
        if x.known_sign and not any(base.operation == "sign_of_power" for base in x.powers):
            return float(x.known_sign)
        if (sign := self._of_better_form(self._sign, x)) is not None:
            return sign
        if x.operation == "product":
            signs = [self._sign(base) for base, power in x.powers.items() if power % 2]
            signs += [self.value(base) ** 2 for base in x.arguments if base.operation == "sign_of_power"]
            signs.sort(key=lambda sign: not isinstance(sign, float))
            return functools.reduce(operator.mul, signs, math.copysign(1.0, x.coefficient))
        if x.operation == "sign_of_power":
            return self.value(x)
        if x.operation == "excess":
            y, own = x.arguments
            return (
                self._sign(y)
                if own == ONE
                else jnp.where(self.value(own) > 0, self._sign(y), self.value(own))
            )
        if self._may_underflow_together(x):
            a, b = x.arguments
            return jnp.where(self._log_ratio(a, b) > 0, self._sign(a), self._sign(b))
        if small := self._first_order(x):
            return jnp.where(jnp.abs(self.value(small)) < _SMALL, self._sign(small), _sign_of(self.value(x)))
        return _sign_of(self.value(x))

    # Logs

    def _atom(self, value: Numeric, like: Expression) -> Polynomial:
        """Return a polynomial whose one term is this log, which depends on the time if `like` does."""
        return {self.define(ex.leaf(REAL, like.has_time, data=LOG), lambda: value): 1.0}

    def _indicator(self, condition: Numeric) -> Expression:
        return self.define(ex.indicator(), lambda: jnp.where(condition, 1.0, 0.0))

    def _terms(self, x: Expression) -> Polynomial:
        """Return x as a polynomial in which the logs are taken apart."""
        if x.operation == "log":
            return self._terms_of_log(x, is_fine=True)
        if x.operation == "sum" and (self._has_log_terms(x) or (x.has_exp and self._resolved(x) is None)):
            return plus(*map(self._terms, x.arguments))
        if x.operation != "product":
            return ex.as_term(x)
        timed = [base for base in x.arguments if base.has_time]
        main = timed or [base for base in x.arguments if self._has_log_terms(base)][:1]
        if len(main) != 1 or x.powers[main[0]] != 1:
            return ex.as_term(x)
        factor = ex.divide(x, main[0])
        terms = (
            self._terms(main[0]) if not factor.powers or self._has_log_terms(main[0]) else ex.as_term(main[0])
        )
        for base, power in factor.powers.items():
            if (
                base.operation == "sum"
                and power == 1
                and ONE in ex.summands(base)
                and self._resolved(base) is None
            ):
                parts = (ex.scaled(part, number) for part, number in ex.summands(base).items())
                terms = plus(*(times(terms, part) for part in parts))
            else:
                terms = times(terms, ex.product(1.0, {base: power}))
        return times(terms, ex.constant(factor.coefficient))

    def _find_terms_of_log(self, node: Expression, is_fine: bool) -> Polynomial:
        """Return the terms of a "log" expression. If `is_fine`, it keeps its relative accuracy as it nears 0."""
        (x,), is_of_size = node.arguments, node.data
        terms = self._log_terms(x, is_fine)
        if is_fine and not self._has_fine_log(x) and (distance := self._minus_one(x)):
            is_near = jnp.abs(self.value(distance)) < _NEAR_ONE
            near = jnp.log1p(jnp.where(is_near, self.value(distance), 0.0))
            terms = either(self._indicator(is_near), self._atom(near, x), terms)
        sign = 1.0 if is_of_size else self._sign(x)
        if isinstance(sign, float) and sign > 0:
            return terms
        return plus(terms, self._atom(jnp.where(sign > 0, 0.0, jnp.nan), x))

    def _plain_log(self, x: Expression, value: Numeric) -> Polynomial:
        return self._atom(jnp.log(value if x.known_sign == 1 else jnp.abs(value)), x)

    def _find_log_terms(self, x: Expression, is_raised: bool) -> Polynomial:
        """Return the log of the absolute value of x. `is_raised` says that a parameter may multiply that log."""
        if (terms := self._of_better_form(self._log_terms, x, is_raised)) is not None:
            return terms
        match x.operation:
            case "constant":
                return ex.as_term(ex.log(x, of_size=True))
            case "sign_of_power":
                return {}
            case "exp":
                return self._terms(x.arguments[0])
            case "product":
                logs = (
                    times(self._log_terms(base, is_raised), ex.constant(p)) for base, p in x.powers.items()
                )
                return plus(self._log_terms(ex.constant(x.coefficient), False), *logs)
            case "excess":
                return self._log_of_excess(x)
            case "sum":
                return self._log_of_sum(x, is_raised)
            case "select":
                if_false, if_true = (
                    self._polynomial(self._log_terms(each, is_raised)) for each in x.arguments[1:]
                )
                return self._atom(jnp.where(self.value(x.arguments[0]), if_true, if_false), x)
        if x.operation == "function" and x.data == "erfc":
            return self._atom(log_erfc(self.value(x.arguments[0])), x)
        if small := self._first_order(x):
            return self._log_near_zero(x, small)
        if is_raised:  # one atom serves both, so that they can cancel
            return self._log_terms(x, False)
        if self._ratio is not None and x in self._ratio.powers:
            return self._logs_in_ratio[x]
        return self._plain_log(x, self.value(x))

    @functools.cached_property
    def _logs_in_ratio(self) -> dict[Expression, Polynomial]:
        """The log of each factor of the ratio in `measure_time_by`. The time's is the ratio's less the others'."""
        assert self._ratio is not None
        logs, rest, powers = (
            {},
            self._log_terms(ex.constant(self._ratio.coefficient), False),
            self._ratio.powers,
        )
        (time,) = (x for x in powers if x.has_time)
        for x in (x for x in powers if not x.has_time):
            log = jnp.log(self.value(x))
            finite = (
                jnp.where(jnp.isinf(log), 0.0, log) if self._is_exact else log
            )  # a parameter may be fixed at 0
            logs[x] = self._atom(finite, x)
            rest = plus(rest, times(logs[x], ex.constant(powers[x])))
            if self._is_exact:
                logs[x] = plus(logs[x], self._atom(jnp.where(jnp.isinf(log), lax.stop_gradient(log), 0.0), x))
        whole = self._atom(powers[time] * jnp.log(self.value(time)) + self._polynomial(rest), time)
        return logs | {
            time: times(plus(whole, times(rest, ex.constant(-1.0))), ex.constant(1 / powers[time]))
        }

    def _log_near_zero(self, x: Expression, small: Expression) -> Polynomial:
        """Return the log of an x that equals `small` where that is negligible, and so underflows with it."""
        is_tiny = jnp.abs(self.value(small)) < _NEGLIGIBLE
        tiny = times(self._log_terms(small, True), self._indicator(is_tiny))
        return plus(tiny, self._plain_log(x, jnp.where(is_tiny, 1.0, self.value(x))))

    def _log_of_excess(self, x: Expression) -> Polynomial:
        """Return log|s exp(y) - 1|. It is about log|y| for a small y, y for a large one, and 0 far below 0."""
        exponent, sign = x.arguments[0], self.value(x.arguments[1])
        y = self.value(exponent)
        is_small = (jnp.abs(y) < _SMALL) & (sign > 0)
        small, far = jnp.where(is_small, y, 0.0), jnp.where(is_small, -1.0, y)
        terms = times(self._log_terms(exponent, True), self._indicator(is_small))
        if exponent.known_sign != -1:
            terms = plus(terms, times(self._terms(exponent), self._indicator(far > 0)))
            far = jnp.where(far > 0, -far, far)
        series = small * (1 / 2 + small * (1 / 24 - small * small / 2880))
        return plus(terms, self._atom(jnp.where(is_small, series, jnp.log1p(-sign * self._exp(far))), x))

    def _log_of_sum(self, x: Expression, is_raised: bool) -> Polynomial:
        """Return the log of a sum: that of its larger term plus a correction, if the terms can leave the floats."""
        a, b = x.arguments
        distance = self._minus_one(x)
        is_bounded = x.range[0] > 0 and x.range[1] < math.inf
        # In a^k / (a + t)^k, the logs of a must cancel before a large k multiplies them.
        may_cancel = is_raised and x.has_time and (x.has_exp or distance is None)
        has_one_sign = a.known_sign * b.known_sign == 1 or (
            x.has_exp
            and x.has_time
            and a.known_sign * b.known_sign == 0
            and not (_may_cross_zero(a) or _may_cross_zero(b))
        )
        needs_logs = has_one_sign and not is_bounded and (self._is_risky(x) or may_cancel)
        if needs_logs or self._may_underflow_together(x):
            first, second = self._log_terms(a, True), self._log_terms(b, True)
            gap = self._log_ratio(a, b)
            share = self._exp(jnp.where(gap > 0, -gap, jnp.where(jnp.isnan(gap), -jnp.inf, gap)))
            correction = jnp.log1p(self._sign(a) * self._sign(b) * share)
            return plus(either(self._indicator(gap > 0), first, second), self._atom(correction, x))
        if is_raised:
            return self._log_terms(x, False)
        if distance is None:
            return self._plain_log(x, self.value(x))
        # The distance from 1 is the better source near 1, and the value itself near 0.
        excess, value = self.value(distance), self.value(x)
        if distance.known_sign == 1:
            return self._atom(jnp.log1p(excess), x)
        is_near = excess > -_NEAR_ONE
        near, far = (
            jnp.log1p(jnp.where(is_near, excess, 0.0)),
            jnp.log(jnp.abs(jnp.where(is_near, 1.0, value))),
        )
        return self._atom(jnp.where(is_near, near, far), x)


def _sign_of(value: Numeric) -> Numeric:
    return jnp.where(value < 0, -1.0, 1.0)
