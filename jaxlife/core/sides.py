"""One-sided bounds. Each is one end of a two-sided interval, and the other end is that of the target's range."""

from typing import Any

import numpy as np

from jaxlife.core.status import check_choice, check_level
from jaxlife.numerics.transforms import Bounds

SIDES = ("both", "lower", "upper")


def two_sided_level(level: float, side: str) -> float:
    """Return the level of the equal-tailed interval that has the wanted bound as one of its ends."""
    check_choice("side", side, SIDES)
    check_level(level)
    if side != "both" and level <= 1 / 2:
        raise ValueError(f"A one-sided bound needs a level above 0.5, such as 0.9, not {level!r}.")
    return level if side == "both" else 2 * level - 1


def on_side(low: Any, high: Any, side: str, bounds: Bounds | tuple[Any, Any]) -> tuple[Any, Any]:
    """Return the ends of an interval, with the one that is not wanted moved to the end of the range `bounds`."""
    if side == "lower":
        return low, np.where(np.isnan(low), np.nan, bounds[1])
    return (np.where(np.isnan(high), np.nan, bounds[0]), high) if side == "upper" else (low, high)


def describe_ends(level: float, side: str, kind: str) -> str:
    """Return a clause for a table's notes, such as "low is the one-sided 90% profile bound"."""
    if side == "both":
        return f"low to high is the {100 * level:g}% {kind} interval"
    return f"{'low' if side == 'lower' else 'high'} is the one-sided {100 * level:g}% {kind} bound"
