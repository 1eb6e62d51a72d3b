"""The ways in which a family's formulas, or lifetime data, can mislead a fit.

A typed formula may stop being a distribution at some parameter values, or lose all its digits to rounding, and a search
is drawn to such places. `lifetimes/validation` detects both. The data may also have no maximum for a plain reason, such
as having no failures, which a fit's message should then give.
"""

import numpy as np

from jaxlife.core.protocol.checks import Checks, Flaw
from jaxlife.core.reasons import Reason
from jaxlife.core.status import sentences
from jaxlife.lifetimes.data import Data, is_complete
from jaxlife.lifetimes.distribution import Distribution
from jaxlife.lifetimes.law.evaluate import evaluate_on_host
from jaxlife.lifetimes.law.law import Law
from jaxlife.lifetimes.likelihood.blocks import Rows
from jaxlife.lifetimes.likelihood.tail_probabilities import spread_of
from jaxlife.lifetimes.model.declared import DeclaredFamily
from jaxlife.lifetimes.validation import at_given_values, disagreement
from jaxlife.lifetimes.validation.lost_digits import advice_on, gammas_cancel, lost_digits
from jaxlife.numerics.arrays import Array, Params

# A high log-likelihood is put down to rounding if its estimated error exceeds `_LARGE_ERROR`, but is less than
# `_OVERESTIMATE` times its value. At a true spike of the density the estimated error is far larger still.
_LARGE_ERROR, _OVERESTIMATE = 100.0, 1e4
# If a smaller share of all units fails by the last horizon, the data show only the lower tail.
_LOWER_TAIL = 0.1
_SHOW_NO_LIFE = ("left", "horizon")  # the kinds of row whose times no unit need have reached


def _unseen_tail(law: Law, params: Params, data: Data) -> str:
    """Return a caution if right-truncated data show only the lower tail of the fit, or else an empty string."""
    if (last := data.horizon[data.count > 0].max()) == np.inf:
        return ""
    share = np.exp(evaluate_on_host(law, "logcdf", last, {name: params[name] for name in law.parameters}))
    if not share < _LOWER_TAIL:
        return ""
    return (
        f"By this fit only a share of {share:.2g} of all units fail by the last horizon. Data that show just "
        "the lower tail cannot determine the scale. If you know how many units have not failed, enter them as "
        "survivors and drop the horizon."
    )


class FamilyChecks(Checks):
    """The checks of one family on one sample. `law` is the family's law on the path that the model takes."""

    allows_spacings = True

    def __init__(self, family: DeclaredFamily, law: Law) -> None:
        self._family, self._law = family, law
        self.has_flaws, self.may_be_defective = law.is_typed, family.law.may_be_defective

    def better_form(self, params: Params) -> DeclaredFamily | None:
        return self._family.defective_form(params)

    def may_be_flawed(self, params: Params, rows: Rows) -> Array:
        return at_given_values.may_be_flawed(self._law, *spread_of(self._law, rows), params)

    def flaw_at(self, params: Params, rows: Rows) -> Flaw | None:
        alive = [
            block.time[block.weight > 0] for kind, block in rows.blocks().items() if kind not in _SHOW_NO_LIFE
        ]
        last_survivor = max((float(times.max(initial=0.0)) for times in alive), default=0.0)
        return at_given_values.flaw_at(self._law, params, last_survivor)

    def flaw_in_terms(self, params: Params, data: Data) -> Flaw | None:
        message = disagreement.at_failures(self._law, params, data)
        return None if message is None else Flaw(message, reason=Reason.FORMULAS_DISAGREE)

    def spoils(self, flaw: Flaw, data: Data) -> bool:
        return bool(flaw.time <= data.lower.max())

    def false_rise(self, params: Params, data: Data, loglik: float) -> str | None:
        if not self._law.is_typed:
            return None
        params = {name: float(value) for name, value in params.items()}
        is_inflated = at_given_values.gains_mass(self._law, params)
        # Data without a maximum explain a true spike, where the rounding is large too.
        if not is_inflated and self.cause_in(data):
            return None
        errors = lost_digits(self._law, params, data)
        is_made_of_rounding = _LARGE_ERROR < sum(errors.values()) < _OVERESTIMATE * loglik
        if not (is_inflated or is_made_of_rounding or gammas_cancel(errors)):
            return None
        fault = "the density integrates to more than 1" if is_inflated else "rounding swamps the density"
        return f"{fault}, so its likelihood means nothing. {advice_on(errors)}"

    def numerical_doubt(self, params: Params, data: Data | None = None) -> str | None:
        needs_cdf = data is None or not is_complete(data)
        return at_given_values.quadrature_problem(self._law, params) if needs_cdf else None

    def warn_at(self, params: Params) -> None:
        Distribution(self._law, params, checks_cdf=True).check()

    def remark(self, params: Params, data: Data) -> str:
        own = self._law.remark(params, data) if self._law.remark else ""
        return sentences(own, _unseen_tail(self._law, params, data))

    def cause_in(self, data: Data) -> str:
        kinds, used = data.kinds, data.count > 0
        if kinds["right"] == data.n:
            return "The data hold no failures, so they only bound the lifetimes from below."
        if kinds["left"] == data.n:
            return "Every unit had failed when first seen, so the data only bound the lifetimes from above."
        if np.max(data.lower[used]) <= (common := np.min(data.upper[used])):
            return (
                f"One common lifetime ({common:g}) agrees with every row, as when all failures are "
                "tied or the only failure is the largest time, so the data say nothing about spread."
            )
        return ""
