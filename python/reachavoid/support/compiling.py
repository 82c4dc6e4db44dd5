"""What happens when a kernel is not yet compiled. That takes seconds, and cannot be cut short."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from reachavoid.support.clock import Run


class NotCompiled(Exception):
    """A kernel is missing, and there is no time to compile it in this process."""


_WATCHED: ContextVar["tuple[Run, bool] | None"] = ContextVar("compiling", default=None)


@contextmanager
def watching(run: "Run", refuse: bool) -> Iterator[None]:
    token = _WATCHED.set((run, refuse))
    try:
        yield
    finally:
        _WATCHED.reset(token)


def begin(cached: bool) -> None:
    """A kernel is about to be compiled. If it is `cached`, another process could do that."""
    if watched := _WATCHED.get():
        run, refuse = watched
        if refuse and cached:
            raise NotCompiled
        run.report("compiling, which is needed only once" if cached else "compiling")
        if not cached:
            run.note(
                "no folder for compiled code is writable, so every run compiles again, even "
                "past a time limit; set NUMBA_CACHE_DIR to a folder of your own"
            )
