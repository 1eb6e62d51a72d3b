"""Lindley's (1980) expansion of a posterior expectation about the MLE, on the natural scale.

With L the log-likelihood, sigma the inverse of -L_ij, rho the log prior, and repeated indices summed,

    E[u] = u + u_i sigma_ij rho_j + L_ijk sigma_ij sigma_kl u_l / 2 + u_ij sigma_ij / 2.

The two terms in the slope of u share a factor: the `shift` from the MLE to the parameters' posterior mean. So

    E[u] = u + u_l shift_l + u_ij sigma_ij / 2.

In the einsums, r runs over the samples of a batch and t over the targets.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxlife.bayes.losses.answers import Answers, no_span
from jaxlife.bayes.losses.basic import BasicLoss, Losses, SquaredError, from_log_expectation, log_tilt, tilt
from jaxlife.bayes.priors.log_posterior import LogPosterior, edge_doubt
from jaxlife.core.model import BaseModel
from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.core.target_values import derivative_layout, run_targets, target_values
from jaxlife.core.targets import Targets, parameter_positions
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import TINY, Array, HostArray
from jaxlife.numerics.jaxpr.derivatives import derivatives
from jaxlife.numerics.transforms import Box

# The terms left out are about the square of the correction that is kept. So a correction is doubted above:
_LARGEST_SHIFT = 0.7  # standard errors, for a mean
_LARGEST_CORRECTION = 0.3  # of the expectation under another loss
# The expansion also leaves out the prior's curvature. As a share of the likelihood's, it changes a shift by that share.
_LARGEST_PRIOR_EFFECT = 0.25  # standard errors


class _Derivatives(NamedTuple):
    """The derivatives of the log-likelihood and the log prior at each sample's MLE, on the natural scale."""

    l_ij: HostArray
    l_ijk: HostArray
    rho_i: HostArray  # NaN if the prior rules the MLE out
    rho_ij: HostArray


class Expansion(NamedTuple):
    """The parts of the expansion that all targets share. Each array has the samples on its first axis."""

    mle: HostArray
    sigma: HostArray
    shift: HostArray
    doubt: HostArray  # for each parameter; above 1, the expansion cannot be trusted


def _derivatives(posterior: LogPosterior, rows: AnyRows, mle: Array) -> tuple[Array, ...]:
    """Return the fields of `_Derivatives` for one sample. This is a kernel."""
    model = posterior.model
    if (local_rows := model.fast_path.local_rows) is not None:
        rows = local_rows(model.params(mle), rows, 3)
    _, _, l_ij, l_ijk = derivatives(lambda values: model.loglik(model.params(values), rows), mle, 3)
    rho, rho_i, rho_ij = derivatives(posterior.log_prior, mle, 2)
    return l_ij, l_ijk, jnp.where(jnp.isfinite(rho), rho_i, jnp.nan), rho_ij


def _checked_derivatives(problems: Problems, mle: HostArray) -> _Derivatives:
    """Return the derivatives at each MLE, by the cheapest path that is accurate there."""

    def attempt(path: Problems, index: HostArray) -> tuple[_Derivatives, HostArray]:
        found = _Derivatives(*path.subset(index).run_each(_derivatives, mle[index]))
        # The path is checked in the likelihood's coordinates, since the MLE may lie outside the prior's range.
        points = problems.model.box.unconstrained(mle[index])
        return found, path.of_likelihood().derivatives_hold_at(index, points, found.l_ijk)

    return problems.escalate(attempt)


def _inverse(information: HostArray, is_wanted: HostArray) -> HostArray:
    """Return the inverse of each matrix, or NaN where it has none or is not wanted.

    Each is first scaled to a unit diagonal, so that the parameters' units do not matter.
    """
    size = np.sqrt(np.abs(np.diagonal(information, axis1=1, axis2=2)))
    scale = size[:, :, None] * size[:, None, :]
    scaled = information / scale
    exists = is_wanted & np.isfinite(scaled).all(axis=(1, 2)) & (np.linalg.det(np.nan_to_num(scaled)) != 0)
    invertible = np.where(exists[:, None, None], scaled, np.eye(size.shape[1]))
    return np.where(exists[:, None, None], np.linalg.inv(invertible) / scale, np.nan)


def expand(problems: Problems, mle: HostArray, diagonal: bool) -> Expansion:
    """Return the expansion about each sample's MLE, which is given on the natural scale, as (samples, dimension).

    `problems` holds a `LogPosterior`. The `diagonal` form drops every mixed derivative of the log-likelihood.
    """
    l_ij, l_ijk, rho_i, rho_ij = _checked_derivatives(problems, mle)
    if diagonal:
        identity = np.eye(mle.shape[1])
        l_ij, l_ijk = l_ij * identity, l_ijk * identity * identity[:, :, None]
    prior_allows_mle = np.all(np.isfinite(problems.objective.box.unconstrained(mle)), axis=1)
    sigma = _inverse(-l_ij, prior_allows_mle)

    skewness = np.einsum("rijk,rij->rk", l_ijk, sigma) / 2
    shift = np.einsum("rlk,rk->rl", sigma, rho_i + skewness)

    se = np.sqrt(np.diagonal(sigma, axis1=1, axis2=2))
    shift_in_ses = np.abs(shift) / se
    prior_share = np.abs(np.einsum("rij,rij->r", sigma, rho_ij))
    doubts = (
        shift_in_ses / _LARGEST_SHIFT,
        shift_in_ses * prior_share[:, None] / _LARGEST_PRIOR_EFFECT,
        edge_doubt(problems.objective, mle, se),
    )
    return Expansion(mle, sigma, shift, np.max(doubts, axis=0))


class _Moments(NamedTuple):
    """The posterior moments of each target g, to the order of the expansion, in the shape (samples, targets)."""

    at_mle: HostArray
    shift: HostArray  # E[g] - g
    variance: HostArray  # g_i sigma_ij g_j, which is E[(g - at_mle)^2]


def _target_derivatives(model: BaseModel, targets: Targets, _: Box, mle: Array) -> tuple[Array, ...]:
    return derivatives(lambda values: target_values(model, targets, values), mle, 2)


def _moments(problems: Problems, expansion: Expansion, targets: Targets) -> _Moments:
    model, (mle, sigma, shift, _) = problems.model, expansion
    if (positions := parameter_positions(model, targets)) is not None:
        return _Moments(mle[:, positions], shift[:, positions], sigma[:, positions, positions])
    layout = derivative_layout(problems.is_single)
    g, g_i, g_ij = run_targets(_target_derivatives, model, targets, problems.objective.box, mle, layout)
    by_slope = np.einsum("rtl,rl->rt", g_i, shift)
    by_curvature = np.einsum("rtij,rij->rt", g_ij, sigma) / 2
    return _Moments(g, by_slope + by_curvature, np.einsum("rti,rij,rtj->rt", g_i, sigma, g_i))


def _under_loss(loss: BasicLoss, g: _Moments) -> tuple[HostArray, HostArray]:
    """Return the estimate from E[u], where u = exp(w(g)) is the loss's tilt, and the correction as a share of u.

    By the chain rule, E[u] = u (1 + w' shift + (w'^2 + w'') variance / 2).
    """
    linear, logarithmic = tilt(loss)
    w_slope = linear or logarithmic / g.at_mle
    w_curvature = 0.0 if linear else -logarithmic / g.at_mle**2
    first_order = w_slope * g.shift
    second_order = (w_slope**2 + w_curvature) * g.variance / 2
    log_expectation = log_tilt(loss, g.at_mle) + np.log1p(first_order + second_order)
    return from_log_expectation(loss, log_expectation), np.abs(first_order) + np.abs(second_order)


def answers(problems: Problems, expansion: Expansion, targets: Targets, losses: Losses) -> Answers:
    """Return Lindley's estimate of each target under each basic loss, with a doubt that grows with the correction."""
    g = _moments(problems, expansion, targets)
    shift_in_ses = np.abs(g.shift) / np.sqrt(g.variance + TINY)
    doubt_of_mean = np.maximum(expansion.doubt.max(axis=1)[:, None], shift_in_ses / _LARGEST_SHIFT)
    estimates, doubts = [], []
    for loss in losses:
        if isinstance(loss, SquaredError):
            estimates.append(g.at_mle + g.shift)
            doubts.append(doubt_of_mean)
        else:
            estimate, correction = _under_loss(loss, g)
            estimates.append(estimate)
            doubts.append(np.maximum(doubt_of_mean, correction / _LARGEST_CORRECTION))
    sd = np.sqrt(g.variance - g.shift**2)
    return Answers(np.stack(estimates, axis=-1), sd, np.stack(doubts, axis=-1), no_span(expansion.mle))
