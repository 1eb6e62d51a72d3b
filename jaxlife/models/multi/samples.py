"""Several independent samples, each from a family of its own, which may share parameters.

The log-likelihood is the sum of the samples' own. This module has the user's `Samples`, its model and the model's
optional objects. In a study each sample has a life test of its own, unless a `Joint` scheme puts all the units on one.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.core.protocol.pointwise import Observations
from jaxlife.core.protocol.sampling import Resamples, Sampler
from jaxlife.core.status import DataError, check_count, listing
from jaxlife.lifetimes.covariates_causes import label_of
from jaxlife.lifetimes.data import Data, changed, pooled, size_of
from jaxlife.lifetimes.likelihood.blocks import Rows, coarsened, to_data
from jaxlife.lifetimes.model.lifetime_model import lifetime_observations
from jaxlife.lifetimes.sampling.basic_schemes import Joint, PerSample
from jaxlife.lifetimes.sampling.bootstrap_by_scheme import under
from jaxlife.lifetimes.sampling.life_test import LifeTest
from jaxlife.lifetimes.sampling.scheme import Scheme
from jaxlife.models.multi.base import ComponentsModel
from jaxlife.models.multi.checks import ComponentChecks
from jaxlife.models.multi.declared import Components
from jaxlife.models.multi.parts import ComponentFastPath, ComponentPointwise, ComponentStarts
from jaxlife.models.unitwise_sampling import Units, UnlikeUnits
from jaxlife.numerics.arrays import Array, Params


class Samples(Components):
    """Independent samples, for `fit`, `compare`, `posterior`, `log_likelihood` and `simulate`.

    Its data are a dict with a `Data`, or exact times, for each sample.

    Args:
        families: A family for each sample, by its name. Their parameters are called "sample:parameter".
        shared: Parameters that are one and the same in all the families that have them.

    Example:
        >>> import jaxlife as jl
        >>> pair = jl.Samples({"strength": jl.families.exponential, "stress": jl.families.exponential})
        >>> fit = jl.fit(pair, {"strength": [2, 4, 12], "stress": [1, 3]})
        >>> round(fit.estimate(jl.StressStrength(stress="stress", strength="strength")), 6)
        0.75
    """

    component = "sample"

    def as_model(self) -> "SamplesModel":
        return SamplesModel(self._checked())


def _for_each(
    labels: Sequence[str], what: str, given: Any, error: type[Exception] = ValueError
) -> dict[str, Any]:
    """Return the user's dict in the order of `labels`. Raise `error`, naming `what`, unless it has just those keys."""
    found = {label_of(label): value for label, value in given.items()} if isinstance(given, Mapping) else {}
    if set(found) != set(labels):
        has = listing(found) if isinstance(given, Mapping) else f"{given!r:.60}"
        raise error(f"{what} must be a dict with an entry for each of {listing(labels)}, but there is {has}.")
    return {label: found[label] for label in labels}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SamplesModel(ComponentsModel):
    """The model that the methods see of `Samples`. Its data are a dict of `Data`, and its rows a tuple of `Rows`."""

    def own_rows(self, rows: tuple[Rows, ...]) -> tuple[Rows, ...]:
        return rows

    def own_data(self, data: dict[str, Data]) -> dict[str, Data]:
        return data

    def checked(self, data: Any) -> dict[str, Data]:
        samples = _for_each(list(self.members), "The data", data, DataError)
        for label, model in self.members.items():
            try:
                samples[label] = model.checked(samples[label])
            except DataError as error:
                raise DataError(f"In the sample {label}: {error}") from None
        return samples

    def rows_of(self, samples: Sequence[dict[str, Data]], like: Any = None) -> tuple[Rows, ...]:
        return tuple(
            model.rows_of([data[label] for data in samples], like and like[label])
            for label, model in self.members.items()
        )

    def units_in(self, data: dict[str, Data]) -> int:
        return sum(map(size_of, data.values()))

    def traceable(self, data: dict[str, Data]) -> Callable[[Params], Array]:
        own = {label: model.traceable(data[label]) for label, model in self.members.items()}
        return lambda params: jnp.sum(
            jnp.stack([f(self.params_in(label, params)) for label, f in own.items()])
        )

    def residuals(self, params: Params, data: dict[str, Data]) -> Data:
        members = self.members.items()
        return pooled(
            [model.residuals(self.params_in(label, params), data[label]) for label, model in members]
        )

    @property
    def starts(self) -> ComponentStarts[Self]:
        return ComponentStarts(self)

    @property
    def fast_path(self) -> "SamplesFastPath":
        return SamplesFastPath(self)

    @property
    def checks(self) -> ComponentChecks:
        return ComponentChecks(self)

    @property
    def pointwise(self) -> "SamplesPointwise":
        return SamplesPointwise(self)

    @property
    def sampler(self) -> "SamplesSampler":
        return SamplesSampler(self)


class SamplesFastPath(ComponentFastPath[SamplesModel]):
    """The components' fast paths, with a coarse form of each large sample."""

    def coarse(self, rows: tuple[Rows, ...]) -> tuple[Rows, ...] | None:
        return tuple(map(coarsened, rows)) if self.is_large(rows) else None


class SamplesPointwise(ComponentPointwise[SamplesModel]):
    """The log-likelihood of each row of each sample, in the order of the samples."""

    def observations(self, data: dict[str, Data]) -> Observations:
        members = self.model.members.items()
        rows = tuple(member.pointwise.observations(data[label]).rows for label, member in members)
        return lifetime_observations(rows, pooled(data.values()))

    def of_observations(self, params: Params, rows: AnyRows) -> Array:
        model = self.model
        return jnp.concatenate(
            [
                member.pointwise.of_observations(model.params_in(label, params), own)
                for (label, member), own in zip(model.members.items(), rows, strict=True)
            ]
        )


class SamplesSampler(Sampler[SamplesModel]):
    """Each sample is drawn under a scheme of its own, or all of them on one `Joint` test."""

    def experiment(self, params: dict[str, float], n: Any, scheme: Any, seed: int) -> "SamplesTest":
        if not isinstance(n, Mapping):
            return SamplesTest(self.model, params, check_count("n", n), scheme, seed, {})
        given = _for_each(list(self.model.members), "n", n)
        sizes = {label: check_count(f"n of {label}", size) for label, size in given.items()}
        return SamplesTest(self.model, params, sum(sizes.values()), scheme, seed, sizes)

    def resample(self, params: Params, data: dict[str, Data], replicates: int, seed: int) -> Resamples:
        model = self.model
        if isinstance(scheme := next(iter(data.values())).scheme, Joint):
            values = {name: float(value) for name, value in params.items()}
            test = self.experiment(values, {label: own.n for label, own in data.items()}, scheme, seed)
            return Resamples(f"the test {scheme!r} run again", test.samples(replicates))
        seeds = np.random.SeedSequence(seed).generate_state(len(data)).tolist()
        drawn = [
            member.sampler.resample(model.params_in(label, params), data[label], replicates, own).samples
            for (label, member), own in zip(model.members.items(), seeds, strict=True)
        ]
        samples = (dict(zip(model.members, each, strict=True)) for each in zip(*drawn, strict=True))
        return Resamples("each sample's own censoring", samples)

    def under(self, scheme: Any, data: dict[str, Data]) -> dict[str, Data]:
        if isinstance(scheme, Joint):
            under(scheme.scheme, pooled(data.values()))
            return {label: changed(own, scheme=scheme) for label, own in data.items()}
        schemes = (
            _for_each(list(data), "scheme", scheme)
            if isinstance(scheme, Mapping)
            else dict.fromkeys(data, scheme)
        )
        return {label: under(schemes[label], own) for label, own in data.items()}


@dataclass(frozen=True)
class SamplesTest(UnlikeUnits[SamplesModel]):
    """The replicates of one cell of a study of several samples."""

    given_sizes: dict[str, int]  # each sample's size by its label, or empty if each has n units

    def __post_init__(self) -> None:
        if not isinstance(self.scheme, Joint):
            _ = self._own_tests  # making the tests checks their schemes
            return
        supports = {model.law.support for model in self.model.members.values()}
        if len(supports) > 1:
            raise ValueError(
                f"{self.scheme!r} needs families with one support, and these have {listing(supports)}."
            )
        self.scheme.scheme.check_design(sum(self._counts.values()), supports.pop())

    @property
    def sizes(self) -> dict[str, int]:
        return self.given_sizes

    @property
    def _counts(self) -> dict[str, int]:
        return self.sizes or dict.fromkeys(self.model.members, self.n)

    @cached_property
    def _own_tests(self) -> list[LifeTest]:
        """A separate life test for each sample, with its own scheme and seed."""
        model, labels = self.model, list(self.model.members)
        schemes: dict[str, Scheme] = dict.fromkeys(labels, self.scheme)
        if isinstance(self.scheme, PerSample):
            schemes = _for_each(labels, "scheme", self.scheme.schemes)
        seeds = np.random.SeedSequence(self.key).generate_state(len(labels)).tolist()
        return [
            model.members[label].sampler.experiment(
                model.params_in(label, self.params), n, schemes[label], seed
            )
            for (label, n), seed in zip(self._counts.items(), seeds, strict=True)
        ]

    def rows(self, start: int, stop: int) -> tuple[Rows, ...]:
        if not isinstance(self.scheme, Joint):
            return tuple(test.rows(start, stop) for test in self._own_tests)
        laws = {label: self.model.exact_law(label, self.params) for label in self._counts}
        groups = tuple(Units.of(law, self._counts[label], params) for label, (law, params) in laws.items())
        rows, _ = self.observed(self.scheme.scheme, groups, start, stop)
        ends = np.cumsum([0, *self._counts.values()])

        def of_sample(units: slice) -> Rows:
            return jax.tree.map(lambda column: column[:, units], rows)

        return tuple(map(of_sample, map(slice, ends[:-1], ends[1:])))

    def data_of(self, rows: tuple[Rows, ...]) -> dict[str, Data]:
        if isinstance(self.scheme, Joint):
            samples = [self.remembering(to_data(own)) for own in rows]
        else:
            samples = [test.data_of(own) for test, own in zip(self._own_tests, rows, strict=True)]
        return dict(zip(self.model.members, samples, strict=True))
