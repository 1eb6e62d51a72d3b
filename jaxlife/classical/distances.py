"""Distances between a fitted cdf and the Kaplan-Meier estimate.

For complete data they are the usual statistics. With right censoring the supremum and the integrals
stop at the last time observed (Koziol and Green's form).
"""

import math

import numpy as np

from jaxlife.lifetimes.data import Data, is_right_censored
from jaxlife.lifetimes.kaplan_meier import product_limit
from jaxlife.lifetimes.law.evaluate import evaluate_on_host
from jaxlife.lifetimes.model.censored_family import CensoredFamily
from jaxlife.numerics.arrays import HostArray

TESTS = ("Kolmogorov-Smirnov", "Anderson-Darling", "Cramer-von Mises")
_ON_EDGE = 1e-5  # the units expected beyond a failure


def has_distances(data: Data) -> bool:
    return is_right_censored(data) and not data.entry.any()


def _steps(data: Data) -> tuple[HostArray, HostArray]:
    """The ends of the steps of the empirical cdf, and its height on each."""
    times, *_, survival = product_limit(data.lower, data.lower == data.upper, data.count, data.entry)
    heights = np.append(0.0, 1 - survival)
    end = np.inf if heights[-1] == 1 else data.lower[data.count > 0].max()
    return np.concatenate([[0.0], times, [end]]), heights


def _distances(
    n: int, heights: HostArray, u: HostArray, logcdf: HostArray, logsf: HostArray
) -> tuple[float, ...]:
    below, above = u[:-1] - heights, u[1:] - heights
    lower = np.where(heights > 0, heights**2 * np.diff(logcdf), 0.0)
    upper = np.where(heights < 1, (1 - heights) ** 2 * np.diff(logsf), 0.0)
    ks = max(np.abs(below).max(), np.abs(above).max())
    return ks, n * (np.sum(lower - upper) - u[-1]), n * np.sum(above**3 - below**3) / 3


def _off_the_edge(logs: HostArray, n: int) -> HostArray:
    """A failure on the fitted edge would make Anderson and Darling's distance infinite. It counts as half a unit in."""
    is_on_edge = np.pad(logs[1:-1] < np.log(_ON_EDGE / n), 1)
    return np.where(is_on_edge, -np.log(2 * n), logs)


def distances(model: CensoredFamily, samples: list[Data], estimates: HostArray) -> HostArray:
    """The three statistics for each data set at its own estimates, shape (samples, 3)."""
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
    """Kolmogorov's limit, which papers print. It takes the parameters as known, so it is too large."""
    from scipy.special import kolmogorov

    return float(kolmogorov(math.sqrt(n) * distance))
