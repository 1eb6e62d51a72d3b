"""Search for the best progressive plan with a given number of units and of failures.

A plan is written as the number at risk before each failure, which starts at n and falls. If there are few enough plans,
`exhaustive` tries them all by joining every first half to every second half. Otherwise `by_exchanges` runs a local
search.
"""

import math
from collections.abc import Callable

import numpy as np

from jaxlife.numerics.arrays import HostArray
from jaxlife.planning.ranks import Ranks

Cost = Callable[[HostArray], HostArray]  # maps information matrices, on the last two axes, to their costs

_MOST_WORK = 5e8  # the most plans times matrix entries to try in full, which takes up to about half a minute
_MOST_KEPT = 5e7  # the most numbers to hold in the tables of half plans
_PLANS_AT_ONCE = 1 << 17
_BETTER = 1e-10  # a plan must be better by this share, or it may win only by rounding
_STARTS = 5  # the number of plans from which the local search starts


def at_risk_of(removed: HostArray) -> HostArray:
    """Return the number at risk before each failure, from the number removed at each. Failures lie on the last axis."""
    return np.cumsum((removed + 1)[..., ::-1], axis=-1)[..., ::-1]


def removed_of(at_risk: HostArray) -> HostArray:
    """Return the number removed at each failure, from the number at risk before each."""
    return -np.diff(at_risk, append=0) - 1


def can_try_all(n: int, failures: int, dimension: int) -> bool:
    """Return whether `exhaustive` fits the limits on time and memory, for a family with `dimension` free parameters."""
    halves = math.comb(n - failures + (failures + 1) // 2, (failures + 1) // 2)
    return (
        math.comb(n - 1, failures - 1) * dimension**2 <= _MOST_WORK
        and halves * n * dimension**2 <= _MOST_KEPT
    )


def _heads(ranks: Ranks, n: int, failures: int, length: int) -> tuple[HostArray, HostArray, HostArray]:
    """Return all possible first `length` entries of a plan.

    With them come the chance of each rank for their last failure, and the information of their failures.
    """
    plans, chance = np.array([[n]]), ranks.step(ranks.start, n)[None]
    seen = chance
    for done in range(1, length):
        parent, at_risk = np.nonzero((np.arange(n) < plans[:, -1:]) & (np.arange(n) >= failures - done))
        plans, chance = np.column_stack([plans[parent], at_risk]), ranks.step(chance[parent], at_risk)
        seen = seen[parent] + chance
    return plans, chance, np.tensordot(seen, ranks.information, 1)


def _tails(ranks: Ranks, most: int, length: int) -> tuple[HostArray, HostArray]:
    """Return all possible last `length` entries of a plan that start with at most `most` at risk.

    They are sorted by their first entry. With them comes their information given each rank of the failure before them,
    with the ranks on the last axis.
    """
    own = np.moveaxis(ranks.information, 0, -1)
    plans, gain = np.zeros((1, 1), int), 0 * own[None]
    for done in range(length):
        options = [(at_risk, plans[:, 0] < at_risk) for at_risk in range(done + 1, most - length + done + 2)]
        gain = np.concatenate([ranks.step_back(own + gain[rest], at_risk) for at_risk, rest in options])
        plans = np.concatenate([np.insert(plans[rest], 0, at_risk, axis=1) for at_risk, rest in options])
    return plans[:, :-1], gain


def exhaustive(ranks: Ranks, n: int, failures: int, cost: Cost) -> HostArray:
    """Try every plan, and return the numbers at risk of the one with the least cost.

    The information is linear in the chances of the ranks at the middle of a plan, so one matrix product joins many
    first halves to all the second halves that can follow them.
    """
    length, best = (failures + 1) // 2, n - np.arange(failures)  # a tie goes to the plain Type-II test
    least = cost(ranks.expected(best[None])[0]).item()
    (heads, chance, early), (tails, late) = (
        _heads(ranks, n, failures, length),
        _tails(ranks, n - length, failures - length),
    )
    for last in np.unique(heads[:, -1]) if failures > 1 else ():
        own, count = np.flatnonzero(heads[:, -1] == last), np.searchsorted(tails[:, 0], last)
        for part in np.array_split(own, min(len(own), math.ceil(len(own) * count / _PLANS_AT_ONCE))):
            costs = cost(early[part, None] + np.tensordot(chance[part], late[:count], (1, -1)))
            head, tail = np.unravel_index(np.argmin(costs), costs.shape)
            if costs[head, tail] < least * (1 - _BETTER):
                least, best = costs[head, tail], np.append(heads[part[head]], tails[tail])
    return best


def _neighbours(removed: HostArray) -> HostArray:
    """Return the plans in which 1, 2, 4, ... or all of the units that leave at one failure leave at another instead."""
    unit = np.eye(len(removed), dtype=int)
    moves = [
        count * (unit - unit[source])
        for source in np.flatnonzero(removed)
        for count in np.union1d(2 ** np.arange(int(removed[source]).bit_length()), removed[source])
    ]
    return removed + np.concatenate(moves)


def by_exchanges(ranks: Ranks, n: int, failures: int, cost: Cost) -> HostArray:
    """Return the numbers at risk of the best plan that a local search finds.

    It starts from the best few plans that withdraw all the spare units at one failure, and moves units between failures
    for as long as that lowers the cost.
    """

    def costs_of(plans: HostArray) -> HostArray:
        return cost(ranks.expected(at_risk_of(plans))[0])

    one_step, found = (n - failures) * np.eye(failures, dtype=int)[::-1], []
    costs = costs_of(one_step)
    for start in np.argsort(costs, kind="stable")[:_STARTS]:
        removed, least = one_step[start], costs[start]
        while (others := costs_of(plans := _neighbours(removed))).min() < least * (1 - _BETTER):
            removed, least = plans[np.argmin(others)], others.min()
        found.append((least, removed))
    return at_risk_of(min(found, key=lambda each: each[0])[1])
