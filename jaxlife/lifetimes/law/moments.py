"""Moments, entropies, residual life and the mode, as differentiable functions of a law's parameters.

Each expectation is an integral of a positive weight times the density. It is computed in logs and in unconstrained
time, outwards from a point such as the median, and in panels if the law has landmarks (see `breakpoints`). A divergent
integral gives inf. All the functions are traceable and take scalar parameters, so they can serve as targets.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.lifetimes.law.breakpoints import has_landmarks, landmarks, quantiles
from jaxlife.lifetimes.law.law import KEPT_LAWS, Law, over
from jaxlife.lifetimes.law.support import Formula, axis_of, limits, on_line, range_of
from jaxlife.numerics.arrays import Array, Numeric, Params
from jaxlife.numerics.integration.half_line import log_sum_exp, log_tail
from jaxlife.numerics.integration.piecewise import log_panels
from jaxlife.numerics.jaxpr.scalar_formulas import traced_once

# The log of the weight in an expectation, as a function of the time and of one further argument.
Weight = Callable[[Array, Any], Array]
_NODES = 192  # twice those of a tail probability, since a weight carries the integrand further out
_PANEL_NODES = 16
# The values of log H at the median and at S = 1e-16.
_MEDIAN_AND_LAST = np.array([np.log(np.log(2)), 3.6])
# The ends of panels that double in width, as shares of the range of an integral.
GROWING_PANELS = np.append(0.0, 2.0 ** np.arange(-9, 1))
# Factors that move a time to either side of a jump of the density.
_JUST_BESIDE = 1 + np.array([-1e-15, 1e-15])
_LOG_SURVIVAL_AT_MEDIAN = -0.7  # about log(1/2); either formula is right on both sides of it

# The grid that brackets a mode, in log H: coarse from F = 1e-13 to 0.002, then fine up to S = 2e-9.
_MODE_LEVELS = np.concatenate([np.linspace(-30, -6, 24, endpoint=False), np.linspace(-6, 3, 232)])
_HALVINGS = 60  # a few more than a float has bits
_NEWTON_STEPS = 2  # each doubles the order up to which the mode's derivatives are right: 1, then 3
# If the log-density at the start of the grid is this near to its maximum, the mode is the start of the support.
_TIED_LOG_DENSITY = 1e-12


def log_density_on_line(law: Law) -> Formula:
    """Return the log-density of unconstrained time. It is -inf wherever a typed cdf has stopped being valid."""

    def logpdf(t: Array, params: Params) -> Array:
        if law.stated_cdf is None or "logpdf" not in law.given:
            return law.logpdf(t, params)
        return jnp.where(jnp.isnan(law.stated_cdf(t, params)), -jnp.inf, law.logpdf(t, params))

    return on_line(logpdf, law.span)


def _log_integral(law: Law, weight: Weight, t: Array, state: Any, sides: Array) -> Array:
    """Return the log of the integral of exp(weight) times the density, on each of the given sides of t.

    A side is 1 for above and -1 for below. `state` is the pair of the parameters and the weight's own argument.
    """

    def density(x: Array, state: Any) -> Array:
        return log_density_on_line(law)(x, state[0])

    def integrand(x: Array, state: Any) -> Array:
        return weight(axis_of(law.span, state[0]).natural(x), state[1]) + density(x, state)

    axis, span = axis_of(law.span, state[0]), limits(law.span, state[0])
    x = axis.unconstrained(t)

    def tail(x: Array, side: Array) -> Array:
        return log_tail(integrand, x, state, side, span, _NODES, density)

    if not has_landmarks(law):
        return jax.vmap(tail, (None, 0))(x, sides)
    marks = axis.unconstrained(landmarks(law, state[0]))
    marks = jnp.where((marks > span[0]) & (marks < span[1]), marks, x)

    def in_panels(side: Array) -> Array:
        breaks = jnp.sort(jnp.append(jnp.where(side * (marks - x) > 0, marks, x), x))
        panels = log_panels(
            jnp.vectorize(lambda x: integrand(x, state)), breaks[:-1], breaks[1:], _PANEL_NODES
        )
        beyond = tail(jnp.where(side > 0, breaks[-1], breaks[0]), side)
        return jnp.where(beyond < jnp.inf, log_sum_exp(jnp.append(panels, beyond)), beyond)

    return jax.vmap(in_panels)(sides)


def _expectation(law: Law, weight: Weight, argument: Any, params: Params) -> Array:
    """Return the integral of exp(weight(t, argument)) times the density, split at the median of the failures."""
    held = lax.stop_gradient(dict(params))
    median = law.quantile((1 - law.never_failing(held)) / 2, held)
    state = (dict(params), argument)
    return jnp.sum(jnp.exp(_log_integral(law, weight, median, state, np.array([-1.0, 1.0]))))


@functools.lru_cache(maxsize=KEPT_LAWS)
def _mean_of_powers(law: Law) -> Callable[[tuple[Numeric, Numeric, Numeric], Params], Array]:
    """Return `E[T^a |T - c|^b]` as a function of (a, b, c) and the parameters, so one program serves all moments."""

    def weight(t: Array, powers: tuple[Array, Array, Array]) -> Array:
        a, b, c = powers
        return a * jnp.log(t) + b * jnp.log(jnp.where(b > 0, jnp.abs(t - c), 1.0))

    return traced_once(lambda powers, params: _expectation(law, weight, powers, params))


def moment(law: Law, order: Numeric, params: Params) -> Array:
    """Return E[T^order]. It is inf if the integral diverges, or if the order is positive and some units never fail."""
    value = _mean_of_powers(law)((order, 0.0, 0.0), dict(params))
    never = law.never_failing(params)
    return jnp.where((never > 0) & (order > 0), jnp.inf, value + never * (order == 0))


def variance(law: Law, params: Params) -> Array:
    """Return the variance, or inf if it does not exist. It is integrated about the mean, so that nothing cancels."""
    mean = moment(law, 1.0, params)
    exists = mean < jnp.inf
    spread = _mean_of_powers(law)((0.0, 2.0, jnp.where(exists, mean, 1.0)), dict(params))
    return jnp.where(exists, spread, jnp.inf)


def standardised_moment(law: Law, order: int, params: Params) -> Array:
    """Return the skewness (order 3) or the kurtosis (order 4): inf if it diverges, and NaN without a variance."""
    mean, spread = moment(law, 1.0, params), variance(law, params)
    # The integral is taken in logs, so its weight must be positive. The third moment therefore uses t (t - mean)^2,
    # which is (t - mean)^3 + mean (t - mean)^2.
    even, odd = order - order % 2, order % 2
    value = _mean_of_powers(law)((odd, even, mean), dict(params))
    return jnp.where(spread < jnp.inf, (value - odd * mean * spread) / spread ** (order / 2), jnp.nan)


def weighted_moment(law: Law, power: Numeric, params: Params) -> Array:
    """Return the probability-weighted moment E[T F(T)^power]. L-moments are linear combinations of these."""

    def weight(t: Array, state: tuple[Numeric, Params]) -> Array:
        return jnp.log(t) + jnp.where(state[0] > 0, state[0] * law.logcdf(t, state[1]), 0.0)

    return jnp.where(
        law.never_failing(params) > 0, jnp.inf, _expectation(law, weight, (power, dict(params)), params)
    )


def log_integral_of_power(law: Law, order: Numeric, params: Params) -> Array:
    """Return the log of the integral of f^order. It is NaN if some units never fail, since they have no density."""

    def weight(t: Array, state: tuple[Numeric, Params]) -> Array:
        height = law.logpdf(t, state[1])
        return (state[0] - 1) * jnp.where(height > -jnp.inf, height, 0.0)

    value = jnp.log(_expectation(law, weight, (order, dict(params)), params))
    return jnp.where(law.never_failing(params) > 0, jnp.nan, value)


def shannon(law: Law, params: Params) -> Array:
    """Return Shannon's entropy, as the limit of Renyi's at order 1 by l'Hopital's rule."""
    value, slope = jax.jvp(
        lambda order: log_integral_of_power(law, order, params), (jnp.ones(()),), (jnp.ones(()),)
    )
    return jnp.where(jnp.isnan(value), jnp.nan, -slope)


def restricted_mean(law: Law, t: Array, params: Params) -> Array:
    """Return the restricted mean E[min(T, t)], which exists for every law.

    It is the integral of s f(s) up to t, plus t S(t). Above the median, the integral uses panels that widen with their
    distance from it.
    """
    held, axis, (low, high) = (
        lax.stop_gradient(dict(params)),
        axis_of(law.span, params),
        range_of(law.span, params),
    )
    inside = (t > low) & (t < high)
    median, last = lax.stop_gradient(axis.unconstrained(quantiles(law, _MEDIAN_AND_LAST.copy(), held)))
    last = jnp.minimum(last, lax.stop_gradient(limits(law.span, params)[1]))
    x = jnp.where(inside, axis.unconstrained(jnp.where(inside, t, axis.natural(median))), last)
    start, end = jnp.where(x < median, x, median), jnp.where(x < last, x, last)
    breaks = start + (end - start) * GROWING_PANELS.copy()
    if has_landmarks(law):
        breaks = jnp.sort(
            jnp.append(breaks, jnp.clip(axis.unconstrained(landmarks(law, params)), start, end))
        )
    density = on_line(law.logpdf, law.span)
    later = log_panels(
        jnp.vectorize(lambda x: jnp.log(axis.natural(x)) + density(x, params)),
        breaks[:-1],
        breaks[1:],
        _PANEL_NODES,
    )
    early = _log_integral(
        law, lambda s, _: jnp.log(s), axis.natural(start), (dict(params), 0.0), np.array([-1.0])
    )[0]
    survivors = t * jnp.exp(law.logsf(jnp.where(inside, t, axis.natural(median)), params))
    survivors = jnp.where(
        inside & jnp.invert(law.is_past_end(t, params)), survivors, t * law.never_failing(params)
    )
    return jnp.where(t <= low, t, jnp.exp(early) + jnp.sum(jnp.exp(later)) + survivors)


def mean_residual_life(law: Law, t: Array, params: Params) -> Array:
    """Return the mean residual life `E[T - t | T > t]`, for a time inside the support.

    Above the median the upper tail is integrated. Below it the result is (E[T] - t + E[max(t - T, 0)]) / S(t), so that
    no integral has to cross the bulk of the distribution from far away.
    """
    logsf = law.logsf(t, params)
    late = logsf < _LOG_SURVIVAL_AT_MEDIAN
    side = jnp.where(late, 1.0, -1.0)[None]
    state = (dict(params), t)
    part = _log_integral(law, lambda s, t: jnp.log(jnp.abs(s - t)), t, state, side)[0]
    early = (moment(law, 1.0, params) - t + jnp.exp(part)) * jnp.exp(-jnp.where(late, 0.0, logsf))
    return jnp.where(late & (law.never_failing(params) == 0), jnp.exp(part - logsf), early)


def _bisected(slope: Callable[[Array], Array], bracket: Array) -> Array:
    """Return the point between the two ends of `bracket` at which `slope` turns negative, by bisection."""

    def halve(_: int, ends: jax.Array) -> Array:
        middle = jnp.mean(ends)
        return jnp.where(slope(middle) > 0, ends.at[0].set(middle), ends.at[1].set(middle))

    return jnp.mean(lax.fori_loop(0, _HALVINGS, halve, bracket))


def _with_derivatives(slope: Callable[[Array], Array], x: Array) -> Array:
    """Return x, a zero of `slope`, with its implicit derivatives in the parameters attached.

    Each Newton step has its value cancelled, so that it changes only the derivatives.
    """
    for _ in range(_NEWTON_STEPS):
        value, curvature = jax.jvp(slope, (x,), (jnp.ones_like(x),))
        step = jnp.where(curvature < 0, value / jnp.where(curvature < 0, curvature, -1.0), 0.0)
        x = x - (step - lax.stop_gradient(step))
    return x


def mode(law: Law, params: Params) -> Array:
    """Return the time at which the density is highest, which may be an end of the support or lie at a jump.

    The best of a grid of quantiles is refined by bisection on the slope of the log-density.
    """
    held = lax.stop_gradient(dict(params))
    axis, (low, high) = axis_of(law.span, held), range_of(law.span, params)
    t = quantiles(law, _MODE_LEVELS.copy(), held)
    inside = (t > low) & (t < high)
    values = over(law.logpdf, t, held)
    best = jnp.argmax(jnp.where(inside & ~jnp.isnan(values), values, -jnp.inf))
    first, last = jnp.argmax(inside), len(t) - 1 - jnp.argmax(inside[::-1])
    neighbours = t[jnp.clip(best + np.array([-1, 1]), first, last)]

    def slope_at(params: Params) -> Callable[[Array], Array]:
        return jax.jacfwd(lambda x: law.logpdf(axis.natural(x), params))

    x = _bisected(slope_at(held), axis.unconstrained(neighbours))
    x = _with_derivatives(slope_at(params), x)
    at_start = values[first] >= values[best] - _TIED_LOG_DENSITY
    at_end = (best == last) & (high < np.inf)
    peak = jnp.where(at_start, low, jnp.where(at_end, high, axis.natural(x)))
    if not has_landmarks(law):
        return peak
    beside = jnp.ravel(_JUST_BESIDE[:, None] * landmarks(law, params))
    heights = jnp.nan_to_num(over(law.logpdf, lax.stop_gradient(beside), held), nan=-jnp.inf)
    is_higher = ~at_start & (jnp.max(heights) > law.logpdf(lax.stop_gradient(peak), held))
    return jnp.where(is_higher, beside[jnp.argmax(heights)], peak)
