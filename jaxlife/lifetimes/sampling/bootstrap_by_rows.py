"""Draw new data sets from a fitted distribution, censored in the way that the observed rows suggest.

Most data do not say which test gave them, so a parametric bootstrap must infer it. Censoring only at failure times is
taken for a Type-II or progressive test. Otherwise each unit keeps its entry and horizon, and gets a censoring time and
inspections like its own. "The bootstrap" in docs/mathematics.md lists the cases.
"""

from collections.abc import Callable, Iterator

import numpy as np

from jaxlife.lifetimes.data import Data, has_horizon, is_right_censored
from jaxlife.lifetimes.distribution import Distribution
from jaxlife.lifetimes.kaplan_meier import product_limit
from jaxlife.lifetimes.law.evaluate import evaluate_on_host
from jaxlife.lifetimes.sampling.bootstrap_by_scheme import rerun
from jaxlife.numerics.arrays import HostArray

# Maps the units' new lifetimes to what is observed of each: its `lower` and `upper`, as in `Data`.
Observer = Callable[[HostArray, np.random.Generator], tuple[HostArray, HostArray]]
FollowUp = Callable[[np.random.Generator], HostArray]  # draws the time at which each unit is censored
_SLAB = 1 << 20  # the number of lifetimes that are drawn at once, which take 8 MB


def _times(distribution: Distribution, cumhazard: HostArray) -> HostArray:
    return evaluate_on_host(distribution.law, "time_at", np.log(cumhazard), distribution.params)


def _removals(data: Data) -> HostArray | None:
    """Return the number withdrawn at each failure if all the censoring happened at failures, and otherwise None."""
    exact, censored = (data.lower == data.upper) & (data.count > 0), (data.upper == np.inf) & (data.count > 0)
    if not is_right_censored(data) or data.entry.any() or not censored.any():
        return None
    failures = np.sort(np.repeat(data.lower[exact], data.count[exact].astype(int)))
    if not np.isin(data.lower[censored], failures).all():
        return None
    at_failure = np.searchsorted(failures, data.lower[censored], "right") - 1
    return np.bincount(at_failure, data.count[censored], len(failures))


def _progressive(times: HostArray, removed: HostArray, last: float) -> Data:
    """Return the data of a progressive test with these failure times, which are inf for units that never fail.

    The units that such a test would wait for are censored at `last`, or at its last failure if that is later.
    """
    if (fails := times < np.inf).all():
        return Data.progressive(times, removed)
    end, left = max(last, times[fails].max(initial=0.0)), np.sum(removed[~fails] + 1)
    count = np.concatenate([np.ones(fails.sum()), removed[fails], [left]])
    return Data.right_censored(
        [*times[fails], *times[fails], end], np.arange(len(count)) < fails.sum(), count=count
    )


def _follow_up(lower: HostArray, upper: HostArray, entry: HostArray) -> FollowUp:
    """Return a function that draws each unit's censoring time, by the conditional bootstrap of Davison and Hinkley.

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
    """Return the cell of the `grid` that holds each lifetime, or right-censor the unit if it outlasts its `ends`."""
    edges = np.concatenate([[0.0], grid, [np.inf]])
    cell = np.searchsorted(edges, np.minimum(times, ends), "left").clip(1, len(edges) - 1)
    return np.where(times > ends, ends, edges[cell - 1]), np.where(times > ends, np.inf, edges[cell])


def _one_inspection(look: HostArray) -> Observer:
    """Return an observer that inspects each unit once, at its own time in `look`."""
    return lambda t, _: (np.where(t > look, look, 0), np.where(t > look, np.inf, look))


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


def _at_same_pace(t: HostArray, lower: HostArray, upper: HostArray) -> tuple[HostArray, HostArray]:
    """Return the interval that holds t, if inspections go on at the pace of (lower, upper]. Exact times stay exact."""
    width = upper - lower
    start = lower + np.floor((t - lower) / np.where(width > 0, width, 1)) * width
    return np.where(width > 0, np.maximum(start, 0), t), np.where(width > 0, start + width, t)


def _own_inspections(lower: HostArray, upper: HostArray, left: HostArray, follow_up: FollowUp) -> Observer:
    """Return an observer that inspects each unit at the pace of its own observed interval.

    A unit whose row shows no pace, such as a survivor, borrows that of a random unit whose row does. `left` marks the
    left-censored units.
    """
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
    """Return a description of the inspection plan that the units' rows suggest, and an observer that follows it."""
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
    """Return the row number of each unit, sorted by the rows' values so that their order cannot change a draw."""
    row = np.repeat(np.arange(len(data)), data.count.astype(int))
    return row[np.lexsort((data.horizon[row], data.entry[row], data.upper[row], data.lower[row]))]


def _as_observed(
    lower: HostArray, upper: HostArray, entry: HostArray, horizon: HostArray, last: float
) -> Data:
    """Return the units as a `Data`. One that never fails is censored at `last`, and no interval starts before entry."""
    lower, upper = np.where(lower < np.inf, lower, last), np.where(lower < np.inf, upper, np.inf)
    starts_at_entry = (lower < entry) & (upper < np.inf)
    return Data(np.where(starts_at_entry, 0, np.maximum(lower, entry)), upper, entry=entry, horizon=horizon)


def _exponentials(random: np.random.Generator, replicates: int, size: int) -> Iterator[HostArray]:
    """Yield unit exponentials with a row for each replicate, a slab of replicates at a time."""
    step = max(1, _SLAB // size)
    for done in range(0, replicates, step):
        yield random.standard_exponential((min(step, replicates - done), size))


def resample(
    distribution: Distribution, data: Data, replicates: int, seed: int, ties_by_chance: bool = False
) -> tuple[str, Iterator[Data]]:
    """Return a description of the censoring, and an iterator over data sets that are censored like `data`.

    Data that know their scheme have it run again, unless their rows lead to the same test. In other data, censoring
    only at failure times is taken for Type-II censoring. `ties_by_chance` turns that rule off. The mimicked samples
    then have a row for each unit, in the order of `rows_of_units`, and a parameter of the distribution may have a value
    for each unit.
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
            # Map to the same quantiles of an exponential that is truncated at the horizon.
            if room is not None:
                spent = -np.log1p(-np.expm1(-spent) * np.expm1(-room))
            for times in _times(distribution, at_entry + spent):
                yield _as_observed(*observe(np.clip(times, entry, horizon), random), entry, horizon, last)

    if removed is not None:
        return "Type-II censoring at the same failures", type_ii(removed)
    name, observe = _observer(lower, upper, entry)
    return name + " under the same truncation" * has_horizon(data), unit_by_unit(observe)
