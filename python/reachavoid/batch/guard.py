"""A small process that runs one command, and ends it at a limit or when the caller is gone.

It is a process and not a thread of the worker, because a solver can hold the interpreter's lock
for minutes. It reads one JSON line, and writes one JSON object. The caller keeps its standard
input open: the system closes that pipe however the caller ends, SIGKILL included.
"""

import json
import os
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress
from tempfile import TemporaryFile
from typing import Any

import psutil

_POLL_SECONDS = 0.02
_POLLS_PER_SEARCH = 25  # finding descendants reads the whole process table


class _Family:
    """A process and every descendant that it was seen to have."""

    def __init__(self, pid: int) -> None:
        self._root = psutil.Process(pid)
        self._cpu = {self._root: 0.0}
        self.peak = 0

    @property
    def cpu_seconds(self) -> float:
        return sum(self._cpu.values())

    def search(self) -> None:
        with suppress(psutil.Error):
            self._cpu = dict.fromkeys(self._root.children(recursive=True), 0.0) | self._cpu

    def measure(self) -> None:
        resident = 0
        for process in self._cpu:
            with suppress(psutil.Error):
                self._cpu[process] = sum(process.cpu_times()[:2])
                resident += process.memory_info().rss
        self.peak = max(self.peak, resident)

    def end(self) -> None:
        self.search()
        for process in self._cpu:
            with suppress(psutil.Error):
                process.kill()


def _supervise(order: dict[str, Any], released: threading.Event) -> dict[str, Any]:
    with ExitStack() as stack:
        given, output, errors = (stack.enter_context(TemporaryFile()) for _ in range(3))
        given.write(order["input"].encode())
        given.seek(0)
        started, parent = time.monotonic(), os.getppid()
        child = subprocess.Popen(order["command"], stdin=given, stdout=output, stderr=errors)
        family, stopped, polls = _Family(child.pid), None, 0
        try:
            while stopped is None and child.poll() is None:
                if (polls := polls + 1) % _POLLS_PER_SEARCH == 0:
                    family.search()
                family.measure()
                if family.peak > order["bytes"]:
                    stopped = "memory-limit"
                elif time.monotonic() - started > order["seconds"]:
                    stopped = "time-limit"
                # A fork of the caller would keep the pipe open, hence the second test.
                elif released.wait(_POLL_SECONDS) or os.getppid() != parent:
                    stopped = "interrupted"
        finally:
            family.end()
        output.seek(0)
        errors.seek(max(0, errors.seek(0, os.SEEK_END) - 1000))
        return {
            "stopped": stopped,
            "exit_status": child.wait(),
            "output": output.read().decode(errors="replace"),
            "last_words": errors.read().decode(errors="replace").strip().rpartition("\n")[2],
            "seconds": time.monotonic() - started,
            "cpu_seconds": family.cpu_seconds,
            "peak_bytes": family.peak,
        }


def _main() -> None:
    order = json.loads(sys.stdin.buffer.readline())
    released = threading.Event()

    def await_release() -> None:
        os.read(sys.stdin.fileno(), 1)
        released.set()

    threading.Thread(target=await_release, daemon=True).start()
    json.dump(_supervise(order, released), sys.stdout)


if __name__ == "__main__":
    _main()
