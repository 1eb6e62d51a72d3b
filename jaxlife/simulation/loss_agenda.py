"""What the losses of one Bayes estimator ask of each posterior, and their estimates from the answers.

A loss is written as a function of a few posterior expectations. A single posterior computes those as the loss asks
for them. A study cannot, since it keeps no chain or grid. So each loss is first tried on made-up answers to learn its
questions, and one run of the method then answers the questions of all the losses.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlife.bayes.engine import Request, Summary
from jaxlife.bayes.losses.basic import SQUARED_ERROR, Expectations, Loss, Losses, Question, tried
from jaxlife.bayes.method import Method
from jaxlife.core.model import BaseModel
from jaxlife.core.reasons import first_of
from jaxlife.core.status import NotAvailableError
from jaxlife.core.targets import Logarithm, Parameter, Targets, as_targets
from jaxlife.numerics.arrays import HostArray


class Agenda(NamedTuple):
    """All that a method must compute for the losses of one estimator."""

    basic: Losses  # squared error, and then the other basic losses that are asked for
    shares: tuple[float, ...]  # the probabilities of the quantiles that are asked for
    with_logs: bool  # whether a loss asks about the log of its target

    @staticmethod
    def of(losses: Sequence[Loss], method: Method) -> "Agenda":
        """Learn the losses' questions. Raise a `NotAvailableError` for one that the method cannot answer in a study."""
        asked = [(loss, question) for loss in losses for question in tried(loss)[0]]
        for loss, (kind, *_) in asked:
            if kind == "distance" or (kind in ("quantile", "variance") and method.is_expansion):
                raise NotAvailableError(
                    f"The loss {loss} needs a {kind}, which {method.title} does not give in a study."
                )
        basic, shares = (
            [question.argument for _, question in asked if question.kind == kind]
            for kind in ("estimate", "quantile")
        )
        with_logs = any(question.of_log for _, question in asked)
        return Agenda(tuple(dict.fromkeys([SQUARED_ERROR, *basic])), tuple(dict.fromkeys(shares)), with_logs)

    def request(
        self, model: BaseModel, targets: Targets, interval: str | None, level: float
    ) -> tuple[Request, HostArray]:
        """Return the request for a study's targets, and their positions among the request's own targets.

        The positions have one row for the targets, and a second for their logs if those are asked for.
        """
        asked, positions = list(as_targets(model)), []
        for target in (*targets, *map(Logarithm, targets if self.with_logs else ())):
            if isinstance(target, Parameter):
                positions.append(model.parameters.index(target.label))
            else:
                positions.append(len(asked))
                asked.append(target)
        with_quantiles = tuple(dict.fromkeys(positions)) if interval or self.shares else ()
        request = Request(tuple(asked), self.basic, with_quantiles, interval, level, self.shares)
        return request, np.reshape(positions, (-1, len(targets)))

    def estimates(
        self,
        loss: Loss,
        summary: Summary,
        reasons: HostArray,
        positions: HostArray,
        mle: Callable[[], tuple[HostArray, HostArray]],
    ) -> tuple[HostArray, HostArray]:
        """Return the estimates under one loss and the reasons to doubt them, each of shape (samples, targets).

        `reasons` has one for each of the summary's answers, and an estimate takes the first among the answers that it
        uses. `mle` returns the targets' MLEs and their reasons, and is called only if the loss needs them.
        """
        answers, used = summary.answers, [np.zeros((len(reasons), positions.shape[1]), int)]

        def answer(question: Question) -> Any:
            kind, argument, of_log = question
            if kind == "mle":
                used.insert(0, mle()[1])  # without an MLE there is no estimate at all
                return mle()[0]
            own, basic = positions[int(of_log)], self.basic.index(argument) if kind == "estimate" else 0
            used.append(reasons[:, own, basic])
            if kind == "quantile":
                return summary.quantiles[:, own, 2 + self.shares.index(argument)]
            return answers.sd[:, own] ** 2 if kind == "variance" else answers.estimate[:, own, basic]

        estimate = loss.estimate(Expectations(answer))
        return estimate, first_of(*used)
