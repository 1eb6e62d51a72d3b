"""Kaplan and Meier's product-limit estimate of the survival function, with late entries.

With d_i failures among the n_i units at risk at the time t_i,

    S(t) = product over t_i <= t of (1 - d_i / n_i).

This is the bare computation, which the bootstrap and the tests of fit share. The public function, with standard errors,
is in `classical.nonparametric`.
"""

import numpy as np

from jaxlife.numerics.arrays import HostArray


def _total_before(times: HostArray, weight: HostArray, limits: HostArray) -> HostArray:
    """Return the total weight of the times that lie strictly before each of the limits."""
    order = np.argsort(times)
    return np.append(0.0, np.cumsum(weight[order]))[np.searchsorted(times[order], limits, "left")]


def product_limit(
    time: HostArray, failed: HostArray, count: HostArray, entry: HostArray
) -> tuple[HostArray, HostArray, HostArray, HostArray]:
    """Return the distinct failure times, and at each the number at risk, the failures and the survival just after.

    The arguments have one entry for each row: its time, whether it is a failure or is right-censored, its number of
    units and its age at entry. A unit that is censored at a failure time is still at risk there.
    """
    failed = failed & (count > 0)
    times, position = np.unique(time[failed], return_inverse=True)
    failures = np.bincount(position, count[failed], len(times))
    at_risk = count.sum() - _total_before(time, count, times)
    if entry.any():  # a unit is at risk just after its entry, or at it if it fails there
        joins = np.where(failed & (entry == time), np.nextafter(entry, -1), entry)
        at_risk -= count.sum() - _total_before(joins, count, times)
    return times, at_risk, failures, np.cumprod(1 - failures / at_risk)
