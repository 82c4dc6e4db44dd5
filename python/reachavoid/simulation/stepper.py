"""Take a batch of runs through the steps of a model, by NumPy or by compiled code.

A batch is an array with a column for each run. Its first three rows say whether the run goes on,
how it ended, and how many steps it has taken. The other rows belong to whoever traces the step.
"""

import threading
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.model.noise import Continuous, Law
from reachavoid.simulation import native
from reachavoid.simulation.draws import Numbers, Seeds, skipped, standardised, uniforms
from reachavoid.simulation.step import Stretch
from reachavoid.simulation.tracing import Code, Program, Trace
from reachavoid.support.blas import one_blas_thread

GOING, OUTCOME, LENGTH, OWN_ROWS = range(4)
FAILED, UNDECIDED, SUCCEEDED = -1, 0, 1

# Nominal seconds for an instruction: in NumPy for a call and for a run, and compiled for a run.
_PER_CALL, _PER_ENTRY, _PER_LANE = 1.8e-6, 9e-10, 6e-11
_PER_PRODUCT = 8e-11  # of a weight and a neuron, for a run
_PER_CHUNK, _PER_SUPPLIED = 6e-5, 3e-8
_COMPILING, _COMPILING_EACH = 0.05, 1.5e-4
_USUAL_STEPS = 100  # what is expected of an infinite horizon
_CHUNK, _LONGEST_CHUNK = 8_000, 256  # between two looks at a batch: least instructions, most steps

Hook: TypeAlias = Callable[[int, Numbers, Array], None]
"""Is shown the step, the runs' first columns, and their rows, which it may change."""
Supply: TypeAlias = Callable[[range, Numbers], Array]
"""For some steps and runs, the values of the supplied laws, by step, law and run."""


class Patience(NamedTuple):
    """Stop at step `most`. With an infinite horizon, stop from `least` on as soon as the later half
    of the steps has ended no run."""

    least: int
    most: int

    def last_step(self, last_end: int, horizon: int | None) -> int:
        return min(self.most, horizon or max(self.least, 2 * last_end))


class _Traced(NamedTuple):
    stretch: Stretch
    program: Program
    steps: int
    """That are expected to use its code."""
    break_even: float
    """The `effort` times steps from which compiling pays."""


def effort_of(runs: int, batch: int) -> float:
    """The seconds that NumPy takes for one instruction on so many runs."""
    return _PER_CALL * -(-runs // batch) + _PER_ENTRY * runs


@lru_cache(maxsize=256)
def needs_supply(law: Law) -> bool:
    """Whether its quantile function cannot be compiled, so that NumPy must supply its values."""
    if not isinstance(law, Continuous):
        return False
    trace = Trace()
    try:
        z = standardised(law, trace.source("uniform", 0))
    except TypeError:
        return True
    return not native.can_compile(trace.program([z]).code)


@lru_cache(maxsize=256)
def _interned(code: Code) -> Code:
    return code


class Stepper:
    def __init__(
        self, model: Model, traced: Callable[[Stretch], Program], supplied: Sequence[int]
    ) -> None:
        """`traced` gives the code of a stretch, in which the laws `supplied` are given."""
        self._model, self._trace, self._supplied = model, traced, supplied
        self._known: list[_Traced] = []
        self._uses = Counter[Code]()
        self._lock = threading.Lock()

    def code(self) -> Code:
        """That of the first step after any prelude."""
        return self._at(self._model.prelude, lambda: None).program.code

    def _at(self, step: int, poll: Callable[[], None]) -> _Traced:
        with self._lock:
            while not self._known or self._known[-1].stretch.stop <= step:
                poll()
                first = int(self._known[-1].stretch.stop) if self._known else 0
                stretch = Stretch.starting(self._model, first)
                with np.errstate(all="ignore"):
                    program = self._trace(stretch)
                code = _interned(program.code)
                self._uses[code] += int(min(stretch.stop - first, 1e18))
                steps = self._uses[code] if self._model.horizon else _USUAL_STEPS
                cost = (_COMPILING + _COMPILING_EACH * len(code.instructions)) / code.size
                break_even = cost if native.can_compile(code) else np.inf
                program = Program(code, program.constants, program.tables)
                self._known.append(_Traced(stretch, program, steps, break_even))
            place = bisect_right(self._known, step, key=lambda known: known.stretch.first)
            return self._known[place - 1]

    def follow(
        self,
        rows: Array,
        seeds: Seeds,
        patience: Patience,
        effort: float,
        poll: Callable[[], None] = lambda: None,
        supply: Supply | None = None,
        hook: Hook | None = None,
    ) -> tuple[Array, float]:
        """The rows of the runs once they have ended, and the nominal seconds that this took.

        `effort` is `effort_of` all the runs of the job so far. It alone decides what is compiled,
        so the same job always rounds alike. A `hook` is called before every step.
        """
        final, columns = rows, np.arange(len(seeds))
        step, last_end, work, thinning = 0, 0, 0.0, self._model.spec.ends_at_target
        while step <= (last := patience.last_step(last_end, self._model.horizon)):
            poll()
            stretch, program, uses, break_even = self._at(step, poll)
            compiled = effort * max(uses, step - stretch.first) >= break_even
            # While runs are ending, look often, since ended runs hold on to their lanes.
            chunk = max(_CHUNK // len(program.code.instructions), 1, 0 if thinning else step)
            chunk = min(chunk, _LONGEST_CHUNK) if compiled and not hook else 1
            steps = range(step, int(min(step + chunk, stretch.stop, last + 1)))
            if hook:
                hook(step, columns, rows)
            moving = step != self._model.horizon
            given = np.empty((len(steps), 0, len(seeds)))
            if moving and self._supplied:
                given = supply(steps, columns) if supply else self._quantiles(steps, seeds)
            constants = program.constants
            constants = constants[step - stretch.first :] if len(constants) > 1 else constants
            streams = skipped(seeds, step * len(self._model.laws))
            was_going, taken = rows[GOING] > 0, -rows[LENGTH].sum()
            advance = self._compiled if compiled else self._replayed
            rows = advance(program, constants, rows, streams, given, step)
            going, step = rows[GOING] > 0, steps.stop
            if compiled:
                taken += rows[LENGTH].sum() + len(seeds)
                work += _PER_LANE * taken * native.lowered(program.code).size
            else:
                taken = len(seeds)
                work += _PER_CALL * len(program.code.instructions)
                work += _PER_ENTRY * taken * program.code.size
            work += _PER_PRODUCT * taken * program.code.products
            work += _PER_CHUNK + _PER_SUPPLIED * given.size
            if self._model.horizon is None and (ended := was_going & ~going).any():
                last_end = int(rows[LENGTH, ended].max())
            if (left := np.count_nonzero(going)) < (1 if hook else 0.85) * len(going):
                thinning = True
                final[:, columns] = rows
                rows, columns, seeds = rows.compress(going, axis=1), columns[going], seeds[going]
                if not left:
                    break
        final[:, columns] = rows
        return final, work

    def _quantiles(self, steps: range, seeds: Seeds) -> Array:
        laws: Sequence[Any] = self._model.laws
        return np.array(
            [
                [standardised(laws[j], uniforms(seeds, t * len(laws) + j)) for j in self._supplied]
                for t in steps
            ]
        )

    def _compiled(
        self, program: Program, constants: Array, rows: Array, seeds: Seeds, given: Array, step: int
    ) -> Array:
        runs = len(seeds)
        if spare := -runs % native.LANES:  # Copies of the last run fill the last vector.
            lanes = np.minimum(np.arange(runs + spare), runs - 1)
            rows, seeds, given = rows[:, lanes], seeds[lanes], given[..., lanes]
        rows, given = np.ascontiguousarray(rows), np.ascontiguousarray(given)
        native.advance(program, constants, rows, seeds, given, step, len(self._model.laws))
        return rows[:, :runs]

    @np.errstate(all="ignore")
    @one_blas_thread()
    def _replayed(
        self, program: Program, constants: Array, rows: Array, seeds: Seeds, given: Array, step: int
    ) -> Array:
        sources: dict[str, Callable[..., Any]] = {
            "row": rows.__getitem__,
            "constant": constants[0].__getitem__,
            "given": given[0].__getitem__,
            "uniform": lambda law: uniforms(seeds, law),
            "table": lambda number, *_: program.tables[number],
            "matrix": lambda number, _: program.tables[number],
            "step": lambda: np.float64(step),
        }
        moved = np.empty(rows.shape)
        for row, values in enumerate(program.code.replay(lambda name, *a: sources[name](*a))):
            moved[row] = values
        return moved
