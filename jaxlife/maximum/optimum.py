"""The outcome of a search, for each sample of a batch."""

from typing import NamedTuple

import numpy as np

from jaxlife.core.reasons import Reason, status_codes
from jaxlife.core.status import BOUNDARY, OK
from jaxlife.maximum.climb.log_barrier import EdgeContact
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import HostArray, take
from jaxlife.numerics.optimisers.newton import Peak

SETTLED, STILL_RISING, UNBOUNDED = range(3)
SAME_VALUE = 1e-7  # in log-likelihood: two climbs to one peak end nearer than this
CANCELLED = 1e-6  # of its largest possible size: so small a change along a heading or a ridge is none
LARGE_VARIANCE = 25.0  # of a log or a logit: a standard error of 5 spans many powers of ten
# A variance of mixed coordinates: above any sound one, and below those where a climb stalls.
UNDETERMINED = 1e3
HELD_BY_EDGE = (
    100.0  # the spread that an edge gives a parameter which lies on it, over what is left of its own
)
_LARGE_INFLATION = 1e7  # of a variance by the other parameters; beyond it, rounding could hide a ridge
_CUBE_OVERFLOWS = 230.0  # beyond this log of a parameter, a Hessian may have lost terms without a sign of it
_APART = 0.05  # standard errors between two distinct maxima
_RIVAL_GAP = 15.0  # in logs: a lower maximum holds no mass that matters


class Optimum(NamedTuple):
    """In unconstrained coordinates. On a ridge, `covariance` is right for identified targets alone."""

    point: HostArray
    value: HostArray
    covariance: HostArray
    log_determinant: HostArray
    reason: HostArray  # a `Reason`
    free: HostArray  # False for the coordinates that are held to pick one point of a ridge
    ridge: HostArray  # column j: the way along the ridge as held coordinate j grows; else zero
    runs: HostArray  # -1 or 1 for a coordinate that goes to an end of its range
    trend: HostArray  # of the value, where coordinates run
    heading: HostArray  # there, the direction in which they all go
    rival_point: HostArray  # the highest other local maximum; NaN if none comes near
    rival_value: HostArray
    rival_covariance: HostArray
    one_population: (
        HostArray  # the value without a mixture's second component, if that is not needed; else NaN
    )
    edge: EdgeContact | None  # if the support moves

    @property
    def status(self) -> HostArray:
        """The number of each sample's status, which follows from its reason."""
        return status_codes(self.reason)

    @property
    def is_attained(self) -> HostArray:
        return np.isfinite(self.value) & (self.status != BOUNDARY)

    @property
    def is_on_edge(self) -> HostArray:
        if self.edge is None:
            return np.zeros(np.shape(self.value), bool)
        return (self.edge.is_pressed | np.any(~np.isnan(self.edge.exact), axis=-1)) & (self.status == OK)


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
        edge=take(best.edge, np.arange(count)),
    )


def with_rival(optimum: Optimum, peaks: Peak) -> Optimum:
    """From the `peaks` of shape (samples, starts) that the search reached."""
    if peaks.value.shape[1] == 1:
        return optimum
    se = np.sqrt(np.diagonal(optimum.covariance, axis1=1, axis2=2))
    is_apart = np.any(np.abs(peaks.point - optimum.point[:, None]) > _APART * se[:, None], axis=2)
    counts = peaks.is_maximum & is_apart & (peaks.value > optimum.value[:, None] - _RIVAL_GAP)
    sample = np.flatnonzero(counts.any(axis=1))
    rival = sample, np.argmax(np.where(counts, peaks.value, -np.inf)[sample], axis=1)
    optimum.rival_point[sample], optimum.rival_value[sample] = peaks.point[rival], peaks.value[rival]
    optimum.rival_covariance[sample] = peaks.covariance[rival]
    return optimum


def best_of(peaks: Peak) -> Peak:
    """The highest peak of each sample; among equals, a confirmed maximum."""
    lane = np.argmax(peaks.value + SAME_VALUE * peaks.is_maximum, axis=1)
    return take(peaks, (np.arange(len(lane)), lane))


def is_regular(problems: Problems, peak: Peak) -> HostArray:
    """A maximum so sharp that it needs no closer look. The others are followed, not condemned."""
    variance = np.diagonal(peak.covariance, axis1=-2, axis2=-1)
    inflation = variance * -np.diagonal(peak.hessian, axis1=-2, axis2=-1)
    box = problems.objective.box
    has_any_unit = box.is_real & (box.mixing is None)  # mixed coordinates are scaled like logs
    sharp = ((variance < LARGE_VARIANCE) | has_any_unit) & (inflation < _LARGE_INFLATION)
    is_in_reach = box.is_real | (np.abs(peak.point) < _CUBE_OVERFLOWS)
    return peak.is_maximum & (sharp & is_in_reach).all(axis=-1)
