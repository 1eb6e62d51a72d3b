"""Check a family at the values where it is used: an estimate, a study's truth, or `family(**values)`.

The check in `at_trial_values` cannot show what a formula does elsewhere in its parameters' ranges. There it may have a
negative hazard, leave units that never fail, or defeat the quadrature of its cdf. This module looks for those faults on
the same grids. It reports only a definite fault, since these values may be too extreme for a grid to resolve.
"""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
import numpy as np

from jaxlife.core.protocol.checks import Flaw
from jaxlife.core.reasons import Reason
from jaxlife.lifetimes.law.evaluate import support_at
from jaxlife.lifetimes.law.law import KEPT_LAWS, Base, Law, over
from jaxlife.lifetimes.law.support import on_line
from jaxlife.lifetimes.validation import at_trial_values, disagreement
from jaxlife.numerics.arrays import Array, HostArray, Params, in_float64
from jaxlife.numerics.runtime.batching import Static, run
from jaxlife.numerics.transforms import Interval

T = TypeVar("T")

# How many times the grid is refined around the end of a distribution. Each grid is 4,096 times as fine as the last.
_ZOOMS = 4
# A cdf may stop this far short of 1, since a pole of the density can hold that much within rounding of its end.
_LEFT_AT_AN_END = 1e-3
# How far the density's integral must exceed 1 to be a flaw, on top of the grid's tolerance.
_EXCESS = 1e-4
# The integral above which `gains_mass` reports a gain. It makes no further allowance for the grid.
_GAINED_TOTAL = 1.01
_ALIVE = 30.0  # a cumulative hazard beyond which nothing matters: the survival is 1e-13
# Once a hazard in log time has fallen to this share of its peak, the rest of its integral is neglected.
_DIED_AWAY = 1e-9
# The probabilities at which a numerical cdf is compared with the grid's integral.
_COMPARED_PROBABILITIES = np.linspace(0.01, 0.99, 64)
# The points of `may_be_flawed`, in standard deviations of the data's log times: from 12 below their mean to 7 above.
_SCREEN = np.sinh(np.linspace(-3.2, 2.6, 16))
# A NaN from a formula is suspicious if the log-density or log-hazard at the next point is above this.
_SCREENED_DEPTH = -25.0


def _first_gap(cdf: HostArray) -> int | None:
    """Return the index of the first NaN that follows a number, or None. Leading NaNs are only underflow."""
    gaps = np.flatnonzero(np.isnan(cdf[1:]) & ~np.isnan(cdf[:-1]))
    return int(gaps[0]) + 1 if len(gaps) else None


def _end_of(law: Law, params: Params, low: float, high: float) -> tuple[float, float]:
    """Return the unconstrained time in (low, high) at which the stated cdf turns invalid, and its last valid value.

    If the cdf is valid throughout, return `high` and 1.
    """
    reached = 1.0
    for _ in range(1 + _ZOOMS):
        x, values = at_trial_values.on_grid(law, params, low, high)
        if (gap := _first_gap(values["stated"])) is None:
            break
        low, high, reached = x[gap - 1], x[gap], values["stated"][gap - 1]
        if reached == 1:
            return high, reached
    return (high if reached == 1 else low), reached


def _flaw_of_tail(law: Law, params: Params) -> tuple[Flaw | None, float]:
    """Return the flaw, if the stated cdf turns invalid before it nears 1, and the unconstrained time where it ends.

    After the whole range, the bulk is searched again on its own grid, since a dip of the cdf may be narrow.
    """
    end, reached = _end_of(law, params, *at_trial_values.limits_at(law, params))
    if reached > 1 - _LEFT_AT_AN_END:
        x = at_trial_values.survey(law, params, 1, end)[0]
        end, reached = min((end, reached), _end_of(law, params, x[0], x[-1]), key=lambda found: found[1])
    if reached > 1 - _LEFT_AT_AN_END:
        return None, end
    time = float(at_trial_values.axis_at(law, params).natural(end))
    if reached < _LEFT_AT_AN_END:
        return Flaw("the hazard is negative or undefined at early times, where S(t) may exceed 1"), end
    description = (
        f"the hazard turns negative or undefined at t = {time:.4g}, where S is still {1 - reached:.3g}"
    )
    return Flaw(description, time), end


def _flaw_of_density(law: Law, params: Params, end: float, fineness: int) -> Flaw | None:
    """Return a flaw if, before `end`, the hazard is negative or the density integrates to more than 1."""
    x, values = at_trial_values.survey(law, params, fineness, end)
    if "hazard" in values and (flaw := _negative_hazard(law, params, x, values["hazard"])):
        return flaw
    density = np.nan_to_num(values["density"], posinf=0.0)
    total = np.sum(density) * (x[1] - x[0])
    if total > 1 + _EXCESS + at_trial_values.tolerance_of(density, x):
        return Flaw(
            f"the density is negative somewhere, or the part that is positive integrates to {total:.4g}"
        )
    return None


def _negative_hazard(law: Law, params: Params, x: HostArray, hazard: HostArray) -> Flaw | None:
    """Return a flaw if the hazard on the grid x is negative at a time that units can still reach."""
    rate = at_trial_values.hazard_on_line(law, params, x, hazard)
    so_far = np.cumsum(np.nan_to_num(np.maximum(rate, 0))) * (x[1] - x[0])
    if not np.any(is_negative := (rate < -at_trial_values.HAZARD_ROUNDING) & (so_far < _ALIVE)):
        return None
    time = float(at_trial_values.axis_at(law, params).natural(x[np.argmax(is_negative)]))
    return Flaw(f"the hazard is negative at t = {time:.4g}", time)


def _in_order(law: Law, params: Params) -> dict[str, float]:
    return {name: float(params[name]) for name in law.parameters}


@functools.lru_cache(maxsize=KEPT_LAWS)
@in_float64
def _examined(law: Law, values: tuple[float, ...]) -> tuple[Flaw | None, float]:
    """Return the flaw at these parameter values, if any, and the unconstrained time at which the distribution ends."""
    params = dict(zip(law.parameters, values, strict=True))
    low, high = support_at(law, params)
    if not 0 <= low < high:
        return Flaw(f"its support would run from {low:.4g} to {high:.4g}"), np.inf
    flaw, end = (
        (None, at_trial_values.limits_at(law, params)[1])
        if law.stated_cdf is None
        else _flaw_of_tail(law, params)
    )
    if flaw is None and "hazard" in law.given and law.stated_cdf is None:
        # Search the whole range, since a survey sees only the bulk.
        x, whole = at_trial_values.on_grid(law, params, *at_trial_values.limits_at(law, params))
        flaw = _negative_hazard(law, params, x, whole["hazard"])
    # The coarse grid clears most values, and only a suspect one needs the fine grid.
    if flaw is None and _flaw_of_density(law, params, end, 1):
        flaw = _flaw_of_density(law, params, end, at_trial_values.FINE)
    return flaw or disagreement.in_probability(law, params, end), end


def _in_bases(law: Law, params: Params, check: Callable[[Base, Params], T | None]) -> T | None:
    """Return the first finding of `check` among the laws that this one is made of, or None.

    Those hold all the formulas that the user typed, and are simpler to survey than the whole.
    """
    assert law.recipe is not None
    return next(filter(None, (check(base, base.own(params)) for base in law.recipe.bases)), None)


@in_float64
def flaw_at(law: Law, params: Params, last_survivor: float = 0.0) -> Flaw | None:
    """Return a `Flaw` that says why a typed law is no distribution at these values, or None if none is found.

    It is also a flaw if the formula ends before `last_survivor`, the latest time that a unit is known to have reached.
    """
    if not law.is_typed:
        return None
    params = _in_order(law, params)
    if law.recipe is not None:

        def in_base(base: Base, own: Params) -> Flaw | None:
            return flaw_at(base.law, own, last_survivor and float(base.time(np.array(last_survivor), params)))

        return _in_bases(law, params, in_base)
    flaw, end = _examined(law, tuple(params.values()))
    # The likelihood already obeys a declared moving end, so only an earlier, undeclared one counts.
    has_ended = law.ends is None or end < at_trial_values.limits_at(law, params)[1]
    end = at_trial_values.axis_at(law, params).natural(end)
    if flaw is None and has_ended and last_survivor > end:
        flaw = Flaw(f"all units have failed by t = {end:.6g}, though one lasted until {last_survivor:.6g}")
    if flaw is None or flaw.reason == Reason.FORMULAS_DISAGREE:
        return flaw
    where = at_trial_values.listed_values(params)
    return flaw._replace(
        description=f"At {where}, {law.name} is no distribution: {flaw.description}. Narrow its `constraints` to the "
        "values that the formula holds for, or use jnp.where to make the survival 0 where the formula "
        "stops holding."
    )


def may_be_flawed(law: Law, centre: Array, spread: Array, params: Params) -> Array:
    """Return whether these values need the full check of `flaw_at`. This is a cheap kernel that clears most values.

    It looks at a few times for a NaN next to a density or hazard that is not negligible. `centre` and `spread` are the
    mean and standard deviation of the data's unconstrained times, which place those points.
    """
    x = centre + spread * _SCREEN.copy()
    functions = law.fast or law
    rate = functions.loghazard if "hazard" in law.given else functions.logpdf
    height = over(on_line(rate, law.support), x, params)
    is_gap = jnp.isnan(height)
    if law.stated_cdf is not None and ("logpdf" in law.given or "hazard" in law.given):
        is_gap |= jnp.isnan(over(law.stated_cdf, Interval.of(law.support).natural(x), params))
    matters = (height > _SCREENED_DEPTH) & ~is_gap
    return jnp.any(is_gap[1:] & matters[:-1]) | jnp.any(is_gap[:-1] & matters[1:])


def _cdf(law: Static[Law], t: Array, params: Params) -> Array:
    return jnp.exp(over(law.value.logcdf, t, params))


@functools.lru_cache(maxsize=KEPT_LAWS)
@in_float64
def _cdf_error(law: Law, values: tuple[float, ...]) -> float:
    """Return the numerical cdf's largest gap from an independent integral, or 0 if it is within the tolerance."""
    params = dict(zip(law.parameters, values, strict=True))
    end = _examined(law, values)[1] if law.is_typed else np.inf
    for fineness in (1, at_trial_values.FINE):  # the coarse grid settles a smooth density
        x, found = at_trial_values.survey(law, params, fineness, end)
        integral = at_trial_values.running_integral(found["density"], x)
        index = np.searchsorted(np.maximum.accumulate(integral), _COMPARED_PROBABILITIES)
        index = np.minimum(index, len(x) - 1)
        cdf = run(_cdf, Static(law), at_trial_values.axis_at(law, params).natural(x[index]), params)
        error = float(np.max(np.abs(cdf - integral[index])))
        tolerance = (
            at_trial_values.tolerance_of(found["density"], x)
            if fineness == at_trial_values.FINE
            else at_trial_values.TOLERANCE
        )
        if (
            law.defect is not None
            and set(law.given) == {"logpdf"}
            and at_trial_values.misses_a_peak(law, params, x)
        ):
            # Both integrals would mistake the mass of the missed peak for units that never fail.
            return 1 - integral[-1]
        if error < tolerance:
            return 0.0
    return error


def quadrature_problem(law: Law, params: Params) -> str | None:
    """Return a message if the law's numerical cdf is inaccurate at these values, and otherwise None."""
    if not law.is_integrated:
        return None
    if law.recipe is not None:
        return _in_bases(law, params, lambda base, own: quadrature_problem(base.law, own))
    params = _in_order(law, params)
    if (error := _cdf_error(law, tuple(params.values()))) == 0:
        return None
    where = at_trial_values.listed_values(params)
    return (
        f"At {where}, the numerical cdf of {law.name} is off by {error:.1g}: the density has a jump, narrow "
        "separate peaks or an integral other than 1. Give the family its logsf or cumhazard, or say defective=True "
        "if some units never fail."
    )


@functools.lru_cache(maxsize=KEPT_LAWS)
@in_float64
def _survivors(law: Law, values: tuple[float, ...]) -> float:
    """Return the S(inf) that a hazard or a density implies, or 0 unless the grid shows clearly that it dies away."""
    params = dict(zip(law.parameters, values, strict=True))
    if "hazard" not in law.given:
        # The coarse grid clears most values, and only a suspect one needs the fine grid.
        for fineness in (1, at_trial_values.FINE):
            x, found = at_trial_values.survey(law, params, fineness)
            missing = 1 - at_trial_values.whole_integral(found["density"], x)
            if not at_trial_values.tolerance_of(found["density"], x) + _EXCESS < missing < 1:
                return 0.0
        return 0.0 if at_trial_values.misses_a_peak(law, params, x) else missing
    x, found = at_trial_values.on_grid(law, params, *at_trial_values.limits_at(law, params))
    rate = at_trial_values.hazard_on_line(law, params, x, found["hazard"])
    rate = rate[~np.isnan(rate)]
    has_died = len(rate) > 0 and rate[-1] < _DIED_AWAY * rate.max()
    whole = rate.sum() * (x[1] - x[0])
    return float(np.exp(-whole)) if has_died and 0 < whole < _ALIVE else 0.0


def leaves_survivors(law: Law, params: Params) -> float:
    """Return the share of units that never fail, for a typed hazard or density that is not declared defective.

    It is 0 for any other law, and if all units fail at these values.
    """
    if law.may_be_defective or not law.is_typed or law.support[1] < np.inf or flaw_at(law, params):
        return 0.0
    return _survivors(law, tuple(_in_order(law, params).values()))


def unseen_survivors(law: Law, params: Params) -> str | None:
    """Return a message if a typed hazard leaves units that never fail, though its law assumes none. Otherwise None.

    The hazard's integral is then right near the bulk of the distribution, but not far beyond it.
    """
    if law.recipe is not None:
        return _in_bases(law, params, lambda base, own: unseen_survivors(base.law, own))
    if "hazard" not in law.given or not (share := leaves_survivors(law, params)):
        return None
    return (
        f"At {at_trial_values.listed_values(_in_order(law, params))}, about {share:.2g} of the units of "
        f"{law.name} never fail. "
        "Its moments, late quantiles and S(inf) are then wrong, unless the family says defective=True."
    )


@in_float64
def gains_mass(law: Law, params: Params) -> bool:
    """Return whether rounding, or values outside the formula's range, give the density an integral above 1.

    The integral is a lower Riemann sum, so a spike too narrow for the grid raises no false alarm.
    """
    if law.recipe is not None:
        return bool(_in_bases(law, params, lambda base, own: base.law.is_typed and gains_mass(base.law, own)))
    x, values = at_trial_values.survey(law, params)
    density = np.nan_to_num(values["density"], posinf=0.0)
    lower_sum = np.sum(np.minimum(density[1:], density[:-1])) * (x[1] - x[0])
    return bool(lower_sum > _GAINED_TOTAL)
