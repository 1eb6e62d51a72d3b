"""The plan for an accelerator, run on the CPU; and what the user is told while kernels compile."""

import time
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.distributions import Gamma
from support import quietly
from typed import LINDLEY_DENSITY, LINDLEY_TRUTH, POWER_LINDLEY, PROGRESSIVE

import jaxlife as jl
from jaxlife.numerics.runtime import batching as compiling
from jaxlife.numerics.runtime import compile_notice, devices

SMALL_ACCELERATOR = devices.Device(True, 128 << 20)


def test_the_width_follows_the_kind_and_memory_of_the_device():
    def gpu(gigabytes):
        return devices.device_of(
            SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": gigabytes << 30})
        )

    assert devices.current() == devices.CPU and [devices.CPU.width(n) for n in (50, 500, 5000)] == [64, 8, 1]
    assert gpu(16).width(5000) == 128 and gpu(64).width(5000) == 512 and gpu(16).width(50) == 16_384
    assert devices.device_of(SimpleNamespace(platform="tpu", memory_stats=lambda: None)).width(50) > 64


def on_an_accelerator(monkeypatch, work):
    """What `work` gives, the last call of each kernel, and the longest row that any copied to the host."""
    calls, copied, call, to_host = {}, [], compiling._call, compiling.to_host

    def recorded(compiled, *args):
        calls[compiled] = args
        return call(compiled, *args)

    def measured(tree):
        copied.append(max(leaf.shape[1:2] for leaf in jax.tree.leaves(tree)))
        return to_host(tree)

    with monkeypatch.context() as patch:
        patch.setattr(devices, "current", lambda: SMALL_ACCELERATOR)
        patch.setattr(compiling, "_call", recorded)
        patch.setattr(compiling, "to_host", measured)
        return work(), calls, max(copied)


def lowered_for_cuda(calls):
    with jax.enable_x64(True):
        for compiled, args in calls.items():
            text = compiled.trace(*args).lower(lowering_platforms=("cuda",)).as_text()
            assert "callback" not in text and "lapack" not in text
    return {compiled.__name__ for compiled in calls}


@pytest.mark.slow
def test_an_accelerator_summarises_its_own_draws(monkeypatch):
    losses = [jl.SquaredError(), jl.Linex(0.5), jl.Entropy(1)]
    estimators = {"MH": jl.Bayes({"rate": Gamma(2, 1)}, "mh", losses, draws=500, chains=2, thin=2)}

    def table():
        settings = {"truth": {"rate": 2}, "n": 25, "targets": ["rate", jl.Survival(1)], "replicates": 20}
        with quietly():
            return jl.simulate(jl.families.exponential, estimators=estimators, **settings).table()

    found, calls, (longest_row,) = on_an_accelerator(monkeypatch, table)
    pd.testing.assert_frame_equal(found, table(), rtol=1e-9)
    assert 0 < found["flagged"][0] < 20  # the diagnostics agree on both sides of their limit
    assert longest_row < 100 and {"_metropolis", "_summary_kernel"} <= lowered_for_cuda(calls)


PRIORS = {"alpha": Gamma(2, 1), "beta": Gamma(2, 1)}
EVERY_METHOD = {
    "MLE": jl.Classical(interval="profile"),
    **{method: jl.Bayes(PRIORS, method) for method in ("lindley", "tierney_kadane", "quadrature")},
    "mh": jl.Bayes(PRIORS, "mh", interval="equal_tailed", draws=1000),
    "nuts": jl.Bayes(PRIORS, "nuts", warmup=20, draws=30),  # short, since NUTS magnifies rounding
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "methods"), [(POWER_LINDLEY, EVERY_METHOD), (LINDLEY_DENSITY, ["lindley"])]
)
def test_the_accelerators_plan_gives_the_same_table_and_lowers_for_cuda(monkeypatch, family, methods):
    def table():
        settings = {
            "truth": LINDLEY_TRUTH,
            "n": 50,
            "scheme": PROGRESSIVE,
            "targets": [jl.Survival(1)],
            "replicates": 12,
        }
        with quietly():
            return jl.simulate(
                family, estimators={name: EVERY_METHOD[name] for name in methods}, **settings
            ).table()

    found, calls, _ = on_an_accelerator(monkeypatch, table)
    pd.testing.assert_frame_equal(found, table(), rtol=1e-5)
    kernels = {"_draw", "finite_values", "_climb", "_error", "_derivatives"}
    kernels |= {"_log_density", "_metropolis", "advance", "_summary_kernel"} if "nuts" in methods else set()
    assert kernels <= lowered_for_cuda(calls)


@pytest.mark.parametrize(
    ("progress", "is_watched", "is_told"),
    [(True, False, True), (None, True, True), (None, False, False), (False, True, False)],
)
def test_a_long_compilation_is_announced_once_while_it_runs(
    monkeypatch, capsys, progress, is_watched, is_told
):
    monkeypatch.setattr(compile_notice, "PATIENCE", 0.0)
    monkeypatch.setattr(compile_notice, "wait", compile_notice.Wait())
    monkeypatch.setattr(compile_notice, "is_watched", lambda: is_watched)
    monkeypatch.setattr(devices, "current", lambda: SMALL_ACCELERATOR)
    seen = []

    def slow_to_trace(x):
        deadline = time.monotonic() + (10 if is_told and not any(seen) else 0.05)
        while not (text := capsys.readouterr().err) and time.monotonic() < deadline:
            time.sleep(0.005)
        seen.append(text)
        return x

    with compile_notice.shown(progress):
        for size in (1, 2, 1):
            compiling.run(slow_to_trace, np.zeros(size))
    assert seen == [f"{compile_notice.MESSAGE}\n" * is_told, ""]


def test_a_study_passes_its_progress_argument_to_its_threads(monkeypatch, capsys):
    monkeypatch.setattr(compile_notice, "PATIENCE", 0.0)
    monkeypatch.setattr(compile_notice, "wait", compile_notice.Wait())
    monkeypatch.setattr(devices, "current", lambda: SMALL_ACCELERATOR)
    settings = {"truth": {"rate": 1}, "n": 7, "estimators": {"MLE": jl.Classical()}, "replicates": 20}
    jl.simulate(jl.families.exponential, progress=True, **settings)
    assert "compiling" in capsys.readouterr().err
