"""Evenly spread points of a standard normal distribution."""

import functools
from statistics import NormalDist

import numpy as np

from jaxlife.numerics.arrays import HostArray

_ITERATIONS = 60  # each more than halves the error, so these exhaust a float64


def _golden_ratio(dimension: int) -> float:
    """The root of x^(d + 1) = x + 1, whose powers make the most even additive sequence (Roberts, 2018)."""
    root = 2.0
    for _ in range(_ITERATIONS):
        root = (1 + root) ** (1 / (dimension + 1))
    return root


@functools.cache
def normal_points(pairs: int, dimension: int) -> HostArray:
    """Shape (2 pairs, dimension): mirrored, and with exactly the right mean and covariance."""
    steps = _golden_ratio(dimension) ** -np.arange(1.0, dimension + 1)
    ranks = np.argsort(np.argsort(np.outer(np.arange(1, pairs + 1), steps) % 1, axis=0), axis=0)
    shares = (ranks + 0.5) / pairs
    shares[:, 0] /= 2  # the mirror images fill the other half
    half = np.vectorize(NormalDist().inv_cdf)(shares)
    points = np.vstack([half, -half])
    return np.linalg.solve(np.linalg.cholesky(points.T @ points / len(points)), points.T).T
