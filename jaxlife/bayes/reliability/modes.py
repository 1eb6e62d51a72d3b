"""The mode that a method works around, and a second one, each with its mass by Laplace's method.

A method that stays near one mode is wrong if another holds much of the mass. The second mode is the runner-up of the
multistart, or a heavier one that is found by climbing from a rise along a tail walk.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import HostArray, put, take
from jaxlife.numerics.optimisers.newton import Peak
from jaxlife.numerics.transforms import Box

# A walk has met a hill if its log-density rises again by `_HILL`. One below `_LOWEST_HILL` is too low to hide any mass.
_HILL, _LOWEST_HILL = 1.0, -25.0
# A climb that ends within this many sds of the first mode has only come back to it, though the prior may have moved it.
_APART = 3.0
_STEPS = 60  # the most steps of the climb from a hill


class PosteriorMode(NamedTuple):
    """A mode of each posterior of a batch, in unconstrained coordinates. It is NaN for a sample without one."""

    point: HostArray
    covariance: HostArray
    value: HostArray  # the log-density there

    @property
    def sd(self) -> HostArray:
        """The standard deviation of each coordinate in the normal approximation at the mode."""
        return np.sqrt(np.diagonal(self.covariance, axis1=-2, axis2=-1))

    @property
    def log_width(self) -> HostArray:
        """Half the log-determinant of the covariance."""
        return np.linalg.slogdet(self.covariance)[1] / 2

    @property
    def log_mass(self) -> HostArray:
        """The log of the mass around the mode by Laplace's method, without the constant power of 2 pi."""
        return self.value + self.log_width

    def is_within(self, span: HostArray) -> HostArray:
        """Return whether each sample's mode lies inside a span of shape (samples, dimension, 2)."""
        return np.all((span[..., 0] <= self.point) & (self.point <= span[..., 1]), axis=1)


def log_densities(
    problems: Problems,
    points: HostArray,
    evaluate: Callable[[Problems, HostArray], HostArray] = Problems.values_at,
) -> HostArray:
    """Return the log-densities at points of shape (samples, k, dimension).

    Each sample uses the cheapest path that is accurate at its first point. `evaluate` computes them on one path.
    """

    def attempt(path: Problems, index: HostArray) -> tuple[HostArray, HostArray]:
        values = evaluate(path.subset(index), points[index])
        is_outside = ~np.isfinite(points[index, 0]).all(axis=1)
        return values, is_outside | path.holds_at(index, points[index, 0], values[:, 0])

    return problems.escalate(attempt, len(points))


def modes_of(problems: Problems, optimum: Optimum, searched: Box) -> tuple[PosteriorMode, PosteriorMode]:
    """Return the two best maxima of a search as modes of the posterior in `problems`.

    They are carried from the coordinates of the box `searched` to the posterior's, and its density is evaluated there.
    """
    box = problems.objective.box
    points = np.stack([optimum.point, optimum.rival_point], axis=1)
    covariance = np.stack([optimum.covariance, optimum.rival_covariance], axis=1)
    if searched.mixing is not None:
        mixing, searched = searched.combinations, Box(searched.sides)
        points, covariance = points @ mixing.T, mixing @ covariance @ mixing.T
    if box != searched:  # a prior has narrowed the range
        moved = box.unconstrained(searched.natural(points))
        slope = np.exp(searched.log_slope(points) - box.log_slope(moved))
        points, covariance = moved, covariance * slope[..., None] * slope[..., None, :]

    both = PosteriorMode(points, covariance, log_densities(problems, points))
    return take(both, (slice(None), 0)), take(both, (slice(None), 1))


def with_hills(
    problems: Problems, first: PosteriorMode, second: PosteriorMode, points: HostArray, height: HostArray
) -> PosteriorMode:
    """Return each sample's second mode: `second`, or a heavier one that a climb from a hill on the walks reaches.

    `points` and `height` are those of `TailWalks`, and `height` has the shape (samples, edges, rungs).
    """
    is_hill = (height > np.fmin.accumulate(height, axis=2) + _HILL) & (height > _LOWEST_HILL)
    if len(sample := np.flatnonzero(is_hill.any(axis=(1, 2)))) == 0:
        return second
    top = np.argmax(np.where(is_hill, height, -np.inf)[sample].reshape(len(sample), -1), axis=1)
    starts = points.reshape(len(points), -1, points.shape[-1])[sample, top]

    def attempt(path: Problems, index: HostArray) -> tuple[Peak, HostArray]:
        peak = path.climb(sample[index], starts[index], _STEPS)
        return peak, path.holds_at(sample[index], peak.point, peak.value)

    peak = problems.escalate(attempt, len(sample))
    found, second = (
        PosteriorMode(peak.point, peak.covariance, peak.value),
        take(second, np.arange(len(points))),
    )
    is_apart = np.any(np.abs(peak.point - first.point[sample]) > _APART * first.sd[sample], axis=1)
    is_new = peak.is_maximum & is_apart & ~(found.log_mass <= second.log_mass[sample])
    put(second, sample[is_new], take(found, is_new))
    return second


def share_of(second: PosteriorMode, first: PosteriorMode) -> HostArray:
    """Return the second mode's share of the mass that the two hold together, or 0 where there is no second."""
    return np.nan_to_num(1 / (1 + np.exp(first.log_mass - second.log_mass)))
