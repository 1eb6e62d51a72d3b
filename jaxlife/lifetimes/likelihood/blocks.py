"""Data as kernels take them: one padded block for each kind of term in the likelihood."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import jax
import numpy as np

from jaxlife.lifetimes.data import Data
from jaxlife.numerics.arrays import Array, HostArray, power_of_two, take
from jaxlife.numerics.transforms import Bounds

SLAB = 4096  # longer blocks are a multiple of this, and are summed a slab at a time
_COARSE_ROWS = 512  # in each block of a sample that stands for a large one


class Block(NamedTuple):
    """Times with weights. Padding has weight 0 and a time at which the formulas are finite."""

    time: Array
    weight: Array
    upper: Array | None = None  # intervals only

    @property
    def middle(self) -> Array:
        return self.time if self.upper is None else (self.time + self.upper) / 2


class Rows(NamedTuple):
    """A kind of term that the data lack is None, and costs nothing."""

    exact: Block | None = None
    right: Block | None = None
    left: Block | None = None
    interval: Block | None = None
    # The units are known to have failed after an entry, by a horizon, or between the two.
    entry: Block | None = None
    horizon: Block | None = None
    window: Block | None = None

    def observed(self) -> "Rows":
        """Without the truncation."""
        return Rows(self.exact, self.right, self.left, self.interval)

    def blocks(self) -> dict[str, Block]:
        return {kind: block for kind, block in zip(self._fields, self, strict=True) if block is not None}

    def apply(self, change: Callable[[Block], Block]) -> "Rows":
        return type(self)(**{kind: change(block) for kind, block in self.blocks().items()})

    @property
    def size(self) -> int:
        return sum(block.time.shape[-1] for block in self.blocks().values())


@jax.tree_util.register_pytree_node_class
class TiedRows(Rows):
    """Rows whose survivors have the times of the exact block. A kernel then shares the work on both."""

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        assert self.right is not None
        return (self.exact, self.right.weight), None

    @classmethod
    def tree_unflatten(cls, _: None, children: tuple[Any, ...]) -> "TiedRows":
        exact, weight = children
        return cls(exact, Block(cast(Array, getattr(exact, "time", None)), weight))


def classify(data: Data, support: Bounds) -> tuple[Rows, dict[str, HostArray]]:
    """The blocks without padding, and for each the row of `data` that its entries came from."""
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
        kind: Block(times[kind][i], data.count[i], ends[kind][i] if kind in ends else None)
        for kind, i in index.items()
    }
    return Rows(**blocks), index


def merge_ties(block: Block) -> Block:
    """Sorted distinct rows, so that neither their order nor the use of counts can change a result."""
    keys = block.time if block.upper is None else block.time + 1j * block.upper
    if np.all(block.weight == 1):  # then a plain sort will do, which is several times faster
        distinct, counts = np.unique(keys, return_counts=True)
        weight: Array = counts.astype(float)
    else:
        distinct, position = np.unique(keys, return_inverse=True)
        weight = np.bincount(position, block.weight)
    return Block(distinct.real.copy(), weight, None if block.upper is None else distinct.imag.copy())


class Padding(NamedTuple):
    """Blocks take one of a few sizes in each doubling, so that samples of nearby size share a program."""

    sizes_per_doubling: int
    least_step: int
    most_unpadded: int = 0

    def size_for(self, size: int) -> int:
        if size <= self.most_unpadded:
            return size
        rule = _IN_SLABS if size > SLAB else self
        step = max(power_of_two(size) // (2 * rule.sizes_per_doubling), rule.least_step)
        return -(-size // step) * step


FOR_ONE_SAMPLE = Padding(1, 64)  # coarse, since tracing a new program takes longer than one fit
FOR_A_STUDY = Padding(8, 4, most_unpadded=12)  # from 32 rows on, at most a ninth of them are padding
_IN_SLABS = Padding(8, SLAB)


def pad(block: Block, size: int) -> Block:
    """Lengthen the last axis, on the host or in a kernel."""
    length = block.time.shape[-1]
    index, real = np.minimum(np.arange(size), length - 1), np.arange(size) < length
    spread = jax.tree.map(lambda column: column[..., index], block)
    return spread._replace(weight=spread.weight * real)


def distinct_rows(data: Data, support: Bounds) -> Rows:
    return classify(data, support)[0].apply(merge_ties)


def stack(samples: Sequence[Rows], least: Rows | None = None) -> Rows:
    """Pad data sets alike and stack them on a leading axis, with blocks no shorter than in `least`."""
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
    """At most `size` sorted rows that stand for the block, for a first search on a large sample."""
    if len(block.time) <= size:
        return block
    total = np.cumsum(block.weight)
    index = np.searchsorted(total, (np.arange(size) + 0.5) / size * total[-1])
    return jax.tree.map(lambda column: column[index], block)._replace(weight=np.full(size, total[-1] / size))


def coarsened(rows: Rows) -> Rows:
    """A batch of one with every block thinned."""
    return stack([take(rows, 0).apply(lambda block: merge_ties(thin(block, _COARSE_ROWS)))])


def to_data(rows: Rows) -> Data:
    """The data that the rows of one untruncated sample hold, in order of time."""
    parts = []
    for kind, (time, weight, upper) in rows.blocks().items():
        lower = np.zeros_like(time) if kind == "left" else time
        upper = np.full_like(time, np.inf) if kind == "right" else time if upper is None else upper
        parts.append(np.stack([lower, upper, weight])[:, weight > 0])
    table = np.concatenate(parts, axis=1)
    lower, upper, count = table[:, np.lexsort(table[1::-1])]
    return Data(lower, upper, count=count)
