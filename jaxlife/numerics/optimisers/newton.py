"""The main optimiser: Newton's method on the exact Hessian, in a trust region.

Each step works along the eigenvectors of minus the Hessian. With slope g and eigenvalue c along one of them, it moves

    g / max(|c|, |g| / radius),

which is Newton's step where that is short and the function is concave, and goes uphill everywhere. A likelihood may
have only a supremum at infinity, so the end of a climb counts as a maximum only if its curvature is clearly above
rounding error and its Newton step is small.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.numerics.arrays import TINY, Array, HostArray, Numeric
from jaxlife.numerics.jaxpr.derivatives import Expand
from jaxlife.numerics.small_linalg import symmetric_eigen

FIRST_RADIUS = 2.0  # of the trust region
_LEAST_STEPS = 3  # before a climb may pause, since resuming it costs one evaluation more

# The relative rounding errors that are assumed for an eigenvalue of the Hessian, and for the objective.
_CURVATURE_ROUNDING = 1e-13  # some 500 roundings, relative to the diagonal entries that it is made from
_VALUE_ROUNDING = 2e-14  # some 100 roundings, since the objective is a long sum
_CANCELLED_SIZE = 50  # a value near 0 still has the rounding of its terms, which are taken to be this large

# The region grows or shrinks by the share of its predicted gain that a step achieves, as is conventional.
_GOOD_AGREEMENT, _POOR_AGREEMENT = 0.5, 0.1
_GROWTH, _SHRINKAGE, _SHRINKAGE_IF_WORSE = 2, 2, 4  # relative to the step's length

_SMALLEST_GAIN = 1e-15  # about the rounding of a value of order 1
# A climb is stopped if its predicted gain is below this and neither collapses, as near a maximum, nor picks up again.
_CREEPING_GAIN = 1e-8
_COLLAPSE, _RECOVERY = 20, 1.2  # the factors by which that gain must fall or rise in one step

# What a maximum must satisfy.
_CURVATURE_MARGIN = 100  # each eigenvalue exceeds its rounding error by this factor, so has two digits
# The squared length of the Newton step, in standard errors, is below this. So the step is under 1e-4 standard errors.
_LARGEST_DECREMENT = 1e-8
# Each coordinate of the Newton step is small. Loose limits do, as a step towards infinity stays near 1 or grows.
_LARGEST_STEP, _LARGEST_RELATIVE_STEP = 1e-3, 1e-7


class Peak(NamedTuple):
    """The point at which a climb ended, with the derivatives there. It need not be a maximum.

    `covariance` is minus the inverse Hessian over the free coordinates, and 0 for the others. The fields are typed as
    NumPy arrays, because kernels only return a peak and the code between them reads it.
    """

    point: HostArray
    value: HostArray
    gradient: HostArray
    hessian: HostArray
    covariance: HostArray
    log_determinant: HostArray  # of minus the Hessian
    is_maximum: HostArray  # the gradient vanishes and the curvature is negative beyond rounding
    is_finished: HostArray  # more steps would not help
    radius: HostArray  # of the trust region, with which a paused climb resumes
    steps: HostArray
    edge: Any = None  # filled in by the caller, where a log barrier keeps the climb inside a moving support


class _LocalQuadratic(NamedTuple):
    """The quadratic model of the objective, along the eigenvectors of minus its Hessian.

    `axes` has those as columns. Along each, `slope` is the gradient, `curvature` the eigenvalue, and `rounding` the
    rounding error of that eigenvalue.
    """

    axes: Array
    slope: Array
    curvature: Array
    rounding: Array


def _model(gradient: Array, hessian: Array, free: Array) -> _LocalQuadratic:
    """Return the quadratic model. A coordinate that is not `free` gets no slope and a curvature of 1."""
    information = jnp.where(free[:, None] & free[None, :], -hessian, np.eye(len(free)))
    curvature, axes = symmetric_eigen(information)
    slope = jnp.sum(axes * jnp.where(free, gradient, 0.0)[:, None], axis=0)
    size = jnp.sum(axes**2 * jnp.abs(information.ravel()[:: len(free) + 1])[:, None], axis=0)
    return _LocalQuadratic(axes, slope, curvature, _CURVATURE_ROUNDING * size + TINY)


def _step(model: _LocalQuadratic, radius: Array) -> tuple[Array, Array, Array]:
    """Return the next step, its greatest length along any axis, and its predicted gain.

    Each axis is limited by itself, so a flat direction does not hold back the steep ones.
    """
    curvature = jnp.maximum(jnp.abs(model.curvature), model.rounding)
    damping = jnp.maximum(curvature, jnp.abs(model.slope) / radius)
    along = model.slope / damping
    gain = jnp.sum(along * (model.slope - model.curvature * along / 2))
    return jnp.sum(model.axes * along, axis=1), jnp.max(jnp.abs(along)), gain


class _State(NamedTuple):
    point: Array
    value: Numeric
    gradient: Array
    hessian: Array
    model: _LocalQuadratic
    step: Array  # the next step to try; `length` and `gain` are as `_step` gives them
    length: Numeric
    gain: Numeric
    radius: Numeric
    steps: Array | int
    done: Array | bool


def _noise(value: Array, before: Numeric) -> Array:
    """Return the rounding error in the objective's change from `before` to `value`.

    It is scaled by the smaller of the two, or a step to a hugely negative value would make any gain look like rounding.
    """
    return _VALUE_ROUNDING * (jnp.fmin(jnp.abs(value), jnp.abs(before)) + _CANCELLED_SIZE)


def _next_radius(state: _State, agreement: Array, better: Array) -> Array:
    """Return the trust radius after a step that achieved the share `agreement` of its predicted gain."""
    is_good = agreement > _GOOD_AGREEMENT
    radius = jnp.where(is_good, jnp.maximum(state.radius, _GROWTH * state.length), state.radius)
    radius = jnp.where(agreement < _POOR_AGREEMENT, state.length / _SHRINKAGE, radius)
    return jnp.where(better, radius, state.length / _SHRINKAGE_IF_WORSE)


def _has_stalled(gain: Array, before: Numeric, noise: Array) -> Array:
    """Return whether the predicted gain has vanished, or is tiny and hardly differs from the gain `before`.

    In the second case the climb is following rounding error or heading to infinity, where formulas lose their digits.
    """
    lingers = (before < jnp.maximum(_CREEPING_GAIN, noise)) & (gain > before / _COLLAPSE)
    return ~(gain > _SMALLEST_GAIN) | (lingers & (gain < _RECOVERY * before))


@jax.jit  # so that it is traced once for each dimension, and not for each objective
def _after_trial(
    state: _State, trial: Array, value: Array, gradient: Array, hessian: Array, free: Array
) -> _State:
    """Accept the trial point or not, and choose the next step."""
    finite = jnp.isfinite(value + jnp.sum(gradient) + jnp.sum(hessian))
    noise = _noise(value, state.value)
    better = finite & (value >= state.value - noise)
    agreement = (value - state.value + noise) / state.gain
    radius = _next_radius(state, agreement, better)
    point, value, gradient, hessian = jax.tree.map(
        lambda new, old: jnp.where(better, new, old), (trial, value, gradient, hessian), tuple(state[:4])
    )
    model = _model(gradient, hessian, free)
    step, length, gain = _step(model, radius)
    done = _has_stalled(gain, state.gain, noise) | (value == -jnp.inf)
    step = jnp.where(free, step, 0.0)
    return _State(point, value, gradient, hessian, model, step, length, gain, radius, state.steps + 1, done)


def maximise(
    expand: Expand,
    start: Array,
    free: Array,
    max_steps: Numeric,
    radius: Numeric = FIRST_RADIUS,
    is_worthwhile: Callable[[Array], Array | bool] = lambda is_climbing: True,
    to_beat: Numeric = -np.inf,
) -> Peak:
    """Maximise a function from `start`, over the coordinates that the boolean vector `free` marks.

    `expand(point)` returns the value, the gradient and the Hessian, as an `expansion` of order 2 does. `is_worthwhile`
    is told at each step whether this climb is still going, and pauses it by returning False. A new call with the peak's
    point and radius then continues as if there had been no pause. The climb is given up if, at its present predicted
    gain for each step, the rest of its `max_steps` would not bring it to the value `to_beat`.
    """

    def advance(state: _State) -> _State:
        trial = state.point + state.step
        state = _after_trial(state, trial, *expand(trial), free)
        is_hopeless = state.value + (max_steps - state.steps) * state.gain < to_beat
        return state._replace(done=state.done | is_hopeless)

    # The first pass evaluates the start, so the program has the Hessian only once.
    vector, matrix, real = np.zeros(len(start)), np.zeros((len(start),) * 2), np.float64
    model = _LocalQuadratic(matrix, vector, vector, vector)
    unseen = start, real(-np.inf), vector, matrix, model
    first = _State(*unseen, vector, real(0), real(1), jnp.asarray(radius, real), np.array(0), np.array(False))

    def may_go_on(state: _State) -> Array:
        return jnp.invert(state.done) & (state.steps < max_steps)

    def goes_on(state: _State) -> Array:
        is_climbing = may_go_on(state)
        return is_climbing & (is_worthwhile(is_climbing) | (state.steps < _LEAST_STEPS))

    last = lax.while_loop(goes_on, advance, first)
    return _finish(last, free, is_paused=may_go_on(last))


@jax.jit
def _finish(state: _State, free: Array, is_paused: Array) -> Peak:
    """Judge whether the climb ended at a maximum, and if so refine the point by a last Newton step, unless paused."""
    axes, slope, curvature, rounding = state.model
    newton = jnp.sum(axes * slope / curvature, axis=1)
    # Towards a supremum at infinity the gain vanishes too, but the step does not.
    is_maximum = (
        jnp.isfinite(state.value)
        & jnp.all(curvature > _CURVATURE_MARGIN * rounding)
        & (jnp.sum(slope**2 / curvature) < _LARGEST_DECREMENT)
        & jnp.all(jnp.abs(newton) < _LARGEST_STEP + _LARGEST_RELATIVE_STEP * jnp.abs(state.point))
    )
    covariance = jnp.where(free[:, None] & free[None, :], (axes / curvature) @ axes.T, 0.0)
    point = state.point + jnp.where(is_maximum & free & ~is_paused, newton, 0.0)
    log_determinant = jnp.sum(jnp.log(curvature))
    local = point, state.value, state.gradient, state.hessian, covariance, log_determinant
    return Peak._make((*local, is_maximum, state.done, state.radius, state.steps, None))
