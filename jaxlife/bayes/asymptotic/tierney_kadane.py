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

_STEPS = 100  # the most steps of a climb to a tilted peak
_SMALL_TILT = 2e-3  # the step of the central differences of the generating function, in reciprocal sds
# The radius, in sds, and the number of random directions of the sphere on which a function is tested for positivity.
_PROBED_SDS, _PROBES_PER_PARAMETER = 6, 8
# A mean is doubted if it is more than this many standard errors from the mode. That limit is reached by a gamma
# posterior of shape 2, for which the approximation is off by 4%.
_LARGEST_SKEW = 1.0
# The errors of the two Laplace approximations cancel only if the peaks have about the same shape. So an estimate is
# doubted if the logs of their widths differ by more than this.
_LARGEST_WIDENING = 0.5


def log_laplace(posterior: LogPosterior, peak: Peak | Optimum) -> HostArray:
    """Return Laplace's approximation to the log of the integral around a peak, up to a constant.

    The peak's curvature is in unconstrained coordinates. For a density of the natural parameters it is converted.
    """
    to_natural = (1 - float(posterior.jacobian)) * posterior.box.log_slope(peak.point).sum(axis=-1)
    return peak.value - peak.log_determinant / 2 + to_natural


def _is_positive(posterior: LogPosterior, mode: Optimum, targets: Targets) -> HostArray:
    """Return whether each target is positive, in the shape (samples, targets).

    Its declared range decides. A function whose range does not settle it is tested on a sphere about the mode.
    """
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
    """The ratio of the tilted to the plain Laplace approximation, in arrays of shape (samples, targets)."""

    log_expectation: HostArray  # NaN where it was not wanted, or the tilted density has no peak
    widening: HostArray  # the log of the ratio of the two peaks' widths


class _Tilts:
    """The posterior of each sample, tilted by exp(linear g + logarithmic log g) for each target g."""

    def __init__(self, problems: Problems, posterior: LogPosterior, mode: Optimum, targets: Targets) -> None:
        positions = parameter_positions(posterior.model, targets)
        # Parameters are the posterior's default targets, so tilting them reuses the program that found the mode.
        if positions is None:
            posterior, positions = replace(posterior, targets=targets), list(range(len(targets)))
        self._posterior, self._problems = posterior, problems.with_objective(posterior)
        self._mode, self._targets, self._slots = mode, targets, np.eye(len(posterior.targets))[positions]
        self.at_mode, gradient = posterior.targets_with_gradients(targets, mode.point, problems.is_single)
        self._pull = gradient @ mode.covariance  # how far a unit tilt moves the peak, to first order
        self.se = np.sqrt(np.sum(self._pull * gradient, axis=2))
        # For each sample, whether the path was accurate at every peak so far.
        self.holds = np.ones(len(self.se), bool)

    def _peaks(
        self, sample: HostArray, target: HostArray, linear: HostArray, logarithmic: float, polish: bool
    ) -> Peak:
        """Climb to the tilted peak for each pair of a sample and a target."""
        extra = self._slots[target] * linear[:, None], self._slots[target] * logarithmic
        slope = linear + (logarithmic / self.at_mode[sample, target] if logarithmic else 0.0)
        is_near = np.abs(slope) * self.se[sample, target] < 1  # then Newton's first step can be taken here
        starts = self._mode.point[sample] + (is_near * slope)[:, None] * self._pull[sample, target]
        peak = self._problems.climb(sample, starts, _STEPS, extra=extra)
        # Finite differences need the determinant at the very last point of the climb.
        if polish:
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
        """Approximate the log of E[exp(linear g + logarithmic log g)], for each `wanted` sample and target."""
        tilt_at_mode = linear * self.at_mode + (logarithmic * np.log(self.at_mode) if logarithmic else 0.0)
        # A target with no standard error is a constant, and needs no climb.
        found = _Ratio(np.where(self.se == 0, tilt_at_mode, np.nan), np.zeros(self.se.shape))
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
    """Return each target's mean and sd: from its moments if it is positive, and else from its generating function."""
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
    """Return the answers on the path that `problems` is on, and whether that path was accurate for each sample."""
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
    """Return Tierney and Kadane's estimate of each target under each basic loss.

    `problems` holds a `LogPosterior` without the Jacobian, and `mode` is its regular maximum.
    Without `with_sd`, the sd of a positive target is only that of the delta method.
    """
    return problems.escalate(
        lambda path, index: _by_path(path.subset(index), take(mode, index), targets, losses, with_sd)
    )
