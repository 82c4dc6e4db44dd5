"""A problem with its names resolved: the exact form that methods and the checker work on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

from reachavoid.proofs.arithmetic.graph import Node, Nodes, substitute, variable
from reachavoid.proofs.arithmetic.notation import brief_text
from reachavoid.proofs.arithmetic.polynomial import Polynomial, ring
from reachavoid.proofs.geometry.cells import Cell
from reachavoid.proofs.model.constants import at_step, is_timed
from reachavoid.proofs.model.expansion import Expansion, NotPolynomial
from reachavoid.proofs.model.noise import Law
from reachavoid.proofs.model.policy import Formulas, Policy
from reachavoid.proofs.model.sets import Sets
from reachavoid.proofs.model.size_estimates import require_expandable
from reachavoid.proofs.model.specification import Specification
from reachavoid.proofs.model.variables import Values, Variables
from reachavoid.support.errors import InputError

Polynomials: TypeAlias = tuple[Polynomial, ...]
Value = TypeVar("Value")

_MOST_EXPANDED_STEPS = 2000


@dataclass(frozen=True, eq=False)
class Model:
    """x' = f(x, w, d, u), with independent noise w, disturbances d and inputs u.

    Read it step by step, as graphs: `transition`, `open_loop`, `sets` and `stage`.
    Unless there is a `polynomial_obstacle`, `closed_loop` and `policies` give it as polynomials.
    """

    variables: Variables
    laws: tuple[Law, ...]
    disturbances: tuple[tuple[Fraction, Fraction], ...]
    """The range of each d, the interval parameters included."""
    motion: Nodes
    """f as it was written: it may hold the time, and constants that are not yet rounded."""
    policy: Policy
    input_set: Cell
    """For an input with finitely many values, it has their hull."""
    initial: tuple[Cell, ...]
    """Every cell has finite intervals."""
    spec: Specification
    prelude: int = 0
    """So many first steps only draw some states, and use no input. The user does not count them."""

    @property
    def dimension(self) -> int:
        return len(self.variables.states)

    @property
    def states(self) -> tuple[str, ...]:
        return self.variables.named(self.variables.states)

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.variables.named(self.variables.inputs)

    @property
    def input_values(self) -> tuple[Values | None, ...]:
        return tuple(map(self.variables.values, self.variables.inputs))

    @property
    def horizon(self) -> int | None:
        return self.spec.horizon

    @property
    def controlled(self) -> bool:
        return self.policy.count > 0

    @property
    def stationary(self) -> bool:
        """Whether `transition` and `sets` are the same at every step."""
        return not (self._timed or self.policy.count > 1 or self.spec.timed)

    @cached_property
    def observed(self) -> tuple[str, ...]:
        """The variables of the policy: x, or (x, w, d) if it reads noisy sensors."""
        used = (place for entry in self.policy.written for u in entry for place in u.variables)
        noisy = max(used, default=0) >= self.dimension
        return self.variables.names[: self.variables.uncertain.stop] if noisy else self.states

    def open_loop(self, step: int) -> Nodes:
        """The next state in (x, w, d, u)."""
        step = step if self._timed_motion else 0
        return self._kept(("open", step), lambda: at_step(self.motion, step))

    def transition(self, step: int) -> Nodes:
        """The next state in (x, w, d), under a controller that has formulas."""

        def closed() -> Nodes:
            inputs = zip(self.variables.inputs, self.policy.formulas(step))
            return substitute(self.open_loop(step), {variable(i): u for i, u in inputs})

        return self._kept(("closed", self.policy_index(step)), closed)

    def policy_index(self, step: int) -> int:
        """The same for all steps, if they share one transition."""
        return step if self._timed or len(self.policy.written) != 1 else 0

    def sets(self, step: int) -> Sets:
        return self.spec.sets(step)

    def stage(self, step: int) -> Sets:
        return self.spec.stage(step)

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
            what = "a disturbance" if self.variables.disturbances else "an interval parameter"
            return f"{self.variables.named(self.variables.uncertain)[0]} is {what}"
        if self.policy.obstacle:
            return self.policy.obstacle
        if self.spec.last_step_differs:
            return 'the specification is "terminal"'
        if self.spec.ends_at_target and self.spec.final_value:
            return "runs succeed both by reaching a target and by lasting"
        if self.spec.timed:
            return "the sets change with time"
        try:
            for key in ("safe", "initial", "target", "avoid"):
                cells = self.initial if key == "initial" else getattr(self.sets(0), key)
                graphs = [g for cell in cells for g in cell.inequalities]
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
        """In the `observed` variables, by `policy_index`. Raises NotPolynomial or LimitError."""
        expand, known = Expansion(self.observed), dict[Node, Polynomial]()
        count, formulas = len(self.policy.written), self.policy.formulas
        steps = range(count and self._steps(self._timed, count))
        for name, u in (pair for step in steps for pair in zip(self.inputs, formulas(step))):
            if u not in known:
                known[u] = _expanded(expand, u, f"controller.{name}")
        return tuple(tuple(known[u] for u in formulas(step)) for step in steps)

    def closed_loop(self, step: int) -> Polynomials:
        """`transition` as polynomials in (x, w)."""
        step = self.policy_index(step)
        dynamics = self._dynamics[step if self._timed_motion else 0]
        return self._kept(("expanded", step), lambda: self.under_policy(dynamics, step))

    def under_policy(self, polynomials: Sequence[Polynomial], step: int) -> Polynomials:
        """From polynomials in (x, u, w) to polynomials in (x, w)."""
        variables = ring(self.variables.noise.stop).gens()
        x, w = variables[: self.dimension], variables[self.dimension :]
        inputs = [
            u.compose(*variables[: len(self.observed)])
            for u in self.policies[self.policy_index(step)]
        ]
        return tuple(f.compose(*x, *inputs, *w) for f in polynomials)

    def with_policies(self, policies: tuple[Polynomials, ...]) -> "Model":
        """A polynomial system under other polynomial policies."""
        model = replace(self, policy=Formulas.of(policies))
        if not self._timed_motion:
            vars(model).update(policies=policies, _dynamics=self._dynamics)
        return model

    @cached_property
    def _dynamics(self) -> list[Polynomials]:
        own, places = self.variables, [f"dynamics.{x}" for x in self.states]
        expand = Expansion(own.names, order=[*own.states, *own.inputs, *own.noise])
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
        return self._timed_motion or self.policy.timed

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
