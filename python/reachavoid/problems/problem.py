"""A problem as the user states it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from reachavoid.problems.controller import Controller
from reachavoid.problems.description import remarks, system_sections
from reachavoid.problems.lowering import lower
from reachavoid.problems.sets import SemiAlgebraic, Set, as_piece
from reachavoid.problems.system import System
from reachavoid.problems.table_controller import as_controller
from reachavoid.problems.text.parser import Parser
from reachavoid.problems.text.problem_file import SET_NAMES, order_of, read_document, toml_text
from reachavoid.problems.text.spelling import located, one_line, resolve, shown
from reachavoid.problems.text.table_file import KEY, table_in, table_path, table_text
from reachavoid.problems.values import exact, freeze, infinite_sign, listed
from reachavoid.proofs.model.constants import constant_parts
from reachavoid.proofs.model.expansion import Budget
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.specification import KINDS
from reachavoid.support import limits
from reachavoid.support.errors import InputError, LimitError
from reachavoid.support.files import PathLike, ensure_writable, write_atomically
from reachavoid.support.notebook import html_table


@dataclass(frozen=True, init=False, repr=False)
class Problem:
    """A system, its sets, a horizon (a whole number or "inf") and perhaps a controller.

    A state in `target` has succeeded; otherwise one outside `safe` or inside `avoid` has failed.
    With spec="safety" there is no target, and a run succeeds if it never fails.
    With spec="terminal" it must not fail at any step, and be in `target` at the last one.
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
    _version: int = field(compare=False)
    _rounded: bool = field(compare=False)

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
        if not isinstance(name, str) or not (name := one_line(name)).isprintable():
            raise InputError(f"name: expected one line of text, not {shown(name)}")
        with located("spec"):
            freeze(self, spec=resolve("spec", spec, KINDS))
        with located("horizon"):
            freeze(self, system=system, name=name, horizon=as_horizon(horizon))
        if self.spec == "terminal" and self.horizon == math.inf:
            raise InputError('horizon: spec = "terminal" needs a last step; give a whole number')
        budget = Budget(version=2 if self.spec == "terminal" else 1)
        numbers = Parser((), system.constants.meanings(), budget)
        moving = {*system.definitions, system.time or ""}
        if safe is None and avoid is not None and listed(avoid):
            safe = {}
        for key, given in zip(SET_NAMES, (safe, initial, target, avoid)):
            with located(f"sets.{key}"):
                items = [] if given is None else listed(given)
                limits.require_at_most(len(items), limits.MAX_PIECES, "pieces")
                self._require_presence(key, given, bool(items))
                pieces = tuple(as_piece(x, system.states, "state", numbers, moving) for x in items)
                if key in ("target", "avoid") and SemiAlgebraic() in pieces:
                    raise InputError("a piece with no range is the whole space; fill it or drop it")
            freeze(self, **{key: pieces})
        if controller is not None:
            controller = as_controller(controller)
            controller = controller.bound_to(system) if controller.inputs else None
        freeze(self, controller=controller)
        sets = {key: getattr(self, key) for key in SET_NAMES}
        model, budgets = lower(system, sets, controller, self.spec, self.horizon)
        freeze(self, model=model, _version=max(used.version for used in (budget, *budgets)))
        freeze(self, _rounded=any(used.rounded for used in (budget, *budgets)))
        if self._version == 1:  # Its limits are those of polynomials.
            model.expand()
        else:
            with located("dynamics"):
                model.open_loop(0)

    @property
    def states(self) -> tuple[str, ...]:
        return self.system.states

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.system.inputs

    @property
    def remarks(self) -> tuple[str, ...]:
        """What results are about, where that is a sampled, measured or rounded model."""
        graphs = [*self.model.motion, *(u for entry in self.model.policy.written for u in entry)]
        rounded = self._version > 1 and (self._rounded or bool(constant_parts(graphs)))
        return remarks(self.system, rounded)

    def with_parameters(self, parameters: Mapping[Any, Any] | None) -> "Problem":
        """Other values for some parameters. All that was written in terms of them follows."""
        if parameters is None or parameters == {}:
            return self
        return Problem(**read_document(self.to_dict(), parameters))

    def with_horizon(self, horizon: int | float | str) -> "Problem":
        return self._replaced(horizon=horizon)

    def with_controller(self, controller: Controller | Mapping[Any, Any] | None) -> "Problem":
        return self._replaced(controller=controller)

    def with_initial(self, initial: Set) -> "Problem":
        return self._replaced(initial=initial)

    def require_controller(self) -> None:
        if not self.model.controlled:
            raise InputError(
                f"the controller is missing: give an expression for {', '.join(self.inputs)} "
                "under [controller], or use synthesize"
            )

    def to_dict(self) -> dict[str, Any]:
        """JSON data with the keys of a problem file, from which `from_dict` loses nothing."""
        horizon = "inf" if self.horizon == math.inf else self.horizon
        table = {"version": self._version, "name": self.name, "spec": self.spec}
        table |= {"horizon": horizon, **self.system.to_dict()}
        if self.controller is not None:
            table["controller"] = self.controller.to_dict()
        sets = {key: [piece.to_dict() for piece in getattr(self, key)] for key in SET_NAMES}
        table["sets"] = {k: v if len(v) > 1 else v[0] for k, v in sets.items() if v}
        return table | order_of(table)

    @classmethod
    def from_dict(cls, table: Mapping[str, Any], name: str = "problem") -> "Problem":
        """Read the keys of a problem file. `name` is used where the table has none."""
        return cls(**{"name": name, **read_document(table)})

    def save(self, path: PathLike) -> None:
        """Write a problem file that `load` reads back as the same problem.

        A table controller goes into a file beside it: that of `car.toml` is `car.table.json`.
        """
        document = self.to_dict()
        if table := table_in(document.get("controller")):
            ensure_writable(path)
            write_atomically(beside := table_path(path), table_text(table))
            document["controller"] = {KEY: {"file": beside.name}}
        write_atomically(path, toml_text(document))

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem.from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        return f"<Problem {self._headline()}>"

    def __str__(self) -> str:
        lines = [
            f"  {'' if i else key:<11} {line}"
            for key, section in self._sections().items()
            for i, line in enumerate(section)
        ]
        return "\n".join([self._headline(), *lines])

    def _repr_html_(self) -> str:
        rows = [(key, "\n".join(section)) for key, section in self._sections().items()]
        return html_table(self._headline(), rows)

    def _sections(self) -> dict[str, list[str]]:
        sections = system_sections(self.system)
        if self.inputs:
            sections["controller"] = self.controller.summary() if self.controller else ["none"]
        for key in SET_NAMES:
            sections[key] = [f"{'or ' if i else ''}{x}" for i, x in enumerate(getattr(self, key))]
        return {key: section for key, section in sections.items() if any(section)}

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
