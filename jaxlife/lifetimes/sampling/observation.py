"""Infer from the rows of a data set how its units were observed, so that a bootstrap can observe new ones alike.

"The bootstrap" in docs/mathematics.md lists the cases.
"""

from typing import NamedTuple

import numpy as np

from jaxlife.lifetimes.data import Data
from jaxlife.numerics.arrays import HostArray


class Plan(NamedTuple):
    """The inspections that some rows suggest."""

    name: str  # a description for the notes of a table
    is_inspected_once: bool  # whether every row is left- or right-censored
    grid: HostArray | None  # the inspection times, if all units share them
    detection_limit: float  # the time below which no failure is timed, or 0
    shows_pace: HostArray  # whether each row shows how often its units were inspected


def _common_inspections(lower: HostArray, upper: HostArray) -> HostArray | None:
    """Return the inspection times if every failure lies between two adjacent ones, and otherwise None."""
    failed = upper < np.inf
    grid = np.setdiff1d(np.append(lower[failed], upper), [0, np.inf])
    skipped = np.searchsorted(grid, upper[failed], "left") - np.searchsorted(grid, lower[failed], "right")
    if np.any(lower == upper) or np.any(skipped != 0):
        return None
    return np.union1d(grid, lower[~failed & (lower > grid[-1])])


def _detection_limit(exact_times: HostArray, left_times: HostArray) -> float:
    """Return the detection limit that all units share, or 0 if there is none.

    There is one if all left-censored units have the same time, and there are exact times but none below it.
    """
    limits = np.unique(left_times)
    is_shared = len(limits) == 1 and len(exact_times) > 0 and exact_times.min() >= limits[0]
    return limits[0] if is_shared else 0.0


def plan_of(lower: HostArray, upper: HostArray) -> Plan:
    """Return the plan of inspections that rows with these ends suggest."""
    exact, censored = lower == upper, upper == np.inf
    left = ~exact & ~censored & (lower == 0)
    limit = _detection_limit(lower[exact], upper[left])
    plan = Plan("each unit's own inspections", False, None, limit, ~censored & ~(left & (limit > 0)))
    if np.all(exact):
        return plan._replace(name="complete samples")
    if np.all(left | censored):
        return plan._replace(name="one inspection of each unit", is_inspected_once=True)
    if (grid := _common_inspections(lower, upper)) is not None:
        return plan._replace(name="common inspection times", grid=grid)
    return plan._replace(name="independent right censoring") if np.all(exact | censored) else plan


def at_own_pace(
    t: HostArray, lower: HostArray, upper: HostArray, ends: HostArray, limit: float
) -> tuple[HostArray, HostArray]:
    """Return the interval that holds each lifetime t, if inspections go on at the pace of (lower, upper].

    Exact times stay exact, unless they are below the detection `limit`. A unit that outlasts its `ends` is censored.
    """
    width = upper - lower
    start = lower + np.floor((t - lower) / np.where(width > 0, width, 1)) * width
    low, high = np.where(width > 0, np.maximum(start, 0), t), np.where(width > 0, start + width, t)
    low, high = np.where(t <= limit, 0, low), np.where(t <= limit, limit, high)
    high = np.minimum(high, np.maximum(ends, t))
    return np.where(t > ends, ends, low), np.where(t > ends, np.inf, high)


def as_observed(
    lower: HostArray,
    upper: HostArray,
    entry: HostArray,
    horizon: HostArray,
    last: float,
    count: HostArray | None = None,
) -> Data:
    """Return the units as a `Data`. One that never fails is censored at `last`, and no interval starts before entry."""
    lower, upper = np.where(lower < np.inf, lower, last), np.where(lower < np.inf, upper, np.inf)
    starts_at_entry = (lower < entry) & (upper < np.inf)
    lower = np.where(starts_at_entry, 0, np.maximum(lower, entry))
    return Data(lower, upper, count=count, entry=entry, horizon=horizon)
