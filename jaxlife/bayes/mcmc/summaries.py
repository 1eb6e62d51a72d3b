"""Estimates, quantiles, intervals and densities from the draws of a target.

All but the densities work on NumPy and JAX arrays alike, so that a study on an accelerator can summarise its draws in a
kernel. A draw may be infinite, as the lifetime of a unit that never fails is.
"""

from typing import Any

import numpy as np

from jaxlife.bayes.losses.answers import Answers
from jaxlife.bayes.losses.basic import BasicLoss, Losses, SquaredError, from_log_expectation, log_tilt
from jaxlife.numerics.arrays import Array, HostArray, library_of
from jaxlife.numerics.transforms import Interval

_KERNEL_REACH = 4.0  # the normal kernel of a density estimate is cut off at this many bandwidths
_SILVERMAN, _NORMAL_IQR = 1.06, 1.34  # the constants of Silverman's rule for the bandwidth
_UNSHOWN_TAIL = 2e-4  # the probability that a density estimate may leave out on each side
# An estimate is doubted if it rests on fewer effective draws than this share of them, or than this many.
_LEAST_SHARE, _LEAST_COUNT = 1 / 50, 10


def _estimate(loss: BasicLoss, values: Array) -> tuple[Array, Array]:
    """Return the estimate under a basic loss, and how much each draw contributes to it."""
    xp = library_of(values)
    if isinstance(loss, SquaredError):
        return values.mean(axis=-1), xp.abs(values)
    logs = log_tilt(loss, values)
    top = logs.max(axis=-1)
    terms = xp.exp(logs - top[..., None])
    return from_log_expectation(loss, top + xp.log(terms.mean(axis=-1))), terms


def span_of(points: Array) -> Any:
    """Return the least and greatest value of each coordinate, in the shape (samples, dimension, 2).

    `points` has the shape (samples, draws, dimension).
    """
    return library_of(points).stack([points.min(axis=1), points.max(axis=1)], axis=-1)


def answers(values: Array, losses: Losses, span: Any) -> Answers:
    """Return the estimates under each loss, from values of shape (targets, samples, draws).

    The doubt is above 1 if a few draws dominate an estimate, by Kish's effective number of their contributions. That is
    a sign of an infinite expectation.
    """
    xp, count = library_of(values), values.shape[-1]
    estimates, doubts = [], []
    for loss in losses:
        estimate, terms = _estimate(loss, values)
        estimates.append(estimate)
        kish_number = xp.nan_to_num(terms.sum(axis=-1) ** 2 / xp.sum(terms**2, axis=-1), nan=count)
        doubts.append(max(_LEAST_SHARE * count, min(_LEAST_COUNT, count / 2)) / kish_number)
    estimate, doubt = (xp.stack(parts, axis=-1).swapaxes(0, 1) for parts in (estimates, doubts))
    return Answers(estimate, xp.std(values, axis=-1, ddof=1).T, doubt, span)


def quantiles(values: Array, shares: Any) -> Any:
    """Return the quantiles of the draws on the last axis. The probabilities `shares` make a new first axis."""
    xp = library_of(values)
    found = xp.quantile(values, shares, axis=-1)
    return xp.where(xp.isnan(found) & (values.max(axis=-1) == np.inf), np.inf, found)


def interval(values: Array, level: float, method: str) -> Any:
    """Return a credible interval from the draws on the last axis, which becomes (low, high).

    `method` is "equal_tailed", or "hpd" for Chen and Shao's shortest interval.
    """
    xp = library_of(values)
    if method == "equal_tailed":
        return xp.moveaxis(quantiles(values, np.array([1 - level, 1 + level]) / 2), 0, -1)
    ordered, count = xp.sort(values, axis=-1), values.shape[-1]
    span = min(int(level * count), count - 1)
    low, high = ordered[..., : count - span], ordered[..., span:]
    widths = xp.where(low == np.inf, np.inf, high - low)
    first = xp.where(high[..., 0] == np.inf, count - span - 1, xp.argmin(widths, axis=-1))
    return xp.take_along_axis(ordered, first[..., None] + np.array([0, span]), axis=-1)


def _smoothed(heights: HostArray, width: float) -> HostArray:
    """Smooth with a normal kernel whose sd is `width` bins. SciPy can, but importing it takes longer than a chain."""
    reach = int(_KERNEL_REACH * width + 0.5)
    kernel = np.exp(-((np.arange(-reach, reach + 1) / width) ** 2) / 2)
    return np.convolve(heights, kernel / kernel.sum())[reach : reach + len(heights)]


def density(values: HostArray, scale: Interval, points: int) -> tuple[HostArray, HostArray]:
    """Return `points` values of a target, and a kernel estimate of its density at each, from its draws.

    The smoothing is done in the unconstrained coordinate of `scale`, so that no mass leaves the target's range. If some
    draws are infinite or on an end of the range, the density integrates to the share of the others.
    """
    y = scale.unconstrained(values)
    inside, y = np.mean(np.isfinite(y)), y[np.isfinite(y)]
    if len(y) == 0 or np.ptp(y) == 0:
        return values[:1], np.array([np.inf])
    robust_sd = np.subtract(*np.quantile(y, [0.75, 0.25])) / _NORMAL_IQR
    width = _SILVERMAN * min(y.std(), robust_sd or y.std()) * len(y) ** -0.2
    low, high = np.quantile(y, [_UNSHOWN_TAIL, 1 - _UNSHOWN_TAIL])
    counts, edges = np.histogram(y, points, (low - 2 * width, high + 2 * width))
    step, middles = edges[1] - edges[0], (edges[1:] + edges[:-1]) / 2
    smooth = _smoothed(inside * counts / len(y) / step, width / step)
    return scale.natural(middles), smooth * np.exp(-scale.log_slope(middles))
