"""Check the arguments of the schemes, and the observations that a user gives `Data.from_scheme`.

An argument's name, such as `time` or `removed`, means the same in every scheme. So one table holds the check for each
name, and all the schemes report a mistake in the same words.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxlife.core.status import DataError, check_count
from jaxlife.lifetimes.data import column_of, refuse
from jaxlife.lifetimes.sampling.scheme import Scheme
from jaxlife.numerics.arrays import HostArray


def _time(name: str, time: Any) -> float:
    if np.ndim(time) or isinstance(time, str | None) or not 0 < float(time) < math.inf:
        raise ValueError(f"A scheme's {name} must be one positive, finite number, not {time!r}.")
    return float(time)


def _times(name: str, times: Any) -> tuple[float, ...]:
    checked = tuple(_time("time", time) for time in np.ravel(times))
    if not checked or np.any(np.diff(checked) <= 0):
        raise ValueError(f"Inspection times must rise, and there must be at least one: {list(checked)}.")
    return checked


def _share(name: str, share: Any) -> float:
    if np.ndim(share) or isinstance(share, str | None) or not 0 <= share <= 1:
        raise ValueError(f"{name} must lie between 0 and 1, not {share!r}.")
    return float(share)


def _ranks(name: str, ranks: Any) -> tuple[int, ...]:
    checked = tuple(check_count("Each of ranks", rank) for rank in np.ravel(ranks).tolist())
    if not checked or np.any(np.diff(checked) <= 0):
        raise ValueError(f"ranks must rise, and there must be at least one: {list(checked)}.")
    return checked


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    **dict.fromkeys(("time", "limit"), _time),
    **dict.fromkeys(("failures", "minimum", "group", "first", "last", "k", "size"), check_count),
    "times": _times,
    "ranks": _ranks,
    "probability": _share,
    "fractions": lambda _, shares: tuple(
        _share("Each of fractions", share) for share in np.ravel(shares).tolist()
    ),
    "removed": lambda _, counts: tuple(
        check_count("Each of removed", count, 0) for count in np.ravel(counts)
    ),
}


def check_arguments(scheme: Scheme, *names: str) -> None:
    """Check the named attributes of a scheme, or by default all that have a check. Raise an error if one is invalid.

    The attributes are replaced by plain numbers and tuples, although the scheme is frozen, so that it is hashable.
    """
    for name in names or [name for name in vars(scheme) if name in _CHECKS]:
        object.__setattr__(scheme, name, _CHECKS[name](name, getattr(scheme, name)))
    given = vars(scheme)
    if "limit" in given and given["limit"] <= given["time"]:
        raise ValueError(f"The limit ({given['limit']:g}) must come after the time ({given['time']:g}).")
    if "minimum" in given and given["minimum"] >= (
        failures := given.get("failures") or len(given["removed"])
    ):
        raise ValueError(
            f"The minimum ({given['minimum']}) must be less than the number of failures ({failures})."
        )


def in_order(observed: Any, is_falling: bool = False) -> HostArray:
    """Return the observed times as an array. Raise a `DataError` unless they are finite and in order.

    They must rise, or with `is_falling` fall. Ties are allowed.
    """
    times = column_of("time", observed)
    refuse(np.isinf(times), lambda _: "the time is infinite.")
    order = "fall" if is_falling else "rise"
    steps = np.diff(times, prepend=times[:1]) * (-1 if is_falling else 1)
    refuse(steps < 0, lambda i: f"the times must {order}, but {times[i]:g} follows {times[i - 1]:g}.")
    return times


def needed_n(scheme: Scheme, n: int | None) -> int:
    """Return n. Raise a `DataError` that asks for it if it is None."""
    if n is None:
        raise DataError(f"{scheme!r} does not show how many units were on test. Give n.")
    return n


def check_length(scheme: Scheme, what: str, given: int, needed: int) -> None:
    """Raise a `DataError` unless the number of `what` that was `given` is the number that the scheme needs."""
    if given != needed:
        raise DataError(f"{scheme!r} gives {needed} {what}, but there are {given}.")
