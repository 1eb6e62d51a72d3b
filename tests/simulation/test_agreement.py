"""A study's replicate gets the status, the reason and the estimates that `jl.posterior` gives the same sample."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions import Gamma, ImproperUniform, LogNormal, Normal, Uniform, constraints
from support import quietly

import jaxlife as jl

F = jl.families
REPLICATES = 8
METHODS = ["lindley", "tierney_kadane", "quadrature", "mh", "nuts"]
# Long enough that no healthy chain comes near the limits on R-hat or the effective size.
CHAINS = {"mh": {"chains": 2, "draws": 8000}, "nuts": {"chains": 2, "warmup": 400, "draws": 1500}}

LOG_LAPLACE = jl.Family(
    "log_laplace", logpdf=lambda t, median: -jnp.abs(jnp.log(t / median)) - jnp.log(2 * t)
)
GOMPERTZ = jl.Family("gompertz", cumhazard=lambda t, a, b: b / a * jnp.expm1(a * t))
PRODUCT = jl.Family("product", cumhazard=lambda t, a, b: a * b * t)
FLAT = ImproperUniform(constraints.positive, (), ())
SQUARE = jl.Model(
    "square",
    loglik=lambda x, root: -((x - root**2) ** 2) / 2,
    sample=lambda key, n, root: root**2 + jax.random.normal(key, (n,)),
    constraints={"root": constraints.real},
    start={"root": -1.0},
)

# The model, its truth, n, the priors, and the reasons that some method must show.
CASES = {
    "a kink": (LOG_LAPLACE, {"median": 3.0}, 9, {"median": Gamma(2, 0.5)}, {"none", "stalled"}),
    "few units": (
        F.weibull,
        {"shape": 1.5, "scale": 2.0},
        4,
        {"shape": Gamma(4, 2), "scale": Gamma(2, 1)},
        {"none", "not_normal"},
    ),
    "a plateau": (
        GOMPERTZ,
        {"a": 0.3, "b": 1.0},
        25,
        {"a": Gamma(0.001, 0.001), "b": Gamma(0.001, 0.001)},
        {"missed_mass"},
    ),
    "a threshold": (
        jl.generators.shifted(F.exponential),
        {"rate": 1.0, "threshold": 2.0},
        15,
        {"rate": Gamma(2, 1), "threshold": Uniform(0, 5)},
        {"none", "peak_on_edge"},
    ),
    "a ridge": (
        PRODUCT,
        {"a": 1.0, "b": 2.0},
        30,
        {"a": LogNormal(0, 0.3), "b": LogNormal(1, 0.3)},
        {"none", "ridge"},
    ),
    "flat priors": (
        F.weibull,
        {"shape": 1.5, "scale": 2.0},
        20,
        {"shape": FLAT, "scale": FLAT},
        {"improper"},
    ),
    "two modes": (SQUARE, {"root": 2.0}, 20, {"root": Normal(0.2, 3)}, {"second_mode"}),
    "a prior beside the MLE": (
        F.exponential,
        {"rate": 1.0},
        12,
        {"rate": Uniform(1.1, 3)},
        {"none", "prior_excludes_mle"},
    ),
}


def compared(case, method):
    """For each replicate, its rows of the study's estimates and its single posterior."""
    model, truth, n, priors, _ = CASES[case]
    options = CHAINS.get(method, {})
    estimator = jl.Bayes(priors, method, **options)
    study = jl.simulate(model, truth=truth, n=n, estimators={"B": estimator}, replicates=REPLICATES)
    for replicate, rows in study.estimates(reasons=True).groupby("replicate"):
        yield rows, jl.posterior(model, study.data(replicate), priors, method=method, **options)


@pytest.mark.parametrize("case", CASES)
def test_studies_and_single_posteriors_agree_by_every_method(case):
    reasons = set()
    for method in METHODS:
        with quietly():
            for rows, single in compared(case, method):
                reasons.add(single.reason)
                assert set(rows["status"]) == {single.status}, (method, single.message)
                # A study stops looking for unseen mass once the method has failed its own check. And which of two
                # checks a chain fails first depends on its random numbers.
                if "a further problem" not in single.message and (method, case) != ("nuts", "two modes"):
                    assert set(rows["reason"]) == {single.reason}, (method, single.message)
                if single.status != "ok":
                    continue
                for name, estimate in zip(rows["target"], rows["estimate"], strict=True):
                    allowed = 7 * single.mcse(name) if method in CHAINS else 1e-4 * single.sd(name)
                    assert abs(estimate - single.estimate(name)) < allowed, (method, name)
    assert CASES[case][-1] <= reasons


def test_a_chain_in_a_study_passes_over_a_kink():
    """The posterior mean of the log-Laplace's median, by the trapezoidal rule."""
    model, truth, n, priors, _ = CASES["a kink"]
    estimators = {"MH": jl.Bayes(priors, "mh", draws=40_000)}
    study = jl.simulate(model, truth=truth, n=n, estimators=estimators, replicates=REPLICATES)
    median = np.linspace(1e-3, 40, 40_000)
    for replicate, estimate in enumerate(study.estimates()["estimate"]):
        logs = np.log(study.data(replicate).lower)
        weight = median * np.exp(-median / 2 - np.abs(logs[:, None] - np.log(median)).sum(axis=0))
        assert estimate == pytest.approx(weight @ median / weight.sum(), rel=0.02)


def test_a_posteriors_status_holds_for_targets_that_are_no_parameters():
    model, truth, n, priors, _ = CASES["few units"]
    settings = {"truth": truth, "n": n, "estimators": {"L": jl.Bayes(priors, "lindley")}, "replicates": 30}
    with quietly():
        of_parameters = jl.simulate(model, targets="shape", **settings).estimates()
        of_survival = jl.simulate(model, targets=jl.Survival(1.0), **settings).estimates()
    has_failed = of_parameters["status"] != "ok"
    assert has_failed.any() and (of_survival["status"][has_failed] != "ok").all()


def test_chains_that_all_stay_at_the_lower_mode_are_unreliable():
    model, _, _, priors, _ = CASES["two modes"]
    with pytest.warns(jl.InferenceWarning, match="describe that mode alone"):
        posterior = jl.posterior(model, np.linspace(3, 5, 20), priors, method="mh", start={"root": -2.0})
    assert posterior.reason == "second_mode" and posterior.draws["root"].max() < 0
