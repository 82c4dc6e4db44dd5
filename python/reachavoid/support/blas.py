"""BLAS's own threads, which only get in the way while ours use every core."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_LOCK, _LIMIT, _USERS = threading.Lock(), ExitStack(), list[None]()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The setting is shared by all our threads, so the last of them to leave restores it."""
    with _LOCK:
        if not _USERS:
            _LIMIT.enter_context(_blas().limit(limits=1))
        _USERS.append(None)
    try:
        yield
    finally:
        with _LOCK:
            _USERS.pop()
            if not _USERS:
                _LIMIT.close()
