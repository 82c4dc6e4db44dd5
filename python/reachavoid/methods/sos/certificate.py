"""A checked polynomial certificate."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from reachavoid.methods.certificate import Certificate
from reachavoid.methods.sos.minorant import Minorant
from reachavoid.problems.problem import Problem
from reachavoid.problems.state_arrays import as_states
from reachavoid.proofs.arithmetic.box import Box
from reachavoid.proofs.arithmetic.polynomial import Array, Polynomial, rational
from reachavoid.proofs.claim import Ceiling
from reachavoid.proofs.geometry.cells import union_mask
from reachavoid.proofs.sos.checker import Proof, Proved, check
from reachavoid.proofs.sos.file import read_proof, write_proof
from reachavoid.proofs.sos.layout import SUPERMARTINGALE, TIME_INVARIANT, TIME_VARYING, Layout
from reachavoid.proofs.sos.program import Term
from reachavoid.proofs.sos.tube import initial_box
from reachavoid.support.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
class SosCertificate(Certificate):
    """Polynomials that lie below the true probability, one for each number of steps left.

    In the paper's terms, R(x, i) = certificate(x, i) + alpha[i] + sum(beta[:i]), and the bound is
    gamma - alpha[-1] - sum(beta). R is non-negative on its envelope, and noise outside the cut
    counts as failure.
    """

    _data: Proof
    _proved: Proved

    @property
    def method(self) -> str:
        return SUPERMARTINGALE if self._layout.form == SUPERMARTINGALE else "sos"

    @property
    def kind(self) -> str:
        return TIME_VARYING if self._layout.form == TIME_VARYING else TIME_INVARIANT

    @property
    def degree(self) -> int:
        return self._data.degree

    @property
    def jumps(self) -> bool:
        """Whether the polynomials are lowered beyond the faces of the sets."""
        return self._data.jumps

    @property
    def steps(self) -> int | None:
        """The steps that the certificate spans. None is all time."""
        return self._layout.steps

    @property
    def coefficients(self) -> tuple[Array, ...]:
        """Each polynomial's Chebyshev coefficients on its envelope, fewest steps left first."""
        return tuple(
            np.array(polynomial)
            for polynomial in self._data.polynomials[: len(self._layout.stages)]
        )

    @property
    def alpha(self) -> tuple[float, ...]:
        if not self._shifts:
            return (0.0,)
        depths = [
            max(0.0, float(np.abs(c[1:]).sum() - c[0] + sum(h for _, h in self._drops(stage))))
            for stage, c in enumerate(self.coefficients)
        ]
        alphas = [depths[self._stage(i)] + self._shifts[0] for i in range(len(self._shifts))]
        return tuple(alphas if self.steps is None else [*alphas, alphas[-1]])

    @property
    def beta(self) -> tuple[float, ...]:
        """What each step costs. It is negative for a step that has room to spare."""
        costs = [after - before for before, after in pairwise(self._shifts)]
        return (*costs, 0.0) if self.steps else ()

    @property
    def gamma(self) -> float:
        return self.claim.lower_bound + self.alpha[-1] + sum(self.beta)

    def envelope(self, steps: int | None = None) -> dict[str, tuple[float, float]]:
        """The range of each state outside which the certificate says nothing."""
        box = self._minorant(self._steps_left(steps)).box
        ends = ((float(low), float(high)) for low, high in box.intervals)
        return dict(zip(self.problem.states, ends))

    def __call__(self, states: ArrayLike, steps: int | None = None) -> Array:
        """A lower bound on the probability from each state, and NaN outside the envelope.

        `steps` is the number of steps left, by default all. The values are computed in floating
        point, and are negative where the certificate has no use for a state.
        """
        left, model = self._steps_left(steps), self._layout.model
        points = as_states(states, model.dimension)
        values = self._minorant(left)(points)
        if left == self.steps:  # that function is an expectation, which is for running states only
            known = ~np.isnan(values)
            values[known & union_mask(model.failed, points)] = 0
            values[known & union_mask(model.reached, points)] = 1
        return values

    def to_sympy(self, steps: int | None = None) -> Any:
        """The function behind `certificate(x, steps)`, with exact coefficients.

        It is a lower bound only at states where that is not NaN, and with all steps left, only at
        those from which the run goes on.
        """
        return self._minorant(self._steps_left(steps)).to_sympy(self.problem.states)

    def _proof(self) -> dict[str, Any]:
        return write_proof(self._data)

    def __reduce__(self) -> tuple[Any, ...]:
        """flint's polynomials cannot be pickled, so the receiver runs the checker again."""
        return _unpickled, (self.problem, self.method, self._proof(), self.upper, self.ceiling)

    @property
    def _layout(self) -> Layout:
        return self._data.layout

    @cached_property
    def _shifts(self) -> list[float]:
        return [float(shift) for shift in self._proved.shifts]

    def _stage(self, left: int) -> int:
        return left if self.kind == TIME_VARYING else 0

    def _drops(self, stage: int) -> list[tuple[Polynomial, float]]:
        jumps = (jump for jump in self._proved.program.jumps if jump.stage == stage)
        return [(jump.face, max(0.0, self._data.polynomials[jump.height][0])) for jump in jumps]

    @cached_property
    def _minorants(self) -> dict[int, Minorant]:
        return {}

    def _minorant(self, left: int) -> Minorant:
        if left not in self._minorants:
            layout, proved = self._layout, self._proved
            if left == layout.steps:
                starts = (c.terms for c in proved.program.conditions if c.role == "start")
                terms, domain, drops = next(starts, ()), _first_domain(layout), []
            else:
                stage, step = self._stage(left), 1 if layout.steps is None else layout.steps - left
                terms, domain, drops = (Term(1, stage),), [layout.box_at(step)], self._drops(stage)
            shift = rational(proved.shifts[min(left, len(proved.shifts) - 1)])
            local = proved.minorant(terms, Box.hull(domain)) - shift
            self._minorants[left] = Minorant(domain, local, drops)
        return self._minorants[left]

    def _steps_left(self, steps: int | None) -> int:
        if self.steps is None:
            if steps is not None:
                raise InputError("this certificate holds for all time, so it takes no steps")
            if not self._shifts:
                raise InputError("this certificate proves only the bound 0, and has no values")
            return 0
        if steps is None:
            return self.steps
        if not isinstance(steps, Integral) or not 0 <= steps <= self.steps:
            raise InputError(f"steps must be a whole number from 0 to {self.steps}, not {steps!r}")
        return steps


def _first_domain(layout: Layout) -> list[Box]:
    """Boxes from whose running states the checker has proved a first step."""
    boxes = [patch.box for patch in layout.start]
    if not boxes:
        return [initial_box(layout.model)]
    repeats = layout.form != TIME_VARYING and len(layout.tube) == len(layout.model.policies) == 1
    return [*layout.tube, *boxes] if repeats and layout.steps != 1 else boxes


def certify(problem: Problem, proof: Proof) -> SosCertificate:
    (checked,) = check(problem.model, proof)
    return SosCertificate.of(problem, checked, proof, checked.finding.evidence)


def reprove(problem: Problem, method: str, proof: dict[str, Any]) -> SosCertificate:
    return certify(problem, read_proof(problem.model, method, proof))


def _unpickled(
    problem: Problem,
    method: str,
    proof: dict[str, Any],
    upper: Certificate | None,
    ceiling: Ceiling | None,
) -> SosCertificate:
    proved = replace(reprove(problem, method, proof), ceiling=ceiling)
    return proved if upper is None else proved.with_upper(upper)
