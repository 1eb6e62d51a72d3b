"""`Expectation`, the mean of any function of the lifetime, and the targets that are partial means.

The integrals are in `law.expectation`. Like the other targets of a distribution, each takes `at=` and `of=` to choose
among a model's distributions.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np

from jaxlife.core.model import BaseModel
from jaxlife.core.status import warn
from jaxlife.core.targets import Quantity
from jaxlife.lifetimes.law import moments
from jaxlife.lifetimes.law.expectation import LIFETIME, NODES, expectation_and_size, function_of_life
from jaxlife.lifetimes.law.law import Law
from jaxlife.lifetimes.shape_targets import ShapeTarget
from jaxlife.lifetimes.targets import OfDistribution, written
from jaxlife.numerics.arrays import Array, Numeric, Params, in_float64
from jaxlife.numerics.runtime.batching import run
from jaxlife.numerics.transforms import REAL, UNIT, Bounds

if TYPE_CHECKING:
    import pandas as pd

# The integral is checked against a rule with fewer nodes, and may differ from it by this share of E|g(T)|.
_FEWER_NODES, _TOLERANCE = 15, 1e-6


def _checked_end(name: str, end: Any, open_at: float) -> Quantity | float | None:
    """Return an end of the range as a target or a float, or None if it does not limit the range."""
    if end is None or isinstance(end, Quantity):
        return end
    if np.ndim(end) or isinstance(end, str) or not float(end) >= 0:
        raise ValueError(
            f"{name}= takes a time that is not negative, or a target such as Mean(), not {end!r}."
        )
    return None if end == open_at else float(end)


def _by_two_rules(model: BaseModel, target: "Expectation", params: Params) -> tuple[Array, ...]:
    params = {name: jnp.asarray(value, float) for name, value in params.items()}
    return *target.integrated(model, params, NODES), target.integrated(model, params, _FEWER_NODES)[0]


class Expectation(OfDistribution):
    """The expectation of any function of the lifetime, `E[function(T); lower < T <= upper]`.

    It gives the incomplete moments, generating functions and mean deviations that papers tabulate. Lifetimes outside
    the range count as 0, so divide by the probability of the range for a conditional mean. An expectation that does not
    exist is inf, or -inf if it diverges downwards.

    Args:
        function: A function of one time, written with `jax.numpy`. It may be negative, and may have kinks or jumps from
            `abs`, `maximum`, `minimum` or comparisons.
        lower, upper: The ends of the range; by default all lifetimes count. Each is a number or another target.
        at: For a regression: a dict with the value of each covariate.
        of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.

    Example:
        >>> import jax.numpy as jnp, jaxlife as jl
        >>> mgf = jl.Expectation(lambda t: jnp.exp(0.5 * t)).named("M(0.5)")
        >>> below_the_mean = jl.Expectation(lambda t: t, upper=jl.Mean()).named("partial mean")
        >>> jl.properties(jl.families.exponential, {"rate": 1}, [mgf, below_the_mean]).round(6).to_dict("records")
        [{'rate': 1.0, 'M(0.5)': 2.0, 'partial mean': 0.264241}]

        The mean deviation about the mean m is 2 (m F(m) - E[T; T <= m]):

        >>> share_below = jl.Expectation(lambda t: 1.0, upper=jl.Mean())
        >>> deviation = (2 * (jl.Mean() * share_below - below_the_mean)).named("mean deviation")
        >>> jl.properties(jl.families.exponential, {"rate": 1}, deviation).round(6).to_dict("records")
        [{'rate': 1.0, 'mean deviation': 0.735759}]
    """

    _LEAVES = ("_ends", "_selection")
    _name = "g"

    def __init__(
        self,
        function: Callable[[Any], Numeric],
        lower: float | Quantity | None = None,
        upper: float | Quantity | None = None,
        *,
        at: Any = None,
        of: Any = None,
    ) -> None:
        if not callable(function):
            raise TypeError(
                f"Expectation takes a function of the time, such as lambda t: t**2, not {function!r:.60}."
            )
        super().__init__(at=at, of=of)
        self._function, self._name = function, getattr(function, "__name__", "g").replace("<lambda>", "g")
        self._ends = lower, upper = _checked_end("lower", lower, 0.0), _checked_end("upper", upper, math.inf)
        if isinstance(lower, float) and isinstance(upper, float) and lower > upper:
            raise ValueError(
                f"The lower end of an Expectation ({lower:g}) must not exceed the upper one ({upper:g})."
            )

    @property
    def label(self) -> str:
        lower, upper = (
            end.label if isinstance(end, Quantity) else end is not None and written(end) for end in self._ends
        )
        within = (
            f"; {f'{lower} < ' if lower else ''}T <= {upper}" if upper else f"; T > {lower}" if lower else ""
        )
        return f"E[{self._name}(T){within}]{self._where}"

    def _prepared(self, target: Any, of_end: Callable[[Any], Any]) -> Quantity:
        """Return the target with its function traced afresh, since that may read a variable which has changed."""
        ends = tuple(None if end is None else of_end(end) for end in self._ends)
        vars(target).update(_static=function_of_life(self._function, self.label), _ends=ends)
        return target

    def checked_for(self, model: BaseModel) -> Quantity:
        return self._prepared(
            super().checked_for(model),
            lambda end: end.checked_for(model) if isinstance(end, Quantity) else end,
        )

    def for_rows(self, model: BaseModel, frame: "pd.DataFrame") -> Quantity:
        return self._prepared(
            super().for_rows(model, frame),
            lambda end: end.for_rows(model, frame) if isinstance(end, Quantity) else np.full(len(frame), end),
        )

    def integrated(self, model: BaseModel, params: Params, nodes: int) -> tuple[Array, Array]:
        """Return the expectations of the function and of its absolute value, with this many nodes in each panel."""
        lower, upper = (
            end.value_in(model, params) if isinstance(end, Quantity) else end for end in self._ends
        )
        law, own = self._law(model).on_path(None), self._params(model, params)
        return expectation_and_size(law, self._static, lower, upper, own, nodes)

    def value_in(self, model: BaseModel, params: Params) -> Array:
        return self.integrated(model, params, NODES)[0]

    def range_in(self, model: BaseModel) -> Bounds:
        return REAL

    @in_float64
    def warn_at(self, model: BaseModel, params: Params) -> None:
        super().warn_at(model, params)
        value, size, rougher = map(float, run(_by_two_rules, model, self, dict(params)))
        if abs(value - rougher) > _TOLERANCE * size:
            warn(
                f"{self.label} may be wrong by about {abs(value - rougher):.1g}, since its function oscillates, "
                "jumps or has a pole. Split the expectation at such points with lower= and upper=, and add the parts."
            )


class _OfShare(ShapeTarget):
    """The base of the targets that split the mean at the quantile of a share p."""

    def __init__(self, p: float, *, at: Any = None, of: Any = None) -> None:
        if np.ndim(p) or not 0 < float(p) < 1:
            raise ValueError(f"{type(self).__name__} needs one probability between 0 and 1, not {p!r}.")
        super().__init__(at=at, of=of)
        self._number = float(p)


class TailMean(_OfShare):
    """The mean of the lifetimes beyond the p-quantile, also called the tail value at risk or the expected shortfall.

    Args:
        p: The share of the units that has failed at the quantile, between 0 and 1.
        at: For a regression: a dict with the value of each covariate.
        of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.

    Example:
        >>> import jaxlife as jl
        >>> jl.properties(jl.families.exponential, {"rate": 1}, jl.TailMean(0.5)).round(6).to_dict("records")
        [{'rate': 1.0, 'TVaR(0.5)': 1.693147}]
    """

    _symbol = "TVaR"

    def of_law(self, law: Law, params: Params) -> Array:
        beyond, _ = expectation_and_size(law, LIFETIME, law.quantile(self._number, params), None, params)
        return beyond / (1 - self._number)


class Lorenz(_OfShare):
    """The Lorenz curve at p: the share of the total life that belongs to the share p of the units that fail first.

    Bonferroni's curve is `Lorenz(p) / p`. Without a finite mean neither exists, and the value is inf.

    Args:
        p: A share of the units, between 0 and 1.
        at: For a regression: a dict with the value of each covariate.
        of: For several samples or competing risks: the name of one sample, or of one cause as if it acted alone.

    Example:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
        >>> round(fit.estimate(jl.Lorenz(0.5)), 3)
        0.3
    """

    _symbol, _range = "Lorenz", UNIT

    def of_law(self, law: Law, params: Params) -> Array:
        before, _ = expectation_and_size(law, LIFETIME, None, law.quantile(self._number, params), params)
        mean = moments.moment(law, 1.0, params)
        return jnp.where(mean < jnp.inf, before / mean, jnp.inf)
