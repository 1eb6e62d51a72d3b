"""Safeguarded root finding that works under `jit`, `vmap` and differentiation.

It inverts cdfs that have no quantile function. The method is Newton's, with bisection as a fallback inside a bracket
that may span many orders of magnitude. It tolerates a function that is NaN on part of the bracket, as a typed formula
often is far from its bulk.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxlife.numerics.arrays import Array, Numeric

MAX_STEPS = 200  # some three times what bisection alone needs to exhaust a float64
# The tolerance on the function's value is the machine epsilon to this power. It may be so loose because one more Newton
# step follows, which squares the error; any power above 1/2 would do.
_TOLERANCE_POWER = 0.7
_LEAST_MOVE = 4  # in roundings of x: a step no longer than this ends the search
# Until the function gives a number, the search looks further from the guess by this factor each time. A smaller one
# would take more steps, and a larger one could jump over a narrow support.
_LOOK_GROWTH = 1.5
# If the steps stop shrinking once the function is this near 0, they have met its own rounding error, and the root is
# accepted. Bisecting from there would lead far away, to where a formula such as 1 - x is nothing but rounding.
_NOISE = 1e-5
# A longer step than this is not noise: the function is then near 0 only because it is level, as beside a plateau.
_LONGEST_NOISY_STEP = 0.01
# If the search ends beyond this share of the upper limit with the function still below 0, there is no root.
_FAR = 0.1


class _Search(NamedTuple):
    """The state of the search: the next point `x`, the bracket, and the lengths of the last two steps."""

    x: Array
    left: Array
    right: Array
    anchor: Array  # the last x at which the function was not NaN
    earlier_move: Array
    last_move: Array
    steps: Array | int
    value: Array  # of the function at the anchor
    done: Array | bool


def _solve(
    function: Callable[[Array], Array], guess: Array, low: float, high: float, most_steps: int
) -> Array:
    """Run Newton's method inside a bracket, and bisect whenever a step leaves it or the steps shrink too slowly.

    A step must be at most half of the step before last. Bisection is on the arcsinh scale, to suit a wide bracket.
    """
    tolerance = jnp.finfo(guess.dtype).eps ** _TOLERANCE_POWER

    def step(state: _Search) -> _Search:
        x, left, right, anchor, earlier_move, last_move, steps, _, _ = state
        value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
        # A NaN means that the formula has overflowed or left its support, so search back towards the anchor.
        too_high = jnp.where(jnp.isnan(value), x > anchor, value > 0)
        is_lost = jnp.isnan(value) & jnp.isnan(anchor)
        left, right = jnp.where(too_high | is_lost, left, x), jnp.where(too_high, x, right)

        newton = x - value / slope
        sound = (slope > 0) & (slope < jnp.inf) & (newton >= left) & (newton <= right)
        halves = jnp.abs(newton - x) <= earlier_move / 2
        is_no_noise = halves | (jnp.abs(newton - x) > _LONGEST_NOISY_STEP)
        close = sound & (jnp.abs(value) < jnp.where(is_no_noise, tolerance, jnp.maximum(tolerance, _NOISE)))
        middle = jnp.sinh((jnp.arcsinh(left) + jnp.arcsinh(right)) / 2)
        moved = jnp.where(close | (sound & halves), newton, middle)

        # While every value so far has been NaN, look ever further to each side of the guess in turn.
        look = jnp.clip(guess + jnp.where(steps % 2, 1.0, -1.0) * _LOOK_GROWTH ** (steps // 2), low, high)
        moved = jnp.where(is_lost, look.astype(x.dtype), moved)

        done = close | (jnp.abs(moved - x) <= _LEAST_MOVE * jnp.finfo(x.dtype).eps * jnp.abs(x))
        anchor = jnp.where(jnp.isnan(value), anchor, x)
        move, steps = jnp.abs(moved - x), steps + 1
        value = jnp.where(jnp.isnan(value), state.value, value)
        return _Search(moved, left, right, anchor, last_move, move, steps, value, done)

    def goes_on(state: _Search) -> Array:
        return jnp.invert(state.done) & (state.steps < most_steps)

    zero = jnp.zeros_like(guess)
    left, right, anchor = zero + low, zero + high, zero + jnp.nan
    start = _Search(guess, left, right, anchor, zero + jnp.inf, zero + jnp.inf, 0, zero, False)
    root, *_, value, done = lax.while_loop(goes_on, step, start)
    never_gets_there = (root > _FAR * high) & (value < -_NOISE)
    return jnp.where(done, jnp.where(never_gets_there, jnp.inf, root), jnp.nan)


def increasing_root(
    function: Callable[[Array], Array], guess: Numeric, low: float, high: float, most_steps: int = MAX_STEPS
) -> Array:
    """Return the zero of an increasing scalar function between `low` and `high`, starting from `guess`.

    The result is inf if the function stays below 0, and NaN if the search has not ended after `most_steps`. Its
    derivatives in whatever `function` closes over come from the implicit function theorem.
    """
    return lax.custom_root(
        function,
        lax.stop_gradient(jnp.asarray(guess, dtype=float)),
        lambda function, guess: _solve(function, guess, low, high, most_steps),
        lambda linear, y: y / linear(jnp.ones_like(y)),
    )
