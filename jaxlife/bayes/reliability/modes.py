"""The mode that a method works around, and a second one, each with its mass by Laplace's method."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import HostArray, put, take
from jaxlife.numerics.optimisers.newton import Peak
from jaxlife.numerics.transforms import Box

_HILL, _LOWEST_HILL = 1.0, -25.0  # in log-density: a rise along a walk, and a height that may hide any mass
_APART = 3.0  # sds; nearer, a climb has only come back to the first mode, which the prior may have moved
_STEPS = 60


class Mode(NamedTuple):
    """For a batch, in the posterior's unconstrained coordinates. It is NaN for a sample without one."""

    point: HostArray
    covariance: HostArray
    value: HostArray

    @property
    def sd(self) -> HostArray:
        return np.sqrt(np.diagonal(self.covariance, axis1=-2, axis2=-1))

    @property
    def log_width(self) -> HostArray:
        return np.linalg.slogdet(self.covariance)[1] / 2

    @property
    def log_mass(self) -> HostArray:
        """Without the constant factor of a normal density."""
        return self.value + self.log_width

    def is_within(self, span: HostArray) -> HostArray:
        """Return whether each sample's mode lies inside a span of shape (samples, dimension, 2)."""
        return np.all((span[..., 0] <= self.point) & (self.point <= span[..., 1]), axis=1)


def log_densities(
    problems: Problems,
    points: HostArray,
    evaluate: Callable[[Problems, HostArray], HostArray] = Problems.values_at,
) -> HostArray:
    """At points of shape (samples, k, dimension), by the cheapest path that holds at each sample's first."""

    def attempt(path: Problems, index: HostArray) -> tuple[HostArray, HostArray]:
        values = evaluate(path.subset(index), points[index])
        is_outside = ~np.isfinite(points[index, 0]).all(axis=1)
        return values, is_outside | path.holds_at(index, points[index, 0], values[:, 0])

    return problems.escalate(attempt, len(points))


def modes_of(problems: Problems, optimum: Optimum, searched: Box) -> tuple[Mode, Mode]:
    """The two best maxima of a search in the coordinates `searched`, weighed by the posterior of `problems`."""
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

    both = Mode(points, covariance, log_densities(problems, points))
    return take(both, (slice(None), 0)), take(both, (slice(None), 1))


def with_hills(problems: Problems, first: Mode, second: Mode, points: HostArray, height: HostArray) -> Mode:
    """The second mode, or a heavier one that a walk has passed. `height` has the shape (samples, edges, rungs)."""
    is_hill = (height > np.fmin.accumulate(height, axis=2) + _HILL) & (height > _LOWEST_HILL)
    if len(sample := np.flatnonzero(is_hill.any(axis=(1, 2)))) == 0:
        return second
    top = np.argmax(np.where(is_hill, height, -np.inf)[sample].reshape(len(sample), -1), axis=1)
    starts = points.reshape(len(points), -1, points.shape[-1])[sample, top]

    def attempt(path: Problems, index: HostArray) -> tuple[Peak, HostArray]:
        peak = path.climb(sample[index], starts[index], _STEPS)
        return peak, path.holds_at(sample[index], peak.point, peak.value)

    peak = problems.escalate(attempt, len(sample))
    found, second = Mode(peak.point, peak.covariance, peak.value), take(second, np.arange(len(points)))
    is_apart = np.any(np.abs(peak.point - first.point[sample]) > _APART * first.sd[sample], axis=1)
    is_new = peak.is_maximum & is_apart & ~(found.log_mass <= second.log_mass[sample])
    put(second, sample[is_new], take(found, is_new))
    return second


def share_of(second: Mode, first: Mode) -> HostArray:
    """Of the mass that the two hold together; 0 where there is no second."""
    return np.nan_to_num(1 / (1 + np.exp(first.log_mass - second.log_mass)))
