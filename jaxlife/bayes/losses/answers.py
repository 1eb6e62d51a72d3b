"""The answers that every Bayes method gives: estimates under the basic losses, with the doubt in each.

All other losses are computed from these, so a method needs to know only the basic three.
"""

from typing import NamedTuple

import numpy as np

from jaxlife.bayes.losses.basic import BasicLoss, Entropy, SquaredError, from_log_expectation, log_tilt
from jaxlife.numerics.arrays import HostArray

_NO_WEIGHT = 1e-15  # a weight below this, of a total of 1, is lost in rounding
_WIDEST_TILT = (
    300.0  # in logs: within this range, a tilt times any weight that matters stays within the floats
)


def weighted_estimate(loss: BasicLoss, weight: HostArray, values: HostArray) -> tuple[HostArray, HostArray]:
    """The estimate from weighted values on the last axis, and how much each one contributes to it."""
    if not np.isfinite(values).all() or (isinstance(loss, Entropy) and values.min() <= 0):
        # A stray node of no weight does not make the target infinite, or negative.
        stray = (weight < _NO_WEIGHT) & ~(
            np.isfinite(values) & ((values > 0) | (not isinstance(loss, Entropy)))
        )
        weight, values = np.where(stray, 0.0, weight), np.where(stray, 1.0, values)
    if isinstance(loss, SquaredError):
        terms = weight * values
        return terms.sum(axis=-1), np.abs(terms)
    terms = log_tilt(loss, values)
    top = terms.max(axis=-1)
    # Then the largest tilt may be where there is no weight.
    if np.any(top - terms.min(axis=-1) > _WIDEST_TILT):
        terms = terms + np.log(weight)
        weight, top = np.ones(1), terms.max(axis=-1)
    terms -= top[..., None]
    np.exp(terms, out=terms)
    terms *= weight
    return from_log_expectation(loss, top + np.log(terms.sum(axis=-1))), terms


class Answers(NamedTuple):
    """What a Bayes method gives for a batch."""

    estimate: HostArray  # (samples, targets, losses)
    sd: HostArray  # (samples, targets)
    doubt: HostArray  # like `estimate`: the method's own measure of trouble, which is 1 at its limit
    # (samples, dimension, 2): the range of each coordinate that it went over; NaN for an expansion
    span: HostArray

    @staticmethod
    def blank(samples: int, dimension: int, targets: int, losses: int) -> "Answers":
        shape = samples, targets, losses
        span = no_span(np.empty((samples, dimension)))
        return Answers(np.full(shape, np.nan), np.full(shape[:2], np.nan), np.full(shape, np.inf), span)


def no_span(points: HostArray) -> HostArray:
    """For an expansion about points of shape (samples, dimension)."""
    return np.full((*points.shape, 2), np.nan)
