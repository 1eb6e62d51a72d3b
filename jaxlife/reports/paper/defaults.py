"""The settings that a paper gets where the user gives none, chosen from the family and from the results so far.

Each is an ordinary value, which `reproduce.py` shows and the user can change.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxlife import families, schemes
from jaxlife.bayes.losses.basic import Entropy, Linex, Loss, SquaredError
from jaxlife.bayes.losses.derived import Absolute
from jaxlife.bayes.priors.weak import WeakPrior
from jaxlife.classical.nonparametric import quartiles
from jaxlife.core.status import NotAvailableError, Status
from jaxlife.core.targets import TargetLike
from jaxlife.lifetimes.data import Data
from jaxlife.lifetimes.family import Family
from jaxlife.lifetimes.sampling.scheme import Scheme, kinds_of
from jaxlife.lifetimes.targets import Survival
from jaxlife.reports.paper.run import Run

_RIVALS = ("exponential", "weibull", "gamma", "lognormal", "loglogistic", "exponentiated_exponential")
_SIZES = (25, 50, 100, 200)
_METHODS = ("mle", "mps", "ls", "wls", "cvm", "ad")
# The schemes under which every survivor leaves at a failure, so that least squares is defined.
_PROGRESSIVE = schemes.TypeII, schemes.Progressive, schemes.BinomialRemovals, schemes.FirstFailure
_DRAWN_RIVALS = 2
_LEAST_LOG_SD, _LEAST_REAL_SD = 1.5, 10.0  # of the priors for a family that `WeakPrior` cannot serve
_USUAL_LINEX = 0.5
_MOST_FOR_QUADRATURE = 2  # with more parameters, a grid for each replicate would take many minutes
# The chains of a study are short, since their error averages out over the replicates. Each is still checked.
_STUDY_CHAIN = {"method": "mh", "decorrelate": True, "warmup": 250, "draws": 3750}
# For the posterior of the data. The second is used only if the chains of the first mix poorly.
SAMPLERS = [
    {"method": "mh", "decorrelate": True, "draws": 10_000},
    {"method": "mh", "decorrelate": True, "draws": 100_000, "thin": 10},
]


def significant(value: float, digits: int) -> float:
    """Return the value rounded to so many significant digits."""
    return float(f"{value:.{digits}g}")


def named_rivals(
    family: Family, given: Sequence[Family] | Mapping[str, Family] | None, data: Data
) -> dict[str, Family]:
    """Return the given or the usual rivals, under names that differ from each other and from the family's."""
    if given is None:
        usual = [*_RIVALS, *["kumaraswamy"] * bool(family.support[1] <= 1 and np.all(data.lower < 1))]
        return {name: getattr(families, name) for name in usual if name != family.name}
    listed = (
        [given]
        if isinstance(given, Family)
        else list(given.values() if isinstance(given, Mapping) else given)
    )
    if not all(isinstance(rival, Family) for rival in listed):
        raise TypeError(
            "rivals must be a list of families, such as [jaxlife.families.weibull], or a dict that names them."
        )
    named = {family.name: family}
    for name, rival in zip(
        given if isinstance(given, Mapping) else (each.name for each in listed), listed, strict=True
    ):
        if rival is not family:
            named[
                next(each for each in (str(name), repr(rival), f"{name} {len(named)}") if each not in named)
            ] = rival
    del named[family.name]
    return named


def _suits(scheme: Scheme, n: int, family: Family) -> bool:
    try:
        scheme.check_design(n, family.support)
    except ValueError:
        return False
    return True


def sample_sizes(family: Family, given: Sequence[Scheme], data: Data) -> list[int]:
    """Return the usual sample sizes that suit all the schemes, or else the one size that a scheme itself implies."""
    removals = [
        each.removed for each in given if isinstance(each, schemes.standard.Planned | schemes.FirstFailure)
    ]
    implied = [len(removed) + sum(removed) for removed in removals] or [data.n]
    for sizes in (_SIZES, implied[:1]):
        if suited := [n for n in sizes if all(_suits(scheme, n, family) for scheme in given)]:
            return suited
    return implied[:1]  # for the caller's check to say what is wrong with it


def methods(given: Sequence[Scheme]) -> list[str]:
    """Return those of the six usual estimators that are defined under all the schemes."""

    def count(scheme: Scheme) -> int:
        if isinstance(scheme, schemes.Complete):
            return len(_METHODS)
        if isinstance(scheme, _PROGRESSIVE):
            return _METHODS.index("wls") + 1
        is_right_censored = set(kinds_of(scheme)) == {"exact", "right"} and not scheme.IS_SEQUENCE
        return _METHODS.index("mps" if is_right_censored else "mle") + 1

    return list(_METHODS[: min(map(count, given))])


def drawn_rivals(run: Run) -> list[str]:
    """Return the names of the best rivals that have a regular fit, for the figures."""
    table = run["comparison"]
    return [name for name in table["family"][table["status"] == Status.OK] if name in run["rivals"]][
        :_DRAWN_RIVALS
    ]


def _has_regular_fit(run: Run) -> bool:
    return (fit := run.get("fit")) is not None and fit.status == Status.OK


def priors(run: Run) -> Any:
    """Return `WeakPrior`, or independent priors of a like width if the family has no parameter for the unit of time.

    Those are centred at 1, or at 0 for a real parameter, and are widened if they would otherwise miss the estimate.
    """
    import numpyro.distributions as dist

    family, data = run["family"], run["data"]
    try:
        WeakPrior().for_data(family.as_model(), data)
    except NotAvailableError:
        pass
    else:
        return WeakPrior()
    typical = next((time for time in quartiles(data)[1::-1] if time > 0), 1.0)

    def prior(name: str, low: float, high: float) -> Any:
        estimate = run["fit"].params[name] if _has_regular_fit(run) else typical
        if math.isfinite(high - low):
            return dist.Uniform(low, high)
        if (low, high) == (0, math.inf):
            return dist.LogNormal(0.0, max(_LEAST_LOG_SD, math.ceil(2 * abs(math.log(estimate or 1))) / 2))
        ends = {key: end for key, end in (("low", low), ("high", high)) if math.isfinite(end)}
        centre = next(iter(ends.values()), 0.0)
        sd = max(_LEAST_REAL_SD, significant(2 * abs(estimate - centre), 1))
        return dist.TruncatedNormal(centre, sd, **ends) if ends else dist.Normal(centre, sd)

    return {name: prior(name, *bounds) for name, bounds in family.bounds.items()}


def truth(run: Run) -> tuple[dict[str, float], str]:
    """Return values for the study that lie inside the parameters' ranges, and a clause that says where they come from.

    Where the data have no regular MLE, the posterior medians stand in for it.
    """
    family, fit, posterior = run["family"], run.get("fit"), run.get("posterior")
    options = []
    if _has_regular_fit(run):
        options.append((fit.params, "the maximum likelihood estimates from the data, rounded"))
    if posterior is not None and hasattr(posterior, "draws"):
        medians = {name: float(np.median(draws)) for name, draws in posterior.draws.items()}
        options.append(
            (
                medians,
                "the posterior medians, rounded, since the data give no regular maximum likelihood estimate",
            )
        )
    for values, source in options:
        errors = fit.se if _has_regular_fit(run) else {}
        rounded = {name: _roughly(value, errors.get(name, math.nan)) for name, value in values.items()}
        if all(low < rounded[name] < high for name, (low, high) in family.bounds.items()):
            return rounded, source
    return run["shapes"][0], "those of the first curve in the figures, since the data give no estimate"


def _roughly(value: float, error: float) -> float:
    """Return the value to two significant digits, or to more if that would move it by more than its error."""
    return next(x for digits in range(2, 18) if not abs((x := significant(value, digits)) - value) > error)


def targets(run: Run) -> list[TargetLike]:
    """Return the parameters. If the fit is not regular, add the survival at the median, which may be identified."""
    family, values = run["family"], run["truth"]
    if _has_regular_fit(run):
        return list(family.parameters)
    member = family(**(values if isinstance(values, Mapping) else values[0]))
    return [*family.parameters, Survival(significant(member.quantile(member.cdf(np.inf) / 2), 2))]


def losses(run: Run) -> list[Loss]:
    """Return squared error, a LINEX loss that suits the size of the parameters, and entropy or else absolute error."""
    values = run["truth"]
    largest = max(
        abs(value)
        for each in ([values] if isinstance(values, Mapping) else values)
        for value in each.values()
    )
    are_positive = all(low >= 0 for low, _ in run["family"].bounds.values())
    asymmetry = min(_USUAL_LINEX, significant(2 / (largest or 1), 1))
    return [SquaredError(), Linex(asymmetry), Entropy(0.5) if are_positive else Absolute()]


def in_study(family: Family) -> dict[str, Any]:
    """Return the Bayes method for a study: exact quadrature where that is quick, and otherwise a chain."""
    is_easy = len(family.parameters) <= _MOST_FOR_QUADRATURE and family.law.ends is None
    return {"method": "quadrature", "tolerance": 1e-3} if is_easy else dict(_STUDY_CHAIN)
