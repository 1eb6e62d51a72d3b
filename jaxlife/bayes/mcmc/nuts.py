"""NumPyro's No-U-Turn sampler as a kernel, in coordinates that are whitened at the posterior mode.

There a unit mass matrix is already nearly right, so a short warm-up suffices.

NumPyro builds the length of the warm-up into its program. To use one program for every length, it is always set up
for a warm-up of 150 sweeps, which has one window of each kind. Before each real sweep its counters are set to those
of a sweep that plays the same part in that warm-up, so it adapts exactly as it would for the real length.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.maximum.objectives import Objective
from jaxlife.numerics.arrays import Array, HostArray, typed_key
from jaxlife.numerics.jaxpr.derivatives import with_gradient

_FIRST_STEP = 0.7  # the step size before adaptation, in whitened coordinates
_MODEL_WARMUP = 150  # the length of the warm-up for which NumPyro is always set up


class Setting(NamedTuple):
    """What stays the same throughout a chain."""

    mode: Any
    root: Any  # a square root of the covariance at the mode
    target_accept: Any

    def point(self, z: Array) -> Array:
        """Return the unconstrained point that has the whitened coordinates `z`."""
        return self.mode + jnp.sum(self.root * z, axis=1)


def counters(sweeps: HostArray, warmup: int) -> HostArray:
    """Return the counters to give NumPyro before each of these sweeps, in the shape (sweeps, 2).

    They are the numbers of the sweep and of the window that play the same part in the warm-up of 150 sweeps as the real
    sweep does in one of length `warmup`.
    """
    from numpyro.infer.hmc_util import build_adaptation_schedule

    ends = np.array([window.end for window in build_adaptation_schedule(warmup)])
    learns_mass = (sweeps > ends[0]) & (sweeps <= ends[:-1].max(initial=-1))  # in all but the outer windows
    middle = build_adaptation_schedule(_MODEL_WARMUP)[1]
    standing_in = np.where(learns_mass, np.where(np.isin(sweeps, ends), middle.end, middle.start), 0)
    # The last sweep of the warm-up settles the step size, and those after it adapt nothing.
    standing_in[sweeps == warmup - 1] = _MODEL_WARMUP - 1
    standing_in[sweeps >= warmup] = _MODEL_WARMUP
    return np.stack([standing_in, learns_mass], axis=-1)


def _without_typed_keys(state: Any) -> Any:
    """Replace each typed random key in a state by its raw data, which NumPy can hold between calls."""

    def plain(leaf: Array) -> Array:
        is_key = jnp.issubdtype(jnp.result_type(leaf), jax.dtypes.prng_key)
        return jax.random.key_data(leaf) if is_key else leaf

    return jax.tree.map(plain, state)


def _set_up(posterior: Objective, rows: AnyRows, setting: Setting, z: Array, key: Array) -> tuple[Any, Any]:
    """Return a first state at `z`, and NumPyro's step function, which works only once a state has been made."""
    from numpyro.infer.hmc import hmc

    density = with_gradient(posterior.expansion(rows, setting.mode, 1))
    begin, step = hmc(lambda z: -density(setting.point(z)), algo="NUTS")
    options = {"step_size": _FIRST_STEP, "trajectory_length": None, "forward_mode_differentiation": True}
    state = begin(
        z, _MODEL_WARMUP, target_accept_prob=setting.target_accept, rng_key=typed_key(key), **options
    )
    return state, step


def first_state(posterior: Objective, rows: AnyRows, setting: Setting, z: Array, key: Array) -> Any:
    """Return NumPyro's state for a chain that starts at the whitened point `z`. This is a kernel."""
    return _without_typed_keys(_set_up(posterior, rows, setting, z, key)[0])


def advance(posterior: Objective, rows: AnyRows, setting: Setting, state: Any, counted: Array) -> Any:
    """Make one sweep for each row of `counted`, which comes from `counters`. This is a kernel.

    Return the new state, and each sweep's unconstrained point with whether it diverged.
    """
    step = _set_up(posterior, rows, setting, state.z, state.rng_key)[1]
    adaptation = state.adapt_state._replace(rng_key=typed_key(state.adapt_state.rng_key))
    state = state._replace(rng_key=typed_key(state.rng_key), adapt_state=adaptation)

    def sweep(state: Any, counter: Array) -> Any:
        state = step(
            state._replace(i=counter[0], adapt_state=state.adapt_state._replace(window_idx=counter[1]))
        )
        return state, (setting.point(state.z), state.diverging[None])

    return _without_typed_keys(lax.scan(sweep, state, counted))
