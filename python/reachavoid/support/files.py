"""Reading text as people save it, and writing files atomically."""

import codecs
import os
import secrets
import shutil
from pathlib import Path
from typing import TypeAlias

from reachavoid.support.errors import InputError, LimitError
from reachavoid.support.limits import MAX_FILE_BYTES

PathLike: TypeAlias = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: PathLike, limit: int = MAX_FILE_BYTES) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file of at most `limit` bytes, with plain newlines.

    Bytes that are not UTF-8 come back as surrogate escapes: their code page is never guessed.
    """
    try:
        with open(Path(path).expanduser(), "rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot read {path}: {_reason(error)}") from None
    if len(data) > limit:
        raise LimitError(f"{path} is larger than the limit of {limit:,} bytes")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding, "surrogateescape")
    except UnicodeDecodeError:
        text = "\0"
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as UTF-8")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def ensure_writable(path: PathLike) -> None:
    """Raise now the error that `write_atomically` would raise later. Changes nothing."""
    try:
        if target := _replaceable(path):
            probe = _sibling(target)
            probe.touch(exist_ok=False)
            probe.unlink()
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot write {path}: {_reason(error)}") from None


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Write the whole file, or leave what was there. Text is written as UTF-8."""
    data = content.encode(errors="replace") if isinstance(content, str) else content
    try:
        target = _replaceable(path)
        if target is None:
            Path(path).expanduser().write_bytes(data)
            return
        draft = _sibling(target)
        try:
            with open(draft, "xb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot write {path}: {_reason(error)}") from None


def _replaceable(path: PathLike) -> Path | None:
    """The regular file behind `path`, or None for a pipe or device, which is written in place."""
    given = Path(path).expanduser()
    if given.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        raise OSError("it is a folder; give a file name")
    if given.exists() and not os.access(given, os.W_OK):
        raise OSError("it is read-only")
    if given.exists() and not given.is_file():
        return None
    target = given.resolve()
    if not target.parent.is_dir():
        raise OSError(f"the folder {given.parent} does not exist")
    return target


def _sibling(target: Path) -> Path:
    return target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")


def _reason(error: Exception) -> str:
    reason = getattr(error, "strerror", None) or str(error)
    return reason[:1].lower() + reason[1:]
