"""The stated limits on what we read, and the memory that a computation may plan to use."""

import os
import sys
from pathlib import Path

from reachavoid.support.errors import InputError, LimitError

MAX_FILE_BYTES = 1_000_000
MAX_NESTING = 100
MAX_STATES = 200
MAX_MESH_STATES = 6
MAX_INPUTS = 200
MAX_NOISES = 400
MAX_DISTURBANCES = 200
MAX_PARAMETERS = 1000
MAX_DEFINITIONS = 5000
MAX_SUBSTEPS = 100
MAX_OPERATIONS = 200_000
MAX_BINS = 1000
MAX_SAMPLES = 1_000_000
MAX_JOINT_SAMPLES = 50
MAX_SAMPLE_BYTES = 50_000_000
MAX_TABLE_ENTRIES = 2_000_000
MAX_TABLE_LEVELS = 100_000
MAX_TABLE_BYTES = 50_000_000
MAX_NETWORKS = 20
MAX_NETWORK_BYTES = 50_000_000
MAX_WEIGHTS = 2_000_000
MAX_LAYERS = 100
MAX_NEURONS = 2048
MAX_OUTCOMES = 10_000
MAX_PIECES = 200
MAX_INEQUALITIES = 500
MAX_HORIZON = 100_000
MAX_EXPRESSION_DEGREE = 100
MAX_TERMS = 50_000
MAX_DIGITS = 1000
MAX_MAGNITUDE = 10**100
MAX_DENOMINATOR = 10**900
MAX_COEFFICIENT_BITS = 12_000
MAX_TOKENS = 200_000
MAX_RUNS = 10**9


def require_at_most(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise LimitError(f"too many {what}: {count:,}, and the limit is {limit:,}")


def memory_budget() -> int:
    """Bytes that a computation may plan to use: most of what the machine and container leave.

    REACHAVOID_MEMORY_BYTES, when set, is a further limit on the whole process.
    """
    import psutil

    headroom = [psutil.virtual_memory().available, *_container_headroom(), address_headroom()]
    if stated := os.environ.get("REACHAVOID_MEMORY_BYTES", "").strip():
        if not stated.isdecimal():
            raise InputError(f"REACHAVOID_MEMORY_BYTES must be a whole number, not {stated!r}")
        headroom.append(max(0, int(stated) - psutil.Process().memory_info().rss))
    return int(0.8 * min(headroom))


def address_headroom() -> int:
    """Bytes left under `ulimit -v`."""
    if sys.platform == "linux":
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            import psutil

            return max(0, limit - int(psutil.Process().memory_info().vms))
    return sys.maxsize


def _container_headroom(
    root: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")
) -> list[int]:
    """Bytes left under each control-group limit. File cache is given back, so it counts as free."""
    try:
        own = [line[4:] for line in membership.read_text().splitlines() if line.startswith("0::/")]
    except OSError:
        own = []
    folders = {root} | {root / up for path in own for up in (Path(path), *Path(path).parents)}
    groups = [(folder, "memory.max") for folder in folders]
    groups.append((root / "memory", "memory.limit_in_bytes"))
    headroom = []
    for folder, limit_file in groups:
        try:
            limit = int((folder / limit_file).read_text())
            stat = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
            headroom.append(max(0, limit - int(stat.get("anon") or stat.get("total_rss") or 0)))
        except (OSError, ValueError):  # no such group, or "max": no limit
            continue
    return headroom
