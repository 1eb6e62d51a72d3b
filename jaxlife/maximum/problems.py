"""The maximisation problems of a batch: an `ObjectiveBatch` together with the optimiser.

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
        """Return whether each lane's peak can be trusted, for an objective that has these targets in its formula.

        A target's fast path gives NaN where it loses digits, which stops a climb short. So if any target has a fast
        path, only a confirmed maximum is trusted.
        """
        is_stopped = ~peaks.is_maximum & may_lose_digits(self.model, targets)
        return self.holds_at(samples, peaks.point, peaks.value) & ~is_stopped

    def derivative_at(self, points: HostArray, which: Literal["gradient", "hessian"]) -> HostArray:
        """Return the gradient or the Hessian at one point for each sample, by the cheapest path that holds there."""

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
        """Maximise from each row of `starts` in at most `steps` steps. With `steps=1`, only evaluate there.

        `samples` gives each lane's sample, `free` marks the coordinates that may move, and `extra` is passed to the
        objective. A climb without a log barrier is given up once it rises too slowly to reach the value `to_beat`.
        """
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
