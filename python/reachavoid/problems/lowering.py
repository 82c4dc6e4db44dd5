"""From a system, its sets and its controller to the exact Model."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

from reachavoid.problems.controller import Controller
from reachavoid.problems.sets import SemiAlgebraic
from reachavoid.problems.system import System
from reachavoid.problems.text.parser import Parser
from reachavoid.problems.text.spelling import located
from reachavoid.proofs.geometry.bounding import tightened
from reachavoid.proofs.geometry.cells import Cell
from reachavoid.proofs.geometry.effort import Effort
from reachavoid.proofs.model.expansion import Budget
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.policy import NO_POLICY, Formulas
from reachavoid.proofs.model.sets import Sets, cells_at
from reachavoid.proofs.model.specification import Specification
from reachavoid.support.errors import InputError

_BOUNDING_EFFORT = 1_500_000


def lower(
    system: System,
    sets: Mapping[str, tuple[SemiAlgebraic, ...]],
    controller: Controller | None,
    spec: str,
    horizon: int | float,
) -> tuple[Model, list[Budget]]:
    """The model, and what reading each of its parts has used."""
    lowered = system.lowered
    input_set, cells, budget = _cells(system, tuple(sets.items()))
    written = Sets(len(system.states), cells["safe"], cells["target"], cells["avoid"])
    steps = None if horizon == math.inf else int(horizon)
    unset = NO_POLICY if system.inputs else Formulas(((),))
    model = Model(
        variables=lowered.variables,
        laws=lowered.laws,
        disturbances=(*system.disturbances.values(), *system.constants.ranges.values()),
        motion=lowered.motion,
        policy=unset if controller is None else controller.lowered(_steps(controller, horizon)),
        input_set=input_set,
        initial=cells["initial"],
        spec=Specification.of(spec, written, system.states, steps),
    )
    return model, [lowered.budget, budget, *([controller.budget] if controller else [])]


def _steps(controller: Controller, horizon: int | float) -> int:
    """How many of the controller's policies are used."""
    if controller.steps is None:
        return 1
    if controller.steps < horizon:
        raise InputError(
            f"controller: the lists cover {controller.steps} steps, but the horizon is {horizon}; "
            "give one expression per step, or a single one for all steps"
        )
    return int(horizon)


@lru_cache(maxsize=16)
def _cells(
    system: System, sets: tuple[tuple[str, tuple[SemiAlgebraic, ...]], ...]
) -> tuple[Cell, dict[str, tuple[Cell, ...]], Budget]:
    """The input set and the named sets. Kept, since synthesis tries many controllers on them."""
    budget, effort = Budget(version=system.lowered.budget.version), Effort(_BOUNDING_EFFORT)
    parser = Parser(system.states, system.lowered.meanings, budget)
    parsed: dict[str, list[tuple[str, SemiAlgebraic, Cell]]] = {}
    # The initial set comes first, as it must be bounded before the effort runs out.
    for key, pieces in sorted(sets, key=lambda item: item[0] != "initial"):
        parsed[key] = []
        for index, piece in enumerate(pieces, 1):
            place = f"sets.{key}" + (f", piece {index}" if len(pieces) > 1 else "")
            with located(place):
                parsed[key].append((place, piece, piece.cell(system.states, parser)))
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


def _require_bounded(cell: Cell, states: Sequence[str]) -> None:
    for state, interval in zip(states, cell.intervals):
        if interval.low is None or interval.high is None:
            raise InputError(
                f"the initial set must be bounded, and no bound on {state} could be derived; "
                f"give a range {state} = [low, high]"
            )
