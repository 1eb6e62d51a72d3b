"""Decide whether a doubtful peak is a sound maximum, a point of a ridge, or on the way to a boundary.

The spare coordinates of any ridge are held first. Then the profile of each free coordinate is walked both ways, and the
climb resumes from any higher point that the walk saw. A boundary that rests on weak evidence gets a valley search, and
a climb that has stalled is tried again by BFGS.

Everything here works on a batch, so a study diagnoses its replicates as `fit` does its one sample.
"""

import numpy as np

from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.core.reasons import Reason, reason_where
from jaxlife.core.status import BOUNDARY, NOT_CONVERGED, OK, UNIDENTIFIED
from jaxlife.maximum.diagnosis.profile_walk import judge, walk
from jaxlife.maximum.diagnosis.ridges import hold_ridges, ridge_directions
from jaxlife.maximum.diagnosis.valley_search import follow_valley
from jaxlife.maximum.objectives import Objective
from jaxlife.maximum.optimum import (
    SAME_VALUE,
    SETTLED,
    UNBOUNDED,
    UNDETERMINED,
    Optimum,
    is_regular,
    optimum_at,
)
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import Array, HostArray, put, take
from jaxlife.numerics.optimisers.bfgs import rescue
from jaxlife.numerics.optimisers.newton import Peak
from jaxlife.numerics.transforms import Box

_CLIMB_STEPS = 300
# The most rounds of a walk and a climb from its best point. With more parameters, there is one round for each.
_ROUNDS = 3
# A coordinate that has travelled this far, in logs, is taken to run outwards. So far out the profile is level, and the
# side that a walk prefers is decided by rounding.
_NO_WAY_BACK = 15.0
# The reason for a boundary, by the trend of the objective there: SETTLED, STILL_RISING or UNBOUNDED.
_AT_A_BOUNDARY = np.array([Reason.FINITE_LIMIT, Reason.STILL_RISING, Reason.UNBOUNDED])


def _hidden_maxima(problems: Problems, best: Peak, optimum: Optimum, origin: HostArray) -> Optimum:
    """Overturn a boundary where the valley search confirms a maximum, and a walk from there finds nothing higher."""
    spread = np.nan_to_num(np.abs(np.diagonal(best.covariance, axis1=1, axis2=2)))
    reached = follow_valley(
        problems, best, optimum.free, np.argmax(np.where(optimum.runs != 0, spread, -1), axis=1)
    )
    if len(index := np.flatnonzero(reached.is_maximum)):
        again = _follow(problems.subset(index), take(reached, index), optimum.free[index], origin[index])[0]
        is_sound = np.isin(again.status, (OK, UNIDENTIFIED))
        put(optimum, index[is_sound], take(again, is_sound))
    return optimum


def _settle(problems: Problems, start: Peak, free: HostArray, origin: HostArray) -> Optimum:
    """Return the optimum that `_follow` finds, after a valley search at each boundary that rests on weak evidence."""
    optimum, best, is_weak = _follow(problems, start, free, origin)
    if len(index := np.flatnonzero(is_weak & (optimum.status == BOUNDARY))):
        weak = problems.subset(index)
        put(optimum, index, _hidden_maxima(weak, take(best, index), take(optimum, index), origin[index]))
    return optimum


def _follow(
    problems: Problems, best: Peak, free: HostArray, origin: HostArray
) -> tuple[Optimum, Peak, HostArray]:
    """Walk the profiles and climb again in turn, until each sample's peak is classified.

    Return the optimum, its peak, and whether the last walk left room for a maximum further on. `origin` is each
    sample's first start, from which the distance travelled is measured.
    """
    best, free = take(best, np.arange(len(free))), free.copy()
    runs, trend = np.zeros(free.shape, int), np.full(len(free), SETTLED)
    sound, is_weak = is_regular(problems, best), np.zeros(len(free), bool)
    todo = np.flatnonzero(~sound & np.isfinite(best.value))
    for _ in range(max(_ROUNDS, problems.dimension)):  # each round may hold one more coordinate
        if len(todo) == 0:
            break
        peak = take(best, todo)
        walked = walk(problems.subset(todo), peak, free[todo], origin[todo])
        verdict = judge(walked, peak, problems.objective.box.is_real)
        running, flat = np.any(verdict.runs, axis=1), np.any(verdict.flat, axis=1)
        sound[todo] = peak.is_maximum & ~running & ~flat
        is_weak[todo] = (verdict.is_open | verdict.can_improve) & (verdict.trend != UNBOUNDED)
        # A rise counts as a run only once it has gone far; nearer, it is an unfinished climb.
        far = np.where(
            verdict.can_improve[:, None], verdict.runs * (verdict.runs == walked.outward), verdict.runs
        )
        runs[todo[running]], trend[todo[running]] = far[running], verdict.trend[running]
        hold = flat & ~running
        free[todo[hold], np.argmax(verdict.flat[hold], axis=1)] = False
        again = verdict.can_improve | hold
        todo, starts = todo[again], np.where(hold[:, None], peak.point, walked.highest)[again]
        if len(todo):
            put(best, todo, problems.climb(todo, starts, _CLIMB_STEPS, free[todo]))
            sound[todo] = is_regular(problems, take(best, todo))
            todo = todo[~sound[todo] & free[todo].any(axis=1)]
    runs[sound] = 0
    travelled = np.where(problems.objective.box.is_real, 0.0, np.nan_to_num(best.point - origin))
    runs = np.where(runs * travelled < -_NO_WAY_BACK, -runs, runs)
    unconfirmed = np.where(np.isfinite(best.value), Reason.STALLED, Reason.NOT_FINITE)
    unsound = np.where(runs.any(axis=1), _AT_A_BOUNDARY[trend], unconfirmed)
    reason = np.where(sound, reason_where(~free.all(axis=1), Reason.RIDGE), unsound)
    ridge = ridge_directions(best, free)
    found = optimum_at(best)._replace(reason=reason, free=free, ridge=ridge, runs=runs, trend=trend)
    return found._replace(heading=_heading(problems.objective.box, best, found, origin)), best, is_weak


def _heading(box: Box, best: Peak, optimum: Optimum, origin: HostArray) -> HostArray:
    """Return the direction in which each sample's point goes to its boundary, or 0 if it has none.

    Towards a finite supremum Newton's step points outwards, and is used. Otherwise the direction is the way that the
    search travelled. In mixed coordinates, a settled heading keeps only its part along the undetermined directions.
    """
    step, is_settled = np.einsum("rij,rj->ri", best.covariance, best.gradient), optimum.trend == SETTLED
    is_clear = is_settled & (np.sum(step * optimum.runs, axis=1) > 0) & np.isfinite(step).all(axis=1)
    heading = np.where(is_clear[:, None], step, best.point - origin) * optimum.runs.any(axis=1, keepdims=True)
    if box.mixing is None:
        return heading
    variance, axes = np.linalg.eigh(np.nan_to_num(best.covariance, posinf=0, neginf=0))
    free = axes * (np.abs(variance) > UNDETERMINED)[:, None]
    along = np.einsum("rik,rjk,rj->ri", free, free, heading)
    return np.where((is_settled & along.any(axis=1))[:, None], along, heading)


def _rescue(objective: Objective, rows: AnyRows, start: Array) -> Array:
    return rescue(lambda u: objective(u, rows), start)


def diagnose(problems: Problems, starts: HostArray, peaks: Peak) -> Optimum:
    """Return the optimum, with its reason, for samples whose best peak is not plainly regular.

    `peaks` has the shape (samples, climbs). `starts` has the shape (samples, starts, dimension) and need not match it:
    its first few serve as ordinary parameter values, far from any boundary.
    """
    best, free = hold_ridges(problems, starts, peaks)
    optimum = _settle(problems, best, free, starts[:, 0])
    stalled = np.flatnonzero((optimum.status == NOT_CONVERGED) & np.isfinite(starts[:, 0]).all(axis=1))
    if len(stalled):
        rest, origin = problems.subset(stalled), starts[stalled, 0]
        resume = np.where(np.isfinite(optimum.value[stalled, None]), optimum.point[stalled], origin)
        rescued = rest.climb(
            np.arange(len(stalled)), rest.run_each(_rescue, resume), _CLIMB_STEPS, free[stalled]
        )
        second = _settle(rest, rescued, free[stalled], origin)
        better = np.isfinite(second.value) & (second.value >= optimum.value[stalled] - SAME_VALUE)
        put(optimum, stalled[better], take(second, better))
    return optimum
