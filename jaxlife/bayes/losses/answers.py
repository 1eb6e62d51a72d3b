"""The answers that every Bayes method gives: estimates under the basic losses, with the doubt in each.

All other losses are computed from these, so a method needs to know only the basic three.
"""

from typing import NamedTuple

import numpy as np

from jaxlife.bayes.losses.basic import BasicLoss, Entropy, SquaredError, from_log_expectation, log_tilt
from jaxlife.numerics.arrays import HostArray

_NO_WEIGHT = 1e-15  # a weight below this, of a total of 1, is lost in rounding
# If the logs of the tilts span less than this, a tilt times any weight that matters stays within the floats.
_WIDEST_TILT = 300.0


def weighted_estimate(loss: BasicLoss, weight: HostArray, values: HostArray) -> tuple[HostArray, HostArray]:
    """Return the estimate under a basic loss from weighted values on the last axis, and each value's contribution.

    The weights sum to 1. The contributions are not negative, and only their proportions have a meaning.
    """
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
    # Over a wider span, the largest tilt may be where there is no weight, and scaling by it would make all the other
    # terms underflow. So the weights are added in logs first.
    if np.any(top - terms.min(axis=-1) > _WIDEST_TILT):
        terms = terms + np.log(weight)
        weight, top = np.ones(1), terms.max(axis=-1)
    terms -= top[..., None]
    np.exp(terms, out=terms)
    terms *= weight
    return from_log_expectation(loss, top + np.log(terms.sum(axis=-1))), terms


class Answers(NamedTuple):
    """A Bayes method's estimates for a batch, of each target under each basic loss."""

    estimate: HostArray  # (samples, targets, losses)
    sd: HostArray  # (samples, targets)
    # Shaped like `estimate`: the method's own measure of trouble, scaled so that above 1 the estimate is unreliable.
    doubt: HostArray
    # (samples, dimension, 2): the range of each unconstrained coordinate that was explored; NaN for an expansion.
    span: HostArray

    @staticmethod
    def blank(samples: int, dimension: int, targets: int, losses: int) -> "Answers":
        """Return answers of these sizes with NaN for every number, and infinite doubt."""
        shape = samples, targets, losses
        span = no_span(np.empty((samples, dimension)))
        return Answers(np.full(shape, np.nan), np.full(shape[:2], np.nan), np.full(shape, np.inf), span)


def no_span(points: HostArray) -> HostArray:
    """Return the span, all NaN, of an expansion about points of shape (samples, dimension)."""
    return np.full((*points.shape, 2), np.nan)
