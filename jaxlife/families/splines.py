"""The Royston-Parmar family, in which a transform of the survival is a natural cubic spline in log time.

The basis and the parameters' names are those of R's `flexsurv::flexsurvspline`.
"""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxlife.core.pickles import Origin
from jaxlife.core.status import FamilyError, check_choice, check_count
from jaxlife.lifetimes.data import Data, column_of
from jaxlife.lifetimes.family import Family
from jaxlife.lifetimes.law.law import Composition
from jaxlife.lifetimes.law.sketch import Seeds, Sketch
from jaxlife.numerics.arrays import Array, HostArray, Numeric, Params, library_of
from jaxlife.numerics.special.gamma_normal import normal_cloglog
from jaxlife.numerics.special.logspace import cloglog_of_logit, softplus
from jaxlife.numerics.transforms import REAL

_FEWEST_KNOTS, _MOST_KNOTS = 2, 12
_NEARLY_LEVEL = 1e-3  # a slope below this share of the first one has been stopped by the need to rise
_LEAST_SPREAD = 0.05  # of the log times, for a start


class _Scale(NamedTuple):
    """The distribution of the spline's value z at a random lifetime."""

    level: Callable[[Array], Array]  # log H, from z
    logpdf: Callable[[Array], Array]
    mean: float
    sd: float


_SCALES = {
    "hazard": _Scale(lambda z: z, lambda z: z - jnp.exp(z), -np.euler_gamma, np.pi / 6**0.5),
    "odds": _Scale(cloglog_of_logit, lambda z: -softplus(z) - softplus(-z), 0.0, np.pi / 3**0.5),
    "normal": _Scale(normal_cloglog, lambda z: -(z**2) / 2 - np.log(2 * np.pi) / 2, 0.0, 1.0),
}


class _Spline(NamedTuple):
    """A natural cubic spline in log time, which is linear beyond its outer knots."""

    knots: tuple[float, ...]  # in log time
    gammas: tuple[Any, ...]

    def _derivative(self, x: Numeric, order: int) -> Array:
        """Return the value, or the first or second derivative, at a point between the outer knots."""
        xp, (first, *inner, last) = library_of(x, self.gammas), self.knots

        def cubic(knot: float) -> Array:
            return (1, 3, 6)[order] * xp.where(x > knot, x - knot, 0.0) ** (3 - order)

        total: Any = (self.gammas[0] + self.gammas[1] * x, self.gammas[1], 0.0)[order]
        for gamma, knot in zip(self.gammas[2:], inner, strict=True):
            total = total + gamma * (cubic(knot) - (last - knot) / (last - first) * cubic(first))
        return total

    def value_and_slope(self, x: Array) -> tuple[Array, Array]:
        """Return the spline and its derivative at the log time x."""
        inside = jnp.where(x < self.knots[0], self.knots[0], jnp.where(x > self.knots[-1], self.knots[-1], x))
        slope = self._derivative(inside, 1)
        return self._derivative(inside, 0) + slope * (x - inside), slope

    def least_slope(self) -> Array:
        """Return the least derivative anywhere. Between two knots it is a parabola, which may have its vertex there."""
        xp, least = library_of(self.gammas), self.gammas[1]
        for start, end in zip(self.knots, self.knots[1:], strict=False):
            before, after = self._derivative(start, 2), self._derivative(end, 2)
            has_vertex = (before < 0) & (after > 0)
            share = xp.where(has_vertex, before / xp.where(has_vertex, before - after, 1.0), 1.0)
            least = xp.minimum(least, self._derivative(start + share * (end - start), 1))
        return least


def _placed(data: Data, inner: int) -> HostArray:
    """Return knots at the extremes and at evenly spaced quantiles of the log failure times, as flexsurv does."""
    failed = (data.upper < np.inf) & (data.upper > 0) & (data.count > 0)
    if not failed.any():
        raise FamilyError(
            "The knots of a spline are placed among the failure times, and these data have none."
        )
    logs = np.log((data.lower + data.upper)[failed] / 2)
    order = np.argsort(logs)
    passed = np.cumsum(data.count[failed][order])
    ranks = np.linspace(0, passed[-1] - 1, inner + 2)
    low, high = (logs[order][np.searchsorted(passed, side(ranks), "right")] for side in (np.floor, np.ceil))
    return np.exp(low + ranks % 1 * (high - low))


def spline(knots: Any, inner: int = 2, scale: str = "hazard") -> Family:
    """Return the Royston-Parmar family, whose shape is as flexible as its knots allow.

    A transform of the survival is a natural cubic spline in x = log t. It is gamma0 + gamma1 x, plus a cubic term with
    a further coefficient for each inner knot. Without inner knots the family is the Weibull, the log-logistic or the
    lognormal. Coefficients for which the spline falls somewhere give no distribution, so fits and posteriors exclude
    them. In a `Regression`, a formula for `gamma0` gives proportional hazards or proportional odds.

    Args:
        knots: The times of the knots, of which the first and last are the boundary knots. Or give a `Data`: the knots
            then lie at the extremes and at evenly spaced quantiles of the log failure times, as in flexsurv.
        inner: The number of inner knots, if `knots` is a `Data`.
        scale: The transform: "hazard" for the log of the cumulative hazard, "odds" for the log odds of failure, or
            "normal" for the probit of the cdf.

    Returns:
        A `Family`. Its attribute `knots` has the times of the knots.

    Example:
        >>> import jaxlife as jl
        >>> data = jl.datasets.aarset()
        >>> jl.spline(data, inner=1).parameters
        ('gamma0', 'gamma1', 'gamma2')
        >>> [round(time, 1) for time in jl.spline(data, inner=1).knots]
        [0.1, 48.5, 86.0]
    """
    check_choice("scale", scale, _SCALES)
    is_placed = isinstance(knots, Data)
    times = (
        _placed(knots, check_count("inner", inner, 0)) if is_placed else np.sort(column_of("knots", knots))
    )
    if not _FEWEST_KNOTS <= len(times) <= _MOST_KNOTS or not np.all(np.diff([0, *times, np.inf]) > 0):
        advice = " Many failure times are tied, so use fewer inner knots." * is_placed
        raise FamilyError(
            f"A spline needs {_FEWEST_KNOTS} to {_MOST_KNOTS} different, positive knots, not {times.tolist()}.{advice}"
        )
    logs, names, link = (
        tuple(np.log(times).tolist()),
        [f"gamma{j}" for j in range(len(times))],
        _SCALES[scale],
    )

    def at(t: Array, params: Params) -> tuple[Array, Array]:
        curve = _Spline(logs, tuple(params[name] for name in names))
        value, slope = curve.value_and_slope(jnp.log(t))
        return jnp.where(curve.least_slope() > 0, value, jnp.nan), slope

    def logpdf(t: Array, **params: Array) -> Array:
        value, slope = at(t, params)
        return link.logpdf(value) + jnp.log(slope) - jnp.log(t)

    def logcumhazard(t: Array, **params: Array) -> Array:
        return link.level(at(t, params)[0])

    def seeds(sketch: Sketch, fixed: Params) -> Seeds:
        """Return the straight line that matches the mean and the spread of the log failure times."""
        x = np.log(sketch.times)
        slope = link.sd / np.maximum(x.std(axis=1), _LEAST_SPREAD)
        line = {
            "gamma0": link.mean - slope * x.mean(axis=1) + np.log(np.maximum(sketch.failed, 1e-9)),
            "gamma1": slope,
        }
        return [dict.fromkeys(names, 0 * slope) | line]

    def remark(params: Params, data: Any) -> str:
        least = _Spline(logs, tuple(np.float64(params[name]) for name in names)).least_slope()
        return (
            "The hazard has fallen to 0 somewhere, which is the edge of the values that a spline allows. Use "
            "fewer knots."
        ) * bool(least < _NEARLY_LEVEL * params["gamma1"])

    arguments = [inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD) for name in ("t", *names)]
    for formula in (logpdf, logcumhazard):
        vars(formula)["__signature__"] = inspect.Signature(arguments)
    title = f"{scale}_spline_{len(times) - _FEWEST_KNOTS}"
    family = Family(title, logpdf=logpdf, logcumhazard=logcumhazard, constraints=dict.fromkeys(names, REAL))
    law = dataclasses.replace(
        family.law, token=f"{title} {logs}", recipe=Composition((), seeds, 1), remark=remark
    )
    family = family.with_law(law, is_checked=True)
    family.origin = Origin("spline", (times.tolist(),), {"scale": scale})
    vars(family)["knots"] = tuple(times.tolist())
    return family
