"""Results go to standard output; progress and notes go to standard error."""

import json
import os
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Any

from reachavoid.support.errors import EngineError, InputError
from reachavoid.support.progress import Log

if TYPE_CHECKING:
    from reachavoid.api.result import Result
    from reachavoid.problems.problem import Problem

UNEXPECTED = 4
INTERRUPTED = 130


def progress(args: Namespace) -> Log | None:
    return None if getattr(args, "quiet", False) else Log()


def note(*remarks: str) -> None:
    for remark in remarks:
        print(f"note: {remark}", file=sys.stderr)


def print_json(document: Mapping[str, object]) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def announce(problem: "Problem", args: Namespace) -> None:
    """Show the problem as it was understood, before any wait."""
    if not (getattr(args, "json", False) or getattr(args, "quiet", False)):
        print(problem, end="\n\n", flush=True)


@contextmanager
def separately() -> Iterator[Callable[[], AbstractContextManager[None]]]:
    """A file that fails in one `with attempt():` stops no other, and all are reported."""
    errors: list[str] = []

    @contextmanager
    def attempt() -> Iterator[None]:
        try:
            yield
        except InputError as error:
            errors.append(str(error))

    yield attempt
    if errors:
        raise InputError("; and ".join(errors))


def prepare_out(args: Namespace) -> None:
    """Find out before the solve that `--out` cannot be written."""
    if args.out is not None:
        ensure_writable_beside(args.problem, args.out)


def ensure_writable_beside(source: str, out: str, what: str = "problem") -> None:
    """`out` can be written, and is not the file that is read."""
    from reachavoid.support.files import ensure_writable

    ensure_writable(out)
    paths = [os.path.expanduser(path) for path in (source, out)]
    if all(map(os.path.exists, paths)) and os.path.samefile(*paths):
        raise InputError(f"--out {out} would overwrite the {what}; choose another name")


def show(result: Any, args: Namespace) -> None:
    """Print anything that has `notes`, `to_dict` and `summary`."""
    note(*result.notes)
    if args.json:
        print_json(result.to_dict())
    else:
        print(result.summary())


def finish(result: "Result", args: Namespace) -> int:
    """Print the result, save its certificate or candidate if asked, and give the exit status."""
    out = getattr(args, "out", None)
    try:
        if out is not None and result.certificate is not None:
            result.certificate.save(out)
            note(f"saved the certificate to {out}")
        elif out is not None and result.candidate is not None:
            result.candidate.save(out)
            note(f"saved a candidate to {out}; it is not a certificate, see `reachavoid audit`")
        elif out is not None and result.record is not None:
            result.record.save(out)
            note(f"saved a record to {out}; it is not a certificate, and `check` repeats its draws")
        elif out is not None:
            note(f"there is no certificate, so {out} was not written")
    finally:
        show(result, args)
    if not result.certified and result.status == "failed":
        return EngineError.exit_status
    if not (result.certified or result.statistical) and result.status == "interrupted":
        return INTERRUPTED
    return 0 if result.verdict in (None, "proved", "accepted") else 1
