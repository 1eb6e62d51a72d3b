"""New JAX primitives that only abbreviate ordinary JAX code, so that the interpreter can see what is meant."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxlife.numerics.arrays import Array


def check_types(variables: Sequence[Any], inputs: Sequence[Any]) -> None:
    """The interpreter would take the bits of a whole number for those of a float."""
    expected, given = [variable.aval.dtype for variable in variables], [x.dtype for x in inputs]
    if expected != given:
        raise TypeError(f"A program that was traced for {expected} was called with {given}.")


def new_primitive(
    name: str,
    meaning: Callable[..., list[Array]],
    shapes: Callable[..., list[Any]],
    batched: Callable[..., Any] | None = None,
) -> Primitive:
    """JAX evaluates, compiles and differentiates it as `meaning`. It vmaps it so too, unless `batched` is given."""

    def differentiated(inputs: Sequence[Array], tangents: Sequence[Any], **params: Any) -> Any:
        moving = {i: tangent for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)}

        def of_moving(*values: Array) -> list[Array]:
            return meaning(
                *(dict(enumerate(inputs)) | dict(zip(moving, values, strict=True))).values(), **params
            )

        return jax.jvp(of_moving, [inputs[i] for i in moving], list(moving.values()))

    def vmapped(inputs: Sequence[Array], axes: Sequence[int | None], **params: Any) -> Any:
        results = jax.vmap(partial(meaning, **params), tuple(axes))(*inputs)
        return results, [0] * len(results)

    primitive = Primitive(name)
    primitive.multiple_results = True
    primitive.def_impl(meaning)
    primitive.def_abstract_eval(shapes)
    mlir.register_lowering(primitive, mlir.lower_fun(meaning))
    ad.primitive_jvps[primitive] = differentiated
    batching.primitive_batchers[primitive] = batched or vmapped
    return primitive
