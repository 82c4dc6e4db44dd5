"""The layout of a problem file: from its tables to a Problem's arguments, and back to TOML."""

from collections.abc import Mapping
from typing import Any

import tomlkit

from reachavoid.problems.system import System
from reachavoid.problems.text.spelling import folded, keyed, located, shown
from reachavoid.problems.values import exact
from reachavoid.support.errors import InputError, LimitError
from reachavoid.support.limits import MAX_FILE_BYTES

FORMAT_VERSION = 1
SET_NAMES = ("safe", "initial", "target", "avoid")

_SETTINGS = ("version", "name", "spec", "horizon")
_TABLES = ("parameters", "dynamics", "noise", "inputs", "controller", "sets")


def read_document(document: object) -> dict[str, Any]:
    """The keyword arguments of Problem."""
    if not isinstance(document, Mapping):
        raise InputError(f"expected the tables of a problem, not {shown(document)}")
    # A newer file may have keys that we do not know, so its version is the first thing to read.
    for key, value in document.items():
        if folded(str(key)) == "version":
            _require_version(value)
    for key in document:
        if folded(str(key)) in SET_NAMES:
            raise InputError(f"{folded(str(key))} belongs under [sets]")
    top = keyed(document, _SETTINGS + _TABLES)
    if "horizon" not in top:
        for table in _TABLES:
            keys = top[table] if isinstance(top.get(table), Mapping) else ()
            if any(folded(str(key)) == "horizon" for key in keys):
                raise InputError(f"horizon stands under [{table}]; move it above the first table")
        raise InputError('horizon is missing; start the file with horizon = 10, or "inf"')
    for table in ("dynamics", "sets"):
        if table not in top:
            raise InputError(f"[{table}] is missing")
    with located("sets"):
        sets = keyed(top["sets"], SET_NAMES)
    system = System(top["dynamics"], top.get("noise"), top.get("inputs"), top.get("parameters"))
    settings = {key: top[key] for key in ("name", "spec", "horizon", "controller") if key in top}
    return {"system": system, "initial": None, **settings, **sets}


def toml_text(document: Mapping[str, Any]) -> str:
    """Settings first, then one table per section with a line per entry."""
    lines = []
    for key, value in document.items():
        if isinstance(value, dict):
            lines += ["", f"[{key}]"]
        for name, entry in value.items() if isinstance(value, dict) else [(key, value)]:
            lines.append(_entry_text(name, entry))
    text = "\n".join(lines) + "\n"
    if len(text.encode()) > MAX_FILE_BYTES:
        raise LimitError(f"the problem file would be over the limit of {MAX_FILE_BYTES:,} bytes")
    return text


def _entry_text(key: str, value: Any) -> str:
    text = _value_text(value)
    if isinstance(value, list) and len(text) > 80:
        text = "[\n" + "".join(f"    {_value_text(item)},\n" for item in value) + "]"
    return f"{tomlkit.key(key).as_string()} = {text}"


def _value_text(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{tomlkit.key(k).as_string()} = {_value_text(v)}" for k, v in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_value_text, value))}]"
    return str(tomlkit.item(value).as_string())


def _require_version(value: object) -> None:
    with located("version"):
        version = exact(value)
        if version > FORMAT_VERSION:
            raise InputError(
                f"the problem has format {shown(value)}, and this reachavoid reads format "
                f"{FORMAT_VERSION}; upgrade reachavoid"
            )
        if version != FORMAT_VERSION:
            raise InputError(f"the format version is {FORMAT_VERSION}, not {shown(value)}")
