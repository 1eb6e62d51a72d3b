"""How far rounding may move a formula's value, and which operations are to blame.

Results of operations are moved by a few roundings, and the formula is evaluated again. That is done by
differences, since derivatives overflow just where it is needed.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.numerics.arrays import Array, HostArray
from jaxlife.numerics.jaxpr.flatten import Program, apply_equation, traced, value_of, variables

_ROUNDINGS = 8  # by which each result is moved: enough that the move itself survives rounding
_TRIALS = 3  # random patterns of moves: it is unlikely that all of them miss a cancellation
_SAFETY = 4.0  # from a typical error to a bound
# These only pass numbers on. Moving their results could upset a test for equality.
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
    """For each row of `moves`, which has the roundings of each operation: the effect, as of one rounding."""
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
    """For a scalar function: the error that each kind of operation can cause by rounding."""
    program = traced(function, *args)
    names = np.array([equation.primitive.name for equation in program.jaxpr.eqns])
    effects = _changes(program, args, np.eye(len(names)))
    effects = jnp.where(jnp.isfinite(effects), effects, 0.0)
    return {str(name): jnp.sum(effects * (names == name)) for name in np.unique(names)}


def rounding_bound(function: Callable[..., Array], *args: Any) -> Array:
    """A rough bound on the rounding of all that depends on `args`, for a few more evaluations. It has no slope."""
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
