"""The expressions in which a formula is held, and the functions that build them.

An expression is a tree without any arrays in it. Two that have the same structure are equal, so 1 - (1 - x) can be
seen to be x, and x / x to be 1. Each knows a range that holds all its values, whether it depends on the time, and how
fast it can grow or vanish with the time.
"""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from jaxlife.numerics.jaxpr.algebra import interval_arithmetic as ranges
from jaxlife.numerics.transforms import REAL, UNIT, Bounds

# Two coefficients cancel if their sum is below this share of either. It allows for a few roundings, as in 4/pi * pi/4.
CANCELLED = 1e-15


class Expression:
    """One node of a formula. `operation` says what it computes from its `arguments`.

    | operation | its value |
    |---|---|
    | "constant" | the number `data` |
    | "leaf", "indicator" | an array that the evaluator knows; an indicator is 0 or 1 |
    | "sum" | the sum of two arguments |
    | "product" | a coefficient times whole powers of the arguments; see `coefficient` and `powers` |
    | "exp" | exp(y) |
    | "excess" | s exp(y) - 1, for the arguments y and s, where s is a sign |
    | "log" | log(x), or log(abs(x)) if `data` is True |
    | "sign_of_power" | the sign of x to the power a, which is NaN unless x >= 0 or a is whole |
    | "select" | its third argument where the first is true, and otherwise its second |
    | "near_one" | its first argument, which is 1 plus its second |
    | "function" | the JAX primitive named `data` |

    `growth` counts exponentials less logs: it is -1 for log t, 0 for t or t^c, and 1 for exp(-t). So an expression
    whose growth is positive can overflow or underflow at ordinary values. One that only `has_exp` can do so at extreme
    values of its parameters.
    """

    def __init__(
        self,
        operation: str,
        arguments: tuple["Expression", ...],
        bounds: Bounds,
        data: Any = None,
        key: Hashable = None,
    ) -> None:
        self.operation, self.arguments, self.range, self.data = operation, arguments, bounds, data
        self.has_time: bool = any(x.has_time for x in arguments)
        self.has_exp: bool = any(x.has_exp for x in arguments)
        self.growth: int = max((x.growth for x in arguments if x.has_time), default=0)
        self.depth: int = 1 + max((x.depth for x in arguments), default=0)
        self.terms: dict[Expression, float] | None = None  # the result of `summands`, once it is known
        self._key = operation, (arguments, data) if key is None else key
        self._hash = hash(self._key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: Any) -> bool:
        return self is other or (self._hash == hash(other) and self._key == other._key)

    @property
    def known_sign(self) -> int:
        """1 if it is never negative, -1 if it is never positive, and otherwise 0."""
        return 1 if self.range[0] >= 0 else -1 if self.range[1] <= 0 else 0

    @property
    def coefficient(self) -> float:
        """The number in front, when it is read as a product."""
        return (
            self.data
            if self.operation == "constant"
            else self.data[0]
            if self.operation == "product"
            else 1.0
        )

    @property
    def powers(self) -> dict["Expression", int]:
        """The power of each factor, when it is read as a product."""
        if self.operation == "product":
            return dict(zip(self.arguments, self.data[1], strict=True))
        return {} if self.operation == "constant" else {self: 1}


# A sum of terms, as the coefficient of each. No term has a coefficient of its own, and the constant term is `ONE`.
Polynomial = dict[Expression, float]


def constant(number: float) -> Expression:
    """Return the expression for a number."""
    return Expression("constant", (), ranges.span(number), float(number))


ONE = constant(1.0)


def leaf(bounds: Bounds, has_time: bool, *, growth: int = 0, data: Any = None) -> Expression:
    """Return a new expression that stands for an array, and equals no other."""
    node = Expression("leaf", (), bounds, data, key=object())
    node.has_time, node.growth = has_time, growth
    return node


def indicator() -> Expression:
    """Return a new expression that stands for an array of 0 or 1, and so equals its own square."""
    return Expression("indicator", (), UNIT, key=object())


def product(coefficient: float, powers: Mapping[Expression, int]) -> Expression:
    """Return the coefficient times these powers, whose bases must not be constants."""
    powers = {x: 1 if x.operation == "indicator" else power for x, power in powers.items() if power}
    if not powers or coefficient == 0:
        return constant(coefficient)
    if coefficient == 1 and list(powers.values()) == [1]:
        return next(iter(powers))
    bounds = coefficient, coefficient
    for x, power in powers.items():
        bounds = ranges.of_product(bounds, ranges.of_power(x.range, power))
    key = coefficient, frozenset(powers.items())
    return Expression("product", tuple(powers), bounds, (coefficient, tuple(powers.values())), key)


def multiply(*factors: Expression) -> Expression:
    """Return the product of the expressions, in which equal factors are joined."""
    powers: dict[Expression, int] = {}
    for factor in factors:
        for x, power in factor.powers.items():
            powers[x] = powers.get(x, 0) + power
    return product(math.prod(factor.coefficient for factor in factors), powers)


def part_of(x: Expression, belongs: Callable[[Expression], bool]) -> Expression:
    """Return the product of those factors of x that `belongs` picks, without its coefficient."""
    return product(1.0, {base: power for base, power in x.powers.items() if belongs(base)})


def contains(whole: Expression, part: Expression) -> bool:
    """Return whether `part` occurs anywhere in `whole`."""
    seen, waiting = {whole}, [whole]
    while waiting:
        deep_enough = {x for x in waiting.pop().arguments if x.depth >= part.depth} - seen
        seen |= deep_enough
        waiting += deep_enough
    return part in seen


def scaled(x: Expression, number: float) -> Expression:
    """Return the expression times a number."""
    return product(number * x.coefficient, x.powers)


def whole_power(x: Expression, exponent: int) -> Expression:
    """Return x to a whole power. A product is kept together, since t^50 may overflow where (t / s)^50 does not."""
    if abs(exponent) == 1 or len(x.powers) <= 1:
        with np.errstate(all="ignore"):
            coefficient = float(np.float64(x.coefficient) ** exponent)
        return product(coefficient, {base: exponent * power for base, power in x.powers.items()})
    return product(1.0, {x: exponent})


def divide(a: Expression, b: Expression) -> Expression:
    """Return a / b."""
    return multiply(a, whole_power(b, -1))


def combined(parts: Iterable[tuple[Expression, float]]) -> Polynomial:
    """Return the sum of these terms times their coefficients, without any term that cancels."""
    total: Polynomial = {}
    for term, number in parts:
        value = total.get(term, 0.0) + number
        if abs(value) <= CANCELLED * abs(number) < math.inf:
            total.pop(term, None)
        else:
            total[term] = value
    return total


def as_term(x: Expression) -> Polynomial:
    """Return the expression as a polynomial of one term, or of none if it is 0."""
    return combined([(product(1.0, x.powers), x.coefficient)])


def summands(x: Expression) -> Polynomial:
    """Return the terms of an expression, looking into sums and multiples of sums but into nothing else."""
    if x.terms is None:
        core = product(1.0, x.powers)
        if core.operation == "sum":
            parts = (part for side in core.arguments for part in summands(side).items())
            x.terms = combined((term, x.coefficient * number) for term, number in parts)
        else:
            x.terms = as_term(x)
    return x.terms


def _without(x: Expression, part: Expression) -> Expression | None:
    """Return x - part with the other brackets of x as they were typed, or None if `part` is not among its summands."""
    if x == part:
        return constant(0.0)
    core = product(1.0, x.powers)
    sides = [scaled(side, x.coefficient) for side in core.arguments] if core.operation == "sum" else []
    for side, other in zip(sides, sides[::-1], strict=True):
        if rest := _without(side, part):
            return add(rest, other)
    return None


def add(a: Expression, b: Expression) -> Expression:
    """Return a + b. If any of their terms cancel, it is the sum of the others, and otherwise it stays as typed."""
    if a.operation == b.operation == "constant":
        return constant(a.data + b.data)
    first, second = summands(a), summands(b)
    if not first or not second:
        return a if first else b
    if first.keys() & second.keys() and (
        rest := _without(a, scaled(b, -1.0)) or _without(b, scaled(a, -1.0))
    ):
        return rest
    terms = combined([*first.items(), *second.items()])
    if len(terms) < len(first.keys() | second.keys()):
        return total(scaled(term, number) for term, number in terms.items())
    return Expression("sum", (a, b), ranges.of_sum(a.range, b.range))


def total(parts: Iterable[Expression]) -> Expression:
    """Return the sum of the expressions, from left to right."""
    result = constant(0.0)
    for part in parts:
        result = add(result, part)
    return result


def subtract(a: Expression, b: Expression) -> Expression:
    """Return a - b."""
    return add(a, scaled(b, -1.0))


def _as_exponential(node: Expression) -> Expression:
    node.has_exp, node.growth = True, node.growth + node.has_time
    return node


def exp(y: Expression) -> Expression:
    """Return the exponential of y."""
    bounds = ranges.of_rising(np.exp, y.range)
    return (
        constant(bounds[0]) if y.operation == "constant" else _as_exponential(Expression("exp", (y,), bounds))
    )


def excess(y: Expression, sign: Expression = ONE) -> Expression:
    """Return sign * exp(y) - 1."""
    bounds = ranges.of_rising(np.expm1, y.range) if sign == ONE else REAL
    if y.operation == "constant" and sign == ONE:
        return constant(bounds[0])
    node = _as_exponential(Expression("excess", (y, sign), bounds))
    node.growth = y.growth + y.has_time
    return node


def log(x: Expression, of_size: bool = False) -> Expression:
    """Return log(x), or with `of_size` the log of its absolute value."""
    if x.operation == "exp":
        return x.arguments[0]
    bounds = ranges.of_rising(np.log, ranges.of_size(x.range))
    if x.operation == "constant":
        return constant(bounds[0] if of_size or x.data >= 0 else math.nan)
    node = Expression("log", (x,), bounds, of_size and x.known_sign < 1)
    # The log of a number that rounds to 1 is tiny, and can underflow as that number's distance from 1 does.
    node.has_exp, node.growth = x.growth > 0, x.growth - x.has_time
    return node


def power(base: Expression, exponent: Expression) -> Expression:
    """Return the base to any power, as exp(exponent log(base)) with the sign that a negative base would give it."""
    if exponent.operation == "constant" and exponent.data.is_integer():
        return whole_power(base, int(exponent.data))
    size = exp(multiply(exponent, log(base, of_size=True)))
    if base.known_sign == 1:
        return size
    sign = Expression("sign_of_power", (base, exponent), (-1.0, 1.0))
    sign.has_exp, sign.growth = False, min(size.growth, 0)
    return multiply(size, sign)


def near_one(x: Expression, distance: Expression) -> Expression:
    """Return x as one unit, together with an accurate form of x - 1."""
    low, high = ranges.of_sum(distance.range, ONE.range)
    return Expression("near_one", (x, distance), (max(low, x.range[0]), min(high, x.range[1])))


def select(condition: Expression, if_false: Expression, if_true: Expression) -> Expression:
    """Return `if_true` where the condition holds, and `if_false` elsewhere."""
    return Expression("select", (condition, if_false, if_true), ranges.span(*if_false.range, *if_true.range))


def function(name: str, x: Expression) -> Expression:
    """Return the JAX primitive with this name, applied to x."""
    node = Expression("function", (x,), ranges.of_function(name, x.range), name)
    return _as_exponential(node) if name == "erfc" else node
