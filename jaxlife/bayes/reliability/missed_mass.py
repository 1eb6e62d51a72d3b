"""Weigh what a method has not seen: the tails towards the edges of the parameter space, and a second mode.

A method explores only a *span* of each coordinate: the range of its draws or its grid, and at least 4 sds around the
mode. The tail walks give a rough marginal density beyond that. Its integral is the missed mass, and its integral times
a target's influence on an estimate is how far that estimate would move. Each is compared with the method's `Limits`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxlife.bayes.losses.answers import Answers
from jaxlife.bayes.losses.basic import BasicLoss, Entropy, Losses, SquaredError, log_tilt, tilt
from jaxlife.bayes.priors.log_posterior import LogPosterior
from jaxlife.bayes.reliability.modes import PosteriorMode, modes_of, share_of, with_hills
from jaxlife.bayes.reliability.tail_walk import TailWalks, by_edge, stretched, walk_to_edges
from jaxlife.core.reasons import Reason, first_of, reason_where
from jaxlife.core.targets import Quantity, Targets
from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import TINY, HostArray, take
from jaxlife.numerics.integration.exponential_tails import log_integral_from
from jaxlife.numerics.transforms import Box

_NEAR = 4.0  # every method is taken to have seen this many sds around the mode
_BOUNDED_DEPTH = -25.0  # below this log-density a bounded target cannot matter, and is not computed
# A divergence is remote if the integrand first falls below this, in sds, so that the estimate is stable before it.
_VALLEY = 1e-6
_BRIEF_MARGIN = 30.0  # a brief walk goes on until its bound on an effect is this many times below the limit
_FLOATS = np.finfo(float)


class Limits(NamedTuple):
    """What a method may miss and still be called reliable: about the size of its own error."""

    share: float  # the unseen share of the posterior's mass
    shift: float  # the change in an estimate, in sds
    spread: float  # the relative change in an sd
    second_mode: float  # the share of the mass that is in a missed mode


SAMPLED = Limits(share=0.005, shift=0.04, spread=0.05, second_mode=0.005)
EXPANDED = Limits(share=0.04, shift=0.15, spread=0.2, second_mode=0.02)


class Effect(NamedTuple):
    """The effect of an unseen tail on a number, for each sample, at the edge where that effect is largest."""

    size: HostArray  # inf if the integral diverges
    edge: HostArray
    # Whether the effect arises only so far out that the bulk of the posterior has a stable value of its own.
    is_remote: HostArray


def _log_influence(loss: BasicLoss, values: HostArray, estimate: HostArray) -> HostArray:
    """Return the log of how far a unit of mass at these values of the target would move the estimate."""
    if isinstance(loss, SquaredError):
        return np.log(np.abs(values - estimate))
    linear, logarithmic = tilt(loss)
    excess = log_tilt(loss, values) - log_tilt(loss, estimate)
    log_change = np.maximum(excess, 0) + np.log(-np.expm1(-np.abs(excess)))
    return log_change + np.log(np.abs(1 / linear if linear else estimate / logarithmic))


@dataclass(frozen=True)
class Survey:
    """The modes and tails of each posterior of a batch, against which a method's answers are judged.

    `problems` holds a `LogPosterior` with the Jacobian. The methods take a `span` of shape (samples, dimension, 2),
    which is the range of each unconstrained coordinate that the Bayes method explored.
    """

    problems: Problems
    mode: PosteriorMode
    second: PosteriorMode
    limits: Limits
    edges: TailWalks

    @staticmethod
    def of(
        problems: Problems, mode: PosteriorMode, second: PosteriorMode, limits: Limits, is_brief: bool = False
    ) -> "Survey":
        """Walk the tails from `mode`. If a walk passes a heavier second mode than `second`, that one replaces it.

        Brief walks are cheaper, but give only upper bounds.
        """
        negligible = limits.shift / _BRIEF_MARGIN if is_brief else None
        edges = walk_to_edges(problems, mode, negligible)
        return Survey(
            problems, mode, with_hills(problems, mode, second, edges.points, edges.height), limits, edges
        )

    @staticmethod
    def around(optimum: Optimum, searched: Box, problems: Problems, limits: Limits) -> "Survey":
        """Survey the posteriors from the outcome of a search, which ran in the coordinates of the box `searched`.

        `problems` may lack the Jacobian. The walks are thorough for a single posterior, and brief for a study's batch.
        """
        assert isinstance(problems.objective, LogPosterior)
        whole = problems.with_objective(problems.objective.with_jacobian())
        return Survey.of(whole, *modes_of(whole, optimum, searched), limits, is_brief=not problems.is_single)

    @property
    def posterior(self) -> LogPosterior:
        """The log posterior density of the unconstrained coordinates."""
        assert isinstance(self.problems.objective, LogPosterior)
        return self.problems.objective

    def subset(self, index: HostArray) -> "Survey":
        """Return the survey of the samples at these positions."""
        mode, second, edges = take((self.mode, self.second, self.edges), index)
        return Survey(self.problems.subset(index), mode, second, self.limits, edges)

    def _effect(self, span: HostArray, log_weight: HostArray | float = 0.0) -> Effect:
        """Integrate each walk's density times exp(`log_weight`) beyond the span, and return each sample's largest."""
        reach = np.abs(span - self.mode.point[..., None]).reshape(len(span), -1)
        reach = np.fmax(reach, _NEAR * by_edge(self.mode.sd))
        start = stretched(self.problems.objective.box, reach[..., None], self.mode.sd)[..., 0]
        logs = self.edges.height + log_weight
        sizes = np.exp(log_integral_from(self.edges.position, logs, start))
        worst = np.arange(len(sizes)), np.argmax(sizes, axis=1)
        logs = logs[worst]
        lowest = np.fmin.accumulate(logs, axis=1)
        rises_from_valley = np.any((lowest < np.log(_VALLEY)) & (logs > lowest), axis=1)
        return Effect(sizes[worst], worst[1], rises_from_valley)

    def odds(self, span: HostArray) -> Effect:
        """Return the mass beyond the span, as a multiple of the mass around the mode."""
        return self._effect(span)

    def missed_mode(self, span: HostArray) -> HostArray:
        """Return the share of whichever of two modes lies outside the span, or 0 if there is none.

        It can be the first, since chains may leap to the second during their warm-up and stay there.
        """
        share = share_of(self.second, self.mode)
        return np.where(self.second.is_within(span), (1 - share) * ~self.mode.is_within(span), share)

    def values(self, target: Quantity, losses: Losses) -> HostArray:
        """Return the target at each point of the walks, in the shape (samples, edges, rungs).

        Where a point cannot matter under these losses, the target's value at the mode stands in.
        """
        posterior, height = self.problems.objective, self.edges.height
        is_bounded = np.isfinite(target.range_in(posterior.model)).all()
        is_tame = is_bounded and not any(isinstance(loss, Entropy) for loss in losses)
        wanted = height > (_BOUNDED_DEPTH if is_tame else -np.inf)
        wanted[..., 0] = True
        values = np.zeros(height.shape)
        values[wanted] = posterior.targets_at((target,), self.edges.points[wanted])[0]
        return np.where(wanted, values, values[..., :1])

    def _in_sds(self, values: HostArray, loss: BasicLoss, estimate: HostArray, sd: HostArray) -> HostArray:
        """Return the log of each rung's influence on the estimate, in sds, and at least 0.

        A value that has overflowed counts as the most extreme float, and the rungs after it are NaN.
        """
        estimate, sd = estimate[:, None, None], sd[:, None, None]
        overflows = values == np.inf
        if isinstance(loss, Entropy):
            overflows |= (values == 0) & (loss.w > 0)
            values = np.where(values == 0, _FLOATS.tiny, values)
        influence = _log_influence(loss, np.clip(values, _FLOATS.min, _FLOATS.max), estimate) - np.log(sd)
        ends = np.isnan(influence)
        ends[..., 2:] |= overflows[..., 1:-1]
        return np.where(np.logical_or.accumulate(ends, axis=-1), np.nan, np.clip(influence, 0.0, 1 / TINY))

    def shift(
        self, values: HostArray, loss: BasicLoss, estimate: HostArray, sd: HostArray, span: HostArray
    ) -> Effect:
        """Return how far the unseen tails would move an estimate, in sds. `values` comes from the method `values`."""
        return self._effect(span, self._in_sds(values, loss, estimate, sd))

    def spread(
        self, values: HostArray, mean: HostArray, sd: HostArray, span: HostArray, power: int = 2
    ) -> Effect:
        """Return the relative change that the unseen tails would make in an sd.

        With another `power`, it is the change in the root of that central moment.
        """
        return self._effect(span, power * self._in_sds(values, SquaredError(), mean, sd) - np.log(power))

    def reasons_from_walks(
        self, targets: Targets, losses: Losses, answers: Answers, weighs_second_mode: bool
    ) -> HostArray:
        """Return `reasons` by the walks that this survey made, be they brief or thorough."""
        limits, span = self.limits, answers.span
        is_heavy = np.empty(answers.estimate.shape, bool)
        for t, target in enumerate(targets):
            values = self.values(target, losses)
            for k, loss in enumerate(losses):
                shift = self.shift(values, loss, answers.estimate[:, t, k], answers.sd[:, t], span)
                is_heavy[:, t, k] = shift.size > limits.shift
        of_whole = first_of(
            reason_where(
                weighs_second_mode & (self.missed_mode(span) > limits.second_mode), Reason.SECOND_MODE
            ),
            self.reason_beyond(span, limits.share),
        )
        return first_of(of_whole[:, None, None], reason_where(is_heavy, Reason.HEAVY_TAIL))

    def reason_beyond(self, span: HostArray, allowed: float) -> HostArray:
        """Return a reason for each posterior that is improper, or has more than the `allowed` mass beyond the span."""
        return first_of(
            reason_where(self.edges.is_improper.any(axis=1), Reason.IMPROPER),
            reason_where(self.odds(span).size > allowed, Reason.MISSED_MASS),
        )

    def reasons(
        self,
        targets: Targets,
        losses: Losses,
        answers: Answers,
        is_doubted: HostArray,
        weighs_second_mode: bool,
    ) -> HostArray:
        """Return why what the method has not seen spoils each estimate, in the shape (samples, targets, losses).

        The brief walks of a study give only upper bounds, so a sample that they cannot clear is walked again
        thoroughly. That is spared where each such estimate `is_doubted` already, and no reason is then given.
        """
        found = self.reasons_from_walks(targets, losses, answers, weighs_second_mode)
        if self.problems.is_single:
            return found
        index = np.flatnonzero(np.any((found != Reason.NONE) & ~is_doubted, axis=(1, 2)))
        found[:] = Reason.NONE
        if len(index):
            part = self.subset(index)
            thorough = Survey.of(part.problems, part.mode, part.second, self.limits)
            found[index] = thorough.reasons_from_walks(
                targets, losses, take(answers, index), weighs_second_mode
            )
        return found
