"""The recipes of docs/architecture.md work: a new kind of model gets every method, and a new method every use."""

from dataclasses import dataclass, fields

import numpy as np
import pytest
from numpyro.distributions import Gamma
from pages import BLOCK
from scipy import optimize, special, stats
from support import ROOT

import jaxlife as jl
from jaxlife.bayes import methods
from jaxlife.bayes.losses.answers import Answers, no_span
from jaxlife.bayes.methods.expansion import ExpansionEngine, ExpansionMethod
from jaxlife.core.model import BaseModel

COUNTS = np.array([3, 5, 1, 7, 4, 2, 6, 4, 5, 3, 4, 8])
N, TOTAL = len(COUNTS), COUNTS.sum()
PRIORS, EXACT = {"rate": Gamma(2.0, 1.0)}, stats.gamma(2 + TOTAL, scale=1 / (1 + N))
# How far each method's posterior mean may be from the exact one, in posterior sds.
ERRORS = {"lindley": 0.05, "tierney_kadane": 0.002, "quadrature": 1e-5, "mh": 0.05, "nuts": 0.06}


@pytest.fixture(scope="module")
def faults():
    """The model that the manual builds."""
    names = {"__name__": __name__}
    exec(BLOCK.search((ROOT / "docs" / "architecture.md").read_text())[1], names)
    return names["Faults"]()


def test_the_protocol_is_narrow():
    members = {name for name in dir(BaseModel) if not name.startswith("_")}
    assert len(members | {field.name for field in fields(BaseModel)}) == 17
    assert BaseModel.__abstractmethods__ == {"checked", "rows_of", "units_in", "loglik"}


def test_a_new_model_has_a_fit_and_every_interval(faults):
    fit, mle, se = jl.fit(faults, COUNTS), TOTAL / N, np.sqrt(TOTAL) / N

    def loglik(rate):
        return stats.poisson.logpmf(COUNTS, rate).sum()

    assert (fit.status, fit.reason) == ("ok", "none")
    assert [fit.params["rate"], fit.se["rate"], fit.loglik] == pytest.approx([mle, se, loglik(mle)])
    assert fit.bic == pytest.approx(np.log(N) - 2 * loglik(mle))
    assert fit.estimate(lambda p: p["rate"] ** 2) == pytest.approx(mle**2)
    assert jl.log_likelihood(faults, COUNTS)({"rate": 2.0}) == pytest.approx(loglik(2.0), rel=1e-5)

    z, cut = stats.norm.ppf([0.025, 0.975]), loglik(mle) - stats.chi2.ppf(0.95, 1) / 2
    profile = [optimize.brentq(lambda rate: loglik(rate) - cut, *ends) for ends in ((1, mle), (mle, 9))]
    assert fit.interval("rate", method="wald") == pytest.approx(mle + z * se)
    assert fit.interval("rate") == pytest.approx(mle * np.exp(z * se / mle))
    assert fit.interval("rate", method="profile") == pytest.approx(profile, rel=1e-5)
    percentiles = stats.poisson.ppf([0.025, 0.975], TOTAL) / N
    assert fit.interval("rate", method="bootstrap", replicates=4000) == pytest.approx(
        percentiles, abs=1.01 / N
    )
    for method in ("bootstrap_t", "bca"):
        assert fit.interval("rate", method=method, replicates=4000) == pytest.approx(profile, abs=2 / N)


def test_a_new_model_is_told_of_bad_data_and_of_a_boundary(faults):
    with pytest.raises(jl.DataError, match="list of counts"):
        jl.fit(faults, [1.5])
    with pytest.warns(jl.InferenceWarning, match="rate -> 0"):
        assert jl.fit(faults, [0, 0, 0]).reason == "finite_limit"


@pytest.mark.parametrize("method", ERRORS)
def test_a_new_model_has_every_bayes_method(faults, method):
    posterior = jl.posterior(faults, COUNTS, PRIORS, method=method)
    assert posterior.status == "ok"
    assert posterior.estimate("rate") == pytest.approx(EXACT.mean(), abs=ERRORS[method] * EXACT.std())
    if method in ("lindley", "tierney_kadane"):
        return
    ends = posterior.interval("rate", method="equal_tailed")
    assert ends == pytest.approx(EXACT.ppf([0.025, 0.975]), abs=0.15 * EXACT.std())
    terms = stats.poisson.logpmf(COUNTS, EXACT.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None])
    waic = -2 * np.sum(special.logsumexp(terms, axis=0, b=1 / len(terms)) - terms.var(axis=0))
    assert posterior.waic().value == pytest.approx(waic, abs=0.15)
    assert posterior.dic().effective_parameters == pytest.approx(N / (N + 1), abs=0.1)
    assert 0.2 < posterior.predictive_check({"total": np.sum}, replicates=60)["p_value"].item() < 0.7


def test_a_new_model_has_a_study_with_every_estimator(faults, tmp_path):
    estimators = {"mle": jl.Classical(), "profile": jl.Classical(interval="profile")}
    estimators |= {"bootstrap": jl.Classical(interval="bootstrap", resamples=50)}
    estimators |= {"own": jl.Estimator(lambda counts: {"rate": counts.mean()})}
    estimators |= {method: jl.Bayes(PRIORS, method, chains=4) for method in ERRORS}
    study = jl.simulate(
        faults, truth={"rate": 2.5}, n=40, estimators=estimators, replicates=6, checkpoint=tmp_path
    )
    rows = study.estimates()
    assert len(rows) == 6 * len(estimators) and study.reasons().empty
    for row in rows.itertuples():
        total = study.data(row.replicate).sum()
        exact = (2 + total) / 41 if row.estimator in ERRORS else total / 40
        assert row.estimate == pytest.approx(exact, abs=ERRORS.get(row.estimator, 1e-6) * np.sqrt(total) / 40)


class ModeEngine(ExpansionEngine):
    """It takes each target at the posterior mode for its estimate."""

    def unchecked(self, targets, losses):
        values, slopes = self.problems.objective.targets_with_gradients(targets, self.centre.point, False)
        sd = np.sqrt(np.einsum("rti,rij,rtj->rt", slopes, self.centre.covariance, slopes))
        estimate = np.repeat(values[..., None], len(losses), axis=-1)
        return Answers(estimate, sd, np.zeros(estimate.shape), no_span(self.centre.point))


@dataclass(frozen=True)
class AtMode(ExpansionMethod):
    name = "at_mode"
    title = "the posterior mode"

    def engine(self, setup):
        return ModeEngine(setup)


def test_a_new_bayes_method_needs_only_its_record(monkeypatch):
    monkeypatch.setattr(methods, "METHODS", [*methods.METHODS, AtMode])
    family, estimators = jl.families.exponential, {"new": jl.Bayes(PRIORS, "at_mode")}
    study = jl.simulate(family, truth={"rate": 2}, n=200, estimators=estimators, replicates=3)
    for row in study.estimates().itertuples():
        data = study.data(row.replicate)
        posterior = jl.posterior(family, data, PRIORS, method="at_mode")
        mode = 201 / (1 + data.lower @ data.count)
        assert [row.estimate, posterior.estimate("rate")] == pytest.approx([mode, mode])
    assert "by the posterior mode" in repr(posterior)
    # With few failures the mode is far from the mean, and the checks that all expansions share say so.
    with pytest.warns(jl.InferenceWarning, match="too far from normal"):
        assert jl.posterior(family, [1.0, 2.0], PRIORS, method="at_mode").reason == "not_normal"
