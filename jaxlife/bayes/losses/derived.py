"""Losses whose Bayes estimates are formulas in a few posterior expectations or quantiles.

Each is written in terms of the basic losses or the quantiles of `Expectations`, so no method needs code of its own for
them. Below, g is the target and d its estimate.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxlife.bayes.losses.basic import Entropy, Expectations, Loss, as_loss


@dataclass(frozen=True)
class Precautionary(Loss):
    """The precautionary loss (d - g)^2 / d. The estimate is the root of E[g^2]."""

    def estimate(self, g: Expectations) -> Any:
        return g.under(Entropy(-2))

    def risk(self, g: Expectations, estimate: Any) -> Any:
        return 2 * (estimate - g.mean())

    def __str__(self) -> str:
        return "precautionary"


@dataclass(frozen=True)
class Quadratic(Loss):
    """The quadratic loss (d - g)^2 / g^2. The estimate is E[1/g] / E[1/g^2]."""

    def estimate(self, g: Expectations) -> Any:
        second = g.under(Entropy(2))
        return second * (second / g.under(Entropy(1)))

    def risk(self, g: Expectations, estimate: Any) -> Any:
        return 1 - estimate * g.moment(-1)

    def __str__(self) -> str:
        return "quadratic"


@dataclass(frozen=True)
class WeightedSquared(Loss):
    """The weighted squared error (d - g)^2 / g. The estimate is 1 / E[1/g]."""

    def estimate(self, g: Expectations) -> Any:
        return g.under(Entropy(1))

    def risk(self, g: Expectations, estimate: Any) -> Any:
        return g.mean() - estimate

    def __str__(self) -> str:
        return "weighted squared"


@dataclass(frozen=True)
class DeGroot(Loss):
    """DeGroot's loss (d - g)^2 / d^2. The estimate is E[g^2] / E[g]."""

    def estimate(self, g: Expectations) -> Any:
        root = g.under(Entropy(-2))
        return root * (root / g.mean())

    def risk(self, g: Expectations, estimate: Any) -> Any:
        return 1 - g.mean() / estimate

    def __str__(self) -> str:
        return "DeGroot"


@dataclass(frozen=True)
class SquaredLog(Loss):
    """The squared log error log(d / g)^2. The estimate is exp E[log g]."""

    def estimate(self, g: Expectations) -> Any:
        return np.exp(g.log.mean())

    def risk(self, g: Expectations, estimate: Any) -> Any:
        return g.log.variance()

    def __str__(self) -> str:
        return "squared log"


@dataclass(frozen=True)
class Absolute(Loss):
    """The absolute error abs(d - g). The estimate is the median, which Lindley and Tierney-Kadane do not give."""

    def estimate(self, g: Expectations) -> Any:
        return g.quantile(0.5)

    def risk(self, g: Expectations, estimate: Any) -> Any:
        return g.distance(estimate)

    def __str__(self) -> str:
        return "absolute"


@dataclass(frozen=True)
class Balanced(Loss):
    """The balanced form of another loss L: weight L(d, MLE) + (1 - weight) L(d, g)."""

    loss: Loss
    weight: float

    def __post_init__(self) -> None:
        as_loss(self.loss)
        if isinstance(self.weight, str) or not 0 <= self.weight <= 1:
            raise ValueError(f"The weight of the MLE must lie between 0 and 1, not {self.weight!r}.")
        object.__setattr__(self, "weight", float(self.weight))

    def estimate(self, g: Expectations) -> Any:
        return self.loss.estimate(g.with_mle(self.weight))

    def risk(self, g: Expectations, estimate: Any) -> Any:
        return self.loss.risk(g.with_mle(self.weight), estimate)

    def __str__(self) -> str:
        return f"balanced({self.loss}, {self.weight:g})"
