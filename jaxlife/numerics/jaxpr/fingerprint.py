"""Identify a user's function by what it computes, and not by the Python object that it is.

The fingerprint is a hash of the function's jaxpr and constants. The same formula typed again then reuses its programs,
and one that reads a variable which has changed does not.
"""

import hashlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.extend import core

from jaxlife.numerics.arrays import in_float64
from jaxlife.numerics.jaxpr.flatten import Program

# These libraries' own derivative rules are the same at every call, so a function's name stands for its rule.
_LIBRARIES = tuple(str(Path(file).parent) for file in (jax.__file__, Path(__file__).parent.parent))
# Marks an equation that holds user's code which the jaxpr does not show.
_USERS_CODE = "code that is not shown"


def _of_array(value: Any) -> Iterator[object]:
    array = np.asarray(
        jax.random.key_data(value) if str(getattr(value, "dtype", "")).startswith("key") else value
    )
    yield array.dtype, array.shape, hashlib.sha256(array.tobytes()).hexdigest()


def _of_setting(value: Any) -> Iterator[object]:
    """Yield the items to hash for a program, an equation's parameter or a plain value. Functions yield nothing."""
    if isinstance(value, Program):
        yield from _of_setting((value.jaxpr, str(value.results)))
        for constant in value.constants:
            yield from _of_array(constant)
    elif isinstance(value, core.Jaxpr | core.ClosedJaxpr):
        yield from _of_jaxpr(getattr(value, "jaxpr", value))
        for constant in getattr(value, "consts", ()):
            yield from _of_array(constant)
    elif isinstance(value, tuple | list):
        yield len(value)
        for part in value:
            yield from _of_setting(part)
    elif isinstance(value, np.ndarray):
        yield from _of_array(value)
    elif not callable(value) or isinstance(value, type):
        yield value


def _has_users_code(equation: Any) -> bool:
    """Return whether an equation holds user's code that the jaxpr does not show.

    A derivative rule and a callback are examples.
    """
    bodies = [getattr(value, "jaxpr", None) for value in equation.params.values()]
    sources = [body.debug_info.func_filename or "" for body in bodies if isinstance(body, core.Jaxpr)]
    has_code = any(callable(value) or hasattr(value, "call_wrapped") for value in equation.params.values())
    return has_code and not (sources and all(source.startswith(_LIBRARIES) for source in sources))


def _of_jaxpr(jaxpr: Any) -> Iterator[object]:
    """Yield the items to hash for a jaxpr. Variables are numbered as they appear, so that equal traces agree."""
    numbers: dict[Any, int] = {}

    def of_atoms(atoms: list[Any]) -> Iterator[object]:
        yield len(atoms)
        for atom in atoms:
            if isinstance(atom, core.Literal):
                yield from _of_array(atom.val)
            else:
                yield numbers.setdefault(atom, len(numbers)), atom.aval.shape, atom.aval.dtype

    yield from of_atoms([*jaxpr.constvars, *jaxpr.invars])
    for equation in jaxpr.eqns:
        yield _USERS_CODE if _has_users_code(equation) else None
        yield equation.primitive.name
        for name, value in equation.params.items():
            yield name
            yield from () if hasattr(value, "call_wrapped") else _of_setting(value)
        yield from of_atoms([*equation.invars, *equation.outvars])
    yield from of_atoms(jaxpr.outvars)


def fingerprint(*parts: Any) -> tuple[str, bool]:
    """Return a digest of programs and plain values, and whether it covers all that they do.

    It does not if a program holds a user's own derivative rule or callback.
    """
    items = [item for part in parts for item in _of_setting(part)]
    return hashlib.sha256(repr(items).encode()).hexdigest(), not any(item is _USERS_CODE for item in items)


class Watch:
    """A record of what a user's functions computed, which notices when they no longer compute the same.

    It is pickled without its contents, so in another process it watches nothing.
    """

    def __init__(self) -> None:
        self._watched: dict[str, tuple[Callable[[], Any], str | None]] = {}

    def add(self, name: str, trace: Callable[[], Any], digest: str | None = None) -> None:
        """Start to watch a function under this name.

        `trace` must trace the function afresh at each call, and return its programs. `digest` is the fingerprint of
        what it returns at present, if the caller already has that.
        """
        self._watched[name] = trace, digest or _digest_of(trace)

    def has_changed(self) -> bool:
        """Trace each function again, and return whether any fingerprint has changed.

        A function that cannot be traced any more, perhaps since a variable is gone, counts as unchanged.
        """
        return any(_digest_of(trace) not in (digest, None) for trace, digest in list(self._watched.values()))

    def __reduce__(self) -> tuple[Any, ...]:
        return Watch, ()


@in_float64
def _digest_of(trace: Callable[[], Any]) -> str | None:
    try:
        return fingerprint(trace())[0]
    except Exception:  # the user's code, whose faults are reported where it is used
        return None
