"""What a study keeps of each replicate: an estimate, an interval, and the reason for its status.

Samples, chains and grids are not kept. Every table is made from these arrays, and checkpoints and saved studies store
them.
"""

from typing import NamedTuple

import numpy as np

from jaxlife.core.reasons import Reason, status_codes
from jaxlife.numerics.arrays import HostArray


class Outcomes(NamedTuple):
    """The results of some replicates, in arrays of shape (replicates, targets, series).

    A series is one estimator under one loss. The outcomes of a whole study have the cells on a further, first axis. A
    replicate without an estimate has NaN. One that is "unreliable" but in range keeps its number.
    """

    estimate: HostArray
    low: HostArray
    high: HostArray
    reason: HostArray  # a `Reason`

    @property
    def status(self) -> HostArray:
        """The number of each outcome's status, which follows from its reason."""
        return status_codes(self.reason).astype(np.int8)

    @property
    def is_left_out(self) -> HostArray:
        """For a whole study: whether a user's estimator makes no attempt at a target, by (cell, target, series)."""
        return np.isnan(self.estimate).all(axis=1) & np.any(self.reason == Reason.NOT_GIVEN, axis=1)

    @staticmethod
    def of(estimate: HostArray, interval: HostArray, reason: HostArray) -> "Outcomes":
        """Return the outcomes of one estimator, whose losses all share `interval`, of shape (replicates, targets, 2).

        Where there is no estimate, the interval is dropped too.
        """
        low, high = (np.where(np.isnan(estimate), np.nan, interval[..., end, None]) for end in (0, 1))
        return Outcomes(estimate, low, high, reason.astype(np.int8))
