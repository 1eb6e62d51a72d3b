"""Named parameters with ranges, some of which may be fixed, and the checks of the values that a user gives them.

A family and every other kind of model share this description, so they all report a misspelt name or a value out of
range in the same words.
"""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from jaxlife.core.status import FamilyError, listing, unknown
from jaxlife.numerics.arrays import is_traced
from jaxlife.numerics.transforms import POSITIVE, REAL, Bounds, ClosedBelow


class ParameterSet(ABC):
    """The name and the parameters of a family or a model."""

    _fixed: dict[str, float]

    # What messages call it.
    noun: ClassVar[str] = "model"

    @property
    @abstractmethod
    def name(self) -> str:
        """The name under which results and messages show it."""

    @property
    @abstractmethod
    def all_bounds(self) -> dict[str, Bounds]:
        """The range of each parameter, fixed ones included."""

    @abstractmethod
    def fix(self, /, **values: float) -> Self:
        """Return a copy in which these parameters are held at known values."""

    @property
    def tested_against_zero(self) -> tuple[str, ...]:
        """The free parameters that are regression coefficients, for which a summary shows Wald's test of 0."""
        return ()

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the free parameters."""
        return tuple(self.bounds)

    @property
    def fixed(self) -> dict[str, float]:
        """The values of the parameters that are held fixed, by name."""
        return dict(self._fixed)

    @property
    def bounds(self) -> dict[str, Bounds]:
        """The range of each free parameter."""
        fixed = self.fixed
        return {name: pair for name, pair in self.all_bounds.items() if name not in fixed}

    def __repr__(self) -> str:
        parts = [f"{p}={self._fixed[p]:g}" if p in self._fixed else p for p in self.all_bounds]
        return f"{self.name}({', '.join(parts)})"


def unknown_parameter(subject: ParameterSet, name: object) -> str:
    """Return the message for a name that is not one of the subject's free parameters."""
    return unknown(f"parameter of {subject.name}", name, subject.parameters)


def some_values(subject: ParameterSet, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the user's values for some of the free parameters, as floats. Traced values pass unchecked.

    Raise a `FamilyError` if a name is unknown or fixed, or a value is out of range.
    """
    checked, bounds = {}, subject.bounds
    for name, value in values.items():
        if name in subject.fixed:
            raise FamilyError(f"{name} is already fixed in {subject!r}.")
        if name not in bounds:
            raise FamilyError(unknown_parameter(subject, name))
        checked[name] = value if is_traced(value) else in_range(name, value, bounds[name])
    return checked


def all_values(subject: ParameterSet, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values as `some_values` does, but raise a `FamilyError` unless each free parameter has one."""
    checked = some_values(subject, values)
    if missing := [name for name in subject.parameters if name not in checked]:
        raise FamilyError(f"{subject.name} needs a value for {listing(missing)}.")
    return checked


def checked_start(subject: ParameterSet, start: object) -> dict[str, float]:
    """Return the user's `start` argument as floats. It must be a dict with a valid value for each free parameter."""
    if not isinstance(start, Mapping):
        raise TypeError(f"start must be a dict with values for {listing(subject.parameters)}.")
    return all_values(subject, start)


def in_range(name: str, value: Any, bounds: Bounds) -> float:
    """Return a parameter's value as a float. Raise a `FamilyError` unless it is one number within its bounds."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise FamilyError(f"{name} must be one number, not {value!r}.") from None
    low, high = bounds
    # Both ends of a finite range are allowed, since they are often special cases, such as a mixing weight of 1.
    is_closed = isinstance(bounds, ClosedBelow)
    if not (
        low < number < high
        or (math.isfinite(high - low) and number in bounds)
        or (is_closed and number == low)
    ):
        raise FamilyError(
            f"{name} must lie in {'[' if is_closed else '('}{low:g}, {high:g}), but it is {number:g}."
        )
    return number


def bounds_of(constraint: Any, what: str) -> Bounds:
    """Return the ends of a NumPyro constraint or of a (low, high) pair. `what` names it in an error's message."""
    if isinstance(constraint, tuple | list) and len(constraint) == len(REAL):
        low, high = constraint
    else:
        from numpyro.distributions import constraints

        while getattr(constraint, "reinterpreted_batch_ndims", None) == 0:
            constraint = constraint.base_constraint
        has_ends = hasattr(constraint, "lower_bound") or hasattr(constraint, "upper_bound")
        if not (has_ends or isinstance(constraint, type(constraints.real))) or constraint.is_discrete:
            raise FamilyError(f"The {what} must be a range of real numbers, not {constraint!r}.")
        low, high = getattr(constraint, "lower_bound", REAL[0]), getattr(constraint, "upper_bound", REAL[1])
    if np.ndim(low) or np.ndim(high) or not float(low) < float(high):
        raise FamilyError(f"The {what} must run from a lower to a higher number, not from {low} to {high}.")
    return float(low), float(high)


def declared_bounds(
    name: str, parameters: tuple[str, ...], constraints: Mapping[str, Any] | None, start: object
) -> tuple[Bounds, ...]:
    """Return the range of each parameter, which is positive unless `constraints` says otherwise.

    Raise a `FamilyError` if `constraints`, or `start` if that is a dict, names anything but a parameter.
    """
    constraints = constraints or {}
    for parameter in [*constraints, *(start if isinstance(start, Mapping) else ())]:
        if parameter not in parameters:
            raise FamilyError(unknown(f"parameter of {name}", parameter, parameters))
    return tuple(bounds_of(constraints.get(p, POSITIVE), f"constraint on {p}") for p in parameters)


def named_arguments(function: Callable[..., Any], kind: str, name: str, leading: str) -> tuple[str, ...]:
    """Return the names that a user's function takes after its `leading` arguments, such as "t" or "key, n".

    Raise a `FamilyError` unless it names at least one, and has no `*args` or `**kwargs`. The message calls the function
    the `kind`, such as "pdf", of the family or model `name`.
    """
    if not callable(function):
        raise FamilyError(f"The {kind} of {name!r} must be a function, not {function!r}.")
    arguments = list(inspect.signature(function).parameters.values())[len(leading.split(",")) :]
    if not arguments or any(a.kind not in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY) for a in arguments):
        raise FamilyError(
            f"The {kind} of {name!r} must name its parameters, as in {kind}({leading}, shape, scale)."
        )
    return tuple(argument.name for argument in arguments)
