"""Run boxes of starts through draws of the noise, and tell what all their states do."""

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from reachavoid.methods.statistical.arithmetic import ABSORBED, Enclosing
from reachavoid.methods.statistical.dependence import ancestors, depth, own_noise
from reachavoid.methods.statistical.forks import Forks, on_all_paths
from reachavoid.methods.statistical.margins import Margins
from reachavoid.methods.statistical.reached import Reached, Settings
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.specification import Outcomes as Possible
from reachavoid.simulation.draws import Numbers, Seeds
from reachavoid.simulation.native import lowered
from reachavoid.simulation.runs import FAILED, SUCCEEDED, UNDECIDED, Outcomes
from reachavoid.simulation.step import Log, Step, Stretch
from reachavoid.simulation.stepper import GOING, OUTCOME, Patience, Stepper, needs_supply
from reachavoid.simulation.tracing import Program, Trace
from reachavoid.support.errors import LimitError

LONGEST_RUN = 20_000  # steps of an infinite horizon
_MOST_FAILED_CELLS = 100


class Enclosure:
    """SUCCEEDED and FAILED hold for every start (x, d) in a box, whatever the disturbances do."""

    def __init__(
        self,
        model: Model,
        settings: Settings,
        axes: Sequence[int],
        starts_well: bool,
        logs: Mapping[int, Log],
    ) -> None:
        """Starts have width along `axes`. If `starts_well`, no initial state has failed already,
        whatever its box overlaps."""
        self.model, self.settings, self._starts_well, self._logs = (
            model,
            settings,
            starts_well,
            logs,
        )
        variables, n = model.variables, model.dimension
        self._places = [*variables.states, *variables.uncertain]
        self._axes = [self._places[axis] for axis in axes] if settings.boxes else []
        sources = ancestors(model)
        wide = {*self._axes, *(variables.disturbances if settings.boxes else ())}
        if not (settings.slopes or settings.ellipsoid):
            self._axes = [axis for axis in self._axes if axis >= n]
        absorbed = own_noise(model, logs) if settings.absorbing else {}
        self._absorbed = {i: std for i, std in absorbed.items() if wide.isdisjoint(sources[i])}
        self._carried = [i for i in range(n) if not (i in self._absorbed or settings.margins)]
        # The entries of A and P that can be other than 0.
        rows: list[Hashable] = ["going", "outcome", "length", "lost", "won", "choices", "forks"]
        rows += [("c", i) for i in range(n)]
        rows += [("A", i, k) for i in self._carried for k in self._axes if k in sources[i]]
        if settings.ellipsoid:
            pairs = ((i, j) for i in self._carried for j in self._carried if i <= j)
            rows += [("P", i, j) for i, j in pairs if not sources[i].isdisjoint(sources[j])]
        else:
            rows += [("r", i) for i in self._carried]
        bounded = [*(self._carried if settings.intervals else ()), *variables.uncertain]
        rows += [(end, i) for i in bounded for end in ("low", "high")]
        self._rows = {name: row for row, name in enumerate(rows)}
        self._supplied = [
            j for j, law in enumerate(model.laws) if needs_supply(law) and j not in logs
        ]
        self._stepper = Stepper(model, self._traced, self._supplied)

    @property
    def rows(self) -> int:
        return len(self._rows)

    @cached_property
    def size(self) -> int:
        """The operations of a step."""
        code = lowered(self._stepper.code())
        return code.size + code.products

    def outcomes(
        self, corners: Array, boxes: Numbers, seeds: Seeds, effort: float, poll: Any
    ) -> tuple[Outcomes, float]:
        """Run i takes `corners[boxes[i]]` through `seeds[i]`. Also give the nominal seconds."""
        works, steps = [], self.model.horizon or self.settings.steps
        # Chaos would tell NumPy from compiled code, and a record must repeat.
        effort = 1e300 if self._absorbed else effort

        def follow(runs: Numbers, choices: Array) -> tuple[Outcomes, Numbers]:
            rows = self._first_rows(corners, boxes[runs])
            rows[self._rows["choices"]] = choices
            rows, work = self._stepper.follow(
                rows, seeds[runs], Patience(steps, steps), effort, poll
            )
            works.append(work)
            return rows[OUTCOME].astype(np.int8), rows[self._rows["forks"]].astype(np.int64)

        return on_all_paths(len(seeds), follow), sum(works)

    def _first_rows(self, corners: Array, boxes: Numbers) -> Array:
        """The first step's slack covers the rounding of these."""
        rows = np.zeros((len(self._rows), len(boxes)))
        rows[GOING] = 1
        own = corners if len(corners) == 1 else corners[boxes]
        for i, (low, high) in zip(self._places, own.T):
            entries: dict[Hashable, Array] = {
                ("low", i): low,
                ("high", i): high,
                ("c", i): 0.5 * low + 0.5 * high,
            }
            width = ("A", i, i) if i in self._axes else ("r", i)
            for name, values in (entries | {width: 0.5 * high - 0.5 * low}).items():
                if name in self._rows:
                    rows[self._rows[name]] = values
        return rows

    def _traced(self, stretch: Stretch) -> Program:
        model, settings, trace = self.model, self.settings, Trace()
        old = {name: trace.source("row", row) for name, row in self._rows.items()}
        going, slack = (
            old["going"] > 0,
            2.0**-51 * (depth(model, stretch.first) + len(old) ** 0.5 * 4),
        )
        reached = Reached(old, self._axes, self._carried, settings, slack)
        forks = Forks(old["choices"], old["forks"], going & np.bool_(settings.forking))
        symbols = settings.boxes and settings.ellipsoid
        kind = Margins if settings.margins else Enclosing
        arithmetic = kind(
            trace, reached.measure, slack, settings.intervals, forks, symbols, {*self._absorbed}
        )
        x = [reached.state(i, arithmetic) for i in model.variables.states]
        d = [reached.uncertain(i, arithmetic) for i in model.variables.uncertain]
        step = Step(stretch, arithmetic, x, d)
        failing, succeeding, running = self._classified(step, stretch.first)
        if self._starts_well:
            failing = failing & (trace.source("step") > 0)
        new, doubt = dict(old), np.False_
        if stretch.first != model.horizon:
            step.draw(self._supplied, self._logs)
            inputs, moved = step.move()
            new |= reached.after(moved, arithmetic)
            doubt = np.isnan(sum(np.abs(form.centre) for form in (*inputs, *moved)))
            for i, std in self._absorbed.items():
                # The noise must hide the rounding. While a state runs away, it magnifies its noise.
                size, change = np.abs(x[i].centre), np.abs(moved[i].centre) - np.abs(x[i].centre)
                grown = np.where(trace.source("step") > 0, np.minimum(size, np.abs(change)), 0.0)
                doubt = doubt | np.invert(moved[i].radius < ABSORBED * (grown + np.array([std])))
        doubt = (doubt & running) | forks.hopeless
        lost, won = (old["lost"] > 0) | failing | doubt, (old["won"] > 0) | succeeding | doubt
        outcome = np.where(lost, np.where(won, UNDECIDED, FAILED), SUCCEEDED)
        moves = np.where(going & running & ~(lost & won), 1.0, 0.0)
        new |= {"going": moves, "length": old["length"] + moves}
        new |= {"outcome": np.where(going & (moves == 0), outcome, old["outcome"])}
        new |= {"lost": np.where(lost, 1.0, 0.0), "won": np.where(won, 1.0, 0.0)}
        new |= {"choices": forks.choices, "forks": forks.count}
        return trace.program(list(new.values()))

    def _classified(self, step: Step, time: int) -> Possible:
        """A box may be partly in the target and partly safe, or lie across two safe cells."""
        found, sets = step.classify(), self.model.stage(time)
        last = time == self.model.horizon and self.model.spec.has_target
        if not self.settings.boxes or last or len(sets.safe) + len(sets.target) < 2:
            return found
        try:
            failed = sets.failed
        except LimitError:
            return found
        # These cells are those of one step. Where faces move, gaps may open between them.
        if len(failed) > _MOST_FAILED_CELLS or not step.stays((*sets.pieces, *failed)):
            return found
        return found._replace(failing=found.failing & step.locate(failed)[0])
