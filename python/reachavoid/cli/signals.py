"""Ctrl-C and SIGTERM unwind the command, so that workers stop and no partial file is left."""

import signal
import sys
import threading
from _thread import interrupt_main
from collections.abc import Iterator
from contextlib import contextmanager

_AGAIN_SECONDS = 0.05


@contextmanager
def ending_cleanly() -> Iterator[None]:
    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    report, timers = sys.unraisablehook, []

    def repeat(dropped: "sys.UnraisableHookArgs") -> None:
        """Python drops what is raised in a finalizer, where a signal can arrive as anywhere."""
        if dropped.exc_type not in (KeyboardInterrupt, SystemExit):
            report(dropped)
            return
        number = signal.SIGINT if dropped.exc_type is KeyboardInterrupt else signal.SIGTERM
        timers.append(threading.Timer(_AGAIN_SECONDS, interrupt_main, [number]))
        timers[-1].start()

    sys.unraisablehook = repeat
    try:
        yield
    finally:
        for timer in timers:
            timer.cancel()
        sys.unraisablehook = report
        signal.signal(signal.SIGTERM, previous)
