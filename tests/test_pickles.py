"""Families, models, distributions, fits and posteriors survive plain pickle, into a new process and a later release."""

import json
import pickle
import pickletools
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import Gamma, constraints
from support import DATA

import jaxlife as jl
from jaxlife.core import pickles

FANS, MOTORS = jl.datasets.generator_fans(), jl.datasets.motor_insulation()
CAUSES = jl.Data.exact([1, 2, 3, 4, 6, 7], cause=[*"ababaa"])
STORED = DATA / "pickles" / "results_1"
# What a pickle may name of the package. The first two are its format, and the others have formats of their own.
STABLE = {"jaxlife.core.pickles", "jaxlife.lifetimes.data"}


def without_code():
    oven = jl.fit(jl.Regression(jl.families.weibull, scale="center(celsius)").fix(shape=3), MOTORS)
    priors = {"shape": Gamma(2, 1), "scale": Gamma(2, 1e-4)}
    return {
        "built-in": jl.families.weibull.fix(shape=2),
        "generated": jl.generators.step_stress(jl.generators.cure(jl.families.gamma.fix(shape=2)), time=900),
        "spline": jl.spline(FANS, 1, "odds"),
        "samples": jl.Samples(dict.fromkeys("ab", jl.families.weibull), shared="shape").fix(**{"a:scale": 2}),
        "distribution": jl.families.lognormal(mu=1, sigma=2),
        "distribution at": oven.distribution_at({"celsius": 130}),
        "regression": oven,
        "risks": jl.fit(jl.CompetingRisks(dict.fromkeys("ab", jl.families.exponential)), CAUSES),
        "mps": jl.fit(jl.families.gamma, FANS, method="mps"),
        "quadrature": jl.posterior(jl.families.weibull, FANS, jl.WeakPrior(), method="quadrature"),
        "chains": jl.posterior(jl.families.weibull, FANS, priors, seed=3, chains=2, draws=900),
    }


def with_code():
    power = 2
    typed = jl.Family(
        "typed",
        cdf=lambda t, a, m: 1 - jnp.exp(-((t / a) ** power) - m * t),
        constraints={"m": constraints.nonnegative},
    )
    model = jl.Model("poisson", loglik=lambda data, rate: data * jnp.log(rate) - rate)
    prior = jl.Prior(lambda p: -jnp.log(p["rate"]))
    return {
        "typed": jl.generators.exponentiated(typed).fix(m=0),
        "typed distribution": typed(a=2, m=0.1),
        "typed fit": jl.fit(typed, jl.datasets.ball_bearings()),
        "model": jl.posterior(model, np.array([3.0, 5]), prior, method="quadrature"),
    }


def figures(value):
    """Return a description of an object and some numbers that it gives."""
    if isinstance(value, jl.Distribution):
        return repr(value), [value.median(), value.sf(3.0)]
    if isinstance(value, jl.Fit):
        at = {"celsius": 130} if isinstance(value.model, jl.Regression) else None
        return repr(value.model), [value.loglik, *value.se.values(), *value.interval(jl.Quantile(0.1, at=at))]
    if isinstance(value, jl.Posterior):
        return repr(value.model), [value.estimate(name) for name in value.model.parameters]
    return repr(value), list(value.fixed.values())


def check(found, expected, rtol):
    assert found.keys() == expected.keys()
    for name, (text, numbers) in expected.items():
        assert found[name][0] == text
        assert_allclose(found[name][1], numbers, rtol=rtol, err_msg=name)


def test_everything_opens_in_a_new_process(tmp_path):
    objects = without_code() | with_code()
    content = pickle.dumps(objects)
    named = {
        text
        for _, text, _ in pickletools.genops(content)
        if isinstance(text, str) and text.startswith("jaxlife")
    }
    assert named <= STABLE
    (file := tmp_path / "objects.pkl").write_bytes(content)
    done = subprocess.run([sys.executable, __file__, file], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    check(json.loads(done.stdout), {name: figures(value) for name, value in objects.items()}, 1e-9)


def test_the_stored_samples_of_format_1():
    objects = pickle.loads(STORED.with_suffix(".pkl").read_bytes())
    expected = json.loads(STORED.with_suffix(".json").read_text())
    check({name: figures(value) for name, value in objects.items()}, expected, 1e-5)


def test_a_fit_that_cannot_be_confirmed_warns():
    restore, (version, name, (*given, found), *rest) = jl.fit(jl.families.weibull, FANS).__reduce_ex__(4)
    found["params"]["shape"] = 3.0
    with pytest.warns(jl.InferenceWarning, match="could not be confirmed"):
        restore(version, name, (*given, found), *rest)


def test_a_newer_format_and_another_python_are_named():
    with pytest.raises(ValueError, match="Upgrade jaxlife"):
        pickles.restored(pickles.VERSION + 1, "families.weibull", None, {}, {})
    with pytest.raises(ValueError, match=r"for Python 3\.2,"):
        pickles.function_from((3, 2), b"")


if __name__ == "__main__":
    with open(sys.argv[1], "rb") as stored:
        print(json.dumps({name: figures(value) for name, value in pickle.load(stored).items()}))
