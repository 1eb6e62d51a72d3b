import json
import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import cluster_script
import pytest
from numpy.testing import assert_allclose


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
