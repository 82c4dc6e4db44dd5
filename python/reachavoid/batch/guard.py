"""A small process that runs one command, and ends it at a limit or when the caller is gone.

It is a process and not a thread of the worker, because a solver can hold the interpreter's lock
for minutes. It reads orders and writes reports, a JSON line each. For each order the command gets a
line and answers with one. The caller keeps the guard's standard input open: the system closes that
pipe however the caller ends, SIGKILL included.
"""

import json
import os
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from tempfile import TemporaryFile
from typing import IO, Any

import psutil

IDLE_SECONDS = 120  # without an order, after which it ends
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


def lines_of(stream: Iterable[bytes]) -> "queue.SimpleQueue[bytes]":
    """Each line as it comes, and an empty one at the end."""
    lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def read() -> None:
        for line in stream:
            lines.put(line)
        lines.put(b"")

    threading.Thread(target=read, daemon=True).start()
    return lines


class _Command:
    def __init__(self, command: list[str], errors: IO[bytes]) -> None:
        pipe, self._errors, self._caller = subprocess.PIPE, errors, os.getppid()
        self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=errors)
        assert self._process.stdout is not None
        self._answers = lines_of(self._process.stdout)
        self.family = _Family(self._process.pid)

    def supervise(self, order: dict[str, Any], later: "queue.SimpleQueue[bytes]") -> dict[str, Any]:
        """The report on one order. With no `output`, the command has ended."""
        family, started = self.family, time.monotonic()
        family.peak, cpu_before = 0, family.cpu_seconds
        threading.Thread(target=self._send, args=[order["input"]], daemon=True).start()
        stopped, answer, polls = None, None, 0
        while stopped is None and answer is None:
            with suppress(queue.Empty):
                answer = self._answers.get(timeout=_POLL_SECONDS)
            if (polls := polls + 1) % _POLLS_PER_SEARCH == 0 or answer:
                family.search()
            family.measure()
            if answer is not None:
                break
            if family.peak > order["bytes"]:
                stopped = "memory-limit"
            elif time.monotonic() - started > order["seconds"]:
                stopped = "time-limit"
            # A fork of the caller would keep the pipe open, hence the second test.
            elif not later.empty() or os.getppid() != self._caller:
                stopped = "interrupted"
            elif self._process.poll() is not None:  # a descendant may hold its output open
                family.end()
        if not answer:
            if stopped is None:
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(1)
            family.end()
        return {
            "stopped": stopped,
            "exit_status": None if answer else self._process.wait(),
            "output": (answer or b"").decode(errors="replace"),
            "last_words": "" if answer else self._last_words(),
            "seconds": time.monotonic() - started,
            "cpu_seconds": family.cpu_seconds - cpu_before,
            "peak_bytes": family.peak,
        }

    def _send(self, line: str) -> None:
        assert self._process.stdin is not None
        with suppress(OSError):
            self._process.stdin.write(line.encode() + b"\n")
            self._process.stdin.flush()

    def _last_words(self) -> str:
        self._errors.seek(max(0, self._errors.seek(0, os.SEEK_END) - 1000))
        return self._errors.read().decode(errors="replace").strip().rpartition("\n")[2]


def _main() -> None:
    orders = lines_of(sys.stdin.buffer)
    line = orders.get()
    with TemporaryFile() as errors:
        command = _Command(json.loads(line)["command"], errors)
        try:
            while line:
                report = command.supervise(json.loads(line), orders)
                print(json.dumps(report), flush=True)
                line = orders.get(timeout=IDLE_SECONDS) if report["output"] else b""
        except queue.Empty:
            pass
        finally:
            command.family.end()
    os._exit(0)  # a normal exit would wait for the thread that reads standard input


if __name__ == "__main__":
    _main()
