"""Run chains for a batch of samples. A single posterior is a batch of one with several chains.

Chains advance in short segments, so one program serves every length of run, and a long run can show its
progress and be interrupted.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from jaxlife.core.status import check_count, check_memory
from jaxlife.maximum.objectives import Objective, start_point
from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import HostArray, concatenate, take
from jaxlife.numerics.runtime import devices
from jaxlife.numerics.runtime.batching import LaneLayout, bulk_layout
from jaxlife.numerics.small_linalg import square_root

_LEAST_DRAWS = 4  # split R-hat needs two in each half
_BYTES_PER_DRAW = 16  # at the least: one parameter, and its log-density
_START_SDS = 1.5  # chains start within this distance of the mode, in each whitened coordinate
_CHAINS_AT_ONCE = 4  # the most chains of a single posterior that one call advances
# The most samples, and the most draws in all, that a CPU holds at once. They are few enough to share a study among the
# cores, and to bound its memory.
_CPU_SAMPLES, _CPU_DRAWS = 128, 1 << 22
# The memory for one coordinate of one draw, with its targets, their sorted copies and its Fourier transform.
_BYTES_PER_DRAW = 64


# From a state and the number of sweeps done, it runs one segment and returns the new state and the segment's path.
Advance = Callable[[Any, int], tuple[Any, Any]]


class Chains(NamedTuple):
    """The kept draws of a batch. They are NumPy arrays, unless they stay on an accelerator."""

    points: Any  # (samples, chains, draws, dimension), unconstrained
    flags: Any  # (samples, chains, draws, k): divergences of NUTS, or each coordinate's acceptance

    @property
    def pooled(self) -> Any:
        """The points with all the chains of a sample on one axis."""
        return self.points.reshape(len(self.points), -1, self.points.shape[-1])


class ChainStarts(NamedTuple):
    """What a sampler needs to begin. Each array has one row for each chain of each sample."""

    sample: HostArray  # the position in the batch of the chain's sample
    start: HostArray  # in unconstrained coordinates
    height: HostArray  # the log-density there
    mode: HostArray
    root: HostArray  # a square root of the covariance at the mode
    key: HostArray  # a raw random key

    @staticmethod
    def of(problems: Problems, optimum: Optimum, starts: HostArray, seeds: HostArray) -> "ChainStarts":
        """Lay out the chains, from each sample's mode and from `starts` of shape (samples, chains, dimension)."""
        samples, chains, dimension = starts.shape
        owner, starts = np.repeat(np.arange(samples), chains), starts.reshape(-1, dimension)
        height = problems.climb(owner, starts, 1).value
        if not np.isfinite(height).all():  # a start that the density rules out retreats to the mode
            starts = np.where(np.isfinite(height)[:, None], starts, optimum.point[owner])
            height = problems.climb(owner, starts, 1).value
        root = square_root(optimum.covariance)[owner]
        return ChainStarts(owner, starts, height, optimum.point[owner], root, _chain_keys(seeds, chains))


@dataclass(frozen=True)
class ChainSettings(ABC):
    """The options that all samplers share, and what `run_chains` needs of each sampler.

    `draws` counts each chain's sweeps after the warm-up and before thinning. `start` is the user's, if any.
    """

    chains: int = 4
    warmup: int = 1000
    draws: int = 2000
    thin: int = 1
    start: Any = None

    segment: ClassVar[int]  # the sweeps that one call of the kernel makes
    # Whether the flags of its draws mark divergences. Otherwise they mark each coordinate's accepted moves.
    can_diverge: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name, least in {"draws": 1, "thin": 1, "chains": 1, "warmup": 0}.items():
            object.__setattr__(self, name, check_count(name, getattr(self, name), least))
        check_memory(
            self.chains * (self.draws // self.thin) * _BYTES_PER_DRAW, f"Chains of {self.draws:,} draws"
        )
        if self.draws // self.thin < _LEAST_DRAWS:
            raise ValueError(
                f"draws={self.draws} with thin={self.thin} keeps fewer than {_LEAST_DRAWS} draws of each chain."
            )

    @abstractmethod
    def begin(self, problems: Problems, lanes: ChainStarts) -> tuple[Any, Advance]:
        """Return the first state of all the chains, and the function that advances them by one segment."""


def _chain_keys(seeds: HostArray, chains: int) -> HostArray:
    """Return a raw Threefry key for each chain. It depends only on its sample's seed and the chain's own number."""
    return np.array(
        [np.random.SeedSequence(seed).generate_state(2 * chains) for seed in seeds.tolist()]
    ).reshape(-1, 2)


def scattered_starts(mode: HostArray, covariance: HostArray, seeds: HostArray, chains: int) -> HostArray:
    """Return random starts around each mode, in the shape (samples, chains, dimension).

    The chains begin apart so that R-hat can show whether they have come together.
    """
    z = np.array(
        [
            np.random.default_rng([*seed, 1]).uniform(-_START_SDS, _START_SDS, (chains, mode.shape[1]))
            for seed in seeds.tolist()
        ]
    )
    return mode[:, None] + z @ square_root(covariance).swapaxes(1, 2)


def given_starts(posterior: Objective, start: Any, chains: int) -> HostArray:
    """Return the user's starts in unconstrained coordinates, in the shape (chains, dimension).

    `start` is a list of dicts, or one dict whose values are numbers or have a number for each chain.
    """
    if isinstance(start, Mapping):
        size = max((np.size(value) for value in start.values()), default=1)
        start = [{name: np.resize(value, size)[i] for name, value in start.items()} for i in range(size)]
    if len(start) not in (1, chains):
        raise ValueError(f"There are {len(start)} starts for {chains} chains: give one, or one for each.")
    return np.array([start_point(posterior, start[i % len(start)]) for i in range(chains)])


def samples_held(settings: ChainSettings, dimension: int) -> int:
    """Return the number of samples whose draws may be in memory at once."""
    device, kept = devices.current(), settings.chains * settings.draws // settings.thin
    if device.is_accelerator:
        return device.lanes_holding(kept * dimension * _BYTES_PER_DRAW)
    return min(_CPU_SAMPLES, max(1, _CPU_DRAWS // kept))


def chain_layout(problems: Problems, settings: ChainSettings) -> LaneLayout:
    """Return how many chains one call of a kernel advances, and whether their draws stay on the device."""
    if problems.is_single:
        return LaneLayout(min(settings.chains, _CHAINS_AT_ONCE))
    layout = bulk_layout(problems.cost)
    if not devices.current().is_accelerator:
        return layout
    most = samples_held(settings, problems.dimension) * settings.chains
    return layout._replace(width=min(layout.width, most), stays_on_device=True)


def run_chains(
    problems: Problems,
    settings: ChainSettings,
    optimum: Optimum,
    starts: HostArray,
    seeds: HostArray,
    report: Callable[[int], Any] | None = None,
) -> Chains:
    """Run the warm-up and the draws of every chain of a batch, and return the draws that thinning keeps.

    `problems` holds a `LogPosterior` with the Jacobian, and `optimum` has its modes. `starts` has the shape (samples,
    chains, dimension), and `seeds` has a row of integers for each sample. After each segment, `report` is called with
    the number of sweeps in it.
    """
    state, advance = settings.begin(problems, ChainStarts.of(problems, optimum, starts, seeds))
    total, segment = settings.warmup + settings.draws, settings.segment
    wanted = np.arange(settings.warmup + settings.thin - 1, total, settings.thin)
    pieces = []
    for done in range(0, total, segment):
        state, path = advance(state, done)
        first, last = np.searchsorted(wanted, [done, done + segment])
        if first < last:
            kept = slice(wanted[first] - done, wanted[last - 1] - done + 1, settings.thin)
            pieces.append(take(path, (slice(None), kept)))
        if report is not None:
            report(min(segment, total - done))
    return Chains(*(part.reshape(*starts.shape[:2], len(wanted), -1) for part in concatenate(pieces, axis=1)))
