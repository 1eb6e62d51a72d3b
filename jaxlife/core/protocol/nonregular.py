"""What the search must know of a model whose likelihood has cliffs, poles or interchangeable parts.

If the support moves with the parameters, as with a threshold, the likelihood ends in a cliff or a pole where an end
reaches an observation. `MovingSupport` gives the log barrier its distances from there. A mixture's likelihood has
mirror-image peaks from label switching, and spikes where a component shrinks onto a few failures. `Mixtures` lets the
search recognise both.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from jaxlife.numerics.arrays import Array, HostArray, Params


class MovingSupport(ABC):
    """The ends of a support that moves with the parameters, so that the data rule out some of their values."""

    @abstractmethod
    def margins(self, params: Params, rows: Any) -> Array:
        """Return how far one sample's outermost observations lie inside the support. This is a kernel.

        Each margin is relative, such as 1 - threshold / time. It is at most 1, is 0 on the edge, and is negative
        outside.
        """

    @abstractmethod
    def limits(self, rows: Any) -> HostArray:
        """Return the range that the data leave each parameter, in the shape (samples, dimension, 2).

        Only a parameter that is itself an end of the support is limited. The others get -inf and inf.
        """

    @abstractmethod
    def is_steep(self, params: Params, rows: Any) -> bool:
        """Return whether the density rises so steeply from an end that the estimate of that end is not normal.

        `rows` is a batch of one sample. An end counts only if the observation nearest to it is an exact failure.
        """


class Collapse(NamedTuple):
    """A way to remove one component from a mixture, by holding the mixing weight at an end of its range."""

    # The values to hold, by parameter, on the scale of the link: the weight's logit, or the coefficients of that logit.
    weight: dict[str, float]
    dropped: int  # the number of free parameters that this removes, including those of the weight


class Mixtures(ABC):
    """The mixtures in a model: the order of their labels, their spikes, and the ways to remove a component."""

    @abstractmethod
    def in_order(self, params: Params) -> tuple[Params, Array]:
        """Return equivalent parameters with the labels in order, and whether they already were. This is a kernel."""

    @abstractmethod
    def spikes(self, params: Params, rows: Any) -> Array:
        """Return two flags for one sample, each of which may mark a spike of the likelihood. This is a kernel.

        The first says that a component rests on a few failures alone, and the second that one is far narrower than the
        other.
        """

    @abstractmethod
    def failures(self, rows: Any) -> HostArray:
        """Return the number of failures in each sample of a batch."""

    @property
    @abstractmethod
    def collapses(self) -> list[Collapse]:
        """Each way to remove one component from one of the mixtures."""
