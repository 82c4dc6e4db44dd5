"""One Julia process, started on first use and kept for the next program."""

import atexit
import json
import os
import queue
import subprocess
import threading
from collections import deque
from collections.abc import Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

import psutil

from reachavoid.methods.sos.engines.julia import launch
from reachavoid.support.clock import Run
from reachavoid.support.errors import EngineError

MARK = "@reachavoid "
POLL_SECONDS = 0.1
PRECOMPILING = "Julia is precompiling its packages, which takes about five minutes, once"


class Worker:
    """Messages and answers are lines of JSON. Waiting raises TimeoutError once `run` expires."""

    def __init__(self, command: list[str]) -> None:
        self._compiled: set[str] = set()
        self._ready = False
        self._precompiling = False
        self._answers: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._log: deque[str] = deque(maxlen=200)
        started: Future[subprocess.Popen[str]] = Future()
        threading.Thread(target=self._attend, args=(command, started), daemon=True).start()
        try:
            self._process = started.result()
        except OSError as error:
            raise EngineError(f"Julia did not start ({error}); {launch.advice()}") from error

    def _attend(self, command: list[str], started: "Future[subprocess.Popen[str]]") -> None:
        """Linux ends the worker with the thread that started it, so this thread does that."""
        try:
            process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                encoding="utf-8",
                errors="replace",
                start_new_session=True,  # Ctrl-C is for the caller, which then stops the worker
            )
        except OSError as error:
            started.set_exception(error)
            return
        started.set_result(process)
        assert process.stdout is not None
        with process.stdout:
            for line in process.stdout:
                if line.startswith(MARK):
                    self._answers.put(line.removeprefix(MARK))
                elif line.strip():
                    self._log.append(line.strip())
                    self._precompiling |= not self._ready and "Precompiling" in line
        self._answers.put(None)

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def wait_until_ready(self, run: Run) -> None:
        if not self._ready:
            if self._receive(run, "starting Julia") is None:
                raise EngineError(f"Julia did not start ({self._cause()}); {launch.advice()}")
            self._ready, self._precompiling = True, False

    def warm_up(self, solver: str, run: Run) -> None:
        """Solve a small example once, so that compiling is not taken for a program's own time."""
        if solver not in self._compiled:
            example = launch.bundle() / "julia" / "examples" / "jumps.json"
            request = json.loads(example.read_text(encoding="utf-8"))
            message = {"request": request, "solver": solver, "time_limit": None}
            self.ask(message, run, f"Julia is compiling {solver}")
            self._compiled.add(solver)

    def ask(
        self, message: Mapping[str, Any], run: Run, activity: str = "Julia is solving"
    ) -> dict[str, Any]:
        assert self._process.stdin is not None
        self._log.clear()
        with suppress(OSError):  # the worker has died, as the wait for its answer will show
            self._process.stdin.write(json.dumps(message, allow_nan=False) + "\n")
            self._process.stdin.flush()
        if (answer := self._receive(run, activity)) is None:
            raise EngineError(
                f"the Julia worker died ({self._cause()}); try a lower --degree, another --solver,"
                " or --engine embedded"
            )
        with suppress(ValueError):
            if isinstance(fields := json.loads(answer), dict):
                return fields
        raise EngineError("the Julia worker's answer cannot be read")

    def stop(self) -> None:
        """Kill the worker and what it has started: a solver in C heeds nothing gentler."""
        if self.alive:
            with suppress(psutil.Error):
                for child in psutil.Process(self._process.pid).children(recursive=True):
                    with suppress(psutil.Error):
                        child.kill()
            self._process.kill()
        self._process.wait()
        assert self._process.stdin is not None
        with suppress(OSError):
            self._process.stdin.close()

    def _receive(self, run: Run, activity: str) -> str | None:
        """The next answer, or None when the worker's output has ended."""
        while not run.expired:
            with suppress(queue.Empty):
                return self._answers.get(timeout=POLL_SECONDS)
            if self._precompiling:
                run.report(PRECOMPILING)
            else:
                run.report(f"{activity}: {self._log[-1]:.100}" if self._log else activity)
        if self._precompiling:
            run.note(f"{PRECOMPILING}; let `reachavoid julia setup` finish that")
        raise TimeoutError

    def _cause(self) -> str:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(timeout=2)
        code = self._process.returncode or 0
        ending = f"signal {-code}" if code < 0 else f"exit status {code}"
        said = launch.cause(list(self._log))
        return f"{ending}: {said}" if said else ending


class _Shared:
    """The worker of this process. Threads take turns at it."""

    def __init__(self) -> None:
        self.forget()

    def forget(self) -> None:
        self._lock = threading.Lock()
        self._worker: Worker | None = None
        self._command: list[str] = []  # the one that was asked for

    def stop(self) -> None:
        worker, self._worker = self._worker, None
        if worker is not None:
            worker.stop()

    @contextmanager
    def use(self, run: Run, solver: str | None = None) -> Iterator[Worker]:
        """A ready worker. Any exception stops it, so no answer can reach the wrong question."""
        command = launch.worker_command()
        while not self._lock.acquire(timeout=POLL_SECONDS):
            if run.expired:
                raise TimeoutError
        try:
            with run.timing("build"):
                worker = self._worker
                if worker is None or not worker.alive or self._command != command:
                    worker, self._command = self._start_somehow(command, run), command
                if solver is not None:
                    worker.warm_up(solver, run)
            yield worker
        except BaseException:
            self.stop()
            raise
        finally:
            self._lock.release()

    def _start_somehow(self, command: list[str], run: Run) -> Worker:
        """Through juliacall, Julia gets the libraries that Python has loaded, such as an OpenSSL
        that is too old for it. By itself, the same Julia loads its own."""
        try:
            return self._start(command, run)
        except EngineError:
            julia = None
            with suppress(EngineError):
                julia = None if launch.own_julia() else launch.located_julia()
            if julia is None:
                raise
        worker = self._start(launch.script_command(julia, "worker.jl"), run)
        run.note(f"juliacall could not load Julia, so {julia[0]} runs directly")
        return worker

    def _start(self, command: list[str], run: Run) -> Worker:
        self.stop()
        self._worker = worker = Worker(command)
        worker.wait_until_ready(run)
        return worker


shared = _Shared()
atexit.register(shared.stop)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=shared.forget)
