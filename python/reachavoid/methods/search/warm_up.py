"""Compile a method's kernels in another process, which may outlive a short time limit.

That process takes the method's first answers to the same problem. So it needs the same kernels,
and leaves them in Numba's cache.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from itertools import islice

from reachavoid.methods.answer import Answer
from reachavoid.methods.options import Options
from reachavoid.methods.registry import method_of
from reachavoid.problems.problem import Problem
from reachavoid.support.clock import Run

_SECONDS = 120.0


class WarmUp:
    def __init__(self, problem: Problem, options: Options, answers: int) -> None:
        self._done = threading.Event()
        self._done.set()
        # If it cannot be started, the caller soon finds that it must compile by itself.
        with suppress(OSError), tempfile.TemporaryFile() as request:
            pickle.dump((problem, options, answers), request)
            request.seek(0)
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=request,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
                start_new_session=True,
            )
            self._done.clear()
            threading.Thread(target=self._await, args=(process,), daemon=True).start()

    def _await(self, process: "subprocess.Popen[bytes]") -> None:
        process.wait()
        self._done.set()

    @property
    def running(self) -> bool:
        return not self._done.is_set()


_STARTED: dict[tuple[int, str, int], WarmUp] = {}


def warm_up(problem: Problem, options: Options, answers: int) -> WarmUp:
    """Start one, unless an earlier call's is still at work on the same kernels."""
    key = os.getpid(), options.method, problem.model.dimension
    if key not in _STARTED or not _STARTED[key].running:
        _STARTED[key] = WarmUp(problem, options, answers)
    return _STARTED[key]


def _main() -> None:
    problem, options, count = pickle.load(sys.stdin.buffer)
    steps = method_of(options.method).answers(problem, options, Run(_SECONDS))
    for _ in islice((step for step in steps if isinstance(step, Answer) and not step.rough), count):
        pass


if __name__ == "__main__":
    _main()
