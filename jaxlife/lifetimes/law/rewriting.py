"""Use the rewritten form of a user's formula only where it agrees with the formula as typed.

The rewriter in `numerics/jaxpr` makes a formula faster and more accurate, but it rests on JAX's insides, which change
between its versions. So before a rewritten formula is first used, both forms are evaluated at some ordinary points. If
they differ by more than the typed form's own rounding explains, or if the rewriter raises an error, the typed form is
used, and the logger "jaxlife" says so.
"""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.lifetimes.law.support import Formula
from jaxlife.numerics.arrays import Array, HostArray, Params, in_float64, take
from jaxlife.numerics.jaxpr.algebra.reading import rewritten
from jaxlife.numerics.jaxpr.flatten import report_fallback
from jaxlife.numerics.jaxpr.rounding_error import rounding_bound
from jaxlife.numerics.jaxpr.scalar_formulas import TracedOnce, traced_once
from jaxlife.numerics.once import Once
from jaxlife.numerics.runtime.batching import run_once
from jaxlife.numerics.transforms import REAL, UNIT, Bounds, Interval

_POINTS = 48
_REACH_IN_TIME, _REACH_IN_PARAMETERS = 3.0, 1.0  # the points lie this far from 0 in unconstrained coordinates
_SAME = 1e-9  # two values agree within this much, or within this share of their size
_ROUNDING_MARGIN = 100.0  # the bound on the rounding error is only rough


class CheckedRewrite:
    """A formula in its rewritten form, or as it was typed if the two do not agree.

    Args:
        name: What the log calls the formula.
        typed: The formula just as JAX traced it, which no rewriter has touched.
        formula: The same formula as a flat program, which the rewriter can look into.
        domain: The range of the formula's first argument, which is a time unless the formula is an inverse.
        is_exact: Whether the rewritten form is for the exact path, and so must hold at extreme values too.
    """

    def __init__(
        self,
        name: str,
        typed: Formula,
        formula: Formula,
        domain: Bounds,
        bounds: Mapping[str, Bounds],
        is_exact: bool,
    ) -> None:
        self._name, self._typed, self._formula = name, typed, formula
        self._rewritten = traced_once(
            lambda t, params: rewritten(formula, domain, bounds, is_exact=is_exact)(t, params)
        )
        self._domain, self._bounds = domain, dict(bounds)
        self._verdict: Once[bool] = Once()

    def _points(self) -> tuple[HostArray, dict[str, HostArray]]:
        u = np.random.default_rng(0).uniform(-1, 1, (1 + len(self._bounds), _POINTS))
        sides = {name: Interval.of(pair) for name, pair in self._bounds.items()}
        params = {
            name: side.natural(_REACH_IN_PARAMETERS * x)
            for (name, side), x in zip(sides.items(), u[1:], strict=True)
        }
        return Interval.of(self._domain).natural(_REACH_IN_TIME * u[0]), params

    def _agrees(self) -> bool:
        points = self._points()
        typed, other = run_once(lambda *point: (self._typed(*point), self._rewritten(*point)), points)
        gap = np.abs(other - typed) - _SAME * (1 + np.abs(typed))
        differs = np.isfinite(typed) & ~(gap <= 0)
        if not differs.any():
            return True
        # The rewritten form is meant to differ where the typed one has lost its digits.
        error = run_once(lambda *point: rounding_bound(self._formula, *point), take(points, differs))
        return bool(np.all((gap[differs] <= _ROUNDING_MARGIN * error) | ~(error < 1)))

    @in_float64
    def _is_sound(self) -> bool:
        try:
            if self._agrees():
                return True
            cause = "has other values"
        except Exception as error:  # which a later version of JAX may cause in ways that cannot be foreseen
            cause = f"cannot be made with this version of JAX ({type(error).__name__})"
        # If the fault is the formula's own, this raises it for the caller to explain.
        jax.eval_shape(self._typed, *take(self._points(), 0))
        report_fallback(f"the rewritten form of {self._name} {cause}")
        return False

    def __call__(self, t: Array, params: Params) -> Array:
        is_sound = self._verdict.get(None, self._is_sound)
        return (self._rewritten if is_sound else self._typed)(t, dict(params))


class Rewriter(NamedTuple):
    """Makes the checked, rewritten forms of one family's formulas. `kind` names a formula, such as "logpdf"."""

    family: str
    support: Bounds
    bounds: Mapping[str, Bounds]

    def _checked(self, kind: str, formula: TracedOnce, is_exact: bool) -> Formula:
        domain = {"quantile": UNIT, "inverse_logcumhazard": REAL}.get(kind, self.support)
        return CheckedRewrite(
            f"the {kind} of {self.family}", formula.as_recorded, formula, domain, self.bounds, is_exact
        )

    def for_exact_path(self, kind: str, formula: TracedOnce) -> Formula:
        """Return the formula in a form that keeps its digits at all times and all values of the parameters."""
        return self._checked(kind, formula, is_exact=True)

    def for_fast_path(self, kind: str, formula: TracedOnce) -> Formula:
        """Return a quicker form, which may be NaN at an end of the support or at extreme values of the parameters."""
        return self._checked(kind, formula, is_exact=False)

    def logsf_of(self, cdf: TracedOnce) -> Formula:
        """Return log(1 - cdf) for the fast path. For a cdf that was typed as 1 - x, it is the log of x itself."""

        def logsf(form: Formula) -> Formula:
            return traced_once(lambda t, params: jnp.log(1 - form(t, params)))

        name = f"the logsf of {self.family}"
        return CheckedRewrite(
            name, logsf(cdf.as_recorded), logsf(cdf), self.support, self.bounds, is_exact=False
        )
