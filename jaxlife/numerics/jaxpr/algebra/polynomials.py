"""Sums of terms that cancel symbolically before any number is computed.

The log of a density such as g / (1 - G)^2 (1 + G / (1 - G))^(-a - 1) holds the base's cumulative hazard z three times,
as -z + 2 z - (a + 1) z. Added as numbers those lose all their digits once z is large and a small. Here the coefficients
of z are added first, which leaves -a z.

Some logs have one form where a quantity is small and another where it is large. The choice is a factor of the term, an
*indicator* that is 0 or 1, so that terms cancel within each form too.
"""

import functools
import operator
from collections.abc import Callable, Iterable

import jax.numpy as jnp

from jaxlife.numerics.arrays import Numeric
from jaxlife.numerics.jaxpr.algebra import expressions as ex
from jaxlife.numerics.jaxpr.algebra.expressions import ONE, Expression, Polynomial

# The `data` of a leaf that is a log, and so may be infinite where its coefficient is 0.
LOG = "log"


def plus(*polynomials: Polynomial) -> Polynomial:
    """Return the sum of the polynomials."""
    return ex.combined(part for terms in polynomials for part in terms.items())


def times(terms: Polynomial, factor: Expression) -> Polynomial:
    """Return the polynomial with each term multiplied by a factor."""
    products = ((ex.multiply(term, factor), number) for term, number in terms.items())
    return ex.combined((ex.product(1.0, term.powers), number * term.coefficient) for term, number in products)


def either(choice: Expression, if_one: Polynomial, if_zero: Polynomial) -> Polynomial:
    """Return the polynomial that equals `if_one` where the indicator `choice` is 1, and `if_zero` where it is 0."""
    return plus(if_zero, times(if_one, choice), times(if_zero, ex.scaled(choice, -1.0)))


def _by_factor(terms: Polynomial, belongs: Callable[[Expression], bool]) -> dict[Expression, Polynomial]:
    """Group the terms by the product of those factors that `belongs` picks, and return the coefficient of each."""
    groups: dict[Expression, Polynomial] = {}
    for term, number in terms.items():
        key = ex.part_of(term, belongs)
        groups.setdefault(key, {})[ex.divide(term, key)] = number
    return groups


def _sum(values: Iterable[Numeric]) -> Numeric:
    listed = list(values)
    return functools.reduce(operator.add, listed) if listed else 0.0


class PolynomialValues:
    """Computes polynomials, with the arithmetic that is the same for all times done first.

    `value` computes a term. If `is_guarded`, a coefficient of 0 times an infinite log gives 0, as it must for
    (k - 1) log(t) at k = 1 and t = 0.
    """

    def __init__(self, value: Callable[[Expression], Numeric], is_guarded: bool) -> None:
        self._value, self._is_guarded = value, is_guarded

    def _product(self, coefficient: Numeric, factor: Numeric) -> Numeric:
        if isinstance(coefficient, float):
            return factor if coefficient == 1 else coefficient * factor
        if isinstance(factor, float):
            return self._product(factor, coefficient)
        if self._is_guarded:
            factor = jnp.where((coefficient == 0) & ~jnp.isfinite(factor), 0.0, factor)
        return coefficient * factor

    def _plain(self, terms: Polynomial) -> Numeric:
        return _sum(self._product(number, self._value(term)) for term, number in terms.items())

    def _of_parameters(self, terms: Polynomial) -> Numeric:
        groups = _by_factor(terms, lambda x: x.data is LOG)
        return _sum(self._product(self._plain(rest), self._value(logs)) for logs, rest in groups.items())

    def _coefficient(self, terms: Polynomial) -> Numeric:
        """Return the value of terms that hold only parameters and indicators.

        The indicators of each function of the parameters are summed first, which is exact. So 1 + (a - 1) w becomes
        (1 - w) + a w, and keeps a tiny a.
        """
        by_choice: dict[frozenset[tuple[Expression, float]], tuple[Polynomial, Polynomial]] = {}
        for function, choices in _by_factor(terms, lambda x: x.operation != "indicator").items():
            unit = choices.get(ONE) or max(choices.values(), key=abs)
            shares = {choice: number / unit for choice, number in choices.items()}
            by_choice.setdefault(frozenset(shares.items()), (shares, {}))[1][function] = unit
        return _sum(
            self._product(self._plain(shares), self._of_parameters(functions))
            for shares, functions in by_choice.values()
        )

    def __call__(self, terms: Polynomial) -> Numeric:
        """Return the value of a polynomial."""
        groups = _by_factor(terms, lambda x: x.has_time)
        # Adding the part that is free of the time first lets it be computed once for all times.
        ordered = sorted(groups.items(), key=lambda group: group[0] != ONE)
        return _sum(self._product(self._coefficient(rest), self._value(timed)) for timed, rest in ordered)
