"""The likelihood-ratio test of a model within a larger one.

Twice the gain in log-likelihood is referred to a chi-square, whose degrees of freedom are the gain in identified
parameters. That the models are nested cannot be checked, but fits that plainly have different data are refused.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxlife.classical.result import Fit
from jaxlife.core.status import Status, warn
from jaxlife.lifetimes.data import merged, pooled
from jaxlife.lifetimes.model.lifetime_model import LifetimeModel
from jaxlife.models.multi.competing_risks import RisksModel

_ROUNDING = 1e-5  # in log-likelihood: how near to a supremum a search must come


class LikelihoodRatio(NamedTuple):
    """The outcome of `likelihood_ratio`: twice the gain in log-likelihood, its degrees of freedom and its p-value."""

    statistic: float
    df: int
    p_value: float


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


def likelihood_ratio(smaller: Fit, larger: Fit) -> LikelihoodRatio:
    """Test a model against a larger one that contains it, by the chi-square limit.

    That limit does not hold where the smaller model lies on an edge of the larger one's ranges.

    Example:
        >>> import jaxlife as jl
        >>> data = jl.datasets.ball_bearings()
        >>> test = jl.likelihood_ratio(jl.fit(jl.families.exponential, data), jl.fit(jl.families.weibull, data))
        >>> test.df, round(test.statistic, 2)
        (1, 15.48)
    """
    from scipy.special import chdtrc

    if not all(isinstance(fit, Fit) and fit.method == "mle" for fit in (smaller, larger)):
        raise ValueError("A likelihood ratio needs two results of jaxlife.fit with method='mle'.")
    if reason := incomparable(smaller, larger):
        raise ValueError(f"These likelihoods have no ratio: {reason}.")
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
        if fit.status not in (Status.OK, Status.UNIDENTIFIED):
            warn(
                f"The fit of {fit.family!r} has the status {fit.status!r}, so the chi-square limit may not hold."
            )
    statistic = 2 * max(gain, 0.0) if not math.isnan(gain) else math.nan
    return LikelihoodRatio(statistic, df, float(chdtrc(df, statistic)) if math.isfinite(gain) else math.nan)
