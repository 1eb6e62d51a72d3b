"""Pickles that a later release can open, since they hold none of the package's insides.

An object is stored as its `Origin`: the public call that makes it, with what the user gave. A result also stores what
was found. A pickle names only `restored` and `function_from` in this module, so those two must stay here. The version
rises whenever the content of an origin changes, and `restored` must then convert the older forms.
"""

import contextlib
import functools
import importlib
import sys
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from typing import Any, NamedTuple

VERSION = 1
# The calls that are not public, by the names under which pickles know them.
_RESTORERS = {
    "a fit": "jaxlife.classical.fitting:restored_fit",
    "a posterior": "jaxlife.bayes.posterior:restored_posterior",
    "a regression on covariates": "jaxlife.models.regression.declared:restored_regression",
    "a distribution": "jaxlife.lifetimes.model.lifetime_model:restored_distribution",
}
_IS_WHOLE = ContextVar("is_whole", default=False)


class Origin(NamedTuple):
    """The name of a public object, such as "generators.shifted", and the arguments with which to call it, if any."""

    name: str
    arguments: tuple[Any, ...] | None = None
    keywords: Mapping[str, Any] = {}


def function_from(python: tuple[int, int], content: bytes) -> Any:
    """Return a user's function from its pickle, which is bytecode for that version of Python."""
    import cloudpickle

    if tuple(python) != sys.version_info[:2]:
        raise ValueError(
            f"This pickle holds a typed function for Python {python[0]}.{python[1]}, which no other version can run. "
            "Open it with that version, or make the object again."
        )
    return cloudpickle.loads(content)


class _Portable(NamedTuple):
    """A user's function on its way into a pickle. Plain pickle cannot store a lambda, or a function of a script."""

    function: Any

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return function_from, (sys.version_info[:2], cloudpickle.dumps(self.function))


def _portable(value: Any) -> Any:
    return _Portable(value) if callable(value) and not isinstance(value, Stored) else value


def restored(
    version: int, name: str, arguments: Any, keywords: Mapping[str, Any], fixed: Mapping[str, float]
) -> Any:
    """Return the object that a pickle describes, with the values in `fixed` held."""
    if version > VERSION:
        raise ValueError(
            f"This pickle has format {version}, and this jaxlife reads up to {VERSION}. Upgrade jaxlife."
        )
    module, _, path = _RESTORERS.get(name, f"jaxlife:{name}").partition(":")
    made: Any = functools.reduce(getattr, path.split("."), importlib.import_module(module))
    made = made if arguments is None else made(*arguments, **keywords)
    unfixed = {key: value for key, value in fixed.items() if key not in made.fixed}
    return made.fix(**unfixed) if unfixed else made


class Stored:
    """The base of the objects that are pickled by their origin."""

    origin: Origin | None = None  # None for an object that only the package itself holds

    def __reduce_ex__(self, protocol: Any) -> Any:
        if _IS_WHOLE.get() or (origin := self.origin) is None:
            return super().__reduce_ex__(protocol)
        arguments = None if origin.arguments is None else tuple(map(_portable, origin.arguments))
        keywords = {key: _portable(value) for key, value in origin.keywords.items()}
        return restored, (VERSION, origin.name, arguments, keywords, dict(getattr(self, "fixed", {})))


@contextlib.contextmanager
def stored_whole() -> Iterator[None]:
    """Pickle objects with their insides, for a worker that has the same release and need not make them again."""
    token = _IS_WHOLE.set(True)
    try:
        yield
    finally:
        _IS_WHOLE.reset(token)
