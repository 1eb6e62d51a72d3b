"""Split a model's data into the groups that have one distribution each."""

from typing import Any, NamedTuple

import numpy as np

from jaxlife.classical.result import Fit
from jaxlife.core.status import DataError
from jaxlife.lifetimes.covariates_causes import MASKED
from jaxlife.lifetimes.data import Data, times_of
from jaxlife.lifetimes.distribution import Distribution
from jaxlife.lifetimes.model.lifetime_model import with_lifetimes
from jaxlife.lifetimes.targets import describe_condition
from jaxlife.models.multi.base import ComponentsModel
from jaxlife.models.multi.competing_risks import RisksModel
from jaxlife.models.regression.model import RegressionModel

_MOST_STRATA = 10  # as many as there are styles of line


class Stratum(NamedTuple):
    label: str
    data: Data
    at: dict[str, Any] | None = None
    of: str | None = None

    @property
    def has_failure(self) -> bool:
        return self.data.kinds["right"] < self.data.n

    def distribution(self, fit: Fit) -> Distribution:
        if self.at is not None:
            return fit.distribution_at(self.at)
        return fit.distribution if self.of is None else fit.distribution_of(self.of)


def _conditions(model: RegressionModel, data: Data) -> list[Stratum]:
    assert data.covariates is not None
    if not (names := list(model.declared.needed)):
        return [Stratum("Data", data, {})]
    groups = data.covariates[data.count > 0].groupby(names, observed=True)
    if groups.ngroups > _MOST_STRATA:
        raise DataError(
            f"The covariates have {groups.ngroups} distinct values, and this figure can show {_MOST_STRATA}. "
            "Use the plot of Cox-Snell residuals."
        )
    found = [(dict(zip(names, key, strict=True)), rows.index.to_numpy()) for key, rows in groups]
    return [Stratum(describe_condition(at), times_of(data, rows), at) for at, rows in found]


def strata(fit: Fit) -> list[Stratum]:
    """For a cause, the other causes count as censoring."""
    model = with_lifetimes(fit.solution.model, "This figure")
    if isinstance(model, RegressionModel):
        return _conditions(model, fit.data)
    if isinstance(model, RisksModel) and np.any(fit.data.cause == MASKED):
        return [Stratum("First failure", fit.data)]  # no cause has points of its own
    if isinstance(model, ComponentsModel):
        return [Stratum(label, data, of=label) for label, data in model.own_data(fit.data).items()]
    return [Stratum("Data", fit.data)]
