"""The log-likelihood of lifetimes under every kind of censoring and truncation.

A unit adds log f(t) if it failed at t, log S(t) if it is right-censored, log F(t) if it is left-censored, and log(S(a)
- S(b)) if it failed between a and b. Truncation subtracts log(S(entry) - S(horizon)). There are no combinatorial
constants. Differences of probabilities are computed from log H, so that they stay accurate in both tails without
clipping.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from jaxlife.lifetimes.data import Data
from jaxlife.lifetimes.law.law import Law, over
from jaxlife.lifetimes.likelihood.blocks import SLAB, Block, Rows, classify
from jaxlife.lifetimes.likelihood.tail_probabilities import Tails, TimeFrame, frame_of, tails
from jaxlife.numerics.arrays import Array, HostArray, Params
from jaxlife.numerics.special.logspace import log1mexp, log_p


def log_between(lower: Array, upper: Array) -> Array:
    """Return log(S(a) - S(b)) from `lower` = log H(a) and `upper` = log H(b), accurately in both tails."""
    open_ended = upper == jnp.inf
    upper = jnp.where(open_ended, jnp.maximum(lower, 0.0) + 1, upper)
    share = log_p(upper + log1mexp(lower - upper))
    return jnp.where(open_ended, 0.0, share) - jnp.exp(lower)


def terms(law: Law, rows: Rows, params: Params, frame: TimeFrame = None) -> dict[str, Array]:
    """Return the log-likelihood of one unit in each row of one sample, by the kind of block.

    If these rows are only a part of a sample, `frame` should be that of the whole.
    """
    return terms_from(law, rows, params, tails(law, rows, params, frame))


def terms_from(law: Law, rows: Rows, params: Params, known: Tails) -> dict[str, Array]:
    """Return the same as `terms`, from tail probabilities that are already `known`."""
    logsf, level = known

    def exact(block: Block) -> Array:
        if "exact" in logsf:
            return over(law.functions.loghazard, block.time, params) + logsf["exact"]
        return over(law.functions.logpdf, block.time, params)

    term = {
        "exact": exact,
        "right": lambda _: logsf["right"],
        "left": lambda _: log_p(level["left"]),
        "interval": lambda _: log_between(level["interval"], level["upper"]),
        "entry": lambda _: -logsf["entry"],
        "horizon": lambda _: -log_p(level["horizon"]),
        "window": lambda _: -log_between(level["window"], level["window end"]),
    }
    return {kind: term[kind](block) for kind, block in rows.blocks().items()}


def weighted_sum(weight: Array, values: Array) -> Array:
    """Return the sum of weight times value. Rows of weight 0 add nothing, even if their value is inf or NaN."""
    return jnp.sum(jnp.where(weight > 0, weight * values, 0.0))


def in_slabs(rows: Rows) -> tuple[Rows, list[Rows]]:
    """Split one sample into the blocks that are summed whole, and a list of the long ones cut into slabs.

    Each entry of the list holds one block, of shape (slabs, SLAB). Mapping over its first axis bounds the memory.
    """
    blocks = rows.blocks()
    long = [kind for kind, block in blocks.items() if len(block.time) > SLAB and len(block.time) % SLAB == 0]
    whole = Rows(**{kind: block for kind, block in blocks.items() if kind not in long})
    apart = [Rows(**{kind: blocks[kind]}) for kind in long]
    return whole, jax.tree.map(lambda column: column.reshape(-1, SLAB), apart)


def total(law: Law, rows: Rows, params: Params, frame: TimeFrame = None) -> Array:
    """Return the log-likelihood of the padded rows of one sample, by the law's present path. This is a kernel."""
    whole, cut = in_slabs(rows)
    frame = frame or frame_of(law, rows)
    parts = [
        weighted_sum(getattr(whole, kind).weight, values)
        for kind, values in terms(law, whole, params, frame).items()
    ]
    parts += [
        jnp.sum(lax.map(jax.checkpoint(lambda slab: total(law, slab, params, frame)), slabs)) for slabs in cut
    ]
    return sum(parts[1:], parts[0])


def pointwise(law: Law, rows: Rows, index: dict[str, HostArray], size: int, params: Params) -> Array:
    """Return the log-likelihood of one unit in each of the `size` rows of the original data, with its truncation.

    `rows` and `index` are what `classify` returned for those data.
    """
    values = jnp.zeros(size)
    for kind, term in terms(law, rows, params).items():
        values = values.at[index[kind]].add(term)
    return values


def traceable(law: Law, data: Data) -> Callable[[Params], Array]:
    """Return the log-likelihood of `data` as a function of the parameters, for the user's own JAX code.

    It computes in the caller's precision. Each parameter may be a scalar, or have one value for each row of the data.
    """
    rows, index = classify(data, law.support)

    def row_by_row(kind: str, block: Block, params: Params) -> Array:
        own = {name: jnp.broadcast_to(value, len(data))[index[kind]] for name, value in params.items()}
        one_row = jax.tree.map(lambda column: jnp.array(column[:, None]), Rows(**{kind: block}))
        return jnp.sum(jax.vmap(lambda row, params: total(law, row, params))(one_row, own))

    def function(params: Params) -> Array:
        for name, value in params.items():
            if jnp.shape(value) not in ((), (len(data),)):
                raise ValueError(
                    f"{name} has shape {jnp.shape(value)}: give one number, or one for each row."
                )
        if all(jnp.ndim(value) == 0 for value in params.values()):
            return total(law, jax.tree.map(jnp.array, rows), params)
        first, *others = (row_by_row(kind, block, params) for kind, block in rows.blocks().items())
        return sum(others, first)

    return function
