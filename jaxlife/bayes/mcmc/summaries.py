"""Estimates, intervals and densities from draws. The first two run on the host or in a kernel."""

from typing import Any

import numpy as np

from jaxlife.bayes.losses.answers import Answers
from jaxlife.bayes.losses.basic import BasicLoss, Losses, SquaredError, from_log_expectation, log_tilt
from jaxlife.numerics.arrays import Array, HostArray, library_of
from jaxlife.numerics.transforms import Interval

_KERNEL_REACH = 4.0  # in bandwidths
_SILVERMAN, _NORMAL_IQR = 1.06, 1.34  # his rule for the bandwidth
_UNSHOWN_TAIL = 2e-4  # of a density, on each side
# An estimate is doubted if it rests on fewer effective draws than this share of them, or than this many.
_LEAST_SHARE, _LEAST_COUNT = 1 / 50, 10


def _estimate(loss: BasicLoss, values: Array) -> tuple[Array, Array]:
    """The estimate, and how much each draw contributes to it."""
    xp = library_of(values)
    if isinstance(loss, SquaredError):
        return values.mean(axis=-1), xp.abs(values)
    logs = log_tilt(loss, values)
    top = logs.max(axis=-1)
    terms = xp.exp(logs - top[..., None])
    return from_log_expectation(loss, top + xp.log(terms.mean(axis=-1))), terms


def span_of(points: Array) -> Any:
    """From the shape (samples, draws, dimension)."""
    return library_of(points).stack([points.min(axis=1), points.max(axis=1)], axis=-1)


def answers(values: Array, losses: Losses, span: Any) -> Answers:
    """From values of shape (targets, samples, draws). The doubt says whether a few draws dominate."""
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
    """Of draws on the last axis, on a new first one. A draw may be inf, as the lifetime of a cured unit is."""
    xp = library_of(values)
    found = xp.quantile(values, shares, axis=-1)
    return xp.where(xp.isnan(found) & (values.max(axis=-1) == np.inf), np.inf, found)


def interval(values: Array, level: float, method: str) -> Any:
    """From draws on the last axis, which becomes (low, high). "hpd" is Chen and Shao's shortest interval."""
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
    """By a normal kernel. SciPy has this, but importing it takes longer than a chain."""
    reach = int(_KERNEL_REACH * width + 0.5)
    kernel = np.exp(-((np.arange(-reach, reach + 1) / width) ** 2) / 2)
    return np.convolve(heights, kernel / kernel.sum())[reach : reach + len(heights)]


def density(values: HostArray, scale: Interval, points: int) -> tuple[HostArray, HostArray]:
    """A kernel estimate made on the unconstrained scale, so that it stays in range."""
    y = scale.unconstrained(values)
    failing, y = np.mean(values < np.inf), y[np.isfinite(y)]
    if len(y) == 0 or np.ptp(y) == 0:
        return values[:1], np.array([np.inf])
    robust_sd = np.subtract(*np.quantile(y, [0.75, 0.25])) / _NORMAL_IQR
    width = _SILVERMAN * min(y.std(), robust_sd or y.std()) * len(y) ** -0.2
    low, high = np.quantile(y, [_UNSHOWN_TAIL, 1 - _UNSHOWN_TAIL])
    counts, edges = np.histogram(y, points, (low - 2 * width, high + 2 * width))
    step, middles = edges[1] - edges[0], (edges[1:] + edges[:-1]) / 2
    smooth = _smoothed(failing * counts / len(y) / step, width / step)
    return scale.natural(middles), smooth * np.exp(-scale.log_slope(middles))
