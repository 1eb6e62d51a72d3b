"""Why a result cannot be trusted: one table from each reason to its status and its sentence.

The code that finds a cause records its `Reason`, and nothing later works the cause out again. The status follows from
the reason. A single result's message words the same reason with the values of the case at hand. A study counts the
reasons of its replicates, and explains them by the sentences here.
"""

from enum import IntEnum

import numpy as np

from jaxlife.core.status import STATUSES, Status
from jaxlife.numerics.arrays import HostArray


class Reason(IntEnum):
    """The cause of a status. Saved studies hold these numbers, so a number never changes and is never reused."""

    status: Status
    sentence: str

    def __new__(cls, code: int, status: str, sentence: str) -> "Reason":
        reason = int.__new__(cls, code)
        reason._value_, reason.status, reason.sentence = code, Status(status), sentence
        return reason

    NONE = 0, "ok", "Nothing is wrong."

    # A file from an earlier release holds only statuses. Each of these reasons has the same number as its status.
    UNRECORDED_UNIDENTIFIED = 1, "unidentified", "The file that was read does not record why."
    UNRECORDED_BOUNDARY = 2, "boundary", "The file that was read does not record why."
    UNRECORDED_NOT_CONVERGED = 3, "not_converged", "The file that was read does not record why."
    UNRECORDED_UNRELIABLE = 4, "unreliable", "The file that was read does not record why."

    # The search for a maximum of a likelihood, another criterion or a posterior density
    RIDGE = 10, "unidentified", "Parameters trade off along a ridge of equally good fits."
    ONE_POPULATION = 11, "unidentified", "The data show only one of a mixture's components."
    FINITE_LIMIT = 12, "boundary", "The fit tends to a limit as a parameter goes to an end of its range."
    STILL_RISING = 13, "boundary", "The fit was still improving where the search had to stop."
    UNBOUNDED = 14, "boundary", "The fit improves without bound as a parameter goes to an end of its range."
    ZERO_THRESHOLD = 15, "boundary", "The fit is best with a threshold of 0."
    POLE = 16, "boundary", "The density becomes infinite as an end of the support reaches a failure."
    NOT_FINITE = 17, "not_converged", "The formula or its derivatives were not finite at any trial value."
    STALLED = 18, "not_converged", "The search stopped without confirming a maximum, perhaps at a kink."
    NO_SOLUTION = 19, "not_converged", "No member of the family matches the sample's moments."

    # The model's formulas
    INVALID_MODEL = 30, "unreliable", "The formulas give no valid distribution at or near the estimate."
    FALSE_RISE = 31, "unreliable", "The likelihood rises only through rounding or an invalid density."
    INACCURATE_CDF = (
        32,
        "unreliable",
        "The numerical integral that gives the cdf is inaccurate at the estimate.",
    )
    FORMULAS_DISAGREE = 33, "unreliable", "Two of the formulas that were given disagree at the estimate."

    # One estimate or interval
    TARGET_NOT_FINITE = 40, "unreliable", "The target or its standard error is not finite at the estimate."
    NO_INTERVAL = 41, "unreliable", "The interval could not be computed."
    OUT_OF_RANGE = 42, "unreliable", "The estimate is undefined, or lies outside the range of its target."
    NO_ESTIMATE = 43, "not_converged", "The user's estimator returned no estimate, or raised an error."
    NOT_GIVEN = (
        44,
        "not_converged",
        "The user's estimator returned neither this target nor all the parameters.",
    )

    # What a Bayes method has not seen of the posterior
    PEAK_ON_EDGE = 50, "boundary", "The peak lies on the edge of the support, where its slope is not 0."
    IMPROPER = 51, "unreliable", "The posterior is improper."
    MISSED_MASS = 52, "unreliable", "A part of the posterior lies far from its mode, and was left out."
    SECOND_MODE = 53, "unreliable", "The posterior has a second mode, which the method did not resolve."
    HEAVY_TAIL = 54, "unreliable", "An expectation depends on a tail that was left out, and may be infinite."

    # A Bayes method's own checks
    PRIOR_EXCLUDES_MLE = (
        60,
        "unreliable",
        "The prior rules out the MLE, about which Lindley's method expands.",
    )
    NOT_NORMAL = 61, "unreliable", "The posterior is too far from normal for a large-sample approximation."
    GRID_TOO_COARSE = 62, "unreliable", "The finest grid that was tried did not meet the tolerance."
    POOR_MIXING = 63, "unreliable", "R-hat is too large, or the effective sample size too small."
    DIVERGENCES = 64, "unreliable", "Too many transitions of the sampler diverged."
    DOMINANT_DRAWS = 65, "unreliable", "A few draws dominate the estimate, whose expectation may be infinite."

    @property
    def label(self) -> str:
        """The name under which users see the reason, such as "finite_limit"."""
        return "unrecorded" if self.name.startswith("UNRECORDED") else self.name.lower()


_REASONS = {int(reason): reason for reason in Reason}
_STATUS_CODES = np.zeros(max(_REASONS) + 1, int)
_STATUS_CODES[list(_REASONS)] = [STATUSES.index(reason.status) for reason in _REASONS.values()]


def reason_of(code: HostArray | int) -> Reason:
    """Return the reason that has this number, which may be the one entry of an array."""
    return _REASONS[np.asarray(code).item()]


def status_codes(reasons: HostArray) -> HostArray:
    """Return the number of the status that belongs to each reason in an array."""
    return _STATUS_CODES[reasons]


def reason_labels(reasons: HostArray) -> HostArray:
    """Return the label of each reason in an array of one dimension."""
    distinct, positions = np.unique(reasons, return_inverse=True)
    return np.array([reason_of(code).label for code in distinct], object)[positions]


def known_reasons(reasons: HostArray | None, statuses: HostArray) -> HostArray:
    """Return the reasons in a file, with "unrecorded" for any that it lacks or that this release does not know."""
    return (
        statuses.copy() if reasons is None else np.where(np.isin(reasons, list(_REASONS)), reasons, statuses)
    )


def reason_where(condition: HostArray | np.bool, reason: HostArray | Reason) -> HostArray:
    """Return an array with this reason where the condition holds, and `Reason.NONE` elsewhere."""
    return np.where(condition, reason, Reason.NONE)


def first_of(*reasons: HostArray) -> HostArray:
    """Return, for each entry of arrays that broadcast together, the first reason that is not `Reason.NONE`."""
    found = np.zeros(np.broadcast_shapes(*map(np.shape, reasons)), int)
    for reason in reversed(reasons):
        found = np.where(reason != Reason.NONE, reason, found)
    return found
