"""Look for a maximum far along a curved valley, before the valley is said to run to a boundary.

A plain climb creeps there, since each straight step leaves the valley. Newton's method on the profile of one
coordinate does not.
"""

import numpy as np

from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import HostArray, put, take
from jaxlife.numerics.optimisers.newton import Peak

_ROUNDS, _STEPS = 16, 60
_FIRST_LIMIT = 0.25  # the longest stride at first, as a share of 1 plus the coordinate's size
_NOISE = 1e-10  # a smaller fall in log-likelihood is rounding, and no setback
_MOST_SETBACKS = 3
_RETREAT = 0.25  # the factor by which the longest stride shrinks after a setback


def follow_valley(problems: Problems, start: Peak, free: HostArray, axis: HostArray) -> Peak:
    """Return the highest peak that each sample reaches by Newton's method on the profile of its coordinate `axis`.

    After each stride in that coordinate, the other `free` ones are maximised again.
    """
    best, todo = take(start, np.arange(len(axis))), np.arange(len(axis))
    is_held = np.eye(free.shape[1], dtype=bool)[axis]
    limit, setbacks = _FIRST_LIMIT * (np.abs(best.point[is_held]) + 1), np.zeros(len(axis), int)
    guess = best.point
    for _ in range(_ROUNDS):
        floor = problems.climb(todo, guess, _STEPS, (free & ~is_held)[todo])
        seen = problems.climb(todo, floor.point, 1, free[todo])
        is_better = seen.value >= best.value[todo] - _NOISE
        put(best, todo[is_better], take(seen, is_better))
        limit[todo] *= np.where(is_better, 1.0, _RETREAT)
        setbacks[todo] += ~is_better
        if len(todo := todo[~best.is_maximum[todo] & (setbacks[todo] < _MOST_SETBACKS)]) == 0:
            break
        column = best.covariance[todo, :, axis[todo]]
        variance = column[is_held[todo]]
        tangent = np.nan_to_num(column / variance[:, None])
        slope = np.sum(tangent * best.gradient[todo], axis=1)
        stride = np.sign(slope) * np.fmin(
            np.where(variance > 0, np.abs(slope) * variance, np.inf), limit[todo]
        )
        guess = best.point[todo] + stride[:, None] * tangent
    return best
