"""A system's signals, wired into one step with independent noise.

Sensors, memory, delays, coloured noise and random parameters all become further states and plain
expressions here, so that no method and no checker knows of them. One step goes: the noise is drawn,
the sensors are read, the inputs are computed, and then all states move together.

Until `Loop.closed`, every signal is a variable, numbered by its place in `Loop.names`.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import NamedTuple

from reachavoid.problems.mission import STATE
from reachavoid.problems.noise.coloured import Coloured
from reachavoid.problems.noise.sources import Source, independent
from reachavoid.problems.scope import define, in_order
from reachavoid.problems.system import System
from reachavoid.problems.text.parser import Parser
from reachavoid.problems.text.spelling import Table, located
from reachavoid.problems.text.tokens import delay_name
from reachavoid.proofs.arithmetic.graph import Node, Nodes, apply, constant, substitute, variable
from reachavoid.proofs.arithmetic.networks.network import Network
from reachavoid.proofs.model.constants import TIME, is_timed, rounded
from reachavoid.proofs.model.noise import Law
from reachavoid.proofs.model.variables import Variables
from reachavoid.support import limits
from reachavoid.support.errors import InputError


class Held(NamedTuple):
    """A state beside the plant's."""

    start: Fraction
    next: Node


class View(NamedTuple):
    """What a controller knows. Its graphs are in the variables `states`, and then `inputs`."""

    states: tuple[str, ...]
    """What it reads: the sensors, or else the plant's states. Then its memory."""
    inputs: tuple[str, ...]
    time: str | None
    meanings: dict[str, Node | Network | str]
    memory: dict[str, Held]


class Closed(NamedTuple):
    """The loop in the variables (x, w, d, u) of a model."""

    variables: Variables
    laws: tuple[Law, ...]
    motion: Nodes
    drawn: dict[int, Node]
    """By place, the states that are drawn before the first step, and their values."""
    signals: dict[str, Node]
    """All that has a name."""


class Loop:
    def __init__(self, system: System, delays: Iterable[str], starts: Mapping[str, str]) -> None:
        """`delays` are the controller's calls of `delay`. `starts` are random initial states."""
        constants = system.constants
        self.system, self.budget = system, replace(system.budget, tokens=0, work=0)
        self.names = [
            *(*system.states, *system.noises, *system.disturbances, *constants.ranges),
            *(*system.inputs, *system.sensors, *system.memory, *constants.random),
        ]
        self.held: dict[str, Held] = {}
        self._sources: dict[str, Source] = {}  # by the names that they are drawn for
        self._drawn: dict[str, Node] = {}
        self._late: list[Node] = []  # the delayed values whose start is not a constant

        # Parameters see no names but their own.
        unknown = {name: self[name] for name in (*constants.ranges, *constants.random)}
        self.named = {**constants.nodes, **unknown}
        self.named |= define(constants.derived, Parser((), self.named, self.budget), "parameters")
        self.named |= {system.time: TIME} if system.time else {}
        parser = Parser(self.names, {**self.named, **system.networks}, self.budget, self._delayed)
        self.named |= define(system.definitions, parser, "definitions")

        self.dynamics = tuple(_parsed(parser, system.heading, system.dynamics).values())
        self.motion = list(self.dynamics)
        if system.sampling and system.has_derivatives:
            self.motion = system.sampling.next_state(self.motion, parser, self._late)
        self._readings = self._read(_parsed(parser, "sensors", system.sensors))
        nexts = _parsed(parser, "memory", {name: m.next for name, m in system.memory.items()})
        memory = {name: Held(system.memory[name].start, node) for name, node in nexts.items()}
        self.named |= _parsed(parser, "controller", {text: text for text in delays})
        self.held = memory | self.held
        self._add_noise(_parsed(parser, "sets.initial", starts))
        self._merge_delays()
        limits.require_at_most(len(self.states), limits.MAX_STATES, "states, delays included")
        for name in system.memory:
            if hidden := self._hidden(self.held[name].next, self._known | {*system.inputs}):
                raise InputError(f"memory.{name}: {self._unseen(hidden, hidden)}")

    def __getitem__(self, name: str) -> Node:
        return variable(self.names.index(name))

    @property
    def states(self) -> tuple[str, ...]:
        """The plant's come first."""
        return (*self.system.states, *self.held)

    def with_next(self, name: str, value: Node, state: str = "") -> "Loop":
        """With a name for a graph in the `states`, unless the user has taken that name.

        The graph may also be in a further `state`, which starts at 0 and then follows it.
        """
        loop = copy(self)
        for cached in ("_known", "view", "closed"):
            vars(loop).pop(cached, None)
        if state in (*self.names, *self.named):
            raise InputError(f"the name {state} is needed for the formula; rename yours")
        loop.names, states = [*self.names, state], (*self.states, state)
        (node,) = substitute([value], {variable(i): loop[x] for i, x in enumerate(states)})
        loop.held = self.held | ({state: Held(Fraction(0), node)} if state else {})
        loop.named = ({} if name in self.names else {name: node}) | self.named
        return loop

    def stand_ins(self, states: Iterable[str]) -> dict[str, Fraction]:
        """For states with a random start, values that they might get."""
        random = self.system.constants.random
        draws = {self[f"{name}~"]: constant(self.system.constants.typical(name)) for name in random}
        values = rounded(substitute((self._drawn[state] for state in states), draws))
        return {
            x: node.value if node.op == "const" else Fraction(0) for x, node in zip(states, values)
        }

    def meanings(
        self, seen: Sequence[str], why: Callable[[str, str], str]
    ) -> dict[str, Node | Network | str]:
        """All other names for a parser of the variables `seen`. If one depends on something else,
        `why(name, that)` says why it cannot be used."""
        nodes = {name: variable(i) for i, name in enumerate(self.names)} | self.named
        nodes = {name: node for name, node in nodes.items() if name not in seen}
        hidden = {name: self._hidden(node, {*seen}) for name, node in nodes.items()}
        places = {self[name]: variable(i) for i, name in enumerate(seen)}
        moved = substitute(nodes.values(), places)
        found = (why(x, that) if (that := hidden[x]) else node for x, node in zip(nodes, moved))
        return {**dict(zip(nodes, found)), **self.system.networks}

    @cached_property
    def view(self) -> View:
        system, known = self.system, self._known
        memory = [name for name in self.held if name in known]
        states = (*(system.sensors or system.states), *memory)
        places = {self[name]: variable(i) for i, name in enumerate((*states, *system.inputs))}
        nexts = substitute((self.held[name].next for name in memory), places)
        held = {name: Held(self.held[name].start, node) for name, node in zip(memory, nexts)}
        return View(states, system.inputs, system.time, self.meanings(states, self._unseen), held)

    @cached_property
    def closed(self) -> Closed:
        system, count = self.system, len(self.states)
        noise, values, laws = independent(self._sources, count)
        finite = {u: own for u in system.inputs if (own := system.input_set.values(u))}
        uncertain = [*system.disturbances], [*system.constants.ranges]
        internal = range(len(system.states), count)
        variables = Variables.of(self.states, noise, *uncertain, system.inputs, finite, internal)
        final = {name: variable(place) for place, name in enumerate(variables.names)} | values
        places = {variable(i): final[name] for i, name in enumerate(self.names) if name in final}
        sensors = substitute(self._readings.values(), places)
        final |= dict(zip(self._readings, sensors))
        places |= {self[name]: final[name] for name in self._readings}
        named = {k: node for k, node in self.named.items() if not self._hidden(node, {*final})}
        final |= dict(zip(named, substitute(named.values(), places)))
        motion = substitute([*self.motion, *(held.next for held in self.held.values())], places)
        drawn = zip(map(self.states.index, self._drawn), substitute(self._drawn.values(), places))
        return Closed(variables, tuple(laws), motion, dict(drawn), final)

    def _new(self, name: str) -> Node:
        self.names.append(name)
        return variable(len(self.names) - 1)

    def _delayed(self, value: Node, text: str, steps: int, start: Node) -> Node:
        """A chain of states. Each is named by the call that gives it."""
        (first,) = rounded([start])
        begin = first.value if first.op == "const" else Fraction(0)
        for age in range(1, steps + 1):
            if (name := delay_name(text, age, begin)) not in self.held:
                self.held[name] = Held(begin, value)
                self._new(name)
            value = self[name]
        if first.op == "const" or not steps:
            return value
        self._late.append(apply("if", TIME - steps, value, start))
        return self._late[-1]

    def _read(self, sensors: Mapping[str, Node]) -> dict[str, Node]:
        """The sensors in terms of no other sensor."""
        inputs, others = {*self.system.inputs}, set(sensors)
        uses = {name: self._uses(node) for name, node in sensors.items()}
        readings: dict[Node, Node] = {}
        with located("sensors"):
            for name in in_order({name: own & others for name, own in uses.items()}):
                if u := min(uses[name] & inputs, default=None):
                    raise InputError(
                        f"{name} depends on the input {u}, which is computed only after the "
                        f"sensors are read; for the last step's input write delay({u}, 1)"
                    )
                (readings[self[name]],) = substitute([sensors[name]], readings)
        return {name: readings[self[name]] for name in sensors}

    def _add_noise(self, starts: Mapping[str, Node]) -> None:
        """Coloured noise and random parameters are states, whose first values are drawn. A
        parameter that only gives a random start needs no state of its own."""
        constants = self.system.constants
        for key, source in self.system.noise.items():
            if isinstance(source, Coloured):
                self._sources[f"{key}~"], self._drawn[key] = source.marginal, self._new(f"{key}~")
                following = source.following(self[key], self._drawn[key])
                self.held[key] = Held(source.marginal.mean, following)
            else:
                self._sources[key] = source
        self._sources |= {f"{name}~": source for name, source in constants.random.items()}
        draws = {self[name]: self._new(f"{name}~") for name in constants.random}
        for state, node in starts.items():
            if other := self._hidden(node, {*constants.random}) or is_timed(node) * "the time":
                raise InputError(f"sets.initial.{state}: a random start cannot depend on {other}")
            (self._drawn[state],) = substitute([node], draws)
        later = [*self.motion, *self._readings.values(), *(own.next for own in self.held.values())]
        spent = set().union(*map(self._uses, starts.values())).difference(*map(self._uses, later))
        for name in (name for name in constants.random if name not in spent):
            self.held[name] = Held(constants.typical(name), self[name])
            self._drawn[name] = draws[self[name]]

    def _merge_delays(self) -> None:
        """A delay that starts and moves as an earlier state does is that state."""
        first: dict[Held, str] = {}
        same: dict[Node, Node] = {}
        for name in [name for name in self.held if name not in self._drawn]:
            held = self.held[name]
            held = held._replace(next=substitute([held.next], same)[0])
            if first.setdefault(held, name) != name and name not in self.system.memory:
                same[self[name]] = self.named[name] = self[first[held]]
                del self.held[name]
        if same:
            self.motion = list(substitute(self.motion, same))
            for nodes in (self.named, self._readings):
                nodes.update(zip(nodes, substitute(nodes.values(), same)))
            nexts = substitute((held.next for held in self.held.values()), same)
            self.held = {k: h._replace(next=x) for (k, h), x in zip(self.held.items(), nexts)}

    @cached_property
    def _known(self) -> set[str]:
        """What the controller reads, and the states that it can work out from that."""
        system = self.system
        known = {*(system.sensors or system.states), *system.memory}
        for name, held in self.held.items():  # Each comes after those that it depends on.
            own = known | {name, *system.inputs}
            if name not in self._drawn and not self._hidden(held.next, own):
                known.add(name)
        return known

    def _uses(self, node: Node) -> set[str]:
        return {self.names[place] for place in node.variables - TIME.variables}

    def _hidden(self, node: Node, known: set[str]) -> str | None:
        """The last variable of the node that is not known."""
        return max(self._uses(node) - known, key=self.names.index, default=None)

    def _unseen(self, name: str, cause: str) -> str:
        system, fact = self.system, name if name == cause else f"{name} depends on {cause}, which"
        if cause in system.inputs:
            return (
                f"{fact} is an input that is being computed, so only the dynamics and the memory "
                f"can use it; for the last step's input write delay({cause}, 1)"
            )
        if cause in system.constants.ranges:
            return f"{fact} is only known to lie in a range, so only the dynamics can use it"
        if cause == STATE:
            return f"{name} follows states that the controller does not see"
        if cause in system.states:
            return (
                f"{fact} is a state, and the controller sees only its sensors "
                f'({", ".join(system.sensors)}); add one, such as {cause}_measured = "{cause}"'
            )
        return (
            f"{fact} is hidden from the controller, so only the dynamics can use it, or a sensor "
            "under [sensors]"
        )


@lru_cache(maxsize=16)
def loop_of(system: System, delays: tuple[str, ...], starts: Table[str]) -> Loop:
    return Loop(system, delays, starts)


def _parsed(parser: Parser, heading: str, texts: Mapping[str, str]) -> dict[str, Node]:
    nodes = {}
    for name, text in texts.items():
        with located(f"{heading}.{name}"):
            nodes[name] = parser.expression(text)
    return nodes
