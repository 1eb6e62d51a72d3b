"""Loss functions, and the three basic ones, from which the methods make all others.

The estimate under a basic loss comes from the expectation of exp(linear g + logarithmic log g).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxlife.numerics.arrays import Array, HostArray, library_of

AnyArray = TypeVar("AnyArray", HostArray, Array)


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


class Question(NamedTuple):
    kind: str  # "estimate", "variance", "quantile", "distance" or "mle"
    argument: Any = None  # a basic loss, a share or a value
    of_log: bool = False


@dataclass(frozen=True)
class Expectations:
    """Of one posterior, or as arrays of a batch."""

    answer: Callable[[Question], Any]
    of_log: bool = False

    def _ask(self, kind: str, argument: Any = None) -> Any:
        return self.answer(Question(kind, argument, self.of_log))

    def under(self, loss: BasicLoss) -> Any:
        return self._ask("estimate", loss)

    def mean(self) -> Any:
        return self.under(SQUARED_ERROR)

    def variance(self) -> Any:
        return self._ask("variance")

    def moment(self, power: float) -> Any:
        return self.mean() if power == 1 else self.under(Entropy(-power)) ** power

    def mgf(self, s: float) -> Any:
        return np.exp(s * self.under(Linex(-s)))

    def quantile(self, share: float) -> Any:
        return self._ask("quantile", share) if 0 < share < 1 else np.inf * (1 if share > 0 else -1)

    def distance(self, value: Any) -> Any:
        return self._ask("distance", value)

    @property
    def log(self) -> "Expectations":
        return Expectations(self.answer, of_log=True)

    def with_mle(self, weight: float) -> "Expectations":
        """Of the mixture that has this weight on the MLE, and the rest on the posterior."""

        def answer(question: Question) -> Any:
            (kind, argument, of_log), rest = question, 1 - weight
            own, mle = Expectations(self.answer, of_log), self.answer(Question("mle"))
            mle = np.log(mle) if of_log and kind != "mle" else mle
            if kind == "mle":
                return mle
            if kind == "variance":
                return rest * (own.variance() + weight * (own.mean() - mle) ** 2)
            if kind == "distance":
                return weight * np.abs(mle - argument) + rest * own.distance(argument)
            if kind == "quantile":
                shares = ((argument - weight) / rest, argument / rest) if rest else (0, 1)
                return np.clip(mle, *map(own.quantile, shares))
            if argument == SQUARED_ERROR:
                return weight * mle + rest * own.mean()
            parts = (
                np.log(weight) + log_tilt(argument, mle),
                np.log(rest) + log_tilt(argument, own.under(argument)),
            )
            return from_log_expectation(argument, np.logaddexp(*parts))

        return Expectations(answer) if weight else self


def tried(loss: Loss) -> tuple[list[Question], float]:
    """What its estimate asks, and its value for made-up answers, by which a checkpoint knows a user's loss."""
    asked: list[Question] = []

    def answer(question: Question) -> Any:
        asked.append(question)
        return np.float64(1 + 1 / len(asked))

    with np.errstate(all="ignore"):
        return asked, float(loss.estimate(Expectations(answer)))
