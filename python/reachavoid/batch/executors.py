"""Where jobs run: on this machine, or on a Dask cluster. Both give rows as they finish."""

import os
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from typing import Any, TypeAlias

from reachavoid.batch.isolation import Workers, memory_share
from reachavoid.batch.job import Job, Row
from reachavoid.problems.text.spelling import shown
from reachavoid.support.errors import EngineError, InputError

Finished: TypeAlias = Generator[tuple[Job, Row], None, None]

_CONNECT_SECONDS = 10
_DASK_WORKERS = Workers()  # a warm one ends by itself when no job follows


def on_this_machine(jobs: Sequence[Job], workers: int | None) -> Finished:
    workers = min(workers or _cores(), len(jobs))
    share, stop = memory_share(workers), threading.Event()
    pool, processes = ThreadPoolExecutor(workers), Workers()
    try:
        futures = {pool.submit(processes.run, job, share, stop.is_set): job for job in jobs}
        for future in as_completed(futures):
            yield futures[future], future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        stop.set()
        pool.shutdown()
        processes.close()


def on_cluster(jobs: Sequence[Job], scheduler: Any) -> Finished:
    """`scheduler` is an address, or a `distributed.Client` that stays open."""
    try:
        import distributed
    except ImportError:
        raise EngineError('a cluster needs Dask: pip install "reachavoid[dask]"') from None
    with ExitStack() as stack:
        client = scheduler
        if not isinstance(scheduler, distributed.Client):
            client = stack.enter_context(_connect(distributed, scheduler))
        futures = {client.submit(_on_worker, job, pure=False): job for job in jobs}
        stack.callback(lambda: client.status == "running" and client.cancel(list(futures)))
        for future in distributed.as_completed(futures, loop=client.loop):
            job = futures[future]
            try:
                row = future.result()
            except distributed.KilledWorker:
                row = job.row(status="failed", notes="the Dask workers that ran it died")
            except (CancelledError, OSError, ImportError):
                raise EngineError(
                    "the Dask cluster dropped a run; "
                    "check that it is up, with reachavoid installed on every worker"
                ) from None
            yield job, row


def _connect(distributed: Any, address: object) -> Any:
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"scheduler: expected an address or a Dask client, not {shown(address)}")
    try:
        # A client that is given a malformed address hangs when it is collected.
        distributed.comm.get_address_host_port(address)
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError):
        raise InputError(f"{shown(address)} is not an address such as tcp://HOST:8786") from None
    except OSError:
        raise EngineError(f"no Dask scheduler answers at {shown(address)}") from None


def _on_worker(job: Job) -> Row:
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    # Dask cannot stop a running task. It marks it when the client has left or was killed.
    share = memory_share(worker.state.nthreads)
    return _DASK_WORKERS.run(job, share, lambda: task.state == "cancelled")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
