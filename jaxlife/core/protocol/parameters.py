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
from jaxlife.numerics.transforms import POSITIVE, REAL, Bounds, ClosedBounds, ThresholdBounds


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

    def check_ends(self, names: list[str], values: Mapping[str, float]) -> None:
        """Raise a `FamilyError` unless the named parameters may take their `values`, which are ends of their ranges."""
        for name in names:
            if not isinstance(bounds := self.all_bounds[name], ClosedBounds):
                raise FamilyError(out_of_range(name, values[name], bounds))

    def check_near(self, values: Mapping[str, Any]) -> None:  # noqa: B027
        """Take note of values at which the user means the formulas to hold, before those are checked."""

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
    concrete = {name: value for name, value in checked.items() if not is_traced(value)}
    at_ends = [name for name, value in concrete.items() if value in bounds[name]]
    if doubtful := [name for name in at_ends if not _has_plain_ends(bounds[name])]:
        subject.check_ends(doubtful, concrete)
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


def _has_plain_ends(bounds: Bounds) -> bool:
    """Return whether the ends need no check. Those of a finite range are usually special cases, as a weight of 1 is."""
    return isinstance(bounds, ThresholdBounds) or math.isfinite(bounds[1] - bounds[0])


def out_of_range(name: str, number: float, bounds: Bounds) -> str:
    """Return the message for a value that a parameter cannot take."""
    has_ends = isinstance(bounds, ClosedBounds) or _has_plain_ends(bounds)
    is_low_in, is_high_in = (has_ends and math.isfinite(end) for end in bounds)
    shown = f"{'[' if is_low_in else '('}{bounds[0]:g}, {bounds[1]:g}{']' if is_high_in else ')'}"
    return f"{name} must lie in {shown}, but it is {number:g}."


def in_range(name: str, value: Any, bounds: Bounds) -> float:
    """Return a parameter's value as a float. Raise a `FamilyError` unless it is one number within or on its bounds."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise FamilyError(f"{name} must be one number, not {value!r}.") from None
    if not (math.isfinite(number) and bounds[0] <= number <= bounds[1]):
        raise FamilyError(out_of_range(name, number, bounds))
    return number


def bounds_of(constraint: Any, what: str) -> Bounds:
    """Return the ends of a NumPyro constraint or of a (low, high) pair, in which None stands for no bound.

    `what` names it in an error's message.
    """
    if isinstance(constraint, tuple | list) and len(constraint) == len(REAL):
        low, high = (open_end if end is None else end for end, open_end in zip(constraint, REAL, strict=True))
    else:
        from numpyro.distributions import constraints

        while getattr(constraint, "reinterpreted_batch_ndims", None) == 0:
            constraint = constraint.base_constraint
        has_ends = hasattr(constraint, "lower_bound") or hasattr(constraint, "upper_bound")
        if not (has_ends or isinstance(constraint, type(constraints.real))) or constraint.is_discrete:
            raise FamilyError(f"The {what} must be a range of real numbers, not {constraint!r}.")
        low, high = getattr(constraint, "lower_bound", REAL[0]), getattr(constraint, "upper_bound", REAL[1])
    if (
        not all(np.ndim(end) == 0 and np.asarray(end).dtype.kind in "iuf" for end in (low, high))
        or not low < high
    ):
        raise FamilyError(f"The {what} must run from a lower to a higher number, not from {low} to {high}.")
    return float(low), float(high)


def _parameter_bounds(constraint: Any, name: str) -> Bounds:
    """Return a parameter's bounds, which are closed if its constraint is one of NumPyro's that includes its ends."""
    bounds = bounds_of(constraint, f"constraint on {name}")
    ends = [np.float64(end) for end in bounds if math.isfinite(end)]
    return ClosedBounds(*bounds) if ends and callable(constraint) and all(map(constraint, ends)) else bounds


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
    return tuple(_parameter_bounds(constraints.get(p, POSITIVE), p) for p in parameters)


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
