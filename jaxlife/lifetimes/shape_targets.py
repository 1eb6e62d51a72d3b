"""Targets that describe the shape of a distribution, or a unit's life from an age on or up to it.

They include the skewness, the entropies, the mean residual life and the restricted mean. Most are integrals from
`law.moments`. Like those in `lifetimes.targets`, each takes `at=` and `of=` to choose among a model's distributions.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlife.core.model import BaseModel
from jaxlife.lifetimes.law import moments
from jaxlife.lifetimes.law.evaluate import evaluate, evaluate_any
from jaxlife.lifetimes.law.law import Law
from jaxlife.lifetimes.targets import AtTime, OfDistribution, written
from jaxlife.numerics.arrays import Array, Params
from jaxlife.numerics.runtime.batching import Static
from jaxlife.numerics.transforms import POSITIVE, REAL, UNIT, Bounds


class ShapeTarget(OfDistribution):
    """A target that is always computed by the exact path. A subclass defines `of_law` and the symbol of its label."""

    _symbol: str
    _range: Bounds = POSITIVE

    def of_law(self, law: Law, params: Params) -> Array:
        """Return the target's value for this law at these parameter values. This is a kernel."""
        raise NotImplementedError

    @property
    def label(self) -> str:
        return f"{self._symbol}{'' if self._number is None else f'({written(self._number)})'}{self._where}"

    def value_in(self, model: BaseModel, params: Params) -> Array:
        return self.of_law(self._law(model).on_path(None), self._params(model, params))

    def range_in(self, model: BaseModel) -> Bounds:
        return self._range

    def has_fast_path_in(self, model: BaseModel) -> bool:
        return False


class ReversedHazard(ShapeTarget, AtTime):
    """The reversed hazard rate f(t) / F(t)."""

    _symbol = "rh"

    def of_law(self, law: Law, params: Params) -> Array:
        return jnp.exp(
            evaluate(law, "logpdf", self._number, params) - evaluate(law, "logcdf", self._number, params)
        )


class MeanResidualLife(ShapeTarget, AtTime):
    """The expected remaining life of a unit of age t, `E[T - t | T > t]`."""

    _symbol = "MRL"

    def of_law(self, law: Law, params: Params) -> Array:
        return evaluate_any(Static((law, "mean_residual_life")), jnp.asarray(self._number, float), params)


class RestrictedMean(ShapeTarget, AtTime):
    """The restricted mean E[min(T, t)]: the area under the survival curve up to t. It exists even if no mean does."""

    _symbol = "RM"

    def of_law(self, law: Law, params: Params) -> Array:
        return moments.restricted_mean(law, jnp.asarray(self._number, float), params)


class Moment(ShapeTarget):
    """The raw moment E[T^r], for any real r. It is inf if it does not exist.

    Example:
        >>> import jaxlife as jl
        >>> jl.properties(jl.families.exponential, {"rate": 2}, jl.Moment(3)).round(6).to_dict("records")
        [{'rate': 2.0, 'E[T^3]': 0.75}]
    """

    def __init__(self, r: float, *, at: Any = None, of: Any = None) -> None:
        if np.ndim(r) or not math.isfinite(r):
            raise ValueError(f"Moment needs one finite order, not {r!r}.")
        super().__init__(at=at, of=of)
        self._number = float(r)

    @property
    def label(self) -> str:
        return f"E[T^{written(self._number)}]{self._where}"

    def of_law(self, law: Law, params: Params) -> Array:
        return moments.moment(law, self._number, params)


class Variance(ShapeTarget):
    """The variance of the lifetime. It is inf if it does not exist."""

    _symbol = "variance"

    def of_law(self, law: Law, params: Params) -> Array:
        return moments.variance(law, params)


class Mode(ShapeTarget):
    """The time at which the density is highest, which may be an end of the support."""

    _symbol, _range = "mode", REAL  # a mode of 0 has no log, so the interval is made on the natural scale

    def of_law(self, law: Law, params: Params) -> Array:
        return moments.mode(law, params)


class Gini(ShapeTarget):
    """Gini's index: the mean difference between two lifetimes over twice the mean. Without a mean it is inf."""

    _symbol, _range = "Gini", UNIT

    def of_law(self, law: Law, params: Params) -> Array:
        mean = moments.moment(law, 1.0, params)
        return jnp.where(mean < jnp.inf, 2 * moments.weighted_moment(law, 1.0, params) / mean - 1, jnp.inf)


class Variation(ShapeTarget):
    """The coefficient of variation: the standard deviation over the mean."""

    _symbol = "CV"

    def of_law(self, law: Law, params: Params) -> Array:
        return jnp.sqrt(moments.variance(law, params)) / moments.moment(law, 1.0, params)


class Skewness(ShapeTarget):
    """The third standardised moment."""

    _symbol, _range = "skewness", REAL

    def of_law(self, law: Law, params: Params) -> Array:
        return moments.standardised_moment(law, 3, params)


class Kurtosis(ShapeTarget):
    """The fourth standardised moment: 3 for a normal distribution, and not the excess over that."""

    _symbol = "kurtosis"

    def of_law(self, law: Law, params: Params) -> Array:
        return moments.standardised_moment(law, 4, params)


class Shannon(ShapeTarget):
    """Shannon's entropy, -E[log f(T)]."""

    _symbol, _range = "Shannon", REAL

    def of_law(self, law: Law, params: Params) -> Array:
        return moments.shannon(law, params)


class _OfOrder(ShapeTarget):
    """The base of the entropies that have an order, and that become Shannon's at order 1."""

    _range = REAL

    def __init__(self, order: float, *, at: Any = None, of: Any = None) -> None:
        if np.ndim(order) or not 0 < float(order) < math.inf:
            raise ValueError(f"{type(self).__name__} needs one positive, finite order, not {order!r}.")
        super().__init__(at=at, of=of)
        self._number, self._static = float(order), bool(order == 1)


class Renyi(_OfOrder):
    """Renyi's entropy, log(integral of f^order) / (1 - order). At order 1 it is Shannon's."""

    _symbol = "Renyi"

    def of_law(self, law: Law, params: Params) -> Array:
        if self._static:
            return moments.shannon(law, params)
        return moments.log_integral_of_power(law, self._number, params) / (1 - self._number)


class Tsallis(_OfOrder):
    """Tsallis's entropy, (integral of f^order - 1) / (1 - order). At order 1 it is Shannon's."""

    _symbol = "Tsallis"

    def of_law(self, law: Law, params: Params) -> Array:
        never_fails = law.never_failing(params) > 0
        if self._static:
            return jnp.where(never_fails, jnp.inf, moments.shannon(law, params))
        value = jnp.expm1(moments.log_integral_of_power(law, self._number, params)) / (1 - self._number)
        return jnp.where(never_fails, jnp.inf, value)


class Extropy(ShapeTarget):
    """The extropy, which is minus half the integral of f^2."""

    _symbol, _range = "extropy", (-math.inf, 0.0)

    def of_law(self, law: Law, params: Params) -> Array:
        value = -jnp.exp(moments.log_integral_of_power(law, 2.0, params)) / 2
        return jnp.where(law.never_failing(params) > 0, -jnp.inf, value)
