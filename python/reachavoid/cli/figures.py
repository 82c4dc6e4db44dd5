"""A figure into the file that `--out` names. It needs no display."""

from collections.abc import Callable
from pathlib import Path

from reachavoid.cli import output
from reachavoid.support.errors import InputError
from reachavoid.support.files import ensure_writable, write_atomically


def prepare(out: str) -> None:
    """Find out before any work that the file cannot be written."""
    if _format(out) not in ("png", "svg", "pdf"):
        raise InputError(f"--out {out}: the name must end in .png, .svg or .pdf")
    ensure_writable(out)


def write(out: str, draw: Callable[[], object]) -> None:
    import matplotlib

    matplotlib.use("agg")
    from reachavoid.plotting.canvas import rendered

    write_atomically(out, rendered(draw, _format(out), dpi=300))
    output.note(f"wrote {out}")


def _format(out: str) -> str:
    return Path(out).suffix.lower().removeprefix(".")
