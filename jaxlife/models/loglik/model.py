"""A user's own log-likelihood, as a model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.core.model import BaseModel, Observations, Resamples
from jaxlife.core.parametric import Parametric
from jaxlife.core.status import FamilyError, check_count, listing, sentences
from jaxlife.maximum.objectives import LogLikelihood
from jaxlife.maximum.problems import Problems
from jaxlife.maximum.starts.multistart import LEADING
from jaxlife.maximum.starts.scale_scan import WIDEST_DECADE, find_magnitudes
from jaxlife.models.loglik.data import as_arrays, common_length, magnitudes_in, thinned, with_nan
from jaxlife.models.loglik.sampling import Draws, Sample, resample
from jaxlife.models.loglik.user_functions import Definition
from jaxlife.numerics.arrays import Array, HostArray, Params, in_float64, take
from jaxlife.numerics.jaxpr.rounding_error import rounding_bound
from jaxlife.numerics.transforms import Box

_PART, _WORTH_THINNING = 512, 4  # observations that stand for a sample that many times as large


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PlainModel(BaseModel):
    """Its data are a pytree of NumPy arrays, and its rows a `Sample` of them.

    Far out, any formula is made of rounding, which a search would exploit. So the formula as typed is only a
    shortcut. The careful way takes a bound on the rounding off its value.
    """

    definition: Definition = field(metadata={"static": True})
    # Placeholders until it is `adapted_to` some data.
    anchors: HostArray
    units: HostArray
    shortcut: int | None = field(default=None, metadata={"static": True})

    @staticmethod
    def of(declared: Parametric, definition: Definition) -> "PlainModel":
        dimension = len(declared.parameters)
        return PlainModel(declared, definition, np.zeros((LEADING, dimension)), np.ones(dimension))

    @property
    def box(self) -> Box:
        return Box.of(list(self.declared.bounds.values()), list(self.units))

    @in_float64
    def checked(self, data: Any) -> Any:
        arrays = as_arrays(data)
        self.definition.check_use_of(arrays)
        return arrays

    @property
    def assumed_positive(self) -> frozenset[str]:
        return self.definition.assumed_positive

    def rows_of(self, samples: Sequence[Any], like: Any = None) -> Sample:
        return Sample(jax.tree.map(lambda *leaves: np.stack(leaves), *samples), np.zeros(len(samples)))

    def units_in(self, data: Any) -> int | None:
        shape = self.definition.shape_of_terms(data)
        return shape[0] if shape else common_length(data)

    def _as_typed(self, params: Params, rows: Sample) -> Array:
        return jnp.sum(self.terms(params, rows))

    def loglik(self, params: Params, rows: Sample) -> Array:
        value = self._as_typed(params, rows)
        return value - self.error(params, rows) if self.shortcut is None else value

    def traceable(self, data: Any) -> Callable[[Params], Array]:
        return lambda params: jnp.sum(self.definition.terms(jax.tree.map(jnp.array, data), params))

    def has_terms(self, rows: Sample) -> bool:
        """Fewer terms than parameters cannot have scores of full rank."""
        return sum(self.definition.shape_of_terms(rows.data, batch_axes=1)) >= len(self.parameters)

    def terms(self, params: Params, rows: Sample) -> Array:
        return self.definition.terms(
            rows.data, {name: jnp.asarray(value, float) for name, value in params.items()}
        )

    def observations(self, data: Any) -> Observations | None:
        shape = self.definition.shape_of_terms(data)
        return Observations(Sample(data, np.zeros(())), np.ones(shape), "observation", {}) if shape else None

    def _likelihood(self, data: Any) -> Problems:
        return Problems.single(LogLikelihood(self), self.rows_of([data]))

    def _adapted_to_one(self, data: Any, start: Params | None) -> Self | None:
        problems = self._likelihood(data)
        found = find_magnitudes(problems, *magnitudes_in(data), self.units_in(data) or 1, start)
        return None if found is None else replace(self, anchors=found.anchors, units=found.units)

    def _adapted_to_part(self, data: Any, start: Params | None) -> Self | None:
        """Magnitudes are rough, so some of a large sample will do, if the formula takes it and the whole agrees."""
        if (n := self.units_in(data) or 0) <= _WORTH_THINNING * _PART:
            return None
        try:
            self.definition.shape_of_terms(part := thinned(data, n, _PART))
            adapted = self._adapted_to_one(part, start)
        except FamilyError:
            return None
        if adapted is None:
            return None
        values = self._likelihood(data).paths[0].values_at(self.box.unconstrained(adapted.anchors)[None])
        return adapted if np.isfinite(values).any() else None

    def adapted_to(self, rows: Sample, start: Params | None = None) -> Self:
        """Once, from coordinates without units, by the first sample on which the log-likelihood is finite anywhere."""
        for number in range(len(rows.marker)):
            data = take(rows.data, number)
            if adapted := self._adapted_to_part(data, start) or self._adapted_to_one(data, start):
                return adapted
        missing = with_nan(rows.data)
        raise FamilyError(
            sentences(
                f"The log-likelihood of {self.name!r} is NaN or infinite at every start, with "
                f"{listing(self.parameters)} of any size from 1e-{WIDEST_DECADE} to 1e{WIDEST_DECADE}.",
                f"There are NaNs in {listing(missing)}." if missing else "",
                "Check the data and the formula. Parameters are positive unless `constraints` says otherwise; if "
                "they must lie in a narrow region, give a `start` there.",
            )
        )

    def candidates(self, rows: Sample, chosen: HostArray | None) -> HostArray:
        return np.tile(self.anchors, (len(rows.marker), 1, 1))

    @property
    def has_start(self) -> bool:
        return self.definition.start is not None

    def own_start(self, rows: Sample) -> Params:
        assert self.definition.start is not None
        return self.definition.start(rows.data)

    def shortcuts(self, rows: Sample, is_single: bool) -> list[int]:
        return [0]

    def taking(self, shortcut: int | None) -> Self:
        return self if shortcut == self.shortcut else replace(self, shortcut=shortcut)

    def needs_check(self, rows: Sample) -> bool:
        return True

    def error(self, params: Params, rows: Sample) -> Array:
        arrays = {name: jnp.asarray(value, float) for name, value in params.items()}
        return rounding_bound(lambda params: self._as_typed(params, rows), arrays)

    def resample(self, params: Params, data: Any, replicates: int, seed: int) -> Resamples:
        return resample(self.definition, params, data, self.units_in(data), replicates, seed)

    def experiment(self, params: dict[str, float], n: Any, scheme: Any, seed: int) -> Draws:
        return Draws(self, params, check_count("n", n), scheme, seed, self.definition)
