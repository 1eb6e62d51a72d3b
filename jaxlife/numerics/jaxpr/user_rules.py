"""Make a user's `custom_vjp` and `pure_callback` work in kernels.

Kernels differentiate in forward mode, which JAX refuses for a `custom_vjp`. They are also batched, which it refuses for
a callback without a `vmap_method`. And a callback runs in a thread of XLA's, where JAX would round its numbers to
single precision. So a function that has either is traced, and evaluated again with those operations replaced.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import core

from jaxlife.numerics.arrays import Array, HostArray
from jaxlife.numerics.jaxpr.flatten import Program

_TAKES_BATCHES = (
    "expand_dims",
    "broadcast_all",
)  # the values of `vmap_method` for a callback that broadcasts


def _nested(jaxpr: Any) -> Iterator[Any]:
    """Yield the equations of a jaxpr, and of those within it."""
    for equation in jaxpr.eqns:
        yield equation
        for inner in core.jaxprs_in_params(equation.params):
            yield from _nested(inner)


def _is_double(x: Any) -> bool:
    return x.dtype == np.float64


def _is_obstacle(equation: Any) -> bool:
    name, atoms = equation.primitive.name, (*equation.invars, *equation.outvars)
    return name == "custom_vjp_call" or (
        name == "pure_callback" and any(_is_double(atom.aval) for atom in atoms)
    )


def has_obstacles(program: Program) -> bool:
    """Return whether a program has an operation that `adapted` would replace."""
    return any(map(_is_obstacle, _nested(program.jaxpr)))


def _callback(equation: Any, *inputs: Array) -> list[Array]:
    """Call a callback with each double passed as two integers, which JAX leaves as they are."""
    callback, likes = equation.params["callback"], [atom.aval for atom in equation.invars]
    results = [atom.aval for atom in equation.outvars]

    def on_host(*arrays: Any) -> list[HostArray]:
        pairs = zip(map(np.asarray, arrays), likes, strict=True)
        values = [
            np.ascontiguousarray(x).view(np.float64)[..., 0] if _is_double(like) else x for x, like in pairs
        ]
        batch = values[0].shape[: values[0].ndim - likes[0].ndim]
        with jax.enable_x64(True):
            if equation.params["vmap_method"] in _TAKES_BATCHES:
                found = callback(*values)
            else:
                found = zip(
                    *(callback(*(x[index] for x in values)) for index in np.ndindex(batch)), strict=True
                )
            found = [
                np.array(x, like.dtype).reshape(batch + like.shape)
                for x, like in zip(found, results, strict=True)
            ]
        return [x[..., None].view(np.uint32) if _is_double(x) else x for x in found]

    shapes = [
        jax.ShapeDtypeStruct(*(((*x.shape, 2), np.uint32) if _is_double(x) else (x.shape, x.dtype)))
        for x in results
    ]

    # The cast would silently drop a derivative, so the original's refusal of one is kept.
    @jax.custom_jvp
    def call(*inputs: Array) -> list[Array]:
        bits = [lax.bitcast_convert_type(x, np.uint32) if _is_double(x) else x for x in inputs]
        found = jax.pure_callback(on_host, shapes, *bits, vmap_method="broadcast_all")
        return [lax.bitcast_convert_type(x, like.dtype) for x, like in zip(found, results, strict=True)]

    @call.defjvp
    def refuse(*_: Any) -> Any:
        raise TypeError("a pure_callback has no derivative.")

    return call(*(jnp.asarray(x, like.dtype) for x, like in zip(inputs, likes, strict=True)))


def _by_reverse_mode(function: Callable[..., Any], inputs: Sequence[Array], tangents: Sequence[Array]) -> Any:
    """Return what `jax.jvp` would, from the function's Jacobians in reverse mode."""
    moving = tuple(i for i, x in enumerate(inputs) if jnp.issubdtype(x.dtype, jnp.floating))
    changes = [
        sum(
            jnp.tensordot(slope, tangents[i], np.ndim(tangents[i]))
            for slope, i in zip(slopes, moving, strict=True)
        )
        for slopes in jax.jacrev(function, moving)(*inputs)
    ]
    return function(*inputs), changes


def _with_forward_rule(equation: Any, original: Callable[..., Any], *inputs: Array) -> list[Array]:
    """Evaluate a call that has a derivative rule. That rule may call the function again, so it is adapted too."""
    inner, differentiate = equation.params["call_jaxpr"], _by_reverse_mode
    if equation.primitive.name == "custom_jvp_call":
        differentiate = jax.jvp  # type: ignore[assignment]
    call = jax.custom_jvp(lambda *x: _evaluate(inner.jaxpr, inner.consts, *x))
    call.defjvp(adapted(partial(differentiate, original)))
    return call(*map(jnp.asarray, inputs))


def _evaluate(jaxpr: Any, constants: Sequence[Any], *inputs: Any) -> list[Array]:
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*constants, *inputs], strict=True))

    def read(atoms: Sequence[Any]) -> list[Any]:
        return [atom.val if isinstance(atom, core.Literal) else known[atom] for atom in atoms]

    for equation in jaxpr.eqns:
        names = [core.Var(atom.aval) for atom in equation.invars]
        alone = core.Jaxpr(
            [],
            names,
            equation.outvars,
            [equation.replace(invars=names)],
            jaxpr.effects,
            jaxpr.debug_info.with_unknown_names(),
        )
        apply: Callable[..., Any] = partial(jax.core.eval_jaxpr, alone, [])
        if any(map(_is_obstacle, _nested(alone))):
            match equation.primitive.name:
                case "jit":
                    apply = partial(
                        _evaluate, equation.params["jaxpr"].jaxpr, equation.params["jaxpr"].consts
                    )
                case "pure_callback":
                    apply = partial(_callback, equation)
                case "custom_jvp_call" | "custom_vjp_call":
                    apply = partial(_with_forward_rule, equation, apply)
        known |= zip(equation.outvars, apply(*read(equation.invars)), strict=True)
    return read(jaxpr.outvars)


def adapted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the same function of arrays in a form that kernels can batch and differentiate."""

    def evaluate(*args: Any) -> Any:
        closed, shapes = jax.make_jaxpr(lambda *args: function(*args), return_shape=True)(*args)
        results = _evaluate(closed.jaxpr, closed.consts, *jax.tree.leaves(args))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return evaluate
