"""Derive all the functions of a distribution from any one formula.

A user may give a density, a cdf, a survival function, a hazard or a cumulative hazard, while a censored likelihood
needs several of them. `derive` supplies the rest: densities and hazards by autodiff, tail probabilities by quadrature,
and quantiles by root finding. Probabilities are carried as log H = log(-log S), called a *level*, which is accurate in
both tails.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxlife.lifetimes.law import implicit_end
from jaxlife.lifetimes.law.defective import ByRate, up_to_plateau
from jaxlife.lifetimes.law.law import FUNCTIONS, INVERSES
from jaxlife.lifetimes.law.support import Defect, Ends, Formula, Support, axis_of, confined, limits, on_line
from jaxlife.numerics.arrays import TINY, Array, Numeric, Params
from jaxlife.numerics.integration.half_line import log_far_tail, log_smaller_tail, log_tail
from jaxlife.numerics.jaxpr.scalar_formulas import traced_once
from jaxlife.numerics.roots import MAX_STEPS, increasing_root
from jaxlife.numerics.special import logspace

# Below this survival probability, 1 - cdf has lost six digits, so the density's tail is integrated instead.
_SMALLEST_COMPLEMENT = 1e-6
_LARGEST_PROBABILITY = 1 - 1e-15  # a few roundings short of 1, where a quantile is infinite

_LOG_FLOAT_RANGE = (-708, 709)  # the logs of the least and the greatest normal float


def _log_slope(function: Formula) -> Formula:
    """Return the formula for the log of the derivative of `function` in time."""
    return lambda t, params: logspace.scaled_log(
        jax.jvp(lambda t: function(t, params), (t,), (jnp.ones_like(t),))[1]
    )


def _negated(formula: Formula) -> Formula:
    return lambda t, params: -formula(t, params)


def _from_cdf(cdf: Formula, logpdf: Formula, support: Support) -> Formula:
    """Return the formula for log H from a cdf. Where 1 - cdf would cancel, it integrates the density's tail."""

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
    """Return the formula for log H from the most direct formula given, integrating a hazard or density if need be."""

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
    """Return the formula for the time at which `logcumhazard` reaches a level.

    A given "inverse_logcumhazard" is used as it is. Otherwise the root is sought in unconstrained time, in at most
    `most_steps` steps, starting from a given "quantile" if there is one. `stated` is the law's `stated_cdf`, which
    keeps the search from trusting times at which a typed formula is invalid.
    """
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
    """Return the `ByRate` that integrates a defective law's hazard or density, or None if a formula states its tail."""
    if implicit_end.stated_cdf(given) is not None:
        return None
    if "hazard" in given:
        return ByRate(lambda t, params: logspace.scaled_log(given["hazard"](t, params)), support, True)
    return ByRate(given["logpdf"], support, False)


def implied_logpdf(given: Mapping[str, Formula], support: Support) -> Formula | None:
    """Return the log-density that follows from a given tail probability, if a density or a hazard was given as well."""
    tails = {kind: formula for kind, formula in given.items() if kind not in ("logpdf", "hazard", *INVERSES)}
    return derive(tails, support)["logpdf"] if tails and {"logpdf", "hazard"} & set(given) else None


def derive(
    given: Mapping[str, Formula],
    support: Support,
    may_end: bool = False,
    stated: Formula | None = None,
    defect: Defect | ByRate | None = None,
) -> dict[str, Any]:
    """Derive all the functions of a law from the `given` formulas, and return them as keyword arguments of `Law`.

    A function that was given is used as it is. A missing density or hazard comes from autodiff, and a missing tail
    probability from quadrature.

    Set `may_end` for formulas that nobody has checked throughout their parameters' ranges: the law then gets a
    `stated_cdf`, which shows where they stop being a distribution. If `given` was itself derived from such formulas,
    pass their `stated_cdf` as `stated` instead. For a defective law, `defect` is the function that gives S(inf), or a
    `ByRate` that computes both that and log H.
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
