"""What every model must define: named parameters, a form for its data, and one log-likelihood.

A model sees its observations in two forms. The *data* are what the user gave, after validation, and results keep
them. The *rows* are the same observations as kernels take them: any pytree of arrays, with the samples of a batch
on the leading axis of each array.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeAlias, TypeVar

import jax
import jax.numpy as jnp

from jaxlife.core.protocol.parameters import ParameterSet
from jaxlife.numerics.arrays import Array, Params, Scalars, take
from jaxlife.numerics.transforms import Box, entries

AnyRows: TypeAlias = Any
"""The rows of any model: a pytree that only that model looks into."""
Point: TypeAlias = Array | Scalars
"""One value of each free parameter, in order."""


@dataclass(frozen=True)
class Likelihood(ABC):
    """The required part of a model. `declared` is the object that the user holds, such as a `Family`."""

    declared: ParameterSet

    @property
    def name(self) -> str:
        """The name under which results and messages show the model."""
        return self.declared.name

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """The names of the free parameters, in the order of a point's coordinates."""
        return self.declared.parameters

    @cached_property
    def box(self) -> Box:
        """The free parameters' ranges, and the map to them from unconstrained coordinates."""
        return Box.of(list(self.declared.bounds.values()))

    def params(self, values: Point) -> dict[str, Any]:
        """Return all the parameters by name: the fixed ones, and the free ones at these natural values."""
        return self.declared.fixed | dict(zip(self.parameters, entries(values), strict=True))

    @abstractmethod
    def checked(self, data: Any) -> Any:
        """Return the data in the form that results keep. Raise a `DataError` if the model cannot have made them."""

    @abstractmethod
    def rows_of(self, samples: Sequence[Any], like: Any = None) -> AnyRows:
        """Return the rows of a batch of checked data sets.

        A bootstrap passes the observed data as `like`. All batches that are simulated like them should then get
        arrays of the same shapes, since each new shape needs a new program.
        """

    @abstractmethod
    def units_in(self, data: Any) -> int | None:
        """Return the number of independent units in the data, which is the n of BIC, or None if it is unknown."""

    @abstractmethod
    def loglik(self, params: Params, rows: AnyRows) -> Array:
        """Return the log-likelihood of the rows of one sample. This is a kernel."""

    def traceable(self, data: Any) -> Callable[[Params], Array]:
        """Return the log-likelihood of checked data as a function for the user's own JAX code, in any precision."""
        rows = take(self.rows_of([data]), 0)
        return lambda params: self.loglik(params, jax.tree.map(jnp.array, rows))


M = TypeVar("M", bound=Likelihood, covariant=True)


@dataclass(frozen=True)
class ModelPart(Generic[M]):
    """The base of a model's optional objects. Each is a view of the model, and holds nothing else."""

    model: M
