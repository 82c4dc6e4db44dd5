"""Run jobs in interpreters of their own, which never import the caller's script."""

import json
import math
import os
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import IO, Any

from reachavoid.batch import guard
from reachavoid.batch.job import Job, Row
from reachavoid.methods.options import ENGINE_VARIABLE
from reachavoid.support.limits import memory_budget

DEFAULT_SECONDS = 3600
_COMMAND = [sys.executable, "-P", "-m", "reachavoid.batch.worker"]

# One thread a run: cores are not oversubscribed, and sums come out in the same order everywhere.
_ONE_THREAD = dict.fromkeys(
    (
        *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"),
        *("VECLIB_MAXIMUM_THREADS", "RAYON_NUM_THREADS", "JULIA_NUM_THREADS"),
    ),
    "1",
)


def memory_share(workers: int) -> int:
    """The bytes for a run that has no limit of its own."""
    return memory_budget() // workers


class Guarded:
    """A command under its guard, which serves one order after another."""

    def __init__(self, variables: Mapping[str, str]) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", guard.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, **variables},
            # Ctrl-C is for the batch alone: a run that it cut short must not pass for finished.
            process_group=0 if os.name == "posix" else None,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._reports = guard.lines_of(_closed_at_end(self._process.stdout))
        self._ready_until = math.inf

    @property
    def ready(self) -> bool:
        """Whether it will take another order."""
        return time.monotonic() < self._ready_until and self._process.poll() is None

    def ask(self, order: Mapping[str, Any], cancelled: Callable[[], bool]) -> dict[str, Any] | None:
        """The guard's report, or None if the guard itself was ended."""
        lifeline, line = self._process.stdin, None
        assert lifeline is not None
        self._ready_until = 0
        with suppress(BrokenPipeError):
            lifeline.write(json.dumps(order).encode() + b"\n")
            lifeline.flush()
        while line is None:
            if cancelled():
                self.close()
            with suppress(queue.Empty):
                line = self._reports.get(timeout=0.1)
        report = json.loads(line) if line.endswith(b"\n") else None
        if report and report["output"] and not lifeline.closed:
            self._ready_until = time.monotonic() + guard.IDLE_SECONDS / 2
        return report

    def close(self) -> None:
        assert self._process.stdin is not None
        if self._process.stdin.closed:
            return
        with suppress(BrokenPipeError):
            self._process.stdin.close()
        if self._process.wait() and os.name == "posix":
            with suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)


class Workers:
    """Runs jobs, from any thread. One that has run Julia is kept for the next such job."""

    def __init__(self) -> None:
        self._idle: list[tuple[object, Guarded]] = []
        self._lock = threading.Lock()

    def run(self, job: Job, share: int, cancelled: Callable[[], bool]) -> Row:
        """The job's row, whatever becomes of its process."""
        memory = int(1e9 * job.options.get("memory_limit", share / 1e9))
        kind = (job.default_engine, job.options.get("memory_limit"))
        worker = (self._warm(kind) if job.may_use_julia else None) or _fresh(job, memory)
        try:
            return _row(worker, job, memory, cancelled)
        finally:
            if job.may_use_julia and worker.ready:
                with self._lock:
                    self._idle.append((kind, worker))
            else:
                worker.close()

    def close(self) -> None:
        while self._idle:
            self._idle.pop()[1].close()

    def _warm(self, kind: object) -> Guarded | None:
        """Workers of another kind are closed on the way, so that idle ones do not pile up."""
        with self._lock:
            while self._idle:
                own, worker = self._idle.pop()
                if own == kind and worker.ready:
                    return worker
                worker.close()
        return None


def _fresh(job: Job, memory: int) -> Guarded:
    variables = {
        ENGINE_VARIABLE: job.default_engine,
        "REACHAVOID_MEMORY_BYTES": str(memory),
        "PYTHONPATH": os.pathsep.join(os.path.abspath(path) for path in sys.path if path),
    }
    return Guarded(_ONE_THREAD | variables)


def _row(worker: Guarded, job: Job, memory: int, cancelled: Callable[[], bool]) -> Row:
    def ask(action: str, seconds: float) -> Row:
        order = {"command": _COMMAND, "input": f"{action} {job.to_json()}", "seconds": seconds}
        return _reported(job, worker.ask(order | {"bytes": memory}, cancelled), seconds, memory)

    start = {}
    if job.uses_julia:
        started = ask("start", DEFAULT_SECONDS)
        if "status" in started:
            return started
        start = {"start_seconds": started["start_seconds"]}
    limit = job.options.get("time_limit")
    # At its limit a run stops solving, and still has to check the best that it has.
    return ask("run", DEFAULT_SECONDS if limit is None else 1.25 * limit + 5) | start


def _reported(job: Job, report: dict[str, Any] | None, seconds: float, memory: int) -> Row:
    if report is None:
        return job.row(status="failed", notes="its process was ended from outside")
    cost = {"cpu_seconds": report["cpu_seconds"], "peak_gb": report["peak_bytes"] / 1e9}
    with suppress(ValueError):
        return json.loads(report["output"]) | cost
    notes = {
        "time-limit": f"too costly: stopped after {seconds:g} s",
        "memory-limit": f"too costly: stopped at the memory limit of {memory / 1e9:.3g} GB",
        None: f"its process ended with status {report['exit_status']}. {report['last_words']}",
    }
    stopped = report["stopped"]
    return job.row(
        status=stopped or "failed", notes=notes.get(stopped), seconds=report["seconds"], **cost
    )


def _closed_at_end(stream: IO[bytes] | None) -> Iterator[bytes]:
    assert stream is not None
    with stream:
        yield from stream
