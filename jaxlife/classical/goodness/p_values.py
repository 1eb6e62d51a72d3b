"""Test the goodness of a fit, with p-values from the parametric bootstrap.

The statistics are those of `distances.py` for complete or right-censored data, and those of `cells.py` for any others.
Their textbook distributions do not allow for fitted parameters or for most censoring. So samples are simulated from the
fit, observed and rounded as the data were, and each is refitted and tested in the same way.
"""

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from jaxlife.classical.goodness import cells, distances
from jaxlife.classical.goodness.rounding import (
    CONVENTIONS,
    Rounding,
    failure_times,
    rounding_of,
    tied_failures,
)
from jaxlife.classical.intervals.bootstrap import refit
from jaxlife.classical.solution import Solution
from jaxlife.core.protocol.sampling import Resamples
from jaxlife.core.reporting import table
from jaxlife.core.status import NotAvailableError, warn
from jaxlife.lifetimes.data import Data, is_complete, is_sequence
from jaxlife.lifetimes.distribution import Distribution
from jaxlife.lifetimes.model.censored_family import CensoredFamily, single_family
from jaxlife.lifetimes.sampling.bootstrap_by_rows import resample
from jaxlife.maximum.objectives import LogLikelihood
from jaxlife.maximum.problems import Problems
from jaxlife.maximum.search import search_widely
from jaxlife.numerics.arrays import HostArray

if TYPE_CHECKING:
    from jaxlife.core.table import Table

# Rounding up or down is believed only if it raises the log-likelihood by this much over rounding to the nearest.
_CONVINCING = 1.0
# A simulated statistic within this relative distance of the observed one reaches it. Rounded samples can tie exactly.
_TIE = 1e-9
_FEW_TIES = 4  # this many tied failures or fewer never give a warning
# Ties are unexplained if the data have less than this share of the distinct times that simulated samples have.
_EXPLAINED = 0.7
_SMALL_P = 0.1  # ties only make a p-value smaller, so a larger one needs no warning


class TestedFit(Protocol):
    """The parts of a `Fit` that the tests use. `Fit` itself cannot be imported, since its module imports this one."""

    @property
    def family(self) -> Any: ...
    @property
    def data(self) -> Any: ...
    @property
    def loglik(self) -> float: ...
    @property
    def solution(self) -> Solution: ...
    @property
    def distribution(self) -> Distribution: ...
    @property
    def n_parameters(self) -> int: ...


class _Tests(NamedTuple):
    """Three tests that suit the data. `statistics(data sets, their estimates)` returns a row for each data set."""

    names: tuple[str, ...]
    statistics: Callable[[list[Data], HostArray], HostArray]
    observed: HostArray
    p_classical: HostArray
    note: str
    is_possible: bool = True


def _by_distances(model: CensoredFamily, fit: TestedFit, estimate: HostArray) -> _Tests:
    statistics = functools.partial(distances.distances, model)
    observed, p_classical, note = statistics([fit.data], estimate[None])[0], np.full(3, np.nan), ""
    if is_complete(fit.data):
        p_classical[0] = distances.classical_ks_p(observed[0], fit.data)
        note = "p_classical ignores that the parameters were fitted to these data, so it is too large."
        if tied_failures(fit.data):
            note += " But it also ignores the ties, which act the other way and can make it far too small."
    return _Tests(distances.TESTS, statistics, observed, p_classical, note)


def _by_cells(model: CensoredFamily, fit: TestedFit, estimate: HostArray) -> _Tests:
    from scipy.special import chdtrc

    edges = cells.edges_for(model, fit.data, estimate)
    statistics = functools.partial(cells.statistics, model, cells.counter(fit.data), edges)
    observed, p_classical = statistics([fit.data], estimate[None])[0], np.full(3, np.nan)
    if len(edges) == 0 or cells.is_saturated(fit.data, fit.n_parameters):
        note = (
            "These data have too few inspection times or failures to test the fit, since the family has "
            "enough parameters to match them exactly."
        )
        warn(note)
        return _Tests(cells.TESTS, statistics, observed, p_classical, note, is_possible=False)
    what = (
        "Units are grouped by inspection time"
        if cells.is_inspected_once(fit.data)
        else "Failures are counted"
    )
    note = f"{what} in {len(edges) + 1} cells, cut at {', '.join(f'{edge:.6g}' for edge in edges)}."
    if (freedom := cells.free_counts(fit.data, edges) - fit.n_parameters) > 0:
        p_classical[:2] = chdtrc(freedom, observed[:2])
        note += f" p_classical is from the chi-square distribution with df = {freedom}."
    return _Tests(cells.TESTS, statistics, observed, p_classical, note)


def _before_rounding(fit: TestedFit, rounding: Rounding) -> tuple[Distribution, Rounding]:
    """Return the distribution to simulate from, and the way of rounding that explains the data best.

    A fit to coarsely rounded times is biased, and rounding its draws would double the bias. So the family is then
    fitted again, to the intervals that the rounded times stand for.
    """
    if not rounding.is_coarse:
        return fit.distribution, rounding
    model = fit.solution.model
    objective, found = LogLikelihood(model), []
    # Rounded down, a failure would reach past the survivors of its own time, and count for too much.
    for convention in (
        name for name, reach in CONVENTIONS.items() if reach < 1 or not fit.data.kinds["right"]
    ):
        tried = rounding._replace(convention=convention)
        rows = model.rows_of([model.checked(tried.as_intervals(fit.data))])
        optimum = search_widely(Problems.single(objective, rows))[0]
        found.append((optimum.value[0] + _CONVINCING * (tried == rounding), optimum.point[0], tried))
    merit, point, best = max(found, key=lambda each: each[0])
    if not math.isfinite(merit):
        return fit.distribution, rounding
    return Distribution(fit.family.law, objective.params_at(point)), best


def _p_values(fit: TestedFit, tests: _Tests, replicates: int, seed: int) -> tuple[HostArray, list[str]]:
    """Return the bootstrap p-value of each test, and the notes for the table."""
    ties, source, notes = tied_failures(fit.data), fit.distribution, []
    if (rounding := rounding_of(fit.data)) is not None:
        source, rounding = _before_rounding(fit, rounding)
        notes.append(
            f"The failure times have ties and look rounded {rounding}, so the simulated ones are rounded too. "
            "If you know between which times each unit failed, enter the data as interval-censored, and the "
            "test will have more power."
        )

    def measure(samples: list[Data], estimates: HostArray) -> HostArray:
        return np.column_stack(
            [tests.statistics(samples, estimates), [len(failure_times(each)) for each in samples]]
        )

    censoring, samples = resample(
        source, fit.data, replicates, seed, rounding is not None and rounding.is_coarse
    )
    if rounding is not None:
        samples = (rounding.applied_to(sample, source.support) for sample in samples)
    refits = refit(
        fit.solution.problems.objective,
        Resamples(censoring, samples),
        fit.data,
        measure,
        pilot=fit.solution.pilot,
    )
    refits.warn_of_losses()
    simulated = np.concatenate(refits.measures)[refits.usable]
    reached = simulated[:, :-1] >= tests.observed * (1 - _TIE)
    p_values = (1 + reached.sum(axis=0)) / (1 + len(simulated))
    distinct = fit.data.kinds["exact"] - ties
    if ties > _FEW_TIES and distinct < _EXPLAINED * simulated[:, -1].mean() and p_values.min() < _SMALL_P:
        notes.append(
            f"{ties} failure times are tied with others, which is more than rounding to a fixed step explains. "
            "Ties alone can make these p-values small. Enter each failure as the interval between its "
            "inspections."
        )
        warn(notes[-1])
    summary = f"p_bootstrap: {len(simulated)} of {replicates} samples refitted, with {censoring}."
    return p_values, [summary, *notes]


def goodness_of_fit(fit: TestedFit, replicates: int, seed: int) -> "Table":
    """Return the table of `Fit.gof`. With `replicates=0` it has no bootstrap p-values."""
    model, estimate = (
        single_family(fit.solution.model, "A test of goodness of fit"),
        fit.solution.parameters.value[0],
    )
    if is_sequence(fit.data):
        raise NotAvailableError(
            "Record values are not a random sample of the population, so these tests do not apply to them."
        )
    tests = (_by_distances if distances.has_distances(fit.data) else _by_cells)(model, fit, estimate)
    p_bootstrap, notes = np.full(3, np.nan), list[str]()
    if replicates and math.isfinite(fit.loglik) and tests.is_possible:
        p_bootstrap, notes = _p_values(fit, tests, replicates, seed)
    columns = {
        "test": tests.names,
        "statistic": tests.observed,
        "p_bootstrap": p_bootstrap,
        "p_classical": tests.p_classical,
    }
    return table(
        columns, index="test", title=f"Goodness of fit of {fit.family!r}", notes=[tests.note, *notes]
    )
