"""A user's script with its own family, run on several devices, in a process pool and on Dask.

It prints what `test_executors.py` checks, as JSON.
"""

import json
import multiprocessing
import os
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jax

import jaxlife as jl

family = jl.Family("scripted", cumhazard=lambda t, rate: (rate * t) ** 2)


def errors(**options):
    study = jl.simulate(
        family,
        truth={"rate": 2},
        n=25,
        estimators={"MLE": jl.Classical()},
        targets=[lambda p: 1 / p["rate"]],
        replicates=6000,
        **options,
    )
    return study.table()[["bias", "mse", "coverage", "length", "used"]].values.tolist()


def on_devices():
    from jaxlife.simulation.job import Job

    seen, compute = set(), Job.compute

    def watched(job, chunk):
        seen.update(device.id for device in jax.numpy.zeros(1).devices())
        return compute(job, chunk)

    Job.compute = watched
    return {"table": errors(chunk_size=500), "devices": sorted(seen)}


def on_processes():
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        return {"table": errors(executor=pool)}


def on_dask(folder):
    from dask.distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, local_directory=folder, **loopback) as cluster,
        Client(cluster) as client,
    ):
        victim, finished_at_kill = next(iter(client.run(os.getpid).values())), []

        def kill_half_way():
            deadline = time.monotonic() + 120
            while (done := len(list(folder.glob("kept/chunk-*")))) < 100 and time.monotonic() < deadline:
                time.sleep(0.002)
            os.kill(victim, 9)
            finished_at_kill.append(done)

        threading.Thread(target=kill_half_way, daemon=True).start()
        table = errors(executor=client, chunk_size=20, checkpoint=folder / "kept")
        return {"table": table, "finished_at_kill": finished_at_kill}


if __name__ == "__main__":
    where = {"devices": on_devices, "processes": on_processes, "dask": lambda: on_dask(Path(sys.argv[2]))}
    print(json.dumps(where[sys.argv[1]]()))
