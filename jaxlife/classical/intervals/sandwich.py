"""Sandwich covariances of the MLE, for sampling weights, for clusters, or against a family that may be wrong.

With V the inverse information and U the weighted score of a unit, or the sum of those in a cluster, the covariance is
V (sum of U U') V. Like that of R's `survreg`, it has no correction for small samples. (Release 3.5-3 of
the survival package leaves the weights out of U, so that its errors change with the scale of the weights.)
"""

from typing import Any, NamedTuple

import numpy as np

from jaxlife.core.model import observations_of
from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.core.status import DataError, NotAvailableError, unknown, warn
from jaxlife.lifetimes.data import Data, changed, is_weighted, pooled, refuse, weighted_count
from jaxlife.maximum.objectives import Objective
from jaxlife.numerics.arrays import Array, HostArray
from jaxlife.numerics.jaxpr.derivatives import derivatives
from jaxlife.numerics.runtime.batching import run

_FEW_CLUSTERS = 20  # with fewer, the sandwich is known to be too small


def _scores(objective: Objective, rows: AnyRows, u: Array) -> Array:
    pointwise = objective.model.pointwise
    assert pointwise is not None
    return derivatives(lambda u: pointwise.of_observations(objective.params_at(u), rows), u, 1)[1]


def _whole(data: Any) -> Data:
    return pooled(data.values()) if isinstance(data, dict) else data


def with_mean_weight_one(data: Any) -> tuple[Any, float]:
    """Return the data with weights whose mean is 1, as the thresholds of the search assume, and the former mean."""
    if not is_weighted(data):
        return data, 1.0
    mean = float(weighted_count(_whole(data)).sum() / _whole(data).n)

    def scaled(own: Data) -> Data:
        return changed(own, weight=(np.ones(len(own)) if own.weight is None else own.weight) / mean)

    return (
        {label: scaled(own) for label, own in data.items()} if isinstance(data, dict) else scaled(data)
    ), mean


class Sandwich(NamedTuple):
    """The kind of sandwich that a fit has."""

    is_weighted: bool
    cluster: str | None  # the covariate whose values mark the clusters

    @property
    def note(self) -> str:
        """A sentence for the notes of a table."""
        clusters = "" if self.cluster is None else f", for the clusters in {self.cluster!r}"
        return f"The standard errors are sandwich errors{' under sampling weights' * self.is_weighted}{clusters}."

    def check(self, what: str) -> None:
        """Refuse `what`, which takes the likelihood at its word, or warn if the rows are at least a plain sample."""
        advice = "Use the default intervals, or the z tests of `summary`, which have the sandwich errors."
        if self.is_weighted or self.cluster is not None:
            cause = "under sampling weights" if self.is_weighted else "for clustered units"
            raise NotAvailableError(f"{what} is not valid {cause}. {advice}")
        warn(f"{what} assumes that the family is right, and so is not robust. {advice}")

    def clusters_in(self, data: Any) -> HostArray | None:
        """Return the number of each row's cluster, or None without clusters. Raise a `DataError` for a bad column."""
        if self.cluster is None:
            return None
        if not isinstance(data, Data) or data.covariates is None:
            raise DataError(
                f"cluster={self.cluster!r} must name one of the covariates of a Data, and there are none."
            )
        if self.cluster not in data.covariates:
            raise DataError(f"In cluster=: {unknown('covariate', self.cluster, data.covariates.columns)}")
        numbers = data.covariates[self.cluster].factorize()[0]
        refuse(numbers < 0, lambda _: f"the cluster {self.cluster!r} is missing.")
        return numbers

    def covariance(self, objective: Objective, data: Any, point: HostArray, inverse: HostArray) -> HostArray:
        """Return the covariance at the unconstrained estimate `point`, where `inverse` is the inverse information."""
        if (
            observed := observations_of(objective.model, data)
        ) is None or objective.model.moving_support is not None:
            raise NotAvailableError(
                "Sandwich errors need a log-likelihood with a term for each observation, and a support that does not "
                "move with the parameters."
            )
        units = np.asarray(observed.units, float)[:, None]
        influence = np.where(units > 0, run(_scores, objective, observed.rows, point), 0.0) @ inverse
        if self.is_weighted:
            influence = influence * np.asarray(_whole(data).weight)[:, None]
        if (clusters := self.clusters_in(data)) is None:
            return influence.T @ (units * influence)
        sums = np.column_stack([np.bincount(clusters, column) for column in (units * influence).T])
        if len(sums) <= len(point):
            raise DataError(
                f"Sandwich errors need more clusters than parameters, and {self.cluster!r} has {len(sums)}."
            )
        if len(sums) < _FEW_CLUSTERS:
            warn(
                f"There are only {len(sums)} clusters in {self.cluster!r}, so the standard errors may be too small."
            )
        return sums.T @ sums
