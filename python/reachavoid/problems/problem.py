"""A problem as the user states it."""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from reachavoid.problems.controller import Controller
from reachavoid.problems.description import remarks, system_sections
from reachavoid.problems.lowering import Lowered, lower
from reachavoid.problems.noise.measured import Measured
from reachavoid.problems.python_control.controller import closed_by, is_model
from reachavoid.problems.sets import SemiAlgebraic, Set, as_piece
from reachavoid.problems.system import System
from reachavoid.problems.table_controller import as_controller
from reachavoid.problems.text.formula import parse_formula
from reachavoid.problems.text.parser import Parser
from reachavoid.problems.text.problem_file import SET_NAMES, order_of, read_document, toml_text
from reachavoid.problems.text.spelling import (
    Table,
    folded,
    located,
    named,
    one_line,
    resolve,
    shown,
    unknown,
)
from reachavoid.problems.text.table_file import KEY, path_beside, table_in, table_text
from reachavoid.problems.values import exact, freeze, infinite_sign, listed
from reachavoid.proofs.model.automaton import Formula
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
    Any other `spec` is a formula of temporal logic in the names of the `regions`.
    The controller may be a model of python-control, whose states become memory.
    `sensors`, `memory` and `networks` replace those of the system.
    """

    system: System
    spec: str
    horizon: int | float
    safe: tuple[SemiAlgebraic, ...]
    initial: tuple[SemiAlgebraic, ...]
    target: tuple[SemiAlgebraic, ...]
    avoid: tuple[SemiAlgebraic, ...]
    regions: Table[tuple[SemiAlgebraic, ...]]
    controller: Controller | None
    name: str = field(compare=False)
    model: Model = field(compare=False)
    lowered: Lowered = field(compare=False)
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
        regions: Mapping[str, Set] | None = None,
        sensors: Mapping[Any, Any] | None = None,
        memory: Mapping[Any, Any] | None = None,
        networks: Mapping[Any, Any] | None = None,
    ) -> None:
        if not isinstance(system, System):
            raise InputError(f"expected a System, not {shown(system)}")
        if not isinstance(name, str) or not (name := one_line(name)).isprintable():
            raise InputError(f"name: expected one line of text, not {shown(name)}")
        with located("horizon"):
            freeze(self, name=name, horizon=as_horizon(horizon))
        tables = {"sensors": sensors, "memory": memory, "networks": networks}
        if tables := {key: table for key, table in tables.items() if table is not None}:
            system = system.with_tables(**tables)
        if is_model(controller):
            with located("controller"):
                system, controller = closed_by(system, controller)
        numbers = Parser((), system.constants.meanings(), budget := Budget())
        sets = dict(zip(SET_NAMES, (safe, initial, target, avoid)))
        with located("regions"):
            regions = named({} if regions is None else regions, "a set per name")
            limits.require_at_most(len(regions), limits.MAX_PIECES, "regions")
        with located("spec"):
            spec, formula = _read_spec(spec, regions, sets, numbers)
        freeze(self, system=system, spec=spec)
        if spec == "terminal" and self.horizon == math.inf:
            raise InputError('horizon: spec = "terminal" needs a last step; give a whole number')
        budget.needs(3 if formula or regions else 1 + (spec == "terminal"))
        if safe is None and (formula or (avoid is not None and listed(avoid))):
            sets["safe"] = {}
        given = {f"sets.{key}": own for key, own in sets.items()}
        given |= {f"regions.{key}": own for key, own in regions.items()}
        pieces = Table((place, self._pieces(place, own, numbers)) for place, own in given.items())
        freeze(self, **{key: pieces[f"sets.{key}"] for key in SET_NAMES})
        freeze(self, regions=Table((key, pieces[f"regions.{key}"]) for key in regions))

        controller = None if controller is None else as_controller(controller)
        steps = None if self.horizon == math.inf else int(self.horizon)
        lowered = lower(system, pieces, controller, formula or spec, steps)
        model, controller = lowered.model, lowered.controller
        used = [
            budget,
            lowered.loop.budget,
            lowered.budget,
            *([controller.budget] if controller else []),
        ]
        freeze(self, controller=controller, lowered=lowered, model=model)
        freeze(self, _version=max(x.version for x in used), _rounded=any(x.rounded for x in used))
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

    def event(self, steps: float | None = None) -> str:
        """What the probability is of, with the whole horizon or so many steps."""
        steps = self.horizon if steps is None else steps
        span = f"{steps} step{'s' * (steps != 1)}"
        lasting, within = (
            ("forever", "at some time") if steps == math.inf else (f"for {span}", f"within {span}")
        )
        if mission := self.lowered.mission:
            return f"satisfying {mission.stages[0]}" + f" {within}" * (steps < math.inf)
        return {
            "reach-avoid": f"reaching the target safely {within}",
            "safety": f"staying safe {lasting}",
            "terminal": f"staying safe throughout and being in the target at step {steps}",
        }[self.spec]

    def with_parameters(self, parameters: Mapping[Any, Any] | None) -> "Problem":
        """Other values for some parameters. All that was written in terms of them follows."""
        if parameters is None or parameters == {}:
            return self
        document = self.to_dict()
        for key, source in self.system.noise.items():
            if isinstance(source, Measured):  # Its table would lose the samples.
                document["noise"] = document["noise"] | {key: source}
        return Problem(**read_document(document, parameters))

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
        table: dict[str, Any] = {"version": self._version, "name": self.name, "spec": self.spec}
        table |= {"horizon": horizon, **self.system.to_dict()}
        if self.controller is not None:
            table["controller"] = self.controller.to_dict()
        sets = {key: getattr(self, key) for key in SET_NAMES}
        for heading, unions in (("regions", self.regions), ("sets", sets)):
            for key, pieces in unions.items():
                if own := [piece.to_dict() for piece in pieces]:
                    table.setdefault(heading, {})[key] = own if len(own) > 1 else own[0]
        return table | order_of(table)

    @classmethod
    def from_dict(cls, table: Mapping[str, Any], name: str = "problem") -> "Problem":
        """Read the keys of a problem file. `name` is used where the table has none."""
        return cls(**{"name": name, **read_document(table)})

    def save(self, path: PathLike) -> None:
        """Write a problem file that `load` reads back as the same problem.

        A table controller goes into a file beside it: that of `car.toml` is `car.table.json`.
        So does each network: `policy` goes into `car.policy.network.json`.
        """
        document = self.to_dict()
        if table := table_in(document.get("controller")):
            ensure_writable(path)
            write_atomically(beside := path_beside(path, "table"), table_text(table))
            document["controller"] = {KEY: {"file": beside.name}}
        for name, network in document.get("networks", {}).items():
            ensure_writable(path)
            write_atomically(beside := path_beside(path, f"{name}.network"), json.dumps(network))
            document["networks"][name] = {"file": beside.name}
        write_atomically(path, toml_text(document))

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem.from_dict, (self.to_dict(),)

    def __repr__(self) -> str:
        return f"<Problem {self._headline()}>"

    def __str__(self) -> str:
        lines = [
            f"  {'' if i else key:<11} {line}"
            for key, section in self.sections().items()
            for i, line in enumerate(section)
        ]
        return "\n".join([self._headline(), *lines])

    def _repr_html_(self) -> str:
        rows = [(key, "\n".join(section)) for key, section in self.sections().items()]
        return html_table(self._headline(), rows)

    def sections(self) -> dict[str, list[str]]:
        """The lines that `print` shows under each heading."""
        sections = system_sections(self.system)
        if self.inputs:
            sections["controller"] = self.controller.summary() if self.controller else ["none"]
        sections["regions"] = [f"{k}: {' or '.join(map(str, v))}" for k, v in self.regions.items()]
        if len(stages := self.lowered.stages) > 1:
            sections["mission"] = [f"{number}: {text}" for number, text in enumerate(stages)]
        for key in SET_NAMES:
            sections[key] = [f"{'or ' if i else ''}{x}" for i, x in enumerate(getattr(self, key))]
        return {key: section for key, section in sections.items() if any(section)}

    def _headline(self) -> str:
        spec = self.lowered.mission.stages[0] if self.lowered.mission else self.spec
        return f"{self.name}: {spec}, horizon {self.horizon}"

    def _replaced(self, **changes: Any) -> "Problem":
        keys = ("system", "spec", "horizon", "controller", "name", "regions", *SET_NAMES)
        return Problem(**{key: getattr(self, key) for key in keys} | changes)

    def _pieces(self, place: str, given: Any, numbers: Parser) -> tuple[SemiAlgebraic, ...]:
        system, items = self.system, [] if given is None else listed(given)
        moving = {*system.definitions, *system.memory, system.time or ""}
        unknown = (*system.constants.random, *system.constants.derived)
        random = unknown if place == "sets.initial" and system.constants.random else ()
        with located(place):
            limits.require_at_most(len(items), limits.MAX_PIECES, "pieces")
            if place == "sets.target" and self.spec == "safety" and items:
                raise InputError("a safety problem has no target; remove it, or change the spec")
            optional = place == "sets.target" and self.spec not in ("reach-avoid", "terminal")
            if not (items or optional or place == "sets.avoid"):
                hint = '; give one, or set spec = "safety"' * (place == "sets.target")
                raise InputError(f"the set is {'missing' if given is None else 'empty'}{hint}")
            pieces = tuple(
                as_piece(x, system.states, "state", numbers, moving, random) for x in items
            )
            if place in ("sets.target", "sets.avoid") and SemiAlgebraic() in pieces:
                raise InputError("a piece with no range is the whole space; fill it or drop it")
        return pieces


def _read_spec(
    spec: object, regions: Mapping[str, Any], sets: Mapping[str, Any], numbers: Parser
) -> tuple[str, Formula | None]:
    """One of the kinds, or else a formula. That may name the sets too, but for the initial one."""
    given = [
        key for key, own in sets.items() if key != "initial" and own is not None and listed(own)
    ]
    if clash := min({*regions} & {*given, "initial"}, default=None):
        raise InputError(f"{clash} is both a region and one of the sets; rename the region")
    if not isinstance(spec, str) or folded(spec) in KINDS:
        return resolve("spec", spec, KINDS), None
    if not regions and re.fullmatch(r"[\w-]*( avoid)?", spec.strip()) and spec.strip() not in given:
        raise unknown("spec", spec, KINDS)
    formula = parse_formula(spec, [*regions, *given], numbers)
    if "target" in given and "target" not in {part.name for part in formula.parts()}:
        raise InputError("the formula does not name the target under [sets]; name it, or remove it")
    return " ".join(spec.split()), formula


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
