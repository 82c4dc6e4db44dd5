"""The layout of a problem file: from its tables to a Problem's arguments, and back to TOML."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from reachavoid.problems.loop import loop_of
from reachavoid.problems.networks.tables import read_networks
from reachavoid.problems.noise.sources import with_samples
from reachavoid.problems.system import System
from reachavoid.problems.text.spelling import Table, folded, keyed, located, named, shown, unknown
from reachavoid.problems.text.table_file import with_table
from reachavoid.problems.values import exact
from reachavoid.support.errors import InputError, LimitError
from reachavoid.support.limits import MAX_FILE_BYTES

FORMAT_VERSION = 3
SET_NAMES = ("safe", "initial", "target", "avoid")

_SETTINGS = ("version", "name", "spec", "horizon", "time")
_SYSTEM: tuple[str, ...] = (
    "parameters",
    "definitions",
    "sampling",
    "noise",
    "disturbances",
    "inputs",
)
_SYSTEM += ("sensors", "memory", "networks")
_TABLES = (*_SYSTEM, "dynamics", "derivatives", "controller", "regions", "sets", "order")
_ORDERED: tuple[str, ...] = (
    "parameters",
    "dynamics",
    "derivatives",
    "noise",
    "disturbances",
    "inputs",
)
_ORDERED += ("sensors", "memory")


def read_document(
    document: object, parameters: object = None, folder: Path | None = None
) -> dict[str, Any]:
    """The keyword arguments of Problem. `parameters` override those of the document.

    Other files are read only from a given `folder`, so a certificate can name none.
    """
    if not isinstance(document, Mapping):
        raise InputError(f"expected the tables of a problem, not {shown(document)}")
    # A newer file may have keys that we do not know, so its version is the first thing to read.
    for key, value in document.items():
        if folded(str(key)) == "version":
            _require_version(value)
    for key in document:
        if folded(str(key)) in SET_NAMES:
            raise InputError(f"{folded(str(key))} belongs under [sets]")
    top = dict(keyed(document, _SETTINGS + _TABLES))
    if "horizon" not in top:
        if table := _holder(top, "horizon"):
            raise InputError(f"horizon stands under [{table}]; move it above the first table")
        raise InputError('horizon is missing; start the file with horizon = 10, or "inf"')
    with located("order"):
        _restore_order(top)
    if parameters is not None:
        with located("parameters"):
            top["parameters"] = _overridden(top.get("parameters", {}), parameters)
    for key in {"noise", "parameters"} & {*top} if folder is not None else ():
        top[key] = with_samples(top[key], folder or Path(), key)
    if folder is not None and "controller" in top:
        top["controller"] = with_table(top["controller"], folder)
    if "networks" in top:
        top["networks"] = read_networks(top["networks"], folder)
    system = _system(top)
    if "sets" not in top:
        raise InputError("[sets] is missing")
    with located("sets"):
        sets = keyed(top["sets"], SET_NAMES)
    settings: dict[str, Any] = {
        key: top[key] for key in ("name", "spec", "horizon", "controller", "regions") if key in top
    }
    return {"system": system, "initial": None, **settings, **sets}


def order_of(document: Mapping[str, Any]) -> dict[str, Any]:
    """JSON objects have no order, and a tool may sort them. So each order is listed."""
    order = {key: list(document[key]) for key in _ORDERED if len(document.get(key, ())) > 1}
    return {"order": order} if order else {}


def _restore_order(top: dict[str, Any]) -> None:
    for key, names in keyed(top.get("order", {}), _ORDERED).items():
        if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
            raise InputError(f"{key}: expected a list of names, not {shown(names)}")
        if isinstance(table := top.get(key), Mapping):
            top[key] = {name: table[name] for name in (*names, *table) if name in table}


def _holder(top: Mapping[str, Any], setting: str) -> str | None:
    """The table under which a setting has ended up, since TOML does not close a table."""
    for table in _TABLES:
        keys = top[table] if isinstance(top.get(table), Mapping) else ()
        if any(folded(str(key)) == setting for key in keys):
            return table
    return None


def _overridden(table: object, changes: object) -> dict[str, Any]:
    given, changed = named(table, "named constants"), named(changes, "a value per parameter")
    for name in changed:
        if name not in given:
            raise unknown("parameter", name, given)
    return {**given, **changed}


def _system(top: Mapping[str, Any]) -> System:
    continuous = "derivatives" in top
    if continuous == ("dynamics" in top):
        both = "give [dynamics] or [derivatives], not both"
        raise InputError(both if continuous else "[dynamics] is missing")
    if continuous and "sampling" not in top:
        raise InputError("[derivatives] needs [sampling], with the time dt between two samples")
    tables = {key: top.get(key) for key in (*_SYSTEM, "time")}
    try:
        system = System(top["derivatives" if continuous else "dynamics"], **tables)
        loop_of(system, (), Table())
    except InputError as error:
        if "time" not in top and (table := _holder(top, "time")) and "time" in str(error):
            hint = f"if time names the step counter, move it from [{table}] above the first table"
            raise type(error)(f"{error} ({hint})") from None
        raise
    if system.has_derivatives != continuous:
        raise InputError('sampling: "rk4" and "euler" go with [derivatives], and only those')
    return system


def toml_text(document: Mapping[str, Any]) -> str:
    """Settings first, then one table per section with a line per entry."""
    lines = []
    for key, value in document.items():
        if key == "order":  # TOML keeps it
            continue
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
                f"the problem has format {shown(value)}, and this reachavoid reads formats "
                f"up to {FORMAT_VERSION}; upgrade reachavoid"
            )
        if version not in range(1, FORMAT_VERSION + 1):
            raise InputError(f"the format version is 1 to {FORMAT_VERSION}, not {shown(value)}")
