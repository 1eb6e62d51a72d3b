"""Spread a study's chunks over the local cores and accelerators, or over a user's executor.

Locally the chunks run in threads, which share their compiled programs. For Dask or a `concurrent.futures` executor, the
job is pickled once. Dask gets it as one task on which all the chunks depend, and any other executor with each chunk.
Outcomes are yielded as they finish, so that a checkpoint can save each at once.
"""

import contextvars
import functools
import itertools
import queue
import threading
from collections.abc import Callable, Generator
from concurrent.futures import (
    FIRST_COMPLETED,
    CancelledError,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from typing import Any

import cloudpickle
import jax

from jaxlife.core.pickles import stored_whole
from jaxlife.numerics.arrays import in_float64
from jaxlife.numerics.runtime.devices import core_count
from jaxlife.simulation.batched.user_estimator import STOPPED
from jaxlife.simulation.job import Chunk, Job
from jaxlife.simulation.outcomes import Outcomes

Results = Generator[tuple[Chunk, Outcomes], None, None]
# Chunks submitted ahead: enough that no worker waits, without a future for every chunk of a large study.
_REMOTE_BACKLOG, _BACKLOG_PER_THREAD = 4096, 4
_TRIES = 4  # the most submissions of a chunk that Dask cancels; more cancellations are unlikely to be chance
_WAKE_UP = 0.2  # seconds; on Windows, or once polars is imported, Ctrl-C does not interrupt a wait
_FEW_CORES = 4  # on a machine with at most this many cores, each gets a second thread
_KEPT_JOBS = 4  # the unpickled jobs that a worker keeps, since it may serve several studies in turn


def _drain(submit: Callable[[Chunk], Future[Outcomes]], chunks: list[Chunk], backlog: int) -> Results:
    """Submit the chunks, with at most `backlog` pending at a time, and yield each with its outcomes as it finishes."""
    waiting = iter(chunks)
    pending: dict[Future[Outcomes], Chunk] = {}
    try:
        while True:
            pending |= {submit(chunk): chunk for chunk in itertools.islice(waiting, backlog - len(pending))}
            if not pending:
                return
            done, _ = wait(pending, _WAKE_UP, FIRST_COMPLETED)
            # Failures come last, so that a checkpoint keeps all that was finished.
            for future in sorted(done, key=lambda future: future.exception() is not None):
                yield pending.pop(future), future.result()
    finally:
        for future in pending:
            future.cancel()


def _thread_count(devices: list[Any]) -> int:
    """Return the number of threads that compute chunks on these devices.

    A thread often waits for Python's lock between its kernels, and a second one on each core fills those gaps. With
    many cores, more threads would only queue for that lock.
    """
    if devices[0].platform != "cpu":
        return 2 * len(devices)
    cores = core_count()
    return max(2 * cores if cores <= _FEW_CORES else cores, len(devices))


def _locally(job: Job, chunks: list[Chunk]) -> Results:
    """Compute the chunks in a pool of threads, among which the local devices are shared out."""
    devices = jax.local_devices()
    threads, stopped = _thread_count(devices), threading.Event()
    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
    # A lone device is left unnamed. Naming it would keep the calling thread from sharing the workers' programs.
    for device in itertools.islice(itertools.cycle(devices if len(devices) > 1 else [None]), threads):
        idle.put(device)

    def compute(chunk: Chunk) -> Outcomes:
        device = idle.get()
        try:
            STOPPED.set(stopped)
            with jax.default_device(device):
                return job.compute(chunk)
        finally:
            idle.put(device)

    with ThreadPoolExecutor(threads) as pool:

        def submit(chunk: Chunk) -> Future[Outcomes]:
            return pool.submit(contextvars.copy_context().run, compute, chunk)

        try:
            yield from _drain(submit, chunks, _BACKLOG_PER_THREAD * threads)
        finally:
            stopped.set()  # the pool now waits for the chunks that have begun


@functools.lru_cache(maxsize=_KEPT_JOBS)
@in_float64  # or JAX would restore its arrays in single precision
def _unpacked(parcel: bytes) -> Job:
    return cloudpickle.loads(parcel)


def _compute_remotely(parcel: bytes, *chunk: int) -> Outcomes:
    return _unpacked(parcel).compute(Chunk(*chunk))


def _on_dask(client: Any, parcel: bytes, chunks: list[Chunk]) -> Results:
    """Compute the chunks on a Dask cluster, and submit again any that is cancelled.

    Dask reruns a lost worker's tasks by itself, but cancels one whose result was just being fetched from that worker.
    """
    from distributed import as_completed

    waiting, pending, finished = iter(chunks), {}, as_completed(loop=client.loop)

    # Unlike scattered data, the result of a task can be made again if the workers that hold it are lost.
    sent = client.submit(bytes, parcel, pure=False)

    def submit(chunk: Chunk, tries: int) -> None:
        future = client.submit(_compute_remotely, sent, *chunk, pure=False)
        pending[future] = chunk, tries
        finished.add(future)

    try:
        for chunk in itertools.islice(waiting, _REMOTE_BACKLOG):
            submit(chunk, _TRIES)
        for future in finished:
            chunk, tries = pending.pop(future)
            try:
                outcomes = future.result()
            except CancelledError:
                if tries == 1:
                    raise
                submit(chunk, tries - 1)
                continue
            yield chunk, outcomes
            for following in itertools.islice(waiting, 1):
                submit(following, _TRIES)
    finally:
        if pending:
            client.cancel(list(pending))


def check_executor(executor: Any) -> None:
    """Raise an error if this is neither None nor an executor, or if it forks its processes, which deadlocks JAX."""
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a Dask Client or a concurrent.futures executor, not {executor!r}.")
    if (
        isinstance(executor, ProcessPoolExecutor)
        and vars(executor)["_mp_context"].get_start_method() == "fork"
    ):
        raise ValueError(
            "JAX deadlocks in a forked process. Make the pool with "
            'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")).'
        )


def compute_chunks(job: Job, chunks: list[Chunk], executor: Any) -> Results:
    """Return a generator of each chunk with its outcomes, in the order in which they finish.

    Without an executor they are computed locally. Closing the generator cancels those that have not begun.
    """
    if executor is None:
        return _locally(job, chunks)
    with stored_whole():
        parcel = cloudpickle.dumps(job)  # plain pickle cannot send a family defined in a script
    if hasattr(executor, "scheduler_info"):
        return _on_dask(executor, parcel, chunks)
    return _drain(lambda chunk: executor.submit(_compute_remotely, parcel, *chunk), chunks, _REMOTE_BACKLOG)
