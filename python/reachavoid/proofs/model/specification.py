"""What a run must do: for a step and a state, whether it has succeeded, has failed, or goes on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from reachavoid.proofs.geometry.cells import Cell
from reachavoid.proofs.model.constants import is_timed
from reachavoid.proofs.model.sets import Sets
from reachavoid.support.limits import MAX_HORIZON

KINDS = ("reach-avoid", "safety", "terminal")

Locate: TypeAlias = Callable[[Sequence[Cell]], tuple[np.ndarray, np.ndarray]]
"""For a union of cells: masks of the items, such as boxes, that may meet it, and that lie in it."""


class Outcomes(NamedTuple):
    """Masks of the items with a state at which the run may fail, may succeed, and may go on."""

    failing: np.ndarray
    succeeding: np.ndarray
    running: np.ndarray


@dataclass(frozen=True, eq=False)
class Specification:
    """A run fails once it is outside the safe set or inside the set to avoid.

    If it `ends_at_target`, a run in the target has succeeded, whatever the other sets say.
    Otherwise the target counts at the last step alone. `final_value` is 1 if a run that nothing
    decides has succeeded, and 0 if it has failed.
    """

    written: Sets  # its inequalities may hold the time
    states: tuple[str, ...]
    horizon: int | None  # None is infinite
    ends_at_target: bool
    final_value: int
    _by_step: dict[int, Sets] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, kind: str, written: Sets, states: Sequence[str], horizon: int | None) -> Self:
        return cls(written, tuple(states), horizon, kind == "reach-avoid", int(kind == "safety"))

    @cached_property
    def timed(self) -> bool:
        """Whether the sets change with time."""
        return any(map(is_timed, self.written.graphs()))

    @property
    def has_target(self) -> bool:
        return not self.final_value

    @property
    def first_success(self) -> int:
        """The first step at which a run can succeed. MAX_HORIZON stands for never."""
        return 0 if self.ends_at_target else self.horizon or MAX_HORIZON

    @property
    def steps_alike(self) -> bool:
        """Whether `stage` is the same at every step."""
        return not (self.timed or self.last_step_differs)

    @property
    def last_step_differs(self) -> bool:
        """Whether there are states that succeed at the last step alone."""
        return self.has_target and not self.ends_at_target

    def sets(self, step: int) -> Sets:
        """The safe set, the target and the set to avoid, with the time put in."""
        if not self.timed:
            return self.written
        if step not in self._by_step:
            self._by_step[step] = self.written.at(step, self.states)
        return self._by_step[step]

    def stage(self, step: int) -> Sets:
        """`sets`, with a target that holds just the states that succeed at this step. A run that
        still goes on at the last step has the `final_value`."""
        sets = self.sets(step)
        if not self.last_step_differs:
            return sets
        return sets.at_the_end if step == self.horizon else sets.on_the_way

    def outcomes(self, step: int, locate: Locate) -> Outcomes:
        """What may happen at this step to whatever `locate` places. None goes on at the last."""
        sets, last = self.sets(step), step == self.horizon
        (meets_safe, in_safe), (meets_avoid, in_avoid) = locate(sets.safe), locate(sets.avoid)
        failing, going = ~in_safe | meets_avoid, meets_safe & ~in_avoid
        succeeding = never = np.zeros_like(going)
        if last and self.final_value:
            succeeding = going
        elif last and self.last_step_differs:
            meets, inside = locate(sets.target)
            failing, succeeding = failing | ~inside, going & meets
        elif last:
            failing = ~never
        if self.ends_at_target:
            meets, inside = locate(sets.target)
            failing, succeeding, going = failing & ~inside, succeeding | meets, going & ~inside
        return Outcomes(failing, succeeding, never if last else going)
