"""Climb beside the edge of a moving support, where the likelihood ends in a cliff or a pole.

A plain climb jams there. So a cushion, a multiple of the log of each margin, holds it off, and is then let down. A
maximum that follows the cushion to the edge lies on it. One that breaks away and runs there is a pole.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.core.protocol.likelihood import AnyRows, Point
from jaxlife.maximum.batch import ObjectiveBatch
from jaxlife.maximum.objectives import Objective
from jaxlife.numerics.arrays import Array, HostArray
from jaxlife.numerics.jaxpr.derivatives import Expand, derivatives, expansion
from jaxlife.numerics.optimisers.newton import Peak

# A cushion of 1 turns the density of the outermost failure into a probability, which has no pole.
BARRIER_WEIGHTS = (1.0, 0.3, 0.1, 1e-2, 1e-4, 1e-6)
_PRESSED = 0.5  # the number of margins that a cushion alone keeps open
# Margins.
_LEAST = 1e-13  # a smaller one is mostly rounding, and counts as none
_ROOM = 1e-9  # that a start must have
NEAR_EDGE = 0.01  # an unfinished climb may have jammed
_OPEN = 10.0  # times the cushion: the likelihood does not press against a wider one
_MOVES = np.array([1e-6, 1e-3, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0])  # of a coordinate, to find room
_ROUNDS = 3  # of those, since each end may need its own


class EdgeContact(NamedTuple):
    """A peak's relation to the edge."""

    margin: HostArray  # the least
    barrier_weight: HostArray
    pressure: HostArray  # about the number of margins that would close without the cushion
    # How the peak moves with the cushion. On the edge that is also about the estimate's own error, reversed.
    slope: HostArray
    spread: HostArray  # the sum of the squares of each margin's part in that
    error: HostArray  # the same, but with the width of a level stretch between margins that stay open
    is_level: HostArray  # there is such a stretch, and the peak is its middle
    is_pole: HostArray  # the peak is then the last that a cushion held
    exact: HostArray  # the natural value of a parameter that is known to be at a limit; else NaN

    @property
    def touches(self) -> HostArray:
        return self.pressure > _PRESSED

    @property
    def is_pressed(self) -> HostArray:
        return (self.touches | self.is_level) & ~self.is_pole


def _margins(objective: Objective, rows: AnyRows, u: Point) -> Array:
    moving_support = objective.model.moving_support
    assert moving_support is not None
    return moving_support.margins(objective.params_at(u), rows)


def _barrier(margins: Array) -> Array:
    return jnp.sum(jnp.log(margins))


def with_barrier(
    expand: Expand, objective: Objective, rows: AnyRows, like: Array, barrier_weight: Array
) -> Expand:
    """In a kernel."""

    def barrier(u: Point) -> Array:
        margins = _margins(objective, rows, u)
        return jnp.where(jnp.min(margins) > _LEAST, barrier_weight * _barrier(margins), -jnp.inf)

    added = expansion(barrier, like, 2)
    return lambda u: jax.tree.map(jnp.add, expand(u), added(u))


def with_edge(peak: Peak, objective: Objective, rows: AnyRows, barrier_weight: Array) -> Peak:
    """In a kernel. Unless the objective keeps its cushion, the value is the one that is reached without."""
    margins, slopes = derivatives(lambda u: _margins(objective, rows, u), peak.point, 1)
    pulls = slopes / margins[:, None]
    shifts = jnp.sum(pulls[:, None, :] * peak.covariance, axis=-1)
    pressure = jnp.where(
        barrier_weight > 0, barrier_weight * jnp.sum(pulls.sum(axis=0) * shifts.sum(axis=0)), 0.0
    )
    squares, is_open = shifts[:, :, None] * shifts[:, None, :], margins > _OPEN * barrier_weight
    error = jnp.sum(jnp.where(is_open, barrier_weight**2, 1.0)[:, None, None] * squares, axis=0)
    is_level = (barrier_weight <= BARRIER_WEIGHTS[-1]) & (
        barrier_weight * jnp.sum(is_open[:, None] * pulls * shifts) > _PRESSED
    )
    moves, no_limit = (shifts.sum(axis=0), squares.sum(axis=0), error), jnp.full_like(peak.point, jnp.nan)
    edge = EdgeContact._make(
        (margins.min(), barrier_weight, pressure, *moves, is_level, jnp.array(False), no_limit)
    )
    if objective.barrier == "kept":
        return peak._replace(edge=edge._replace(pressure=np.zeros(())))
    has_barrier = (barrier_weight > 0) & jnp.isfinite(peak.value)
    gain = barrier_weight * (
        jnp.where(peak.is_maximum & (barrier_weight < NEAR_EDGE), pressure, 0.0) - _barrier(margins)
    )
    return peak._replace(value=peak.value + jnp.where(has_barrier, gain, 0.0), edge=edge)


def _shortfalls(objective: Objective, rows: AnyRows, points: Array) -> Array:
    def shortfall(u: Array) -> Array:
        return jnp.sum(jnp.log1p(jnp.maximum(_ROOM - _margins(objective, rows, u), 0.0)))

    return jnp.nan_to_num(jax.vmap(shortfall)(points), nan=jnp.inf)


def _shortfall(objective: Objective, rows: AnyRows, u: Array) -> Array:
    return _shortfalls(objective, rows, u[None])[0]


def with_room(
    problems: ObjectiveBatch, samples: HostArray, points: HostArray, free: HostArray | bool = True
) -> HostArray:
    """Each lane's point after the shortest moves that bring all the data inside the support, if any do."""
    if problems.model.moving_support is None:
        return points
    points, dimension, exact_path = points.copy(), points.shape[1], problems.paths[-1]
    is_free = np.broadcast_to(free, points.shape)
    moves = np.multiply.outer(_MOVES, np.vstack([np.eye(dimension), -np.eye(dimension)])).reshape(
        -1, dimension
    )
    lanes = np.flatnonzero(exact_path.run(_shortfall, samples, points) > 0)
    for _ in range(_ROUNDS):
        if len(lanes) == 0:
            break
        unit = (
            np.where(problems.objective.box.is_real, np.maximum(np.abs(points[lanes]), 1.0), 1.0)
            * is_free[lanes]
        )
        tries = points[lanes, None] + moves * unit[:, None]
        shortfalls = exact_path.run(_shortfalls, samples[lanes], tries)
        best = np.arange(len(lanes)), np.argmin(shortfalls, axis=1)
        points[lanes], lanes = tries[best], lanes[shortfalls[best] > 0]
    return points
