"""Draw data sets with the sampler that a user gave a `Model`, for studies and for the bootstrap.

The sampler is a function of a key, a size n and the parameters. A study is told its n, but a bootstrap must infer it:
`_size_like` looks for the n at which the sampler makes arrays of the observed shapes, with the observed values in those
arrays that are not random.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.core.model import BaseModel
from jaxlife.core.protocol.sampling import (
    CHECKSUM_SAMPLES,
    Experiment,
    Resamples,
    key_of,
    replicate_key,
    slabs_of,
)
from jaxlife.core.status import NotAvailableError, listing, warn
from jaxlife.core.tracing_errors import explained
from jaxlife.lifetimes.sampling.basic_schemes import Complete
from jaxlife.models.loglik.data import name_of
from jaxlife.models.loglik.user_functions import KEPT_MODELS, Definition
from jaxlife.numerics.arrays import Array, HostArray, Params, in_float64, take
from jaxlife.numerics.jaxpr.flatten import recorded
from jaxlife.numerics.runtime.batching import Static, bulk_layout, run_lanes

_FIRST_SAMPLES = 4  # the replicates of a cell from which the parameters' magnitudes are found
# The relative tolerance for the arrays that are not random. A sampler may have made them in single precision.
_SAME_DESIGN = 1e-6
_TOTALS_TRIED = 16  # the data sets whose totals must all equal n, so that none matches by chance
_LARGEST_TOTAL = 10**7  # the largest total to try as n, since a sampler may draw each unit before counting
_ANY_KEY = np.zeros(2, np.uint32)


class Sample(NamedTuple):
    """The rows of a `PlainModel`: the user's arrays, for one sample or stacked for a batch."""

    data: Any
    marker: HostArray  # 0 for each sample, so that a batch has a length whatever its data


class _SampleShapes(NamedTuple):
    """The shapes of the arrays that a sampler returns for one n, by the name of each array."""

    shapes: dict[str, tuple[int, ...]]
    design: frozenset[str]  # the arrays that are not random

    @property
    def size(self) -> int:
        return max((int(np.prod(shape)) for shape in self.shapes.values()), default=1)


def _by_name(data: Any) -> dict[str, Any]:
    return {name_of(path): leaf for path, leaf in jax.tree.leaves_with_path(data)}


def _draw(what: Static[tuple[Definition, int]], params: Params, key: Array, index: Array) -> Any:
    """Draw one replicate with the user's sampler. This is a kernel, and `what` holds the definition and n."""
    definition, n = what.value
    assert definition.sample is not None
    data = jax.tree.map(jnp.asarray, definition.sample(replicate_key(key, index), n, **params))
    return jax.tree.map(
        lambda leaf: leaf.astype(float) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf, data
    )


@functools.lru_cache(maxsize=KEPT_MODELS)
@in_float64
def _layout(definition: Definition, n: int) -> _SampleShapes:
    """Trace the sampler for this n and return its shapes. Raise a `FamilyError` if JAX cannot trace it."""
    params, indices = dict.fromkeys(definition.parameters, 1.0), np.zeros(2, np.uint32)
    draw = jax.jit(functools.partial(_draw, Static((definition, n))))  # so that it is traced once
    with explained(f"The sample of {definition.name!r}", "the key or a parameter"):
        arrays = _by_name(jax.eval_shape(draw, params, _ANY_KEY, indices[0]))

    def is_random(name: str) -> bool:
        # With out_axes=None, vmap raises a ValueError if the array depends on the replicate's index.
        as_a_constant = jax.vmap(lambda index: _by_name(draw(params, _ANY_KEY, index))[name], out_axes=None)
        try:
            jax.eval_shape(as_a_constant, indices)
        except ValueError:
            return True
        return False

    afresh = functools.partial(_draw, Static((definition, n)))
    definition.watch.add("sample", lambda: recorded(afresh, params, _ANY_KEY, indices[0]))
    shapes = {name: leaf.shape for name, leaf in arrays.items()}
    return _SampleShapes(shapes, frozenset(name for name in arrays if not is_random(name)))


def _drawn(definition: Definition, n: int, params: Params, key: HostArray, start: int, stop: int) -> Any:
    shared = Static((definition, n)), {name: float(value) for name, value in params.items()}, key
    return run_lanes(
        _draw, shared, (np.arange(start, stop, dtype=np.uint32),), bulk_layout(_layout(definition, n).size)
    )


def _check_has_sampler(definition: Definition, what: str) -> None:
    if definition.sample is None:
        raise NotAvailableError(
            f"{what} draws data sets, and the model {definition.name} has no sampler. Give it one, as in "
            f"Model(..., sample=lambda key, n, {', '.join(definition.parameters)}: ...)."
        )


@dataclass(frozen=True)
class Draws(Experiment[BaseModel]):
    """The data sets of one cell of a study of a `Model`, which the user's sampler draws."""

    definition: Definition

    def __post_init__(self) -> None:
        _check_has_sampler(self.definition, "A study")
        if type(self.scheme) is not Complete:
            raise NotAvailableError(
                f"The scheme {self.scheme!r} censors lifetimes, and the model {self.definition.name} draws its "
                "own data. Leave the scheme out, and do any censoring in the model's sampler."
            )

    def rows(self, start: int, stop: int) -> Sample:
        return Sample(
            _drawn(self.definition, self.n, self.params, self.key, start, stop), np.zeros(stop - start)
        )

    def data_of(self, rows: Sample) -> Any:
        return rows.data

    def estimating_model(self) -> BaseModel:
        first = self.rows(0, _FIRST_SAMPLES)
        self.definition.check_use_of(take(first.data, 0))
        return self.model.starts.adapted_model(first)

    def checksum(self) -> float:
        leaves = jax.tree.leaves(self.rows(0, CHECKSUM_SAMPLES).data)
        return float(sum((k + 1) * np.sum(leaf, where=np.isfinite(leaf)) for k, leaf in enumerate(leaves)))


def _has_shapes_of(definition: Definition, n: int, observed: dict[str, HostArray]) -> bool:
    """Return whether the sampler's arrays for this n have the shapes of the observed arrays of the same names."""
    shapes = _layout(definition, n).shapes
    shared = set(shapes) & set(observed)
    return bool(shared) and all(shapes[name] == observed[name].shape for name in shared)


def _other_design(
    definition: Definition, n: int, params: Params, observed: dict[str, HostArray]
) -> list[str]:
    """Return the names of the sampler's arrays that are not random, and yet differ from the observed ones."""
    if not (names := sorted(_layout(definition, n).design & set(observed))):
        return []
    drawn = _by_name(take(_drawn(definition, n, params, _ANY_KEY, 0, 1), 0))
    return [
        name
        for name in names
        if not np.allclose(drawn[name], observed[name], _SAME_DESIGN, 0, equal_nan=True)
    ]


def _hides_size(definition: Definition, n: int, params: Params) -> bool:
    """Return whether another n gives other data in the same shapes, as it does for a table of counts."""
    if _layout(definition, n).shapes != _layout(definition, n + 1).shapes:
        return False
    first, second = (
        jax.tree.leaves(_drawn(definition, size, params, _ANY_KEY, 0, _FIRST_SAMPLES)) for size in (n, n + 1)
    )
    return not all(np.array_equal(*pair, equal_nan=True) for pair in zip(first, second, strict=True))


def _size_by_total(definition: Definition, params: Params, observed: dict[str, HostArray]) -> int:
    """Return n as the total of an observed array, if the sampler's version of that array always sums to n."""
    for name, array in observed.items():
        total = float(array.sum())
        if not (
            total.is_integer()
            and 0 < total <= _LARGEST_TOTAL
            and _has_shapes_of(definition, int(total), observed)
        ):
            continue
        drawn = _by_name(_drawn(definition, int(total), params, _ANY_KEY, 0, _TOTALS_TRIED)).get(name)
        if drawn is not None and np.all(drawn.reshape(len(drawn), -1).sum(axis=1) == total):
            return int(total)
    raise NotAvailableError(
        f"The sampler of {definition.name} gives the same shapes for any n, so the n of the data cannot be "
        "found from their shapes. Put n in the data as one number, and let the sampler return it too."
    )


def _size_like(definition: Definition, params: Params, data: Any, units: int | None) -> int:
    """Return the n for which the sampler makes data like these. It need not be the number of terms."""
    observed = _by_name(data)
    lengths = [length for leaf in observed.values() for length in leaf.shape]
    # Data that are only totals, such as successes and trials, may hold n as one of their numbers.
    totals = [
        int(leaf) for leaf in observed.values() if leaf.ndim == 0 and leaf.dtype.kind == "i" and not lengths
    ]
    sizes = [n for n in dict.fromkeys([units or 0, *lengths, *sorted(totals, reverse=True)]) if n > 0]
    fitting = [n for n in sizes if _has_shapes_of(definition, n, observed)]
    if lengths and fitting and _hides_size(definition, fitting[0], params):
        return _size_by_total(definition, params, observed)
    for n in fitting:
        is_fixed_by_data = lengths or _layout(definition, n).design
        if is_fixed_by_data and not _other_design(definition, n, params, observed):
            return n
    if not (fitting and lengths):
        raise NotAvailableError(
            f"The sampler of {definition.name} makes no data set like this one for any n that the data show. It "
            "must return the same arrays, in the same shapes; data that are totals must include their n."
        )
    warn(
        f"The sampler of {definition.name} makes {listing(_other_design(definition, fitting[0], params, observed))} "
        "unlike those observed, so its data sets describe another experiment. Let it return the observed values."
    )
    return fitting[0]


def resample(
    definition: Definition, params: Params, data: Any, units: int | None, replicates: int, seed: int
) -> Resamples:
    """Draw data sets like `data` at these parameter values, with the user's sampler.

    `units` is the number of observations in the data, if that is known, and is the first guess at the sampler's n.
    Raise a `NotAvailableError` if there is no sampler, or if no n makes it give data of this form.
    """
    _check_has_sampler(definition, "A bootstrap or a predictive check")
    n, key = _size_like(definition, params, data, units), key_of(seed)

    def samples() -> Iterator[Any]:
        for start, stop in slabs_of(replicates, _layout(definition, n).size):
            batch = _drawn(definition, n, params, key, start, stop)
            definition.shape_of_terms(batch, batch_axes=1)
            yield from (take(batch, number) for number in range(stop - start))

    return Resamples("the model's own sampler", samples())
