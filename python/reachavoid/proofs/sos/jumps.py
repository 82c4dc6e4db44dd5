"""Let a certificate drop across the faces of the sets, where the true probability does.

One polynomial across a jump converges slowly. So put R_i = p_i - sum_j c_ij 1{x in H_j} into the
conditions, with c_ij >= 0 and H_j the closed half-space on the losing side of a face. Then

- R_i is at most p_i less the c_ij of the half-spaces that hold a whole patch;
- where the noise is additive, f(x, w) lies in H_j when g_j(x) + noise >= 0. The probability of that
  is a known function F(g_j(x)), which the noise has smoothed. A further unknown polynomial with
  the `tail` condition h_ij(y) >= c_ij F(y) gives E_W[R_i] >= E_W[p_i] - sum_j h_ij(g_j(x)).

With every c_ij = 0 this is the program that it started from, so the optimum can only rise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

from reachavoid.proofs.arithmetic.box import Box, enclose
from reachavoid.proofs.arithmetic.polynomial import Polynomial, degree, rational, ring, terms
from reachavoid.proofs.geometry import convex
from reachavoid.proofs.model.lowered import Model
from reachavoid.proofs.sos.patches import Patch
from reachavoid.proofs.sos.program import Condition, Jump, Program, Term, Unknown
from reachavoid.proofs.sos.tails import Piece, crossing_bound

MAX_FACES = 24
MAX_HEIGHT = 2
POINT = Box((Fraction(0),), (Fraction(0),))


@dataclass(frozen=True)
class Crossing:
    """The next state is beyond a face with probability at most `pieces` at y = `level`(x)."""

    level: Polynomial
    pieces: tuple[Piece, ...]


def with_jumps(program: Program) -> Program:
    """The program with a jump at each face that allows one, and the same program if none does."""
    layout, model = program.layout, program.layout.model
    sources: dict[tuple[int, int], list[Patch]] = {}
    for condition in program.conditions:
        for term in condition.terms:
            if term.step is not None:
                sources.setdefault((term.unknown, term.step), []).append(condition.patch)

    added = _Additions(len(layout.stages))
    for i, stage in enumerate(layout.stages):
        arrivals = {step: patches for (to, step), patches in sources.items() if to == i}
        for face in _faces(model, stage.envelope):
            crossings = {step: _crossing(model, step, face) for step in arrivals}
            if crossings and all(crossing.pieces for crossing in crossings.values()):
                height = added.jump(i, face)
                for step, crossing in crossings.items():
                    added.tail(i, step, height, crossing, arrivals[step])
    conditions = (*map(added.substituted, program.conditions), *added.conditions)
    return replace(
        program, conditions=conditions, extras=tuple(added.unknowns), jumps=tuple(added.jumps)
    )


@dataclass
class _Additions:
    stages: int
    unknowns: list[Unknown] = field(default_factory=list)
    jumps: list[Jump] = field(default_factory=list)
    conditions: list[Condition] = field(default_factory=list)
    losses: dict[tuple[int, int], list[Term]] = field(default_factory=dict)

    def jump(self, stage: int, face: Polynomial) -> int:
        height = self._unknown(POINT, stage)
        self.jumps.append(Jump(stage, face, height))
        self.conditions += [
            Condition("limit", height, 0, Patch(POINT), (Term(1, height),)),
            Condition("limit", height, 1, Patch(POINT), (Term(-1, height),), MAX_HEIGHT),
        ]
        return height

    def tail(
        self, stage: int, step: int, height: int, crossing: Crossing, sources: Sequence[Patch]
    ) -> None:
        levels = Box.hull(Box.of([enclose(crossing.level, patch.box)]) for patch in sources)
        tail, (least, most) = self._unknown(levels, stage), levels.intervals[0]
        self.losses.setdefault((stage, step), []).append(Term(-1, tail, argument=crossing.level))
        for index, piece in enumerate(crossing.pieces):
            low = least if piece.low is None else max(least, piece.low)
            high = most if piece.high is None else min(most, piece.high)
            if low <= high:
                parts = (Term(1, tail), Term(-1, height, factor=piece.bound))
                self.conditions.append(
                    Condition("tail", tail, index, Patch(Box.of([(low, high)])), parts)
                )

    def substituted(self, condition: Condition) -> Condition:
        """Every condition that the checker uses bounds R from above, or E_W[R] from below."""
        more: list[Term] = []
        for term in condition.terms:
            if term.step is not None:
                more += self.losses.get((term.unknown, term.step), [])
            elif term.sign < 0:
                more += [
                    Term(1, jump.height)
                    for jump in self.jumps
                    if jump.stage == term.unknown and _beyond(jump.face, condition.patch)
                ]
        return replace(condition, terms=(*condition.terms, *more))

    def _unknown(self, envelope: Box, stage: int) -> int:
        self.unknowns.append(Unknown(envelope, stage))
        return self.stages + len(self.unknowns) - 1


def _faces(model: Model, envelope: Box) -> list[Polynomial]:
    """The flat faces that cut the envelope, each as an affine function that is >= 0 on its losing
    side: outside `safe` and `target`, and inside `avoid`."""
    faces, sets = {}, model.sets(0)
    for cells, sign in ((sets.safe, -1), (sets.avoid, 1), (sets.target, -1)):
        for cell in cells:
            if all(degree(g.polynomial) == 1 for g in cell.inequalities):
                for side in convex.faces(cell):
                    low, high = enclose(side.polynomial, envelope)
                    if low < 0 < high:
                        faces[str(sign * side.polynomial)] = sign * side.polynomial
    return list(faces.values())[:MAX_FACES]


def _beyond(face: Polynomial, patch: Patch) -> bool:
    return face in patch.constraints or enclose(face, patch.box)[0] >= 0


def _crossing(model: Model, step: int, face: Polynomial) -> Crossing:
    """Split face(f(x, w)) into g(x) and linear noise. No pieces if that cannot be done."""
    distance = face.compose(*model.closed_loop(step))
    level, noise, additive = {}, {}, True
    for exponent, coefficient in terms(distance):
        of_state, of_noise = exponent[: model.dimension], exponent[model.dimension :]
        if not any(of_noise):
            level[of_state] = rational(coefficient)
        elif sum(exponent) == 1:
            noise[of_noise.index(1)] = coefficient
        else:
            additive = False
    pieces = crossing_bound(noise, model.laws) if additive else ()
    return Crossing(ring(model.dimension).from_dict(level), pieces)
