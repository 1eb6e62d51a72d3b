"""The range of a law's lifetimes, which may move with its parameters, and the unconstrained time on it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxlife.numerics.arrays import Array, Numeric, Params, library_of
from jaxlife.numerics.transforms import Bounds, Interval

Formula = Callable[[Array, Params], Array]
Defect = Callable[[Params], Numeric]  # gives S(inf)

# In unconstrained time.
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
RATES = ("logpdf", "loghazard")  # at an end itself they have the formula's value


@dataclass(frozen=True)
class Ends:
    """The range of the failure times, where it moves. Each pair is for the lower end and the upper one."""

    at: Callable[[Params], tuple[Numeric, Numeric]]
    moves: tuple[bool, bool]
    names: tuple[str | None, str | None] = (None, None)  # of a parameter that is the end itself


Support = Bounds | Ends


def range_of(support: Support, params: Params) -> tuple[Any, Any]:
    return support.at(params) if isinstance(support, Ends) else support


class Reach(NamedTuple):
    """Like an `Interval`, but its upper end may be finite for some parameter values and infinite for others."""

    low: Any
    high: Any

    @property
    def _narrowness(self) -> Any:
        xp, is_open = library_of(self), self.high == math.inf
        return xp.where(is_open, 0.0, 1 / xp.where(is_open, 1.0, self.high - self.low))

    def natural(self, x: Any) -> Any:
        stretch = library_of(x, self).exp(x)
        return self.low + stretch / (1 + self._narrowness * stretch)

    def unconstrained(self, t: Any) -> Any:
        xp = library_of(t, self)
        return xp.log(t - self.low) - xp.log1p(-xp.minimum(self._narrowness * (t - self.low), 1.0))

    def log_slope(self, x: Any) -> Any:
        xp = library_of(x, self)
        return x - 2 * xp.log1p(self._narrowness * xp.exp(x))


def axis_of(support: Support, params: Params) -> Interval | Reach:
    return Reach(*support.at(params)) if isinstance(support, Ends) else Interval.of(support)


def limits(support: Support, params: Params | None = None) -> tuple[Any, Any]:
    """The range of unconstrained time in which rounding still tells a time from an end of the support."""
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
    """A log-density or log-hazard as a function of unconstrained time."""

    def formula(x: Array, params: Params) -> Array:
        axis = axis_of(support, params)
        return log_rate(axis.natural(x), params) + axis.log_slope(x)

    return formula


def log_or_least(share: Numeric) -> Array:
    """log(share), with derivatives of 0 at 0."""
    return jnp.where(share > 0, jnp.log(jnp.where(share > 0, share, 1.0)), -jnp.inf)


def after_all(function: str, never: Numeric) -> Numeric:
    """A function's value once all units that ever fail have."""
    if function in RATES:
        return jnp.where(never > 0, -jnp.inf, OUTSIDE[function][1])
    if function == "logcumhazard":
        return jnp.where(never > 0, jnp.log(-jnp.log(jnp.where(never > 0, never, 1 / 2))), jnp.inf)
    return jnp.log1p(-never) if function == "logcdf" else log_or_least(never)


def confined(function: str, formula: Formula, support: Support, defect: Defect | None = None) -> Formula:
    """Right outside a moving support too. The rows of a likelihood always lie inside a fixed one."""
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
    """From the least lower end to the greatest upper one, or to the least."""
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
