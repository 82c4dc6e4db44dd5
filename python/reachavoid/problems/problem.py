"""A problem as the user states it, and its lowering to the exact Model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from reachavoid.problems.controller import Controller, Policies
from reachavoid.problems.sets import SemiAlgebraic, Set, as_piece
from reachavoid.problems.size_estimates import require_expandable
from reachavoid.problems.system import System
from reachavoid.problems.text.parser import Budget, Parser
from reachavoid.problems.text.problem_file import (
    FORMAT_VERSION,
    SET_NAMES,
    read_document,
    toml_text,
)
from reachavoid.problems.text.spelling import located, resolve, shown
from reachavoid.problems.values import exact, freeze, infinite_sign, listed, number_text
from reachavoid.proofs.geometry.bounding import tightened
from reachavoid.proofs.geometry.cells import Cell
from reachavoid.proofs.geometry.effort import Effort
from reachavoid.proofs.model.lowered import Model
from reachavoid.support import limits
from reachavoid.support.errors import InputError, LimitError
from reachavoid.support.files import PathLike, write_atomically

_BOUNDING_EFFORT = 1_500_000


@dataclass(frozen=True, init=False, repr=False)
class Problem:
    """A system, its sets, a horizon (a whole number or "inf") and perhaps a controller.

    A state in `target` has succeeded; otherwise one outside `safe` or inside `avoid` has failed.
    With spec="safety" there is no target, and a run succeeds if it never fails.
    """

    system: System
    spec: str
    horizon: int | float
    safe: tuple[SemiAlgebraic, ...]
    initial: tuple[SemiAlgebraic, ...]
    target: tuple[SemiAlgebraic, ...]
    avoid: tuple[SemiAlgebraic, ...]
    controller: Controller | None
    name: str = field(compare=False)
    model: Model = field(compare=False)

    def __init__(
        self,
        system: System,
        *,
        horizon: int | float | str,
        initial: Set,
        safe: Set | None = None,
        target: Set | None = None,
        avoid: Set | None = None,
        controller: Controller | Mapping[Any, Any] | None = None,
        spec: str = "reach-avoid",
        name: str = "problem",
    ) -> None:
        if not isinstance(system, System):
            raise InputError(f"expected a System, not {shown(system)}")
        if not isinstance(name, str) or not name.isprintable():
            raise InputError(f"name: expected one line of text, not {shown(name)}")
        with located("spec"):
            freeze(self, spec=resolve("spec", spec, ("reach-avoid", "safety")))
        with located("horizon"):
            freeze(self, system=system, name=name, horizon=as_horizon(horizon))
        budget = Budget()
        numbers = Parser((), system.parameters, budget)
        if safe is None and avoid is not None and listed(avoid):
            safe = {}
        for key, given in zip(SET_NAMES, (safe, initial, target, avoid)):
            with located(f"sets.{key}"):
                items = [] if given is None else listed(given)
                limits.require_at_most(len(items), limits.MAX_PIECES, "pieces")
                self._require_presence(key, given, bool(items))
                pieces = tuple(as_piece(item, system.states, "state", numbers) for item in items)
                if key in ("target", "avoid") and SemiAlgebraic() in pieces:
                    raise InputError("a piece with no range is the whole space; fill it or drop it")
            freeze(self, **{key: pieces})
        if controller is not None and not isinstance(controller, Controller):
            controller = Controller(controller)
        if controller is not None:
            controller = controller.bound_to(system) if controller.inputs else None
        freeze(self, controller=controller)
        freeze(self, model=self._lowered(budget))

    @property
    def states(self) -> tuple[str, ...]:
        return self.system.states

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.system.inputs

    def with_horizon(self, horizon: int | float | str) -> "Problem":
        return self._replaced(horizon=horizon)

    def with_controller(self, controller: Controller | Mapping[Any, Any] | None) -> "Problem":
        return self._replaced(controller=controller)

    def with_initial(self, initial: Set) -> "Problem":
        return self._replaced(initial=initial)

    def require_controller(self) -> None:
        if not self.model.policies:
            raise InputError(
                f"the controller is missing: give a polynomial for {', '.join(self.inputs)} "
                "under [controller], or use synthesize"
            )

    def to_dict(self) -> dict[str, Any]:
        """JSON data with the keys of a problem file, from which `from_dict` loses nothing."""
        horizon = "inf" if self.horizon == math.inf else self.horizon
        table = {"version": FORMAT_VERSION, "name": self.name, "spec": self.spec}
        table |= {"horizon": horizon, **self.system.to_dict()}
        if self.controller is not None:
            table["controller"] = self.controller.to_dict()
        sets = {key: [piece.to_dict() for piece in getattr(self, key)] for key in SET_NAMES}
        return table | {"sets": {k: v if len(v) > 1 else v[0] for k, v in sets.items() if v}}

    @classmethod
    def from_dict(cls, table: Mapping[str, Any], name: str = "problem") -> "Problem":
        """Read the keys of a problem file. `name` is used where the table has none."""
        return cls(**{"name": name, **read_document(table)})

    def save(self, path: PathLike) -> None:
        """Write a problem file that `load` reads back as the same problem."""
        write_atomically(path, toml_text(self.to_dict()))

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem.from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        return f"<Problem {self._headline()}>"

    def __str__(self) -> str:
        system = self.system
        control = str(self.controller or "none").split("\n") if self.inputs else []
        if len(control) > 12:
            control[6:-3] = ["..."]
        sections = {
            "parameters": [
                ", ".join(f"{k} = {number_text(v)}" for k, v in system.parameters.items())
            ],
            "dynamics": [f"{x}' = {' '.join(f.split())}" for x, f in system.dynamics.items()],
            "noise": [f"{name} ~ {source}" for name, source in system.noise.items()],
            "inputs": [str(system.input_set)] if self.inputs else [],
            "controller": control,
        } | {
            key: [f"{'or ' if i else ''}{piece}" for i, piece in enumerate(getattr(self, key))]
            for key in SET_NAMES
        }
        lines = [
            f"  {'' if i else key:<11} {line}"
            for key, section in sections.items()
            for i, line in enumerate(section)
            if line
        ]
        return "\n".join([self._headline(), *lines])

    def _headline(self) -> str:
        return f"{self.name}: {self.spec}, horizon {self.horizon}"

    def _replaced(self, **changes: Any) -> "Problem":
        keys = ("system", "spec", "horizon", "controller", "name", *SET_NAMES)
        return Problem(**{key: getattr(self, key) for key in keys} | changes)

    def _require_presence(self, key: str, given: object, present: bool) -> None:
        if key == "target" and self.spec == "safety":
            if present:
                raise InputError("a safety problem has no target; remove it, or change the spec")
        elif key != "avoid" and not present:
            hint = '; give one, or set spec = "safety"' if key == "target" else ""
            raise InputError(f"the set is {'missing' if given is None else 'empty'}{hint}")

    def _lowered(self, budget: Budget) -> Model:
        system = self.system
        dynamics, laws = system.lowered(budget)
        input_set, sets = _cells(system, tuple(getattr(self, key) for key in SET_NAMES))
        policies = self._policies()
        with located("the system under its controller"):
            if columns := list(zip(*policies)):
                require_expandable(dynamics, dict(enumerate(columns, len(system.states))))
                constraints = [g.polynomial for g in input_set.inequalities]
                require_expandable(constraints, dict(enumerate(columns)))
        return Model(
            states=system.states,
            inputs=system.inputs,
            laws=laws,
            dynamics=dynamics,
            policies=policies,
            input_set=input_set,
            safety=self.spec == "safety",
            horizon=None if self.horizon == math.inf else int(self.horizon),
            **sets,
        )

    def _policies(self) -> Policies:
        if self.controller is None:
            return () if self.inputs else ((),)
        steps = self.controller.steps
        if steps is None:
            return self.controller.policies
        if steps < self.horizon:
            raise InputError(
                f"controller: the lists cover {steps} steps, but the horizon is {self.horizon}; "
                "give one polynomial per step, or a single one for all steps"
            )
        return self.controller.policies[: int(self.horizon)]


def as_horizon(value: object) -> int | float:
    """A number of steps, or math.inf, from any of their spellings."""
    if infinite_sign(value) > 0:
        return math.inf
    expected = f'expected a whole number from 1, or "inf", not {shown(value)}'
    try:
        steps = exact(value)
    except InputError:
        raise InputError(expected) from None
    if steps.denominator != 1 or steps < 1:
        raise InputError(expected)
    if steps > limits.MAX_HORIZON:
        raise LimitError(f'{shown(value)} is past the limit of {limits.MAX_HORIZON:,}; try "inf"')
    return int(steps)


@lru_cache(maxsize=16)
def _cells(
    system: System, sets: tuple[tuple[SemiAlgebraic, ...], ...]
) -> tuple[Cell, dict[str, tuple[Cell, ...]]]:
    """The input set and the named sets. Kept, since synthesis tries many controllers on them."""
    budget, effort = Budget(), Effort(_BOUNDING_EFFORT)
    parser = Parser(system.states, system.parameters, budget)
    given = dict(zip(SET_NAMES, sets))
    parsed: dict[str, list[tuple[str, SemiAlgebraic, Cell]]] = {}
    # The initial set comes first, as it must be bounded before the effort runs out.
    for key in sorted(given, key=lambda key: key != "initial"):
        parsed[key] = []
        for index, piece in enumerate(given[key], 1):
            place = f"sets.{key}" + (f", piece {index}" if len(given[key]) > 1 else "")
            with located(place):
                parsed[key].append((place, piece, piece.cell(system.states, parser)))
    with located("inputs"):
        input_set = system.input_set.cell(
            system.inputs, Parser(system.inputs, system.parameters, budget)
        )

    def tight(place: str, piece: SemiAlgebraic, cell: Cell) -> Cell:
        with located(place), effort.share(_BOUNDING_EFFORT // 2) as share:
            narrow = tightened(cell, share)
            if narrow is None:
                raise InputError(f"the set is empty: no point has {str(piece)[:200]}")
            if place.startswith("sets.initial"):
                _require_bounded(narrow, system.states)
        return narrow

    cells = {key: tuple(tight(*item) for item in items) for key, items in parsed.items()}
    return tight("inputs", system.input_set, input_set), cells


def _require_bounded(cell: Cell, states: Sequence[str]) -> None:
    for state, interval in zip(states, cell.intervals):
        if interval.low is None or interval.high is None:
            raise InputError(
                f"the initial set must be bounded, and no bound on {state} could be derived; "
                f"give a range {state} = [low, high]"
            )
