"""What all Markov chain samplers share: where the chains start, how they are summarised, and how they are checked.

A sampler's own file says only how its chains advance. A study summarises each sample's draws where they were made, so
that they never leave an accelerator, and then lets them go. A single posterior keeps its draws.
"""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from jax import lax

from jaxlife.bayes.engine import DENSITY_POINTS, Engine, Request, Setup, Summary
from jaxlife.bayes.losses.answers import Answers
from jaxlife.bayes.losses.basic import Losses
from jaxlife.bayes.mcmc import convergence, summaries
from jaxlife.bayes.mcmc.chains import (
    Chains,
    ChainSettings,
    chain_layout,
    given_starts,
    run_chains,
    samples_held,
    scattered_starts,
)
from jaxlife.bayes.method import Method
from jaxlife.bayes.reliability import fast_path_error
from jaxlife.bayes.reliability.missed_mass import SAMPLED, Limits, Survey
from jaxlife.bayes.reliability.modes import share_of
from jaxlife.core.reasons import Reason
from jaxlife.core.reporting import progress_bar
from jaxlife.core.status import listing
from jaxlife.core.target_values import values_in_box
from jaxlife.core.targets import Quantity, Targets, scale_of
from jaxlife.maximum.objectives import Objective
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import TINY, Array, HostArray, concatenate, library_of, take
from jaxlife.numerics.runtime.batching import LaneLayout, Static, run_lanes
from jaxlife.numerics.transforms import Box

_WORTH_A_CHAIN = 1e-3  # one of several chains starts at a second mode that has this share of the mass
_CACHED_SAMPLES = 4  # the samples whose draws a CPU summarises at once, so that they stay in its cache
# A kernel evaluates the targets at only so many draws of a sample at once, since each value may be an integral.
_DRAWS_AT_ONCE = 256
# Above this share of its height, the log of a density is nearly a cubic, which is fitted to at least so many points.
_TOP_OF_PEAK, _LEAST_POINTS_ON_TOP = 0.6, 10


def _summarise(
    request: Request, can_diverge: bool, box: Box, chains: Chains, values: Array
) -> tuple[Summary, Array]:
    """Summarise draws of the targets, of shape (targets, samples, draws), on the host or in a kernel.

    Also return the draws at which the fast path must be checked.
    """
    xp, outermost = library_of(values), fast_path_error.of_draws(chains.pooled)
    answers = summaries.answers(values, request.losses, summaries.span_of(outermost))
    if request.interval is None:
        quantiles = np.full((*answers.sd.shape, 2), np.nan)
    else:
        quantiles = summaries.interval(values, request.level, request.interval).swapaxes(0, 1)
    if request.shares:
        further = xp.moveaxis(summaries.quantiles(values, np.array(request.shares)), 0, -1).swapaxes(0, 1)
        quantiles = xp.concatenate([quantiles, further], axis=-1)
    reason: Any = convergence.verdict(chains, box, can_diverge)
    return Summary(answers, quantiles, reason), outermost


def _summary_kernel(
    posterior: Objective, targets: Targets, settings: Static[tuple[Request, bool]], one: Chains
) -> tuple[Summary, Array]:
    """Evaluate the targets at the draws of one sample, and summarise them on the device that holds the chains."""
    chains = take(one, None)
    values = lax.map(
        lambda u: values_in_box(posterior.model, targets, posterior.box, u),
        chains.pooled[0],
        batch_size=_DRAWS_AT_ONCE,
    )
    return take(_summarise(*settings.value, posterior.box, chains, values.T[:, None]), 0)


class ChainEngine(Engine):
    """The chains of a batch. `summary` runs them, and keeps them as `chains` if the batch is a single posterior."""

    survey: Survey
    chains: Chains

    doubt_reason = Reason.DOMINANT_DRAWS
    doubt_means = (
        "A few draws dominate this estimate, so the expectation behind it may be infinite. Report the median "
        "or an interval."
    )

    def __init__(self, setup: Setup, method: "ChainMethod") -> None:
        super().__init__(setup)
        self._setup, self.method = setup, method

    def _starts(self) -> HostArray:
        """Return the unconstrained start of each chain, in the shape (samples, chains, dimension)."""
        method, mode = self.method, self._setup.centre
        if method.start is not None:
            given = given_starts(self.problems.objective, method.start, method.chains)
            return np.tile(given, (len(self.problems), 1, 1))
        starts = scattered_starts(mode.point, mode.covariance, self._setup.seeds, method.chains)
        if method.chains > 1:  # if the chains cannot pass between two modes, R-hat will show it
            has_second = share_of(self.survey.second, self.survey.mode) > _WORTH_A_CHAIN
            starts[has_second, -1] = self.survey.second.point[has_second]
        return starts

    def _run(self, path: Problems, index: HostArray, starts: HostArray) -> Chains:
        method, setup = self.method, self._setup
        if setup.stored is not None:
            return Chains(
                self.problems.objective.box.unconstrained(setup.stored[0])[None], setup.stored[1][None]
            )
        sweeps = method.warmup + method.draws
        with (
            nullcontext()
            if setup.progress is False
            else progress_bar(sweeps, "sweeps", setup.progress) as bar
        ):
            report = None if bar is None else bar.update
            return run_chains(
                path, method, take(setup.centre, index), starts[index], setup.seeds[index], report
            )

    def _summary_of(self, path: Problems, chains: Chains, request: Request) -> tuple[Summary, Any]:
        posterior, layout, can_diverge = (
            self.problems.objective,
            chain_layout(path, self.method),
            self.method.can_diverge,
        )
        if layout.stays_on_device:
            shared = posterior, request.targets, Static((request._replace(targets=()), can_diverge))
            return run_lanes(
                _summary_kernel, shared, (chains,), LaneLayout(max(1, layout.width // self.method.chains))
            )
        # On a CPU there is nothing to copy, and NumPy needs no tracing.
        parts = [take(chains, slice(k, k + _CACHED_SAMPLES)) for k in range(0, len(path), _CACHED_SAMPLES)]
        return concatenate(
            [
                _summarise(
                    request,
                    can_diverge,
                    posterior.box,
                    part,
                    posterior.targets_at(request.targets, part.pooled),
                )
                for part in parts
            ]
        )

    def summary(self, request: Request) -> Summary:
        starts = self._starts()

        def attempt(path: Problems, index: HostArray) -> tuple[Summary, HostArray]:
            path = path.subset(index)
            chains = self._run(path, index, starts)
            if self._setup.is_kept:
                self.chains = chains
            found, outermost = self._summary_of(path, chains, request)
            return found, fast_path_error.chains_hold(path, outermost)

        return self.problems.escalate(attempt, admits=fast_path_error.promising(self._setup.centre))

    # For a single posterior

    @cached_property
    def diagnostics(self) -> convergence.Diagnostics:
        """R-hat, the effective sample sizes and the share of divergences."""
        return convergence.Diagnostics.of(self.chains, self.problems.objective.box, self.method.can_diverge)

    @cached_property
    def _span(self) -> HostArray:
        return summaries.span_of(self.chains.pooled)

    def explain(self, reason: Reason, answers: Answers) -> str:
        found, names, advice = self.diagnostics, self.model.parameters, self.method.on_poor_mixing
        faults = [
            f"R-hat is {r:.3f} for {name}"
            for name, r in zip(names, found.rhat[0], strict=True)
            if not r < convergence.LARGEST_RHAT
        ]
        faults += [
            f"the effective sample size{where} is {size:.0f} for {name} ({found.least_ess} are needed)"
            for name, bulk, tail in zip(names, found.ess[0], found.ess_tail[0], strict=True)
            for where, size in [(" in the tails", tail) if bulk >= found.least_ess else ("", bulk)]
            if not size >= found.least_ess
        ]
        if reason == Reason.DIVERGENCES:
            faults.append(f"{self.chains.flags.sum()} transitions in {listing(names)} diverged")
            advice = "Raise target_accept towards 1, or use more informative priors."
        return f"The chains cannot be trusted: {'; '.join(faults)}. {advice}"

    def values(self, targets: Targets) -> HostArray:
        """Return the targets at every draw, in the shape (targets, chains, draws)."""
        return self.problems.objective.targets_at(targets, self.chains.points[0])

    def answers(self, targets: Targets, losses: Losses) -> Answers:
        return summaries.answers(self.values(targets).reshape(len(targets), 1, -1), losses, self._span)

    def weighted_values(self, target: Quantity) -> tuple[HostArray, HostArray]:
        values = self.values((target,)).ravel()
        return np.full(len(values), 1 / len(values)), values

    def quantiles(self, target: Quantity, shares: Sequence[float]) -> HostArray:
        return summaries.quantiles(self.values((target,)).ravel(), shares)

    def shortest(self, target: Quantity, level: float) -> HostArray:
        return summaries.interval(self.values((target,)).ravel(), level, "hpd")

    def density(self, target: Quantity, points: int) -> tuple[HostArray, HostArray]:
        return summaries.density(self.values((target,)).ravel(), scale_of(self.model, target), points)

    def peak(self, target: Quantity) -> float:
        """Return the mode of the target's density. The top of a kernel estimate is noisy, so a cubic smooths it."""
        value, height = self.density(target, DENSITY_POINTS)
        top = height >= _TOP_OF_PEAK * height.max()
        # Draws on a plateau may be so near 0 that their density overflows.
        if top.sum() < _LEAST_POINTS_ON_TOP or not np.isfinite(height.max()) or np.ptp(value[top]) < TINY:
            return value[np.argmax(height)]
        cubic = np.polynomial.Polynomial.fit(value[top], np.log(height[top]), 3)
        return value[top][np.argmax(cubic(value[top]))]

    def points(self, count: int | None = None) -> HostArray:
        points = self.chains.points.reshape(-1, self.problems.dimension)
        return points if count is None else points[:: math.ceil(len(points) / count)]


@dataclass(frozen=True)
class ChainMethod(ChainSettings, Method):
    """The base of a sampler. A subclass names itself, sets `segment`, and defines `begin`."""

    study_defaults: ClassVar[dict[str, Any]] = {"chains": 1}
    on_second_mode = "which no chain reached. Run several chains, or use method='quadrature'."

    @property
    def on_poor_mixing(self) -> str:
        """The advice in the message about chains that fail their diagnostics."""
        return "Run more draws."

    @property
    def limits(self) -> Limits:
        return SAMPLED

    def engine(self, setup: Setup) -> Engine:
        return ChainEngine(setup, self)

    def samples_at_once(self, dimension: int) -> int:
        return samples_held(self, dimension)
