"""Choose the fast paths that suit a law and its rows, and estimate their cost and their error.

`Law.path_id` selects a path. At 0, the law's fast formulas are evaluated row by row. At a positive number, all tail
probabilities come from one shared integral, on a Gauss-Legendre panel with that many nodes. Either can lose accuracy,
so a method calls `error` at its answer, and goes on to the next path if that is too large. The tolerances are listed in
docs/mathematics.md.
"""

import jax.numpy as jnp
from jax import lax

from jaxlife.lifetimes.law.law import FUNCTIONS, INTEGRAL_COST, FastFormulas, Law, over
from jaxlife.lifetimes.law.support import limits, on_line
from jaxlife.lifetimes.likelihood.blocks import Block, Rows
from jaxlife.lifetimes.likelihood.tail_probabilities import (
    Tails,
    TimeFrame,
    frame_of,
    joined,
    tail_blocks,
    tails,
)
from jaxlife.lifetimes.likelihood.terms import in_slabs, terms_from, weighted_sum
from jaxlife.numerics.arrays import Array, Numeric, Params
from jaxlife.numerics.integration.cumulative import integral_above
from jaxlife.numerics.transforms import Interval

# The numbers of nodes to try for the shared integral. The first serves most families; a tail like the inverse Weibull's
# needs the second. A single data set starts at the second, since tracing another program would cost more than the extra
# nodes.
_PANELS = (32, 96, 256)
# A smaller gap between the density's integral and 1 is ignored, since the rule that measures it is no better.
_MISSED_MASS = 1e-6
# About this many multiplications cost as much as one evaluation of a formula.
_PRODUCTS_PER_FORMULA = 16
_LEAST_SAVING = 2  # where tails have a closed form, a shared integral must cut their cost by this factor


def _tail_rows(law: Law, rows: Rows) -> int:
    """Return how many tail probabilities the fast path needs for one sample."""
    with_exact = law.fast is not None and law.fast.density_needs_tail
    return sum(block.time.shape[-1] for block in tail_blocks(rows, with_exact).values())


def path_ids_for(law: Law, rows: Rows, is_single: bool) -> list[int]:
    """Return the values of `Law.path_id` that are worth trying on these rows, the cheapest first.

    `is_single` says that there is only one data set, for which a new program costs more than extra nodes do.
    """
    fast = law.fast
    if fast is None:
        return []
    row_by_row = _tail_rows(law, rows) * fast.tail_cost
    if fast.rate and row_by_row > 0:
        panels = _PANELS[1:] if is_single else _PANELS
        return [nodes for nodes in panels if law.is_integrated or _LEAST_SAVING * nodes < row_by_row]
    needed = FUNCTIONS if row_by_row else ("logpdf",)
    return [0] if any(getattr(fast, name) is not getattr(law, name) for name in needed) else []


def cost(law: Law, rows: Rows) -> int:
    """Return about how many times a formula is evaluated for one log-likelihood, on the law's present path."""
    if law.path_id:
        return rows.size + law.path_id * (1 + _tail_rows(law, rows) // _PRODUCTS_PER_FORMULA)
    each = INTEGRAL_COST if law.is_integrated else 1
    if law.fast is not None and (law.path_id == 0 or not law.is_integrated):
        each = law.fast.tail_cost
    return rows.size + (each - 1) * _tail_rows(law, rows)


def needs_check(law: Law, rows: Rows) -> bool:
    """Return whether the law's present path can lose accuracy on these rows.

    If it cannot, any finite log-likelihood is trusted without a further check.
    """
    if law.fast is None or law.path_id is None:
        return False
    is_rough = law.path_id > 0 or law.fast.error is not None
    return law.fast.density_has_error or (is_rough and _tail_rows(law, rows) > 0)


def _missed_mass(law: Law, frame: TimeFrame, blocks: dict[str, Block], known: Tails, params: Params) -> Array:
    """Return how far the density's total integral is from 1, or from 1 - S(inf) for a defective law.

    This reveals a spike that slips between the nodes of both panels that `_error_of_panel` compares.
    """
    assert law.fast is not None and law.path_id and frame is not None
    time, weight, _ = joined(blocks)
    last = jnp.argmax(jnp.where(weight > 0, time, -jnp.inf))
    density = on_line(law.fast.logpdf, law.support)
    start, end = Interval.of(law.support).unconstrained(time[last]), limits(law.support)[1]
    above = integral_above(lambda x: over(density, x, params), start, frame[1], end, 2 * law.path_id)
    survival = jnp.exp(jnp.concatenate([known.logsf[kind] for kind in blocks])[last])
    never = 0.0 if law.defect is None else law.defect(params)
    return jnp.where(weight[last] > 0, jnp.abs(above + never - survival), 0.0)


def _error_of_formula(fast: FastFormulas, rows: Rows, params: Params) -> Numeric:
    """Return the error that the fast formulas report for themselves, summed over the units."""
    blocks = tail_blocks(rows, fast.density_needs_tail or fast.density_has_error)
    if fast.error is None or not blocks:
        return jnp.zeros(())
    time, weight, _ = joined(blocks)
    return weighted_sum(weight, over(fast.error, time, params))


def _error_of_panel(law: Law, rows: Rows, params: Params, frame: TimeFrame) -> Numeric:
    """Estimate the shared integral's error in the log-likelihood, from a finer panel and from any missed mass."""
    assert law.fast is not None
    if not law.path_id or not (blocks := tail_blocks(rows, law.fast.density_needs_tail)):
        return jnp.zeros(())
    more_nodes = law.path_id * 3 // 2  # a second rule, whose gap from the first estimates the error
    used, finer = (tails(law.on_path(nodes), rows, params, frame) for nodes in (law.path_id, more_nodes))
    first, second = (terms_from(law, rows, params, known) for known in (used, finer))
    kinds = [kind for kind in first if kind in blocks]
    gap = sum(weighted_sum(blocks[kind].weight, jnp.abs(first[kind] - second[kind])) for kind in kinds)
    if law.fast.rate == "logpdf":
        missed = _missed_mass(law, frame, blocks, finer, params)
        effect = sum(
            weighted_sum(blocks[kind].weight, missed * jnp.exp(-finer.logsf[kind])) for kind in blocks
        )
        return gap + jnp.where(missed < _MISSED_MASS, 0.0, effect)
    return gap


def _error_of_slab(law: Law, rows: Rows, params: Params, frame: TimeFrame) -> Numeric:
    assert law.fast is not None
    return _error_of_formula(law.fast, rows, params) + _error_of_panel(law, rows, params, frame)


def error(law: Law, rows: Rows, params: Params) -> Array:
    """Estimate the absolute error of one sample's log-likelihood on the law's fast path. It is inf if unknown."""
    whole, cut = in_slabs(rows)
    frame = frame_of(law, rows)
    parts = [_error_of_slab(law, whole, params, frame)]
    parts += [jnp.sum(lax.map(lambda slab: _error_of_slab(law, slab, params, frame), slabs)) for slabs in cut]
    return jnp.nan_to_num(sum(parts), nan=jnp.inf, posinf=jnp.inf)
