"""Trace a function once into a flat program that computes nothing twice and nothing unused.

The rewriters of formulas work on such programs, and all that is derived from one is spared the wasted operations.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxlife.numerics.arrays import Array, Numeric


@dataclass(frozen=True, eq=False)
class Program:
    jaxpr: Any
    constants: list[Array]  # its first inputs
    results: Any  # the structure of the function's result

    def __call__(self, *args: Any) -> Any:
        values = jax.core.eval_jaxpr(self.jaxpr, [], *self.constants, *jax.tree.leaves(args))
        return jax.tree.unflatten(self.results, values)


def _identity(atom: Any) -> Hashable:
    return (np.asarray(atom.val).tobytes(), atom.aval) if isinstance(atom, core.Literal) else atom


def _signature(equation: Any, inputs: list[Any]) -> Hashable:
    """The same for two equations that must give the same result."""
    key = equation.primitive, tuple(map(_identity, inputs)), tuple(equation.params.items())
    try:
        hash(key)
    except TypeError:
        return object()
    return object() if equation.effects else key


class _Flattener:
    def __init__(self, opens_formulas: bool) -> None:
        self._opens_formulas = opens_formulas
        self.equations: list[Any] = []
        self.constants: dict[Any, Array] = {}
        self._computed: dict[Hashable, list[Any]] = {}
        self._logs: dict[Hashable, Any] = {}  # of the results of exp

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
        """The operations of a function that `formulas` has traced once."""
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
        if equation.primitive.name == "formula" and self._opens_formulas:
            return self._formula(equation, inputs)
        first = _identity(inputs[0]) if inputs else None
        if equation.primitive.name == "log" and first in self._logs:
            return [self._logs[first]]  # whose derivatives overflow where the exponential is 1e-200
        signature = _signature(equation, inputs)
        if signature not in self._computed:
            self._computed[signature] = [core.Var(variable.aval) for variable in equation.outvars]
            self.equations.append(equation.replace(invars=inputs, outvars=self._computed[signature]))
        if equation.primitive.name == "exp" and not isinstance(inputs[0], core.Literal):
            self._logs[self._computed[signature][0]] = inputs[0]
        return self._computed[signature]


def variables(atoms: Sequence[Any]) -> list[Any]:
    return [atom for atom in atoms if not isinstance(atom, core.Literal)]


def value_of(atom: Any, known: Mapping[Any, Array]) -> Array:
    return atom.val if isinstance(atom, core.Literal) else known[atom]


def _needed(equations: list[Any], results: Sequence[Any]) -> list[Any]:
    wanted, kept = set(variables(results)), []
    for equation in reversed(equations):
        if equation.effects or wanted.intersection(equation.outvars):
            wanted.update(variables(equation.invars))
            kept.append(equation)
    return kept[::-1]


def _assembled(like: Any, inputs: Sequence[Any], equations: Sequence[Any], results: Sequence[Any]) -> Any:
    """A jaxpr from its parts. Constants count among the inputs, which every version of JAX treats alike."""
    return core.Jaxpr(
        [], list(inputs), list(results), list(equations), like.effects, like.debug_info.with_unknown_names()
    )


def _afresh(function: Callable[..., Any], *args: Any) -> tuple[Any, Any]:
    """JAX remembers the trace of a function that it has seen, though a variable in it may have changed."""
    return jax.make_jaxpr(lambda *args: function(*args), return_shape=True)(*args)


def traced(function: Callable[..., Any], *args: Any, opens_formulas: bool = True) -> Program:
    """The program of `function` for arguments like these."""
    closed, shapes = _afresh(function, *args)
    flat, inputs = _Flattener(opens_formulas), closed.jaxpr.invars
    results = flat.inline(closed, inputs)
    jaxpr = _assembled(closed.jaxpr, [*flat.constants, *inputs], _needed(flat.equations, results), results)
    return Program(jaxpr, list(flat.constants.values()), jax.tree.structure(shapes))


def recorded(function: Callable[..., Any], *args: Any) -> Program:
    """The program just as JAX traces it, which is quicker to make than `traced`."""
    closed, shapes = _afresh(function, *args)
    jaxpr = closed.jaxpr
    jaxpr = _assembled(jaxpr, [*jaxpr.constvars, *jaxpr.invars], jaxpr.eqns, jaxpr.outvars)
    return Program(jaxpr, list(closed.consts), jax.tree.structure(shapes))


def apply_equation(jaxpr: Any, equation: Any, inputs: Sequence[Numeric]) -> list[Array]:
    """One equation as a program of its own, so that JAX deals with any primitive."""
    pairs = zip(equation.invars, inputs, strict=True)
    free = {atom: value for atom, value in pairs if not isinstance(atom, core.Literal)}
    return jax.core.eval_jaxpr(
        _assembled(jaxpr, list(free), [equation], equation.outvars), [], *free.values()
    )


def keeps_type(equation: Any) -> bool:
    """Whether the equation is a conversion that changes no value."""
    is_conversion = equation.primitive.name == "convert_element_type"
    return is_conversion and equation.invars[0].aval.dtype == equation.outvars[0].aval.dtype
