"""What the losses of one estimator ask of each posterior, and their estimates from the answers."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlife.bayes.losses.basic import SQUARED_ERROR, Answers, Loss, Losses
from jaxlife.bayes.losses.expectations import Expectations, Question, tried
from jaxlife.bayes.options import EXPANSIONS, TITLES
from jaxlife.core.status import OK, UNRELIABLE, NotAvailableError
from jaxlife.core.targets import Logarithm, Targets
from jaxlife.numerics.arrays import HostArray


class Agenda(NamedTuple):
    """All that a method must compute, so that one chain or grid serves every loss."""

    basic: Losses
    shares: tuple[float, ...]  # of quantiles
    with_logs: bool

    @staticmethod
    def of(losses: Sequence[Loss], method: str) -> "Agenda":
        asked = [(loss, question) for loss in losses for question in tried(loss)[0]]
        for loss, (kind, *_) in asked:
            if kind == "distance" or (kind in ("quantile", "variance") and method in EXPANSIONS):
                raise NotAvailableError(
                    f"The loss {loss} needs a {kind}, which {TITLES[method]} does not give in a study."
                )
        basic, shares = (
            tuple(dict.fromkeys(question.argument for _, question in asked if question.kind == kind))
            for kind in ("estimate", "quantile")
        )
        return Agenda(basic or (SQUARED_ERROR,), shares, any(question.of_log for _, question in asked))

    def targets(self, targets: Targets) -> Targets:
        return (*targets, *map(Logarithm, targets)) if self.with_logs else targets

    def estimates(
        self,
        loss: Loss,
        answers: Answers,
        quantiles: HostArray,
        mle: Callable[[], tuple[HostArray, HostArray]],
    ) -> tuple[HostArray, HostArray]:
        """And their statuses, of shape (samples, targets). `mle` gives the same two for the MLE."""
        count = answers.sd.shape[1] // (1 + self.with_logs)
        status = np.full((len(answers.sd), count), OK)

        def answer(question: Question) -> Any:
            kind, argument, of_log = question
            own = slice(None), slice(of_log * count, (of_log + 1) * count)
            if kind == "mle":
                status[:] = np.where(mle()[1] == OK, status, mle()[1])
                return mle()[0]
            basic = self.basic.index(argument) if kind == "estimate" else 0
            status[(status == OK) & ~(answers.doubt[own][..., basic] <= 1)] = UNRELIABLE
            if kind == "quantile":
                return quantiles[own][..., self.shares.index(argument)]
            return answers.sd[own] ** 2 if kind == "variance" else answers.estimate[own][..., basic]

        return loss.estimate(Expectations(answer)), status
