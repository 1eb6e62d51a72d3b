"""The model protocol: all that the search, the intervals, the Bayes methods and the studies see.

A model has named, bounded parameters, a log-likelihood of (parameters, rows), starts, and perhaps a sampler.
Its *data* are what the user gave, validated. Its *rows* are those data as kernels take them: any pytree of
arrays, which in a batch has the samples on its leading axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeAlias

import jax
import numpy as np

from jaxlife.core.model_checks import Checks
from jaxlife.core.nonregular import Frontier, Populations
from jaxlife.core.parametric import Parametric, checked_start
from jaxlife.core.status import DataError, FamilyError, NotAvailableError
from jaxlife.numerics.arrays import Array, HostArray, Params, Scalars
from jaxlife.numerics.transforms import Box, entries

if TYPE_CHECKING:
    from jaxlife.core.experiment import Experiment

AnyRows: TypeAlias = Any
"""A pytree that only its own model looks into."""
Point: TypeAlias = Array | Scalars
"""One value of each free parameter, in order."""

_LARGE = 2048  # rows; with fewer, several starts to a call are quicker, and a coarse sample would save little


class Observations(NamedTuple):
    """One data set, laid out for `BaseModel.pointwise`."""

    rows: AnyRows
    units: HostArray  # how many stand behind each term
    name: str
    columns: dict[str, HostArray]  # what was observed, with one entry for each term


class Resamples(NamedTuple):
    """Data sets simulated like a given one."""

    description: str  # of how they were observed
    samples: Iterator[Any]


@dataclass(frozen=True)
class BaseModel(ABC):
    """A pytree. Only the abstract methods are needed; the others add methods of inference, or speed."""

    declared: Parametric

    noun: ClassVar[str] = "model"  # for messages

    # Parameters

    @property
    def name(self) -> str:
        return self.declared.name

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        return self.declared.parameters

    @cached_property
    def box(self) -> Box:
        """The free parameters' ranges, and the map to them from unconstrained coordinates."""
        return Box.of(list(self.declared.bounds.values()))

    @property
    def coefficients(self) -> tuple[str, ...]:
        """The free parameters that are effects, for which 0 is worth a test."""
        return ()

    @property
    def assumed_positive(self) -> frozenset[str]:
        """The parameters that are positive only by default, and that the user may have meant to be real."""
        return frozenset()

    def params(self, values: Point) -> dict[str, Any]:
        """The fixed parameters, and the free ones from their natural values."""
        return self.declared.fixed | dict(zip(self.parameters, entries(values), strict=True))

    # Data

    @abstractmethod
    def checked(self, data: Any) -> Any:
        """The data in the form that results keep. Raises a `DataError` if the model cannot have made them."""

    @abstractmethod
    def rows_of(self, samples: Sequence[Any], like: Any = None) -> AnyRows:
        """A batch of checked data sets. Those simulated `like` one data set should always get the same shapes."""

    @abstractmethod
    def units_in(self, data: Any) -> int | None:
        """The n of BIC, if it is known."""

    def size(self, rows: AnyRows) -> int:
        """How many numbers a pass over one sample of this batch takes in."""
        return max(int(np.prod(leaf.shape[1:])) for leaf in jax.tree.leaves(rows))

    # The log-likelihood

    @abstractmethod
    def loglik(self, params: Params, rows: AnyRows) -> Array:
        """The kernel."""

    @abstractmethod
    def traceable(self, data: Any) -> Callable[[Params], Array]:
        """The log-likelihood of checked data for the user's own JAX code, in the caller's precision."""

    def has_terms(self, rows: AnyRows) -> bool:
        """Whether this batch's log-likelihood comes as `terms`, which make a ridge quick to find."""
        return False

    def terms(self, params: Params, rows: AnyRows) -> Array:
        """A kernel: the log-likelihood of each observation, in any order and with 0 for padding."""
        raise NotImplementedError

    def observations(self, data: Any) -> Observations | None:
        """None if the log-likelihood is not known as a sum over observations."""
        return None

    def pointwise(self, params: Params, rows: AnyRows) -> Array:
        """A kernel: the term of each of the `observations`, in their order."""
        return self.terms(params, rows)

    # Starts

    @abstractmethod
    def candidates(self, rows: AnyRows, chosen: HostArray | None) -> HostArray:
        """Natural values to start from, of shape (samples, 4 or more, dimension).

        A long list may be cut down to the numbers in `chosen`, which served other samples.
        """

    def adapted_to(self, rows: AnyRows, start: Params | None = None) -> Self:
        """With its coordinates and candidates set for data of the magnitudes in this batch, or of a user's start."""
        return self

    @property
    def search_dimension(self) -> int:
        """In how many directions the likelihood may have remote basins, which decides the number of starts."""
        return len(self.parameters)

    @property
    def kinds_of_start(self) -> int:
        """How many of the candidates differ in kind, so that each is worth a climb."""
        return 1

    @property
    def has_start(self) -> bool:
        return False

    def own_start(self, rows: AnyRows) -> Params:
        """A kernel, if it `has_start`: the user's values for some or all of the parameters."""
        raise NotImplementedError

    def scatter(self, centres: HostArray) -> HostArray:
        """How far apart to try further starts around these unconstrained points."""
        return np.ones_like(centres)

    # The sampler

    def resample(self, params: Params, data: Any, replicates: int, seed: int) -> Resamples:
        """For the bootstrap and predictive checks."""
        raise NotAvailableError(f"{self.name} cannot draw samples.")

    def under(self, scheme: Any, data: Any) -> Any:
        """The data, marked so that `resample` runs this test again."""
        raise NotAvailableError(f"A scheme censors lifetimes, and {self.name} draws its own data.")

    def experiment(self, params: dict[str, float], n: Any, scheme: Any, seed: int) -> "Experiment":
        """For one cell of a study."""
        raise NotAvailableError(f"{self.name} cannot draw samples.")

    # Speed

    def cost(self, rows: AnyRows) -> int:
        """About how many times a formula is evaluated for one log-likelihood of this batch."""
        return self.size(rows)

    def is_large(self, rows: AnyRows) -> bool:
        """Whether one evaluation on this batch of one keeps a core busy by itself."""
        return self.size(rows) > _LARGE

    @property
    def has_near(self) -> bool:
        return False

    def near(self, params: Params, rows: AnyRows, order: int) -> AnyRows:
        """A kernel, if it `has_near`: cheap rows whose log-likelihood has the same derivatives here, up to `order`."""
        raise NotImplementedError

    def coarse(self, rows: AnyRows) -> AnyRows | None:
        """A small sample that stands for a large one, in a batch of one; None if there is no need or no way."""
        return None

    def shortcuts(self, rows: AnyRows, is_single: bool) -> list[int]:
        """Cheaper ways to the log-likelihood, the cheapest first. They may fail, and so are checked."""
        return []

    def taking(self, shortcut: int | None) -> Self:
        """The model as a kernel sees it that takes this shortcut; None is the careful way."""
        return self

    def needs_check(self, rows: AnyRows) -> bool:
        """If not, a finite value is a right one."""
        return False

    def error(self, params: Params, rows: AnyRows) -> Array:
        """A kernel, if it `needs_check`: about how far the way that it takes leaves the log-likelihood off."""
        raise NotImplementedError

    # Its own ways to fail

    def suited_to(self, params: Params) -> Parametric:
        """What was declared, or the same formulas in the form that values like these need."""
        return self.declared

    @property
    def checks(self) -> Checks:
        return Checks()

    @property
    def may_be_endless(self) -> bool:
        """Whether some units may never fail."""
        return False

    @property
    def frontier(self) -> Frontier | None:
        return None

    @property
    def populations(self) -> Populations | None:
        return None


def parametric(subject: object) -> Parametric:
    if not isinstance(subject, Parametric):
        raise TypeError(f"Expected a Family, such as jaxlife.families.weibull, or a model, not {subject!r}.")
    return subject


def model_of(subject: object, data: Any = None) -> BaseModel:
    return parametric(subject).as_model() if data is None else parametric(subject).model_for(data)


def estimable(subject: object, data: Any = None) -> BaseModel:
    model = model_of(subject, data)
    if not model.parameters:
        raise FamilyError(f"{subject!r} has no free parameter left to estimate.")
    return model


class Case(NamedTuple):
    """A model and one data set, ready for the kernels."""

    model: BaseModel
    data: Any
    rows: AnyRows  # a batch of one


def check_order(data: Any) -> None:
    first = data[0] if isinstance(data, list | tuple) and data else data
    if isinstance(first, Parametric):
        raise DataError(
            f"The family {first!r} stands where the data should: give the family first, then the data."
        )


def prepare(subject: object, data: Any, start: Params | None = None) -> Case:
    """Validate and prepare: the first half of every single analysis."""
    check_order(data)
    model = estimable(subject, data)
    data = model.checked(data)
    start = None if start is None else checked_start(model.declared, start)
    rows = model.rows_of([data])
    return Case(model.adapted_to(rows, start), data, rows)
