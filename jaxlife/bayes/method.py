"""The record that describes a Bayes method.

A method is a frozen dataclass. Its fields are the options that a user may give, its class variables say how the
pipeline must treat it, and `engine` does its arithmetic. No other code asks for a method by its name, so a new one
needs only a file in `bayes/methods` and a place in `METHODS` there.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from jaxlife.bayes.engine import Engine, Setup
from jaxlife.bayes.reliability.missed_mass import Limits
from jaxlife.core.model import BaseModel
from jaxlife.core.status import listing
from jaxlife.maximum.objectives import Objective
from jaxlife.maximum.optimum import Optimum


@dataclass(frozen=True)
class Method(ABC):
    """A Bayes method with its options. `__post_init__` is the place to check those."""

    name: ClassVar[str]  # what a user passes as `method=`
    title: ClassVar[str]  # what tables and messages call it
    # The options that default to something else in a study, with their defaults there.
    study_defaults: ClassVar[dict[str, Any]] = {}
    # An expansion uses derivatives at one point. It needs a regular peak, works with the density of the natural
    # parameters, and gives no intervals. Any other method explores the density of the unconstrained coordinates.
    is_expansion: ClassVar[bool] = False
    # Whether its centre is the MLE, and not the posterior mode.
    expands_about_mle: ClassVar[bool] = False
    # Whether it fails where a threshold cuts the density off. A study then solves each sample by itself, in
    # coordinates that end at that sample's cut.
    needs_smoothness: ClassVar[bool] = False
    # Whether it draws random numbers. If it does not, the user's seed is not checked.
    is_random: ClassVar[bool] = True
    # Whether it integrates to a stated tolerance. It then looks for a second mode itself, and no message
    # recommends quadrature in its place.
    has_tolerance: ClassVar[bool] = False
    # What a message adds after saying that the method has missed a second mode.
    on_second_mode: ClassVar[str] = "which the method did not reach. Use method='quadrature'."

    @property
    @abstractmethod
    def limits(self) -> Limits:
        """How much of the posterior the method may miss and still be called reliable."""

    @abstractmethod
    def engine(self, setup: Setup) -> Engine:
        """Return the engine that answers questions about the posteriors of this batch."""

    @property
    def heading(self) -> str:
        """The title, with any option that changes what the method means."""
        return self.title

    @property
    def remark(self) -> str:
        """A sentence that belongs in the message of every posterior by this method, or an empty string."""
        return ""

    def check_model(self, model: BaseModel) -> None:  # noqa: B027
        """Raise an error if the method cannot serve this model. By default it serves all."""

    def samples_at_once(self, dimension: int) -> int | None:
        """Return the most samples that one chunk of a study should have, if memory or time sets a limit."""
        return None

    def without_centre(self, searched: Objective, best: Optimum, data: Any) -> str:
        """Say why the method cannot start, given the optimum of one sample's search, which is no regular peak."""
        return (
            f"The posterior density has no peak in the direction of {loose_parameters(searched, best)}, so the "
            "posterior is improper or cannot be computed. Give proper priors that are more informative."
        )


def loose_parameters(searched: Objective, best: Optimum) -> str:
    """List the parameters that run to a boundary or lie on a ridge, or all the parameters if none does."""
    return listing(
        searched.names_where((best.runs != 0) | best.ridge.any(axis=1)) or searched.model.parameters
    )
