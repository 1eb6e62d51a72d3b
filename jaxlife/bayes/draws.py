"""Estimates, intervals and diagnostics from a batch of chains."""

import math
from typing import NamedTuple

import numpy as np

from jaxlife.bayes.losses import Answers, Losses, weighted_estimate
from jaxlife.bayes.sampling import Chains
from jaxlife.numerics.arrays import Array
from jaxlife.numerics.coordinates import Interval

LARGEST_RHAT = 1.05
LARGEST_DIVERGENT_SHARE = 0.001


def effective_size(values: Array) -> Array:
    """For values of shape (chains, draws, ...). Antithetic chains are capped as in Stan."""
    from numpyro.diagnostics import effective_sample_size

    size = values.shape[0] * values.shape[1]
    found = effective_sample_size(values)
    return np.where(found < 0, np.inf, found).clip(max=size * max(math.log10(size), 1))


class Diagnostics(NamedTuple):
    """Shape (samples, dimension), on the unconstrained scale, where heavy tails disturb them least."""

    rhat: Array
    ess: Array
    least_ess: int
    divergent_share: Array  # (samples,)

    @staticmethod
    def of(chains: Chains, method: str) -> "Diagnostics":
        from numpyro.diagnostics import split_gelman_rubin

        # NumPyro wants (chains, draws, ...), and is several times faster if the draws are adjacent in memory.
        points = np.ascontiguousarray(chains.points.swapaxes(2, 3)).transpose(1, 3, 0, 2)
        divergent = chains.flags.mean(axis=(1, 2, 3)) if method == "nuts" else np.zeros(points.shape[2])
        return Diagnostics(
            split_gelman_rubin(points), effective_size(points), 100 * min(len(points), 4), divergent
        )

    @property
    def passed(self) -> Array:
        mixed = np.all((self.rhat < LARGEST_RHAT) & (self.ess >= self.least_ess), axis=1)
        return mixed & (self.divergent_share <= LARGEST_DIVERGENT_SHARE)


def answers(values: Array, losses: Losses) -> Answers:
    """From values of shape (targets, samples, draws). The doubt says whether a few draws dominate."""
    count = values.shape[-1]
    estimates, doubts = [], []
    for loss in losses:
        estimate, terms = weighted_estimate(loss, np.float64(1 / count), values)
        estimates.append(estimate)
        # Kish's effective number
        counting = np.nan_to_num(terms.sum(axis=-1) ** 2 / np.sum(terms**2, axis=-1), nan=count)
        doubts.append(max(count / 50, min(10, count / 2)) / counting)
    estimate, doubt = (np.stack(parts, axis=-1).swapaxes(0, 1) for parts in (estimates, doubts))
    return Answers(estimate, values.std(axis=-1, ddof=1).T, doubt)


def interval(values: Array, level: float, method: str) -> Array:
    """From draws on the last axis, which becomes (low, high). "hpd" is Chen and Shao's shortest interval."""
    if method == "equal_tailed":
        return np.moveaxis(np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=-1), 0, -1)
    ordered, count = np.sort(values, axis=-1), values.shape[-1]
    span = min(int(level * count), count - 1)
    first = np.argmin(ordered[..., span:] - ordered[..., : count - span], axis=-1)
    return np.take_along_axis(ordered, first[..., None] + np.array([0, span]), axis=-1)


def density(values: Array, scale: Interval, points: int) -> tuple[Array, Array]:
    """A kernel estimate made on the unconstrained scale, so that it stays in range."""
    from scipy.ndimage import gaussian_filter1d

    y = scale.unconstrained(values)
    y = y[np.isfinite(y)]
    if len(y) == 0 or np.ptp(y) == 0:
        return values[:1], np.array([np.inf])
    width = 1.06 * min(y.std(), np.subtract(*np.quantile(y, [0.75, 0.25])) / 1.34 or y.std()) * len(y) ** -0.2
    low, high = np.quantile(y, [2e-4, 1 - 2e-4])
    counts, edges = np.histogram(y, points, (low - 2 * width, high + 2 * width))
    step, middles = edges[1] - edges[0], (edges[1:] + edges[:-1]) / 2
    smooth = gaussian_filter1d(counts / len(y) / step, width / step, mode="constant")
    return scale.natural(middles), smooth * np.exp(-scale.log_slope(middles))
