"""Lifetime data as kernels take them: one padded block of rows for each kind of term in the likelihood.

Sorting the rows by kind lets a kernel evaluate only the function that each kind needs, without branches. Every new
array shape needs a new program, so blocks are padded with rows of weight 0 to one of a few sizes. In a batch, each
array has the samples on its leading axis.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import jax
import numpy as np

from jaxlife.lifetimes.data import Data, weighted_count
from jaxlife.numerics.arrays import Array, HostArray, power_of_two, take
from jaxlife.numerics.transforms import Bounds

# A block longer than this is padded to a multiple of it, and summed one slab at a time to bound the memory.
SLAB = 4096
# The most rows in each block of the small sample that stands in for a large one.
_COARSE_ROWS = 512


class Block(NamedTuple):
    """The rows of one kind: their times, and as weights the number of units in each.

    A padding row has weight 0 and a time at which the formulas are finite.
    """

    time: Array
    weight: Array
    # The upper ends, for the kinds whose rows are intervals. `time` then holds the lower ends.
    upper: Array | None = None

    @property
    def middle(self) -> Array:
        """One representative time for each row: the midpoint of an interval, and otherwise the row's time."""
        return self.time if self.upper is None else (self.time + self.upper) / 2


class Rows(NamedTuple):
    """The blocks of one sample or of a batch. A kind that the data lack is None, and costs nothing.

    The first four hold the exact failures and the right-, left- and interval-censored units. The last three hold the
    truncation of those same units, whose log-probability is subtracted from the log-likelihood.
    """

    exact: Block | None = None
    right: Block | None = None
    left: Block | None = None
    interval: Block | None = None
    # The units are known to have failed after an entry, by a horizon, or between the two.
    entry: Block | None = None
    horizon: Block | None = None
    window: Block | None = None

    def observed(self) -> "Rows":
        """Return the rows without the three blocks of truncation."""
        return Rows(self.exact, self.right, self.left, self.interval)

    def blocks(self) -> dict[str, Block]:
        """Return the blocks that are present, by the name of their kind."""
        return {kind: block for kind, block in zip(self._fields, self, strict=True) if block is not None}

    def apply(self, change: Callable[[Block], Block]) -> "Rows":
        """Return the rows with `change` applied to each block that is present."""
        return type(self)(**{kind: change(block) for kind, block in self.blocks().items()})

    @property
    def size(self) -> int:
        """The number of rows of one sample, over all blocks and with the padding."""
        return sum(block.time.shape[-1] for block in self.blocks().values())


@jax.tree_util.register_pytree_node_class
class TiedRows(Rows):
    """Exact and right-censored rows that have the same array of times, as in a progressive life test.

    The pytree holds those times only once, so that a kernel can share the work on the two blocks.
    """

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        assert self.right is not None
        return (self.exact, self.right.weight), None

    @classmethod
    def tree_unflatten(cls, _: None, children: tuple[Any, ...]) -> "TiedRows":
        exact, weight = children
        return cls(exact, Block(cast(Array, getattr(exact, "time", None)), weight))


def classify(data: Data, support: Bounds) -> tuple[Rows, dict[str, HostArray]]:
    """Sort the rows of `data` into blocks without padding. Also return, by kind, their row numbers in `data`.

    A bound at or beyond an end of `support` counts as no bound, so an interval that reaches the upper end is
    right-censored. A truncated row also appears in a block of truncation. Rows with a count of 0 are left out.
    """
    low, high = support
    lower, upper, used = np.maximum(data.lower, data.entry), data.upper, data.count > 0
    exact = data.lower == data.upper
    started, ended = lower > low, upper < high
    has_entry, has_horizon = data.entry > low, data.horizon < high
    masks = {
        "exact": exact,
        "right": ~exact & started & ~ended,
        "left": ~exact & ~started & ended,
        "interval": ~exact & started & ended,
        "entry": has_entry & ~has_horizon,
        "horizon": ~has_entry & has_horizon,
        "window": has_entry & has_horizon,
    }
    index = {kind: np.flatnonzero(mask & used) for kind, mask in masks.items() if np.any(mask & used)}
    times: dict[str, HostArray] = dict.fromkeys(masks, lower)
    times |= {"left": upper, "entry": data.entry, "horizon": data.horizon, "window": data.entry}
    ends = {"interval": upper, "window": data.horizon}
    blocks = {
        kind: Block(times[kind][i], weighted_count(data)[i], ends[kind][i] if kind in ends else None)
        for kind, i in index.items()
    }
    return Rows(**blocks), index


def merge_ties(block: Block) -> Block:
    """Return the block sorted and with equal rows merged, so that no result depends on row order or use of counts."""
    keys = block.time if block.upper is None else block.time + 1j * block.upper
    if np.all(block.weight == 1):  # then a plain sort will do, which is several times faster
        distinct, counts = np.unique(keys, return_counts=True)
        weight: Array = counts.astype(float)
    else:
        distinct, position = np.unique(keys, return_inverse=True)
        weight = np.bincount(position, block.weight)
    return Block(distinct.real.copy(), weight, None if block.upper is None else distinct.imag.copy())


class Padding(NamedTuple):
    """A rule that rounds a block's length up to one of a few sizes, so that similar samples share a program.

    There are `sizes_per_doubling` sizes from one power of two to the next, but at least `least_step` apart. A block of
    at most `most_unpadded` rows is left as it is.
    """

    sizes_per_doubling: int
    least_step: int
    most_unpadded: int = 0

    def size_for(self, size: int) -> int:
        """Return the padded length of a block of `size` rows."""
        if size <= self.most_unpadded:
            return size
        rule = _IN_SLABS if size > SLAB else self
        step = max(power_of_two(size) // (2 * rule.sizes_per_doubling), rule.least_step)
        return -(-size // step) * step


FOR_ONE_SAMPLE = Padding(1, 64)  # coarse, since tracing a new program takes longer than one fit
FOR_A_STUDY = Padding(8, 4, most_unpadded=12)  # from 32 rows on, at most a ninth of them are padding
_IN_SLABS = Padding(8, SLAB)


def pad(block: Block, size: int) -> Block:
    """Lengthen the block's last axis to `size`, by repeating its last row with weight 0. This is traceable."""
    length = block.time.shape[-1]
    index, real = np.minimum(np.arange(size), length - 1), np.arange(size) < length
    spread = jax.tree.map(lambda column: column[..., index], block)
    return spread._replace(weight=spread.weight * real)


def distinct_rows(data: Data, support: Bounds) -> Rows:
    """Return the blocks of one data set, sorted and with equal rows merged, but not yet padded."""
    return classify(data, support)[0].apply(merge_ties)


def stack(samples: Sequence[Rows], least: Rows | None = None) -> Rows:
    """Pad the rows of several data sets alike, and stack them on a leading axis as a batch.

    The batch also has every block that `least` has, and none shorter than there. A bootstrap passes the observed rows
    as `least`, so that its batches tend to have the same shapes.
    """
    stacked = {}
    for kind in Rows._fields:
        blocks = [getattr(rows, kind) for rows in samples]
        known = [block for block in [*blocks, getattr(least, kind, None)] if block is not None]
        if known:
            size = FOR_ONE_SAMPLE.size_for(max(len(block.time) for block in known))
            empty = known[0]._replace(weight=np.zeros_like(known[0].weight))
            padded = [pad(empty if block is None else block, size) for block in blocks]
            stacked[kind] = jax.tree.map(lambda *columns: np.stack(columns), *padded)
    return Rows(**stacked)


def thin(block: Block, size: int) -> Block:
    """Return at most `size` rows that stand in for a sorted block, for a first search on a large sample.

    They are evenly spaced quantiles of its rows, and share its total weight equally.
    """
    if len(block.time) <= size:
        return block
    total = np.cumsum(block.weight)
    index = np.searchsorted(total, (np.arange(size) + 0.5) / size * total[-1])
    return jax.tree.map(lambda column: column[index], block)._replace(weight=np.full(size, total[-1] / size))


def coarsened(rows: Rows) -> Rows:
    """Return a small stand-in for a batch of one large sample, with every block thinned."""
    return stack([take(rows, 0).apply(lambda block: merge_ties(thin(block, _COARSE_ROWS)))])


def to_data(rows: Rows) -> Data:
    """Return the `Data` that the rows of one untruncated sample hold, in order of time and without the padding."""
    parts = []
    for kind, (time, weight, upper) in rows.blocks().items():
        lower = np.zeros_like(time) if kind == "left" else time
        upper = np.full_like(time, np.inf) if kind == "right" else time if upper is None else upper
        parts.append(np.stack([lower, upper, weight])[:, weight > 0])
    table = np.concatenate(parts, axis=1)
    lower, upper, count = table[:, np.lexsort(table[1::-1])]
    return Data(lower, upper, count=count)
