"""One data set's optimum, with what intervals, figures and reports compute from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxlife.classical import delta
from jaxlife.classical.profile import Profile
from jaxlife.core.model import BaseModel
from jaxlife.core.status import check_level
from jaxlife.core.targets import Quantity, Targets, as_targets, parameter_positions, range_of
from jaxlife.maximum.objectives import Unmixed
from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import HostArray, in_float64

_STEPS = 50  # to maximise the other parameters out, from their estimates


@dataclass(frozen=True, eq=False)
class Solution:
    problems: Problems
    optimum: Optimum  # a batch of one
    other_peaks: HostArray
    is_ok: bool  # any other fit has warned already

    @property
    def model(self) -> BaseModel:
        return self.problems.model

    @property
    def point(self) -> HostArray:
        return self.optimum.point[0]

    @in_float64
    def estimates(self, targets: Targets) -> delta.Estimates:
        # The likelihood may not have needed an approximation that a target does, such as a numerical cdf.
        if self.is_ok and parameter_positions(self.model, targets) is None:
            self.model.checks.warn_at(params := self.problems.objective.params_at(self.point))
            for target in targets:
                target.warn_at(self.model, params)
        return delta.estimates(self.problems, self.optimum, targets)

    @cached_property
    def parameters(self) -> delta.Estimates:
        return self.estimates(as_targets(self.model))

    @in_float64
    def columns(self, targets: Targets, level: float) -> dict[str, HostArray]:
        """Each target's estimate, standard error and transformed interval."""
        check_level(level)
        found = self.estimates(targets)
        low, high = delta.wald_interval(found, level, range_of(self.model, targets))
        return {"estimate": found.value[0], "se": found.se[0], "low": low[0], "high": high[0]}

    def with_tests(self, targets: Targets, columns: dict[str, Any]) -> dict[str, Any]:
        """With z and p for the coefficients among the targets, if there are any."""
        coefficients = self.model.declared.tested_against_zero
        if not any(is_effect := [target.label in coefficients for target in targets]):
            return columns
        return columns | delta.wald_test(np.where(is_effect, columns["estimate"], np.nan), columns["se"])

    def profile(self, target: Quantity) -> Profile:
        return Profile.of(self.problems, self.optimum, target, self.other_peaks)

    def surface(self, axes: list[int], values: HostArray) -> HostArray:
        """The profile log-likelihood at rows of unconstrained `values` of the parameters with these numbers."""
        problems = (
            self.problems.with_objective(Unmixed(self.model))
            if self.model.box.mixing is not None
            else self.problems
        )
        points = np.tile(self.model.box.combinations @ self.point, (len(values), 1))
        points[:, axes] = values
        others = ~np.isin(np.arange(len(self.point)), axes)
        if not others.any():
            return problems.values_at(points[None])[0]
        return problems.climb(np.zeros(len(points), int), points, _STEPS, others).value
