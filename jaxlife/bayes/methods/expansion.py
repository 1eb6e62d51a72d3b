"""What all large-sample expansions share.

An expansion uses only derivatives at one point, so it gives expectations but no distribution, and cannot know how the
posterior bends further out. Each of its numbers is therefore compared with a rough one from importance sampling.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from jaxlife.bayes.asymptotic.importance_check import SpotCheck
from jaxlife.bayes.engine import Engine, Setup
from jaxlife.bayes.losses.answers import Answers
from jaxlife.bayes.losses.basic import Losses
from jaxlife.bayes.method import Method, loose_parameters
from jaxlife.bayes.reliability.missed_mass import EXPANDED, Limits
from jaxlife.core.targets import Quantity, Targets
from jaxlife.maximum.objectives import Objective
from jaxlife.maximum.optimum import Optimum
from jaxlife.numerics.arrays import HostArray


@dataclass(frozen=True)
class ExpansionMethod(Method):
    """The base of a method that expands about a regular peak."""

    is_expansion = True
    is_random = False
    on_second_mode = "which an expansion about the first mode leaves out. Use method='quadrature'."

    @property
    def limits(self) -> Limits:
        return EXPANDED

    def without_centre(self, searched: Objective, best: Optimum, data: Any) -> str:
        return (
            f"A regular posterior mode is needed for {self.title}, and there is none in "
            f"{loose_parameters(searched, best)}. Use method='quadrature' or 'nuts'."
        )


class ExpansionEngine(Engine, ABC):
    """The base of an expansion's engine. A subclass defines `unchecked`, and this class checks its answers."""

    has_distribution = False
    doubt_means = "The posterior is too far from normal for an expansion. Use method='quadrature' or 'nuts'."

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.centre, self._spot_check = setup.centre, SpotCheck(setup.survey)

    @abstractmethod
    def unchecked(self, targets: Targets, losses: Losses) -> Answers:
        """Return the expansion's own answers for the batch."""

    def answers(self, targets: Targets, losses: Losses) -> Answers:
        return self._spot_check.with_doubt(targets, losses, self.unchecked(targets, losses))

    def doubts_sd(self, target: Quantity, sd: float) -> bool:
        return self._spot_check.doubts_sd(target, sd)

    def rough_values(self, target: Quantity) -> tuple[HostArray, HostArray]:
        """Return the weights and the target's values of the importance sample that checks a single posterior."""
        return self._spot_check.rough_values(target)
