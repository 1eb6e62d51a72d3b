"""Competing risks with covariates, and masked causes in studies, against SciPy and closed forms."""

import functools
import itertools
import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import jaxlife as jl
from jaxlife.core.parametric import model_of

F, N = jl.families, 90
RANDOM = np.random.default_rng(1)
FRAME = pd.DataFrame({"volts": RANDOM.choice([200.0, 220, 240], N), "lot": RANDOM.choice(["A", "B"], N)})
LIVES = np.array(
    [
        np.exp(5 - 0.02 * FRAME["volts"]) * RANDOM.weibull(2, N),
        RANDOM.exponential(4, N) / np.where(FRAME["lot"] == "B", 2, 1),
        RANDOM.exponential(8, N),
    ]
)
TIME, LABELS = LIVES.min(axis=0).clip(max=2.5), ["wear", "shock", "other"]
CAUSE = np.where(TIME < 2.5, np.array(LABELS)[LIVES.argmin(axis=0)], "")
CAUSES = {
    "wear": jl.Regression(F.weibull, scale="volts"),
    "shock": jl.Regression(F.exponential, ph="lot"),
    "other": F.exponential,
}
MODEL, AT = jl.CompetingRisks(CAUSES), {"volts": 210, "lot": "B"}
DATA = jl.Data.right_censored(TIME, CAUSE != "", cause=CAUSE, covariates=FRAME)


@functools.cache
def fitted():
    return jl.fit(MODEL, DATA)


def hazards(t, params, at):
    """Return the three causes' hazards at t, and the chance of surviving them all."""
    shape, scale = (
        params["wear:shape"],
        np.exp(params["wear:scale:Intercept"] + params["wear:scale:volts"] * at["volts"]),
    )
    shock = params["shock:rate"] * np.exp(params["shock:ph:lot[T.B]"] * (at["lot"] == "B"))
    wear, other = (t / scale) ** shape, params["other:rate"]
    return np.array([shape * wear / t, shock, other]), np.exp(-wear - (shock + other) * t)


def chance(lower, upper, causes, params, at):
    def density(t):
        rates, survival = hazards(t, params, at)
        return rates[causes].sum() * survival

    return density(lower) if lower == upper else integrate.quad(density, lower, upper, epsabs=1e-13)[0]


def row_logliks(data, params):
    rows = zip(
        data.lower, data.upper, data.entry, data.horizon, data.cause, FRAME.to_dict("records"), strict=True
    )
    return np.log(
        [
            chance(max(a, entry), b, [LABELS.index(cause)] if cause in LABELS else [0, 1, 2], params, at)
            / chance(entry, horizon, [0, 1, 2], params, at)
            for a, b, entry, horizon, cause, at in rows
        ]
    )


@functools.cache
def awkward():
    """Data with masked, left- and interval-censored failures, late entries and horizons."""
    i, failed = np.arange(N), CAUSE != ""
    is_rounded = failed & (i % 9 == 0)
    return jl.Data(
        np.where(is_rounded, np.floor(TIME), TIME),
        np.where(is_rounded, np.ceil(TIME), np.where(failed, TIME, np.inf)),
        entry=np.where(i % 5 == 0, TIME / 3, 0),
        horizon=np.where(failed & (i % 7 == 0), 4, np.inf),
        cause=np.where(failed & (i % 4 == 0), "?", CAUSE),
        covariates=FRAME,
    )


def test_known_causes_factorise_into_separate_fits():
    fit = fitted()
    for label, model in CAUSES.items():
        own = jl.fit(model, jl.Data.right_censored(TIME, label == CAUSE, covariates=FRAME))
        for name, value in own.params.items():
            assert_allclose(
                [fit.params[f"{label}:{name}"], fit.se[f"{label}:{name}"]], [value, own.se[name]], 1e-5
            )
    assert fit.status == "ok" and fit.loglik == pytest.approx(row_logliks(DATA, fit.params).sum())
    assert np.isfinite(fit.summary().loc["wear:scale:volts", "z"])


@pytest.mark.slow
def test_every_kind_of_row():
    data = awkward()
    fit = jl.fit(MODEL, data)
    expected = row_logliks(data, fit.params)
    assert fit.status == "ok" and fit.loglik == pytest.approx(expected.sum(), abs=1e-6)
    for name, step in fit.se.items():
        up, down = (
            row_logliks(data, fit.params | {name: fit.params[name] + h * step}).sum() for h in (1e-4, -1e-4)
        )
        assert abs(up - down) < 1e-6 and up < expected.sum()
    model = model_of(MODEL, data)
    with jax.enable_x64(True):
        found = model.pointwise.of_observations(fit.params, model.pointwise.observations(data).rows)
    assert_allclose(found, expected, atol=1e-6)


def test_targets_at_a_condition():
    fit = fitted()
    rates, survival = hazards(1.5, fit.params, AT)
    targets = [
        jl.Survival(1.5, at=AT),
        jl.Hazard(1.5, of="wear", at={"volts": 210}),
        jl.Hazard(1.5, of="other"),
    ]
    assert_allclose([fit.estimate(each) for each in targets], [survival, rates[0], rates[2]])
    assert fit.distribution_at(AT).sf(1.5) == pytest.approx(survival)
    assert fit.distribution_at(AT, of="shock").mean() == pytest.approx(1 / rates[1])
    assert fit.estimate(jl.Incidence(np.inf, of="wear", at=AT)) == pytest.approx(
        chance(0, np.inf, [0], fit.params, AT)
    )
    units = FRAME[:5].assign(end=[1, 2, 3, 4, 5])
    expected = [chance(0, at["end"], [1], fit.params, at) for at in units.to_dict("records")]
    assert_allclose(fit.predictions(jl.Incidence("end", of="shock"), units)["estimate"], expected)
    assert fit.estimate(jl.Average(jl.Incidence("end", of="shock"), over=units)) == pytest.approx(
        np.mean(expected)
    )
    curve = jl.plots.incidence(fit, at=AT | {"volts": 220}).lines[0].get_xydata()
    assert curve[-1, 1] == pytest.approx(chance(0, curve[-1, 0], [0], fit.params, AT | {"volts": 220}))


def test_a_shared_coefficient_and_a_fixed_one():
    frame = pd.DataFrame({"b": (FRAME["lot"] == "B") * 1.0})
    data = jl.Data.right_censored(TIME, CAUSE != "", cause=CAUSE, covariates=frame)
    model = jl.CompetingRisks(dict.fromkeys(LABELS, jl.Regression(F.exponential, ph="b")), shared=["ph:b"])
    failures, exposure = (np.bincount(frame["b"].astype(int), x) for x in (CAUSE != "", TIME))
    fit = jl.fit(model, data)
    assert_allclose(
        [fit.params["ph:b"], fit.se["ph:b"]],
        [np.diff(np.log(failures / exposure))[0], np.sum(1 / failures) ** 0.5],
        1e-6,
    )
    null = jl.fit(model.fix(**{"ph:b": 0}), data)
    statistic = 2 * (
        failures @ np.log(failures / exposure) - failures.sum() * np.log(failures.sum() / TIME.sum())
    )
    assert jl.likelihood_ratio(null, fit).statistic == pytest.approx(statistic)


def test_other_methods_agree_with_the_fit():
    fit, name = fitted(), "wear:scale:volts"
    for method in ("profile", "bootstrap"):
        options = {"replicates": 200} if method == "bootstrap" else {}
        assert_allclose(
            fit.interval(name, method=method, **options), fit.interval(name), atol=0.7 * fit.se[name]
        )
    posterior = jl.posterior(MODEL, DATA, jl.WeakPrior(), method="tierney_kadane")
    assert posterior.estimate("wear:shape") == pytest.approx(
        fit.params["wear:shape"], abs=fit.se["wear:shape"] / 2
    )
    again = pickle.loads(pickle.dumps(fit))
    assert again.interval(jl.Mean(at=AT)) == pytest.approx(fit.interval(jl.Mean(at=AT)))
    expected = 50 * (1 - hazards(2, fit.params, AT)[1] / hazards(1, fit.params, AT)[1])
    assert fit.forecast([1], [1], count=50, covariates=AT, replicates=200)["expected"][0] == pytest.approx(
        expected
    )


@pytest.mark.parametrize("is_rounded", [False, True])
def test_the_bootstrap_gives_each_condition_its_own_causes(is_rounded):
    lower, upper = (np.floor(TIME), np.ceil(TIME)) if is_rounded else (TIME, TIME)
    data = jl.Data(lower, upper, cause=np.where(CAUSE == "", "wear", CAUSE), covariates=FRAME)
    params = fitted().params
    with jax.enable_x64(True):
        samples = list(model_of(MODEL, data).sampler.resample(params, data, 150, 0).samples)
    for lot in "AB":
        rows = [
            (each, (each.covariates["lot"] == lot).to_numpy() & (each.upper < np.inf)) for each in samples
        ]
        found = sum(s.count[i] @ (s.cause[i] == "shock") for s, i in rows) / sum(
            s.count[i].sum() for s, i in rows
        )
        units = FRAME[FRAME["lot"] == lot].to_dict("records")
        assert found == pytest.approx(
            np.mean([chance(0, np.inf, [1], params, at) for at in units]), abs=0.025
        )


INSPECTION = jl.schemes.Inspection([0.3, 1])


@pytest.mark.parametrize(
    ("scheme", "has_covariates"),
    [
        *itertools.product([jl.schemes.Complete(), jl.schemes.TypeI(1)], [False, True]),
        (INSPECTION, False),
        pytest.param(INSPECTION, True, marks=pytest.mark.slow),
    ],
    ids=repr,
)
def test_a_study_masks_causes_and_estimates_as_fit_does(scheme, has_covariates):
    causes, truth, more = dict.fromkeys("ab", F.exponential), {"a:rate": 1, "b:rate": 0.5}, {}
    if has_covariates:
        causes["a"], truth["a:ph:x"] = jl.Regression(F.exponential, ph="x"), 0.5
        more = {"covariates": lambda n: {"x": np.arange(n) % 2}}
    settings = {"truth": truth, "n": 60, "scheme": scheme, "estimators": {"MLE": jl.Classical()}, **more}
    model = jl.CompetingRisks(causes, masked=0.3)
    study = jl.simulate(model, replicates=40, **settings)
    plain = jl.simulate(jl.CompetingRisks(causes), replicates=2, **settings)
    samples = [study.data(i) for i in range(40)]
    masked, failed = (
        sum(data.count @ np.isin(data.cause, kinds) for data in samples) for kinds in (["?"], [*"ab?"])
    )
    assert masked / failed == pytest.approx(0.3, abs=0.035)
    times = [np.sort(np.repeat(data.lower, data.count.astype(int))) for data in (samples[0], plain.data(0))]
    assert_allclose(*times)
    table = study.table().set_index("target")
    assert np.all(abs(table["bias"]) < 4 * np.sqrt(table["mse"] / 40))
    estimates = pd.DataFrame([jl.fit(model, data).params for data in samples])
    assert_allclose(estimates.mean()[table.index], table["mean"], rtol=1e-5)


@pytest.mark.parametrize(
    ("ask", "cause"),
    [
        (lambda: fitted().estimate(jl.Survival(1)), "depends on the covariates"),
        (lambda: fitted().estimate(jl.Incidence(1, of="wear", at={"volts": 200})), "'lot'"),
        (lambda: fitted().estimate(jl.Mean(of="waer", at=AT)), "waer"),
        (lambda: jl.fit(MODEL, jl.Data.right_censored(TIME, CAUSE != "", cause=CAUSE)), "needs covariates"),
        (lambda: jl.fit(MODEL.fix(**{"shock:ph:lot": 0}), DATA), "shock:ph:lot"),
        (lambda: jl.CompetingRisks(CAUSES, masked=20), "masked is the chance"),
        (lambda: jl.Samples(CAUSES), "a Family for each sample"),
        (
            lambda: jl.fit(
                jl.CompetingRisks(CAUSES | {"other": jl.generators.shifted(F.exponential)}), awkward()
            ),
            "threshold",
        ),
    ],
)
def test_impossible_requests_name_their_cause(ask, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        ask()


def test_a_cause_whose_parameters_are_all_known():
    with pytest.raises(jl.FamilyError, match="whole model"):
        jl.fit(jl.CompetingRisks(CAUSES | {"other": F.exponential.fix(rate=0.1)}), DATA)
    fit = jl.fit(MODEL.fix(**{"other:rate": 0.1}), DATA)
    assert fit.loglik == pytest.approx(row_logliks(DATA, fitted().params | {"other:rate": 0.1}).sum())
