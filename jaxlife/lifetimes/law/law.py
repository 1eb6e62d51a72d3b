"""The `Law` record, and the derivation of all the functions of a distribution from any one formula.

A user may give a density, a cdf, a survival function, a hazard or a cumulative hazard, while a censored likelihood
needs several of them. `derive` supplies the rest: densities and hazards by autodiff, tail probabilities by quadrature,
and quantiles by root finding. Probabilities are carried as log H = log(-log S), called a *level*, which is accurate in
both tails.

Each formula is a function of one scalar time and a dict of parameters; `over` broadcasts it over arrays.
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

# Below this survival probability, 1 - cdf has lost six digits, so the density's tail is integrated instead.
_SMALLEST_COMPLEMENT = 1e-6
_LARGEST_PROBABILITY = 1 - 1e-15  # a few roundings short of 1, where a quantile is infinite

_LOG_FLOAT_RANGE = (-708, 709)  # the logs of the least and the greatest normal float

# The cost of one numerical integral, in evaluations of a formula: roughly the number of its nodes.
INTEGRAL_COST = 100
# The size of each cache that is keyed by laws, so that memory stays bounded when families are made in a loop.
KEPT_LAWS = 64

# The functions of time that both a `Law` and a `Quick` have.
FUNCTIONS = ("logpdf", "logsf", "logcumhazard", "loghazard")
# The kinds of formula that give a time: from a probability, and from a value of log H.
INVERSES = ("quantile", "inverse_logcumhazard")


class Quick(NamedTuple):
    """The fast-path versions of a law's functions.

    They are cheaper than the law's own, but may lose accuracy far in the tails, so every result that rests on them is
    checked.
    """

    logpdf: Formula
    logsf: Formula
    logcumhazard: Formula
    loghazard: Formula
    # A bound on the error of log S at a time, or None if log S is as accurate as on the exact path.
    error: Formula | None = None
    # Whether the density is computed from a tail probability, as in f = h S, so that exact failures need one too.
    density_needs_tail: bool = False
    # "logpdf" or "loghazard", if one shared integral of that function can give the tail probabilities of all rows.
    rate: str | None = None
    # The cost of one row's tail probability without a shared integral, in evaluations of a formula.
    tail_cost: int = 1
    # Whether `error` applies to the log-density too, because that rests on the tail probability of another law.
    density_has_error: bool = False
    # F itself, if it follows directly from a typed formula. It is then accurate to rounding.
    cdf: Formula | None = None


@dataclass(frozen=True)
class Law:
    """All the functions of a family of distributions, with what is known about how they are computed.

    Each function takes one time and a dict of all the parameters, and uses the exact path. `functions` gives those of
    the path that `shortcut` selects. Two laws with the same `token` compute the same, so the functions themselves are
    left out of comparisons, and equal laws share their programs.
    """

    name: str
    parameters: tuple[str, ...]
    bounds: tuple[Bounds, ...]
    # The range of the lifetimes. If that moves with the parameters, this is the fixed range that it stays within.
    support: Bounds
    logpdf: Formula = field(compare=False)
    logsf: Formula = field(compare=False)
    logcumhazard: Formula = field(compare=False)
    loghazard: Formula = field(compare=False)
    time_at: Formula = field(compare=False)  # the inverse of `logcumhazard`
    # The formulas from which the others were derived, by their kind, such as "logpdf" or "cdf".
    given: Mapping[str, Formula] = field(compare=False)
    # The family's own rule for starting values, from the mean and standard deviation of the log times.
    start: Callable[[Array, Array], Params] | None = field(compare=False)
    # Whether the tail probabilities need quadrature on the exact path.
    is_integrated: bool = field(compare=False)
    # Whether `time_at` needs root finding, for lack of a closed form.
    finds_roots: bool = field(compare=False)
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    quick: Quick | None = field(default=None, compare=False)
    # The path in use. None is the exact path, and 0 evaluates the `quick` functions row by row. A positive number also
    # uses `quick`, but takes all tail probabilities from one shared integral with that many nodes.
    shortcut: int | None = None
    # Whether the law rests on a user's formula, which must be checked at the values where it is used.
    is_typed: bool = field(default=False, compare=False)
    # F as the user's formula states it, and NaN where that is invalid. See `implicit_end.stated_cdf`.
    stated_cdf: Formula | None = field(default=None, compare=False)
    # The ends of the support, if they move with the parameters.
    ends: Ends | None = field(default=None, compare=False)
    # S(inf) as a function of the parameters, if the law is declared to have units that never fail.
    defect: Defect | None = field(default=None, compare=False)
    # How the law was made from others, if its starts or its integrals must be guided by theirs.
    recipe: Composition | None = field(default=None, compare=False)
    # The same formulas derived as a defective law, for a typed density or hazard that states no tail. It takes this
    # law's place at parameter values that turn out to leave survivors.
    as_defective: "Law | None" = field(default=None, compare=False)
    # From an estimate and the data, returns advice specific to this family for the fit's message, or "".
    remark: Callable[[Params, Any], str] | None = field(default=None, compare=False)

    @property
    def span(self) -> Support:
        """The support in its most precise form: the `Ends` if it moves, and otherwise its fixed bounds."""
        return self.ends or self.support

    @property
    def blends(self) -> tuple[Blend, ...]:
        """The two-component mixtures that the law contains, at any depth."""
        return () if self.recipe is None else self.recipe.blends

    @property
    def may_be_defective(self) -> bool:
        """Whether S(inf) can be above 0: by declaration, or because a typed cdf may level off below 1."""
        return self.defect is not None or self.stated_cdf is not None

    @property
    def functions(self) -> "Law | Quick":
        """The holder of the functions of the path in use. A caller must check what a fast path gives it."""
        return self if self.shortcut is None or self.quick is None else self.quick

    def taking(self, shortcut: int | None) -> "Law":
        """Return this law on the path that `shortcut` selects. None is the exact path."""
        return self if shortcut == self.shortcut else replace(self, shortcut=shortcut)

    @cached_property
    def is_past_end(self) -> Callable[[Array, Params], Array | bool]:
        """A function of (t, params) that says whether a typed formula has stopped being a distribution by time t."""
        if self.stated_cdf is None:
            return lambda t, params: False
        return traced_once(partial(implicit_end.is_past_end, self.stated_cdf, self.support))

    @cached_property
    def never_failing(self) -> Defect:
        """A function of the parameters that gives S(inf), the share of the units that never fail."""
        if self.defect is not None:
            return self.defect
        if self.stated_cdf is None or self.support[1] < np.inf:
            return lambda params: 0.0
        return traced_once(partial(implicit_end.never_failing, self.stated_cdf, self.logsf))

    @cached_property
    def logcdf(self) -> Formula:
        """The formula for log F, by the exact path."""
        logcumhazard = self.logcumhazard
        return traced_once(lambda t, params: logspace.log_p(logcumhazard(t, params)))

    @cached_property
    def quantile(self) -> Callable[[Numeric, Params], Array]:
        """The quantile function of (u, params), for a probability u strictly between 0 and 1."""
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
