"""Split R-hat and the effective sample size, and the verdict on whether chains can be trusted.

The definitions are NumPyro's. They are written here for both NumPy and JAX, so that a study on an accelerator need not
copy its draws to the host. Arrays of draws have the chains and the sweeps on their last two axes.
"""

import math
from typing import NamedTuple

import numpy as np
from jax import lax

from jaxlife.bayes.mcmc.chains import Chains
from jaxlife.core.reasons import Reason
from jaxlife.numerics.arrays import Array, library_of, power_of_two

LARGEST_RHAT = 1.05
LARGEST_DIVERGENT_SHARE = 0.001
# Each chain, up to four of them, must add this many effective draws. With fewer, R-hat itself is too noisy.
_LEAST_ESS_PER_CHAIN, _COUNTED_CHAINS = 100, 4


def _variances(draws: Array) -> tuple[Array, Array]:
    """Return the variance within chains, and the estimate of the posterior's, which adds that between chains."""
    chains, count = draws.shape[-2:]
    within = draws.var(axis=-1, ddof=1).mean(axis=-1)
    pooled = within * (count - 1) / count
    return (pooled, pooled) if chains == 1 else (within, pooled + draws.mean(axis=-1).var(axis=-1, ddof=1))


def split_rhat(draws: Array) -> Array:
    """Return Gelman and Rubin's R-hat, with each half of each chain counted as a chain of its own."""
    xp, half = library_of(draws), draws.shape[-1] // 2
    within, pooled = _variances(xp.concatenate([draws[..., :half], draws[..., -half:]], axis=-2))
    return xp.sqrt(pooled / within)


def _autocovariance(draws: Array) -> Array:
    """Return the autocovariance at every lag, averaged over the chains."""
    xp, count = library_of(draws), draws.shape[-1]
    size = min(odd * power_of_two(-(-2 * count // odd)) for odd in (1, 3, 5))  # lengths that an FFT likes
    spectrum = xp.fft.rfft(draws - draws.mean(axis=-1, keepdims=True), size)
    return xp.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=-2), size)[..., :count] / count


def effective_size(draws: Array) -> Array:
    """Return the effective sample size of all the chains together, by Geyer's initial monotone sequence.

    Antithetic chains can be worth more than their N draws. As in Stan, the result is capped at N log10(N).
    """
    xp, size = library_of(draws), draws.shape[-2] * draws.shape[-1]
    within, pooled = _variances(draws)
    correlation = 1 - (within[..., None] - _autocovariance(draws)) / pooled[..., None]
    pairs = xp.maximum(correlation[..., 2:-1:2] + correlation[..., 3::2], 0)
    falling = np.minimum.accumulate(pairs, axis=-1) if xp is np else lax.cummin(pairs, pairs.ndim - 1)
    found = size / (1 + 2 * (correlation[..., 1] + falling.sum(axis=-1)))
    return xp.minimum(xp.where(found < 0, np.inf, found), size * max(math.log10(size), 1))


class Diagnostics(NamedTuple):
    """The convergence diagnostics of a batch. `rhat` and `ess` have the shape (samples, dimension).

    They are computed on the unconstrained scale, where heavy tails disturb them least.
    """

    rhat: Array
    ess: Array
    least_ess: int  # the effective size that each parameter needs
    divergent_share: Array  # (samples,)

    @staticmethod
    def of(chains: Chains, can_diverge: bool) -> "Diagnostics":
        """Diagnose these chains. `can_diverge` says whether their flags mark divergences."""
        xp = library_of(chains)
        draws = xp.moveaxis(chains.points, 3, 1).copy()  # several times faster once the sweeps are adjacent
        divergent = chains.flags.mean(axis=(1, 2, 3)) if can_diverge else np.zeros(len(draws))
        least_ess = _LEAST_ESS_PER_CHAIN * min(draws.shape[2], _COUNTED_CHAINS)
        return Diagnostics(split_rhat(draws), effective_size(draws), least_ess, divergent)

    @property
    def reason(self) -> Array:
        """The `Reason` to distrust each sample's chains. Divergences come first, since they also spoil the mixing."""
        xp = library_of(self.rhat)
        has_mixed = ((self.rhat < LARGEST_RHAT) & (self.ess >= self.least_ess)).all(axis=1)
        of_mixing = xp.where(has_mixed, int(Reason.NONE), int(Reason.POOR_MIXING))
        return xp.where(self.divergent_share > LARGEST_DIVERGENT_SHARE, int(Reason.DIVERGENCES), of_mixing)
