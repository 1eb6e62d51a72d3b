"""What a model knows of the ways in which its own formulas, or its data, can mislead an analysis.

The search can tell that a likelihood has no maximum, but not why. Nor can it tell that a user's formula has stopped
being a density where the search went. The methods ask these checks at their answers, and put what they say into a
result's message.
"""

from typing import Any, NamedTuple

from jaxlife.core.reasons import Reason
from jaxlife.numerics.arrays import Array, Params


class Flaw(NamedTuple):
    """Something that is wrong with a model's formulas at certain parameter values."""

    description: str
    time: float = 0.0  # the lifetime at which the formulas first go wrong
    reason: Reason = Reason.INVALID_MODEL


class Checks:
    """A model's own checks. These defaults find nothing.

    In each method `params` holds all the parameters, `rows` the rows of one sample, and `data` one checked data set.
    """

    # Whether some values within the parameters' ranges may give no valid model, as with a formula that a user typed.
    has_flaws = False
    # Whether some units may never fail, so that a mean or a quantile can truly be infinite.
    may_be_defective = False
    # Whether the maximum product of spacings is defined for the model, so that a message may recommend it.
    allows_spacings = False
    # The parameters that are positive only by default, and that the user may have meant to be real.
    assumed_positive: frozenset[str] = frozenset()

    def __init__(self, assumed_positive: frozenset[str] = frozenset()) -> None:
        self.assumed_positive = assumed_positive

    def may_be_flawed(self, params: Params, rows: Any) -> Array | bool:
        """Return False if the model is plainly valid here. This kernel spares most samples the slow `flaw_at`."""
        return False

    def flaw_at(self, params: Params, rows: Any) -> Flaw | None:
        """Return what makes the model invalid at these values, or None if it is valid."""
        return None

    def flaw_in_terms(self, params: Params, data: Any) -> Flaw | None:
        """Return what is wrong with the likelihood of some observation at these values, or None if nothing is found."""
        return None

    def spoils(self, flaw: Flaw, data: Any) -> bool:
        """Return whether the flaw affects the log-likelihood of these data."""
        return True

    def false_rise(self, params: Params, data: Any, loglik: float) -> str | None:
        """Say why the likelihood means nothing at the point where a search without a maximum ended, if that is so."""
        return None

    def numerical_doubt(self, params: Params, data: Any = None) -> str | None:
        """Say what is wrong with a numerical approximation inside the model, such as an integrated cdf.

        If `data` are given, only an approximation that their likelihood needs is checked.
        """
        return None

    def better_form(self, params: Params) -> Any:
        """Return the declared model in another form if these values need one, and otherwise None.

        A typed density under which some units never fail, for example, must be integrated as a defective one.
        """
        return None

    def warn_at(self, params: Params) -> None:
        """Warn if the formulas fail at these values. It is called before targets are computed or samples are drawn."""

    def trap_for_priors(self, data: Any) -> str:
        """Say why a prior that looks vague may be informative for these data, or return an empty string."""
        return ""

    def remark(self, params: Params, data: Any) -> str:
        """Return a sentence to add to the message of a fit that ended at these values, or an empty string."""
        return ""

    def cause_in(self, data: Any) -> str:
        """Say why these data have no maximum if that is plain, as when nothing failed, or return an empty string."""
        return ""
