"""Convert between the shares failed among truncated data and among all units.

Truncated data show only the units that fail in a *window* (a, b], from the first entry to the last horizon. So their
nonparametric estimate is of the conditional cdf G, and not of the cdf F itself:

    F(t) = F(a) + (F(b) - F(a)) G(t).

The data cannot give F(a) or F(b). A figure takes them from the fit, so that it can show both on one scale.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxlife.lifetimes.data import Data, window_of
from jaxlife.numerics.arrays import HostArray


class Window(NamedTuple):
    """The shares of all units that fail before the window of observation, and within it."""

    before: float = 0.0  # F(a)
    inside: float = 1.0  # F(b) - F(a)

    @staticmethod
    def of(data: Data, cdf: Callable[[float], float]) -> "Window":
        """Return the window of these data under a fitted cdf, or the whole range if the cdf gives it no probability."""
        entry, horizon = window_of(data)
        before = cdf(entry) if entry else 0.0
        inside = (cdf(horizon) if horizon < np.inf else 1.0) - before
        return Window(before, inside) if inside > 0 else Window()

    def of_all(self, failed: HostArray) -> HostArray:
        """Return the share failed among all units, given the share failed among those in the window."""
        return self.before + self.inside * failed

    def of_seen(self, failed: HostArray) -> HostArray:
        """Return the share failed among the units in the window, given the share failed among all units."""
        return (failed - self.before) / self.inside


WHOLE = Window()  # the window of data that are not truncated
