"""Check that a user's formulas describe a distribution, and say what is wrong if they do not.

Formulas copied from papers often have misprints, so a family is tried at two ordinary sets of parameter values before
its first use. The hazard must not be negative, the cdf must not fall, the density must integrate to 1, and all the
formulas must agree with each other. The integrals use the trapezoid rule on a grid in unconstrained time, which is
independent of the law's own quadrature. `at_given_values` uses the same grids.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.core.status import FamilyError, listing, sentences
from jaxlife.core.tracing_errors import explained
from jaxlife.lifetimes.law.evaluate import support_at
from jaxlife.lifetimes.law.law import INVERSES, Law, over
from jaxlife.lifetimes.law.support import Ends, Reach, Support, axis_of, limits, on_line
from jaxlife.numerics.arrays import TINY, Array, HostArray, Params, in_float64
from jaxlife.numerics.jaxpr.fingerprint import fingerprint
from jaxlife.numerics.jaxpr.scalar_formulas import TracedOnce
from jaxlife.numerics.runtime.batching import Static, run
from jaxlife.numerics.transforms import POSITIVE, Interval

# Trial values avoid 1 and each other, since a misplaced power or a swapped name would not show there.
_TRIAL_VALUES = ((1.3, 1.7, 1.15, 1.45, 1.9), (0.8, 0.6, 1.25, 0.9, 0.7))
# A factor by which trial values are shrunk or enlarged, to separate the two ends of a moving support.
_SMALL_TRIAL = 0.01
_BESIDE_A_START = 0.03  # the relative distance from a user's start at which the formulas must hold too
# The commonest narrower ranges of a parameter, with two trial values in each.
_SIDES_OF_ONE: dict[tuple[int, int | None], tuple[float, float]] = {
    (0, 1): (0.35, 0.8),
    (1, None): (1.4, 2.6),
}
_GRID = 4096  # points in one call of the kernel, so that grids of every fineness share its program
# The fine grid has this many times as many points, for densities with kinks or jumps.
FINE = 16
_ZOOMS = 2  # coarse grids that close in on the bulk before the last one is laid
_BESIDE = 20.0  # in unconstrained time: how far from the bulk another peak is sought
# The *bulk* is where the density is above this share of its peak. The rest adds far less than the tolerance.
_EDGE_OF_BULK = 1e-13

# The tolerance in probability. A tighter one would blame a formula for the grid's error, and a looser one would pass a
# rounded constant.
TOLERANCE = 1e-5
# An inverse is allowed this many times the tolerance, since it is compared with an interpolated cdf.
_INVERSE_SLACK = 10
_TRIAL_PROBABILITIES = (0.05, 0.3, 0.6, 0.95)  # for an inverse: in both tails and in the bulk
# How far rounding alone is allowed to take a hazard below 0, and a cdf below an earlier value.
HAZARD_ROUNDING = 1e-9
_CDF_ROUNDING = 1e-7
# Hazards are clipped here: no unit survives such a rate, and its sums do not overflow.
_LARGEST_RATE = 1e100
# The tokens of the laws that have passed the check.
_passed: set[str] = set()


def trial_params(
    law: Law, known: Mapping[str, float], size: HostArray | None = None
) -> list[dict[str, float]]:
    """Return two sets of ordinary parameter values, inside their bounds, at which to try the formulas.

    Parameters in `known` keep those values. `size` has a factor for each parameter, which scales its trial values.
    """
    trials = []
    for values in _TRIAL_VALUES:
        trial = {}
        for i, (name, bounds) in enumerate(zip(law.parameters, law.bounds, strict=True)):
            value, side = values[i % len(values)] * (1.0 if size is None else size[i]), Interval.of(bounds)
            in_range = value if side.kind == "real" else side.natural(math.log(value))
            trial[name] = float(known.get(name, in_range))
        trials.append(trial)
    return trials


def _trials_with_room(law: Law, known: Mapping[str, float]) -> list[dict[str, float]]:
    """Return trial values at which the support is a valid range. A moving one, such as (a, b), is not always so."""

    def has_room(params: Params) -> bool:
        low, high = support_at(law, params)
        return 0 <= low < high

    trials = trial_params(law, known)
    if law.ends is not None:
        sizes = itertools.product((1.0, _SMALL_TRIAL, 1 / _SMALL_TRIAL), repeat=len(law.parameters))
        others = (trial_params(law, known, np.array(size)) for size in sizes)
        trials = list(itertools.islice(filter(has_room, itertools.chain.from_iterable(others)), len(trials)))
    if not trials:
        raise FamilyError(
            f"The support of {law.name!r} must run from a lower to a higher time, and never below 0."
        )
    return trials


def _support_at(law: Law, params: Params) -> Support:
    """Return the support at these values, with any moving ends as plain numbers for use on the host."""
    if law.ends is None:
        return law.support
    low, high = support_at(law, params)
    return Ends(lambda _: (low, high), law.ends.moves)


def axis_at(law: Law, params: Params) -> Interval | Reach:
    """Return the map between time and unconstrained time at these values, for use on the host."""
    return axis_of(_support_at(law, params), params)


def limits_at(law: Law, params: Params) -> tuple[float, float]:
    """Return the range of unconstrained time that a grid may cover at these values."""
    low, high = limits(_support_at(law, params), params)
    return float(low), float(high)


def listed_values(params: Params) -> str:
    """Return the parameters as text for a message, such as 'a = 1, b = 2 and c = 3'."""
    return listing(f"{name} = {value:g}" for name, value in params.items())


def check_formulas(law: Law, known: Mapping[str, float], near: Mapping[str, float] | None = None) -> None:
    """Raise a `FamilyError` if the law's formulas cannot be traced, or are no distribution at the trial values.

    `known` holds the values of the fixed parameters. Formulas that fail still pass if they hold around the values
    `near`, or around the law's own start. A law that has passed is not checked again.
    """
    if law.token not in _passed:
        _check(law, known, near or {})
        _passed.add(law.token)


@in_float64
def _check(law: Law, known: Mapping[str, float], near: Mapping[str, float]) -> None:
    for kind in law.given:
        _check_traceable(law, kind, _trials_with_room(law, known)[0])
    if (problem := problem_at(law, known)) is None:
        return
    own_start = {} if law.start is None else law.start(np.zeros(()), np.ones(()))
    if not any(_holds_around(law, known, values) for values in (near, own_start)):
        raise FamilyError(sentences(f"Family {law.name!r}: {problem}", _narrower_range(law, known)))


@in_float64
def problem_at(law: Law, known: Mapping[str, float]) -> str | None:
    """Say where and why the formulas are no distribution, with trial values for the parameters that are not `known`."""
    problems = ((_problem(law, params), params) for params in _trials_with_room(law, known))
    return next((f"at {listed_values(params)}, {problem}" for problem, params in problems if problem), None)


def _holds_around(law: Law, known: Mapping[str, float], values: Params) -> bool:
    """Return whether the formulas hold at these values, and beside them too, since a start of 1 can hide a misprint."""
    given = {name: float(values[name]) for name in law.parameters if name in values and name not in known}

    def moved(direction: float) -> dict[str, float]:
        return {
            name: value * (1 + direction * _BESIDE_A_START / (1 + i))
            for i, (name, value) in enumerate(given.items())
        }

    def holds(values: Mapping[str, float]) -> bool:
        return _problem(law, trial_params(law, {**known, **values})[0]) is None

    return bool(given) and holds(given) and (holds(moved(-1.0)) or holds(moved(1.0)))


def _narrower_range(law: Law, known: Mapping[str, float]) -> str:
    """Return advice if the formulas hold once one or two of the positive parameters stay on one side of 1."""
    names = [
        name
        for name, bounds in zip(law.parameters, law.bounds, strict=True)
        if bounds == POSITIVE and name not in known
    ]
    choices = [{name: side} for name in names for side in _SIDES_OF_ONE]
    choices += [dict.fromkeys(pair, (0, 1)) for pair in itertools.combinations(names, 2)]
    for choice in choices:
        trials = ({name: _SIDES_OF_ONE[side][k] for name, side in choice.items()} for k in (0, 1))
        if all(problem_at(law, {**known, **values}) is None for values in trials):
            return (
                f"The formulas do hold with constraints={choice!r}. If that is the paper's range, say so, since a "
                "parameter may otherwise take any positive value."
            )
    return "If the formulas hold only for other values of the parameters, give their ranges in `constraints`."


def _check_traceable(law: Law, kind: str, params: Params) -> None:
    where, formula = f"The {kind} of {law.name!r}", law.given[kind]
    with explained(where, "t or a parameter"):
        result = jax.eval_shape(lambda t, params: formula(t, params), 0.5, params)
    if result.shape != ():
        raise FamilyError(
            f"{where} must return one number for one time, not an array of shape {result.shape}."
        )

    def slope(params: Params) -> Array:
        return jax.jvp(partial(formula, np.array(0.5)), (params,), (params,))[1]

    # Only a user's own callback or rule is likely to lack derivatives, and tracing them for all would be slow.
    if isinstance(formula, TracedOnce) and not fingerprint(formula.program(0.5, dict(params)))[1]:
        with explained(where, "t or a parameter"):
            jax.eval_shape(lambda params: jax.jvp(slope, (params,), (params,)), dict(params))


def _on_grid(law: Static[Law], x: Array, params: Params) -> dict[str, Array]:
    """Return the values that `on_grid` describes, at the unconstrained times x. This is a kernel."""
    given, t = law.value.given, axis_of(law.value.span, params).natural(x)
    values = {kind: over(formula, t, params) for kind, formula in given.items() if kind not in INVERSES}
    if set(values) != {"hazard"}:
        values["density"] = jnp.exp(over(on_line(law.value.logpdf, law.value.span), x, params))
    if law.value.stated_cdf is not None:
        values["stated"] = over(law.value.stated_cdf, t, params)
    if (implied := law.value.implied_logpdf) is not None:
        values["implied logpdf"] = over(implied, t, params)
    return values


def on_grid(
    law: Law, params: Params, low: float, high: float, fineness: int = 1
) -> tuple[HostArray, dict[str, HostArray]]:
    """Return an even grid of unconstrained times from `low` to `high`, and the law's formulas on it.

    The dict has each given formula but the inverses, under its kind. It also has "density", the density of
    unconstrained time, unless only a hazard was given; and "stated" and "implied logpdf", if the law has a `stated_cdf`
    and an `implied_logpdf`. `fineness` multiplies the number of points.
    """
    x = np.linspace(low, high, _GRID * fineness)
    return x, formulas_at(law, params, x)


def formulas_at(law: Law, params: Params, x: HostArray) -> dict[str, HostArray]:
    """Return the values that `on_grid` describes, at any unconstrained times."""
    padded = np.resize(x, (-(-len(x) // _GRID), _GRID))
    parts = [run(_on_grid, Static(law), part, params) for part in padded]
    return {kind: np.concatenate([part[kind] for part in parts])[: len(x)] for kind in parts[0]}


def running_integral(values: HostArray, x: HostArray) -> HostArray:
    """Return the integral of `values` up to each point of the even grid x.

    It is the trapezoid rule with its end correction, plus an exponential tail below the first point. Values that are
    not finite count as 0.
    """
    values = np.where(np.isfinite(values), values, 0.0)
    step = x[1] - x[0]
    slope = np.gradient(values, step, edge_order=2)
    total = step * (np.cumsum(values) - (values + values[0]) / 2) - step**2 / 12 * (slope - slope[0])
    return total + _beyond(values[0], values[1], step)


def whole_integral(values: HostArray, x: HostArray) -> float:
    """Return the integral of `values` over the even grid x, with an exponential tail beyond each end."""
    return running_integral(values, x)[-1] + _beyond(values[-1], values[-2], x[1] - x[0])


def hazard_on_line(law: Law, params: Params, x: HostArray, hazard: HostArray) -> HostArray:
    """Convert values of the hazard at the unconstrained times x into a hazard per unit of unconstrained time."""
    return hazard * np.exp(axis_at(law, params).log_slope(x))


def _integrated_hazard(rate: HostArray, x: HostArray) -> HostArray:
    """Return the cumulative hazard on the grid x, from the hazard per unit of unconstrained time.

    Where the hazard grows too fast for the grid, the end correction turns the integral negative. A plain sum therefore
    serves as a floor.
    """
    rate = np.nan_to_num(np.clip(rate, 0, _LARGEST_RATE))
    floor = (x[1] - x[0]) * (np.cumsum(rate) - rate[0]) / 4  # at most half of the trapezoid rule's
    return np.maximum.accumulate(np.maximum(running_integral(rate, x), floor))


def _beyond(end: float, inner: float, step: float) -> float:
    """Return the integral beyond the grid of the exponential through its last two values, or 0 if they do not fall."""
    return end * step / math.log(inner / end) if inner > end > 0 else 0.0


def survey(
    law: Law, params: Params, fineness: int = FINE, end: float = math.inf
) -> tuple[HostArray, dict[str, HostArray]]:
    """Zoom a grid in on the bulk of the distribution, and return its points and values as `on_grid` does.

    The values always include "density", and for a given hazard also "integrated hazard". The grid stays below the
    unconstrained time `end`. This shares no code with the law's own quadrature, so it can check that.
    """
    low, high = limits_at(law, params)
    high = min(high, end)
    for remaining in range(_ZOOMS, -1, -1):
        x, values = on_grid(law, params, low, high, 1 if remaining else fineness)
        if "hazard" in values:
            rate = hazard_on_line(law, params, x, values["hazard"])
            values["integrated hazard"] = _integrated_hazard(rate, x)
            values.setdefault("density", rate * np.exp(-values["integrated hazard"]))
        density = np.where(np.isfinite(values["density"]), np.abs(values["density"]), 0.0)
        bulk = np.flatnonzero(density > _EDGE_OF_BULK * density.max())
        if len(bulk) == 0:
            break
        low, high = x[max(bulk[0] - 1, 0)], x[min(bulk[-1] + 1, len(x) - 1)]
    return x, values


def misses_a_peak(law: Law, params: Params, surveyed: HostArray) -> bool:
    """Return whether the density rises again outside the grid `surveyed`. Even the foot of a narrow peak shows."""
    low, high = limits_at(law, params)
    for start, end in (
        (surveyed[0], max(surveyed[0] - _BESIDE, low)),
        (surveyed[-1], min(surveyed[-1] + _BESIDE, high)),
    ):
        density = np.nan_to_num(on_grid(law, params, start, end, FINE)[1]["density"], posinf=0.0)
        if np.any(density > 2 * np.minimum.accumulate(density) + TINY):
            return True
    return False


def _stated_cdfs(values: Mapping[str, HostArray]) -> dict[str, HostArray]:
    """Return F on the grid according to each formula that determines it, by the formula's kind."""
    to_cdf: dict[str, Callable[[HostArray], HostArray]] = {
        "cdf": lambda value: value,
        "logsf": lambda value: -np.expm1(value),
        "cumhazard": lambda value: -np.expm1(-value),
        "logcumhazard": lambda value: -np.expm1(-np.exp(value)),
        "integrated hazard": lambda value: -np.expm1(-value),
    }
    return {kind: convert(values[kind]) for kind, convert in to_cdf.items() if kind in values}


def tolerance_of(density: HostArray, x: HostArray) -> float:
    """Return the error in probability to allow for an integral on this grid. It is larger if the density jumps."""
    density = np.where(np.isfinite(density), density, 0.0)
    return TOLERANCE + 2 * np.abs(np.diff(density, 2)).max() * (x[1] - x[0])


def _problem(law: Law, params: Params) -> str | None:
    """Describe the first thing that is wrong with the formulas at these values, or return None."""
    x, values = survey(law, params)
    t, density, stated = axis_at(law, params).natural(x), values["density"], _stated_cdfs(values)
    if "hazard" in values and np.any(is_negative := values["hazard"] < -HAZARD_ROUNDING):
        # The hazard may turn negative before the survey's grid begins, so search the whole range.
        everywhere, whole = on_grid(law, params, *limits_at(law, params))
        first = min(x[is_negative][0], everywhere[whole["hazard"] < -HAZARD_ROUNDING].min(initial=np.inf))
        return f"the hazard is negative at t = {axis_at(law, params).natural(first):.4g}."
    if problem := _monotony_problem(t, stated):
        return problem
    if not np.any(density > 0):
        return "the density is nowhere positive. Check the formula, its `constraints` and its `support`."
    integral, tolerance = running_integral(density, x), tolerance_of(density, x)
    return (
        _total_problem(law, whole_integral(density, x), tolerance)
        or _agreement_problem(law, t, stated, integral, tolerance)
        or _inverse_problem(law, params, t, integral, tolerance)
    )


def _monotony_problem(t: HostArray, stated: Mapping[str, HostArray]) -> str | None:
    for kind, cdf in stated.items():
        if np.any(falls := np.fmax.accumulate(cdf) - cdf > _CDF_ROUNDING):
            verb = "rises" if kind == "logsf" else "falls"
            name = "cumulative hazard (cumhazard)" if kind == "cumhazard" else kind
            return (
                f"the {name} {verb} near t = {t[np.argmax(falls)]:.4g}; it must be monotone, so that the cdf "
                "never decreases."
            )
    return None


def _total_problem(law: Law, total: float, tolerance: float) -> str | None:
    if abs(total - 1) < tolerance or (law.defect is not None and total < 1):
        return None
    if "logpdf" in law.given:
        cause = "Check the formula for a misprint or a missing constant, and check its `support`."
    else:
        cause = "Over the `support`, survival must fall from 1 to 0: the cumulative hazard runs from 0 to infinity."
    hint = " If some units are meant never to fail, say defective=True." if total < 1 else ""
    return f"the density integrates to {total:.6g}, not to 1. {cause}{hint}"


def _agreement_problem(
    law: Law, t: HostArray, stated: Mapping[str, HostArray], integral: HostArray, tolerance: float
) -> str | None:
    """Describe the first formula whose cdf does not match the integral of the density, or return None."""
    for kind, cdf in stated.items():
        gap = np.nan_to_num(np.abs(cdf - integral))
        if gap.max() > tolerance:
            i = int(np.argmax(gap))
            others = [name for name in law.given if name != kind and name not in INVERSES]
            return (
                f"the {kind} and the {listing(others or ['density'])} disagree: at t = {t[i]:.4g} the "
                f"first gives F = {cdf[i]:.6g}, while the density integrates to {integral[i]:.6g}."
            )
    return None


def _inverses(law: Static[Law], u: Array, params: Params) -> dict[str, Array]:
    arguments = {"quantile": u, "inverse_logcumhazard": jnp.log(-jnp.log1p(-u))}
    return {
        kind: over(law.value.given[kind], arguments[kind], params)
        for kind in INVERSES
        if kind in law.value.given
    }


def _inverse_problem(law: Law, params: Params, t: HostArray, cdf: HostArray, tolerance: float) -> str | None:
    """Describe a given inverse that does not match `cdf`, the values of F at the times t, or return None."""
    if not any(kind in law.given for kind in INVERSES):
        return None
    u = np.array(_TRIAL_PROBABILITIES) * (1.0 if law.defect is None else cdf[-1])
    for kind, times in run(_inverses, Static(law), u, params).items():
        reached = np.asarray(np.interp(times, t, cdf))
        i = np.argmax(np.nan_to_num(np.abs(reached - u), nan=1.0))
        if not abs(reached[i] - u[i]) < _INVERSE_SLACK * tolerance:
            return (
                f"the {kind} and the other formulas disagree: for F = {u[i]:g} it gives t = {times[i]:.6g}, "
                f"where F is {reached[i]:.6g}."
            )
    return None
