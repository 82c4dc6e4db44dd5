"""Boxes that lie across a jump: of an `if`, of `floor`, or of a table.

One enclosure of both sides is as wide as the jump, however small the box. So the box forks into two
paths, and each takes one side with all its states. Every run is on one of the paths.

A path is run from the start with its choices given, as the binary digits of a number. It counts
the forks that it meets, and that tells which other paths there are.
"""

from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.simulation.draws import Numbers
from reachavoid.simulation.runs import UNDECIDED, Outcomes

MOST_PATHS = 32  # of one box on one draw
_MOST_FORKS = 10  # of one path


class Forks:
    """The forks of one step, as it is traced."""

    def __init__(self, choices: Any, count: Any, allowed: Any) -> None:
        self.choices, self.count, self._allowed = choices, count, allowed
        self._hopeless: Any = np.False_
        self._made: dict[Hashable, tuple[Any, Any]] = {}

    def choose(self, needed: Any, condition: Hashable = None) -> tuple[Any, Any]:
        """Where the path has forked at this jump, and where it then takes the upper side."""
        forked, upper = self._made.get(condition, (np.False_, np.False_))
        new, rest = needed & self._allowed & ~forked, np.floor(0.5 * self.choices)
        made = forked | new, upper | (new & (self.choices > 2 * rest))
        self.choices = np.where(new, rest, self.choices)
        self.count = np.where(new, self.count + 1, self.count)
        if condition is not None:
            self._made[condition] = made
        return made

    def give_up(self, where: Any) -> None:
        self._hopeless = self._hopeless | where

    @property
    def hopeless(self) -> Any:
        return self._hopeless | ((self.count > _MOST_FORKS) & self._allowed)


def on_all_paths(
    runs: int, follow: Callable[[Numbers, Array], tuple[Outcomes, Numbers]]
) -> Outcomes:
    """The outcome of each run if all its paths agree.

    `follow` takes the run and the choices of each path, and gives its outcome and its forks.
    """
    owners, choices, settled = np.arange(runs), np.zeros(runs), np.zeros(runs, np.int64)
    found, forks = follow(owners, choices)
    outcomes, paths = found, np.ones(runs)
    while (new := forks - settled).any():
        paths += np.bincount(owners, new, runs)
        outcomes[paths > MOST_PATHS] = UNDECIDED
        new *= outcomes[owners] != UNDECIDED
        if not new.any():
            break
        # Each fork past a path's own choices went one way. A new path goes the other way there.
        parents = np.repeat(np.arange(len(new)), new)
        digit = settled[parents] + np.arange(len(parents)) - (np.cumsum(new) - new)[parents]
        owners, choices, settled = owners[parents], choices[parents] + 2.0**digit, digit + 1
        found, forks = follow(owners, choices)
        outcomes[owners[found != outcomes[owners]]] = UNDECIDED
        forks = np.maximum(forks, settled)
    return outcomes
