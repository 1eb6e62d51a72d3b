"""Trace a function of scalars once, however many programs call it and on arrays of whatever size.

A call is one JAX primitive, which applies the traced program to each entry. The interpreter takes it as it is.
To be differentiated by JAX or compiled by XLA, it turns back into the operations that it stands for.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.numerics.arrays import Array, is_traced
from jaxlife.numerics.jaxpr.flatten import Program, traced
from jaxlife.numerics.jaxpr.primitives import check_types, new_primitive
from jaxlife.numerics.jaxpr.user_rules import adapted, has_obstacles
from jaxlife.numerics.once import Once


def _shape_of(inputs: Sequence[Any]) -> tuple[int, ...]:
    """Return the shape of a call's result. Each of its inputs is a scalar or has that shape."""
    return max((np.shape(x) for x in inputs), key=len, default=())


def _each_entry(function: Callable[..., Array], inputs: Sequence[Array]) -> Array:
    inputs, shape = [jnp.asarray(x, float) for x in inputs], _shape_of(inputs)
    for _ in shape:
        function = jax.vmap(function, tuple(0 if np.ndim(x) else None for x in inputs))
    return function(*inputs)


def _by_jax(*inputs: Array, program: Program) -> list[Array]:
    return [_each_entry(program, inputs)]


def _result(*inputs: Any, program: Program) -> list[Any]:
    check_types(program.jaxpr.invars[len(program.constants) :], inputs)
    return [jax.core.ShapedArray(_shape_of(inputs), program.jaxpr.outvars[0].aval.dtype)]


def _batched(inputs: Sequence[Array], axes: Sequence[int | None], *, program: Program) -> Any:
    """Apply `vmap` to a call. It stays one primitive, unless that would repeat work which only some inputs need."""
    moved = [x if axis is None else jnp.moveaxis(x, axis, 0) for x, axis in zip(inputs, axes, strict=True)]
    shape = _shape_of([x for x, axis in zip(moved, axes, strict=True) if axis is not None])
    if all(np.shape(x) == (() if axis is None else shape) for x, axis in zip(moved, axes, strict=True)):
        return _FORMULA.bind(*moved, program=program), [0]
    return jax.vmap(partial(_by_jax, program=program), tuple(axes))(*inputs), [0]


_FORMULA = new_primitive("formula", _by_jax, _result, _batched)


class TracedOnce:
    """A function from floats to one number, which is traced only once for each structure of its arguments.

    The floats may be held in dicts. On arrays that broadcast together, it works entry by entry. If the function
    `is_users`, its callbacks and reverse-mode rules are adapted for kernels.
    """

    def __init__(self, function: Callable[..., Any], is_users: bool = False) -> None:
        self._function, self._is_users = function, is_users
        self._programs: Once[Program | None] = Once()

    def program(self, *args: Any) -> Program | None:
        """Return the program for such arguments, or None if the function gives an array or closes over a tracer."""
        return self._program(jax.tree.structure(args))

    def _program(self, structure: Any) -> Program | None:
        def trace() -> Program | None:
            scalars = [jax.ShapeDtypeStruct((), jnp.result_type(float))] * structure.num_leaves
            program = traced(self._function, *structure.unflatten(scalars), opens_formulas=False)
            if self._is_users and has_obstacles(program):
                program = traced(adapted(self._function), *structure.unflatten(scalars), opens_formulas=False)
            is_one_number = [result.aval.shape for result in program.jaxpr.outvars] == [()]
            is_closed = not is_traced((program.source or program).constants)
            return program.with_own_constants() if is_one_number and is_closed else None

        return self._programs.get((structure, jax.config.jax_enable_x64), trace)  # type: ignore[attr-defined]

    def __call__(self, *args: Any) -> Array:
        return self._apply(args, is_flattened=True)

    def as_recorded(self, *args: Any) -> Array:
        """Return the function's value by the program just as JAX traced it, which no rewriter will look into."""
        return self._apply(args, is_flattened=False)

    def _apply(self, args: tuple[Any, ...], is_flattened: bool) -> Array:
        structure: Any
        inputs, structure = jax.tree.flatten(args)
        real, shape = jnp.result_type(float), np.broadcast_shapes(*map(np.shape, inputs))
        inputs = [x if hasattr(x, "dtype") and x.dtype == real else jnp.asarray(x, real) for x in inputs]
        inputs = [x if np.shape(x) in ((), shape) else jnp.broadcast_to(x, shape) for x in inputs]
        program = self._program(structure)
        if program is None:
            return _each_entry(lambda *inputs: self._function(*structure.unflatten(inputs)), inputs)
        return _FORMULA.bind(*inputs, program=program if is_flattened else program.source or program)[0]


def traced_once(function: Callable[..., Any]) -> TracedOnce:
    """Return the function as a `TracedOnce`, which it may be already."""
    return function if isinstance(function, TracedOnce) else TracedOnce(function)
