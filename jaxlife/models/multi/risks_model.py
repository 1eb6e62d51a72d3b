"""Competing risks: each cause has an independent lifetime, and a unit fails at the first of them.

The hazards of the causes add, so a failure from cause j at time t has the likelihood h_j(t) S_1(t) ... S_k(t). This
module has the model without covariates, and its optional objects. `cause_blocks` explains how masked
and interval-censored failures enter the likelihood.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.core.protocol.pointwise import Observations
from jaxlife.core.protocol.sampling import Resamples
from jaxlife.core.status import DataError, check_count, unknown
from jaxlife.lifetimes.covariates_causes import MASKED, NO_CAUSE
from jaxlife.lifetimes.data import Data, as_data, changed, pooled, refuse, size_of, times_of
from jaxlife.lifetimes.distribution import Distribution
from jaxlife.lifetimes.law.evaluate import evaluate_on_host, on_hazard_scale
from jaxlife.lifetimes.law.law import INTEGRAL_COST, Law, over
from jaxlife.lifetimes.likelihood import fast_path, terms
from jaxlife.lifetimes.likelihood.blocks import Block, Rows, classify, coarsened
from jaxlife.lifetimes.model.law_uses import LawRows, LawUse
from jaxlife.lifetimes.model.lifetime_model import LifetimeSampler, lifetime_observations
from jaxlife.lifetimes.sampling.bootstrap_by_rows import params_of_rows, resample
from jaxlife.lifetimes.sampling.scheme import inspections_of
from jaxlife.lifetimes.validation.data_in_support import check_admissible
from jaxlife.models.multi import cause_probabilities
from jaxlife.models.multi.base import ComponentsModel
from jaxlife.models.multi.cause_blocks import RiskRows, from_units, risk_rows, seen_by, thinned, to_data
from jaxlife.models.multi.checks import ComponentChecks
from jaxlife.models.multi.declared import family_of
from jaxlife.models.multi.first_failure import Named, first_failure
from jaxlife.models.multi.parts import ComponentFastPath, ComponentPointwise, ComponentStarts
from jaxlife.models.unitwise_sampling import Units, UnlikeUnits
from jaxlife.numerics.arrays import Array, HostArray, Params, library_of, power_of_two
from jaxlife.numerics.runtime.batching import Static, run

_MASKING = 7  # sets the random numbers for masking apart from others that start from a replicate's seed
_SAMPLES_AT_ONCE = 256  # the bootstrap samples that are given their causes in one call
LEAST_RANGES = 16  # the least length to which intervals are padded, so that few programs are needed
# For the estimate of cost: about how many quadrature nodes the causes' probabilities need for each interval, and for
# all the intervals together. Every cause is evaluated at each node.
_NODES_PER_RANGE, SHARED_NODES = 24, 200


def _log_shares(model: "RisksModel", params: Params, lower: Array, upper: Array) -> Array:
    return model.log_shares(params, lower, upper)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RisksModel(ComponentsModel):
    """The model that the methods see of `CompetingRisks`. Its data are a `Data` with causes, and its rows `RiskRows`.

    The selection None, which a target without `of=` has, stands for the first failure.
    """

    @cached_property
    def causes(self) -> tuple[Named, ...]:
        """Each cause's law on the exact path, with the names of its parameters in `first`."""
        laws = {label: family.law for label, family in self.declared.families.items()}
        return tuple(
            (law, tuple(self.declared.name_of(label, p) for p in law.parameters))
            for label, law in laws.items()
        )

    @cached_property
    def first(self) -> Law:
        """The law of the first failure from any cause. It has no fast path."""
        return first_failure(self.causes)

    def laws_at(self, params: Params) -> list[tuple[Law, Params]]:
        """Return each cause's law with its own parameters, from those of `first`."""
        return [
            (law, {p: params[name] for p, name in zip(law.parameters, names, strict=True)})
            for law, names in self.causes
        ]

    def log_shares_at(self, params: Params, times: Array) -> Array:
        """Return what `log_shares` does for first failures at exact times, in the shape (times, causes)."""
        hazards = [over(law.loghazard, times, own) for law, own in self.laws_at(params)]
        return jax.nn.log_softmax(jnp.stack(hazards, axis=1))

    def log_shares(self, params: Params, lower: Array, upper: Array) -> Array:
        """Return the log probability of each cause, given a first failure in (lower, upper].

        `params` are those of `first`, and the result has the shape (ranges, causes).
        """
        return cause_probabilities.log_cause_shares(self.laws_at(params), lower, upper)

    # Distributions

    def select(self, what: str, at: Any = None, of: Any = None) -> Static[str] | None:
        return None if of is None and at is None else super().select(what, at, of)

    def law_of(self, selection: Static[str] | None) -> Law:
        return self.first if selection is None else super().law_of(selection)

    def params_of(self, selection: Static[str] | None, params: Params) -> Params:
        return params if selection is None else super().params_of(selection, params)

    def distribution(self, selection: Static[str] | None, params: Params, is_checked: bool) -> Distribution:
        if selection is not None:
            return super().distribution(selection, params, is_checked)
        if is_checked:
            self.checks.warn_at(params)
        return Distribution(self.first, params)

    def residuals(self, params: Params, data: Data) -> Data:
        return on_hazard_scale(self.first, params, data)

    # Data

    def checked(self, data: Any) -> Data:
        data = as_data(data)
        if (cause := data.cause) is None:
            raise DataError(
                "Competing risks need each failure's cause. Pass cause= to jaxlife.Data or jaxlife.read_data."
            )
        is_known = np.isin(cause, [*self.members, NO_CAUSE, MASKED])
        refuse(~is_known, lambda i: unknown("cause", cause[i], [*self.members, MASKED]))
        for label, component in self.declared.families.items():
            family = family_of(component)
            is_others_at_once = (data.upper == family.support[0]) & (cause != label) & (cause != MASKED)
            check_admissible(family.law, family.fixed, changed(data, count=data.count * ~is_others_at_once))
        return data

    def own_data(self, data: Data) -> dict[str, Data]:
        return {label: seen_by(data, label) for label in self.members}

    def rows_of(self, samples: Sequence[Data], like: Data | None = None) -> RiskRows:
        return risk_rows(samples, like, list(self.members), self.first.support)

    def own_rows(self, rows: RiskRows) -> tuple[Rows, ...]:
        return rows.own

    def rows_by_law(self, rows: RiskRows) -> list[LawRows]:
        first = LawUse(self.first, {name: (name,) for name in self.first.parameters}, dict)
        return super().rows_by_law(rows) + ([LawRows(first, rows.first, dict)] if rows.first.blocks() else [])

    def rows_for_starts(self, rows: RiskRows) -> tuple[Rows, ...]:
        """Return each cause's own rows, joined by all the failures that do not factorise, as if it had caused them."""

        def joined(*blocks: Block | None) -> Block | None:
            present, xp = [block for block in blocks if block is not None], library_of(rows)
            return jax.tree.map(lambda *parts: xp.concatenate(parts, axis=-1), *present) if present else None

        return (
            tuple(Rows(*map(joined, own, rows.first)) for own in rows.own)
            if rows.first.blocks()
            else rows.own
        )

    def units_in(self, data: Data) -> int:
        return size_of(data)

    # The log-likelihood

    def loglik(self, params: Params, rows: RiskRows) -> Array:
        total = super().loglik(params, rows)
        if rows.first.blocks():
            total += terms.total(self.first, rows.first, params)
        if (seen := rows.attributed) is not None:
            total += terms.weighted_sum(seen.weight, self.log_shares(params, seen.lower, seen.upper))
        return total

    @property
    def starts(self) -> ComponentStarts[Self]:
        return ComponentStarts(self)

    @property
    def fast_path(self) -> "RisksFastPath":
        return RisksFastPath(self)

    @property
    def checks(self) -> ComponentChecks:
        return ComponentChecks(self)

    @property
    def pointwise(self) -> "RisksPointwise":
        return RisksPointwise(self)

    @property
    def sampler(self) -> "RisksSampler[Any]":
        return RisksSampler(self)


class RisksFastPath(ComponentFastPath[RisksModel]):
    """The causes' fast paths, with the cost of the rows that do not factorise by cause."""

    def size(self, rows: RiskRows) -> int:
        return super().size(rows) + rows.first.size

    def cost(self, rows: RiskRows) -> int:
        ranges = (
            0
            if rows.attributed is None
            else SHARED_NODES + _NODES_PER_RANGE * rows.attributed.lower.shape[-1]
        )
        each = INTEGRAL_COST if self.model.first.is_integrated else 1
        return super().cost(rows) + len(self.model.members) * (
            fast_path.cost(self.model.first, rows.first) + each * ranges
        )

    def coarse(self, rows: RiskRows) -> RiskRows | None:
        attributed = thinned(rows.attributed)
        if self.is_large(rows):
            return RiskRows(tuple(map(coarsened, rows.own)), coarsened(rows.first), attributed)
        return None if attributed is rows.attributed else rows._replace(attributed=attributed)


class RisksPointwise(ComponentPointwise[RisksModel]):
    """The log-likelihood of each row: that of the first failure, plus the log probability of its cause."""

    def shows_ridges(self, rows: RiskRows) -> bool:
        """Return whether all rows factorise. If not, the causes' terms would seem to tell more than the data do."""
        return not rows.first.blocks()

    def observations(self, data: Data) -> Observations:
        assert data.cause is not None
        is_cause = data.cause[:, None] == np.array(list(self.model.members), object)
        is_known = is_cause.any(axis=1) & (data.count > 0)
        exact, between = (
            np.flatnonzero(is_known & ((data.lower == data.upper) == is_exact)) for is_exact in (True, False)
        )
        of_causes = (
            (exact, data.lower[exact], is_cause[exact]),
            (between, np.maximum(data.lower, data.entry)[between], data.upper[between], is_cause[between]),
        )
        rows = *classify(data, self.model.first.support), Static(len(data)), *of_causes
        return lifetime_observations(rows, data)

    def of_observations(self, params: Params, rows: AnyRows) -> Array:
        blocks, index, size, (exact, times, exact_cause), (between, lower, upper, cause) = rows
        values = jnp.asarray(terms.pointwise(self.model.first, blocks, index, size.value, params))
        if len(exact):
            shares = self.model.log_shares_at(params, times)
            values = values.at[exact].add(jnp.sum(jnp.where(exact_cause, shares, 0.0), axis=1))
        if len(between):
            values = values.at[between].add(
                jnp.sum(jnp.where(cause, self.model.log_shares(params, lower, upper), 0.0), axis=1)
            )
        return values


R = TypeVar("R", bound=RisksModel, covariant=True)


class RisksSampler(LifetimeSampler[R]):
    """Samples of the first failure, each with its cause."""

    _POOLS_SAMPLES = True  # whether many samples can get their causes in one call, as all units are alike

    def _first_failures(self, params: Params, data: Data, replicates: int, seed: int) -> Resamples:
        return Resamples(*resample(Distribution(self.model.first, params), data, replicates, seed))

    def _params_in(self, params: Params, sample: Data, rows: HostArray) -> Params:
        """Return the parameters of the first failure's law for these rows of a new sample."""
        return params

    def _log_shares_between(
        self, own: Params, rows: HostArray, lower: HostArray, upper: HostArray
    ) -> HostArray:
        """Return the causes' log probabilities in these intervals, which are the `rows` of those that `own` is for."""
        distinct, position = np.unique(lower + 1j * upper, return_inverse=True)
        padded = np.resize(distinct, power_of_two(len(distinct), LEAST_RANGES))
        return np.asarray(run(_log_shares, self.model, dict(own), padded.real.copy(), padded.imag.copy()))[
            position
        ]

    def _shares_in(self, params: Params, sample: Data, failed: HostArray) -> HostArray:
        """Return the probability of each cause for the `failed` rows, in the shape (failures, causes), on the host.

        For an exact failure it is in proportion to the causes' hazards, and for an interval it needs a quadrature.
        """
        failures, own = times_of(sample, failed), self._params_in(params, sample, failed)
        logs, is_exact = np.empty((len(failures), len(self.model.members))), failures.lower == failures.upper
        for j, (law, its) in enumerate(self.model.laws_at(params_of_rows(own, is_exact))):
            logs[is_exact, j] = evaluate_on_host(law, "loghazard", failures.lower[is_exact], its)
        if (rows := ~is_exact).any():
            lower = np.maximum(failures.lower, failures.entry)
            logs[rows] = self._log_shares_between(own, rows, lower[rows], failures.upper[rows])
        return np.exp(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True))

    def resample(self, params: Params, data: Data, replicates: int, seed: int) -> Resamples:
        """Draw first failures as for a single sample, and then their causes.

        The causes are masked as often as in the data.
        """
        description, times = self._first_failures(params, data, replicates, seed)
        random, labels = np.random.default_rng([seed, 1]), np.array(list(self.model.members), object)
        masked = data.count @ (data.cause == MASKED) / max(data.count @ (data.cause != NO_CAUSE), 1)

        def in_groups(sample: Data) -> Data:
            """Split each row of several failures into a row for each cause, by a multinomial draw."""
            failed = sample.upper < np.inf
            counts = np.zeros((len(sample), len(labels) + 2))  # the last two are the masked and the survivors
            counts[~failed, -1] = sample.count[~failed]
            if failed.any():
                shares = self._shares_in(params, sample, failed)
                shares = np.column_stack(
                    [shares / shares.sum(axis=1)[:, None] * (1 - masked), np.full(len(shares), masked)]
                )
                counts[failed, :-1] = random.multinomial(sample.count[failed].astype(int), shares)
            row, kind = np.nonzero(counts)
            return changed(
                times_of(sample, row),
                count=counts[row, kind],
                cause=np.append(labels, [MASKED, NO_CAUSE])[kind],
                covariates=None if sample.covariates is None else sample.covariates.iloc[row],
            )

        def with_causes() -> Iterator[Data]:
            while samples := list(itertools.islice(times, _SAMPLES_AT_ONCE)):
                whole = pooled(samples)
                if not self._POOLS_SAMPLES or np.any(whole.count[whole.upper < np.inf] > 1):
                    yield from map(in_groups, samples)
                    continue
                cause, failed = np.full(len(whole), NO_CAUSE, object), np.flatnonzero(whole.upper < np.inf)
                if len(failed):
                    below = np.cumsum(self._shares_in(params, whole, failed), axis=1)[:, :-1]
                    drawn = labels[np.sum(random.random((len(failed), 1)) > below, axis=1)]
                    cause[failed] = np.where(random.random(len(failed)) < masked, MASKED, drawn)
                own = np.split(cause, np.cumsum([len(sample) for sample in samples])[:-1])
                yield from (changed(sample, cause=each) for sample, each in zip(samples, own, strict=True))

        return Resamples(description, with_causes())

    def experiment(self, params: dict[str, float], n: Any, scheme: Any, seed: int) -> "RisksTest[R]":
        return RisksTest(self.model, params, check_count("n", n), scheme, seed)


@dataclass(frozen=True)
class RisksTest(UnlikeUnits[R]):
    """The samples of one cell of a study of competing risks: n units under one scheme."""

    def __post_init__(self) -> None:
        self.scheme.check_design(self.n, self.model.first.support)

    @cached_property
    def _units(self) -> tuple[Units, ...]:
        return tuple(Units.of(law, self.n, params) for law, params in self.model.laws_at(self.params))

    def drawn(self, start: int, stop: int) -> tuple[Rows, HostArray]:
        """Return these replicates as `unit_rows`, with a mask of shape (replicates, units, causes + 1) of their causes.

        The mask's last column is for a masked cause. Masking has random numbers of its own, so it changes no lifetime.
        """
        rows, first = self.observed(self.scheme, self._units, start, stop, compete=True)
        if masked := self.model.declared.masked:
            chance = [
                np.random.default_rng([*seed, _MASKING]).random(self.n) for seed in self.seeds(start, stop)
            ]
            first = np.where(np.array(chance) < masked, len(self._units), first)
        return rows, first[..., None] == np.arange(len(self._units) + 1)

    def rows(self, start: int, stop: int) -> RiskRows:
        return from_units(
            *self.drawn(start, stop), bool(self.model.declared.masked), inspections_of(self.scheme)
        )

    def data_of(self, rows: RiskRows) -> Data:
        return self.remembering(to_data(rows, list(self.model.members)))
