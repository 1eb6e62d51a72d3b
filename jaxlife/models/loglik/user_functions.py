"""The functions that a user wrote for a `Model`, and the checks of them.

The functions are traced once for each combination of shapes and types in the data. That shows whether JAX can
differentiate them and how many terms they return, and lets a mistake be reported in plain words before any kernel runs.
"""

import functools
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.core.status import DataError, FamilyError, unknown, warn
from jaxlife.core.tracing_errors import explained
from jaxlife.models.loglik.data import name_of
from jaxlife.numerics.arrays import Array, Params, in_float64
from jaxlife.numerics.jaxpr.fingerprint import Watch
from jaxlife.numerics.jaxpr.flatten import recorded
from jaxlife.numerics.jaxpr.user_rules import adapted, has_obstacles
from jaxlife.numerics.runtime.batching import Static, run
from jaxlife.numerics.transforms import Bounds

# The size of each cache that is keyed by models, so that memory stays bounded when models are made in a loop.
KEPT_MODELS = 64
_INPUTS = "the data or a parameter"


@dataclass(frozen=True)
class Definition:
    """A `Model`'s functions and parameters, which are the static part of its pytree.

    Functions cannot be compared, so `token` identifies the definition to the kernels, in other processes too.
    """

    name: str
    parameters: tuple[str, ...]
    bounds: tuple[Bounds, ...]
    loglik: Callable[..., Any] = field(compare=False)
    sample: Callable[..., Any] | None = field(compare=False)
    start: Callable[[Any], Params] | None = field(compare=False)
    assumed_positive: frozenset[str] = field(compare=False)  # the parameters that were given no constraint
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    watch: Watch = field(default_factory=Watch, compare=False)

    def renewed(self) -> "Definition":
        """Return a copy that shares no programs with this one.

        It is needed once a variable that the functions read has changed.
        """
        return replace(self, token=uuid.uuid4().hex, watch=Watch())

    def terms(self, data: Any, params: Params) -> Array:
        """Return the log-likelihood of each observation, or their sum if the user's function gives only that.

        An observation is an entry on the first axis of what the function returns. Any further axes are summed.
        """
        structure, layout = _layout_of(data)
        leaves = zip(jax.tree.leaves(data), _as_floats(self, structure, layout), strict=True)
        data = jax.tree.unflatten(
            structure, [leaf.astype(float) if is_float else leaf for leaf, is_float in leaves]
        )
        values = jnp.asarray(_for_kernels(self, structure, layout)(data, dict(params)), dtype=float)
        return jnp.sum(values, axis=tuple(range(1, values.ndim)))

    def shape_of_terms(self, data: Any, batch_axes: int = 0) -> tuple[int, ...]:
        """Return the shape of `terms` for one sample: (observations,), or () for a sum.

        The first `batch_axes` axes of each array run over samples. Raise a `FamilyError` unless JAX can trace and
        differentiate the log-likelihood on data like these.
        """
        return _shape_of_values(self, *_layout_of(data, batch_axes))[:1]

    def check_use_of(self, data: Any) -> None:
        """Check for two mistakes that JAX lets pass when the log-likelihood reads these data.

        Warn if a column of shape (n, 1) seems to broadcast against a row. Raise a `DataError` if an index lies beyond
        the end of its array.
        """
        structure, layout = _layout_of(data)
        shape = _shape_of_values(self, structure, layout)
        for path, leaf in jax.tree.leaves_with_path(data):
            if leaf.shape[1:] == (1,) and leaf.size > 1 and shape == (leaf.size, leaf.size):
                warn(
                    f"{name_of(path)} is a column of shape {leaf.shape}, and the loglik of {self.name} has a term for "
                    "each pair of observations. If that is not meant, flatten it with ravel()."
                )
        kept = zip(layout, _as_floats(self, structure, layout), strict=True)
        if (
            any(dtype.kind == "i" and not is_float for (_, dtype), is_float in kept)
            and run(_strays, Static(self), data).get()
        ):
            raise DataError(
                f"The loglik of {self.name} indexes an array beyond its end on these data. Groups are numbered from 0."
            )


ArrayShapes = tuple[tuple[tuple[int, ...], Any], ...]  # each array's shape and type


def _layout_of(data: Any, batch_axes: int = 0) -> tuple[Any, ArrayShapes]:
    leaves, structure = jax.tree.flatten(data)
    return structure, tuple((leaf.shape[batch_axes:], leaf.dtype) for leaf in leaves)


def _like(structure: Any, layout: ArrayShapes, as_floats: Sequence[bool]) -> Any:
    """Return abstract data of this layout for tracing, with the arrays marked in `as_floats` turned into floats."""
    pairs = zip(layout, as_floats, strict=True)
    return jax.tree.unflatten(
        structure,
        [jax.ShapeDtypeStruct(shape, float if is_float else dtype) for (shape, dtype), is_float in pairs],
    )


@functools.lru_cache(maxsize=KEPT_MODELS)
@in_float64
def _as_floats(definition: Definition, structure: Any, layout: ArrayShapes) -> tuple[bool, ...]:
    """Return for each array whether to convert it from integers to floats.

    Powers of integers would overflow, so all are converted except those that the formula needs as integers, such as
    indices.
    """
    ones, chosen = dict.fromkeys(definition.parameters, 1.0), [False] * len(layout)
    for i in (i for i, (_, dtype) in enumerate(layout) if dtype.kind == "i"):
        chosen[i] = True
        try:
            jax.eval_shape(
                lambda data, at: definition.loglik(data, **at), _like(structure, layout, chosen), ones
            )
        except Exception:  # the user's code, whose own faults are reported later
            chosen[i] = False
    return tuple(chosen)


@functools.lru_cache(maxsize=KEPT_MODELS)
@in_float64
def _for_kernels(definition: Definition, structure: Any, layout: ArrayShapes) -> Callable[[Any, Params], Any]:
    """Return the log-likelihood as a function of the data and a dict, with any callbacks or `custom_vjp` adapted."""

    def loglik(data: Any, params: Params) -> Any:
        return definition.loglik(data, **params)

    data = _like(structure, layout, _as_floats(definition, structure, layout))
    program = recorded(loglik, data, dict.fromkeys(definition.parameters, 1.0))
    return adapted(loglik) if has_obstacles(program) else loglik


def _strays(definition: Static[Definition], data: Any) -> Any:
    """Return checkify's record of any index that is out of bounds in the log-likelihood. This is a kernel."""
    from jax.experimental import checkify

    ones = dict.fromkeys(definition.value.parameters, jnp.ones(()))
    error, _ = checkify.checkify(definition.value.terms, checkify.index_checks)(data, ones)
    return error


def _check_start(definition: Definition, data: Any) -> None:
    assert definition.start is not None
    where = f"The start of {definition.name!r}"
    with explained(where, "the data"):
        start = jax.eval_shape(definition.start, data)
    if not isinstance(start, Mapping) or any(getattr(value, "shape", None) != () for value in start.values()):
        raise FamilyError(f"{where} must return a dict with one number for each parameter that it names.")
    for name in set(start) - set(definition.parameters):
        raise FamilyError(f"{where}: {unknown('parameter', name, definition.parameters)}")


@functools.lru_cache(maxsize=KEPT_MODELS)
@in_float64
def _shape_of_values(definition: Definition, structure: Any, layout: ArrayShapes) -> tuple[int, ...]:
    """Check the user's log-likelihood and start on data of this layout, and return the shape of the former's result."""
    data = _like(structure, layout, _as_floats(definition, structure, layout))
    where, point = f"The loglik of {definition.name!r}", np.ones(len(definition.parameters))

    def at(values: Array) -> Params:
        return dict(zip(definition.parameters, values, strict=True))

    def second_slope(data: Any, x: Array) -> Array:
        def slope(x: Array) -> Array:
            return jax.jvp(lambda x: definition.terms(data, at(x)), (x,), (x,))[1]

        return jax.jvp(slope, (x,), (x,))[1]

    with explained(where, _INPUTS):
        given = jax.eval_shape(lambda data, values: definition.loglik(data, **at(values)), data, point)
    if not isinstance(given, jax.ShapeDtypeStruct):
        raise FamilyError(f"{where} must return an array with a term for each observation, or their sum.")
    with explained(f"Differentiating the loglik of {definition.name!r} twice, in forward mode,", _INPUTS):
        jax.eval_shape(second_slope, data, point)
    if definition.start is not None:
        _check_start(definition, data)
    definition.watch.add(
        "loglik", lambda: recorded(lambda data, x: definition.loglik(data, **at(x)), data, point)
    )
    return given.shape
