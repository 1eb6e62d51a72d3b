"""Predict future lifetimes and their order statistics, from points of a posterior.

A predictive draw is the lifetime distribution's quantile at a random probability, under one point of the posterior. The
mean and sd of such draws are always finite where the true ones may not be, so `moment_troubles` checks them against the
posterior's tails.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxlife.bayes.mcmc.summaries import interval, span_of
from jaxlife.bayes.messages import Trouble, far_effect
from jaxlife.bayes.reliability.missed_mass import SAMPLED, Survey
from jaxlife.core.status import check_count, check_level
from jaxlife.lifetimes.law.evaluate import evaluate_on_host
from jaxlife.lifetimes.model.lifetime_model import Member
from jaxlife.numerics.arrays import HostArray, take
from jaxlife.numerics.transforms import POSITIVE, Bounds

# The survival probabilities between which the power of a tail is measured.
_FAR_TAIL = np.array([1e-9, 1e-12])
# The posterior's points are reused, to make up to so many draws of each rank, and so many of all the ranks together.
_DRAWS, _MOST_VALUES = 40_000, 2_000_000


def lifetimes(model: Member, params: HostArray, shares: HostArray, window: Bounds = POSITIVE) -> HostArray:
    """Return the quantiles at `shares` of a lifetime that is known to lie in the `window`, in the shape (points, k).

    `params` has a row of natural values for each point. `shares` has the shape (k,) or (points, k). The result is NaN
    for a point under which no unit reaches the window.
    """
    own = model.params(params[:, None])
    if window == POSITIVE:
        return evaluate_on_host(model.law, "quantile", shares, own)
    # The window is applied to cumulative hazards, so that an age far in the tail keeps its digits.
    start, end = (np.inf if t == np.inf else -evaluate_on_host(model.law, "logsf", t, own) for t in window)
    times = evaluate_on_host(
        model.law, "time_at", np.log(start - np.log1p(shares * np.expm1(start - end))), own
    )
    return np.where(start < np.inf, times, np.nan)


def checked_ranks(n: int, ranks: Sequence[int] | None) -> HostArray:
    """Return the ranks as an array, by default 1 to n. Raise a `ValueError` if one is out of that range."""
    every = range(1, check_count("n", n) + 1)
    chosen = np.array([check_count("A rank", rank) for rank in (every if ranks is None else np.ravel(ranks))])
    if len(chosen) == 0 or chosen.max() > n:
        raise ValueError(f"ranks must lie between 1 and n = {n}.")
    return chosen


def order_statistics(
    model: Member, params: HostArray, n: int, ranks: HostArray, seed: int, window: Bounds = POSITIVE
) -> HostArray:
    """Draw these order statistics of n units that are known to fail in the `window`, in the shape (draws, ranks).

    The i-th of n uniforms is Beta(i, n + 1 - i). Each rank is drawn by itself, so a row is not one ordered sample.
    """
    params = np.tile(params, (max(1, min(_DRAWS, _MOST_VALUES // len(ranks)) // len(params)), 1))
    shares = np.random.default_rng(seed).beta(ranks, n + 1 - ranks, (len(params), len(ranks)))
    if np.isnan(values := lifetimes(model, params, shares, window)).any() and window[0]:
        raise ValueError(f"The posterior allows values under which no unit lasts until {window[0]:g}.")
    return values


def _typical_lifetimes(
    model: Member, survey: Survey, shares: HostArray, outliving: HostArray, power: int, after: float
) -> HostArray:
    """Return each rank's typical lifetime at the points of the tail walks, in the shape (ranks, edges, rungs).

    That is the quantile at the rank's entry in `shares`, or inf where its moment of this `power` does not exist. If
    S(t) falls like t^-a, the survival function of rank i of n falls like t^(-a k), where k = n + 1 - i is its entry in
    `outliving`. The moment exists only if a k is above the power.
    """
    posterior, known = survey.posterior, ~np.isnan(survey.edges.height[0])
    params = posterior.box.natural(survey.edges.points[0][known])
    quantiles = lifetimes(model, params, np.append(shares, 1 - _FAR_TAIL), (after, np.inf)).T
    index = -np.diff(np.log(_FAR_TAIL)) / np.log(quantiles[-1] / quantiles[-2])
    values = np.full((len(shares), *known.shape), np.nan)
    values[:, known] = np.where(outliving[:, None] * np.abs(index) <= power, np.inf, quantiles[:-2])
    return values


def moment_troubles(
    model: Member,
    survey: Survey,
    points: HostArray,
    values: HostArray,
    ranks: HostArray,
    n: int | None,
    shares: HostArray,
    after: float,
) -> list[Trouble]:
    """Return what is wrong with the means and sds of predictions, which may be infinite or depend on an unseen tail.

    `values` has the shape (draws, ranks), and was drawn at the unconstrained `points`. It holds order statistics of n
    units that have lasted until `after`, or plug-in quantiles if n is None. `shares` has a typical probability for each
    rank.
    """
    if (never := np.mean(values == np.inf, axis=0)).any():
        first = np.argmin(np.where(never > 0, ranks, np.inf))
        return [
            Trouble(
                f"Some units never fail, so from rank {ranks[first]} on a time may be infinite, and has no mean. "
                f"At that rank the probability of this is {never[first]:.2g}."
            )
        ]
    if n is not None and model.law.defect is not None:
        return [
            Trouble(
                "Some units may never fail, so each mean and sd is conditional on that failure occurring.",
                True,
            )
        ]
    outliving = np.full(len(ranks), np.inf) if n is None else n + 1 - ranks
    each, span = (
        survey.subset(np.zeros(len(ranks), int)),
        np.repeat(span_of(points[None]), len(ranks), axis=0),
    )
    mean, sd, limits, troubles = values.mean(axis=0), values.std(axis=0), SAMPLED, []
    for power, name, limit in ((1, "mean", limits.shift), (2, "standard deviation", limits.spread)):
        effect = each.spread(
            _typical_lifetimes(model, survey, shares, outliving, power, after), mean, sd, span, power
        )
        if len(affected := np.flatnonzero(effect.size > limit)):
            worst = affected[np.argmin(effect.is_remote[affected])]
            which = f"rank {ranks[worst]}" + (f" and {len(affected) - 1} more" if len(affected) > 1 else "")
            troubles.append(far_effect(survey, take(effect, [worst]), limit, f"The {name} of {which}", None))
    return troubles


def rank_columns(ranks: HostArray, values: HostArray, level: float) -> dict[str, Any]:
    """Return the columns of a table of predictions, from draws of shape (draws, ranks)."""
    check_level(level)
    (low, high), (hpd_low, hpd_high) = (
        interval(values.T, level, method).T for method in ("equal_tailed", "hpd")
    )
    centre = {
        "mean": values.mean(axis=0),
        "sd": np.where(values.max(axis=0) == np.inf, np.inf, values.std(axis=0, ddof=1)),
        "median": np.median(values, axis=0),
    }
    return {"rank": ranks, **centre, "low": low, "high": high, "hpd_low": hpd_low, "hpd_high": hpd_high}
