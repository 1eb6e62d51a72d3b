"""Find ridges: directions in which the parameters change and the likelihood does not.

A ridge is proposed where the score vectors of the observations lack full rank at ordinary parameter values. For a
log-likelihood that comes only as a sum, a singular Hessian near the start takes their place. The ridge is accepted if
the likelihood stays level a short way along it. Enough coordinates are then held to pick one of its points, so that the
others have a regular maximum.
"""

import numpy as np

from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.maximum.objectives import Objective
from jaxlife.maximum.optimum import SAME_VALUE, best_of, is_regular
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import Array, HostArray, put, take
from jaxlife.numerics.jaxpr.derivatives import derivatives
from jaxlife.numerics.optimisers.newton import Peak

ORDINARY_POINTS = 5  # starts at which the scores are taken, beside the peak
_STEPS = 60

# Thresholds for scores that are scaled to unit length, whose rounding is about 1e-16.
_NO_EFFECT = 1e-13  # a parameter whose column of scores is shorter than this has no effect
_LEAST_SINGULAR_VALUE = 1e-8  # midway in logs between rounding and 1
_PLAINLY_INDEPENDENT = 1e-9  # a larger determinant of the scores' correlations shows full rank
_LEAST_LOADING = 1e-3  # a coordinate with a smaller loading on the null directions takes no part in them

# The Hessian at a peak is singular if its correlation matrix has an eigenvalue below this. On a curved ridge that
# eigenvalue is not 0, but about the square root of the climb's last gain.
_SINGULAR = 1e-5
_LEAST_INFORMATION = 0.01  # a coordinate with less is on a plateau, where its correlations mean nothing
# A peak is near the start if each coordinate is within this, in logs or units. The likelihood approaches a limit at a
# boundary like exp(-distance), so that does not look level before a distance of about 16.
_NEAR = 6.0

# A coordinate takes part in a ridge if its move, in its conditional standard deviations, exceeds both this share of the
# largest move and this absolute size.
_LEAST_SHARE, _LEAST_MOVE = 1e-5, 1e-9

_TRIAL_STEP = 0.1  # the step along a supposed ridge, in logs or as a share of a real coordinate's size
_LEAST_SIZE = 1e-3  # so that a real coordinate at 0 moves too
# If a ridge's direction moves other coordinates faster than this, the trial step moves only the held one.
_STEEPEST_RIDGE = 20.0
# The relative rounding error of one log-likelihood, and of its change after a further climb.
_ROUNDING, _SUM_ROUNDING = 1e-13, 1e-12
_FARTHEST = 1e5  # distances are capped at this, so that a regular peak is always preferred to a nearer one


def _scores(objective: Objective, rows: AnyRows, u: Array) -> Array:
    pointwise = objective.model.pointwise
    assert pointwise is not None
    return derivatives(lambda u: pointwise.terms(objective.params_at(u), rows), u, 1)[1]


def _unit_length(scores: HostArray, axis: int, least: float) -> HostArray:
    length = np.linalg.norm(scores, axis=axis, keepdims=True)
    return np.where(length > least, scores / length, 0.0)


def _unit_scores(problems: Problems, points: HostArray) -> HostArray:
    """Return the scores at each point, scaled to unit length by row and then by column.

    `points` has the shape (samples, k, dimension), and the result (samples times k, rows, dimension).
    """
    samples, count, dimension = points.shape
    scores = problems.run(_scores, np.repeat(np.arange(samples), count), points.reshape(-1, dimension))
    by_row = _unit_length(np.where(np.isfinite(scores), scores, 0.0), 2, 0.0)
    return _unit_length(by_row, 1, _NO_EFFECT)


def _have_full_rank(problems: Problems, points: HostArray) -> HostArray:
    """Return whether each sample's scores plainly have full rank at all its points. This cheaply clears most."""
    scores = _unit_scores(problems, points)
    volume = np.linalg.det(scores.swapaxes(1, 2) @ scores)
    return np.all(volume.reshape(len(points), -1) > _PLAINLY_INDEPENDENT, axis=1)


def _null_directions(problems: Problems, points: HostArray) -> HostArray:
    """Return a matrix for each sample, whose non-zero rows span the directions that change no observation's term.

    Far out towards a boundary every Hessian looks singular. A true ridge is singular everywhere:
    the terms' score vectors lack full rank wherever they are taken.
    """
    samples, count, dimension = points.shape
    _, singular, right = np.linalg.svd(np.linalg.qr(_unit_scores(problems, points), mode="r"))
    rank = np.sum(singular > _LEAST_SINGULAR_VALUE, axis=1)
    # Take the point of second highest rank, since rounding may add a dimension at one point, and a plateau hide one.
    lane = np.arange(samples) * count + np.argsort(-rank.reshape(samples, count), axis=1, kind="stable")[:, 1]
    return right[lane] * (np.arange(dimension) >= np.maximum(rank[lane], 1)[:, None])[:, :, None]


def _independent_coordinates(null: HostArray) -> HostArray:
    """Mark a largest set of coordinates that the data can tell apart, given each sample's null directions.

    The coordinate that moves most along them is held, and the same is done with the directions that then remain.
    """
    samples, _, dimension = null.shape
    free, every = np.ones((samples, dimension), bool), np.arange(samples)
    for _ in range(dimension - 1):
        loading = np.linalg.norm(null, axis=1)
        held = np.argmax(loading, axis=1)
        free[every, held] &= loading[every, held] < _LEAST_LOADING
        direction = _unit_length(null[every, :, held], 1, _LEAST_LOADING)
        null = null - direction[:, :, None] * np.einsum("ri,rij->rj", direction, null)[:, None, :]
    return free


def ridge_directions(peak: Peak, free: HostArray) -> HostArray:
    """Return a matrix for each sample, whose column j is the direction of the ridge as held coordinate j grows.

    The columns of the `free` coordinates are 0.
    """
    directions = (np.eye(free.shape[1]) + peak.covariance @ peak.hessian) * ~free[:, None, :]
    effect = np.abs(directions) * np.sqrt(np.abs(np.diagonal(peak.hessian, axis1=1, axis2=2)))[:, :, None]
    involved = (effect > _LEAST_SHARE * effect.max(axis=1, keepdims=True)) & (effect > _LEAST_MOVE)
    return np.where(involved | ~free[:, :, None], directions, 0.0)


def _is_level(problems: Problems, peak: Peak, free: HostArray) -> HostArray:
    """Return whether the value stays the same a short way along each of a sample's ridges, to at least one side."""
    sample, held = np.nonzero(~free)
    unit = np.where(problems.objective.box.is_real[held], np.abs(peak.point[sample, held]) + _LEAST_SIZE, 1.0)
    direction = np.nan_to_num(ridge_directions(peak, free)[sample, :, held])
    is_guide = np.abs(direction).max(axis=1, keepdims=True) < _STEEPEST_RIDGE
    along = np.where(is_guide, direction, np.eye(free.shape[1])[held])
    level = np.zeros(len(sample), bool)
    for step in (_TRIAL_STEP, -_TRIAL_STEP):
        if len(todo := np.flatnonzero(~level)):
            lanes = sample[todo]
            starts = peak.point[lanes] + step * unit[todo, None] * along[todo]
            moved = problems.climb(lanes, starts, _STEPS, free[lanes])
            level[todo] = np.abs(moved.value - peak.value[lanes]) < SAME_VALUE + _SUM_ROUNDING * np.abs(
                moved.value
            )
    return np.bincount(sample, ~level, len(free)) == 0


def _point_of_ridge(problems: Problems, peaks: Peak, origin: HostArray, free: HostArray) -> Peak:
    """Choose each sample's point on its ridge, and climb from there in the free coordinates.

    Among the peaks that are as high as the best, one that is regular is preferred, and then the nearest to `origin`.
    """
    samples, count, dimension = peaks.point.shape
    owner = np.repeat(np.arange(samples), count)
    held = problems.climb(owner, peaks.point.reshape(-1, dimension), 1, free[owner])
    distance = np.minimum(np.linalg.norm(held.point - origin[owner], axis=1), _FARTHEST)
    as_high = held.value > best_of(peaks).value[owner] - SAME_VALUE - _ROUNDING * np.abs(held.value)
    merit = np.where(as_high, 10 * _FARTHEST * is_regular(problems, held) - distance, -np.inf)
    lane = np.arange(samples) * count + np.argmax(merit.reshape(samples, count), axis=1)
    return problems.climb(np.arange(samples), held.point[lane], _STEPS, free)


def _free_by_scores(problems: Problems, starts: HostArray, best: Peak) -> HostArray:
    """Propose which coordinates to leave free, from the rank of the scores at the best peak and the first starts."""
    points = np.concatenate([best.point[:, None], starts[:, :ORDINARY_POINTS]], axis=1)
    free, coarse = np.ones(best.point.shape, bool), problems.coarse()
    if len(unclear := np.flatnonzero(~_have_full_rank(coarse, starts[:, :2]))):
        free[unclear] = _independent_coordinates(_null_directions(coarse.subset(unclear), points[unclear]))
    return free


def _free_by_curvature(problems: Problems, starts: HostArray, peaks: Peak) -> HostArray:
    """Propose which coordinates to leave free from the Hessian, for a model whose terms cannot show a ridge.

    A singular Hessian shows a ridge only at a peak that is near the start, and therefore far from any boundary.
    """
    near = _point_of_ridge(problems, peaks, starts[:, 0], np.ones(starts[:, 0].shape, bool))
    information = np.nan_to_num(-near.hessian)
    diagonal = np.diagonal(information, axis1=1, axis2=2)
    is_near = np.all(np.abs(near.point - starts[:, 0]) < _NEAR, axis=1, keepdims=True)
    counts = is_near & (diagonal > _LEAST_INFORMATION)
    size = np.sqrt(np.where(counts, diagonal, 1.0))
    correlation = information / size[:, :, None] / size[:, None, :]
    curvature, axes = np.linalg.eigh(
        np.where(counts[:, :, None] & counts[:, None, :], correlation, np.eye(size.shape[1]))
    )
    return _independent_coordinates(axes.swapaxes(1, 2) * (np.abs(curvature) < _SINGULAR)[:, :, None])


def hold_ridges(problems: Problems, starts: HostArray, peaks: Peak) -> tuple[Peak, HostArray]:
    """Return each sample's best peak with the spare coordinates of any ridge held, and which coordinates are free.

    A ridge that is missed here, as a posterior's always is, may still show in the profile walk.
    """
    best = best_of(peaks)
    free = np.ones(best.point.shape, bool)
    if not problems.objective.sees_only_data or problems.dimension == 1:
        return best, free
    pointwise = problems.model.pointwise
    has_terms = pointwise is not None and pointwise.shows_ridges(problems.rows)
    proposed = (
        _free_by_scores(problems, starts, best) if has_terms else _free_by_curvature(problems, starts, peaks)
    )
    if len(index := np.flatnonzero(~proposed.all(axis=1) & np.isfinite(best.value))):
        ridged = problems.subset(index)
        chosen = _point_of_ridge(ridged, take(peaks, index), starts[index, 0], proposed[index])
        level = _is_level(ridged, chosen, proposed[index])
        put(best, index[level], take(chosen, level))
        free[index[level]] = proposed[index[level]]
    return best, free
