"""The mixtures in a model: the order of their labels, and components that describe no population."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.core.protocol.nonregular import Collapse, Populations
from jaxlife.core.protocol.parameters import ParameterSet
from jaxlife.lifetimes.law.law import Base, Blend, over
from jaxlife.lifetimes.model.law_uses import Piece, Placement
from jaxlife.numerics.arrays import TINY, Array, HostArray, Params

_QUARTILES = np.array([0.25, 0.75])
_CERTAIN = 32.0  # a logit that leaves the other component 1e-14
# A component is a spike if it takes a failure, and either rests on about one time, or is narrow and rests on a few.
_TAKES_A_FAILURE, _ONE_TIME, _FEW_TIMES = 0.5, 1.5, 5.0
_NARROW, _VANISHING = 0.1, 1e-3  # its interquartile range of log times, over the other component's


class _Swap(NamedTuple):
    """An exchange of labels that leaves the model as it is."""

    placement: Placement
    blend: Blend  # whose order decides
    partners: dict[str, str]  # a weight is its own


def _partners(placement: Placement, blend: Blend) -> dict[str, str] | None:
    """None if the components differ in their families or their formulas."""
    first, second = blend.components
    pairs = [
        (placement.names[one], placement.names[two])
        for one, two in zip(first.names, second.names, strict=False)
    ]
    terms = [[[name.partition(":")[2] for name in names] for names in pair] for pair in pairs]
    if first.law != second.law or (placement.linked and any(one != two for one, two in terms)):
        return None
    partners = {one: two for pair in pairs for one, two in zip(*pair, strict=True)}
    return (
        partners
        | {two: one for one, two in partners.items()}
        | {name: name for name in placement.names[blend.weight]}
    )


def _swaps(placements: list[Placement]) -> list[_Swap]:
    """Inner mixtures first. Those that share parameters can only be swapped together."""
    swaps: list[_Swap] = []
    barred: set[str] = set()
    for placement in placements:
        for blend in reversed(placement.law.blends):
            if (partners := _partners(placement, blend)) is None:
                continue
            linked = [
                s for s in swaps if s.placement is not placement and s.partners.keys() & partners.keys()
            ]
            if not linked:
                swaps.append(_Swap(placement, blend, partners))
            elif all(linked[0].partners.get(name, other) == other for name, other in partners.items()):
                linked[0].partners.update(partners)
            else:
                barred |= set(partners)
    return [swap for swap in swaps if not barred & set(swap.partners)]


def _quantiles(base: Base, shares: Any, params: Params) -> Array:
    return over(base.law.quantile, shares, lax.stop_gradient(base.own(params)))


def _spikes(piece: Piece, blend: Blend, params: Params) -> Array:
    assert piece.rows.exact is not None
    time, count, own = piece.rows.exact.time.ravel(), piece.rows.exact.weight.ravel(), piece.params(params)
    weights = jnp.log(own[blend.weight]), jnp.log1p(-own[blend.weight])
    logs = jnp.stack(
        [
            w + over(base.at(base.law.logpdf), time, own)
            for w, base in zip(weights, blend.components, strict=True)
        ]
    )
    shares = jnp.where(count > 0, jnp.nan_to_num(jnp.exp(logs - jnp.logaddexp(*logs))), 0.0)
    distinct_times = jnp.sum(shares, axis=1) ** 2 / (
        jnp.sum(shares**2, axis=1) + TINY
    )  # Kish's effective number
    typical = piece.placement.params(params)
    widths = jnp.stack(
        [jnp.diff(jnp.log(_quantiles(base, _QUARTILES.copy(), typical)))[0] for base in blend.components]
    )
    narrowness, takes_any = widths / widths[::-1], shares @ count > _TAKES_A_FAILURE
    is_few = (distinct_times < _ONE_TIME) | ((distinct_times < _FEW_TIMES) & (narrowness < _NARROW))
    return jnp.stack([jnp.any(takes_any & is_few), jnp.any(takes_any & (narrowness < _VANISHING))])


class Mixtures(Populations):
    def __init__(
        self, declared: ParameterSet, placements: list[Placement], pieces: Callable[[Any], list[Piece]]
    ) -> None:
        self._declared, self._placements, self._pieces = declared, placements, pieces

    def in_order(self, params: Params) -> tuple[Params, Array]:
        was_in_order = jnp.array(True)
        for placement, blend, partners in _swaps(self._placements):
            whole = 0.0 if blend.weight in placement.linked else 1.0
            swapped = {
                name: whole - params[name] if name == other else params[other]
                for name, other in partners.items()
            }
            first, second = (_quantiles(base, 1 / 2, placement.params(params)) for base in blend.components)
            is_due = first > second
            for name in (
                partners.keys() & self._declared.fixed.keys()
            ):  # unequal known values tell the two apart
                is_due &= swapped[name] == params[name]
            params = {
                **params,
                **{name: jnp.where(is_due, value, params[name]) for name, value in swapped.items()},
            }
            was_in_order &= ~is_due
        return params, was_in_order

    def spikes(self, params: Params, rows: Any) -> Array:
        """Only a density can grow without bound, so only exact failures count."""
        pieces = [piece for piece in self._pieces(rows) if piece.rows.exact is not None]
        found = [_spikes(piece, blend, params) for piece in pieces for blend in piece.placement.law.blends]
        return jnp.any(jnp.stack([jnp.zeros(2, bool), *found]), axis=0)

    def failures(self, rows: Any) -> HostArray:
        own = [
            piece.rows.observed()._replace(right=None)
            for piece in self._pieces(rows)
            if piece.placement.law.blends
        ]
        return np.sum(
            [b.weight.reshape(len(b.weight), -1).sum(axis=1) for each in own for b in each.blocks().values()],
            axis=0,
        )

    @cached_property
    def collapses(self) -> list[Collapse]:
        free, found = set(self._declared.parameters), []
        for placement in self._placements:
            for blend in placement.law.blends:
                constant, *slopes = weight = placement.names[blend.weight]
                for side, base in zip((-1, 1), blend.components, strict=True):
                    dropped = free & {*weight, *(name for own in base.names for name in placement.names[own])}
                    if free >= set(weight):
                        found.append(
                            Collapse({constant: side * _CERTAIN} | dict.fromkeys(slopes, 0.0), len(dropped))
                        )
        return found
