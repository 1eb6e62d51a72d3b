"""From any one formula to all the functions of a distribution.

Everything here is a function of one scalar time and a dict of parameters; `over` broadcasts it.
"""

import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.lifetimes.law import implicit_end
from jaxlife.lifetimes.law.composition import Blend, Composition
from jaxlife.lifetimes.law.defective import ByRate, up_to_plateau
from jaxlife.lifetimes.law.support import Defect, Ends, Support, axis_of, confined, limits, on_line
from jaxlife.lifetimes.law.support import Formula as Formula
from jaxlife.numerics.arrays import TINY, Array, Numeric, Params
from jaxlife.numerics.integration.half_line import log_far_tail, log_smaller_tail, log_tail
from jaxlife.numerics.jaxpr.scalar_formulas import TracedOnce, traced_once
from jaxlife.numerics.roots import MAX_STEPS, increasing_root
from jaxlife.numerics.special import logspace
from jaxlife.numerics.transforms import Bounds

# Below this survival, 1 - cdf has lost six digits and the density is integrated instead.
_SMALLEST_COMPLEMENT = 1e-6
_LARGEST_PROBABILITY = 1 - 1e-15  # a few roundings short of 1, where a quantile is infinite

_LOG_FLOAT_RANGE = (-708, 709)  # the logs of the least and the greatest normal float

INTEGRAL_COST = 100  # in evaluations of a formula: roughly the nodes of one integral's rule
KEPT_LAWS = 64  # in any cache, so that memory stays level where families are made in a loop

FUNCTIONS = ("logpdf", "logsf", "logcumhazard", "loghazard")
INVERSES = ("quantile", "inverse_logcumhazard")


class Quick(NamedTuple):
    """Cheaper functions for a law, which may fail far out. Whatever rests on them is checked."""

    logpdf: Formula
    logsf: Formula
    logcumhazard: Formula
    loghazard: Formula
    error: Formula | None = None  # of log S, if that can be more than the careful one has
    density_needs_tail: bool = False
    rate: str | None = None  # "logpdf" or "loghazard", if one integral of it can give the tails of all rows
    tail_cost: int = 1  # in evaluations of a formula, for one row by itself
    density_has_error: bool = False  # the same as log S, since it rests on the tail of another law
    cdf: Formula | None = None  # if it follows from a typed formula directly, and is then right to rounding


@dataclass(frozen=True)
class Law:
    """The complete functions of a family. Two with the same token compute the same, and share their programs."""

    name: str
    parameters: tuple[str, ...]
    bounds: tuple[Bounds, ...]
    support: Bounds  # if it moves, the range that it stays within
    logpdf: Formula = field(compare=False)
    logsf: Formula = field(compare=False)
    logcumhazard: Formula = field(compare=False)
    loghazard: Formula = field(compare=False)
    time_at: Formula = field(compare=False)  # the inverse of `logcumhazard`
    given: Mapping[str, Formula] = field(compare=False)
    start: Callable[[Array, Array], Params] | None = field(compare=False)
    is_integrated: bool = field(compare=False)  # its tails come from quadrature
    finds_roots: bool = field(compare=False)  # for its inverse
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    quick: Quick | None = field(default=None, compare=False)
    # None to be careful; else the quick functions are used, with this many nodes in a shared integral, or 0.
    shortcut: int | None = None
    is_typed: bool = field(default=False, compare=False)  # it rests on a user's formula
    stated_cdf: Formula | None = field(default=None, compare=False)  # if that formula states a tail
    ends: Ends | None = field(default=None, compare=False)  # if its support moves
    defect: Defect | None = field(default=None, compare=False)  # if it is meant to leave survivors
    recipe: Composition | None = field(default=None, compare=False)
    # The same formulas taken to leave survivors, if they would be integrated differently then.
    as_defective: "Law | None" = field(default=None, compare=False)
    # A sentence for a fit at these values to these data, if the family's own nature calls for one.
    remark: Callable[[Params, Any], str] | None = field(default=None, compare=False)

    @property
    def span(self) -> Support:
        return self.ends or self.support

    @property
    def blends(self) -> tuple[Blend, ...]:
        return () if self.recipe is None else self.recipe.blends

    @property
    def may_be_defective(self) -> bool:
        return self.defect is not None or self.stated_cdf is not None

    @property
    def functions(self) -> "Law | Quick":
        """For those callers that check the result."""
        return self if self.shortcut is None or self.quick is None else self.quick

    def taking(self, shortcut: int | None) -> "Law":
        return self if shortcut == self.shortcut else replace(self, shortcut=shortcut)

    @cached_property
    def is_past_end(self) -> Callable[[Array, Params], Array | bool]:
        if self.stated_cdf is None:
            return lambda t, params: False
        return traced_once(partial(implicit_end.is_past_end, self.stated_cdf, self.support))

    @cached_property
    def never_failing(self) -> Defect:
        if self.defect is not None:
            return self.defect
        if self.stated_cdf is None or self.support[1] < np.inf:
            return lambda params: 0.0
        return traced_once(partial(implicit_end.never_failing, self.stated_cdf, self.logsf))

    @cached_property
    def logcdf(self) -> Formula:
        logcumhazard = self.logcumhazard
        return traced_once(lambda t, params: logspace.log_p(logcumhazard(t, params)))

    @cached_property
    def quantile(self) -> Callable[[Numeric, Params], Array]:
        time_at = self.time_at
        return traced_once(lambda u, params: time_at(jnp.log(-jnp.log1p(-u)), params))


def over(formula: Callable[[Array, Params], Numeric], t: Numeric, params: Params) -> Array:
    """Apply a scalar formula to times and parameters that broadcast together."""
    if isinstance(formula, TracedOnce):
        return formula(t if isinstance(t, jax.Array) else np.asarray(t, float), dict(params))
    shape = jnp.broadcast_shapes(jnp.shape(t), *(jnp.shape(value) for value in params.values()))
    axes = {name: 0 if jnp.ndim(value) else None for name, value in params.items()}

    def flat(values: Numeric) -> Array:
        return jnp.broadcast_to(jnp.asarray(values, dtype=float), shape).ravel()

    spread = {
        name: flat(value) if jnp.ndim(value) else jnp.asarray(value, float) for name, value in params.items()
    }
    return jnp.reshape(jax.vmap(formula, (0, axes))(flat(t), spread), shape)


def _log_slope(function: Formula) -> Formula:
    return lambda t, params: logspace.scaled_log(
        jax.jvp(lambda t: function(t, params), (t,), (jnp.ones_like(t),))[1]
    )


def _negated(formula: Formula) -> Formula:
    return lambda t, params: -formula(t, params)


def _from_cdf(cdf: Formula, logpdf: Formula, support: Support) -> Formula:
    def logcumhazard(t: Array, params: Params) -> Array:
        value = cdf(t, params)
        far = value > 1 - _SMALLEST_COMPLEMENT
        tail = log_far_tail(on_line(logpdf, support), axis_of(support, params).unconstrained(t), params)
        known = logspace.scaled_log(jnp.where(far, 1.0, value))
        return logspace.cloglog_of_tail(jnp.where(far, tail, known), far)

    return logcumhazard


def _logcumhazard(
    given: Mapping[str, Formula], cumhazard: Formula | None, logpdf: Formula | None, support: Support
) -> Formula:
    def position(t: Array, params: Params) -> Array:
        return axis_of(support, params).unconstrained(t)

    if "logcumhazard" in given:
        return given["logcumhazard"]
    if cumhazard is not None:
        return lambda t, params: logspace.scaled_log(cumhazard(t, params))
    if "cdf" in given:
        return _from_cdf(given["cdf"], logpdf or _log_slope(given["cdf"]), support)
    if "hazard" in given:
        rate = on_line(lambda t, params: logspace.scaled_log(given["hazard"](t, params)), support)
        return lambda t, params: log_tail(rate, position(t, params), params, -1.0, limits(support, params))
    assert logpdf is not None  # no other kind of formula is left
    density = on_line(logpdf, support)
    return lambda t, params: logspace.cloglog_of_tail(
        *log_smaller_tail(density, position(t, params), params, limits(support, params))
    )


def inverse_of(
    given: Mapping[str, Formula],
    logcumhazard: Formula,
    support: Support,
    stated: Formula | None,
    most_steps: int = MAX_STEPS,
) -> Formula:
    if "inverse_logcumhazard" in given:
        return given["inverse_logcumhazard"]

    def time_at(level: Array, params: Params) -> Array:
        axis = axis_of(support, params)
        guess: Numeric = 0.0
        if "quantile" in given:
            # A probability cannot tell the far upper tail from 1, so it is only a first guess.
            u = jnp.clip(-jnp.expm1(-jnp.exp(level)), TINY, _LARGEST_PROBABILITY)
            guess = axis.unconstrained(given["quantile"](*lax.stop_gradient((u, dict(params)))))
            guess = jnp.where(jnp.isfinite(guess), guess, 0.0)

        def excess(x: Array) -> Array:
            value = logcumhazard(axis.natural(x), params) - level
            if stated is None:
                return value
            return jnp.where(jnp.isnan(stated(axis.natural(x), params)), jnp.nan, value)

        return axis.natural(increasing_root(excess, guess, *_LOG_FLOAT_RANGE, most_steps))

    return time_at


def by_rate(given: Mapping[str, Formula], support: Support) -> ByRate | None:
    """For a defective law, unless a formula states its tail."""
    if implicit_end.stated_cdf(given) is not None:
        return None
    if "hazard" in given:
        return ByRate(lambda t, params: logspace.scaled_log(given["hazard"](t, params)), support, True)
    return ByRate(given["logpdf"], support, False)


def derive(
    given: Mapping[str, Formula],
    support: Support,
    may_end: bool = False,
    stated: Formula | None = None,
    defect: Defect | ByRate | None = None,
) -> dict[str, Any]:
    """The functions of a `Law`: each as given, else by autodiff downwards or quadrature upwards.

    `may_end` is for formulas that nobody has checked throughout their parameters' ranges. If they are made
    from such formulas, `stated` is their `implicit_end.stated_cdf`.
    """
    given = {kind: traced_once(formula) for kind, formula in given.items()}
    stated = implicit_end.stated_cdf(given) if may_end else stated
    cumhazard = _negated(given["logsf"]) if "logsf" in given else given.get("cumhazard")
    if isinstance(defect, ByRate):
        logcumhazard: Formula = defect.logcumhazard
        defect = defect.never_failing
    else:
        logcumhazard = _logcumhazard(given, cumhazard, given.get("logpdf"), support)
    logcumhazard = traced_once(logcumhazard)
    is_closed = cumhazard is not None or "logcumhazard" in given

    def logsf(t: Array, params: Params) -> Array:
        return -(jnp.exp(logcumhazard(t, params)) if cumhazard is None else cumhazard(t, params))

    def loghazard(t: Array, params: Params) -> Array:
        if "hazard" in given:
            return logspace.scaled_log(given["hazard"](t, params))
        if "logcumhazard" in given:
            return logcumhazard(t, params) + _log_slope(logcumhazard)(t, params)
        if cumhazard is not None:
            return _log_slope(cumhazard)(t, params)
        return logpdf(t, params) - logsf(t, params)

    def logpdf(t: Array, params: Params) -> Array:
        if "logpdf" in given:
            return given["logpdf"](t, params)
        if is_closed or "cdf" not in given:
            return loghazard(t, params) + logsf(t, params)
        return _log_slope(given["cdf"])(t, params)

    formulas: list[Formula] = [logpdf, logsf, logcumhazard, loghazard]
    functions = {
        name: traced_once(confined(name, formula, support, defect))
        for name, formula in zip(FUNCTIONS, formulas, strict=True)
    }
    stated = stated and traced_once(confined("stated_cdf", stated, support))
    time_at = inverse_of(given, functions["logcumhazard"], support, stated)
    return functions | {
        "time_at": traced_once(time_at if defect is None else up_to_plateau(time_at, defect)),
        "stated_cdf": stated,
        "ends": support if isinstance(support, Ends) else None,
        "defect": defect,
        "given": given,
        "is_integrated": not is_closed,
        "finds_roots": "inverse_logcumhazard" not in given,
    }
