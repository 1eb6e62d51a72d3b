"""Newton's method from many starts on the samples of a batch.

This is the one place where the optimiser's kernel is run, for every objective and every model.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.maximum.batch import ObjectiveBatch
from jaxlife.maximum.climb import log_barrier
from jaxlife.maximum.objectives import Objective
from jaxlife.numerics.arrays import Array, HostArray, Index, put, take
from jaxlife.numerics.jaxpr.derivatives import Expand
from jaxlife.numerics.optimisers.newton import FIRST_RADIUS, Peak, maximise
from jaxlife.numerics.runtime import devices
from jaxlife.numerics.runtime.batching import LANES
from jaxlife.numerics.transforms import Box

# A number below 1e-308 becomes 0. Times a parameter of up to 1e292 that is less than rounding, so climbs stop there.
_LARGEST_LOG = float(np.log(np.finfo(float).eps / np.finfo(float).tiny))
_QUORUM = 0.3  # a vmap pauses when a smaller share of its lanes is still climbing


def _within_floats(expand: Expand, box: Box) -> Expand:
    """The same expansion, with the value -inf where the log of a parameter is beyond `_LARGEST_LOG`."""

    def limited(point: Array) -> tuple[Array, ...]:
        value, *slopes = expand(point)
        is_inside = jnp.all(box.is_real | (jnp.abs(point) < _LARGEST_LOG))
        return jnp.where(is_inside, value, -jnp.inf), *slopes

    return limited


def _climb(
    objective: Objective, rows: AnyRows, start: Array, free: Array, limits: Array, quorum: Any, extra: Any
) -> Peak:
    """Climb from one start. This is a kernel.

    `limits` holds the most steps, the trust radius, the barrier's weight and the value to beat. The climb pauses when
    fewer than `quorum` lanes of its vmap are still climbing, or never if that is None.
    """
    steps, radius, barrier_weight, to_beat = limits

    def is_worthwhile(is_climbing: Array) -> Array | bool:
        return quorum is None or lax.psum(is_climbing.astype(float), LANES) >= quorum

    expand = _within_floats(objective.expansion(rows, start, 2, extra), objective.box)
    if objective.barrier is None:
        return maximise(expand, start, free, steps, radius, is_worthwhile, to_beat)
    expand = log_barrier.with_barrier(expand, objective, rows, start, barrier_weight)
    peak = maximise(expand, start, free, steps, radius, is_worthwhile)
    return log_barrier.with_edge(peak, objective, rows, barrier_weight)


def ascend(
    batch: ObjectiveBatch,
    samples: HostArray,
    starts: HostArray,
    steps: int,
    is_free: HostArray,
    extra: Any,
    barrier_weight: float = 0.0,
    to_beat: HostArray | float = -np.inf,
) -> Peak:
    """Run Newton's method from each start, under a log barrier of weight `barrier_weight` if the support moves.

    On an accelerator a vmapped loop runs until its slowest lane ends. So it stops once most lanes have
    converged, and the rest continue in a smaller batch.
    """
    layout, heights = batch.layout, np.broadcast_to(to_beat, len(starts))

    def advance(lanes: Index, points: HostArray, left: HostArray | int, radius: HostArray | float) -> Peak:
        limits = np.stack(np.broadcast_arrays(left, radius, barrier_weight, heights[lanes]), axis=1)
        quorum = None
        if devices.current().is_accelerator:
            pauses = not batch.is_single and len(points) > layout.width
            quorum = np.full(len(points), _QUORUM * layout.width if pauses else 0.0)
        return batch.run(_climb, samples[lanes], points, is_free[lanes], limits, quorum, take(extra, lanes))

    peaks = advance(slice(None), starts, steps, FIRST_RADIUS)
    while len(paused := np.flatnonzero(~peaks.is_finished & (peaks.steps < steps))):
        before = peaks.steps[paused] - 1  # the first step only evaluates
        more = advance(paused, peaks.point[paused], steps - before, peaks.radius[paused])
        put(peaks, paused, more._replace(steps=before + more.steps))
    return peaks
