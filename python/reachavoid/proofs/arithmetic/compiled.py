"""How hot loops are compiled, cached and spread over the cores. Importing this loads Numba."""

import hashlib
import os
import re
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

from reachavoid.support import compiling

Code = TypeVar("Code", bound=Callable[..., Any])
Result = TypeVar("Result")

# Without `fastmath`, each operation is rounded once as IEEE 754 says, in the order written.
_OPTIONS: dict[str, Any] = {"fastmath": False, "error_model": "numpy"}
_WORKER = "reachavoid-worker"  # such a thread starts no more
_MOST_RANGES = 32
_ROOT = Path(__file__).parents[3]


class _Listener(event.Listener):
    """Numba calls this for a function that is not in its cache."""

    def on_start(self, event: Any) -> None:
        dispatcher = event.data["dispatcher"]
        if dispatcher.targetoptions.get("nogil"):  # a kernel, and not a function that one calls
            compiling.begin(cached=dispatcher.stats.cache_path is not None)

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _Listener())


class _Cache(FunctionCache):
    """A full disk or a damaged file costs only the time to compile.

    The index then goes: it is written first, and could point at the code of other argument types.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Unpickling damaged bytes can raise anything.
            self._drop_index()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            self._drop_index()

    def _drop_index(self) -> None:
        with suppress(OSError):
            os.unlink(self._cache_file._index_path)


def kernel(function: Code) -> Code:
    """Compile at the first call, keep the code on disk if that is possible, and free the GIL."""
    # Numba renews its cache only if the function's own file changes, though callees and constants
    # from other files are compiled in. It names the cache by __qualname__.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename))
    dispatcher: Any = numba.njit(nogil=True, **_OPTIONS)(function)
    with suppress(RuntimeError):  # No folder is writable.
        dispatcher._cache = _Cache(function)
    return cast(Code, dispatcher)


def inlined(function: Code) -> Code:
    """Let kernels call a plain function. It compiles faster than a kernel, and can vectorise."""
    return register_jitable(forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


@cache
def _digest(path: Path) -> str:
    """Of this file and all of ours that it imports at its top level, directly or not."""
    sources: dict[Path, bytes] = {}
    waiting = [path]
    while waiting:
        if (file := waiting.pop()) in sources or not file.is_file():
            continue
        sources[file] = file.read_bytes()
        for name in re.findall(rb"^(?:from|import) (reachavoid[\w.]+)", sources[file], re.M):
            module = _ROOT.joinpath(*name.decode().split("."))
            waiting += [module.with_suffix(".py"), *module.glob("*.py")]
    return hashlib.sha256(b"".join(sorted(sources.values()))).hexdigest()[:16]


def threads() -> int:
    """The cores that we may use. A batch gives each job its share in OMP_NUM_THREADS."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    cores: int = numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    return min(cores, int(limit)) if limit.isdecimal() and int(limit) else cores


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
