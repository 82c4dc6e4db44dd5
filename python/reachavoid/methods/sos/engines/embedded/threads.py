"""Run batches side by side, on as many threads as BLAS would have used."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from reachavoid.support.blas import blas_threads, one_blas_thread

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


@contextmanager
def mapper(parallel: bool) -> Iterator[Mapper]:
    """A `map` that keeps order. BLAS has one thread meanwhile, so cores are not oversubscribed."""
    threads = blas_threads()
    with one_blas_thread():
        if threads == 1 or not parallel:
            yield map
            return
        pool = ThreadPoolExecutor(threads)
        try:
            yield pool.map
        finally:
            pool.shutdown(cancel_futures=True)
