"""The support of a law, which may move with its parameters, and the map from it to the real line.

Integrals and root searches run in *unconstrained time*: log(t - low) if the support has no upper end, and a logit if it
has one. This module gives that map and the range in which floats can resolve it. It also gives the values that each
function takes outside the support, which a likelihood needs when an end moves past an observation.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxlife.numerics.arrays import Array, Numeric, Params, library_of
from jaxlife.numerics.transforms import Bounds, Interval

# A function of one scalar time (or level, or probability) and a dict of the parameters.
Formula = Callable[[Array, Params], Array]
# A function of the parameters that gives S(inf), the share of the units that never fail.
Defect = Callable[[Params], Numeric]

# How far integrals and searches may go, in unconstrained time.
_FARTHEST = 600.0  # towards 0 or infinity: a time of 1e260 leaves a formula some room before it overflows
_NEAREST = 20.0  # towards any other end: a gap of 2e-9 of its size keeps about seven digits

# The value of each function below and above the support.
OUTSIDE = {
    "logpdf": (-math.inf, -math.inf),
    "logcdf": (-math.inf, 0.0),
    "logsf": (0.0, -math.inf),
    "logcumhazard": (-math.inf, math.inf),
    "loghazard": (-math.inf, math.nan),
    "cdf": (0.0, 1.0),
    "stated_cdf": (0.0, 1.0),
    "error": (0.0, 0.0),
}
# The functions that take their formula's value at an end of the support. The others take the value from `OUTSIDE`.
RATES = ("logpdf", "loghazard")


@dataclass(frozen=True)
class Ends:
    """A support that moves with the parameters. Each pair refers to the lower end and then the upper one."""

    # Gives the two ends at any parameter values.
    at: Callable[[Params], tuple[Numeric, Numeric]]
    # Whether each end depends on the parameters.
    moves: tuple[bool, bool]
    # The name of the parameter that is itself the end, as a threshold is, or None if there is no such parameter.
    names: tuple[str | None, str | None] = (None, None)


Support = Bounds | Ends


def range_of(support: Support, params: Params) -> tuple[Any, Any]:
    """Return the two ends of a fixed or moving support at these parameter values."""
    return support.at(params) if isinstance(support, Ends) else support


class Reach(NamedTuple):
    """The map between a moving support and unconstrained time.

    It serves like an `Interval`, but the upper end may be finite for some parameter values and infinite for others. One
    formula covers both: t = low + exp(x) / (1 + exp(x) / (high - low)).
    """

    low: Any
    high: Any

    @property
    def _narrowness(self) -> Any:
        """The reciprocal of the width, which is 0 if there is no upper end."""
        xp, is_open = library_of(self), self.high == math.inf
        return xp.where(is_open, 0.0, 1 / xp.where(is_open, 1.0, self.high - self.low))

    def natural(self, x: Any) -> Any:
        """Return the time at the unconstrained time x."""
        stretch = library_of(x, self).exp(x)
        return self.low + stretch / (1 + self._narrowness * stretch)

    def unconstrained(self, t: Any) -> Any:
        """Return the unconstrained time at the time t."""
        xp = library_of(t, self)
        return xp.log(t - self.low) - xp.log1p(-xp.minimum(self._narrowness * (t - self.low), 1.0))

    def log_slope(self, x: Any) -> Any:
        """Return log(dt/dx) at the unconstrained time x."""
        xp = library_of(x, self)
        return x - 2 * xp.log1p(self._narrowness * xp.exp(x))


def axis_of(support: Support, params: Params) -> Interval | Reach:
    """Return the map between the support at these parameter values and unconstrained time."""
    return Reach(*support.at(params)) if isinstance(support, Ends) else Interval.of(support)


def limits(support: Support, params: Params | None = None) -> tuple[Any, Any]:
    """Return the range of unconstrained time in which rounding still tells a time from an end of the support.

    Only a moving support needs `params`.
    """
    if isinstance(support, Ends):
        low, high = support.at(params or {})
        xp, is_open = library_of(low, high), high == math.inf
        top = xp.where(is_open, 2 * low + 1, high)
        lower = xp.where(low > 0, xp.log(xp.where(low > 0, low, 1.0)) - _NEAREST, -_FARTHEST)
        return lower, xp.where(is_open, _FARTHEST, 2 * xp.log(top - low) - xp.log(top) + _NEAREST)
    low, high = support
    if high == math.inf:
        return (-_FARTHEST if low == 0 else math.log(low) - _NEAREST), _FARTHEST
    upper = _NEAREST + math.log1p(-low / high)
    return (-_FARTHEST if low == 0 else -upper), upper


def on_line(log_rate: Formula, support: Support) -> Formula:
    """Return a log-density or log-hazard as a function of unconstrained time, with the Jacobian included."""

    def formula(x: Array, params: Params) -> Array:
        axis = axis_of(support, params)
        return log_rate(axis.natural(x), params) + axis.log_slope(x)

    return formula


def log_or_least(share: Numeric) -> Array:
    """Return log(share). At 0 it is -inf with derivatives of 0, so that no NaN reaches a gradient."""
    return jnp.where(share > 0, jnp.log(jnp.where(share > 0, share, 1.0)), -jnp.inf)


def after_all(function: str, never: Numeric) -> Numeric:
    """Return the value of the named function once all units that ever fail have failed. `never` is S(inf)."""
    if function in RATES:
        return jnp.where(never > 0, -jnp.inf, OUTSIDE[function][1])
    if function == "logcumhazard":
        return jnp.where(never > 0, jnp.log(-jnp.log(jnp.where(never > 0, never, 1 / 2))), jnp.inf)
    return jnp.log1p(-never) if function == "logcdf" else log_or_least(never)


def confined(function: str, formula: Formula, support: Support, defect: Defect | None = None) -> Formula:
    """Extend the formula for the named function to times outside a moving support, where it takes its limits.

    With a fixed support the formula is returned unchanged, since the rows of a likelihood always lie inside it. For a
    defective law, `defect` sets the values above the support.
    """
    if not isinstance(support, Ends):
        return formula

    def inside_or_not(t: Array, params: Params) -> Array:
        low, high = support.at(params)
        is_below, is_above = (t < low, t > high) if function in RATES else (t <= low, t >= high)
        inner = jnp.where(high < jnp.inf, (low + jnp.where(high < jnp.inf, high, 0.0)) / 2, 2 * low + 1)
        value = formula(jnp.where(is_below | is_above, inner, t), params)
        above = OUTSIDE[function][1] if defect is None else after_all(function, defect(params))
        return jnp.where(is_below, OUTSIDE[function][0], jnp.where(is_above, above, value))

    return inside_or_not


def hull(
    supports: list[Support], of_each: list[Callable[[Params], Params]], to_first_end: bool = False
) -> Support:
    """Return the support that runs from the least lower end of several supports to their greatest upper end.

    With `to_first_end` it stops at the least upper end instead, as the first of several failures does. `of_each` has a
    function for each support, which picks its own parameters out of the combined ones.
    """
    if not (moving := [support for support in supports if isinstance(support, Ends)]):
        lows, highs = zip(*(range_of(support, {}) for support in supports), strict=True)
        return min(lows), (min if to_first_end else max)(highs)

    def at(params: Params) -> tuple[Numeric, Numeric]:
        lows, highs = zip(
            *(range_of(s, own(params)) for s, own in zip(supports, of_each, strict=True)), strict=True
        )
        xp = library_of(lows, highs)
        return reduce(xp.minimum, lows), reduce(xp.minimum if to_first_end else xp.maximum, highs)

    low_moves, high_moves = (any(ends.moves[side] for ends in moving) for side in (0, 1))
    return Ends(at, (low_moves, high_moves))
