"""Targets, the quantities to estimate: parameters, and functions of them.

A user gives a target as a parameter's name, a JAX function of the parameter dict, or an object such as `Survival(10)`.
`as_target` turns each into a `Quantity`, which is all that the methods of inference see. The targets that describe a
lifetime distribution are in `lifetimes/targets.py` and `lifetimes/shape_targets.py`.
"""

import copy
import inspect
import numbers
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.core import target_arithmetic as arithmetic
from jaxlife.core.model import BaseModel
from jaxlife.core.protocol.parameters import bounds_of, unknown_parameter
from jaxlife.core.status import FamilyError, unknown
from jaxlife.numerics.arrays import Array, HostArray, Numeric, Params, in_float64
from jaxlife.numerics.jaxpr.fingerprint import fingerprint
from jaxlife.numerics.jaxpr.flatten import recorded
from jaxlife.numerics.transforms import POSITIVE, REAL, Bounds, Box, Interval

if TYPE_CHECKING:
    import pandas as pd

_HIGHEST_POWER = (
    64  # a whole number up to this stays whole, so that a power of a negative value has a derivative
)
_ROUNDING = 1e-12  # rounding may carry an estimate this far past an end of its range


class Quantity:
    """The base of all targets, in the form that kernels take. Each subclass is registered as a pytree.

    A target's number, such as the t of S(t), is a leaf. So one program serves all its values.

    Targets combine with each other and with numbers by `+`, `-`, `*`, `/` and `**`, and the result is a target too.
    """

    _number: Any = None
    _static: Any = None  # what decides the program, such as a name or a function; it must be hashable
    _selection: Any = None  # which of a model's distributions the target is of, or the target that it wraps

    _LEAVES: ClassVar[tuple[str, ...]] = ("_number", "_selection")
    __array_ufunc__ = None  # so that a NumPy number leaves arithmetic with a target to the target

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def _flatten(self) -> tuple[tuple[Any, ...], Any]:
        return tuple(getattr(self, name) for name in self._LEAVES), self._static

    @classmethod
    def _unflatten(cls, static: Any, leaves: Any) -> Self:
        target = object.__new__(cls)
        vars(target).update(zip(cls._LEAVES, leaves, strict=True), _static=static)
        return target

    def _with(self, **changes: Any) -> Self:
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed

    @property
    def label(self) -> str:
        """The name of the target in tables."""
        raise NotImplementedError

    def checked_for(self, model: BaseModel) -> "Quantity":
        """Return the target in the form for this model's kernels. Raise an error if it has no meaning for the model."""
        return self

    def for_rows(self, model: BaseModel, frame: "pd.DataFrame") -> "Quantity":
        """Return `checked_for` of each row of a frame, as one target whose leaves have the rows on their first axis."""
        return jax.tree.map(lambda x: np.broadcast_to(x, (len(frame), *np.shape(x))), self.checked_for(model))

    def value_in(self, model: BaseModel, params: Params) -> Numeric:
        """Return the target's value, given all the parameters by name. This is a kernel.

        On a fast path the value is NaN where that loses digits, so that the caller tries again on the exact path.
        """
        raise NotImplementedError

    def range_in(self, model: BaseModel) -> Bounds:
        """Return the range of the target's values, which by default are positive."""
        return POSITIVE

    def has_fast_path_in(self, model: BaseModel) -> bool:
        """Return whether the target has a cheaper value on the model's first fast path."""
        return False

    def warn_at(self, model: BaseModel, params: Params) -> None:
        """Warn if the formulas fail where this target needs them and the model's own checks do not look.

        An example is a regression's distribution at covariates outside the data.
        """

    def __repr__(self) -> str:
        return self.label

    def __add__(self, other: "Quantity | float") -> "Quantity":
        return Combination("+", self, other)

    def __radd__(self, other: float) -> "Quantity":
        return Combination("+", other, self)

    def __sub__(self, other: "Quantity | float") -> "Quantity":
        return Combination("-", self, other)

    def __rsub__(self, other: float) -> "Quantity":
        return Combination("-", other, self)

    def __mul__(self, other: "Quantity | float") -> "Quantity":
        return Combination("*", self, other)

    def __rmul__(self, other: float) -> "Quantity":
        return Combination("*", other, self)

    def __truediv__(self, other: "Quantity | float") -> "Quantity":
        return Combination("/", self, other)

    def __rtruediv__(self, other: float) -> "Quantity":
        return Combination("/", other, self)

    def __pow__(self, other: "Quantity | float") -> "Quantity":
        return Combination("**", self, other)

    def __rpow__(self, other: float) -> "Quantity":
        return Combination("**", other, self)

    def __neg__(self) -> "Quantity":
        return Combination("negative", self)

    def log(self) -> "Quantity":
        """Return the natural logarithm of this target, as a target.

        Example:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.families.weibull, jl.datasets.ball_bearings())
            >>> round(fit.estimate(jl.Parameter("scale").log()), 3)
            4.405
        """
        return Combination("log", self)

    def exp(self) -> "Quantity":
        """Return the exponential of this target. That of a coefficient under `ph=` is a hazard ratio.

        Example:
            >>> import jaxlife as jl
            >>> jl.Parameter("ph:age").exp()
            exp(ph:age)
        """
        return Combination("exp", self)

    def named(self, text: str) -> "Quantity":
        """Return the same target under another name.

        Args:
            text: The name to show in tables and messages.

        Example:
            >>> import jaxlife as jl
            >>> (jl.Quantile(0.9) / jl.Quantile(0.1)).named("spread")
            spread
        """
        if not isinstance(text, str) or not text:
            raise TypeError(f"The name of a target must be text, not {text!r}.")
        return Combination("named", self, name=text)


class _Constant(Quantity):
    """A number in a combination of targets. It is static, since the range of the combination depends on it."""

    def __init__(self, value: Any) -> None:
        if not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
            raise TypeError(
                f"A target combines with another target or a finite number, not with {value!r:.60}. For a parameter "
                "use jaxlife.Parameter(name), and for a function jaxlife.Target(function)."
            )
        self._static = float(value)

    @property
    def label(self) -> str:
        return f"{self._static:.12g}"

    def value_in(self, model: BaseModel, params: Params) -> Numeric:
        return (
            int(self._static)
            if self._static.is_integer() and abs(self._static) <= _HIGHEST_POWER
            else self._static
        )

    def range_in(self, model: BaseModel) -> Bounds:
        return self._static, self._static


class Combination(Quantity):
    """A target that is made from others by one of the `OPERATIONS`."""

    _name: str | None = None

    def __init__(self, operation: str, *operands: Quantity | float, name: str | None = None) -> None:
        self._static, self._name = operation, name
        self._selection = tuple(each if isinstance(each, Quantity) else _Constant(each) for each in operands)

    @property
    def _operation(self) -> arithmetic.TargetOperation:
        return arithmetic.OPERATIONS[self._static]

    @property
    def label(self) -> str:
        def written(operand: Quantity, least_binding: int) -> str:
            if isinstance(operand, Combination) and operand._name is None:  # noqa: SLF001
                is_loose = operand._operation.binding < least_binding  # noqa: SLF001
            else:
                is_loose = " " in operand.label and least_binding == arithmetic.WHOLE
            return f"({operand.label})" if is_loose else operand.label

        operation = self._operation
        return self._name or operation.pattern.format(
            *map(written, self._selection, operation.least_bindings)
        )

    def checked_for(self, model: BaseModel) -> Quantity:
        return self._with(_selection=tuple(each.checked_for(model) for each in self._selection))

    def for_rows(self, model: BaseModel, frame: "pd.DataFrame") -> Quantity:
        return self._with(_selection=tuple(each.for_rows(model, frame) for each in self._selection))

    def value_in(self, model: BaseModel, params: Params) -> Numeric:
        return self._operation.value(*(each.value_in(model, params) for each in self._selection))

    def range_in(self, model: BaseModel) -> Bounds:
        low, high = self._operation.range(*(each.range_in(model) for each in self._selection))
        return (float(low), float(high)) if low < high else REAL

    def has_fast_path_in(self, model: BaseModel) -> bool:
        return any(each.has_fast_path_in(model) for each in self._selection)

    def warn_at(self, model: BaseModel, params: Params) -> None:
        for each in self._selection:
            each.warn_at(model, params)


class Parameter(Quantity):
    """One of a model's free parameters, as a target that can be combined with others.

    Args:
        name: The name of the parameter or the coefficient, as in `Fit.params`.

    Example:
        >>> import jaxlife as jl
        >>> jl.Parameter("ph:arm[T.B]").exp()
        exp(ph:arm[T.B])
    """

    def __init__(self, name: str) -> None:
        if not isinstance(name, str):
            raise TypeError(f"Parameter takes the name of a parameter, not {name!r:.60}.")
        self._static = name

    @property
    def label(self) -> str:
        return self._static

    def checked_for(self, model: BaseModel) -> Quantity:
        if self.label in model.declared.fixed:
            raise FamilyError(
                f"{self.label} is fixed in {model.declared!r}, so there is nothing to estimate."
            )
        if self.label not in model.parameters:
            raise FamilyError(unknown_parameter(model.declared, self.label))
        return self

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
    """Any function of the parameters, as a target with a name and a range.

    A bare function is a target too. This class adds the name for tables, and the bounds for intervals.

    Args:
        function: A JAX function that takes the dict of parameters and returns one number.
        name: The name to show in tables and messages.
        bounds: The (low, high) range of the function's values. Transformed intervals stay inside it.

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
        """Return a copy that carries a fingerprint of what the function computes for this model.

        The function may read a variable that has changed since its last use, and must then get a new program.
        """
        ones = dict.fromkeys(model.declared.all_bounds, 1.0)
        digest, _ = fingerprint(recorded(lambda params: self.value_in(model, params), ones))
        return self._with(_static=(*self._static[:3], digest))


class Logarithm(Quantity):
    """The log of another target, for the losses that need it."""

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
    """Return the user's name, function or target object as a `Quantity` that is checked for this model."""
    if isinstance(target, str):
        return Parameter(target).checked_for(model)
    if isinstance(target, Quantity):
        return target.checked_for(model)
    if callable(target) and not isinstance(target, type):
        return Target(target).checked_for(model)
    raise TypeError(
        f"A target is a parameter's name, a function, or an object such as Survival(10) or Mean(), not {target!r}."
    )


def for_rows(model: BaseModel, target: TargetLike, frame: "pd.DataFrame") -> tuple[str, Quantity]:
    """Return the label of the user's target, and `Quantity.for_rows` of it."""
    quantity = target if isinstance(target, Quantity) else as_target(model, target)
    return quantity.label, quantity.for_rows(model, frame)


def as_targets(model: BaseModel, targets: TargetLike | Sequence[TargetLike] | None = None) -> Targets:
    """Return one target or several as a checked tuple. None stands for the free parameters."""
    if targets is None:
        targets = model.parameters
    listed: Any = [targets] if isinstance(targets, str | Quantity) or callable(targets) else targets
    return tuple(as_target(model, target) for target in listed)


def labels_of(targets: Targets) -> list[str]:
    """Return the targets' labels, numbered where two would be the same."""
    labels = [target.label for target in targets]
    return [
        f"{label} {labels[:i].count(label) + 1}" if labels.count(label) > 1 else label
        for i, label in enumerate(labels)
    ]


def parameter_positions(model: BaseModel, targets: Targets) -> list[int] | None:
    """Return the targets' positions among the free parameters, or None unless all of them are parameters.

    Such targets can be read off a point without a kernel.
    """
    if all(isinstance(target, Parameter) for target in targets):
        return [model.parameters.index(target.label) for target in targets]
    return None


def is_in_range(model: BaseModel, targets: Targets, estimates: HostArray) -> HostArray:
    """Return whether each estimate is finite and in its target's range, for the shape (..., targets, losses)."""
    low, high = np.array([target.range_in(model) for target in targets]).T[..., None]
    return np.isfinite(estimates) & (estimates >= low - _ROUNDING) & (estimates <= high + _ROUNDING)


def is_never_negative(model: BaseModel, target: Quantity) -> bool:
    """Return whether the target's range has no negative values."""
    return target.range_in(model)[0] >= 0


def scale_of(model: BaseModel, target: Quantity) -> Interval:
    """Return the target's range, with its map to the target's own unconstrained scale."""
    return Interval.of(target.range_in(model))


def range_of(model: BaseModel, targets: Targets) -> Box:
    """Return the ranges of several targets as a `Box`, with one side for each."""
    return Box(tuple(scale_of(model, target) for target in targets))
