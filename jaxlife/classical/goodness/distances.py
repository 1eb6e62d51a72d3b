"""Tests of fit by the distance between a fitted cdf and the Kaplan-Meier estimate.

For complete data they are the usual Kolmogorov-Smirnov, Anderson-Darling and Cramer-von Mises statistics. With right
censoring the supremum and the integrals stop at the last time observed (Koziol and Green's form). The estimate is a
step function, so each integral is a sum of closed forms over its steps.
"""

import math

import numpy as np

from jaxlife.classical.goodness.rounding import tied_failures
from jaxlife.lifetimes.data import Data, is_right_censored
from jaxlife.lifetimes.kaplan_meier import product_limit
from jaxlife.lifetimes.law.evaluate import evaluate_on_host
from jaxlife.lifetimes.model.censored_family import CensoredFamily
from jaxlife.numerics.arrays import HostArray, in_float64

TESTS = ("Kolmogorov-Smirnov", "Anderson-Darling", "Cramer-von Mises")
# A failure counts as lying on an end of the fitted support if fewer units than this are expected beyond it.
_ON_EDGE = 1e-5
_LEAST_ASYMPTOTIC = 100  # the sample size from which R uses Kolmogorov's limit
# Below this p-value, the chance of crossing the band on both sides is lost in rounding, so the two sides simply add.
_ONE_SIDE_ONLY = 1e-4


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


def _exact_ks_cdf(distance: float, n: int) -> float:
    """Return P(D < distance) for n observations, by Durbin's matrix as Marsaglia, Tsang and Wang (2003) set it out.

    SciPy has this in `scipy.stats`, which takes longer to import than a comparison takes to run.
    """
    k = math.floor(n * distance) + 1
    size, excess = 2 * k - 1, k - n * distance
    steps = np.subtract.outer(np.arange(size), np.arange(size)) + 1
    matrix, powers = (steps >= 0).astype(float), excess ** np.arange(1, size + 1)
    matrix[:, 0] -= powers
    matrix[-1] -= powers[::-1]
    matrix[-1, 0] += max(2 * excess - 1, 0) ** size
    matrix /= np.cumprod([1.0, *range(1, size + 1)])[steps.clip(0)]
    return np.linalg.matrix_power(matrix, n)[k - 1, k - 1] * math.factorial(n) / float(n) ** n


def classical_ks_p(distance: float, data: Data) -> float:
    """Return the p-value of a complete sample's Kolmogorov-Smirnov distance, as R's `ks.test` and papers print it.

    It is exact for fewer than 100 times without ties, and otherwise comes from Kolmogorov's limit. It takes the
    parameters as known, so it is too large when they were fitted to the same data.
    """
    from scipy.special import kolmogorov, smirnov

    if data.n >= _LEAST_ASYMPTOTIC or tied_failures(data) or math.isnan(distance):
        return float(kolmogorov(math.sqrt(data.n) * distance))
    either_side = 2 * float(smirnov(data.n, distance))
    return either_side if either_side < _ONE_SIDE_ONLY else min(1 - _exact_ks_cdf(distance, data.n), 1.0)


@in_float64
def corrected_distances(model: CensoredFamily, data: Data, estimate: HostArray) -> tuple[float, float]:
    """Return Chen and Balakrishnan's W* and A* of a complete sample, as R's AdequacyModel computes them.

    The normal scores of the fitted cdf are standardised by their own mean and sd, and then tested for normality.
    """
    from scipy.special import log_ndtr, ndtri_exp

    (times, heights), n = _steps(data), data.n
    logcdf, logsf = (
        evaluate_on_host(model.law, function, times[1:-1], model.params(estimate))
        for function in ("logcdf", "logsf")
    )
    scores, shares = np.where(logcdf < logsf, ndtri_exp(logcdf), -ndtri_exp(logsf)), np.diff(heights)
    if len(scores) == 1 or not np.isfinite(scores).all():
        return math.nan, math.nan
    centred = scores - shares @ scores
    standard = np.concatenate([[-np.inf], centred / np.sqrt(shares @ centred**2 * n / (n - 1)), [np.inf]])
    _, ad, cvm = _distances(n, heights, np.exp(log_ndtr(standard)), log_ndtr(standard), log_ndtr(-standard))
    return cvm * (1 + 0.5 / n), ad * (1 + 0.75 / n + 2.25 / n**2)
