"""Read the `support=` argument of a family: a fixed range, or a function of the parameters.

A function is traced once, to learn which of its two ends are constants and whether a moving end is simply one of the
parameters. The search and the posterior treat such a parameter specially, since the data bound it directly.
"""

import inspect
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxlife.core.protocol.parameters import bounds_of
from jaxlife.core.status import FamilyError, unknown
from jaxlife.core.tracing_errors import explained
from jaxlife.lifetimes.law.support import Ends
from jaxlife.numerics.arrays import Numeric, Params, in_float64, is_traced
from jaxlife.numerics.transforms import POSITIVE, Bounds


def _fixed(support: Any) -> Bounds:
    """Return the bounds of a fixed support. Raise a `FamilyError` if it starts below 0."""
    low, high = bounds_of(support, "support")
    if low < 0:
        raise FamilyError(f"Lifetimes are not negative, so the support cannot start at {low:g}.")
    return low, high


def _used(name: str, function: Callable[..., Any], parameters: tuple[str, ...]) -> tuple[str, ...]:
    """Return the parameters that a support function takes: those that it names, or all if it has `**kwargs`."""
    arguments = inspect.signature(function).parameters.values()
    used = [argument.name for argument in arguments if argument.kind != argument.VAR_KEYWORD]
    if strangers := [argument for argument in used if argument not in parameters]:
        raise FamilyError(f"In the support: {unknown(f'parameter of {name}', strangers[0], parameters)}")
    return tuple(used) if len(used) == len(arguments) else parameters


@in_float64
def declared_support(name: str, support: Any, parameters: tuple[str, ...]) -> tuple[Bounds, Ends | None]:
    """Return the fixed range that a declared support stays within, and its `Ends` if it moves (otherwise None).

    `name` is the family's, for messages. Raise a `FamilyError` if the declaration is invalid or cannot be traced.
    """
    if not callable(support) or hasattr(support, "is_discrete"):  # a NumPyro constraint can be called too
        return _fixed(support), None
    used, constants, names = _used(name, support, parameters), list[Any](), list[str | None]()

    def look(params: Params) -> None:
        ends = support(**params)
        for end in ends if isinstance(ends, tuple | list) and not any(map(jnp.ndim, ends)) else ():
            constants.append(None if is_traced(end) else float(end))
            names.append(next((parameter for parameter in used if end is params[parameter]), None))

    with explained(f"The support of {name!r}", "a parameter"):
        jax.eval_shape(look, dict.fromkeys(used, 1.0))
    if len(constants) != len(POSITIVE):
        raise FamilyError(f"The support of {name!r} must return its two ends, as in lambda a: (a, jnp.inf).")
    low, high = constants
    within = _fixed((low or 0.0, math.inf if high is None else high))
    if None not in constants:
        return within, None

    def at(params: Params) -> tuple[Numeric, Numeric]:
        ends = support(**{parameter: params[parameter] for parameter in used})
        return ends[0] if low is None else low, ends[1] if high is None else high

    return within, Ends(at, (low is None, high is None), (names[0], names[1]))
