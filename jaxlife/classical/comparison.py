"""Fit many families or models to the same data, and rank them by an information criterion.

The fits run in threads. One that fails or raises an error does not stop the others, and gets a row that says why.
"""

import math
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxlife.classical import distances
from jaxlife.classical.fitting import fit_quietly
from jaxlife.classical.nested import incomparable
from jaxlife.classical.result import Fit
from jaxlife.core.parametric import Parametric, check_order
from jaxlife.core.reporting import table
from jaxlife.core.status import Status, check_choice, listing, warn
from jaxlife.lifetimes.data import as_data, is_complete, refuse_weights
from jaxlife.lifetimes.family import Family
from jaxlife.lifetimes.model.censored_family import CensoredFamily
from jaxlife.numerics.arrays import in_float64
from jaxlife.numerics.runtime.devices import core_count

if TYPE_CHECKING:
    from jaxlife.core.table import Table

_CRITERIA = ("aic", "aicc", "bic", "hqic")


Contenders = Iterable[Parametric] | Mapping[str, Parametric]


class Candidate(NamedTuple):
    """A family's fit, or the reason why it has none."""

    name: str
    fit: Fit | None
    status: Status
    message: str
    error: Exception | None = None


def _attempt(name: str, family: Parametric, data: Any) -> Candidate:
    try:
        fit = fit_quietly(family, data)
    except Exception as error:  # a user's formula can raise anything, and must not stop the others
        return Candidate(name, None, Status.NOT_CONVERGED, f"Not fitted: {error}", error)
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
            "Give a list of families or models to compare, such as [jaxlife.families.weibull, jaxlife.families.gamma]."
        )
    if all(isinstance(family, Family) for family in listed):
        data = as_data(data)  # so that bad data raise at once
    names = [family.name for family in listed]
    names = [repr(family) if names.count(family.name) > 1 else family.name for family in listed]
    names = list(families) if isinstance(families, Mapping) else names
    with ThreadPoolExecutor(core_count()) as pool:  # one family can be traced while another is being fitted
        candidates = list(pool.map(lambda name, family: _attempt(name, family, data), names, listed))

    def score(candidate: Candidate) -> tuple[bool, float]:
        value = math.nan if candidate.fit is None else getattr(candidate.fit, by)
        doubtful = candidate.status in (Status.NOT_CONVERGED, Status.UNRELIABLE) or math.isnan(value)
        return doubtful, math.inf if math.isnan(value) else value

    return sorted(candidates, key=score)


@in_float64
def _row(candidate: Candidate) -> dict[str, Any]:
    fit = candidate.fit
    numbers = dict.fromkeys(("k", "nll", *_CRITERIA, "ks", "ks_p"), math.nan)
    if fit is not None:
        numbers |= {
            "k": fit.n_parameters,
            "nll": -fit.loglik,
            **{name: getattr(fit, name) for name in _CRITERIA},
        }
        model = fit.solution.model
        if (
            isinstance(model, CensoredFamily)
            and distances.has_distances(fit.data)
            and math.isfinite(fit.loglik)
        ):
            numbers["ks"] = distances.distances(model, [fit.data], fit.solution.parameters.value)[0, 0]
            numbers["ks_p"] = (
                distances.classical_ks_p(numbers["ks"], fit.data.n) if is_complete(fit.data) else math.nan
            )
    return {
        "family": candidate.name,
        **numbers,
        "status": str(candidate.status),
        "message": candidate.message,
    }


def comparison_table(candidates: list[Candidate], by: str = "aic") -> "Table":
    """Return the table of `compare` for ranked candidates. `by` only names their criterion in the title."""
    legend = "k counts identified parameters; nll is -log L; ks_p ignores the fitting, so it is too large."
    notes = [
        legend,
        *(f"{candidate.name}: {candidate.message}" for candidate in candidates if candidate.message),
    ]
    return table(
        [_row(candidate) for candidate in candidates],
        title=f"Families by {by.upper()}, best first",
        notes=notes,
    )


def compare(families: Contenders, data: Any, *, by: str = "aic") -> "Table":
    """Fit each family or model by maximum likelihood and return a DataFrame, best first.

    Columns: family, k, nll, aic, aicc, bic, hqic, ks, ks_p, status and message. A family that cannot be
    fitted gets a row that says why.

    Args:
        families: A list, or a dict that names them.
        by: The criterion to sort by: "aic", "aicc", "bic" or "hqic".
    """
    candidates = rank(families, data, by)
    if doubtful := [f"{c.name} ({c.status})" for c in candidates if c.status != Status.OK]:
        warn(f"No regular fit for {listing(doubtful)}. The column 'message' says why.")
    fitted = [(c.name, c.fit) for c in candidates if c.fit is not None]
    for name, fit in fitted[1:]:
        if reason := incomparable(fitted[0][1], fit):
            warn(f"The criteria of {fitted[0][0]} and {name} cannot be compared: {reason}.")
            break
    return comparison_table(candidates, by)
