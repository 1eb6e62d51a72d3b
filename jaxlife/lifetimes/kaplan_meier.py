"""Kaplan and Meier's product-limit estimate, with late entries."""

import numpy as np

from jaxlife.numerics.arrays import HostArray


def _total_before(times: HostArray, weight: HostArray, limits: HostArray) -> HostArray:
    order = np.argsort(times)
    return np.append(0.0, np.cumsum(weight[order]))[np.searchsorted(times[order], limits, "left")]


def product_limit(
    time: HostArray, failed: HostArray, count: HostArray, entry: HostArray
) -> tuple[HostArray, HostArray, HostArray, HostArray]:
    """The distinct failure times, with the number at risk, the failures and the survival at each."""
    failed = failed & (count > 0)
    times, position = np.unique(time[failed], return_inverse=True)
    failures = np.bincount(position, count[failed], len(times))
    at_risk = count.sum() - _total_before(time, count, times)
    if entry.any():  # a unit is at risk just after its entry, or at it if it fails there
        joins = np.where(failed & (entry == time), np.nextafter(entry, -1), entry)
        at_risk -= count.sum() - _total_before(joins, count, times)
    return times, at_risk, failures, np.cumprod(1 - failures / at_risk)
