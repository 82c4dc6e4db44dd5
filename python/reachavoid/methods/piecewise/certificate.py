"""The piecewise certificate: bounds at every state, and proving a saved one again."""

import math
from collections import deque
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from reachavoid.methods.certificate import Certificate, Claim
from reachavoid.methods.piecewise.cost import MAX_STATES, Cost, require_small
from reachavoid.methods.piecewise.fixed_point import guess_fixed_point
from reachavoid.problems.problem import Problem
from reachavoid.problems.state_arrays import as_states
from reachavoid.proofs.arithmetic.polynomial import Array, round_down, round_up
from reachavoid.proofs.geometry.cells import Cell, union_mask
from reachavoid.proofs.geometry.witness import reportable
from reachavoid.proofs.piecewise.file import Proof
from reachavoid.proofs.piecewise.grid import Grid
from reachavoid.proofs.piecewise.recursion import Enclosure, constant_value, sweep
from reachavoid.proofs.piecewise.system import System
from reachavoid.proofs.piecewise.worst_state import Bracket, survey, worst_case
from reachavoid.support.errors import InputError, LimitError
from reachavoid.support.limits import MAX_HORIZON, require_at_most
from reachavoid.support.validation import whole

BATCH = 20_000  # states evaluated at once


@dataclass(frozen=True, eq=False, repr=False)
class PiecewiseCertificate(Certificate):
    """Certified lower and upper bounds on the probability, at every state.

    `witness` is an initial state at which the probability is at most the claimed upper bound.
    As in a problem, each float means its shortest decimal. It is None if no such state was found.
    """

    proof: Proof
    witness: tuple[float, ...] | None
    _values: Array  # the checker's bounds at the nodes, after the first step

    @classmethod
    def of(
        cls,
        problem: Problem,
        proof: Proof,
        enclosure: Enclosure,
        bracket: Bracket,
        inputs_proved: bool,
    ) -> "PiecewiseCertificate":
        lower, upper = round_down(Fraction(bracket.lower)), round_up(Fraction(bracket.upper))
        point = bracket.witness
        witness = tuple(map(float, point)) if point and reportable(point) else None
        return cls(problem, Claim(lower, upper, inputs_proved), proof, witness, enclosure.values)

    @property
    def method(self) -> str:
        return "piecewise"

    @property
    def kind(self) -> str:
        return "time-varying"

    @property
    def degree(self) -> int:
        """The largest degree along any axis of any cell."""
        return max(max(axis.degrees) for axis in self.proof.axes)

    def __call__(self, states: ArrayLike, steps: int | None = None) -> Array:
        """The certified lower bound at states of shape (..., n), with `steps` steps left."""
        return self.bounds(states, steps)[0]

    def bounds(self, states: ArrayLike, steps: int | None = None) -> tuple[Array, Array]:
        """Certified lower and upper bounds on the probability from states of shape (..., n).

        `steps` is the number of steps left, by default the horizon. The bounds are exactly 1 in
        the target and 0 where the run has failed.
        """
        model, enclosure = self.problem.model, self._enclosure(steps)
        x = as_states(states, model.dimension)
        if not np.isfinite(x).all():
            raise InputError("states must be finite")
        flat = x.reshape(-1, model.dimension)
        found = np.zeros((len(flat), 2))
        found[union_mask(model.reached, flat)] = 1.0
        system = self._grid.system
        origin, scale = np.array(system.origin, float), np.array(system.scale, float)
        running = np.flatnonzero(union_mask(model.running, flat))
        for start in range(0, len(running), BATCH):
            rows = running[start : start + BATCH]
            extent = (np.abs(flat[rows]) + np.abs(origin)) / scale
            found[rows] = enclosure.at((flat[rows] - origin) / scale, extent)
        return found[:, 0].reshape(x.shape[:-1]), found[:, 1].reshape(x.shape[:-1])

    def region(self, threshold: float, steps: int | None = None, *, effort: int = 1000) -> Array:
        """Boxes from whose interior the probability is proved to be at least `threshold`.

        The result has shape (boxes, n, 2), low then high, and includes the target. It is an inner
        approximation, found by examining up to `effort` boxes, the largest first.
        """
        if isinstance(threshold, bool) or not isinstance(threshold, Real) or not 0 < threshold <= 1:
            raise InputError(
                f"threshold must be a number above 0 and at most 1, not {threshold!r:.40}"
            )
        effort = whole("effort", effort, least=0)
        model, enclosure = self.problem.model, self._enclosure(steps)
        proved = list(model.reached)
        if enclosure.constant is not None:
            proved += model.running if enclosure.constant >= threshold else ()
        else:
            covered = (cell & Cell.of(self._grid.window) for cell in model.running)
            waiting = deque(cell.box for cell in covered if not cell.plainly_empty)
            for _ in range(effort):
                if not waiting or (box := waiting.popleft()) is None:
                    break
                found = survey(enclosure, box)
                if round_down(Fraction(found.lower)) >= threshold:
                    proved.append(Cell.of(box))
                elif box.axes and (found.samples[:, 0].max() >= threshold or not found.resolved):
                    widths = self._grid.system.standard_box(box).radius
                    waiting.extend(box.halves(widths.index(max(widths))))
        ends = [
            (
                -math.inf if i.low is None else round_up(i.low),
                math.inf if i.high is None else round_down(i.high),
            )
            for cell in proved
            for i in cell.intervals
        ]
        return np.reshape(ends, (-1, model.dimension, 2))

    def _proof(self) -> dict[str, Any]:
        return self.proof.to_dict()

    def __getstate__(self) -> dict[str, Any]:
        """flint's polynomials cannot be pickled, and the grid is quickly built again."""
        return {key: value for key, value in vars(self).items() if key != "_grid"}

    @cached_property
    def _grid(self) -> Grid:
        return Grid(System(self.problem.model), self.proof.axes)

    def _enclosure(self, steps: int | None) -> Enclosure:
        grid, model = self._grid, self.problem.model
        if steps is None or (isinstance(steps, Real) and steps == self.problem.horizon):
            constant = constant_value(model, model.horizon)
            return Enclosure(grid, grid.system.drifts[0], self._values, constant)
        steps, most = whole("steps", steps, least=0), model.horizon or MAX_HORIZON
        if steps > most:
            raise InputError(f"steps must be at most {most:,}, or None for the whole horizon")
        if not Cost.of(grid).fits(steps, allowance=2):
            raise LimitError(f"{steps:,} steps would take too long on this certificate's grid")
        return deque(sweep(grid, steps, steps), maxlen=1)[0]


def reprove(
    problem: Problem, method: str, proof: dict[str, Any], claim: Claim
) -> PiecewiseCertificate:
    """Run the checker on an untrusted proof. The result claims what was proved just now."""
    model = problem.model
    recipe = Proof.from_dict(proof, model.dimension)
    require_at_most(model.dimension, MAX_STATES, f"states for a {method} certificate")
    system = System(model)
    require_small(system, recipe.axes)
    grid = Grid(system, recipe.axes)
    cost = Cost.of(grid)
    if not cost.fits(recipe.steps, allowance=2):
        raise LimitError(
            f"the proof is too large to check: {cost.nodes:,} nodes, {recipe.steps:,} steps"
        )
    guess = guess_fixed_point(grid) if recipe.fixed_point and model.horizon is None else None
    enclosure = deque(sweep(grid, model.horizon, recipe.steps, guess), maxlen=1)[0]

    # Other rounding may break ties between boxes differently, so the search may run a little on.
    upper = 1.0 if claim.upper_bound is None else claim.upper_bound
    for splits, bracket in enumerate(worst_case(enclosure)):
        met = bracket.lower >= claim.lower_bound and bracket.upper <= upper
        if (splits >= recipe.splits and met) or splits >= min(2 * recipe.splits, cost.splits) + 30:
            break
    return PiecewiseCertificate.of(problem, recipe, enclosure, bracket, claim.inputs_proved)
