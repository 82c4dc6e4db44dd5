"""Run one job in a fresh interpreter, which never imports the caller's script."""

import json
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from tempfile import TemporaryFile
from typing import Any

from reachavoid.batch import guard
from reachavoid.batch.job import Job, Row
from reachavoid.methods.options import ENGINE_VARIABLE
from reachavoid.support.limits import memory_budget

DEFAULT_SECONDS = 3600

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


def run_isolated(job: Job, share: int, cancelled: Callable[[], bool]) -> Row:
    """The job's row, whatever becomes of its process."""
    limit = job.options.get("time_limit")
    # At its limit a run stops solving, and still has to check the best that it has.
    seconds = DEFAULT_SECONDS if limit is None else 1.25 * limit + 5
    memory = int(1e9 * job.options.get("memory_limit", share / 1e9))
    variables = {
        ENGINE_VARIABLE: job.default_engine,
        "REACHAVOID_MEMORY_BYTES": str(memory),
        "PYTHONPATH": os.pathsep.join(os.path.abspath(path) for path in sys.path if path),
    }
    command = [sys.executable, "-P", "-m", "reachavoid.batch.worker"]
    order = {"command": command, "input": job.to_json(), "seconds": seconds, "bytes": memory}
    report = guarded(order, _ONE_THREAD | variables, cancelled)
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


def guarded(
    order: Mapping[str, Any], variables: Mapping[str, str], cancelled: Callable[[], bool]
) -> dict[str, Any] | None:
    """The guard's report on a command, or None if the guard itself was ended."""
    with TemporaryFile() as report:
        process = subprocess.Popen(
            [sys.executable, "-P", guard.__file__],
            stdin=subprocess.PIPE,
            stdout=report,
            stderr=subprocess.DEVNULL,
            env={**os.environ, **variables},
            # Ctrl-C is for the batch alone: a run that it cut short must not pass for finished.
            process_group=0 if os.name == "posix" else None,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        assert process.stdin is not None
        with suppress(BrokenPipeError), process.stdin as lifeline:
            lifeline.write(json.dumps(order).encode() + b"\n")
            lifeline.flush()
            while process.poll() is None and not cancelled():
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.1)
        if process.wait() == 0:
            report.seek(0)
            return json.load(report)
    if os.name == "posix":
        with suppress(OSError):
            os.killpg(process.pid, signal.SIGKILL)
    return None
