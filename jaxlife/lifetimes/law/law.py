"""The `Law` record, which holds all the functions of a family, and the records of how one law is made from others.

Each formula is a function of one scalar time and a dict of parameters; `over` broadcasts it over arrays.

A law that is made by a threshold, a cure fraction or a mixture is hard to treat as a black box: its density may have
kinks or several scales, and generic starting values seldom suit it. Its `Composition` lets the search build starts
from those of its parts, lets integrals split at the parts' quantiles, and lets validation examine each part by itself.
"""

import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.lifetimes.law import implicit_end
from jaxlife.lifetimes.law.sketch import Powers, Seeds, Sketch
from jaxlife.lifetimes.law.support import Defect, Ends, Support
from jaxlife.lifetimes.law.support import Formula as Formula
from jaxlife.numerics.arrays import Array, Numeric, Params
from jaxlife.numerics.jaxpr.scalar_formulas import TracedOnce, traced_once
from jaxlife.numerics.special import logspace
from jaxlife.numerics.transforms import Bounds

# The cost of one numerical integral, in evaluations of a formula: roughly the number of its nodes.
INTEGRAL_COST = 100
# The size of each cache that is keyed by laws, so that memory stays bounded when families are made in a loop.
KEPT_LAWS = 64

# The functions of time that both a `Law` and a `FastFormulas` have.
FUNCTIONS = ("logpdf", "logsf", "logcumhazard", "loghazard")
# The kinds of formula that give a time: from a probability, and from a value of log H.
INVERSES = ("quantile", "inverse_logcumhazard")


class FastFormulas(NamedTuple):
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


class Base(NamedTuple):
    """A law inside another, with the maps from the outer law's parameters and time to its own."""

    law: "Law"
    # The outer law's names for the inner law's parameters, in the inner law's order.
    names: tuple[str, ...]
    # The inner law's time, from the outer law's time and parameters.
    time: Formula = lambda t, params: t

    def own(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Return those of the outer law's `params` that belong to the inner law, under the inner law's names."""
        return {
            inner: params[name]
            for inner, name in zip(self.law.parameters, self.names, strict=True)
            if name in params
        }

    def named(self, own: Mapping[str, Any]) -> dict[str, Any]:
        """Return the inner law's values under the outer law's names. This is the reverse of `own`."""
        return {
            name: own[inner]
            for inner, name in zip(self.law.parameters, self.names, strict=True)
            if inner in own
        }

    def outer_name(self, inner: str) -> str:
        """Return the outer law's name for a parameter of the inner law."""
        return self.names[self.law.parameters.index(inner)]

    def at(self, formula: Formula) -> Formula:
        """Return a formula of the inner law as a function of the outer time and parameters, with no Jacobian."""
        return lambda t, params: formula(self.time(t, params), self.own(params))

    def within(self, outer: "Base") -> "Base":
        """Return this base as seen from one layer further out, where the law that holds it is the base `outer`."""
        return Base(self.law, tuple(map(outer.outer_name, self.names)), outer.at(self.time))


class Blend(NamedTuple):
    """A mixture of two components inside a law."""

    # The name of the parameter that is the first component's weight.
    weight: str
    components: tuple[Base, Base]

    def within(self, outer: Base) -> "Blend":
        """Return this mixture as seen from one layer further out, where the law that holds it is the base `outer`."""
        first, second = self.components
        return Blend(outer.outer_name(self.weight), (first.within(outer), second.within(outer)))


class Composition(NamedTuple):
    """The laws from which a law was made, and what the search and the integrals can learn from them."""

    bases: tuple[Base, ...]
    # Makes starting points from a sketch and the fixed parameter values. They stand for different explanations of the
    # data, so the search climbs from each of them.
    seeds: Callable[[Sketch, Params], Seeds] = lambda sketch, fixed: []
    # The number of starting points that `seeds` returns.
    seed_count: int = 0
    # Gives the law's `Powers`. Its argument asks that they hold at all values, and not only where the shapes are 1.
    powers: Callable[[bool], Powers] = lambda is_exact: None
    # Gives times between which the density is smooth and has one scale. None if the law's own quantiles will do.
    landmarks: Callable[[Params], Array] | None = None
    blends: tuple[Blend, ...] = ()


@dataclass(frozen=True)
class Law:
    """All the functions of a family of distributions, with what is known about how they are computed.

    Each function takes one time and a dict of all the parameters, and uses the exact path. `functions` gives those of
    the path that `path_id` selects. Two laws with the same `token` compute the same, so the functions themselves are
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
    fast: FastFormulas | None = field(default=None, compare=False)
    # The path in use. None is the exact path, and 0 evaluates the `fast` functions row by row. A positive number also
    # uses `fast`, but takes all tail probabilities from one shared integral with that many nodes.
    path_id: int | None = None
    # Whether the law rests on a user's formula, which must be checked at the values where it is used.
    is_typed: bool = field(default=False, compare=False)
    # F as the user's formula states it, and NaN where that is invalid. See `implicit_end.stated_cdf`.
    stated_cdf: Formula | None = field(default=None, compare=False)
    # The log-density that the typed cdf or its like implies, if a density or a hazard was typed as well.
    implied_logpdf: Formula | None = field(default=None, compare=False)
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
    def functions(self) -> "Law | FastFormulas":
        """The holder of the functions of the path in use. A caller must check what a fast path gives it."""
        return self if self.path_id is None or self.fast is None else self.fast

    def on_path(self, path_id: int | None) -> "Law":
        """Return this law on the path that `path_id` selects. None is the exact path."""
        return self if path_id == self.path_id else replace(self, path_id=path_id)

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
