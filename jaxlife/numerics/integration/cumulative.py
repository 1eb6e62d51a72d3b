"""Integrate one function up to many upper limits, from one set of nodes.

This is the fast path to the cdf at every row of a sample, for a family that has only a density or a hazard. The
integrand is interpolated at the Gauss-Legendre nodes of one *panel*, an interval that covers the data, and the
polynomial is integrated up to each limit. That is cheap and smooth in the parameters, but blind to whatever lies
between the nodes, so its result must be checked.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.polynomial import legendre

from jaxlife.numerics.arrays import Array, HostArray
from jaxlife.numerics.integration.half_line import legendre_rule
from jaxlife.numerics.transforms import Bounds

# The layout of a panel, in standard deviations of the data. Values near these did best over eleven common families.
_FOCUS = 0.75  # the nodes are densest this far above the mean
_EVEN = 2.0  # the nodes are nearly evenly spaced this near the focus, and thin out beyond
# The panel starts this far below the focus for each node. A Weibull has 1e-16 of its mass more than 30 below.
_REACH_PER_NODE = 1.0

_UNDERFLOW = -700  # in logs: a little above the smallest normal float, exp(-708)


@functools.cache
def _rule(size: int) -> tuple[HostArray, HostArray]:
    """Return nodes on (-1, 1), and the matrix from values there to the Chebyshev series of their integral from -1."""
    nodes = legendre.leggauss(size)[0]
    series = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, size - 1))
    return nodes, np.polynomial.chebyshev.chebint(series, lbnd=-1)


def _chebyshev(z: Array, count: int) -> Array:
    """Return the first `count` Chebyshev polynomials at z, on a new first axis."""

    def step(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        return (pair[1], 2 * z * pair[1] - pair[0]), pair[0]

    first: tuple[Array, Array] = jnp.ones_like(z), z
    return lax.scan(step, first, length=count)[1]


def _exp_or_zero(logs: Array) -> Array:
    """Return exp(logs), or 0 where that would underflow or where the formula has overflowed to NaN."""
    return jnp.where(logs > _UNDERFLOW, jnp.exp(logs), 0.0)


def _arcsinh(x: Array) -> Array:
    """Return arcsinh(x) by way of a log, because XLA's own arcsinh does not vectorise."""
    return jnp.sign(x) * jnp.log(jnp.abs(x) + jnp.sqrt(1 + x**2))


def _sinh_and_cosh(v: Array) -> tuple[Array, Array]:
    growth = jnp.exp(v)
    return (growth - 1 / growth) / 2, (growth + 1 / growth) / 2


def integral_above(
    log_integrand: Callable[[Array], Array], start: Array, sd: Array, limit: float, size: int
) -> Array:
    """Return the integral of exp(log_integrand) above `start`, by one Gauss-Legendre rule of `size` nodes.

    It serves to check that the mass in a panel and the mass above it sum to 1. `sd` is the standard deviation of the
    data. The rule reaches as far up as a panel of this size reaches down, or to `limit` if that is nearer, but always
    covers one `sd`.
    """
    nodes, weights = legendre_rule(size)
    stretch = _arcsinh(jnp.clip((limit - start) / sd, 1.0, _REACH_PER_NODE * size))
    sinh, cosh = _sinh_and_cosh(stretch * nodes)
    return sd * stretch * jnp.sum(weights * cosh * _exp_or_zero(log_integrand(start + sd * sinh)))


class Panel(NamedTuple):
    """The nodes of an interpolating rule, with what is needed to integrate up to each of its upper limits.

    A panel depends on the data alone, so an optimiser computes it once for all values of the parameters.
    """

    nodes: Array
    width: Array  # dx/dz at each node, where z in (-1, 1) is the variable of the polynomial
    basis: Array  # the Chebyshev polynomials at each upper limit, with shape (terms, limits)

    @staticmethod
    def below(ends: Array, wanted: Array, mean: Array, sd: Array, limits: Bounds, size: int) -> "Panel":
        """Return a panel of `size` nodes for the upper limits `ends`, which stops at the highest that is `wanted`.

        `mean` and `sd` are those of the data on the scale of integration, and place the nodes. The panel starts no
        lower than `limits[0]`, unless an end lies within one `sd` of that or below it.
        """
        top = jnp.max(jnp.where(wanted, ends, jnp.min(ends)))
        focus, unit = jnp.minimum(mean + _FOCUS * sd, top), _EVEN * sd
        bottom = jnp.maximum(focus - _REACH_PER_NODE * size * sd, jnp.minimum(limits[0], jnp.min(ends) - sd))
        stretched = _arcsinh((jnp.concatenate([jnp.stack([bottom, top]), ends]) - focus) / unit)
        middle, half = (stretched[1] + stretched[0]) / 2, (stretched[1] - stretched[0]) / 2
        sinh, cosh = _sinh_and_cosh(middle + half * _rule(size)[0].copy())
        z = jnp.clip((stretched[2:] - middle) / half, -1, 1)
        return Panel(focus + unit * sinh, half * unit * cosh, _chebyshev(z, size + 1))

    def integrals(self, log_integrand: Array) -> Array:
        """Return the integral from the start of the panel to each upper limit, given the log integrand at `nodes`."""
        values = self.width * _exp_or_zero(log_integrand)
        return (_rule(len(values))[1].copy() @ values) @ self.basis
