"""NUTS on many censored power Lindley samples, as an expert in NumPyro or BlackJAX would run it.

The log-density is simplified by hand. One program is compiled, vmapped over samples, and shared out over the
cores. Each chain starts at the truth, and adapts a dense mass matrix.
"""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np

WARMUP, DRAWS, TARGET_ACCEPT = 500, 2000, 0.8


def log_posterior(u, log_times, removed):
    """Of (log alpha, log beta), under Gamma(2, 1) priors."""
    alpha, beta = jnp.exp(u)
    power = jnp.exp(alpha * log_times)
    failures = jnp.log1p(power) + (alpha - 1) * log_times - beta * power
    survivors = jnp.log1p(beta / (beta + 1) * power) - beta * power
    constant = len(log_times) * (u[0] + 2 * u[1] - jnp.log1p(beta))
    return constant + jnp.sum(failures + removed * survivors) + jnp.sum(2 * u) - alpha - beta


def by_numpyro(density, start, key):
    from numpyro.infer.hmc import hmc

    begin, step = hmc(lambda u: -density(u), algo="NUTS")
    state = begin(start, WARMUP, dense_mass=True, target_accept_prob=TARGET_ACCEPT, rng_key=key)
    return jax.lax.scan(lambda state, _: (step(state), state.z), state, length=WARMUP + DRAWS)[1][WARMUP:]


def by_blackjax(density, start, key):
    import blackjax

    warmup_key, key = jax.random.split(key)
    warmup = blackjax.window_adaptation(
        blackjax.nuts, density, is_mass_matrix_diagonal=False, target_acceptance_rate=TARGET_ACCEPT
    )
    (state, settings), _ = warmup.run(warmup_key, start, WARMUP)
    step = blackjax.nuts(density, **settings).step
    keys = jax.random.split(key, DRAWS)
    return jax.lax.scan(lambda state, key: (step(key, state)[0], state.position), state, keys)[1]


def sampler(library, truth, removed, width, cores):
    """A function from failure times of shape (samples, failures) to draws of shape (samples, draws, 2)."""
    jax.config.update("jax_enable_x64", True)
    chain = {"numpyro": by_numpyro, "blackjax": by_blackjax}[library]

    def one(times, seed):
        log_times, counts = jnp.log(times), np.array(removed, float)
        return chain(lambda u: log_posterior(u, log_times, counts), np.log(truth), jax.random.key(seed))

    group = jax.jit(jax.vmap(one))

    def run(times):
        parts = np.arange(len(times)).reshape(-1, width)
        with ThreadPoolExecutor(cores) as pool:
            return np.concatenate(list(pool.map(lambda part: np.asarray(group(times[part], part)), parts)))

    return run
