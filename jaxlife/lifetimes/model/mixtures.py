"""What the search must know of the two-component mixtures in a lifetime model.

Two components of the same family can exchange their labels without changing the likelihood. That label switching is
resolved by putting the component with the smaller median first. A component can also narrow onto a few failures, which
gives a spike in the likelihood that describes no population. Or its weight can vanish, which leaves a simpler model.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxlife.core.protocol.nonregular import Collapse, Mixtures
from jaxlife.core.protocol.parameters import ParameterSet
from jaxlife.lifetimes.law.law import Base, Blend, over
from jaxlife.lifetimes.model.law_uses import LawRows, LawUse
from jaxlife.numerics.arrays import TINY, Array, HostArray, Params

_QUARTILES = np.array([0.25, 0.75])
_CERTAIN = 32.0  # a logit that leaves the other component a weight of 1e-14
# A component is a spike if it explains more than `_TAKES_A_FAILURE` failures, and the effective number of distinct
# times among them is below `_ONE_TIME`, or below `_FEW_TIMES` if the component is also narrow.
_TAKES_A_FAILURE, _ONE_TIME, _FEW_TIMES = 0.5, 1.5, 5.0
# A component is narrow, or vanishing, if its interquartile range of log times is below this share of the other's.
_NARROW, _VANISHING = 0.1, 1e-3
# Below this share it is a spike in any case, since rounding decides whether it seems to explain a failure.
_A_POINT = 1e-12


class _Swap(NamedTuple):
    """An exchange of labels that leaves the model as it is."""

    use: LawUse
    blend: Blend  # the mixture whose medians decide whether to swap
    partners: dict[str, str]  # the parameter with which each trades values; a weight is paired with itself


def _partners(use: LawUse, blend: Blend) -> dict[str, str] | None:
    """Pair the model's parameters that trade values when a mixture's labels are swapped.

    Return None if the components differ in their families or their regression formulas, and so cannot be swapped.
    """
    first, second = blend.components
    pairs = [(use.names[one], use.names[two]) for one, two in zip(first.names, second.names, strict=False)]
    terms = [[[name.partition(":")[2] for name in names] for names in pair] for pair in pairs]
    if first.law != second.law or (use.linked and any(one != two for one, two in terms)):
        return None
    partners = {one: two for pair in pairs for one, two in zip(*pair, strict=True)}
    return (
        partners
        | {two: one for one, two in partners.items()}
        | {name: name for name in use.names[blend.weight]}
    )


def _swaps(law_uses: list[LawUse]) -> list[_Swap]:
    """Return the swaps that leave the model unchanged, with inner mixtures first.

    Mixtures of different laws that share parameters can only be swapped together, and not at all if they would pair a
    parameter differently.
    """
    swaps: list[_Swap] = []
    barred: set[str] = set()
    for use in law_uses:
        for blend in reversed(use.law.blends):
            if (partners := _partners(use, blend)) is None:
                continue
            linked = [s for s in swaps if s.use is not use and s.partners.keys() & partners.keys()]
            if not linked:
                swaps.append(_Swap(use, blend, partners))
            elif all(linked[0].partners.get(name, other) == other for name, other in partners.items()):
                linked[0].partners.update(partners)
            else:
                barred |= set(partners)
    return [swap for swap in swaps if not barred & set(swap.partners)]


def _quantiles(base: Base, shares: Any, params: Params) -> Array:
    return over(base.law.quantile, shares, lax.stop_gradient(base.own(params)))


def _spikes(part: LawRows, blend: Blend, params: Params) -> Array:
    """Return two flags for one mixture: whether a component is a spike, and whether one is vanishingly narrow."""
    assert part.rows.exact is not None
    time, count, own = part.rows.exact.time.ravel(), part.rows.exact.weight.ravel(), part.params(params)
    weights = jnp.log(own[blend.weight]), jnp.log1p(-own[blend.weight])
    logs = jnp.stack(
        [
            w + over(base.at(base.law.logpdf), time, own)
            for w, base in zip(weights, blend.components, strict=True)
        ]
    )
    shares = jnp.where(count > 0, jnp.nan_to_num(jnp.exp(logs - jnp.logaddexp(*logs))), 0.0)
    # Kish's effective number of the failure times that each component explains.
    distinct_times = jnp.sum(shares, axis=1) ** 2 / (jnp.sum(shares**2, axis=1) + TINY)
    typical = part.use.params(params)
    widths = jnp.stack(
        [jnp.diff(jnp.log(_quantiles(base, _QUARTILES.copy(), typical)))[0] for base in blend.components]
    )
    narrowness, takes_any = widths / widths[::-1], shares @ count > _TAKES_A_FAILURE
    is_few = (distinct_times < _ONE_TIME) | ((distinct_times < _FEW_TIMES) & (narrowness < _NARROW))
    is_spike = (takes_any & is_few) | (narrowness < _A_POINT)
    return jnp.stack([jnp.any(is_spike), jnp.any(takes_any & (narrowness < _VANISHING))])


class LawMixtures(Mixtures):
    """The mixtures of a lifetime model, which are found from the laws that it uses."""

    def __init__(
        self, declared: ParameterSet, law_uses: list[LawUse], rows_by_law: Callable[[Any], list[LawRows]]
    ) -> None:
        self._declared, self._law_uses, self._rows_by_law = declared, law_uses, rows_by_law

    def in_order(self, params: Params) -> tuple[Params, Array]:
        was_in_order = jnp.array(True)
        for use, blend, partners in _swaps(self._law_uses):
            # A swap turns a weight w into 1 - w, and so negates the coefficients of its logit.
            whole = 0.0 if blend.weight in use.linked else 1.0
            swapped = {
                name: whole - params[name] if name == other else params[other]
                for name, other in partners.items()
            }
            first, second = (_quantiles(base, 1 / 2, use.params(params)) for base in blend.components)
            is_due = first > second
            # Fixed values that the swap would change tell the two components apart, and then there is no swap.
            for name in partners.keys() & self._declared.fixed.keys():
                is_due &= swapped[name] == params[name]
            params = {
                **params,
                **{name: jnp.where(is_due, value, params[name]) for name, value in swapped.items()},
            }
            was_in_order &= ~is_due
        return params, was_in_order

    def spikes(self, params: Params, rows: Any) -> Array:
        """Return the flags of `Mixtures.spikes`. Only exact failures count, since only a density can be unbounded."""
        rows_by_law = [part for part in self._rows_by_law(rows) if part.rows.exact is not None]
        found = [_spikes(part, blend, params) for part in rows_by_law for blend in part.use.law.blends]
        return jnp.any(jnp.stack([jnp.zeros(2, bool), *found]), axis=0)

    def failures(self, rows: Any) -> HostArray:
        own = [
            part.rows.observed()._replace(right=None)
            for part in self._rows_by_law(rows)
            if part.use.law.blends
        ]
        return np.sum(
            [b.weight.reshape(len(b.weight), -1).sum(axis=1) for each in own for b in each.blocks().values()],
            axis=0,
        )

    @cached_property
    def collapses(self) -> list[Collapse]:
        free, found = set(self._declared.parameters), []
        for use in self._law_uses:
            for blend in use.law.blends:
                constant, *slopes = weight = use.names[blend.weight]
                for side, base in zip((-1, 1), blend.components, strict=True):
                    dropped = free & {*weight, *(name for own in base.names for name in use.names[own])}
                    if free >= set(weight):
                        found.append(
                            Collapse({constant: side * _CERTAIN} | dict.fromkeys(slopes, 0.0), len(dropped))
                        )
        return found
