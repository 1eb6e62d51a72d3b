"""Check the accuracy of a fast path where a chain or a grid went, and not only at the mode.

A fast path loses accuracy away from the data's own fit, but its error is too costly to estimate at every point. So it
is estimated at the outermost points along each axis and diagonal, and at a few central ones. A sample that fails is
computed again on the next path.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import TINY, Array, HostArray, library_of

# The largest error in log-density for a chain. It moves estimates by under a hundredth of their Monte Carlo error.
_CHAIN_ERROR = 1e-4
_GROWTH = 30.0  # the error usually grows by this factor from the mode to the outermost draws
_GRID_ERROR = 1e-6  # the largest error at a grid's heaviest node: a tenth of the default tolerance
# The contours whose outermost nodes are checked, as shares of the top weight.
_GRID_LEVELS = (1e-2, 1e-5, 1e-9)
_SPREAD_DRAWS = 100  # the draws that give a rough sd, by which the directions are scaled
_TYPICAL = 8  # the evenly spaced draws that are checked besides the outermost ones


@functools.cache
def _directions(dimension: int) -> HostArray:
    """Return the directions to check, one in each row: the axes, and both diagonals of each pair of axes."""
    axes = np.eye(dimension)
    diagonals = [
        first + sign * second for first, second in itertools.combinations(axes, 2) for sign in (1, -1)
    ]
    return np.array([*axes, *diagonals])


def of_draws(points: Array) -> Any:
    """Return the draws at which to check the path: the outermost in each direction, and a few ordinary ones.

    `points` has the shape (samples, draws, dimension), and the result has fewer draws.
    """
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
    """Return the estimated error of the path at points of shape (samples, k, dimension)."""
    samples, count, dimension = points.shape
    error = problems.error_at(np.repeat(np.arange(samples), count), points.reshape(-1, dimension))
    return error.reshape(samples, count)


def chains_hold(problems: Problems, outermost: HostArray) -> HostArray:
    """Return whether the path is accurate enough for each sample's chains, at the points that `of_draws` chose."""
    return np.all(_errors_at(problems, outermost) <= _CHAIN_ERROR, axis=1)


def promising(mode: Optimum) -> Callable[[Problems, HostArray], HostArray]:
    """Return a test, for `escalate`, of which samples are worth running chains for on a path.

    A path whose error is already near the limit at the mode would fail at the outermost draws, and waste the run.
    """

    def admits(path: Problems, index: HostArray) -> HostArray:
        points = mode.point[index]
        is_finite = np.isfinite(path.climb(index, points, 1).value)
        return is_finite & (path.error_at(index, points) <= _CHAIN_ERROR / _GROWTH)

    return admits


def grid_holds(problems: Problems, nodes: HostArray, points: HostArray, weight: HostArray) -> HostArray:
    """Return whether the path is accurate enough for each sample's grid. Nodes of little weight may be less accurate.

    `nodes` are the rule's standardised nodes, of shape (dimension, nodes). `points` and `weight` are the `Grid`'s.
    """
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
