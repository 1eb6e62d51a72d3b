"""The optimiser: Newton's method on the exact Hessian, in a trust region, with L-BFGS as a rescue."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.numerics.arrays import Array
from jaxlife.numerics.derivatives import Scalars, derivatives, expansion
from jaxlife.numerics.linalg import matmul, symmetric_eigen

FIRST_RADIUS = 2.0  # of the trust region
_LEAST_STEPS = 3  # before a pause, since going on repeats one
_SMALLEST_GAIN = 1e-15
_CREEPING_GAIN = 1e-8
_ROUNDING = 1e-13  # of a curvature, relative to the diagonal entries that it is made from


class Peak(NamedTuple):
    """Where a climb ended. `covariance` is minus the inverse Hessian over the free coordinates."""

    point: Array
    value: Array
    gradient: Array
    hessian: Array
    covariance: Array
    log_determinant: Array  # of minus the Hessian
    is_maximum: Array  # the gradient vanishes and the curvature is negative beyond rounding
    is_finished: Array  # more steps would not help
    radius: Array  # of the trust region, with which to go on
    steps: Array


class _Model(NamedTuple):
    """The quadratic model of the objective, along its principal axes."""

    axes: Array
    slope: Array
    curvature: Array
    rounding: Array


def _model(gradient: Array, hessian: Array, free: Array) -> _Model:
    information = jnp.where(free[:, None] & free[None, :], -hessian, np.eye(len(free)))
    curvature, axes = symmetric_eigen(information)
    slope = jnp.sum(axes * jnp.where(free, gradient, 0.0)[:, None], axis=0)
    size = jnp.sum(axes**2 * jnp.abs(jnp.diagonal(information))[:, None], axis=0)
    return _Model(axes, slope, curvature, _ROUNDING * size + 1e-300)


def _step(model: _Model, radius: Array) -> tuple[Array, Array, Array]:
    """The step, its length and its predicted gain.

    Each axis is limited by itself, so a flat direction does not hold back the steep ones.
    """
    damping = jnp.maximum(
        jnp.maximum(jnp.abs(model.curvature), model.rounding), jnp.abs(model.slope) / radius
    )
    along = model.slope / damping
    gain = jnp.sum(along * (model.slope - model.curvature * along / 2))
    return jnp.sum(model.axes * along, axis=1), jnp.max(jnp.abs(along)), gain


class _State(NamedTuple):
    point: Array
    value: Array
    gradient: Array
    hessian: Array
    model: _Model
    step: Array
    length: Array
    gain: Array
    radius: Array
    count: Array
    done: Array


def maximise(
    function: Callable[[Scalars], Array],
    start: Array,
    free: Array,
    max_steps: Array,
    radius: Array = FIRST_RADIUS,
    is_worthwhile: Callable[[Array], Array] = lambda is_climbing: True,
) -> Peak:
    """Climb from `start` in the coordinates that `free` marks.

    `is_worthwhile` may pause the climb. From its point and radius it then goes on as if it never had.
    """
    expand = expansion(function, start, 2)

    def advance(state: _State) -> _State:
        trial = state.point + state.step
        value, gradient, hessian = expand(trial)
        finite = jnp.isfinite(value + jnp.sum(gradient) + jnp.sum(hessian))
        # By the smaller value: a step over a cliff must not make every gain look like rounding.
        noise = 2e-14 * (jnp.fmin(jnp.abs(value), jnp.abs(state.value)) + 50)
        better = finite & (value >= state.value - noise)
        agreement = (value - state.value + noise) / state.gain
        radius = jnp.where(agreement > 0.5, jnp.maximum(state.radius, 2 * state.length), state.radius)
        radius = jnp.where(better, jnp.where(agreement < 0.1, state.length / 2, radius), state.length / 4)
        point, value, gradient, hessian = jax.tree.map(
            lambda new, old: jnp.where(better, new, old), (trial, value, gradient, hessian), tuple(state[:4])
        )
        model = _model(gradient, hessian, free)
        step, length, gain = _step(model, radius)
        # Near a maximum the gain collapses. If it only dwindles, this is rounding or a way to infinity,
        # and going further would lead to where formulas lose their digits.
        creeping = (state.gain < jnp.maximum(_CREEPING_GAIN, noise)) & (gain > state.gain / 20)
        done = ~(gain > _SMALLEST_GAIN) | (creeping & (gain < 1.2 * state.gain)) | (value == -jnp.inf)
        step = jnp.where(free, step, 0.0)
        return _State(
            point, value, gradient, hessian, model, step, length, gain, radius, state.count + 1, done
        )

    # The first pass evaluates the start, so the Hessian is compiled only once.
    vector, matrix = jnp.zeros_like(start), jnp.zeros((len(start),) * 2, start.dtype)
    model = _Model(matrix, vector, vector, vector)
    first = _State(start, -jnp.inf, vector, matrix, model, vector, 0.0, 1.0, radius, 0, False)

    def goes_on(state: _State) -> Array:
        is_climbing = ~state.done & (state.count < max_steps)
        return is_climbing & (is_worthwhile(is_climbing) | (state.count < _LEAST_STEPS))

    last = lax.while_loop(goes_on, advance, first)
    return _finish(last, free, is_paused=~last.done & (last.count < max_steps))


def _finish(state: _State, free: Array, is_paused: Array) -> Peak:
    axes, slope, curvature, rounding = state.model
    newton = jnp.sum(axes * slope / curvature, axis=1)
    # Towards a supremum at infinity the gain vanishes too, but the step does not.
    is_maximum = (
        jnp.isfinite(state.value)
        & jnp.all(curvature > 100 * rounding)
        & (jnp.sum(slope**2 / curvature) < 1e-8)
        & jnp.all(jnp.abs(newton) < 1e-3 + 1e-7 * jnp.abs(state.point))
    )
    covariance = jnp.where(free[:, None] & free[None, :], matmul(axes / curvature, axes.T), 0.0)
    point = state.point + jnp.where(is_maximum & free & ~is_paused, newton, 0.0)
    local = state.value, state.gradient, state.hessian, covariance, jnp.sum(jnp.log(curvature))
    return Peak(point, *local, is_maximum, state.done, state.radius, state.count)


def rescue(function: Callable[[Array], Array], start: Array, max_steps: int = 300) -> Array:
    """The best point that L-BFGS finds. It needs no Hessian, so it passes where that is not finite."""
    import optax

    def loss(point: Array) -> Array:
        value = -function(point)
        return jnp.where(jnp.isfinite(value), value, jnp.inf)

    solver = optax.lbfgs()

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        point, memory, best, lowest, count, _ = state
        value, gradient = derivatives(loss, point, 1)
        update, memory = solver.update(gradient, memory, point, value=value, grad=gradient, value_fn=loss)
        improved = value < lowest
        best, lowest = jnp.where(improved, point, best), jnp.where(improved, value, lowest)
        return point + update, memory, best, lowest, count + 1, improved

    first = (start, solver.init(start), start, jnp.inf, 0, True)
    return lax.while_loop(lambda state: state[-1] & (state[-2] < max_steps), advance, first)[2]
