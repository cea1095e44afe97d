"""Where jobs run: in this process, in local worker processes, or on a Dask cluster.

Each function yields a job's name and its outcome as soon as there is one, or None if every process
that tried the job died. Workers import this module before any numerical library.
"""

import gc
import multiprocessing
import os
import signal
from collections import Counter, deque
from collections.abc import Callable, Generator, Mapping
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from nwbfi.core.errors import InputError, require, warn

Jobs = Mapping[str, Callable[[], Any]]
Outcomes = Generator[tuple[str, Any], None, None]

_ATTEMPTS = 2
_CONNECT = 10.0  # seconds
_FAREWELL = 10.0  # seconds that an idle worker has to leave
_THREADS = ("OMP", "OPENBLAS", "MKL", "NUMBA")


def n_cores() -> int:
    """Return how many cores this process may use, which under SLURM is not all of the node's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_this_process(jobs: Jobs) -> Outcomes:
    """Run the jobs one after another."""
    for name, job in jobs.items():
        yield name, job()


def _serve(pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops its workers
    os.environ.update({f"{library}_NUM_THREADS": "1" for library in _THREADS})
    os.environ["VECLIB_MAXIMUM_THREADS"] = "1"
    with suppress(EOFError, ConnectionError):  # the parent has gone
        pipe.send(pipe.recv()())
        gc.freeze()  # the libraries are loaded by now, and each job's collection can pass them by
        while True:
            pipe.send(pipe.recv()())


def in_processes(jobs: Jobs, n_workers: int) -> Outcomes:
    """Run the jobs in worker processes.

    A pool of the standard library fails every job when one worker dies, and its workers outlive a
    killed parent. With a pipe to each, a crash costs one attempt at one job.
    """
    context = multiprocessing.get_context("spawn")  # HDF5 and BLAS do not survive a fork
    waiting, attempts = deque(jobs), Counter[str]()
    processes: dict[Any, Any] = {}
    busy: dict[Any, str] = {}

    def hand_out() -> None:
        while waiting and len(busy) < n_workers:
            pipe = next((pipe for pipe in processes if pipe not in busy), None)
            if pipe is None:
                pipe, theirs = context.Pipe()
                process = context.Process(target=_serve, args=(theirs,))
                process.start()
                processes[pipe] = process
                theirs.close()
            busy[pipe] = name = waiting.popleft()
            attempts[name] += 1
            with suppress(ConnectionError):  # a dead worker is noticed when it does not answer
                pipe.send(jobs[name])

    def stop(pipe: Any) -> None:
        process = processes.pop(pipe)
        pipe.close()
        process.join(0 if pipe in busy else _FAREWELL)
        process.kill()
        process.join()

    try:
        hand_out()
        while busy:
            pipe: Any = wait(list(busy))[0]
            name = busy.pop(pipe)
            try:
                outcome = pipe.recv()
            except (EOFError, OSError):
                outcome = None
                stop(pipe)
            if again := outcome is None and attempts[name] < _ATTEMPTS:
                waiting.append(name)
            hand_out()
            if not again:
                yield name, outcome
    finally:
        for pipe in processes:  # so that idle workers all leave at once
            pipe.close()
        for pipe in list(processes):
            stop(pipe)


def _call(job: Callable[[], Any]) -> Any:
    return job()


def on_dask(jobs: Jobs, address: str) -> Outcomes:
    """Run the jobs on a Dask cluster, which repeats those of a worker that dies."""
    distributed = require("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=_CONNECT, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one with 'dask scheduler', and give "
            "the address that it prints, such as tcp://10.0.0.5:8786."
        ) from None
    with client:
        if not client.nthreads():
            warn(f"The scheduler at {address} has no workers yet. Waiting for one.")
        names, running = {}, distributed.as_completed(loop=client.loop)
        for name, job in jobs.items():
            future = client.submit(_call, job, pure=False)
            names[future.key] = name
            running.add(future)
        for future in running:
            try:
                outcome = future.result()
            except distributed.KilledWorker:
                outcome = None
            except Exception as error:
                raise InputError(
                    f"The Dask cluster failed ({type(error).__name__}: {error}). Check that it is "
                    "up and that its workers have nwbfi, then run the same command to go on."
                ) from None
            future.release()
            yield names[future.key], outcome
