"""Tierney and Kadane's (1986) ratio of two Laplace approximations, on the natural scale.

E[exp(w)] is the integral of the posterior density tilted by exp(w), over that of the plain one, each by
Laplace's method about its own peak. With w = log g that is the mean of a positive target g.

A target that can be negative has no logarithm. Its mean is the slope at 0 of the approximate log
moment generating function, as in Tierney, Kass and Kadane (1989).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxlife.bayes.losses.answers import Answers, no_span
from jaxlife.bayes.losses.basic import Losses, SquaredError, from_log_expectation, tilt
from jaxlife.bayes.priors.log_posterior import LogPosterior, edge_doubt
from jaxlife.core.targets import Logarithm, Parameter, Targets, is_never_negative, parameter_positions
from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import HostArray, take
from jaxlife.numerics.optimisers.newton import Peak
from jaxlife.numerics.small_linalg import square_root

_STEPS = 100
_SMALL_TILT = 2e-3  # in reciprocal standard deviations, for the slope of the generating function
_PROBED_SDS, _PROBES_PER_PARAMETER = 6, 8  # to see whether a function stays positive around the mode
_LARGEST_SKEW = 1.0  # standard errors from the mode to the mean: a gamma of shape 2, where the error is 4%
_LARGEST_WIDENING = 0.5  # in logs: the two Laplace errors cancel only if the peaks have about the same shape


def log_laplace(posterior: LogPosterior, peak: Peak | Optimum) -> HostArray:
    """The log of the integral around a mode, up to a constant, on the scale whose density it is."""
    to_natural = (1 - float(posterior.jacobian)) * posterior.box.log_slope(peak.point).sum(axis=-1)
    return peak.value - peak.log_determinant / 2 + to_natural


def _is_positive(posterior: LogPosterior, mode: Optimum, targets: Targets) -> HostArray:
    """Shape (samples, targets): by its declared range, or for a function without one, on a sphere about the mode."""
    positive = np.tile(
        [is_never_negative(posterior.model, target) for target in targets], (len(mode.point), 1)
    )
    is_function = np.array([not isinstance(target, Parameter | Logarithm) for target in targets])
    if not is_function.any() or positive.all():
        return positive
    dimension = mode.point.shape[1]
    random = np.random.default_rng(0).normal(size=(_PROBES_PER_PARAMETER * dimension, dimension))
    directions = np.vstack([np.eye(dimension), random, -np.eye(dimension), -random])
    sphere = _PROBED_SDS * (directions / np.linalg.norm(directions, axis=1, keepdims=True))
    around = mode.point[:, None] + sphere @ square_root(mode.covariance).swapaxes(1, 2)
    return positive | (is_function & np.all(posterior.targets_at(targets, around) > 0, axis=2).T)


class _Ratio(NamedTuple):
    """Shape (samples, targets)."""

    log_expectation: HostArray  # NaN where it was not wanted, or the tilted density has no peak
    widening: HostArray  # the log of the ratio of the two peaks' widths


class _Tilts:
    """The posterior of each sample, tilted by exp(linear g + logarithmic log g) for each target g."""

    def __init__(self, problems: Problems, posterior: LogPosterior, mode: Optimum, targets: Targets) -> None:
        positions = parameter_positions(posterior.model, targets)
        if positions is None:  # parameters alone reuse the kernel that found the mode
            posterior, positions = replace(posterior, targets=targets), list(range(len(targets)))
        self._posterior, self._problems = posterior, problems.with_objective(posterior)
        self._mode, self._targets, self._slots = mode, targets, np.eye(len(posterior.targets))[positions]
        self.at_mode, gradient = posterior.targets_with_gradients(targets, mode.point, problems.is_single)
        self._pull = gradient @ mode.covariance  # how far a unit tilt moves the peak, to first order
        self.se = np.sqrt(np.sum(self._pull * gradient, axis=2))
        self.holds = np.ones(len(self.se), bool)  # for each sample, whether the path held at every peak

    def _peaks(
        self, sample: HostArray, target: HostArray, linear: HostArray, logarithmic: float, polish: bool
    ) -> Peak:
        extra = self._slots[target] * linear[:, None], self._slots[target] * logarithmic
        slope = linear + (logarithmic / self.at_mode[sample, target] if logarithmic else 0.0)
        is_near = np.abs(slope) * self.se[sample, target] < 1  # then Newton's first step can be taken here
        starts = self._mode.point[sample] + (is_near * slope)[:, None] * self._pull[sample, target]
        peak = self._problems.climb(sample, starts, _STEPS, extra=extra)
        if polish:  # differences need the determinant at the very last point
            peak = self._problems.climb(sample, peak.point, 1, extra=extra)
        self.holds[sample[~self._problems.peaks_hold(sample, peak, self._targets)]] = False
        return peak

    def ratio(
        self,
        linear: HostArray | float,
        logarithmic: float,
        wanted: HostArray | bool = True,
        polish: bool = False,
    ) -> _Ratio:
        tilt_at_mode = linear * self.at_mode + (logarithmic * np.log(self.at_mode) if logarithmic else 0.0)
        found = _Ratio(np.where(self.se == 0, tilt_at_mode, np.nan), np.zeros(self.se.shape))  # for constants
        sample, target = lanes = np.nonzero(wanted & (self.se > 0))
        if len(sample):
            peak = self._peaks(
                sample, target, np.broadcast_to(linear, self.se.shape)[lanes], logarithmic, polish
            )
            log_ratio = log_laplace(self._posterior, peak) - log_laplace(self._posterior, self._mode)[sample]
            found.log_expectation[lanes] = np.where(peak.is_maximum, log_ratio, np.nan)
            found.widening[lanes] = found.log_expectation[lanes] - (peak.value - self._mode.value[sample])
        return found


def _mean_and_sd(tilts: _Tilts, is_positive: HostArray, with_sd: bool) -> tuple[HostArray, HostArray]:
    mean, sd = np.exp(tilts.ratio(0.0, 1.0, is_positive).log_expectation), tilts.se
    if with_sd:
        log_mean_square = tilts.ratio(0.0, 2.0, is_positive).log_expectation
        sd = mean * np.sqrt(np.expm1(log_mean_square - 2 * np.log(mean)))
    if not is_positive.all():
        step = _SMALL_TILT / np.where(tilts.se > 0, tilts.se, 1.0)
        down, flat, up = (
            tilts.ratio(k * step, 0.0, ~is_positive, polish=True).log_expectation for k in (-1, 0, 1)
        )
        mean = np.where(is_positive, mean, (up - down) / (2 * step))
        sd = np.where(is_positive, sd, np.sqrt(up - 2 * flat + down) / step)
    return mean, np.where(tilts.se > 0, sd, 0.0)


def _by_path(
    problems: Problems, mode: Optimum, targets: Targets, losses: Losses, with_sd: bool
) -> tuple[Answers, HostArray]:
    posterior = problems.objective
    assert isinstance(posterior, LogPosterior)
    tilts = _Tilts(problems, posterior, mode, targets)
    mean, sd = _mean_and_sd(tilts, _is_positive(posterior, mode, targets), with_sd)

    skew = np.where(tilts.se > 0, np.abs(mean - tilts.at_mode) / tilts.se, 0.0)
    natural_se = np.sqrt(np.diagonal(mode.covariance, axis1=1, axis2=2)) * np.exp(
        posterior.box.log_slope(mode.point)
    )
    near_an_edge = edge_doubt(posterior, posterior.box.natural(mode.point), natural_se).max(axis=1)
    doubt_of_mean = np.maximum(skew / _LARGEST_SKEW, near_an_edge[:, None])

    estimates, doubts = [], []
    for loss in losses:
        if isinstance(loss, SquaredError):
            estimates.append(mean)
            doubts.append(doubt_of_mean)
        else:
            ratio = tilts.ratio(*tilt(loss))
            estimates.append(from_log_expectation(loss, ratio.log_expectation))
            doubts.append(np.maximum(doubt_of_mean, np.abs(ratio.widening) / _LARGEST_WIDENING))
    return Answers(
        np.stack(estimates, axis=-1), sd, np.stack(doubts, axis=-1), no_span(mode.point)
    ), tilts.holds


def answers(
    problems: Problems, mode: Optimum, targets: Targets, losses: Losses, with_sd: bool = True
) -> Answers:
    """`problems` holds a `LogPosterior` without the Jacobian, and `mode` is its regular maximum.

    Without `with_sd`, the sd of a positive target is only that of the delta method.
    """
    return problems.escalate(
        lambda path, index: _by_path(path.subset(index), take(mode, index), targets, losses, with_sd)
    )
