"""The open-loop system: dynamics, noise, inputs, disturbances and named constants."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from reachavoid.problems.discretisation import Sampling
from reachavoid.problems.matrices import linear_tables
from reachavoid.problems.memory import Memory, read_memory
from reachavoid.problems.networks.tables import network_table, read_networks
from reachavoid.problems.noise.sources import Source, noise_names, read_noise
from reachavoid.problems.python_control.plant import plant_tables
from reachavoid.problems.scope import Parameters, Range, read_ranges
from reachavoid.problems.sets import SemiAlgebraic, as_piece, input_names
from reachavoid.problems.text.parser import Parser
from reachavoid.problems.text.spelling import Table, located, name_of, named
from reachavoid.problems.text.tokens import names_in
from reachavoid.problems.values import as_text, freeze, is_list
from reachavoid.proofs.arithmetic.networks.network import Network
from reachavoid.proofs.model.expansion import Budget
from reachavoid.support import limits
from reachavoid.support.errors import InputError


@dataclass(frozen=True, init=False)
class System:
    """x' = f(x, u, w), with noise w that is drawn afresh at each step.

    `dynamics` maps each state to its next value, `noise` each noise variable to its law (or a
    tuple of them to a joint law), and `inputs` each input to its range or {"values": [...]}, with
    inequalities under "where". `parameters` are named constants, ranges, or laws of one draw.
    `definitions` are named expressions, `time` names the step counter, and `disturbances` has a
    range for each value that an adversary picks. For `sampling`, see `System.continuous`.
    `sensors` are the expressions that the controller reads in place of the states, and `memory`
    has {"start": ..., "next": ...} for each of the controller's own states.
    `networks` names functions: each an ONNX file, or a list of (weights, bias, activation).
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    noises: tuple[str, ...]
    dynamics: Table[str]
    noise: Table[Source]
    input_set: SemiAlgebraic
    parameters: Table[Fraction]
    definitions: Table[str]
    time: str | None
    disturbances: Table[Range]
    sampling: Sampling | None
    sensors: Table[str]
    memory: Table[Memory]
    networks: Table[Network]
    constants: Parameters = field(repr=False)
    _written: dict[str, Any] = field(repr=False, compare=False)
    budget: Budget = field(repr=False, compare=False)

    def __init__(
        self,
        dynamics: Mapping[Any, Any],
        noise: Mapping[Any, Any] | None = None,
        inputs: Any = None,
        parameters: Mapping[Any, Any] | None = None,
        *,
        definitions: Mapping[Any, Any] | None = None,
        time: Any = None,
        disturbances: Mapping[Any, Any] | None = None,
        sampling: Mapping[str, Any] | None = None,
        sensors: Mapping[Any, Any] | None = None,
        memory: Mapping[Any, Any] | None = None,
        networks: Mapping[Any, Any] | None = None,
    ) -> None:
        budget = Budget()
        with located("parameters"):
            constants = Parameters.read({} if parameters is None else parameters, budget)
        texts = _texts("dynamics", dynamics, "the next value of each state", limits.MAX_STATES)
        if not texts:
            raise InputError("dynamics: there are no states; give the next value of each")
        given = {} if definitions is None else definitions
        defined = _texts("definitions", given, "named expressions", limits.MAX_DEFINITIONS)
        hints = {name: f"{name} is a definition; move it to [parameters]" for name in defined}
        numbers = Parser((), hints | constants.meanings(), budget)
        sources, laws = read_noise({} if noise is None else noise, numbers)
        with located("disturbances"):
            ranges, written = read_ranges({} if disturbances is None else disturbances, numbers)
            count = len(ranges) + len(constants.ranges)
            limits.require_at_most(count, limits.MAX_DISTURBANCES, "ranges")
        with located("time"):
            freeze(self, time=None if time is None else name_of(time))
        with located("sampling"):
            how = None if sampling is None else Sampling.read(sampling, tuple(texts), numbers)
        freeze(self, states=tuple(texts), dynamics=texts, definitions=defined, sampling=how)
        freeze(self, noises=tuple(name for key in sources for name in noise_names(key)))
        freeze(self, noise=sources, disturbances=ranges, constants=constants)
        freeze(self, parameters=constants.values, budget=budget, inputs=())
        read = _texts("sensors", sensors or {}, "an expression per sensor", limits.MAX_STATES)
        freeze(self, sensors=read, memory=read_memory(memory or {}, numbers))
        freeze(self, networks=read_networks({} if networks is None else networks))
        with located("inputs"):
            input_set = self._input_set({} if inputs is None else inputs, numbers)
        freeze(self, inputs=tuple(input_set.ranges), input_set=input_set)
        freeze(self, _written={"noise": laws, "disturbances": written})
        if defined or self.time or ranges or how or any(map(input_set.values, self.inputs)):
            budget.needs(2)
        if self.sensors or self.memory or self.networks:
            budget.needs(3)
        self._roles()

    @classmethod
    def continuous(
        cls,
        derivatives: Mapping[Any, Any],
        dt: Any,
        *,
        method: str = "rk4",
        substeps: int = 1,
        added: Mapping[Any, Any] | None = None,
        **tables: Any,
    ) -> "System":
        """dx/dt = f(x, u, w), sampled every `dt` by "rk4" or "euler". Claims are about the samples.

        Inputs, noise and disturbances are held for a whole step. `added` maps a state to what is
        added to it after each step, such as a noise variable. The other keywords are System's.
        """
        sampling = {"dt": dt, "method": method, "substeps": substeps, "added": added or {}}
        system = cls(derivatives, sampling=sampling, **tables)
        if not system.has_derivatives:
            raise InputError('derivatives are sampled by "rk4" or "euler"')
        return system

    @classmethod
    def linear(
        cls,
        A: Any,
        B: Any = None,
        *,
        noise: Any = None,
        G: Any = None,
        offset: Any = None,
        inputs: Any = None,
        states: Sequence[Any] | None = None,
    ) -> "System":
        """x' = A x + B u + G w + offset. G is the identity unless given.

        `noise` is a covariance matrix, one law for every w, a list of laws, or a mapping by name.
        `inputs` is a piece, one (low, high) for every input, or a list of them.
        """
        options = {"noise": noise, "G": G, "offset": offset, "inputs": inputs, "states": states}
        return cls(**linear_tables(A, B, **options))

    @classmethod
    def from_control(cls, model: Any, *, dt: Any = None, **options: Any) -> "System":
        """A linear, nonlinear or interconnected model of python-control, or one of SciPy.

        It takes the keywords of `linear` and of System. An input of the model that is named in
        `noise` or `disturbances` is not controlled, and other noise is added to the sampled model.
        Named outputs are definitions, and `sensors` may list some of them. A continuous-time model
        is sampled every `dt`: by zero-order hold, or if it is nonlinear as in `continuous`.
        """
        return cls(**plant_tables(model, dt, options))

    @property
    def has_derivatives(self) -> bool:
        """Whether `dynamics` holds derivatives, and not next values."""
        return self.sampling is not None and self.sampling.integrates

    def with_tables(self, **tables: Any) -> "System":
        """With these arguments of System in place of its own."""
        own = self.to_dict()
        return System(**{"dynamics": own.pop(self.heading), **own, **tables})

    def to_dict(self) -> dict[str, Any]:
        tables = {
            "time": self.time,
            "parameters": self.constants.written,
            "networks": {name: network_table(own) for name, own in self.networks.items()},
            "definitions": dict(self.definitions),
            self.heading: dict(self.dynamics),
            "sampling": self.sampling and self.sampling.to_dict(),
            **self._written,
            "sensors": dict(self.sensors),
            "memory": {name: own.to_dict() for name, own in self.memory.items()},
            "inputs": self.input_set.to_dict(),
        }
        return deepcopy({key: table for key, table in tables.items() if table})

    @property
    def heading(self) -> str:
        return "derivatives" if self.has_derivatives else "dynamics"

    def _input_set(self, inputs: Any, numbers: Parser) -> SemiAlgebraic:
        if is_list(inputs):
            inputs = dict.fromkeys(map(name_of, inputs), ("-inf", "inf"))
        ranged = input_names(inputs)
        piece = as_piece(inputs, ranged, "input", numbers)
        # An input needs no range of its own when inequalities constrain it.
        each = [names_in(text) - self._roles().keys() for text in piece.where]
        for state in set().union(*map(names_in, piece.where)) & {*self.states, *self.memory}:
            u = ranged[0] if ranged else "u"
            raise InputError(
                f"where: the input set cannot depend on the state {state}. For a limit on the "
                f'rate of an input, clip it in the controller: {u} = "clip(..., delay({u}, 1) - '
                f'rate, delay({u}, 1) + rate)". Or make its change the input, with {u} as a state'
            )
        unranged = set().union(*(names - {"pi", "π"} or names for names in each)) - {*ranged}
        if unranged:
            unranged &= names_in(" + ".join([*self.dynamics.values(), *self.definitions.values()]))
        limits.require_at_most(len(ranged) + len(unranged), limits.MAX_INPUTS, "inputs")
        return piece.over((*ranged, *sorted(unranged)))

    def _roles(self) -> dict[str, str]:
        """What each name is. No two may be the same."""
        roles: dict[str, str] = {}
        for role, names in (
            ("a state", self.states),
            ("an input", self.inputs),
            ("a noise variable", self.noises),
            ("a parameter", self.constants.written),
            ("a disturbance", self.disturbances),
            ("a definition", self.definitions),
            ("a sensor", self.sensors),
            ("a memory", self.memory),
            ("a network", self.networks),
            ("the time", [self.time] if self.time else []),
        ):
            for name in names:
                if name.casefold() == "where":
                    raise InputError(f"{name!r} is a keyword and cannot name {role}")
                if name in roles:
                    raise InputError(f"{name!r} names both {roles[name]} and {role}; rename one")
                roles[name] = role
        return roles


def _texts(heading: str, table: object, what: str, limit: int) -> Table[str]:
    with located(heading):
        given = named(table, what)
        limits.require_at_most(len(given), limit, "states" if heading == "dynamics" else heading)
    texts = {}
    for name, value in given.items():
        with located(f"{heading}.{name}"):
            texts[name] = as_text(value)
    return Table(texts.items())
