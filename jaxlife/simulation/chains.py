"""A sampler on a batch of samples. Only summaries leave an accelerator, and never the draws."""

from typing import NamedTuple

import numpy as np
from jax import lax

from jaxlife.bayes.losses.basic import Answers, Losses
from jaxlife.bayes.mcmc import summaries
from jaxlife.bayes.mcmc.chains import Chains, chain_plan, given_starts, run_chains, scattered_starts
from jaxlife.bayes.mcmc.convergence import Diagnostics
from jaxlife.bayes.reliability import fast_path_error
from jaxlife.core.target_values import values_in_box
from jaxlife.core.targets import Targets
from jaxlife.maximum.objectives import Objective
from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import Array, HostArray, concatenate, library_of, take
from jaxlife.numerics.runtime.batching import LaneLayout, Static, run_lanes
from jaxlife.simulation.estimators import Bayes

_CACHED_SAMPLES = 4  # whose draws a CPU summarises at once
_DRAWS_AT_ONCE = 256  # of one sample, in a target that may integrate


class _Wanted(NamedTuple):
    method: str
    losses: Losses
    interval: str | None
    level: float
    shares: tuple[float, ...]


class Summary(NamedTuple):
    answers: Answers
    interval: HostArray  # (samples, targets, 2 + shares)
    witnesses: HostArray


def _summarise(wanted: _Wanted, chains: Chains, values: Array) -> Summary:
    """`values` holds the targets, in the shape (targets, samples, draws)."""
    xp, outermost = library_of(values), fast_path_error.of_draws(chains.pooled)
    found = summaries.answers(values, wanted.losses, summaries.span_of(outermost))
    passed = Diagnostics.of(chains, wanted.method).passed
    if wanted.interval is None:
        interval = np.full((*found.sd.shape, 2), np.nan)
    else:
        interval = summaries.interval(values, wanted.level, wanted.interval).swapaxes(0, 1)
    if wanted.shares:
        quantiles = xp.moveaxis(summaries.quantiles(values, np.array(wanted.shares)), 0, -1).swapaxes(0, 1)
        interval = xp.concatenate([interval, quantiles], axis=-1)
    answers = found._replace(doubt=xp.where(passed[:, None, None], found.doubt, np.inf))
    return Summary(answers, interval, outermost)


def _in_kernel(posterior: Objective, targets: Targets, wanted: Static[_Wanted], one: Chains) -> Summary:
    chains = take(one, None)
    values = lax.map(
        lambda u: values_in_box(posterior.model, targets, posterior.box, u),
        chains.pooled[0],
        batch_size=_DRAWS_AT_ONCE,
    )
    return take(_summarise(wanted.value, chains, values.T[:, None]), 0)


def _on_host(posterior: Objective, targets: Targets, wanted: _Wanted, chains: Chains) -> Summary:
    """On a CPU there is nothing to copy, and NumPy needs no tracing."""
    parts = [
        take(chains, slice(k, k + _CACHED_SAMPLES)) for k in range(0, len(chains.points), _CACHED_SAMPLES)
    ]
    return concatenate(
        [_summarise(wanted, part, posterior.targets_at(targets, part.pooled)) for part in parts]
    )


def by_sampling(
    estimator: Bayes, problems: Problems, mode: Optimum, targets: Targets, seeds: HostArray
) -> tuple[Answers, HostArray]:
    """The answers and the intervals."""
    settings, posterior = estimator.sampler, problems.objective
    assert settings is not None
    wanted = _Wanted(
        settings.method, estimator.agenda.basic, estimator.interval, estimator.level, estimator.agenda.shares
    )
    starts = scattered_starts(mode.point, mode.covariance, seeds, settings.chains)
    if "start" in estimator.options:
        starts[:] = given_starts(posterior, estimator.options["start"], settings.chains)

    def attempt(path: Problems, index: HostArray) -> tuple[Summary, HostArray]:
        path, plan = path.subset(index), chain_plan(path, settings)
        chains = run_chains(path, settings, take(mode, index), starts[index], seeds[index])
        if plan.stays_on_device:
            each_sample = LaneLayout(max(1, plan.width // settings.chains))
            found = run_lanes(_in_kernel, (posterior, targets, Static(wanted)), (chains,), each_sample)
        else:
            found = _on_host(posterior, targets, wanted, chains)
        return found, fast_path_error.chains_hold(path, found.witnesses)

    found = problems.escalate(attempt, admits=fast_path_error.promising(mode))
    return found.answers, found.interval
