"""A long process, in which families are typed again and again and variables change."""

import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions import Gamma
from support import new_programs, quietly
from typed import ALPHA_POWER

import jaxlife as jl

TIMES = np.array([0.4, 0.9, 1.3, 2.2, 3.1])


def exponential_of_power(power):
    """The rate's estimate is 1 / mean(t^power)."""
    return jl.Family("power", sf=lambda t, rate: jnp.exp(-rate * t ** power[0]))


def rate_for(power):
    return pytest.approx(1 / np.mean(TIMES**power), rel=1e-9)


@pytest.mark.quick
def test_a_formula_that_is_typed_again_needs_no_new_program():
    jl.fit(exponential_of_power([1.75]), TIMES).summary()
    with new_programs() as programs:
        fit = jl.fit(exponential_of_power([1.75]), TIMES)
        fit.summary()
    assert programs == [] and fit.params["rate"] == rate_for(1.75)
    assert jl.fit(exponential_of_power([1.5]), TIMES).params["rate"] == rate_for(1.5)


@pytest.mark.quick
@pytest.mark.parametrize("holder", [list, np.array])
def test_a_family_follows_a_variable_that_has_changed(holder):
    power = holder([1.0])
    family = exponential_of_power(power)
    before = jl.fit(family, TIMES)
    power[0] = 2.0
    assert jl.fit(family, TIMES).params["rate"] == rate_for(2)
    assert family(rate=0.5).sf(3.0) == pytest.approx(np.exp(-4.5))
    pair = jl.Samples({"a": family, "b": family}, shared=["rate"])
    assert jl.fit(pair, {"a": TIMES[:2], "b": TIMES[2:]}).params["rate"] == rate_for(2)
    # A fit is a result, and stays what it was.
    assert before.estimate(jl.Survival(3.0)) == pytest.approx(np.exp(-3 / TIMES.mean()))


def test_a_family_made_from_another_says_that_it_keeps_the_earlier_value():
    power = [1.0]
    family = jl.generators.exponentiated(exponential_of_power(power))
    before = jl.fit(family, TIMES)
    power[0] = 2.0
    with pytest.warns(jl.InferenceWarning, match="reads a variable that has changed"):
        assert jl.fit(family, TIMES).params == before.params


def test_a_model_follows_a_variable_that_has_changed():
    power = [1.0]
    model = jl.Model("power", loglik=lambda times, rate: jnp.log(rate) - rate * times ** power[0])
    assert jl.fit(model, TIMES).params["rate"] == rate_for(1)
    power[0] = 2.0
    assert jl.fit(model, TIMES).params["rate"] == rate_for(2)


def test_a_target_follows_a_variable_that_has_changed():
    factor, fit = [2.0], jl.fit(jl.families.exponential, TIMES)

    def scaled(params):
        return factor[0] * params["rate"]

    assert fit.estimate(scaled) == pytest.approx(2 / TIMES.mean())
    factor[0] = 3.0
    assert fit.estimate(scaled) == pytest.approx(3 / TIMES.mean())


@pytest.mark.quick
def test_the_usual_questions_about_a_typed_family_wait_for_no_compiler():
    data = jl.schemes.TypeII(80).apply(jl.datasets.carbon_fibres())
    priors = dict.fromkeys(ALPHA_POWER.parameters, Gamma(2.0, 1.0))
    with new_programs() as programs, quietly():
        fit = jl.fit(ALPHA_POWER, data)
        fit.summary([jl.Survival(2), jl.Quantile(0.1), jl.Mean()], method="profile")
        fit.gof(replicates=20)
        jl.fit(ALPHA_POWER, data, method="mps")
        jl.properties(ALPHA_POWER, fit.params)
        for method in ("lindley", "tierney_kadane", "mh", "nuts"):
            jl.posterior(ALPHA_POWER, data, priors, method=method).summary()
    # The proposals of a chain are made by XLA, in a small program that does not depend on the family.
    assert programs and {name for name in programs if name.startswith("XLA")} <= {"XLA noise_from"}


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="It reads Linux's account of the memory.")
def test_500_families_run_in_level_memory():
    script = """
import jax.numpy as jnp, jaxlife as jl
for i in range(1, 501):
    family = jl.Family("new", cdf=lambda t, a, b: (1 - jnp.exp(-b * t ** (1 + i / 1000))) ** a)
    jl.fit(family, jl.datasets.carbon_fibres()).summary([jl.Quantile(0.1)])
    if i % 100 == 0:
        print(int(open("/proc/self/statm").read().split()[1]) / 256, len(open("/proc/self/maps").readlines()))
"""
    printed = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    megabytes, mappings = np.array(printed.split(), float).reshape(5, 2).T
    assert megabytes[-1] - megabytes[-3] < 20 and mappings[-1] - mappings[-3] < 100
