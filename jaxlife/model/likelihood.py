"""The one likelihood, for every kind of censoring and truncation."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.model.checks import trial_params
from jaxlife.model.data import Data, as_data, refuse
from jaxlife.model.distribution import evaluate_on_host
from jaxlife.model.family import Family, ensure_checked
from jaxlife.model.law import Formula, Law, Params, over
from jaxlife.model.rows import SLAB, Block, Rows, classify, merge_ties
from jaxlife.model.status import DataError, FamilyError, listing, unknown
from jaxlife.numerics.arrays import Array, is_traced
from jaxlife.numerics.logspace import log1mexp, log_p


def _together(formula: Formula, times: dict[str, Array], params: Params) -> dict[str, Array]:
    """Evaluate at several sets of times at once, so that the formula is compiled only once."""
    if not times:
        return {}
    values = over(formula, jnp.concatenate(list(times.values())), params)
    ends = np.cumsum([len(part) for part in times.values()])
    return {kind: values[end - len(times[kind]) : end] for kind, end in zip(times, ends, strict=True)}


def log_between(lower: Array, upper: Array) -> Array:
    """log(S(lower) - S(upper)) from the two log cumulative hazards, accurate in both tails."""
    open_ended = upper == jnp.inf
    upper = jnp.where(open_ended, lower + 1, upper)
    share = log_p(upper + log1mexp(lower - upper))
    return jnp.where(open_ended, 0.0, share) - jnp.exp(lower)


def terms(law: Law, rows: Rows, params: Params) -> dict[str, Array]:
    """The log-likelihood of one unit in each row of each block."""
    times = {kind: block.time for kind, block in rows.blocks().items() if kind != "exact"}
    if rows.interval is not None:
        times["upper"] = rows.interval.upper
    direct: dict[str, Array] = (
        {} if law.is_integrated else {kind: times.pop(kind) for kind in ("right", "entry") if kind in times}
    )
    level = _together(law.logcumhazard, times, params)
    logsf = _together(law.logsf, direct, params)
    logsf |= {kind: -jnp.exp(level[kind]) for kind in ("right", "entry") if kind in level}
    term = {
        "exact": lambda block: over(law.logpdf, block.time, params),
        "right": lambda _: logsf["right"],
        "left": lambda _: log_p(level["left"]),
        "interval": lambda _: log_between(level["interval"], level["upper"]),
        "entry": lambda _: -logsf["entry"],
    }
    return {kind: term[kind](block) for kind, block in rows.blocks().items()}


def weighted_sum(weight: Array, values: Array) -> Array:
    return jnp.sum(jnp.where(weight > 0, weight * values, 0.0))


def _slab_size(law: Law, block: Block) -> int | None:
    """How many rows to sum at a time, if not all."""
    size = len(block.time)
    if size > SLAB and size % SLAB == 0:
        return SLAB  # so that memory does not grow
    # A few inspection intervals do not fill a vector. One at a time, a batch of samples does.
    return 1 if block.upper is not None and 1 < size <= 16 and not law.is_integrated else None


def total(law: Law, rows: Rows, params: Params) -> Array:
    """The log-likelihood of padded rows."""
    blocks = rows.blocks()
    sizes = {kind: size for kind, block in blocks.items() if (size := _slab_size(law, block))}
    whole = Rows(**{kind: block for kind, block in blocks.items() if kind not in sizes})
    parts = [weighted_sum(blocks[kind].weight, values) for kind, values in terms(law, whole, params).items()]
    for kind, size in sizes.items():
        slabs = Rows(**{kind: Block(*(c if c is None else c.reshape(-1, size) for c in blocks[kind]))})
        parts.append(jnp.sum(lax.map(jax.checkpoint(lambda slab: total(law, slab, params)), slabs)))
    return sum(parts[1:], parts[0])


def pointwise(law: Law, rows: Rows, index: dict[str, Array], size: int, params: Params) -> Array:
    """The log-likelihood of one unit in each of the `size` rows of the data that `classify` split up."""
    values = jnp.zeros(size)
    for kind, term in terms(law, rows, params).items():
        values = values.at[index[kind]].add(term)
    return values


def checked_rows(family: Family, data: Data) -> tuple[Rows, dict[str, Array]]:
    """`classify`, refusing data that no member of the family can have produced."""
    law = family._law
    rows, index = classify(data, law.support)
    if not set(index) - {"entry"}:
        raise DataError("The data say nothing: every row only states that a unit fails at some time.")
    for end, kind in zip(law.support, ("left", "right"), strict=True):
        if np.any(at_end := (data.lower == end) & (data.upper == end) & (data.count > 0)):
            heights = [
                evaluate_on_host(law, "logpdf", end, params) for params in trial_params(law, family._fixed)
            ]
            problem = (
                f"a failure at exactly {end:g}, where the density of {law.name} is zero or infinite, so the "
                f"likelihood has no maximum. Record it as {kind}-censored at the smallest step that you can measure."
            )
            refuse(at_end & ~np.all(np.isfinite(heights)), lambda _, problem=problem: problem)  # type: ignore[misc]
    return rows, index


def distinct_rows(family: Family, data: Data) -> Rows:
    return checked_rows(family, data)[0].apply(merge_ties)


def log_likelihood(family: Family, data: Any) -> Callable[[Params], Array]:
    """The log-likelihood as a traceable function of a dict of the free parameters.

    It follows the caller's precision, for use with `jax.grad`, `jax.hessian` or `numpyro.factor`.
    A parameter is one number, or an array with one value for each row of the data.

    Example:
        >>> import jaxlife as jl
        >>> float(jl.log_likelihood(jl.families.exponential, [1.0, 3.0])({"rate": 1.0}))
        -4.0
    """
    ensure_checked(family)
    data = as_data(data)
    rows, index = checked_rows(family, data)

    def function(params: Params) -> Array:
        for name, value in params.items():
            if name in family._fixed and not is_traced(value) and np.all(value == family._fixed[name]):
                continue
            if name not in family.parameters:
                raise FamilyError(unknown(f"free parameter of {family.name}", name, family.parameters))
            if jnp.shape(value) not in ((), (len(data),)):
                raise ValueError(
                    f"{name} has shape {jnp.shape(value)}: give one number, or one for each row."
                )
        if missing := [name for name in family.parameters if name not in params]:
            raise FamilyError(f"{family.name} needs a value for {listing(missing)}.")
        params = family._fixed | dict(params)
        if all(jnp.ndim(value) == 0 for value in params.values()):
            return total(family._law, jax.tree.map(jnp.array, rows), params)
        parts = []
        for kind, block in rows.blocks().items():
            each = {name: jnp.broadcast_to(value, len(data))[index[kind]] for name, value in params.items()}
            one_row = jax.tree.map(lambda column: jnp.array(column[:, None]), Rows(**{kind: block}))
            parts.append(jnp.sum(jax.vmap(lambda row, p: total(family._law, row, p))(one_row, each)))
        return sum(parts[1:], parts[0])

    return function
