"""Wrap a jaxlife distribution as a NumPyro one, so that any family can be used in a user's own NumPyro model.

`Distribution.to_numpyro` imports this module only when it is called, so that other work does not need NumPyro loaded.
"""

import math
from typing import Any, ClassVar

import jax.numpy as jnp
import numpyro.distributions as dist

from jaxlife.lifetimes.law import moments
from jaxlife.lifetimes.law.evaluate import evaluate, standard_levels
from jaxlife.lifetimes.law.law import Law, over
from jaxlife.numerics.arrays import Array, Params, is_traced


def _is_finite(end: Any) -> bool:
    """Return whether an end of the support is known to be finite, as NumPyro's interval needs. A traced one is not."""
    return not is_traced(end) and bool(jnp.all(jnp.isfinite(end)))


class Lifetime(dist.Distribution):
    """A NumPyro distribution that computes with a jaxlife law.

    Parameters may be arrays, which then form the batch shape. Draws invert the cdf, so they can be differentiated in
    the parameters.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {}
    pytree_data_fields = ("params",)
    pytree_aux_fields = ("law",)

    def __init__(self, law: Law, params: Params) -> None:
        self.law, self.params = law, dict(params)
        super().__init__(batch_shape=jnp.broadcast_shapes(*(jnp.shape(value) for value in params.values())))

    @property
    def support(self) -> Any:
        if (ends := self.law.ends) is not None:
            low, high = ends.at(self.params)
            return (
                dist.constraints.interval(low, high)
                if _is_finite(high)
                else dist.constraints.greater_than(low)
            )
        low, high = self.law.support
        if high < math.inf:
            return dist.constraints.interval(low, high)
        return dist.constraints.positive if low == 0 else dist.constraints.greater_than(low)

    @property
    def has_rsample(self) -> bool:
        return True

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return over(self.law.time_at, standard_levels(key, (*sample_shape, *self.batch_shape)), self.params)

    def log_prob(self, value: Array) -> Array:
        return evaluate(self.law, "logpdf", value, self.params)

    def log_survival(self, value: Array) -> Array:
        """Return log S without clipping, for `numpyro.factor` on right-censored times."""
        return evaluate(self.law, "logsf", value, self.params)

    def cdf(self, value: Array) -> Array:
        return jnp.exp(evaluate(self.law, "logcdf", value, self.params))

    def icdf(self, q: Array) -> Array:
        return evaluate(self.law, "quantile", q, self.params)

    @property
    def mean(self) -> Array:
        return over(lambda order, params: moments.moment(self.law, order, params), 1.0, self.params)

    @property
    def variance(self) -> Array:
        return over(lambda _, params: moments.variance(self.law, params), 1.0, self.params)
