"""Tests of fit by the distance between a fitted cdf and the Kaplan-Meier estimate.

For complete data they are the usual Kolmogorov-Smirnov, Anderson-Darling and Cramer-von Mises statistics. With right
censoring the supremum and the integrals stop at the last time observed (Koziol and Green's form). The estimate is a
step function, so each integral is a sum of closed forms over its steps.
"""

import math

import numpy as np

from jaxlife.lifetimes.data import Data, is_right_censored
from jaxlife.lifetimes.kaplan_meier import product_limit
from jaxlife.lifetimes.law.evaluate import evaluate_on_host
from jaxlife.lifetimes.model.censored_family import CensoredFamily
from jaxlife.numerics.arrays import HostArray

TESTS = ("Kolmogorov-Smirnov", "Anderson-Darling", "Cramer-von Mises")
# A failure counts as lying on an end of the fitted support if fewer units than this are expected beyond it.
_ON_EDGE = 1e-5


def has_distances(data: Data) -> bool:
    """Return whether these tests apply: all rows must be exact or right-censored, with no truncation."""
    return is_right_censored(data) and not data.entry.any()


def _steps(data: Data) -> tuple[HostArray, HostArray]:
    """Return the k + 1 times that bound the k steps of the Kaplan-Meier cdf, and its height on each step."""
    times, *_, survival = product_limit(data.lower, data.lower == data.upper, data.count, data.entry)
    heights = np.append(0.0, 1 - survival)
    end = np.inf if heights[-1] == 1 else data.lower[data.count > 0].max()
    return np.concatenate([[0.0], times, [end]]), heights


def _distances(
    n: int, heights: HostArray, u: HostArray, logcdf: HostArray, logsf: HostArray
) -> tuple[float, ...]:
    """Return the three statistics of one sample of n units, from the `heights` of its empirical cdf's steps.

    `u`, `logcdf` and `logsf` are the fitted F, log F and log S at the times that bound those steps.
    """
    below, above = u[:-1] - heights, u[1:] - heights
    lower = np.where(heights > 0, heights**2 * np.diff(logcdf), 0.0)
    upper = np.where(heights < 1, (1 - heights) ** 2 * np.diff(logsf), 0.0)
    ks = max(np.abs(below).max(), np.abs(above).max())
    return ks, n * (np.sum(lower - upper) - u[-1]), n * np.sum(above**3 - below**3) / 3


def _off_the_edge(logs: HostArray, n: int) -> HostArray:
    """Replace log F or log S by log(1 / 2n) at a failure that lies on an end of the fitted support.

    Such a failure would make the Anderson-Darling statistic infinite, so it counts as half a unit inside.
    """
    is_on_edge = np.pad(logs[1:-1] < np.log(_ON_EDGE / n), 1)
    return np.where(is_on_edge, -np.log(2 * n), logs)


def distances(model: CensoredFamily, samples: list[Data], estimates: HostArray) -> HostArray:
    """Return the statistics of `TESTS` for each data set at its own row of `estimates`, with shape (samples, 3)."""
    edges, heights = zip(*map(_steps, samples), strict=True)
    sizes = [len(part) for part in edges]
    params = model.params(estimates[0] if len(samples) == 1 else np.repeat(estimates, sizes, axis=0))
    logcdf, logsf = (
        np.split(evaluate_on_host(model.law, function, np.concatenate(edges), params), np.cumsum(sizes)[:-1])
        for function in ("logcdf", "logsf")
    )
    shares = [np.exp(logs) for logs in logcdf]
    if model.law.ends is not None:
        logcdf, logsf = (
            [_off_the_edge(logs, data.n) for logs, data in zip(each, samples, strict=True)]
            for each in (logcdf, logsf)
        )
    return np.array(
        [
            _distances(data.n, *rest)
            for data, *rest in zip(samples, heights, shares, logcdf, logsf, strict=True)
        ]
    )


def classical_ks_p(distance: float, n: int) -> float:
    """Return the p-value of a Kolmogorov-Smirnov distance from Kolmogorov's limit, as papers print it.

    It takes the parameters as known, so it is too large when they were fitted to the same data.
    """
    from scipy.special import kolmogorov

    return float(kolmogorov(math.sqrt(n) * distance))
