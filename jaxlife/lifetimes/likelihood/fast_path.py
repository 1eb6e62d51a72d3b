"""Which shortcuts a law can take on given rows, and how far one is off at given parameter values."""

import jax.numpy as jnp
from jax import lax

from jaxlife.lifetimes.law.law import FUNCTIONS, INTEGRAL_COST, Law, Quick, over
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

# Nodes of the shared integral. The first serves most families; a tail like the inverse Weibull's needs
# the second. One data set starts there, since tracing a second program would cost more than the nodes.
_PANELS = (32, 96, 256)
_MISSED_MASS = 1e-6  # the rule that checks the total is itself no better than this
_PRODUCTS_PER_FORMULA = 16  # roughly how many multiplications cost as much as one evaluation
_LEAST_SAVING = 2  # where tails have a closed form, a shared integral must cut their cost by this factor


def _tail_rows(law: Law, rows: Rows) -> int:
    with_exact = law.quick is not None and law.quick.density_needs_tail
    return sum(block.time.shape[-1] for block in tail_blocks(rows, with_exact).values())


def shortcuts_for(law: Law, rows: Rows, is_single: bool) -> list[int]:
    """Values of `Law.shortcut`, the cheapest first."""
    quick = law.quick
    if quick is None:
        return []
    row_by_row = _tail_rows(law, rows) * quick.tail_cost
    if quick.rate and row_by_row > 0:
        panels = _PANELS[1:] if is_single else _PANELS
        return [nodes for nodes in panels if law.is_integrated or _LEAST_SAVING * nodes < row_by_row]
    needed = FUNCTIONS if row_by_row else ("logpdf",)
    return [0] if any(getattr(quick, name) is not getattr(law, name) for name in needed) else []


def cost(law: Law, rows: Rows) -> int:
    """About how many times a formula is evaluated for one value of the likelihood."""
    if law.shortcut:
        return rows.size + law.shortcut * (1 + _tail_rows(law, rows) // _PRODUCTS_PER_FORMULA)
    each = INTEGRAL_COST if law.is_integrated else 1
    if law.quick is not None and (law.shortcut == 0 or not law.is_integrated):
        each = law.quick.tail_cost
    return rows.size + (each - 1) * _tail_rows(law, rows)


def needs_check(law: Law, rows: Rows) -> bool:
    """If not, a finite value is a right one."""
    if law.quick is None or law.shortcut is None:
        return False
    is_rough = law.shortcut > 0 or law.quick.error is not None
    return law.quick.density_has_error or (is_rough and _tail_rows(law, rows) > 0)


def _missed_mass(law: Law, frame: TimeFrame, blocks: dict[str, Block], known: Tails, params: Params) -> Array:
    """How far the density's integral is from 1. That shows a spike which slips between the nodes of two rules."""
    assert law.quick is not None and law.shortcut and frame is not None
    time, weight, _ = joined(blocks)
    last = jnp.argmax(jnp.where(weight > 0, time, -jnp.inf))
    density = on_line(law.quick.logpdf, law.support)
    start, end = Interval.of(law.support).unconstrained(time[last]), limits(law.support)[1]
    above = integral_above(lambda x: over(density, x, params), start, frame[1], end, 2 * law.shortcut)
    survival = jnp.exp(jnp.concatenate([known.logsf[kind] for kind in blocks])[last])
    never = 0.0 if law.defect is None else law.defect(params)
    return jnp.where(weight[last] > 0, jnp.abs(above + never - survival), 0.0)


def _error_of_formula(quick: Quick, rows: Rows, params: Params) -> Numeric:
    blocks = tail_blocks(rows, quick.density_needs_tail or quick.density_has_error)
    if quick.error is None or not blocks:
        return jnp.zeros(())
    time, weight, _ = joined(blocks)
    return weighted_sum(weight, over(quick.error, time, params))


def _error_of_panel(law: Law, rows: Rows, params: Params, frame: TimeFrame) -> Numeric:
    assert law.quick is not None
    if not law.shortcut or not (blocks := tail_blocks(rows, law.quick.density_needs_tail)):
        return jnp.zeros(())
    more_nodes = law.shortcut * 3 // 2  # a second rule, whose gap from the first estimates the error
    used, finer = (tails(law.taking(nodes), rows, params, frame) for nodes in (law.shortcut, more_nodes))
    first, second = (terms_from(law, rows, params, known) for known in (used, finer))
    kinds = [kind for kind in first if kind in blocks]
    gap = sum(weighted_sum(blocks[kind].weight, jnp.abs(first[kind] - second[kind])) for kind in kinds)
    if law.quick.rate == "logpdf":
        missed = _missed_mass(law, frame, blocks, finer, params)
        effect = sum(
            weighted_sum(blocks[kind].weight, missed * jnp.exp(-finer.logsf[kind])) for kind in blocks
        )
        return gap + jnp.where(missed < _MISSED_MASS, 0.0, effect)
    return gap


def _error_of_slab(law: Law, rows: Rows, params: Params, frame: TimeFrame) -> Numeric:
    assert law.quick is not None
    return _error_of_formula(law.quick, rows, params) + _error_of_panel(law, rows, params, frame)


def error(law: Law, rows: Rows, params: Params) -> Array:
    """An estimate of how far the law's shortcut leaves the log-likelihood off; inf if that is unknown."""
    whole, cut = in_slabs(rows)
    frame = frame_of(law, rows)
    parts = [_error_of_slab(law, whole, params, frame)]
    parts += [jnp.sum(lax.map(lambda slab: _error_of_slab(law, slab, params, frame), slabs)) for slabs in cut]
    return jnp.nan_to_num(sum(parts), nan=jnp.inf, posinf=jnp.inf)
