"""Find where a function of one positive number changes from one branch to another.

Such places, as in abs(t - 2), max(t, 1) or t > 3, are the kinks and jumps at which an integral must be split. They are
found from the function's operations, by following the outcome of each comparison along a grid.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlife.numerics.arrays import Array
from jaxlife.numerics.jaxpr.flatten import Program, apply_equation, value_of

# For each operation with branches, which one it takes at these inputs.
_BRANCH: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("abs", "sign"), lambda x: x >= 0),
    **dict.fromkeys(("max", "min", "lt", "ge"), lambda x, y: x < y),
    **dict.fromkeys(("gt", "le"), lambda x, y: x > y),
}
_REACH, _POINTS = 1e30, 20_001  # the grid runs from 1 / _REACH to _REACH
_PARTS, _ROUNDS = 256, 6  # each round cuts a step of the grid into parts, until rounding is reached
_MOST_SWITCHES = 32


def branches_of(program: Program) -> Callable[[Array], Array] | None:
    """Return a function that gives 0 or 1 for the branch that each operation takes, or None if there are none."""
    jaxpr = program.jaxpr
    if not any(equation.primitive.name in _BRANCH for equation in jaxpr.eqns):
        return None

    def branches(x: Array) -> Array:
        known, taken = dict(zip(jaxpr.invars, [*program.constants, x], strict=True)), []
        for equation in jaxpr.eqns:
            inputs = [value_of(atom, known) for atom in equation.invars]
            known |= zip(equation.outvars, apply_equation(jaxpr, equation, inputs), strict=True)
            if branch := _BRANCH.get(equation.primitive.name):
                taken.append(jnp.ravel(branch(*inputs)))
        return jnp.concatenate(taken).astype(float)

    return branches


def switches(branches: Callable[[Any], Any]) -> tuple[float, ...]:
    """Return the numbers at which any of the branches changes, or none if there are very many.

    `branches` takes an array of numbers, and gives a row for each.
    """
    grids = np.geomspace(1 / _REACH, _REACH, _POINTS)[None]
    for _ in range(_ROUNDS + 1):
        taken = np.reshape(branches(grids.ravel()), (*grids.shape, -1))
        row, step = np.nonzero(np.diff(taken, axis=1).any(axis=2))
        if not 0 < len(row) <= _MOST_SWITCHES:
            return ()
        grids = np.linspace(grids[row, step], grids[row, step + 1], _PARTS + 1, axis=1)
    return tuple(grids[:, 0].tolist())
