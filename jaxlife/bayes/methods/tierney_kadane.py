"""Tierney and Kadane's approximation as a Bayes method. `bayes/asymptotic/tierney_kadane.py` has its formulas.

This is the shortest method, and the one to copy for a new expansion.
"""

from dataclasses import dataclass
from typing import Any

from jaxlife.bayes.asymptotic import tierney_kadane
from jaxlife.bayes.engine import Engine, Setup
from jaxlife.bayes.losses.answers import Answers
from jaxlife.bayes.losses.basic import Losses
from jaxlife.bayes.method import loose_parameters
from jaxlife.bayes.methods.expansion import ExpansionEngine, ExpansionMethod
from jaxlife.core.targets import Targets
from jaxlife.maximum.objectives import Objective
from jaxlife.maximum.optimum import Optimum


class TierneyKadaneEngine(ExpansionEngine):
    """Each expectation is a ratio of two Laplace approximations, of which one needs a climb of its own."""

    doubt_means = (
        "The posterior is too far from normal for Tierney-Kadane. Use method='quadrature' or 'nuts'."
    )

    def unchecked(self, targets: Targets, losses: Losses) -> Answers:
        # A study reports no sd, so it is spared the climbs for the second moments.
        return tierney_kadane.answers(
            self.problems, self.centre, targets, losses, with_sd=self.problems.is_single
        )


@dataclass(frozen=True)
class TierneyKadane(ExpansionMethod):
    """Tierney and Kadane's (1986) approximation, which has no options."""

    name = "tierney_kadane"
    title = "the Tierney-Kadane approximation"

    def engine(self, setup: Setup) -> Engine:
        return TierneyKadaneEngine(setup)

    def without_centre(self, searched: Objective, best: Optimum, data: Any) -> str:
        return (
            f"Tierney-Kadane needs a regular posterior mode, and there is none in {loose_parameters(searched, best)}. "
            "Use method='quadrature' or 'nuts'."
        )
