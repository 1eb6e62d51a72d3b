"""Safeguarded root finding that jits, vmaps and differentiates."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxlife.numerics.arrays import Array, Numeric

MAX_STEPS = 200  # some three times what bisection alone needs to exhaust a float64
_TOLERANCE_POWER = 0.7  # of the rounding; above 1/2, since the last Newton step squares the error
_LEAST_MOVE = 4  # roundings of x: a step no longer than this has nothing left to find
_LOOK_GROWTH = 1.5  # slower would take more steps, and faster could jump over a narrow support
# Steps that stop shrinking this near the root have met the function's own rounding. Bisecting from there
# would lead far away, to where a formula such as 1 - x is nothing but rounding.
_NOISE = 1e-5
_FAR = 0.1  # of the bracket: a function that gives out beyond this while still below 0 has no root


class _Search(NamedTuple):
    x: Array
    left: Array
    right: Array
    anchor: Array  # the last x at which the function was a number
    earlier_move: Array
    last_move: Array
    steps: Array | int
    value: Array  # at the anchor
    done: Array | bool


def _solve(
    function: Callable[[Array], Array], guess: Array, low: float, high: float, most_steps: int
) -> Array:
    """Newton's method inside a bracket, bisecting whenever a step leaves it or does not halve."""
    tolerance = jnp.finfo(guess.dtype).eps ** _TOLERANCE_POWER

    def step(state: _Search) -> _Search:
        x, left, right, anchor, earlier_move, last_move, steps, _, _ = state
        value, slope = jax.jvp(function, (x,), (jnp.ones_like(x),))
        # A formula overflows or ends far from its bulk, so a NaN sends the search back to the last number.
        too_high = jnp.where(jnp.isnan(value), x > anchor, value > 0)
        is_lost = jnp.isnan(value) & jnp.isnan(anchor)
        left, right = jnp.where(too_high | is_lost, left, x), jnp.where(too_high, x, right)

        newton = x - value / slope
        sound = (slope > 0) & (slope < jnp.inf) & (newton >= left) & (newton <= right)
        halves = jnp.abs(newton - x) <= earlier_move / 2
        close = sound & (jnp.abs(value) < jnp.where(halves, tolerance, jnp.maximum(tolerance, _NOISE)))
        middle = jnp.sinh((jnp.arcsinh(left) + jnp.arcsinh(right)) / 2)
        moved = jnp.where(close | (sound & halves), newton, middle)

        # Before the first number, look ever further to each side in turn.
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
    """The zero of an increasing scalar function, with derivatives by the implicit function theorem; or inf."""
    return lax.custom_root(
        function,
        lax.stop_gradient(jnp.asarray(guess, dtype=float)),
        lambda function, guess: _solve(function, guess, low, high, most_steps),
        lambda linear, y: y / linear(jnp.ones_like(y)),
    )
