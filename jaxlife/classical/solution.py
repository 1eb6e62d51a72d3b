"""One data set's optimum, with what intervals, figures and reports compute from it.

A `Fit` is what the user sees. Its `Solution` holds the objective and the optimum in unconstrained coordinates, and
takes targets that have been checked already.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxlife.classical.intervals import delta
from jaxlife.classical.intervals.default_interval import transformed_interval
from jaxlife.classical.intervals.profile import Profile
from jaxlife.core.model import BaseModel
from jaxlife.core.sides import on_side, two_sided_level
from jaxlife.core.target_values import rows_with_gradients
from jaxlife.core.targets import Quantity, Targets, as_targets, parameter_positions, scale_of
from jaxlife.lifetimes.average import warn_at_extremes
from jaxlife.maximum.objectives import Unmixed
from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.pilot import Pilot
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import HostArray, in_float64
from jaxlife.numerics.optimisers.newton import Peak

# A profile also starts from this many of the highest distinct peaks, among those within `_NEAR` of the best.
_BRANCHES, _NEAR = 4, 6.0
_DECIMALS = 4  # two peaks are distinct if their log-likelihoods differ when rounded to these decimals
_STEPS = 50  # the limit on Newton's steps when `surface` maximises over the other parameters


@dataclass(frozen=True, eq=False)
class Solution:
    """The maximisation problem of one data set, together with the outcome of its search."""

    problems: Problems
    optimum: Optimum  # a batch of one
    peaks: Peak  # where each climb ended, in the shape (1, climbs)
    is_ok: bool  # whether the fit's status is "ok"; any other fit has given its warning already
    is_local: bool  # whether the search climbed from one start alone

    @property
    def model(self) -> BaseModel:
        """The model that was fitted."""
        return self.problems.model

    @property
    def point(self) -> HostArray:
        """The estimate, in unconstrained coordinates."""
        return self.optimum.point[0]

    @in_float64
    def estimates(self, targets: Targets) -> delta.Estimates:
        """Return the targets' values and standard errors. Warn if a formula that they need fails at the estimate."""
        # The likelihood may not have needed an approximation that a target does, such as a numerical cdf.
        if self.is_ok and parameter_positions(self.model, targets) is None:
            self.model.checks.warn_at(params := self.problems.objective.params_at(self.point))
            for target in targets:
                target.warn_at(self.model, params)
        return delta.estimates(self.problems, self.optimum, targets)

    @cached_property
    def parameters(self) -> delta.Estimates:
        """The estimates and standard errors of the free parameters."""
        return self.estimates(as_targets(self.model))

    @in_float64
    def columns(self, targets: Targets, level: float, side: str = "both") -> dict[str, HostArray]:
        """Return each target's estimate, standard error and transformed interval, as the columns of a table."""
        both, found = two_sided_level(level, side), self.estimates(targets)
        low, high = transformed_interval(self.problems, self.optimum, targets, found, both)
        lows, highs = np.reshape([target.range_in(self.model) for target in targets], (-1, 2)).T
        low, high = on_side(low[0], high[0], side, (lows, highs))
        return {"estimate": found.value[0], "se": found.se[0], "low": low, "high": high}

    @in_float64
    def columns_of_rows(self, rows: Quantity, count: int, level: float, side: str) -> dict[str, HostArray]:
        """Return the same columns for the `count` rows of a result of `Quantity.for_rows`."""
        both, objective = two_sided_level(level, side), self.problems.objective
        if self.is_ok:
            self.model.checks.warn_at(params := objective.params_at(self.point))
            warn_at_extremes(rows, self.model, params)
        values = rows_with_gradients(self.model, objective.box, rows, count, self.point)
        found = delta.from_gradients(self.problems, self.optimum, *values)
        low, high = delta.wald_interval(found, both, scale_of(self.model, rows))
        low, high = on_side(low[0], high[0], side, rows.range_in(self.model))
        return {"estimate": found.value[0], "se": found.se[0], "low": low, "high": high}

    def with_tests(self, targets: Targets, columns: dict[str, Any]) -> dict[str, Any]:
        """Return the columns with Wald's z and p added, if any of the targets is a regression coefficient."""
        coefficients = self.model.declared.tested_against_zero
        if not any(is_effect := [target.label in coefficients for target in targets]):
            return columns
        return columns | delta.wald_test(np.where(is_effect, columns["estimate"], np.nan), columns["se"])

    def profile(self, target: Quantity) -> Profile:
        """Return the profile likelihood of a target."""
        heights = self.peaks.value[0]
        near = np.flatnonzero(heights > self.optimum.value[0] - _NEAR)
        distinct = np.unique(heights[near].round(_DECIMALS), return_index=True)[1]
        return Profile.of(
            self.problems, self.optimum, target, self.peaks.point[:, near[distinct[-_BRANCHES:]]]
        )

    @property
    def pilot(self) -> Pilot | None:
        """How a bootstrap must search: locally from the estimate if this fit did, and otherwise as its samples show."""
        return Pilot.local(self.point) if self.is_local else None

    def surface(self, axes: list[int], values: HostArray) -> HostArray:
        """Return the joint profile log-likelihood of the parameters at the positions `axes`, for each row of `values`.

        Each value is on its own parameter's unconstrained scale, without any mixing matrix.
        """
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
