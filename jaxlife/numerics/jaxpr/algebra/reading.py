"""Read a traced formula as an expression, and return the same function evaluated without its cancellations.

Operations on single numbers that the algebra knows become its expressions. Any other operation becomes a leaf, which is
computed as it was typed from the values of its inputs. JAX's incomplete gamma and beta functions are replaced by this
package's, which keep both tails and have derivatives in their shapes.
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from jaxlife.numerics.arrays import Array, Numeric, is_traced
from jaxlife.numerics.jaxpr.algebra import expressions as ex
from jaxlife.numerics.jaxpr.algebra.differences import Differences
from jaxlife.numerics.jaxpr.algebra.evaluation import Evaluator
from jaxlife.numerics.jaxpr.algebra.expressions import ONE, Expression
from jaxlife.numerics.jaxpr.flatten import apply_equation, keeps_type, traced
from jaxlife.numerics.special.beta_loggamma import incomplete_beta_cloglog
from jaxlife.numerics.special.gamma_normal import incomplete_gamma_cloglog
from jaxlife.numerics.special.logspace import cloglog_of_tails
from jaxlife.numerics.transforms import POSITIVE, REAL, Bounds

# A deeper expression, as from a long series, is computed at once and becomes a leaf. That bounds the recursion.
_DEEPEST = 32
_FUNCTIONS = ("abs", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "tanh", "asinh", "erf", "erfc")

_RULES: dict[str, Callable[..., Expression]] = {
    "add": ex.add,
    "sub": ex.subtract,
    "mul": ex.multiply,
    "div": ex.divide,
    "neg": lambda x: ex.scaled(x, -1.0),
    "square": lambda x: ex.whole_power(x, 2),
    "exp": ex.exp,
    "expm1": lambda y: ex.subtract(ex.exp(y), ONE),
    "log": ex.log,
    "log1p": lambda x: ex.log(ex.add(ONE, x)),
    "logistic": lambda y: ex.divide(ONE, ex.add(ONE, ex.exp(ex.scaled(y, -1.0)))),
    "cosh": lambda y: ex.scaled(ex.add(ex.exp(y), ex.exp(ex.scaled(y, -1.0))), 1 / 2),
    "select_n": ex.select,
    **{name: functools.partial(ex.function, name) for name in _FUNCTIONS},
}


def _gamma_level(a: Numeric, log_x: Numeric) -> Array:
    is_inside = jnp.isfinite(log_x)
    return jnp.where(is_inside, incomplete_gamma_cloglog(a, jnp.where(is_inside, log_x, 0.0)), log_x)


def _beta_level(a: Numeric, b: Numeric, log_x: Array, log_rest: Array) -> Array:
    return incomplete_beta_cloglog(a, b, cloglog_of_tails(log_x, log_rest))


def _is_one_number(atom: Any) -> bool:
    return atom.aval.shape == () and jnp.issubdtype(atom.aval.dtype, jnp.floating)


def _may_stay_at_zero(x: Expression, inputs: set[Expression]) -> bool:
    """Return whether x may be 0 over a range of times, as max(t - a, 0) is. A power of it cannot go through its log."""
    return any(
        base.operation == "select" or (base.operation == "leaf" and base.has_time and base not in inputs)
        for base in x.powers
    )


class _Reader:
    """Turns the equations of one flat program into expressions."""

    def __init__(self, jaxpr: Any, is_exact: bool) -> None:
        self._jaxpr, self._differences = jaxpr, Differences()
        self.evaluator = Evaluator(self._differences, is_exact)
        self._inputs: set[Expression] = set()

    def of_input(self, value: Any, bounds: Bounds = REAL, has_time: bool = False) -> Expression:
        """Return the leaf for an argument of the formula."""
        node = self.evaluator.define(ex.leaf(bounds, has_time), lambda: value)
        self._inputs.add(node)
        return node

    def of_constant(self, value: Any) -> Expression:
        """Return the expression for a literal, or for an array that the formula closes over."""
        is_number = not is_traced(value) and np.ndim(value) == 0 and np.asarray(value).dtype.kind in "fi"
        return ex.constant(float(value)) if is_number and math.isfinite(value) else self.of_input(value)

    def _as_typed(self, equation: Any, inputs: list[Expression]) -> list[Expression]:
        @functools.cache
        def results() -> list[Array]:
            pairs = zip(map(self.evaluator.value, inputs), equation.invars, strict=True)
            values = [x if hasattr(x, "dtype") else jnp.asarray(x, atom.aval.dtype) for x, atom in pairs]
            return apply_equation(self._jaxpr, equation, values)

        is_positive = equation.primitive.name == "max" and any(x.known_sign == 1 for x in inputs)
        bounds, has_time = POSITIVE if is_positive else REAL, any(x.has_time for x in inputs)
        leaves = [ex.leaf(bounds, has_time) for _ in equation.outvars]
        for position, node in enumerate(leaves):
            node.depth += max((x.depth for x in inputs), default=0)
            self.evaluator.define(node, lambda position=position: results()[position])  # type: ignore[misc]
        return leaves

    def _survival(self, level: Callable[..., Array], *inputs: Expression) -> Expression:
        """Return exp(-exp(L)), where the complementary log-log L is `level` of the inputs' values."""
        node = ex.leaf(REAL, any(x.has_time for x in inputs), growth=-1)
        self.evaluator.define(
            node, lambda: level(*(jnp.asarray(self.evaluator.value(x), float) for x in inputs))
        )
        return ex.exp(ex.scaled(ex.exp(node), -1.0))

    def _is_scaled_time(self, x: Expression) -> bool:
        """Return whether x is the time multiplied or divided by positive parameters."""
        is_plain = x.operation == "product" and all(
            base in self._inputs and base.known_sign == 1 for base in x.powers
        )
        return (
            is_plain
            and x.coefficient > 0
            and len(x.powers) > 1
            and sum(base.has_time for base in x.powers) == 1
        )

    def _in_algebra(self, equation: Any, inputs: list[Expression]) -> Expression | None:
        name, x = equation.primitive.name, inputs[-1]
        if name == "convert_element_type" and x.operation == "constant":
            return x
        if name == "select_n":
            is_plain = equation.invars[0].aval.dtype == bool
            return _RULES[name](*inputs) if is_plain else None
        if name in ("pow", "log") and self._is_scaled_time(inputs[0]):
            self.evaluator.measure_time_by(inputs[0])
        if name == "integer_pow":
            return ex.whole_power(x, equation.params["y"])
        if name in ("pow", "sqrt") and not _may_stay_at_zero(inputs[0], self._inputs):
            is_real = name == "sqrt" or x.operation == "constant" or _is_one_number(equation.invars[-1])
            return ex.power(inputs[0], x if name == "pow" else ex.constant(1 / 2)) if is_real else None
        if name in ("igamma", "igammac"):
            upper = self._survival(_gamma_level, inputs[0], ex.log(x))
            return upper if name == "igammac" else ex.subtract(ONE, upper)
        if name == "regularized_incomplete_beta":
            return ex.subtract(
                ONE, self._survival(_beta_level, *inputs[:2], ex.log(x), ex.log(ex.subtract(ONE, x)))
            )
        return _RULES[name](*inputs) if name in _RULES else None

    def of_equation(self, equation: Any, inputs: list[Expression]) -> list[Expression]:
        """Return the expressions for the results of one equation, from those for its inputs."""
        if keeps_type(equation):
            return inputs
        is_scalar = bool(inputs) and len(equation.outvars) == 1 and _is_one_number(equation.outvars[0])
        node = self._in_algebra(equation, inputs) if is_scalar else None
        nodes = self._as_typed(equation, inputs) if node is None else [self._differences.kept_whole(node)]
        return [
            x if x.depth <= _DEEPEST else self.of_input(self.evaluator.value(x), x.range, x.has_time)
            for x in nodes
        ]


def rewritten(
    formula: Callable[[Array, Any], Array], domain: Bounds, bounds: Mapping[str, Bounds], *, is_exact: bool
) -> Callable[[Array, Any], Array]:
    """Return a formula of one time and a dict of parameters, in a form that keeps its digits.

    The time must lie in `domain` and the parameters within `bounds`, which show what is positive. `is_exact` is as for
    an `Evaluator`.
    """

    def evaluate(t: Array, params: Mapping[str, Array]) -> Array:
        program = traced(formula, t, dict(params))
        reader = _Reader(program.jaxpr, is_exact)
        parameters = {name: reader.of_input(value, bounds[name]) for name, value in params.items()}
        arguments = jax.tree.leaves((reader.of_input(t, domain, has_time=True), parameters))
        known = dict(
            zip(program.jaxpr.invars, [*map(reader.of_constant, program.constants), *arguments], strict=True)
        )

        def read(atom: Any) -> Expression:
            return reader.of_constant(atom.val) if isinstance(atom, core.Literal) else known[atom]

        for equation in program.jaxpr.eqns:
            known |= zip(
                equation.outvars, reader.of_equation(equation, list(map(read, equation.invars))), strict=True
            )
        return jnp.asarray(reader.evaluator.result(read(program.jaxpr.outvars[0])), dtype=float)

    return evaluate
