"""Follow the profile likelihood of each coordinate to both sides of a doubtful maximum, and read its shape.

If the profile falls on both sides of a stationary point, the fit is sound however ill-conditioned.
If it stays level on both, there is a ridge. If it never falls on one, the supremum is at that edge.
"""

from typing import NamedTuple

import numpy as np

from jaxlife.maximum.optimum import SETTLED, STILL_RISING, UNBOUNDED
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import HostArray, put, take
from jaxlife.numerics.optimisers.newton import Peak

_OFFSETS = np.array([0.25, 1.0, 2.0, 4.0, 8.0, 12.0, 16.0, 24.0, 32.0, 48.0, 64.0])  # in strides
_AT_ONE, _AT_TWO, _AT_EIGHT = 1, 2, 4  # the positions of the offsets 1, 2 and 8
_SIDES = np.array([-1, 1])
_STEPS = 40

# A stride is the unit of a walk. It is 1 in logs or logits, and otherwise as follows.
_SHARE_OF_SIZE = 1 / 8  # a real coordinate strides this share of its size, so it passes 0 at the offset 8
# A wide maximum strides this share of its standard error, over which the profile falls by five tolerances.
_SHARE_OF_WIDTH = 0.01
_LONGEST_STRIDE = 1 / 4  # but no more than this share of the coordinate's size
_FAR = 3.0  # a search that went this many strides from its start was heading that way

# A start predicted its climb well if the climb moved less than this share of the distance to the alternative start.
_FORESEEN = 0.5
_LEVEL, _LEVEL_SHARE = 1e-5, 1e-11  # the absolute and relative change in log-likelihood that counts as none
# How much the error at the peak may grow over the two strides that must stay level, with a margin.
_ERROR_GROWTH = 20.0
_LARGEST_ERROR = 1e-3  # the cap on that error, since with more no profile could be shown to be level
_PLAIN_FALL = 0.01  # a profile that falls by this much at the first offset is not near a limit
_NOISE = 1e-9  # the rounding of a gain in log-likelihood
# A fall is followed while its slope changes by less than this share, as it may be a straight line.
_STEADY = 0.4
# A profile is a straight line if its slopes agree to the first of these as a share, and are steeper than the second.
_STRAIGHT, _LEAST_SLOPE = 0.15, 0.05
_SETTLING = 0.7  # near a limit, each unit of a walk gains at most this share of the one before
_OVERFLOW = 300.0  # beyond this log of a parameter, second derivatives leave floating point
# These decide which side a coordinate runs to. A side with a gain comes first, then the side towards which the search
# travelled, and then the side with the longer level stretch.
_GAIN_RANK, _OUTWARD_RANK = 100, 50


class ProfileWalk(NamedTuple):
    """What the walks from each sample's peak saw."""

    # The fall of the profile below the peak, of shape (samples, coordinate, side, offset). It is NaN where not visited.
    drops: HostArray
    # The way that the search travelled in each coordinate, as -1 or 1. It is 0 if the search did not go far.
    outward: HostArray
    passes_origin: HostArray  # whether the walk can get back to ordinary values, and so off any plateau
    tolerance: HostArray  # the change in each sample's value that still counts as level
    highest: HostArray  # (samples, dimension): the best point seen


def _strides(peak: Peak, origin: HostArray, is_real: HostArray) -> tuple[HostArray, HostArray]:
    """Return the length of each coordinate's stride, and how far the search travelled in unlengthened strides."""
    size = np.abs(peak.point)
    conditional_se = np.nan_to_num(np.abs(np.diagonal(peak.hessian, axis1=1, axis2=2)) ** -0.5, posinf=1.0)
    plain = np.where(
        is_real, np.maximum(_SHARE_OF_SIZE * size, np.minimum(conditional_se, np.abs(origin) + 1)), 1.0
    )
    # A confirmed maximum may be so wide that its profile needs longer strides to show a fall.
    wide = np.fmin(
        _SHARE_OF_WIDTH * np.sqrt(np.diagonal(peak.covariance, axis1=1, axis2=2)), _LONGEST_STRIDE * size
    )
    return np.fmax(plain, np.where(peak.is_maximum[:, None], wide, 0.0)), (peak.point - origin) / plain


def _advance(
    problems: Problems,
    samples: HostArray,
    along: HostArray,
    straight: HostArray,
    free: HostArray,
    level: HostArray,
) -> Peak:
    """Return the next point of each profile, climbing from the start `along`, which extrapolates the path so far.

    A valley may bend, so the start `straight`, which moves only the walked coordinate, is tried too. That is skipped if
    the first climb reached the value `level`, or ended near its own start.
    """
    reached = problems.climb(samples, along, _STEPS, free)
    surprise, difference = (np.linalg.norm(point - along, axis=1) for point in (reached.point, straight))
    is_foreseen = reached.is_maximum & (surprise < _FORESEEN * difference)
    again = np.flatnonzero(~(reached.value >= level) & ~is_foreseen & (difference != 0))
    if len(again):
        second = problems.climb(samples[again], straight[again], _STEPS, free[again])
        better = second.value > reached.value[again]
        put(reached, again[better], take(second, better))
    if reached.edge is not None:  # a pole says nothing of the maximum beside it
        reached.value[reached.edge.is_pole] = -np.inf
    return reached


def _goes_on(drops: HostArray, k: int, tolerance: HostArray, is_outward: HostArray) -> HostArray:
    """Return whether each lane's next offset could tell more, after offset k."""
    drop = drops[:, k]
    slope_ratio = drop / _OFFSETS[k] / (drops[:, k - 1] / _OFFSETS[k - 1])
    may_be_straight = ((k < _AT_TWO) | (np.abs(slope_ratio - 1) < _STEADY)) & (k < _AT_EIGHT)
    # Further out than the search went, a user's formula is mostly rounding error.
    is_in_bounds = ~is_outward | (k < _AT_TWO) | ((drop < -tolerance) & (k < _AT_EIGHT))
    return np.isfinite(drop) & np.where(drop <= tolerance, is_in_bounds, may_be_straight)


def walk(problems: Problems, peak: Peak, free: HostArray, origin: HostArray) -> ProfileWalk:
    """Walk the profile of each free coordinate to both sides of each sample's peak, at growing offsets.

    There is one lane for each sample, free coordinate and side. `origin` is where each sample's search began.
    """
    samples, dimension = free.shape
    unit, travel = _strides(peak, origin, problems.objective.box.is_real)
    outward = np.where(np.abs(travel) > _FAR, np.sign(travel), 0).astype(int)
    tolerance = _LEVEL + _LEVEL_SHARE * np.abs(peak.value)
    # Any error that is left on the exact path can hide a change of that size. A fast path's error is checked later.
    if problems.path_id is None:
        tolerance += _ERROR_GROWTH * np.minimum(
            problems.error_at(np.arange(samples), peak.point), _LARGEST_ERROR
        )

    sample, axis, end = np.nonzero(np.repeat(free[:, :, None], 2, axis=2))
    stride, is_outward = _SIDES[end] * unit[sample, axis], _SIDES[end] == outward[sample, axis]
    plain = np.eye(dimension)[axis] * stride[:, None]
    column = peak.covariance[sample, :, axis]
    tangent = np.nan_to_num(column * (stride / column[np.arange(len(axis)), axis])[:, None])
    others = free[sample] & (plain == 0)

    point, highest, top = peak.point[sample], peak.point.copy(), peak.value.copy()
    drops, active = np.full((len(sample), len(_OFFSETS)), np.nan), np.arange(len(sample))
    for k, step in enumerate(np.diff(_OFFSETS, prepend=0)):
        owner = sample[active]
        along = point[active] + step * np.where(others, tangent, plain)[active]
        straight = point[active] + step * plain[active]
        reached = _advance(problems, owner, along, straight, others[active], (peak.value - tolerance)[owner])
        tangent[active], point[active] = (reached.point - point[active]) / step, reached.point
        drops[active, k] = peak.value[owner] - reached.value
        np.maximum.at(top, owner, reached.value)
        is_record = reached.value == top[owner]
        highest[owner[is_record]] = reached.point[is_record]
        if len(active := active[_goes_on(drops[active], k, tolerance[owner], is_outward[active])]) == 0:
            break

    by_axis = np.full((samples, dimension, 2, len(_OFFSETS)), np.nan)
    by_axis[sample, axis, end] = drops
    return ProfileWalk(by_axis, outward, np.abs(travel) < _OFFSETS[-1], tolerance, highest)


class WalkVerdict(NamedTuple):
    """What the profiles of each sample show. `runs` and `flat` have an entry for each coordinate."""

    runs: HostArray  # the end of its range, -1 or 1, towards which the profile never falls, or else 0
    flat: HostArray  # whether the profile is level on both sides, as on a ridge
    trend: HostArray  # as in `Optimum`
    can_improve: HostArray  # whether the walk saw a higher point from which to climb again
    # Whether a maximum may lie further on: a profile that seems to run falls within the tolerance, or rises steadily.
    is_open: HostArray


def _uphill_for_ever(walked: ProfileWalk, peak: Peak, is_real: HostArray) -> HostArray:
    """Return the uphill side, -1 or 1, of each profile that is a straight line through the peak, and 0 for others."""
    drops = walked.drops
    slope = drops[..., _AT_EIGHT] / _OFFSETS[_AT_EIGHT]
    nearer = (drops / _OFFSETS)[..., _AT_ONE:_AT_EIGHT] / slope[..., None]
    # Near the end of the floats the test is stricter. At a coordinate u in logs, a slope that dies out like 1 / u
    # changes by only 3.5 / u over the walk, and must not pass for a line.
    farthest = np.where(is_real, 0.0, np.abs(peak.point)).max(axis=1)
    allowed = np.where(farthest > _OVERFLOW, 1 / farthest, _STRAIGHT)[:, None, None, None]
    is_straight = np.all(np.abs(nearer - 1) < allowed, axis=-1) & (np.abs(slope) > _LEAST_SLOPE)
    is_straight &= ~peak.is_maximum[:, None, None]
    # A search that never went far, and can go no further, is at the end of a support and not of the floats.
    is_straight &= ~np.isinf(drops[..., ::-1, 0]) | (walked.outward != 0).any(axis=1)[:, None, None]
    uphill = (-np.sign(np.nan_to_num(slope)) * _SIDES).astype(int)
    # A profile that also falls on its uphill side is no line, unless the search went that way until rounding stopped
    # it.
    behind = drops[..., ::-1, 0]
    is_peak = (slope > 0) & np.isfinite(behind) & (behind > walked.tolerance[:, None, None])
    is_straight &= ~is_peak | (uphill == walked.outward[..., None])
    return np.sum(is_straight * uphill, axis=2)


def _may_turn(drops: HostArray, runs: HostArray) -> HostArray:
    """Return whether any running profile of each sample fails to settle, with gains that shrink towards a limit."""
    first_gain, second_gain = -drops[..., _AT_ONE], drops[..., _AT_ONE] - drops[..., _AT_TWO]
    settles = (second_gain > -_NOISE) & (second_gain < _SETTLING * first_gain + _NOISE)
    return np.any(~settles & np.isfinite(second_gain) & (runs[..., None] == _SIDES), axis=(1, 2))


def judge(walked: ProfileWalk, peak: Peak, is_real: HostArray) -> WalkVerdict:
    """Read from the walks which coordinates run to a boundary or lie on a ridge, and the trend of the value."""
    drops, slack = walked.drops, walked.tolerance[:, None, None, None]
    level_offsets = np.logical_and.accumulate(drops <= slack, axis=-1).sum(axis=-1)
    gains = np.any(drops < -slack, axis=-1)
    never_falls = (level_offsets > _AT_TWO) | gains
    flat = never_falls.all(axis=2) & ~np.any(np.abs(drops) > slack, axis=(2, 3)) & walked.passes_origin

    rank = _GAIN_RANK * gains + _OUTWARD_RANK * (walked.outward[..., None] == _SIDES) + level_offsets
    best_side = _SIDES[np.argmax(np.where(never_falls, rank, -1), axis=2)]
    runs = np.where(never_falls.any(axis=2) & ~flat, best_side, 0)
    # Near a limit, a profile is level on both sides of a point that the search has travelled to. Where one term of a
    # sum has vanished, the others' profiles are level too, since it can take their place. But they go to no limit.
    has_arrived = (walked.outward != 0) & (level_offsets > 0).all(axis=2)
    is_bystander = ~gains.any(axis=2) & np.where(
        walked.outward == 0,
        never_falls.all(axis=2),
        np.nanmax(drops[..., 0], axis=2, initial=0) > _PLAIN_FALL,
    )
    runs = np.where(is_bystander & np.any(has_arrived & (runs != 0), axis=1, keepdims=True), 0, runs)
    uphill = _uphill_for_ever(walked, peak, is_real)
    overflowing = (np.abs(peak.point) > _OVERFLOW) & ~is_real & ~peak.is_maximum[:, None] & ~flat
    runs = np.where(uphill != 0, np.sign(uphill), np.where(overflowing, np.sign(peak.point), runs))

    can_improve = np.any(gains, axis=(1, 2))
    is_cut_short = can_improve | overflowing.any(axis=1)
    trend = np.where(np.any(uphill != 0, axis=1), UNBOUNDED, np.where(is_cut_short, STILL_RISING, SETTLED))
    return WalkVerdict(
        runs.astype(int), flat, trend, can_improve & (trend != UNBOUNDED), _may_turn(drops, runs)
    )
