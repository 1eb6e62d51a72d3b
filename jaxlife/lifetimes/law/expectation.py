"""The expectation of any function of the lifetime over a range of times, with derivatives in the parameters.

Unlike the weights in `moments`, the function may change sign and have kinks. So the range is cut into panels at the
law's landmarks and at the kinks, and the panels are summed as they are. Only the tails beyond them are integrated in
logs, which also shows whether the integral diverges.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.core.status import FamilyError
from jaxlife.core.tracing_errors import explained
from jaxlife.lifetimes.law import moments
from jaxlife.lifetimes.law.breakpoints import landmarks
from jaxlife.lifetimes.law.law import KEPT_LAWS, Law
from jaxlife.lifetimes.law.rewriting import Rewriter
from jaxlife.lifetimes.law.support import axis_of, limits, range_of
from jaxlife.numerics.arrays import Array, Numeric, Params, in_float64
from jaxlife.numerics.integration.half_line import legendre_rule, log_tail
from jaxlife.numerics.jaxpr.fingerprint import fingerprint
from jaxlife.numerics.jaxpr.scalar_formulas import traced_once
from jaxlife.numerics.jaxpr.switches import branches_of, switches
from jaxlife.numerics.once import Once
from jaxlife.numerics.runtime.batching import run_once
from jaxlife.numerics.transforms import POSITIVE

NODES = 20  # in each panel
# Where log |g| is larger than this, rounding spoils its sum with the log-density, so the tail is extrapolated instead.
_LARGEST_LOG = 1e7
_OVERFLOW = 1e3  # a larger log of the integrand is lowered to this, which keeps it level and so shows that it diverges
_INTO_TAIL = 0.5  # the function's sign in a tail is read this far into it, in unconstrained time


@dataclasses.dataclass(frozen=True)
class FunctionOfLife:
    """A function g of the lifetime, with what its integral needs. Two with the same `identity` share their programs."""

    identity: Any
    value: Callable[[Array], Array] = dataclasses.field(compare=False)
    log_size: Callable[[Array, Params], Array] = dataclasses.field(
        compare=False
    )  # log |g|, even where g overflows
    kinks: tuple[float, ...] = dataclasses.field(default=(), compare=False)


LIFETIME = FunctionOfLife("t", lambda t: t, lambda t, _: jnp.log(t))
_PREPARED: Once[FunctionOfLife] = Once(most=KEPT_LAWS)


@in_float64
def function_of_life(function: Callable[[Any], Numeric], name: str) -> FunctionOfLife:
    """Trace a user's function as it computes now, and find its kinks. Raise a `FamilyError` if JAX cannot trace it."""
    value = traced_once(lambda t: jnp.asarray(function(t), float))
    with explained(f"The function of {name}", "t"):
        program = value.program(1.0)
    if program is None:
        raise FamilyError(f"The function of {name} must return one number for one time.")
    digest, is_whole = fingerprint(program)
    identity = digest if is_whole else (digest, function)

    def prepare() -> FunctionOfLife:
        branches = branches_of(program)
        kinks = () if branches is None else switches(lambda times: run_once(branches, (times,)))
        log_size = traced_once(lambda t, _: jnp.log(value(t) ** 2) / 2)
        return FunctionOfLife(
            identity, value, Rewriter(name, POSITIVE, {}).for_exact_path("function", log_size), kinks
        )

    return _PREPARED.get(identity, prepare)


def _breaks(law: Law, kinks: tuple[float, ...], ends: tuple[Any, Any], params: Params) -> tuple[Array, Array]:
    """Return the ends of the panels in unconstrained time, and whether the range goes on beyond the first and last."""
    axis, (low, high), (first, last) = (
        axis_of(law.span, params),
        range_of(law.span, params),
        limits(law.span, params),
    )
    held = lax.stop_gradient(dict(params))
    median = law.quantile((1 - law.never_failing(held)) / 2, held)

    def position(t: Any) -> Array:
        """Return the unconstrained time, which is infinite at and beyond the ends of the support."""
        x = axis.unconstrained(jnp.where((t > low) & (t < high), t, median))
        return jnp.where(
            (t <= low) | (x <= first), -jnp.inf, jnp.where((t >= high) | (x >= last), jnp.inf, x)
        )

    start, stop = (
        default if end is None else position(end)
        for end, default in zip(ends, (-np.inf, np.inf), strict=True)
    )
    is_empty = ~jnp.asarray(start < stop)
    middle = axis.unconstrained(median)
    start, stop = jnp.where(is_empty, middle, start), jnp.where(is_empty, middle, stop)

    def within(x: Array) -> Array:
        # Unlike jnp.clip, this gives a point that is tied with an end the whole derivative of that end.
        x = jnp.where(jnp.isfinite(x), x, middle)
        return jnp.where(x <= start, start, jnp.where(x >= stop, stop, x))

    breaks = jnp.sort(within(position(landmarks(law, params))))
    if kinks or any(end is not None for end in ends):
        # These may lie far out in a tail, and are reached by panels that widen on the way.
        others = jnp.sort(within(jnp.append(position(np.array(kinks)), jnp.stack([start, stop]))))
        bridges = [breaks[i] + (others[i] - breaks[i]) * moments.GROWING_PANELS[1:-1].copy() for i in (0, -1)]
        breaks = jnp.sort(jnp.concatenate([breaks, others, *bridges]))
    return breaks, jnp.stack([start == -jnp.inf, stop == jnp.inf])


def expectation_and_size(
    law: Law, g: FunctionOfLife, lower: Any, upper: Any, params: Params, nodes: int = NODES
) -> tuple[Array, Array]:
    """Return `E[g(T); lower < T <= upper]` and the same for |g|. An end that is None does not limit the range.

    A divergent integral gives inf with the sign of the tail that diverges. Without a finite upper end, any units that
    never fail count with g(inf).
    """
    params, axis = dict(params), axis_of(law.span, params)
    breaks, is_open = _breaks(law, g.kinks, (lower, upper), params)
    density = moments.log_density_on_line(law)
    (points, weights), widths = legendre_rule(nodes), jnp.diff(breaks)[:, None]
    x = jnp.ravel(breaks[:-1, None] + widths * points)
    seen = jax.vmap(density, (0, None))(*lax.stop_gradient((x, params)))
    has_mass = jnp.exp(seen) > 0
    x = jnp.where(has_mass, x, lax.stop_gradient(x[jnp.argmax(jnp.where(has_mass, seen, -jnp.inf))]))
    mass = jnp.ravel(widths * weights) * jnp.exp(jax.vmap(density, (0, None))(x, params))
    values = jax.vmap(g.value)(axis.natural(x))
    # An empty panel at an end of the range adds nothing but its derivative, even if g is not finite there.
    is_used = has_mass & (jnp.isfinite(values) | (mass > 0))
    terms = jnp.where(is_used, mass, 0.0) * jnp.where(is_used, values, 0.0)

    def tail(x: Array, side: Array, is_wanted: Array) -> Array:
        sign = jnp.where(
            is_wanted, jnp.sign(g.value(lax.stop_gradient(axis.natural(x + side * _INTO_TAIL)))), 0.0
        )

        def integrand(x: Array, params: Params) -> Array:
            t = axis_of(law.span, params).natural(x)
            log_size = g.log_size(jnp.where(sign == 0, lax.stop_gradient(t), t), {})
            log_size = jnp.where(sign == 0, 0.0, jnp.where(log_size < _LARGEST_LOG, log_size, jnp.nan))
            return jnp.minimum(log_size + density(x, params), _OVERFLOW)

        size = log_tail(integrand, x, params, side, limits(law.span, params), density=density)
        return sign * jnp.exp(jnp.where(sign == 0, 0.0, size))

    terms = jnp.append(terms, jax.vmap(tail)(breaks[np.array([0, -1])], np.array([-1.0, 1.0]), is_open))
    if law.may_be_defective:
        never = law.never_failing(params)
        counts = (never > 0) & (True if upper is None else upper == jnp.inf)
        at_infinity = jnp.nan_to_num(g.value(jnp.asarray(np.inf)), nan=np.inf, posinf=np.inf, neginf=-np.inf)
        terms = jnp.append(terms, never * jnp.where(counts, at_infinity, 0.0))
    return jnp.where(jnp.any(terms == jnp.inf), jnp.inf, jnp.sum(terms)), jnp.sum(jnp.abs(terms))
