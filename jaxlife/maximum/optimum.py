"""The outcome of a search for each sample of a batch, and the first judgement of its peaks.

A `Peak` is only where one climb ended. An `Optimum` is a sample's best peak together with what it turned out to be: a
regular maximum, a point of a ridge, or a point on the way to a boundary. The thresholds that the search, the diagnosis
and the intervals share are here too.
"""

from typing import NamedTuple

import numpy as np

from jaxlife.core.reasons import Reason, status_codes
from jaxlife.core.status import BOUNDARY, OK
from jaxlife.maximum.climb.log_barrier import EdgeContact
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import HostArray, take
from jaxlife.numerics.optimisers.newton import Peak

# The trend of the objective towards a boundary: it has reached a finite limit, it was still rising where the search had
# to stop, or it grows without bound.
SETTLED, STILL_RISING, UNBOUNDED = range(3)
SAME_VALUE = 1e-7  # two climbs to one peak end within this of each other, in log-likelihood
# A change along a heading or a ridge counts as 0 if its terms cancel to this share of their largest possible sum.
CANCELLED = 1e-6
# A log or a logit with this variance is barely determined: a standard error of 5 spans many powers of ten.
LARGE_VARIANCE = 25.0
# In coordinates with a mixing matrix, a direction with a larger variance is not determined by the data. This lies above
# the variances of sound fits, and below those at which a climb stalls.
UNDETERMINED = 1e3
# A parameter is held by the edge of the support if its `EdgeContact.spread` is this many times its variance.
HELD_BY_EDGE = 100.0
# If the other parameters inflate a variance by more than this factor, rounding could hide a ridge.
_LARGE_INFLATION = 1e7
# Beyond this log of a parameter its cube overflows, so a Hessian may have lost terms without any sign of it.
_CUBE_OVERFLOWS = 230.0
APART = 0.05  # standard errors between two distinct maxima
_RIVAL_GAP = 15.0  # a maximum this far below the best, in logs, holds no mass that matters


class Optimum(NamedTuple):
    """The best point of each sample and its diagnosis, in unconstrained coordinates.

    Each field has the samples on its leading axis, and the first four are as in `Peak`. On a ridge, `covariance` is a
    generalised inverse of the information, which is right only for identified targets.
    """

    point: HostArray
    value: HostArray
    covariance: HostArray
    log_determinant: HostArray
    reason: HostArray  # a `Reason`
    free: HostArray  # False for the coordinates that are held to pick one point of a ridge
    # Column j is the direction of the ridge as held coordinate j grows. It is 0 if that coordinate is free.
    ridge: HostArray
    runs: HostArray  # the end of its range, -1 or 1, to which each coordinate goes, or 0 if it stays
    trend: HostArray  # what the value does as they go: SETTLED, STILL_RISING or UNBOUNDED
    heading: HostArray  # the direction in which the point goes to the boundary, or 0 if it does not
    rival_point: HostArray  # the highest other local maximum; NaN if none comes near
    rival_value: HostArray
    rival_covariance: HostArray
    # If a mixture does not need its second component, this is the value without that component. Otherwise it is NaN.
    one_population: HostArray
    at_end: HostArray  # the closed end of its range, -1 or 1, on which each coordinate lies, or else 0
    edge: EdgeContact | None  # the point's relation to the edge of a moving support, if there is one

    @property
    def status(self) -> HostArray:
        """The number of each sample's status, which follows from its reason."""
        return status_codes(self.reason)

    @property
    def is_attained(self) -> HostArray:
        """Whether each sample's value is finite, and reached at its point and not only towards a boundary."""
        return np.isfinite(self.value) & (self.status != BOUNDARY)

    @property
    def is_on_edge(self) -> HostArray:
        """Whether each sample's estimate is sound, but lies on the edge of the support."""
        if self.edge is None:
            return np.zeros(np.shape(self.value), bool)
        return self.edge.is_pressed & (self.status == OK)


def optimum_at(best: Peak) -> Optimum:
    """Return the optimum that each sample has if its peak is a regular maximum. The arrays are copies."""
    count, points, matrices = len(best.value), best.point.shape, best.covariance.shape
    return Optimum(
        point=np.array(best.point),
        value=np.array(best.value),
        covariance=np.array(best.covariance),
        log_determinant=np.array(best.log_determinant),
        reason=np.full(count, Reason.NONE),
        free=np.ones(points, bool),
        ridge=np.zeros(matrices),
        runs=np.zeros(points, int),
        trend=np.full(count, SETTLED),
        heading=np.zeros(points),
        rival_point=np.full(points, np.nan),
        rival_value=np.full(count, np.nan),
        rival_covariance=np.full(matrices, np.nan),
        one_population=np.full(count, np.nan),
        at_end=np.zeros(points, int),
        edge=take(best.edge, np.arange(count)),
    )


def with_rival(optimum: Optimum, peaks: Peak) -> Optimum:
    """Fill in each sample's highest other local maximum, from `peaks` of shape (samples, starts).

    The optimum is changed in place, and returned.
    """
    if peaks.value.shape[1] == 1:
        return optimum
    se = np.sqrt(np.diagonal(optimum.covariance, axis1=1, axis2=2))
    is_apart = np.any(np.abs(peaks.point - optimum.point[:, None]) > APART * se[:, None], axis=2)
    counts = peaks.is_maximum & is_apart & (peaks.value > optimum.value[:, None] - _RIVAL_GAP)
    sample = np.flatnonzero(counts.any(axis=1))
    rival = sample, np.argmax(np.where(counts, peaks.value, -np.inf)[sample], axis=1)
    optimum.rival_point[sample], optimum.rival_value[sample] = peaks.point[rival], peaks.value[rival]
    optimum.rival_covariance[sample] = peaks.covariance[rival]
    return optimum


def best_of(peaks: Peak) -> Peak:
    """Return each sample's highest peak, from the shape (samples, starts). A confirmed maximum wins a tie."""
    lane = np.argmax(peaks.value + SAME_VALUE * peaks.is_maximum, axis=1)
    return take(peaks, (np.arange(len(lane)), lane))


def is_regular(problems: Problems, peak: Peak) -> HostArray:
    """Return whether each peak is a maximum so sharp and well conditioned that it needs no diagnosis.

    A peak that fails this test may still prove to be a sound maximum.
    """
    variance = np.diagonal(peak.covariance, axis1=-2, axis2=-1)
    inflation = variance * -np.diagonal(peak.hessian, axis1=-2, axis2=-1)
    box = problems.objective.box
    # A real coordinate may have any unit, so its variance says nothing. Mixed coordinates are scaled like logs.
    has_any_unit = box.is_real & (box.mixing is None)
    sharp = ((variance < LARGE_VARIANCE) | has_any_unit) & (inflation < _LARGE_INFLATION)
    is_in_reach = box.is_real | (np.abs(peak.point) < _CUBE_OVERFLOWS)
    return peak.is_maximum & (sharp & is_in_reach).all(axis=-1)
