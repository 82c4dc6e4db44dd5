"""A primal-dual interior-point method with Mehrotra's predictor and corrector.

`batch` has the equations. Eliminating each identity leaves a block-tridiagonal system, so an
iteration's cost is linear in the horizon.
"""

import math
from dataclasses import dataclass
from itertools import chain

import numpy as np

from reachavoid.methods.sos.engines.embedded.assembly import Assembled, Shape, Solution
from reachavoid.methods.sos.engines.embedded.linalg import BlockTridiagonal
from reachavoid.methods.sos.engines.embedded.newton import Batch
from reachavoid.proofs.arithmetic.polynomial import Array
from reachavoid.support.blas import one_blas_thread
from reachavoid.support.clock import Run
from reachavoid.support.threads import in_parallel

TOLERANCE = 1e-6
MAX_ITERATIONS = 150
PATIENCE = 4
MAX_PASSES = 5
UNBOUNDED = 1e5
# The checker charges a residual's coefficients, which add up to about this times its values.
RESIDUAL_CHARGE = 10
INITIAL_PRIMAL, INITIAL_DUAL = 10.0, 0.3
BATCH_ENTRIES = 200_000
PARALLEL_POINTS = 120


@dataclass(frozen=True)
class Iterate:
    y: Array
    grams: list[list[Array]]
    duals: list[Array]
    objective: float
    gap: float
    primal_error: float
    dual_error: float
    charge: float

    @property
    def merit(self) -> float:
        """About what the checker would leave of the objective."""
        return self.objective - self.charge * self.primal_error

    @property
    def error(self) -> float:
        return max(self.gap, RESIDUAL_CHARGE * self.primal_error, self.dual_error)


def solve(assembled: Assembled, run: Run) -> Solution:
    groups = _groups(assembled)
    batches = [
        Batch([assembled.identities[i] for i in group], INITIAL_PRIMAL, INITIAL_DUAL)
        for group in groups
    ]
    with one_blas_thread(), np.errstate(all="ignore"):
        status, best = _iterate(Newton(assembled, batches), run)
    if status == "unbounded":
        return Solution(status, None, [], [])
    factors: dict[int, list[Array]] = {}
    duals: dict[int, Array] = {}
    for group, stacks, values in zip(groups, best.grams, best.duals):
        roots = [np.linalg.cholesky(stack) for stack in stacks]
        for place, i in enumerate(group):
            factors[i], duals[i] = [root for stack in roots for root in stack[place]], values[place]
    order = range(len(assembled.identities))
    return Solution(status, best.y, [factors[i] for i in order], [duals[i] for i in order])


def _iterate(newton: "Newton", run: Run) -> tuple[str, Iterate]:
    best = current = newton.measure()
    least_error, stalled, before = math.inf, 0, run.elapsed
    try:
        for iteration in range(MAX_ITERATIONS):
            newton.factorise()  # this also shows that the iterate is inside its cones
            stalled += 1
            if current.merit > best.merit:
                best, stalled = current, 0
            if current.error < 0.9 * least_error:
                least_error, stalled = current.error, 0
            run.report(f"iteration {iteration}: objective {current.objective:.6f}, unchecked")
            if current.error < TOLERANCE:
                return "optimal", current
            if current.merit > UNBOUNDED:
                return "unbounded", current
            took, before = run.elapsed - before, run.elapsed
            if run.remaining <= took:
                return "time-limit", best
            if stalled >= (PATIENCE if current.gap < 1e-3 else 6 * PATIENCE):
                break
            newton.step(current)
            current = newton.measure()
    except np.linalg.LinAlgError:
        pass  # precision has run out, and the best iterate stands
    return "optimal" if best.error < 100 * TOLERANCE else "inaccurate", best


class Newton:
    """The iterate, spread over its batches, and the steps that move it."""

    def __init__(self, assembled: Assembled, batches: list[Batch]) -> None:
        self.objective, self.offsets = assembled.objective, assembled.places.offsets
        self.batches = batches
        points = max(identity.shape.size for identity in assembled.identities)
        self._grain = 1 if points >= PARALLEL_POINTS else len(batches)
        self.y = np.zeros(len(self.objective))
        self.order = sum(batch.order for batch in batches)

    def measure(self) -> Iterate:
        batches, size = self.batches, len(self.y)
        dual_residual = self.objective + sum(b.transposed(b.duals, size) for b in batches)
        return Iterate(
            self.y,
            [[grams.x for grams in batch.grams] for batch in batches],
            [batch.duals for batch in batches],
            float(self.objective @ self.y),
            sum(batch.gap() for batch in batches),
            sum(batch.measure(self.y) for batch in batches),
            float(np.abs(dual_residual / np.maximum(1, np.abs(self.objective))).max()),
            # A residual can pass for drift, which the objective rewards highly.
            max(RESIDUAL_CHARGE, float(np.abs(self.objective).max())),
        )

    def factorise(self) -> None:
        """The one part that is threaded: the others' calls are too short to gain from it."""
        self.system = BlockTridiagonal(self.offsets)

        def factorised(start: int, stop: int) -> list[tuple[int, Array]]:
            return [part for batch in self.batches[start:stop] for part in batch.factorise()]

        for first, matrix in chain(*in_parallel(factorised, len(self.batches), self._grain)):
            self.system.add(first, matrix)
        self.system.factorise()

    def step(self, current: Iterate) -> None:
        self._direction(None, None)
        primal, dual = self._longest_steps(1.0)
        predicted = sum(batch.gap(primal, dual) for batch in self.batches)
        shortest = min(primal, dual)
        centring = min(1.0, max(predicted / current.gap, 0.0) ** max(2.0, 3 * shortest**2))
        # Rounding errors in the direction matter only near the end.
        accuracy = max(1e-4 * current.gap, TOLERANCE / 30) if current.gap < 0.1 else None
        dy = self._direction(centring * current.gap / self.order, accuracy)
        damping = 0.9 + 0.09 * shortest
        primal, dual = (damping * step for step in self._longest_steps(1 / damping))
        self.y = self.y + primal * dy
        for batch in self.batches:
            batch.advance(primal, dual)

    def _direction(self, mu: float | None, accuracy: float | None) -> Array:
        """Solve the Newton equations, and refine to the accuracy for as long as that helps."""
        for batch in self.batches:
            batch.aim(mu)
        dy, previous = np.zeros_like(self.y), math.inf
        for done in range(1 if accuracy is None else MAX_PASSES):
            miss = sum(batch.miss(dy) for batch in self.batches)
            if done and accuracy is not None and not accuracy < miss < previous:
                break
            right = self.objective + sum(batch.eliminate(len(dy)) for batch in self.batches)
            correction = self.system.solve(right)
            for batch in self.batches:
                batch.substitute(correction)
            dy, previous = dy + correction, miss
        return dy

    def _longest_steps(self, limit: float) -> tuple[float, float]:
        primal = dual = limit
        for batch in self.batches:
            primal, dual = batch.longest_steps(primal, dual)
        return primal, dual


def _groups(assembled: Assembled) -> list[list[int]]:
    """The identities that make up each batch, largest first, in batches that fit a cache."""
    alike: dict[tuple[Shape, int], list[int]] = {}
    for i, identity in enumerate(assembled.identities):
        alike.setdefault((identity.shape, identity.matrix.shape[1]), []).append(i)
    groups = []
    for (shape, _), members in sorted(alike.items(), key=lambda a: (-a[0][0].size, -a[0][1])):
        count = min(len(members), math.ceil(len(members) * shape.size**2 / BATCH_ENTRIES))
        groups += [part.tolist() for part in np.array_split(members, count)]
    return groups
