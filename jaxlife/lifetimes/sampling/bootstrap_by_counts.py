"""Draw bootstrap samples of heavily grouped data, at a cost that follows their rows and not their units.

Field data may have a few rows with millions of survivors. The samples have the same distribution as those that
`bootstrap_by_rows` draws unit by unit. But here a row's units are shared out by binomial draws: first among the times
at which they would be censored, and then into failures and survivors. Only failures that need a time of their own are
drawn singly.
"""

from collections.abc import Callable, Iterator

import numpy as np

from jaxlife.lifetimes.data import Data, check_units
from jaxlife.lifetimes.kaplan_meier import product_limit
from jaxlife.lifetimes.law.evaluate import evaluate_on_host
from jaxlife.lifetimes.law.law import Law
from jaxlife.lifetimes.sampling.observation import Plan, as_observed, at_own_pace
from jaxlife.numerics.arrays import HostArray, Params

# Data are drawn by their counts if they have more units than this, and on average this many in a row.
_FEWEST_UNITS, _UNITS_PER_ROW = 10_000, 10

# Maps groups of units, and for each a numbered boundary between cells, to the cumulative hazard at that boundary.
_Cumhazard = Callable[[HostArray, HostArray], HostArray]


def is_heavily_grouped(data: Data) -> bool:
    """Return whether the data have so many more units than rows that they are drawn by their counts."""
    return data.n > max(_FEWEST_UNITS, _UNITS_PER_ROW * int(np.count_nonzero(data.count)))


def _chance_by(start: HostArray, middle: HostArray, end: HostArray) -> HostArray:
    """Return the chance of an event by `middle`, given one between `start` and `end`. All are cumulative hazards."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.nan_to_num(np.expm1(start - middle) / np.expm1(start - end), nan=1.0).clip(0, 1)


def _shared_out(
    random: np.random.Generator, count: HostArray, first: HostArray, stop: HostArray, cumhazard: _Cumhazard
) -> tuple[HostArray, HostArray, HostArray]:
    """Share the `count[i]` units of each group i among its cells `first[i]:stop[i]`, by a multinomial draw.

    Return the group, the cell and the count of each part that is not empty. Each range of cells is halved in turn and
    empty halves are dropped, so the work is bounded both by the units and by the cells.
    """
    group = np.flatnonzero(count)
    count, first, stop = count[group], first[group], stop[group]
    while np.any(stop - first > 1):
        middle = (first + stop + 1) // 2
        early = random.binomial(count, _chance_by(*(cumhazard(group, at) for at in (first, middle, stop))))
        halves = np.concatenate([[group, early, first, middle], [group, count - early, middle, stop]], axis=1)
        group, count, first, stop = halves[:, halves[1] > 0]
    return group, first, count


def _follow_up(
    data: Data, count: HostArray, plan: Plan
) -> Callable[[np.random.Generator], tuple[HostArray, ...]]:
    """Return a function that draws the times at which the units would be censored, as (row, time, count) arrays.

    As for single units, survivors keep their time, and failed units draw a later one from the Kaplan-Meier estimate of
    the censoring.
    """
    rows, censored = np.arange(len(data)), data.upper == np.inf
    if plan.is_inspected_once:
        return lambda _: (rows, np.where(censored, data.lower, data.upper), count)
    seen = np.where(censored, data.lower, np.nextafter(data.upper, 0))
    times, at_risk, leaving, _ = product_limit(seen, censored, data.count, np.minimum(data.entry, seen))
    hazard = -np.log1p(-np.minimum(leaving / at_risk, np.nextafter(1, 0)))
    cumhazard, times = np.concatenate([[0.0], np.cumsum(hazard), [np.inf]]), np.append(times, np.inf)
    first = np.searchsorted(times, seen, "right") - censored
    stop = np.where(censored, first + 1, len(times))

    def draw(random: np.random.Generator) -> tuple[HostArray, ...]:
        row, cell, own = _shared_out(random, count, first, stop, lambda _, at: cumhazard[at])
        return row, times[cell], own

    return draw


def samples_by_counts(
    law: Law, params: Params, data: Data, plan: Plan, replicates: int, random: np.random.Generator
) -> Iterator[tuple[Data, HostArray]]:
    """Return an iterator over new data sets, each with the row of `data` that each of its rows descends from.

    Every count in `data` must be positive. A parameter may have one value, or a value for each row. Raise a `DataError`
    at once if too many failures would need times of their own.
    """
    if not plan.is_inspected_once and plan.grid is None:
        check_units(data.count[data.upper < np.inf], "The bootstrap of these failure times")
    follow_up, last = _follow_up(data, data.count.astype(np.int64), plan), data.lower.max()

    def evaluated(function: str, values: HostArray, row: HostArray) -> HostArray:
        own = {name: np.asarray(x)[row] if np.ndim(x) else x for name, x in params.items()}
        return evaluate_on_host(law, function, values, own) if len(row) else values

    def cumhazard(times: HostArray, row: HostArray) -> HostArray:
        return -evaluated("logsf", times, row)

    rows = np.arange(len(data))
    at_entry = np.where(data.entry > 0, cumhazard(data.entry, rows), 0.0)
    at_horizon = np.where(data.horizon < np.inf, cumhazard(data.horizon, rows), np.inf)
    at_last = np.where(
        data.horizon < np.inf, at_horizon, cumhazard(np.full(len(data), np.finfo(float).max), rows)
    )

    def in_cells(grid: HostArray, row: HostArray, end: HostArray, count: HostArray) -> tuple[HostArray, ...]:
        """Return the row, the two ends and the count of the failures in each interval between inspections."""
        edges = np.concatenate([[0.0], grid, [np.inf]])
        entry, end = data.entry[row], np.minimum(end, data.horizon[row])

        def at_edge(group: HostArray, at: HostArray) -> HostArray:
            return cumhazard(np.clip(edges[at], entry[group], end[group]), row[group])

        first, stop = np.searchsorted(edges, entry, "right") - 1, np.searchsorted(edges, end, "left")
        group, cell, count = _shared_out(random, count, first, stop, at_edge)
        return row[group], edges[cell], edges[cell + 1], count

    def singly(row: HostArray, end: HostArray, at_end: HostArray, count: HostArray) -> tuple[HostArray, ...]:
        """Return the row, the two ends and a count of 1 for each failure, which has a time of its own."""
        row, end, at_end = (np.repeat(each, count) for each in (row, end, at_end))
        spent = -np.log1p(random.random(len(row)) * np.expm1(at_entry[row] - at_end))
        times = evaluated("time_at", np.log(at_entry[row] + spent), row)
        times = np.clip(times, data.entry[row], np.minimum(end, data.horizon[row]))
        donors = np.flatnonzero(plan.shows_pace)
        borrowed = random.choice(donors, len(row), p=data.count[donors] / data.count[donors].sum())
        like = np.where(plan.shows_pace[row], row, borrowed)
        lower, upper = at_own_pace(times, data.lower[like], data.upper[like], end, plan.detection_limit)
        return row, lower, upper, np.ones(len(row), int)

    def sample() -> tuple[Data, HostArray]:
        row, end, count = follow_up(random)
        at_end = np.where(end < data.horizon[row], cumhazard(end, row), at_last[row])
        failed = random.binomial(count, _chance_by(at_entry[row], at_end, at_horizon[row]))
        failures: tuple[HostArray, ...]
        if plan.is_inspected_once:
            failures = row, np.zeros(len(row)), end, failed
        else:
            failures = (
                singly(row, end, at_end, failed)
                if plan.grid is None
                else in_cells(plan.grid, row, end, failed)
            )
        survivors = row, end, np.full(len(row), np.inf), count - failed
        table = np.concatenate([failures, survivors], axis=1)
        origin, lower, upper, count = table[:, table[-1] > 0]
        row = origin.astype(int)
        return as_observed(lower, upper, data.entry[row], data.horizon[row], last, count), row

    return (sample() for _ in range(replicates))
