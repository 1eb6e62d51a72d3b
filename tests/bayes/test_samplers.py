import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import Gamma, LogNormal
from numpyro.infer.hmc_util import warmup_adapter
from scipy import signal, stats
from support import MODELS, REFERENCE, new_programs, quietly, target_named

import jaxlife as jl
from jaxlife.bayes.mcmc import convergence, nuts
from jaxlife.bayes.mcmc.chains import Chains
from jaxlife.core.reasons import Reason
from jaxlife.numerics.transforms import REAL, Box

POSTERIORS = REFERENCE["posteriors"]


@functools.cache
def sampled(name, method):
    return jl.posterior(*MODELS[name], method=method)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *(pytest.param("guinea_pigs", method, marks=pytest.mark.quick) for method in ("nuts", "mh")),
        *(pytest.param(name, "nuts", marks=pytest.mark.slow) for name in MODELS if name != "guinea_pigs"),
        ("interval_weibull", "mh"),
    ],
)
def test_means_are_within_four_monte_carlo_errors(name, method):
    posterior = sampled(name, method)
    assert posterior.status == "ok"
    for label, expected in POSTERIORS[name]["exact"].items():
        if "quantile" not in label and "order" not in label:
            target = target_named(label)
            assert abs(
                posterior.estimate(target) - expected.get("mean", expected.get("squared"))
            ) < 4 * posterior.mcse(target), label
            assert posterior.mcse(target) < 0.05 * expected["sd"]


def diagnosed(values):
    """The diagnostics of one real parameter's draws, of shape (chains, draws), and the verdict on them."""
    chains = Chains(values[None, ..., None], np.zeros((1, *values.shape, 1), bool))
    box = Box.of([REAL])
    return convergence.Diagnostics.of(chains, box, False), convergence.verdict(chains, box, False).item()


@pytest.mark.parametrize(
    ("chains", "draws", "memory"), [(2, 501, 0.9), (4, 300, 0.5), (2, 64, -0.6), (3, 90, 0.999)]
)
@pytest.mark.parametrize("shape", [lambda x: x, lambda x: np.sinh(3 * x), lambda x: np.round(x, 1)])
def test_diagnostics_match_arvizs(chains, draws, memory, shape):
    import arviz

    values = shape(signal.lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(chains, draws))))
    found = diagnosed(values)[0]
    expected = [
        arviz.rhat(values),
        arviz.ess(values, method="bulk"),
        arviz.ess(values, method="tail", prob=(0.05, 0.95)),
    ]
    assert_allclose(np.ravel(found[:3]), expected, rtol=1e-9)
    assert convergence.effective_size(values) == pytest.approx(arviz.ess(values, method="mean"), rel=1e-9)


def test_a_posterior_shows_the_diagnostics_that_arviz_does():
    import arviz

    posterior = jl.posterior(*MODELS["guinea_pigs"], method="mh", draws=3000)
    for name, row in posterior.diagnostics().iterrows():
        draws = posterior.draws[name]
        tail = arviz.ess(draws, method="tail", prob=(0.05, 0.95))
        expected = [arviz.rhat(draws), arviz.ess(draws), tail, np.ravel(arviz.mcse(draws))[0]]
        assert_allclose(row[["rhat", "ess", "ess_tail", "mcse"]].astype(float), expected, rtol=1e-8)


def test_chains_that_differ_only_in_spread_or_stick_in_a_tail_are_caught():
    values = np.random.default_rng(0).normal(size=(4, 4000))
    assert diagnosed(values)[1] == Reason.NONE
    assert diagnosed(values * [[1], [1], [1], [4]])[1] == Reason.POOR_MIXING
    values[:, 1000:1150] = -2.0 - values[:, 1000:1150] ** 2 / 10
    found, verdict = diagnosed(values)
    assert found.ess_tail < found.ess and verdict == Reason.POOR_MIXING


def test_metropolis_says_when_it_mixes_badly():
    with pytest.warns(jl.InferenceWarning, match=r"effective sample size is .* for alpha"):
        assert jl.posterior(*MODELS["gompertz"], method="mh").status == "unreliable"


def test_divergences_set_the_status():
    with pytest.warns(jl.InferenceWarning, match="diverged"):
        jl.posterior(*MODELS["guinea_pigs"], target_accept=0.05, draws=500)


def test_both_forms_of_the_predictive_order_statistics():
    posterior, exact = sampled("gompertz", "nuts"), POSTERIORS["gompertz"]["exact"]
    for key, method in (
        ("predictive_order_statistic", posterior.order_statistics),
        ("plugin_quantile", posterior.plugin_quantiles),
    ):
        for rank, row in method(100, [1, 30, 100]).iterrows():
            expected = exact[f"{key}_{rank}"]
            assert_allclose(
                row[["mean", "sd"]], [expected["mean"], expected["sd"]], atol=0.07 * expected["sd"]
            )
            assert_allclose(
                row[["low", "high"]],
                [expected["quantiles"][p] for p in ("0.025", "0.975")],
                atol=0.25 * expected["sd"],
            )
    assert np.sort(posterior.predict(100), axis=1)[:, 29].std() == pytest.approx(
        exact["predictive_order_statistic_30"]["sd"], rel=0.05
    )


def test_summary_from_draws():
    row = sampled("guinea_pigs", "mh").summary().loc["sigma"]
    expected = POSTERIORS["guinea_pigs"]["exact"]["sigma"]
    wanted = [expected["sd"], expected["mode"], *expected["quantiles"].values(), *expected["hpd95"]]
    assert_allclose(
        row[["sd", "mode", "2.5%", "25%", "median", "75%", "97.5%", "hpd_low", "hpd_high"]],
        wanted,
        atol=0.2 * expected["sd"],
    )
    assert_allclose(sampled("guinea_pigs", "mh").diagnostics()["acceptance"], 0.44, atol=0.05)


def test_chain_options():
    model = MODELS["guinea_pigs"]
    whole, thinned, other = (
        jl.posterior(*model, method="mh", warmup=333, draws=3001, **o) for o in ({}, {"thin": 3}, {"seed": 1})
    )
    assert whole.draws["p"].shape == (4, 3001)
    assert np.array_equal(thinned.draws["p"], whole.draws["p"][:, 2::3])
    assert not np.array_equal(other.draws["p"], whole.draws["p"]) and len(set(whole.draws["p"][:, -1])) == 4
    starts = [{"p": p, "sigma": 200} for p in (1, 2, 3, 4)]
    with pytest.warns(jl.InferenceWarning, match="R-hat"):
        stuck = jl.posterior(
            *model, method="mh", warmup=0, draws=100, start=starts, proposal_scale={"p": 1e-6, "sigma": 1e-6}
        )
    assert_allclose(stuck.draws["p"][:, -1], [1, 2, 3, 4], rtol=1e-3)


def test_nuts_needs_no_new_program_for_other_settings():
    sampled("guinea_pigs", "nuts")
    with new_programs() as programs:
        jl.posterior(*MODELS["guinea_pigs"], method="nuts", warmup=321, target_accept=0.9)
    assert programs == []


@pytest.mark.parametrize("warmup", [1, 19, 20, 149, 150, 400])
def test_nuts_adapts_as_numpyro_does_for_that_length_of_warm_up(warmup):
    random = np.random.default_rng(0)
    accepted, points = random.uniform(0.6, 1, warmup), random.normal(size=(warmup, 2))

    def adapted(length, sweeps, windows=None):
        begin, update = warmup_adapter(length)

        def step(state, inputs):
            sweep, window, accepted, z = inputs
            return update(
                sweep, accepted, (z,), state if window is None else state._replace(window_idx=window)
            ), None

        last, _ = jax.lax.scan(
            step, begin((points[0],), jax.random.key(0), 0.7), (sweeps, windows, accepted, points)
        )
        return [last.step_size, *last.inverse_mass_matrix]

    with jax.enable_x64(True):
        standing_in = adapted(150, *nuts.counters(np.arange(warmup), warmup).T)
        assert_allclose(standing_in, adapted(warmup, np.arange(warmup)), rtol=1e-12)


def test_a_few_dominating_draws_give_a_warning():
    posterior = sampled("guinea_pigs", "nuts")
    with pytest.warns(jl.InferenceWarning, match="few draws dominate"):
        posterior.estimate("sigma", loss=jl.Linex(-0.5))
    assert posterior.estimate("p", loss=jl.Linex(-0.5)) > posterior.estimate("p")


def test_predictive_checks_see_a_wrong_family():
    data, prior = jl.datasets.carbon_fibres(), {"rate": Gamma(1, 1)}
    checks = jl.posterior(jl.families.exponential, data, prior, method="quadrature").predictive_check(
        replicates=200
    )
    assert checks.loc["sd", "p_value"] > 0.99 and 0.3 < checks.loc["mean", "p_value"] < 0.7
    assert (
        sampled("interval_weibull", "nuts")
        .predictive_check(replicates=200)["p_value"]
        .between(0.05, 0.95)
        .all()
    )


@pytest.mark.quick
def test_arviz_gets_chains_and_pointwise_likelihood():
    import arviz

    posterior = sampled("guinea_pigs", "nuts")
    result = posterior.to_arviz()
    terms = result["log_likelihood"]["lifetime"].values
    assert terms.shape == (4, 2000, 72) and result["sample_stats"]["diverging"].shape == (4, 2000)
    last = posterior.family(**{name: values[2, -1] for name, values in posterior.draws.items()})
    assert_allclose(terms[2, -1], last.logpdf(posterior.data.lower))
    assert float(arviz.mcse(result)["p"]) == pytest.approx(posterior.mcse("p"), rel=0.1)
    loo = arviz.loo(result)
    assert -2 * (loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd) == pytest.approx(
        posterior.waic().value, abs=0.1
    )


def test_the_progress_bar_shows_only_when_wanted(capsys):
    jl.posterior(*MODELS["guinea_pigs"], method="mh")
    assert capsys.readouterr().err == ""
    jl.posterior(*MODELS["guinea_pigs"], method="mh", progress=True)
    assert "11000/11000" in capsys.readouterr().err


def test_two_separate_modes_are_noticed():
    """The data fix only |log(rate)|, so the posterior has two equal peaks far apart."""
    family = jl.Family("mirrored", logsf=lambda t, rate: -(jnp.log(rate) ** 2) * t)
    times = stats.expon.ppf((np.arange(400) + 0.5) / 400, scale=0.25)
    priors = {"rate": LogNormal(0, 2)}
    with pytest.warns(jl.InferenceWarning, match="R-hat"):
        jl.posterior(family, times, priors, method="mh")
    for method in ("quadrature", "tierney_kadane"):
        with pytest.warns(jl.InferenceWarning, match="second mode"):
            assert jl.posterior(family, times, priors, method=method).status == "unreliable"


@pytest.mark.parametrize("method", ["mh", pytest.param("nuts", marks=pytest.mark.slow)])
def test_jaxs_default_generator_changes_no_draw(method):
    def draws():
        data = jl.schemes.TypeII(8).sample(jl.families.exponential(rate=1), 10, seed=3)
        posterior = jl.posterior(jl.families.exponential, data, {"rate": Gamma(2, 1)}, method=method)
        return np.append(data.lower, posterior.draws["rate"])

    with jax.default_prng_impl("rbg"):
        other = draws()
    assert other.tolist() == draws().tolist()


def test_decorrelated_steps_mix_faster_and_agree_with_quadrature():
    family, data, priors = jl.families.gamma, jl.datasets.glass_fibres(), jl.WeakPrior()
    with quietly():
        plain = jl.posterior(family, data, priors, method="mh")
    turned, exact = (
        jl.posterior(family, data, priors, **each)
        for each in ({"method": "mh", "decorrelate": True}, {"method": "quadrature"})
    )
    assert turned.diagnostics()["ess"].min() > 10 * plain.diagnostics()["ess"].max()
    assert abs(turned.estimate("shape") - exact.estimate("shape")) < 4 * turned.mcse("shape")
    with pytest.raises(ValueError, match="leave out proposal_scale"):
        jl.posterior(
            family, data, priors, method="mh", decorrelate=True, proposal_scale={"shape": 1, "rate": 1}
        )
