"""Check a shortcut where a chain or a grid went, and not only at the mode."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import TINY, Array, HostArray, library_of

# In log-density. It moves a chain's estimates by less than a hundredth of their Monte Carlo error.
_CHAIN_ERROR = 1e-4
_GROWTH = 30.0  # the error usually grows by this much from the mode to the outermost draws
_GRID_ERROR = 1e-6  # a tenth of the default tolerance
# The contours whose outermost nodes are checked, as shares of the top weight.
_GRID_LEVELS = (1e-2, 1e-5, 1e-9)
_SPREAD_DRAWS = 100  # enough for a rough sd
_TYPICAL = 8  # points from the bulk


@functools.cache
def _directions(dimension: int) -> HostArray:
    """The axes, and both diagonals of each pair of them."""
    axes = np.eye(dimension)
    diagonals = [
        first + sign * second for first, second in itertools.combinations(axes, 2) for sign in (1, -1)
    ]
    return np.array([*axes, *diagonals])


def of_draws(points: Array) -> Any:
    """From (samples, draws, dimension): the outermost draws in each direction, and some ordinary ones."""
    xp = library_of(points)
    samples, count, dimension = points.shape
    ordinary = np.linspace(0, count - 1, _TYPICAL).astype(int)
    spread = points[:, :: max(1, count // _SPREAD_DRAWS)].std(axis=1, keepdims=True) + TINY
    along = (_directions(dimension) / spread) @ points.swapaxes(1, 2)
    index = xp.concatenate(
        [along.argmin(axis=2), along.argmax(axis=2), np.tile(ordinary, (samples, 1))], axis=1
    )
    return xp.take_along_axis(points, index[..., None], axis=1)


def _errors_at(problems: Problems, points: HostArray) -> HostArray:
    """For points of shape (samples, k, dimension)."""
    samples, count, dimension = points.shape
    error = problems.error_at(np.repeat(np.arange(samples), count), points.reshape(-1, dimension))
    return error.reshape(samples, count)


def chains_hold(problems: Problems, outermost: HostArray) -> HostArray:
    return np.all(_errors_at(problems, outermost) <= _CHAIN_ERROR, axis=1)


def promising(mode: Optimum) -> Callable[[Problems, HostArray], HostArray]:
    """Which samples are worth a chain by a path, to judge by their modes."""

    def admits(path: Problems, index: HostArray) -> HostArray:
        points = mode.point[index]
        is_finite = np.isfinite(path.climb(index, points, 1).value)
        return is_finite & (path.error_at(index, points) <= _CHAIN_ERROR / _GROWTH)

    return admits


def grid_holds(problems: Problems, nodes: HostArray, points: HostArray, weight: HostArray) -> HostArray:
    """For each sample of a grid with these standardised `nodes`. Light nodes may be less accurate."""
    is_finite = np.all(np.isfinite(weight), axis=1)
    if not problems.needs_check:
        return is_finite
    share = np.nan_to_num(weight / weight.max(axis=1, keepdims=True))
    along = _directions(len(nodes)) @ nodes
    outward = np.argsort(np.concatenate([along, -along]), axis=1, kind="stable")
    columns = [np.argmax(share, axis=1)]
    for level in _GRID_LEVELS:
        inside = share >= level
        columns += [order[np.argmax(inside[:, order], axis=1)] for order in outward]
    index = np.stack(columns, axis=1)
    error = _errors_at(problems, np.take_along_axis(points, index[..., None], axis=1))
    return is_finite & np.all(
        error * np.sqrt(np.take_along_axis(share, index, axis=1)) <= _GRID_ERROR, axis=1
    )
