"""Find the global maximum of each problem in a batch, and give it a status."""

import numpy as np

from jaxlife.classical.diagnosis import diagnose
from jaxlife.classical.optimum import Optimum, best_of, is_regular, optimum_at
from jaxlife.classical.problems import Problems
from jaxlife.classical.starts import many_starts, one_start
from jaxlife.model.status import UNIDENTIFIED
from jaxlife.numerics.arrays import Array, put, take
from jaxlife.numerics.newton import Peak

_FIRST_STEPS = 30
_MORE_STEPS = 300
_HOPELESS = 20.0  # a lane this far below the best after its first steps is given up
_RIDGE_STARTS = 6
PILOT = 32  # samples that decide whether a batch needs many starts


def climb_all(problems: Problems, starts: Array) -> Peak:
    """Peaks of shape (samples, starts). Slow lanes finish in a second batch, so they hold up no others."""
    samples, count, dimension = starts.shape
    owner = np.repeat(np.arange(samples), count)
    peaks = problems.climb(slice(None) if count == 1 else owner, starts.reshape(-1, dimension), _FIRST_STEPS)
    best = peaks.value.reshape(samples, count).max(axis=1)
    slow = np.flatnonzero(~peaks.is_finished & (peaks.value >= best[owner] - _HOPELESS))
    if len(slow):
        put(peaks, slow, problems.climb(owner[slow], peaks.point[slow], _MORE_STEPS))
    return take(peaks, np.arange(samples * count).reshape(samples, count))


def _distinct(peaks: Peak, count: int) -> Array:
    """The highest points of one sample that differ in value."""
    order = np.argsort(-peaks.value[0], kind="stable")
    values = peaks.value[0, order]
    new = np.diff(values, prepend=np.inf) < -1e-9 * np.abs(values[0]) - 1e-6
    close = values > values[0] - _HOPELESS - 1e-3 * np.abs(values[0])
    return peaks.point[:, order[(new & close) | (np.arange(len(order)) == 0)][:count]]


def search_widely(
    problems: Problems, extra_start: Array = None, count: int | None = None
) -> tuple[Optimum, Peak]:
    """The optimum from many starts, and where each of them ended."""
    coarse = problems.coarse()
    starts = many_starts(coarse, count)
    if extra_start is not None:
        starts[:, -1] = extra_start
    peaks = climb_all(coarse, starts)
    if problems.is_large:
        peaks = climb_all(problems, _distinct(peaks, 3))
    best = best_of(peaks)
    optimum = optimum_at(best)
    hard = np.flatnonzero(~is_regular(problems, best))
    if len(hard):
        put(optimum, hard, diagnose(problems.subset(hard), starts[hard], take(peaks, hard)))
    return optimum, peaks


def search(problems: Problems, widely: bool) -> Optimum:
    """Unless `widely`, one start each, and many only for the samples whose maximum is not plainly regular."""
    if widely:
        return search_widely(problems)[0]
    best = take(climb_all(problems, one_start(problems)), (slice(None), 0))
    optimum = optimum_at(best)
    hard = np.flatnonzero(~is_regular(problems, best))
    if len(hard) and problems.dimension > 2:  # on a ridge every sample is hard, and a few starts settle it
        put(optimum, hard, search_widely(problems.subset(hard), count=_RIDGE_STARTS)[0])
        hard = hard[optimum.status[hard] != UNIDENTIFIED]
    if len(hard):
        put(optimum, hard, search_widely(problems.subset(hard))[0])
    return optimum


def needs_many_starts(pilot: Problems) -> bool:
    """Whether samples like these can have several maxima."""
    peaks = climb_all(pilot, np.concatenate([one_start(pilot), many_starts(pilot)], axis=1))
    gap = peaks.value.max(axis=1, keepdims=True) - peaks.value
    # With three parameters or more, remote basins are common, so even a poor one is a warning.
    rival = (gap > 1e-5) & (gap < (5 if pilot.dimension <= 2 else _HOPELESS)) & peaks.is_finished
    return bool(np.any(rival) or np.any(peaks.is_finished[:, 0] & (gap[:, 0] > 1e-5)))


def rival_of(optimum: Optimum, peaks: Peak, within: float) -> Peak | None:
    """The highest other local maximum of a single problem, if it is `within` this much of the best."""
    lanes, best = take(peaks, 0), take(optimum, 0)
    apart = np.any(np.abs(lanes.point - best.point) > 0.05 * np.sqrt(np.diagonal(best.covariance)), axis=1)
    others = np.flatnonzero(lanes.is_maximum & apart & (lanes.value > best.value - within))
    return take(lanes, others[np.argmax(lanes.value[others])]) if len(others) else None
