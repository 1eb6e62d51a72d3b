"""Bias, MSE, coverage and interval length, each with its Monte Carlo standard error.

Each measure is a mean over the replicates that gave an estimate, or for the last two an interval. Its standard error is
the sd of the terms divided by the root of their number.
"""

import numpy as np

from jaxlife.core.status import OK, STATUSES, UNRELIABLE
from jaxlife.numerics.arrays import HostArray
from jaxlife.simulation.outcomes import Outcomes

MEASURES = ("bias", "mse", "coverage", "length")
FAILURES = tuple(str(status) for status in STATUSES if status != "ok")
COLUMNS = (
    *("n", "scheme", "estimator", "loss", "target", "true", "mean"),
    *MEASURES,
    *(f"{measure}_mcse" for measure in MEASURES),
    *("used", "failed", *FAILURES, "flagged"),
)


def _mean_and_error(values: HostArray) -> tuple[float, float]:
    if len(values) == 0:
        return np.nan, np.nan
    error = values.std(ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
    return values.mean(), error


def summarise(outcomes: Outcomes, true: float) -> dict[str, float]:
    """Return the figures of one row of a study's table, from the replicates of one cell, series and target."""
    used, status = ~np.isnan(outcomes.estimate), outcomes.status
    error, bounded = outcomes.estimate[used] - true, used & ~np.isnan(outcomes.low)
    low, high = outcomes.low[bounded], outcomes.high[bounded]
    samples = error, error**2, ((low <= true) & (true <= high)).astype(float), high - low
    row = {"true": true}
    with np.errstate(invalid="ignore", over="ignore"):
        for measure, values in zip(MEASURES, samples, strict=True):
            row[measure], row[f"{measure}_mcse"] = _mean_and_error(values)
    row |= {"mean": true + row["bias"], "used": int(used.sum()), "failed": int(np.sum(~used))}
    row |= {str(name): int(np.sum(status[~used] == code)) for code, name in enumerate(STATUSES) if code != OK}
    return row | {"flagged": int(np.sum(status[used] == UNRELIABLE))}
