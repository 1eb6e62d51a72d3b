"""Lay ever finer grids, until each sample's answers meet the tolerance.

The samples of a batch go up the ladder of grids together, and each leaves at the first rung that is good enough for it.
`Grids` serves a study, and holds only a few grids at a time. `KeptGrids` serves a single posterior, whose user may ask
about other targets later.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxlife.bayes.losses.answers import Answers
from jaxlife.bayes.losses.basic import Losses
from jaxlife.bayes.quadrature import grid as quadrature
from jaxlife.bayes.quadrature.grid import Grid, GridFrame
from jaxlife.bayes.reliability.missed_mass import Survey
from jaxlife.bayes.reliability.modes import share_of
from jaxlife.core.targets import Targets
from jaxlife.numerics.arrays import HostArray, put, take
from jaxlife.numerics.integration.tensor_grid import GridRule
from jaxlife.numerics.runtime import devices

_NODES_AT_ONCE = 1 << 16  # the nodes that are summarised together: few enough to stay in a CPU's cache
_BYTES_PER_NODE = 512  # a node's memory on the host, which summarises the grids of an accelerator too
# A study uses no grid with this many nodes, since the finest would take seconds for each replicate.
_MOST_NODES = 200_000
# A posterior that needs this rung is too irregular for one grid to judge its own error.
_HARD_RUNG = 3
# The coarsest rung that may answer for a single posterior, or for one with a kink. Coarser grids give the means of a
# smooth posterior, but neither its intervals to three digits nor a kink's effect.
FINE_RUNG = 2


class Finished(NamedTuple):
    """The final grid and answers of some samples, which need no finer grid or for which there is none."""

    samples: HostArray  # their positions in the batch
    rung: int
    grid: Grid
    values: HostArray  # (targets, samples, nodes)
    answers: Answers


def _in_pieces(samples: HostArray, rule: GridRule) -> list[HostArray]:
    """Split the samples into groups whose grids of this rule can be held and summarised together."""
    device = devices.current()
    lanes = device.lanes_holding(_NODES_AT_ONCE * _BYTES_PER_NODE) if device.is_accelerator else 1
    step = max(1, lanes * _NODES_AT_ONCE // rule.nodes)
    return [samples[start : start + step] for start in range(0, len(samples), step)]


class Grids:
    """The grids of a batch, which can be refined only once.

    Each grid is laid by the moments of the one before, and is then discarded. `frame` is updated in place.
    """

    def __init__(self, survey: Survey, frame: GridFrame, tolerance: float) -> None:
        self.survey, self.frame, self.tolerance = survey, frame, tolerance
        ladder = quadrature.ladder(survey.problems.dimension, tolerance)
        self.rules = [rule for rule in ladder if rule.nodes < _MOST_NODES]
        self.coarsest_answer = 0  # the first rung whose answers may be accepted
        # From this rung on, an answer must also agree with that of the grid before.
        self.compared_from = _HARD_RUNG if frame.fold is None else 0

    @property
    def _first_rung(self) -> int:
        """Where refinement begins. Each grid is laid by the moments of the one before, so none can be left out."""
        return 0

    def answer_from(self, rung: int) -> None:
        """Let all later answers come from this rung or a finer one."""
        self.coarsest_answer = self.compared_from = rung

    def grid(self, rung: int, samples: HostArray) -> Grid:
        """Return the grid of this rung for the samples at these positions."""
        return quadrature.lay_grid(
            self.survey.problems.subset(samples), self.rules[rung], take(self.frame, samples)
        )

    def _move_on(self, samples: HostArray, grid: Grid) -> None:
        put(self.frame, samples, quadrature.next_frame(grid, take(self.frame, samples)))

    def misses_second_mode(self, samples: HostArray, grid: Grid) -> HostArray:
        """Return whether each of these samples has a second mode that matters, with no node of the grid on it."""
        mode, second = take((self.survey.mode, self.survey.second), samples)
        misses = share_of(second, mode) > self.survey.limits.second_mode
        if len(twin := np.flatnonzero(misses)):
            misses[twin] = ~take(grid, twin).sees(take(second, twin))
        return misses

    def refine(self, targets: Targets, losses: Losses) -> Iterator[Finished]:
        """Yield the samples in groups, each with the first grid on which all its answers meet the tolerance."""
        todo = np.arange(len(self.survey.problems))
        before = np.full((len(todo), len(targets), len(losses)), np.nan)
        for rung in range(self._first_rung, len(self.rules)):
            rule, pieces, todo = self.rules[rung], _in_pieces(todo, self.rules[rung]), todo[:0]
            for samples in pieces:
                grid = self.grid(rung, samples)
                values = grid.values(self.survey.posterior, targets)
                found = quadrature.answers(rule, grid, values, losses, self.tolerance)
                if rung >= self.compared_from:
                    found = quadrature.compared_with_coarser(
                        rule, grid, found, before[samples], self.tolerance
                    )
                found.doubt[self.misses_second_mode(samples, grid)] = np.inf
                before[samples] = found.estimate

                is_doubtful = np.any((found.doubt > 1) & np.isfinite(found.estimate), axis=(1, 2))
                goes_on = (is_doubtful | (rung < self.coarsest_answer)) & (rule != self.rules[-1])
                if goes_on.any():
                    self._move_on(samples[goes_on], take(grid, goes_on))
                    todo = np.append(todo, samples[goes_on])
                if not goes_on.all():
                    done = ~goes_on if goes_on.any() else slice(None)  # a slice avoids a copy
                    yield Finished(samples[done], rung, take(grid, done), values[:, done], take(found, done))


class KeptGrids(Grids):
    """The grids of a single posterior, which are kept for any later target."""

    def __init__(self, survey: Survey, frame: GridFrame, tolerance: float) -> None:
        super().__init__(survey, frame, tolerance)
        self.rules = quadrature.ladder(survey.problems.dimension)
        self._kept: list[tuple[Grid, GridFrame]] = []
        self.answer_from(FINE_RUNG)

    def grid(self, rung: int, samples: HostArray | None = None) -> Grid:
        while len(self._kept) <= rung:
            frame = quadrature.next_frame(*self._kept[-1]) if self._kept else self.frame
            self._kept.append(
                (quadrature.lay_grid(self.survey.problems, self.rules[len(self._kept)], frame), frame)
            )
        return self._kept[rung][0]

    @property
    def _first_rung(self) -> int:
        return max(self.coarsest_answer - 1, 0)

    def _move_on(self, samples: HostArray, grid: Grid) -> None:
        """Do nothing, since `grid` computes each frame from the kept grid before it."""
