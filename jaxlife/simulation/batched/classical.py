"""A classical estimator on a batch of samples, with the search, the delta method and the intervals of `jaxlife.fit`.

A replicate whose fit is not "ok" for a target has no estimate of that target.
"""

import numpy as np

from jaxlife.classical import delta
from jaxlife.classical.bootstrap import BOOTSTRAPS
from jaxlife.classical.criteria import with_valid_covariance
from jaxlife.classical.profile import Profile
from jaxlife.core.reasons import Reason, first_of, reason_where
from jaxlife.core.status import OK
from jaxlife.core.targets import range_of
from jaxlife.maximum.invalid_estimates import are_flawed
from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import HostArray
from jaxlife.simulation.batched.batch import Batch
from jaxlife.simulation.batched.bootstrap import bootstrap_intervals
from jaxlife.simulation.estimators import Classical
from jaxlife.simulation.outcomes import Outcomes


def _confidence_intervals(
    estimator: Classical, batch: Batch, problems: Problems, optimum: Optimum, found: delta.Estimates
) -> HostArray:
    """Return the estimator's intervals in the shape (replicates, targets, 2), with NaN where there is none."""
    if estimator.interval in ("wald", "transformed"):
        box = range_of(batch.model, batch.targets) if estimator.interval == "transformed" else None
        return np.stack(delta.wald_interval(found, estimator.level, box), axis=-1)
    if estimator.interval in BOOTSTRAPS:
        solved = problems.objective, batch.pilot(estimator.method, problems.objective), optimum
        return bootstrap_intervals(
            estimator, batch.experiment, (batch.rows, batch.seeds), solved, batch.targets, found
        )
    is_sound = found.status == OK
    interval = np.full((*is_sound.shape, 2), np.nan)
    if estimator.interval == "profile":
        for k, target in enumerate(batch.targets):
            samples = np.flatnonzero(is_sound[:, k])
            interval[samples, k] = Profile.of(problems, optimum, target).interval(estimator.level, samples)
    return interval


def classical_outcomes(estimator: Classical, batch: Batch) -> Outcomes:
    """Return the estimate and the confidence interval of each target on each sample."""
    problems, optimum = batch.fitted(estimator.method)
    with_errors = with_valid_covariance(problems, optimum, is_needed=estimator.interval is not None)
    found = delta.estimates(problems, with_errors, batch.targets)
    fitted = np.flatnonzero(np.any(found.status == OK, axis=1))
    found.reason[fitted[are_flawed(problems, fitted, optimum.point[fitted])]] = Reason.INVALID_MODEL
    interval, reason = _confidence_intervals(estimator, batch, problems, optimum, found), found.reason
    if estimator.interval is not None:
        # An estimate on an edge is sound, though it has no Wald interval.
        is_missing = np.isnan(interval).any(axis=-1) & (found.edge_error == 0)
        reason = first_of(reason, reason_where(is_missing, Reason.NO_INTERVAL))
    estimate = np.where(reason == Reason.NONE, found.value, np.nan)
    return Outcomes.of(estimate[..., None], interval, reason[..., None])
