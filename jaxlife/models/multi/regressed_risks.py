"""Competing risks in which some causes are regressions.

Every cause is then held as a regression, if need be without formulas. A survivor, or an exact failure of known cause,
gives each cause one ordinary row. Any other row involves all the causes at once, as `cause_blocks` explains, and is
evaluated by itself under the law of the first failure at its own covariates.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.core.protocol.likelihood import AnyRows
from jaxlife.core.protocol.pointwise import Observations
from jaxlife.core.protocol.sampling import Resamples
from jaxlife.core.status import NotAvailableError, check_count, unknown
from jaxlife.lifetimes.covariates_causes import MASKED, NO_CAUSE, label_of
from jaxlife.lifetimes.data import Data, changed
from jaxlife.lifetimes.distribution import Distribution
from jaxlife.lifetimes.law.evaluate import on_hazard_scale
from jaxlife.lifetimes.law.law import INTEGRAL_COST, Law
from jaxlife.lifetimes.likelihood import terms
from jaxlife.lifetimes.likelihood.blocks import Block, Rows
from jaxlife.lifetimes.model.law_uses import LawRows, LawUse
from jaxlife.lifetimes.model.lifetime_model import lifetime_observations
from jaxlife.lifetimes.sampling.bootstrap_by_rows import params_of_rows
from jaxlife.models.multi.base import Part
from jaxlife.models.multi.cause_blocks import factorises, own_rows_of_units, seen_by
from jaxlife.models.multi.first_failure import Named
from jaxlife.models.multi.parts import ComponentFastPath, ComponentPointwise, ComponentStarts
from jaxlife.models.multi.risks_model import LEAST_RANGES, SHARED_NODES, RisksModel, RisksSampler, RisksTest
from jaxlife.models.regression.design import Coordinates, Design
from jaxlife.models.regression.groups import (
    Group,
    Groups,
    groups_of,
    in_slabs,
    one_row,
    summed,
    thinned,
    unit_groups,
)
from jaxlife.models.regression.likelihood import Condition
from jaxlife.models.regression.model import RegressionModel
from jaxlife.models.regression.sampling import data_of_units, resample_units
from jaxlife.models.unitwise_sampling import Units
from jaxlife.numerics.arrays import Array, HostArray, Params, power_of_two, take
from jaxlife.numerics.runtime.batching import Static, run
from jaxlife.numerics.transforms import Box

if TYPE_CHECKING:
    import pandas as pd

_RANGES_AT_ONCE = 256  # bounds the memory of the quadratures


class CauseRanges(NamedTuple):
    """The failures of known cause that lie in intervals. Each costs a quadrature, and one program serves them all."""

    lower: Array
    upper: Array | None  # None in a coarse sample, which takes the causes' shares at the one time in `lower`
    weight: Array  # (ranges, causes)
    columns: Array  # (ranges, columns of the design)

    @staticmethod
    def of(group: Group, is_cause: HostArray, origin: float) -> "CauseRanges | None":
        """Return the left- and interval-censored rows of a batch. `is_cause` has the causes on its last axis."""
        samples = len(group.design)
        left, between = (
            block and jax.tree.map(lambda x: x.reshape(samples, -1), block)
            for block in (group.rows.left, group.rows.interval)
        )
        if left is not None:
            left = Block(np.full(left.time.shape, origin), left.weight, left.time)
        if left is not None and between is not None:  # as in a study, where both have a row for every unit
            between = jax.tree.map(partial(np.where, left.weight > 0), left, between)
        if (block := between or left) is None:
            return None
        columns = np.swapaxes(group.design, -1, -2).reshape(*block.time.shape, group.design.shape[-2])
        return CauseRanges(block.time, block.upper, block.weight[..., None] * is_cause, columns)


def _with_ranges(own: tuple[Groups, ...], joint: tuple[Groups, ...], origin: float) -> "RegressedRows":
    """Return a batch's rows, with the intervals of all the causes gathered and most of their padding dropped."""
    found = [
        ranges
        for groups, is_cause in zip(joint, np.eye(len(own)), strict=False)
        for group in groups
        if (ranges := CauseRanges.of(group, is_cause, origin))
    ]
    if not found:
        return RegressedRows(own, joint, None)
    ranges = CauseRanges(*(np.concatenate(parts, axis=1) for parts in zip(*found, strict=True)))
    is_used = np.asarray(ranges.weight.any(axis=-1))
    size = power_of_two(int(is_used.sum(axis=1).max()), LEAST_RANGES)
    kept = np.arange(len(is_used))[:, None], np.argsort(~is_used, axis=1, kind="stable")[:, :size]
    return RegressedRows(own, joint, take(ranges, kept))


class RegressedRows(NamedTuple):
    """The rows of competing risks with covariates, for one sample or a batch."""

    # For each cause, the rows that factorise, with that cause's columns of the design.
    own: tuple[Groups, ...]
    # The other rows, with all the columns: first the failures of each cause, and then the masked failures.
    joint: tuple[Groups, ...]
    ranges: CauseRanges | None  # the intervals among those, again


class RiskSelection(NamedTuple):
    """The selection of one distribution: that of a cause, or of the first failure if `of` is None."""

    of: Static[str] | None
    at: dict[str, Condition]  # for each cause that is involved


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RegressedRisks(RisksModel):
    """The model that the methods see of `CompetingRisks` with covariates. Its rows are `RegressedRows`."""

    regressions: tuple[RegressionModel, ...] = ()  # one for each cause, on the exact path
    coordinates: Any = None  # the `Coordinates` of the search

    @staticmethod
    def of(declared: Any, regressions: tuple[RegressionModel, ...]) -> "RegressedRisks":
        """Join the causes' models, which must have the same covariates."""
        free, blocks = np.array(declared.parameters, str), []
        for label, model in zip(declared.families, regressions, strict=True):
            linked = [name for name in model.declared.all_bounds if name not in model.declared.family.fixed]
            names = np.array([declared.name_of(label, name) for name in linked], str)
            blocks.append(model.to_basis @ (names[:, None] == free))
        return RegressedRisks(declared, None, regressions, Coordinates.of(np.vstack(blocks)))

    @cached_property
    def members(self) -> dict[str, Any]:
        return {
            label: model if model.law.fast is None else replace(model, path_id=self.path_id)
            for label, model in zip(self.declared.families, self.regressions, strict=True)
        }

    @cached_property
    def causes(self) -> tuple[Named, ...]:
        # A parameter that the causes share may still differ by row, so each cause has names of its own in `first`.
        pairs = zip(self.members, self.regressions, strict=True)
        return tuple(
            (model.law, tuple(f"{label}:{p}" for p in model.law.parameters)) for label, model in pairs
        )

    @property
    def box(self) -> Box:
        return self.coordinates.box(self.declared.bounds)

    @cached_property
    def design(self) -> Design:
        """The covariates, with the columns of all the causes in turn. It is available only on the host."""
        columns = np.concatenate([model.design.columns for model in self.regressions])
        return replace(self.regressions[0].design, columns=columns)

    @cached_property
    def columns_of(self) -> dict[str, slice]:
        """The place of each cause's columns among those of `design`."""
        ends = np.cumsum([0, *(sum(model.widths) for model in self.regressions)]).tolist()
        return dict(zip(self.members, map(slice, ends, ends[1:]), strict=True))

    def of_rows(self, params: Params, columns: Array) -> dict[str, Any]:
        """Return the parameters of the first failure's law, for the rows that have these columns of `design`."""
        return {
            f"{label}:{name}": value
            for label, model in self.members.items()
            for name, value in model.of_rows(
                self.params_in(label, params), columns[self.columns_of[label]]
            ).items()
        }

    # Distributions

    def _chosen(self, what: str, of: Any, select: Callable[[RegressionModel], Condition]) -> RiskSelection:
        if of is None:
            return RiskSelection(None, {label: select(model) for label, model in self.members.items()})
        if (label := label_of(of)) not in self.members:
            raise ValueError(f"{what}: {unknown('cause', of, self.members)}")
        return RiskSelection(Static(label), {label: select(self.members[label])})

    def select(self, what: str, at: Any = None, of: Any = None) -> Any:
        return self._chosen(what, of, lambda model: model.select(what, at))

    def select_rows(self, what: str, frame: "pd.DataFrame", at: Any = None, of: Any = None) -> RiskSelection:
        return self._chosen(what, of, lambda model: model.select_rows(what, frame, at))

    def law_of(self, selection: Any) -> Law:
        return super().law_of(selection.of)

    def params_of(self, selection: Any, params: Params) -> Params:
        own: dict[str, Params] = {
            label: self.members[label].params_of(at, self.params_in(label, params))
            for label, at in selection.at.items()
        }
        if selection.of is not None:
            return own[selection.of.value]
        return {f"{label}:{name}": value for label, values in own.items() for name, value in values.items()}

    def distribution(self, selection: Any, params: Params, is_checked: bool) -> Distribution:
        own: dict[str, Distribution] = {
            label: self.members[label].distribution(at, self.params_in(label, params), is_checked)
            for label, at in selection.at.items()
        }
        if selection.of is not None:
            return own[selection.of.value]
        for each in own.values():
            each.check()
        values = self.params_of(selection, params)
        return Distribution(self.first, {name: float(value) for name, value in values.items()})

    def residuals(self, params: Params, data: Data) -> Data:
        return on_hazard_scale(self.first, self.of_rows(params, self.design.columns), data)

    # Data

    def with_each_cause(self, data: Data, rows: HostArray) -> list[Data]:
        """Split the chosen rows by their cause, in the order of `RegressedRows.joint`. Survivors join the masked."""
        masks = [data.cause == label for label in self.members]
        return [changed(data, count=data.count * (rows & mask)) for mask in (*masks, ~np.any(masks, axis=0))]

    def rows_of(self, samples: Sequence[Data], like: Data | None = None) -> Any:
        def split(data: Data) -> list[Data]:
            is_simple = factorises(data) & (data.horizon == np.inf)
            own = [changed(seen_by(data, label), count=data.count * is_simple) for label in self.members]
            return own + self.with_each_cause(data, ~is_simple)

        count = len(self.members)
        columns = [model.design.columns for model in self.regressions] + [self.design.columns] * (count + 1)
        least = [None] * len(columns) if like is None else split(like)
        groups = tuple(
            groups_of(parts, its_least, self.first.support, its_columns)
            for parts, its_least, its_columns in zip(
                zip(*map(split, samples), strict=True), least, columns, strict=True
            )
        )
        return _with_ranges(groups[:count], groups[count:], self.first.support[0])

    def parts(self, rows: Any, params: Params | None = None) -> list[Part]:
        return [
            Part(label, model, own, {} if params is None else self.params_in(label, params))
            for (label, model), own in zip(self.members.items(), rows.own, strict=True)
            if own
        ]

    def rows_for_starts(self, rows: Any) -> tuple[Any, ...]:
        joint = [group for groups in rows.joint for group in groups]
        return tuple(
            (*own, *(Group(group.rows, group.design[..., columns, :]) for group in joint))
            for own, columns in zip(rows.own, self.columns_of.values(), strict=True)
        )

    def _of_cause(self, label: str, function: Callable[[Params], Params]) -> Callable[[Params], Params]:
        return lambda params: function(self.params_in(label, params))

    @cached_property
    def law_uses(self) -> list[LawUse]:
        def renamed(label: str, use: LawUse) -> LawUse:
            names = {
                p: tuple(self.declared.name_of(label, name) for name in own) for p, own in use.names.items()
            }
            return use._replace(names=names, params=self._of_cause(label, use.params))

        return [renamed(label, model.law_uses[0]) for label, model in self.members.items()]

    def rows_by_law(self, rows: Any) -> list[LawRows]:
        if any(rows.joint) and self.moving_support is not None:
            raise NotAvailableError(
                "With covariates, a cause that has a threshold needs exact failures of known cause, without right "
                "truncation. Fix the threshold, or use a family without one."
            )
        return [
            LawRows(use, each.rows, self._of_cause(label, each.params))
            for use, (label, model), own in zip(self.law_uses, self.members.items(), rows.own, strict=True)
            for each in model.rows_by_law(own)
        ]

    # The log-likelihood

    def _of_row(self, cause: int, row: Rows, own: Params) -> Array:
        """Return one row's log-likelihood: that of the first failure, and of its cause if the time is exact."""
        row = one_row(row)
        total = terms.total(self.first, row, own)
        if cause == len(self.members):
            return total
        if (block := row.exact) is not None:
            total += terms.weighted_sum(block.weight, self.log_shares_at(own, block.time)[:, cause])
        return total

    def range_terms(self, params: Params, ranges: CauseRanges) -> Array:
        """Return the weighted log probability of each range's cause, given a first failure in that range."""

        def of_range(one: CauseRanges) -> Array:
            own = self.of_rows(params, one.columns)
            if one.upper is None:
                return terms.weighted_sum(one.weight, self.log_shares_at(own, one.lower[None])[0])
            return terms.weighted_sum(one.weight, self.log_shares(own, one.lower[None], one.upper[None])[0])

        if len(ranges.lower) <= _RANGES_AT_ONCE:
            return jax.vmap(of_range)(ranges)
        return jax.lax.map(jax.checkpoint(of_range), ranges, batch_size=_RANGES_AT_ONCE)

    def joint_terms(self, params: Params, cause: int, rows: Rows, columns: Array) -> Array:
        """Return the log-likelihood of each row of a slab, whose failures all have the cause with this index."""
        own = self.of_rows(params, columns)
        axes = {name: 0 if jnp.ndim(value) else None for name, value in own.items()}
        return jax.vmap(partial(self._of_row, cause), (0, axes))(rows, own)

    def loglik(self, params: Params, rows: Any) -> Array:
        def of_slab(cause: int, slab: Rows, columns: Array) -> Array:
            return jnp.sum(self.joint_terms(params, cause, slab, columns))

        own = [part.model.loglik(part.params, part.rows) for part in self.parts(rows, params)]
        joint = [summed(partial(of_slab, cause), groups) for cause, groups in enumerate(rows.joint) if groups]
        ranges = [] if rows.ranges is None else [jnp.sum(self.range_terms(params, rows.ranges))]
        return sum([*own, *joint, *ranges], jnp.zeros(()))

    @property
    def starts(self) -> Any:
        return RegressedStarts(self)

    @property
    def fast_path(self) -> Any:
        return RegressedFastPath(self)

    @property
    def pointwise(self) -> Any:
        return RegressedPointwise(self)

    @property
    def sampler(self) -> "RegressedSampler":
        return RegressedSampler(self)


class RegressedStarts(ComponentStarts[RegressedRisks]):
    """Each cause starts, and is scattered, as its regression would be by itself."""

    @property
    def search_dimension(self) -> int:
        return sum(model.starts.search_dimension for model in self.model.regressions)

    def scatter(self, centres: HostArray) -> HostArray:
        varied = {
            self.model.declared.name_of(label, name)
            for label, model in self.model.members.items()
            for name, spread in zip(
                model.parameters, model.starts.scatter(np.zeros(len(model.parameters))), strict=True
            )
            if spread
        }
        return np.broadcast_to([float(name in varied) for name in self.model.parameters], centres.shape)


class RegressedFastPath(ComponentFastPath[RegressedRisks]):
    """The regressions' fast paths, with the cost of the rows that involve all the causes."""

    def size(self, rows: RegressedRows) -> int:
        return super().size(rows) + sum(group.size for groups in rows.joint for group in groups)

    def cost(self, rows: RegressedRows) -> int:
        joint = sum(group.size for groups in rows.joint for group in groups)
        if rows.ranges is not None and rows.ranges.upper is not None:
            joint += SHARED_NODES * len(rows.own) * rows.ranges.lower.shape[-1]
        each = INTEGRAL_COST if self.model.first.is_integrated else 1
        return super().cost(rows) + len(self.model.members) * each * joint

    def coarse(self, rows: RegressedRows) -> RegressedRows | None:
        if is_large := self.is_large(rows):
            own, joint = (
                tuple(tuple(map(thinned, groups)) for groups in side) for side in (rows.own, rows.joint)
            )
            rows = _with_ranges(own, joint, self.model.first.support[0])
        if (ranges := rows.ranges) is None or ranges.upper is None:
            return rows if is_large else None
        return rows._replace(ranges=ranges._replace(lower=(ranges.lower + ranges.upper) / 2, upper=None))


class RegressedPointwise(ComponentPointwise[RegressedRisks]):
    """The log-likelihood of each row of a `Data`, at that row's covariates."""

    def shows_ridges(self, rows: RegressedRows) -> bool:
        return not any(rows.joint)

    def observations(self, data: Data) -> Observations:
        parts = self.model.with_each_cause(data, data.count > 0)
        is_cause = np.column_stack([part.count > 0 for part in parts[:-1]]) * 1.0
        between = np.flatnonzero(is_cause.any(axis=1) & (data.lower < data.upper))
        ends = np.maximum(data.lower, data.entry)[between], data.upper[between]
        ranges = CauseRanges(*ends, is_cause[between], self.model.design.columns.T[between])
        by_cause = [unit_groups(part, self.model.first.support, self.model.design.columns) for part in parts]
        return lifetime_observations((by_cause, ranges, between, Static(len(data))), data)

    def of_observations(self, params: Params, rows: AnyRows) -> Array:
        by_cause, ranges, between, size = rows
        values = jnp.zeros(size.value)
        if len(between):
            values = values.at[between].add(self.model.range_terms(params, ranges))
        for cause, groups in enumerate(by_cause):
            for group, index in groups:
                values = values.at[index].add(self.model.joint_terms(params, cause, *group))
        return values


def _log_shares_by_row(model: RegressedRisks, own: Params, lower: Array, upper: Array) -> Array:
    return jax.vmap(lambda its, a, b: model.log_shares(its, a[None], b[None])[0])(own, lower, upper)


class RegressedSampler(RisksSampler[RegressedRisks]):
    """Samples of units that keep their covariates, each with its first failure and the cause of that."""

    _POOLS_SAMPLES = False

    def _first_failures(self, params: Params, data: Data, replicates: int, seed: int) -> Resamples:
        model = self.model
        of_rows = model.of_rows(params, model.design.columns)
        return resample_units(model, params, model.first, of_rows, model.design, data, replicates, seed)

    def _params_in(self, params: Params, sample: Data, rows: HostArray) -> Params:
        assert sample.covariates is not None
        return self.model.of_rows(params, self.model.design.columns[:, sample.covariates.index[rows]])

    def _log_shares_between(
        self, own: Params, rows: HostArray, lower: HostArray, upper: HostArray
    ) -> HostArray:
        size = power_of_two(len(lower), LEAST_RANGES)
        padded = {name: np.resize(value, size) for name, value in params_of_rows(own, rows).items()}
        shares = run(_log_shares_by_row, self.model, padded, np.resize(lower, size), np.resize(upper, size))
        return np.asarray(shares)[: len(lower)]

    def experiment(self, params: dict[str, float], n: Any, scheme: Any, seed: int) -> "RegressedTest":
        declared: Any = self.model.declared
        model = (
            self.model if check_count("n", n) == len(self.model.design.frame) else declared.model_of_size(n)
        )
        return RegressedTest(model, params, int(n), scheme, seed)


@dataclass(frozen=True)
class RegressedTest(RisksTest[RegressedRisks]):
    """The samples of one cell of a study: units with fixed covariates on one life test."""

    @cached_property
    def _units(self) -> tuple[Units, ...]:
        own = self.model.of_rows(self.params, self.model.design.columns)
        return tuple(Units.of(law, self.n, params) for law, params in self.model.laws_at(own))

    def rows(self, start: int, stop: int) -> Any:
        model, (rows, is_cause) = self.model, self.drawn(start, stop)

        def grouped(blocks: Rows, columns: HostArray) -> Groups:
            design = np.broadcast_to(columns, (stop - start, *columns.shape))
            return (in_slabs(Rows(*blocks), design),) if blocks.blocks() else ()

        def of_cause(blocks: Rows, cause: int) -> Groups:
            own = blocks.apply(lambda block: block._replace(weight=block.weight * is_cause[..., cause]))
            return grouped(own, model.design.columns)

        count, between = len(model.members), Rows(left=rows.left, interval=rows.interval)
        own = zip(own_rows_of_units(rows, is_cause), model.regressions, strict=True)
        whole = grouped(between, model.design.columns)
        masked = of_cause(between._replace(exact=rows.exact), count) if model.declared.masked else ()
        return RegressedRows(
            tuple(grouped(blocks, each.design.columns) for blocks, each in own),
            (*(of_cause(between, cause) for cause in range(count)), masked),
            CauseRanges.of(whole[0], is_cause[..., :-1], model.first.support[0]) if whole else None,
        )

    def data_of(self, rows: Any) -> Data:
        support, labels = self.model.first.support, list(self.model.members)
        lower, upper, cause = (
            np.full(self.n, support[0]),
            np.full(self.n, np.inf),
            np.full(self.n, NO_CAUSE, object),
        )
        for label, groups in zip([*labels, *labels, MASKED], [*rows.own, *rows.joint], strict=True):
            for group in groups:
                part = data_of_units(jax.tree.map(np.ravel, group.rows), support)
                lower, upper = np.maximum(lower, part.lower), np.minimum(upper, part.upper)
                cause[part.upper < np.inf] = label
        return self.remembering(
            changed(Data(lower, upper), cause=cause, covariates=self.model.design.frame.copy())
        )
