"""R-hat and the effective sample sizes of chains, and the verdict on whether they can be trusted.

The definitions are those of Stan and ArviZ (Vehtari, Gelman, Simpson, Carpenter and Buerkner, 2021). Each chain is
split in two, and the draws are replaced by the normal scores of their ranks, so heavy tails do no harm. They are
written for both NumPy and JAX, so that a study on an accelerator need not copy its draws to the host. Arrays of draws
have the chains and the sweeps on their last two axes.
"""

import functools
import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from jax import lax

from jaxlife.bayes.mcmc.chains import Chains
from jaxlife.core.reasons import Reason
from jaxlife.numerics.arrays import Array, HostArray, library_of, power_of_two, take
from jaxlife.numerics.transforms import Box

LARGEST_RHAT = 1.05
LARGEST_DIVERGENT_SHARE = 0.001
# Each chain, up to four of them, must add this many effective draws. With fewer, R-hat itself is too noisy.
_LEAST_ESS_PER_CHAIN, _COUNTED_CHAINS = 100, 4
_TAILS = (0.05, 0.95)  # the quantiles whose effective sizes make that of the tails
# Chains are first judged by this many evenly spaced draws of each, which can only understate their effective size.
# They are cleared if they then meet the limits with these margins.
_GLANCED, _RHAT_MARGIN, _ESS_MARGIN = 500, 0.03, 1.5


def _accumulated(operation: str, values: Array) -> Array:
    """Return the running "min" or "max" along the last axis."""
    if library_of(values) is np:
        return getattr(np, f"{operation}imum").accumulate(values, axis=-1)
    return getattr(lax, f"cum{operation}")(values, values.ndim - 1)


def _split(draws: Array) -> Array:
    half = draws.shape[-1] // 2
    return library_of(draws).concatenate([draws[..., :half], draws[..., draws.shape[-1] - half :]], axis=-2)


@functools.lru_cache(maxsize=4)
def _scores_by_rank(size: int) -> HostArray:
    """Return Blom's normal scores of the ranks 1, 1.5, 2 and so on. Importing SciPy would take longer than a chain."""
    shares = (np.arange(2, size + 2) / 2 - 3 / 8) / (size + 1 / 4)
    lower = np.fromiter(map(NormalDist().inv_cdf, shares.tolist()), float)
    return np.concatenate([lower, -lower[-2::-1]])


def _normal_scores(draws: Array) -> Array:
    """Return the normal score of each draw's rank among those of all the chains. Ties share their mean rank."""
    xp, pooled = library_of(draws), draws.reshape(*draws.shape[:-2], -1)
    order, position = xp.argsort(pooled, axis=-1), np.arange(size := pooled.shape[-1])
    is_new = xp.diff(xp.take_along_axis(pooled, order, axis=-1), axis=-1, prepend=np.nan, append=np.nan) != 0
    first = _accumulated("max", xp.where(is_new[..., :-1], position, 0))
    last = _accumulated("min", xp.where(is_new[..., 1:], position, size)[..., ::-1])[..., ::-1]
    scores = xp.array(_scores_by_rank(size))[first + last]
    if xp is not np:
        return xp.take_along_axis(scores, xp.argsort(order, axis=-1), axis=-1).reshape(draws.shape)
    np.put_along_axis(unsorted := np.empty_like(scores), order, scores, axis=-1)
    return unsorted.reshape(draws.shape)


def _variances(halves: Array) -> tuple[Array, Array]:
    """Return the variance within chains, and the estimate of the posterior's, which adds that between chains."""
    count, within = halves.shape[-1], halves.var(axis=-1, ddof=1).mean(axis=-1)
    return within, within * (count - 1) / count + halves.mean(axis=-1).var(axis=-1, ddof=1)


def _rhat(halves: Array) -> Array:
    within, pooled = _variances(halves)
    return library_of(halves).sqrt(pooled / within)


def _autocovariance(draws: Array) -> Array:
    """Return the autocovariance at every lag, averaged over the chains."""
    xp, count = library_of(draws), draws.shape[-1]
    size = min(odd * power_of_two(-(-2 * count // odd)) for odd in (1, 3, 5))  # lengths that an FFT likes
    spectrum = xp.fft.rfft(draws - draws.mean(axis=-1, keepdims=True), size)
    return xp.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=-2), size)[..., :count] / count


def _effective_size(halves: Array) -> Array:
    """Return the effective sample size of all the chains together, by Geyer's initial monotone sequence.

    The autocorrelations are summed in pairs, up to the first pair that is not positive, whose even lag counts if it is.
    Antithetic chains can be worth more than their N draws, and the result is capped at N log10(N).
    """
    xp, size, count = (
        library_of(halves),
        halves.shape[-2] * halves.shape[-1],
        max((halves.shape[-1] - 1) // 2, 1),
    )
    within, pooled = _variances(halves)
    correlation = 1 - (within[..., None] - _autocovariance(halves)) / pooled[..., None]
    even = xp.where(np.arange(count) == 0, 1.0, correlation[..., : 2 * count : 2])
    falling = _accumulated("min", even + correlation[..., 1 : 2 * count : 2])
    is_summed = (falling > 0) & (np.arange(count) < count - 1)
    after = xp.take_along_axis(even, is_summed.sum(axis=-1, keepdims=True), axis=-1)[..., 0]
    time = 2 * xp.where(is_summed, falling, 0.0).sum(axis=-1) - 1 + xp.maximum(after, 0.0)
    return size / xp.maximum(time, 1 / math.log10(size))


def effective_size(draws: Array) -> Array:
    """Return the effective sample size for the mean of the draws, from which its Monte Carlo error follows."""
    return _effective_size(_split(draws))


class Diagnostics(NamedTuple):
    """The convergence diagnostics of a batch. The first three have the shape (samples, dimension)."""

    rhat: Array  # the larger of that of the draws and that of their distances from the median
    ess: Array  # in the bulk
    ess_tail: Array
    least_ess: int  # the effective size that each parameter needs, both in the bulk and in the tails
    divergent_share: Array  # (samples,)

    @staticmethod
    def of(chains: Chains, box: Box, can_diverge: bool, spacing: int = 1) -> "Diagnostics":
        """Diagnose every `spacing`-th draw of the parameters. `can_diverge` says whether the flags mark divergences."""
        xp, points = library_of(chains), box.natural(chains.points[:, :, ::spacing])
        draws = xp.moveaxis(points, 3, 1).copy()  # several times faster once the sweeps are adjacent
        halves, pooled = _split(draws), draws.reshape(*draws.shape[:2], -1)
        scores = _normal_scores(halves)
        distances = _normal_scores(xp.abs(halves - xp.median(halves, axis=(2, 3), keepdims=True)))
        is_below = halves <= xp.quantile(pooled, np.array(_TAILS), axis=-1)[..., None, None]
        return Diagnostics(
            xp.maximum(_rhat(scores), _rhat(distances)),
            _effective_size(scores),
            _effective_size(is_below.astype(float)).min(axis=0),
            _LEAST_ESS_PER_CHAIN * min(draws.shape[2], _COUNTED_CHAINS),
            chains.flags.mean(axis=(1, 2, 3)) if can_diverge else np.zeros(len(draws)),
        )

    def reason(self, rhat_margin: float = 0.0, ess_margin: float = 1.0) -> Array:
        """Return the `Reason` to distrust each sample's chains. Divergences come first, as they spoil the rest."""
        xp = library_of(self.rhat)
        is_enough = xp.minimum(self.ess, self.ess_tail) >= ess_margin * self.least_ess
        has_mixed = ((self.rhat < LARGEST_RHAT - rhat_margin) & is_enough).all(axis=1)
        of_mixing = xp.where(has_mixed, int(Reason.NONE), int(Reason.POOR_MIXING))
        return xp.where(self.divergent_share > LARGEST_DIVERGENT_SHARE, int(Reason.DIVERGENCES), of_mixing)


def verdict(chains: Chains, box: Box, can_diverge: bool) -> Array:
    """Return the `Reason` to distrust each sample's chains. On the host, a thinned copy clears most long ones."""
    spacing = chains.points.shape[2] // _GLANCED
    if library_of(chains) is not np or spacing <= 1:
        return Diagnostics.of(chains, box, can_diverge).reason()
    reason = np.array(Diagnostics.of(chains, box, can_diverge, spacing).reason(_RHAT_MARGIN, _ESS_MARGIN))
    if len(unclear := np.flatnonzero(reason == Reason.POOR_MIXING)):
        reason[unclear] = Diagnostics.of(take(chains, unclear), box, can_diverge).reason()
    return reason
