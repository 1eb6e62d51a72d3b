"""Look far from a regular maximum for higher values, which no start is likely to reach.

A family with several shapes often has a degenerate limit, in which the density ends abruptly or has a spike at an
observation. The likelihood can rise without bound on the way there, along a valley too narrow for any start to fall
into. The profile of one parameter stays in that valley, since each of its points is found from the last. So each
profile is followed outwards through its dip, until it has risen above the maximum or has fallen far below it.
"""

import numpy as np

from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import HostArray

_STRIDE, _STRIDES = 0.7, 32  # in logs; so a parameter is followed for a factor of about 5e9
_STEPS = 25  # of Newton's method at each point
_DEEPEST_DIP = 25.0  # a profile that has fallen by this much is given up
_LEVEL = 1e-4  # and so is one that changes by less in a stride, since it has reached its limit
_HIGHER, _PLAINLY_HIGHER = 0.01, 5.0  # a rise that is worth reporting, and one at which the walk can stop
_MOST_PARAMETERS = 8  # the time grows with the cube of their number


def is_worth_a_look(problems: Problems) -> bool:
    """Return whether the model of a single fit can hide such a limit. Those of supports and mixtures are known."""
    model = problems.model
    is_special = model.moving_support is not None or model.mixtures is not None
    return (
        not (problems.is_simple or problems.is_large or is_special) and problems.dimension <= _MOST_PARAMETERS
    )


def higher_point(problems: Problems, optimum: Optimum) -> HostArray | None:
    """Return the highest point on the profiles of one sample's bounded parameters, if that is above its optimum."""
    axis = np.repeat(np.flatnonzero(~problems.objective.box.is_real & (optimum.at_end[0] == 0)), 2)
    lanes, top = np.arange(len(axis)), optimum.value[0]
    is_held = np.eye(problems.dimension, dtype=bool)[axis]
    plain = is_held * np.resize([-_STRIDE, _STRIDE], len(axis))[:, None]
    column = optimum.covariance[0, axis]
    stride = np.nan_to_num(column / column[is_held][:, None]) * plain.sum(axis=1, keepdims=True)
    point, value, path = np.tile(optimum.point, (len(axis), 1)), np.full(len(axis), top), problems.paths[0]
    best, best_value = None, top + _HIGHER
    for _ in range(_STRIDES):
        if len(lanes) == 0 or best_value > top + _PLAINLY_HIGHER:
            break
        # The valley may bend, so each lane also starts with only its own coordinate moved.
        starts = np.stack([point + stride, point + plain], axis=1)[lanes].reshape(-1, problems.dimension)
        peaks = path.climb(np.zeros(len(starts), int), starts, _STEPS, np.repeat(~is_held[lanes], 2, axis=0))
        better = 2 * np.arange(len(lanes)) + np.argmax(peaks.value.reshape(-1, 2), axis=1)
        reached, height = peaks.point[better], peaks.value[better]
        if height.max() > best_value:
            best, best_value = reached[np.argmax(height)], height.max()
        goes_on = (height > top - _DEEPEST_DIP) & (np.abs(height - value[lanes]) > _LEVEL)
        stride[lanes], point[lanes], value[lanes] = reached - point[lanes], reached, height
        lanes = lanes[goes_on]
    return best
