"""The posterior of one data set: validate, prepare, find the mode, run the method, and judge the result."""

from typing import Any

import numpy as np

from jaxlife.bayes import methods
from jaxlife.bayes.engines import Engine
from jaxlife.bayes.losses.basic import SQUARED_ERROR
from jaxlife.bayes.mcmc.chains import SamplerSettings
from jaxlife.bayes.messages import second_mode, unseen_in_parameters, unseen_mass
from jaxlife.bayes.options import EXPANSIONS, SAMPLERS, TITLES, TOLERANCE, checked_options
from jaxlife.bayes.priors.joint import JointPrior
from jaxlife.bayes.priors.log_posterior import Priors, log_posterior
from jaxlife.bayes.priors.true_support import with_true_support
from jaxlife.bayes.quadrature import grid
from jaxlife.bayes.reliability.invalid_region import flaws_of
from jaxlife.bayes.reliability.missed_mass import Limits, Survey
from jaxlife.bayes.result import Posterior
from jaxlife.core.parametric import Parametric, prepare
from jaxlife.core.status import (
    NOT_CONVERGED,
    OK,
    STATUSES,
    Status,
    check_count,
    listing,
    sentences,
    warn,
)
from jaxlife.core.targets import as_targets
from jaxlife.maximum.messages import explain, false_rise
from jaxlife.maximum.objectives import Objective
from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.maximum.search import search_widely
from jaxlife.numerics.arrays import in_float64, take
from jaxlife.numerics.runtime import compile_notice

_PRIORS_PULL = 1.0  # in log-likelihood: the mode is then 1.4 standard errors from the MLE
_NEAR_ZERO = 0.3  # an sd in logs: 0 is then within about three sds of the mode
_DIAGONAL = (
    "The diagonal form drops the covariances and mixed derivatives; it is for comparison with papers only."
)


def _refusal(method: str, searched: Objective, best: Optimum, data: Any) -> str:
    """Why the method cannot start from where the search ended; empty if it can."""
    if best.is_on_edge:
        return (
            f"The peak lies on the edge of the support, and {TITLES[method]} needs one with a slope of 0. "
            "Use method='quadrature', 'nuts' or 'mh'."
        )
    has_kink = best.status == NOT_CONVERGED and np.isfinite(best.value)  # no obstacle to a grid or a chain
    if best.status == OK or (has_kink and method not in EXPANSIONS):
        return ""
    if method == "lindley":
        reason = false_rise(searched, best, data) or explain(searched, best, data)
        return (
            f"Lindley's approximation expands about a regular MLE, and there is none. {reason} "
            "With proper priors, method='quadrature' or 'nuts' still works."
        )
    about = listing(
        searched.names_where((best.runs != 0) | best.ridge.any(axis=1)) or searched.model.parameters
    )
    if method == "tierney_kadane":
        return (
            f"Tierney-Kadane needs a regular posterior mode, and there is none in {about}. "
            "Use method='quadrature' or 'nuts'."
        )
    return (
        f"The posterior does not fall away in {about}, so it is improper or cannot be computed. "
        "Give proper, firmer priors."
    )


def _unseen(engine: Engine, survey: Survey, method: str) -> str:
    means = engine.answers(as_targets(engine.model), (SQUARED_ERROR,))
    if survey.missed_mode(means.span).item() > survey.limits.second_mode and method != "quadrature":
        if engine.has_distribution:
            return f"{second_mode(survey)}, which no chain reached. Run several chains, or use method='quadrature'."
        return f"{second_mode(survey)}, which an expansion about one cannot see. Use method='quadrature'."
    return unseen_mass(survey, means.span, method, survey.limits.share) or unseen_in_parameters(
        survey, means, method
    )


def _warn_of_cut_priors(survey: Survey, priors: Priors) -> None:
    if isinstance(priors, JointPrior):
        return
    model = survey.posterior.model
    for name, sd in zip(model.parameters, survey.mode.sd[0], strict=True):
        if (
            name in model.checks.assumed_positive
            and sd > _NEAR_ZERO
            and with_true_support(priors[name], name)[1][0] < 0
        ):
            warn(
                f"The prior for {name} allows negative values, but {name} is positive by default, and the posterior "
                "is cut off at 0. State its range in `constraints`."
            )


def _warn_of_trap(survey: Survey, data: Any) -> None:
    model = survey.posterior.model
    if not (trap := model.checks.trap_for_priors(data)):
        return
    likelihood = survey.problems.of_likelihood()
    mode = model.box.unconstrained(survey.posterior.box.natural(survey.mode.point))
    loss = (search_widely(likelihood)[0].value - likelihood.values_at(mode[None])[0]).item()
    if loss > _PRIORS_PULL:
        warn(f"The priors hold the posterior {loss:.3g} below the greatest log-likelihood. {trap}")


def _all_doubts(engine: Engine, survey: Survey, own: str, method: str) -> str:
    """What a method has not seen comes before its `own` trouble, whose remedies would not help."""
    flaw, unseen = flaws_of(survey).get(0), _unseen(engine, survey, method)
    impossible = None if flaw is None else f"The posterior includes impossible values. {flaw.description}"
    return sentences(impossible, unseen, unseen and own and "Besides:", own)


@in_float64
def posterior_quietly(
    family: Parametric,
    data: Any,
    priors: Priors,
    method: str,
    seed: int = 0,
    progress: bool | None = None,
    **options: Any,
) -> Posterior:
    """`posterior` for callers that report the status in their own way."""
    given, options = options, checked_options(method, options)
    start, diagonal = options.pop("start", None), options.get("diagonal", False)
    settings = SamplerSettings.of(method, **options) if method in SAMPLERS else None
    title = f"{TITLES[method]} in its diagonal form" if diagonal else TITLES[method]

    model, data, rows = prepare(family, data)
    if method == "quadrature":
        grid.check_dimension(model)
    density = log_posterior(model, priors, jacobian=method not in EXPANSIONS)
    if model.frontier is not None and method not in EXPANSIONS:
        density = density.within(model.frontier.limits(rows)[0])
    problems = Problems.single(density, rows)
    searched = (
        problems.of_likelihood() if method == "lindley" else problems.with_objective(density.for_its_mode())
    )
    mode = search_widely(searched)[0]
    best, box = take(mode, 0), searched.objective.box
    at_mode = searched.objective.params_at(best.point)
    if best.is_attained and (suited := model.checks.better_form(at_mode)):
        return posterior_quietly(suited, data, priors, method, seed, progress, **given)
    if refusal := _refusal(method, searched.objective, best, data):
        status = Status.BOUNDARY if best.is_on_edge else STATUSES[best.status]
        return Posterior(model.declared, data, method, status, refusal, Engine(problems, None), title)

    survey = Survey.around(mode, box, problems, Limits.of(method, options))
    _warn_of_cut_priors(survey, priors)
    _warn_of_trap(survey, data)
    if settings is not None:
        engine, doubt = methods.by_sampler(
            survey, mode, settings, start, check_count("seed", seed, 0), progress
        )
    elif method == "quadrature":
        engine, doubt = methods.by_quadrature(survey, options.get("tolerance", TOLERANCE))
    elif method == "lindley":
        engine, doubt = methods.by_lindley(problems, survey, box.natural(mode.point), diagonal)
    else:
        engine, doubt = methods.by_tierney_kadane(problems, survey, mode)

    doubt = _all_doubts(engine, survey, doubt, method) or model.checks.numerical_doubt(at_mode, data) or ""
    status, message = (
        Status.UNRELIABLE if doubt else Status.OK,
        sentences(doubt, _DIAGONAL if diagonal else ""),
    )
    return Posterior(model.declared, data, method, status, message, engine, title, None if doubt else at_mode)


def posterior(
    family: Parametric,
    data: Any,
    priors: Priors,
    *,
    method: str = "nuts",
    seed: int = 0,
    progress: bool | None = None,
    **options: Any,
) -> Posterior:
    """The posterior of the parameters of a family or a model.

    Args:
        priors: A NumPyro distribution for each free parameter; or a `Prior`, or `Jeffreys()`.
        method: "nuts", "mh" (Metropolis-within-Gibbs), "quadrature" (exact, up to three parameters),
            "lindley" or "tierney_kadane".
        progress: Whether samplers show a bar, and a long compilation a notice. By default they do on long
            runs in a terminal or notebook.

    Keyword Args:
        chains, warmup, draws, thin: For samplers: 4, 1000, 2000 (NUTS) or 10000 (MH), and 1. `draws`
            counts each chain's sweeps after the warm-up and before thinning.
        start: For samplers: a dict of values, or a list with one for each chain.
        target_accept: For NUTS; 0.85.
        proposal_scale: For MH: each parameter's proposal sd on its unconstrained scale (the log, for
            a positive one). By default these adapt during the warm-up.
        tolerance: For quadrature: the relative error to reach; 1e-5.
        diagonal: For Lindley: drop all mixed derivatives, as some papers do.

    Example:
        >>> import jaxlife as jl
        >>> from numpyro.distributions import Gamma
        >>> exact = jl.posterior(jl.families.exponential, [1, 2, 4], {"rate": Gamma(2, 3)}, method="quadrature")
        >>> round(exact.estimate("rate"), 6)
        0.5
    """
    with compile_notice.shown(progress):
        result = posterior_quietly(family, data, priors, method, seed, progress, **options)
    if result.status != Status.OK:
        warn(f"{family.name}: {result.message}")
    return result
