"""Records of how a law was made from other laws, as by a threshold, a cure fraction or a mixture.

Such a law is hard to treat as a black box: its density may have kinks or several scales, and generic starting values
seldom suit it. Its `Composition` lets the search build starts from those of its parts, lets integrals split at the
parts' quantiles, and lets validation examine each part by itself.
"""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxlife.lifetimes.law.support import Formula
from jaxlife.numerics.arrays import Array, HostArray, Params

if TYPE_CHECKING:
    from jaxlife.lifetimes.law.law import Law

# For each parameter, the power of the unit of time that it scales with: 0 for a shape, 1 for a scale and -1 for a rate.
# None if no such powers exist. See `lifetimes.model.starts`.
Powers = dict[str, int] | None


class Base(NamedTuple):
    """A law inside another, with the maps from the outer law's parameters and time to its own."""

    law: "Law"
    # The outer law's names for the inner law's parameters, in the inner law's order.
    names: tuple[str, ...]
    # The inner law's time, from the outer law's time and parameters.
    time: Formula = lambda t, params: t

    def own(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """Return those of the outer law's `params` that belong to the inner law, under the inner law's names."""
        return {
            inner: params[name]
            for inner, name in zip(self.law.parameters, self.names, strict=True)
            if name in params
        }

    def named(self, own: Mapping[str, Any]) -> dict[str, Any]:
        """Return the inner law's values under the outer law's names. This is the reverse of `own`."""
        return {
            name: own[inner]
            for inner, name in zip(self.law.parameters, self.names, strict=True)
            if inner in own
        }

    def outer_name(self, inner: str) -> str:
        """Return the outer law's name for a parameter of the inner law."""
        return self.names[self.law.parameters.index(inner)]

    def at(self, formula: Formula) -> Formula:
        """Return a formula of the inner law as a function of the outer time and parameters, with no Jacobian."""
        return lambda t, params: formula(self.time(t, params), self.own(params))

    def within(self, outer: "Base") -> "Base":
        """Return this base as seen from one layer further out, where the law that holds it is the base `outer`."""
        return Base(self.law, tuple(map(outer.outer_name, self.names)), outer.at(self.time))


class Blend(NamedTuple):
    """A mixture of two components inside a law."""

    # The name of the parameter that is the first component's weight.
    weight: str
    components: tuple[Base, Base]

    def within(self, outer: Base) -> "Blend":
        """Return this mixture as seen from one layer further out, where the law that holds it is the base `outer`."""
        first, second = self.components
        return Blend(outer.outer_name(self.weight), (first.within(outer), second.within(outer)))


class Sketch(NamedTuple):
    """A short summary of each sample of a batch, from which starting values are made."""

    times: HostArray  # (samples, k): evenly spaced quantiles of the failure times
    # The earliest failure time of each sample.
    first: HostArray
    # The latest time of each sample, whether of a failure or of a survivor.
    last: HostArray
    # The share of each sample's units that failed.
    failed: HostArray


# A list of starting points. Each maps every parameter's name to an array with one value for each sample.
Seeds = list[dict[str, HostArray]]


class Composition(NamedTuple):
    """The laws from which a law was made, and what the search and the integrals can learn from them."""

    bases: tuple[Base, ...]
    # Makes starting points from a sketch and the fixed parameter values. They stand for different explanations of the
    # data, so the search climbs from each of them.
    seeds: Callable[[Sketch, Params], Seeds] = lambda sketch, fixed: []
    # The number of starting points that `seeds` returns.
    seed_count: int = 0
    # Gives the law's `Powers`. Its argument asks that they hold at all values, and not only where the shapes are 1.
    powers: Callable[[bool], Powers] = lambda is_exact: None
    # Gives times between which the density is smooth and has one scale. None if the law's own quantiles will do.
    landmarks: Callable[[Params], Array] | None = None
    blends: tuple[Blend, ...] = ()
