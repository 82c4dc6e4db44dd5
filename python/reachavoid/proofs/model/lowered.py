"""A problem with its names resolved: the exact form that methods and the checker work on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

from reachavoid.proofs.arithmetic.graph import Node, from_polynomial, substitute, variable
from reachavoid.proofs.arithmetic.notation import brief_text
from reachavoid.proofs.arithmetic.polynomial import Polynomial, ring
from reachavoid.proofs.geometry.cells import Cell
from reachavoid.proofs.model.constants import at_step, is_timed
from reachavoid.proofs.model.expansion import Expansion, NotPolynomial
from reachavoid.proofs.model.lookup import Lookup
from reachavoid.proofs.model.noise import Law
from reachavoid.proofs.model.sets import Sets
from reachavoid.proofs.model.size_estimates import require_expandable
from reachavoid.support.errors import InputError

Nodes: TypeAlias = tuple[Node, ...]
Polynomials: TypeAlias = tuple[Polynomial, ...]
Value = TypeVar("Value")

_MOST_EXPANDED_STEPS = 2000


@dataclass(frozen=True, eq=False)
class Model:
    """x' = f(x, w, d, u), with independent noise w, disturbances d and inputs u, and the sets.

    Read it step by step, as graphs: `transition`, `open_loop`, `policy`, `sets` and `stage`.
    Unless there is a `polynomial_obstacle`, `closed_loop` and `policies` give it as polynomials.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    names: tuple[str, ...]
    """Of all the variables (x, w, d, u)."""
    laws: tuple[Law, ...]
    disturbances: tuple[tuple[Fraction, Fraction], ...]
    """The range of each d."""
    interval_parameters: int
    """So many of the last d keep one unknown value for the whole run."""
    motion: Nodes
    """f as it was written: it may hold the time, and constants that are not yet rounded."""
    feedback: tuple[Nodes, ...]
    """Likewise the policies: one, one per step, or none when the controller is missing. A system
    with no inputs has the single empty policy."""
    input_set: Cell
    input_values: tuple[tuple[Fraction, ...] | None, ...]
    """For each input, its values if they are finitely many. `input_set` then has their hull."""
    initial: tuple[Cell, ...]
    """Every cell has finite intervals."""
    safe: tuple[Cell, ...]
    target: tuple[Cell, ...]
    avoid: tuple[Cell, ...]
    timed_sets: Sets | None
    """The three sets before, if they depend on the time. Those fields are then for step 0."""
    spec: str
    horizon: int | None  # None is infinite
    tables: tuple[Lookup, ...] = ()
    """A table controller: one, or one per step. There is then no `feedback`."""

    @property
    def dimension(self) -> int:
        return len(self.states)

    @property
    def safety(self) -> bool:
        return self.spec == "safety"

    @property
    def controlled(self) -> bool:
        return bool(self.feedback or self.tables)

    @property
    def stationary(self) -> bool:
        """Whether `transition` and `sets` are the same at every step."""
        return not (self._timed or len(self.feedback + self.tables) > 1 or self.timed_sets)

    def open_loop(self, step: int) -> Nodes:
        """The next state in (x, w, d, u)."""
        step = step if self._timed_motion else 0
        return self._kept(("open", step), lambda: at_step(self.motion, step))

    def policy(self, step: int) -> Nodes:
        """The inputs in x."""
        if self.tables:
            raise NotPolynomial("the controller is a table")
        step, written = self.policy_index(step), self.feedback[step * (len(self.feedback) > 1)]
        return self._kept(("policy", step), lambda: at_step(written, step))

    def table(self, step: int) -> Lookup:
        return self.tables[step if len(self.tables) > 1 else 0]

    def transition(self, step: int) -> Nodes:
        """The next state in (x, w, d), under the controller."""

        def closed() -> Nodes:
            inputs = enumerate(self.policy(step), len(self.names) - len(self.inputs))
            return substitute(self.open_loop(step), {variable(i): u for i, u in inputs})

        return self._kept(("closed", self.policy_index(step)), closed)

    def policy_index(self, step: int) -> int:
        """The same for all steps, if they share one transition."""
        return step if self._timed or len(self.feedback) != 1 else 0

    def sets(self, step: int) -> Sets:
        """The safe set, the target and the set to avoid, as they were written."""
        if (timed := self.timed_sets) is None or step == 0:
            return self._first_sets
        return self._kept(("sets", step), lambda: timed.at(step, self.states))

    def stage(self, step: int) -> Sets:
        """`sets` for the one rule of all specifications: a state in the target has succeeded."""
        sets = self.sets(step)
        if self.spec != "terminal":
            return sets
        return sets.at_the_end if step == self.horizon else sets.on_the_way

    @property
    def reached(self) -> tuple[Cell, ...]:
        """This and the next two partition the state space at step 0."""
        return self.stage(0).reached

    @property
    def running(self) -> tuple[Cell, ...]:
        return self.stage(0).running

    @property
    def failed(self) -> tuple[Cell, ...]:
        return self.stage(0).failed

    @cached_property
    def polynomial_obstacle(self) -> str | None:
        """Why this is not a polynomial system in fixed polynomial sets, or None if it is one."""
        if self.disturbances:
            name = self.names[self.dimension + len(self.laws)]
            fixed = len(self.disturbances) == self.interval_parameters
            return f"{name} is {'an interval parameter' if fixed else 'a disturbance'}"
        if self.tables:
            return "the controller is a table"
        if self.spec == "terminal":
            return 'the specification is "terminal"'
        if self.timed_sets:
            return "the sets change with time"
        try:
            for key in ("safe", "initial", "target", "avoid"):
                graphs = [g for c in getattr(self, key) for g in c.inequalities]
                for node in (g.node for g in graphs if not g.is_polynomial):
                    _expanded(Expansion(self.states), node, f"sets.{key}")
                    return f"sets.{key}: {brief_text(node, self.states)} is too large to expand"
            self.expand()
        except InputError as error:
            return str(error)
        return None

    def require_polynomial(self) -> None:
        if self.polynomial_obstacle:
            raise NotPolynomial(self.polynomial_obstacle)

    def expand(self) -> None:
        """Raise NotPolynomial or LimitError, unless `closed_loop` can be formed at every step."""
        dynamics = [f for step in self._dynamics for f in step]
        if columns := list(zip(*self.policies)):
            constraints = [g.polynomial for g in self.input_set.inequalities if g.is_polynomial]
            try:
                require_expandable(dynamics, dict(enumerate(columns, self.dimension)))
                require_expandable(constraints, dict(enumerate(columns)))
            except InputError as error:
                raise type(error)(f"the system under its controller: {error}") from None

    @property
    def dynamics(self) -> Polynomials:
        """f as polynomials in (x, u, w)."""
        if self._timed_motion:
            raise NotPolynomial("the dynamics change with time")
        return self._dynamics[0]

    @cached_property
    def policies(self) -> tuple[Polynomials, ...]:
        """Polynomials in x, by `policy_index`. Raises NotPolynomial or LimitError."""
        expand, known = Expansion(self.states), dict[Node, Polynomial]()
        steps = range(len(self.feedback) and self._steps(self._timed, len(self.feedback)))
        for name, u in (pair for step in steps for pair in zip(self.inputs, self.policy(step))):
            if u not in known:
                known[u] = _expanded(expand, u, f"controller.{name}")
        return tuple(tuple(known[u] for u in self.policy(step)) for step in steps)

    def closed_loop(self, step: int) -> Polynomials:
        """`transition` as polynomials in (x, w)."""
        step = self.policy_index(step)
        dynamics = self._dynamics[step if self._timed_motion else 0]
        return self._kept(("expanded", step), lambda: self.under_policy(dynamics, step))

    def under_policy(self, polynomials: Sequence[Polynomial], step: int) -> Polynomials:
        """From polynomials in (x, u, w) to polynomials in (x, w)."""
        variables = ring(self.dimension + len(self.laws)).gens()
        x, w = variables[: self.dimension], variables[self.dimension :]
        inputs = [u.compose(*x) for u in self.policies[self.policy_index(step)]]
        return tuple(f.compose(*x, *inputs, *w) for f in polynomials)

    def with_policies(self, policies: tuple[Polynomials, ...]) -> "Model":
        """A polynomial system under other polynomial policies."""
        feedback = tuple(tuple(map(from_polynomial, policy)) for policy in policies)
        model = replace(self, feedback=feedback, tables=())
        if not self._timed_motion:
            vars(model).update(policies=policies, _dynamics=self._dynamics)
        return model

    @cached_property
    def _dynamics(self) -> list[Polynomials]:
        n, noises, total = self.dimension, len(self.laws), len(self.names)
        order = [*range(n), *range(total - len(self.inputs), total), *range(n, n + noises)]
        expand, places = Expansion(self.names, order=order), [f"dynamics.{x}" for x in self.states]
        return [
            tuple(_expanded(expand, f, place) for f, place in zip(self.open_loop(step), places))
            for step in range(self._steps(self._timed_motion, 1))
        ]

    def _steps(self, timed: bool, otherwise: int) -> int:
        if timed and (self.horizon is None or self.horizon > _MOST_EXPANDED_STEPS):
            raise NotPolynomial(
                f"the system changes with time, for more than {_MOST_EXPANDED_STEPS:,} steps"
            )
        return self.horizon if timed and self.horizon else otherwise

    @cached_property
    def _timed_motion(self) -> bool:
        return any(map(is_timed, self.motion))

    @cached_property
    def _timed(self) -> bool:
        return self._timed_motion or any(is_timed(u) for policy in self.feedback for u in policy)

    @cached_property
    def _first_sets(self) -> Sets:
        return Sets(self.dimension, self.safe, self.target, self.avoid)

    def _kept(self, key: tuple[str, int], make: Callable[[], Value]) -> Value:
        kept: dict[tuple[str, int], Any] = vars(self).setdefault("_by_step", {})
        if key not in kept:
            kept[key] = make()
        value: Value = kept[key]
        return value


def _expanded(expand: Expansion, node: Node, place: str) -> Polynomial:
    try:
        return expand(node)
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None
