"""A table controller stands in a file of its own, so that the problem file stays readable."""

import json
import os
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

from reachavoid.problems.text.spelling import located, shown
from reachavoid.support.errors import InputError
from reachavoid.support.files import PathLike, read_text
from reachavoid.support.limits import MAX_TABLE_BYTES

FORMAT = "reachavoid-table"
FORMAT_VERSION = 1
KEY = "table"


def table_in(controller: object) -> Mapping[str, Any] | None:
    """The table, if [controller] holds one. An input of that name has an expression instead."""
    table = controller.get(KEY) if isinstance(controller, Mapping) else None
    if isinstance(controller, Mapping) and isinstance(table, Mapping):
        if len(controller) > 1:
            raise InputError("controller: a table gives all the inputs, so nothing goes beside it")
        return table
    return None


def with_table(controller: object, folder: Path) -> object:
    """[controller], with the file that it names read from this folder."""
    if (table := table_in(controller)) is None or "file" not in table:
        return controller
    with located(f"controller.{KEY}"):
        if not isinstance(name := table["file"], str) or len(table) > 1:
            raise InputError("expected the name of one file, and nothing else")
        path = folder / os.path.expanduser(name)
        if os.path.exists(path) and not os.path.isfile(path):
            raise InputError(f"{shown(name)} is not a plain file")
        text = read_text(path, MAX_TABLE_BYTES)
        try:
            data = json.loads(text, parse_float=Decimal)
        except (ValueError, ArithmeticError, RecursionError) as error:
            raise InputError(f"{path} is not a table: {error}") from None
        if not isinstance(data, dict) or data.get("format") != FORMAT:
            raise InputError(f'{path} is not a table: its "format" is not "{FORMAT}"')
    return {KEY: data}


def path_beside(problem_path: PathLike, part: str) -> Path:
    """Where a large part of a problem file is saved: `car.toml` gives `car.table.json`."""
    path = Path(problem_path).expanduser()
    if path.exists() and not path.is_file():
        raise InputError(
            f"cannot write {path}: a problem with a table or a network needs a plain file"
        )
    return path.with_name(f"{path.name.removesuffix('.toml')}.{part}.json")


def table_text(table: Mapping[str, Any]) -> str:
    """A line for each key, and for each step."""
    head = [f"{json.dumps(k)}: {json.dumps(v)}" for k, v in table.items() if k != "tables"]
    steps = ",\n".join(json.dumps(own, separators=(",", ":")) for own in table["tables"])
    return "{" + ",\n".join([*head, f'"tables": [\n{steps}\n]']) + "}\n"
