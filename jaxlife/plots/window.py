"""Truncated data show only the units that fail in a window. A fit says how large a share of all units those are."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxlife.lifetimes.data import Data, window_of
from jaxlife.numerics.arrays import HostArray


class Window(NamedTuple):
    before: float = 0.0  # the share that has failed by its start
    inside: float = 1.0

    @staticmethod
    def of(data: Data, cdf: Callable[[float], float]) -> "Window":
        entry, horizon = window_of(data)
        before = cdf(entry) if entry else 0.0
        inside = (cdf(horizon) if horizon < np.inf else 1.0) - before
        return Window(before, inside) if inside > 0 else Window()

    def of_all(self, failed: HostArray) -> HostArray:
        """The share of all units that has failed, from that of the units in the window."""
        return self.before + self.inside * failed

    def of_seen(self, failed: HostArray) -> HostArray:
        """The reverse."""
        return (failed - self.before) / self.inside


WHOLE = Window()
