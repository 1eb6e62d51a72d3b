"""The log barrier that keeps a climb inside a moving support, and what it tells about a peak near the edge.

Where the support moves with the parameters, the likelihood ends in a cliff or a pole as an end of the support reaches
an observation, and Newton's method jams there. The *margins* m_i(u) say how far the observations lie inside the
support. With a weight w, the climb instead maximises

    objective(u) + w sum_i log m_i(u),

whose peak lies inside. `continuation.py` then lowers w to 0. The way in which the peak moves with w shows whether the
estimate lies on the edge, and how large its error is there.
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

# The weights for continuation. A weight of 1 turns the density of the outermost failure into a probability, which has
# no pole.
BARRIER_WEIGHTS = (1.0, 0.3, 0.1, 1e-2, 1e-4, 1e-6)
_PRESSED = 0.5  # a peak touches the edge if its `pressure`, which is about a whole number, is above this
_LEAST = 1e-13  # a smaller margin is mostly rounding, and counts as closed
_ROOM = 1e-9  # the least margin that a start must have
NEAR_EDGE = 0.01  # an unfinished climb with a smaller margin may have jammed
_OPEN = 10.0  # the likelihood does not press against a margin wider than this many times the weight
# The steps in one coordinate that are tried, to bring a start inside the support.
_MOVES = np.array([1e-6, 1e-3, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0])
_ROUNDS = 3  # the most such moves for one start, since each end of the support may need its own


class EdgeContact(NamedTuple):
    """A peak's relation to the edge of a moving support.

    With C the peak's covariance, margin i moves the peak by s_i = C grad(log m_i) for each unit of the barrier's
    weight.
    """

    margin: HostArray  # the smallest of the margins
    barrier_weight: HostArray  # the weight under which the peak was found
    pressure: HostArray  # about the number of margins that would close without the barrier
    # The sum of the s_i, which is the derivative of the peak in the weight. On the edge it is also about minus the
    # estimate's own error.
    slope: HostArray
    spread: HostArray  # the sum of the outer products s_i s_i'
    # The same sum, with the s_i of each open margin multiplied by the weight. For a level stretch between open margins,
    # it then measures the width of that stretch.
    error: HostArray
    is_level: HostArray  # whether there is such a stretch, in which case the peak is its middle
    is_pole: HostArray  # whether the climb ran to a pole; the peak is then the last that the barrier held
    exact: HostArray  # the natural value of each parameter that is known to be at a limit, or else NaN

    @property
    def touches(self) -> HostArray:
        """Whether a margin would close without the barrier."""
        return self.pressure > _PRESSED

    @property
    def is_pressed(self) -> HostArray:
        """Whether the edge decides the estimate: the peak touches it or lies on a level stretch, and is no pole."""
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
    """Return the second-order expansion `expand` with the log barrier added. Call it inside a kernel.

    The value is -inf where a margin has closed, even at a weight of 0. `like` has the shape of a point.
    """

    def barrier(u: Point) -> Array:
        margins = _margins(objective, rows, u)
        return jnp.where(jnp.min(margins) > _LEAST, barrier_weight * _barrier(margins), -jnp.inf)

    added = expansion(barrier, like, 2)
    return lambda u: jax.tree.map(jnp.add, expand(u), added(u))


def with_edge(peak: Peak, objective: Objective, rows: AnyRows, barrier_weight: Array) -> Peak:
    """Return a peak that was found under the barrier, with its `EdgeContact`. Call it inside a kernel.

    Unless the objective keeps its barrier, the barrier's term is taken out of the value. At a maximum under a small
    weight, the value is also extrapolated to a weight of 0.
    """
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
    """Return a measure of how far each point's margins fall short of `_ROOM`, which is 0 if none does."""

    def shortfall(u: Array) -> Array:
        return jnp.sum(jnp.log1p(jnp.maximum(_ROOM - _margins(objective, rows, u), 0.0)))

    return jnp.nan_to_num(jax.vmap(shortfall)(points), nan=jnp.inf)


def _shortfall(objective: Objective, rows: AnyRows, u: Array) -> Array:
    return _shortfalls(objective, rows, u[None])[0]


def with_room(
    problems: ObjectiveBatch, samples: HostArray, points: HostArray, free: HostArray | bool = True
) -> HostArray:
    """Return each lane's point after the shortest moves that bring all its data inside the support.

    Only the `free` coordinates move. If no such moves are found, the point is the nearest to that which was tried.
    """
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
