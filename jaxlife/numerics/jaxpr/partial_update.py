"""Evaluate a function again after one of its arguments has changed, and reuse what that argument does not affect.

A Metropolis-within-Gibbs sweep changes one parameter at a time. For a Weibull, t^shape need not be computed again for a
new rate. The function's jaxpr shows which arguments each costly operation depends on, and the caller carries the
results of those operations from one evaluation to the next.
"""

from collections.abc import Callable
from typing import Any

from jaxlife.numerics.arrays import Array, Scalars
from jaxlife.numerics.jaxpr.flatten import apply_equation, traced, value_of, variables

_COSTLY = {"exp", "expm1", "log", "log1p", "pow", "erfc", "tanh"}
_LEAST_SIZE = 8  # a shorter array is computed again as quickly as it is remembered

StoredValues = dict[int, Array]  # by the position of the equation in the program


class Incremental:
    """A scalar function of a tuple of scalars, which can reuse intermediate results from an earlier evaluation.

    `like` is an example of the tuple, for which the function is traced.
    """

    def __init__(self, function: Callable[[Scalars], Array], like: Scalars) -> None:
        self._program = traced(function, like)
        jaxpr = self._program.jaxpr
        needs: dict[Any, set[int]] = {name: {i} for i, name in enumerate(jaxpr.invars[-len(like) :])}
        # For each equation whose result is worth storing, by position: the arguments on which it depends.
        self._remembered: dict[int, set[int]] = {}
        for position, equation in enumerate(jaxpr.eqns):
            arguments = set().union(*(needs.get(name, ()) for name in variables(equation.invars)))
            needs |= dict.fromkeys(equation.outvars, arguments)
            is_costly = equation.primitive.name in _COSTLY and equation.outvars[0].aval.size >= _LEAST_SIZE
            if is_costly and len(arguments) < len(like):
                self._remembered[position] = arguments

    def __call__(self, point: Scalars, memory: StoredValues, moved: int) -> tuple[Array, StoredValues]:
        """Return the value at `point`, and the new values of those entries of `memory` that were computed again.

        `memory` holds the stored results for a point that differs from this one only in argument number `moved`. With
        an empty `memory` everything is computed, and the second result is a full one.
        """
        jaxpr = self._program.jaxpr
        changes: StoredValues = {}
        known = dict(zip(jaxpr.invars, [*self._program.constants, *point], strict=True))
        for position, equation in enumerate(jaxpr.eqns):
            if position in memory and moved not in self._remembered[position]:
                results = [memory[position]]
            else:
                results = apply_equation(jaxpr, equation, [value_of(atom, known) for atom in equation.invars])
                changes |= {position: results[0]} if position in self._remembered else {}
            known |= zip(equation.outvars, results, strict=True)
        return value_of(jaxpr.outvars[0], known), changes
