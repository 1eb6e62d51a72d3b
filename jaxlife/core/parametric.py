"""The object that a user holds, such as a `Family` or a `Regression`, and the step from it to a model with data.

The user's object has a small public interface, and may not know all its parameters until it has seen data. The
methods of inference work on the `BaseModel` that it makes.
"""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

from jaxlife.core.model import BaseModel
from jaxlife.core.pickles import Stored
from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.core.protocol.parameters import ParameterSet, checked_start
from jaxlife.core.status import DataError, FamilyError
from jaxlife.numerics.arrays import Params


class Parametric(ParameterSet, Stored):
    """The base of all that a user can pass to `fit`, `posterior` or `simulate`.

    A subclass must be a pytree with the fixed values as leaves, so that one program serves all such values.
    """

    @abstractmethod
    def as_model(self) -> BaseModel:
        """Return the model that the methods see. Raise a `FamilyError` if the user's code cannot serve."""

    def model_for(self, data: Any) -> BaseModel:
        """Return the model for these data. It differs from `as_model` only if the data decide the parameters."""
        return self.as_model()

    def with_covariates(self, covariates: Any, n: Any) -> Self:
        """Return a copy for a study in which the n units, or each n of a list, have these covariates."""
        if covariates is not None:
            raise FamilyError(f"{self.name} has no covariates: they are for a jaxlife.Regression.")
        return self


def parametric(subject: object) -> Parametric:
    """Return the user's argument if it is a family or a model. Otherwise raise a `TypeError`."""
    if not isinstance(subject, Parametric):
        raise TypeError(f"Expected a Family, such as jaxlife.families.weibull, or a model, not {subject!r}.")
    return subject


def model_of(subject: object, data: Any = None) -> BaseModel:
    """Return the model of the user's family or model, for these data if any are given."""
    return parametric(subject).as_model() if data is None else parametric(subject).model_for(data)


def estimable(subject: object, data: Any = None) -> BaseModel:
    """Return `model_of(subject, data)`. Raise a `FamilyError` if all its parameters are fixed."""
    model = model_of(subject, data)
    if not model.parameters:
        raise FamilyError(f"{subject!r} has no free parameter left to estimate.")
    return model


def suited_to(subject: object, params: Params) -> Parametric:
    """Return the user's family or model in the form that these values of all its parameters need."""
    parametric(subject).check_near(params)
    model = model_of(subject)
    return model.checks.better_form(params) or parametric(model.declared)


class Case(NamedTuple):
    """A model and one data set, ready for the kernels."""

    model: BaseModel
    data: Any
    rows: AnyRows  # a batch of one


def check_order(data: Any) -> None:
    """Raise a `DataError` if the user has swapped the family and the data."""
    first = data[0] if isinstance(data, list | tuple) and data else data
    if isinstance(first, Parametric):
        raise DataError(
            f"The family {first!r} stands where the data should: give the family first, then the data."
        )


def prepare(subject: object, data: Any, start: Params | None = None) -> Case:
    """Validate the user's arguments and make the rows. Every analysis of one data set begins with this."""
    check_order(data)
    if isinstance(start, Mapping):
        parametric(subject).check_near(start)
    model = estimable(subject, data)
    data = model.checked(data)
    start = None if start is None else checked_start(model.declared, start)
    rows = model.rows_of([data])
    return Case(model.starts.adapted_model(rows, start), data, rows)
