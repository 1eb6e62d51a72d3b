"""The one way from a batch of samples to judged posteriors, which studies and single posteriors share.

1. Search for each sample's centre: its posterior mode, or its MLE if the method expands about that.
2. Set aside the samples without a centre that the method can use.
3. Survey each posterior's tails, and look for a second mode.
4. Run the method.
5. Give each posterior a `Reason`, from the parameters' means: a formula that is invalid where the posterior has mass, a
   part of the posterior that the method has not seen, or the failure of the method's own checks, in that order.

A single posterior is a batch of one, to which `bayes/posterior.py` adds the words.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxlife.bayes.engine import Engine, Request, Setup, Summary
from jaxlife.bayes.method import Method
from jaxlife.bayes.priors.log_posterior import LogPosterior, Priors, log_posterior
from jaxlife.bayes.reliability.invalid_region import flaws_of
from jaxlife.bayes.reliability.missed_mass import Survey
from jaxlife.core.model import BaseModel
from jaxlife.core.protocol.checks import Flaw
from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.core.reasons import Reason, first_of, reason_where
from jaxlife.maximum.objectives import Objective
from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.maximum.search import search_locally, search_widely
from jaxlife.numerics.arrays import HostArray, put, take

_EMPTY_BELOW = 12.0  # a region whose log-density is this far below the mode's holds next to no mass

# From a batch, it finds the global maximum of the objective on each sample. A study passes one that uses its pilot.
SearchFunction = Callable[[Problems], Optimum]


class Centres(NamedTuple):
    """The outcome of the search for each sample of a batch."""

    problems: Problems  # its objective is the `LogPosterior` that the method works with
    searched: Objective
    optimum: Optimum
    reason: HostArray  # why the method cannot start there, if it cannot


class Solved(NamedTuple):
    """The posteriors of those samples that have a centre, with all the evidence on which they were judged."""

    engine: Engine
    summary: Summary
    flaws: dict[int, Flaw]  # by the position of each sample that has one
    unseen: HostArray  # (samples, targets, losses): the reasons from the survey

    @property
    def reason(self) -> HostArray:
        """The reason for each posterior's status."""
        is_flawed = np.isin(np.arange(len(self.unseen)), list(self.flaws))
        in_means = first_of(*self.unseen[:, : self.engine.problems.dimension, 0].T)
        return first_of(reason_where(is_flawed, Reason.INVALID_MODEL), in_means, self.summary.reason)

    @property
    def reasons(self) -> HostArray:
        """The reason for each estimate: that of its posterior, or else one that concerns this estimate alone."""
        own = reason_where(~(self.summary.answers.doubt <= 1), self.engine.doubt_reason)
        return first_of(self.reason[:, None, None], self.unseen, own)


def posterior_for(method: Method, model: BaseModel, priors: Priors) -> LogPosterior:
    """Check the model and the priors, and return the posterior density on the scale that the method works on."""
    method.check_model(model)
    return log_posterior(model, priors, jacobian=not method.is_expansion)


def single_problem(method: Method, posterior: LogPosterior, rows: AnyRows) -> Problems:
    """Return the posterior of a batch of one. Unless the method is an expansion, its coordinates end at any threshold.

    Raise a `DataError` if a prior has no mass where the data allow the threshold to be.
    """
    moving_support = posterior.model.moving_support
    if moving_support is not None and not method.is_expansion:
        posterior = posterior.within(moving_support.limits(rows)[0])
    return Problems.single(posterior, rows)


def _without_empty_rises(problems: Problems, optimum: Optimum) -> Optimum:
    """Replace a rise without a maximum by the regular mode below it, if the rise holds next to no mass.

    A vague prior's density is unbounded at 0, so on the natural scale the posterior's can rise in a remote corner. The
    density in unconstrained coordinates shows whether that corner matters. The survey still checks the tails.
    """
    is_rising = ~optimum.is_attained | (optimum.reason == Reason.STALLED)
    index = np.flatnonzero(is_rising & np.isfinite(optimum.rival_value))
    if not len(index):
        return optimum
    own, box = take(optimum, index), problems.objective.box
    rise = own.value + np.sum(box.log_slope(own.point), axis=-1)
    mode = own.rival_value + np.sum(box.log_slope(own.rival_point), axis=-1)
    if len(index := index[rise < mode - _EMPTY_BELOW]):
        put(optimum, index, search_locally(problems.subset(index), optimum.rival_point[index])[0])
    return optimum


def find_centres(method: Method, problems: Problems, search: SearchFunction | None = None) -> Centres:
    """Find the point from which the method starts on each sample. By default the search tries all the starts."""
    posterior = problems.objective
    assert isinstance(posterior, LogPosterior)
    searched = (
        problems.of_likelihood()
        if method.expands_about_mle
        else problems.with_objective(posterior.for_its_mode())
    )
    optimum = search_widely(searched)[0] if search is None else search(searched)
    if method.is_expansion and not method.expands_about_mle:
        optimum = _without_empty_rises(searched, optimum)
    reason = np.where(optimum.is_on_edge | optimum.at_end.any(axis=1), Reason.PEAK_ON_EDGE, optimum.reason)
    if not method.is_expansion:  # a kink stalls the search, but is no obstacle to a grid or a chain
        reason[reason == Reason.STALLED] = Reason.NONE
    return Centres(problems, searched.objective, optimum, reason)


def set_up(method: Method, centres: Centres, seeds: HostArray) -> Setup:
    """Survey the posteriors of the samples that have a centre. There must be at least one."""
    index = np.flatnonzero(centres.reason == Reason.NONE)
    problems, centre = centres.problems.subset(index), take(centres.optimum, index)
    return Setup(
        problems, centre, Survey.around(centre, centres.searched.box, problems, method.limits), seeds[index]
    )


def solve(method: Method, setup: Setup, request: Request) -> Solved:
    """Run the method on a batch, and judge each posterior and each estimate."""
    engine = method.engine(setup)
    summary, flaws = engine.summary(request), flaws_of(setup.survey)
    has_failed = np.isin(np.arange(len(summary.reason)), list(flaws)) | (summary.reason != Reason.NONE)
    is_doubted = has_failed[:, None, None] | ~(summary.answers.doubt <= 1)
    # A parameter's mean decides the status of the whole posterior, which the method's doubt of that mean need not.
    is_doubted[:, : setup.problems.dimension, 0] = has_failed[:, None]
    unseen = setup.survey.reasons(
        request.targets, request.losses, summary.answers, is_doubted, not method.has_tolerance
    )
    return Solved(engine, summary, flaws, unseen)
