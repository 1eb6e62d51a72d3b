"""A regression's data in the form that its kernels take.

Each row has its own parameters, so its likelihood is that of a sample of one, and its covariates must travel with it. A
`Group` therefore pairs blocks of rows with their columns of the design. Long groups are cut into slabs, which are
summed one at a time to bound the memory.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.lifetimes.data import Data
from jaxlife.lifetimes.likelihood.blocks import SLAB, Block, Rows, classify, stack
from jaxlife.numerics.arrays import Array, HostArray, take
from jaxlife.numerics.transforms import Bounds

# A group of the coarse sample has `_COARSE_ROWS` rows, or so many for each column of the design if that is more.
_COARSE_ROWS, _COARSE_ROWS_PER_COLUMN = 512, 32


class Group(NamedTuple):
    """Some rows of the data, with their columns of the design.

    If `rows` has several blocks, as in a simulated sample, they all hold the same rows in the same order. In one
    sample, the first axis of every array runs over the slabs.
    """

    rows: Rows
    design: Array  # (slabs, columns, rows of a slab)

    @property
    def size(self) -> int:
        """The number of rows in one sample, with the padding."""
        return self.design.shape[-3] * self.design.shape[-1]


Groups = tuple[Group, ...]


def in_slabs(rows: Rows, design: HostArray) -> Group:
    """Return a batch as a group cut into slabs, from its blocks and a `design` of shape (samples, columns, rows)."""
    samples, columns, size = design.shape
    length = SLAB if size % SLAB == 0 else size
    design = design.reshape(samples, columns, size // length, length).swapaxes(1, 2)
    return Group(
        jax.tree.map(lambda column: column.reshape(samples, -1, length), rows), np.ascontiguousarray(design)
    )


def _grouped(times: Rows, positions: Rows, columns: HostArray) -> Groups:
    return tuple(
        in_slabs(Rows(**{kind: block}), columns.take(getattr(positions, kind).time, axis=1).swapaxes(0, 1))
        for kind, block in times.blocks().items()
    )


def _classified(data: Data, support: Bounds) -> tuple[Rows, Rows]:
    """Return the data's blocks, and a copy of them that has each row's position in the design instead of its time.

    The positions are the index of the covariates, which lets a bootstrap sample refer to the original design.
    """
    rows, index = classify(data, support)
    places = np.arange(len(data)) if data.covariates is None else data.covariates.index.to_numpy()
    return rows, Rows(**{kind: Block(places[i], data.count[i]) for kind, i in index.items()})


def groups_of(samples: Sequence[Data], like: Data | None, support: Bounds, columns: HostArray) -> Groups:
    """Return a batch of data sets as one group for each kind of row, padded to at least the shapes that `like` needs.

    `columns` is `Design.columns`.
    """
    times, positions = zip(*(_classified(data, support) for data in samples), strict=True)
    least = (None, None) if like is None else _classified(like, support)
    return _grouped(stack(times, least[0]), stack(positions, least[1]), columns)


def unit_groups(data: Data, support: Bounds, columns: HostArray) -> list[tuple[Group, HostArray]]:
    """Return one unpadded slab for each kind of row, with weights of 1, and the positions of its rows in `data`."""
    blocks, index = classify(data, support)
    ones = blocks.apply(lambda block: block._replace(weight=np.ones(len(block.time))))
    return [
        (Group(Rows(**{kind: block}), columns[:, index[kind]]), index[kind])
        for kind, block in ones.blocks().items()
    ]


def thinned(group: Group) -> Group:
    """Return a weighted subsample that stands in for a large group, in a batch of one sample.

    The rows with each column's extremes are kept, so that no rare level of a factor is lost.
    """
    ((kind, block),) = group.rows.blocks().items()
    block, slabs = jax.tree.map(np.ravel, block), np.asarray(group.design[0])
    size = max(_COARSE_ROWS, _COARSE_ROWS_PER_COLUMN * slabs.shape[1])
    if len(block.time) <= size:
        return group
    extremes = [find(slabs[:, j]) for j in range(slabs.shape[1]) for find in (np.argmin, np.argmax)]
    total, count = np.cumsum(block.weight), size - len(extremes)
    index = np.append(np.searchsorted(total, (np.arange(count) + 0.5) / count * total[-1]), extremes).astype(
        int
    )
    weight = np.append(np.full(count, total[-1] / count), np.minimum(block.weight[extremes], 1))
    rows = Rows(**{kind: take(block, index[None])._replace(weight=weight[None])})
    return in_slabs(rows, slabs[index // slabs.shape[2], :, index % slabs.shape[2]].T[None])


def one_row(row: Rows) -> Rows:
    """Turn the scalars of one row, as a vmap over a slab gives them, into a sample of its own."""
    return jax.tree.map(lambda value: value[None], row)


def summed(function: Callable[[Rows, Array], Any], groups: Groups) -> Any:
    """Return the sum of `function(rows, design)` over one sample's slabs, taken one at a time to bound the memory."""

    def of_group(group: Group) -> Any:
        if len(group.design) == 1:
            return function(*take(group, 0))
        each = lax.map(jax.checkpoint(lambda slab: function(*slab)), group)
        return jax.tree.map(lambda values: jnp.sum(values, axis=0), each)

    return jax.tree.map(lambda first, *others: sum(others, first), *map(of_group, groups))
