"""The precision of python-flint's balls, which all threads share."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from flint import ctx

_LOCK = threading.RLock()


@contextmanager
def working_precision(bits: int) -> Iterator[None]:
    """Use this in place of `ctx.workprec`. Threads take turns, so each restores what it found.

    Code outside this package can still change the precision. That only widens balls, so whoever
    takes a midpoint must look at the radius.
    """
    with _LOCK, ctx.workprec(bits):
        yield
