"""One integral that serves many upper limits.

The integrand is interpolated at the Gauss-Legendre nodes of one panel, and the polynomial is integrated
up to each limit. That is cheap and smooth in the parameters, but blind to whatever lies between the
nodes, so its result must be checked.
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

# In standard deviations of the data. Values near these did best over eleven common families.
_FOCUS = 0.75  # the nodes are densest this far above the mean
_EVEN = 2.0  # they are nearly even this near the focus, and thin out beyond
_REACH_PER_NODE = 1.0  # how far below the focus the panel starts: a Weibull has 1e-16 below 30

_UNDERFLOW = -700  # in logs: a little above the smallest normal float, exp(-708)


@functools.cache
def _rule(size: int) -> tuple[HostArray, HostArray]:
    """Nodes on (-1, 1), and the map from values there to the Chebyshev series of the integral from -1."""
    nodes = legendre.leggauss(size)[0]
    series = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, size - 1))
    return nodes, np.polynomial.chebyshev.chebint(series, lbnd=-1)


def _chebyshev(z: Array, count: int) -> Array:
    """The first polynomials at z, on a new first axis."""

    def step(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        return (pair[1], 2 * z * pair[1] - pair[0]), pair[0]

    first: tuple[Array, Array] = jnp.ones_like(z), z
    return lax.scan(step, first, length=count)[1]


def _exp_or_zero(logs: Array) -> Array:
    """Where a formula overflows or underflows, it counts as 0."""
    return jnp.where(logs > _UNDERFLOW, jnp.exp(logs), 0.0)


def _arcsinh(x: Array) -> Array:
    """XLA's own does not vectorise."""
    return jnp.sign(x) * jnp.log(jnp.abs(x) + jnp.sqrt(1 + x**2))


def _sinh_and_cosh(v: Array) -> tuple[Array, Array]:
    growth = jnp.exp(v)
    return (growth - 1 / growth) / 2, (growth + 1 / growth) / 2


def integral_above(
    log_integrand: Callable[[Array], Array], start: Array, sd: Array, limit: float, size: int
) -> Array:
    """By one Gauss-Legendre rule that reaches as far up as a panel of this size reaches down."""
    nodes, weights = legendre_rule(size)
    stretch = _arcsinh(jnp.clip((limit - start) / sd, 1.0, _REACH_PER_NODE * size))
    sinh, cosh = _sinh_and_cosh(stretch * nodes)
    return sd * stretch * jnp.sum(weights * cosh * _exp_or_zero(log_integrand(start + sd * sinh)))


class Panel(NamedTuple):
    """It depends on the data alone."""

    nodes: Array
    width: Array  # dx/dz at each node
    basis: Array  # (terms, limits)

    @staticmethod
    def below(ends: Array, wanted: Array, mean: Array, sd: Array, limits: Bounds, size: int) -> "Panel":
        """For the `wanted` ones among `ends`, given the mean and standard deviation of the data."""
        top = jnp.max(jnp.where(wanted, ends, jnp.min(ends)))
        focus, unit = jnp.minimum(mean + _FOCUS * sd, top), _EVEN * sd
        bottom = jnp.maximum(focus - _REACH_PER_NODE * size * sd, jnp.minimum(limits[0], jnp.min(ends) - sd))
        stretched = _arcsinh((jnp.concatenate([jnp.stack([bottom, top]), ends]) - focus) / unit)
        middle, half = (stretched[1] + stretched[0]) / 2, (stretched[1] - stretched[0]) / 2
        sinh, cosh = _sinh_and_cosh(middle + half * _rule(size)[0].copy())
        z = jnp.clip((stretched[2:] - middle) / half, -1, 1)
        return Panel(focus + unit * sinh, half * unit * cosh, _chebyshev(z, size + 1))

    def integrals(self, log_integrand: Array) -> Array:
        """From the start of the panel to each end."""
        values = self.width * _exp_or_zero(log_integrand)
        return (_rule(len(values))[1].copy() @ values) @ self.basis
