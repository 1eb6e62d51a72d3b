"""The likelihood-ratio test of a model within a larger one.

The statistic is twice the gain in log-likelihood. Its usual limit is a chi-square, whose degrees of freedom are the
gain in identified parameters. `nesting.py` finds whether that limit holds. Two others are known, for a null on one end
of a range and for an estimate on the edge of the support. Every other case gets a parametric bootstrap.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxlife.classical.intervals.bootstrap import Bootstrap, refit
from jaxlife.classical.nesting import Nesting, nesting_of
from jaxlife.classical.result import Fit
from jaxlife.core.model import sampler_of
from jaxlife.core.protocol.sampling import Resamples
from jaxlife.core.status import (
    DataError,
    NotAvailableError,
    Status,
    check_choice,
    check_count,
    check_replicates,
    warn,
)
from jaxlife.lifetimes.data import merged, pooled
from jaxlife.lifetimes.model.lifetime_model import LifetimeModel
from jaxlife.models.multi.risks_model import RisksModel
from jaxlife.numerics.arrays import in_float64

_ROUNDING = 1e-5  # in log-likelihood: how near to a supremum a search must come


_METHODS = ("auto", "chi2", "bootstrap")
_HARMLESS_LOSS = 0.05  # this share of the bootstrap's samples may be left out without a warning


class _Outcome(NamedTuple):
    statistic: float
    df: int
    p_value: float


class LikelihoodRatio(_Outcome):
    """The outcome of `likelihood_ratio`: twice the gain in log-likelihood, its degrees of freedom and its p-value.

    It unpacks as those three. `method` says in words where the p-value comes from.
    """

    method: str = "the chi-square limit"

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, method={self.method!r})"


def _units(data: Any) -> list[Any]:
    """Return lifetime data as arrays that do not depend on the rows' order or grouping, or on a split into samples."""
    whole = merged(pooled(list(data.values())) if isinstance(data, Mapping) else data)
    return [whole.lower, whole.upper, whole.entry, whole.horizon, whole.count]


def incomparable(first: Fit, second: Fit) -> str:
    """Say why two fits are plainly not of the same observations, or return an empty string."""
    models = first.solution.model, second.solution.model
    if len({isinstance(model, RisksModel) for model in models}) > 1:
        return "only one of them is also a likelihood of the causes"
    with_lifetimes = [isinstance(model, LifetimeModel) for model in models]
    if all(with_lifetimes):
        is_same = first.data is second.data or all(
            map(np.array_equal, _units(first.data), _units(second.data))
        )
        return "" if is_same else "they were fitted to different data"
    sizes = models[0].units_in(first.data), models[1].units_in(second.data)
    # A user's own terms may be rows with counts, so their number cannot be compared with a family's number of units.
    if any(with_lifetimes) or None in sizes or sizes[0] == sizes[1]:
        return ""
    return f"one has {sizes[0]} observations and the other {sizes[1]}"


def _tail(statistic: float, df: int) -> float:
    """Return the chance that a chi-square is at least the statistic. With 0 degrees of freedom it is always 0."""
    from scipy.special import chdtrc

    return float(chdtrc(df, statistic)) if df else float(statistic < 2 * _ROUNDING)


def _edges(fit: Fit) -> int | None:
    """Return the number of edges of the support that the estimate rests on, or None if its limit is not known."""
    solution, support = fit.solution, fit.solution.model.moving_support
    if solution.optimum.edge is None or support is None:
        return 0
    if solution.optimum.is_on_edge[0]:
        return None if solution.optimum.edge.is_level[0] else round(solution.optimum.edge.pressure[0])
    is_moved = np.any(solution.optimum.edge.slope != 0)  # by a free parameter
    return None if is_moved else 0


def _limit(
    smaller: Fit, larger: Fit, nesting: Nesting, statistic: float, df: int
) -> tuple[float, str] | None:
    """Return the p-value from the statistic's limiting distribution and the name of that, or None if none is known."""
    few, many = _edges(smaller), _edges(larger)
    weights = [
        len(mixtures.collapses) if (mixtures := fit.solution.model.mixtures) else 0
        for fit in (smaller, larger)
    ]
    is_regular = smaller.status != Status.BOUNDARY and not smaller.solution.optimum.at_end.any()
    if (
        nesting == Nesting.IRREGULAR
        or weights[1] > weights[0]
        or not is_regular
        or few is None
        or many is None
    ):
        return None
    if (
        many > few
    ):  # each such parameter adds an exponential variable, which is half a chi-square with 2 degrees
        total = df + many - few
        return _tail(statistic, total), (
            f"the chi-square limit with {total} degrees of freedom, as a parameter at an edge of the support "
            "counts twice"
        )
    if many < few:
        return None
    if nesting == Nesting.ON_ONE_END:
        return (_tail(statistic, df - 1) + _tail(statistic, df)) / 2, (
            f"an equal mixture of the chi-square limits with {df - 1} and {df} degrees of freedom, as the null is on "
            "an end of a range"
        )
    return _tail(statistic, df), LikelihoodRatio.method


def _by_bootstrap(
    smaller: Fit, larger: Fit, statistic: float, replicates: int, seed: int
) -> tuple[float, str]:
    """Return the p-value from fitting both models to samples of the smaller fit, and the name of that method."""
    sampler, params = sampler_of(smaller.solution.model), smaller.family.fixed | smaller.params
    if statistic < 2 * _ROUNDING:
        return 1.0, "a parametric bootstrap, in which no statistic could be smaller"

    def refitted(fit: Fit) -> Bootstrap:
        description, samples = sampler.resample(params, smaller.data, replicates, seed)
        # The larger model may use covariates that the smaller one's sampler does not keep.
        model, solution = fit.solution.model, fit.solution
        resamples = Resamples(description, samples if fit is smaller else map(model.checked, samples))
        return refit(solution.problems.objective, resamples, fit.data, pilot=solution.pilot)

    null, alternative = refitted(smaller), refitted(larger)
    simulated = 2 * (alternative.optimum.value - null.optimum.value)[null.usable & alternative.usable]
    if (lost := replicates - len(simulated)) > _HARMLESS_LOSS * replicates:
        warn(
            f"{lost} of {replicates} bootstrap samples had no maximum and were left out, so the p-value is "
            "only a rough guide."
        )
    p_value = (1 + np.sum(simulated >= statistic)) / (1 + len(simulated))
    return float(p_value), f"a parametric bootstrap with {len(simulated)} samples"


def _p_value(smaller: Fit, larger: Fit, statistic: float, df: int, *settings: int) -> tuple[float, str]:
    """Return the p-value by the method that suits the fits, and its name. `settings` are the bootstrap's."""
    plain = _tail(statistic, df), LikelihoodRatio.method
    if (nesting := nesting_of(smaller, larger)) == Nesting.OUTSIDE:
        warn(
            f"{larger.family!r} does not contain {smaller.family!r}: no values of its parameters reproduce the "
            "smaller fit. The models are not nested, so the p-value has no meaning. Use jaxlife.compare."
        )
        return plain
    if limit := _limit(smaller, larger, nesting, statistic, df):
        if larger.status == Status.BOUNDARY and nesting != Nesting.ON_ONE_END:
            warn(
                f"The fit of {larger.family!r} has the status 'boundary', so the chi-square limit may not hold."
            )
        return limit[0], limit[1] + "; that the models are nested was not checked" * (
            nesting == Nesting.UNKNOWN
        )
    try:
        return _by_bootstrap(smaller, larger, statistic, *settings)
    except (NotAvailableError, DataError) as error:
        warn(
            f"The chi-square limit does not hold here, but it is used, since no bootstrap can be made. {error}"
        )
        return plain


@in_float64
def likelihood_ratio(
    smaller: Fit, larger: Fit, *, method: str = "auto", replicates: int = 1000, seed: int = 0
) -> LikelihoodRatio:
    """Test a model against a larger one that contains it. It warns if the models are not nested.

    Args:
        smaller, larger: The maximum likelihood fits of the two models to the same data.
        method: "auto" uses the chi-square limit where that holds. It uses the right limit for a null on one end of a
            range, such as no cure, or for an estimate on the edge of the support. In any other case, such as a test of
            one population against two, it uses a parametric bootstrap. "chi2" and "bootstrap" force those methods.
        replicates, seed: The number of bootstrap samples, and the seed of their random numbers.

    Returns:
        A record with the `statistic`, its degrees of freedom `df`, the `p_value`, and the `method` that was used.

    Example:
        >>> import jaxlife as jl
        >>> data = jl.datasets.ball_bearings()
        >>> test = jl.likelihood_ratio(jl.fit(jl.families.exponential, data), jl.fit(jl.families.weibull, data))
        >>> test.df, round(test.statistic, 2), test.method
        (1, 15.48, 'the chi-square limit')
    """
    check_choice("method", method, _METHODS)
    settings = check_replicates(replicates), check_count("seed", seed, 0)
    if not all(isinstance(fit, Fit) and fit.method == "mle" for fit in (smaller, larger)):
        raise ValueError("A likelihood ratio needs two results of jaxlife.fit with method='mle'.")
    if sandwich := larger.sandwich or smaller.sandwich:
        sandwich.check("A likelihood-ratio test")
    if reason := incomparable(smaller, larger):
        raise ValueError(f"These two likelihoods cannot be compared: {reason}.")
    if (df := larger.n_parameters - smaller.n_parameters) <= 0:
        raise ValueError(
            f"The first fit must be the smaller, but it has {smaller.n_parameters} identified parameters and the "
            f"second {larger.n_parameters}. For models that do not contain each other, use compare."
        )
    gain = larger.loglik - smaller.loglik
    if gain < -_ROUNDING:
        raise ValueError(
            f"{larger.family!r} fits worse than {smaller.family!r}, by {-gain:.4g} in log-likelihood. So it does "
            "not contain that model, or its search missed the maximum."
        )
    for fit in (smaller, larger):
        is_explained = fit.status == Status.BOUNDARY and method != "chi2" and math.isfinite(fit.loglik)
        if fit.status not in (Status.OK, Status.UNIDENTIFIED) and not is_explained:
            warn(
                f"The fit of {fit.family!r} has the status {fit.status!r}, so the chi-square limit may not hold."
            )
    statistic = 2 * max(gain, 0.0) if not math.isnan(gain) else math.nan
    if method == "chi2" or not math.isfinite(gain):
        return LikelihoodRatio(statistic, df, _tail(statistic, df) if math.isfinite(gain) else math.nan)
    if method == "bootstrap":
        p_value, how = _by_bootstrap(smaller, larger, statistic, *settings)
    else:
        p_value, how = _p_value(smaller, larger, statistic, df, *settings)
    outcome = LikelihoodRatio(statistic, df, p_value)
    outcome.method = how
    return outcome
