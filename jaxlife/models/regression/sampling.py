"""Draw new data sets for units with given covariates, for studies and for the bootstrap.

The covariates stay fixed, and only the lifetimes are drawn. A study, or a bootstrap of data that know their scheme,
puts all the units on one test. Any other bootstrap mimics the censoring of the rows, and does so separately for each
condition if there are only a few, as with the stress levels of an accelerated test.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxlife.core.protocol.sampling import Resamples, slabs_of
from jaxlife.core.status import warn
from jaxlife.lifetimes.data import Data, changed, has_split_rows, is_right_censored, pooled, times_of
from jaxlife.lifetimes.distribution import Distribution
from jaxlife.lifetimes.law.law import Law
from jaxlife.lifetimes.likelihood.blocks import Rows
from jaxlife.lifetimes.model.lifetime_model import LifetimeSampler
from jaxlife.lifetimes.sampling.bootstrap_by_rows import mimicked, params_of_rows, resample, rows_of_units
from jaxlife.models.regression.design import Design
from jaxlife.models.regression.groups import Groups, in_slabs
from jaxlife.models.regression.likelihood import RegressionLikelihood
from jaxlife.models.unitwise_sampling import Units, UnlikeUnits
from jaxlife.numerics.arrays import HostArray, Params, take
from jaxlife.numerics.transforms import Bounds

# A cell is the set of units with the same covariates. Each cell is resampled as a test of its own if there are at most
# this many cells, with at least this many units on average.
_MOST_CELLS, _LEAST_UNITS_PER_CELL = 32, 4
_DECIMALS = 9  # the decimals to which rows of the design must agree to share a cell


def data_of_units(rows: Rows, support: Bounds) -> Data:
    """Return one sample of `unit_rows` as a `Data` with a row for each unit, in the units' order."""
    size = len(next(iter(rows.blocks().values())).time)
    lower, upper = np.full(size, support[0]), np.full(size, np.inf)
    for kind, (time, weight, end) in rows.blocks().items():
        lower = np.where(weight > 0, 0.0 if kind == "left" else time, lower)
        upper = np.where((weight > 0) & (kind != "right"), time if end is None else end, upper)
    return Data(lower, upper)


@dataclass(frozen=True)
class CovariateTest(UnlikeUnits[RegressionLikelihood]):
    """The samples of one cell of a study of a regression: units with fixed covariates on one life test."""

    law: Law
    of_units: Params  # the law's parameters, each as one number or with a value for each row of the design
    design: Design

    def __post_init__(self) -> None:
        self.scheme.check_design(self.n, self.law.support)

    @cached_property
    def _units(self) -> Units:
        return Units.of(self.law, self.n, self.of_units)

    def rows(self, start: int, stop: int) -> Groups:
        rows, _ = self.observed(self.scheme, (self._units,), start, stop)
        return (
            in_slabs(rows, np.broadcast_to(self.design.columns, (stop - start, *self.design.columns.shape))),
        )

    def data_of(self, rows: Groups) -> Data:
        units = jax.tree.map(np.ravel, rows[0].rows)
        return self.remembering(
            changed(data_of_units(units, self.law.support), covariates=self.design.frame.copy())
        )


def _cells_of(design: Design, data: Data) -> list[HostArray] | None:
    """Return the row numbers of each distinct condition, such as a stress level, or None if there are too many."""
    used = np.flatnonzero(data.count > 0)
    most = min(_MOST_CELLS, data.n // _LEAST_UNITS_PER_CELL)
    # Equal covariates give equal columns only up to rounding. So compare one random combination of them, rounded.
    mixture = np.random.default_rng(0).normal(size=len(design.columns)) @ design.columns[:, used]
    _, cell = np.unique(mixture.round(_DECIMALS), return_inverse=True)
    return None if cell.max() >= most else [used[cell == number] for number in range(cell.max() + 1)]


def _has_common_end(data: Data) -> bool:
    """Return whether the only censoring, if any, is right censoring at a single time."""
    ends = np.unique(data.lower[(data.upper == np.inf) & (data.count > 0)])
    return len(ends) <= 1 and is_right_censored(data)


def _rerun(test: CovariateTest, data: Data, replicates: int) -> Resamples:
    """Run the data's own scheme again, with all the units on one test.

    `test` has the parameters of each row of the data, and a row may stand for several units.
    """
    rows = rows_of_units(data)
    units, covariates = (
        Units.of(test.law, data.n, params_of_rows(test.of_units, rows)),
        test.design.frame.iloc[rows],
    )

    def samples() -> Iterator[Data]:
        for start, stop in slabs_of(replicates, data.n):
            batch, _ = test.observed(test.scheme, (units,), start, stop)
            for i in range(stop - start):
                yield changed(data_of_units(take(batch, i), test.law.support), covariates=covariates)

    return Resamples(f"the test {test.scheme!r} run again", samples())


def _resampled(
    law: Law, of_rows: Params, data: Data, design: Design, replicates: int, seed: int
) -> Resamples:
    """Draw samples that mimic the censoring of the data, with each condition keeping its own if there are few.

    `of_rows` has the law's parameters for each row. The index of a new sample's covariates gives their positions in
    `design`, as `groups_of` expects.
    """
    cells = None if _has_common_end(data) else _cells_of(design, data)
    if cells is None:
        description, samples = mimicked(law, of_rows, data, replicates, seed)
        return Resamples(
            description, (changed(each, covariates=design.frame.iloc[rows]) for each, rows in samples)
        )
    seeds = np.random.SeedSequence(seed).generate_state(len(cells)).tolist()
    drawn = [
        resample(
            Distribution(law, params_of_rows(of_rows, int(rows[0]))), times_of(data, rows), replicates, own
        )
        for rows, own in zip(cells, seeds, strict=True)
    ]

    def joined() -> Iterator[Data]:
        for parts in zip(*(samples for _, samples in drawn), strict=True):
            places = np.repeat([rows[0] for rows in cells], [len(part) for part in parts])
            yield changed(pooled(parts), covariates=design.frame.iloc[places])

    return Resamples("each condition's own censoring", joined())


def resample_units(
    model: Any,
    params: Params,
    law: Law,
    of_rows: Params,
    design: Design,
    data: Data,
    replicates: int,
    seed: int,
) -> Resamples:
    """Draw samples that are observed as `data` were, if each row has the `law` with its own parameters in `of_rows`."""
    if has_split_rows(data):
        warn(
            "The rows look like successive periods of the same units, but new samples are drawn for each row by "
            "itself, so they are only roughly like the data. Prefer the default or the profile intervals."
        )
    if data.scheme is None:
        return _resampled(law, of_rows, data, design, replicates, seed)
    values = {name: float(value) for name, value in params.items()}
    test = CovariateTest(model, values, data.n, data.scheme, seed, law, of_rows, design)
    return _rerun(test, data, replicates)


class RegressionSampler(LifetimeSampler[RegressionLikelihood]):
    """Samples of units that keep their covariates."""

    def experiment(self, params: dict[str, float], n: Any, scheme: Any, seed: int) -> CovariateTest:
        model = self.model if n == len(self.model.design.frame) else self.model.declared.model_of_size(n)
        units = model.of_rows(params, model.design.columns)
        return CovariateTest(model, params, int(n), scheme, seed, model.law, units, model.design)

    def resample(self, params: Params, data: Data, replicates: int, seed: int) -> Resamples:
        model = self.model
        of_rows = model.of_rows(params, model.design.columns)
        return resample_units(model, params, model.law, of_rows, model.design, data, replicates, seed)
