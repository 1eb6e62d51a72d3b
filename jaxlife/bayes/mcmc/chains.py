"""Run chains for a batch of samples. A single posterior is a batch of one with several chains.

Chains advance in short segments, so one program serves every length of run, and a long run can show its
progress and be interrupted.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import lax

from jaxlife.bayes.mcmc import metropolis, nuts
from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.core.status import check_count
from jaxlife.maximum.objectives import Objective, start_point
from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import Array, HostArray, concatenate, take, typed_key
from jaxlife.numerics.jaxpr.partial_update import Incremental, StoredValues
from jaxlife.numerics.runtime import devices
from jaxlife.numerics.runtime.batching import LaneLayout, Static, bulk_plan, run_lanes
from jaxlife.numerics.small_linalg import square_root

_SEGMENT = {"mh": 250, "nuts": 100}
_DEFAULT_DRAWS = {"mh": 10_000, "nuts": 2000}
_LEAST_DRAWS = 4  # split R-hat needs two in each half
_START_SDS = 1.5  # chains start within this distance of the mode, in each whitened coordinate
_PROPOSAL_SDS = 2.4  # conditional ones: the best random walk on a normal curve
_CHAINS_AT_ONCE = 4  # of a single posterior
_CPU_SAMPLES, _CPU_DRAWS = 128, 1 << 22  # few enough to share a study out, and to bound its memory
_BYTES_PER_DRAW = 64  # of one coordinate: the draw, its targets, their sorted copies and its spectrum


@dataclass(frozen=True)
class SamplerSettings:
    method: str
    chains: int
    warmup: int
    draws: int
    thin: int
    target_accept: float
    proposal_scale: Mapping[str, float] | None

    @staticmethod
    def of(
        method: str,
        chains: int = 4,
        warmup: int = 1000,
        draws: int | None = None,
        thin: int = 1,
        target_accept: float = 0.85,
        proposal_scale: Mapping[str, float] | None = None,
    ) -> "SamplerSettings":
        draws = check_count("draws", _DEFAULT_DRAWS[method] if draws is None else draws)
        thin = check_count("thin", thin)
        if draws // thin < _LEAST_DRAWS:
            raise ValueError(
                f"draws={draws} with thin={thin} keeps fewer than {_LEAST_DRAWS} draws of each chain."
            )
        if not 0 < target_accept < 1:
            raise ValueError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
        counts = check_count("chains", chains), check_count("warmup", warmup, 0)
        return SamplerSettings(method, *counts, draws, thin, float(target_accept), proposal_scale)

    def scales(self, posterior: Objective) -> HostArray:
        """In its coordinates. The user measures a real parameter's in that parameter's own units."""
        given, parameters = self.proposal_scale, posterior.model.parameters
        if (
            not isinstance(given, Mapping)
            or set(given) != set(parameters)
            or not all(0 < v < np.inf for v in given.values())
        ):
            raise ValueError(
                f"proposal_scale must be a dict with a positive number for each of {', '.join(parameters)}."
            )
        units = [1.0 if side.unit is None else side.unit for side in posterior.box.sides]
        return np.array([given[name] for name in parameters], float) / units


class Chains(NamedTuple):
    """NumPy arrays, unless they stay on an accelerator."""

    points: Any  # (samples, chains, draws, dimension), unconstrained
    flags: Any  # (samples, chains, draws, k): divergences of NUTS, or each coordinate's acceptance

    @property
    def pooled(self) -> Any:
        """The points with all the chains of a sample on one axis."""
        return self.points.reshape(len(self.points), -1, self.points.shape[-1])


def _bits(dimension: Static[int], key: Array, done: Array) -> Array:
    return metropolis.draw_bits(jax.random.fold_in(typed_key(key), done), (_SEGMENT["mh"], dimension.value))


def _metropolis(
    posterior: Objective,
    rows: AnyRows,
    walker: metropolis.Walker,
    noise: tuple[Array, Array],
    rates: Array,
    directions: Array | None,
) -> Any:
    if directions is not None:

        def turned(walker: metropolis.Walker, inputs: Any) -> Any:
            walker, accepted = metropolis.sweep_along(
                lambda u: posterior(u, rows), directions, walker, *inputs
            )
            return walker, (walker.point, accepted)

        return lax.scan(turned, walker, (noise, rates))

    density = Incremental(lambda u: posterior(u, rows), tuple(walker.point))

    def step(state: tuple[metropolis.Walker, StoredValues], inputs: Any) -> Any:
        (walker, memory), (noise, rate) = state, inputs
        walker, memory, accepted = metropolis.sweep(density, walker, noise, rate, memory)
        return (walker, memory), (walker.point, accepted)

    (walker, _), path = lax.scan(step, (walker, density(tuple(walker.point), {}, 0)[1]), (noise, rates))
    return walker, path


def _chain_keys(seeds: HostArray, chains: int) -> HostArray:
    """Raw Threefry keys. A chain's key depends on its sample's seed and its own number alone."""
    return np.array(
        [np.random.SeedSequence(seed).generate_state(2 * chains) for seed in seeds.tolist()]
    ).reshape(-1, 2)


def scattered_starts(mode: HostArray, covariance: HostArray, seeds: HostArray, chains: int) -> HostArray:
    """Shape (samples, chains, dimension): around the mode, so that R-hat has something to detect."""
    z = np.array(
        [
            np.random.default_rng([*seed, 1]).uniform(-_START_SDS, _START_SDS, (chains, mode.shape[1]))
            for seed in seeds.tolist()
        ]
    )
    return mode[:, None] + z @ square_root(covariance).swapaxes(1, 2)


def given_starts(posterior: Objective, start: Any, chains: int) -> HostArray:
    """Shape (chains, dimension), from a list of dicts or a dict of numbers or of one number for each chain."""
    if isinstance(start, Mapping):
        size = max((np.size(value) for value in start.values()), default=1)
        start = [{name: np.resize(value, size)[i] for name, value in start.items()} for i in range(size)]
    if len(start) not in (1, chains):
        raise ValueError(f"There are {len(start)} starts for {chains} chains: give one, or one for each.")
    return np.array([start_point(posterior, start[i % len(start)]) for i in range(chains)])


def samples_held(settings: SamplerSettings, dimension: int) -> int:
    """How many samples' draws may be in memory at once."""
    device, kept = devices.current(), settings.chains * settings.draws // settings.thin
    if device.is_accelerator:
        return device.lanes_holding(kept * dimension * _BYTES_PER_DRAW)
    return min(_CPU_SAMPLES, max(1, _CPU_DRAWS // kept))


def chain_plan(problems: Problems, settings: SamplerSettings) -> LaneLayout:
    if problems.is_single:
        return LaneLayout(min(settings.chains, _CHAINS_AT_ONCE))
    plan = bulk_plan(problems.cost)
    if not devices.current().is_accelerator:
        return plan
    most = samples_held(settings, problems.dimension) * settings.chains
    return plan._replace(width=min(plan.width, most), stays_on_device=True)


Advance = Callable[[Any, int], tuple[Any, Any]]  # (state, sweeps done) -> (state, path) over one segment


class _Lanes(NamedTuple):
    """One row for each chain."""

    sample: HostArray
    start: HostArray
    height: HostArray  # the log-density there
    mode: HostArray
    root: HostArray  # of the covariance at the mode
    key: HostArray

    @staticmethod
    def of(problems: Problems, optimum: Optimum, starts: HostArray, seeds: HostArray) -> "_Lanes":
        samples, chains, dimension = starts.shape
        owner, starts = np.repeat(np.arange(samples), chains), starts.reshape(-1, dimension)
        height = problems.climb(owner, starts, 1).value
        if not np.isfinite(height).all():  # a start that the density rules out retreats to the mode
            starts = np.where(np.isfinite(height)[:, None], starts, optimum.point[owner])
            height = problems.climb(owner, starts, 1).value
        root = square_root(optimum.covariance)[owner]
        return _Lanes(owner, starts, height, optimum.point[owner], root, _chain_keys(seeds, chains))


def _begin_metropolis(problems: Problems, settings: SamplerSettings, lanes: _Lanes) -> tuple[Any, Advance]:
    plan, count, sweeps = chain_plan(problems, settings), len(lanes.sample), np.arange(_SEGMENT["mh"])
    directions = None
    scale: HostArray
    if settings.proposal_scale is None and problems.model.box.mixing is not None:
        # Coefficients are too correlated to move one at a time, so they move along the axes of the mode's covariance.
        directions = lanes.root.swapaxes(1, 2)
        scale, adapt_until = np.full(lanes.start.shape, _PROPOSAL_SDS), settings.warmup
    elif settings.proposal_scale is None:
        conditional_sd = np.linalg.norm(np.linalg.inv(lanes.root), axis=1) ** -1.0
        scale, adapt_until = _PROPOSAL_SDS * conditional_sd, settings.warmup
    else:
        scale, adapt_until = np.tile(settings.scales(problems.objective), (count, 1)), 0

    def advance(state: Any, done: int) -> tuple[Any, Any]:
        bits = run_lanes(_bits, (Static(problems.dimension),), (lanes.key, np.full(count, done)), plan)
        # XLA takes this step on every device, since its single-precision functions decide what a seed gives.
        noise = run_lanes(metropolis.noise_from, (), (bits,), plan._replace(is_compiled=True))
        rates = np.broadcast_to(metropolis.learning_rate(done + sweeps, adapt_until), (count, len(sweeps)))
        return problems.run(_metropolis, lanes.sample, state, noise, rates, directions, plan=plan)

    return metropolis.Walker(lanes.start, lanes.height, scale), advance


def _begin_nuts(problems: Problems, settings: SamplerSettings, lanes: _Lanes) -> tuple[Any, Advance]:
    plan, count, sweeps = chain_plan(problems, settings), len(lanes.sample), np.arange(_SEGMENT["nuts"])
    setting = nuts.Setting(lanes.mode, lanes.root, np.full(count, settings.target_accept))
    z = np.linalg.solve(lanes.root, (lanes.start - lanes.mode)[..., None])[..., 0]

    def advance(state: Any, done: int) -> tuple[Any, Any]:
        counters = np.tile(nuts.counters(done + sweeps, settings.warmup), (count, 1, 1))
        return problems.run(nuts.advance, lanes.sample, setting, state, counters, plan=plan)

    return problems.run(nuts.first_state, lanes.sample, setting, z, lanes.key, plan=plan), advance


def run_chains(
    problems: Problems,
    settings: SamplerSettings,
    optimum: Optimum,
    starts: HostArray,
    seeds: HostArray,
    report: Callable[[int], Any] = lambda _: None,
) -> Chains:
    """`problems` holds a `LogPosterior` with the Jacobian; `seeds` has a row of integers for each sample."""
    begin = {"mh": _begin_metropolis, "nuts": _begin_nuts}[settings.method]
    state, advance = begin(problems, settings, _Lanes.of(problems, optimum, starts, seeds))
    total, segment = settings.warmup + settings.draws, _SEGMENT[settings.method]
    wanted = np.arange(settings.warmup + settings.thin - 1, total, settings.thin)
    pieces = []
    for done in range(0, total, segment):
        state, path = advance(state, done)
        first, last = np.searchsorted(wanted, [done, done + segment])
        if first < last:
            kept = slice(wanted[first] - done, wanted[last - 1] - done + 1, settings.thin)
            pieces.append(take(path, (slice(None), kept)))
        report(min(segment, total - done))
    return Chains(*(part.reshape(*starts.shape[:2], len(wanted), -1) for part in concatenate(pieces, axis=1)))
