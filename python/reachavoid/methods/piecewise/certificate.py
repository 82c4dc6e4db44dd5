"""The piecewise certificate: bounds at every state, and proving a saved one again."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from reachavoid.methods.certificate import MapCertificate
from reachavoid.methods.piecewise.cost import MAX_STATES, Cost, require_small
from reachavoid.methods.piecewise.fixed_point import guess_fixed_point
from reachavoid.problems.problem import Problem
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.proofs.claim import StatedClaim
from reachavoid.proofs.entry import Checked
from reachavoid.proofs.piecewise.checker import Evidence, check
from reachavoid.proofs.piecewise.file import Proof
from reachavoid.proofs.piecewise.grid import Grid
from reachavoid.proofs.piecewise.recursion import Enclosure, constant_value, sweep
from reachavoid.proofs.piecewise.survey import PiecewiseMap
from reachavoid.proofs.piecewise.system import System
from reachavoid.support.errors import LimitError
from reachavoid.support.limits import require_at_most

CAREFUL_SHARE = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class PiecewiseCertificate(MapCertificate):
    """Certified lower and upper bounds on the probability, at every state."""

    proof: Proof
    _values: Array | None  # the checker's bounds after the first step, if it took in every node

    @property
    def method(self) -> str:
        return "piecewise"

    @property
    def degree(self) -> int:
        """The largest degree along any axis of any cell."""
        return max(max(axis.degrees) for axis in self.proof.axes)

    def _proof(self) -> dict[str, Any]:
        return self.proof.to_dict()

    def __getstate__(self) -> dict[str, Any]:
        """flint's polynomials cannot be pickled, and the grid is quickly built again."""
        return {key: value for key, value in vars(self).items() if key not in ("_grid", "_whole")}

    @cached_property
    def _grid(self) -> Grid:
        return Grid(System(self.problem.model), self.proof.axes)

    @cached_property
    def _whole(self) -> Enclosure:
        """The bounds for the whole horizon, from all nodes."""
        grid, model = self._grid, self.problem.model
        if self._values is None:
            return sweep(grid, model.horizon, self.proof.steps, pace=Cost.of(grid).pace)
        constant = constant_value(model, model.horizon)
        return Enclosure(grid, grid.system.drifts[0], self._values, constant)

    def _map(self, steps: int | None) -> PiecewiseMap:
        if steps is None:
            return PiecewiseMap(self._whole)
        if not (cost := Cost.of(self._grid)).fits(steps, allowance=2):
            raise LimitError(f"{steps:,} steps would take too long on this certificate's grid")
        return PiecewiseMap(sweep(self._grid, steps, steps, pace=cost.pace))


def certificate_of(
    problem: Problem, checked: Checked[Evidence], fixed_point: bool, focused: bool
) -> PiecewiseCertificate:
    """The certificate with the recipe that repeats this check, at every node."""
    enclosure, splits, _ = checked.finding.evidence
    recipe = Proof(enclosure.grid.axes, enclosure.steps, fixed_point, splits)
    return PiecewiseCertificate.of(problem, checked, recipe, None if focused else enclosure.values)


def reprove(problem: Problem, proof: dict[str, Any], claim: StatedClaim) -> PiecewiseCertificate:
    """Run the checker on an untrusted proof. The result claims what was proved just now."""
    model = problem.model
    recipe = Proof.from_dict(proof, model.dimension)
    require_at_most(model.dimension, MAX_STATES, "states for a piecewise certificate")
    system = System(model)
    require_small(system, recipe.axes)
    grid = Grid(system, recipe.axes)
    cost = Cost.of(grid)
    if not cost.fits(recipe.steps, allowance=2):
        raise LimitError(
            f"the proof is too large to check: {cost.nodes:,} nodes, {recipe.steps:,} steps"
        )
    checked = _repeat(grid, recipe, cost, claim)
    # The claim may come from other shortcuts than these. It holds if there are next to none.
    if claim.shortfall(checked.claim):
        careful = Cost.of(grid, CAREFUL_SHARE)
        if careful.fits(recipe.steps, allowance=2):
            checked = _repeat(grid, recipe, careful, claim)
    return PiecewiseCertificate.of(problem, checked, recipe, checked.finding.evidence[0].values)


def _repeat(grid: Grid, recipe: Proof, cost: Cost, claim: StatedClaim) -> Checked[Evidence]:
    model = grid.system.model
    endless = recipe.fixed_point and model.horizon is None
    guess = guess_fixed_point(grid, cost.pace) if endless else None

    # Other rounding may break ties between boxes differently, so the search may run a little on.
    for splits, checked in enumerate(check(model, grid, recipe.steps, guess, pace=cost.pace)):
        met = splits >= recipe.splits and not claim.shortfall(checked.claim)
        if met or splits >= min(2 * recipe.splits, cost.splits) + 30:
            break
    return checked
