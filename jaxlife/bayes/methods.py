"""Run each method on one posterior, and say why to doubt it, if there is a reason."""

from typing import Any

import numpy as np

from jaxlife.bayes import engines
from jaxlife.bayes.asymptotic import lindley
from jaxlife.bayes.losses.basic import SQUARED_ERROR
from jaxlife.bayes.mcmc import convergence
from jaxlife.bayes.mcmc.chains import Chains, SamplerSettings, given_starts, run_chains, scattered_starts
from jaxlife.bayes.messages import second_mode
from jaxlife.bayes.quadrature import grid
from jaxlife.bayes.quadrature.plateau_map import fold_of
from jaxlife.bayes.quadrature.refinement import KeptGrids
from jaxlife.bayes.reliability import fast_path_error
from jaxlife.bayes.reliability.missed_mass import Survey
from jaxlife.bayes.reliability.modes import share_of
from jaxlife.core.reporting import progress_bar
from jaxlife.core.status import listing
from jaxlife.core.targets import as_targets
from jaxlife.maximum.optimum import Optimum
from jaxlife.maximum.problems import Problems
from jaxlife.numerics.arrays import HostArray

Outcome = tuple[engines.Engine, str]
_WORTH_A_CHAIN = 1e-3  # the share of a second mode at which one chain starts there
_VISIBLE_MODE = 0.01  # and at which it is the likely reason for a grid's error
_HARD_TO_INTEGRATE = (
    "The posterior has a thin curved ridge, a jump or a very heavy tail, and the mean may be infinite. "
    "Use method='nuts' or firmer priors."
)
_TWO_MODES = "Try method='nuts' or 'mh', whose R-hat shows whether the chains pass between them."
_HARD_PLATEAU = (
    "The posterior spreads over a plateau of the likelihood, which no sampler would cross. Accept a looser "
    "tolerance, or use priors with less mass there, such as Gammas of shape 2."
)


def _parameter_trouble(engine: engines.Engine) -> str:
    posterior, found = engine.problems.objective, engine.answers(as_targets(engine.model), (SQUARED_ERROR,))
    estimate, doubt = found.estimate[0, :, 0], found.doubt[0, :, 0]
    if isinstance(engine, engines.Lindley) and not np.all(engine.expansion.doubt <= 1):  # it names the cause
        doubt = engine.expansion.doubt[0]
    if outside := posterior.names_where(~np.isfinite(posterior.box.unconstrained(estimate))):
        return f"The estimate of {listing(outside)} is out of range or undefined. {engine.doubt_means}"
    doubtful = posterior.names_where(~(doubt <= 1))
    return f"For {listing(doubtful)}: {engine.doubt_means}" if doubtful else ""


def by_lindley(problems: Problems, survey: Survey, mle: HostArray, diagonal: bool) -> Outcome:
    engine, posterior = (
        engines.Lindley(problems, survey, lindley.expand(problems, mle, diagonal)),
        problems.objective,
    )
    if outside := posterior.names_where(~np.isfinite(posterior.box.unconstrained(mle[0]))):
        return (
            engine,
            f"The prior rules out the MLE of {listing(outside)}. Use method='quadrature' or 'nuts'.",
        )
    return engine, _parameter_trouble(engine)


def by_tierney_kadane(problems: Problems, survey: Survey, mode: Optimum) -> Outcome:
    engine = engines.TierneyKadane(problems, survey, mode)
    return engine, _parameter_trouble(engine)


def by_quadrature(survey: Survey, tolerance: float) -> Outcome:
    posterior = survey.posterior
    grids = KeptGrids(survey, grid.GridFrame.of(survey, fold_of(survey)), posterior.grid_tolerance(tolerance))
    engine = engines.Quadrature(survey.problems, survey, grids)
    means = engine.refined(as_targets(engine.model))
    engine.first_rung = means.rung

    doubt = means.answers.doubt[0, :, 0]
    if not (doubtful := posterior.names_where(~(doubt <= 1))):
        return engine, ""
    is_visible = share_of(survey.second, survey.mode).item() > _VISIBLE_MODE
    if is_visible or grids.misses_second_mode(means.samples, means.grid).item():
        return engine, f"{second_mode(survey)}, which the grid does not resolve. {_TWO_MODES}"
    error = doubt.max() * grids.tolerance
    error = error if grids.tolerance == tolerance else np.sqrt(error)
    return engine, (
        f"On {grids.rules[means.rung].nodes:,} nodes the error in the mean of {listing(doubtful)} may still be "
        f"{error:.1g}, above the tolerance {tolerance:g}. "
        f"{_HARD_TO_INTEGRATE if grids.frame.fold is None else _HARD_PLATEAU}"
    )


def _chain_trouble(engine: engines.Sampler) -> str:
    found = convergence.Diagnostics.of(engine.chains, engine.settings.method)
    names = engine.model.parameters
    faults = [
        f"R-hat is {r:.3f} for {name}"
        for name, r in zip(names, found.rhat[0], strict=True)
        if not r < convergence.LARGEST_RHAT
    ]
    faults += [
        f"the effective sample size is {size:.0f} for {name} ({found.least_ess} are needed)"
        for name, size in zip(names, found.ess[0], strict=True)
        if not size >= found.least_ess
    ]
    advice = "Run more draws" + (", or use method='nuts'." if engine.settings.method == "mh" else ".")
    if found.divergent_share[0] > convergence.LARGEST_DIVERGENT_SHARE:
        faults.append(f"{engine.chains.flags.sum()} transitions in {listing(names)} diverged")
        advice = "Raise target_accept towards 1, or use firmer priors."
    return f"The chains cannot be trusted: {'; '.join(faults)}. {advice}" if faults else ""


def by_sampler(
    survey: Survey,
    mode: Optimum,
    settings: SamplerSettings,
    start: Any,
    seed: int,
    progress: bool | None,
) -> Outcome:
    problems, seeds = survey.problems, np.array([[seed]])
    if start is not None:
        starts = given_starts(problems.objective, start, settings.chains)[None]
    else:
        starts = scattered_starts(mode.point, mode.covariance, seeds, settings.chains)
        # If the chains cannot pass between two modes, R-hat will show it.
        if share_of(survey.second, survey.mode).item() > _WORTH_A_CHAIN and settings.chains > 1:
            starts[0, -1] = survey.second.point[0]

    def attempt(path: Problems, _: HostArray) -> tuple[Chains, HostArray]:
        with progress_bar(settings.warmup + settings.draws, "sweeps", progress) as bar:
            chains = run_chains(path, settings, mode, starts, seeds, bar.update)
        return chains, fast_path_error.chains_hold(path, fast_path_error.of_draws(chains.pooled))

    chains = problems.escalate(attempt, admits=fast_path_error.promising(mode))
    engine = engines.Sampler(problems, survey, settings, chains)
    return engine, _chain_trouble(engine)
