"""Climb beside the edge of a moving support, by continuation in the weight of a log barrier.

A plain climb is tried first. Where it jams against the edge, the climb is repeated under the barrier of
`log_barrier.py`, whose weight is then lowered to 0 in steps, each starting from the last maximum. A maximum that
follows the barrier to the edge lies on the edge. A climb that breaks away and runs there has found a pole.
"""

from typing import Any

import numpy as np

from jaxlife.maximum.batch import ObjectiveBatch
from jaxlife.maximum.climb.ascent import ascend
from jaxlife.maximum.climb.log_barrier import BARRIER_WEIGHTS, NEAR_EDGE, with_room
from jaxlife.numerics.arrays import HostArray, put, take
from jaxlife.numerics.optimisers.newton import Peak

_PLAIN_STEPS, _BARRIER_STEPS = 30, 150  # Newton's steps without the barrier, and at each of its weights
_COLLAPSED = 1e-11  # a margin below this has closed
_COLLAPSE = 1e-4  # a margin has also closed if it is below this share of what the barrier should have left


def _by_continuation(
    problems: ObjectiveBatch, samples: HostArray, starts: HostArray, free: HostArray, extra: Any
) -> Peak:
    """Climb under each weight of the barrier in turn, starting where the last peak's slope predicts the next.

    A lane stops early if it finds a pole, or if the next weight would leave a margin that is lost in rounding.
    """

    def climbed(lanes: HostArray, points: HostArray, barrier_weight: float) -> Peak:
        return ascend(
            problems, samples[lanes], points, _BARRIER_STEPS, free[lanes], take(extra, lanes), barrier_weight
        )

    lanes = np.arange(len(samples))
    peaks = climbed(lanes, starts, BARRIER_WEIGHTS[0])
    peaks.edge.is_pole[:] = ~peaks.is_maximum & (peaks.edge.margin < _COLLAPSED)
    for barrier_weight in (*BARRIER_WEIGHTS[1:], 0.0):
        edge = take(peaks.edge, lanes)
        expected = edge.margin * np.where(edge.is_pressed, barrier_weight / edge.barrier_weight, 1.0)
        goes_on = ~edge.is_pole & ~(edge.is_pressed & (expected < _COLLAPSED))
        if len(lanes := lanes[goes_on]) == 0:
            break
        last, expected = take(peaks, lanes), expected[goes_on]
        shift = np.where(
            last.is_maximum[:, None],
            (barrier_weight - last.edge.barrier_weight)[:, None] * last.edge.slope,
            0.0,
        )
        reached = climbed(lanes, last.point + shift, barrier_weight)
        if len(lost := np.flatnonzero(~np.isfinite(reached.value))):
            put(reached, lost, climbed(lanes[lost], last.point[lost], barrier_weight))
        is_pole = ~reached.is_maximum & (reached.edge.margin < np.maximum(_COLLAPSE * expected, _COLLAPSED))
        put(peaks, lanes[~is_pole], take(reached, ~is_pole))
        peaks.edge.is_pole[lanes[is_pole]] = True
    return peaks._replace(
        is_maximum=peaks.is_maximum & ~peaks.edge.is_pole, is_finished=np.ones(len(samples), bool)
    )


def climb(
    problems: ObjectiveBatch, samples: HostArray, starts: HostArray, steps: int, free: HostArray, extra: Any
) -> Peak:
    """Climb from each start of an objective that has a log barrier. The arguments are as for `Problems.climb`."""
    starts = with_room(problems, samples, starts, free)
    if problems.objective.barrier == "kept":
        return ascend(problems, samples, starts, steps, free, extra, BARRIER_WEIGHTS[0])
    peaks = ascend(problems, samples, starts, min(steps, _PLAIN_STEPS), free, extra)
    slow = np.flatnonzero(~peaks.is_finished & (peaks.edge.margin >= NEAR_EDGE))
    if len(slow) and steps > _PLAIN_STEPS:
        put(
            peaks,
            slow,
            ascend(problems, samples[slow], peaks.point[slow], steps, free[slow], take(extra, slow)),
        )
    # A gradient of exactly 0 marks a level stretch between two cliffs.
    is_stuck = (peaks.edge.margin < NEAR_EDGE) | ~peaks.gradient.any(axis=1)
    # Continuation begins at the start again, since a plain climb may have leapt over a maximum on its way to a pole.
    if len(jammed := np.flatnonzero(~peaks.is_maximum & is_stuck & np.isfinite(peaks.value))):
        put(
            peaks,
            jammed,
            _by_continuation(problems, samples[jammed], starts[jammed], free[jammed], take(extra, jammed)),
        )
    return peaks
