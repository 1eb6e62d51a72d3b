"""Censoring schemes, which say how a life test observes its n units.

`standard` has the classical schemes, `hybrid` the further ones that depend on both failures and the clock, `inspected`
those that depend on the clock alone, and `ranked` those that observe chosen order statistics. `staged` has the
mechanism of every test that is run by its failures, and `arguments` the checks that all schemes share.

To add a scheme that is run by its failures, subclass `Staged`. For any other, subclass `Scheme` and write `censor`:

    >>> import jax.numpy as jnp, jaxlife as jl
    >>> class Rounded(jl.schemes.Scheme):
    ...     def censor(self, times, key):
    ...         return jnp.floor(times), jnp.floor(times) + 1
    >>> Rounded().sample(jl.families.exponential(rate=0.1), 20, seed=1).n
    20
"""

from jaxlife.lifetimes.sampling.basic_schemes import Complete, Joint
from jaxlife.lifetimes.sampling.scheme import Scheme
from jaxlife.schemes.hybrid import (
    BinomialRemovals,
    GeneralisedHybridI,
    GeneralisedHybridII,
    GeneralisedProgressiveHybrid,
    GeneralisedProgressiveHybridII,
    ImprovedAdaptive,
    ProgressiveHybridI,
    ProgressiveHybridII,
    UnifiedHybrid,
    UnifiedProgressiveHybrid,
)
from jaxlife.schemes.inspected import Inspection, MiddleCensoring, ProgressiveInspection, ProgressiveTypeI
from jaxlife.schemes.ranked import DoublyTypeII, FirstFailure, MultiplyTypeII, RankedSet, Records
from jaxlife.schemes.staged import Staged
from jaxlife.schemes.standard import (
    AdaptiveProgressive,
    HybridTypeI,
    HybridTypeII,
    LeftCensoring,
    Progressive,
    RandomCensoring,
    TypeI,
    TypeII,
)

__all__ = [
    "AdaptiveProgressive",
    "BinomialRemovals",
    "Complete",
    "DoublyTypeII",
    "FirstFailure",
    "GeneralisedHybridI",
    "GeneralisedHybridII",
    "GeneralisedProgressiveHybrid",
    "GeneralisedProgressiveHybridII",
    "HybridTypeI",
    "HybridTypeII",
    "ImprovedAdaptive",
    "Inspection",
    "Joint",
    "LeftCensoring",
    "MiddleCensoring",
    "MultiplyTypeII",
    "Progressive",
    "ProgressiveHybridI",
    "ProgressiveHybridII",
    "ProgressiveInspection",
    "ProgressiveTypeI",
    "RandomCensoring",
    "RankedSet",
    "Records",
    "Scheme",
    "Staged",
    "TypeI",
    "TypeII",
    "UnifiedHybrid",
    "UnifiedProgressiveHybrid",
]
