"""Put an estimate on a closed end of its parameter's range, such as m = 0 for a parameter with m >= 0.

In unconstrained coordinates such an end lies at infinity, and a climb towards it stalls on a plateau. The coordinate is
then held so far out that the parameter equals the end to rounding, and the others are maximised again. The result is a
maximum if they have a regular one, and the objective falls as the parameter leaves its end (the Karush-Kuhn-Tucker
condition).
"""

import numpy as np

from jaxlife.core.reasons import Reason, reason_where
from jaxlife.maximum.diagnosis.ridges import ridge_directions
from jaxlife.maximum.objectives import LogLikelihood, Objective
from jaxlife.maximum.optimum import SAME_VALUE, Optimum, is_regular, optimum_at
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import HostArray, put, take
from jaxlife.numerics.transforms import Box, ClosedBounds, ThresholdBounds

_STEPS = 100
_ON_PLATEAU = 1e-3  # a coordinate with less information than this may be on its way to an end
_FURTHER = 40.0  # it is held this much further out, in logs
_LEAST_GAP = (
    1e-15  # but no nearer to its end than this share of the end's size, lest the formula's derivatives fail
)
_FARTHEST, _EXACTLY = (
    600.0,
    800.0,
)  # the limit for an end of 0; and a distance at which any end is reached exactly
_NO_EFFECT = 1e-15  # a coordinate with less information has lost its effect, as c has in m t^c at m = 0
_CONTINUOUS = 1e-5  # the objective at the end itself must be this near to its limit
_FELT = 0.25  # the fall in the objective by which a parameter has plainly left its end
_WAYS_BACK = np.arange(1.0, 129.0)  # the distances from the end at which that is sought


def closed_coordinates(objective: Objective) -> HostArray:
    """Return whether the estimate of each free parameter may lie on an end of its range.

    A posterior mode may not, nor may the MLE of a threshold, since the methods that use them need a slope of 0.
    """
    kinds = [type(bounds) for bounds in objective.model.declared.bounds.values()]
    allowed = (ClosedBounds,) if isinstance(objective, LogLikelihood) else (ClosedBounds, ThresholdBounds)
    return np.array([objective.sees_only_data and kind in allowed for kind in kinds])


def _nearer_ends(box: Box, points: HostArray) -> HostArray:
    """Return the way, -1 or 1, to the nearer finite end of each coordinate's range."""
    kinds = np.array([side.kind for side in box.sides])
    return np.where((kinds == "below") | ((kinds == "between") & (points > 0)), 1, -1)


def ends_of(box: Box, ways: HostArray) -> HostArray:
    """Return the natural value of the lower end of each range where `ways` is -1, and otherwise that of the upper."""
    ends = np.array([(side.low, side.high) for side in box.sides])
    return np.where(ways < 0, ends[:, 0], ends[:, 1])


def _far_out(box: Box, points: HostArray, ways: HostArray) -> HostArray:
    """Return the points, with each coordinate whose way is not 0 moved so far that it is at its end to rounding."""
    widths = np.array([side.high - side.low if side.kind == "between" else 1.0 for side in box.sides])
    limit = np.minimum(-np.log(_LEAST_GAP * np.abs(ends_of(box, ways)) / widths), _FARTHEST)
    return np.where(ways != 0, ways * np.minimum(ways * points + _FURTHER, limit), points)


def _holds_at_the_end(problems: Problems, points: HostArray, ways: HostArray, limits: HostArray) -> HostArray:
    """Return whether the formulas give each sample's limit at the end itself. They may be 0 / 0 there."""
    exactly = np.where(ways != 0, ways * _EXACTLY, points)[:, None]
    holds = np.abs(problems.values_at(exactly)[:, 0] - limits) < _CONTINUOUS
    if problems.path_id is not None and not holds.all():
        holds |= np.abs(problems.paths[-1].values_at(exactly)[:, 0] - limits) < _CONTINUOUS
    return holds


def _felt_on_way_back(
    problems: Problems, points: HostArray, way: HostArray, axis: int, top: HostArray
) -> HostArray:
    """Return whether the objective is plainly below `top` at each of `_WAYS_BACK` from the end of one coordinate."""
    tries = np.repeat(points[:, None], len(_WAYS_BACK), axis=1)
    tries[..., axis] -= way[:, None] * _WAYS_BACK
    return problems.paths[0].values_at(tries) < top[:, None] - _FELT


def _only_felt(
    problems: Problems, points: HostArray, ways: HostArray, top: HostArray
) -> tuple[HostArray, HostArray]:
    """Return the ways and the points on those ends, but for any coordinate that another's end has made level."""
    far, kept = _far_out(problems.objective.box, points, ways), ways.copy()
    if len(several := np.flatnonzero(np.sum(ways != 0, axis=1) > 1)):
        for axis in np.flatnonzero(ways[several].any(axis=0)).tolist():
            is_felt = _felt_on_way_back(
                problems.subset(several), far[several], ways[several, axis], axis, top[several]
            )
            kept[several, axis] *= is_felt.any(axis=1)
    return kept, np.where(kept != 0, far, points)


def to_closed_ends(problems: Problems, optimum: Optimum, samples: HostArray) -> HostArray:
    """Put each of these samples' optimum on closed ends if it has a maximum there. Return the samples that have not."""
    box, is_closed = problems.objective.box, closed_coordinates(problems.objective)
    if not is_closed.any() or len(samples) == 0:
        return samples
    points = optimum.point[samples]
    information = np.abs(np.diagonal(problems.climb(samples, points, 1).hessian, axis1=1, axis2=2))
    ways = _nearer_ends(box, points) * (is_closed & (information < _ON_PLATEAU))
    if len(index := samples[is_tried := ways.any(axis=1)]) == 0:
        return samples
    ways, points = _only_felt(problems.subset(index), points[is_tried], ways[is_tried], optimum.value[index])
    information = np.abs(np.diagonal(problems.climb(index, points, 1).hessian, axis1=1, axis2=2))
    free = (optimum.free[index] & (information > _NO_EFFECT)) | (ways != 0)
    peak = problems.climb(index, points, _STEPS, moving := free & (ways == 0))
    # A held coordinate is far out on purpose, which must not count against the peak.
    is_sound = is_regular(problems, peak._replace(point=np.where(moving, peak.point, 0.0)))
    # An ill-conditioned maximum counts too, if the walks saw the profiles of all the other coordinates fall.
    is_only_limit = (optimum.reason[index] == Reason.FINITE_LIMIT) & ~np.any(
        optimum.runs[index] * moving, axis=1
    )
    is_sound |= peak.is_maximum & is_only_limit
    is_sound &= np.all((ways * peak.gradient > 0) | (ways == 0), axis=1)
    is_sound &= ways.any(axis=1) & (peak.value > optimum.value[index] - SAME_VALUE)
    is_sound &= _holds_at_the_end(problems.subset(index), peak.point, ways, peak.value)
    found = optimum_at(peak)._replace(
        reason=reason_where(~free.all(axis=1), Reason.RIDGE),
        free=free,
        ridge=ridge_directions(peak, moving) * ~free[:, None, :] * (ways == 0)[:, :, None],
        at_end=ways,
    )
    put(optimum, index[is_sound], take(found, is_sound))
    return np.setdiff1d(samples, index[is_sound])


def off_the_ends(problems: Problems, optimum: Optimum, ways: HostArray) -> HostArray:
    """Return each sample's point, moved back from the ends in `ways` until the objective plainly feels the parameter.

    A climb that starts on the plateau cannot see that leaving it would gain, so a profile starts from here too.
    """
    points = optimum.point.copy()
    for axis in np.flatnonzero(ways.any(axis=0)).tolist():
        is_felt = _felt_on_way_back(problems, optimum.point, ways[:, axis], axis, optimum.value)
        points[:, axis] -= ways[:, axis] * _WAYS_BACK[np.maximum(np.argmax(is_felt, axis=1) - 1, 0)]
    return points
