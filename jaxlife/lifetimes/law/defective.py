"""Defective laws, under which a share S(inf) > 0 of the units never fails.

The log cumulative hazard of such a law rises to a finite *plateau*, and quantiles beyond it are infinite. If only a
density or a hazard was given, S(inf) must be found by integration: it is 1 minus the integral of the density, or
exp(-H(inf)). `ByRate` does that for a family that is declared to be defective.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.lifetimes.law.support import (
    Defect,
    Formula,
    Support,
    after_all,
    axis_of,
    limits,
    log_or_least,
    on_line,
)
from jaxlife.numerics.arrays import Array, Numeric, Params
from jaxlife.numerics.integration.half_line import log_sum_exp, log_tail
from jaxlife.numerics.special.logspace import cloglog_of_tail, log1mexp, log_add

# In unconstrained time: a grid that finds the peak of a rate, and a finer one around its best point.
_COARSE, _FINE = np.linspace(-60, 60, 241), np.linspace(-0.5, 0.5, 33)
# A hazard counts as having a finite integral if, at the unconstrained time `_FAR`, its log has fallen `_DIED_AWAY`
# below its peak.
_FAR, _DIED_AWAY = (
    500.0,
    14.0,
)
# A smaller S(inf) may be only the error of the quadrature, and counts as 0.
_LEAST_DEFECT = 1e-9
# The largest log H(inf) that counts as finite. It corresponds to S(inf) = 2e-9.
_LARGEST_LEVEL = 3.0


def plateau_level(never: Numeric) -> Array:
    """Return log H(inf) for a law whose S(inf) is `never`. It is inf if all units fail."""
    return jnp.asarray(after_all("logcumhazard", never))


def up_to_plateau(time_at: Formula, defect: Defect) -> Formula:
    """Wrap an inverse of log H so that it gives inf for the levels that a defective law never reaches."""

    def time_or_never(level: Array, params: Params) -> Array:
        plateau = lax.stop_gradient(plateau_level(defect(params)))
        return jnp.where(
            level < plateau, time_at(jnp.where(level < plateau, level, plateau - 1), params), jnp.inf
        )

    return time_or_never


class ByRate(NamedTuple):
    """The tail probabilities of a defective law, from its log-density or log-hazard (`log_rate`) alone.

    Each tail is integrated away from the peak of the rate, so that the integrand falls along the way.
    """

    log_rate: Formula
    support: Support
    is_hazard: bool

    def _heights(self, x: Array, params: Params) -> Array:
        """Return the log rate at the unconstrained times x, with -inf for NaN and no derivatives in the parameters."""
        heights = jax.vmap(on_line(self.log_rate, self.support), (0, None))(
            x, lax.stop_gradient(dict(params))
        )
        return jnp.where(jnp.isnan(heights), -jnp.inf, heights)

    def _peak(self, params: Params) -> Array:
        """Return the unconstrained time at which the rate is highest, to the precision of the fine grid."""
        fine = jnp.asarray(_COARSE.copy())[jnp.argmax(self._heights(_COARSE.copy(), params))] + _FINE.copy()
        return fine[jnp.argmax(self._heights(fine, params))]

    def _tail(self, x: Array, side: Numeric, params: Params) -> Array:
        """Return the log of the rate's integral above x (side 1) or below it (side -1)."""
        return log_tail(on_line(self.log_rate, self.support), x, params, side, limits(self.support, params))

    def _log_total(self, params: Params) -> Array:
        """Return the log of the rate's integral over the support. It is inf for a hazard that leaves no survivors."""
        peak = self._peak(params)
        total = log_sum_exp(jax.vmap(lambda side: self._tail(peak, side, params))(np.array([-1.0, 1.0])))
        if not self.is_hazard:
            return total
        top, far = self._heights(jnp.stack([peak, _FAR]), params)
        return jnp.where((far < top - _DIED_AWAY) & (total < _LARGEST_LEVEL), total, jnp.inf)

    def never_failing(self, params: Params) -> Array:
        """Return S(inf), or 0 if that is too small to tell from the error of the quadrature."""
        total = self._log_total(params)
        is_finite = total < jnp.inf
        total = jnp.where(is_finite, total, 0.0)
        never = jnp.exp(-jnp.exp(total)) if self.is_hazard else -jnp.expm1(total)
        return jnp.where(is_finite & (never > _LEAST_DEFECT), never, 0.0)

    def logcumhazard(self, t: Array, params: Params) -> Array:
        """Return log H at one time. Past the rate's peak it comes from S(inf) and the integral of the upper tail."""
        x, never = axis_of(self.support, params).unconstrained(t), self.never_failing(params)
        is_upper = (x > self._peak(params)) & ((never > 0) | (not self.is_hazard))
        tail = self._tail(x, jnp.where(is_upper, 1.0, -1.0), params)
        if self.is_hazard:
            total = jnp.where(is_upper, plateau_level(never), 0.0)
            is_left = is_upper & (tail > -jnp.inf)
            return jnp.where(is_upper, total + log1mexp(jnp.where(is_left, tail - total, -jnp.inf)), tail)
        return cloglog_of_tail(jnp.where(is_upper, log_add(tail, log_or_least(never)), tail), is_upper)
