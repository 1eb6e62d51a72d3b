"""The trapezoid rule on stretched tensor grids, with an estimate of its own error.

It integrates a posterior in a few dimensions. On each axis the nodes are z = c sinh(v / c), in standard deviations, for
evenly spaced v and c = `_STRETCH`. For smooth integrands that die away the rule converges geometrically, and unlike
Gauss-Hermite it assumes nothing about the tails. Arrays have a batch of samples on the first axis and the flattened
grid on the last.
"""

import functools
from typing import NamedTuple

import numpy as np

from jaxlife.numerics.arrays import TINY, HostArray
from jaxlife.numerics.integration.qmc_normal import even_points

_STRETCH = 3.5  # nodes are nearly even within this many standard deviations, and thin out beyond
# Rough weights of the two terms in the error of one line of the grid. The first term governs where the integrand is
# smooth, and the second where it has a peak that the nodes miss.
_SMOOTH_WEIGHT, _MISSED_WEIGHT = 0.25, 3


class GridRule(NamedTuple):
    """The shape of a grid in standardised coordinates. It is centred on 0, and the same along every axis."""

    dimension: int
    size: int  # nodes on each axis
    reach: float  # the distance of an axis's outermost nodes from 0, in standard deviations

    @property
    def nodes(self) -> int:
        """The number of nodes in the whole grid."""
        return self.size**self.dimension

    @property
    def step(self) -> float:
        """The spacing of the nodes before stretching, which is their spacing near the centre in standard deviations."""
        return 2 * _STRETCH * np.arcsinh(self.reach / _STRETCH) / (self.size - 1)

    def cube(self, values: HostArray) -> HostArray:
        """Reshape values from (samples, nodes) to (samples, size, ..., size), with an axis for each dimension."""
        return values.reshape(len(values), *[self.size] * self.dimension)


@functools.lru_cache(maxsize=8)
def nodes_of(rule: GridRule) -> tuple[HostArray, HostArray]:
    """Return the standardised nodes, with shape (dimension, nodes), and the log volume of each node's cell."""
    v = (np.arange(rule.size) - (rule.size - 1) / 2) * rule.step / _STRETCH
    index = np.indices([rule.size] * rule.dimension).reshape(rule.dimension, -1)
    return (_STRETCH * np.sinh(v))[index], np.log(rule.step * np.cosh(v))[index].sum(axis=0)


def scattered_nodes(rule: GridRule, weight: HostArray, count: int) -> tuple[HostArray, HostArray]:
    """Return `count` standardised points for each sample, and the log of the volume that each stands for.

    Each cell gets points in proportion to its `weight`, and they fill it evenly. The shapes are (samples, dimension,
    count) and (samples, count).
    """
    shares = (np.arange(count) + 1 / 2) / count
    cells = np.stack([np.searchsorted(np.cumsum(own), shares) for own in np.nan_to_num(weight)]).clip(
        max=rule.nodes - 1
    )
    index = np.stack(np.unravel_index(cells, [rule.size] * rule.dimension), axis=1)
    v = (index + even_points(count, rule.dimension).T - rule.size / 2) * rule.step / _STRETCH
    log_volume = np.log(rule.step * np.cosh(v)).sum(axis=1) - np.log(
        count * np.take_along_axis(weight, cells, axis=1)
    )
    return _STRETCH * np.sinh(v), log_volume


def relative_error(rule: GridRule, mass: HostArray) -> HostArray:
    """Estimate the relative error in each sample's sum of `mass`, which has shape (samples, nodes) and is not negative.

    Along one line of the grid, the alternating sum over the plain sum is the relative error of a rule with twice the
    step, and halving the step squares it. Each line is judged alone, so a ridge that slips between the nodes counts
    with several times the mass that is seen of it. The mass on the grid's faces is added, for the tails beyond them.
    """
    tests = np.ones((3, rule.size))  # the plain sum, the alternating sum and the two ends
    tests[1, 1::2], tests[2, 1:-1] = -1, 0
    error = np.zeros(len(mass))
    for axis in range(rule.dimension):
        if axis == rule.dimension - 1:
            plain, alternating, ends = (tests @ mass.reshape(-1, rule.size).T).reshape(3, len(mass), -1)
        else:
            lines = tests @ mass.reshape(len(mass) * rule.size**axis, rule.size, -1)
            plain, alternating, ends = lines.swapaxes(0, 1).reshape(3, len(mass), -1)
        squared = (alternating / (plain + TINY)) ** 2
        error += np.sum(plain * squared * (_SMOOTH_WEIGHT + _MISSED_WEIGHT * squared) + ends, axis=1)
    return error / mass.sum(axis=1)
