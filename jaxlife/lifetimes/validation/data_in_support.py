"""Refuse data that no member of a family can have produced.

Such data would make the log-likelihood infinite or constant at all parameter values. An error that names the row is
more use than a failed search.
"""

from collections.abc import Mapping

import numpy as np

from jaxlife.core.status import DataError
from jaxlife.lifetimes.data import Data, refuse
from jaxlife.lifetimes.law.evaluate import evaluate_on_host
from jaxlife.lifetimes.law.law import Law
from jaxlife.lifetimes.validation.at_trial_values import trial_params


def check_admissible(law: Law, fixed: Mapping[str, float], data: Data) -> None:
    """Raise a `DataError` if the data cannot be fitted by this law, whose fixed parameter values are `fixed`.

    That is so if a row lies outside the support, if no row says anything about the lifetimes, or if a failure lies
    exactly on an end of the support where the density is zero or infinite.
    """
    low, high = law.support
    lower, upper, used = np.maximum(data.lower, data.entry), data.upper, data.count > 0
    exact = data.lower == data.upper
    outside = np.where(exact, (lower < low) | (lower > high), (upper <= low) | (lower >= high))
    refuse(
        used & outside,
        lambda i: (
            f"the time {upper[i] if upper[i] <= low else lower[i]:g} is outside the family's support "
            f"({low:g}, {high:g})."
        ),
    )
    if not np.any(used & (exact | (lower > low) | (upper < np.minimum(high, data.horizon)))):
        raise DataError("The data say nothing: every row only states that a unit fails at some time.")
    _check_failures_at(low, "left", law, fixed, data)
    _check_failures_at(high, "right", law, fixed, data)


def _check_failures_at(end: float, side: str, law: Law, fixed: Mapping[str, float], data: Data) -> None:
    """Refuse exact failures at this end of the support, unless the log-density is finite there at the trial values.

    `side` is the kind of censoring that the message advises instead.
    """
    at_end = (data.lower == end) & (data.upper == end) & (data.count > 0)
    if not at_end.any():
        return
    heights = [evaluate_on_host(law, "logpdf", end, params) for params in trial_params(law, fixed)]
    problem = (
        f"a failure at exactly {end:g}, where the density of {law.name} is zero or infinite, so the "
        f"likelihood has no maximum. Record it as {side}-censored at the smallest step that you can measure."
    )
    refuse(at_end & ~np.all(np.isfinite(heights)), lambda _: problem)
