"""Integrals over half the real line, in logs, for integrands of unknown place and width.

They give the cdf and the moments of a family that has no formula for them. First a *survey* evaluates the integrand,
without derivatives, at *probes* whose distances grow geometrically, and so finds how far it reaches. A Gauss-Legendre
rule on that range is then an ordinary sum, so its derivatives of any order are the integrals of the derivatives. Where
the density stops at a finite point, bisection finds that end. Where it outlasts the range of floating point, the rest
is extrapolated as an exponential.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.numerics.arrays import Array, HostArray, Numeric
from jaxlife.numerics.transforms import Bounds

LogIntegrand = Callable[[Array, Any], Array]
"""(x, parameters) -> the log of the integrand, for a scalar x."""

# The distances of the probes, from 6e-11 to 1024, which exceeds the log of any float. They are densest around 1.
_PROBES = 2.0 ** np.concatenate([np.arange(-34, -6, 3), np.arange(-6, 4, 0.5), np.arange(4, 11)])
_LEAST_ROOM = 2.0  # the probes go this far even beside a limit, so that the range is never empty
_FINER_PROBES = 8  # between the last probe that matters and the next
_HALVINGS = 52  # one for each bit of a float64

# Thresholds for a contribution to the integral, as distances in logs below the largest.
_NEGLIGIBLE = 40.0  # exp(-40) is below float64's rounding
# A node is dropped only this far down, since its derivatives may matter where its value does not.
_DROPPED = 5 * _NEGLIGIBLE
# A range that covers the integrand ends near _NEGLIGIBLE. One that ends higher by this margin was cut short.
_CUT_MARGIN = 10

# A density that stops being finite has a true end only if its log is above this just before. If not, it underflowed.
_ENDS_ABOVE = -25.0
_LEAST_DECAY = 1e-9  # a slower fall in logs may be the rounding of a constant, whose integral diverges

# These trade accuracy against time.
_LEGENDRE_NODES, _LAGUERRE_NODES = 96, 12
# Two stretches of the range. Each is one of so many equal parts of it, but no longer than the given distance.
_EVEN_PARTS, _LONGEST_EVEN = 4, 2.0  # the nodes are nearly evenly spaced over the first part
_DECAY_PARTS, _LONGEST_DECAY = 16, 1.0  # the final rate of decay is measured over the last part

_legendre = functools.cache(np.polynomial.legendre.leggauss)


def legendre_rule(size: int) -> tuple[HostArray, HostArray]:
    """Return the `size` Gauss-Legendre nodes and weights on (0, 1).

    They are new arrays each time, because JAX remembers the precision in which it first saw an array, and traceable
    functions run in both single and double precision.
    """
    nodes, weights = _legendre(size)
    return (nodes + 1) / 2, weights / 2


def log_sum_exp(terms: Array) -> Array:
    """Return the log of the sum of exp(terms). Unlike JAX's, it has zero derivatives where every term is -inf."""
    top = lax.stop_gradient(jnp.max(terms))
    empty = top == -jnp.inf
    total = jnp.sum(jnp.exp(terms - jnp.where(empty, 0.0, top)))
    return top + jnp.log(jnp.where(empty, 1.0, total))


def _look(integrand: LogIntegrand, points: Array, params: Any) -> Array:
    """Return the log integrand at the points, without derivatives. Any value that is not finite becomes -inf."""
    values = jax.vmap(integrand, (0, None))(*lax.stop_gradient((points, params)))
    return jnp.where(jnp.isfinite(values), values, -jnp.inf)


def _evaluate(integrand: LogIntegrand, points: Array, params: Any) -> Array:
    """Return the log integrand at the points, with derivatives.

    A point that overflows or adds nothing gives -inf. The formula is not evaluated there, lest its derivatives be NaN.
    """
    seen = _look(integrand, points, params)
    usable = seen > jnp.max(seen) - _DROPPED
    safe = jnp.where(usable, points, lax.stop_gradient(points[jnp.argmax(seen)]))
    return jnp.where(usable, jax.vmap(integrand, (0, None))(safe, params), -jnp.inf)


def _probes(x: Array, side: Numeric, limits: Bounds) -> Array:
    """Return the distances of the probes from x on this side, cut off at the limit."""
    room = jnp.where(side > 0, limits[1] - x, x - limits[0])
    return jnp.minimum(_PROBES.copy(), jnp.maximum(lax.stop_gradient(room), _LEAST_ROOM))


def _survey(integrand: LogIntegrand, x: Array, params: Any, side: Numeric, limits: Bounds) -> Array:
    """Return a rough log of the mass around each probe."""
    return _look(integrand, x + side * _probes(x, side, limits), params) + np.log(np.gradient(_PROBES))


def _reach(
    integrand: LogIntegrand, x: Array, params: Any, side: Numeric, probes: Array, mass: Array
) -> tuple[Array, Array]:
    """Return the distance at which the integrand has died away, or the last at which it can be computed.

    The second result brackets a possible end of the density. It is the next distance tried if the integrand cannot be
    computed there, and otherwise equals the first.
    """
    floor = jnp.max(mass) - _NEGLIGIBLE
    last = jnp.max(jnp.where(mass > floor, np.arange(len(_PROBES)), 0))
    near, far = probes[last], probes[jnp.minimum(last + 1, len(_PROBES) - 1)]
    finer = near + (far - near) * np.arange(1, _FINER_PROBES + 1) / _FINER_PROBES
    seen = _look(integrand, x + side * finer, params) + jnp.log(finer)
    needed = jnp.max(jnp.where(seen > floor, finer, near)) + (far - near) / _FINER_PROBES
    reach = jnp.minimum(needed, jnp.max(jnp.where(seen > -jnp.inf, finer, near)))
    return reach, jnp.where(reach < far, needed, reach)


class _Bracket(NamedTuple):
    inside: Array
    outside: Array
    halvings: Array | int


def _true_end(
    density: LogIntegrand, x: Array, params: Any, side: Numeric, inside: Array, outside: Array
) -> Array:
    """Return the distance at which the density ends, by bisection between `inside` and `outside`.

    If the density only underflows there, return `inside`.
    """
    x, params, inside, outside = lax.stop_gradient((x, params, inside, outside))

    def halve(bracket: _Bracket) -> _Bracket:
        low, high, count = bracket
        middle = jnp.where(count == 0, low, (low + high) / 2)
        height = density(x + side * middle, params)
        is_in = jnp.isfinite(height)
        underflows = (count == 0) & ~(height > _ENDS_ABOVE)
        low, high = jnp.where(is_in, middle, low), jnp.where(is_in & ~underflows, high, middle)
        return _Bracket(low, high, count + 1)

    def is_open(bracket: _Bracket) -> Array:
        return (bracket.inside < bracket.outside) & (bracket.halvings < _HALVINGS)

    return lax.while_loop(is_open, halve, _Bracket(inside, outside, 0)).inside


def _unit_rule(size: int, has_end: Array) -> tuple[Array, Array]:
    """Return nodes and weights on (0, 1). With `has_end` they crowd towards the ends, for a pole or a root at 1."""
    nodes, weights = legendre_rule(size)
    # The substitution is the cdf of a Beta(2, 3), so the weights take on its density.
    crowded_weights = jnp.where(has_end, weights * 12 * nodes * (1 - nodes) ** 2, weights)
    return jnp.where(has_end, 1 - (1 - nodes) ** 3 * (1 + 3 * nodes), nodes), crowded_weights


def _log_beyond(values: Array, back: Array, cut_short: Array) -> tuple[Array, Array]:
    """Return the log of the integral beyond a range that was `cut_short`, and whether that integral converges.

    The integrand is continued as an exponential through the last two `values`. The last is its log at the end of the
    range, and the other lies `back` from there.
    """
    before, end = jnp.where(cut_short, values[-2], 1.0), jnp.where(cut_short, values[-1], 0.0)
    decay = (before - end) / back
    converges = decay > _LEAST_DECAY
    return jnp.where(cut_short, end - jnp.log(jnp.where(converges, decay, 1.0)), -jnp.inf), converges


def _integrate(
    integrand: LogIntegrand,
    x: Array,
    params: Any,
    side: Numeric,
    probes: Array,
    mass: Array,
    size: int,
    density: LogIntegrand | None = None,
) -> Array:
    """Return the log of the integral on one side of x by `size` nodes, given the survey's `mass` at the `probes`."""
    computable, beyond_it = _reach(integrand, x, params, side, probes, mass)
    reach = _true_end(density or integrand, x, params, side, computable, beyond_it)
    has_end = reach > computable
    reach = jnp.where(has_end, reach, computable)

    # Nodes thin out with distance, since a slow tail often follows a quick change.
    scale = jnp.minimum(reach / _EVEN_PARTS, _LONGEST_EVEN)
    stretch = jnp.log1p(reach / scale)
    nodes, weights = _unit_rule(size, has_end)
    back = jnp.minimum(reach / _DECAY_PARTS, _LONGEST_DECAY)
    distances = jnp.append(scale * jnp.expm1(stretch * nodes), jnp.stack([reach - back, reach]))
    values = _evaluate(integrand, x + side * distances, params)
    body = values[:-2] + jnp.log(scale * stretch * weights) + stretch * nodes

    mass_at_end = jnp.minimum(values[-2], values[-1]) + jnp.log(reach)
    cut_short = (mass_at_end > jnp.max(body) - _NEGLIGIBLE + _CUT_MARGIN) & ~has_end
    beyond, converges = _log_beyond(values, back, cut_short)
    return jnp.where(converges, log_sum_exp(jnp.append(body, beyond)), jnp.inf)


def log_tail(
    integrand: LogIntegrand,
    x: Array,
    params: Any,
    side: Numeric,
    limits: Bounds,
    size: int = _LEGENDRE_NODES,
    density: LogIntegrand | None = None,
) -> Array:
    """Return the log of the integral above x (`side` 1) or below it (`side` -1), or inf if it diverges.

    `integrand(x, params)` is the log of the integrand, and `size` the number of nodes. The range stops at `limits`,
    unless x is within `_LEAST_ROOM` of one. If the integrand is a weight times a density, pass the log of that as
    `density`, so that an overflow of the weight is not mistaken for the density's end.
    """
    mass = _survey(integrand, x, params, side, limits)
    return _integrate(integrand, x, params, side, _probes(x, side, limits), mass, size, density)


def log_smaller_tail(integrand: LogIntegrand, x: Array, params: Any, limits: Bounds) -> tuple[Array, Array]:
    """Return the log of the integral on the side of x that holds less mass, and whether that is the upper side.

    The arguments are as for `log_tail`.
    """
    below, above = jax.vmap(lambda side: _survey(integrand, x, params, side, limits))(np.array([-1.0, 1.0]))
    is_upper = log_sum_exp(above) < log_sum_exp(below)
    side, mass = jnp.where(is_upper, 1.0, -1.0), jnp.where(is_upper, above, below)
    return _integrate(integrand, x, params, side, _probes(x, side, limits), mass, _LEGENDRE_NODES), is_upper


def log_far_tail(integrand: LogIntegrand, x: Array, params: Any) -> Array:
    """Return the log of the integral above x, by a Gauss-Laguerre rule that is scaled to the slope at x.

    It needs no survey and so is cheap, but it suits only a tail that already falls steadily.
    """
    nodes, weights = np.polynomial.laguerre.laggauss(_LAGUERRE_NODES)
    point, held = lax.stop_gradient((x, params))
    decay = -jax.jacfwd(integrand)(point, held)
    decay = jnp.where((decay > 0) & (decay < jnp.inf), decay, 1.0)
    terms = _evaluate(integrand, x + nodes / decay, params) + nodes + np.log(weights)
    return log_sum_exp(terms) - jnp.log(decay)
