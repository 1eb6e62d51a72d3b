"""The base of all loss functions, and the three basic losses from which the others are made.

For a target g, the estimate under each basic loss follows from the expectation of one *tilt*,

    E[exp(linear g + logarithmic log g)].

The pair (linear, logarithmic) is (0, 1) for squared error, (-h, 0) for LINEX and (0, -w) for general entropy. A method
therefore needs only one way to compute expectations. Any other loss asks for what it needs through `Expectations`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from jaxlife.numerics.arrays import Array, HostArray, library_of

AnyArray = TypeVar("AnyArray", HostArray, Array)


class Loss:
    """The base class of all losses. For a loss of your own, write its Bayes estimate from posterior expectations.

    The argument `g` of its methods stands for the posterior of the target. It has `mean()`, `variance()`, `moment(p)`
    for E[g^p], `mgf(s)` for E[exp(s g)], `quantile(p)`, and `distance(d)` for the mean of abs(g - d). `g.log` has the
    same methods for the logarithm of the target. In a study their results are arrays, so compute with NumPy.

    Example:
        >>> import jaxlife as jl
        >>> class KLoss(jl.Loss):
        ...     def estimate(self, g):
        ...         return (g.mean() / g.moment(-1)) ** 0.5
        >>> str(KLoss())
        'KLoss()'
    """

    def estimate(self, g: "Expectations") -> Any:
        """Return the Bayes estimate, from the posterior expectations that `g` offers.

        Args:
            g: The posterior of the target, as the class describes it.
        """
        raise NotImplementedError(f"{type(self).__name__} must define estimate(self, g).")

    def risk(self, g: "Expectations", estimate: Any) -> Any:
        """Return the posterior expected loss of the Bayes estimate. Only `Posterior.risk` needs this method.

        Args:
            g: The posterior of the target, as the class describes it.
            estimate: The Bayes estimate.
        """
        raise NotImplementedError(f"{type(self).__name__} does not define risk(self, g, estimate).")

    def evaluate(self, estimate: Any, truth: Any) -> Any:
        """Return the loss of estimates if the truth is known. The measure "risk" of a study is the mean of this loss.

        Args:
            estimate: One estimate, or an array of them.
            truth: The true value of the target.

        Example:
            >>> import jaxlife as jl
            >>> float(jl.SquaredError().evaluate(3.0, 1.0))
            4.0
        """
        raise NotImplementedError(f"{type(self).__name__} does not define evaluate(self, estimate, truth).")

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in vars(self).items())})"
        )


@dataclass(frozen=True)
class SquaredError(Loss):
    """The squared error loss, (d - g)^2, of an estimate d of the target g. The Bayes estimate is the posterior mean.

    Example:
        >>> import jaxlife as jl
        >>> from numpyro.distributions import Gamma
        >>> posterior = jl.posterior(jl.families.exponential, [1, 2, 4], {"rate": Gamma(2, 3)}, method="quadrature")
        >>> round(posterior.estimate("rate", loss=jl.SquaredError()), 3)
        0.5
    """

    def estimate(self, g: "Expectations") -> Any:
        return g.under(self)

    def risk(self, g: "Expectations", estimate: Any) -> Any:
        return g.variance()

    def evaluate(self, estimate: Any, truth: Any) -> Any:
        return (estimate - truth) ** 2

    def __str__(self) -> str:
        return "squared error"


def _nonzero(name: str, value: float, limit: str) -> float:
    if not math.isfinite(value) or value == 0:
        raise ValueError(f"{name} must be a finite number other than 0{limit}, not {value!r}.")
    return float(value)


@dataclass(frozen=True)
class Linex(Loss):
    """The linear-exponential (LINEX) loss. The Bayes estimate of a target g is -log E[exp(-h g)] / h.

    Args:
        h: The shape of the loss, which is not 0. If it is positive, overestimating costs more than underestimating.

    Example:
        >>> import jaxlife as jl
        >>> from numpyro.distributions import Gamma
        >>> posterior = jl.posterior(jl.families.exponential, [1, 2, 4], {"rate": Gamma(2, 3)}, method="quadrature")
        >>> round(posterior.estimate("rate", loss=jl.Linex(2)), 3)
        0.456
    """

    h: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "h", _nonzero("h", self.h, " (which is SquaredError())"))

    def estimate(self, g: "Expectations") -> Any:
        return g.under(self)

    def risk(self, g: "Expectations", estimate: Any) -> Any:
        return self.h * (g.mean() - estimate)

    def evaluate(self, estimate: Any, truth: Any) -> Any:
        return np.expm1(self.h * (estimate - truth)) - self.h * (estimate - truth)

    def __str__(self) -> str:
        return f"LINEX({self.h:g})"


@dataclass(frozen=True)
class Entropy(Loss):
    """The general entropy loss, for a positive target g. The Bayes estimate is E[g^-w]^(-1/w).

    Args:
        w: The shape of the loss, which is not 0. If it is positive, overestimating costs more than underestimating.

    Example:
        >>> import jaxlife as jl
        >>> from numpyro.distributions import Gamma
        >>> posterior = jl.posterior(jl.families.exponential, [1, 2, 4], {"rate": Gamma(2, 3)}, method="quadrature")
        >>> round(posterior.estimate("rate", loss=jl.Entropy(1)), 3)
        0.4
    """

    w: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "w", _nonzero("w", self.w, ""))

    def estimate(self, g: "Expectations") -> Any:
        return g.under(self)

    def risk(self, g: "Expectations", estimate: Any) -> Any:
        return self.w * (g.log.mean() - np.log(estimate))

    def evaluate(self, estimate: Any, truth: Any) -> Any:
        return Linex(self.w).evaluate(np.log(estimate), np.log(truth))

    def __str__(self) -> str:
        return f"entropy({self.w:g})"


BasicLoss = SquaredError | Linex | Entropy
Losses = tuple[BasicLoss, ...]
SQUARED_ERROR = SquaredError()


def as_loss(loss: object) -> Loss:
    """Return the argument, or raise a `TypeError` if it is not a `Loss`."""
    if not isinstance(loss, Loss):
        raise TypeError(
            f"A loss must be an object such as SquaredError(), Linex(h) or Entropy(w), not {loss!r}."
        )
    return loss


def tilt(loss: BasicLoss) -> tuple[float, float]:
    """Return (linear, logarithmic) such that the loss needs E[exp(linear g + logarithmic log g)]. One of them is 0."""
    if isinstance(loss, Linex):
        return -loss.h, 0.0
    return 0.0, -loss.w if isinstance(loss, Entropy) else 1.0


def log_tilt(loss: BasicLoss, values: AnyArray) -> AnyArray:
    """Return linear g + logarithmic log g for this loss, at these values of the target g."""
    linear, logarithmic = tilt(loss)
    return linear * values if linear else logarithmic * library_of(values).log(values)


def from_log_expectation(loss: BasicLoss, log_expectation: AnyArray) -> AnyArray:
    """Return the estimate under this loss, from the log of the posterior expectation of its tilt."""
    linear, logarithmic = tilt(loss)
    return (
        log_expectation / linear if linear else library_of(log_expectation).exp(log_expectation / logarithmic)
    )


class Question(NamedTuple):
    """One number that a loss needs about a target: usually a feature of its posterior, or else its MLE."""

    kind: str  # "estimate", "variance", "quantile", "distance" or "mle"
    argument: Any = None  # the basic loss of an estimate, a quantile's probability or a distance's origin
    of_log: bool = False  # whether it is about the log of the target


@dataclass(frozen=True)
class Expectations:
    """The posterior of a target g, as a loss sees it.

    Each method puts a `Question` to `answer`, which returns a number for a single posterior, or an array in a study.
    """

    answer: Callable[[Question], Any]
    of_log: bool = False

    def _ask(self, kind: str, argument: Any = None) -> Any:
        return self.answer(Question(kind, argument, self.of_log))

    def under(self, loss: BasicLoss) -> Any:
        """Return the estimate under a basic loss."""
        return self._ask("estimate", loss)

    def mean(self) -> Any:
        """Return the posterior mean, E[g]."""
        return self.under(SQUARED_ERROR)

    def variance(self) -> Any:
        """Return the posterior variance of g."""
        return self._ask("variance")

    def moment(self, power: float) -> Any:
        """Return E[g^power]. Any power but 1 needs a positive target."""
        return self.mean() if power == 1 else self.under(Entropy(-power)) ** power

    def mgf(self, s: float) -> Any:
        """Return the moment generating function, E[exp(s g)]."""
        return np.exp(s * self.under(Linex(-s)))

    def quantile(self, share: float) -> Any:
        """Return the quantile at this probability. It is -inf for 0 or less, and inf for 1 or more."""
        return self._ask("quantile", share) if 0 < share < 1 else np.inf * (1 if share > 0 else -1)

    def distance(self, value: Any) -> Any:
        """Return the expected absolute difference between g and this value."""
        return self._ask("distance", value)

    @property
    def log(self) -> "Expectations":
        """The same expectations for log g."""
        return Expectations(self.answer, of_log=True)

    def with_mle(self, weight: float) -> "Expectations":
        """Return the expectations of the mixture that has this weight on the MLE, and the rest on the posterior.

        The estimate under a balanced loss is the ordinary estimate under this mixture.
        """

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
    """Run a loss's `estimate` on made-up answers, and return the questions that it asked and the value that it gave.

    A study learns from the questions what it must compute. A checkpoint recognises a user's loss by the value.
    """
    asked: list[Question] = []

    def answer(question: Question) -> Any:
        asked.append(question)
        return np.float64(1 + 1 / len(asked))

    with np.errstate(all="ignore"):
        return asked, float(loss.estimate(Expectations(answer)))
