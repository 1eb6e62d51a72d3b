"""What a loss may ask of the posterior of a target, whichever method answers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxlife.bayes.losses.basic import (
    SQUARED_ERROR,
    BasicLoss,
    Entropy,
    Linex,
    Loss,
    from_log_expectation,
    log_tilt,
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
