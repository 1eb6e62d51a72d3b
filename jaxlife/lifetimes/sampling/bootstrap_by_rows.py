"""Draw new data sets from a fitted distribution, observed the way the data were."""

from collections.abc import Callable, Iterator

import numpy as np

from jaxlife.lifetimes.data import Data, has_horizon, is_right_censored
from jaxlife.lifetimes.distribution import Distribution
from jaxlife.lifetimes.kaplan_meier import product_limit
from jaxlife.lifetimes.law.evaluate import evaluate_on_host
from jaxlife.lifetimes.sampling.bootstrap_by_scheme import rerun
from jaxlife.numerics.arrays import HostArray

# Lifetimes -> lower, upper.
Observer = Callable[[HostArray, np.random.Generator], tuple[HostArray, HostArray]]
FollowUp = Callable[[np.random.Generator], HostArray]  # draws the time at which each unit is censored
_SLAB = 1 << 20  # lifetimes drawn at once, which take 8 MB


def _times(distribution: Distribution, cumhazard: HostArray) -> HostArray:
    return evaluate_on_host(distribution.law, "time_at", np.log(cumhazard), distribution.params)


def _removals(data: Data) -> HostArray | None:
    """The number withdrawn at each failure, if all censoring happened at failures; else None."""
    exact, censored = (data.lower == data.upper) & (data.count > 0), (data.upper == np.inf) & (data.count > 0)
    if not is_right_censored(data) or data.entry.any() or not censored.any():
        return None
    failures = np.sort(np.repeat(data.lower[exact], data.count[exact].astype(int)))
    if not np.isin(data.lower[censored], failures).all():
        return None
    at_failure = np.searchsorted(failures, data.lower[censored], "right") - 1
    return np.bincount(at_failure, data.count[censored], len(failures))


def _progressive(times: HostArray, removed: HostArray, last: float) -> Data:
    if (fails := times < np.inf).all():
        return Data.progressive(times, removed)
    end, left = max(last, times[fails].max(initial=0.0)), np.sum(removed[~fails] + 1)
    count = np.concatenate([np.ones(fails.sum()), removed[fails], [left]])
    return Data.right_censored(
        [*times[fails], *times[fails], end], np.arange(len(count)) < fails.sum(), count=count
    )


def _follow_up(lower: HostArray, upper: HostArray, entry: HostArray) -> FollowUp:
    """When each unit would have been censored: the conditional bootstrap of Davison and Hinkley.

    A survivor keeps its time. A failed unit draws a later one from the Kaplan-Meier estimate of the
    censoring times. A fixed end of test is the special case of one such time.
    """
    censored = upper == np.inf
    if not censored.any():
        return lambda _: np.full(len(lower), np.inf)
    # A failure tied with a censoring came first, and so was not at risk of it.
    seen = np.where(censored, lower, np.nextafter(upper, 0))
    times, _, _, survival = product_limit(seen, censored, np.ones(len(seen)), np.minimum(entry, seen))
    passed = np.searchsorted(times, seen, "right")
    remaining = np.append(1.0, survival)[passed]

    def draw(random: np.random.Generator) -> HostArray:
        index = np.searchsorted(-survival, -remaining * random.random(len(seen)), "right")
        return np.where(censored, lower, np.append(times, np.inf)[np.maximum(index, passed)])

    return draw


def _in_cells(times: HostArray, ends: HostArray, grid: HostArray) -> tuple[HostArray, HostArray]:
    edges = np.concatenate([[0.0], grid, [np.inf]])
    cell = np.searchsorted(edges, np.minimum(times, ends), "left").clip(1, len(edges) - 1)
    return np.where(times > ends, ends, edges[cell - 1]), np.where(times > ends, np.inf, edges[cell])


def _one_inspection(look: HostArray) -> Observer:
    return lambda t, _: (np.where(t > look, look, 0), np.where(t > look, np.inf, look))


def _common_inspections(lower: HostArray, upper: HostArray) -> HostArray | None:
    """The times of inspection, if every failure lies between two that are next to each other."""
    failed = upper < np.inf
    grid = np.setdiff1d(np.append(lower[failed], upper), [0, np.inf])
    skipped = np.searchsorted(grid, upper[failed], "left") - np.searchsorted(grid, lower[failed], "right")
    if np.any(lower == upper) or np.any(skipped != 0):
        return None
    return np.union1d(grid, lower[~failed & (lower > grid[-1])])


def _detection_limit(exact_times: HostArray, left_times: HostArray) -> float:
    """One left-censoring time with no exact time below it is a limit that all units share; else 0."""
    limits = np.unique(left_times)
    is_shared = len(limits) == 1 and len(exact_times) > 0 and exact_times.min() >= limits[0]
    return limits[0] if is_shared else 0.0


def _at_same_pace(t: HostArray, lower: HostArray, upper: HostArray) -> tuple[HostArray, HostArray]:
    """The interval that holds t, if inspections go on at the pace of (lower, upper]. Exact times stay exact."""
    width = upper - lower
    start = lower + np.floor((t - lower) / np.where(width > 0, width, 1)) * width
    return np.where(width > 0, np.maximum(start, 0), t), np.where(width > 0, start + width, t)


def _own_inspections(lower: HostArray, upper: HostArray, left: HostArray, follow_up: FollowUp) -> Observer:
    """A unit whose row shows no pace of inspection borrows that of a random one whose row does."""
    limit = _detection_limit(lower[lower == upper], upper[left])
    shows_pace = (upper < np.inf) & ~(left & (limit > 0))
    donors = np.flatnonzero(shows_pace)

    def observe(t: HostArray, random: np.random.Generator) -> tuple[HostArray, HostArray]:
        ends = follow_up(random)
        like = np.where(shows_pace, np.arange(len(t)), random.choice(donors, len(t)))
        low, high = _at_same_pace(t, lower[like], upper[like])
        low, high = np.where(t <= limit, 0, low), np.where(t <= limit, limit, high)
        high = np.minimum(high, np.maximum(ends, t))
        return np.where(t > ends, ends, low), np.where(t > ends, np.inf, high)

    return observe


def _observer(lower: HostArray, upper: HostArray, entry: HostArray) -> tuple[str, Observer]:
    """The inspection plan that the rows of single units suggest."""
    exact, censored = lower == upper, upper == np.inf
    left = ~exact & ~censored & (lower == 0)
    if np.all(exact):
        return "complete samples", lambda t, _: (t, t)
    if np.all(left | censored):
        return "one inspection of each unit", _one_inspection(np.where(left, upper, lower))
    follow_up = _follow_up(lower, upper, entry)
    if (grid := _common_inspections(lower, upper)) is not None:
        return "common inspection times", lambda t, random: _in_cells(t, follow_up(random), grid)
    name = "independent right censoring" if np.all(exact | censored) else "each unit's own inspections"
    return name, _own_inspections(lower, upper, left, follow_up)


def rows_of_units(data: Data) -> HostArray:
    """Each unit's row, sorted so that the order of the rows cannot change a draw."""
    row = np.repeat(np.arange(len(data)), data.count.astype(int))
    return row[np.lexsort((data.horizon[row], data.entry[row], data.upper[row], data.lower[row]))]


def _as_observed(
    lower: HostArray, upper: HostArray, entry: HostArray, horizon: HostArray, last: float
) -> Data:
    """A unit that never fails is censored at `last`, and no interval starts before its unit's entry."""
    lower, upper = np.where(lower < np.inf, lower, last), np.where(lower < np.inf, upper, np.inf)
    starts_at_entry = (lower < entry) & (upper < np.inf)
    return Data(np.where(starts_at_entry, 0, np.maximum(lower, entry)), upper, entry=entry, horizon=horizon)


def _exponentials(random: np.random.Generator, replicates: int, size: int) -> Iterator[HostArray]:
    """Unit exponentials with a row for each replicate, a slab at a time."""
    step = max(1, _SLAB // size)
    for done in range(0, replicates, step):
        yield random.standard_exponential((min(step, replicates - done), size))


def resample(
    distribution: Distribution, data: Data, replicates: int, seed: int, ties_by_chance: bool = False
) -> tuple[str, Iterator[Data]]:
    """A description of the censoring that is mimicked, and the data sets.

    Data that know their scheme have it run again. In others, censoring only at failure times means Type-II
    censoring, unless such `ties_by_chance` are likely. With that, the new rows follow `rows_of_units`, and a
    parameter may have a value for each.
    """
    if data.scheme is not None and not data.scheme.is_shown_by(data):
        return rerun(distribution, data, replicates, seed)
    random = np.random.default_rng(seed)
    removed = None if ties_by_chance else _removals(data)
    row = rows_of_units(data)
    lower, upper, entry, horizon = data.lower[row], data.upper[row], data.entry[row], data.horizon[row]
    last = data.lower.max()  # a unit that never fails is followed this long

    def type_ii(removed: HostArray) -> Iterator[Data]:
        at_risk = data.n - (np.cumsum(removed + 1) - removed - 1)
        for spent in _exponentials(random, replicates, len(removed)):
            # The cumulative hazard between failures is a unit exponential, shared among those at risk.
            for times in _times(distribution, np.cumsum(spent / at_risk, axis=1)):
                yield _progressive(times, removed, last)

    def unit_by_unit(observe: Observer) -> Iterator[Data]:
        at_entry = distribution.cumhazard(entry) if entry.any() else 0.0
        room = (
            np.where(horizon < np.inf, distribution.cumhazard(horizon) - at_entry, np.inf)
            if has_horizon(data)
            else None
        )
        for spent in _exponentials(random, replicates, len(entry)):
            if room is not None:  # the same quantiles of the exponential that ends there
                spent = -np.log1p(-np.expm1(-spent) * np.expm1(-room))
            for times in _times(distribution, at_entry + spent):
                yield _as_observed(*observe(np.clip(times, entry, horizon), random), entry, horizon, last)

    if removed is not None:
        return "Type-II censoring at the same failures", type_ii(removed)
    name, observe = _observer(lower, upper, entry)
    return name + " under the same truncation" * has_horizon(data), unit_by_unit(observe)
