"""Metropolis-within-Gibbs as a kernel for NumPyro's `MCMC`.

It lets a user run the sampler of `method="mh"` on a NumPyro model of their own. `jaxlife.posterior` does not use this
class: both call the sweep in `bayes/mcmc/metropolis.py`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from numpyro.infer import init_to_uniform
from numpyro.infer.mcmc import MCMCKernel
from numpyro.infer.util import initialize_model
from numpyro.util import identity, is_prng_key

from jaxlife.bayes.mcmc.metropolis import Walker, draw_bits, learning_rate, noise_from, sweep
from jaxlife.numerics.arrays import Array, Numeric


class GibbsState(NamedTuple):
    """The state of a chain, as NumPyro's `MCMC` carries it from one sweep to the next."""

    i: Array  # the number of sweeps done
    z: Any  # the unconstrained parameters
    potential_energy: Array
    scale: Array  # the sd of each coordinate's proposal
    accepted: Array  # whether each coordinate moved in the last sweep
    rng_key: Array


class MetropolisWithinGibbs(MCMCKernel):
    """The sampler of `method="mh"`, as a kernel for `numpyro.infer.MCMC` with your own model.

    Args:
        model: A NumPyro model.
        potential_fn: Minus the log-density, in place of a model.
        scale: The standard deviation of the proposals, in unconstrained coordinates.
        adapt: Whether to tune each coordinate's scale during the warm-up.
        init_strategy: How NumPyro chooses the starting values.

    Example:
        >>> import jaxlife as jl
        >>> import jax, numpyro
        >>> def model():
        ...     numpyro.sample("rate", numpyro.distributions.Gamma(2.0, 1.0))
        >>> kernel = jl.MetropolisWithinGibbs(model)
        >>> mcmc = numpyro.infer.MCMC(kernel, num_warmup=100, num_samples=500, progress_bar=False)
        >>> mcmc.run(jax.random.key(0))
        >>> mcmc.get_samples()["rate"].shape
        (500,)
    """

    sample_field = "z"

    def __init__(
        self,
        model: Callable[..., Any] | None = None,
        *,
        potential_fn: Callable[[Any], Array] | None = None,
        scale: Numeric = 0.5,
        adapt: bool = True,
        init_strategy: Any = init_to_uniform,
    ) -> None:
        if (model is None) == (potential_fn is None):
            raise ValueError("Give either a model or a potential_fn.")
        self._model, self._scale, self._adapt, self._init_strategy = model, scale, adapt, init_strategy
        self._potential: Any = lambda *args, **kwargs: potential_fn
        self._postprocess: Any = None
        self._adapt_until, self._is_vectorised = 0, False

    @property
    def model(self) -> Callable[..., Any] | None:
        """The NumPyro model, from which `arviz.from_numpyro` takes the observations and their log-likelihood."""
        return self._model

    def postprocess_fn(self, model_args: Any, model_kwargs: Any) -> Any:
        return identity if self._postprocess is None else self._postprocess(*model_args, **model_kwargs)

    def init(
        self, rng_key: Array, num_warmup: int, init_params: Any, model_args: Any, model_kwargs: Any
    ) -> GibbsState:
        self._adapt_until, self._is_vectorised = num_warmup * self._adapt, not is_prng_key(rng_key)
        each = jax.vmap if self._is_vectorised else identity
        rng_key, model_key = each(lambda key: tuple(jax.random.split(key)))(rng_key)
        if self._model is not None:
            arguments = {
                "model_args": model_args,
                "model_kwargs": model_kwargs,
                "init_strategy": self._init_strategy,
            }
            found, self._potential, self._postprocess, _ = initialize_model(
                model_key, self._model, dynamic_args=True, **arguments
            )
            init_params = found.z if init_params is None else init_params
        if init_params is None:
            raise ValueError("With a potential_fn, pass init_params to MCMC.run.")
        potential = self._potential(*model_args, **model_kwargs)

        def first(z: Any, key: Array) -> GibbsState:
            ones = jnp.ones_like(ravel_pytree(z)[0])
            return GibbsState(
                jnp.array(0), z, potential(z), self._scale * ones, jnp.zeros(ones.shape, bool), key
            )

        return each(first)(init_params, rng_key)

    def sample(self, state: GibbsState, model_args: Any, model_kwargs: Any) -> GibbsState:
        potential = self._potential(*model_args, **model_kwargs)

        def step(state: GibbsState) -> GibbsState:
            point, unravel = ravel_pytree(state.z)
            key, noise_key = jax.random.split(state.rng_key)
            # A NumPyro model is evaluated whole at each move, so the sweep's memory of unchanged parts stays empty.
            walker, _, accepted = sweep(
                lambda point, *_: (-potential(unravel(jnp.stack(point))), {}),
                Walker(point, -state.potential_energy, state.scale),
                noise_from(draw_bits(noise_key, point.shape)),
                learning_rate(state.i, self._adapt_until),
                memory={},
            )
            return GibbsState(
                state.i + 1,
                unravel(jnp.asarray(walker.point)),
                -walker.log_density,
                walker.scale,
                accepted,
                key,
            )

        return (jax.vmap(step) if self._is_vectorised else step)(state)
