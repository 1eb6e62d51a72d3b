"""Find the global maximum of each problem in a batch by multistart, and give it a status.

Newton's method climbs from every start, and a best peak that is not plainly regular goes on to the diagnosis.
`search_widely` does all this on a fast path first, and again on the next path for any sample whose answer the error
could have changed. `search_locally` climbs from one start alone. Single fits use these directly, and `pilot.py` has the
cheaper search for many samples.
"""

from collections.abc import Callable

import numpy as np

from jaxlife.core.reasons import Reason
from jaxlife.maximum.batch import is_accurate
from jaxlife.maximum.climb import label_switching
from jaxlife.maximum.diagnosis.classify import diagnose
from jaxlife.maximum.diagnosis.nonregular import on_edges, screened, without_poles
from jaxlife.maximum.diagnosis.ridges import ORDINARY_POINTS
from jaxlife.maximum.optimum import UNBOUNDED, Optimum, best_of, with_rival
from jaxlife.maximum.problems import Problems
from jaxlife.maximum.starts.multistart import Choice, many_starts
from jaxlife.numerics.arrays import HostArray, put, take
from jaxlife.numerics.optimisers.newton import Peak

_FIRST_STEPS = 30  # the limit on Newton's steps from each start
_MORE_STEPS = 300  # the limit on further steps, for a slow climb that is not hopeless
_HOPELESS = 20.0  # a lane this far below the best after its first steps is given up
_COARSE_PEAKS = 3  # this many peaks of a coarse sample are climbed again on the whole sample
_COARSE_ERROR = 1e-3  # relative: how far a coarse sample may misjudge the gap between two peaks
_TIED, _TIED_SHARE = 1e-6, 1e-9  # the absolute and relative gap within which two values are one peak
_SAME_PEAK = 1e-5  # a climb that ends this near the best, in log-likelihood, is no rival to it
_JUST_INSIDE = 12.0  # a start on an end of its range is put this far from an ordinary value, in logs
_ERROR_MARGIN = 10.0  # a safety factor, since the error of a fast path is only estimated


def climb_all(problems: Problems, starts: HostArray, needs_lower_peaks: bool = True) -> Peak:
    """Climb from `starts` of shape (samples, starts, dimension), and return peaks of shape (samples, starts).

    A slow climb is continued only if it is not far below the best. Without `needs_lower_peaks`, it is also given up
    once it rises too slowly to overtake the best. A mixture's peaks are returned with their labels in order.
    """
    samples, count, dimension = starts.shape
    owner = np.repeat(np.arange(samples), count)
    peaks = problems.climb(owner, starts.reshape(-1, dimension), _FIRST_STEPS)
    best = peaks.value.reshape(samples, count).max(axis=1)
    slow = np.flatnonzero(~peaks.is_finished & (peaks.value >= best[owner] - _HOPELESS))
    if len(slow):
        to_beat = -np.inf if needs_lower_peaks else best[owner[slow]]
        put(peaks, slow, problems.climb(owner[slow], peaks.point[slow], _MORE_STEPS, to_beat=to_beat))
    ordered = label_switching.in_order(problems, owner, peaks.point)
    if len(swapped := np.flatnonzero(np.any(ordered != peaks.point, axis=1) & np.isfinite(peaks.value))):
        put(peaks, swapped, problems.climb(owner[swapped], ordered[swapped], _FIRST_STEPS))
    return without_poles(take(peaks, np.arange(samples * count).reshape(samples, count)))


def _distinct(peaks: Peak, count: int) -> HostArray:
    """Return up to `count` of one sample's highest points that differ in value, in the shape of starts."""
    order = np.argsort(-peaks.value[0], kind="stable")
    values = peaks.value[0, order]
    new = np.diff(values, prepend=np.inf) < -_TIED_SHARE * np.abs(values[0]) - _TIED
    close = values > values[0] - _HOPELESS - _COARSE_ERROR * np.abs(values[0])
    return peaks.point[:, order[(new & close) | (np.arange(len(order)) == 0)][:count]]


def judged(problems: Problems, peaks: Peak, choice: Choice) -> Optimum:
    """Diagnose samples that climbed from only some of their starts. The starts that diagnosis needs are made here."""
    return diagnose(
        problems, many_starts(problems, choice._replace(starts=np.arange(ORDINARY_POINTS))), peaks
    )


def within_reach(problems: Problems, start: HostArray) -> HostArray:
    """Return a user's start for each sample, with any value on an end of its range moved just inside."""
    if np.isfinite(start).all():
        return np.broadcast_to(start, (len(problems), problems.dimension))
    ordinary = many_starts(problems, Choice(np.zeros(1, int)))[:, 0]
    return np.where(np.isinf(start), ordinary + np.sign(start) * _JUST_INSIDE, start)


def from_one_start(problems: Problems, start: HostArray) -> tuple[Optimum, Peak]:
    """Climb from this unconstrained start alone on the present path, and return what `from_starts` does."""
    starts = within_reach(problems, start)[:, None]
    peaks = climb_all(problems, starts)
    optimum, hard = screened(problems, starts, best_of(peaks))
    if len(hard):
        put(optimum, hard, judged(problems.subset(hard), take(peaks, hard), Choice()))
    return on_edges(problems, optimum), peaks


def from_starts(problems: Problems, extra_start: HostArray | None = None) -> tuple[Optimum, Peak]:
    """Search from all the starts on the present path. Return the optimum, and the peaks that the climbs reached.

    `extra_start` is an unconstrained point that replaces the last start. A large sample is first searched through its
    coarse stand-in, and only the best few peaks of that are climbed on the whole sample and returned.
    """
    coarse = problems.coarse()
    starts = many_starts(coarse)
    if extra_start is not None:
        starts[:, -1] = within_reach(coarse, extra_start)
    peaks = climb_all(coarse, starts)
    if coarse is not problems:
        peaks = climb_all(problems, _distinct(peaks, _COARSE_PEAKS))
    optimum, hard = screened(problems, starts, best_of(peaks))
    if len(hard):
        put(optimum, hard, diagnose(problems.subset(hard), starts[hard], take(peaks, hard)))
    return with_rival(on_edges(problems, optimum), peaks), peaks


def holds(problems: Problems, optimum: Optimum, peaks: Peak) -> HostArray:
    """Return whether each sample's search can be trusted, given the error of the path that it took."""
    has_arrived = ~problems.objective.falls_short(optimum.value)
    if problems.path_id is not None:  # a fast path may overflow just beyond the point where a climb stalled
        has_arrived &= optimum.reason != Reason.STALLED
    if not problems.needs_check:
        return np.isfinite(optimum.value) & has_arrived
    # Another climb may have been held back by the fast path's error, where the true peak is higher.
    gap = optimum.value[:, None] - peaks.value
    can_be_beaten = ~problems.objective.is_solved_at(optimum.value)
    sample, lane = np.nonzero((gap > _SAME_PEAK) & (gap < _HOPELESS) & can_be_beaten[:, None])
    count = len(optimum.value)
    error = problems.error_at(
        np.append(np.arange(count), sample), np.concatenate([optimum.point, peaks.point[sample, lane]])
    )
    misled = np.bincount(sample, _ERROR_MARGIN * error[count:] > gap[sample, lane], count) > 0
    # A rise without bound is judged far from the optimum, where the fast path has not been checked.
    unseen = optimum.trend == UNBOUNDED
    return is_accurate(optimum.value, error[:count]) & ~misled & ~unseen & has_arrived


def _checked(problems: Problems, search: Callable[[Problems], tuple[Optimum, Peak]]) -> tuple[Optimum, Peak]:
    def attempt(path: Problems, index: HostArray) -> tuple[tuple[Optimum, Peak], HostArray]:
        path = path.subset(index)
        found = search(path)
        return found, holds(path, *found)

    return problems.escalate(attempt)


def search_widely(problems: Problems, extra_start: HostArray | None = None) -> tuple[Optimum, Peak]:
    """Return the optimum and the peaks of `from_starts`, each sample's by the cheapest path that holds for it."""
    return _checked(problems, lambda path: from_starts(path, extra_start))


def search_locally(problems: Problems, start: HostArray) -> tuple[Optimum, Peak]:
    """Return the same of `from_one_start`."""
    return _checked(problems, lambda path: from_one_start(path, start))
