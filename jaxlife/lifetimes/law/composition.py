"""How a law was made from others, where the search, the integrals and the checks need to know."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxlife.lifetimes.law.support import Formula
from jaxlife.numerics.arrays import Array, HostArray, Params

if TYPE_CHECKING:
    from jaxlife.lifetimes.law.law import Law

Powers = dict[str, int] | None  # of the unit of time, that each parameter follows


class Base(NamedTuple):
    """A law inside another."""

    law: "Law"
    names: tuple[str, ...]  # what the outer law calls its parameters
    time: Formula = lambda t, params: t  # its own, from the outer law's time and parameters

    def own(self, params: Mapping[str, Any]) -> dict[str, Any]:
        return {
            inner: params[name]
            for inner, name in zip(self.law.parameters, self.names, strict=True)
            if name in params
        }

    def named(self, own: Mapping[str, Any]) -> dict[str, Any]:
        """The reverse of `own`."""
        return {
            name: own[inner]
            for inner, name in zip(self.law.parameters, self.names, strict=True)
            if inner in own
        }

    def outer_name(self, inner: str) -> str:
        return self.names[self.law.parameters.index(inner)]

    def at(self, formula: Formula) -> Formula:
        """One of its functions of time, in the outer law's terms."""
        return lambda t, params: formula(self.time(t, params), self.own(params))

    def within(self, outer: "Base") -> "Base":
        return Base(self.law, tuple(map(outer.outer_name, self.names)), outer.at(self.time))


class Blend(NamedTuple):
    """A mixture inside a law."""

    weight: str  # of the first component
    components: tuple[Base, Base]

    def within(self, outer: Base) -> "Blend":
        first, second = self.components
        return Blend(outer.outer_name(self.weight), (first.within(outer), second.within(outer)))


class Sketch(NamedTuple):
    """A batch of samples in a few numbers each, from which starts are made."""

    times: HostArray  # (samples, k): evenly spaced quantiles of the failure times
    first: HostArray  # no unit failed before it
    last: HostArray  # no unit was seen after it
    failed: HostArray  # the share of the units


Seeds = list[dict[str, HostArray]]  # starts, each with values of every parameter for all the samples


class Composition(NamedTuple):
    bases: tuple[Base, ...]
    # From the fixed values too. They differ in kind, so each is climbed.
    seeds: Callable[[Sketch, Params], Seeds] = lambda sketch, fixed: []
    seed_count: int = 0
    powers: Callable[[bool], Powers] = lambda is_exact: None
    # Times between which the density is smooth and has one scale, if its own quantiles would not do.
    landmarks: Callable[[Params], Array] | None = None
    blends: tuple[Blend, ...] = ()
