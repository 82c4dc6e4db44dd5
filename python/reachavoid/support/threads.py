"""How work is spread over the cores."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

from reachavoid.support.limits import address_headroom

Result = TypeVar("Result")

_WORKER = "reachavoid-worker"  # such a thread starts no more
_MOST_RANGES = 32
_THREAD_BYTES = 300_000_000  # of addresses: its stack, heap and BLAS buffers, with room to work


def threads() -> int:
    """The cores that we may use. A batch gives each job its share in OMP_NUM_THREADS."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cores = min(cores or 1, address_headroom() // _THREAD_BYTES)
    limits = (os.environ.get(name, "") for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"))
    return min([cores or 1, *(int(limit) for limit in limits if limit.isdecimal() and int(limit))])


def in_parallel(function: Callable[[int, int], Result], count: int, grain: int) -> list[Result]:
    """Call `function(start, stop)` on ranges that tile range(count); the results are in order.

    Each range starts at a multiple of `grain`, the least work that is worth a thread. The ranges
    do not depend on the number of threads, so neither does any rounding.
    """
    workers = 1 if threading.current_thread().name.startswith(_WORKER) else threads()
    grains = -(-count // grain)
    length = grain * max(1, -(-grains // _MOST_RANGES))
    starts = range(0, count, length)
    stops = [min(count, start + length) for start in starts]
    if workers == 1 or len(starts) < 2:
        return list(map(function, starts, stops))
    pool = ThreadPoolExecutor(workers, _WORKER)  # A lasting pool would not survive a fork.
    try:
        context = copy_context()  # it says whether there is time to compile
        return list(pool.map(lambda a, b: context.copy().run(function, a, b), starts, stops))
    finally:
        pool.shutdown(cancel_futures=True)
