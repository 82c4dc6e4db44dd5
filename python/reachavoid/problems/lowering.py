"""From a system, its sets, its specification and its controller to the exact Model."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from reachavoid.problems.controller import Controller
from reachavoid.problems.loop import Loop, loop_of
from reachavoid.problems.mission import PROGRESS, STATE, Mission
from reachavoid.problems.prelude import postponed, with_prelude
from reachavoid.problems.sets import SemiAlgebraic
from reachavoid.problems.state_arrays import as_states
from reachavoid.problems.system import System
from reachavoid.problems.text.parser import Parser
from reachavoid.problems.text.spelling import Table, located
from reachavoid.proofs.arithmetic.graph import ZERO, Node, variable
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.geometry.bounding import tightened
from reachavoid.proofs.geometry.cells import Cell, Interval
from reachavoid.proofs.geometry.effort import Effort
from reachavoid.proofs.model.automaton import Formula
from reachavoid.proofs.model.expansion import Budget
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.policy import NO_POLICY, Formulas, Policy
from reachavoid.proofs.model.sets import Sets, cells_at, widened
from reachavoid.proofs.model.specification import Specification
from reachavoid.support.errors import InputError

Pieces: TypeAlias = Table[tuple[SemiAlgebraic, ...]]
"""By their place in a file, such as "sets.safe" and "regions.home"."""

_BOUNDING_EFFORT = 1_500_000


@dataclass(frozen=True, eq=False)
class Lowered:
    """A model, and what its states and expressions mean to the user."""

    model: Model
    loop: Loop
    mission: Mission | None
    controller: Controller | None  # in the names of the loop's `view`
    budget: Budget  # what reading the sets has used
    stated: Model  # for pictures: with no controller and no prelude, and the sets as written

    @property
    def stages(self) -> list[str]:
        """What remains to be done in each state of a formula's automaton."""
        return self.mission.stages if self.mission else []

    @property
    def regions(self) -> dict[str, tuple[Cell, ...]]:
        """Those of a formula, among the model's states, but for `safe` and `avoid`."""
        own = self.mission.regions if self.mission else {}
        more = [Interval()] * (len(self.stages) > 1)
        drawn = (name for name in own if name not in ("safe", "avoid", "initial") and own[name])
        return {name: widened(own[name], more) for name in drawn}

    @property
    def signals(self) -> dict[str, Node]:
        """Every name as a graph in the model's variables and its time, for `at_step`."""
        named = self.loop.closed.signals
        return dict(zip(named, postponed((*named.values(),)))) if self.model.prelude else named

    def named_start(self, state: Sequence[Any]) -> dict[str, float]:
        """Of an initial state of the model, the plant's states that do not start at random."""
        plant = enumerate(self.loop.system.states)
        return {x: float(state[i]) for i, x in plant if i not in self.loop.closed.drawn}

    def whole_states(self, states: ArrayLike) -> Array:
        """From states of the model, or of the plant alone. All others are then as they start."""
        plant, starts = len(self.loop.system.states), self.model.initial[0].intervals
        with suppress(InputError):
            return as_states(states, len(starts))
        given, rest = as_states(states, plant), [float(own.low or 0) for own in starts[plant:]]
        return np.concatenate([given, np.broadcast_to(rest, (*given.shape[:-1], len(rest)))], -1)


def lower(
    system: System,
    sets: Pieces,
    controller: Controller | None,
    spec: str | Formula,
    horizon: int | None,
) -> Lowered:
    starts = _random_starts(sets["sets.initial"])
    open_loop = _open_loop(system, sets, spec, horizon, starts, controller and controller.delays)
    model, loop = open_loop.model, open_loop.loop
    if controller is not None and controller.inputs:
        controller = controller.bound_to(loop.view)
        model = replace(model, policy=_policy(loop, controller, horizon))
    else:
        controller, model = None, replace(model)
    if drawn := loop.closed.drawn:
        used = {axis for cell in model.spec.written.pieces for axis in _axes(cell)}
        model = with_prelude(model, drawn, judged=used.isdisjoint(drawn))
    return replace(open_loop, model=model, controller=controller)


@lru_cache(maxsize=16)
def _open_loop(
    system: System,
    sets: Pieces,
    spec: str | Formula,
    horizon: int | None,
    starts: Table[str],
    delays: tuple[str, ...] | None,
) -> Lowered:
    """Kept, since synthesis tries many controllers on it."""
    loop, mission = loop_of(system, delays or (), starts), None
    input_set, cells, budget = _cells(loop, sets)
    written = Sets(len(loop.states), *(cells[f"sets.{key}"] for key in ("safe", "target", "avoid")))
    if isinstance(spec, str):
        specification = Specification.of(spec, written, loop.states, horizon)
    else:
        with located("spec"):
            regions = {place.partition(".")[2]: own for place, own in cells.items()}
            mission = Mission(spec, regions, written, horizon)
            stage = variable(len(loop.states)) if len(mission.stages) > 1 else ZERO
            loop = loop.with_next(PROGRESS, mission.next_stage(stage), STATE * (stage is not ZERO))
            specification = mission.specification(loop.states)
    closed, held = loop.closed, [Interval(own.start, own.start) for own in loop.held.values()]
    model = Model(
        variables=closed.variables,
        laws=closed.laws,
        disturbances=(*system.disturbances.values(), *system.constants.ranges.values()),
        motion=closed.motion,
        policy=NO_POLICY if system.inputs else Formulas(((),)),
        input_set=input_set,
        initial=widened(cells["sets.initial"], held),
        spec=specification,
    )
    if mission:
        more = [Interval()] * (len(loop.states) - written.dimension)
        plain = Sets(model.dimension, widened(written.safe, more), (), widened(written.avoid, more))
        specification = Specification.of("safety", plain, loop.states, horizon)
    return Lowered(model, loop, mission, None, budget, replace(model, spec=specification))


def _policy(loop: Loop, controller: Controller, horizon: int | None) -> Policy:
    if controller.steps is not None and (horizon is None or controller.steps < horizon):
        raise InputError(
            f"controller: the lists cover {controller.steps} steps, but the horizon is "
            f"{horizon or 'inf'}; give one expression per step, or a single one for all steps"
        )
    seen, signals = loop.view.states, loop.closed.signals
    read = {variable(place): signals[name] for place, name in enumerate(seen)}
    return controller.lowered(horizon or 1, {} if seen == loop.states else read)


def _random_starts(pieces: Sequence[SemiAlgebraic]) -> Table[str]:
    if any(piece.drawn != pieces[0].drawn for piece in pieces):
        raise InputError("sets.initial: all pieces must have the same random starts")
    return pieces[0].drawn


def _axes(cell: Cell) -> set[int]:
    ranged = {axis for axis, interval in enumerate(cell.intervals) if interval != Interval()}
    return ranged.union(*(g.node.variables for g in cell.inequalities))


@lru_cache(maxsize=16)
def _cells(loop: Loop, sets: Pieces) -> tuple[Cell, dict[str, tuple[Cell, ...]], Budget]:
    """The input set and the named sets. The initial set is in the plant's states alone."""
    system, budget, effort = (
        loop.system,
        Budget(version=loop.budget.version),
        Effort(_BOUNDING_EFFORT),
    )
    parsed: dict[str, list[tuple[str, SemiAlgebraic, Cell]]] = {}
    parsers = {
        names: Parser(names, loop.meanings(names, _not_a_state), budget)
        for names in {system.states, loop.states}
    }
    # The initial set comes first, as it must be bounded before the effort runs out.
    for key, pieces in sorted(sets.items(), key=lambda item: item[0] != "sets.initial"):
        parsed[key], names = [], system.states if key == "sets.initial" else loop.states
        for index, piece in enumerate(pieces, 1):
            place = key + (f", piece {index}" if len(pieces) > 1 else "")
            with located(place):
                cell = _undrawn(
                    piece.cell(names, parsers[names]), loop.stand_ins(piece.drawn), names
                )
            parsed[key].append((place, piece, cell))
    with located("inputs"):
        parser = Parser(system.inputs, system.constants.meanings(), budget)
        input_set = system.input_set.cell(system.inputs, parser)

    def tight(place: str, piece: SemiAlgebraic, cell: Cell) -> Cell:
        initial = place.startswith("sets.initial")
        with located(place), effort.share(_BOUNDING_EFFORT // 2) as share:
            given = cells_at([cell], 0, system.states) if initial else (cell,)
            narrow = tightened(given[0], share) if given else None
            if narrow is None:
                raise InputError(f"the set is empty: no point has {str(piece)[:200]}")
            if initial:
                _require_bounded(narrow, system.states)
        return narrow

    cells = {key: tuple(tight(*item) for item in items) for key, items in parsed.items()}
    return tight("inputs", system.input_set, input_set), cells, budget


def _not_a_state(name: str, cause: str) -> str:
    fact = name if name == cause else f"{name} depends on {cause}, which"
    return f"{fact} is not a state of the plant, so only the dynamics can use it"


def _undrawn(cell: Cell, stand_ins: Mapping[str, Fraction], states: Sequence[str]) -> Cell:
    """A state with a random start has a stand-in until that is drawn."""
    for state, value in stand_ins.items():
        if states.index(state) in _axes(cell):
            raise InputError(f"{state} has a random start, so no inequality may restrict it")
        cell = cell.restricted(states.index(state), Interval(value, value))
    return cell


def _require_bounded(cell: Cell, states: Sequence[str]) -> None:
    for state, interval in zip(states, cell.intervals):
        if interval.low is None or interval.high is None:
            raise InputError(
                f"the initial set must be bounded, and no bound on {state} could be derived; "
                f"give a range {state} = [low, high]"
            )
