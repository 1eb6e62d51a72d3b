"""Find which part of a user's formula loses its digits, and say how to type it instead.

At extreme parameter values, cancellation can leave a density made of rounding error, which a search will climb. The
estimates here help to tell such a false maximum from a true one, and to name the operations that cause it.
"""

import jax
import numpy as np

from jaxlife.lifetimes.data import Data
from jaxlife.lifetimes.law.law import Law
from jaxlife.numerics.arrays import Array, Params
from jaxlife.numerics.jaxpr.rounding_error import rounding_errors
from jaxlife.numerics.runtime.batching import Static, run

# The number of quantiles of the data at which the formula is examined.
_TIMES = 16
# The least error in the log-likelihood that is worth blaming on anything.
_NOTICEABLE = 0.05
# The share of the whole error above which the gammaln terms are blamed. It is small, because most of the error is
# booked to the sums that carry those large terms along.
_TO_BLAME = 0.01


def _errors(law: Static[Law], times: Array, params: Params) -> dict[str, Array]:
    formula = law.value.logpdf if "hazard" not in law.value.given else law.value.loghazard
    return jax.vmap(lambda t: rounding_errors(formula, t, params))(times)


def lost_digits(law: Law, params: Params, data: Data) -> dict[str, float]:
    """Estimate how far rounding can move the log-likelihood, by the kind of operation, such as "lgamma"."""
    times = np.quantile(np.where(data.upper < np.inf, data.upper, data.lower), np.linspace(0, 1, _TIMES))
    errors = run(_errors, Static(law), times, params)
    return {name: float(data.n * values.mean()) for name, values in errors.items()}


def gammas_cancel(errors: dict[str, float]) -> bool:
    """Return whether the result of `lost_digits` puts a noticeable error down to large gammaln terms that cancel."""
    return errors.get("lgamma", 0.0) > max(_TO_BLAME * sum(errors.values()), _NOTICEABLE)


def advice_on(errors: dict[str, float]) -> str:
    """Return advice on how to rewrite a formula, from the result of `lost_digits`."""
    if gammas_cancel(errors):
        return (
            "Its large gammaln terms cancel there. Write gammaln(a) + gammaln(b) - gammaln(a + b) as "
            "jax.scipy.special.betaln(a, b), and any other ratio of gamma functions through betaln too. If it "
            "is written so already, the likelihood rises as both shapes grow without end, so fix one of them."
        )
    return (
        "The formula loses its accuracy to rounding there, or needs narrower `constraints`. Rewrite sums and "
        "differences of nearly equal numbers with jnp.log1p and jnp.expm1."
    )
