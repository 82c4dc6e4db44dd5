"""Measure one call in a process of its own, so that its memory is its own too."""

import multiprocessing
import resource
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

Row = dict[str, object]


def isolated(function: Callable[..., Row], *arguments: Any) -> Row:
    """The function's row, with the process's peak memory."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_with_memory, (function, arguments))


def _with_memory(function: Callable[..., Row], arguments: tuple[Any, ...]) -> Row:
    return {**function(*arguments), "peak MB": _peak_bytes() // 10**6}


def _peak_bytes() -> int:
    if sys.platform == "linux":  # there, getrusage also counts the parent's peak
        fields = dict(
            line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines()
        )
        return int(fields["VmHWM"].split()[0]) * 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
