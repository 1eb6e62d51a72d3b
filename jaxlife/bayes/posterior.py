"""`jaxlife.posterior`, the entry point for the Bayesian analysis of one data set.

It validates the input, runs `bayes/pipeline.py` on a batch of one, and words the outcome as a message. It also makes
the checks that a study does not repeat for each sample: of priors that may not mean what the user intended, and of a
numerical cdf.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxlife.bayes import messages
from jaxlife.bayes.engine import Engine, NoEngine, Request
from jaxlife.bayes.method import Method
from jaxlife.bayes.methods import method_with
from jaxlife.bayes.pipeline import Centres, Solved, find_centres, posterior_for, set_up, single_problem, solve
from jaxlife.bayes.priors.joint import JointPrior
from jaxlife.bayes.priors.log_posterior import Priors
from jaxlife.bayes.priors.true_support import with_true_support
from jaxlife.bayes.reliability.missed_mass import Survey
from jaxlife.bayes.result import Posterior
from jaxlife.core.parametric import Parametric, prepare
from jaxlife.core.reasons import Reason, reason_of
from jaxlife.core.status import (
    Status,
    check_count,
    sentences,
    warn,
)
from jaxlife.core.targets import as_targets
from jaxlife.lifetimes.data import refuse_weights
from jaxlife.maximum.search import search_widely
from jaxlife.numerics.arrays import HostArray, in_float64, take
from jaxlife.numerics.runtime import compile_notice

# Priors have pulled the mode away from the MLE if it loses this much log-likelihood, which is 1.4 standard errors.
_PRIORS_PULL = 1.0
# If the log of a parameter has a larger sd than this, 0 is within about three sds of its mode on the natural scale.
_NEAR_ZERO = 0.3


def _refusal(method: Method, centres: Centres, data: Any) -> str:
    """Say why the method cannot start from where the search ended."""
    if centres.reason.item() == Reason.PEAK_ON_EDGE:
        place = "an end of a parameter's range" if centres.optimum.at_end.any() else "the edge of the support"
        return (
            f"The peak lies on {place}, and {method.title} needs a peak at which the slope is 0. "
            "Use method='quadrature', 'nuts' or 'mh'."
        )
    return method.without_centre(centres.searched, take(centres.optimum, 0), data)


def _warn_of_cut_priors(survey: Survey, priors: Priors) -> None:
    """Warn if a prior allows negative values, and the posterior is cut off at 0 only by the default constraint."""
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
    """Warn if priors that look vague have pulled the mode away from the MLE, where the model knows of such a risk."""
    model = survey.posterior.model
    if not (trap := model.checks.trap_for_priors(data)):
        return
    likelihood = survey.problems.of_likelihood()
    mode = model.box.unconstrained(survey.posterior.box.natural(survey.mode.point))
    loss = (search_widely(likelihood)[0].value - likelihood.values_at(mode[None])[0]).item()
    if loss > _PRIORS_PULL:
        warn(
            f"The priors pull the posterior away from the data: the log-likelihood at its mode is {loss:.3g} "
            f"below the maximum. {trap}"
        )


def _message(method: Method, survey: Survey, solved: Solved) -> str:
    """Word all that is wrong. Unseen mass comes before the method's own trouble, whose remedy would not help."""
    flaw, means, own_reason = solved.flaws.get(0), solved.summary.answers, reason_of(solved.summary.reason)
    impossible = None if flaw is None else f"The posterior includes impossible values. {flaw.description}"
    unseen = messages.unseen(survey, solved.unseen[0, :, 0], means, method)
    own = "" if own_reason == Reason.NONE else solved.engine.explain(own_reason, means)
    return sentences(impossible, unseen, unseen and own and "There is a further problem.", own)


@in_float64
def posterior_quietly(
    family: Parametric,
    data: Any,
    priors: Priors,
    method: str,
    seed: int = 0,
    progress: bool | None = None,
    stored: tuple[HostArray, HostArray] | None = None,
    /,
    **options: Any,
) -> Posterior:
    """Return what `posterior` does, but do not warn of its status. It is for callers that report that themselves."""
    chosen = method_with(method, options)
    refuse_weights(data, "A posterior")
    model, data, rows = prepare(family, data)
    scaled = priors.for_data(model, data) if isinstance(priors, JointPrior) else priors
    centres = find_centres(chosen, single_problem(chosen, posterior_for(chosen, model, scaled), rows))
    at_mode = centres.searched.params_at(centres.optimum.point[0])
    if centres.optimum.is_attained.item() and (suited := model.checks.better_form(at_mode)):
        return posterior_quietly(suited, data, priors, method, seed, progress, stored, **options)

    def result(reason: Reason, message: str, engine: Engine) -> Posterior:
        checked_at = at_mode if reason == Reason.NONE else None
        given, notes = (priors, seed, options), getattr(scaled, "notes", ())
        found = reason.status, reason.label, message, engine, chosen, checked_at
        return Posterior(model.declared, data, method, *found, given, notes)

    if (reason := reason_of(centres.reason)) != Reason.NONE:
        return result(reason, _refusal(chosen, centres, data), NoEngine(centres.problems))

    seeds = np.array([[check_count("seed", seed, 0) if chosen.is_random else 0]])
    setup = set_up(chosen, centres, seeds)._replace(is_kept=True, progress=progress, stored=stored)
    _warn_of_cut_priors(setup.survey, priors)
    _warn_of_trap(setup.survey, data)
    solved = solve(chosen, setup, Request(as_targets(model)))

    reason, message = reason_of(solved.reason), _message(chosen, setup.survey, solved)
    # A study makes this check once, at its truth, since it takes far longer than a fit.
    if reason == Reason.NONE and (doubt := model.checks.numerical_doubt(at_mode, data)):
        reason, message = Reason.INACCURATE_CDF, doubt
    return result(reason, sentences(message, chosen.remark), solved.engine)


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
    """Compute the posterior of the parameters of a family or a model, and warn if its status is not "ok".

    Args:
        family: A `Family` or a model.
        data: A `Data`, or a sequence of exact times.
        priors: A NumPyro distribution for each free parameter; or `WeakPrior()`, a `Prior` or `Jeffreys()`.
        method: "nuts", "mh" (Metropolis-within-Gibbs), "quadrature" (exact, up to three parameters), "lindley" or
            "tierney_kadane".
        seed: The seed of the samplers' random numbers.
        progress: Whether samplers show a bar, and a long compilation a notice. By default they do on long runs in a
            terminal or notebook.
        options: The keywords below, each of which belongs to some of the methods.

    Keyword Args:
        chains, warmup, draws, thin: For samplers. The defaults are 4 chains, a warm-up of 1000, 2000 draws for
            NUTS or 10000 for MH, and no thinning. `draws` counts each chain's sweeps after the warm-up and
            before thinning.
        start: For samplers: a dict of values, or a list with one for each chain.
        target_accept: For NUTS: the acceptance probability to which the step size is tuned; by default 0.85.
        proposal_scale: For MH: each parameter's proposal sd on its unconstrained scale (the log, for
            a positive one). By default these adapt during the warm-up.
        decorrelate: For MH: step along directions that are uncorrelated at the posterior mode, and not along the
            parameters. That mixes many times faster for most families with three or more parameters.
        tolerance: For quadrature: the relative error to reach; by default 1e-5.
        diagonal: For Lindley: drop all mixed derivatives, as some papers do.

    Returns:
        A `Posterior`.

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


def restored_posterior(
    family: Parametric,
    data: Any,
    priors: Priors,
    method: str,
    seed: int,
    options: Mapping[str, Any],
    draws: Any,
) -> Posterior:
    """Return a pickled posterior. A sampler takes its stored draws, and any other method is computed again."""
    return posterior_quietly(family, data, priors, method, seed, False, draws, **options)
