"""Quantities to estimate: parameters, and functions of them."""

import copy
import inspect
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.core.model import BaseModel
from jaxlife.core.protocol.parameters import bounds_of, unknown_parameter
from jaxlife.core.status import FamilyError, unknown
from jaxlife.numerics.arrays import Array, HostArray, Numeric, Params, in_float64
from jaxlife.numerics.jaxpr.fingerprint import fingerprint
from jaxlife.numerics.jaxpr.flatten import recorded
from jaxlife.numerics.transforms import POSITIVE, REAL, Bounds, Box, Interval

_ROUNDING = 1e-12  # may carry an estimate just past an end of its range


class Quantity:
    """A target as kernels take it. Its number, such as the t of S(t), is an input and not part of the program."""

    _number: Any = None
    _static: Any = None
    _selection: Any = None  # which of a model's distributions it is of

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def _flatten(self) -> tuple[tuple[Any, Any], Any]:
        return (self._number, self._selection), self._static

    @classmethod
    def _unflatten(cls, static: Any, leaves: Any) -> Self:
        target = object.__new__(cls)
        vars(target).update(_static=static, _number=leaves[0], _selection=leaves[1])
        return target

    @property
    def label(self) -> str:
        """The name of the target in tables."""
        raise NotImplementedError

    def checked_for(self, model: BaseModel) -> "Quantity":
        """Ready for kernels. Raises an error if it has no meaning for the model."""
        return self

    def value_in(self, model: BaseModel, params: Params) -> Numeric:
        """The kernel. By a shortcut it is NaN where that loses digits, so that the caller comes back with care."""
        raise NotImplementedError

    def range_in(self, model: BaseModel) -> Bounds:
        return POSITIVE

    def has_fast_path_in(self, model: BaseModel) -> bool:
        return False

    def warn_at(self, model: BaseModel, params: Params) -> None:
        """If it takes the model's formulas to values that the model's own checks do not cover, and they fail there."""

    def __repr__(self) -> str:
        return self.label


class Parameter(Quantity):
    def __init__(self, name: str) -> None:
        self._static = name

    @property
    def label(self) -> str:
        return self._static

    def value_in(self, model: BaseModel, params: Params) -> Numeric:
        return params[self._static]

    def range_in(self, model: BaseModel) -> Bounds:
        return model.declared.all_bounds[self._static]


def _check_takes_a_dict(function: Callable[..., Numeric]) -> None:
    try:
        signature = inspect.signature(function)
    except ValueError:  # a compiled function may have none
        return
    try:
        signature.bind({})
    except TypeError:
        raise TypeError(
            'A target takes one dict of all the parameters, as in lambda p: p["shape"] * p["scale"].'
        ) from None


class Target(Quantity):
    """A JAX function of the parameter dict, with a name for tables and the range of its values.

    A bare function is a target too. With `bounds`, transformed intervals stay inside them.

    Example:
        >>> import jaxlife as jl
        >>> jl.Target(lambda p: p["a"] * p["lam"], name="a*lam", bounds=(0, float("inf")))
        a*lam
    """

    def __init__(
        self, function: Callable[[Any], Numeric], *, name: str | None = None, bounds: Any = REAL
    ) -> None:
        _check_takes_a_dict(function)
        name = name or getattr(function, "__name__", "target").replace("<lambda>", "target")
        self._static = (function, name, bounds_of(bounds, "bounds of a target"))

    @property
    def label(self) -> str:
        return self._static[1]

    def value_in(self, model: BaseModel, params: Params) -> Array:
        try:
            value = jnp.asarray(self._static[0](dict(params)), dtype=float)
        except KeyError as error:
            names = model.declared.all_bounds
            raise FamilyError(unknown(f"parameter of {model.name}", error.args[0], names)) from error
        except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
            raise ValueError(
                f"The target {self.label!r} must use jax.numpy: no numpy, math or Python `if` on a parameter."
            ) from error
        if value.shape != ():
            raise ValueError(f"The target {self.label!r} must return one number, not shape {value.shape}.")
        return value

    def range_in(self, model: BaseModel) -> Bounds:
        return self._static[2]

    @in_float64
    def checked_for(self, model: BaseModel) -> "Target":
        """Known to the kernels by what it computes, since the function may read a variable that has changed."""
        ones = dict.fromkeys(model.declared.all_bounds, 1.0)
        digest, _ = fingerprint(recorded(lambda params: self.value_in(model, params), ones))
        current = copy.copy(self)
        vars(current).update(_static=(*self._static[:3], digest))
        return current


class Logarithm(Quantity):
    """Of another target, for the losses that need it."""

    def __init__(self, target: Quantity) -> None:
        self._selection = target

    @property
    def label(self) -> str:
        return f"log {self._selection.label}"

    def value_in(self, model: BaseModel, params: Params) -> Numeric:
        return jnp.log(self._selection.value_in(model, params))

    def range_in(self, model: BaseModel) -> Bounds:
        return REAL

    def has_fast_path_in(self, model: BaseModel) -> bool:
        return self._selection.has_fast_path_in(model)


TargetLike = str | Quantity | Callable[[Any], Numeric]
Targets = tuple[Quantity, ...]


def as_target(model: BaseModel, target: TargetLike) -> Quantity:
    if isinstance(target, str):
        if target in model.declared.fixed:
            raise FamilyError(f"{target} is fixed in {model.declared!r}, so there is nothing to estimate.")
        if target not in model.parameters:
            raise FamilyError(unknown_parameter(model.declared, target))
        return Parameter(target)
    if isinstance(target, Quantity):
        return target.checked_for(model)
    if callable(target) and not isinstance(target, type):
        return Target(target).checked_for(model)
    raise TypeError(
        f"A target is a parameter's name, a function or such as Survival(10) or Mean(), not {target!r}."
    )


def as_targets(model: BaseModel, targets: TargetLike | Sequence[TargetLike] | None = None) -> Targets:
    """None means the free parameters."""
    if targets is None:
        targets = model.parameters
    listed: Any = [targets] if isinstance(targets, str | Quantity) or callable(targets) else targets
    return tuple(as_target(model, target) for target in listed)


def labels_of(targets: Targets) -> list[str]:
    """The labels, numbered where two would be the same."""
    labels = [target.label for target in targets]
    return [
        f"{label} {labels[:i].count(label) + 1}" if labels.count(label) > 1 else label
        for i, label in enumerate(labels)
    ]


def parameter_positions(model: BaseModel, targets: Targets) -> list[int] | None:
    """Where the targets stand among the free parameters, if they are nothing else: no kernel is needed."""
    if all(isinstance(target, Parameter) for target in targets):
        return [model.parameters.index(target.label) for target in targets]
    return None


def is_in_range(model: BaseModel, targets: Targets, estimates: HostArray) -> HostArray:
    """For estimates of shape (..., targets, losses)."""
    low, high = np.array([target.range_in(model) for target in targets]).T[..., None]
    return np.isfinite(estimates) & (estimates >= low - _ROUNDING) & (estimates <= high + _ROUNDING)


def is_never_negative(model: BaseModel, target: Quantity) -> bool:
    return target.range_in(model)[0] >= 0


def scale_of(model: BaseModel, target: Quantity) -> Interval:
    """The target's own unconstrained scale."""
    return Interval.of(target.range_in(model))


def range_of(model: BaseModel, targets: Targets) -> Box:
    return Box(tuple(scale_of(model, target) for target in targets))
