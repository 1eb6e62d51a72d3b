import itertools
import json
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import cluster_script
import jax
import jax.numpy as jnp
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl
from jaxlife.simulation import executors


@pytest.fixture(scope="module")
def local_table():
    return cluster_script.errors()


def run_script(*arguments, **environment):
    done = subprocess.run(
        [sys.executable, cluster_script.__file__, *arguments],
        capture_output=True,
        text=True,
        timeout=300,
        env=os.environ | environment,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_one_thread(local_table):
    with ThreadPoolExecutor(1) as pool:
        assert cluster_script.errors(executor=pool) == local_table


@pytest.mark.slow
def test_three_devices(local_table):
    result = run_script("devices", JAX_NUM_CPU_DEVICES="3")
    assert result["devices"] == [0, 1, 2]
    assert_allclose(result["table"], local_table, rtol=1e-12)


@pytest.mark.slow
def test_a_process_pool(local_table):
    assert_allclose(run_script("processes")["table"], local_table, rtol=1e-12)


def test_a_forking_pool_is_refused_before_it_can_hang():
    with (
        ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("fork")) as pool,
        pytest.raises(ValueError, match="spawn"),
    ):
        cluster_script.errors(executor=pool)


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(local_table, tmp_path):
    result = run_script("dask", str(tmp_path))
    assert 100 <= result["finished_at_kill"][0] < 300
    assert_allclose(result["table"], local_table, rtol=1e-12)


def _with_rival(function, **options):
    estimators = {"rival": jl.Estimator(function)}
    return jl.simulate(jl.families.exponential, truth={"rate": 1}, n=5, estimators=estimators, **options)


def test_the_error_of_a_rival_reaches_the_user():
    def rival(data):
        if data.lower.mean() > 1.5:
            raise ValueError("no root in the bracket")
        return {"rate": 1 / data.lower.mean()}

    with pytest.warns(
        jl.InferenceWarning, match="first error of rival was 'ValueError: no root in the bracket'"
    ):
        _with_rival(rival, replicates=100)


def test_an_interrupt_does_not_wait_for_the_chunks_of_a_rival(request):
    # A process that a shell starts in the background ignores interrupts.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    calls = itertools.count()

    def rival(data):
        if next(calls) == 20:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.02)
        return {"rate": 1.0}

    with pytest.raises(KeyboardInterrupt):
        _with_rival(rival, replicates=1000)
    assert next(calls) < 200  # a chunk has 256 replicates


def test_a_worker_restores_a_job_in_double_precision():
    with jax.enable_x64():
        parcel = pickle.dumps(jnp.array(0.1))
    assert float(executors._unpacked(parcel)) == 0.1


@pytest.mark.slow
def test_dask_gets_the_job_once(monkeypatch, local_table):
    from distributed import Client

    sizes = []
    on_loopback = {"protocol": "tcp", "host": "127.0.0.1", "worker_dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, dashboard_address=None, **on_loopback) as client:
        submit = client.submit

        def counted(function, *arguments, **options):
            sizes.extend(len(each) for each in arguments if isinstance(each, bytes))
            return submit(function, *arguments, **options)

        monkeypatch.setattr(client, "submit", counted)
        assert_allclose(cluster_script.errors(executor=client), local_table, rtol=1e-12)
    assert len(sizes) == 1
