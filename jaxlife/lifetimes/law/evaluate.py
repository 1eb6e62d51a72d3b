"""Evaluate a law's functions at any times, inside a kernel or on the host.

A law's own formulas assume one time inside the support. The functions here take arrays, and give the right limits at
the ends of the support and beyond them. The host versions pad their input to one of a few sizes, so that arrays of
different lengths share a program. The module also draws the random levels from which lifetimes are sampled.
"""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxlife.lifetimes.data import Data, changed, is_sequence
from jaxlife.lifetimes.law import moments
from jaxlife.lifetimes.law.law import FUNCTIONS, Law, over
from jaxlife.lifetimes.law.support import OUTSIDE, RATES, after_all, range_of
from jaxlife.numerics.arrays import Array, HostArray, Numeric, Params, in_float64, power_of_two
from jaxlife.numerics.runtime.batching import Static, run

# The most times that are evaluated at once. This bounds the memory for a family whose tails need quadrature.
_SLAB = 1 << 14
_LEAST_SLAB = 128  # fewer times are padded to this, so that all short arrays share one program
# Half the spacing of uniform draws. It stands in for a draw of 0, whose quantile is not a valid lifetime.
LEAST_UNIFORM = 2.0**-54


def evaluate(law: Law, function: str, t: Numeric, params: Params) -> Array:
    """Return a function of `law` at any times, including the ends of the support and beyond. This is traceable.

    `function` is "logcdf", "quantile" (for which `t` holds probabilities) or one of `FUNCTIONS`. Those last are
    computed by the law's present path, which may be a fast one. `t` and the parameters broadcast together.
    """
    t = jnp.asarray(t, dtype=float)
    low, high = law.support
    if function == "quantile":
        inside = (t > 0) & (t < 1)
        value = over(law.quantile, jnp.where(inside, t, 0.5), params)
        first, last = range_of(law.span, params)
        last = last if law.defect is None else jnp.where(_never_failing(law, params) > 0, np.inf, last)
        return jnp.where(inside, value, jnp.where(t == 0, first, jnp.where(t == 1, last, jnp.nan)))
    # A density or a hazard has a value of its own at a finite end of the support, where a probability is 0 or 1.
    is_rate = function in RATES
    below, above = (t < low, (t > high) | (t == np.inf)) if is_rate else (t <= low, t >= high)
    # The formula gets a harmless time in place of one outside, so that no NaN reaches the derivatives.
    safe = jnp.where(below | above, low + min(1.0, (high - low) / 2), t)
    value = over(getattr(law.functions if function in FUNCTIONS else law, function), safe, params)
    if law.stated_cdf is not None:
        above |= over(law.is_past_end, safe, params) & ~below
    value = jnp.where(below, OUTSIDE[function][0], jnp.where(above, OUTSIDE[function][1], value))
    if law.defect is None:
        return value
    return jnp.where(t == np.inf, after_all(function, _never_failing(law, params)), value)


def _never_failing(law: Law, params: Params, like: Numeric = 1.0) -> Array:
    """Return S(inf), broadcast over the parameters and the shape of `like`."""
    return over(lambda _, params: law.never_failing(params), like, params)


def evaluate_any(what: Static[tuple[Law, str]], t: Array, params: Params) -> Array:
    """Return the function that `what` names, as (law, name), at `t`. This is a kernel.

    Besides the names that `evaluate` takes, it knows "time_at" (for which `t` holds values of log H),
    "mean_residual_life", "never_failing", and "low" and "high" for the ends of the support. For the last three, `t`
    only sets the shape of the result.
    """
    law, function = what.value
    if function == "time_at":
        return over(law.time_at, t, params)
    if function == "never_failing":
        return _never_failing(law, params, t)
    if function in ("low", "high"):
        return over(
            lambda _, params: jnp.asarray(range_of(law.span, params)[function == "high"], float), t, params
        )
    if function != "mean_residual_life":
        return evaluate(law, function, t, params)
    started = t > range_of(law.span, params)[0]
    value = over(lambda t, p: moments.mean_residual_life(law, t, p), jnp.where(started, t, np.nan), params)
    return jnp.where(started, value, moments.moment(law, 1.0, params) - t)


@in_float64
def evaluate_on_host(law: Law, function: str, t: ArrayLike, params: Params) -> HostArray:
    """Return `evaluate_any` as a NumPy array in float64, for times and parameters that broadcast together.

    The input is padded to one of a few sizes, and a long one is evaluated in slabs.
    """
    t = np.asarray(t, dtype=float)
    shape = np.broadcast_shapes(t.shape, *(np.shape(value) for value in params.values()))
    size = int(np.prod(shape))
    width = min(power_of_two(size, _LEAST_SLAB), _SLAB)

    def slabs(values: Numeric) -> HostArray:
        return np.resize(np.broadcast_to(values, shape), (-(-size // width), width))

    varying = {name: slabs(value) for name, value in params.items() if np.ndim(value)}
    results = []
    for i, part in enumerate(slabs(t)):
        in_slab = {**params, **{name: values[i] for name, values in varying.items()}}
        results.append(run(evaluate_any, Static((law, function)), part, in_slab))
    return np.concatenate([np.empty(0), *results])[:size].reshape(shape)


def support_at(law: Law, params: Params) -> tuple[float, float]:
    """Return the two ends of the support at these scalar parameter values."""
    if law.ends is None:
        return law.support
    low, high = (float(evaluate_on_host(law, end, 1.0, params)) for end in ("low", "high"))
    return low, high


def never_failing_at(law: Law, params: Params) -> HostArray:
    """Return S(inf) on the host, for parameters of any shape. It is a scalar 0 if the law cannot be defective."""
    return evaluate_on_host(law, "never_failing", 1.0, params) if law.may_be_defective else np.zeros(())


def on_hazard_scale(law: Law, params: Params, data: Data) -> Data:
    """Return the Cox-Snell residuals: the data with each time replaced by the cumulative hazard there.

    Under the law, they are a unit exponential sample, censored and truncated like the data. A parameter may have one
    value for each row.
    """
    times = np.stack([data.lower, data.upper, data.entry, data.horizon])
    lower, upper, entry, horizon = np.maximum(-evaluate_on_host(law, "logsf", times, params), 0.0)
    # A survivor stays right-censored, even if H has a finite limit.
    upper = np.where(data.upper < np.inf, upper, np.inf)
    upper = np.where(data.lower == data.upper, lower, np.maximum(upper, lower))
    entry = np.where(lower > 0, np.minimum(entry, lower), entry)
    horizon = np.where(data.horizon < np.inf, np.maximum(horizon, np.nextafter(upper, np.inf)), np.inf)
    residuals = Data(lower, upper, count=data.count, entry=entry, horizon=horizon, weight=data.weight)
    return changed(residuals, scheme=data.scheme) if is_sequence(data) else residuals


def standard_levels(key: Array, shape: tuple[int, ...]) -> Array:
    """Draw the logs of unit exponentials, which a law's `time_at` turns into its random lifetimes.

    This works because H(T) is a unit exponential for any continuous lifetime T.
    """
    least = jnp.finfo(jnp.result_type(float)).eps / 4  # `LEAST_UNIFORM` in the caller's precision
    uniform = jax.random.uniform(key, shape, minval=least)
    return jnp.log(-jnp.log1p(-uniform))
