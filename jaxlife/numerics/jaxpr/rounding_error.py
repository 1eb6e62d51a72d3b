"""Estimate how far rounding may move a formula's value, and which operations are to blame.

A typed formula may lose its digits by cancellation, as 1 - exp(-x) does for small x. To measure that, the results of
its operations are multiplied by 1 plus a few machine epsilons, and the formula is evaluated again. The effect is found
by differences, since derivatives overflow just where the answer is needed.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.numerics.arrays import Array, HostArray
from jaxlife.numerics.jaxpr.flatten import Program, apply_equation, traced, value_of, variables

_ROUNDINGS = 8  # machine epsilons by which a result is moved: enough that the move survives rounding
_TRIALS = 3  # random patterns of moves: it is unlikely that all of them miss a cancellation
_SAFETY = 4.0  # from a typical error to a bound
# These operations make no rounding error. Moving their results could upset a test for equality.
_EXACT = {
    "abs",
    "broadcast_in_dim",
    "concatenate",
    "convert_element_type",
    "copy",
    "floor",
    "gather",
    "max",
    "min",
}
_EXACT |= {"neg", "reshape", "round", "select_n", "sign", "slice", "squeeze", "stop_gradient", "transpose"}


def _changes(program: Program, args: Sequence[Any], moves: HostArray) -> Array:
    """Return the absolute change in the program's value for each row of `moves`.

    `moves` has shape (trials, equations), and gives the relative error of each equation's result in machine epsilons.
    The errors are applied `_ROUNDINGS` times as large, and the change is scaled back.
    """
    jaxpr = program.jaxpr

    def perturbed(relative: Array) -> Array:
        known = dict(zip(jaxpr.invars, [*program.constants, *jax.tree.leaves(args)], strict=True))
        for position, equation in enumerate(jaxpr.eqns):
            inputs = [value_of(atom, known) for atom in equation.invars]
            for name, value in zip(equation.outvars, apply_equation(jaxpr, equation, inputs), strict=True):
                is_moved = jnp.issubdtype(value.dtype, jnp.floating) and moves[:, position].any()
                known[name] = value * (1 + relative[position]).astype(value.dtype) if is_moved else value
        return value_of(jaxpr.outvars[0], known)

    unmoved = np.zeros((1, len(jaxpr.eqns)))
    values = jax.vmap(perturbed)(_ROUNDINGS * np.finfo(float).eps * np.vstack([moves, unmoved]))
    return jnp.abs(values[:-1] - values[-1]) / _ROUNDINGS


def rounding_errors(function: Callable[..., Array], *args: Any) -> dict[str, Array]:
    """Return the absolute error in the scalar `function(*args)` that rounding can cause, by the name of the primitive.

    Each operation is perturbed by itself, and the effects are summed over the operations of each kind.
    """
    program = traced(function, *args)
    names = np.array([equation.primitive.name for equation in program.jaxpr.eqns])
    effects = _changes(program, args, np.eye(len(names)))
    effects = jnp.where(jnp.isfinite(effects), effects, 0.0)
    return {str(name): jnp.sum(effects * (names == name)) for name in np.unique(names)}


def rounding_bound(function: Callable[..., Array], *args: Any) -> Array:
    """Return a rough bound on the absolute rounding error of the scalar `function(*args)`.

    Only operations that depend on `args` count. They are perturbed together in a few fixed random patterns, so the
    bound costs only a few evaluations. Its derivatives are zero.
    """
    args = lax.stop_gradient(args)
    program = traced(function, *args)
    varying, positions = set(program.jaxpr.invars[len(program.constants) :]), []
    for position, equation in enumerate(program.jaxpr.eqns):
        if varying.intersection(variables(equation.invars)):
            varying.update(equation.outvars)
            positions.append(position)
    moves = np.zeros((_TRIALS, len(program.jaxpr.eqns)))
    moves[:, positions] = np.random.default_rng(0).normal(size=(_TRIALS, len(positions)))
    moves *= [equation.primitive.name not in _EXACT for equation in program.jaxpr.eqns]
    effects = _changes(program, args, moves)
    return _SAFETY * jnp.max(jnp.where(jnp.isnan(effects), jnp.inf, effects))
