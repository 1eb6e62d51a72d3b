"""Define new JAX primitives that only abbreviate ordinary JAX code.

Such a primitive stays one equation in a jaxpr, so jaxlife's interpreter can see what is meant and treat it as a whole.
JAX itself needs no new rules for it, since they all follow from the code that it stands for.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxlife.numerics.arrays import Array


def check_types(variables: Sequence[Any], inputs: Sequence[Any]) -> None:
    """Raise a `TypeError` unless the inputs have the dtypes of the jaxpr variables that they are bound to.

    Without this check, the interpreter would read the bits of an integer as those of a float.
    """
    expected, given = [variable.aval.dtype for variable in variables], [x.dtype for x in inputs]
    if expected != given:
        raise TypeError(f"A program that was traced for {expected} was called with {given}.")


def new_primitive(
    name: str,
    meaning: Callable[..., list[Array]],
    shapes: Callable[..., list[Any]],
    batched: Callable[..., Any] | None = None,
) -> Primitive:
    """Return a new primitive that JAX evaluates, compiles and differentiates as the function `meaning`.

    `meaning` returns a list of results, and `shapes` gives their abstract values. A vmap of the primitive is a vmap of
    `meaning` too, unless `batched` gives a batching rule of its own.
    """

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
