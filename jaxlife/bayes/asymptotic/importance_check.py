"""A rough second opinion on each number from an expansion, by importance sampling around its centre.

Derivatives at one point cannot show how the posterior bends further out. A few points clear a nearly normal
posterior, and only the others get many.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxlife.bayes.losses.answers import Answers, weighted_estimate
from jaxlife.bayes.losses.basic import SQUARED_ERROR, Losses
from jaxlife.bayes.quadrature import grid
from jaxlife.bayes.reliability.missed_mass import Survey
from jaxlife.bayes.reliability.modes import log_densities
from jaxlife.core.targets import Quantity, Targets, is_never_negative
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import TINY, HostArray, take
from jaxlife.numerics.integration.qmc_normal import normal_points
from jaxlife.numerics.small_linalg import square_root


class Look(NamedTuple):
    pairs: int  # of points
    spread: float  # in sds
    bend: float  # from about this many sds on, the points spread out faster
    least_efficiency: float  # Kish's effective number of the points, as a share of them
    largest_gap: float  # to the expansion, in sds


GLANCE = Look(16, 1.0, 1e3, 0.65, 0.07)
CLOSE = Look(295, 1.2, 3.0, 0.15, 0.2)  # with the centre, two lanes of a grid's kernel
_LARGEST_VARIATION = 0.75  # of the estimate: the most that an sd counts for, so that a gap is under 15%
_PAIRS_PER_PARAMETER = 4  # at least, so that the points can have the right covariance
_ROUNDING = 1e-12  # relative: the sd of a constant


class Weighted(NamedTuple):
    points: HostArray  # (samples, points, dimension)
    weight: HostArray

    @property
    def efficiency(self) -> HostArray:
        return 1 / np.sum(self.weight**2, axis=1) / self.weight.shape[1]


def weighted_points(survey: Survey, look: Look) -> Weighted:
    problems, mode = survey.problems, survey.mode
    z = normal_points(max(look.pairs, _PAIRS_PER_PARAMETER * problems.dimension), problems.dimension)
    log_volume = np.sum(z**2 / 2 + np.log(np.cosh(z / look.bend)), axis=1)
    offsets = np.vstack([0 * z[:1], look.spread * look.bend * np.sinh(z / look.bend)])
    points = mode.point[:, None] + offsets @ square_root(mode.covariance).swapaxes(1, 2)
    in_bulk = look is CLOSE and not problems.is_single  # which repays another kernel
    logs = (
        log_densities(problems, points, grid.densities_at if in_bulk else Problems.values_at)[:, 1:]
        + log_volume
    )
    weight = np.exp(logs - logs.max(axis=1, keepdims=True))
    return Weighted(points[:, 1:], weight / weight.sum(axis=1, keepdims=True))


def _values_and_sd(survey: Survey, seen: Weighted, target: Quantity) -> tuple[HostArray, HostArray]:
    values = survey.posterior.targets_at((target,), seen.points)[0]
    mean = weighted_estimate(SQUARED_ERROR, seen.weight, values)[0]
    variance = weighted_estimate(SQUARED_ERROR, seen.weight, (values - mean[:, None]) ** 2)[0]
    return values, np.sqrt(variance) + _ROUNDING * np.abs(mean) + TINY


def _doubt(
    survey: Survey, seen: Weighted, look: Look, targets: Targets, losses: Losses, estimate: HostArray
) -> HostArray:
    gap = np.empty(estimate.shape)
    for t, target in enumerate(targets):
        values, sd = _values_and_sd(survey, seen, target)
        is_positive = is_never_negative(survey.posterior.model, target)
        for k, loss in enumerate(losses):
            rough = weighted_estimate(loss, seen.weight, values)[0]
            unit = np.minimum(sd, _LARGEST_VARIATION * rough + TINY) if is_positive else sd
            gap[:, t, k] = np.abs(rough - estimate[:, t, k]) / unit
    doubt = np.maximum(gap / look.largest_gap, look.least_efficiency / seen.efficiency[:, None, None])
    return np.nan_to_num(doubt, nan=np.inf, posinf=np.inf)


class SpotCheck:
    """For one posterior it keeps its points, which serve every target."""

    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        self._kept: Callable[[Look], Weighted] = functools.cache(functools.partial(weighted_points, survey))

    def with_doubt(self, targets: Targets, losses: Losses, answers: Answers) -> Answers:
        doubt = np.where(answers.doubt <= 1, np.inf, 0.0)  # what is doubted already needs no look
        for look in (GLANCE, CLOSE):
            if len(index := np.flatnonzero(np.any(doubt > 1, axis=(1, 2)))):
                part = self._survey.subset(index)
                seen = self._kept(look) if part.problems.is_single else weighted_points(part, look)
                found = _doubt(part, seen, look, targets, losses, take(answers.estimate, index))
                doubt[index] = np.minimum(doubt[index], found)
        return answers._replace(doubt=np.maximum(answers.doubt, doubt))

    def doubts_sd(self, target: Quantity, sd: float) -> bool:
        """Of one posterior. A large sample's is nearly normal, and dear to evaluate."""
        seen = self._kept(GLANCE if self._survey.problems.is_large else CLOSE)
        values, rough = _values_and_sd(self._survey, seen, target)
        return np.ptp(values) != 0 and not abs(sd / rough.item() - 1) <= self._survey.limits.spread
