"""The schemes that the models themselves must know: no censoring, and the two ways to test several samples.

All other schemes are in `jaxlife.schemes`, which also exports `Complete` and `Joint`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxlife.lifetimes.covariates_causes import label_of
from jaxlife.lifetimes.data import Data
from jaxlife.lifetimes.law.evaluate import standard_levels
from jaxlife.lifetimes.likelihood.blocks import Block, Rows
from jaxlife.lifetimes.sampling.scheme import Scheme, TimeAt
from jaxlife.numerics.arrays import Array
from jaxlife.numerics.transforms import Bounds


@dataclass(frozen=True, repr=False)
class Complete(Scheme):
    """No censoring: every unit is followed until it fails.

    Example:
        >>> import jaxlife as jl
        >>> life = jl.families.weibull(shape=2, scale=100)
        >>> jl.schemes.Complete().sample(life, 20).kinds
        {'exact': 20, 'right': 0, 'left': 0, 'interval': 0}
    """

    KINDS, TRACED = ("exact",), ()
    IS_MIMICKED = True

    def censor(self, times: Array, key: Array) -> tuple[Array, Array]:
        return times, times

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        return Rows(Block(time_at(standard_levels(key, (n,))), jnp.ones(n)))


@dataclass(frozen=True, repr=False)
class Joint(Scheme):
    """Joint censoring for `Samples`, in which the units of all the samples are on one test.

    Args:
        scheme: The rules of that test, which take no notice of the sample that a unit belongs to.

    Example:
        >>> import jaxlife as jl
        >>> pair = jl.Samples({"a": jl.families.exponential, "b": jl.families.exponential})
        >>> scheme, truth = jl.schemes.Joint(jl.schemes.TypeII(30)), {"a:rate": 1, "b:rate": 2}
        >>> study = jl.simulate(pair, truth=truth, n=20, scheme=scheme, estimators={"MLE": jl.Classical()})
        >>> study.data(0)["a"]
        Data(20 units in 20 rows: 15 exact, 5 right-censored; Joint(scheme=TypeII(failures=30)))
    """

    scheme: Scheme

    def __post_init__(self) -> None:
        if not isinstance(self.scheme, Scheme) or isinstance(self.scheme, Joint):
            raise TypeError(f"Joint needs a scheme, such as TypeII(failures=20), not {self.scheme!r}.")

    def is_shown_by(self, data: Data) -> bool:
        """Return True, since one sample of a joint test, taken by itself, is censored as if at random."""
        return True

    def check_design(self, n: int, support: Bounds) -> None:
        raise ValueError(f"{self!r} pools the units of a Samples model. For one sample, use {self.scheme!r}.")


class PerSample(Scheme):
    """A user's dict with a scheme for each sample of a `Samples` model, wrapped so that a study sees one scheme."""

    def __init__(self, schemes: Mapping[Any, Scheme]) -> None:
        self.schemes = {label_of(name): scheme for name, scheme in schemes.items()}

    def __repr__(self) -> str:
        return "; ".join(f"{name}: {scheme!r}" for name, scheme in sorted(self.schemes.items()))

    def check_design(self, n: int, support: Bounds) -> None:
        raise ValueError("A dict of schemes is for a Samples model. To compare schemes, give a list.")


def as_schemes(schemes: Any) -> list[Scheme]:
    """Return a list of schemes from a user's argument.

    That may be one scheme, a dict with one for each sample, or a list of either.
    """
    listed: list[Any] = (
        [schemes] if isinstance(schemes, Mapping | str) or not np.iterable(schemes) else list(schemes)
    )
    for each in listed:
        if not all(
            isinstance(part, Scheme) for part in (each.values() if isinstance(each, Mapping) else [each])
        ):
            raise TypeError(
                "scheme must be an object such as jaxlife.schemes.TypeII(fraction=0.8), or a list of them, "
                f"not {schemes!r}."
            )
    return [PerSample(each) if isinstance(each, Mapping) else each for each in listed]
