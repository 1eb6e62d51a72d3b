"""Notice where a typed density and a typed cdf disagree, at the parameter values that a result rests on.

Two formulas that agreed at the trial values can part elsewhere, by a misprint that only shows there, or because
rounding has spoilt one of them. The density is compared point by point with the derivative of the other formula, so a
grid that is too coarse for the distribution raises no false alarm.
"""

import numpy as np

from jaxlife.core.protocol.checks import Flaw
from jaxlife.core.reasons import Reason
from jaxlife.lifetimes.data import Data
from jaxlife.lifetimes.law.law import Law
from jaxlife.lifetimes.validation import at_trial_values
from jaxlife.numerics.arrays import HostArray, Params

# The gap in probability that counts. It is above that which the check at the trial values allows for rounded constants.
_IN_PROBABILITY = 2 * at_trial_values.TOLERANCE
_IN_LOG_DENSITY = 0.01  # the gap at one failure that counts
_LEAST_LOG = -600.0  # the derivative of a cdf underflows a little below this
_MOST_FAILURES = 4096  # of more distinct times, so many are compared, including the outermost
_ADVICE = (
    "One of them has a misprint, or loses its accuracy to rounding there. Compare them with the paper, or "
    "give only one."
)


def _names(law: Law) -> str:
    rate = "density" if "logpdf" in law.given else "hazard"
    return f"the {rate} and the {'cdf' if 'cdf' in law.given else 'formula for the survival'} of {law.name}"


def _logpdf(values: dict[str, HostArray], law: Law, params: Params, x: HostArray) -> HostArray:
    if "logpdf" in values:
        return values["logpdf"]
    return np.log(values["density"]) - at_trial_values.axis_at(law, params).log_slope(x)


def in_probability(law: Law, params: Params, end: float) -> Flaw | None:
    """Return a flaw if the two formulas give different probabilities before the unconstrained time `end`."""
    if law.implied_logpdf is None:
        return None
    axis, (low, high) = at_trial_values.axis_at(law, params), at_trial_values.limits_at(law, params)
    x, values = at_trial_values.survey(law, params, 1, end)
    # A spoilt density may stop early, so the grid goes as far again on both sides.
    width = x[-1] - x[0]
    x, values = at_trial_values.on_grid(law, params, max(x[0] - width, low), min(x[-1] + width, high, end))
    implied = np.exp(values["implied logpdf"] + axis.log_slope(x))
    gaps = np.where(np.isfinite(implied), np.nan_to_num(values["density"], posinf=0.0) - implied, 0.0)
    so_far = np.abs(np.cumsum(gaps)) * (x[1] - x[0])
    if not so_far.max() > _IN_PROBABILITY * max(1.0, np.nansum(implied) * (x[1] - x[0])):
        return None
    time = float(axis.natural(x[np.argmax(so_far > _IN_PROBABILITY)]))
    return Flaw(
        f"At {at_trial_values.listed_values(params)}, {_names(law)} disagree from t = {time:.4g} on, by up to "
        f"{min(so_far.max(), 1):.2g} in probability. {_ADVICE}",
        time,
        Reason.FORMULAS_DISAGREE,
    )


def at_failures(law: Law, params: Params, data: Data) -> str | None:
    """Return a message if the two formulas give different densities at a failure, however far out in a tail it is."""
    times = np.unique(data.lower[(data.lower == data.upper) & (data.count > 0)])
    if law.implied_logpdf is None or len(times) == 0:
        return None
    params = {name: float(params[name]) for name in law.parameters}
    times = times[np.linspace(0, len(times) - 1, min(len(times), _MOST_FAILURES)).astype(int)]
    x = at_trial_values.axis_at(law, params).unconstrained(times)
    values = at_trial_values.formulas_at(law, params, x)
    given, implied = _logpdf(values, law, params, x), values["implied logpdf"]
    gaps = np.where((implied > _LEAST_LOG) & np.isfinite(x + given + implied), np.abs(given - implied), 0.0)
    if not gaps.max() > _IN_LOG_DENSITY:
        return None
    i = np.argmax(gaps)
    return (
        f"At {at_trial_values.listed_values(params)}, {_names(law)} disagree at the failure time {times[i]:.6g}: "
        f"they give the log-densities {given[i]:.6g} and {implied[i]:.6g}. {_ADVICE}"
    )
