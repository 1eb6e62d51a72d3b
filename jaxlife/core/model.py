"""The model protocol: all that the search, the intervals, the Bayes methods and the studies see of a model.

A model must define the four abstract methods of `Likelihood`. That is enough for a fit, for its Wald and profile
intervals, and for every Bayes method. Each property below returns an optional object, which adds a method of
inference or makes the model faster. docs/architecture.md has a worked example.
"""

from dataclasses import dataclass
from typing import Any, Self

from jaxlife.core.protocol.checks import Checks
from jaxlife.core.protocol.fast_path import FastPath
from jaxlife.core.protocol.likelihood import Likelihood
from jaxlife.core.protocol.nonregular import Mixtures, MovingSupport
from jaxlife.core.protocol.pointwise import Observations, Pointwise
from jaxlife.core.protocol.sampling import Sampler
from jaxlife.core.protocol.starts import Starts
from jaxlife.core.status import NotAvailableError


@dataclass(frozen=True)
class BaseModel(Likelihood):
    """The base of all models. A subclass must be a pytree, since kernels take the model as an argument."""

    @property
    def starts(self) -> Starts[Self]:
        """The starting values for the search. The default ones ignore the data."""
        return Starts(self)

    @property
    def fast_path(self) -> FastPath[Self]:
        """Cheaper ways to the log-likelihood. By default there are none."""
        return FastPath(self)

    @property
    def checks(self) -> Checks:
        """The checks of the model's own ways to fail. By default they find nothing."""
        return Checks()

    @property
    def pointwise(self) -> Pointwise[Any] | None:
        """The term of each observation, which WAIC needs and which makes a ridge quick to find."""
        return None

    @property
    def sampler(self) -> Sampler[Any] | None:
        """The way to draw data sets, which studies, the bootstrap and predictive checks need."""
        return None

    @property
    def moving_support(self) -> MovingSupport | None:
        """How near the data lie to the ends of the support, if the support moves with the parameters."""
        return None

    @property
    def mixtures(self) -> Mixtures | None:
        """The model's mixtures, if it has any."""
        return None


def sampler_of(model: BaseModel) -> Sampler[Any]:
    """Return the model's sampler. Raise a `NotAvailableError` if it has none."""
    if (sampler := model.sampler) is None:
        raise NotAvailableError(f"{model.name} cannot draw samples.")
    return sampler


def observations_of(model: BaseModel, data: Any) -> Observations | None:
    """Return the data laid out for the model's pointwise terms, or None if the model gives only their sum."""
    return None if model.pointwise is None else model.pointwise.observations(data)
