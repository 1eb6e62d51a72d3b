"""The base of all censoring schemes, and the kernel that draws a sample under one.

A scheme is the rule of a life test. It censors given lifetimes (`censor`), draws a sample's rows (`draw_rows`) and
turns the observations of a real test into data (`entered`). Only the first must be written.
"""

import copy
import re
from collections.abc import Callable, Hashable
from dataclasses import fields, is_dataclass
from typing import Any, ClassVar, Self, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.core.status import DataError, check_count
from jaxlife.lifetimes.data import Data, as_data, changed, is_complete, merged, refuse, unit_by_unit
from jaxlife.lifetimes.distribution import Distribution
from jaxlife.lifetimes.law.evaluate import standard_levels
from jaxlife.lifetimes.law.law import Law, over
from jaxlife.lifetimes.likelihood.blocks import Rows, to_data
from jaxlife.lifetimes.sampling.never_failing import end_of_failures, given_up_at, warn_of_waiting
from jaxlife.lifetimes.sampling.unit_rows import ALL_KINDS, Kinds, unit_rows
from jaxlife.numerics.arrays import GENERATOR, Array, HostArray, Params, in_float64
from jaxlife.numerics.runtime.batching import run
from jaxlife.numerics.transforms import POSITIVE, Bounds

# A law's inverse at given parameters, which maps values of log H to times.
TimeAt = Callable[[Array], Array]
# The metadata of a dataclass field that says how a scheme was found, and does not change the test.
NOT_A_SETTING = {"is_setting": False}
_ENDS_OF_A_ROW = 2
_TIE_BREAK = 1e-13  # `apply` makes each repeat of a tied time earlier by this share


class Scheme:
    """The base of all schemes. A scheme must not change after its first use, because programs are kept for it.

    A subclass defines `censor`. It may also declare the class variables below, which make its studies faster and
    let its arguments be checked. They describe one class's own code, so a subclass does not inherit them.

    Attributes:
        KINDS: The kinds of row that `censor` can give, among "exact", "right", "left" and "interval"; by default all.
        TRACED: The names of the attributes that hold numbers, or tuples of them, and that the scheme uses only in
            `jax.numpy`. Other values of those need no new program. Declaring it, even as (), promises that the
            scheme's behaviour depends on its attributes alone, and that the others are hashable.
        TIMES: The names of the attributes that hold ages, which must lie inside the family's support.
        INSPECTIONS: The name of an attribute with times, if every interval lies between two neighbours among them.

    Example:
        >>> import jaxlife as jl
        >>> import jax.numpy as jnp
        >>> class WholeDays(jl.schemes.Scheme):
        ...     def censor(self, times, key):
        ...         return jnp.floor(times), jnp.floor(times) + 1
        >>> WholeDays().apply([1.5, 3.2]).upper.tolist()
        [2.0, 4.0]
    """

    KINDS: ClassVar[Kinds] = ALL_KINDS
    TRACED: ClassVar[tuple[str, ...] | None] = None
    TIMES: ClassVar[tuple[str, ...]] = ()
    INSPECTIONS: ClassVar[str | None] = None

    # Unlike the declarations above, the four flags below are inherited. This one says whether the bootstrap that infers
    # the censoring from the data's rows already runs this test.
    IS_MIMICKED: ClassVar[bool] = False
    # Whether the test watches an infinite sequence, as for records, and so goes ever further into a tail.
    IS_SEQUENCE: ClassVar[bool] = False
    # Whether the failure times decide all the other rows.
    FOLLOWS_FROM_FAILURES: ClassVar[bool] = False
    # Whether it has no meaning for a distribution under which some units never fail.
    NEEDS_FAILURES: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for declaration in ("KINDS", "TRACED", "TIMES", "INSPECTIONS"):
            if declaration not in vars(cls):
                setattr(cls, declaration, getattr(Scheme, declaration))

    def censor(self, times: Array, key: Array) -> tuple[Array, Array]:
        """Return what is observed of n independent lifetimes, as the arrays `lower` and `upper` of a `Data`.

        Write it with `jax.numpy`.

        Args:
            times: The lifetimes.
            key: A JAX random key, for a scheme that leaves something to chance.
        """
        raise NotImplementedError(f"{type(self).__name__} must define censor(self, times, key).")

    def sample(self, distribution: Distribution, n: int, *, seed: int = 0) -> Data:
        """Return one random sample under this scheme, as a `Data`.

        Args:
            distribution: The distribution of the lifetimes.
            n: The number of units.
            seed: The seed of the random numbers.

        Example:
            >>> import jaxlife as jl
            >>> jl.schemes.TypeII(15).sample(jl.families.weibull(shape=2, scale=100), 20, seed=1)
            Data(20 units in 16 rows: 15 exact, 5 right-censored)
        """
        design = LifeTestSetup(self, distribution.law, check_count("n", n))
        distribution.check()
        end = end_of_failures(distribution.law, distribution.params)
        self.check_end(end)
        rows = in_float64(run)(_sample, design, distribution.params, check_count("seed", seed, 0))
        check_drawn(rows, self, distribution.law.name, distribution.params)
        warn_of_waiting(end, rows := given_up_at(end, rows), self)
        return self.data_of(rows)

    @in_float64
    def apply(self, times: Any, *, seed: int = 0) -> Data:
        """Return what this test would have seen of a complete sample, as a `Data`.

        Papers censor real data in this way to make an example.

        Args:
            times: The complete sample.
            seed: The seed for anything that the scheme leaves to chance, such as which survivors are withdrawn.

        Example:
            >>> import jaxlife as jl
            >>> jl.schemes.TypeI(100).apply(jl.datasets.ball_bearings())
            Data(23 units in 18 rows: 18 exact, 5 right-censored)
        """
        times = complete_times(times)
        design = LifeTestSetup(self, None, len(times))
        apart = _without_ties(times)
        seen = run(_censor, design, apart, check_count("seed", seed, 0))
        restored = dict(zip(apart.tolist(), times.tolist(), strict=True))
        lower, upper = (
            [restored.get(t, t) for t in np.broadcast_to(end, len(times)).tolist()] for end in seen
        )
        return changed(merged(Data(lower, upper)), scheme=self)

    def entered(self, observed: Any, n: int | None, removed: Any) -> Data:
        """Return the data of a real test, from the arguments of `Data.from_scheme`.

        Raise a `DataError` if the test cannot have given them. By default `observed` has a time or a (lower, upper)
        pair for each unit.
        """
        self.refuse_removed(removed)
        ends = [(each, each) if np.ndim(each) == 0 else tuple(each) for each in observed]
        refuse(
            np.array([len(each) != _ENDS_OF_A_ROW for each in ends]),
            lambda _: "give a time or (lower, upper).",
        )
        data = Data([lower for lower, _ in ends], [upper for _, upper in ends])
        if n not in (None, data.n):
            raise DataError(f"n is {n}, but {self!r} needs an entry for each unit, and there are {data.n}.")
        if others := [kind for kind, count in data.kinds.items() if count and kind not in kinds_of(self)]:
            raise DataError(f"{self!r} cannot leave a unit {others[0]}-censored.")
        return data

    def as_entered(self, failures: HostArray) -> HostArray:
        """Return failure times that are sorted upwards in the order in which `entered` takes them."""
        return failures

    def refuse_removed(self, removed: Any) -> None:
        """Raise a `DataError` if the user gave `removed`, for a scheme that does not take it."""
        if removed is not None:
            raise DataError(
                f"removed is for a scheme that leaves the withdrawals to chance, which {self!r} does not."
            )

    def size_of(self, data: Data) -> int:
        """Return the n of the test that gave these data. It counts units, unless the scheme counts something else."""
        return data.n

    def is_shown_by(self, data: Data) -> bool:
        """Return whether a bootstrap that infers the censoring from these rows would run this very test."""
        return self.IS_MIMICKED

    def data_of(self, rows: Rows) -> Data:
        """Return one sample of `draw_rows` as a `Data` that remembers this scheme."""
        return changed(to_data(rows), scheme=self)

    def check_end(self, end_of_failures: float | None) -> None:
        """Raise a `ValueError` if the scheme needs every unit to fail, and some never do.

        The argument is the result of `never_failing.end_of_failures`, which is None if all units fail.
        """
        if end_of_failures is not None and self.NEEDS_FAILURES:
            raise ValueError(
                f"{self!r} needs every unit to fail eventually, and under this distribution some never do."
            )

    def __repr__(self) -> str:
        settings = [f"{name}={_show(value)}" for name, value in _settings(self).items() if value is not None]
        return f"{type(self).__name__}({', '.join(settings)})"

    def check_design(self, n: int, support: Bounds) -> None:
        """Raise a ValueError if the scheme does not suit the sample size or the support."""
        for time in np.hstack([(), *(getattr(self, name) for name in self.TIMES)]):
            if not support[0] < time < support[1]:
                raise ValueError(f"The time {time:g} of {self!r} is outside the family's support {support}.")

    def draw_rows(self, key: Array, time_at: TimeAt, n: int, support: Bounds) -> Rows:
        """Draw the rows of one sample of n units. This is a kernel.

        By default it draws all n lifetimes and applies `censor`. Most built-in schemes override it, since they know the
        shape of their samples and can draw only what is observed.
        """
        lifetime_key, scheme_key = jax.random.split(key)
        times = time_at(standard_levels(lifetime_key, (n,)))
        return unit_rows(
            *self.censor(times, scheme_key), n, time_at(np.array([-1.0, 0.0])), support, kinds_of(self)
        )


def complete_times(times: Any) -> HostArray:
    """Return one time for each unit of a complete sample, in the order given. Raise a `DataError` if it is censored."""
    if not is_complete(data := as_data(times)):
        raise DataError(f"A scheme can be applied only to a complete sample, and not to {data!r}.")
    return unit_by_unit(data.lower, data.count, "A scheme")


def _without_ties(times: HostArray) -> HostArray:
    """Move tied times slightly apart, so that a test that ends at a failure does not also see those tied with it."""
    order = np.argsort(times, kind="stable")
    repeats = np.empty(len(times))
    repeats[order] = np.arange(len(times)) - np.searchsorted(times[order], times[order])
    return times * (1 - _TIE_BREAK * repeats)


def check_drawn(rows: Rows, scheme: Scheme, name: str, params: Params) -> None:
    """Raise a `DataError` if the scheme gave a faulty row for the family `name` at these values."""
    if np.isnan(next(iter(rows.blocks().values())).time).any():
        undeclared = (
            "" if kinds_of(scheme) == ALL_KINDS else ", or the row is of a kind that KINDS leaves out"
        )
        raise DataError(
            f"{scheme!r} gave an invalid row for {name} at {params}: "
            f"a time is NaN or negative, or lower is greater than upper{undeclared}."
        )


def inspections_of(scheme: Scheme) -> HostArray | None:
    """Return the times that end all the intervals in which the scheme can see a failure, if it declares them."""
    return None if scheme.INSPECTIONS is None else np.ravel(getattr(scheme, scheme.INSPECTIONS))


def kinds_of(scheme: Scheme) -> Kinds:
    """Return the kinds of row that the scheme declares, in the order of `ALL_KINDS`."""
    if not scheme.KINDS or not set(scheme.KINDS) <= set(ALL_KINDS):
        raise ValueError(f"The KINDS of {scheme!r} must be some of {ALL_KINDS}, not {scheme.KINDS!r}.")
    return tuple(kind for kind in ALL_KINDS if kind in scheme.KINDS)


@jax.tree_util.register_pytree_node_class
class LifeTestSetup:
    """A scheme, a law and a sample size, as one argument of a kernel.

    The scheme's `TRACED` numbers are the leaves of this pytree, so tests that differ only in those share a program.
    """

    def __init__(self, scheme: Scheme, law: Law | None, n: int) -> None:
        """Check that the scheme suits n and the law's support. Without a law, the setup can only censor given times."""
        scheme.check_design(n, POSITIVE if law is None else law.support)
        self.scheme, self.law, self.n = scheme, cast(Law, law), n

    def tree_flatten(self) -> tuple[tuple[dict[str, Array]], tuple["_StaticScheme", Law, int]]:
        numbers = {name: _as_array(getattr(self.scheme, name)) for name in self.scheme.TRACED or ()}
        return (numbers,), (_StaticScheme(self.scheme), self.law, self.n)

    @classmethod
    def tree_unflatten(
        cls, static: tuple["_StaticScheme", Law, int], children: tuple[dict[str, Array]]
    ) -> Self:
        design = object.__new__(cls)
        design.scheme, design.law, design.n = static[0].with_numbers(children[0]), *static[1:]
        return design

    def draw(self, params: Params, key: Array, time_at: TimeAt | None = None) -> Rows:
        """Draw the rows of one sample. This is a kernel. `time_at` may stand in for the law's own inverse."""
        time_at = time_at or (lambda levels: over(self.law.time_at, levels, params))
        return self.scheme.draw_rows(key, time_at, self.n, self.law.support)


def _as_array(numbers: Any) -> Array:
    return np.array(numbers, float) if isinstance(numbers, tuple | list) else numbers


class _StaticScheme:
    """The part of a scheme that is built into a program: all but its `TRACED` numbers."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme, self._key = scheme, _key_of(scheme)

    def with_numbers(self, numbers: dict[str, Array]) -> Scheme:
        scheme = copy.copy(self._scheme) if numbers else self._scheme
        for name, value in numbers.items():
            object.__setattr__(scheme, name, value)
        return scheme

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _StaticScheme) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


def _key_of(scheme: Scheme) -> tuple[Any, Any]:
    """Return a hashable key that is equal for two schemes only if they can share a program."""
    # A scheme that does not declare `TRACED` may be unhashable or mutable, so use its identity and its settings.
    if scheme.TRACED is None:
        return id(scheme) if vars(scheme) else type(scheme), repr(scheme)
    names = dict.fromkeys([*_settings(scheme), *getattr(scheme, "__slots__", ())])
    others = tuple((name, getattr(scheme, name)) for name in names if name not in scheme.TRACED)
    for name, value in others:
        if not isinstance(value, Hashable):
            raise TypeError(f"{scheme!r} declares TRACED, so its {name} must be listed there or be hashable.")
    return type(scheme), others


def _settings(scheme: Scheme) -> dict[str, Any]:
    """Return the attributes that define the scheme, which are all but the fields marked as `NOT_A_SETTING`."""
    notes = (
        {each.name for each in fields(scheme) if each.metadata == NOT_A_SETTING}
        if is_dataclass(scheme)
        else ()
    )
    return {name: value for name, value in vars(scheme).items() if name not in notes}


def _censor(design: LifeTestSetup, times: Array, seed: Array) -> tuple[Array, Array]:
    lower, upper = design.scheme.censor(times, jax.random.key(seed, impl=GENERATOR))
    return jnp.asarray(lower, float), jnp.asarray(upper, float)


def _sample(design: LifeTestSetup, params: Params, seed: Array) -> Rows:
    return design.draw(params, jax.random.key(seed, impl=GENERATOR))


def _show(value: Any) -> str:
    """Format a setting for a scheme's repr, which seeds a study's samples and so must hold no memory address."""
    if isinstance(value, tuple | list) or getattr(value, "ndim", 0) == 1:
        return f"[{', '.join(_show(part) for part in value)}]"
    if isinstance(value, float | np.number):
        return f"{value:.12g}"
    return getattr(value, "__qualname__", None) or re.sub(" at 0x[0-9a-f]+", "", repr(value))
