"""The model protocol for a user's own log-likelihood.

Nothing is known of the parameters' units, so the starts and the scale of the coordinates come from a scan over their
orders of magnitude. Nothing is known of the formula's accuracy either, so its rounding error is estimated from its
jaxpr.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.core.model import BaseModel
from jaxlife.core.parametric import Parametric
from jaxlife.core.protocol.checks import Checks
from jaxlife.core.protocol.fast_path import FastPath
from jaxlife.core.protocol.pointwise import Observations, Pointwise
from jaxlife.core.protocol.sampling import Resamples, Sampler
from jaxlife.core.protocol.starts import Starts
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

# The scan for magnitudes uses only `_PART` observations of a sample that is over `_WORTH_THINNING` times as large.
_PART, _WORTH_THINNING = 512, 4


def _as_floats(params: Params) -> Params:
    return {name: jnp.asarray(value, float) for name, value in params.items()}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PlainModel(BaseModel):
    """The model that the methods see of a `Model`. Its data are a pytree of NumPy arrays, and its rows a `Sample`.

    At extreme parameter values any formula is dominated by rounding, which a search would exploit. So the formula as
    typed is only the fast path. The exact path subtracts a bound on the rounding error from its value.
    """

    definition: Definition = field(metadata={"static": True})
    # The starting points on the natural scale, one in each row, and the length of a unit step in each parameter's
    # coordinate. Both are placeholders until `PlainStarts.adapted_model` has seen some data.
    anchors: HostArray
    units: HostArray
    path_id: int | None = field(default=None, metadata={"static": True})

    @staticmethod
    def of(declared: Parametric, definition: Definition) -> "PlainModel":
        """Make the model of a user's `Model`, before its starts and coordinates are adapted to any data."""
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

    def rows_of(self, samples: Sequence[Any], like: Any = None) -> Sample:
        return Sample(jax.tree.map(lambda *leaves: np.stack(leaves), *samples), np.zeros(len(samples)))

    def units_in(self, data: Any) -> int | None:
        shape = self.definition.shape_of_terms(data)
        return shape[0] if shape else common_length(data)

    def terms(self, params: Params, rows: Sample) -> Array:
        """Return what the user's function returns: a term for each observation, or their sum. This is a kernel."""
        return self.definition.terms(rows.data, _as_floats(params))

    def rounding_error(self, params: Params, rows: Sample) -> Array:
        """Return a bound on the rounding error of the user's log-likelihood. This is a kernel."""
        return rounding_bound(lambda params: jnp.sum(self.terms(params, rows)), _as_floats(params))

    def loglik(self, params: Params, rows: Sample) -> Array:
        value = jnp.sum(self.terms(params, rows))
        return value - self.rounding_error(params, rows) if self.path_id is None else value

    def traceable(self, data: Any) -> Callable[[Params], Array]:
        return lambda params: jnp.sum(self.definition.terms(jax.tree.map(jnp.array, data), params))

    @property
    def starts(self) -> "PlainStarts":
        return PlainStarts(self)

    @property
    def fast_path(self) -> "PlainFastPath":
        return PlainFastPath(self)

    @property
    def checks(self) -> Checks:
        return Checks(assumed_positive=self.definition.assumed_positive)

    @property
    def pointwise(self) -> "PlainPointwise":
        return PlainPointwise(self)

    @property
    def sampler(self) -> "PlainSampler":
        return PlainSampler(self)


class PlainStarts(Starts[PlainModel]):
    """Starting values from a scan over the parameters' orders of magnitude."""

    def _likelihood(self, data: Any) -> Problems:
        return Problems.single(LogLikelihood(self.model), self.model.rows_of([data]))

    def _adapted_to_one(self, data: Any, start: Params | None) -> PlainModel | None:
        """Return the model adapted to one data set, or None if its log-likelihood is finite nowhere."""
        problems = self._likelihood(data)
        found = find_magnitudes(problems, *magnitudes_in(data), self.model.units_in(data) or 1, start)
        return None if found is None else replace(self.model, anchors=found.anchors, units=found.units)

    def _adapted_to_part(self, data: Any, start: Params | None) -> PlainModel | None:
        """Return the model adapted to a subsample of a large data set, or None if that cannot be done.

        Magnitudes need only be rough, so a subsample will do. But the user's formula must accept it, and the whole
        sample must have a finite log-likelihood at one of the starts that it gives.
        """
        if (n := self.model.units_in(data) or 0) <= _WORTH_THINNING * _PART:
            return None
        try:
            self.model.definition.shape_of_terms(part := thinned(data, n, _PART))
            adapted = self._adapted_to_one(part, start)
        except FamilyError:
            return None
        if adapted is None:
            return None
        values = (
            self._likelihood(data).paths[0].values_at(self.model.box.unconstrained(adapted.anchors)[None])
        )
        return adapted if np.isfinite(values).any() else None

    def adapted_model(self, rows: Sample, start: Params | None = None) -> PlainModel:
        """Return the model with the starts and units of the first sample whose log-likelihood is finite anywhere.

        Call it only once, since the scan assumes coordinates that have no units yet. Raise a `FamilyError` if there is
        no such sample.
        """
        for number in range(len(rows.marker)):
            data = take(rows.data, number)
            if adapted := self._adapted_to_part(data, start) or self._adapted_to_one(data, start):
                return adapted
        missing = with_nan(rows.data)
        raise FamilyError(
            sentences(
                f"The log-likelihood of {self.model.name!r} is NaN or infinite at every start, with "
                f"{listing(self.model.parameters)} of any size from 1e-{WIDEST_DECADE} to 1e{WIDEST_DECADE}.",
                f"There are NaNs in {listing(missing)}." if missing else "",
                "Check the data and the formula. Parameters are positive unless `constraints` says otherwise; if "
                "they must lie in a narrow region, give a `start` there.",
            )
        )

    def candidates(self, rows: Sample, chosen: HostArray | None) -> HostArray:
        return np.tile(self.model.anchors, (len(rows.marker), 1, 1))

    @property
    def has_users_start(self) -> bool:
        return self.model.definition.start is not None

    def users_start(self, rows: Sample) -> Params:
        assert self.model.definition.start is not None
        return self.model.definition.start(rows.data)


class PlainFastPath(FastPath[PlainModel]):
    """The user's formula as it was typed, which is trusted wherever its rounding error is small."""

    def path_ids(self, rows: Sample, is_single: bool) -> list[int]:
        return [0]

    def model_on_path(self, path_id: int | None) -> PlainModel:
        return self.model if path_id == self.model.path_id else replace(self.model, path_id=path_id)

    def needs_check(self, rows: Sample) -> bool:
        return True

    def error(self, params: Params, rows: Sample) -> Array:
        return self.model.rounding_error(params, rows)


class PlainPointwise(Pointwise[PlainModel]):
    """The terms that the user's function returns, unless it returns only their sum."""

    def terms(self, params: Params, rows: Sample) -> Array:
        return self.model.terms(params, rows)

    def shows_ridges(self, rows: Sample) -> bool:
        """Return whether there are as many terms as parameters, since fewer cannot have scores of full rank."""
        model = self.model
        return sum(model.definition.shape_of_terms(rows.data, batch_axes=1)) >= len(model.parameters)

    def observations(self, data: Any) -> Observations | None:
        shape = self.model.definition.shape_of_terms(data)
        return Observations(Sample(data, np.zeros(())), np.ones(shape), "observation", {}) if shape else None


class PlainSampler(Sampler[PlainModel]):
    """The user's own sampler. Without one, each method raises an error that says how to give it."""

    def experiment(self, params: dict[str, float], n: Any, scheme: Any, seed: int) -> Draws:
        return Draws(self.model, params, check_count("n", n), scheme, seed, self.model.definition)

    def resample(self, params: Params, data: Any, replicates: int, seed: int) -> Resamples:
        return resample(self.model.definition, params, data, self.model.units_in(data), replicates, seed)
