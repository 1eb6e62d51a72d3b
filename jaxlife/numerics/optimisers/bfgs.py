"""The BFGS method, as a rescue where Newton's method has stalled.

It needs no Hessian, so it gets past points where that is not finite or misleads, as beside a kink. Steps are found by
backtracking (Nocedal and Wright, Numerical Optimization, algorithms 3.1 and 6.1). Each pass of the one loop
evaluates the function once, which keeps the program short: it is traced only for the rare fit that needs it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.numerics.arrays import Array
from jaxlife.numerics.jaxpr.derivatives import derivatives

_MOST_TRIALS = 1000  # trades the wait for a hopeless fit against the reach of a slow one
_SUFFICIENT = 1e-4  # Armijo's condition: a step must achieve this share of the gain that the slope predicts
_LONGEST_STEP, _SHORTEST_STEP = 4.0, 1e-13  # in any coordinate
_GROWTH = 2.0  # multiplies the inverse Hessian after a step along which the function is not concave


class _Ascent(NamedTuple):
    point: Array
    value: Any
    gradient: Array
    inverse: Array  # the estimate of minus the inverse Hessian
    step: Array  # the next step to try
    trials: Any


@jax.jit  # so that it is traced once for each dimension, and not for each objective
def _after_trial(state: _Ascent, value: Array, gradient: Array) -> _Ascent:
    """Accept the step and update the inverse Hessian, or halve the step."""
    step, change = jnp.asarray(state.step), jnp.asarray(state.gradient - gradient)
    is_better = jnp.isfinite(value + jnp.sum(gradient)) & (
        value > state.value + _SUFFICIENT * step @ state.gradient
    )
    curvature = step @ change
    turn = np.eye(len(step)) - jnp.outer(step, change) / curvature
    updated = turn @ state.inverse @ turn.T + jnp.outer(step, step) / curvature
    inverse = jnp.where(curvature > 0, updated, _GROWTH * state.inverse)
    direction = inverse @ gradient
    next_step = direction / jnp.maximum(jnp.max(jnp.abs(direction)) / _LONGEST_STEP, 1.0)
    accepted = _Ascent(state.point + step, value, gradient, inverse, next_step, state.trials + 1)
    refused = state._replace(step=step / 2, trials=state.trials + 1)
    return jax.tree.map(lambda one, other: jnp.where(is_better, one, other), accepted, refused)


def rescue(function: Callable[[Array], Array], start: Array) -> Array:
    """Return the highest point of `function` that BFGS reaches from `start`. It need not be a maximum."""

    def advance(state: _Ascent) -> _Ascent:
        return _after_trial(state, *derivatives(function, state.point + state.step, 1))

    def goes_on(state: _Ascent) -> Array:
        can_move = jnp.max(jnp.abs(state.step)) > _SHORTEST_STEP
        return (can_move | (state.trials == 0)) & (state.trials < _MOST_TRIALS)

    # The first trial is a step of zero, which evaluates the start.
    zeros = np.zeros(len(start))
    first = _Ascent(start, np.float64(-np.inf), zeros, np.eye(len(start)), zeros, np.array(0))
    return lax.while_loop(goes_on, advance, first).point
