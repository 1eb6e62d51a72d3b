"""Losses whose Bayes estimates are formulas in a few posterior expectations or quantiles.

Each is written in terms of the basic losses or the quantiles of `Expectations`, so no method needs code of its own for
them. Below, g is the target and d its estimate.
"""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxlife.bayes.losses.basic import Entropy, Expectations, Linex, Loss, SquaredError, as_loss


@dataclass(frozen=True)
class Precautionary(Loss):
    """The precautionary loss, (d - g)^2 / d, of an estimate d of the target g.

    The Bayes estimate is the square root of E[g^2].

    Example:
        >>> import jaxlife as jl
        >>> from numpyro.distributions import Gamma
        >>> posterior = jl.posterior(jl.families.exponential, [1, 2, 4], {"rate": Gamma(2, 3)}, method="quadrature")
        >>> round(posterior.estimate("rate", loss=jl.Precautionary()), 3)
        0.548
    """

    def estimate(self, g: Expectations) -> Any:
        return g.under(Entropy(-2))

    def risk(self, g: Expectations, estimate: Any) -> Any:
        return 2 * (estimate - g.mean())

    def evaluate(self, estimate: Any, truth: Any) -> Any:
        return (estimate - truth) ** 2 / estimate

    def __str__(self) -> str:
        return "precautionary"


@dataclass(frozen=True)
class Quadratic(Loss):
    """The quadratic loss, (d - g)^2 / g^2, of an estimate d of the target g.

    The Bayes estimate is E[1/g] / E[1/g^2].

    Example:
        >>> import jaxlife as jl
        >>> from numpyro.distributions import Gamma
        >>> posterior = jl.posterior(jl.families.exponential, [1, 2, 4], {"rate": Gamma(2, 3)}, method="quadrature")
        >>> round(posterior.estimate("rate", loss=jl.Quadratic()), 3)
        0.3
    """

    def estimate(self, g: Expectations) -> Any:
        second = g.under(Entropy(2))
        return second * (second / g.under(Entropy(1)))

    def risk(self, g: Expectations, estimate: Any) -> Any:
        return 1 - estimate * g.moment(-1)

    def evaluate(self, estimate: Any, truth: Any) -> Any:
        return (estimate / truth - 1) ** 2

    def __str__(self) -> str:
        return "quadratic"


@dataclass(frozen=True)
class WeightedSquared(Loss):
    """The weighted squared error, (d - g)^2 / g, of an estimate d of the target g.

    The Bayes estimate is 1 / E[1/g].

    Example:
        >>> import jaxlife as jl
        >>> from numpyro.distributions import Gamma
        >>> posterior = jl.posterior(jl.families.exponential, [1, 2, 4], {"rate": Gamma(2, 3)}, method="quadrature")
        >>> round(posterior.estimate("rate", loss=jl.WeightedSquared()), 3)
        0.4
    """

    def estimate(self, g: Expectations) -> Any:
        return g.under(Entropy(1))

    def risk(self, g: Expectations, estimate: Any) -> Any:
        return g.mean() - estimate

    def evaluate(self, estimate: Any, truth: Any) -> Any:
        return (estimate - truth) ** 2 / truth

    def __str__(self) -> str:
        return "weighted squared"


@dataclass(frozen=True)
class DeGroot(Loss):
    """DeGroot's loss, (d - g)^2 / d^2, of an estimate d of the target g. The Bayes estimate is E[g^2] / E[g].

    Example:
        >>> import jaxlife as jl
        >>> from numpyro.distributions import Gamma
        >>> posterior = jl.posterior(jl.families.exponential, [1, 2, 4], {"rate": Gamma(2, 3)}, method="quadrature")
        >>> round(posterior.estimate("rate", loss=jl.DeGroot()), 3)
        0.6
    """

    def estimate(self, g: Expectations) -> Any:
        root = g.under(Entropy(-2))
        return root * (root / g.mean())

    def risk(self, g: Expectations, estimate: Any) -> Any:
        return 1 - g.mean() / estimate

    def evaluate(self, estimate: Any, truth: Any) -> Any:
        return (1 - truth / estimate) ** 2

    def __str__(self) -> str:
        return "DeGroot"


@dataclass(frozen=True)
class SquaredLog(Loss):
    """The squared log error, log(d / g)^2, of an estimate d of the target g. The Bayes estimate is exp E[log g].

    Example:
        >>> import jaxlife as jl
        >>> from numpyro.distributions import Gamma
        >>> posterior = jl.posterior(jl.families.exponential, [1, 2, 4], {"rate": Gamma(2, 3)}, method="quadrature")
        >>> round(posterior.estimate("rate", loss=jl.SquaredLog()), 3)
        0.451
    """

    def estimate(self, g: Expectations) -> Any:
        return np.exp(g.log.mean())

    def risk(self, g: Expectations, estimate: Any) -> Any:
        return g.log.variance()

    def evaluate(self, estimate: Any, truth: Any) -> Any:
        return np.log(estimate / truth) ** 2

    def __str__(self) -> str:
        return "squared log"


@dataclass(frozen=True)
class Absolute(Loss):
    """The absolute error loss, abs(d - g), of an estimate d of the target g.

    The Bayes estimate is the posterior median, which Lindley's and Tierney and Kadane's methods do not give.

    Example:
        >>> import jaxlife as jl
        >>> from numpyro.distributions import Gamma
        >>> posterior = jl.posterior(jl.families.exponential, [1, 2, 4], {"rate": Gamma(2, 3)}, method="quadrature")
        >>> round(posterior.estimate("rate", loss=jl.Absolute()), 3)
        0.467
    """

    def estimate(self, g: Expectations) -> Any:
        return g.quantile(0.5)

    def risk(self, g: Expectations, estimate: Any) -> Any:
        return g.distance(estimate)

    def evaluate(self, estimate: Any, truth: Any) -> Any:
        return np.abs(estimate - truth)

    def __str__(self) -> str:
        return "absolute"


@dataclass(frozen=True)
class Balanced(Loss):
    """The balanced form of another loss L, which draws the Bayes estimate towards the MLE.

    For an estimate d of the target g, it is weight L(d, MLE) + (1 - weight) L(d, g).

    Args:
        loss: The loss L.
        weight: The weight of the MLE, between 0 and 1.

    Example:
        >>> import jaxlife as jl
        >>> from numpyro.distributions import Gamma
        >>> posterior = jl.posterior(jl.families.exponential, [1, 2, 4], {"rate": Gamma(2, 3)}, method="quadrature")
        >>> round(posterior.estimate("rate", loss=jl.Balanced(jl.SquaredError(), 0.5)), 3)
        0.464
    """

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


def loss_named(label: str) -> Loss | None:
    """Return the built-in loss that has this name in tables, or None. A saved study holds only the names."""
    if match := re.fullmatch(r"balanced\((.+), ([-+.\de]+)\)", label):
        inner = loss_named(match[1])
        return inner and Balanced(inner, float(match[2]))
    if match := re.fullmatch(r"(LINEX|entropy)\(([-+.\de]+)\)", label):
        return (Linex if match[1] == "LINEX" else Entropy)(float(match[2]))
    plain = (
        SquaredError(),
        Precautionary(),
        Quadratic(),
        WeightedSquared(),
        DeGroot(),
        SquaredLog(),
        Absolute(),
    )
    return next((loss for loss in plain if str(loss) == label), None)
