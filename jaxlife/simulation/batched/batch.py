"""The samples of one chunk of a study, with the searches that have been made on them.

Each search starts from the samples alone, guided by the pilot of their cell. It sees the truth only if the user gave
that as its start.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

from jaxlife.classical.estimators.criteria import objective_for
from jaxlife.core.model import BaseModel
from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.core.protocol.sampling import Experiment
from jaxlife.core.targets import Targets
from jaxlife.maximum.objectives import Objective
from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.pilot import Pilot, search
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import HostArray


@dataclass
class Batch:
    """What an estimator gets of one chunk. Optima are kept, so that Lindley's method reuses the MLE."""

    model: BaseModel
    targets: Targets
    rows: AnyRows
    seeds: HostArray  # a row of integers for each sample, for an estimator's own random numbers
    # Returns the cell's pilot for an objective, from a key that names the objective and the objective itself.
    pilot: Callable[[Hashable, Objective], Pilot]
    experiment: Experiment[Any]
    _optima: dict[Hashable, Optimum] = field(default_factory=dict)

    def optimum(self, key: Hashable, problems: Problems) -> Optimum:
        """Return each sample's maximum of the objective that `key` names. The search is made only once."""
        if key not in self._optima:
            self._optima[key] = search(problems, self.pilot(key, problems.objective))
        return self._optima[key]

    def fitted(self, method: str) -> tuple[Problems, Optimum]:
        """Return the criterion of a classical method on these samples, and its maxima."""
        problems = Problems.batch(objective_for(self.model, method), self.rows)
        return problems, self.optimum(method, problems)
