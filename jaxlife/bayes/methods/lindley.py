"""Lindley's approximation as a Bayes method. `bayes/asymptotic/lindley.py` has its formulas.

It expands about the MLE, so it fails if the likelihood has no regular maximum or the prior rules that maximum out.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxlife.bayes.asymptotic import lindley
from jaxlife.bayes.engine import Engine, Request, Setup, Summary
from jaxlife.bayes.losses.answers import Answers
from jaxlife.bayes.losses.basic import Losses
from jaxlife.bayes.methods.expansion import ExpansionEngine, ExpansionMethod
from jaxlife.core.reasons import Reason, first_of, reason_where
from jaxlife.core.status import listing
from jaxlife.core.targets import Targets
from jaxlife.maximum.messages import explain, false_rise
from jaxlife.maximum.objectives import Objective
from jaxlife.maximum.optimum import Optimum


class LindleyEngine(ExpansionEngine):
    """The derivatives at each sample's MLE, from which every expectation follows."""

    doubt_means = (
        "Lindley's correction is too large to trust, a prior's edge is too near, or the posterior is far from normal. "
        "Use method='quadrature' or 'nuts'."
    )

    def __init__(self, setup: Setup, diagonal: bool) -> None:
        super().__init__(setup)
        mle = self.model.box.natural(self.centre.point)
        self._expansion = lindley.expand(self.problems, mle, diagonal)
        self._is_excluded = ~np.isfinite(self.problems.objective.box.unconstrained(mle))

    def unchecked(self, targets: Targets, losses: Losses) -> Answers:
        return lindley.answers(self.problems, self._expansion, targets, losses)

    def summary(self, request: Request) -> Summary:
        found, excluded = super().summary(request), self._is_excluded.any(axis=1)
        return found._replace(
            reason=first_of(reason_where(excluded, Reason.PRIOR_EXCLUDES_MLE), found.reason)
        )

    def explain(self, reason: Reason, answers: Answers) -> str:
        if reason == Reason.PRIOR_EXCLUDES_MLE:
            names = listing(self.problems.objective.names_where(self._is_excluded[0]))
            return f"The prior rules out the MLE of {names}. Use method='quadrature' or 'nuts'."
        if not np.all(self._expansion.doubt <= 1):
            # One parameter's large correction puts every answer in doubt, so name the parameter that is the cause.
            answers = answers._replace(doubt=self._expansion.doubt[..., None])
        return super().explain(reason, answers)


@dataclass(frozen=True)
class Lindley(ExpansionMethod):
    """Lindley's (1980) approximation. With `diagonal` it drops all mixed derivatives, as some papers do."""

    diagonal: bool = False

    name = "lindley"
    title = "Lindley's approximation"
    expands_about_mle = True

    def engine(self, setup: Setup) -> Engine:
        return LindleyEngine(setup, self.diagonal)

    @property
    def heading(self) -> str:
        return f"{self.title} in its diagonal form" if self.diagonal else self.title

    @property
    def remark(self) -> str:
        if not self.diagonal:
            return ""
        return "The diagonal form drops the covariances and mixed derivatives; it is for comparison with papers only."

    def without_centre(self, searched: Objective, best: Optimum, data: Any) -> str:
        cause = false_rise(searched, best, data) or explain(searched, best, data)
        return (
            f"Lindley's approximation expands about a regular MLE, and there is none. {cause} "
            "With proper priors, method='quadrature' or 'nuts' still works."
        )
