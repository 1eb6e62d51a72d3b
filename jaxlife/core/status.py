"""Statuses, warnings and errors, with the helpers that word messages and check simple arguments.

Invalid input raises an error. A result that does not exist or cannot be trusted is returned all the same, with a
`Status`, a message and an `InferenceWarning`. docs/statuses.md says what each status means.
"""

import difflib
import inspect
import numbers
import os
import warnings
from collections.abc import Iterable
from enum import StrEnum
from typing import Any

_AMPLE_MEMORY = 128e9  # bytes, for a system that does not tell
_BYTES_PER_REFIT = 300  # the least that is kept of the fit to one simulated sample


class Status(StrEnum):
    """Whether a result can be trusted. A status compares equal to its name as text.

    Any status but "ok" comes with a message and an `InferenceWarning`. The manual's page on statuses explains each.

    Example:
        >>> import jaxlife as jl
        >>> jl.fit(jl.families.weibull, jl.datasets.ball_bearings()).status == jl.Status.OK == "ok"
        True
    """

    OK = "ok"
    UNIDENTIFIED = "unidentified"
    BOUNDARY = "boundary"
    NOT_CONVERGED = "not_converged"
    UNRELIABLE = "unreliable"

    def __repr__(self) -> str:
        return repr(self.value)


# In arrays and in saved studies a status is its position here, so the order must never change.
STATUSES = tuple(Status)
OK, UNIDENTIFIED, BOUNDARY, NOT_CONVERGED, UNRELIABLE = range(5)


class InferenceWarning(UserWarning):
    """A result does not exist, is not unique or failed its own check."""


class DataError(ValueError):
    """The data are invalid, or cannot be used as asked."""


class FamilyError(ValueError):
    """The formula, parameter names or parameter values of a family or a model are invalid."""


class NotAvailableError(ValueError, AttributeError):
    """The model or the method cannot give what was asked. As an `AttributeError` it lets `hasattr` work."""


def warn(message: str) -> None:
    """Issue an `InferenceWarning` that points at the user's line."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame: Any = inspect.currentframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InferenceWarning, stacklevel=level)


def listing(names: Iterable[object]) -> str:
    """Return the names as text, such as "a, b and c", or "none" if there are none."""
    *first, last = [str(name) for name in names] or ["none"]
    return f"{', '.join(first)} and {last}" if first else last


def sentences(*parts: str | None) -> str:
    """Join the parts with spaces, leaving out any that is empty or None."""
    return " ".join(part for part in parts if part)


def unknown(kind: str, name: object, choices: Iterable[str]) -> str:
    """Return the message for a name that is not among `choices`, with the nearest choice as a hint."""
    choices = list(choices)
    # A coefficient of a factor starts with the factor's name, and that is a better hint than any other spelling.
    levels = [choice for choice in choices if str(choice).startswith(f"{name}[")]
    close = levels or difflib.get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return f"Unknown {kind} {name!r}: the choices are {listing(choices)}.{hint}"


def check_choice(kind: str, name: object, choices: Iterable[str]) -> None:
    """Raise a `ValueError` if `name` is not among `choices`. `kind` says what it names, such as "method"."""
    if name not in list(choices):
        raise ValueError(unknown(kind, name, choices))


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Return the argument called `name` as an int. Raise a `ValueError` unless it is whole and at least `least`."""
    whole = isinstance(value, numbers.Real) and not isinstance(value, bool) and float(value).is_integer()
    if not whole or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_memory(size: float, what: str) -> None:
    """Raise a `ValueError` if `what` needs more than this machine's memory. `size` is its need in bytes."""
    is_known = {"SC_PAGE_SIZE", "SC_PHYS_PAGES"} <= set(getattr(os, "sysconf_names", ()))
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if is_known else _AMPLE_MEMORY
    if size > memory:
        raise ValueError(
            f"{what} would need about {size / 1e9:,.0f} GB, and this machine has {memory / 1e9:,.0f} GB. Ask for fewer."
        )


def check_replicates(value: Any, name: str = "replicates") -> int:
    """Return a number of simulated samples as an int. Raise a `ValueError` if it is below 2 or too large to keep."""
    count = check_count(name, value, 2)
    check_memory(count * _BYTES_PER_REFIT, f"The results of {count:,} {name}")
    return count


def check_level(level: float) -> None:
    """Raise a `ValueError` unless the level of an interval lies strictly between 0 and 1."""
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
