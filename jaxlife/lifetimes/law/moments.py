"""Moments and related summaries, as differentiable functions of a law's parameters."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.lifetimes.law.breakpoints import has_landmarks, landmarks, quantiles
from jaxlife.lifetimes.law.law import KEPT_LAWS, Law, over
from jaxlife.lifetimes.law.support import axis_of, limits, on_line, range_of
from jaxlife.numerics.arrays import Array, Numeric, Params
from jaxlife.numerics.integration.half_line import log_sum_exp, log_tail
from jaxlife.numerics.integration.piecewise import log_panels
from jaxlife.numerics.jaxpr.scalar_formulas import traced_once

Weight = Callable[[Array, Any], Array]  # (t, its own argument) -> a log
_NODES = 192  # twice those of a tail probability, since a weight carries the integrand further out
_PANEL_NODES = 16
_MEDIAN_AND_LAST = np.array([np.log(np.log(2)), 3.6])  # levels; the second leaves 1e-16
_GROWING_PANELS = np.append(0.0, 2.0 ** np.arange(-9, 1))
_JUST_BESIDE = 1 + np.array([-1e-15, 1e-15])  # a jump of the density
_LOG_SURVIVAL_AT_MEDIAN = -0.7  # about log(1/2); either formula is right on both sides of it

# The grid that brackets a mode, in log H: coarse from F = 1e-13 to 0.002, then fine up to S = 2e-9.
_MODE_LEVELS = np.concatenate([np.linspace(-30, -6, 24, endpoint=False), np.linspace(-6, 3, 232)])
_HALVINGS = 60  # a few more than a float has bits
_NEWTON_STEPS = 2  # each doubles the order up to which the mode's derivatives are right: 1, then 3
_TIED_LOG_DENSITY = 1e-12  # a density this level from its start has its mode there


def _log_integral(law: Law, weight: Weight, t: Array, state: Any, sides: Array) -> Array:
    """The log of the integral of exp(weight) times the density, on each of the given sides of t."""

    def logpdf(t: Array, state: Any) -> Array:
        if law.stated_cdf is None or "logpdf" not in law.given:
            return law.logpdf(t, state[0])
        return jnp.where(jnp.isnan(law.stated_cdf(t, state[0])), -jnp.inf, law.logpdf(t, state[0]))

    def density(x: Array, state: Any) -> Array:
        return on_line(lambda t, _: logpdf(t, state), law.span)(x, state[0])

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
    held = lax.stop_gradient(dict(params))
    median = law.quantile((1 - law.never_failing(held)) / 2, held)
    state = (dict(params), argument)
    return jnp.sum(jnp.exp(_log_integral(law, weight, median, state, np.array([-1.0, 1.0]))))


@functools.lru_cache(maxsize=KEPT_LAWS)
def _mean_of_powers(law: Law) -> Callable[[tuple[Numeric, Numeric, Numeric], Params], Array]:
    """E[T^a |T - c|^b] as a function of (a, b, c) and the parameters. One traced program serves every moment."""

    def weight(t: Array, powers: tuple[Array, Array, Array]) -> Array:
        a, b, c = powers
        return a * jnp.log(t) + b * jnp.log(jnp.where(b > 0, jnp.abs(t - c), 1.0))

    return traced_once(lambda powers, params: _expectation(law, weight, powers, params))


def moment(law: Law, order: Numeric, params: Params) -> Array:
    """E[T^order], or inf where the integral diverges."""
    value = _mean_of_powers(law)((order, 0.0, 0.0), dict(params))
    never = law.never_failing(params)
    return jnp.where((never > 0) & (order > 0), jnp.inf, value + never * (order == 0))


def variance(law: Law, params: Params) -> Array:
    mean = moment(law, 1.0, params)
    exists = mean < jnp.inf
    spread = _mean_of_powers(law)((0.0, 2.0, jnp.where(exists, mean, 1.0)), dict(params))
    return jnp.where(exists, spread, jnp.inf)


def standardised_moment(law: Law, order: int, params: Params) -> Array:
    """Of order 3 or 4; inf where it diverges, and NaN without a variance."""
    mean, spread = moment(law, 1.0, params), variance(law, params)
    # A positive weight for the third too: t (t - mean)^2 is (t - mean)^3 + mean (t - mean)^2.
    even, odd = order - order % 2, order % 2
    value = _mean_of_powers(law)((odd, even, mean), dict(params))
    return jnp.where(spread < jnp.inf, (value - odd * mean * spread) / spread ** (order / 2), jnp.nan)


def weighted_moment(law: Law, power: Numeric, params: Params) -> Array:
    """E[T F(T)^power], of which L-moments are made."""

    def weight(t: Array, state: tuple[Numeric, Params]) -> Array:
        return jnp.log(t) + jnp.where(state[0] > 0, state[0] * law.logcdf(t, state[1]), 0.0)

    return jnp.where(
        law.never_failing(params) > 0, jnp.inf, _expectation(law, weight, (power, dict(params)), params)
    )


def _log_integral_of_power(law: Law, order: Numeric, params: Params) -> Array:
    """Of the density. NaN if some units never fail, since that share has no density."""

    def weight(t: Array, state: tuple[Numeric, Params]) -> Array:
        height = law.logpdf(t, state[1])
        return (state[0] - 1) * jnp.where(height > -jnp.inf, height, 0.0)

    value = jnp.log(_expectation(law, weight, (order, dict(params)), params))
    return jnp.where(law.never_failing(params) > 0, jnp.nan, value)


def renyi(law: Law, order: Numeric, params: Params) -> Array:
    return _log_integral_of_power(law, order, params) / (1 - order)


def shannon(law: Law, params: Params) -> Array:
    """The limit of Renyi's entropy at 1, by l'Hopital's rule."""
    value, slope = jax.jvp(
        lambda order: _log_integral_of_power(law, order, params), (jnp.ones(()),), (jnp.ones(()),)
    )
    return jnp.where(jnp.isnan(value), jnp.nan, -slope)


def restricted_mean(law: Law, t: Array, params: Params) -> Array:
    """E[min(T, t)], which exists for every law. From the median on, its panels grow with the distance."""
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
    breaks = start + (end - start) * _GROWING_PANELS.copy()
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
    """E[T - t | T > t]. Below the median it is the mean less a short integral, so the bulk is never far."""
    logsf = law.logsf(t, params)
    late = logsf < _LOG_SURVIVAL_AT_MEDIAN
    side = jnp.where(late, 1.0, -1.0)[None]
    state = (dict(params), t)
    part = _log_integral(law, lambda s, t: jnp.log(jnp.abs(s - t)), t, state, side)[0]
    early = (moment(law, 1.0, params) - t + jnp.exp(part)) * jnp.exp(-jnp.where(late, 0.0, logsf))
    return jnp.where(late & (law.never_failing(params) == 0), jnp.exp(part - logsf), early)


def _bisected(slope: Callable[[Array], Array], bracket: Array) -> Array:
    """Where `slope` turns negative, between the two ends of the bracket."""

    def halve(_: int, ends: jax.Array) -> Array:
        middle = jnp.mean(ends)
        return jnp.where(slope(middle) > 0, ends.at[0].set(middle), ends.at[1].set(middle))

    return jnp.mean(lax.fori_loop(0, _HALVINGS, halve, bracket))


def _with_derivatives(slope: Callable[[Array], Array], x: Array) -> Array:
    """The same zero of `slope`, after Newton steps of no length that carry its derivatives in the parameters."""
    for _ in range(_NEWTON_STEPS):
        value, curvature = jax.jvp(slope, (x,), (jnp.ones_like(x),))
        step = jnp.where(curvature < 0, value / jnp.where(curvature < 0, curvature, -1.0), 0.0)
        x = x - (step - lax.stop_gradient(step))
    return x


def mode(law: Law, params: Params) -> Array:
    """The highest point of the density: the best of a grid of quantiles, then bisection on the slope."""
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
