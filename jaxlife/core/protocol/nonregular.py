"""What the search must know of a model whose likelihood has cliffs, poles or interchangeable parts."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from jaxlife.numerics.arrays import Array, HostArray, Params


class MovingSupport(ABC):
    """The data rule out some parameter values, since the support moves with them."""

    @abstractmethod
    def margins(self, params: Params, rows: Any) -> Array:
        """A kernel: how far observations lie inside the support, each as a share of its size. At most 1."""

    @abstractmethod
    def limits(self, rows: Any) -> HostArray:
        """Shape (samples, dimension, 2): the range that a batch leaves each parameter that is itself an end."""

    @abstractmethod
    def is_steep(self, params: Params, rows: Any) -> bool:
        """Whether one sample sees the density rise so fast from an end that the end's estimate is not normal."""


class Collapse(NamedTuple):
    """A mixture without one of its components."""

    weight: dict[str, float]  # linked values: a logit, or coefficients of one
    dropped: int  # parameters, the weight's included


class Mixtures(ABC):
    """The model has mixtures."""

    @abstractmethod
    def in_order(self, params: Params) -> tuple[Params, Array]:
        """A kernel: the same model with the components' labels in their order, and whether they were."""

    @abstractmethod
    def spikes(self, params: Params, rows: Any) -> Array:
        """A kernel: whether a component rests on a few failures alone, and whether one is far the narrowest."""

    @abstractmethod
    def failures(self, rows: Any) -> HostArray:
        """Their number in each sample of a batch."""

    @property
    @abstractmethod
    def collapses(self) -> list[Collapse]: ...
