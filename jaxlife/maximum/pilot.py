"""Search the many samples of a study or a bootstrap from only the starts that a pilot has shown to be needed.

The first few samples, the pilot, get the full multistart. If each has one regular maximum, the rest climb from a single
common start. Otherwise they climb from a few starts, chosen to reach every high peak of the pilot. A sample whose
outcome is of a kind that the pilot never saw gets all the starts after all.

The pilot sees only samples, never the parameters that they were drawn with.
"""

from typing import NamedTuple

import numpy as np

from jaxlife.core.status import BOUNDARY, NOT_CONVERGED, OK
from jaxlife.maximum.diagnosis.nonregular import on_edges, screened
from jaxlife.maximum.optimum import Optimum, best_of, is_regular, with_rival
from jaxlife.maximum.problems import Problems
from jaxlife.maximum.search import climb_all, from_starts, holds, judged, search_locally, within_reach
from jaxlife.maximum.starts.multistart import Choice, leading_candidates, many_starts
from jaxlife.numerics.arrays import TINY, HostArray, concatenate, put, take
from jaxlife.numerics.optimisers.newton import Peak

# The size of the whole pilot, and the number of its first samples, which are searched and diagnosed in full. If those
# show more than one peak, the rest of the pilot climbs from every start too, unless that would be slow.
PILOT, _FIRST = 128, 32
# It counts as slow if the first samples' climbs evaluated the formula this often, which takes about 0.1 s.
_AFFORDABLE = 4e6
_SAME_HEIGHT = 1e-3  # two climbs that end this near in log-likelihood are taken to have found one peak
_RIVAL_GAP = 5.0  # a peak this near the best in one sample may be the best in another
# Each peak of the pilot should be reached by this many chosen starts. With one, up to 3% of later samples missed
# their best peak. The whole pilot shows so many lower peaks that one start is enough for each of those.
_COVER = 2
_MOST_STARTS = 16
_TIE_BREAK = 1e-3  # the weight, in a start's score, of the peaks that are covered already
# A fast path must hold for this share of the samples to pay, since each path costs about this share of the next.
_WORTH_TRYING = 0.4


class Pilot(NamedTuple):
    """What the first samples of a batch showed about how to search the others."""

    start: HostArray | None  # one point that serves all samples, if each had one peak and it was regular
    choice: Choice  # which of its own starts each sample climbs from, if there is no common `start`
    irregular: frozenset[int]  # the statuses of the samples without a regular maximum, except "not_converged"
    skipped: int  # how many of the cheapest paths failed for most samples
    # Whether a sample had two separate maxima of one height, as by a symmetry. The chosen starts may reach only one.
    has_twins: bool = False
    has_ends: bool = False  # whether an estimate lay on a closed end of its range
    users_start: HostArray | None = None  # an unconstrained point from which every sample climbs as well
    is_local: bool = False  # whether the samples climb from that point alone

    @staticmethod
    def local(start: HostArray) -> "Pilot":
        """Return the instruction to climb from this start alone, which needs no samples to be searched first."""
        return Pilot(None, Choice(), frozenset(), 0, users_start=start, is_local=True)


def _peaks_to_find(peaks: Peak) -> tuple[HostArray, HostArray]:
    """Return a row for each distinct high peak of each sample: which starts reached it, and its gap to the best."""
    gap = peaks.value.max(axis=1, keepdims=True) - peaks.value
    counts = (gap < _SAME_HEIGHT) | (peaks.is_finished & (gap < _RIVAL_GAP))
    alike = (np.abs(gap[:, :, None] - gap[:, None, :]) < _SAME_HEIGHT) & counts[:, None, :]
    is_first = counts & (np.argmax(alike, axis=2) == np.arange(gap.shape[1]))
    return alike[is_first], gap[is_first]


def _chosen_starts(peaks: Peak, least: int) -> HostArray:
    """Return the numbers of `least` or more starts that together reach the pilot's peaks.

    This is a greedy set cover that favours quick climbs. The first start is always kept, since the diagnosis measures
    distances from it.
    """
    reached, gap = _peaks_to_find(peaks)
    cover = np.where((gap < _SAME_HEIGHT) | (len(peaks.value) < PILOT), _COVER, 1)
    chosen, wanted, weight = [0], np.minimum(reached.sum(axis=1), cover) - reached[:, 0], 1 / (1 + gap)
    slowness, merit = peaks.steps.mean(axis=0), weight @ reached
    while len(chosen) < min(_MOST_STARTS, reached.shape[1]) and (
        wanted.max(initial=0) > 0 or len(chosen) < least
    ):
        score = ((weight * wanted) @ reached + _TIE_BREAK * merit) / np.sqrt(slowness)
        score[chosen] = -1
        chosen.append(int(np.argmax(score)))
        wanted = np.maximum(wanted - reached[:, chosen[-1]], 0)
    return np.array(chosen)


def _common_start(problems: Problems, optimum: Optimum) -> HostArray | None:
    """Return the most central of the pilot's maxima if every sample reaches its own from there, or else None."""
    offsets = optimum.point - np.median(optimum.point, axis=0)
    start = optimum.point[np.argmin(np.sum((offsets / (offsets.std(axis=0) + TINY)) ** 2, axis=1))]
    reached = climb_all(problems, np.tile(start, (len(problems), 1, 1))).value[:, 0]
    return start if np.all(reached > optimum.value - _SAME_HEIGHT) else None


def run_pilot(problems: Problems) -> Pilot:
    """Search the samples of a pilot, and return what they show. Pass at most the first `PILOT` samples of a batch.

    It uses the cheapest path that holds for enough of them. The others are not repeated on a better path, since their
    errors can only make the chosen starts less apt.
    """
    skipped = 0
    for whole in problems.paths:
        path = whole.subset(slice(_FIRST))
        optimum, peaks = from_starts(path)
        if path.path_id is None or np.mean(holds(path, optimum, peaks)) >= _WORTH_TRYING:
            break
        skipped += 1
    if not np.isfinite(optimum.value).all():
        return Pilot(None, Choice(), frozenset(), skipped)
    is_plain = is_regular(path, best_of(peaks)) & (optimum.status == OK)
    has_rivals = len(_peaks_to_find(peaks)[0]) > len(path)
    # With more parameters, so few samples may show none of the remote basins.
    start = _common_start(path, optimum) if problems.is_simple and is_plain.all() and not has_rivals else None
    has_other_peaks = has_rivals or np.any(optimum.status == BOUNDARY) or optimum.at_end.any()
    if has_other_peaks and len(whole) > _FIRST and peaks.steps.sum() * path.cost < _AFFORDABLE:
        rest = whole.subset(slice(_FIRST, None))
        peaks = concatenate([peaks, climb_all(rest, many_starts(rest))])
    least_starts = _COVER if problems.is_simple else _COVER + 1
    choice = Choice(_chosen_starts(peaks, least_starts), leading_candidates(path))
    has_twins = bool(np.any(is_plain & (optimum.rival_value > optimum.value - _SAME_HEIGHT)))
    irregular = frozenset(optimum.status[~is_plain].tolist()) - {NOT_CONVERGED}
    if (
        problems.model.mixtures is not None
    ):  # it has so many peaks that only all the starts can show that none is sound
        irregular &= {OK}
    return Pilot(start, choice, irregular, skipped, has_twins, bool(optimum.at_end.any()))


def _search(problems: Problems, pilot: Pilot) -> tuple[Optimum, HostArray]:
    """Return each sample's optimum on the present path, and whether it can be trusted."""
    common = pilot.start
    starts = many_starts(problems, pilot.choice) if common is None else np.tile(common, (len(problems), 1, 1))
    if pilot.users_start is not None:
        starts = np.concatenate([starts, within_reach(problems, pilot.users_start)[:, None]], axis=1)
    peaks = climb_all(problems, starts, needs_lower_peaks=problems.objective.has_mass)
    optimum, surprising = screened(problems, starts, best_of(peaks))
    is_at_new_end = optimum.at_end.any(axis=1) & (not pilot.has_ends)
    screened_out = np.flatnonzero(~np.isin(optimum.status, [OK, *pilot.irregular]) | is_at_new_end)
    if len(surprising) and pilot.irregular:
        hard = problems.subset(surprising)
        put(optimum, surprising, judged(hard, take(peaks, surprising), pilot.choice))
        surprising = surprising[~np.isin(optimum.status[surprising], list(pilot.irregular))]
    optimum = with_rival(on_edges(problems, optimum), peaks)
    if len(surprising := np.union1d(surprising, screened_out)):
        put(optimum, surprising, from_starts(problems.subset(surprising), pilot.users_start)[0])
    return optimum, holds(problems, optimum, peaks)


def search(problems: Problems, pilot: Pilot) -> Optimum:
    """Return each sample's optimum, from the starts that the pilot chose and by the cheapest path that holds.

    A sample whose outcome is of a kind that the pilot never saw gets all the starts, as a single fit does.
    """
    if pilot.is_local and pilot.users_start is not None:
        return search_locally(problems, pilot.users_start)[0]
    return problems.escalate(lambda path, index: _search(path.subset(index), pilot), skipped=pilot.skipped)
