"""The measures of an estimator's performance in a study, each with its Monte Carlo standard error.

Each measure is the mean of one term for each replicate that has one: an estimate, or for the coverage and the length an
interval. Its standard error is the sd of the terms divided by the root of their number. The RMSE alone is the root of
such a mean, and has its error from the delta method.
"""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlife.bayes.losses.basic import Loss
from jaxlife.bayes.losses.derived import Balanced
from jaxlife.core.status import OK, STATUSES, UNRELIABLE, check_choice
from jaxlife.numerics.arrays import HostArray
from jaxlife.simulation.outcomes import Outcomes

MEASURES = ("bias", "mse", "coverage", "length")  # those that every table has
FURTHER_MEASURES = ("rmse", "mae", "relative_bias", "relative_error", "risk")
FAILURES = tuple(str(status) for status in STATUSES if status != "ok")


def columns_with(further: Sequence[str]) -> tuple[str, ...]:
    """Return the columns of a study's table that follow the true values of the parameters."""
    measures = (*MEASURES, *further)
    return (
        *("n", "scheme", "estimator", "loss", "target", "true", "mean"),
        *measures,
        *(f"{measure}_mcse" for measure in measures),
        *("used", "failed", *FAILURES, "flagged"),
    )


def checked_measures(measures: str | Iterable[str], others: Sequence[str] = ()) -> list[str]:
    """Return the user's one measure or several as a list. Raise a `ValueError` for any that is unknown."""
    listed = list(dict.fromkeys([measures] if isinstance(measures, str) else measures))
    for measure in listed:
        check_choice("measure", measure, (*others, *MEASURES, *FURTHER_MEASURES))
    return listed


class Replicates(NamedTuple):
    """All the replicates of one row of a study's table, which is one cell, estimator, loss and target."""

    cell: int
    labels: dict[str, Any]  # the columns that identify the row
    true: float
    outcomes: Outcomes
    loss: Loss | None  # None if it is a user's own, and the study was read from a file
    mle: HostArray | None  # the target's MLE in each replicate, if the study has one

    def _incurred(self, loss: Loss | None, truth: Any) -> HostArray:
        if isinstance(loss, Balanced) and self.mle is not None:
            to_mle, to_truth = (self._incurred(loss.loss, aim) for aim in (self.mle, truth))
            return loss.weight * to_mle + (1 - loss.weight) * to_truth
        if loss is None or type(loss).evaluate is Loss.evaluate:
            return np.full(len(self.outcomes.estimate), np.nan)
        return np.where(
            np.isnan(self.outcomes.estimate), np.nan, loss.evaluate(self.outcomes.estimate, truth)
        )

    def terms(self, measure: str) -> HostArray:
        """Return the measure's term for each replicate, or NaN where it has none. For the RMSE they are the MSE's."""
        (estimate, low, high, _), true = self.outcomes, self.true
        error, size = estimate - true, abs(true) or np.nan
        formulas = {
            "bias": lambda: error,
            "mse": lambda: error**2,
            "rmse": lambda: error**2,
            "mae": lambda: np.abs(error),
            "relative_bias": lambda: error / size,
            "relative_error": lambda: np.abs(error) / size,
            "risk": lambda: self._incurred(self.loss, true),
            "coverage": lambda: np.where(np.isnan(low), np.nan, (low <= true) & (true <= high)),
            "length": lambda: high - low,
        }
        with np.errstate(all="ignore"):
            return formulas[measure]()

    def mean_and_error(self, measure: str) -> tuple[float, float]:
        """Return the measure and its Monte Carlo standard error."""
        terms = self.terms(measure)
        if len(terms := terms[~np.isnan(terms)]) == 0:
            return np.nan, np.nan
        with np.errstate(all="ignore"):
            mean, error = terms.mean(), terms.std(ddof=1) / np.sqrt(len(terms)) if len(terms) > 1 else np.nan
            return (
                (np.sqrt(mean), error and error / (2 * np.sqrt(mean))) if measure == "rmse" else (mean, error)
            )

    def figures(self, further: Sequence[str]) -> dict[str, Any]:
        """Return the row's numbers: the usual measures and the `further` ones, and the counts of the replicates."""
        used, status = ~np.isnan(self.outcomes.estimate), self.outcomes.status
        row = {"true": self.true}
        for measure in (*MEASURES, *further):
            row[measure], row[f"{measure}_mcse"] = self.mean_and_error(measure)
        row |= {"mean": self.true + row["bias"], "used": int(used.sum()), "failed": int(np.sum(~used))}
        row |= {
            str(name): int(np.sum(status[~used] == code)) for code, name in enumerate(STATUSES) if code != OK
        }
        return row | {"flagged": int(np.sum(status[used] == UNRELIABLE))}
