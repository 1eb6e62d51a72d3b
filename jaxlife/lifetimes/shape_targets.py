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
from jaxlife.numerics.transforms import POSITIVE, REAL, Bounds


class _ShapeTarget(OfDistribution):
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


class ReversedHazard(_ShapeTarget, AtTime):
    """The reversed hazard rate f(t) / F(t)."""

    _symbol = "rh"

    def of_law(self, law: Law, params: Params) -> Array:
        return jnp.exp(
            evaluate(law, "logpdf", self._number, params) - evaluate(law, "logcdf", self._number, params)
        )


class MeanResidualLife(_ShapeTarget, AtTime):
    """The expected remaining life of a unit of age t, `E[T - t | T > t]`."""

    _symbol = "MRL"

    def of_law(self, law: Law, params: Params) -> Array:
        return evaluate_any(Static((law, "mean_residual_life")), jnp.asarray(self._number, float), params)


class RestrictedMean(_ShapeTarget, AtTime):
    """The restricted mean E[min(T, t)]: the area under the survival curve up to t. It exists even if no mean does."""

    _symbol = "RM"

    def of_law(self, law: Law, params: Params) -> Array:
        return moments.restricted_mean(law, jnp.asarray(self._number, float), params)


class Variation(_ShapeTarget):
    """The coefficient of variation: the standard deviation over the mean."""

    _symbol = "CV"

    def of_law(self, law: Law, params: Params) -> Array:
        return jnp.sqrt(moments.variance(law, params)) / moments.moment(law, 1.0, params)


class Skewness(_ShapeTarget):
    """The third standardised moment."""

    _symbol, _range = "skewness", REAL

    def of_law(self, law: Law, params: Params) -> Array:
        return moments.standardised_moment(law, 3, params)


class Kurtosis(_ShapeTarget):
    """The fourth standardised moment: 3 for a normal distribution, and not the excess over that."""

    _symbol = "kurtosis"

    def of_law(self, law: Law, params: Params) -> Array:
        return moments.standardised_moment(law, 4, params)


class Shannon(_ShapeTarget):
    """Shannon's entropy, -E[log f(T)]."""

    _symbol, _range = "Shannon", REAL

    def of_law(self, law: Law, params: Params) -> Array:
        return moments.shannon(law, params)


class Renyi(_ShapeTarget):
    """Renyi's entropy, log(integral of f^order) / (1 - order). At order 1 it is Shannon's."""

    _symbol, _range = "Renyi", REAL

    def __init__(self, order: float, *, at: Any = None, of: Any = None) -> None:
        if np.ndim(order) or not 0 < float(order) < math.inf:
            raise ValueError(f"Renyi needs one positive, finite order, not {order!r}.")
        super().__init__(at=at, of=of)
        self._number, self._static = float(order), bool(order == 1)

    def of_law(self, law: Law, params: Params) -> Array:
        return moments.shannon(law, params) if self._static else moments.renyi(law, self._number, params)
