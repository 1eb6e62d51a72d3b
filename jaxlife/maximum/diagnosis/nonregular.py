"""Judge the outcomes that only a moving support or a mixture can have.

With a moving support the likelihood may have a pole, or the estimate may lie on the edge of the support or at a
threshold of 0. A mixture may fit hardly better than one of its components alone. `screened` runs before the general
diagnosis, and `on_edges` after it.
"""

import numpy as np

from jaxlife.core.reasons import Reason
from jaxlife.core.status import OK
from jaxlife.maximum.diagnosis.closed_ends import to_closed_ends
from jaxlife.maximum.objectives import Objective
from jaxlife.maximum.optimum import UNBOUNDED, Optimum, best_of, is_regular, optimum_at
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import HostArray, put, take
from jaxlife.numerics.optimisers.newton import Peak
from jaxlife.numerics.transforms import ThresholdBounds

_STEPS = 100
_COLLAPSED_STARTS = 2  # the starts for a mixture without one component, in addition to the best peak
_LEAST_FAILURES = 100  # the least n in Schwarz's penalty, which is too lenient for fewer failures
# An estimate that is moved onto the edge keeps this share of its margin under the last barrier, so that rounding cannot
# put an observation outside the support.
_MARGIN_LEFT = 1e-3
_AT_LIMIT = 1e-7  # a parameter within this relative distance of its limit is reported as exactly there
# A diagnosis with one of these reasons may have been heading for a closed end.
_MAY_BE_AT_AN_END = (Reason.FINITE_LIMIT, Reason.STILL_RISING, Reason.STALLED, Reason.RIDGE)


def without_poles(peaks: Peak) -> Peak:
    """Give poles the value -inf in each sample that also has a maximum, since the highest maximum is the estimate.

    `peaks` has the shape (samples, starts).
    """
    if peaks.edge is None:
        return peaks
    is_ignored = peaks.edge.is_pole & peaks.is_maximum.any(axis=1, keepdims=True)
    return peaks._replace(value=np.where(is_ignored, -np.inf, peaks.value))


def _with_poles(optimum: Optimum) -> Optimum:
    if optimum.edge is not None:
        optimum.reason[optimum.edge.is_pole], optimum.trend[optimum.edge.is_pole] = Reason.POLE, UNBOUNDED
    return optimum


def _collapsed(problems: Problems, starts: HostArray, weight: dict[str, float]) -> Peak:
    """Return each sample's best peak with a mixture's weight held at an end, as given by `Collapse.weight`."""
    samples, count, dimension = starts.shape
    names, box = problems.model.parameters, problems.objective.box
    units = np.array([1.0 if side.unit is None else side.unit for side in box.sides])
    linked = np.array([weight.get(name, 0.0) for name in names]) / units
    is_held = np.isin(names, list(weight))
    points = np.where(is_held, np.linalg.solve(box.combinations, linked), starts).reshape(-1, dimension)
    peaks = problems.climb(np.repeat(np.arange(samples), count), points, _STEPS, ~is_held)
    return best_of(take(peaks, np.arange(samples * count).reshape(samples, count)))


def _with_one_population(problems: Problems, starts: HostArray, optimum: Optimum) -> Optimum:
    """Mark the samples in which a mixture's second component does not earn its parameters by Schwarz's criterion."""
    mixtures = problems.model.mixtures
    if mixtures is None or not problems.objective.sees_only_data:
        return optimum
    starts = np.concatenate([optimum.point[:, None], starts[:, :_COLLAPSED_STARTS]], axis=1)
    price = np.log(np.maximum(mixtures.failures(problems.rows), _LEAST_FAILURES)) / 2
    alone = np.full(len(starts), -np.inf)
    for weight, dropped in mixtures.collapses:
        peak = _collapsed(problems, starts, weight)
        is_enough = peak.value > optimum.value - dropped * price
        alone = np.where(is_enough, np.maximum(alone, peak.value), alone)
        put(optimum, is_higher := peak.value > optimum.value, take(optimum_at(peak), is_higher))
    is_single = np.isfinite(alone)
    optimum.reason[is_single], optimum.ridge[is_single] = Reason.ONE_POPULATION, np.eye(problems.dimension)
    return optimum._replace(one_population=np.where(is_single, alone, np.nan))


def screened(problems: Problems, starts: HostArray, best: Peak) -> tuple[Optimum, HostArray]:
    """Return the optimum at each sample's best peak, and the positions of the samples that still need a diagnosis.

    Poles, and mixtures that need only one component, get their reasons here, and estimates are put on closed ends.
    """
    optimum = _with_one_population(problems, starts, _with_poles(optimum_at(best)))
    return optimum, to_closed_ends(
        problems, optimum, np.flatnonzero((optimum.status == OK) & ~is_regular(problems, best))
    )


def _is_at_zero_threshold(objective: Objective, optimum: Optimum) -> HostArray:
    """Return whether each sample's boundary is only that of thresholds going to 0, a value which they may take."""
    may_take = np.array(
        [isinstance(pair, ThresholdBounds) for pair in objective.model.declared.bounds.values()]
    )
    only_those = np.all((optimum.runs == 0) | (may_take & (optimum.runs < 0)), axis=-1)
    return (optimum.reason == Reason.FINITE_LIMIT) & only_those & optimum.free.all(axis=-1)


def on_edges(problems: Problems, optimum: Optimum) -> Optimum:
    """Move each estimate that is pressed against the edge of the support onto it. Call this after the diagnosis.

    It also records closed ends, thresholds of 0 and poles. The optimum is changed in place, and returned.
    """
    is_unsettled = np.isin(optimum.reason, _MAY_BE_AT_AN_END) & ~optimum.at_end.any(axis=1)
    to_closed_ends(problems, optimum, np.flatnonzero(is_unsettled))
    moving_support, edge = problems.model.moving_support, optimum.edge
    if moving_support is None or edge is None:
        return optimum
    index = np.flatnonzero(edge.is_pressed & (optimum.status == OK))
    optimum.point[index] -= (1 - _MARGIN_LEFT) * edge.barrier_weight[index, None] * edge.slope[index]
    limits, values = (
        moving_support.limits(problems.rows)[index],
        problems.objective.box.natural(optimum.point[index]),
    )
    is_reached = np.abs(values[..., None] / limits - 1) < _AT_LIMIT
    edge.exact[index] = np.fmax.reduce(np.where(is_reached, limits, np.nan), axis=-1)
    optimum.reason[_is_at_zero_threshold(problems.objective, optimum)] = Reason.ZERO_THRESHOLD
    return _with_poles(optimum)
