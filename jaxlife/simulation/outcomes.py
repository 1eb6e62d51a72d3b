"""What a study keeps of each replicate."""

from typing import NamedTuple

import numpy as np

from jaxlife.core.reasons import status_codes
from jaxlife.numerics.arrays import HostArray


class Outcomes(NamedTuple):
    """Shape (replicates, targets, series), where a series is one estimator under one loss.

    A replicate without an estimate has NaN. One that is "unreliable" but in range keeps its number.
    """

    estimate: HostArray
    low: HostArray
    high: HostArray
    reason: HostArray  # a `Reason`

    @property
    def status(self) -> HostArray:
        """The number of each outcome's status, which follows from its reason."""
        return status_codes(self.reason).astype(np.int8)

    @staticmethod
    def of(estimate: HostArray, interval: HostArray, reason: HostArray) -> "Outcomes":
        """From `interval` of shape (replicates, targets, 2), which all losses share."""
        low, high = (np.where(np.isnan(estimate), np.nan, interval[..., end, None]) for end in (0, 1))
        return Outcomes(estimate, low, high, reason.astype(np.int8))
