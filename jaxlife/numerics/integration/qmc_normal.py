"""Quasi-Monte Carlo points of a standard normal distribution, for importance sampling without random error.

They come from the additive sequence k alpha mod 1, with alpha the inverse powers of a generalised golden ratio
(Roberts, 2018). Each coordinate is replaced by the normal score of its rank.
"""

import functools
from statistics import NormalDist

import numpy as np

from jaxlife.numerics.arrays import HostArray

_ITERATIONS = 60  # each more than halves the error, so these exhaust a float64


def _golden_ratio(dimension: int) -> float:
    """Return the root of x^(d + 1) = x + 1, whose powers make the most even additive sequence in d dimensions."""
    root = 2.0
    for _ in range(_ITERATIONS):
        root = (1 + root) ** (1 / (dimension + 1))
    return root


def even_points(count: int, dimension: int) -> HostArray:
    """Return points of shape (count, dimension) in the unit cube, of which any run fills it evenly."""
    steps = _golden_ratio(dimension) ** -np.arange(1.0, dimension + 1)
    return np.outer(np.arange(1, count + 1), steps) % 1


@functools.cache
def normal_points(pairs: int, dimension: int) -> HostArray:
    """Return points of shape (2 pairs, dimension), whose mean is exactly 0 and whose covariance is the identity.

    The second half are the negatives of the first. The array is cached, and must not be changed.
    """
    ranks = np.argsort(np.argsort(even_points(pairs, dimension), axis=0), axis=0)
    shares = (ranks + 0.5) / pairs
    shares[:, 0] /= 2  # the mirror images fill the other half
    half = np.vectorize(NormalDist().inv_cdf)(shares)
    points = np.vstack([half, -half])
    return np.linalg.solve(np.linalg.cholesky(points.T @ points / len(points)), points.T).T
