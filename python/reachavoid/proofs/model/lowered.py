"""A problem with its names resolved: the exact form that methods and the checker work on."""

from dataclasses import dataclass
from functools import cached_property

from reachavoid.proofs.arithmetic.polynomial import Polynomial, ring
from reachavoid.proofs.geometry.cells import Cell, Interval, difference, disjoint
from reachavoid.proofs.model.noise import Law


@dataclass(frozen=True, eq=False)
class Model:
    """x' = dynamics(x, u, w) with independent w, and the sets.

    `dynamics` is in the variables (x, u, w), the policies and the four sets in x, and `input_set`
    in u. `policies` has one entry for a fixed controller, at least one per step for a
    time-varying one, and none when the controller is missing. A system with no inputs has the
    single empty policy. Every cell of `initial` has finite intervals.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    laws: tuple[Law, ...]
    dynamics: tuple[Polynomial, ...]
    policies: tuple[tuple[Polynomial, ...], ...]
    input_set: Cell
    safe: tuple[Cell, ...]
    initial: tuple[Cell, ...]
    target: tuple[Cell, ...]
    avoid: tuple[Cell, ...]
    safety: bool
    horizon: int | None  # None is infinite

    @property
    def dimension(self) -> int:
        return len(self.states)

    @cached_property
    def reached(self) -> tuple[Cell, ...]:
        """T, as disjoint cells. With `running` and `failed` it partitions the state space."""
        return tuple(disjoint(self.target))

    @cached_property
    def running(self) -> tuple[Cell, ...]:
        """C = safe - target - avoid: the run goes on."""
        return tuple(difference(disjoint(self.safe), self.target + self.avoid))

    @cached_property
    def failed(self) -> tuple[Cell, ...]:
        """U: outside `safe` or inside `avoid`, and not in the target."""
        outside = difference([Cell((Interval(),) * self.dimension)], self.safe)
        obstacles = difference(disjoint(self.avoid), outside)
        return tuple(difference(outside + obstacles, self.target))

    def policy_index(self, step: int) -> int:
        return 0 if len(self.policies) == 1 else step

    def closed_loop(self, step: int) -> tuple[Polynomial, ...]:
        """The dynamics in (x, w) under the controller of this step."""
        return self._closed_loops[self.policy_index(step)]

    @cached_property
    def _closed_loops(self) -> list[tuple[Polynomial, ...]]:
        variables = ring(self.dimension + len(self.laws)).gens()
        x, w = variables[: self.dimension], variables[self.dimension :]
        return [
            tuple(f.compose(*x, *(u.compose(*x) for u in policy), *w) for f in self.dynamics)
            for policy in self.policies
        ]
