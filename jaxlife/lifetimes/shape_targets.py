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
    """The reversed hazard rate f(t) / F(t).

    Args:
        t: The age. In `predictions` and `Average` it may be the name of a column.
        at: For a regression: a dict with the value of each covariate.
        of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> round(fit.estimate(jl.ReversedHazard(50)), 4)
        0.035
    """

    _symbol = "rh"

    def of_law(self, law: Law, params: Params) -> Array:
        return jnp.exp(
            evaluate(law, "logpdf", self._number, params) - evaluate(law, "logcdf", self._number, params)
        )


class MeanResidualLife(ShapeTarget, AtTime):
    """The expected remaining life of a unit of age t, `E[T - t | T > t]`.

    Args:
        t: The age. In `predictions` and `Average` it may be the name of a column.
        at: For a regression: a dict with the value of each covariate.
        of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> round(fit.estimate(jl.MeanResidualLife(50)), 1)
        39.5
    """

    _symbol = "MRL"

    def of_law(self, law: Law, params: Params) -> Array:
        return evaluate_any(Static((law, "mean_residual_life")), jnp.asarray(self._number, float), params)


class RestrictedMean(ShapeTarget, AtTime):
    """The restricted mean survival time (RMST), E[min(T, t)], which is the area under the survival curve up to t.

    It exists even if the mean does not.

    Args:
        t: The age. In `predictions` and `Average` it may be the name of a column.
        at: For a regression: a dict with the value of each covariate.
        of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> round(fit.estimate(jl.RestrictedMean(100)), 1)
        67.0
    """

    _symbol = "RM"

    def of_law(self, law: Law, params: Params) -> Array:
        return moments.restricted_mean(law, jnp.asarray(self._number, float), params)


class Moment(ShapeTarget):
    """The raw moment E[T^r]. It is inf if it does not exist.

    Args:
        r: The order, which may be any real number.
        at: For a regression: a dict with the value of each covariate.
        of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.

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
    """The variance of the lifetime. It is inf if it does not exist.

    Args:
        at: For a regression: a dict with the value of each covariate.
        of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> round(fit.estimate(jl.Variance()))
        1314
    """

    _symbol = "variance"

    def of_law(self, law: Law, params: Params) -> Array:
        return moments.variance(law, params)


class Mode(ShapeTarget):
    """The mode: the time at which the density is highest, which may be an end of the support.

    Args:
        at: For a regression: a dict with the value of each covariate.
        of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> round(fit.estimate(jl.Mode()), 1)
        60.2
    """

    _symbol, _range = "mode", REAL  # a mode of 0 has no log, so the interval is made on the natural scale

    def of_law(self, law: Law, params: Params) -> Array:
        return moments.mode(law, params)


class Gini(ShapeTarget):
    """Gini's index: the mean difference between two lifetimes, divided by twice the mean.

    It is inf if the mean does not exist.

    Args:
        at: For a regression: a dict with the value of each covariate.
        of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> round(fit.estimate(jl.Gini()), 3)
        0.281
    """

    _symbol, _range = "Gini", UNIT

    def of_law(self, law: Law, params: Params) -> Array:
        mean = moments.moment(law, 1.0, params)
        return jnp.where(mean < jnp.inf, 2 * moments.weighted_moment(law, 1.0, params) / mean - 1, jnp.inf)


class Variation(ShapeTarget):
    """The coefficient of variation, which is the standard deviation divided by the mean.

    Args:
        at: For a regression: a dict with the value of each covariate.
        of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> round(fit.estimate(jl.Variation()), 2)
        0.5
    """

    _symbol = "CV"

    def of_law(self, law: Law, params: Params) -> Array:
        return jnp.sqrt(moments.variance(law, params)) / moments.moment(law, 1.0, params)


class Skewness(ShapeTarget):
    """The skewness, which is the third standardised moment.

    Args:
        at: For a regression: a dict with the value of each covariate.
        of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> round(fit.estimate(jl.Skewness()), 2)
        0.57
    """

    _symbol, _range = "skewness", REAL

    def of_law(self, law: Law, params: Params) -> Array:
        return moments.standardised_moment(law, 3, params)


class Kurtosis(ShapeTarget):
    """The kurtosis, which is the fourth standardised moment. It is 3 for a normal distribution.

    Args:
        at: For a regression: a dict with the value of each covariate.
        of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> round(fit.estimate(jl.Kurtosis()), 2)
        3.13
    """

    _symbol = "kurtosis"

    def of_law(self, law: Law, params: Params) -> Array:
        return moments.standardised_moment(law, 4, params)


class Shannon(ShapeTarget):
    """Shannon's entropy, -E[log f(T)].

    Args:
        at: For a regression: a dict with the value of each covariate.
        of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> round(fit.estimate(jl.Shannon()), 2)
        4.96
    """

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
    """Renyi's entropy, log(integral of f^order) / (1 - order). At order 1 it is Shannon's.

    Args:
        order: A positive number.
        at: For a regression: a dict with the value of each covariate.
        of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> round(fit.estimate(jl.Renyi(2)), 2)
        4.84
    """

    _symbol = "Renyi"

    def of_law(self, law: Law, params: Params) -> Array:
        if self._static:
            return moments.shannon(law, params)
        return moments.log_integral_of_power(law, self._number, params) / (1 - self._number)


class Tsallis(_OfOrder):
    """Tsallis's entropy, (integral of f^order - 1) / (1 - order). At order 1 it is Shannon's.

    Args:
        order: A positive number.
        at: For a regression: a dict with the value of each covariate.
        of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> round(fit.estimate(jl.Tsallis(2)), 3)
        0.992
    """

    _symbol = "Tsallis"

    def of_law(self, law: Law, params: Params) -> Array:
        never_fails = law.never_failing(params) > 0
        if self._static:
            return jnp.where(never_fails, jnp.inf, moments.shannon(law, params))
        value = jnp.expm1(moments.log_integral_of_power(law, self._number, params)) / (1 - self._number)
        return jnp.where(never_fails, jnp.inf, value)


class Extropy(ShapeTarget):
    """The extropy, which is minus half the integral of f^2.

    Args:
        at: For a regression: a dict with the value of each covariate.
        of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> round(fit.estimate(jl.Extropy()), 4)
        -0.004
    """

    _symbol, _range = "extropy", (-math.inf, 0.0)

    def of_law(self, law: Law, params: Params) -> Array:
        value = -jnp.exp(moments.log_integral_of_power(law, 2.0, params)) / 2
        return jnp.where(law.never_failing(params) > 0, -jnp.inf, value)
