"""Check each number that is asked of one posterior, for trouble that its status has not reported."""

import math
from dataclasses import dataclass

from jaxlife.bayes import messages
from jaxlife.bayes.engine import Engine
from jaxlife.bayes.losses.answers import Answers
from jaxlife.bayes.losses.basic import SQUARED_ERROR, BasicLoss, Entropy, Question
from jaxlife.bayes.messages import Trouble
from jaxlife.bayes.method import Method
from jaxlife.core.reasons import Reason, reason_of
from jaxlife.core.status import OK, check_level, sentences, warn
from jaxlife.core.targets import Logarithm, Parameter, Quantity, as_targets, is_in_range, is_never_negative

_SHARE_OF_TAIL = 0.2  # of the probability beyond an end of an interval, which may have gone unseen
_SURELY_POSITIVE = 3.0  # sds above 0, for a real parameter that an expansion sees only at its centre


def _together(own: str, unseen: Trouble) -> Trouble:
    """A method's own doubt, and what the edges add to it."""
    return Trouble(sentences(unseen.message, own)) if own else unseen


def reported(troubles: list[Trouble]) -> list[str]:
    """As notes for a table. All but the remote ones also warn."""
    for trouble in troubles:
        if not trouble.is_remote:
            warn(trouble.message)
    return [trouble.message for trouble in troubles]


@dataclass(frozen=True)
class TargetChecks:
    engine: Engine
    method: Method
    is_ok: bool

    def _reaches_zero(self, target: Quantity, entropy_estimate: float) -> bool:
        if is_never_negative(self.engine.model, target):
            return False
        if math.isnan(entropy_estimate):
            return True
        if self.engine.has_distribution or not isinstance(target, Parameter):
            return False
        plain = self.engine.answers((target,), (SQUARED_ERROR,))
        return plain.estimate.item() < _SURELY_POSITIVE * plain.sd.item()

    def answers(self, target: Quantity, loss: BasicLoss, subject: str = "") -> tuple[Answers, Trouble]:
        """`subject` names the number that this one is a part of."""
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
            f"{subject} needs the MLE, whose status is {reason_of(optimum.reason).status!r}."
        )

    def answer(self, target: Quantity, question: Question, subject: str) -> tuple[float, Trouble]:
        """To one of a loss's questions."""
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

    def of_skewness(self, target: Quantity, mean: Answers) -> Trouble:
        """Nobody asks for it by name, so it never warns."""
        if self.engine.survey is None or not self.is_ok:
            return Trouble()
        return messages.of_moment(self.engine.survey, target, 3, mean, self.method)._replace(is_remote=True)

    def check_level(self, level: float) -> None:
        """The status allows for a little unseen mass, which a high level may not."""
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
