"""What a Bayes method computes with, and what it can be asked.

The pipeline finds each sample's mode and surveys the posterior's tails. A method then makes an `Engine` from that
`Setup`. An engine works on a batch. A study asks it for one `Summary` and lets it go. A single posterior is a batch of
one, and keeps its engine for all the user's later questions.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from jaxlife.bayes.losses.answers import Answers
from jaxlife.bayes.losses.basic import SQUARED_ERROR, Entropy, Losses
from jaxlife.bayes.mcmc import summaries
from jaxlife.bayes.reliability.missed_mass import Survey
from jaxlife.core.model import BaseModel
from jaxlife.core.reasons import Reason, first_of, reason_where
from jaxlife.core.status import NotAvailableError, listing
from jaxlife.core.targets import Quantity, Targets, is_never_negative
from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.maximum.search import search_widely
from jaxlife.numerics.arrays import HostArray

DENSITY_POINTS = 4000  # the points of a marginal density among which its peak is sought
INTERVALS = ("hpd", "equal_tailed")
_BAND_DRAWS = 8000  # the points of the posterior that are used for each time of a curve


class Setup(NamedTuple):
    """The samples of a batch from which a method can start."""

    problems: Problems  # its objective is the `LogPosterior` that the method works with
    centre: Optimum  # each sample's posterior mode, or its MLE for a method that expands about that
    survey: Survey
    seeds: HostArray  # a row of integers for each sample, for the method's own random numbers
    is_kept: bool = False  # whether a user will hold the one posterior, and may ask more of it later
    progress: bool | None = False  # whether a long run shows a bar
    # A pickled posterior's natural draws and their flags, which a sampler then takes in place of a run.
    stored: tuple[HostArray, HostArray] | None = None


class Request(NamedTuple):
    """The numbers that are wanted from each posterior of a batch.

    The targets begin with the free parameters and the losses with squared error, since a posterior's status is that of
    the parameters' means.
    """

    targets: Targets
    losses: Losses = (SQUARED_ERROR,)
    with_quantiles: tuple[int, ...] = ()  # the positions of the targets that need an interval or quantiles
    interval: str | None = None  # one of `INTERVALS`
    level: float = 0.95
    shares: tuple[float, ...] = ()  # the probabilities of further quantiles


class Summary(NamedTuple):
    """A method's reply to a `Request`."""

    answers: Answers
    # (samples, targets, 2 + shares): the ends of the interval, and then the further quantiles.
    quantiles: HostArray
    reason: HostArray  # (samples,): what the method's own checks found wrong with the posterior as a whole

    @staticmethod
    def blank(problems: Problems, request: Request) -> "Summary":
        """Return a summary in which every number is NaN, to be filled in."""
        answers = Answers.blank(len(problems), problems.dimension, len(request.targets), len(request.losses))
        quantiles = np.full((*answers.sd.shape, 2 + len(request.shares)), np.nan)
        return Summary(answers, quantiles, np.full(len(problems), Reason.NONE))


class Engine:
    """The base of all engines.

    Every engine defines `answers`. One with a whole distribution also extends `summary` with the quantiles that a study
    needs, and defines `weighted_values`, `quantiles`, `shortest`, `density` and `points` for a single posterior. One
    without sets `has_distribution` to False.
    """

    # Whether it gives quantiles, densities and points, and not only expectations.
    has_distribution: ClassVar[bool] = True
    # The reason for an answer whose doubt is above 1, and the sentences that a message adds about such an answer.
    doubt_reason: ClassVar[Reason] = Reason.NOT_NORMAL
    doubt_means: ClassVar[str] = ""

    def __init__(self, setup: Setup) -> None:
        self.problems = setup.problems
        self.survey: Survey | None = setup.survey

    def _lacks(self, what: str) -> NotImplementedError:
        return NotImplementedError(f"{type(self).__name__} must define {what}.")

    @property
    def model(self) -> BaseModel:
        """The model whose posterior this is."""
        return self.problems.model

    # For a batch

    def answers(self, targets: Targets, losses: Losses) -> Answers:
        """Return each sample's estimate of each target under each basic loss, with the doubt in it."""
        raise self._lacks("answers")

    def summary(self, request: Request) -> Summary:
        """Return all that the request asks, and the verdict of the method's own checks. It is called only once.

        By default a posterior fails if the mean of any parameter is out of range or in doubt, and the quantiles are
        left as NaN. A subclass fills those in for each target in `request.with_quantiles`. Their first two places
        belong to the interval even if `request.interval` is None.
        """
        answers = self.answers(request.targets, request.losses)
        is_outside, is_doubtful = self._faulty_means(answers)
        reason = first_of(
            reason_where(is_outside.any(axis=1), Reason.OUT_OF_RANGE),
            reason_where(is_doubtful.any(axis=1), self.doubt_reason),
        )
        return Summary.blank(self.problems, request)._replace(answers=answers, reason=reason)

    def _faulty_means(self, answers: Answers) -> tuple[HostArray, HostArray]:
        """Return which parameters' means are out of range and which are in doubt, in the shape (samples, dimension)."""
        means = slice(None), slice(self.problems.dimension), 0
        is_outside = ~np.isfinite(self.problems.objective.box.unconstrained(answers.estimate[means]))
        return is_outside, ~(answers.doubt[means] <= 1)

    # For a batch of one

    def explain(self, reason: Reason, answers: Answers) -> str:
        """Word a reason that `summary` gave, with the parameters that it concerns and a remedy."""
        names_where, (is_outside, is_doubtful) = (
            self.problems.objective.names_where,
            self._faulty_means(answers),
        )
        if reason == Reason.OUT_OF_RANGE:
            outside = listing(names_where(is_outside[0]))
            return f"The estimate of {outside} is out of range or undefined. {self.doubt_means}"
        return f"For {listing(names_where(is_doubtful[0]))}: {self.doubt_means or reason.sentence}"

    @cached_property
    def maximum_likelihood(self) -> tuple[Problems, Optimum]:
        """The likelihood and its maximum, which a balanced loss needs."""
        likelihood = self.problems.of_likelihood()
        return likelihood, search_widely(likelihood)[0]

    def doubts_sd(self, target: Quantity, sd: float) -> bool:
        """Return whether the method doubts this sd. By default it does if it doubts a positive target's mean square."""
        if not is_never_negative(self.model, target):
            return False
        return self.answers((target,), (Entropy(-2),)).doubt.item() > 1

    def weighted_values(self, target: Quantity) -> tuple[HostArray, HostArray]:
        """Return weights that sum to 1, and the target's values, which together stand for its posterior."""
        raise self._lacks("weighted_values")

    def quantiles(self, target: Quantity, shares: Sequence[float]) -> HostArray:
        """Return the target's posterior quantiles at these probabilities."""
        raise self._lacks("quantiles")

    def shortest(self, target: Quantity, level: float) -> HostArray:
        """Return the ends of the shortest interval that holds the target with this probability."""
        raise self._lacks("shortest")

    def density(self, target: Quantity, points: int) -> tuple[HostArray, HostArray]:
        """Return about so many values of the target, and its marginal posterior density at each."""
        raise self._lacks("density")

    def points(self, count: int | None = None) -> HostArray:
        """Return equally weighted points of the posterior in unconstrained coordinates, and at most `count`."""
        raise self._lacks("points")

    def natural_points(self, count: int | None = None) -> HostArray:
        """Return `points` on the parameters' natural scale."""
        return self.problems.objective.box.natural(self.points(count))

    def distance(self, target: Quantity, value: float) -> float:
        """Return the posterior expectation of the absolute difference between the target and this value."""
        weight, values = self.weighted_values(target)
        return float(weight @ np.abs(values - value))

    def peak(self, target: Quantity) -> float:
        """Return the mode of the target's marginal density."""
        value, height = self.density(target, DENSITY_POINTS)
        return value[np.argmax(height)]

    def band_at(self, target: Quantity, level: float) -> HostArray:
        """Return the target's mean and equal-tailed interval, cheaply enough to repeat along a curve."""
        values = self.problems.objective.targets_at((target,), self.points(_BAND_DRAWS))[0]
        return np.append(values.mean(), summaries.interval(values, level, "equal_tailed"))

    def log_marginal_likelihood(self) -> float:
        """Return the log of the integral of likelihood times prior, if the method can compute it."""
        raise NotAvailableError("The marginal likelihood needs a posterior computed by method='quadrature'.")


class NoEngine(Engine):
    """It stands for a posterior that could not be computed, and gives NaN for every number."""

    def __init__(self, problems: Problems) -> None:
        self.problems, self.survey = problems, None

    def answers(self, targets: Targets, losses: Losses) -> Answers:
        return Answers.blank(len(self.problems), self.problems.dimension, len(targets), len(losses))

    def weighted_values(self, target: Quantity) -> tuple[HostArray, HostArray]:
        return np.ones(1), np.full(1, np.nan)

    def quantiles(self, target: Quantity, shares: Sequence[float]) -> HostArray:
        return np.full(len(shares), np.nan)

    def shortest(self, target: Quantity, level: float) -> HostArray:
        return np.full(2, np.nan)

    def density(self, target: Quantity, points: int) -> tuple[HostArray, HostArray]:
        return np.full(1, np.nan), np.full(1, np.nan)

    def points(self, count: int | None = None) -> HostArray:
        raise ValueError("This posterior could not be computed. Its attribute `message` says why.")
