"""A controller that looks its inputs up in a table. docs/optimal.md specifies its file."""

import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from itertools import pairwise
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from reachavoid.problems.controller import Controller
from reachavoid.problems.loop import View
from reachavoid.problems.state_arrays import as_states
from reachavoid.problems.text.spelling import Table, keyed, located, shown, state_name
from reachavoid.problems.text.table_file import FORMAT, FORMAT_VERSION, KEY, table_in
from reachavoid.problems.values import exact, freeze, plain
from reachavoid.proofs.arithmetic.graph import Node
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.model.expansion import Budget, NotPolynomial
from reachavoid.proofs.model.lookup import Lookup
from reachavoid.proofs.model.policy import Tables
from reachavoid.support import limits
from reachavoid.support.errors import InputError


class TableController(Controller):
    """Inputs that are constant on each cell of a grid: one table for all steps, or one per step."""

    tables: tuple[Lookup, ...]
    states: tuple[str, ...]

    def __init__(
        self, states: Sequence[str], inputs: Sequence[str], tables: Sequence[Lookup]
    ) -> None:
        if any(table.levels != tables[0].levels for table in tables):
            raise InputError("the tables of all steps must share their levels")
        for table in tables:
            shape = (*(len(cuts) + 1 for cuts in table.cuts), len(inputs))
            if len(table.cuts) != len(states) or table.entries.shape != shape:
                raise InputError("a table needs cuts for each state, and entries for each input")
        size = sum(table.entries.size for table in tables)
        limits.require_at_most(size, limits.MAX_TABLE_ENTRIES, "entries in the table")
        freeze(self, expressions=Table((name, "a table") for name in inputs), states=tuple(states))
        freeze(self, tables=tuple(tables), _meanings=Table(), _time="t", _by_position=False)

    def bound_to(self, view: View) -> "TableController":
        if (self.states, self.inputs) == (view.states, view.inputs):
            return self
        if (set(self.states), set(self.inputs)) != (set(view.states), set(view.inputs)):
            raise InputError(
                f"controller: the table gives {', '.join(self.inputs)} from "
                f"{', '.join(self.states)}, and these are not the system's inputs and states"
            )
        axes = [self.states.index(name) for name in view.states]
        columns = [self.inputs.index(name) for name in view.inputs]
        tables = [
            Lookup(
                tuple(table.cuts[j] for j in axes),
                tuple(table.levels[i] for i in columns),
                table.entries.transpose(*axes, -1)[..., columns],
            )
            for table in self.tables
        ]
        return TableController(view.states, view.inputs, tables)

    @property
    def steps(self) -> int | None:
        return len(self.tables) if len(self.tables) > 1 else None

    def lowered(self, steps: int, read: Mapping[Node, Node]) -> Tables:
        if read:
            raise InputError(
                "controller: a table needs to see the whole state, so it does not go with sensors, "
                "coloured noise or random parameters"
            )
        return Tables(self.tables[:steps])

    @property
    def budget(self) -> Budget:
        return Budget(version=2)

    @property
    def _parsed(self) -> NoReturn:
        raise NotPolynomial("the controller is a table, and has no formula; call it")

    def table(self, step: int | None = None) -> Lookup:
        return self.tables[self._checked(step)]

    def __call__(self, x: ArrayLike, step: int | None = None) -> Array:
        return self.table(step)(as_states(x, len(self.states)))

    def to_dict(self) -> dict[str, Any]:
        tables = [
            {
                "cuts": list(map(list, table.cuts)),
                "entries": table.entries.reshape(-1, len(self.inputs)).T.tolist(),
            }
            for table in self.tables
        ]
        names = {"states": list(self.states), "inputs": list(self.inputs)}
        levels = [[plain(level) for level in own] for own in self.tables[0].levels]
        head = {"format": FORMAT, "version": FORMAT_VERSION}
        return {KEY: {**head, **names, "levels": levels, "tables": tables}}

    @cached_property
    def _digest(self) -> str:
        return hashlib.sha256(json.dumps(self.to_dict()).encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TableController) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __reduce__(self) -> tuple[Any, ...]:
        return TableController, (self.states, self.inputs, self.tables)

    def __repr__(self) -> str:
        return f"<TableController {self}>"

    def __str__(self) -> str:
        shape = max((table.entries.shape[:-1] for table in self.tables), key=math.prod)
        what = f"a table for each of {self.steps} steps, of up to" if self.steps else "a table of"
        return (
            f"{', '.join(self.inputs)} = {what} {' x '.join(map(str, shape))} cells "
            f"in {', '.join(self.states)} (digest {self._digest[:16]})"
        )


def as_controller(given: Controller | Mapping[Any, Any]) -> Controller:
    if isinstance(given, Controller):
        return given
    if (data := table_in(given)) is None:
        return Controller(given)
    with located(f"controller.{KEY}"):
        return _read(data)


def _read(given: Mapping[str, Any]) -> TableController:
    if "file" in given:
        raise InputError("only a problem file can name the file of a table; use load")
    if (version := given.get("version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(
            f"the table has format {shown(version)}, and this reachavoid reads format "
            f"{FORMAT_VERSION}; upgrade reachavoid"
        )
    data = keyed(given, ("format", "version", "states", "inputs", "levels", "tables"))
    states, inputs = (tuple(map(state_name, _list(data, key))) for key in ("states", "inputs"))
    if len({*states, *inputs}) < len(states) + len(inputs):
        raise InputError("a state or an input is named twice")
    limits.require_at_most(len(states), limits.MAX_MESH_STATES, "states of a table")
    written = _lists(data, "levels", len(inputs), "input")
    limits.require_at_most(sum(map(len, written)), limits.MAX_TABLE_LEVELS, "levels")
    with located("levels"):
        levels = tuple(tuple(map(exact, own)) for own in written)
    tables = []
    limits.require_at_most(len(_list(data, "tables")), limits.MAX_HORIZON, "tables")
    for step, table in enumerate(data["tables"]):
        with located(f"table {step}"):
            table = keyed(table, ("cuts", "entries"))
            cuts = tuple(map(_cuts, _lists(table, "cuts", len(states), "state")))
            shape = [len(own) + 1 for own in cuts]
            columns = zip(_lists(table, "entries", len(inputs), "input"), levels)
            entries = [_entries(column, shape, len(own)) for column, own in columns]
            tables.append(Lookup(cuts, levels, np.stack(entries, axis=-1)))
    return TableController(states, inputs, tables)


def _list(data: Mapping[str, Any], key: str) -> list[Any]:
    if not isinstance(value := data.get(key), list) or not value:
        raise InputError(f"{key}: expected a list that is not empty, not {shown(value)}")
    return value


def _lists(data: Mapping[str, Any], key: str, count: int, each: str) -> list[list[Any]]:
    if len(value := _list(data, key)) != count or not all(isinstance(x, list) for x in value):
        raise InputError(f"{key}: expected one list for each {each}")
    return value


def _cuts(values: list[Any]) -> tuple[float, ...]:
    numbers = (isinstance(x, int | float | Decimal) and not isinstance(x, bool) for x in values)
    if not all(numbers) or not all(x == x and abs(x) < 1e90 for x in values):
        raise InputError("cuts: expected numbers, of size below 1e90")
    cuts = tuple(map(float, values))
    for x, cut in zip(values, cuts):  # Rounding would hand the states in between to another cell.
        if not isinstance(x, float) and x != Decimal(repr(cut)):
            raise InputError(
                f"cuts: each must be the shortest decimal of a double; for {x!s:.40} write {cut!r}"
            )
    if any(a >= b for a, b in pairwise(cuts)):
        raise InputError("cuts: each must be greater than the one before")
    return cuts


def _entries(values: list[Any], shape: list[int], levels: int) -> np.ndarray:
    if len(values) != math.prod(shape):
        cells = f"{math.prod(shape):,} cells"
        raise InputError(
            f"entries: the cuts make {cells}, and an input has {len(values):,} entries"
        )
    if set(map(type, values)) != {int} or not 0 <= min(values) <= max(values) < levels:
        raise InputError(f"entries: each must be the place of a level, from 0 to {levels - 1}")
    return np.array(values, np.int32).reshape(shape)
