"""How hot loops are compiled and cached. Importing this loads Numba."""

import hashlib
import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

from reachavoid.support import compiling

Code = TypeVar("Code", bound=Callable[..., Any])

# Without `fastmath`, each operation is rounded once as IEEE 754 says, in the order written.
_OPTIONS: dict[str, Any] = {"fastmath": False, "error_model": "numpy"}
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
