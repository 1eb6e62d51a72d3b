"""Turn what a scheme observed of each unit into the blocks of rows that the likelihood takes.

A kernel's shapes cannot depend on its random numbers. So each kind of row gets a block with a place for every unit, in
which the units of other kinds have the weight 0.
"""

import jax.numpy as jnp

from jaxlife.lifetimes.likelihood.blocks import Block, Rows, TiedRows
from jaxlife.numerics.arrays import Array
from jaxlife.numerics.transforms import Bounds

Kinds = tuple[str, ...]
ALL_KINDS, RIGHT_CENSORED = ("exact", "right", "left", "interval"), ("exact", "right")


def unit_rows(
    lower: Array, upper: Array, n: int, typical: Array, support: Bounds, kinds: Kinds = ALL_KINDS
) -> Rows:
    """Turn each unit's `lower` and `upper` into rows whose shapes do not depend on the values, as a kernel needs.

    Each of the `kinds` gets a block of all n units, in which a unit of another kind has weight 0. Such a padding row
    takes its time from `typical[0]`, and as an interval its upper end from `typical[1]`. The formulas must be finite at
    both.
    """
    lower, upper = (jnp.broadcast_to(jnp.asarray(end, float), (n,)) for end in (lower, upper))
    started, ended, exact = lower > support[0], upper < support[1], lower == upper
    masks = {
        "exact": exact,
        "right": ~exact & started & ~ended,
        "left": ~exact & ~started & ended,
        "interval": ~exact & started & ended,
    }
    # A row that contradicts itself, or is of an undeclared kind, gets a NaN time, which `check_drawn` reports.
    is_faulty = ~((lower >= 0) & (lower <= upper))
    for kind, mask in masks.items():
        is_faulty |= mask & (kind not in kinds)
    lower, upper = jnp.where(is_faulty, jnp.nan, lower), jnp.where(is_faulty, jnp.nan, upper)
    masks = {
        kind: masks[kind] | is_faulty if kind == kinds[0] else masks[kind] & ~is_faulty for kind in kinds
    }

    def block(kind: str) -> Block:
        mask = masks[kind]
        end = jnp.where(mask, upper, typical[1]) if kind == "interval" else None
        return Block(jnp.where(mask, upper if kind == "left" else lower, typical[0]), mask.astype(float), end)

    if kinds == RIGHT_CENSORED:
        time = jnp.where(masks["exact"] | masks["right"], lower, typical[0])
        return TiedRows(*(Block(time, masks[kind].astype(float)) for kind in kinds))
    return Rows(**{kind: block(kind) for kind in kinds})
