"""Where jobs run: on this machine, or on a Dask cluster. Both give rows as they finish."""

import os
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from typing import Any, TypeAlias

from reachavoid.batch.isolation import Workers, memory_share
from reachavoid.batch.job import Job, Row
from reachavoid.support.cluster import DROPPED, connected
from reachavoid.support.errors import EngineError

Finished: TypeAlias = Generator[tuple[Job, Row], None, None]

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
    with connected(scheduler) as cluster, ExitStack() as stack:
        import distributed

        client = cluster.client
        futures = {client.submit(_on_worker, job, pure=False): job for job in jobs}
        stack.callback(lambda: client.status == "running" and client.cancel(list(futures)))
        for future in distributed.as_completed(futures, loop=client.loop):
            job = futures[future]
            try:
                row = future.result()
            except distributed.KilledWorker:
                row = job.row(status="failed", notes="the Dask workers that ran it died")
            except (CancelledError, OSError, ImportError):
                raise EngineError(DROPPED) from None
            yield job, row


def _on_worker(job: Job) -> Row:
    from distributed import get_worker

    worker = get_worker()
    task = worker.state.tasks[worker.get_current_task()]
    # Dask cannot stop a running task. It marks it when the client has left or was killed.
    share = memory_share(worker.state.nthreads)
    return _DASK_WORKERS.run(job, share, lambda: task.state == "cancelled")


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
