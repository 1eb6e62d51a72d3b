"""Find which part of a user's formula loses its digits, and say how to type it instead."""

import jax
import numpy as np

from jaxlife.lifetimes.data import Data
from jaxlife.lifetimes.law.law import Law
from jaxlife.numerics.arrays import Array, Params
from jaxlife.numerics.jaxpr.rounding_error import rounding_errors
from jaxlife.numerics.runtime.batching import Static, run

_TIMES = 16  # that stand for the data
_NOTICEABLE = 0.05  # in log-likelihood
_TO_BLAME = 0.01  # as a share of the whole error, most of which falls on the sums that carry a cause along


def _errors(law: Static[Law], times: Array, params: Params) -> dict[str, Array]:
    formula = law.value.logpdf if "hazard" not in law.value.given else law.value.loghazard
    return jax.vmap(lambda t: rounding_errors(formula, t, params))(times)


def lost_digits(law: Law, params: Params, data: Data) -> dict[str, float]:
    """About how far the rounding of each kind of operation can move the log-likelihood."""
    times = np.quantile(np.where(data.upper < np.inf, data.upper, data.lower), np.linspace(0, 1, _TIMES))
    errors = run(_errors, Static(law), times, params)
    return {name: float(data.n * values.mean()) for name, values in errors.items()}


def gammas_cancel(errors: dict[str, float]) -> bool:
    return errors.get("lgamma", 0.0) > max(_TO_BLAME * sum(errors.values()), _NOTICEABLE)


def advice_on(errors: dict[str, float]) -> str:
    if gammas_cancel(errors):
        return (
            "Its large gammaln terms cancel there. Write gammaln(a) + gammaln(b) - gammaln(a + b) as "
            "jax.scipy.special.betaln(a, b), and any other ratio of gamma functions through betaln too."
        )
    return (
        "The formula loses its digits there, or needs narrower `constraints`. Rewrite sums and differences of "
        "nearly equal numbers with jnp.log1p and jnp.expm1."
    )
