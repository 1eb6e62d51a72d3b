"""Fit many families or models to the same data, and rank them by an information criterion.

The fits run in threads. One that fails or raises an error does not stop the others, and gets a row that says why.
"""

import math
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxlife.classical.fitting import fit_quietly
from jaxlife.classical.goodness import distances
from jaxlife.classical.nested import incomparable
from jaxlife.classical.result import Fit
from jaxlife.core.parametric import Parametric, check_order
from jaxlife.core.reporting import table
from jaxlife.core.status import Status, check_choice, listing, sentences, warn
from jaxlife.lifetimes.data import as_data, is_complete, refuse_weights
from jaxlife.lifetimes.family import Family
from jaxlife.lifetimes.model.censored_family import CensoredFamily
from jaxlife.numerics.arrays import in_float64
from jaxlife.numerics.runtime.devices import core_count

if TYPE_CHECKING:
    from jaxlife.core.table import Table

_CRITERIA = ("aic", "aicc", "bic", "hqic")
_FURTHER = ("cvm", "ad", "w_star", "a_star")  # the statistics that only the full table has
_LARGEST_PLAIN = 1e7  # an estimate from this size on is written with an exponent
REFUSED = "refused"  # stands in place of a status for a family that raised an error, and so has no fit


Contenders = Iterable[Parametric] | Mapping[str, Parametric]


class Candidate(NamedTuple):
    """A family's fit, or the reason why it has none."""

    name: str
    fit: Fit | None
    status: str  # a `Status`, or `REFUSED`
    message: str
    error: Exception | None = None


def _attempt(name: str, family: Parametric, data: Any) -> Candidate:
    try:
        fit = fit_quietly(family, data)
    except Exception as error:  # a user's formula can raise anything, and must not stop the others
        return Candidate(name, None, REFUSED, f"Not fitted: {error}", error)
    return Candidate(name, fit, fit.status, fit.message)


def rank(families: Contenders, data: Any, by: str = "aic") -> list[Candidate]:
    """Fit each family and return the candidates, best first. Those whose likelihood cannot be trusted come last."""
    check_order(data)
    check_choice("criterion", by, _CRITERIA)
    refuse_weights(data, "A comparison by information criteria")
    listed = (
        [families]
        if isinstance(families, Parametric)
        else list(families.values() if isinstance(families, Mapping) else families)
    )
    if not listed or not all(isinstance(family, Parametric) for family in listed):
        raise TypeError(
            "Give a list of families or models to compare, such as [jaxlife.families.weibull, "
            "jaxlife.families.gamma]. For a fit that you have made, give its `model`."
        )
    if all(isinstance(family, Family) for family in listed):
        data = as_data(data)  # so that bad data raise at once
    names = [family.name for family in listed]
    names = [repr(family) if names.count(family.name) > 1 else family.name for family in listed]
    names = [f"{name} {i + 1}" if names.count(name) > 1 else name for i, name in enumerate(names)]
    names = list(families) if isinstance(families, Mapping) else names
    with ThreadPoolExecutor(core_count()) as pool:  # one family can be traced while another is being fitted
        candidates = list(pool.map(lambda name, family: _attempt(name, family, data), names, listed))

    def score(candidate: Candidate) -> tuple[bool, float]:
        value = math.nan if candidate.fit is None else getattr(candidate.fit, by)
        doubtful = candidate.status in (Status.NOT_CONVERGED, Status.UNRELIABLE) or math.isnan(value)
        return doubtful, math.inf if math.isnan(value) else value

    return sorted(candidates, key=score)


@in_float64
def _statistics(fit: Fit, is_full: bool) -> dict[str, float]:
    """Return those statistics of goodness of fit that are defined for the fit's model and data."""
    model, data, estimate = fit.solution.model, fit.data, fit.solution.parameters.value
    if not (
        isinstance(model, CensoredFamily) and distances.has_distances(data) and math.isfinite(fit.loglik)
    ):
        return {}
    found = dict(zip(("ks", "ad", "cvm"), distances.distances(model, [data], estimate)[0], strict=True))
    if is_complete(data):
        found["ks_p"] = distances.classical_ks_p(found["ks"], data)
    if is_complete(data) and is_full:
        found["w_star"], found["a_star"] = distances.corrected_distances(model, data, estimate[0])
    return found


def _estimates(fit: Fit) -> str:
    """Return the estimates as text, such as "shape = 2.102 (0.329), scale = 81.87 (8.60)"."""

    def written(value: float, digits: int) -> str:
        is_long = 10 ** (digits - 1) <= abs(value) < _LARGEST_PLAIN
        return f"{value:.0f}" if is_long else f"{value:#.{digits}g}".rstrip(".")

    return ", ".join(
        f"{name} = {written(value, 4)}"
        + (f" ({written(se, 3)})" if math.isfinite(se := fit.se[name]) else "")
        for name, value in fit.params.items()
        if not math.isnan(value)
    )


def _row(candidate: Candidate, is_full: bool) -> dict[str, Any]:
    fit, found = candidate.fit, {}
    if fit is not None:
        criteria = {name: getattr(fit, name) for name in _CRITERIA}
        found = {"k": fit.n_parameters, "nll": -fit.loglik, **criteria, **_statistics(fit, is_full)}
    names = ("k", "nll", *_CRITERIA, *(_FURTHER if is_full else ()), "ks", "ks_p")
    return {
        "family": candidate.name,
        **({"estimates": "" if fit is None else _estimates(fit)} if is_full else {}),
        **{name: found.get(name, math.nan) for name in names},
        "status": str(candidate.status),
        "message": candidate.message,
    }


def comparison_table(candidates: list[Candidate], by: str = "aic", is_full: bool = False) -> "Table":
    """Return the table of `compare` for ranked candidates. `by` only names their criterion in the title."""
    rows = [_row(candidate, is_full) for candidate in candidates]
    legend = sentences(
        "k is the number of identified parameters.",
        "Standard errors are in brackets." * is_full,
        "The KS p-value ignores that the parameters were fitted, so it is too large unless the data have ties."
        * any(not math.isnan(row["ks_p"]) for row in rows),
    )
    messages = [f"{candidate.name}: {candidate.message}" for candidate in candidates if candidate.message]
    frame = table(rows, title=f"Families by {by.upper()}, best first", notes=[legend, *messages])
    # The fits are no part of the frame's data, so that a pickle of the table does not hold the users' formulas.
    fits = {candidate.name: candidate.fit for candidate in candidates if candidate.fit is not None}
    object.__setattr__(frame, "fits", fits)
    return frame


def compare(families: Contenders, data: Any, *, by: str = "aic", full: bool = False) -> "Table":
    """Fit each family or model to the same data by maximum likelihood, and return a table of them, best first.

    Args:
        families: A list of families or models, or a dict that gives each a name.
        data: A `Data`, or a sequence of exact times.
        by: The information criterion to sort by: "aic", "aicc", "bic" or "hqic".
        full: Whether to add the columns that a paper prints. `estimates` has the estimates as text, with their standard
            errors. `cvm` and `ad` are the Cramer-von Mises and Anderson-Darling statistics, and `w_star` and `a_star`
            are Chen and Balakrishnan's corrections of them, for complete data.

    Returns:
        A table with the columns `family`, `k` (the number of identified parameters), `nll` (minus the log-likelihood),
        the four criteria, `ks` (the Kolmogorov-Smirnov distance), `ks_p` (its p-value, as R gives it), `status` and
        `message`. A family that cannot be fitted to these data has the status "refused", and its message says why. The
        table's attribute `fits` is a dict of the others' fits by name; a copy or a part of the table does not have it.

    Example:
        >>> import jaxlife as jl
        >>> table = jl.compare([jl.families.exponential, jl.families.weibull], jl.datasets.ball_bearings(), full=True)
        >>> table["estimates"][0]
        'shape = 2.102 (0.329), scale = 81.87 (8.60)'
        >>> round(table.fits["weibull"].estimate(jl.Mean()), 1)
        72.5
    """
    candidates = rank(families, data, by)
    if doubtful := [f"{c.name} ({c.status})" for c in candidates if c.status != Status.OK]:
        warn(f"No regular fit for {listing(doubtful)}. The column 'message' says why.")
    fitted = [(c.name, c.fit) for c in candidates if c.fit is not None]
    for name, fit in fitted[1:]:
        if reason := incomparable(fitted[0][1], fit):
            warn(f"The criteria of {fitted[0][0]} and {name} cannot be compared: {reason}.")
            break
    return comparison_table(candidates, by, full)
