"""Trace a function into a flat program that computes nothing twice and nothing unused.

Flattening inlines calls of `jit`, merges equal operations, cancels log(exp(x)), and drops what no result needs. The
rewriters of formulas work on flat programs, and every derivative of one is spared the wasted operations. Two
operations count as equal only if their settings are the same objects, so two custom derivative rules are never merged.
"""

import functools
import logging
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxlife.numerics.arrays import Array, Numeric

_REPORTS_KEPT = 64


@dataclass(frozen=True, eq=False)
class Program:
    """A traced function, which can be called with arguments like those that it was traced for."""

    jaxpr: Any
    constants: list[Array]  # the arrays that the function closed over, which are the jaxpr's first inputs
    results: Any  # the structure of the function's result
    # If it has been flattened, the same function just as JAX traced it. A formula without one is never opened.
    source: "Program | None" = None

    def __call__(self, *args: Any) -> Any:
        values = jax.core.eval_jaxpr(self.jaxpr, [], *self.constants, *jax.tree.leaves(args))
        return jax.tree.unflatten(self.results, values)

    def with_own_constants(self) -> "Program":
        """Return the program with copies of its constants, since a user may later change an array in place."""
        source = self.source and self.source.with_own_constants()
        copies: list[Array] = [np.array(x) for x in self.constants]
        return Program(self.jaxpr, copies, self.results, source)


def _identity(atom: Any) -> Hashable:
    """Return a key that is the same for two uses of one variable, or of equal constants."""
    return (np.asarray(atom.val).tobytes(), atom.aval) if isinstance(atom, core.Literal) else atom


def _signature(equation: Any, inputs: list[Any]) -> Hashable:
    """Return a key that is the same for two equations only if they must give the same result."""
    key = equation.primitive, tuple(map(_identity, inputs)), tuple(equation.params.items())
    try:
        hash(key)
    except TypeError:
        return object()
    return object() if equation.effects else key


class _Flattener:
    """Collects the equations of a jaxpr and of the jaxprs nested in it, each distinct one once."""

    def __init__(self, opens_formulas: bool) -> None:
        self._opens_formulas = opens_formulas
        self.equations: list[Any] = []
        self.constants: dict[Any, Array] = {}
        self._computed: dict[Hashable, list[Any]] = {}
        self._logs: dict[Hashable, Any] = {}  # for each result of exp, its argument

    def inline(self, closed: Any, arguments: Sequence[Any]) -> list[Any]:
        """Add a jaxpr's equations under new names, and return the names of its results."""
        names = dict(zip(closed.jaxpr.invars, arguments, strict=True))
        for variable, value in zip(closed.jaxpr.constvars, closed.consts, strict=True):
            names[variable] = core.Var(variable.aval)
            self.constants[names[variable]] = value

        def renamed(atoms: Sequence[Any]) -> list[Any]:
            return [atom if isinstance(atom, core.Literal) else names[atom] for atom in atoms]

        for equation in closed.jaxpr.eqns:
            names |= zip(equation.outvars, self._add(equation, renamed(equation.invars)), strict=True)
        return renamed(closed.jaxpr.outvars)

    def _formula(self, equation: Any, inputs: list[Any]) -> list[Any]:
        """Add the operations of a function that `scalar_formulas` has traced once, and return its results."""
        if equation.outvars[0].aval.shape:
            like = [jax.ShapeDtypeStruct(atom.aval.shape, atom.aval.dtype) for atom in inputs]
            return self.inline(
                jax.make_jaxpr(partial(equation.primitive.impl, **equation.params))(*like), inputs
            )
        program = equation.params["program"]
        constants = [core.Var(variable.aval) for variable in program.jaxpr.invars[: len(program.constants)]]
        self.constants.update(zip(constants, program.constants, strict=True))
        return self.inline(SimpleNamespace(jaxpr=program.jaxpr, consts=()), [*constants, *inputs])

    def _add(self, equation: Any, inputs: list[Any]) -> list[Any]:
        if equation.primitive.name == "jit":
            return self.inline(equation.params["jaxpr"], inputs)
        if (
            equation.primitive.name == "formula"
            and self._opens_formulas
            and equation.params["program"].source
        ):
            return self._formula(equation, inputs)
        first = _identity(inputs[0]) if inputs else None
        if equation.primitive.name == "log" and first in self._logs:
            # The derivatives of log(exp(x)) would overflow where the exponential is 1e-200.
            return [self._logs[first]]
        signature = _signature(equation, inputs)
        if signature not in self._computed:
            self._computed[signature] = [core.Var(variable.aval) for variable in equation.outvars]
            self.equations.append(equation.replace(invars=inputs, outvars=self._computed[signature]))
        if equation.primitive.name == "exp" and not isinstance(inputs[0], core.Literal):
            self._logs[self._computed[signature][0]] = inputs[0]
        return self._computed[signature]


def variables(atoms: Sequence[Any]) -> list[Any]:
    """Return those of an equation's inputs or results that are not constants."""
    return [atom for atom in atoms if not isinstance(atom, core.Literal)]


def value_of(atom: Any, known: Mapping[Any, Array]) -> Array:
    """Return the value of an equation's input: its own if it is a constant, and otherwise the `known` one."""
    return atom.val if isinstance(atom, core.Literal) else known[atom]


def _needed(equations: list[Any], results: Sequence[Any]) -> list[Any]:
    """Return the equations that the results depend on, or that have side effects."""
    wanted, kept = set(variables(results)), []
    for equation in reversed(equations):
        if equation.effects or wanted.intersection(equation.outvars):
            wanted.update(variables(equation.invars))
            kept.append(equation)
    return kept[::-1]


def _assembled(like: Any, inputs: Sequence[Any], equations: Sequence[Any], results: Sequence[Any]) -> Any:
    """Build a jaxpr from its parts. Constants count among the inputs, which every version of JAX treats alike."""
    return core.Jaxpr(
        [], list(inputs), list(results), list(equations), like.effects, like.debug_info.with_unknown_names()
    )


def _afresh(function: Callable[..., Any], *args: Any) -> tuple[Any, Any]:
    """Trace a new wrapper of the function. JAX would reuse an old trace, though a variable may have changed since."""
    return jax.make_jaxpr(lambda *args: function(*args), return_shape=True)(*args)


def _as_recorded(closed: Any, shapes: Any) -> Program:
    jaxpr = closed.jaxpr
    jaxpr = _assembled(jaxpr, [*jaxpr.constvars, *jaxpr.invars], jaxpr.eqns, jaxpr.outvars)
    return Program(jaxpr, list(closed.consts), jax.tree.structure(shapes))


def traced(function: Callable[..., Any], *args: Any, opens_formulas: bool = True) -> Program:
    """Return the flattened program of `function` for arguments like these, or the recorded one if flattening fails.

    With `opens_formulas`, a call of a `TracedOnce` is replaced by its operations, so that a rewriter can see them.
    """
    closed, shapes = _afresh(function, *args)
    source = _as_recorded(closed, shapes)
    try:
        flat, inputs = _Flattener(opens_formulas), closed.jaxpr.invars
        results = flat.inline(closed, inputs)
        jaxpr = _assembled(
            closed.jaxpr, [*flat.constants, *inputs], _needed(flat.equations, results), results
        )
    except Exception as error:  # which a later version of JAX may cause in ways that cannot be foreseen
        report_fallback(f"its programs cannot be flattened with this version of JAX ({type(error).__name__})")
        return source
    return Program(jaxpr, list(flat.constants.values()), source.results, source)


@functools.lru_cache(maxsize=_REPORTS_KEPT)
def report_fallback(cause: str) -> None:
    """Tell the user, once for each cause, that formulas are evaluated without their rewriting."""
    logging.getLogger("jaxlife").warning(
        "jaxlife evaluates a formula just as it was typed, because %s. That is slower, and may lose digits at extreme "
        "values unless the formula itself uses log1p and expm1.",
        cause,
    )


def recorded(function: Callable[..., Any], *args: Any) -> Program:
    """Return the program of `function` just as JAX traces it, which is quicker to make than that of `traced`."""
    return _as_recorded(*_afresh(function, *args))


def apply_equation(jaxpr: Any, equation: Any, inputs: Sequence[Numeric]) -> list[Array]:
    """Evaluate one equation of a jaxpr on these inputs. It becomes a jaxpr by itself, so any primitive will do."""
    pairs = zip(equation.invars, inputs, strict=True)
    free = {atom: value for atom, value in pairs if not isinstance(atom, core.Literal)}
    return jax.core.eval_jaxpr(
        _assembled(jaxpr, list(free), [equation], equation.outvars), [], *free.values()
    )


def keeps_type(equation: Any) -> bool:
    """Return whether the equation is a conversion that changes no value."""
    is_conversion = equation.primitive.name == "convert_element_type"
    return is_conversion and equation.invars[0].aval.dtype == equation.outvars[0].aval.dtype
