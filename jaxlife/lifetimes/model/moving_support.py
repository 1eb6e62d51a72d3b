"""How near the ends of a moving support come to the data.

If an end depends on the parameters, as a threshold does, the likelihood falls to 0 or has a pole where that end meets
an observation. The search keeps inside with a log barrier on the margins that are computed here. This module also tells
whether the density is so steep at an end that the usual normal theory fails for its estimate.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlife.core.protocol.nonregular import MovingSupport
from jaxlife.lifetimes.law.evaluate import evaluate_on_host, support_at
from jaxlife.lifetimes.law.law import Law, over
from jaxlife.lifetimes.likelihood.blocks import Block, Rows
from jaxlife.lifetimes.model.law_uses import LawRows
from jaxlife.numerics.arrays import Array, HostArray, Params

_LOW, _HIGH = 0, 1  # the two sides of the support, as indices into a pair of ends
# The information is infinite if the tail probability grows as a power of the gap from the end that is at most
# `_REGULAR_POWER`. The power is measured between two `_GAPS`, which are shares of the way from the lower or upper end
# to its quantile in `_BULK`.
_REGULAR_POWER, _GAPS, _BULK = 2.0, np.array([1e-4, 1e-6]), (0.1, 0.9)


def _limiting_rows(law: Law, rows: Rows, side: int) -> list[Block]:
    """Return the blocks of times that this end of the support cannot pass without making the likelihood 0."""
    between = rows.interval
    if side == _LOW:
        blocks = [
            rows.exact,
            rows.left,
            None if between is None or between.upper is None else Block(between.upper, between.weight),
        ]
    else:
        blocks = [rows.exact, between, rows.right if law.defect is None else None]
    return [block for block in blocks if block is not None]


def _outermost(blocks: list[Block], side: int) -> HostArray:
    """Return the earliest time in the blocks, or for the upper side the latest, in each sample of a batch."""
    times = [
        np.where(b.weight > 0, b.time, -np.inf if side else np.inf).reshape(len(b.time), -1) for b in blocks
    ]
    return (np.max if side else np.min)(np.concatenate(times, axis=1), axis=1)


def _moving_sides(law: Law) -> list[int]:
    return [side for side in (_LOW, _HIGH) if law.ends is not None and law.ends.moves[side]]


def _margins(part: LawRows, side: int, params: Params) -> list[Array]:
    """Return, for each block that limits this end, the relative gaps between the end and the block's times.

    A gap is 1 - end / time on the lower side and 1 - time / end on the upper. It is 1 for padding or an infinite end.
    """
    law = part.use.law
    assert law.ends is not None
    at = law.ends.at
    end = over(lambda _, own: jnp.asarray(at(own)[side], float), 1.0, part.params(params))
    is_open, found = end == jnp.inf, list[Array]()
    for block in _limiting_rows(law, part.rows, side):
        time, is_used = block.time.ravel(), block.weight.ravel() > 0
        if end.ndim == 0:  # all rows share the end, so only the outermost matters
            time = (
                jnp.max(jnp.where(is_used, time, 0.0)) if side else jnp.min(jnp.where(is_used, time, jnp.inf))
            )
            is_used = jnp.any(is_used)
        share = time / jnp.where(is_open, 1.0, end) if side else end / jnp.where(is_used, time, 1.0)
        found.append(jnp.ravel(jnp.where(is_used & ~(is_open & (side == _HIGH)), 1 - share, 1.0)))
    return found


def _is_steep(law: Law, params: Params, side: int) -> bool:
    end, start = support_at(law, params)[side], evaluate_on_host(law, "quantile", _BULK[side], params)
    tails = evaluate_on_host(law, "logsf" if side else "logcdf", end + _GAPS * (start - end), params)
    return bool(0 < end < np.inf and np.diff(tails) / np.diff(np.log(_GAPS)) <= _REGULAR_POWER)


def is_steep_at(law: Law, params: Params) -> bool:
    """Return whether the density at a moving end of the support is so steep that the information is infinite."""
    return any(_is_steep(law, params, side) for side in _moving_sides(law))


class LawSupports(MovingSupport):
    """The moving supports of a lifetime model, which are found from the laws that it uses."""

    def __init__(self, parameters: tuple[str, ...], rows_by_law: Callable[[Any], list[LawRows]]) -> None:
        self._parameters, self._rows_by_law = parameters, rows_by_law

    def is_steep(self, params: Params, rows: Any) -> bool:
        sides = self._sides(rows)
        for (use, own, _), side in sides:
            alike = [part.rows for part, other in sides if (part.use is use and other == side)]
            every = [block for each in alike for block in _limiting_rows(use.law, each, side)]
            # The density at an end matters only if the row nearest to that end is an exact failure.
            is_seen = own.exact is not None and _outermost([own.exact], side) == _outermost(every, side)
            if is_seen and _is_steep(use.law, use.params(params), side):
                return True
        return False

    def _sides(self, rows: Any) -> list[tuple[LawRows, int]]:
        return [(part, side) for part in self._rows_by_law(rows) for side in _moving_sides(part.use.law)]

    def margins(self, params: Params, rows: Any) -> Array:
        parts = [margin for part, side in self._sides(rows) for margin in _margins(part, side, params)]
        return jnp.concatenate([jnp.ones(1), *parts])

    def limits(self, rows: Any) -> HostArray:
        samples = len(next(iter(self._rows_by_law(rows)[0].rows.blocks().values())).time)
        limits = np.tile([-np.inf, np.inf], (samples, len(self._parameters), 1))
        for (use, own, _), side in self._sides(rows):
            assert use.law.ends is not None
            if (end := use.law.ends.names[side]) is None or end in use.linked:
                continue
            if (name := use.names[end][0]) not in self._parameters:
                continue
            if blocks := _limiting_rows(use.law, own, side):
                limit = limits[:, self._parameters.index(name), 1 - side]
                limit[:] = (np.maximum if side else np.minimum)(limit, _outermost(blocks, side))
        return limits
