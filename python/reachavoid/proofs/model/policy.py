"""How the inputs are chosen: by formulas, from a table, or not yet at all."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.graph import Nodes, from_polynomial
from reachavoid.proofs.arithmetic.polynomial import Array, Polynomial
from reachavoid.proofs.model.constants import at_step, is_timed
from reachavoid.proofs.model.expansion import NotPolynomial
from reachavoid.proofs.model.lookup import Lookup

Numbers: TypeAlias = tuple[tuple[Fraction, ...], ...]


class Policy:
    """This class is the missing controller, whose inputs are left open."""

    @property
    def count(self) -> int:
        """Of its entries: one for all steps, or one for each."""
        return 0

    @property
    def written(self) -> tuple[Nodes, ...]:
        """The formulas of each entry, if it has any. They may hold the time."""
        return ()

    @property
    def levels(self) -> Numbers:
        """For each input, the values among which it picks, if it lists them."""
        return ()

    @property
    def obstacle(self) -> str | None:
        """Why a controller that is given has no formulas."""
        return None

    @cached_property
    def timed(self) -> bool:
        return any(is_timed(u) for entry in self.written for u in entry)

    def formulas(self, step: int) -> Nodes:
        """The inputs as graphs. Raises NotPolynomial if there are none."""
        raise NotPolynomial(self.obstacle or "the controller is missing")

    def cuts(self, step: int) -> Numbers:
        """For each state, the values between which it is constant, if it lists them."""
        return ()

    def inputs(self, step: int, points: Array) -> Array:
        """In floats, and NaN where undefined. `points` has a row (x), or (x, w, d), each."""
        return evaluate(self.formulas(step), points)


NO_POLICY = Policy()


@dataclass(frozen=True, eq=False)
class Formulas(Policy):
    """A system with no inputs has the single empty entry."""

    entries: tuple[Nodes, ...]
    _by_step: dict[int, Nodes] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, policies: Sequence[Sequence[Polynomial]]) -> "Formulas":
        return cls(tuple(tuple(map(from_polynomial, policy)) for policy in policies))

    @property
    def count(self) -> int:
        return len(self.entries)

    @property
    def written(self) -> tuple[Nodes, ...]:
        return self.entries

    def formulas(self, step: int) -> Nodes:
        step = step if self.timed or self.count > 1 else 0
        if step not in self._by_step:
            self._by_step[step] = at_step(self.entries[min(step, self.count - 1)], step)
        return self._by_step[step]


@dataclass(frozen=True, eq=False)
class Tables(Policy):
    """The tables of all steps share their levels."""

    entries: tuple[Lookup, ...]

    @property
    def count(self) -> int:
        return len(self.entries)

    @property
    def levels(self) -> Numbers:
        return self.entries[0].levels

    @property
    def obstacle(self) -> str:
        return "the controller is a table"

    def table(self, step: int) -> Lookup:
        return self.entries[min(step, self.count - 1)]

    def cuts(self, step: int) -> Numbers:
        return self.table(step).exact_cuts

    def inputs(self, step: int, points: Array) -> Array:
        table = self.table(step)
        return table(points[..., : len(table.cuts)])
