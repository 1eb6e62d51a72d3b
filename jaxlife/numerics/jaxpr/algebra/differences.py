"""Find a form of a difference that does not cancel, as -expm1(-z) is of 1 - exp(-z).

Two ideas do nearly all the work. If the brackets of a difference are multiplied out and its part that is free of the
time vanishes, then what remains is the difference, with no subtraction of nearly equal numbers: 1 - G (2 - G) is
exp(-2 z) for G = 1 - exp(-z). And a - b is b (a / b - 1), which helps if the ratio is an exponential or is made of
factors whose own distances from 1 are known. Everything here is algebra, and computes no array.
"""

import functools
import math
from collections.abc import Callable

from jaxlife.numerics.jaxpr.algebra import expressions as ex
from jaxlife.numerics.jaxpr.algebra.expressions import ONE, Expression, Polynomial

_MOST_TERMS = 48  # a bracket that would give more terms is not multiplied out
_HIGHEST_POWER = 6  # nor is a higher power of one
_DEEPEST = 48  # no form is sought for a deeper expression, so that every search ends
_PAIR = 2

Form = Callable[["Differences", Expression], Expression | None]


def _remembered(find: Form) -> Form:
    """Remember a method's result for each expression. If it needs its own result on the way, that counts as None."""

    @functools.wraps(find)
    def once(self: "Differences", x: Expression) -> Expression | None:
        if (key := (find.__name__, x)) not in self.forms:
            self.forms[key] = None
            self.forms[key] = find(self, x) if x.depth < _DEEPEST else None
        return self.forms[key]

    return once


def _times(a: Polynomial, b: Polynomial) -> Polynomial:
    return ex.combined((ex.multiply(x, y), m * n) for x, m in a.items() for y, n in b.items())


def _groups(terms: Polynomial, by_time: bool) -> dict[Expression, Expression]:
    """Return the coefficient of each function of the time. Without `by_time`, each term is a group by itself."""
    groups: dict[Expression, list[Expression]] = {}
    for term, number in terms.items():
        key = ex.part_of(term, lambda x: x.has_time or not by_time)
        groups.setdefault(key, []).append(ex.scaled(ex.divide(term, key), number))
    return {key: ex.total(parts) for key, parts in groups.items()}


def _factored(groups: dict[Expression, Expression]) -> Expression:
    """Return the sum of the groups with their common factors in front, since those may underflow."""
    first, *others = [key.powers for key in groups] or [{}]
    shared = {x: min([power, *(other.get(x, 0) for other in others)]) for x, power in first.items()}
    common = ex.product(1.0, {x: power for x, power in shared.items() if power > 0})
    return ex.multiply(
        common, ex.total(ex.multiply(rest, ex.divide(key, common)) for key, rest in groups.items())
    )


def _into_branches(x: Expression, number: float) -> Expression:
    """Return x times a number. If x is a choice, each branch is multiplied, so that it can be compared with 1."""
    choice = x.arguments[0] if x.operation == "near_one" else x
    if choice.operation != "select":
        return ex.scaled(x, number)
    return ex.select(
        choice.arguments[0], *(_into_branches(branch, number) for branch in choice.arguments[1:])
    )


def _versine(x: Expression) -> Expression:
    """Return 1 - cos(x)."""
    return ex.scaled(ex.whole_power(ex.function("sin", ex.scaled(x, 1 / 2)), 2), 2.0)


class Differences:
    """Finds the better forms of one formula's expressions, and remembers them."""

    def __init__(self) -> None:
        self.forms: dict[tuple[str, Expression], Expression | None] = {}
        self._expansions: dict[tuple[Expression, bool], Polynomial] = {}

    @_remembered
    def resolved(self, x: Expression) -> Expression | None:
        """Return the same value in a form that does not cancel, or None if x cannot cancel or none is found."""
        if x.operation == "near_one":
            return x.arguments[0]
        if x.operation == "function":
            return self._near_a_zero(x)
        if x.operation != "sum" or math.prod(side.known_sign for side in x.arguments) == 1:
            return None
        a, b = x.arguments
        form = self._by_ratio(a, b) or self._after_cancelling(a, b)
        groups = {} if form else _groups(self._expanded(x, about_one=False), x.has_time)
        if len(groups) == _PAIR:
            form = self._by_ratio(*(ex.multiply(key, rest) for key, rest in groups.items()))
        if form is None and x.has_time and ONE in groups:
            form = self._after_cancelling(a, b, about_one=True)
        return None if form is None or ex.contains(form, x) else form

    @_remembered
    def minus_one(self, x: Expression) -> Expression | None:
        """Return x - 1 in a form that stays accurate as x nears 1, or None if none is better than subtracting."""
        distance = self._without_cancelling(x, ONE) if x.powers else None
        return None if distance is None or ex.contains(distance, x) else distance

    def kept_whole(self, x: Expression) -> Expression:
        """Return x, but as one unit if it is a quotient or a choice that nears 1, as the cdf z / (1 + z) does.

        Otherwise its factors would merge with those of any product that it enters, and its distance from 1 be lost.
        """
        form = _into_branches(ex.product(1.0, x.powers), x.coefficient)
        is_candidate = x.has_time and (form.operation == "select" or min(x.powers.values()) < 0)
        return ex.near_one(x, distance) if is_candidate and (distance := self._excess_of(form)) else x

    def _without_cancelling(self, a: Expression, b: Expression) -> Expression | None:
        """Return a - b if it has a form that does not cancel, and otherwise None."""
        difference = ex.subtract(a, b)
        is_as_typed = difference.operation == "sum" and difference.arguments[0] is a
        return self.resolved(difference) if is_as_typed else difference

    # Multiplying out

    def _expanded(self, x: Expression, about_one: bool) -> Polynomial:
        """Return the terms of an expression with all its brackets multiplied out.

        The terms vanish where the exponentials of the time go to 0, or with `about_one` where they go to 1.
        """
        if (key := (x, about_one)) not in self._expansions:
            self._expansions[key] = ex.as_term(x)
            if len(terms := self._multiplied_out(x, about_one)) <= _MOST_TERMS:
                self._expansions[key] = terms
        return self._expansions[key]

    def _multiplied_out(self, x: Expression, about_one: bool) -> Polynomial:
        if x.operation == "sum":
            return ex.combined(
                part for side in x.arguments for part in self._expanded(side, about_one).items()
            )
        if x.operation == "near_one":
            return ex.combined([(ONE, 1.0), *ex.as_term(x.arguments[1]).items()])
        if x.operation == "exp" and about_one and x.has_time:
            return {ONE: 1.0, ex.excess(x.arguments[0]): 1.0}
        if x.operation == "excess" and x.arguments[1] == ONE and not (about_one and x.has_time):
            return {ex.exp(x.arguments[0]): 1.0, ONE: -1.0}
        if x.operation == "function" and (form := self._from_limit(x)):
            return ex.summands(form)
        if x.operation != "product":
            return ex.as_term(x)
        terms = {ONE: x.coefficient}
        for base, power in x.powers.items():
            if 0 < power <= _HIGHEST_POWER and len(terms) <= _MOST_TERMS:
                terms = functools.reduce(_times, [self._expanded(base, about_one)] * power, terms)
            else:
                terms = _times(terms, {ex.product(1.0, {base: power}): 1.0})
        return terms

    def _after_cancelling(self, a: Expression, b: Expression, about_one: bool = False) -> Expression | None:
        """Return a + b from its expanded terms, if its constant part vanishes or only one group of terms is left."""
        first, second, by_time = (
            self._expanded(a, about_one),
            self._expanded(b, about_one),
            a.has_time or b.has_time,
        )
        terms = ex.combined([*first.items(), *second.items()])
        if len(terms) == len(first.keys() | second.keys()):
            return None
        groups = _groups(terms, by_time)
        has_vanished = ONE in _groups(first, by_time) and ONE not in groups
        return _factored(groups) if has_vanished or len(groups) <= 1 else None

    # Ratios

    def _by_ratio(self, a: Expression, b: Expression) -> Expression | None:
        """Return a + b as -b (a / -b - 1), if the distance of that ratio from 1 is known."""
        over, under = (b, a) if (b.has_time, len(b.powers)) > (a.has_time, len(a.powers)) else (a, b)
        ratio = ex.divide(over, ex.scaled(under, -1.0))
        # Two powers of the time seldom meet, and their difference is quicker as it was typed.
        distance = self._excess_of(ratio) if ratio.growth > 0 or not under.has_time else None
        return distance and ex.multiply(ex.scaled(under, -1.0), distance)

    @_remembered
    def _excess_of(self, x: Expression) -> Expression | None:
        """Return x - 1 from the structure of an x that is no sum, or None."""
        if x.operation == "near_one":
            return x.arguments[1]
        if x.operation == "select":
            condition, *branches = x.arguments
            if not any(map(self.minus_one, branches)):
                return None
            return ex.select(
                condition, *(self.minus_one(each) or ex.subtract(each, ONE) for each in branches)
            )
        core = ex.product(1.0, x.powers)
        if core.operation == "function" and (core.data, x.coefficient) in (("erf", -1), ("erfc", 1 / 2)):
            # 1 + erf(u) is erfc(-u), and so is 2 - erfc(u).
            return ex.scaled(ex.function("erfc", ex.scaled(core.arguments[0], -1.0)), -abs(x.coefficient))
        if core.operation == "function" and core.data == "atan":
            return self._excess_of_arctangent(x.coefficient, core.arguments[0])
        return self._excess_of_product(x) if x.operation in ("exp", "product") else None

    def _excess_of_arctangent(self, coefficient: float, u: Expression) -> Expression | None:
        """Return coefficient atan(u) - 1, if that vanishes as u goes to 1 or to infinity."""
        if math.isclose(coefficient, 2 / math.pi, rel_tol=ex.CANCELLED) and u.known_sign == 1:
            return ex.scaled(ex.function("atan", ex.whole_power(u, -1)), -coefficient)
        if math.isclose(coefficient, 4 / math.pi, rel_tol=ex.CANCELLED) and (v := self.minus_one(u)):
            return ex.scaled(ex.function("atan", ex.divide(v, ex.add(u, ONE))), coefficient)
        return None

    def _with_log_of(self, factor: Expression, exponent: Expression) -> Expression | None:
        """Return the exponent plus the log of a factor, if they cancel as G log(a) - log(a) does when G nears 1."""
        if factor.has_time or factor.coefficient <= 0 or any(base.known_sign != 1 for base in factor.powers):
            return None
        logs = [ex.scaled(ex.log(base), power) for base, power in factor.powers.items()]
        log = ex.total([ex.constant(math.log(factor.coefficient)), *logs])
        return self._after_cancelling(exponent, log) or self._after_cancelling(exponent, log, about_one=True)

    def _excess_of_product(self, x: Expression) -> Expression | None:
        """Return x - 1 for a product, which is read as a signed exponential times the rest of its factors."""
        exponential = ex.part_of(x, lambda base: base.operation == "exp")
        sign = ex.part_of(x, lambda base: base.operation == "sign_of_power")
        exponent = self._exponent_of(exponential)
        rest = ex.divide(x, ex.multiply(exponential, sign))
        if rest == ONE:
            return ex.excess(exponent, sign)
        if exponential != ONE and (joined := self._with_log_of(rest, exponent)):
            return ex.excess(joined, sign)
        below = ex.product(1.0, {base: -power for base, power in x.powers.items() if power < 0})
        if below != ONE and (gap := self._without_cancelling(ex.multiply(x, below), below)):
            return ex.divide(gap, below)
        if exponential != ONE and exponent.range[1] <= 0 and (distance := self.minus_one(rest)):
            # r e - 1 = (r - 1) e + (e - 1). To seek a better form of that sum in turn would never end.
            form = ex.add(ex.multiply(distance, sign, exponential), ex.excess(exponent, sign))
            self.forms.setdefault(("resolved", form), None)
            return form
        (base, power), *others = x.powers.items()
        is_one_power = x.coefficient == 1 and not others and (power % 2 == 0 or base.known_sign == 1)
        return (
            ex.excess(ex.scaled(ex.log(base, of_size=True), power))
            if is_one_power and self.minus_one(base)
            else None
        )

    def _exponent_of(self, exponentials: Expression) -> Expression:
        """Return the log of a product of exponentials. For G^a (2 - G)^a it is one log, since two would cancel."""
        terms = [ex.scaled(ex.log(base), power) for base, power in exponentials.powers.items()]
        logs = [ex.part_of(term, lambda x: x.operation == "log") for term in terms]
        factors = {ex.divide(term, log) for term, log in zip(terms, logs, strict=True)}
        if len(logs) > 1 and len(factors) == 1 and all(log.operation == "log" for log in logs):
            joined = ex.multiply(*(log.arguments[0] for log in logs))
            if self.minus_one(joined):
                return ex.multiply(*factors, ex.log(joined, of_size=True))
        return ex.total(terms)

    # Trigonometric and other functions

    def _distance(self, x: Expression, number: float) -> Expression | None:
        """Return x minus the number, if that has a form that does not cancel."""
        distance = self.minus_one(ex.scaled(x, 1 / number))
        return distance and ex.scaled(distance, number)

    def _from_limit(self, x: Expression) -> Expression | None:
        """Return a function as its value at the end of a tail, plus a remainder that stays accurate as it vanishes."""
        name, (u,) = x.data, x.arguments
        if name == "cos":
            return ex.subtract(ONE, _versine(u))
        if name == "sin" and (v := self._distance(u, math.pi / 2)):
            return ex.subtract(ONE, _versine(v))
        if name == "tan" and (v := self._distance(u, math.pi / 4)):
            rise = ex.function("tan", v)
            return ex.add(ONE, ex.scaled(ex.divide(rise, ex.subtract(ONE, rise)), 2.0))
        if name == "asin":
            return ex.subtract(ex.constant(math.pi / 2), ex.function("acos", u))
        if name == "tanh":
            return ex.subtract(ONE, ex.divide(ex.constant(2.0), ex.add(ONE, ex.exp(ex.scaled(u, 2.0)))))
        if name == "erf":
            return ex.subtract(ONE, ex.function("erfc", u))
        return None

    def _near_a_zero(self, x: Expression) -> Expression | None:
        """Return another form of a function whose argument tends to one of its zeros or poles."""
        name, (u,) = x.data, x.arguments
        if name == "cos" and (v := self._distance(u, math.pi / 2)):
            return ex.function("sin", ex.scaled(v, -1.0))
        if name == "tan" and self._distance(u, math.pi / 2):
            return ex.divide(ex.function("sin", u), ex.function("cos", u))
        if name == "sin" and self._distance(u, math.pi):
            half = ex.scaled(u, 1 / 2)
            return ex.scaled(ex.multiply(ex.function("sin", half), ex.function("cos", half)), 2.0)
        if name == "acos" and (v := self.minus_one(u)):
            return ex.scaled(ex.function("asin", ex.power(ex.scaled(v, -1 / 2), ex.constant(1 / 2))), 2.0)
        return None
