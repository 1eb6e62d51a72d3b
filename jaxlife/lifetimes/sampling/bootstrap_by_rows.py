"""Draw new data sets from a fitted distribution, censored in the way that the observed rows suggest.

Most data do not say which test gave them, so a parametric bootstrap must infer it. Censoring only at failure times is
taken for a Type-II or progressive test. Otherwise each unit keeps its entry and horizon, and gets a censoring time and
inspections like its own. "The bootstrap" in docs/mathematics.md lists the cases. Heavily grouped data go to
`bootstrap_by_counts`.
"""

from collections.abc import Callable, Iterator

import numpy as np

from jaxlife.lifetimes.data import Data, has_horizon, is_right_censored, times_of, unit_by_unit
from jaxlife.lifetimes.distribution import Distribution
from jaxlife.lifetimes.kaplan_meier import product_limit
from jaxlife.lifetimes.law.evaluate import evaluate_on_host
from jaxlife.lifetimes.law.law import Law
from jaxlife.lifetimes.sampling.bootstrap_by_counts import is_heavily_grouped, samples_by_counts
from jaxlife.lifetimes.sampling.bootstrap_by_scheme import rerun
from jaxlife.lifetimes.sampling.observation import Plan, as_observed, at_own_pace, plan_of
from jaxlife.numerics.arrays import HostArray, Index, Params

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
    if not np.isin(data.lower[censored], data.lower[exact]).all():
        return None
    failures = np.sort(
        unit_by_unit(data.lower[exact], data.count[exact], "The bootstrap of these failure times")
    )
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


def _observer(lower: HostArray, upper: HostArray, entry: HostArray, plan: Plan) -> Observer:
    """Return an observer that follows the plan, for single units with these rows.

    Where units are inspected at their own pace, one whose row shows none, such as a survivor, borrows that of a random
    unit whose row does.
    """
    if np.all(lower == upper):
        return lambda t, _: (t, t)
    if plan.is_inspected_once:
        look = np.where(upper < np.inf, upper, lower)
        return lambda t, _: (np.where(t > look, look, 0), np.where(t > look, np.inf, look))
    follow_up, donors = _follow_up(lower, upper, entry), np.flatnonzero(plan.shows_pace)

    def observe(t: HostArray, random: np.random.Generator) -> tuple[HostArray, HostArray]:
        ends = follow_up(random)
        if plan.grid is not None:
            return _in_cells(t, ends, plan.grid)
        like = np.where(plan.shows_pace, np.arange(len(t)), random.choice(donors, len(t)))
        return at_own_pace(t, lower[like], upper[like], ends, plan.detection_limit)

    return observe


def _sorted(data: Data, row: HostArray) -> HostArray:
    """Return these row numbers sorted by the rows' values, so that the order of the data cannot change a draw."""
    return row[np.lexsort((data.horizon[row], data.entry[row], data.upper[row], data.lower[row]))]


def rows_of_units(data: Data) -> HostArray:
    """Return the row number of each unit, in the order of `_sorted`."""
    return _sorted(data, unit_by_unit(np.arange(len(data)), data.count, "This bootstrap"))


def params_of_rows(params: Params, rows: Index | int) -> Params:
    """Return the parameters of these rows. Those that are one number for all rows stay as they are."""
    return {name: np.asarray(value)[rows] if np.ndim(value) else value for name, value in params.items()}


def _exponentials(random: np.random.Generator, replicates: int, size: int) -> Iterator[HostArray]:
    """Yield unit exponentials with a row for each replicate, a slab of replicates at a time."""
    step = max(1, _SLAB // size)
    for done in range(0, replicates, step):
        yield random.standard_exponential((min(step, replicates - done), size))


def _type_ii(
    distribution: Distribution, data: Data, removed: HostArray, replicates: int, random: np.random.Generator
) -> Iterator[Data]:
    """Yield samples from a test that withdraws `removed[i]` units at its i-th failure."""
    at_risk = data.n - (np.cumsum(removed + 1) - removed - 1)
    for spent in _exponentials(random, replicates, len(removed)):
        # The cumulative hazard between failures is a unit exponential, shared among those at risk.
        for times in _times(distribution, np.cumsum(spent / at_risk, axis=1)):
            yield _progressive(times, removed, data.lower.max())


def _samples_by_units(
    distribution: Distribution,
    data: Data,
    row: HostArray,
    plan: Plan,
    replicates: int,
    random: np.random.Generator,
) -> Iterator[Data]:
    """Yield samples with a row for each unit, which descends from the row of `data` that `row` gives."""
    entry, horizon = data.entry[row], data.horizon[row]
    observe = _observer(data.lower[row], data.upper[row], entry, plan)
    last = data.lower.max()  # a unit that never fails is followed this long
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
            yield as_observed(*observe(np.clip(times, entry, horizon), random), entry, horizon, last)


def mimicked(
    law: Law, params: Params, data: Data, replicates: int, seed: int
) -> tuple[str, Iterator[tuple[Data, HostArray]]]:
    """Return a description of the censoring, and an iterator over samples whose units are observed like the data's.

    Each sample comes with the row of `data` that each of its rows descends from. A parameter may have one value, or a
    value for each row.
    """
    random, is_grouped = np.random.default_rng(seed), is_heavily_grouped(data)
    row = _sorted(data, np.flatnonzero(data.count)) if is_grouped else rows_of_units(data)
    plan, own = plan_of(data.lower[row], data.upper[row]), params_of_rows(params, row)
    name = plan.name + " under the same truncation" * has_horizon(data)
    if is_grouped:
        drawn = samples_by_counts(law, own, times_of(data, row), plan, replicates, random)
        return name, ((sample, row[origin]) for sample, origin in drawn)
    samples = _samples_by_units(Distribution(law, own), data, row, plan, replicates, random)
    return name, ((sample, row) for sample in samples)


def resample(
    distribution: Distribution, data: Data, replicates: int, seed: int, ties_by_chance: bool = False
) -> tuple[str, Iterator[Data]]:
    """Return a description of the censoring, and an iterator over data sets that are censored like `data`.

    Data that know their scheme have it run again, unless their rows lead to the same test. In other data, censoring
    only at failure times is taken for Type-II censoring. `ties_by_chance` turns that rule off.
    """
    if data.scheme is not None and not data.scheme.is_shown_by(data):
        return rerun(distribution, data, replicates, seed)
    if not ties_by_chance and (removed := _removals(data)) is not None:
        samples = _type_ii(distribution, data, removed, replicates, np.random.default_rng(seed))
        return "Type-II censoring at the same failures", samples
    name, drawn = mimicked(distribution.law, distribution.params, data, replicates, seed)
    return name, (sample for sample, _ in drawn)
