"""Progress for a person: one line that is redrawn, or a thinning log where nothing can be redrawn.

A short call shows nothing, and never imports tqdm.
"""

import math
import sys
import threading
import time
from collections.abc import Callable
from contextlib import closing
from functools import wraps
from importlib.util import find_spec
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_REDRAW_SECONDS = 0.25


class Update(str):
    """A line of progress, which knows the seconds that are left, or math.inf."""

    left: float = math.inf


class Log:
    """Prints a line now and then, at longer intervals as time goes on."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._started = clock()
        self._due = 2.0

    def __call__(self, message: str) -> None:
        elapsed = self._clock() - self._started
        if elapsed >= self._due:
            self._due = elapsed + min(30, max(2, elapsed / 10))
            left = getattr(message, "left", math.inf)
            print(f"[{_times(elapsed, left)}] {message}", file=sys.stderr, flush=True)


class Bar:
    """A thread redraws it, so that the time runs on during a long step. Closing erases it."""

    def __init__(self, delay: float = 1.0) -> None:
        self._started = time.monotonic()
        self._latest = "starting", math.inf
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._draw, args=(delay,), daemon=True)
        self._thread.start()

    def __call__(self, message: str) -> None:
        self._latest = message, time.monotonic() + getattr(message, "left", math.inf)

    def close(self) -> None:
        self._closed.set()
        self._thread.join()

    def _draw(self, delay: float) -> None:
        if self._closed.wait(delay):
            return
        with _new_tqdm() as bar:
            while True:
                (message, end), now = self._latest, time.monotonic()
                elapsed, left = now - self._started, max(0.0, end - now)
                bar.n = elapsed / (elapsed + left)
                if not hasattr(bar, "container"):  # a widget lays itself out
                    bar.bar_format = "{desc}" if math.isinf(left) else "|{bar:10}| {desc}"
                bar.set_description_str(f"{_times(elapsed, left)} | {message}")
                if self._closed.wait(_REDRAW_SECONDS):
                    bar.n = 1  # a notebook would keep an unfinished bar, in red
                    return


def shows_progress(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """For a public function: `progress=True` is a bar for as long as the call lasts."""

    @wraps(function)
    def showing(*args: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        if keywords.get("progress") is not True or not can_redraw():
            return function(*args, **keywords)
        with closing(Bar()) as keywords["progress"]:
            return function(*args, **keywords)

    return showing


def can_redraw() -> bool:
    return _in_notebook() or (sys.stderr is not None and sys.stderr.isatty())


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _new_tqdm() -> Any:
    if _in_notebook() and find_spec("ipywidgets"):
        from tqdm.notebook import tqdm as widget

        return widget(total=1, leave=False, bar_format="{bar}{desc}")
    from tqdm import tqdm

    return tqdm(total=1, leave=False, bar_format="{desc}", dynamic_ncols=not _in_notebook())


def _times(elapsed: float, left: float) -> str:
    return _duration(elapsed) + ("" if math.isinf(left) else f", {_duration(left)} left")


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
