"""Run chains for a batch of samples. A single posterior is a batch of one with several chains.

Chains advance in short compiled segments, so no length of run compiles again, and a long one can show
its progress and be interrupted.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.bayes import metropolis
from jaxlife.classical.fitting import start_point
from jaxlife.classical.objectives import Objective
from jaxlife.classical.problems import Problems
from jaxlife.model.rows import Rows
from jaxlife.model.status import check_count
from jaxlife.numerics.arrays import Array
from jaxlife.numerics.compile import Effort, Plan, Static
from jaxlife.numerics.linalg import square_root

_SEGMENT = {"mh": 250, "nuts": 100}
_DEFAULT_DRAWS = {"mh": 10_000, "nuts": 2000}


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
        if draws // thin < 4:
            raise ValueError(f"draws={draws} with thin={thin} keeps fewer than 4 draws of each chain.")
        if not 0 < target_accept < 1:
            raise ValueError(f"target_accept must lie between 0 and 1, not {target_accept!r}.")
        counts = check_count("chains", chains), check_count("warmup", warmup, 0)
        return SamplerSettings(method, *counts, draws, thin, float(target_accept), proposal_scale)

    def scales(self, parameters: tuple[str, ...]) -> Array:
        given = self.proposal_scale
        if (
            not isinstance(given, Mapping)
            or set(given) != set(parameters)
            or not all(0 < v < np.inf for v in given.values())
        ):
            raise ValueError(
                f"proposal_scale must be a dict with a positive number for each of {', '.join(parameters)}."
            )
        return np.array([given[name] for name in parameters], float)


class Chains(NamedTuple):
    points: Array  # (samples, chains, draws, dimension), unconstrained
    flags: Array  # (samples, chains, draws, k): divergences of NUTS, or each coordinate's acceptance


def _metropolis(
    posterior: Objective, rows: Rows, walker: metropolis.Walker, key: Array, done: Array, adapt_until: Array
) -> Any:
    def step(walker: metropolis.Walker, inputs: Any) -> Any:
        walker, accepted = metropolis.sweep(lambda u: posterior(u, rows), walker, *inputs)
        return walker, (walker.point, accepted)

    rates = metropolis.learning_rate(done + np.arange(_SEGMENT["mh"]), adapt_until)
    noise = metropolis.draw_noise(jax.random.fold_in(key, done), (len(rates), len(walker.point)))
    return lax.scan(step, walker, (noise, rates))


def _nuts_kernels(
    posterior: Objective, rows: Rows, frame: Any, settings: Static[tuple[int, float]]
) -> tuple[Any, Any]:
    """NUTS in coordinates whitened at the mode, where a unit mass matrix is already nearly right."""
    from numpyro.infer.hmc import hmc

    centre, root = frame
    begin, step = hmc(lambda z: -posterior(centre + jnp.sum(root * z, axis=1), rows), algo="NUTS")
    warmup, target_accept = settings.value

    def first(z: Array, key: Array) -> Any:
        options = {"step_size": 0.7, "trajectory_length": None, "forward_mode_differentiation": True}
        return begin(z, warmup, target_accept_prob=target_accept, rng_key=key, **options)

    return first, step


def _nuts_start(posterior: Objective, rows: Rows, frame: Any, settings: Any, z: Array, key: Array) -> Any:
    return _nuts_kernels(posterior, rows, frame, settings)[0](z, key)


def _nuts(posterior: Objective, rows: Rows, state: Any, frame: Any, settings: Any) -> Any:
    first, step = _nuts_kernels(posterior, rows, frame, settings)
    first(state.z, state.rng_key)  # NumPyro's step reads settings that only its initialiser sets

    def advance(state: Any, _: None) -> Any:
        state = step(state)
        return state, (frame[0] + jnp.sum(frame[1] * state.z, axis=1), state.diverging[None])

    return lax.scan(advance, state, length=_SEGMENT["nuts"])


def _chain_keys(seeds: Array, chains: int) -> Array:
    """Raw Threefry keys. A chain's key depends on its sample's seed and its own number alone."""
    return np.array(
        [np.random.SeedSequence(seed).generate_state(2 * chains) for seed in seeds.tolist()]
    ).reshape(-1, 2)


def scattered_starts(mode: Array, covariance: Array, seeds: Array, chains: int) -> Array:
    """Shape (samples, chains, dimension): around the mode, so that R-hat has something to detect."""
    z = np.array(
        [
            np.random.default_rng([*seed, 1]).uniform(-1.5, 1.5, (chains, mode.shape[1]))
            for seed in seeds.tolist()
        ]
    )
    return mode[:, None] + z @ square_root(covariance).swapaxes(1, 2)


def given_starts(posterior: Objective, start: Any, chains: int) -> Array:
    """Shape (chains, dimension), from a list of dicts or a dict of numbers or of one number for each chain."""
    if isinstance(start, Mapping):
        size = max((np.size(value) for value in start.values()), default=1)
        start = [{name: np.resize(value, size)[i] for name, value in start.items()} for i in range(size)]
    if len(start) not in (1, chains):
        raise ValueError(f"There are {len(start)} starts for {chains} chains: give one, or one for each.")
    return np.array([start_point(posterior, start[i % len(start)]) for i in range(chains)])


def run_chains(
    problems: Problems,
    settings: SamplerSettings,
    mode: Array,
    covariance: Array,
    starts: Array,
    seeds: Array,
    report: Callable[[int], Any] = lambda _: None,
) -> Chains:
    """`problems` holds a `LogPosterior` with the Jacobian; `seeds` has a row of integers for each sample."""
    samples, chains, dimension = starts.shape
    owner, keys = np.repeat(np.arange(samples), chains), _chain_keys(seeds, chains)
    # A start that the density rules out retreats to the mode.
    starts = starts.reshape(-1, dimension)
    height = problems.climb(owner, starts, 1).value
    starts = np.where(np.isfinite(height)[:, None], starts, mode[owner])
    height = height if np.isfinite(height).all() else problems.climb(owner, starts, 1).value
    root, lanes = square_root(covariance)[owner], np.ones(len(owner), int)
    if problems.is_single:
        plan = Plan(min(chains, 4), effort=Effort.MOST if problems.cost > 256 else Effort.LEAST)
    else:
        plan = Plan(problems.plan.width, 4, Effort.MOST)

    if settings.method == "mh":
        conditional_sd = np.linalg.norm(np.linalg.inv(root), axis=1) ** -1.0
        adapts = settings.proposal_scale is None
        scale = (
            2.4 * conditional_sd
            if adapts
            else np.tile(settings.scales(problems.objective.family.parameters), (len(owner), 1))
        )
        state: Any = metropolis.Walker(starts, height, scale)

        def advance(state: Any, done: int) -> Any:
            return problems.run(
                _metropolis, owner, state, keys, done * lanes, adapts * settings.warmup * lanes, plan=plan
            )
    else:
        shared = (mode[owner], root), Static((settings.warmup, settings.target_accept))
        z = np.linalg.solve(root, (starts - mode[owner])[..., None])[..., 0]
        state = problems.run(_nuts_start, owner, *shared, z, keys, plan=plan._replace(effort=Effort.LEAST))

        def advance(state: Any, done: int) -> Any:
            return problems.run(_nuts, owner, state, *shared, plan=plan)

    total, segment = settings.warmup + settings.draws, _SEGMENT[settings.method]
    wanted = np.arange(settings.warmup + settings.thin - 1, total, settings.thin)
    points = np.empty((len(owner), len(wanted), dimension))
    flags = np.empty((len(owner), len(wanted), dimension if settings.method == "mh" else 1), bool)
    for done in range(0, total, segment):
        state, (path, marks) = advance(state, done)
        first, last = np.searchsorted(wanted, [done, done + segment])
        if first < last:
            kept = slice(wanted[first] - done, wanted[last - 1] - done + 1, settings.thin)
            points[:, first:last], flags[:, first:last] = path[:, kept], marks[:, kept]
        report(min(segment, total - done))
    return Chains(
        points.reshape(samples, chains, len(wanted), -1), flags.reshape(samples, chains, len(wanted), -1)
    )
