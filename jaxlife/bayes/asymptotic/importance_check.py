"""A rough second opinion on each number from an expansion, by importance sampling around its centre.

Derivatives at one point cannot show how the posterior bends further out. So the posterior is evaluated at a fixed set
of evenly spread normal points, and the weighted estimates are compared with the expansion's. A first look with 32
points clears a nearly normal posterior. Only the others get a second look, with 590 wider ones.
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
    """The points of one round of importance sampling, and the limits within which it clears an estimate."""

    pairs: int  # the number of antithetic pairs of points
    spread: float  # the sd of the points, as a multiple of the mode's
    bend: float  # from about this many sds on, the points spread out faster
    least_efficiency: float  # Kish's effective number of the points, as a share of them
    largest_gap: float  # between its estimate and the expansion's, in sds


GLANCE = Look(16, 1.0, 1e3, 0.65, 0.07)
# With the centre, these points fill two lanes of a grid's kernel.
CLOSE = Look(295, 1.2, 3.0, 0.15, 0.2)
# A positive target's sd counts for at most this share of its estimate, so that a gap of over 15% is always doubted.
_LARGEST_VARIATION = 0.75
_PAIRS_PER_PARAMETER = 4  # the least number, so that the points can have the right covariance
_ROUNDING = 1e-12  # the relative sd that rounding gives a constant target


class Weighted(NamedTuple):
    """Unconstrained points around each sample's centre, with importance weights that sum to 1."""

    points: HostArray  # (samples, points, dimension)
    weight: HostArray

    @property
    def efficiency(self) -> HostArray:
        """Kish's effective number of each sample's points, as a share of them all."""
        return 1 / np.sum(self.weight**2, axis=1) / self.weight.shape[1]


def weighted_points(survey: Survey, look: Look) -> Weighted:
    """Lay the points of this look around each sample's centre, and weight them by its posterior."""
    problems, mode = survey.problems, survey.mode
    z = normal_points(max(look.pairs, _PAIRS_PER_PARAMETER * problems.dimension), problems.dimension)
    log_volume = np.sum(z**2 / 2 + np.log(np.cosh(z / look.bend)), axis=1)
    offsets = np.vstack([0 * z[:1], look.spread * look.bend * np.sinh(z / look.bend)])
    points = mode.point[:, None] + offsets @ square_root(mode.covariance).swapaxes(1, 2)
    # The grid's kernel is faster, but only many points on many samples repay the cost of another program.
    in_bulk = look is CLOSE and not problems.is_single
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
    """Return the doubt in each estimate, which is above 1 if the gap is too large or the weights are too uneven."""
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
    """Checks an expansion's answers for a batch. A single posterior keeps its points, which serve every target."""

    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        self._kept: Callable[[Look], Weighted] = functools.cache(functools.partial(weighted_points, survey))

    def with_doubt(self, targets: Targets, losses: Losses, answers: Answers) -> Answers:
        """Return the answers, with a doubt above 1 for each estimate that neither look confirms."""
        # An estimate that the expansion already doubts needs no look, so it starts as if it were cleared.
        doubt = np.where(answers.doubt <= 1, np.inf, 0.0)
        for look in (GLANCE, CLOSE):
            if len(index := np.flatnonzero(np.any(doubt > 1, axis=(1, 2)))):
                part = self._survey.subset(index)
                seen = self._kept(look) if part.problems.is_single else weighted_points(part, look)
                found = _doubt(part, seen, look, targets, losses, take(answers.estimate, index))
                doubt[index] = np.minimum(doubt[index], found)
        return answers._replace(doubt=np.maximum(answers.doubt, doubt))

    @property
    def _best_look(self) -> Weighted:
        """The points for a single posterior. A large sample, which is costly and nearly normal, gets few."""
        return self._kept(GLANCE if self._survey.problems.is_large else CLOSE)

    def rough_values(self, target: Quantity) -> tuple[HostArray, HostArray]:
        """Return the weights of the points of a single posterior, and the target's values at them."""
        seen = self._best_look
        is_used = seen.weight[0] > 0
        return seen.weight[0, is_used], self._survey.posterior.targets_at((target,), seen.points[0, is_used])[
            0
        ]

    def doubts_sd(self, target: Quantity, sd: float) -> bool:
        """Return whether importance sampling disagrees with this sd of a target, for a single posterior."""
        values, rough = _values_and_sd(self._survey, self._best_look, target)
        return np.ptp(values) != 0 and not abs(sd / rough.item() - 1) <= self._survey.limits.spread
