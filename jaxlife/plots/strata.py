"""Split a model's data into *strata*, the groups of units that share one lifetime distribution.

A stratum is a condition of a regression, one of several samples, or one cause of competing risks. The probability paper
draws a set of points and a fitted line for each.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlife.bayes.result import Posterior
from jaxlife.classical.result import Fit
from jaxlife.core.model import BaseModel
from jaxlife.core.status import DataError
from jaxlife.lifetimes.covariates_causes import MASKED, label_of
from jaxlife.lifetimes.data import Data, times_of
from jaxlife.lifetimes.distribution import Distribution
from jaxlife.lifetimes.frames import frame_of
from jaxlife.lifetimes.model.lifetime_model import with_lifetimes
from jaxlife.lifetimes.targets import as_condition, describe_condition
from jaxlife.models.multi.base import ComponentsModel
from jaxlife.models.multi.regressed_risks import RegressedRisks
from jaxlife.models.multi.risks_model import RisksModel
from jaxlife.models.regression.model import RegressionModel
from jaxlife.numerics.arrays import HostArray

_MOST_STRATA = 10  # as many as there are styles of line


class Stratum(NamedTuple):
    """One group's label and data, with the keywords that select its distribution from a fit."""

    label: str
    data: Data
    at: dict[str, Any] | None = None  # the values of the covariates, in a regression
    of: str | None = None  # the name of the sample or cause

    @property
    def has_failure(self) -> bool:
        """Whether any unit of the stratum is known to have failed."""
        return self.data.kinds["right"] < self.data.n

    def distribution(self, fit: Fit) -> Distribution:
        """Return the fitted lifetime distribution of this stratum."""
        if self.at is not None:
            return fit.distribution_at(self.at)
        return fit.distribution if self.of is None else fit.distribution_of(self.of)


def _conditions(model: Any, data: Data) -> list[Stratum]:
    """Return a stratum for each combination of the covariates. Raise a `DataError` if there are too many to draw."""
    assert data.covariates is not None
    if not (names := list(model.declared.needed)):
        return [Stratum("Data", data, {})]
    groups = data.covariates[data.count > 0].groupby(names, observed=True)
    if groups.ngroups > _MOST_STRATA:
        raise DataError(
            f"The covariates have {groups.ngroups} distinct values or combinations, and this figure can show "
            f"{_MOST_STRATA}. Choose a few with at= in plots.fitted, or use the plot of Cox-Snell residuals."
        )
    found = [(dict(zip(names, key, strict=True)), rows.index.to_numpy()) for key, rows in groups]
    return [Stratum(describe_condition(at), times_of(data, rows), at) for at, rows in found]


def model_of(result: Fit | Posterior) -> BaseModel:
    """Return the model of a fit or a posterior."""
    return (result.solution if isinstance(result, Fit) else result.engine).model


def conditions_in(at: Any) -> list[dict[str, Any]]:
    """Return a figure's `at=`, which is one condition, a list of them or a frame, as a list of dicts."""
    if hasattr(at, "columns"):
        return frame_of(at, "at=").to_dict("records")
    return list(map(as_condition, at if isinstance(at, Sequence) else [at]))


def units_at(data: Data, at: dict[str, Any]) -> HostArray:
    """Return a mask of the rows whose covariates have the values in `at`. Continuous covariates are not matched."""
    assert data.covariates is not None
    shown = data.count > 0
    for name, value in at.items():
        if (column := data.covariates[name]).nunique() <= _MOST_STRATA or column.dtype.kind not in "iuf":
            shown = shown & (column.map(label_of).to_numpy() == label_of(value))
    return shown


def strata(fit: Fit | Posterior) -> list[Stratum]:
    """Return the strata of a fit's data. A single family has just one.

    In the data of one cause, failures from the other causes count as censored. If some causes are masked, there is
    instead one stratum, for the first failure from any cause. With covariates, each condition has one for that.
    """
    model = with_lifetimes(model_of(fit), "This figure")
    if isinstance(model, RegressionModel | RegressedRisks):
        return _conditions(model, fit.data)
    if isinstance(model, RisksModel) and np.any(fit.data.cause == MASKED):
        return [Stratum("First failure", fit.data)]  # masked failures cannot be assigned to a cause
    if isinstance(model, ComponentsModel):
        return [Stratum(label, data, of=label) for label, data in model.own_data(fit.data).items()]
    return [Stratum("Data", fit.data)]
