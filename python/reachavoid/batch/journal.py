"""The journal: a heading line, then one JSON line for each finished run, never rewritten."""

import json
import os
import sys
from pathlib import Path
from types import TracebackType
from typing import Any, BinaryIO, Self

import pandas as pd

from reachavoid.batch.job import Row
from reachavoid.batch.table import is_row, table_of
from reachavoid.support.errors import InputError, LimitError
from reachavoid.support.files import PathLike, ensure_writable

FORMAT, VERSION = "reachavoid-journal", 1
MAX_JOURNAL_BYTES = 100_000_000

_HEADING = json.dumps({"format": FORMAT, "version": VERSION}).encode() + b"\n"


def load_journal(path: PathLike) -> pd.DataFrame:
    """Every run in a batch's journal, as `bench` would return it. The batch may still be going."""
    try:
        with open(Path(path).expanduser(), "rb") as file:
            return table_of(list(_read(file, path)[0].values()))
    except OSError as error:
        raise InputError(f"cannot read {path}: {str(error.strerror).lower()}") from None


class Journal:
    """A journal that one batch has open. `rows` maps the keys of finished jobs to their rows."""

    def __init__(self, path: PathLike) -> None:
        ensure_writable(path)
        self._path = Path(path).expanduser()
        if self._path.exists() and not self._path.is_file():
            raise InputError(f"the journal {path} must be a regular file")
        self._file = self._path.open("a+b", buffering=0)
        try:
            self._lock()
            self._file.seek(0)
            self.rows, whole = _read(self._file, path)
            self._file.truncate(len(whole))
            if not whole.endswith(b"\n"):
                self._write(b"\n" if whole else _HEADING)
        except BaseException:
            self._file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._file.close()

    def append(self, key: str, row: Row) -> None:
        self._write(json.dumps({"key": key, "row": row}, allow_nan=False).encode() + b"\n")

    def _write(self, line: bytes) -> None:
        try:
            while line:
                line = line[self._file.write(line) :]
            os.fsync(self._file.fileno())
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {str(error.strerror).lower()}") from None

    def _lock(self) -> None:
        if sys.platform == "win32":
            return
        import fcntl

        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another batch is using the journal {self._path}; wait, or choose another"
            ) from None
        except OSError:  # some network file systems have no locks
            return


def _read(file: BinaryIO, path: PathLike) -> tuple[dict[str, Row], bytes]:
    """The latest row of each key, and the file's content without a torn last line."""
    data = file.read(MAX_JOURNAL_BYTES + 1)
    if len(data) > MAX_JOURNAL_BYTES:
        raise LimitError(f"{path} is larger than the limit of {MAX_JOURNAL_BYTES:,} bytes")
    if _HEADING[:-1].startswith(data):
        return {}, b""
    heading, *lines = data.split(b"\n")
    _require_heading(_parsed(heading), path)
    if lines and not _parsed(lines[-1]):
        data = data[: len(data) - len(lines.pop())]
    rows = {}
    for number, line in enumerate(lines, 2):
        entry = _parsed(line)
        if isinstance(entry.get("key"), str) and is_row(entry.get("row")):
            rows[entry["key"]] = entry["row"]
        elif line.strip():
            raise InputError(f"{path}, line {number} is damaged; delete it to repeat that run")
    return rows, data


def _parsed(line: bytes) -> dict[str, Any]:
    try:
        entry = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return entry if isinstance(entry, dict) else {}


def _require_heading(heading: dict[str, Any], path: PathLike) -> None:
    version = heading.get("version")
    if heading.get("format") != FORMAT or type(version) not in (int, float):
        raise InputError(f"{path} is not the journal of a batch; choose another name")
    if version != VERSION:
        raise InputError(
            f"{path} has format {version}, and this reachavoid reads format {VERSION}; "
            "upgrade reachavoid"
        )
