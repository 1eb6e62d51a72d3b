"""Loss functions, and the three basic ones, from which the methods make all others.

The estimate under a basic loss comes from the expectation of exp(linear g + logarithmic log g).
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from jaxlife.numerics.arrays import Array, HostArray, library_of

if TYPE_CHECKING:
    from jaxlife.bayes.losses.expectations import Expectations

AnyArray = TypeVar("AnyArray", HostArray, Array)

_NO_WEIGHT = 1e-15  # of a total of 1: it is lost in rounding
_WIDEST_TILT = 300.0  # in logs: within it, a tilt times any weight that matters stays in the floats


class Loss:
    """The base of all losses. Write its estimate, and perhaps its risk, from a few posterior expectations.

    Their argument stands for the posterior of the target g. It has `mean()`, `variance()`, `moment(p)` = E[g^p],
    `mgf(s)` = E[exp(s g)], `quantile(p)`, `distance(d)` = E|g - d|, and `log`: the same for log g. In a study
    these are arrays, so use NumPy.

    Example:
        >>> import jaxlife as jl
        >>> class KLoss(jl.Loss):
        ...     def estimate(self, g):
        ...         return (g.mean() / g.moment(-1)) ** 0.5
        >>> str(KLoss())
        'KLoss()'
    """

    def estimate(self, g: "Expectations") -> Any:
        raise NotImplementedError(f"{type(self).__name__} must define estimate(self, g).")

    def risk(self, g: "Expectations", estimate: Any) -> Any:
        """The expected loss of the estimate."""
        raise NotImplementedError(f"{type(self).__name__} does not define risk(self, g, estimate).")

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in vars(self).items())})"
        )


@dataclass(frozen=True)
class SquaredError(Loss):
    """The estimate is the posterior mean."""

    def estimate(self, g: "Expectations") -> Any:
        return g.under(self)

    def risk(self, g: "Expectations", estimate: Any) -> Any:
        return g.variance()

    def __str__(self) -> str:
        return "squared error"


def _nonzero(name: str, value: float, limit: str) -> float:
    if not math.isfinite(value) or value == 0:
        raise ValueError(f"{name} must be a finite number other than 0{limit}, not {value!r}.")
    return float(value)


@dataclass(frozen=True)
class Linex(Loss):
    """The estimate is -log E[exp(-h g)] / h. With h > 0, overestimating costs more."""

    h: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "h", _nonzero("h", self.h, " (which is SquaredError())"))

    def estimate(self, g: "Expectations") -> Any:
        return g.under(self)

    def risk(self, g: "Expectations", estimate: Any) -> Any:
        return self.h * (g.mean() - estimate)

    def __str__(self) -> str:
        return f"LINEX({self.h:g})"


@dataclass(frozen=True)
class Entropy(Loss):
    """General entropy loss, for positive targets: the estimate is E[g^-w]^(-1/w)."""

    w: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "w", _nonzero("w", self.w, ""))

    def estimate(self, g: "Expectations") -> Any:
        return g.under(self)

    def risk(self, g: "Expectations", estimate: Any) -> Any:
        return self.w * (g.log.mean() - np.log(estimate))

    def __str__(self) -> str:
        return f"entropy({self.w:g})"


BasicLoss = SquaredError | Linex | Entropy
Losses = tuple[BasicLoss, ...]
SQUARED_ERROR = SquaredError()


def as_loss(loss: object) -> Loss:
    if not isinstance(loss, Loss):
        raise TypeError(f"A loss is such as SquaredError(), Linex(h) or Entropy(w), not {loss!r}.")
    return loss


def tilt(loss: BasicLoss) -> tuple[float, float]:
    """(linear, logarithmic)."""
    if isinstance(loss, Linex):
        return -loss.h, 0.0
    return 0.0, -loss.w if isinstance(loss, Entropy) else 1.0


def log_tilt(loss: BasicLoss, values: AnyArray) -> AnyArray:
    linear, logarithmic = tilt(loss)
    return linear * values if linear else logarithmic * library_of(values).log(values)


def from_log_expectation(loss: BasicLoss, log_expectation: AnyArray) -> AnyArray:
    linear, logarithmic = tilt(loss)
    return (
        log_expectation / linear if linear else library_of(log_expectation).exp(log_expectation / logarithmic)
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
