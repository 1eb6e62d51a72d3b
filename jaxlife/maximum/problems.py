"""One objective on a batch of samples, with the optimiser. A single fit is a batch of one, so both share every kernel.

Every search, profile and tail walk moves by `Problems.climb`, which adds to Newton's method what a moving support or a
mixture needs.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from jaxlife.core.target_values import may_lose_digits
from jaxlife.core.targets import Targets
from jaxlife.maximum.batch import ObjectiveBatch
from jaxlife.maximum.climb import continuation, label_switching
from jaxlife.maximum.climb.ascent import ascend
from jaxlife.numerics.arrays import HostArray
from jaxlife.numerics.optimisers.newton import Peak


@dataclass(frozen=True)
class Problems(ObjectiveBatch):
    """An `ObjectiveBatch` that can be maximised."""

    def peaks_hold(self, samples: HostArray, peaks: Peak, targets: Targets) -> HostArray:
        """For an objective with targets in it. Their shortcuts give NaN where they fail, which stops a climb short."""
        is_stopped = ~peaks.is_maximum & may_lose_digits(self.model, targets)
        return self.holds_at(samples, peaks.point, peaks.value) & ~is_stopped

    def derivative_at(self, points: HostArray, which: Literal["gradient", "hessian"]) -> HostArray:
        """At one point for each sample, by the cheapest path that holds there."""

        def attempt(path: Problems, index: HostArray) -> tuple[HostArray, HostArray]:
            found = getattr(path.climb(index, points[index], 1), which)
            return found, path.derivatives_hold_at(index, points[index], found)

        return self.escalate(attempt)

    def climb(
        self,
        samples: HostArray,
        starts: HostArray,
        steps: int,
        free: HostArray | bool = True,
        extra: Any = None,
        to_beat: HostArray | float = -np.inf,
    ) -> Peak:
        """Maximise from each start, unless it is too slow to reach `to_beat`. With `steps=1` it only evaluates."""
        is_free = np.broadcast_to(free, starts.shape)
        extra = self.objective.neutral_extra(len(starts)) if extra is None else extra
        if steps == 1 or self.objective.barrier is None:
            peaks = ascend(self, samples, starts, steps, is_free, extra, to_beat=to_beat)
        else:
            peaks = continuation.climb(self, samples, starts, steps, is_free, extra)
        return (
            peaks
            if steps == 1 or self.model.mixtures is None
            else label_switching.without_spikes(self, samples, peaks)
        )
