"""The tail probabilities that censored and truncated rows need, by the exact path or a fast one.

They are either evaluated row by row, or all read from one shared integral of the density or the hazard. The second way
saves a quadrature for each row where the cdf has no closed form. Its nodes are placed by the data alone, so the result
is smooth in the parameters; `fast_path` estimates its error.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxlife.lifetimes.law.law import Law, over
from jaxlife.lifetimes.law.support import Formula, limits, on_line
from jaxlife.lifetimes.likelihood.blocks import Block, Rows
from jaxlife.numerics.arrays import Array, Params
from jaxlife.numerics.integration.cumulative import Panel
from jaxlife.numerics.special.logspace import scaled_log
from jaxlife.numerics.transforms import Interval

# The mean and standard deviation of a sample's unconstrained times, which place the nodes of a shared integral. None if
# the path has no such integral.
TimeFrame = tuple[Array, Array] | None

# The keys under which the upper ends of intervals are listed, as if they were blocks of their own.
UPPER_ENDS = {"interval": "upper", "window": "window end"}
# The kinds whose terms need log H, to be accurate in the lower tail. The other kinds need only log S.
_NEED_LEVEL = ("left", "horizon", *UPPER_ENDS, *UPPER_ENDS.values())
# Unconstrained times with a smaller standard deviation count as tied.
_LEAST_SPREAD = 1e-10


class Tails(NamedTuple):
    """The values of log S and log H at the rows' times, keyed by the kind of block or by a value of `UPPER_ENDS`."""

    logsf: dict[str, Array]
    level: dict[str, Array]  # log H


def is_closed(law: Law) -> bool:
    """Return whether a tail probability has a closed form on the law's present path, and so costs one evaluation."""
    if law.path_id is None or law.fast is None:
        return not law.is_integrated
    return law.fast.tail_cost == 1


def tail_blocks(rows: Rows, with_exact: bool) -> dict[str, Block]:
    """Return the blocks at whose times a tail probability is needed, with the upper ends of intervals as extra ones.

    The exact failures are included only `with_exact`, for a density that is computed from a tail probability.
    """
    blocks = {kind: block for kind, block in rows.blocks().items() if with_exact or kind != "exact"}
    ends = {UPPER_ENDS[kind]: Block(b.upper, b.weight) for kind, b in blocks.items() if b.upper is not None}
    return blocks | ends


def joined(blocks: dict[str, Block]) -> Block:
    """Return the times and weights of one sample's blocks, concatenated in order as one block."""
    times, weights = zip(*(block[:2] for block in blocks.values()), strict=True)
    return Block(jnp.concatenate(times), jnp.concatenate(weights))


def _split(values: Array, blocks: dict[str, Block]) -> dict[str, Array]:
    """Split values at the `joined` times back into one array for each block."""
    ends = np.cumsum([len(block.time) for block in blocks.values()])
    return {kind: values[end - len(blocks[kind].time) : end] for kind, end in zip(blocks, ends, strict=True)}


def _together(formula: Formula, blocks: dict[str, Block], params: Params) -> dict[str, Array]:
    """Evaluate a formula at the times of all the blocks in one call, so that the program holds it only once."""
    return _split(over(formula, joined(blocks).time, params), blocks) if blocks else {}


def _row_by_row(law: Law, rows: Rows, params: Params) -> Tails:
    """Evaluate each row's tail probability by itself: as log S if that is cheap and enough, and otherwise as log H."""
    blocks = tail_blocks(rows, with_exact=False)
    direct = {kind: block for kind, block in blocks.items() if kind not in _NEED_LEVEL and is_closed(law)}
    by_level = {kind: block for kind, block in blocks.items() if kind not in direct}
    level = _together(law.functions.logcumhazard, by_level, params)
    logsf = {kind: -jnp.exp(values) for kind, values in level.items()}
    return Tails(logsf | _together(law.functions.logsf, direct, params), level)


def frame_of(law: Law, rows: Rows) -> TimeFrame:
    """Return the `TimeFrame` of one sample if the law's path uses a shared integral, and otherwise None."""
    return spread_of(law, rows) if law.path_id else None


def spread_of(law: Law, rows: Rows) -> tuple[Array, Array]:
    """Return the mean and standard deviation of one sample's unconstrained times.

    Each time counts once, however many units it has. If all are tied, the standard deviation is taken as 1.
    """
    seen = joined(tail_blocks(rows.observed(), with_exact=True))
    x = Interval.of(law.support).unconstrained(seen.time)
    used = (seen.weight > 0) & jnp.isfinite(x)
    count = jnp.maximum(jnp.sum(used), 1)
    mean = jnp.sum(jnp.where(used, x, 0.0)) / count
    sd = jnp.sqrt(jnp.sum(jnp.where(used, x - mean, 0.0) ** 2) / count)
    return mean, jnp.where(sd > _LEAST_SPREAD, sd, 1.0)


def _shared_integrals(law: Law, frame: TimeFrame, ends: Block, params: Params) -> Array:
    """Return the integral of the fast path's density or hazard up to each time of `ends`, from one panel."""
    assert law.fast is not None and law.fast.rate is not None and law.path_id and frame is not None
    x = Interval.of(law.support).unconstrained(ends.time)
    panel = Panel.below(x, ends.weight > 0, *frame, limits(law.support), law.path_id)
    log_rate = on_line(getattr(law.fast, law.fast.rate), law.support)
    return panel.integrals(over(log_rate, panel.nodes, params))


def _from_one_integral(law: Law, rows: Rows, params: Params, frame: TimeFrame) -> Tails:
    assert law.fast is not None
    blocks = tail_blocks(rows, law.fast.density_needs_tail)
    if not blocks:
        return Tails({}, {})
    integrals = _shared_integrals(law, frame, joined(blocks), params)
    logsf = _split(-integrals if law.fast.rate == "loghazard" else jnp.log1p(-integrals), blocks)
    return Tails(logsf, {kind: scaled_log(-logsf[kind]) for kind in _NEED_LEVEL if kind in logsf})


def tails(law: Law, rows: Rows, params: Params, frame: TimeFrame = None) -> Tails:
    """Return the tail probabilities that the rows of one sample need, by the law's present path.

    If these rows are only a part of a sample, `frame` should be that of the whole.
    """
    if not law.path_id:
        return _row_by_row(law, rows, params)
    return _from_one_integral(law, rows, params, frame or frame_of(law, rows))
