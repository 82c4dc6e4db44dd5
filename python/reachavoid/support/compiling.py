"""What happens when a kernel is not yet compiled. That takes seconds, and cannot be cut short."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from reachavoid.support.clock import Run


class NotCompiled(Exception):
    """A kernel is missing, and there is no time to compile it in this process."""


@dataclass
class Compiling:
    refused: bool = False
    free: bool = False  # whether the time limit moves on by the time that it takes
    seconds: float = 0.0  # spent on it so far
    _depth: int = 0
    _began: float = 0.0


_WATCHED: ContextVar["tuple[Compiling, Run] | None"] = ContextVar("compiling", default=None)


@contextmanager
def watching(compiling: Compiling, run: "Run") -> Iterator[None]:
    token = _WATCHED.set((compiling, run))
    try:
        yield
    finally:
        _WATCHED.reset(token)


def begin(cached: bool) -> None:
    """A function is about to be compiled. If it is `cached`, another process could do that."""
    if watched := _WATCHED.get():
        compiling, run = watched
        compiling._depth += 1
        if compiling._depth == 1:
            compiling._began = time.monotonic()
            if compiling.refused and cached:
                raise NotCompiled
            run.report("compiling, which is needed only once" if cached else "compiling")
            if not cached:
                run.note(
                    "no folder for compiled code is writable, so every run compiles again, even "
                    "past a time limit; set NUMBA_CACHE_DIR to a folder of your own"
                )


def end() -> None:
    """Follows every `begin`, also one that raised."""
    if watched := _WATCHED.get():
        compiling, run = watched
        compiling._depth -= 1
        if not compiling._depth:
            seconds = time.monotonic() - compiling._began
            compiling.seconds += seconds
            if compiling.free and run.time_limit is not None:
                run.time_limit += seconds
