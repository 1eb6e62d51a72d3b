"""Check each number that is asked of one posterior, for trouble that its status has not reported.

The status speaks only for the parameters' means. Another target, loss, moment or level may depend on a tail that the
method has not seen, or may have no finite expectation. So `Posterior` gets each such number together with a `Trouble`,
and decides whether to warn of it or to show it as a note.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxlife.bayes import messages
from jaxlife.bayes.engine import Engine
from jaxlife.bayes.losses.answers import Answers, weighted_estimate
from jaxlife.bayes.losses.basic import SQUARED_ERROR, BasicLoss, Entropy, Expectations, Question
from jaxlife.bayes.messages import Trouble
from jaxlife.bayes.method import Method
from jaxlife.bayes.methods.expansion import ExpansionEngine
from jaxlife.core.reasons import Reason, reason_of
from jaxlife.core.status import OK, check_level, sentences, warn
from jaxlife.core.targets import Logarithm, Parameter, Quantity, as_targets, is_in_range, is_never_negative

# The unseen mass may be at most this share of the probability beyond one end of an interval.
_SHARE_OF_TAIL = 0.2
# An expansion sees a real parameter only at its centre, so it counts as positive if its mean is this many sds above 0.
_SURELY_POSITIVE = 3.0
_RISK_GAP = 0.2  # the share by which a risk may differ from its rough value


def _together(own: str, unseen: Trouble) -> Trouble:
    """Join a method's own doubt of a number, if it has one, to the trouble from the unseen tails."""
    return Trouble(sentences(unseen.message, own)) if own else unseen


def reported(troubles: list[Trouble]) -> list[str]:
    """Return the troubles' messages as notes for a table, and warn of each one that is not remote."""
    for trouble in troubles:
        if not trouble.is_remote:
            warn(trouble.message)
    return [trouble.message for trouble in troubles]


@dataclass(frozen=True)
class TargetChecks:
    """Computes numbers from the engine of one posterior, and finds the trouble with each."""

    engine: Engine
    method: Method
    is_ok: bool  # whether the posterior's status is "ok"

    def _reaches_zero(self, target: Quantity, entropy_estimate: float) -> bool:
        """Return whether the target can be negative, so that a loss which takes its log has no meaning."""
        if is_never_negative(self.engine.model, target):
            return False
        if math.isnan(entropy_estimate):
            return True
        if self.engine.has_distribution or not isinstance(target, Parameter):
            return False
        plain = self.engine.answers((target,), (SQUARED_ERROR,))
        return plain.estimate.item() < _SURELY_POSITIVE * plain.sd.item()

    def answers(self, target: Quantity, loss: BasicLoss, subject: str = "") -> tuple[Answers, Trouble]:
        """Return the engine's answers for one target under one basic loss, and any trouble with the estimate.

        If the estimate is only a part of the number that the user asked for, `subject` names that number for the
        message. Raise a `ValueError` if the loss needs a positive target and this one can be negative.
        """
        engine = self.engine
        found = engine.answers((target,), (loss,))
        if engine.survey is None:
            return found, Trouble()
        estimate, subject = found.estimate.item(), subject or f"The estimate of {target.label} under {loss}"
        if isinstance(loss, Entropy):
            self._check_positive(target, estimate, subject)
        if estimate == math.inf and engine.model.checks.may_be_defective:
            return found, Trouble(
                f"{subject} is infinite: the posterior allows values at which too many units never fail. "
                "Report the median or an interval."
            )
        if not is_in_range(engine.model, (target,), found.estimate).item():
            return found, Trouble(f"{subject} is {estimate:.6g}, which is out of range. {engine.doubt_means}")
        # The posterior's own message has already said that its means cannot be trusted.
        if not self.is_ok and loss == SQUARED_ERROR:
            return found, Trouble()
        own = "" if found.doubt.item() <= 1 else f"{subject} is unreliable. {engine.doubt_means}"
        return found, _together(
            own, messages.of_estimate(engine.survey, target, loss, found, self.method, subject)
        )

    def _check_positive(self, target: Quantity, estimate: float, subject: str) -> None:
        if self._reaches_zero(target, estimate):
            raise ValueError(f"{subject} needs a positive target, and {target.label} can be negative.")

    def _mle(self, target: Quantity, subject: str) -> tuple[float, Trouble]:
        problems, optimum = self.engine.maximum_likelihood
        value = problems.objective.targets_at((target,), optimum.point).item()
        if optimum.status.item() == OK:
            return value, Trouble()
        return math.nan, Trouble(
            f"{subject} is NaN, since it needs the MLE, whose status is {reason_of(optimum.reason).status!r}. "
            "Use a loss that is not balanced."
        )

    def answer(self, target: Quantity, question: Question, subject: str) -> tuple[float, Trouble]:
        """Return the answer to one question that a loss asks about the target, and any trouble with it."""
        engine, (kind, argument, of_log) = self.engine, question
        asked = Logarithm(target) if of_log else target
        if kind == "mle":
            return self._mle(target, subject)
        if kind == "quantile":
            return engine.quantiles(asked, [argument]).item(), Trouble()
        found, trouble = self.answers(asked, argument if kind == "estimate" else SQUARED_ERROR, subject)
        if of_log and engine.survey is not None:
            self._check_positive(target, found.estimate.item(), subject)
        if kind == "variance":
            return found.sd.item() ** 2, max(
                self.of_sd(asked, found), trouble, key=lambda each: bool(each.message)
            )
        return (engine.distance(asked, argument) if kind == "distance" else found.estimate.item()), trouble

    def of_sd(self, target: Quantity, mean: Answers) -> Trouble:
        """Return any trouble with a target's sd. `mean` holds the answers for that target under squared error."""
        engine, sd = self.engine, mean.sd.item()
        if engine.survey is None or not self.is_ok or mean.estimate.item() == math.inf:
            return Trouble()
        is_sound = math.isfinite(sd) and not engine.doubts_sd(target, sd)
        own = (
            ""
            if is_sound
            else f"The standard deviation of {target.label} is unreliable. {engine.doubt_means}"
        )
        return _together(own, messages.of_moment(engine.survey, target, 2, mean, self.method))

    def of_risk(
        self, target: Quantity, formula: Callable[[Expectations], Any], risk: float, subject: str
    ) -> str:
        """Return a warning if importance sampling disagrees with an expansion's risk, which is `formula` of the target.

        A risk is a small difference of expectations, and can be far off though each of them is close.
        """
        engine = self.engine
        if not isinstance(engine, ExpansionEngine):
            return ""
        weight, values = engine.rough_values(target)

        def roughly(question: Question) -> Any:
            kind, argument, of_log = question
            own = np.log(values) if of_log else values
            if kind == "variance":
                return weight @ (own - weight @ own) ** 2
            return (
                self._mle(target, subject)[0]
                if kind == "mle"
                else weighted_estimate(argument, weight, own)[0]
            )

        rough = float(formula(Expectations(roughly)))
        if np.ptp(values) == 0 or abs(risk - rough) <= _RISK_GAP * abs(rough):
            return ""
        gap = f"it is {risk:.3g}, but a rough check by importance sampling gives {rough:.3g}"
        return f"{subject} is unreliable: {gap}. {engine.doubt_means}"

    def of_skewness(self, target: Quantity, mean: Answers) -> Trouble:
        """Return any trouble with a target's skewness.

        The skewness appears only as a column of the summary, so its trouble is marked as remote and never warns.
        """
        if self.engine.survey is None or not self.is_ok:
            return Trouble()
        return messages.of_moment(self.engine.survey, target, 3, mean, self.method)._replace(is_remote=True)

    def check_level(self, level: float) -> None:
        """Raise an error for an invalid level, and warn if the unseen mass is too much for an interval at this level.

        The status tolerates a little unseen mass, but at a high level that may be much of what lies beyond the ends.
        """
        check_level(level)
        survey, allowed = self.engine.survey, _SHARE_OF_TAIL * (1 - level) / 2
        if (
            survey is None
            or not self.is_ok
            or not self.engine.has_distribution
            or allowed >= survey.limits.share
        ):
            return
        span = self.engine.answers(as_targets(self.engine.model), (SQUARED_ERROR,)).span
        if (reason := reason_of(survey.reason_beyond(span, allowed))) != Reason.NONE:
            message = messages.unseen_mass(survey, reason, span, self.method)
            warn(f"An interval at level {level:g} is unreliable. {message}")
